"""Seeded inputs for each kernel, and how far a back end's answer is from the definition's.

A new kernel joins `ictal doctor`, `ictal bench` and a GPU's first-use check here.
At scale 1 a probe is small and awkward, for checking. At larger scales it is for timing.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from array_api_compat import array_namespace, device

from ictal_kernels import (
    bands,
    discharges,
    filters,
    glm,
    hmm,
    kmeans,
    morlet,
    spikes,
    two_means,
    welch,
)
from ictal_kernels.backends import Array, Backend
from ictal_kernels.coupling import (
    BINS,
    CouplingPlan,
    coefficients,
    phase_bins,
    stretch_coupling,
    surrogate_sums,
    tile,
)
from ictal_kernels.features import (
    CHANNEL_FEATURES,
    FeaturePlan,
    patched_signal,
    span_features,
    window_samples,
)
from ictal_kernels.resampling import resample
from ictal_kernels.samples import Calibration, to_physical
from ictal_kernels.shim import bincount

_RATE = 1000.0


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


def _kernel_call(definition: Callable[..., Any], *arguments: Any) -> Callable[..., Any]:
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


def _features(scale: int) -> Probe:
    """Three channels with a spike, an HFO and a stuck stretch; at scale 1, also with a gap."""
    plan = FeaturePlan(_RATE, 10.0 if scale > 1 else 2.501, 60.0, ((0, 1), (0, 2), (1, 2)))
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


def _long_windows(scale: int) -> Probe:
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
    call = _kernel_call(span_features, calibration, 0, times, plan)
    return Probe(call, (stored,), stored.size, by_column=shares)


def _faults(scale: int) -> Probe:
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


def _resampling(scale: int) -> Probe:
    signal = eeg_like(2, 10_001 * scale, _RATE)
    call = _kernel_call(resample, 500, _RATE, 173.61, range(80, 80 + 1700 * scale))
    return Probe(call, (signal,), signal.size, tolerance=1e-4)


def _coupling(scale: int) -> Probe:
    """The paper's 12 × 45 frequencies, in 2 s windows that overlap by 95%."""
    plan = CouplingPlan(_RATE, tuple(np.arange(1.0, 13)), tuple(np.arange(30.0, 251, 5)))
    length = 3000 * min(scale, 40)  # a stretch is two minutes at most
    signal = eeg_like(1, length + 2 * plan.margin, plan.rate)[0]
    starts = plan.margin + np.arange(0, length - 1999, 100)
    tiling = tile(starts, 2000, plan.margin + np.array([[0, length]]))
    # A sample on the edge of a phase bin may fall either way.
    return Probe(_kernel_call(stretch_coupling, plan, tiling), (signal,), length, tolerance=0.02)


def _calibration(scale: int) -> Probe:
    stored = eeg_like(3, 10_001 * scale, _RATE).astype(np.int16)
    gain = np.array([[0.5, np.nan, 2.0]] * 3)
    calibration = Calibration(np.array([0, 100, 200, stored.shape[1]]), gain, np.ones((3, 3)))
    return Probe(_kernel_call(to_physical, calibration), (stored,), stored.size, tolerance=1e-6)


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
    bins = random.integers(BINS, size=(12, 2000)).astype(np.float32)
    amplitude = random.rayleigh(size=(45, 2000)).astype(np.float32)
    sources = random.integers(2000, size=(3 + scale, 4))
    call = _kernel_call(surrogate_sums, sources)
    return Probe(call, (bins, amplitude), len(sources), "surrogates")


def _wavelets(scale: int) -> Probe:
    """The whole-array transform, from which the surrogates and the phase locking start."""
    plan = CouplingPlan(_RATE, (6.0, 12.0), (40.0, 120.0, 250.0))
    signal = eeg_like(1, 2000 * scale + 2 * plan.margin, _RATE)[0]

    def call(backend: Backend, samples: Array) -> tuple[Array, ...]:
        xp = array_namespace(samples)
        slow, fast = coefficients(samples, plan, plan.margin, len(signal) - plan.margin)
        counts = xp.astype(bincount(phase_bins(slow), BINS), samples.dtype)
        # A few samples may fall in the next bin, so the counts are judged on the whole's scale.
        return xp.real(slow), xp.imag(slow), xp.abs(fast), counts + len(signal)

    return Probe(call, (signal,), signal.size)


