"""Convolution with complex Morlet wavelets of any width, at every sample, by overlap-save.

`wavelet.py` is the same transform for coupling, which has one width and needs fewer samples.
"""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.fft
from array_api_compat import array_namespace, device

from ictal_kernels.backends import Array
from ictal_kernels.shim import cut, ifft, table
from ictal_kernels.wavelet import MORLET

_LEAST_SEGMENT = 1280  # samples


@dataclass(frozen=True)
class Wavelets:
    """ψ(t) ∝ (exp(2πi f t) − κ) exp(−t²/2σ²), with σ = cycles / 2πf, out to 5σ.

    κ makes the mean 0, and a tone of amplitude A at f gives a coefficient of size A.
    """

    rate: float
    frequencies: tuple[float, ...]
    cycles: tuple[float, ...]

    def width(self, index: int) -> float:
        """σ, in samples."""
        return self.cycles[index] * self.rate / (2 * math.pi * self.frequencies[index])

    @property
    def reaches(self) -> list[int]:
        """The samples on either side on which each wavelet's coefficient depends."""
        return [int(MORLET.support * self.width(i)) for i in range(len(self.frequencies))]

    def gain(self, index: int, size: int) -> np.ndarray:
        """(size,): one wavelet's transform, which is real."""
        reach = int(MORLET.support * self.width(index))
        lags = np.arange(-reach, reach + 1)
        envelope = np.exp(-0.5 * (lags / self.width(index)) ** 2)
        carrier = np.exp(2j * np.pi * self.frequencies[index] / self.rate * lags)
        wavelet = envelope * (carrier - np.average(carrier, weights=envelope))
        wavelet *= 2 / (wavelet * carrier.conj()).sum()
        return scipy.fft.hfft(wavelet[reach:], size)


class Bank(NamedTuple):
    """Wavelets whose segments have one size. A segment gives all but `reach` at either end."""

    members: np.ndarray  # (wavelets,) int64 places among the frequencies
    gains: np.ndarray  # (wavelets, size) float32
    reach: int

    @property
    def hop(self) -> int:
        return self.gains.shape[1] - 2 * self.reach


@lru_cache(maxsize=4)
def banks(wavelets: Wavelets, wanted: int) -> list[Bank]:
    """For `wanted` coefficients a row. Short segments stay in the cache; long ones overlap less."""
    reaches, sizes = wavelets.reaches, defaultdict(list)
    for index, reach in enumerate(reaches):
        least = min(max(5 * reach, _LEAST_SEGMENT), wanted + 2 * reach)
        # Five times a power of two, since the fused transform's quickest last pass is of five.
        sizes[5 << math.ceil(math.log2(max(least / 5, 1)))].append(index)
    return [
        Bank(
            np.array(members, np.int64),
            np.array([wavelets.gain(index, size) for index in members], np.float32),
            max(reaches[index] for index in members),
        )
        for size, members in sizes.items()
    ]


def _gains(wavelets: Wavelets, wanted: int, bank: int) -> np.ndarray:
    return banks(wavelets, wanted)[bank].gains


def convolve(samples: Array, wavelets: Wavelets, first: int, out: Array) -> None:
    """Fill complex64 (rows, frequencies, m) with the coefficients from sample `first` on.

    `samples` is (rows, n) finite float32, and is taken as 0 beyond its ends. The angle is 0 at a
    peak. Each row of `out` is contiguous.
    """
    xp, (rows, _, wanted) = array_namespace(samples), out.shape
    # `cut` holds the end values.
    nothing = xp.zeros((rows, 1), dtype=samples.dtype, device=device(samples))
    padded = xp.astype(xp.concat([nothing, samples, nothing], axis=1), out.dtype)
    for number, bank in enumerate(banks(wavelets, wanted)):
        starts = 1 + first - bank.reach + np.arange(0, wanted, bank.hop)
        spectra = xp.fft.fft(cut(padded, starts, bank.gains.shape[1]))
        gains = table(_gains, wavelets, wanted, number, like=samples)
        for place, member in enumerate(bank.members.tolist()):
            kept = ifft(spectra * gains[place, :])[..., bank.reach : bank.reach + bank.hop]
            out[:, member, :] = xp.reshape(kept, (rows, -1))[:, :wanted]
