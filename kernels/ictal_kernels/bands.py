"""Power in frequency bands, and its companions, over sliding windows of many channels.

For line length and variance, a window is `length` samples, a whole number of steps of `step`
samples, and the first begins at sample 0. Sums over windows are built from sums over steps, so
overlap costs little.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from array_api_compat import array_namespace, device

from ictal_kernels.backends import Array
from ictal_kernels.samples import as_floats, centred
from ictal_kernels.shim import constant, ifft, median, rfft, squared_size, table

Band = tuple[float, float]

#: A filter's gain, relative to its peak, below which float32 would not hold the product.
_NO_GAIN = 1e-9
# An edge that falls on a bin must not be moved off it by rounding.
_SLACK = 1e-7


@dataclass(frozen=True)
class Periodogram:
    """The one-sided Hamming periodogram of `length` samples, and each band's (first, stop) bins."""

    length: int
    bins: tuple[tuple[int, int], ...]
    #: Whether a window loses its mean, and gets the periodic taper rather than the symmetric one.
    centred: bool

    @classmethod
    def half_open(cls, rate: float, length: int, bands: Sequence[Band]) -> Self:
        """As in SciPy's spectrogram. A band holds low <= f < high, so neighbours share no bin."""
        return cls._of(length, np.ceil(np.multiply(bands, length / rate) - _SLACK), centred=True)

    @classmethod
    def nearest(cls, rate: float, length: int, bands: Sequence[Band]) -> Periodogram:
        """Between the bins nearest to a band's edges (the lower on a tie), both included."""
        edges = np.ceil(np.asarray(bands, dtype=np.float64) * length / rate - 0.5)
        return cls._of(length, edges + np.array([0, 1]), centred=False)

    @classmethod
    def _of(cls, length: int, edges: np.ndarray, *, centred: bool) -> Self:
        ranges = np.minimum(edges, length // 2 + 1).astype(int).tolist()
        return cls(length, tuple(map(tuple, ranges)), centred)

    def taper(self) -> np.ndarray:
        """(length,), scaled so that the two-sided squared bins add up to the mean square."""
        taper = np.hamming(self.length + self.centred)[: self.length]
        return taper / np.sqrt(self.length * np.sum(taper**2))

    def leak(self) -> np.ndarray:
        """What a window's sum adds to bins 0 and 1: the periodic taper spreads it no further."""
        return np.fft.rfft(self.taper())[:2].real * self.centred / self.length

    def weights(self) -> np.ndarray:
        """(bins up to the highest edge, bands): how often each squared bin counts in each band."""
        first, stop = np.transpose(self.bins)
        bins = np.arange(stop.max())[:, None]
        sides = np.where((bins == 0) | (2 * bins == self.length), 1.0, 2.0)
        return ((bins >= first) & (bins < stop)) * sides


def band_powers(samples: Array, starts: np.ndarray, periodogram: Periodogram) -> Array:
    """(channels, samples) → (channels, windows, bands), in the samples' unit squared.

    `samples` are int16, int32, float32 or float64, and `starts` are the windows' first ones. A
    window that is not all finite gives NaN. The fused version works in float32.
    """
    xp, where, length = array_namespace(samples), device(samples), periodogram.length
    places = constant(starts, samples)[:, None] + xp.arange(length, device=where)
    frames = xp.take(samples, xp.reshape(places, (-1,)), axis=1)
    frames = xp.reshape(frames, (samples.shape[0], len(starts), length))
    with np.errstate(invalid="ignore"):
        frames = centred(frames) if periodogram.centred else as_floats(frames)
        spectra = rfft(frames * table(Periodogram.taper, periodogram, like=frames))
        weights = table(Periodogram.weights, periodogram, like=frames)
        return squared_size(spectra[..., : weights.shape[0]]) @ weights


def line_length(samples: Array, length: int, step: int) -> Array:
    """(channels, samples) → (channels, windows): the mean absolute first difference."""
    xp = array_namespace(samples)
    steps, count = _steps(samples, step), length // step
    within = xp.sum(xp.abs(steps[..., 1:] - steps[..., :-1]), axis=-1)
    total = sum(_shifted(within, count))
    if count > 1:
        total += sum(_shifted(xp.abs(steps[:, 1:, 0] - steps[:, :-1, -1]), count - 1))
    return total / (length - 1)


def variance(samples: Array, length: int, step: int) -> Array:
    """(channels, samples) → (channels, windows): the variance within steps plus that between."""
    xp = array_namespace(samples)
    steps, count = _steps(samples, step), length // step
    within = sum(_shifted(xp.var(steps, axis=-1), count)) / count
    return within + xp.var(xp.stack(_shifted(xp.mean(steps, axis=-1), count)), axis=0)


def envelope_powers(samples: Array, responses: np.ndarray, every: int) -> Array:
    """(channels, n) → (channels, bands, n / every): each band's squared Hilbert envelope.

    `responses` (bands, n/2 + 1) is each band's gain at the bins of the real FFT, and n is an
    even multiple of `every`. Folding the analytic spectrum gives exactly every `every`-th value
    of the envelope from an inverse FFT that much shorter. The two ends wrap round.
    """
    xp, where = array_namespace(samples), device(samples)
    kept = samples.shape[-1] // every
    spectrum = rfft(samples)
    analytic = responses * (2 / every)
    analytic[:, [0, -1]] /= 2
    gains = constant(analytic, samples)
    powers = []
    for band in range(len(responses)):
        folded = xp.zeros((samples.shape[0], kept), dtype=spectrum.dtype, device=where)
        low, high = np.flatnonzero(responses[band] >= _NO_GAIN * responses[band].max())[[0, -1]]
        for fold in range(low - low % kept, high + 1, kept):
            first, stop = int(max(fold, low)), int(min(fold + kept, high + 1))
            passed = spectrum[:, first:stop] * gains[band, first:stop]
            folded[:, first - fold : stop - fold] += passed
        signal = ifft(folded)
        powers.append(squared_size(signal))
    return xp.stack(powers, axis=1)


def common_median(samples: Array) -> Array:
    """(channels, n) finite → (n,): the median over channels."""
    return median(samples, axis=0)


def median_and_deviation(values: Array) -> tuple[Array, Array]:
    """(rows, n) finite → each row's median and its median absolute deviation, both (rows, 1)."""
    centre = median(values, keepdims=True)
    return centre, median(array_namespace(values).abs(values - centre), keepdims=True)


def _steps(samples: Array, step: int) -> Array:
    count = samples.shape[1] // step
    return array_namespace(samples).reshape(samples[:, : count * step], (-1, count, step))


def _shifted(steps: Array, count: int) -> list[Array]:
    """The first, second, … step of every window of `count` steps."""
    windows = steps.shape[1] - count + 1
    return [steps[:, shift : shift + windows, ...] for shift in range(count)]
