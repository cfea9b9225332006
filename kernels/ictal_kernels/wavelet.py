"""The complex Morlet transform of Breton et al. 2019, by one forward FFT for every wavelet.

PyWavelets computes the same `cmor3-1` transform, but only on the host and one scale at a time.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from array_api_compat import array_namespace, device
from scipy.fft import next_fast_len

from ictal_kernels.backends import Array
from ictal_kernels.shim import clip, constant, ifft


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


def morlet_transform(samples: Array, rate: float, frequencies: Sequence[float]) -> Array:
    """(n,) real samples → (frequencies, n) complex coefficients, whose angle is 0 at a peak.

    This equals convolution with the sampled wavelets, except within `MORLET.reach` of either end.
    The unit is the samples' unit × √s. No frequency may be above half of the rate.

    Only the band that the wavelets pass is weighed. The fused versions also invert only that band
    and interpolate, which in whole-array steps costs as much as it saves.
    """
    xp, where = array_namespace(samples), device(samples)
    count = samples.shape[0]
    size = next_fast_len(count, real=True)
    complex_type = xp.complex64 if samples.dtype == xp.float32 else xp.complex128
    spectrum = xp.fft.fft(xp.astype(samples - xp.mean(samples), complex_type), n=size)
    centres = constant(np.array(frequencies, float), samples)[:, None]
    band = min(size, math.ceil(PASSBAND * max(frequencies) * size / rate))
    offsets = xp.arange(band, dtype=samples.dtype, device=where) * (rate / size) - centres
    return ifft(spectrum[:band] * MORLET.response(centres, offsets), size)[:, :count]


def lagrange_weights(stencil: np.ndarray, steps: int) -> np.ndarray:
    """(steps, stencil) weights on the points at `stencil`, for each step from point 0 to 1."""
    return np.vander(np.arange(steps) / steps, len(stencil)) @ np.linalg.inv(np.vander(stencil))
