"""From stored samples to the filtered float32 signal under a batch of windows."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ictal_kernels.cpu.features.faults import mark_faults
from ictal_kernels.cpu.filters import NotchFilter, bridge_in_place, is_finite
from ictal_kernels.cpu.jit import inline, kernel
from ictal_kernels.cpu.lanes import LANES, rows_to_read
from ictal_kernels.cpu.resampling import resample
from ictal_kernels.cpu.working_memory import working_memory
from ictal_kernels.features.faults import Seconds
from ictal_kernels.features.plan import FeaturePlan
from ictal_kernels.resampling import resampling_margin
from ictal_kernels.samples import Calibration

_PROBES, _CACHED = 15, 4096
_SLACK = 2 * LANES  # loops read whole rows of lanes, and so a little past what they need
#: The precision in which each stored type loses nothing as its offset comes off.
_EXACT = {
    np.int16: np.float32,
    np.float32: np.float32,
    np.int32: np.float64,
    np.float64: np.float64,
}
_notches = lru_cache(maxsize=16)(NotchFilter)


class Prepared(NamedTuple):
    signal: np.ndarray  # (channels, n) float32 at the plan's `feature_rate`
    starts: np.ndarray  # (windows,) int32 places in it
    good: np.ndarray  # (channels, windows) bool
    faults: np.ndarray  # (channels, seconds, 3) float32


def window_samples(
    stored: np.ndarray, calibration: Calibration, first: int, times: np.ndarray, plan: FeaturePlan
) -> np.ndarray:
    """As `features.window_samples`."""
    prepared = Preparer(stored, calibration, first, plan)(times, np.arange(len(stored)))
    length = plan.layout.length
    return np.stack([prepared.signal[:, at : at + length] for at in prepared.starts], axis=1)


def patched_signal(
    stored: np.ndarray,
    calibration: Calibration,
    first: int,
    times: np.ndarray,
    plan: FeaturePlan,
    faults: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """As `features.patched_signal`."""
    prepared = Preparer(stored, calibration, first, plan)(times, np.arange(len(stored)))
    faults[:] = prepared.faults
    return prepared.signal, prepared.starts, prepared.good


class Preparer:
    """Prepares batches of one span's windows. Without resampling, each overwrites the last."""

    def __init__(self, stored: np.ndarray, calibration: Calibration, first: int, plan: FeaturePlan):
        kind = stored.dtype.type if stored.dtype.type in _EXACT else np.float64
        self._stored = (*rows_to_read(stored.astype(kind, copy=False)), stored.shape[1])
        self._edges = np.array(calibration.edges, np.int64)
        self._gain, self._offset = (np.array(a, np.float64, order="C") for a in calibration[1:])
        self._exact, self._first, self._plan = _EXACT[kind](0), first, plan
        self._notch, self._seconds = _notches(plan.rate, plan.mains), Seconds.at(plan.rate)

    def __call__(self, times: np.ndarray, channels: np.ndarray) -> Prepared:
        plan, raw_starts = self._plan, self._plan.raw_starts(times)
        reach = resampling_margin(plan.rate, plan.feature_rate) if plan.resamples else 0
        reach = math.ceil(reach * plan.rate) + plan.fault_reach
        origin = int(raw_starts[0]) - reach - self._notch.run_in
        needed = int(raw_starts[-1] - raw_starts[0]) + plan.raw_length + 2 * reach + _SLACK
        size = len(channels) * self._notch.row_length(needed)
        signal = working_memory("signal", size).reshape(len(channels), -1)
        good = np.empty((len(channels), len(times)), np.bool_)
        source = (self._stored, channels, self._edges, self._gain, self._offset, self._exact)
        windows = (raw_starts - self._first, plan.raw_length, plan.flat_length, good)
        faults = plan.blank_faults(len(channels), times)
        seconds = (plan.patch, self._seconds, int(self._first), plan.seconds(times).start, faults)
        _decode(*source, int(origin - self._first), signal, *windows, *seconds)
        self._notch.apply(signal)
        starts = plan.starts(times)
        if plan.resamples:
            count = LANES * math.ceil((starts[-1] - starts[0] + plan.layout.length) / LANES + 1)
            wanted = range(starts[0], starts[0] + count)
            signal, origin = (
                resample(signal, origin, plan.rate, plan.feature_rate, wanted),
                starts[0],
            )
        return Prepared(signal, (starts - origin).astype(np.int32), good, faults)


