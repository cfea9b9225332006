"""The filters in which interictal spikes are sought, which change as the background does."""

from __future__ import annotations

import math

import numpy as np
from array_api_compat import array_namespace

from ictal_kernels.backends import Array
from ictal_kernels.shim import table

#: A level leaves out the samples beyond this many levels, and is taken this many times.
OUTLIER, PASSES = 2.5, 4
#: The mean absolute value of a standard normal variable, and of one that is cut at `OUTLIER`.
WHOLE_MEAN = math.sqrt(2 / math.pi)
CUT_MEAN = WHOLE_MEAN * (1 - math.exp(-(OUTLIER**2) / 2)) / math.erf(OUTLIER / math.sqrt(2))


def slope_spectra(samples: Array, frame: int, bins: int) -> Array:
    """(n,) → (n // frame, bins): the power of each frame's differences, from bin 1.

    Frames have a Hann taper and do not overlap. EEG's differences are nearly white, so slow waves
    do not leak into the higher bins.
    """
    frames = array_namespace(samples).reshape(samples, (-1, frame))
    parts = frames @ table(_slope_transform, frame, bins, like=samples)
    parts *= parts
    return parts[:, :bins] + parts[:, bins:]


def _slope_transform(frame: int, bins: int) -> np.ndarray:
    """Differences, taper and transform as one matrix, which beats so short an FFT."""
    spectra = np.fft.rfft(np.diff(np.eye(frame)) * np.hanning(frame - 1), frame)[:, 1 : bins + 1]
    return np.concatenate([spectra.real, spectra.imag], axis=1)


def block_levels(blocks: Array) -> Array:
    """(blocks, samples) of mean 0 → (blocks,) standard deviations that spikes do not raise.

    Each is the mean absolute value without the outliers, scaled for Gaussian noise.
    """
    xp = array_namespace(blocks)
    sizes = xp.abs(blocks)
    level = xp.mean(sizes, axis=1) / WHOLE_MEAN
    for _ in range(PASSES):
        inside = xp.astype(sizes <= OUTLIER * level[:, None], sizes.dtype)
        level = xp.sum(sizes * inside, axis=1) / xp.sum(inside, axis=1) / CUT_MEAN
    return level


def filter_bank(samples: Array, taps: Array) -> Array:
    """Symmetric FIR filters, with their own taps in each of a signal's equal segments.

    `taps` is (segments, filters, reach + 1): the weights from the middle outwards. `samples` is
    (reach + n + reach,), and the result (filters, n). n is a whole number of segments.
    """
    xp, (segments, filters, count) = array_namespace(samples), taps.shape
    reach, n = count - 1, samples.shape[0] - 2 * (count - 1)
    weights = xp.permute_dims(taps, (1, 0, 2))

    def moved(by: int) -> Array:
        return xp.reshape(samples[reach + by : reach + by + n], (segments, -1))

    total = weights[..., :1] * moved(0)
    for lag in range(1, count):
        total += weights[..., lag : lag + 1] * (moved(-lag) + moved(lag))
    return xp.reshape(total, (filters, n))
