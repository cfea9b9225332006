"""The Morlet convolution, fused: eight segments at a time, through all of a bank's wavelets."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np

from ictal_kernels.cpu.fourier import Transforms, transform
from ictal_kernels.cpu.jit import inline, kernel
from ictal_kernels.cpu.lanes import (
    LANES,
    complex_rows,
    conjugate,
    flat_rows,
    floats,
    gather,
    ints,
    join,
    rows,
    scatter,
)
from ictal_kernels.cpu.working_memory import working_memory
from ictal_kernels.morlet import Wavelets, banks

_POINTS = LANES // 2  # the complex numbers that one `scatter` gives each lane
_TILE = 256  # coefficients that wait in the first-level cache on their way out


def convolve(samples: np.ndarray, wavelets: Wavelets, first: int, out: np.ndarray) -> None:
    """See `ictal_kernels.morlet.convolve`."""
    flat, strides = flat_rows(out.view(np.float32))
    samples, wanted = np.ascontiguousarray(samples), out.shape[2]
    for bank in banks(wavelets, wanted):
        size = bank.gains.shape[1]
        rounded = LANES * (size // LANES + 1)
        memory = working_memory("morlet", LANES * (4 * rounded + 2 * _TILE + LANES))
        lanes = np.outer([rounded, 2 * _TILE], np.arange(LANES)).astype(np.int32)
        _convolve(
            samples, first - bank.reach, wanted, bank.reach, bank.gains, _transforms(size).plans,
            memory, lanes, flat, strides[0], strides[1] * bank.members,
        )  # fmt: skip


@lru_cache(maxsize=32)
def _transforms(size: int) -> Transforms:
    return Transforms(2, [size])


@kernel
def _convolve(
    samples: Any, origin: int, wanted: int, reach: int, gains: Any, plans: Any,
    memory: Any, lanes: Any, out: Any, row_stride: int, places: Any,
) -> None:  # fmt: skip
    plan, size, rounded = plans[1], gains.shape[1], np.intp(lanes[0, 1])
    hop, order = size - 2 * reach, ints(plan.order)
    data, spectrum = complex_rows(memory), complex_rows(memory) + rounded
    square, tile = rows(memory) + 4 * rounded, memory[LANES * (4 * rounded + LANES) :]
    each = -(-wanted // hop)
    segments = each * len(samples)
    for group in range(0, segments, LANES):
        for lane in range(LANES):
            row, segment = divmod(min(group + lane, segments - 1), each)
            target = memory[(2 * LANES + lane) * rounded :][:rounded]
            _excerpt(samples[row], origin + segment * hop, target)
        for first in range(0, size, LANES):
            gather(square, floats(spectrum) + first, ints(lanes))
            for i in range(LANES):
                data[first + i] = join(square[i], 0)
        transform(data, plan, data)
        # The inverse transform is the conjugate of the forward one of the conjugate.
        for k in range(size):
            spectrum[k] = conjugate(data[order[k]]) * (1 / size)
        for wavelet in range(len(gains)):
            gain = floats(gains) + wavelet * size
            for k in range(size):
                data[k] = spectrum[k] * gain[k]
            transform(data, plan, data)
            for first in range(0, min(hop, wanted), _TILE):
                count = min(_TILE, hop - first)
                for at in range(0, count, _POINTS):
                    for i in range(_POINTS):
                        point = order[min(reach + first + at + i, size - 1)]
                        complex_rows(square)[i] = conjugate(data[point])
                    scatter(square, floats(tile) + 2 * at, ints(lanes) + LANES)
                for lane in range(min(LANES, segments - group)):
                    row, segment = divmod(group + lane, each)
                    start = segment * hop + first
                    source = tile[2 * _TILE * lane :]
                    target = out[row * row_stride + places[wavelet] + 2 * start :]
                    for i in range(2 * min(count, wanted - start)):
                        target[i] = source[i]


@inline
def _excerpt(signal: Any, first: int, target: Any) -> None:
    """From sample `first` on, and 0 beyond the ends."""
    low = min(max(-first, 0), len(target))
    source, inside = signal[max(first, 0) :], target[low:]
    count = min(len(source), len(inside))
    for i in range(low):
        target[i] = 0
    for i in range(count):
        inside[i] = source[i]
    for i in range(count, len(inside)):
        inside[i] = 0
