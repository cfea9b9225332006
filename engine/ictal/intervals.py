"""The one interval type: sorted, disjoint, half-open stretches of time in seconds."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
HOUR, DAY = 3600, 86400
#: A seizure that lasts this many seconds is status epilepticus (Trinka et al. 2015, Epilepsia 56).
STATUS_SECONDS = 300.0
HALF_SAMPLE = 0.5003  # and a little, since ties are common


def to_samples(seconds: Any, rate: float) -> Any:
    """The nearest sample. Ties are common, so they are kept clear of rounding error."""
    return np.floor(np.multiply(seconds, rate) + HALF_SAMPLE).astype(np.int64)


class Intervals:
    """A set of times. Intervals that overlap or touch are one, and empty ones vanish."""

    def __init__(self, starts: ArrayLike = (), stops: ArrayLike = ()) -> None:
        begin = np.array(starts, np.float64, ndmin=1)
        end = np.array(stops, np.float64, ndmin=1)
        if len(begin):
            lasts = end > begin
            begin, end = begin[lasts], end[lasts]
        if len(begin) > 1:  # most sets are smaller, and a long run makes millions
            order = begin.argsort(kind="stable")
            begin, end = begin[order], np.maximum.accumulate(end[order])
            begin, end = _joined(begin, end, begin[1:] > end[:-1])
        self.starts, self.stops = begin, end

    @classmethod
    def of(cls, pairs: Iterable[tuple[float, float]]) -> Intervals:
        """From (start, stop) pairs in any order."""
        table = np.array(list(pairs), dtype=np.float64).reshape(-1, 2)
        return cls(table[:, 0], table[:, 1])

    @classmethod
    def where(cls, flags: NDArray[np.bool_]) -> Intervals:
        """The runs of true flags, as ranges of their positions."""
        edges = np.flatnonzero(_chain([False], flags) != _chain(flags, [False]))
        return cls(edges[::2], edges[1::2])

    def __len__(self) -> int:
        return len(self.starts)

    def __iter__(self) -> Iterator[tuple[float, float]]:
        return zip(self.starts.tolist(), self.stops.tolist(), strict=True)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Intervals) and list(self) == list(other)

    def __repr__(self) -> str:
        return f"Intervals.of({list(self)})"

    def __getitem__(self, which: slice | NDArray[np.bool_] | NDArray[np.intp]) -> Intervals:
        return Intervals(self.starts[which], self.stops[which])

    def __or__(self, other: Intervals) -> Intervals:
        if not (self and other):
            return self or other
        return Intervals(_chain(self.starts, other.starts), _chain(self.stops, other.stops))

    def __invert__(self) -> Intervals:
        return Intervals(_chain([-np.inf], self.stops), _chain(self.starts, [np.inf]))

    def __and__(self, other: Intervals) -> Intervals:
        return self - ~other if self else self

    def __sub__(self, other: Intervals) -> Intervals:
        if not (self and other):
            return self
        # Each piece begins where this set does or the other ends, and ends the other way round.
        return Intervals(
            np.sort(_chain(self.starts, other.stops)), np.sort(_chain(self.stops, other.starts))
        )

    @property
    def durations(self) -> Floats:
        return self.stops - self.starts

    @property
    def total(self) -> float:
        return float(self.durations.sum())

    def join(self, gap: float) -> Intervals:
        """Make one of any two that are less than `gap` apart."""
        apart = self.starts[1:] - self.stops[:-1] >= gap
        return Intervals(*_joined(self.starts, self.stops, apart))

    def widen(self, before: float, after: float) -> Intervals:
        return Intervals(self.starts - before, self.stops + after)

    def within(self, start: float, stop: float) -> list[tuple[float, float]]:
        """The parts of it between two times. This costs the same however many it holds."""
        near = slice(self.stops.searchsorted(start, side="right"), self.starts.searchsorted(stop))
        pairs = zip(self.starts[near].tolist(), self.stops[near].tolist(), strict=True)
        return [(max(a, float(start)), min(b, float(stop))) for a, b in pairs if start < stop]

    def index(self, times: ArrayLike) -> NDArray[np.intp]:
        """The interval that holds each time, or -1."""
        found = np.searchsorted(self.starts, times, side="right") - 1
        inside = np.asarray(times) < _chain(self.stops, [-np.inf])[found]
        return np.where(inside, found, -1)

    def overlap(self, starts: ArrayLike, stops: ArrayLike) -> Floats:
        """The seconds of each [start, stop) that lie in this set, which must be finite."""
        return self._seconds_before(stops) - self._seconds_before(starts)

    def _seconds_before(self, times: ArrayLike) -> Floats:
        at = np.asarray(times, dtype=np.float64)
        if not len(self):
            return np.zeros_like(at)
        last = np.maximum(np.searchsorted(self.starts, at, side="right") - 1, 0)
        earlier = _chain([0.0], np.cumsum(self.durations))[last]
        return earlier + np.clip(at - self.starts[last], 0.0, self.durations[last])


def covered(time: Floats, window: float) -> Intervals:
    """The time under the windows that begin then."""
    starts = np.sort(np.asarray(time, np.float64))
    stops = starts + window
    apart = starts[1:] - stops[:-1] >= 1e-5  # times are rounded to a microsecond
    return Intervals(*_joined(starts, stops, apart))


def covered_only_by(chosen: NDArray[np.bool_], time: Floats, window: float) -> Intervals:
    """The time under the chosen windows, and under none of the others."""
    if not chosen.any():
        return Intervals()
    return covered(time[chosen], window) - covered(time[~chosen], window)


def _joined(starts: Floats, stops: Floats, apart: NDArray[np.bool_]) -> tuple[Floats, Floats]:
    if apart.all():
        return starts, stops
    return starts[_chain([True], apart)], stops[_chain(apart, [True])]


def _chain(first: ArrayLike, second: ArrayLike) -> np.ndarray:
    """`np.r_`, which would be most of the cost of the many small sets that scoring makes."""
    return np.concatenate((first, second))
