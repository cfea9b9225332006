"""One trace's part of coupling.zarr, written a block at a time so that a run can be resumed."""

from __future__ import annotations

import math
from dataclasses import asdict

import numpy as np

from ictal.intervals import Intervals
from ictal.results.blocks import BlockArray, block_key
from ictal.substates.grid import Grid
from ictal.substates.sliding import Measured, blocks
from ictal.substates.trace import FILTER_REACH, Trace
from ictal.substates.trace_store import TraceStore, write_series
from ictal.version import __version__
from ictal_kernels.coupling import BINS, modulation_index

_BLOCK_SECONDS = 1800
_BLOCK_VALUES = 2**21
_COURSE_COLUMNS = 900


class StoredCoupling:
    """It also gathers, from blocks new and old, what the table and the figure need."""

    def __init__(self, store: TraceStore, trace: Trace, grid: Grid) -> None:
        self.trace, plan = trace, trace.plan
        shape = len(plan.phases), len(plan.amplitudes)
        rows = max(1, min(round(_BLOCK_SECONDS / grid.step), _BLOCK_VALUES // math.prod(shape)))
        self.blocks = blocks(trace, grid.window, grid.step, rows)
        self._group = store.group(trace, window=grid.window, step=grid.step)
        windows = sum(len(block.starts) for block in self.blocks)
        self._mi = BlockArray(self._group / "mi", (windows, *shape), rows)
        self._mi.create(["time", "phase_hz", "amplitude_hz"])
        totals = len(self.blocks), shape[0], BINS, shape[1] + 1
        self._block_totals = BlockArray(self._group / "totals", totals, 1, "float64")
        self._block_totals.create(["block", "phase_hz", "bin", "total"])
        self._totals = np.zeros(totals[1:])
        self._usable: list[Intervals] = []
        self._covers = max(grid.window, grid.step) * trace.rate + 1
        columns = max(1, min(_COURSE_COLUMNS, math.floor(trace.recording.duration / grid.step / 2)))
        self.course_edges = np.linspace(0, trace.recording.duration, columns + 1)
        self._course = np.zeros((columns, shape[0] + 1))

    @property
    def comodulogram(self) -> np.ndarray:
        """(phases, amplitudes) over every usable sample."""
        return modulation_index(self._totals[..., :-1], self._totals[..., -1])

    @property
    def seconds(self) -> float:
        return float(self._totals[0, :, -1].sum() / self.trace.rate)

    @property
    def usable(self) -> Intervals:
        """Roughly, the sample numbers that have windows with an index."""
        starts, stops = [u.starts for u in self._usable], [u.stops for u in self._usable]
        return Intervals(np.concatenate(starts), np.concatenate(stops)) & self.trace.segments

    @property
    def course(self) -> np.ndarray:
        """(phases, columns): the windows' mean index between each two `course_edges`."""
        with np.errstate(invalid="ignore"):
            return (self._course[:, :-1] / self._course[:, -1:]).T

    def recall(self, number: int) -> bool:
        """Take a block from an earlier run, if it is there, whole, and of the same samples."""
        key = self._key(number)
        mi, totals = self._mi.finished(number, key), self._block_totals.finished(number, key)
        if not (mi and totals):
            return False
        self._gather(number, mi.values[: len(self.blocks[number].starts)], totals.values[0])
        return True

    def add(self, number: int, found: Measured) -> None:
        key = self._key(number)
        self._mi.write(number, key, found.mi)
        self._block_totals.write(number, key, found.totals[None])
        self._gather(number, found.mi, found.totals)

    def finish(self) -> None:
        """Add the coordinates."""
        time, plan = np.concatenate([block.times for block in self.blocks]), self.trace.plan
        axes = {"time": time, "phase_hz": plan.phases, "amplitude_hz": plan.amplitudes}
        for name, values in axes.items():
            write_series(self._group, name, np.asarray(values), name)

    def _key(self, number: int) -> str:
        block, trace = self.blocks[number], self.trace
        reach = (trace.plan.margin + block.length) / trace.rate + FILTER_REACH
        first, stop = block.owned.starts[0] / trace.rate, block.owned.stops[-1] / trace.rate
        samples = trace.recording.identity(first - reach, stop + reach), list(block.owned)
        windows = block.length, len(block.starts), int(block.starts[-1])
        return block_key(__version__, asdict(trace.plan), trace.mains, samples, windows)

    def _gather(self, number: int, mi: np.ndarray, totals: np.ndarray) -> None:
        block, by_phase = self.blocks[number], np.einsum("wpa->wp", mi) / mi.shape[2]
        good = np.isfinite(by_phase).all(axis=1)
        self._totals += totals
        self._usable.append(Intervals(block.starts[good], block.starts[good] + self._covers))
        columns = np.searchsorted(self.course_edges, block.times[good]) - 1
        np.add.at(self._course, columns, np.c_[by_phase[good], np.ones(good.sum())])
