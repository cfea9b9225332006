"""Signals with known coupling, and plain float64 versions of the wavelet and the index."""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy.signal import fftconvolve

from ictal.io.array import from_array
from ictal.simulation import coupled_slice
from ictal.simulation.waveforms import pink_noise


def pink(seconds, rate=1000, seed=0):
    return pink_noise([seed], 0, round(seconds * rate), channels=1, rate=round(rate))[0]


def coupled(seconds, rate=1000.0, seed=0, slow=6.0, fast=120.0):
    """Pink noise, with a wandering rhythm at whose peaks a fast tone swells."""
    time = np.arange(round(seconds * rate)) / rate
    knots = np.random.default_rng(seed).normal(slow, slow / 12, round(seconds) + 2)
    phase = 2 * np.pi * np.cumsum(np.interp(time, np.arange(len(knots)), knots)) / rate
    tone = (1 + 0.8 * np.cos(phase)) * np.cos(2 * np.pi * fast * time)
    return (pink(seconds, rate, seed) + 2 * np.cos(phase) + 0.3 * tone).astype(np.float32)


def convolved(samples, rate, frequency):
    """The wavelet written out in time, as the paper has it."""
    scale = 1 / frequency
    u = np.arange(-round(8 * scale * rate), round(8 * scale * rate) + 1) / rate / scale
    wavelet = (3 * np.pi) ** -0.5 * np.exp(2j * np.pi * u - u**2 / 3)
    return fftconvolve(samples.astype(float), wavelet, "same") / rate / np.sqrt(scale)


def plain_index(phase, amplitude):
    bins = np.minimum((phase + np.pi) // (2 * np.pi / 18), 17)
    means = np.array([amplitude[bins == j].mean() for j in range(18) if (bins == j).any()])
    shares = means / means.sum()
    return 1 + np.sum(shares * np.log(shares)) / np.log(18)


def lowest_correlation(found, expected):
    return min(
        np.corrcoef(a.ravel(), b.ravel())[0, 1] for a, b in zip(found, expected, strict=True)
    )


@cache
def simulated_slice(number=0, seed=500, hours=0.15):
    """A recording of the field potential and the current, and the truth about it."""
    design = replace(coupled_slice.DEFAULTS, animals=number + 1, seed=seed, hours=hours, rate=1000)
    subject = coupled_slice.subjects(design)[number]
    recording = from_array(subject.read(), 1000, names=subject.channels, subject=subject.name)
    return recording, subject.labels
