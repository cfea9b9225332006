"""Seeded inputs for the CUDA kernels, and how far a back end's answer is from the definition's.

At scale 1 a probe is small and awkward, for checking. At larger scales it is for timing.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ictal_kernels.backends import Backend
from ictal_kernels.coupling import CouplingPlan, stretch_coupling, tile
from ictal_kernels.features import CHANNEL_FEATURES, FeaturePlan, span_features
from ictal_kernels.resampling import resample
from ictal_kernels.samples import Calibration


class Probe(NamedTuple):
    """`call(backend, *arrays)` gives an array or a tuple of them; `arrays` go to the device."""

    call: Callable[..., Any]
    arrays: tuple[np.ndarray, ...]
    size: int  # how many of `unit` one call gets through
    unit: str = "samples"
    #: The difference allowed, as a share of the largest value of each result.
    tolerance: float = 1e-3
    #: For a table whose columns have units of their own: one share a column, of its own largest.
    by_column: np.ndarray | None = None

    def results(self, backend: Backend) -> list[np.ndarray]:
        with backend.active():
            found = self.call(backend, *map(backend.to_device, self.arrays))
            parts = found if isinstance(found, tuple) else (found,)
            return [p if isinstance(p, np.ndarray) else backend.to_host(p) for p in parts]

    def expected(self) -> list[np.ndarray]:
        """From the definition, on NumPy in float64."""
        doubles = tuple(array.astype(np.float64) for array in self.arrays)
        return self._replace(arrays=doubles).results(Backend("numpy"))

    def error(self, results: list[np.ndarray], expected: list[np.ndarray]) -> float:
        """The worst difference over the difference allowed, so that more than 1 is a mismatch."""
        errors = [0.0]
        for got, want in zip(results, expected, strict=True):
            if got.shape != want.shape or not np.array_equal(np.isnan(got), np.isnan(want)):
                return math.inf
            got, want = (np.where(np.isnan(want), 0.0, values) for values in (got, want))
            if self.by_column is None:
                allowed = self.tolerance * np.abs(want).max()
            else:
                allowed = self.by_column * np.abs(want).max(axis=0)
            errors.append(float(np.max(np.abs(got - want) / (allowed + 1e-300))))
        return max(errors)


def kernel_call(definition: Callable[..., Any], *arguments: Any) -> Callable[..., Any]:
    """A probe's `call` for a kernel whose device arrays come first."""
    return lambda backend, *arrays: backend.kernel(definition)(*arrays, *arguments)


def eeg_like(channels: int, samples: int, rate: float) -> np.ndarray:
    """float32: noise whose power falls with frequency, partly shared, under a little mains."""
    random = np.random.default_rng(0)
    frequencies = np.fft.rfftfreq(samples, 1 / rate)
    spectra = random.standard_normal((channels, 2 * len(frequencies))).view(np.complex128)
    noise = np.fft.irfft((spectra + spectra[0]) / np.sqrt(1 + frequencies), samples)
    mains = 0.5 * np.sin(2 * np.pi * 60 * np.arange(samples) / rate)
    return (100 * (noise / noise.std() + mains)).astype(np.float32)


def features(scale: int = 1) -> Probe:
    """Three channels with a spike, an HFO and a stuck stretch; at scale 1, also with a gap."""
    plan = FeaturePlan(1000.0, 10.0 if scale > 1 else 2.501, 60.0, ((0, 1), (0, 2), (1, 2)))
    times = np.arange(4 * scale) * plan.window
    count = math.ceil(len(times) * plan.window * plan.rate)
    signal = eeg_like(3, count, plan.rate)
    signal[0, 1000:1020] += 1500
    signal[1, 3000:3080] += 400 * np.sin(0.8 * np.arange(80))
    signal[2, 5200:5900] = 7
    gain = np.full((3, 3), 0.25)
    gain[1, 1] = np.nan if scale == 1 else 0.25
    calibration = Calibration(np.array([0, 9000, 9100, count]), gain, np.full((3, 3), 40.0))
    return _features_probe(signal.astype(np.int16), calibration, times, plan)


def long_windows(scale: int = 1) -> Probe:
    """One channel of floats, resampled, in windows too long for a GPU's shared memory."""
    plan = FeaturePlan(2500.0, 6.0, None, resample_to=2000.0)
    times = 0.5 + np.arange(2 * scale) * plan.window
    signal = eeg_like(1, plan.raw_range(times)[1], plan.rate)
    calibration = Calibration(np.array([0, signal.size]), np.full((1, 1), 1e-6), np.zeros((1, 1)))
    return _features_probe(signal, calibration, times, plan)


def _features_probe(
    stored: np.ndarray, calibration: Calibration, times: np.ndarray, plan: FeaturePlan
) -> Probe:
    shares = np.full(plan.columns(len(stored)), 2e-3)
    # Rounding may move the spectral edge by one bin.
    each = len(CHANNEL_FEATURES)
    shares[CHANNEL_FEATURES.index("spectral_edge") : len(stored) * each : each] = 0.03
    call = kernel_call(span_features, calibration, 0, times, plan)
    return Probe(call, (stored,), stored.size, by_column=shares)


def faults(scale: int = 1) -> Probe:
    """Dropouts at a rail and at the last value, a line, clipping and a step, and their patching."""
    plan = FeaturePlan(500.0, 4.0, 60.0, patch=True)
    times = np.arange(2 * scale) * plan.window
    signal = eeg_like(1, 4000 * scale, plan.rate)
    signal[0, 450:560], signal[0, 1100:1200] = -30_000, signal[0, 1100]
    signal[0, 1600:1800] = np.linspace(-50, 80, 200)
    signal[0, 2000:2500] = np.clip(signal[0, 2000:2500], -60, 60)
    signal[0, 3250:3500] += 4000 * np.exp(-np.arange(250) / 60)
    calibration = Calibration(np.array([0, signal.size]), np.ones((1, 1)), np.zeros((1, 1)))

    def call(backend: Backend, stored: Any) -> tuple[Any, Any]:
        found = backend.to_device(plan.blank_faults(1, times))
        table = backend.kernel(span_features)(stored, calibration, 0, times, plan, None, found)
        return table[:, :2], found

    return Probe(call, (signal.astype(np.int16),), signal.size)


def resampling(scale: int = 1) -> Probe:
    signal = eeg_like(2, 10_001 * scale, 1000.0)
    call = kernel_call(resample, 500, 1000.0, 173.61, range(80, 80 + 1700 * scale))
    return Probe(call, (signal,), signal.size, tolerance=1e-4)


def coupling(scale: int = 1) -> Probe:
    """The paper's 12 × 45 frequencies, in 2 s windows that overlap by 95%."""
    plan = CouplingPlan(1000.0, tuple(np.arange(1.0, 13)), tuple(np.arange(30.0, 251, 5)))
    length = 3000 * min(scale, 40)  # a stretch is two minutes at most
    signal = eeg_like(1, length + 2 * plan.margin, plan.rate)[0]
    starts = plan.margin + np.arange(0, length - 1999, 100)
    tiling = tile(starts, 2000, plan.margin + np.array([[0, length]]))
    # A sample on the edge of a phase bin may fall either way.
    return Probe(kernel_call(stretch_coupling, plan, tiling), (signal,), length, tolerance=0.02)


#: What a GPU must get right before its first run: every kernel that is written in CUDA C.
FIRST_USE = {
    "features": features,
    "features, long windows": long_windows,
    "faults": faults,
    "resampling": resampling,
    "coupling": coupling,
}
