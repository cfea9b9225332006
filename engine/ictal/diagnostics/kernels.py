"""A probe for every family of kernels. A new kernel joins `ictal doctor` and `ictal bench` here."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from array_api_compat import array_namespace, device

from ictal.execution.probes import FIRST_USE, Probe, eeg_like, kernel_call
from ictal_kernels import bands, coupling, discharges, filters, glm, hmm, kmeans, morlet, two_means
from ictal_kernels.backends import Array, Backend
from ictal_kernels.features import FeaturePlan, window_samples
from ictal_kernels.samples import Calibration, to_physical

_RATE = 1000.0


def _calibration(scale: int) -> Probe:
    stored = eeg_like(3, 10_001 * scale, _RATE).astype(np.int16)
    gain = np.array([[0.5, np.nan, 2.0]] * 3)
    calibration = Calibration(np.array([0, 100, 200, stored.shape[1]]), gain, np.ones((3, 3)))
    return Probe(kernel_call(to_physical, calibration), (stored,), stored.size, tolerance=1e-6)


def _filters(scale: int) -> Probe:
    signal = eeg_like(3, 10_001 * scale, _RATE)
    signal[0, :10] = signal[1, 500:600] = np.nan

    def call(backend: Backend, samples: Array) -> Array:
        samples = backend.kernel(filters.notch)(
            backend.kernel(filters.bridge)(samples), _RATE, 60.0
        )
        return backend.kernel(filters.butterworth)(samples, _RATE, 2.0, 100.0)

    return Probe(call, (signal,), signal.size)


def _glm(scale: int) -> Probe:
    random = np.random.default_rng(0)
    # Even the smallest has enough rows for its Hessians to come from a sample.
    values = random.standard_normal((9000 + 500 * scale, 24)) * np.geomspace(4, 0.2, 24)
    positive = values[:, :6].sum(axis=1) + 5 * random.standard_normal(len(values)) > 8
    problem = (values.astype(np.float32), positive, np.ones(len(values)), None)

    def call(backend: Backend) -> tuple[np.ndarray, np.ndarray]:
        return glm.fit_grid(*problem, (0.1, 0.001), (4, 12), backend)[0].linear()

    return Probe(call, (), len(values), "windows")


def _surrogates(scale: int) -> Probe:
    random = np.random.default_rng(0)
    bins = random.integers(coupling.BINS, size=(12, 2000)).astype(np.float32)
    amplitude = random.rayleigh(size=(45, 2000)).astype(np.float32)
    sources = random.integers(2000, size=(3 + scale, 4))
    call = kernel_call(coupling.surrogate_sums, sources)
    return Probe(call, (bins, amplitude), len(sources), "surrogates")


def _kmeans(scale: int) -> Probe:
    random = np.random.default_rng(0)
    sizes = random.integers(30, 90, size=12 * scale)
    corners = 12 * np.eye(3, 4, dtype=np.float32)
    points = corners[np.arange(sizes.sum()) % 3] + random.random((sizes.sum(), 4), np.float32)

    def call(backend: Backend, points: Array, starts: Array) -> tuple[Array, ...]:
        # Of equally good restarts any may win, so only the inertia is the same everywhere.
        inertia = backend.kernel(kmeans.kmeans)(points, sizes, 3).inertia
        return (inertia, *backend.kernel(kmeans.lloyd)(points, sizes, starts))

    return Probe(call, (points, np.tile(corners, (len(sizes), 1, 1))), len(sizes), "problems")


def _hmm(scale: int) -> Probe:
    random = np.random.default_rng(0)
    model = hmm.Hmm(
        initial=np.full((2, 2), 0.5),
        transitions=np.tile([[0.95, 0.05], [0.1, 0.9]], (2, 1, 1)),
        weights=np.tile([0.3, 0.7], (2, 2, 1)),
        means=0.3 * random.standard_normal((2, 2, 2, 32)),
        covariances=np.tile(np.eye(32) + 0.1, (2, 2, 2, 1, 1)),
    )
    values = random.standard_normal((2, 301 * scale, 32), np.float32)
    begins = np.arange(values.shape[1]) % 200 == 0

    def call(backend: Backend, features: Array) -> tuple[Array, ...]:
        density, shares = backend.kernel(hmm.emissions)(features, model)
        smoothed = backend.kernel(hmm.forward_backward)(density, model, begins)
        return (*smoothed, *backend.kernel(hmm.weighted_moments)(features, shares, diagonal=False))

    return Probe(call, (values,), values.size // 32, "windows")


def _discharges(scale: int) -> Probe:
    signal = eeg_like(1, 30_001 * scale, 10 * _RATE)[0]
    firsts = np.arange(0, len(signal) - 5000, 20_000)

    def call(backend: Backend, samples: Array) -> tuple[Array, ...]:
        filtered = backend.kernel(discharges.band_pass)(samples, 10 * _RATE, 1.0, 100.0, 0.5)
        power = backend.kernel(discharges.smoothed_power)
        return (
            backend.kernel(discharges.magnitude)(filtered),
            backend.kernel(discharges.slope)(filtered),
            power(filtered, firsts, 5000, 10 * _RATE, 25.0, False),
        )

    return Probe(call, (signal,), signal.size)


def _thresholds(scale: int) -> Probe:
    values = np.random.default_rng(0).random((5 * scale, 41), np.float32)
    values[:, ::3] += 10
    values[0, 20:] = np.nan
    return Probe(kernel_call(two_means.two_means_threshold), (values,), len(values), "problems")


def _bands(scale: int) -> Probe:
    signal = eeg_like(4, 8000 * scale, _RATE)
    frequencies = np.fft.rfftfreq(signal.shape[1], 1 / _RATE)
    responses = np.array([filters.butterworth_response(frequencies, _RATE, 30.0, 80.0, 4)])
    kinds = (bands.Periodogram.half_open, bands.Periodogram.nearest)
    periodograms = [kind(_RATE, 1000, [(1, 4), (30, 50)]) for kind in kinds]
    starts = np.arange(0, signal.shape[1] - 999, 125)

    def call(backend: Backend, samples: Array) -> tuple[Any, ...]:
        return (
            *(backend.kernel(bands.band_powers)(samples, starts, each) for each in periodograms),
            backend.kernel(bands.line_length)(samples, 1000, 125),
            backend.kernel(bands.variance)(samples, 1000, 125),
            backend.kernel(bands.envelope_powers)(samples, responses, 8),
            backend.kernel(bands.common_median)(samples),
            *backend.kernel(bands.median_and_deviation)(samples),
        )

    return Probe(call, (signal,), signal.size)


def _morlet(scale: int) -> Probe:
    signal = eeg_like(3, 3001 * scale, _RATE)
    wavelets = morlet.Wavelets(_RATE, (6.0, 40.0, 450.0), (3.0, 7.0, 7.0))

    def call(backend: Backend, samples: Array) -> tuple[Array, Array]:
        xp = array_namespace(samples)
        out = xp.empty((3, 3, signal.shape[1] - 100), dtype=xp.complex64, device=device(samples))
        backend.kernel(morlet.convolve)(xp.astype(samples, xp.float32), wavelets, 100, out)
        return xp.real(out), xp.imag(out)

    return Probe(call, (signal,), signal.size)


def _window_samples(scale: int = 1) -> Probe:
    plan = FeaturePlan(1000.0, 8.0, 60.0, resample_to=100.0, patch=True)
    times = 4 + plan.window * np.arange(scale)
    stored = eeg_like(2, plan.raw_range(times)[1], plan.rate).astype(np.int16)
    calibration = Calibration(np.array([0, stored.shape[1]]), np.ones((2, 1)), np.zeros((2, 1)))

    def call(backend: Backend, samples: Any) -> Any:
        windows = backend.kernel(window_samples)(samples, calibration, 0, times, plan)
        return windows - windows[..., :1]  # each version takes out a constant of its own

    return Probe(call, (stored,), stored.size)


PROBES: dict[str, Callable[[int], Probe]] = {
    **FIRST_USE,
    "window samples": _window_samples,
    "calibration": _calibration,
    "filters": _filters,
    "glm": _glm,
    "surrogates": _surrogates,
    "kmeans": _kmeans,
    "hmm": _hmm,
    "discharges": _discharges,
    "thresholds": _thresholds,
    "morlet": _morlet,
    "onset bands": _bands,
}
