"""One clock hour's spectra, in cells. No band of the user's enters, so new ones need no samples."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ictal.chronic.hour import DEAD, WINDOW, Hour, Measured
from ictal.intervals import HOUR, Floats, Intervals, covered
from ictal.io.recording import Recording
from ictal.results.quality import Fault, times_of
from ictal.spectral.artifacts import transients
from ictal.spectral.method import Segmenting, Transformed
from ictal.spectral.parameters import ARTIFACTS, DEFINITION, SUPPRESSED, SUPPRESSION
from ictal_kernels.backends import Backend
from ictal_kernels.features.faults import LOST
from ictal_kernels.welch import welch_sums


class HourSpectra(NamedTuple):
    """A *cell* is the segments of one row that lie in the same periods and light phase."""

    spans: Floats  # (cells, 2): from its first segment's start to its last one's end
    sums: np.ndarray  # (cells, channels, bins): the kept segments' densities, summed
    counts: np.ndarray  # (cells, channels) of kept segments
    seconds: np.ndarray  # (cells, channels) under them
    starts: np.ndarray  # (segments,) first samples
    postictal: np.ndarray  # (segments, channels) power in the `SUPPRESSED` bands, or NaN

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
    knows_seizures: bool
    #: By subject, when a period or a light phase begins or ends.
    changes: Mapping[str, Floats]

    @property
    def margin(self) -> float:
        """Enough to see that a level which begins as the hour ends will last."""
        return 0.0 if self.keeps_faults else ARTIFACTS.held / 2 + self.window

    def key(self, recording: Recording, start: float, stop: float) -> Any:
        changes = self._changes(recording, start, stop).tolist()
        return DEFINITION, self.window, self.every, self.knows_seizures, changes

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
        postictal = np.empty((len(starts), shape[1]), np.float32)
        left_out: list[Fault] = []
        for c in range(shape[1]):
            kept, postictal[:, c], faults = self._channel(hour, c, segments, sums[:, c], backend)
            unshared = np.minimum(np.diff(time[kept], append=np.inf), grid.seconds)
            counts[:, c] = np.bincount(cell[kept], minlength=len(spans))
            seconds[:, c] = np.bincount(cell[kept], unshared, len(spans))
            left_out += faults
        sums /= np.float32(grid.resolution)
        by_cell = (values[own[first]] for values in (spans, sums, counts, seconds))
        values = [*by_cell, starts[own], postictal[own]]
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
        """It fills `sums`. Returns the hour's kept segments, `postictal`, and what was left out."""
        name, grid, time, own = hour.recording.names[c], segments.grid, segments.time, segments.own
        faults = [] if self.keeps_faults else _spoilt(hour, c)
        usable = hour.usable[c] - times_of(faults)
        barred = hour.seizures | hour.recording.design.excluded(name)
        live = grid.inside(time, usable | (segments.margins - barred))
        # The deepest suppression leaves only the amplifier's noise, as a dead lead does.
        silent = times_of(fault for fault in faults if fault.problem == DEAD)
        silent = silent and (silent & hour.seizures.widen(0, SUPPRESSION.longest) & hour.judged)
        chosen = live | grid.inside(time, usable | (silent - barred)) if silent else live

        kept, postictal = live & own, np.full(len(time), np.nan, np.float32)
        artifacts = Intervals()
        if (chosen & own).any():
            measure = partial(_sums, backend, hour.signal[c, :], grid)
            found = Transformed(
                measure, segments.starts[chosen] - hour.first, segments.cell[chosen]
            )
            if not self.keeps_faults and live.any():
                powers = found.powers[live[chosen]]
                goes_on = ~own[live][[0, -1]]
                artifacts = transients(
                    time[live], grid.seconds, powers, goes_on, self.knows_seizures
                )
            clean = grid.inside(time, ~artifacts)
            kept &= clean
            found.add_to(sums, kept[chosen])
            postictal[chosen] = found.powers[:, SUPPRESSED].sum(axis=1)
            postictal[~clean] = np.nan

        unused = usable - covered(time[kept], grid.seconds)
        touched = artifacts.overlap(unused.starts, unused.stops) > 1 / grid.rate
        # Up to a step is always left over, where a row or a stretch ends.
        brief = ~touched & (unused.durations > grid.seconds / 2 + 2 / grid.rate)
        for problem, times in (("artifact", unused[touched]), ("too short", unused[brief])):
            faults += [Fault(name, *each, problem, False) for each in times]
        return kept, postictal, faults


def _spoilt(hour: Hour, c: int) -> list[Fault]:
    """What has no true spectrum, although signal quality would score it."""
    name, seconds = hour.recording.names[c], hour.seconds
    doubts = [doubt for doubt in hour.doubts if doubt.channel == name]
    found = [doubt for doubt in doubts if doubt.problem == "clipping"]
    # Telemetry may lose a few samples all day long, and the lines that bridge them do no harm.
    for doubt in (doubt for doubt in doubts if doubt.problem == "dropouts"):
        start, stop = np.array([[doubt.onset], [doubt.offset]])
        if seconds.amount(c, LOST, start, stop) > ARTIFACTS.bridged * (stop - start):
            found.append(doubt)
    # A lead is judged dead by whole windows, and the one in which it died may be loud with hum.
    found += [
        fault._replace(onset=fault.onset - WINDOW, offset=fault.offset + WINDOW)
        for fault in hour.faults
        if fault.channel == name and fault.problem == DEAD
    ]
    return [fault._replace(scored=False) for fault in found]


def _sums(backend: Backend, signal: Any, grid: Segmenting, starts: np.ndarray) -> list[np.ndarray]:
    return backend.all_to_host(*backend.kernel(welch_sums)(signal, starts, grid.periodogram))
