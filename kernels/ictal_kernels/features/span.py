"""All the features of all the windows of a span."""

from __future__ import annotations

import numpy as np
from array_api_compat import array_namespace, device

from ictal_kernels.backends import Array
from ictal_kernels.features.pairs import pair_features
from ictal_kernels.features.parameters import CHANNEL_FEATURES, PAIR_FEATURES
from ictal_kernels.features.plan import FeaturePlan
from ictal_kernels.features.preparation import detrend, prepare
from ictal_kernels.features.spectrum import spectrum_features
from ictal_kernels.features.waveform import count_spikes, waveform_features
from ictal_kernels.samples import Calibration
from ictal_kernels.shim import constant, cut, median, rfft

_BATCH_SAMPLES = 2**21  # bounds the temporaries, which are some thirty times this in bytes


def span_features(
    stored: Array,
    calibration: Calibration,
    first: int,
    times: np.ndarray,
    plan: FeaturePlan,
    sigma: np.ndarray | None = None,
    faults: Array | None = None,
) -> Array:
    """(windows, 32 × channels + 15 × pairs) float32: channel by channel, then pair by pair.

    `stored` is (channels, n) and begins at sample `first` of the recording; it should reach
    `plan.margin` beyond the windows. `times` are the windows' starts in seconds, ascending.
    `sigma` is (channels,), the scale of the spike thresholds in physical units; by default it is
    the median rms of these windows. A window that is bad, or not wholly inside `stored`, is NaN,
    as are its pairs. The work is in float32 unless `stored` is float64. Where the plan patches,
    `faults` (from `plan.blank_faults`, on the device) receives the measures of each second.
    """
    xp, (channels, samples), layout = array_namespace(stored), stored.shape, plan.layout
    if not (len(times) and samples):
        shape = (len(times), plan.columns(channels))
        return xp.full(shape, xp.nan, dtype=xp.float32, device=device(stored))
    size = max(plan.raw_length, layout.length) * max(channels, len(plan.pairs))
    batches = [
        prepare(stored, calibration, first, times[b], plan, plan.faults_under(faults, times, b))
        for b in plan.batches(times, max(1, _BATCH_SAMPLES // size))
    ]

    def windows(signal: Array, starts: np.ndarray, good: Array) -> tuple[Array, Array]:
        x = detrend(cut(signal, starts, layout.length))
        rms = xp.sqrt(xp.mean(x * x, axis=-1))
        return x, xp.where(good & (rms > 0) & xp.isfinite(rms), rms, xp.nan)

    with np.errstate(all="ignore"):  # bad windows are computed with the rest, and then masked
        if sigma is None:
            scale = median(xp.concat([windows(*batch)[1] for batch in batches], axis=1))
        else:
            scale = constant(np.asarray(sigma, np.float64), batches[0][0])
        rows = [_window_features(*windows(*batch), scale, plan) for batch in batches]
        return xp.astype(xp.concat(rows, axis=0), xp.float32)


def _window_features(x: Array, rms: Array, sigma: Array, plan: FeaturePlan) -> Array:
    """x is (channels, windows, n), and rms is (channels, windows), NaN for a bad window."""
    xp, layout = array_namespace(x), plan.layout
    good = ~xp.isnan(rms)
    z = xp.where(good[..., None], x / rms[..., None], 0.0)
    transform = rfft(z)
    found = waveform_features(z, rms, layout) | spectrum_features(z, transform, rms, layout)
    spikes = count_spikes(x, sigma[:, None, None], layout)
    found["spikes"] = xp.where(xp.isnan(sigma)[:, None], xp.nan, spikes)
    columns = _columns(found, CHANNEL_FEATURES, good)
    if not plan.pairs:
        return columns
    pairs = np.array(plan.pairs, np.int64)
    left, right = (xp.take(good, constant(side, x), axis=0) for side in pairs.T)
    paired = _columns(pair_features(transform, pairs, layout), PAIR_FEATURES, left & right)
    return xp.concat([columns, paired], axis=1)


def _columns(found: dict[str, Array], names: tuple[str, ...], good: Array) -> Array:
    """Features that are each (rows, windows) → (windows, rows × names), NaN for those absent."""
    xp = array_namespace(good)
    absent = xp.full_like(found[names[0]], xp.nan)
    table = xp.stack([found.get(name, absent) for name in names], axis=-1)
    table = xp.permute_dims(xp.where(good[..., None], table, xp.nan), (1, 0, 2))
    return xp.reshape(table, (good.shape[1], -1))
