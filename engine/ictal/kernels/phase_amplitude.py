"""`coupling`."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from array_api_compat import array_namespace, is_dask_array
from numpy.typing import ArrayLike

from ictal.errors import IctalError, public, warn
from ictal.intervals import Intervals
from ictal.kernels.arrays import Job, backend_of, placed, readable, thread_count
from ictal.kernels.signals import Signal, Sliding
from ictal.kernels.sweep import Stretch, Sweep, meta
from ictal.substates.empty_bands import Recorded, empty_pairs
from ictal.substates.method import bridged, dropouts
from ictal.substates.options import parse_frequencies
from ictal.substates.parameters import SIGNAL
from ictal_kernels.backends import Array, Backend
from ictal_kernels.coupling import (
    BINS,
    Coupling,
    CouplingPlan,
    longest_stretch,
    modulation_index,
    stretch_coupling,
    tile,
)
from ictal_kernels.samples import centred
from ictal_kernels.shim import constant, reflected

_STRETCH_SAMPLES = 112_000  # for one call of the kernel on a CPU
_MARGINS = 8  # in a stretch at the least, since its own two are work that gives nothing
_LONGEST_WINDOW = 2**18  # samples; longer ones are added up from parts, unless they overlap


@public
def coupling(
    x: Any,
    sample_rate: float | None = None,
    *,
    phase_hz: ArrayLike,
    amplitude_hz: ArrayLike,
    window: float | None = None,
    step: float | None = None,
    workers: int | None = None,
) -> Any:
    """Phase–amplitude coupling: the modulation index of Tort et al. 2010, from Morlet wavelets.

    This is the kernel of `ictal.coupling`, without its notches, its decimation and its surrogates.
    A dropout is bridged by a line, which slightly changes the windows within a wavelet's reach.

    Parameters
    ----------
    x : array, shape (..., time)
        NumPy, CuPy, PyTorch, Dask or xarray. It is reflected at its ends.
    sample_rate : float, optional
        In Hz. A DataArray may state its own.
    phase_hz, amplitude_hz : list of float, or text such as "30:250:5"
        The frequencies that give the phase, and the amplitude. They are below half the rate.
    window : float, optional
        In seconds, and at least one cycle of the lowest phase. By default all of `x` is one.
    step : float, optional
        Window i starts at i × `step` seconds. By default the windows do not overlap.
    workers : int, optional
        Threads. By default one for each core, or one in each Dask task.

    Returns
    -------
    array, shape (..., windows, phase, amplitude)
        float32, from 0 to 1. A window is NaN if it has a sample that is not finite, or touches a
        dropout: one value held for 0.4 s. A pair is NaN, with a warning, if either band holds no
        signal, as in a noise-free test signal or above a low-pass filter. A DataArray has the
        dimensions ``time``, each window's start, ``phase_hz`` and ``amplitude_hz``.

    Examples
    --------
    >>> import numpy as np
    >>> from ictal.kernels import coupling
    >>> t = np.arange(10_000) / 500
    >>> theta = np.sin(2 * np.pi * 6 * t)
    >>> x = theta + 0.2 * (1 + theta) * np.sin(2 * np.pi * 80 * t)
    >>> x += 0.1 * np.random.default_rng(0).standard_normal(len(t))
    >>> index = coupling(x, 500, phase_hz=[2, 6], amplitude_hz=[80, 160], window=10)
    >>> index.shape
    (2, 2, 2)
    >>> index[0] > 0.03
    array([[False, False],
           [ True, False]])
    """
    signal = Signal(x, sample_rate)
    phases, amplitudes = (
        signal.frequencies(name, parse_frequencies(flag, hz) if isinstance(hz, str) else hz)
        for name, flag, hz in (
            ("phase_hz", "--phase-hz", phase_hz),
            ("amplitude_hz", "--amplitude-hz", amplitude_hz),
        )
    )
    if window is None and step is not None:
        raise IctalError("step= is the spacing of windows; give window= too, or leave it out.")
    windows = signal.sliding(signal.shape[-1] / signal.rate if window is None else window, step)
    if windows.length + 1 < signal.rate / phases.min():
        raise IctalError(
            f"window={window:g} is less than one cycle of the lowest phase_hz=; give "
            f"{math.ceil(100 / phases.min()) / 100:g} s or more."
        )
    threads, backend = thread_count(workers, signal.values), backend_of(signal.values)
    overlap = windows.count > 1 and windows.step * windows.rate < windows.length - 1
    if overlap or windows.length <= _LONGEST_WINDOW:
        index = WindowIndices(windows, phases, amplitudes, backend).over(signal.values, threads)
    else:
        parts = PartTotals(windows, phases, amplitudes, backend).over(signal.values, threads)
        index = _index_of_parts(parts, windows.count)
    if signal.labels is None:
        return index
    times = signal.times(windows.starts(range(windows.count)))
    coords = {"time": times, "phase_hz": phases, "amplitude_hz": amplitudes}
    return signal.labelled(index, "modulation_index", coords)


class WindowIndices(Sweep):
    """A block is the windows of one call of the kernel."""

    probes = ("coupling",)

    def __init__(
        self, windows: Sliding, phases: np.ndarray, amplitudes: np.ndarray, backend: Backend
    ) -> None:
        # The kernel takes its frequencies in ascending order.
        (slow, self.slow), (fast, self.fast) = (
            np.unique(each, return_inverse=True) for each in (phases, amplitudes)
        )
        self.plan = CouplingPlan(windows.rate, tuple(slow.tolist()), tuple(fast.tolist()))
        self.windows, self.flat = windows, max(round(SIGNAL.flat * windows.rate), 2)
        usual = max(_STRETCH_SAMPLES, _MARGINS * self.plan.margin)
        self.stretch, most = longest_stretch(self.plan, backend, usual)
        spare = max(self.stretch - windows.length, windows.length)
        together = min(int(spare // (windows.step * windows.rate)) + 1, most)
        self.count, self.firsts = windows.count, range(0, windows.count, together)
        self.after = (len(phases), len(amplitudes))

    def under(self, blocks: range) -> tuple[int, int]:
        return self.windows.under(self.items(blocks))

    def needs(self, blocks: range) -> tuple[int, int]:
        (low, high), margin = self.under(blocks), max(self.plan.margin, self.flat)
        return low - margin, high + margin

    def jobs(self, stretch: Stretch) -> Iterator[Job]:
        for block in self.each_block(stretch):
            yield from (partial(self.fill, block, row) for row in range(len(block.out)))

    def fill(self, block: Stretch, row: int) -> None:
        starts, length = self.windows.starts(self.items(block.blocks)), self.windows.length
        found, spoiled = self.couple(block, row, starts, length, counted=False)
        block.out[row] = math.nan if found is None else self.in_order(found.mi, 1, 2)
        for first, stop in Intervals.where(spoiled):
            block.out[row, int(first) : int(stop)] = math.nan

    def couple(
        self, block: Stretch, row: int, starts: np.ndarray, length: int, *, counted: bool
    ) -> tuple[Coupling | None, np.ndarray]:
        """The kernel's result unless every window touches a dropout, and which of them do."""
        samples, backend, starts = (
            readable(block.samples[row]),
            block.backend,
            starts - block.origin,
        )
        xp, margin = array_namespace(samples), self.plan.margin
        host = backend.to_host(samples)
        lost = dropouts(host, self.flat)
        spoiled = lost.overlap(starts, starts + length) > 0
        if spoiled.all():
            return None, spoiled
        if len(lost):
            host = bridged(host, lost)
            samples = backend.to_device(host)
        if samples.dtype != xp.float32:
            samples = xp.astype(centred(samples), xp.float32, copy=False)
        first, stop = int(starts[0]), int(starts[-1]) + length
        beyond = max(margin - first, 0), max(stop + margin - len(samples), 0)
        samples = reflected(samples, *beyond)
        ranges = np.array([[first, stop]] if counted else [], np.int64).reshape(-1, 2)
        tiling = tile(starts + beyond[0], length, ranges + beyond[0])
        found = backend.kernel(stretch_coupling)(samples, self.plan, tiling)
        start = max(first - margin, 0)
        gaps = Intervals(lost.starts + beyond[0], lost.stops + beyond[0])
        recorded = Recorded(self.plan, tiling, start + beyond[0], host[start : stop + margin], gaps)
        empty = recorded.empty_bands(
            recorded.glimpse, lambda: (recorded.samples, backend.to_host(found.energy))
        )
        return (self.without(found, empty) if empty.any() else found), spoiled

    def without(self, found: Coupling, bands: np.ndarray) -> Coupling:
        """Empty bands have no index, and add nothing to the totals."""
        warn(
            "Some of phase_hz= or amplitude_hz= hold no signal, as in a noise-free or filtered "
            "one, so their index is NaN; use nanmax or nanargmax to find the peak."
        )
        pairs = empty_pairs(self.plan, bands)
        kept = np.where(pairs.all(axis=0), 0.0, 1.0)
        return found._replace(
            mi=found.mi * constant(np.where(pairs, np.nan, 1), found.mi),
            sums=found.sums * constant(kept[:, None], found.sums),
            counts=found.counts * constant(kept.max(axis=1, keepdims=True), found.counts),
        )

    def in_order(self, values: Array, phase_axis: int, amplitude_axis: int) -> Array:
        """With the frequencies as the user listed them."""
        for order, axis in ((self.slow, phase_axis), (self.fast, amplitude_axis)):
            if not np.array_equal(order, np.arange(len(order))):
                values = array_namespace(values).take(values, constant(order, values), axis=axis)
        return values


