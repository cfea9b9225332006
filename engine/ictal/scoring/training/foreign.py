"""Step 3 of training with the user's own scikit-learn classifier, in place of the ridge GLM."""

from __future__ import annotations

import copy
import re
import sys
import threading
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.ensemble import StackingClassifier, VotingClassifier
from sklearn.pipeline import Pipeline
from sklearn.utils import get_tags
from sklearn.utils.metadata_routing import get_routing_for_object
from sklearn.utils.validation import has_fit_parameter

from ictal.errors import IctalError
from ictal.scoring.foreign import ForeignClassifier, one_thread, raw_scores
from ictal.scoring.training.method import Rows, calibrate
from ictal.scoring.user_code import Portable, blamed, fingerprint
from ictal_kernels.backends import Backend
from ictal_kernels.glm import Spread

# liblinear and libsvm have one random generator for a whole process, so fits that ran together
# would not be reproducible. An estimator's own n_jobs still supplies the cores.
_ONE_FIT = threading.Lock()


def template(given: Any, seed: int) -> Any:
    """An unfitted copy of the user's classifier, with `seed` for each unset random_state."""
    if not _is_classifier(given):
        name = f"the class {given.__name__}" if isinstance(given, type) else f"{given!r:.60}"
        raise IctalError(
            f"classifier= is {' '.join(name.split())}, which is not a scikit-learn classifier; "
            "give one such as RandomForestClassifier()."
        )
    with blamed(f"{_called(given)} cannot be cloned", "its __init__ must only store its arguments"):
        estimator = copy.deepcopy(clone(given))  # a frozen estimator is its own clone
    for part in _parts(estimator):
        if getattr(part, "random_state", 0) is None:
            part.random_state = int(seed) % 2**32
    return estimator


def described(estimator: Any) -> str:
    """Its class and the parameters that are not defaults, as text that each run writes alike."""
    is_shortened = type(estimator).__repr__ is BaseEstimator.__repr__
    text = estimator.__repr__(N_CHAR_MAX=sys.maxsize) if is_shortened else repr(estimator)
    return re.sub(r" at 0x[0-9a-fA-F]+", "", " ".join(text.split()))


def fit_foreign(
    estimator: Any, rows: Rows, folds: np.ndarray, spread: Spread
) -> tuple[ForeignClassifier, np.ndarray]:
    """The calibrated fit of all the rows, and each row's log odds from the fit without its fold."""
    count = folds.max() + 1
    step = partial(_fit_without, Portable(estimator, _called(estimator)), rows, folds)
    *scores, fitted = spread(step, [*range(count), None])
    held_out = np.empty(len(folds))
    for fold, own in enumerate(scores):
        held_out[folds == fold] = own
    slope, offset = calibrate(held_out, rows.ictal, rows.stands_for)
    kind = f"{type(estimator).__module__}.{type(estimator).__name__}"
    # A search also holds its timings, which would make every fit seem new.
    deciding = fitted.value.best_estimator_ if _is_search(estimator) else fitted.value
    facts = kind, described(estimator), fingerprint(deciding), slope, offset
    return ForeignClassifier(*facts, fitted), slope * held_out + offset


def _fit_without(
    unfitted: Portable, rows: Rows, folds: np.ndarray, fold: int | None, _: Backend
) -> np.ndarray | Portable:
    """That fold's scores; or, where no fold is left out, the fitted estimator."""
    estimator, used = clone(unfitted.value), folds != fold
    weights = rows.weights[used]
    # Of mean 1, so that a penalty such as C means what it does without weights.
    given = {_weight_keyword(estimator): weights / weights.mean()}
    given |= {_group_keyword(estimator): rows.stretch[used]}
    what = f"{_called(estimator)} failed to fit"
    remedy = "check its parameters, for rows of features in two classes"
    with _ONE_FIT, one_thread(), blamed(what, remedy):
        labels = rows.ictal[used].astype(np.int64)
        estimator.fit(rows.values[used], labels, **{k: v for k, v in given.items() if k})
    if fold is None:
        return Portable(estimator, _called(estimator))
    return raw_scores(estimator, rows.values[~used])


def _weight_keyword(estimator: Any) -> str | None:
    """By which its `fit` takes weights, if every classifier within it takes them."""
    if isinstance(estimator, Pipeline):
        name, last = estimator.steps[-1]
        return (keyword := _weight_keyword(last)) and f"{name}__{keyword}"
    inner = [_weight_keyword(part) for part in _children(estimator) if _is_classifier(part)]
    if _is_search(estimator):
        return _weight_keyword(estimator.estimator) if all(inner) else None
    hands_on = isinstance(estimator, VotingClassifier | StackingClassifier)
    takes = hands_on or has_fit_parameter(estimator, "sample_weight")
    return "sample_weight" if takes and set(inner) <= {"sample_weight"} else None


def _group_keyword(estimator: Any) -> str | None:
    """By which it takes the stretches, if it is a search with folds such as GroupKFold's."""
    if isinstance(estimator, Pipeline):
        name, last = estimator.steps[-1]
        return (keyword := _group_keyword(last)) and f"{name}__{keyword}"
    if _is_search(estimator) and get_routing_for_object(estimator.cv).consumes("split", ["groups"]):
        return "groups"
    return None


def _is_search(estimator: Any) -> bool:
    return all(hasattr(estimator, name) for name in ("estimator", "cv", "error_score"))


def _is_classifier(given: Any) -> bool:
    """One that does not say what it is, is taken at its methods."""
    if isinstance(given, type) or not (hasattr(given, "fit") and hasattr(given, "get_params")):
        return False
    with suppress(AttributeError):
        if get_tags(given).estimator_type not in (None, "classifier"):
            return False
    # Of its class, since some offer these only once they are fitted.
    return any(hasattr(type(given), n) for n in ("decision_function", "predict_proba", "predict"))


def _parts(estimator: Any) -> Iterator[Any]:
    yield estimator
    for child in _children(estimator):
        yield from _parts(child)


def _children(estimator: Any) -> Iterator[Any]:
    """Its parameters, out of any lists and grids: steps, splitters and a search's candidates."""

    def flat(value: Any) -> Iterator[Any]:
        if isinstance(value, dict | list | tuple):
            for item in value.values() if isinstance(value, dict) else value:
                yield from flat(item)
        elif not isinstance(value, type):
            yield value

    return flat(estimator.get_params(deep=False) if hasattr(estimator, "get_params") else {})


def _called(estimator: Any) -> str:
    return f"The classifier {type(estimator).__name__}"
