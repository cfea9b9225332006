"""A subject's windows: where they lie, and their features."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ictal.errors import IctalError
from ictal.intervals import DAY, HOUR, Floats, Intervals
from ictal.io.options import parse_mains
from ictal.io.recording import Recording
from ictal.results.exclusions import excluded_time

SHORTEST_WINDOW, LONGEST_WINDOW, SHORTEST_STEP = 0.25, 600.0, 0.01
HIGHEST_RATE = 100_000


@dataclass(frozen=True)
class FeatureSettings:
    """All that decides a recording's features."""

    window: float = 10.0
    step: float = 10.0
    rate: float | None = None  # resample to this; None keeps the recording's own
    mains: Any = "auto"  # "auto", "none", 50 or 60
    pairs: Any = "auto"  # "auto", "all", "neighbours", "none", or names such as ("A~B", "A~C")

    def __post_init__(self) -> None:
        if not SHORTEST_WINDOW <= self.window <= LONGEST_WINDOW:
            raise IctalError(
                f"--window is {self.window:g}; give {SHORTEST_WINDOW} to {LONGEST_WINDOW:g} s."
            )
        if not SHORTEST_STEP <= self.step <= HOUR:
            raise IctalError(f"--step is {self.step:g}; give {SHORTEST_STEP} to {HOUR} seconds.")
        if self.rate is not None and not 0 < self.rate <= HIGHEST_RATE:
            raise IctalError(f"--rate is {self.rate:g}; give Hz above 0, up to {HIGHEST_RATE:,}.")
        normal = {
            "window": float(self.window),
            "step": float(self.step),
            "rate": self.rate and float(self.rate),
            "mains": parse_mains(self.mains),
            "pairs": _pairs(self.pairs),
        }
        for name, value in normal.items():
            object.__setattr__(self, name, value)

    @property
    def windows_an_hour(self) -> int:
        """The most windows that can begin in one hour, however it is broken up."""
        return math.ceil(HOUR / min(self.step, self.window) - 1e-6)

    def times(self, recording: Recording, start: float = 0.0, stop: float = math.inf) -> Floats:
        """The windows that begin in [start, stop). Each segment is stepped from its own start."""
        ranges, rate = recording.sample_ranges, recording.rate
        low = np.searchsorted(ranges[:, 1], start * rate - 1)
        near = ranges[low : np.searchsorted(ranges[:, 0], stop * rate + 1)]
        found = [np.empty(0)]
        for first, end in near.tolist():
            origin = first / rate
            steps = np.arange(
                max(math.floor((start - origin) / self.step) - 1, 0),
                math.ceil((min(stop, end / rate) - origin) / self.step) + 1,
            )
            times = np.round(origin + steps * self.step, 6)
            fits = np.round((times + self.window) * rate) <= end
            found.append(times[fits & (times >= start) & (times < stop)])
        return np.concatenate(found)

    def hours(self, recording: Recording) -> list[int]:
        """The numbers of the hours in which any window begins."""
        sure: set[int] = set()
        touched: set[int] = set()
        for start, stop in recording.segments:
            touched.update(range(int(start // HOUR), int(stop // HOUR) + 1))
            sure.update(range(int(start // HOUR) + 1, int((stop - self.window - 1) // HOUR)))
        doubtful = (
            h for h in touched - sure if len(self.times(recording, h * HOUR, (h + 1) * HOUR))
        )
        return sorted(sure.union(doubtful))


@dataclass(eq=False)
class Windows(ABC):
    """One subject's features, read a stretch at a time."""

    recording: Recording
    settings: FeatureSettings
    columns: list[str]
    #: The frequency, and the stretch of recording that it was found from.
    mains: dict[str, Any] = field(default_factory=lambda: {"frequency": None}, kw_only=True)
    #: Status epilepticus, which no baseline may draw on.
    status: Intervals = field(default_factory=Intervals, kw_only=True)

    @cached_property
    def hours(self) -> list[int]:
        """The hours that have windows. The others are neither written nor read."""
        return self.settings.hours(self.recording)

    @cached_property
    def days(self) -> list[int]:
        return sorted({hour * HOUR // DAY for hour in self.hours})

    @cached_property
    def excluded(self) -> Intervals:
        """The recorded time that the study leaves out of every channel."""
        return excluded_time(self.recording) & self.recording.segments

    def notes(self, hour: int) -> Any:
        """What was noted of each channel's quality as the hour was computed, or None."""
        return None

    @property
    def rate(self) -> float:
        """The rate at which the features were computed."""
        return self.settings.rate or self.recording.rate

    @abstractmethod
    def read(self, start: float = 0.0, stop: float = math.inf) -> tuple[Floats, np.ndarray]:
        """Times (n,) and float32 features (n, columns) of the windows that begin in the range."""


def _pairs(given: Any) -> str | tuple[str, ...]:
    if isinstance(given, str):
        word = given.strip().lower().replace("neighbors", "neighbours")
        if word in ("auto", "all", "neighbours", "none"):
            return word
        given = given.split(",")
    return tuple(p.strip() if isinstance(p, str) else "~".join(map(str, p)) for p in given)
