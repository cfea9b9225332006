"""The signals in which Chang and Valiante's detector looks for discharges.

Every filter is a Butterworth of design order 2, run forwards and backwards.
"""

from __future__ import annotations

import math

import numpy as np
from array_api_compat import array_namespace

from ictal_kernels.backends import Array
from ictal_kernels.filters import butterworth, butterworth_settling
from ictal_kernels.shim import cut

ORDER = 2


def settling_samples(rate: float, low: float | None, high: float) -> int:
    return math.ceil(butterworth_settling(low, high, ORDER) * rate)


def band_pass(samples: Array, rate: float, low: float, high: float, gain: float) -> Array:
    """(n,) int16 or finite float32 → (n,) float32, times `gain`, passing `low` to `high` Hz.

    The signal is mirrored at its ends. Holding the last sample would turn its wide-band noise
    into a step, which at 10 kHz rings as high as a spike.
    """
    xp, n = array_namespace(samples), samples.shape[0]
    samples = xp.astype(samples, xp.float32, copy=False)
    pad = min(settling_samples(rate, low, high), n - 1)
    mirrored = [xp.flip(samples[1 : pad + 1]), samples, xp.flip(samples[n - 1 - pad : n - 1])]
    return gain * butterworth(xp.concat(mirrored), rate, low, high, ORDER)[pad : pad + n]


def slope(filtered: Array) -> Array:
    """(n,) → (n,): the size of the step to the next sample; the last repeats the one before."""
    xp = array_namespace(filtered)
    steps = xp.abs(filtered[1:] - filtered[:-1])
    return xp.concat([steps, steps[-1:]])


def smoothed_power(
    filtered: Array, firsts: np.ndarray, length: int, rate: float, corner: float, of_slope: bool
) -> Array:
    """(n,) → (windows, length): the square of the signal or of its steps, low-passed at `corner`.

    Each window is filtered with enough of its surroundings to equal the whole signal filtered.
    Beyond the signal's ends, its end values are held.
    """
    pad = settling_samples(rate, None, corner)
    windows = cut(filtered, firsts - pad, length + 2 * pad + 1)
    values = windows[:, 1:] - windows[:, :-1] if of_slope else windows[:, :-1]
    return butterworth(values * values, rate, None, corner, ORDER)[:, pad : pad + length]
