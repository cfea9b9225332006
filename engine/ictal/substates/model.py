"""A trained sub-state model as a JSON file."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ictal.errors import IctalError, check_format
from ictal.io.locations import Location
from ictal.substates.expectation_maximisation import STATES
from ictal.substates.method import TrainedHmm
from ictal.substates.parameters import ALL_PHASES, CELLS, PhaseSet
from ictal.version import format_stamp
from ictal_kernels.hmm import Hmm

#: Format 2 added `phase_hz` and `variants`. A model that needs neither is still written as 1.
MODEL_FORMAT = 2
_KIND = "ictal states model"


@dataclass(frozen=True, eq=False)
class StateModel(TrainedHmm):
    phases: PhaseSet = ALL_PHASES
    variants: tuple[StateModel, ...] = ()  # for band omission, trained on the same trace

    @property
    def identity(self) -> str:
        """A model is known by its contents, and not by its place."""
        contents = [self.extremes.tolist(), *(part.tolist() for part in self.hmm)]
        if not self._is_plain:
            contents += [self.phases, [each.identity for each in self.variants]]
        return hashlib.sha256(json.dumps(contents).encode()).hexdigest()[:16]

    @property
    def _is_plain(self) -> bool:
        return self.phases == ALL_PHASES and not self.variants

    def with_phases(self, phases: PhaseSet) -> StateModel | None:
        """Itself or the variant that was trained on just these."""
        own = (each for each in (self, *self.variants) if each.phases == phases)
        return next((replace(each, variants=self.variants) for each in own), None)

    def to_json(self) -> dict[str, Any]:
        saved = format_stamp(_KIND, 1 if self._is_plain else MODEL_FORMAT) | self._parts()
        return saved | ({"variants": [v._parts() for v in self.variants]} if self.variants else {})

    def _parts(self) -> dict[str, Any]:
        return {
            "training": self.training,
            "phase_hz": list(self.phases),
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
            model = cls.from_json(saved)
            for each in (model, *model.variants):
                each._check(is_variant=each is not model)
        except (KeyError, TypeError, ValueError, OverflowError, AttributeError):
            raise IctalError(f"{location} is damaged; {remedy}") from None
        return model

    @classmethod
    def from_json(cls, saved: Mapping[str, Any]) -> StateModel:
        return cls(
            Hmm(*(np.array([saved[name]], dtype=np.float64) for name in Hmm._fields)),
            np.array(saved["extremes"], dtype=np.float64),
            dict(saved["training"]),
            tuple(map(int, saved.get("phase_hz", ALL_PHASES))),
            tuple(map(cls.from_json, saved.get("variants", ()))),
        )

    def _check(self, *, is_variant: bool) -> None:
        size, mixture = 2 * CELLS, (1, STATES, self.hmm.weights.shape[-1])
        diagonal, covariances = self.hmm.is_diagonal, self.hmm.covariances
        spread = (*mixture, size) if diagonal else (*mixture, size, size)
        shapes = (1, STATES), (1, STATES, STATES), mixture, (*mixture, size), spread
        arrays = zip((*self.hmm, self.extremes), (*shapes, (2, size)), strict=True)
        if not (
            all(values.shape == shape and np.isfinite(values).all() for values, shape in arrays)
            and all((p > 0).all() and np.allclose(p.sum(axis=-1), 1) for p in self.hmm[:3])
            and (self.used.any() or is_variant)
            and len(self.variants) != 1  # the whole range, and others to compare with it
            and self.phases == tuple(sorted({*self.phases} & {*ALL_PHASES})) != ()
        ):
            raise ValueError
        matrices = covariances[..., None] * np.eye(size) if diagonal else covariances
        np.linalg.cholesky(matrices)  # its LinAlgError is a ValueError
