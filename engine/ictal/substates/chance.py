"""The modulation index that noise alone gives in a short window.

A slow phase dwells in each bin for long, so a window holds few independent amplitudes for each, and
their chance differences pass for coupling. In 2 s, 1 Hz gets seven times the index of 12 Hz.

Surrogates cannot give this level. Within seconds a rhythm stays in step with a shifted copy of
itself, so they would take true coupling for chance.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy import special

from ictal_kernels.coupling import BINS, CouplingPlan
from ictal_kernels.wavelet import MORLET

_WIDE = 6  # the highest phase over the lowest


def chance_index(plan: CouplingPlan, window: float) -> np.ndarray:
    """(phases, amplitudes): the mean index of Gaussian noise in windows of this many seconds.

    A small index is the relative variance of the bins' mean amplitudes, over 2 ln 18.
    """
    phases, amplitudes = np.array(plan.phases)[:, None], np.array(plan.amplitudes)
    variance = np.exp(np.interp(np.log(phases / amplitudes), *_variances())) / (window * amplitudes)
    # That takes time as continuous. A bin that a cycle gives only a sample or so varies more.
    dwell = plan.rate / (BINS * phases)
    coarse = np.where(dwell > 0.5, 1 / (6 * dwell), 1 - 4 * dwell / 3)
    variance += (4 / math.pi - 1) * BINS * coarse / (window * plan.rate)
    cycles = window * phases
    # The phase of noise runs fast or slow, so the bins are not all visited equally, or at all.
    draws = special.ndtri((np.arange(64) + 0.5) / 64)
    turns = cycles + draws * np.sqrt(np.minimum(cycles, 1) * cycles / 2) / MORLET.cycles
    whole, part = np.divmod(turns, 1)
    uneven = turns * (part / (whole + 1) + (whole > 0) * (1 - part) / np.maximum(whole, 1))
    unvisited = -np.log(np.minimum(turns, 1)).mean(axis=1, keepdims=True)
    index = variance * uneven.mean(axis=1, keepdims=True) / 2 + unvisited
    return np.asarray(index / math.log(BINS), np.float32)


def above_chance(mi: np.ndarray, chance: np.ndarray, phases: Sequence[float]) -> np.ndarray:
    """(phases, ...) mean indices of windows, less the part that is owed to their shortness.

    Real amplitudes are burstier than noise's, which multiplies the chance level at every phase.
    That factor is the lower quartile over the phases, if they span more than one rhythm could.
    """
    ratios, hertz = mi / chance, np.where(np.isnan(mi.T), np.nan, phases).T
    quartile = np.maximum(np.isfinite(ratios).sum(axis=0, keepdims=True) - 1, 0) // 4
    factor = np.take_along_axis(np.sort(ratios, axis=0), quartile, axis=0)
    wide = np.fmax.reduce(hertz) >= _WIDE * np.fmin.reduce(hertz)
    return np.asarray(mi - chance * np.where(wide, np.fmax(factor, 1), 1))


@cache
def _variances() -> tuple[np.ndarray, np.ndarray]:
    """Logarithms: of phase over amplitude frequency, and of that variance times amplitude cycles.

    It is the envelope's covariance, summed over the lags at which two samples share a bin. Each
    harmonic of the phase adds to that sharing, for as long as the phase stays coherent.
    """
    ratios, harmonics = np.geomspace(1e-4, 4, 48)[:, None], np.arange(1, 4 * BINS)[:, None, None]
    lags = np.linspace(0, 6, 121)  # in SDs of the amplitude's wavelet
    envelope = special.hyp2f1(-0.5, -0.5, 1, np.exp(-(lags**2) / 2)) - 1  # Rayleigh's
    # E cos(k Δφ) for complex Gaussians, tabulated by their correlation exp(−lag² / 4).
    apart, half = np.r_[0, np.geomspace(1e-4, 24, 60)], harmonics[:, 0] / 2
    table = special.gamma(half + 1) ** 2 / special.gamma(2 * half + 1)
    table = table * np.exp(-half * apart**2 / 2)
    table *= special.hyp2f1(half, half, 2 * half + 1, np.exp(-(apart**2) / 2))
    coherence = np.array([np.interp(ratios * lags, apart, row) for row in table])
    weights = np.sinc(harmonics / BINS) ** 2
    weights *= 2  # each has its negative
    shared = (weights * coherence * np.cos(harmonics * MORLET.cycles * ratios * lags)).sum(axis=0)
    variance = np.trapezoid(envelope * shared, lags) * MORLET.cycles / math.pi
    return np.log(ratios[:, 0]), np.log(variance)