def _kmeans(scale: int) -> Probe:
    random = np.random.default_rng(0)
    sizes = random.integers(30, 90, size=12 * scale)
    corners = 12 * np.eye(3, 4, dtype=np.float32)
    points = corners[np.arange(sizes.sum()) % 3] + random.random((sizes.sum(), 4), np.float32)

    def call(backend: Backend, points: Array, starts: Array, doubles: Array) -> tuple[Array, ...]:
        # Of equally good restarts any may win, so only the inertia is the same everywhere.
        solve = backend.kernel(kmeans.kmeans)
        # A GPU has kernels for each precision, and for problems of over 512 points.
        others = [(points[:600, :], [600]), (doubles, [600]), (doubles, [300, 300])]
        return (
            solve(points, sizes, 3).inertia,
            *(solve(some, np.array(own), 3, restarts=2).inertia for some, own in others),
            *backend.kernel(kmeans.lloyd)(points, sizes, starts),
        )

    arrays = points, np.tile(corners, (len(sizes), 1, 1)), points[:600].astype(np.float64)
    return Probe(call, arrays, len(sizes), "problems")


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
        moments = backend.kernel(hmm.weighted_moments)(features, shares, diagonal=False)
        return (*smoothed, *moments, *backend.kernel(hmm.expectations)(features, model, begins))

    return Probe(call, (values,), values.size // 32, "windows")


def _discharges(scale: int) -> Probe:
    signal = eeg_like(1, 30_001 * scale, 10 * _RATE)[0]
    firsts = np.arange(0, len(signal) - 5000, 20_000)

    def call(backend: Backend, samples: Array) -> tuple[Array, ...]:
        filtered = backend.kernel(discharges.band_pass)(samples, 10 * _RATE, 1.0, 100.0, 0.5)
        power = backend.kernel(discharges.smoothed_power)
        return (
            filtered,
            backend.kernel(discharges.slope)(filtered),
            power(filtered, firsts, 5000, 10 * _RATE, 25.0, False),
        )

    return Probe(call, (signal,), signal.size)


def _thresholds(scale: int) -> Probe:
    values = np.random.default_rng(0).random((5 * scale, 41), np.float32)
    values[:, ::3] += 10
    values[0, 20:] = np.nan
    return Probe(_kernel_call(two_means.two_means_threshold), (values,), len(values), "problems")


def _bands(scale: int) -> Probe:
    signal = eeg_like(4, 8000 * scale, _RATE)
    frequencies = np.fft.rfftfreq(signal.shape[1], 1 / _RATE)
    responses = np.array([filters.butterworth_response(frequencies, _RATE, 30.0, 80.0, 4)])
    kinds = (bands.Periodogram.half_open, bands.Periodogram.nearest)
    periodograms = [kind(_RATE, 1000, [(1, 4), (30, 50)]) for kind in kinds]
    starts = np.arange(0, signal.shape[1] - 999, 125)

    long = bands.Periodogram.half_open(_RATE, 4501, [(0, 500), (55, 65)])
    types = (signal[:1, :4600].astype(kind) for kind in (np.int16, np.int32, np.float64))

    def call(backend: Backend, samples: Array, *stored: Array) -> tuple[Any, ...]:
        powers = backend.kernel(bands.band_powers)
        return (
            *(powers(samples, starts, each) for each in periodograms),
            *(powers(each, np.array([0, 99]), long) for each in stored),
            backend.kernel(bands.line_length)(samples, 1000, 125),
            backend.kernel(bands.variance)(samples, 1000, 125),
            backend.kernel(bands.envelope_powers)(samples, responses, 8),
            backend.kernel(bands.common_median)(samples),
            *backend.kernel(bands.median_and_deviation)(samples),
        )

    return Probe(call, (signal, *types), signal.size)


def _welch(scale: int) -> Probe:
    """Segments of an even and of an odd length, in batches of which the last is not full."""
    signal = 500 + eeg_like(1, 21_001 * scale, _RATE)[0]
    calls = []
    for length in (1000, 243) if scale == 1 else (4000,):
        starts = np.arange(0, len(signal) - length, length // 2)
        periodogram = welch.Hann.half_open(_RATE, length, [(0, 10), (10, 70), (70, 600)])
        calls.append(_kernel_call(welch.welch_sums, welch.batches(starts)[0], periodogram))

    def call(backend: Backend, samples: Array) -> tuple[Array, ...]:
        return tuple(result for each in calls for result in each(backend, samples))

    return Probe(call, (signal,), signal.size, tolerance=1e-4)


def _spike_filters(scale: int) -> Probe:
    signal = eeg_like(1, 2560 * scale + 62, 125.0)[0]
    taps = np.random.default_rng(0).standard_normal((2 * scale, 4, 32), np.float32)

    def call(backend: Backend, samples: Array, taps: Array) -> tuple[Array, ...]:
        powers = backend.kernel(spikes.slope_spectra)(samples[31:-31], 64, 22)
        filtered = backend.kernel(spikes.filter_bank)(samples, taps)
        blocks = array_namespace(filtered).reshape(filtered, (-1, 640))
        return powers, filtered, backend.kernel(spikes.block_levels)(blocks)

    # A sample at the limit of a level's outliers may fall either way.
    return Probe(call, (signal, taps), signal.size, tolerance=0.01)


def _morlet(scale: int) -> Probe:
    signal = eeg_like(3, 3001 * scale, _RATE)
    wavelets = morlet.Wavelets(_RATE, (6.0, 40.0, 450.0), (3.0, 7.0, 7.0))

    def call(backend: Backend, samples: Array) -> tuple[Array, Array]:
        xp = array_namespace(samples)
        out = xp.empty((3, 3, signal.shape[1] - 100), dtype=xp.complex64, device=device(samples))
        backend.kernel(morlet.convolve)(xp.astype(samples, xp.float32), wavelets, 100, out)
        return xp.real(out), xp.imag(out)

    return Probe(call, (signal,), signal.size)


def _window_samples(scale: int) -> Probe:
    plan = FeaturePlan(_RATE, 8.0, 60.0, resample_to=100.0, patch=True)
    times = 4 + plan.window * np.arange(scale)
    stored = eeg_like(2, plan.raw_range(times)[1], plan.rate).astype(np.int16)
    calibration = Calibration(np.array([0, stored.shape[1]]), np.ones((2, 1)), np.zeros((2, 1)))

    def call(backend: Backend, samples: Any) -> Any:
        windows = backend.kernel(window_samples)(samples, calibration, 0, times, plan)
        return windows - windows[..., :1]  # each version takes out a constant of its own

    return Probe(call, (stored,), stored.size)


def _patched_signal(scale: int) -> Probe:
    """With a dropout to bridge, and a window that is flat."""
    plan = FeaturePlan(_RATE, 4.0, None, patch=True)
    times = 2 + plan.window * np.arange(2 * scale)
    stored = eeg_like(2, plan.raw_range(times)[1], plan.rate).astype(np.int16)
    stored[0, 3000:3100], stored[1, 7000:8500] = -32768, 3
    calibration = Calibration(np.array([0, stored.shape[1]]), np.ones((2, 1)), np.zeros((2, 1)))

    def call(backend: Backend, samples: Any) -> Any:
        measures = backend.to_device(plan.blank_faults(2, times))
        patch = backend.kernel(patched_signal)
        signal, starts, good = patch(samples, calibration, 0, times, plan, measures)
        signal = signal[:, int(starts[0]) : int(starts[-1]) + plan.raw_length]
        return signal - signal[:, :1], array_namespace(good).astype(good, signal.dtype), measures

    return Probe(call, (stored,), stored.size)


PROBES: dict[str, Callable[[int], Probe]] = {
    "features": _features,
    "features, long windows": _long_windows,
    "faults": _faults,
    "resampling": _resampling,
    "coupling": _coupling,
    "window samples": _window_samples,
    "patched signal": _patched_signal,
    "calibration": _calibration,
    "filters": _filters,
    "glm": _glm,
    "wavelets": _wavelets,
    "surrogates": _surrogates,
    "kmeans": _kmeans,
    "hmm": _hmm,
    "discharges": _discharges,
    "thresholds": _thresholds,
    "morlet": _morlet,
    "onset bands": _bands,
    "welch": _welch,
    "spike filters": _spike_filters,
}