@kernel
def _decode(
    stored: Any, channels: Any, edges: Any, gain: Any, offset: Any, exact: Any,
    origin: int, signal: Any, starts: Any, length: int, flat: int, good: Any,
    patch: bool, seconds: Any, stored_first: int, first_second: int, faults: Any,
) -> None:  # fmt: skip
    """Fill `signal` from stored sample `origin` on, centred and bridged, and judge the windows."""
    (values, step, samples), size = stored, signal.shape[1]
    first, stop = min(max(origin, 0), samples), min(max(origin + size, 0), samples)
    for i in range(len(channels)):
        raw, row = values[channels[i] * step :][:samples], signal[i]
        inside = row[first - origin : stop - origin] if stop > first else row[:0]
        pieces = (edges, gain[channels[i]], offset[channels[i]])
        level, whole, own = _level(raw, first, len(inside), pieces), True, raw[first:stop]
        for w in range(len(starts)):
            good[i, w] = 0 <= starts[w] <= samples - length
        # Whole seconds at a time, which are still in the cache when they are searched for faults.
        width = seconds.length * (1 + _CACHED // seconds.length)
        for begin in range(-((stored_first + first) % width), len(inside), width):
            low, high = max(begin, 0), min(begin + width, len(inside))
            finite = _centre(raw, first + low, inside[low:high], pieces, level, exact)
            for w in range(0 if finite else len(starts)):
                at = starts[w] - first
                good[i, w] &= is_finite(inside[max(at, low) : max(min(at + length, high), low)])
            whole &= finite
            if patch:
                whole &= not mark_faults(
                    own,
                    inside,
                    low,
                    high,
                    finite,
                    stored_first + first,
                    seconds,
                    first_second,
                    faults[i],
                )
        for w in range(len(starts)):
            good[i, w] = good[i, w] and not _holds_a_value(raw[starts[w] :][:length], flat)
        if not whole:
            bridge_in_place(inside)
        lead = first - origin if len(inside) else size
        for j in range(lead):
            row[j] = inside[0] if len(inside) else 0
        for j in range(lead + len(inside), size):
            row[j] = inside[-1]


@inline
def _centre(raw: Any, first: int, out: Any, pieces: Any, level: float, exact: Any) -> bool:
    """As `samples.to_centred`, from `raw[first]` on. Returns whether nothing is missing."""
    edges, gain, offset = pieces
    whole = True
    for piece in range(len(edges) - 1):
        low, high = max(edges[piece], first), min(edges[piece + 1], first + len(out))
        if low < high:
            zero, scale = (
                type(exact)((level - offset[piece]) / gain[piece]),
                np.float32(gain[piece]),
            )
            source, target = raw[low:high], out[low - first : high - first]
            for i in range(high - low):
                target[i] = value = np.float32(type(exact)(source[i]) - zero) * scale
                whole &= bool(abs(value) < np.float32(np.inf))
    return whole


@inline
def _level(raw: Any, first: int, count: int, pieces: Any) -> float:
    """The median of a few physical values, spread over the samples."""
    edges, gain, offset = pieces
    found, kept, piece = np.empty(_PROBES), 0, 0
    for probe in range(_PROBES if count else 0):
        at = first + count * probe // _PROBES
        while edges[piece + 1] <= at:
            piece += 1
        value = raw[at] * gain[piece] + offset[piece]
        if math.isfinite(value):
            place = kept
            while place and found[place - 1] > value:
                found[place] = found[place - 1]
                place -= 1
            found[place] = value
            kept += 1
    return found[kept // 2] if kept else 0.0


@inline
def _holds_a_value(raw: Any, flat: int) -> bool:
    """Whether `flat` samples in a row are equal. Such a run must cover one of a few probes."""
    for probe in range(flat - 1, len(raw), flat):
        first, stop = probe, probe + 1
        while first > 0 and raw[first - 1] == raw[probe]:
            first -= 1
        while stop < len(raw) and raw[stop] == raw[probe]:
            stop += 1
        if stop - first >= flat:
            return True
    return False
