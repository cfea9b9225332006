"""The serial parts of the discharge detector, which run on the host whatever the device.

Peaks follow `scipy.signal.find_peaks`, which the tests hold them to. They are written here because
SciPy's work on a float64 copy and list every maximum of the noise before they apply the height.
Signals are one-dimensional float32, and positions are sample numbers.
"""

from __future__ import annotations

import numpy as np

from ictal_kernels.cpu.jit import inline, kernel

# A histogram's bins are the leading bits of a float32: 128 to an octave.
_DROPPED_BITS = 16
_BINS = 1 << 15
_BLOCK = 64


@kernel
def local_maxima(signal: np.ndarray, height: float) -> np.ndarray:
    """Positions of the maxima above `height`; a flat top counts at its first sample."""
    found = np.empty(len(signal) // 2 + 1, np.int64)
    count, last, level = 0, len(signal) - 1, np.float32(height)
    for first in range(1, last, _BLOCK):
        stop = min(first + _BLOCK, last)
        if not _has_maximum(signal[first - 1 : stop + 1], level):
            continue
        for at in range(first, stop):
            if signal[at] > level and signal[at - 1] < signal[at]:
                ahead = at + 1
                while ahead < last and signal[ahead] == signal[at]:
                    ahead += 1
                if signal[ahead] < signal[at]:
                    found[count] = at
                    count += 1
    return found[:count].copy()


@inline
def _has_maximum(block: np.ndarray, level: float) -> bool:
    """Without branches, so that the many blocks without one are passed over in vector steps."""
    found = np.int32(0)
    for at in range(len(block) - 2):
        top = block[at + 1]
        found |= np.int32((top > level) & (block[at] < top) & (block[at + 2] <= top))
    return found != 0


@kernel
def extremes(signal: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """Positions of the maxima of |signal|, above a height for each of its equal parts."""
    found, length = np.empty(len(signal) // 2 + 1, np.int64), len(signal) // max(len(heights), 1)
    count = 0
    for part in range(len(heights)):
        height, stop = np.float32(heights[part]), min((part + 1) * length, len(signal) - 1)
        some, above = signal[part * length : stop], np.int32(0)
        for at in range(len(some)):  # without branches, since few parts have any
            above |= np.int32(abs(some[at]) > height)
        for at in range(max(part * length, 1), stop if above else 0):
            top = abs(signal[at])
            if top > height and abs(signal[at - 1]) < top and abs(signal[at + 1]) <= top:
                found[count] = at
                count += 1
    return found[:count].copy()


def spaced(positions: np.ndarray, heights: np.ndarray, spacing: float) -> np.ndarray:
    """Which peaks remain when, tallest first, each removes all that are nearer than `spacing`."""
    return _spaced(positions, np.argsort(-heights, kind="stable"), float(spacing))


@kernel
def _spaced(positions: np.ndarray, order: np.ndarray, spacing: float) -> np.ndarray:
    kept = np.ones(len(positions), np.bool_)
    for peak in order:
        if kept[peak]:
            for step in (-1, 1):
                other = peak + step
                while 0 <= other < len(kept) and abs(positions[other] - positions[peak]) < spacing:
                    kept[other] = False
                    other += step
    return kept


@kernel
def unrivalled(positions: np.ndarray, heights: np.ndarray, spacing: float) -> np.ndarray:
    """Which peaks are taller than all nearer than `spacing`, and so remain whatever lies beyond."""
    alone = np.ones(len(positions), np.bool_)
    for peak in range(len(positions)):
        for step in (-1, 1):
            other = peak + step
            while alone[peak] and 0 <= other < len(alone):
                if abs(positions[other] - positions[peak]) >= spacing:
                    break
                alone[peak] = heights[other] < heights[peak]
                other += step
    return alone


@kernel
def peak_shapes(signal: np.ndarray, peaks: np.ndarray, reach: int) -> np.ndarray:
    """(2, peaks): prominence within ± `reach` samples, and the width in samples at half of it."""
    shapes = np.empty((2, len(peaks)))
    for index, peak in enumerate(peaks):
        left, right = max(peak - reach, 0), min(peak + reach, len(signal) - 1)
        base = max(_base(signal, peak, left, -1), _base(signal, peak, right, 1))
        half = (np.float64(signal[peak]) + base) / 2
        shapes[0, index] = np.float64(signal[peak]) - base
        shapes[1, index] = _fall(signal, peak, half, -1) + _fall(signal, peak, half, 1)
    return shapes


@kernel
def prominent(signal: np.ndarray, peaks: np.ndarray, reach: int, share: float) -> np.ndarray:
    """Whether each peak's prominence is `share` of its height. It looks no further than it must."""
    passed = np.ones(len(peaks), np.bool_)
    for index, peak in enumerate(peaks):
        level = (1 - share) * signal[peak]
        for step, end in ((-1, max(peak - reach, 0)), (1, min(peak + reach, len(signal) - 1))):
            at = peak
            while at != end and level < signal[at] <= signal[peak]:
                at += step
            passed[index] &= signal[at] <= level
    return passed


@inline
def _base(signal: np.ndarray, peak: int, end: int, step: int) -> float:
    """The lowest value on one side before the signal rises above the peak."""
    lowest = signal[peak]
    for at in range(peak, end + step, step):
        if signal[at] > signal[peak]:
            break
        lowest = min(lowest, signal[at])
    return lowest


@inline
def _fall(signal: np.ndarray, peak: int, level: float, step: int) -> float:
    """How far from the peak the signal falls to `level`, which lies at or above its base."""
    at = peak
    while signal[at] > level:
        at += step
    if at == peak:
        return 0.0
    return abs(at - peak) - (level - signal[at]) / (np.float64(signal[at - step]) - signal[at])


@kernel(fastmath=True)
def stretch_moments(signal: np.ndarray, firsts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """(stretches, 3) float64: the count, sum and sum of squares of |signal| in [first, stop)."""
    moments = np.empty((len(firsts), 3))
    for index in range(len(firsts)):
        stretch = signal[firsts[index] : stops[index]]
        total = squares = 0.0
        for at in range(len(stretch)):
            value = np.float64(abs(stretch[at]))
            total += value
            squares += value * value
        moments[index, 0], moments[index, 1], moments[index, 2] = len(stretch), total, squares
    return moments


def histogram(signal: np.ndarray) -> np.ndarray:
    """Counts of absolute values, in bins at most 0.8% wide.

    Histograms add, so a record of any length gets its quartiles in constant memory.
    """
    return _count_bins(signal.view(np.uint32))[:, :_BINS].sum(axis=0, dtype=np.int32)


@kernel
def _count_bins(bits: np.ndarray) -> np.ndarray:
    # Neighbouring samples often share a bin; taking turns between tables keeps them from waiting.
    counts = np.zeros((4, _BINS + 16), np.int32)
    for at in range(len(bits)):
        counts[at & 3, (np.int64(bits[at]) >> _DROPPED_BITS) & (_BINS - 1)] += 1
    return counts


def quantile(counts: np.ndarray, share: float) -> float:
    """The value below which `share` of a `histogram` lies, interpolated within its bin."""
    running = np.cumsum(counts)
    found = int(np.searchsorted(running, share * running[-1]))
    edges = np.array([found, found + 1], np.uint32) << _DROPPED_BITS
    low, high = edges.view(np.float32).tolist()
    return float(high - (high - low) * (running[found] - share * running[-1]) / counts[found])


@kernel
def flat_runs(signal: np.ndarray, least: int) -> np.ndarray:
    """(runs, 2): the first and stop of every run of `least` or more equal values."""
    runs = np.empty((len(signal) // least + 1, 2), np.int64)
    count = stop = 0
    # A run that long holds a multiple of `least`, so only those samples need a look.
    for probe in range(0, len(signal), least):
        if probe < stop:
            continue
        first, stop = probe, probe + 1
        while first > 0 and signal[first - 1] == signal[probe]:
            first -= 1
        while stop < len(signal) and signal[stop] == signal[probe]:
            stop += 1
        if stop - first >= least:
            runs[count, 0], runs[count, 1] = first, stop
            count += 1
    return runs[:count]
