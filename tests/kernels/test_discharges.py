import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from ictal_kernels import discharges
from ictal_kernels.backends import Backend
from ictal_kernels.cpu import spike_search
from support.gpu.fixtures import run_on
from support.gpu.strict import Strict
from support.plain_discharges import zero_phase

everywhere = pytest.mark.parametrize(
    "backend", [Backend("numpy"), Backend("numba"), Strict()], ids=lambda backend: backend.name
)
seeds = st.integers(0, 1000)


def noise(count, seed=0):
    return np.random.default_rng(seed).standard_normal(count, dtype=np.float32)


@everywhere
@pytest.mark.parametrize(("rate", "kind"), [(92.59, "f4"), (1000, "i2"), (10_000, "i2")])
def test_the_band_pass_is_scipys_even_on_a_large_offset(backend, rate, kind):
    stored = (200 * noise(round(30 * rate) + 1) + 20_000).astype(kind)
    expected = zero_phase(-0.5 * stored.astype(float), rate, [1, 100])
    found = run_on(backend, discharges.band_pass, stored, rate, 1.0, min(100, 0.45 * rate), -0.5)
    np.testing.assert_allclose(found, expected, atol=1e-4 * expected.std())


@given(st.integers(2, 900))
def test_the_fused_band_pass_is_the_definition_at_every_length(count):
    both = [
        run_on(Backend(name), discharges.band_pass, noise(count), 100.0, 1.0, 45.0, 1.0)
        for name in ("numba", "numpy")
    ]
    np.testing.assert_allclose(*both, atol=1e-4)


@everywhere
@pytest.mark.parametrize(("corner", "of_slope"), [(2.0, False), (25.0, True)])
def test_a_smoothed_window_is_part_of_the_whole_signal_smoothed(backend, corner, of_slope):
    values, firsts = noise(20_000), np.array([3000, 3500, 15_000])
    power = (np.diff(values) if of_slope else values).astype(float) ** 2
    expected = zero_phase(power, 1000, corner)[firsts[:, None] + np.arange(1501)]
    found = run_on(backend, discharges.smoothed_power, values, firsts, 1501, 1e3, corner, of_slope)
    np.testing.assert_allclose(found, expected, rtol=1e-4)


@everywhere
def test_slope(backend):
    values = np.array([1, -2, 5], np.float32)
    assert run_on(backend, discharges.slope, values).tolist() == [3, 7, 7]


@given(seeds, st.integers(0, 400))
def test_maxima_are_scipys_with_flat_tops_at_their_start(seed, count):
    values = np.round(2 * noise(count, seed))
    expected = signal.find_peaks(values, height=0.5, plateau_size=1)[1]["left_edges"]
    np.testing.assert_array_equal(spike_search.local_maxima(values, 0.5), expected)


@given(seeds, st.floats(1, 60))
def test_spacing_is_scipys_and_keeps_the_unrivalled(seed, spacing):
    values = noise(500, seed)
    peaks = spike_search.local_maxima(values, 0.0)
    kept = spike_search.spaced(peaks, values[peaks], spacing)
    np.testing.assert_array_equal(peaks[kept], signal.find_peaks(values, 0, distance=spacing)[0])
    rivals = (abs(peaks - peaks[:, None]) < spacing) & (values[peaks] > values[peaks, None])
    alone = spike_search.unrivalled(peaks, values[peaks], spacing)
    np.testing.assert_array_equal(alone, ~rivals.any(axis=1))


@given(seeds, st.integers(2, 300))
def test_prominences_and_widths_are_scipys(seed, reach):
    values = np.cumsum(noise(300, seed))
    peaks = signal.find_peaks(values)[0]
    expected = [
        measure(values, peaks, wlen=2 * reach + 1)[0]
        for measure in (signal.peak_prominences, signal.peak_widths)
    ]
    np.testing.assert_allclose(spike_search.peak_shapes(values, peaks, reach), expected, rtol=1e-6)


@given(seeds, st.integers(2, 300), st.floats(0.05, 1))
def test_prominent_peaks_are_scipys(seed, reach, share):
    values = np.cumsum(noise(300, seed))
    peaks = signal.find_peaks(values, height=1e-6)[0]
    prominences = signal.peak_prominences(values, peaks, wlen=2 * reach + 1)[0]
    found = spike_search.prominent(values, peaks, reach, share)
    np.testing.assert_array_equal(found, prominences >= share * values[peaks].astype(float))


@pytest.mark.parametrize("scale", [1e-12, 1, 1e9])
def test_added_histograms_give_the_quartiles_at_any_scale(scale):
    values = noise(400_000) * np.float32(scale)
    counts = spike_search.histogram(values[:777]) + spike_search.histogram(values[777:])
    for share in (0.25, 0.75):
        expected = np.quantile(np.abs(values), share)
        assert spike_search.quantile(counts, share) == pytest.approx(expected, rel=2e-4, abs=0)


@given(st.lists(st.integers(1, 12), max_size=20), st.integers(2, 8))
def test_flat_runs_are_the_long_ones(lengths, least):
    values = np.repeat(np.arange(len(lengths), dtype=np.int16), lengths)
    stops = np.cumsum(lengths)
    expected = [[stop - n, stop] for stop, n in zip(stops, lengths, strict=True) if n >= least]
    assert spike_search.flat_runs(values, least).tolist() == expected