class PartTotals(WindowIndices):
    """An item is one part of a long window: each bin's summed amplitudes, and then its count."""

    dtype = "float64"

    def __init__(
        self, windows: Sliding, phases: np.ndarray, amplitudes: np.ndarray, backend: Backend
    ) -> None:
        super().__init__(windows, phases, amplitudes, backend)
        self.parts = -(-windows.length // self.stretch)
        self.count = windows.count * self.parts
        self.firsts, self.after = range(self.count), (len(phases), BINS, len(amplitudes) + 1)

    def under(self, blocks: range) -> tuple[int, int]:
        (first, _), (_, stop) = self._range(blocks[0]), self._range(blocks[-1])
        return first, stop

    def _range(self, item: int) -> tuple[int, int]:
        window, part = divmod(item, self.parts)
        start, length = self.windows.under(range(window, window + 1))[0], self.windows.length
        return start + part * length // self.parts, start + (part + 1) * length // self.parts

    def fill(self, block: Stretch, row: int) -> None:
        first, stop = self.under(block.blocks)
        found, _ = self.couple(block, row, np.array([first]), stop - first, counted=True)
        if found is None:
            block.out[row] = math.nan
        else:
            xp = array_namespace(found.sums)
            sums = self.in_order(found.sums, 0, 2)
            counts = xp.take(found.counts, constant(self.slow, sums), axis=0)
            block.out[row, 0] = xp.concat([sums, counts[..., None]], axis=2)


def _index_of_parts(parts: Array, windows: int) -> Array:
    *lead, count, phases, bins, columns = parts.shape
    with placed(parts):
        totals = parts.reshape((*lead, windows, count // windows, phases, bins, columns)).sum(-4)
        if not is_dask_array(totals):
            return _index(totals)
    chunks = (*totals.chunks[:-2], (columns - 1,))
    kind = meta(totals, len(chunks), "float32")
    return totals.map_blocks(_index, drop_axis=totals.ndim - 2, chunks=chunks, meta=kind)


def _index(totals: Array) -> Array:
    xp = array_namespace(totals)
    return xp.astype(modulation_index(totals[..., :-1], totals[..., -1]), xp.float32)
