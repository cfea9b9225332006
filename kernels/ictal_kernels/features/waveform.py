"""The features of a window's shape. `x` is (..., n), detrended; each feature is (...)."""

from __future__ import annotations

import math

import numpy as np
from array_api_compat import array_namespace

from ictal_kernels.backends import Array
from ictal_kernels.features.parameters import PARAMETERS
from ictal_kernels.features.plan import Layout
from ictal_kernels.shim import bincount, clip, constant, last_true


def waveform_features(z: Array, rms: Array, layout: Layout) -> dict[str, Array]:
    """`z` is the window over its `rms`, so that no power of it leaves the range of float32."""
    xp, lag = array_namespace(z), layout.lag
    step, square = z[..., 1:] - z[..., :-1], z * z
    mobility = xp.std(step, axis=-1)
    # x[n]² - x[n-1] x[n+1], rearranged so that a smooth signal does not cancel to nothing
    bend = step[..., 1:] - step[..., :-1]
    energy = step[..., 1:] * step[..., :-1] - z[..., 1:-1] * bend
    return {
        "rms": rms,
        "coastline": rms * xp.sum(xp.abs(step), axis=-1) * (layout.rate / layout.length),
        "skewness": xp.mean(square * z, axis=-1),
        "kurtosis": xp.mean(square * square, axis=-1),
        "autocorrelation": xp.sum(z[..., lag:] * z[..., :-lag], axis=-1) / layout.length,
        "hjorth_activity": rms**2,
        "hjorth_mobility": mobility,
        "hjorth_complexity": xp.std(bend, axis=-1) / mobility**2,
        "nonlinear_energy": rms**2 * xp.mean(energy, axis=-1),
        "fractal_dimension": higuchi_dimension(z, layout),
        **histogram_entropies(z),
    }


def higuchi_dimension(x: Array, layout: Layout) -> Array:
    """Higuchi 1988: minus the slope of log(mean |x[n+k] - x[n]| / k²) on log k."""
    xp = array_namespace(x)
    lengths = [
        xp.mean(xp.abs(x[..., k:] - x[..., :-k]), axis=-1) / k**2
        for k in range(1, PARAMETERS.higuchi_lags + 1)
    ]
    return xp.sum(xp.log(xp.stack(lengths, axis=-1)) * constant(layout.higuchi_weights, x), axis=-1)


def histogram_entropies(z: Array) -> dict[str, Array]:
    """Shannon's and Rényi's (order 2), in bits, of windows with a standard deviation of 1."""
    xp, bins = array_namespace(z), PARAMETERS.histogram_bins
    place = clip(z * (bins / (2 * PARAMETERS.histogram_reach)) + bins / 2, 0.0, bins - 1.0)
    share = xp.astype(bincount(xp.astype(place, xp.int32), bins), z.dtype) / z.shape[-1]
    return {
        "shannon_entropy": entropy(share) / math.log(2),
        "renyi_entropy": -xp.log2(xp.sum(share * share, axis=-1)),
    }


def entropy(share: Array) -> Array:
    """-Σ p ln p along the last axis."""
    xp = array_namespace(share)
    return -xp.sum(share * xp.log(xp.where(share > 0, share, 1.0)), axis=-1)


def count_spikes(x: Array, sigma: Array, layout: Layout) -> Array:
    """Runs of |x| > 3σ inside the window that are high, brief and steep enough. σ is (..., 1)."""
    xp = array_namespace(x)
    size = xp.abs(x)
    above = size > PARAMETERS.spike_run * sigma
    high = size >= PARAMETERS.spike_peak * sigma
    steep = xp.abs(x[..., 1:] - x[..., :-1]) * layout.rate >= PARAMETERS.spike_slope * sigma
    # Each run is judged at its last sample; steep[n] is the step from sample n to the next.
    ends = above[..., :-1] & ~above[..., 1:]
    before = last_true(~above)[..., :-1]
    duration = constant(np.arange(layout.length - 1, dtype=np.int32), x) - before
    shortest, longest = layout.spike_duration
    spikes = (
        ends
        & (before >= 0)
        & (duration >= shortest)
        & (duration <= longest)
        & (last_true(high)[..., :-1] > before)
        & (last_true(steep) >= before)
    )
    return xp.sum(xp.astype(spikes, x.dtype), axis=-1)
