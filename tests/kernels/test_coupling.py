import warnings
from functools import cache

import numpy as np
import pytest
import pywt
from hypothesis import given, settings
from hypothesis import strategies as st

from ictal_kernels.coupling import (
    BINS,
    CouplingPlan,
    binned_coupling,
    coefficients,
    modulation_index,
    phase_bins,
    stretch_coupling,
    surrogate_sums,
    tile,
)
from ictal_kernels.shim import ifft
from ictal_kernels.wavelet import morlet_transform
from support.gpu.strict import BACKENDS, on_every_backend
from support.slices import convolved, coupled, lowest_correlation, pink, plain_index

NUMBA = BACKENDS[0]


def paper_plan(rate):
    amplitudes = [f for f in range(30, 251, 5) if f <= 0.45 * rate]
    return CouplingPlan(rate, tuple(map(float, range(1, 13))), tuple(map(float, amplitudes)))


def sliding(plan, seconds, step=0.25):
    first, length = plan.margin, round(2 * plan.rate)
    starts = first + np.round(np.arange(0, seconds - 2, step) * plan.rate).astype(int)
    return tile(starts, length, np.array([[first, first + round(seconds * plan.rate)]]))


def compute(backend, samples, plan, tiling):
    found = backend.kernel(stretch_coupling)(backend.to_device(samples), plan, tiling)
    return type(found)(*map(backend.to_host, found))


@cache
def case(name):
    rate = {"500 Hz": 500.0, "403.2258 Hz": 403.2258, "2 kHz": 2000.0}.get(name, 1000.0)
    samples = pink(21, rate) if name == "noise" else coupled(21, rate)
    if name == "offset":
        samples = samples + np.float32(1000) + np.linspace(0, 200, len(samples), dtype=np.float32)
    if name == "artifact":
        samples[7000:7100] *= 1000
    if name == "volts":
        samples *= np.float32(1e-6)
    plan = paper_plan(rate)
    tiling = sliding(plan, 8)
    return samples, plan, tiling, stretch_coupling(samples.astype(float), plan, tiling)


@pytest.mark.parametrize(("rate", "frequency"), [(1000, 1), (1000, 30), (1000, 250), (500, 225)])
def test_transform_is_a_convolution(rate, frequency):
    samples = coupled(20, rate).astype(float)
    inner = slice(8 * rate, 12 * rate)
    expected = convolved(samples, rate, frequency)[inner]
    found = morlet_transform(samples, rate, [frequency])[0, inner]
    np.testing.assert_allclose(found, expected, atol=1e-7 * np.abs(expected).max())


@pytest.mark.parametrize("for_phase", [True, False])
@pytest.mark.parametrize("rate", [1000, 512, 2500])
def test_short_inverse_ffts_give_the_convolution(rate, for_phase, monkeypatch):
    frequencies, inner, lengths = (8.0, 30.0, 61.0, 125.0), slice(2 * rate, 4 * rate), []
    monkeypatch.setattr(
        "ictal_kernels.wavelet.ifft", lambda values, n: lengths.append(n) or ifft(values, n)
    )
    samples = np.random.default_rng(0).standard_normal(6 * rate, np.float32)
    found = morlet_transform(samples, rate, frequencies, for_phase)
    assert (found.dtype, found.shape) == (np.complex64, (4, len(samples)))
    assert min(lengths) < 0.6 * len(samples)
    for row, frequency in zip(found, frequencies, strict=True):
        expected = convolved(samples.astype(float), rate, frequency)[inner]
        np.testing.assert_allclose(row[inner], expected, atol=1e-4 * np.abs(expected).max())


# Whole-number scales, since PyWavelets puts any other wavelet's centre between two samples.
@pytest.mark.parametrize("frequency", [4.0, 12.5, 40.0])
def test_transform_agrees_with_pywavelets(frequency):
    samples = coupled(12).astype(float)
    theirs = pywt.cwt(samples, [1000 / frequency], "cmor3-1", method="fft", precision=18)[0][0]
    ours = morlet_transform(samples, 1000, [frequency])[0] * np.sqrt(1000)  # scales in samples
    # PyWavelets integrates the wavelet over each sample, which delays it by half of one.
    ours = (ours[3000:9000] + ours[2999:8999]) / 2
    assert np.linalg.norm(ours - theirs[3000:9000]) < 0.01 * np.linalg.norm(ours)


def test_index_agrees_with_tensorpac_on_the_same_phases_and_amplitudes(monkeypatch):
    with warnings.catch_warnings(action="ignore"), monkeypatch.context() as patch:
        patch.setattr("numba.config.DISABLE_JIT", True)  # its import compiles loops unused here
        from tensorpac.methods import modulation_index as theirs
    samples, plan, _, found = case("coupled")
    slow, fast = coefficients(samples.astype(float), plan, plan.margin, plan.margin + 2000)
    # One phase a call: tensorpac divides by a bin's count over all the phases that it is given.
    expected = [theirs(np.angle(row)[None, None], np.abs(fast)[:, None])[:, 0, 0] for row in slow]
    np.testing.assert_allclose(found.mi[0], expected, rtol=1e-3)


