"""What a kind of simulation is asked for, and what it hands back.

A kind is a module with ``DEFAULTS: Design`` and ``subjects(design) -> list[Subject]``. It may
also have ``study(design) -> Study``.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from numbers import Real

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ictal.errors import IctalError

Samples = NDArray[np.float32]
START = datetime(2024, 1, 1, 8)

_WHOLE_RANGES = {
    "animals": (1, 1000),
    "channels": (1, 256),
    "rate": (100, 50_000),
    "seed": (0, 2**63),
}
_HOURS = (0.01, 24 * 366)


@dataclass(frozen=True)
class Design:
    """The size of a simulated study."""

    animals: int
    hours: float
    channels: int
    rate: int
    seed: int = 0
    rhythmic_artifact: bool = False
    sleep: bool = False
    faults: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for name, (low, high) in _WHOLE_RANGES.items():
            value = getattr(self, name)
            if not (isinstance(value, Real) and low <= float(value) <= high and value % 1 == 0):
                raise IctalError(f"--{name} is {value}; give a whole number from {low} to {high}.")
            object.__setattr__(self, name, math.floor(value))
        if not (isinstance(self.hours, Real) and _HOURS[0] <= self.hours <= _HOURS[1]):
            raise IctalError(f"--hours is {self.hours}; give {_HOURS[0]} to {_HOURS[1]} hours.")

    @property
    def seconds(self) -> int:
        """Whole seconds, as EDF's one-second records need."""
        return round(self.hours * 3600)


@dataclass(frozen=True, eq=False)
class Study:
    """What a simulation has besides its subjects."""

    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)  # by file name
    protocol: Mapping[str, str] = field(default_factory=dict)  # keywords of `ictal.score`
    truth: Mapping[str, object] = field(default_factory=dict)  # for simulation.json


@dataclass(frozen=True, eq=False)
class Subject:
    """One simulated recording, of which any stretch can be made on its own.

    ``samples(first, stop)`` gives float32 (channels, stop - first) in ``unit``, the same values
    however the recording is cut up. ``tables`` is the truth, by file name and without a subject
    column: "labels.csv" has at least ``onset`` and ``offset``, a row a seizure.
    """

    name: str
    channels: tuple[str, ...]
    rate: int
    seconds: int
    samples: Callable[[int, int], Samples]
    tables: Mapping[str, pd.DataFrame]
    unit: str | tuple[str, ...] = "uV"  # for all channels, or for each
    limit: float | tuple[float, ...] = 10_000.0  # likewise; the converter clips at ± this
    group: str = ""

    @property
    def labels(self) -> pd.DataFrame:
        return self.tables["labels.csv"].assign(subject=self.name)

    def read(self, start: float = 0.0, stop: float = math.inf) -> Samples:
        """The samples between two times, without writing a file."""
        return self.samples(round(start * self.rate), round(min(stop, self.seconds) * self.rate))
