"""The three steps on arrays, against SciPy, NumPy and closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from ictal.quality.notes import clipping_loss
from ictal.quality.sizes import quantile_of_known
from ictal.scoring.long_recordings import level, shape
from support.cage import RATE, at, discharge, samples

TIME = np.arange(0, 4 * 3600, 5.0)


def followed(size):
    return level.at(level.follow(TIME, np.float32(size)[:, None]), TIME)[:, 0]


@given(st.integers(0, 10**6), st.floats(0, 1))
def test_quantiles_equal_numpys(seed, share):
    random = np.random.default_rng(seed)
    values = np.where(random.random((3, 4, 9)) < 0.3, np.nan, random.normal(size=(3, 4, 9)))
    values[..., 0] = 1
    np.testing.assert_allclose(
        quantile_of_known(values, share), np.nanquantile(values, share, axis=-1), atol=1e-12
    )


@given(st.floats(1500, 13_000), st.floats(-5, 5))
def test_the_level_follows_a_step_at_once(when, height):
    size = height * (when <= TIME)
    away = np.abs(TIME - when) > 25
    np.testing.assert_allclose(followed(size)[away], size[away], atol=1e-5)


@given(st.floats(1500, 12_000), st.floats(10, 700))
def test_but_not_a_seizure_of_minutes(onset, seconds):
    assert not followed(2.0 * ((onset <= TIME) & (onset + seconds > TIME))).any()


def test_nor_a_cluster_that_is_half_seizure():
    assert not followed(2.0 * (TIME % 240 > 120)).any()


def test_the_level_looks_no_further_than_half_an_hour():
    size = np.random.default_rng(0).normal(size=len(TIME))
    changed = size + 5 * (np.abs(TIME - 7200) > 1800)
    near = np.abs(TIME - 7200) < 300
    np.testing.assert_array_equal(followed(changed)[near], followed(size)[near])


@pytest.mark.parametrize("tenths", [0, 1, 5, 8])
def test_the_loss_to_clipping_is_that_of_clipped_gaussian_noise(tenths):
    noise = stats.norm.ppf(np.linspace(0, 1, 200_001)[1:-1])
    rail = np.quantile(np.abs(noise), 1 - tenths / 10)
    expected = noise.std() / np.clip(noise, -rail, rail).std()
    assert clipping_loss({"clipped": str(tenths)}) == pytest.approx(expected, rel=1e-3)


def test_the_moments_are_scipys_and_a_tone_has_all_its_power_in_its_band():
    windows = np.stack([discharge(8)[0], np.sin(2 * np.pi * 10 * np.arange(800) / RATE)])
    inputs = dict(zip(shape.INPUTS, shape.describe(windows)[0].T, strict=True))
    kurtosis = stats.kurtosis(windows, axis=1, fisher=False)
    np.testing.assert_allclose(inputs["skewness_0"] ** 2, abs(stats.skew(windows, 1)), atol=1e-6)
    np.testing.assert_allclose(np.exp(inputs["kurtosis_0"]), kurtosis, atol=0.011)
    assert np.exp(inputs["power_8_12"][1]) == pytest.approx(1, abs=0.01)
    assert inputs["rhythm_0"][1] == pytest.approx(1 - 10 / 800, abs=0.01)


@pytest.mark.parametrize(("gain", "offset"), [(-1, 0), (1e-9, 0), (3e4, 1e6)])
def test_the_shape_is_free_of_gain_polarity_and_offset(gain, offset):
    signal = samples()[0, at(1495, 1551)].astype(float)
    usual, other = (shape.look_at(x, 8, 48, 8.5) for x in (signal, gain * signal + offset))
    np.testing.assert_allclose(other.inputs, usual.inputs, atol=2e-3)


@pytest.mark.parametrize(("bursts", "longest"), [([(8, 12), (16, 22)], 6), ([(8, 20)], 12)])
def test_the_longest_unbroken_stretch_is_measured(bursts, longest):
    signal = samples()[0, at(100, 130)]
    for start, stop in bursts:
        signal[at(start, stop)] += 60 * discharge(40)[0, at(10, 10 + stop - start)]
    assert shape.look_at(signal, 8, 22, 0).unbroken == pytest.approx(longest, abs=0.75)
