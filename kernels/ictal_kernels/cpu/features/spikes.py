"""Spikes are counted last, since their thresholds come from every window of the hour.

Few windows are high enough to hold one. Those that seem so by the windows seen so far are kept, and
a batch is filtered again only if that guess has missed one.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ictal_kernels.cpu.features.preparation import Prepared, Preparer
from ictal_kernels.cpu.jit import inline, kernel
from ictal_kernels.cpu.lanes import LANES, any_lane, floats, rows, rows_to_read
from ictal_kernels.cpu.working_memory import working_memory
from ictal_kernels.features.parameters import PARAMETERS
from ictal_kernels.features.plan import Layout

_RUN, _PEAK, _SLOPE = PARAMETERS.spike_run, PARAMETERS.spike_peak, PARAMETERS.spike_slope
_NEARLY = 0.99 * _PEAK  # so that rounding cannot hide a spike from the quick tests
_FALL = 0.65  # the share of its value so far to which σ may fall without a window being missed
_KEPT_SAMPLES = 2**23


class _Batch(NamedTuple):
    times: np.ndarray
    lines: np.ndarray  # (2, channels, windows): each window's level and slope
    peaks: np.ndarray  # (channels, windows), NaN for a bad window
    kept: np.ndarray  # (channels, windows) bool
    samples: np.ndarray  # a row for each window that is kept


class SpikeCounter:
    """Is shown a span's batches in turn, and counts their spikes once σ is known."""

    def __init__(self, layout: Layout) -> None:
        self._rule = (layout.length, layout.rate, layout.spike_duration)
        self._length = layout.length + LANES  # the loop reads whole rows of lanes
        self._batches: list[_Batch] = []
        self._room = working_memory("spikes", _KEPT_SAMPLES)

    def add(
        self,
        times: np.ndarray,
        prepared: Prepared,
        outlines: np.ndarray,
        good: np.ndarray,
        sigma_so_far: np.ndarray,
    ) -> None:
        peaks = np.where(good, outlines[2], np.nan)
        kept = peaks >= _FALL * _NEARLY * sigma_so_far[:, None]
        kept &= kept.sum() * self._length <= len(self._room)
        room, self._room = np.split(self._room, [kept.sum() * self._length])
        samples = self._cut(prepared, kept, room)
        self._batches.append(_Batch(times, outlines[:2], peaks, kept, samples))

    def counts(self, sigma: np.ndarray, prepare: Preparer) -> np.ndarray:
        """(channels, windows), NaN for a channel that has no σ."""
        found = []
        for batch in self._batches:
            counts = np.zeros(batch.peaks.shape)
            counts[batch.kept] = self._count(batch.samples, batch.kept, batch.lines, sigma)
            missed = (batch.peaks >= _NEARLY * sigma[:, None]) & ~batch.kept
            if len(channels := np.flatnonzero(missed.any(axis=1))):
                room = np.empty(missed.sum() * self._length, np.float32)
                samples = self._cut(prepare(batch.times, channels), missed[channels], room)
                counts[missed] = self._count(samples, missed, batch.lines, sigma)
            found.append(counts)
        return np.where(np.isnan(sigma)[:, None], np.nan, np.concatenate(found, axis=1))

    def _cut(self, prepared: Prepared, chosen: np.ndarray, room: np.ndarray) -> np.ndarray:
        channel, window = np.nonzero(chosen)
        samples = room.reshape(-1, self._length)
        signal, step = rows_to_read(prepared.signal)
        _copy_windows(signal, channel * step + prepared.starts[window], samples)
        return samples

    def _count(
        self, samples: np.ndarray, chosen: np.ndarray, lines: np.ndarray, sigma: np.ndarray
    ) -> np.ndarray:
        counts, scales = np.empty(len(samples)), sigma[np.nonzero(chosen)[0]]
        _count_spikes(samples, lines[0][chosen], lines[1][chosen], scales, *self._rule, counts)
        return counts


@kernel
def _copy_windows(signal: Any, starts: Any, windows: Any) -> None:
    for w in range(len(windows)):
        source, target = floats(signal) + starts[w], windows[w]
        for i in range(len(target)):
            target[i] = source[i]


@kernel
def _count_spikes(
    windows: Any, levels: Any, slopes: Any, sigma: Any,
    length: int, rate: float, duration: tuple[int, int], counts: Any,
) -> None:  # fmt: skip
    for w in range(len(windows)):
        window = floats(windows) + w * windows.shape[1]
        line = (levels[w] - slopes[w] * (length - 1) / 2, slopes[w])
        counts[w] = _count(window, length, line, sigma[w], rate, duration)


@inline
def _count(x: Any, n: int, line: Any, sigma: float, rate: float, duration: Any) -> int:
    (level, slope), count, i = line, 0, 0
    # Eight samples are passed over at once if none can reach the peak's height.
    quiet = _NEARLY * sigma - LANES * abs(slope)
    while i < n:
        if not any_lane(abs(rows(x + i)[0] - (level + slope * i)) > quiet):
            i += LANES
        elif abs(x[i] - (level + slope * i)) < _PEAK * sigma:
            i += 1
        else:
            before, after, steep = i - 1, i + 1, False
            while before >= 0 and abs(x[before] - (level + slope * before)) > _RUN * sigma:
                before -= 1
            while after < n and abs(x[after] - (level + slope * after)) > _RUN * sigma:
                after += 1
            if before >= 0 and after < n and duration[0] <= after - before - 1 <= duration[1]:
                for j in range(before, after):
                    steep |= abs(x[j + 1] - x[j] - slope) * rate >= _SLOPE * sigma
            count, i = count + steep, after
    return count
