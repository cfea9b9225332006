"""`ictal_kernels.welch` for the processor: eight segments at a time, from samples to sums."""

from __future__ import annotations

from typing import Any

import numpy as np

from ictal_kernels import welch as definition
from ictal_kernels.cpu.bands import LONGEST_WINDOW, periodogram_tables
from ictal_kernels.cpu.fourier import real_bin, real_bins, transform_real
from ictal_kernels.cpu.jit import inline, kernel
from ictal_kernels.cpu.lanes import (
    LANES,
    complex_rows,
    floats,
    gather,
    ints,
    join,
    rows,
    spread,
    squared_size,
    sum_of_lanes,
)
from ictal_kernels.cpu.working_memory import working_memory
from ictal_kernels.welch import BATCH, NO_SEGMENT, Hann

_BLOCK = 256  # short sums keep float32 accurate


def welch_sums(
    samples: np.ndarray, starts: np.ndarray, periodogram: Hann
) -> tuple[np.ndarray, np.ndarray]:
    """See `ictal_kernels.welch.welch_sums`."""
    if not LANES <= periodogram.length <= LONGEST_WINDOW:
        return definition.welch_sums(samples, starts, periodogram)
    transforms, taper, leak, bins = periodogram_tables(periodogram)
    count = periodogram.length // 2 + 1
    sizes = [2 * (transforms.data_rows + LANES), count, count, 2 * transforms.spare_rows]
    memory = working_memory("welch", LANES * sum(sizes))
    sums = np.empty((len(starts), count), np.float32)
    powers = np.zeros((len(starts), BATCH // LANES, len(bins), LANES), np.float32)
    signal = np.ascontiguousarray(samples, np.float32).view()
    signal.flags.writeable = False  # or Numba would compile once more for those that are
    tables = taper, leak, bins, transforms.plans
    starts = np.ascontiguousarray(starts, np.int64)
    _welch_sums(signal, starts, *tables, memory, np.cumsum(sizes), sums, powers)
    return sums, powers.swapaxes(2, 3).reshape(len(starts), BATCH, len(bins))


@kernel
def _welch_sums(
    signal: Any, starts: Any, taper: Any, leak: Any, bins: Any, plans: Any, memory: Any,
    places: Any, sums: Any, powers: Any,
) -> None:  # fmt: skip
    x, plan, count = rows(memory), plans[0], sums.shape[1]
    squares, summed, spare = x + places[0], x + places[1], complex_rows(x + places[2])
    offsets, present = np.empty(LANES, np.int32), np.empty(LANES, np.float32)
    for batch in range(len(starts)):
        for k in range(count):
            summed[k] = spread(0)
        for group in range(BATCH // LANES):
            own = starts[batch, group * LANES :]
            if own[0] == NO_SEGMENT:
                break
            for lane in range(LANES):
                present[lane] = own[lane] != NO_SEGMENT
                offsets[lane] = max(own[lane] - own[0], 0)
            total = _tapered(x, floats(signal) + own[0], ints(offsets), taper)
            data = transform_real(x, plan, spare)
            _square(data, plan, rows(present)[0], total, leak, squares, summed)
            for band in range(len(bins)):
                power = spread(0)
                for block in range(bins[band, 0], bins[band, 1], _BLOCK):
                    power += _sum(squares, block, min(block + _BLOCK, bins[band, 1]))
                rows(powers)[(batch * (BATCH // LANES) + group) * len(bins) + band] = (
                    power * rows(present)[0]
                )
        for k in range(count):
            sums[batch, k] = sum_of_lanes(summed[k])


@inline
def _tapered(x: Any, signal: Any, offsets: Any, taper: Any) -> Any:
    """Each segment less its middle sample, and tapered. Returns their sums before the taper."""
    n = len(taper)
    gather(x, signal + (n - LANES) // 2, offsets)
    level, total, whole = x[LANES // 2], spread(0), n - n % LANES
    for block in range(0, whole, _BLOCK):
        part = spread(0)
        for first in range(block, min(block + _BLOCK, whole), LANES):
            at, weights, eight = x + first, floats(taper) + first, spread(0)
            gather(at, signal + first, offsets)
            for i in range(LANES):
                value = at[i] - level
                eight += value
                at[i] = value * weights[i]
            part += eight
        total += part
    gather(x + n, signal + (n - LANES), offsets)
    for i in range(whole, n):
        value = x[i + LANES] - level
        total += value
        x[i] = value * taper[i]
    return total


@inline
def _square(
    data: Any, plan: Any, present: Any, total: Any, leak: Any, squares: Any, summed: Any
) -> None:
    """The one-sided power in each bin, as if each segment had lost its mean."""
    half = plan.length // 2
    if plan.length % 2:
        for k in range(half + 1):
            squares[k] = squared_size(real_bin(data, plan, k)) * 2
    else:
        for k in range(half // 2 + 1):
            low, high = real_bins(data, plan, k)
            squares[k], squares[half - k] = squared_size(low) * 0.5, squared_size(high) * 0.5
        squares[half] *= 0.5
    for k in range(2):
        squares[k] = squared_size(real_bin(data, plan, k) - join(total * leak[k], 0)) * (k + 1)
    for k in range(half + 1):
        summed[k] += squares[k] * present


@inline
def _sum(values: Any, first: int, stop: int) -> Any:
    """In four chains, since each addition waits for the one before it."""
    a = b = c = d = spread(0)
    fours = stop - (stop - first) % 4
    for k in range(first, fours, 4):
        a, b, c, d = a + values[k], b + values[k + 1], c + values[k + 2], d + values[k + 3]
    for k in range(fours, stop):
        a += values[k]
    return (a + b) + (c + d)
