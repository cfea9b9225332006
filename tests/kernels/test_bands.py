import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal, stats

from ictal_kernels import bands
from ictal_kernels.backends import Backend
from support.gpu.fixtures import run_on
from support.gpu.strict import Strict

BACKENDS = [Backend("numpy"), Backend("numba"), Strict()]
everywhere = pytest.mark.parametrize("backend", BACKENDS, ids=lambda backend: backend.name)


def noise(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape, dtype=np.float32)


@everywhere
@pytest.mark.parametrize(("length", "step"), [(128, 16), (128, 128), (75, 25)])
def test_band_powers_are_sums_of_scipys_spectrogram(backend, length, step):
    samples = noise(3, 12_001)
    density = signal.spectrogram(
        samples.astype(float), length, np.hamming(length), noverlap=length - step, detrend=False
    )[2]
    # A tie goes to the lower bin, and an edge above half the rate stops there.
    edges, bins = [(0, 4), (3.5, 7.4), (12.6, 900)], [slice(0, 5), slice(3, 8), slice(13, None)]
    expected = np.stack([density[:, each].sum(axis=1) for each in bins], axis=2)
    starts, periodogram = np.arange(0, 12_002 - length, step), bands.Periodogram.nearest
    found = run_on(backend, bands.band_powers, samples, starts, periodogram(length, length, edges))
    np.testing.assert_allclose(found, expected, rtol=1e-4)


@everywhere
@given(step=st.integers(2, 20), steps=st.integers(1, 8), spare=st.integers(0, 50))
def test_line_length_and_variance_are_those_of_each_window(backend, step, steps, spare):
    length = step * steps
    samples = noise(2, length + spare) + 30
    frames = sliding_window_view(samples.astype(float), length, axis=1)[:, ::step]
    lengths = run_on(backend, bands.line_length, samples, length, step)
    np.testing.assert_allclose(lengths, np.abs(np.diff(frames)).mean(axis=2), rtol=1e-5)
    variances = run_on(backend, bands.variance, samples, length, step)
    np.testing.assert_allclose(variances, frames.var(axis=2), rtol=1e-4, atol=1e-7)


@everywhere
@pytest.mark.parametrize("every", [1, 3, 4])
def test_envelopes_are_every_few_values_of_the_hilbert_envelope(backend, every):
    samples, bins = noise(2, 1200), np.arange(601)
    responses = np.array([np.exp(-(((bins - 290) / 25) ** 2)), np.ones(601)])
    passed = np.fft.irfft(np.fft.rfft(samples.astype(float))[:, None] * responses)
    expected = np.abs(signal.hilbert(passed))[..., ::every] ** 2
    found = run_on(backend, bands.envelope_powers, samples, responses, every)
    np.testing.assert_allclose(found, expected, atol=1e-5 * expected.max())


@everywhere
@given(rows=st.integers(1, 9), columns=st.integers(1, 40), seed=st.integers(0, 99))
def test_medians_are_numpys(backend, rows, columns, seed):
    values = noise(rows, columns, seed=seed).round(1)
    before = values.copy()
    np.testing.assert_allclose(run_on(backend, bands.common_median, values), np.median(values, 0))
    centre, deviation = run_on(backend, bands.median_and_deviation, values)
    np.testing.assert_allclose(centre[:, 0], np.median(values, axis=1))
    np.testing.assert_allclose(deviation[:, 0], stats.median_abs_deviation(values, 1), atol=1e-6)
    np.testing.assert_array_equal(values, before)
