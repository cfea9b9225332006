"""The Morlet transform for banks of `LANES` wavelets, at no more points than their bands need.

A wavelet passes a narrow band, so folding that band of the spectrum gives every D-th coefficient
exactly, from an inverse FFT that is D times shorter. A whole bank is transformed in step, which
leaves it in the order that the coupling loops read.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from ictal_kernels.cpu.fourier import Transforms, clear, transform
from ictal_kernels.cpu.jit import inline, kernel
from ictal_kernels.cpu.lanes import (
    LANES,
    complex_rows,
    conjugate,
    empty_rows,
    floats,
    ints,
    rows,
    spread_complex,
    squared_size,
    times_i,
)
from ictal_kernels.wavelet import MORLET, lagrange_weights

#: Points kept for each Hz of a wavelet's standard deviation. Cubic interpolation between them is
#: then good to about 1e-5 for coefficients, and for magnitudes to 1e-4 away from their zeros.
COEFFICIENT_RATE, MAGNITUDE_RATE = 64.0, 30.0
STENCIL = np.arange(-1, 3)  # the kept points from which one sample is interpolated
# Every other magnitude comes from this many coefficients on each side: cheaper than a longer FFT.
_SIDE = 3  # the loop of `_invert_blocks` is written out for this number
_LEAST_BLOCK = 2560  # samples


class Bank(NamedTuple):
    """Up to `LANES` wavelets, ready for blocks of one size."""

    frequencies: np.ndarray  # (LANES,) Hz; spare lanes repeat the last
    shift: int  # every 2**shift-th coefficient is kept
    bins: np.ndarray  # the bins of a block's spectrum that the bank passes, from 0 to size − 1
    slots: np.ndarray  # their places in the short spectrum, reversed for a forward transform
    gains: np.ndarray  # (bins, LANES)
    halfway: np.ndarray  # (_SIDE, 2, LANES) weights, or none if the FFT gives every kept point
    transforms: Transforms


def lane_array(*shape: int) -> np.ndarray:
    """An unfilled float32 array of shape (*shape, LANES)."""
    return empty_rows(math.prod(shape)).reshape(*shape, LANES)


def bank_transforms(
    samples: np.ndarray,
    rate: float,
    frequencies: tuple[float, ...],
    first: int,
    stop: int,
    *,
    magnitudes: bool,
) -> Iterator[tuple[Bank, np.ndarray]]:
    """Each bank with its (points, 2, LANES) real and imaginary parts, or its magnitudes alone.

    Point i is sample `first + (i − 1) × 2**shift`. The next bank overwrites the values.
    """
    coarsest = 1 << _shifts(rate, frequencies[:LANES][-1], magnitudes)[0]
    reach = coarsest * math.ceil(MORLET.reach(frequencies[0]) * rate / coarsest)
    wanted = stop - first + len(STENCIL) * coarsest
    # Five times a power of two, since the transform's quickest last pass is of five points.
    size = 5 << math.ceil(math.log2(min(max(6 * reach, _LEAST_BLOCK), wanted + 2 * reach) / 5))
    hop = size - 2 * reach
    blocks = -(-wanted // hop)
    padded = _excerpt(samples, first - coarsest - reach, blocks * hop + 2 * reach)
    spectra = scipy.fft.rfft(sliding_window_view(padded, size)[::hop])

    banks = _banks(rate, frequencies, size, magnitudes)
    values = lane_array(blocks * hop >> banks[-1].shift, 1 if magnitudes else 2)
    work = lane_array(size >> banks[-1].shift, 2)
    for bank in banks:
        _invert_blocks(
            spectra, bank.bins, bank.slots, bank.gains, bank.halfway, bank.transforms.plans,
            reach * int(bank.transforms.plans[1]["size"]) // size, work, values,
        )  # fmt: skip
        yield bank, values[(coarsest >> bank.shift) - 1 :]


@cache
def cubic_weights(shift: int) -> np.ndarray:
    """(2**shift, 4) Lagrange weights on `STENCIL`, for each sample between two kept points."""
    return lagrange_weights(STENCIL, 1 << shift)


def _shifts(rate: float, frequency: float, magnitudes: bool) -> tuple[int, int]:
    """Those of the points that the FFT gives, and of the points that are kept."""
    density = MAGNITUDE_RATE if magnitudes else COEFFICIENT_RATE
    kept = math.floor(math.log2(rate * MORLET.cycles / (density * frequency)))
    return max(0, kept + magnitudes), max(0, kept)


def _halfway_weights(turns: np.ndarray) -> np.ndarray:
    """For the earlier points, given each carrier's turns a point; the later take the conjugates.

    These are Wiener's weights for white noise through the wavelet. They err less than Lagrange's.
    """

    def correlation(lag: np.ndarray) -> np.ndarray:
        return np.exp(-((2 * np.pi * lag / (MAGNITUDE_RATE / 2)) ** 2) / 4)

    lags = np.arange(-_SIDE, _SIDE) + 0.5
    envelope = np.linalg.solve(correlation(lags[:, None] - lags), correlation(lags))
    turned = (envelope[:, None] * np.exp(2j * np.pi * lags[:, None] * turns))[_SIDE:]
    return np.stack([turned.real, turned.imag], axis=1, dtype=np.float32)


def _excerpt(samples: np.ndarray, first: int, count: int) -> np.ndarray:
    """`count` samples from `first` without their mean, and 0 beyond the ends."""
    present = samples[max(first, 0) : first + count]
    excerpt = np.zeros(count, dtype=np.float32)
    np.subtract(present, present.mean(), out=excerpt[max(-first, 0) :][: len(present)])
    return excerpt


@lru_cache(maxsize=16)
def _banks(rate: float, frequencies: tuple[float, ...], size: int, magnitudes: bool) -> list[Bank]:
    banks = []
    for first in range(0, len(frequencies), LANES):
        chosen = frequencies[first : first + LANES]
        centres = np.pad(chosen, (0, LANES - len(chosen)), mode="edge")
        computed, kept = _shifts(rate, chosen[-1], magnitudes)
        short, width = size >> computed, MORLET.support / MORLET.cycles
        low, high = chosen[0] * (1 - width) * size / rate, chosen[-1] * (1 + width) * size / rate
        bins = np.arange(math.floor(low), math.ceil(high) + 1)
        gains = lane_array(len(bins))
        gains[:] = MORLET.response(centres, bins[:, None] * rate / size - centres) / size
        halfway = _halfway_weights(centres * 2**computed / rate)[: _SIDE * (computed > kept)]
        banks.append(
            Bank(centres, kept, bins % size, -bins % short, gains, halfway, Transforms(2, [short]))
        )
    return banks


@kernel
def _invert_blocks(
    spectra: np.ndarray,
    bins: np.ndarray,
    slots: np.ndarray,
    gains: np.ndarray,
    halfway: np.ndarray,
    plans: np.ndarray,
    reach: int,
    work: np.ndarray,
    values: np.ndarray,
) -> None:
    plan, data, size = plans[1], complex_rows(work), 2 * (spectra.shape[1] - 1)
    order, kept = ints(plan.order) + reach, plan.size - 2 * reach
    for block in range(len(spectra)):
        spectrum = floats(spectra) + 2 * block * spectra.shape[1]
        clear(data, 0, plan.size)
        for i in range(len(bins)):
            if 2 * bins[i] <= size:
                term = spread_complex(spectrum, bins[i])
            else:
                term = conjugate(spread_complex(spectrum, size - bins[i]))
            data[slots[i]] += term * rows(gains)[i]
        transform(data, plan, data)
        if len(halfway):
            weights, pairs = rows(halfway), rows(values) + 2 * block * kept
            # The six nearest points slide along, so that each is fetched once.
            a, b, c = data[order[-2]], data[order[-1]], data[order[0]]
            d, e = data[order[1]], data[order[2]]
            for i in range(kept):
                f = data[order[i + 3]]
                between = _weighed(c, d, weights) + _weighed(b, e, weights + 2)
                between += _weighed(a, f, weights + 4)
                pairs[2 * i] = math.sqrt(squared_size(c))
                pairs[2 * i + 1] = math.sqrt(squared_size(between))
                a, b, c, d, e = b, c, d, e, f
        elif values.shape[1] == 1:
            for i in range(kept):
                rows(values)[block * kept + i] = math.sqrt(squared_size(data[order[i]]))
        else:
            for i in range(kept):
                complex_rows(values)[block * kept + i] = data[order[i]]


@inline
def _weighed(earlier: Any, later: Any, weight: Any) -> Any:
    """The one times a complex weight, and the other times its conjugate."""
    return (earlier + later) * weight[0] + times_i(earlier - later) * weight[1]
