"""A fitted scikit-learn classifier in the place of a model's weights."""

from __future__ import annotations

from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from ictal.scoring.user_code import Portable, UserCodeError, blamed

#: Added to both classes' probabilities, so that a forest's 0 and 1 are near its other log odds.
_DOUBT = 1e-3


@dataclass(frozen=True)
class ForeignClassifier:
    """Its log odds are `slope` × its `raw_scores` + `offset`.

    A results folder records all but the estimator, so one that is read from there has none.
    """

    kind: str  # its class, as text that is never imported
    parameters: str
    fingerprint: str  # of what was fitted
    slope: float
    offset: float
    estimator: Portable | None = field(default=None, repr=False, compare=False)

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        """The log odds of standardised (rows, inputs)."""
        if self.estimator is None:
            raise self.absence()
        return self.slope * raw_scores(self.estimator.value, rows) + self.offset

    @property
    def name(self) -> str:
        return self.kind.rpartition(".")[2]

    def absence(self) -> UserCodeError:
        return UserCodeError(
            f"The model is a {self.name}, which results describe but cannot hold; score from "
            "Python, giving model= the Model that ictal.train returned."
        )


def one_thread() -> AbstractContextManager[Any]:
    """OpenMP's limit is each thread's own, so the executor's does not reach its tasks."""
    return _openmp().limit(limits=1)


@cache
def _openmp() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="openmp")


def raw_scores(estimator: Any, rows: np.ndarray) -> np.ndarray:
    """(rows,) float64, rising with the chance of a seizure. The estimator may write into `rows`."""
    if not len(rows):
        return np.empty(0)
    what = f"The classifier {type(estimator).__name__} failed to score"
    with one_thread(), blamed(what, "it must give each row of features a finite score"):
        if hasattr(estimator, "decision_function"):
            scores = estimator.decision_function(rows)
        elif hasattr(estimator, "predict_proba"):
            rest, ictal = np.asarray(estimator.predict_proba(rows), np.float64).T
            scores = np.log((ictal + _DOUBT) / (rest + _DOUBT))
        else:
            scores = estimator.predict(rows)
        return np.asarray_chkfinite(scores, np.float64).reshape(len(rows))
