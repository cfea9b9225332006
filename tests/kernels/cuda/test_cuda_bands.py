import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import signal

from ictal import kernels
from ictal_kernels.backends import Backend
from ictal_kernels.bands import Periodogram, band_powers
from support.gpu.fixtures import run_on

GPU = Backend("cupy", "cuda:0")


def noise(*shape):
    return 100 * np.random.default_rng(0).standard_normal(shape)


@given(
    length=st.integers(2, 300),
    step=st.integers(1, 400),
    channels=st.integers(1, 3),
    stored=st.sampled_from([("i2", 30_000), ("i4", 2e9), ("f4", 1e5), ("f8", 1e12)]),
)
@example(length=2049, step=7, channels=1, stored=("f4", 0))
@example(length=70_001, step=1, channels=1, stored=("i2", 0))
def test_is_scipys_spectrogram_in_any_type_and_at_any_offset(cuda, length, step, channels, stored):
    step = min(step, length)
    samples = (noise(channels, length + 2 * step) + stored[1]).astype(stored[0])
    hertz, _, density = signal.spectrogram(
        samples.astype(float) - stored[1], length, "hamming", length, length - step
    )
    bands = [(0, 1), (0.5, length / 3 + 1), (length // 2 - 0.5, length), (0, length)]
    inside = [(low <= hertz.round()) & (hertz.round() < high) for low, high in bands]
    expected = np.stack([density[:, each].sum(axis=1) for each in inside], axis=2)
    periodogram = Periodogram.half_open(length, length, bands)
    found = run_on(cuda, band_powers, samples, step * np.arange(3), periodogram)
    assert found.dtype == np.float32
    np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-7 * expected.max())


@pytest.mark.parametrize("kind", [Periodogram.half_open, Periodogram.nearest])
@pytest.mark.parametrize("length", [1, 75, 4200])
def test_gaps_flat_windows_and_empty_bands_are_as_defined(cuda, kind, length):
    samples = noise(2, 5 * length).astype(np.float32)
    samples[0, length], samples[0, 3 * length - 1], samples[1, length // 2] = (
        np.nan,
        np.inf,
        -np.inf,
    )
    samples[1, 2 * length : 3 * length] = 1e6
    periodogram = kind(100, length, [(0, 10), (20, 50), (300, 400)])
    starts = length * np.array([4, 0, 1, 2, 3])
    expected = band_powers(samples.astype(float), starts, periodogram)
    found = run_on(cuda, band_powers, samples, starts, periodogram)
    assert np.isnan(found).all(axis=2).sum() == np.isnan(found).any(axis=2).sum() == 3
    whole = np.isfinite(expected).all(axis=2)
    np.testing.assert_array_equal(np.isfinite(found).all(axis=2), whole)
    for ours, theirs in zip(found[whole], expected[whole], strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-4, atol=1e-7 * theirs.max())
    assert run_on(cuda, band_powers, samples, starts[:0], periodogram).shape == (2, 0, 3)


def test_a_small_memory_gives_the_same_answer(emulate):
    samples, periodogram = noise(3, 4000).astype(np.int16), Periodogram.half_open(1, 500, [(0, 1)])
    machine, arguments = emulate(), (np.arange(0, 3500, 100), periodogram)
    expected = run_on(GPU, band_powers, samples, *arguments)
    machine.memory, machine.reported_free = 200_000, 2**30
    np.testing.assert_allclose(run_on(GPU, band_powers, samples, *arguments), expected, rtol=1e-6)
    assert machine.refusals


def test_a_day_takes_a_few_launches_and_no_wait(machine):
    samples = GPU.to_device(np.zeros((1, 86_400 * 100), np.int16))
    options = {"bands": [(1, 4), (4, 8), (8, 50)], "window": 10}
    kernels.band_powers(samples[:, :1000], 100, **options)
    with machine.counting() as cost:
        kernels.band_powers(samples, 100, **options)
    assert [launch.kernel for launch in machine.launches[-2:]] == ["taper_int16", "sum_bands"]
    assert cost.launches <= 5
    assert (cost.waits, cost.bytes_down, cost.bytes_up) == (0, 0, 8 * 8640)  # the windows' starts
