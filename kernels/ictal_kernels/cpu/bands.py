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
from ictal_kernels.cpu.fourier import Transforms, forward_real
from ictal_kernels.cpu.jit import inline, kernel
from ictal_kernels.cpu.lanes import (
    LANES,
    complex_rows,
    flat_rows,
    floats,
    gather,
    ints,
    rows,
    spread,
    squared_size,
)
from ictal_kernels.cpu.working_memory import working_memory

_CACHED_VALUES = 2**16
_LONGEST_WINDOW = 2**17  # samples; eight longer ones outgrow the cache, and SciPy's FFT is as good
_BLOCK = 128  # long sums are made of short ones, which keeps float32 accurate


def band_powers(samples: np.ndarray, starts: np.ndarray, periodogram: Periodogram) -> np.ndarray:
    """See `ictal_kernels.bands.band_powers`."""
    if periodogram.length > _LONGEST_WINDOW:
        return definition.band_powers(samples, starts, periodogram).astype(np.float32)
    transforms, taper, bins = _tables(periodogram)
    between, within = samples.strides
    if within != samples.itemsize or between < 0 or not samples.flags.aligned:
        samples = np.array(samples, order="C")
    flat, (stride,) = flat_rows(samples)
    flat.flags.writeable = False  # or Numba would compile once for each kind
    firsts = (np.arange(len(samples))[:, None] * stride + starts).ravel()
    groups, rounded = -(-len(firsts) // LANES), LANES * (len(taper) // LANES + 1)
    sizes = [rounded, 2 * transforms.data_rows + LANES, 2 * transforms.spare_rows, rounded + LANES]
    memory = working_memory("bands", LANES * sum(sizes))
    powers = np.empty((groups, len(bins), LANES), np.float32)
    # The precision in which each type loses nothing as its offset comes off.
    exact = np.float32(0) if np.can_cast(flat.dtype, np.float32) else np.float64(0)
    _band_powers(
        flat, firsts, exact, periodogram.centred, taper, bins, transforms.plans,
        memory, np.cumsum(sizes), np.arange(LANES, dtype=np.int32) * np.int32(rounded), powers,
    )  # fmt: skip
    by_window = powers.transpose(0, 2, 1).reshape(-1, len(bins))[: len(firsts)]
    return by_window.reshape(len(samples), len(starts), len(bins))


@lru_cache(maxsize=8)
def _tables(periodogram: Periodogram) -> tuple[Transforms, np.ndarray, np.ndarray]:
    taper, bins = periodogram.taper.astype(np.float32), np.array(periodogram.bins, np.int64)
    return Transforms(periodogram.length), taper, bins


@kernel
def _band_powers(
    flat: Any, firsts: Any, exact: Any, centred: bool, taper: Any, bins: Any, plans: Any,
    memory: Any, places: Any, lanes: Any, powers: Any,
) -> None:  # fmt: skip
    n, at = len(taper), rows(memory)
    x, spare, spectrum = at + places[0], complex_rows(at + places[1]), complex_rows(at + places[2])
    for group in range(len(powers)):
        for lane in range(LANES):
            first = firsts[min(group * LANES + lane, len(firsts) - 1)]
            source, target = flat[first : first + n], memory[lanes[lane] : lanes[lane] + n]
            level = type(exact)(source[0]) if centred else exact
            for i in range(n):
                target[i] = type(exact)(source[i]) - level
        mean = _load(x, floats(memory), ints(lanes), n)
        # Times 0, it still makes NaN of a window that is not finite.
        mean *= np.float32(centred)
        for i in range(n):
            x[i] = (x[i] - mean) * taper[i]
        forward_real(x, np.float32(1), spectrum, plans[0], spare)
        for band in range(len(bins)):
            power = _one_sided(spectrum, bins[band, 0], bins[band, 1], n)
            rows(powers)[group * len(bins) + band] = power


@inline
def _load(x: Any, windows: Any, lanes: Any, n: int) -> Any:
    """Put a window in each lane of `x`, and return their means."""
    total = spread(0)
    for block in range(0, n, _BLOCK):
        stop, part = min(block + _BLOCK, n), spread(0)
        for first in range(block, stop, LANES):
            gather(x + first, windows + first, lanes)
        for i in range(block, stop):
            part += x[i]
        total += part
    return total / n


@inline
def _one_sided(spectrum: Any, first: int, stop: int, n: int) -> Any:
    total = spread(0)
    for block in range(first, stop, _BLOCK):
        part = spread(0)
        for k in range(block, min(block + _BLOCK, stop)):
            part += squared_size(spectrum[k]) * (1 if k == 0 or 2 * k == n else 2)
        total += part
    return total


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
