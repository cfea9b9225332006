"""From stored samples to detrended windows, and which of them cannot be scored."""

from __future__ import annotations

import numpy as np
from array_api_compat import array_namespace

from ictal_kernels.backends import Array
from ictal_kernels.features.faults import find_faults
from ictal_kernels.features.plan import FeaturePlan
from ictal_kernels.filters import bridge, notch
from ictal_kernels.resampling import resample
from ictal_kernels.samples import Calibration, to_centred
from ictal_kernels.shim import constant, cut


def window_samples(
    stored: Array, calibration: Calibration, first: int, times: np.ndarray, plan: FeaturePlan
) -> Array:
    """(channels, windows, n): the filtered samples that the features see, even in a bad window."""
    signal, starts, _ = prepare(stored, calibration, first, times, plan)
    return cut(signal, starts, plan.layout.length)


def patched_signal(
    stored: Array,
    calibration: Calibration,
    first: int,
    times: np.ndarray,
    plan: FeaturePlan,
    faults: Array,
) -> tuple[Array, np.ndarray, Array]:
    """As `prepare`, for all of a span at once. A channel at a time bounds the temporaries.

    The fused version's signal lasts only until its thread next prepares one.
    """
    xp, (edges, gain, offset) = array_namespace(stored), calibration
    parts = []
    for c in (slice(row, row + 1) for row in range(stored.shape[0])):
        own = Calibration(edges, gain[c], offset[c])
        parts.append(prepare(stored[c, :], own, first, times, plan, faults[c, ...]))
    signals, starts, good = zip(*parts, strict=True)
    return xp.concat(signals, axis=0), starts[0], xp.concat(good, axis=0)


def prepare(
    stored: Array,
    calibration: Calibration,
    first: int,
    times: np.ndarray,
    plan: FeaturePlan,
    faults: Array | None = None,
) -> tuple[Array, np.ndarray, Array]:
    """The filtered signal under some windows, where each starts in it, and which are good.

    Shapes: (channels, n) at the plan's `feature_rate`; (windows,); (channels, windows) bool.
    `faults` receives the measures of the seconds under these windows.
    """
    low, high = plan.stored_range(times, first, stored.shape[1])
    stored, first = stored[:, low:high], first + low
    samples = to_centred(stored, calibration.between(low, high))
    good = good_windows(stored, samples, plan.raw_starts(times) - first, plan)
    if plan.patch:
        lost, measures = find_faults(stored, samples, first, plan.rate)
        xp = array_namespace(samples)
        samples = xp.where(lost, xp.nan, samples)
        keep_measures(measures, first, times, plan, faults)
    signal, starts = notch(bridge(samples), plan.rate, plan.mains), plan.starts(times)
    if not plan.resamples:
        return signal, starts - first, good
    wanted = range(starts[0], starts[-1] + plan.layout.length)
    return resample(signal, first, plan.rate, plan.feature_rate, wanted), starts - starts[0], good


def keep_measures(
    measures: Array, first: int, times: np.ndarray, plan: FeaturePlan, faults: Array | None
) -> None:
    """Copy those under the windows into `faults`, from the measures of samples `first` on."""
    if faults is not None:
        skip = plan.seconds(times).start - first // plan.fault_reach
        shared = measures[:, max(skip, 0) : max(skip + faults.shape[1], 0), :]
        faults[:, max(-skip, 0) : max(-skip, 0) + shared.shape[1], :] = shared


def good_windows(stored: Array, samples: Array, starts: np.ndarray, plan: FeaturePlan) -> Array:
    """(channels, windows): no sample is missing, and no value is held for over a fifth."""
    xp, length, steps = array_namespace(stored), plan.raw_length, plan.flat_length - 1
    inside = constant((starts >= 0) & (starts + length <= stored.shape[1]), stored)
    whole = xp.all(cut(xp.isfinite(samples), starts, length), axis=-1)
    raw = cut(stored, starts, length)
    changed = xp.astype(raw[..., 1:] != raw[..., :-1], xp.int32)
    changes = xp.cumulative_sum(changed, axis=-1, dtype=xp.int32, include_initial=True)
    return inside & whole & ~xp.any(changes[..., steps:] == changes[..., :-steps], axis=-1)


def detrend(windows: Array) -> Array:
    """(..., n) less the least-squares line of each row."""
    xp, n = array_namespace(windows), windows.shape[-1]
    ramp = np.arange(n) - (n - 1) / 2
    ramp = constant(ramp / np.linalg.norm(ramp), windows)
    # The first sample goes first, so that a large offset does not blur the mean.
    windows = windows - windows[..., :1]
    windows = windows - xp.mean(windows, axis=-1, keepdims=True)
    return windows - xp.sum(windows * ramp, axis=-1, keepdims=True) * ramp
