"""A trained sub-state model as a JSON file."""

from __future__ import annotations

import hashlib
import json
from typing import Any

import numpy as np

from ictal.errors import IctalError, check_format
from ictal.io.locations import Location
from ictal.substates.expectation_maximisation import STATES
from ictal.substates.method import TrainedHmm
from ictal.substates.parameters import CELLS
from ictal.version import format_stamp
from ictal_kernels.hmm import Hmm

MODEL_FORMAT = 1
_KIND = "ictal states model"


class StateModel(TrainedHmm):
    @property
    def identity(self) -> str:
        """A model is known by its contents, and not by its place."""
        contents = [self.extremes.tolist(), *(part.tolist() for part in self.hmm)]
        return hashlib.sha256(json.dumps(contents).encode()).hexdigest()[:16]

    def to_json(self) -> dict[str, Any]:
        return {
            **format_stamp(_KIND, MODEL_FORMAT),
            "training": self.training,
            "extremes": self.extremes.tolist(),
            **{name: values[0].tolist() for name, values in self.hmm._asdict().items()},
        }

    @classmethod
    def load(cls, location: Location) -> StateModel:
        saved = location.read_json()
        remedy = "as --model, give the model.json that `ictal states` wrote."
        if not isinstance(saved, dict) or saved.get("format") != _KIND:
            raise IctalError(f"{location} is not a sub-state model; {remedy}")
        check_format(location, "states model", saved.get("format_version"), MODEL_FORMAT)
        try:
            hmm = Hmm(*(np.array([saved[name]], dtype=np.float64) for name in Hmm._fields))
            model = cls(hmm, np.array(saved["extremes"], dtype=np.float64), dict(saved["training"]))
            model._check()
        except (KeyError, TypeError, ValueError, OverflowError):
            raise IctalError(f"{location} is damaged; {remedy}") from None
        return model

    def _check(self) -> None:
        size, mixture = 2 * CELLS, (1, STATES, self.hmm.weights.shape[-1])
        diagonal = self.hmm.covariances.ndim == self.hmm.means.ndim
        spread = (*mixture, size) if diagonal else (*mixture, size, size)
        shapes = (1, STATES), (1, STATES, STATES), mixture, (*mixture, size), spread
        arrays = zip((*self.hmm, self.extremes), (*shapes, (2, size)), strict=True)
        if not (
            all(values.shape == shape and np.isfinite(values).all() for values, shape in arrays)
            and all((p > 0).all() and np.allclose(p.sum(axis=-1), 1) for p in self.hmm[:3])
            and self.used.any()
        ):
            raise ValueError
        matrices = (
            self.hmm.covariances[..., None] * np.eye(size) if diagonal else self.hmm.covariances
        )
        np.linalg.cholesky(matrices)  # its LinAlgError is a ValueError