def test_every_output_against_plain_loops():
    samples, _, tiling, found = case("coupled")
    slow, fast = convolved(samples, 1000, 6), convolved(samples, 1000, 120)
    for window in (0, 7, 23):
        within = slice(*tiling.edges[tiling.windows[window]])
        expected = plain_index(np.angle(slow[within]), np.abs(fast[within]))
        assert found.mi[window, 5, 18] == pytest.approx(expected, rel=1e-4)
    whole = slice(tiling.edges[0], tiling.edges[-1])
    expected = plain_index(np.angle(slow[whole]), np.abs(fast[whole]))
    assert modulation_index(found.sums, found.counts)[5, 18] == pytest.approx(expected, rel=1e-4)
    energy = [np.sum(np.abs(each[whole]) ** 2) for each in (slow, fast)]
    np.testing.assert_allclose(found.energy.sum(axis=0)[[5, 12 + 18]], energy, rtol=1e-5)
    assert np.argmax(found.sums[5, :, 18] / found.counts[5]) in (8, 9)  # phase 0 is the peak


def test_index_at_its_limits():
    counts = np.ones(BINS)
    sums = np.stack([np.ones(BINS), np.eye(BINS)[3], np.zeros(BINS), np.arange(BINS) < 9], axis=1)
    expected = [0, 1, np.nan, 1 - np.log(9) / np.log(18)]
    np.testing.assert_allclose(modulation_index(sums, counts), expected, atol=1e-12)


@on_every_backend
@pytest.mark.parametrize("name", ["coupled", "noise", "artifact"])
def test_float32_agrees_with_the_float64_definition(backend, name):
    check_against_definition(backend, name)


@pytest.mark.parametrize("name", ["offset", "volts", "500 Hz", "403.2258 Hz", "2 kHz"])
def test_fused_agrees_at_any_rate_and_scale(name):
    check_against_definition(NUMBA, name)


def check_against_definition(backend, name):
    samples, plan, tiling, expected = case(name)
    found = compute(backend, samples, plan, tiling)
    assert found.mi.dtype == np.float32
    assert lowest_correlation(found.mi, expected.mi) > 0.999
    assert np.abs(found.mi - expected.mi).max() < 0.01 * expected.mi.max()
    assert found.counts.sum() == expected.counts.sum()
    np.testing.assert_allclose(found.energy.sum(axis=0), expected.energy.sum(axis=0), rtol=2e-3)
    means = (each.sums / each.counts[..., None] for each in (found, expected))
    np.testing.assert_allclose(*means, rtol=0.02)


@settings(max_examples=25)
@given(
    phases=st.integers(1, 18),
    amplitudes=st.integers(1, 18),
    length=st.integers(300, 5000),
    gaps=st.lists(st.integers(1, 3000), max_size=8),
    counted=st.lists(st.integers(0, 4000), min_size=4, max_size=4, unique=True),
)
def test_fused_agrees_on_any_grid_and_tiling(phases, amplitudes, length, gaps, counted):
    plan = CouplingPlan(
        500.0, tuple(4.0 + np.arange(phases)), tuple(40.0 + 9 * np.arange(amplitudes))
    )
    starts = plan.margin + np.cumsum(gaps, dtype=int)
    tiling = tile(starts, length, plan.margin + np.sort(counted).reshape(2, 2))
    samples = coupled((tiling.edges[-1] + plan.margin + 1) / 500, 500.0)
    found = compute(NUMBA, samples, plan, tiling)
    expected = stretch_coupling(samples.astype(float), plan, tiling)
    assert found.mi.shape == (len(gaps), phases, amplitudes)
    np.testing.assert_allclose(found.mi, expected.mi, rtol=0.05, atol=5e-4)
    assert (found.counts.sum(axis=1) == np.diff(np.sort(counted))[::2].sum()).all()
    np.testing.assert_allclose(found.sums.sum(axis=1), expected.sums.sum(axis=1), rtol=0.02)


@on_every_backend
def test_phase_and_amplitude_may_come_from_different_signals(backend):
    plan = CouplingPlan(1000.0, (6.0,), (120.0,))
    samples, tiling = np.stack([coupled(6), coupled(6, seed=1)]), sliding(plan, 3)
    slow, fast = (
        convolved(row, 1000, f)[plan.margin :] for row, f in zip(samples, (6, 120), strict=True)
    )
    expected = binned_coupling(slow[None], fast[None], tiling)
    np.testing.assert_allclose(compute(backend, samples, plan, tiling).mi, expected.mi, rtol=0.01)


@on_every_backend
@pytest.mark.parametrize(
    "sources", [[[0], [700], [1999]], [[0, 500, 1000, 1500], [1500, 0, 1000, 500]]]
)
def test_surrogates_meet_displaced_amplitudes(backend, sources):
    samples, plan, *_ = case("coupled")
    slow, fast = coefficients(samples, plan, plan.margin, plan.margin + 2000)
    bins, amplitude, sources = phase_bins(slow), np.abs(fast), np.array(sources)
    on_device = backend.to_device(bins), backend.to_device(amplitude)
    found = backend.to_host(backend.kernel(surrogate_sums)(*on_device, sources))
    for sums, firsts in zip(found, sources, strict=True):
        order = (firsts[:, None] + np.arange(2000 // len(firsts))).ravel() % 2000
        for phase, band in ((0, 0), (5, 18), (11, 44)):
            expected = np.bincount(bins[phase].astype(int), amplitude[band, order], BINS)
            np.testing.assert_allclose(sums[phase, :, band], expected, rtol=1e-4)
