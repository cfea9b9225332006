"""Zero-phase filters, applied by their frequency response so that they run on any device.

Each response is that of the usual recursive filter run forwards and backwards. They are closed
forms, which keeps scipy.signal, a slow import, off the path of every command.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from array_api_compat import array_namespace, device

from ictal_kernels.backends import Array
from ictal_kernels.shim import clip, fft_size, irfft, last_true, rfft, table

Response: TypeAlias = Callable[..., np.ndarray]


@dataclass(frozen=True)
class Notches:
    """The notches at the mains frequency and its harmonics."""

    harmonics: int = 3
    width: float = 2.0  # Hz, at -3 dB of one pass
    highest: float = 0.48  # of the sampling rate
    settling: float = 2.0  # seconds in which the ringing falls to exp(-π × width × settling)


NOTCHES = Notches()


def bridge(samples: Array) -> Array:
    """(..., n) floats with each run of NaN or infinity replaced by a line between its neighbours.

    A run at either end holds the nearest value, and a row with no value at all becomes zeros.
    """
    xp, n = array_namespace(samples), samples.shape[-1]
    present = xp.isfinite(samples)
    samples = xp.where(present, samples, 0.0)
    before = last_true(present)
    after = n - 1 - xp.flip(last_true(xp.flip(present, axis=-1)), axis=-1)
    before, after = xp.where(before < 0, after, before), xp.where(after == n, before, after)
    left, right = (
        xp.take_along_axis(samples, xp.astype(clip(side, 0, n - 1), xp.int64), axis=-1)
        for side in (before, after)
    )
    gone = xp.astype(xp.arange(n, dtype=xp.int32, device=device(samples)) - before, samples.dtype)
    return left + (right - left) * (gone / xp.astype(clip(after - before, min=1), samples.dtype))


def zero_phase(
    samples: Array, rate: float, response: Response, settling: float, *arguments: Hashable
) -> Array:
    """(..., n) finite floats, filtered by the real gains `response(hertz, *arguments)`.

    The signal is taken to hold its end values beyond its ends. `settling` is how many seconds
    the filter rings for.
    """
    xp, (*lead, n) = array_namespace(samples), samples.shape
    pad = int(np.ceil(settling * rate))
    size = fft_size(n + 2 * pad)
    gain = table(_gains, size, rate, response, *arguments, like=samples)
    before = xp.broadcast_to(samples[..., :1], (*lead, pad))
    after = xp.broadcast_to(samples[..., n - 1 :], (*lead, size - n - pad))
    # An offset would use up the transform's precision, so it goes round it.
    level = xp.mean(samples, axis=-1, keepdims=True)
    filtered = irfft(rfft(xp.concat([before, samples, after], axis=-1) - level) * gain, n=size)
    return filtered[..., pad : pad + n] + level * gain[:1]


def _gains(size: int, rate: float, response: Response, *arguments: Hashable) -> np.ndarray:
    return response(np.fft.rfftfreq(size, 1 / rate), *arguments)


def notch_frequencies(rate: float, mains: float | None) -> tuple[float, ...]:
    """The harmonics of `mains`, in Hz, that get a notch at this rate."""
    harmonics = [k * mains for k in range(1, NOTCHES.harmonics + 1)] if mains else []
    return tuple(f for f in harmonics if f < NOTCHES.highest * rate)


def notch_response(frequency: np.ndarray, rate: float, mains: float | None) -> np.ndarray:
    """The gain of second-order notches (Orfanidis 1996, 11.3) run forwards and backwards."""
    angle = 2 * np.pi * frequency / rate
    cosine, skirt = np.cos(angle), (np.tan(np.pi * NOTCHES.width / rate) * np.sin(angle)) ** 2
    gain = np.ones_like(angle)
    for centre in notch_frequencies(rate, mains):
        distance = (cosine - np.cos(2 * np.pi * centre / rate)) ** 2
        gain *= distance / (distance + skirt)
    return gain


def notch(samples: Array, rate: float, mains: float | None) -> Array:
    """(channels, n) finite floats without the mains frequency and its harmonics."""
    if not notch_frequencies(rate, mains):
        return samples
    return zero_phase(samples, rate, notch_response, NOTCHES.settling, rate, mains)


def butterworth_response(
    frequency: np.ndarray, rate: float, low: float | None, high: float | None, order: int
) -> np.ndarray:
    """The gain of `scipy.signal.butter(order, ...)` run forwards and backwards.

    It passes `low` to `high` Hz. Without `low` it is a low-pass; without `high`, or with one that
    the rate cannot carry, a high-pass.
    """
    warped = np.tan(np.pi * frequency / rate)
    lower = np.tan(np.pi * low / rate) if low else 0.0
    upper = np.tan(np.pi * high / rate) if high and high < rate / 2 else None
    with np.errstate(divide="ignore", over="ignore"):
        prototype = -lower / warped if lower else np.zeros_like(warped)
        if upper is not None:
            prototype = (warped + prototype * upper) / (upper - lower)
        return 1 / (1 + prototype ** (2 * order))


def butterworth_settling(low: float | None, high: float | None, order: int) -> float:
    """Seconds in which that filter's ringing falls to about 1e-5: the margin that it needs."""
    scales = [edge for edge in (low, high) if edge]
    if low and high:
        scales.append((high - low) / 2 * low / np.sqrt(low * high))
    return float(2 / (min(scales, default=np.inf) * np.sin(np.pi / (2 * order))))


def butterworth(
    samples: Array, rate: float, low: float | None, high: float | None, order: int = 4
) -> Array:
    """(..., n) finite floats through a zero-phase Butterworth filter: `butterworth_response`."""
    settling = butterworth_settling(low, high, order)
    return zero_phase(samples, rate, butterworth_response, settling, rate, low, high, order)
