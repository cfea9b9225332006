"""Coupling on a CUDA GPU: cuFFT for the wavelets, and coupling.cu for all the rest.

The inverse FFTs are short, and the samples between their points are interpolated on their way into
a table by time. One group of wavelets has such a table at a time.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import cupy
import numpy as np

from ictal_kernels import coupling as definition
from ictal_kernels.backends import Array
from ictal_kernels.coupling import BINS, Coupling, CouplingPlan, Tiling
from ictal_kernels.cuda import fourier
from ictal_kernels.cuda.batching import in_batches
from ictal_kernels.cuda.launch import LANES, Program, blocks_for, upload
from ictal_kernels.wavelet import MORLET, STENCIL, Group, short_groups, transform_size

PROGRAM = Program(
    "coupling", BINS=BINS, TAPS=len(STENCIL), FIRST_TAP=int(STENCIL[0]),
    MORLET_CYCLES=MORLET.cycles, MORLET_CENTRE=MORLET.centre,
)  # fmt: skip


class _Stretch(NamedTuple):
    """What its batches of pieces share. A column is a phase, or after those an amplitude."""

    samples: Array
    plan: CouplingPlan
    tiling: Tiling
    groups: list[Group]  # of columns
    frequencies: Array  # (columns,)
    edges: Array
    binned: Array  # (pieces, phases, BINS, amplitudes + 1): sums, then their number
    energy: Array  # (pieces, columns)


def stretch_coupling(samples: Array, plan: CouplingPlan, tiling: Tiling) -> Coupling:
    """As `ictal_kernels.coupling.stretch_coupling`, in as few batches as the memory allows."""
    if samples.dtype != np.float32:
        return definition.stretch_coupling(samples, plan, tiling)
    phases, amplitudes, pieces = len(plan.phases), len(plan.amplitudes), len(tiling.counted)
    groups = short_groups(plan.rate, plan.phases, for_phase=True) + [
        Group(slice(phases + rows.start, phases + rows.stop), step)
        for rows, step in short_groups(plan.rate, plan.amplitudes, for_phase=False)
    ]
    tables = upload(np.r_[plan.phases, plan.amplitudes], np.float32), upload(tiling.edges, np.int32)
    binned = cupy.empty((pieces, phases, BINS, amplitudes + 1), dtype=np.float32)
    energy = cupy.empty((pieces, phases + amplitudes), dtype=np.float32)
    stretch = _Stretch(samples, plan, tiling, groups, *tables, binned, energy)
    # A transform with its input and cuFFT's work area, or else with its table; then the spectrum.
    largest = max((rows.stop - rows.start) * max(24 / step, 4 + 16 / step) for rows, step in groups)
    each = (largest + 16 + phases) * transform_size(int(np.ptp(tiling.edges))) / pieces
    in_batches(slice(0, pieces), int(each), partial(_bin_pieces, stretch))
    return Coupling(
        _window_index(binned, tiling.windows), energy, *_counted_totals(binned, tiling.counted)
    )


def _bin_pieces(stretch: _Stretch, batch: slice) -> None:
    """Fill some rows of `binned` and `energy`."""
    samples, plan, tiling, groups, frequencies, edges, binned, energy = stretch
    first, stop = int(tiling.edges[batch.start]), int(tiling.edges[batch.stop])
    size, phases = transform_size(stop - first + 2 * plan.margin), len(plan.phases)
    within = samples[..., first - plan.margin : stop + plan.margin]
    spectra = fourier.fft(within - within.mean(axis=-1, keepdims=True), n=size)
    slow, fast = (spectra, spectra) if samples.ndim == 1 else (spectra[0], spectra[1])
    bins = cupy.empty((stop - first, phases), dtype=np.uint8)
    count = batch.stop - batch.start
    pieces = (edges, batch.start, count)

    def add(group: Group) -> None:
        column, rows = group.rows.start, group.rows.stop - group.rows.start
        wavelets = (frequencies, column, rows, plan.rate, size, group.step)
        envelopes = _envelopes(slow if column < phases else fast, *wavelets)
        amplitude = cupy.empty((stop - first, rows), dtype=np.float32)
        tiles = blocks_for(rows, LANES) * blocks_for(stop - first, LANES)
        span = (plan.margin, stop - first)
        PROGRAM.launch("by_time", tiles, envelopes, *wavelets, *span, amplitude, bins, phases)
        source = (amplitude, rows, *pieces)
        blocks = blocks_for(count * rows)
        PROGRAM.launch("piece_energy", blocks, *source, energy, column, energy.shape[1])
        if column >= phases:
            blocks = blocks_for(count * phases * (rows + 1))
            output = (binned, column - phases, len(plan.amplitudes))
            PROGRAM.launch("bin_pieces", blocks, *source, bins, phases, *output)

    for group in groups:
        add(group)


def _envelopes(
    spectrum: Array, frequencies: Array, column: int, rows: int, rate: float, size: int, step: int
) -> Array:
    """(rows, size / step): each wavelet's coefficients without their carrier."""
    weighed = cupy.empty((rows, size // step), dtype=np.complex64)
    wavelets = (frequencies, column, rows, rate, size, step)
    PROGRAM.launch("weigh_spectrum", blocks_for(weighed.size), spectrum, *wavelets, weighed)
    return fourier.ifft(weighed, size // step)


def _window_index(binned: Array, windows: np.ndarray) -> Array:
    phases, amplitudes = binned.shape[1], binned.shape[3] - 1
    ranges = upload(windows, np.int32)
    index = cupy.empty((len(windows), phases, amplitudes), dtype=np.float32)
    blocks = blocks_for(index.size)
    PROGRAM.launch("window_index", blocks, binned, phases, amplitudes, ranges, len(windows), index)
    return index


def _counted_totals(binned: Array, counted: np.ndarray) -> tuple[Array, Array]:
    pieces, phases, amplitudes = binned.shape[0], binned.shape[1], binned.shape[3] - 1
    sums = cupy.empty((phases, BINS, amplitudes), dtype=np.float32)
    counts = cupy.empty((phases, BINS), dtype=np.float32)
    flags = upload(counted, np.uint8)
    blocks = blocks_for(sums.size + counts.size)
    PROGRAM.launch(
        "counted_totals", blocks, binned, counts.size, amplitudes, flags, pieces, sums, counts
    )
    return sums, counts
