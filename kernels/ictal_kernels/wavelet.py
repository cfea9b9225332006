"""The complex Morlet transform of Breton et al. 2019, by one forward FFT for every wavelet.

PyWavelets computes the same `cmor3-1` transform, but only on the host and one scale at a time.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import numpy as np
from array_api_compat import array_namespace, device

from ictal_kernels.backends import Array
from ictal_kernels.shim import clip, constant, fft_size, ifft, table


@dataclass(frozen=True)
class Morlet:
    """ψ(u) = (π f_b)^(−1/2) exp(2πi f_c u − u²/f_b), at scale a = f_c/f with weight a^(−1/2)."""

    bandwidth: float = 3.0  # f_b
    centre: float = 1.0  # f_c
    #: Standard deviations, in time or in frequency, beyond which a wavelet counts as nothing.
    support: float = 5.0

    @property
    def cycles(self) -> float:
        """A wavelet's frequency over its standard deviation in frequency: 7.695."""
        return 2 * math.pi * self.centre * math.sqrt(self.bandwidth / 2)

    def reach(self, frequency: float) -> float:
        """The seconds either side of a sample on which its coefficient depends."""
        return self.support * self.cycles / (2 * math.pi * frequency)

    def response(self, frequencies: Array, offsets: Array) -> Array:
        """The gain of the wavelets at `frequencies` for a tone `offsets` Hz away from each."""
        xp = array_namespace(offsets)
        squared = (offsets * self.cycles / frequencies) ** 2
        # The far tail is cut before it reaches denormal numbers, which are slow to multiply.
        gain = xp.exp(-0.5 * clip(squared, max=60.0)) * xp.astype(squared < 60.0, squared.dtype)
        return gain * xp.sqrt(self.centre / frequencies)


MORLET = Morlet()
#: A wavelet passes from 0 Hz to this multiple of its frequency; outside, its gain is under 2e-13.
PASSBAND = 2
#: The points of a short transform from which one sample is interpolated: to 5e-5 of any tone.
STENCIL = np.arange(-3, 5)
LONGEST_STEP = 16  # a longer one would save few bytes


class Group(NamedTuple):
    """Neighbouring wavelets whose inverse FFTs give every `step`-th coefficient."""

    rows: slice
    step: int


def short_groups(rate: float, frequencies: Sequence[float], for_phase: bool) -> list[Group]:
    """A wavelet passes a narrow band, which an inverse FFT that is `step` times shorter can hold.

    Phases get twice the points, so that few samples change their bin. Of ascending frequencies
    there are two groups at most: a third would save little, and cost as many calls as the others.
    """
    room = [int(rate / (PASSBAND * f * (2 if for_phase else 1))) for f in frequencies]
    steps = [min(1 << (max(most, 1).bit_length() - 1), LONGEST_STEP) for most in room]
    groups, done = [], 0
    for step, alike in groupby(min(step, 2 * min(steps)) for step in steps):
        groups.append(Group(slice(done, done := done + len(list(alike))), step))
    return groups


def transform_size(count: int) -> int:
    """For `count` samples. Any step cuts it into whole stencils."""
    unit = LONGEST_STEP * len(STENCIL)
    return unit * fft_size(-(-count // unit))


def morlet_transform(
    samples: Array, rate: float, frequencies: Sequence[float], for_phase: bool = True
) -> Array:
    """(n,) real samples → (frequencies, n) complex coefficients, whose angle is 0 at a peak.

    This equals convolution with the sampled wavelets, except within `MORLET.reach` of either end.
    The unit is the samples' unit × √s. No frequency may be above half of the rate.

    In float32, the inverse FFTs are short and the samples between their points are interpolated.
    In float64 they are whole, since that is what the others are held to.
    """
    xp, where = array_namespace(samples), device(samples)
    count, single = samples.shape[0], samples.dtype == xp.float32
    size = transform_size(count)
    centred = xp.astype(samples - xp.mean(samples), xp.complex64 if single else xp.complex128)
    spectrum = xp.fft.fft(centred, n=size)
    parts = []
    whole = [Group(slice(None), 1)]
    for rows, step in short_groups(rate, frequencies, for_phase) if single else whole:
        own = tuple(frequencies[rows])
        centres = constant(np.array(own, float), samples)[:, None]
        band = min(size // step, math.ceil(PASSBAND * max(own) * size / rate))
        offsets = xp.arange(band, dtype=samples.dtype, device=where) * (rate / size) - centres
        points = ifft(spectrum[:band] * MORLET.response(centres, offsets), size // step)
        parts.append((_interpolated(points, rate, own, step) if step > 1 else points)[:, :count])
    return xp.concat(parts, axis=0) if parts[1:] else parts[0]


def _interpolated(points: Array, rate: float, frequencies: tuple[float, ...], step: int) -> Array:
    """(frequencies, m) → (frequencies, m × step), as matrix products over a stencil's length."""
    xp, (rows, count), taps = array_namespace(points), points.shape, len(STENCIL)
    lead = -int(STENCIL[0])
    ring = xp.concat([points[:, count - lead :], points, points[:, : taps - lead]], axis=1)
    runs = xp.reshape(ring, (rows, -1, taps))
    near = xp.concat([runs[:, :-1, :], runs[:, 1:, :]], axis=2)
    return xp.reshape(near @ table(_weights, rate, frequencies, step, like=points), (rows, -1))


def _weights(rate: float, frequencies: tuple[float, ...], step: int) -> np.ndarray:
    """(frequencies, points, samples). Only the envelope is smooth, so they turn with the carrier.

    They also undo the short transform's own scaling.
    """
    taps = len(STENCIL)
    lags = np.arange(step) - step * STENCIL[:, None]
    turns = np.multiply.outer(np.array(frequencies) / rate, lags)
    one = lagrange_weights(STENCIL, step).T / step * np.exp(2j * np.pi * turns)
    weights = np.zeros((len(frequencies), 2 * taps, taps * step), complex)
    for point in range(taps):
        weights[:, point : point + taps, point * step : (point + 1) * step] = one
    return weights


def lagrange_weights(stencil: np.ndarray, steps: int) -> np.ndarray:
    """(steps, stencil) weights on the points at `stencil`, for each step from point 0 to 1."""
    return np.vander(np.arange(steps) / steps, len(stencil)) @ np.linalg.inv(np.vander(stencil))
