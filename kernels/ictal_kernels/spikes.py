"""The filters in which interictal spikes are sought, which change as the background does."""

from __future__ import annotations

import numpy as np
from array_api_compat import array_namespace

from ictal_kernels.backends import Array
from ictal_kernels.shim import table


def slope_spectra(samples: Array, frame: int) -> Array:
    """(n,) → (n // frame, frame // 2): the power of each frame's differences, from bin 1.

    Frames have a Hann taper and do not overlap. EEG's differences are nearly white, so slow waves
    do not leak into the higher bins.
    """
    xp = array_namespace(samples)
    frames = xp.reshape(samples, (-1, frame))
    parts = (frames - frames[:, :1]) @ table(_slope_transform, frame, like=samples)
    parts *= parts
    return parts[:, : frame // 2] + parts[:, frame // 2 :]


def _slope_transform(frame: int) -> np.ndarray:
    """Differences, taper and transform as one matrix, which beats so short an FFT."""
    spectra = np.fft.rfft(np.diff(np.eye(frame)) * np.hanning(frame - 1), frame)[:, 1:]
    return np.concatenate([spectra.real, spectra.imag], axis=1)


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
