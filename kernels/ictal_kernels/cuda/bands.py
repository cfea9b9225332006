"""Band powers on a CUDA GPU: one kernel cuts and tapers the windows, and one sums cuFFT's bins."""

from __future__ import annotations

import cupy
import numpy as np

from ictal_kernels.backends import Array
from ictal_kernels.bands import Periodogram
from ictal_kernels.cuda import fourier
from ictal_kernels.cuda.batching import in_batches
from ictal_kernels.cuda.launch import WARPS, Program, blocks_for, upload
from ictal_kernels.shim import table

_PIECE = 2048  # samples or bins for one warp
_BYTES_A_SAMPLE = 16  # tapered and transformed, and as much again for cuFFT's own use

PROGRAM = Program("bands", PIECE=_PIECE)


def band_powers(samples: Array, starts: np.ndarray, periodogram: Periodogram) -> Array:
    """As `ictal_kernels.bands.band_powers`."""
    n, bands, rows = periodogram.length, len(periodogram.bins), len(samples) * len(starts)
    pieces = blocks_for(n, _PIECE)
    parts = blocks_for(max(1, *(stop - first for first, stop in periodogram.bins)), _PIECE)
    powers = cupy.empty((rows, bands, parts), dtype=np.float32)
    taper, leak = (
        table(of, periodogram, like=powers) for of in (Periodogram.taper, Periodogram.leak)
    )
    bins = table(np.array, periodogram.bins, like=powers)
    source = (
        cupy.ascontiguousarray(samples),
        samples.shape[1],
        upload(starts, np.int64),
        len(starts),
    )

    def work(batch: slice) -> None:
        count = batch.stop - batch.start
        tapered = cupy.empty((count, n), dtype=np.float32)
        sums = cupy.empty((count, pieces), dtype=np.float32)
        windows = (batch.start, count, taper, n, periodogram.centred)
        blocks = blocks_for(count * pieces, WARPS)
        PROGRAM.launch(f"taper_{samples.dtype.name}", blocks, *source, *windows, tapered, sums)
        spectra = (fourier.rfft(tapered), count, n, sums, leak)
        blocks = blocks_for(count * parts, WARPS)
        PROGRAM.launch("sum_bands", blocks, *spectra, bins, bands, parts, powers[batch])

    in_batches(slice(0, rows), _BYTES_A_SAMPLE * n, work)
    return (powers.sum(axis=2) if parts > 1 else powers).reshape(len(samples), len(starts), bands)
