"""`ictal_kernels.bands` for the processor.

Band powers take eight windows at a time from the samples to their sums, while they are in the
cache. The medians are NumPy's vectorised sorts, on blocks that stay there too.
"""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np

from ictal_kernels import bands as definition
from ictal_kernels.bands import Periodogram
from ictal_kernels.cpu.fourier import Transforms, real_bin, transform_real
from ictal_kernels.cpu.jit import kernel
from ictal_kernels.cpu.lanes import (
    LANES,
    complex_rows,
    floats,
    gather,
    ints,
    join,
    rows,
    rows_to_read,
    spread,
    squared_size,
)
from ictal_kernels.cpu.working_memory import working_memory

_CACHED_VALUES = 2**16
LONGEST_WINDOW = 2**17  # samples; eight longer ones outgrow the cache, and SciPy's FFT is as good
_BLOCK = 256  # it stays in the first-level cache, and short sums keep float32 accurate
_LANE_STARTS = np.arange(LANES, dtype=np.int32) * _BLOCK


def band_powers(samples: np.ndarray, starts: np.ndarray, periodogram: Periodogram) -> np.ndarray:
    """See `ictal_kernels.bands.band_powers`."""
    if periodogram.length > LONGEST_WINDOW:
        return definition.band_powers(samples, starts, periodogram).astype(np.float32)
    transforms, taper, leak, bins = periodogram_tables(periodogram)
    flat, stride = rows_to_read(samples)
    firsts = (np.arange(len(samples))[:, None] * stride + starts).ravel()
    spare = _BLOCK + 2 * (transforms.data_rows + LANES)
    memory = working_memory("bands", LANES * (spare + 2 * transforms.spare_rows))
    powers = np.empty((-(-len(firsts) // LANES), len(bins), LANES), np.float32)
    # The precision in which each type loses nothing as its offset comes off.
    exact = np.float32 if np.can_cast(flat.dtype, np.float32) else np.float64
    levels = flat[firsts].astype(exact) if periodogram.centred else np.zeros(len(firsts), exact)
    _band_powers(flat, firsts, levels, taper, leak, bins, transforms.plans, memory, spare, powers)
    by_window = powers.transpose(0, 2, 1).reshape(-1, len(bins))[: len(firsts)]
    return by_window.reshape(len(samples), len(starts), len(bins))


@lru_cache(maxsize=8)
def periodogram_tables(
    periodogram: Periodogram,
) -> tuple[Transforms, np.ndarray, np.ndarray, np.ndarray]:
    taper, leak = periodogram.taper().astype(np.float32), periodogram.leak().astype(np.float32)
    return Transforms(periodogram.length), taper, leak, np.array(periodogram.bins, np.int64)


@kernel
def _band_powers(
    flat: Any, firsts: Any, levels: Any, taper: Any, leak: Any, bins: Any, plans: Any,
    memory: Any, spare: int, powers: Any,
) -> None:  # fmt: skip
    n, plan, x = len(taper), plans[0], rows(memory) + _BLOCK
    for group in range(len(powers)):
        total = spread(0)
        for block in range(0, n, _BLOCK):
            count = min(_BLOCK, n - block)
            for lane in range(LANES):
                window = min(group * LANES + lane, len(firsts) - 1)
                source, level = flat[firsts[window] + block :], levels[window]
                target = memory[lane * _BLOCK :]
                for i in range(count):
                    target[i] = type(level)(source[i]) - level
            for first in range(0, count, LANES):
                gather(x + block + first, floats(memory) + first, ints(_LANE_STARTS))
            part = spread(0)
            for i in range(block, block + count):
                part += x[i]
                x[i] *= taper[i]
            total += part
        data = transform_real(x, plan, complex_rows(rows(memory) + spare))
        for band in range(len(bins)):
            power = total * 0  # NaN, if the window is not finite
            for block in range(bins[band, 0], bins[band, 1], _BLOCK):
                part = spread(0)
                for k in range(block, min(block + _BLOCK, bins[band, 1])):
                    value = real_bin(data, plan, k)
                    if k < 2:
                        value -= join(total * leak[k], 0)
                    part += squared_size(value) * (1 if k == 0 or 2 * k == n else 2)
                power += part
            rows(powers)[group * len(bins) + band] = power


def common_median(samples: np.ndarray) -> np.ndarray:
    channels, count = samples.shape
    medians, step = np.empty(count, samples.dtype), max(_CACHED_VALUES // channels, 1)
    for first in range(0, count, step):
        # Sorting is vectorised only along contiguous rows.
        rows = samples[:, first : first + step].T.copy()
        rows.sort()
        medians[first : first + step] = (rows[:, (channels - 1) // 2] + rows[:, channels // 2]) / 2
    return medians


def median_and_deviation(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    scratch = values.copy()
    centre = _median_in_place(scratch)
    scratch -= centre
    return centre, _median_in_place(np.abs(scratch, out=scratch))


def _median_in_place(rows: np.ndarray) -> np.ndarray:
    """`np.median` asks for several ranks at once, which takes it off the vectorised path."""
    count = rows.shape[1]
    rows.partition(count // 2)
    return (rows[:, : (count + 1) // 2].max(axis=1, keepdims=True) + rows[:, [count // 2]]) / 2
