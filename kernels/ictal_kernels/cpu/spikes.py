"""The spike filters, four at a time so that each pair of samples is loaded and added once."""

from __future__ import annotations

from typing import Any

import numpy as np

from ictal_kernels import spikes as definition
from ictal_kernels.cpu.jit import inline, kernel
from ictal_kernels.cpu.lanes import LANES, floats, rows
from ictal_kernels.spikes import CUT_MEAN, OUTLIER, PASSES, WHOLE_MEAN

_FILTERS, _STEP = 4, 2 * LANES


def filter_bank(samples: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """See `ictal_kernels.spikes.filter_bank`."""
    segments, filters, count = taps.shape
    n = len(samples) - 2 * (count - 1)
    if samples.dtype != np.float32 or filters != _FILTERS or n % (segments * _STEP):
        return definition.filter_bank(samples, taps)
    out = np.empty((filters, n), np.float32)
    by_lag = taps.transpose(0, 2, 1)
    _filter_bank(*(np.require(each, np.float32, ("C", "W")) for each in (samples, by_lag)), out)
    return out


@kernel
def _filter_bank(samples: Any, taps: Any, out: Any) -> None:
    (segments, count, _), n = taps.shape, out.shape[1]
    source, length = floats(samples) + (count - 1), n // segments
    for segment in range(segments):
        weights = floats(taps) + segment * count * _FILTERS
        for at in range(segment * length, (segment + 1) * length, _STEP):
            _filter_step(source + at, weights, count, floats(out) + at, n)


@inline
def _filter_step(source: Any, w: Any, count: int, out: Any, n: int) -> None:
    x, y = rows(source)[0], rows(source)[1]
    a0, a1, a2, a3 = w[0] * x, w[1] * x, w[2] * x, w[3] * x
    b0, b1, b2, b3 = w[0] * y, w[1] * y, w[2] * y, w[3] * y
    for lag in range(1, count):
        before, after, v = rows(source + -lag), rows(source + lag), w + lag * _FILTERS
        x, y = before[0] + after[0], before[1] + after[1]
        a0, a1, a2, a3 = a0 + v[0] * x, a1 + v[1] * x, a2 + v[2] * x, a3 + v[3] * x
        b0, b1, b2, b3 = b0 + v[0] * y, b1 + v[1] * y, b2 + v[2] * y, b3 + v[3] * y
    first, second, third, fourth = rows(out), rows(out + n), rows(out + 2 * n), rows(out + 3 * n)
    first[0], second[0], third[0], fourth[0] = a0, a1, a2, a3
    first[1], second[1], third[1], fourth[1] = b0, b1, b2, b3


def block_levels(blocks: np.ndarray) -> np.ndarray:
    """See `ictal_kernels.spikes.block_levels`."""
    if blocks.dtype != np.float32:
        return definition.block_levels(blocks)
    return _block_levels(np.require(blocks, requirements=("C", "W")))


@kernel(fastmath=True)
def _block_levels(blocks: Any) -> Any:
    levels, zero = np.empty(len(blocks), np.float32), np.float32(0)
    for number in range(len(blocks)):
        block, total = blocks[number], zero
        for at in range(len(block)):
            total += abs(block[at])
        level = total / len(block) / WHOLE_MEAN
        for _ in range(PASSES):
            total, count, highest = zero, zero, np.float32(OUTLIER * level)
            for at in range(len(block)):
                inside = np.float32(1) if abs(block[at]) <= highest else zero
                total += inside * abs(block[at])
                count += inside
            level = total / count / CUT_MEAN
        levels[number] = level
    return levels
