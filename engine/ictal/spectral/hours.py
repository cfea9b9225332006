"""One clock hour's spectra, in cells. No band of the user's enters, so new ones need no samples."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ictal.chronic.hour import Hour, Measured
from ictal.intervals import HOUR, Floats, Intervals, covered
from ictal.io.recording import Recording
from ictal.results.quality import Fault, times_of
from ictal.spectral.artifacts import transients
from ictal.spectral.method import Segmenting, Transformed
from ictal.spectral.parameters import ARTIFACTS, DEFINITION, RHYTHMS
from ictal_kernels.backends import Backend
from ictal_kernels.welch import welch_sums

#: Signal quality scores these, but what was patched or cut off has no true spectrum.
_SPOILING = ("dropouts", "clipping")


class HourSpectra(NamedTuple):
    """A *cell* is the segments of one row that lie in the same periods and light phase."""

    spans: Floats  # (cells, 2): from its first segment's start to its last one's end
    sums: np.ndarray  # (cells, channels, bins): the kept segments' densities, summed
    counts: np.ndarray  # (cells, channels) of kept segments
    seconds: np.ndarray  # (cells, channels) under them
    starts: np.ndarray  # (segments,) first samples
    rhythms: np.ndarray  # (segments, channels) power in that band; NaN unless it was kept

    @classmethod
    def joined(cls, parts: list[dict[str, Any]]) -> HourSpectra:
        """From the values of each group of channels."""
        shared = {name: parts[0][name] for name in ("spans", "starts")}
        others = (name for name in cls._fields if name not in shared)
        return cls(**shared, **{n: np.concatenate([p[n] for p in parts], axis=1) for n in others})


class _Segments(NamedTuple):
    """Of an hour and its margins, which serve only to show the levels that last."""

    grid: Segmenting
    starts: np.ndarray
    cell: np.ndarray
    own: np.ndarray  # whether it is in the hour itself
    margins: Intervals

    @property
    def time(self) -> Floats:
        return self.starts / self.grid.rate


@dataclass(frozen=True)
class Welch:
    """The `HourlyMethod`."""

    window: float
    every: int  # seconds in a row, up to an hour
    keeps_faults: bool
    #: By subject, when a period or a light phase begins or ends.
    changes: Mapping[str, Floats]
    mains: str = "none"  # its bins are left out of the bands instead
    notches: bool = False

    @property
    def margin(self) -> float:
        """Enough to see that a level which begins as the hour ends will last."""
        return 0.0 if self.keeps_faults else ARTIFACTS.held / 2 + self.window

    def key(self, recording: Recording, start: float, stop: float) -> Any:
        return DEFINITION, self.window, self.every, self._changes(recording, start, stop).tolist()

    def _changes(self, recording: Recording, start: float, stop: float) -> Floats:
        times = self.changes[recording.subject]
        return times[(times > start + 1e-6) & (times < stop - 1e-6)]

    def __call__(self, hour: Hour, backend: Backend) -> Measured:
        segments = self._segments(hour)
        grid, starts, cell, own, _ = segments
        time, (_, first, sizes) = segments.time, np.unique(cell, True, return_counts=True)
        spans = np.stack([time[first], time[first + sizes - 1] + grid.seconds], axis=1)

        shape = len(spans), len(hour.usable)
        sums = np.zeros((*shape, len(grid.frequencies)), np.float32)
        counts, seconds = np.zeros(shape, np.int64), np.zeros(shape)
        rhythms = np.full((len(starts), shape[1]), np.nan, np.float32)
        left_out: list[Fault] = []
        for c in range(shape[1]):
            kept, rhythms[kept, c], faults = self._channel(hour, c, segments, sums[:, c], backend)
            unshared = np.minimum(np.diff(time[kept], append=np.inf), grid.seconds)
            counts[:, c] = np.bincount(cell[kept], minlength=len(spans))
            seconds[:, c] = np.bincount(cell[kept], unshared, len(spans))
            left_out += faults
        sums /= np.float32(grid.resolution)
        by_cell = (values[own[first]] for values in (spans, sums, counts, seconds))
        values = [*by_cell, starts[own], rhythms[own]]
        return Measured(dict(zip(HourSpectra._fields, values, strict=True)), left_out)

    def _segments(self, hour: Hour) -> _Segments:
        recording, whole = hour.recording, Intervals(hour.start, hour.stop)
        grid = Segmenting(recording.rate, self.window)
        read = Intervals(hour.first / grid.rate, (hour.first + hour.signal.shape[1]) / grid.rate)
        margins = (whole.widen(self.margin, self.margin) & recording.segments & read) - whole
        rows = hour.start + np.arange(0, HOUR + 1, self.every, dtype=float)
        starts = grid.starts(hour.judged | margins, rows)
        edges = np.union1d(rows, self._changes(recording, hour.start, hour.stop))
        # One that lies across a change is in a cell of its own, between those on either side.
        ends = np.add.outer([0.001, grid.length - 0.999], starts) / grid.rate
        place = edges.searchsorted(ends).sum(axis=0)
        cell = np.unique(place, return_inverse=True)[1]
        return _Segments(grid, starts, cell, (place > 0) & (place < 2 * len(edges)), margins)

    def _channel(
        self, hour: Hour, c: int, segments: _Segments, sums: np.ndarray, backend: Backend
    ) -> tuple[np.ndarray, np.ndarray, list[Fault]]:
        """It fills `sums`. Returns the hour's kept segments, their rhythms, and what was left."""
        name, grid, time = hour.recording.names[c], segments.grid, segments.time
        faults = [
            doubt._replace(scored=False)
            for doubt in ([] if self.keeps_faults else hour.doubts)
            if doubt.channel == name and doubt.problem in _SPOILING
        ]
        usable = hour.usable[c] - times_of(faults)
        beside = segments.margins - (hour.seizures | hour.recording.design.excluded(name))
        chosen = np.flatnonzero(grid.inside(time, usable | beside))
        kept, rhythms, artifacts = chosen[:0], np.empty(0), Intervals()
        if segments.own[chosen].any():
            measure = partial(_sums, backend, hour.signal[c, :], grid)
            measured = Transformed(
                measure, segments.starts[chosen] - hour.first, segments.cell[chosen]
            )
            if not self.keeps_faults:
                artifacts = transients(time[chosen], grid.seconds, measured.powers)
            clean = grid.inside(time[chosen], ~artifacts) & segments.own[chosen]
            measured.add_to(sums, clean)
            kept, rhythms = chosen[clean], measured.powers[clean, RHYTHMS]
        unused = usable - covered(time[kept], grid.seconds)
        touched = artifacts.overlap(unused.starts, unused.stops) > 1 / grid.rate
        # Up to a step is always left over, where a row or a stretch ends.
        brief = ~touched & (unused.durations > grid.seconds / 2 + 2 / grid.rate)
        for problem, times in (("artifact", unused[touched]), ("too short", unused[brief])):
            faults += [Fault(name, *each, problem, False) for each in times]
        return kept, rhythms, faults


def _sums(backend: Backend, signal: Any, grid: Segmenting, starts: np.ndarray) -> list[np.ndarray]:
    return backend.all_to_host(*backend.kernel(welch_sums)(signal, starts, grid.periodogram))
