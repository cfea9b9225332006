"""The fused features against their definition in float64."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.signal
from hypothesis import given
from hypothesis import strategies as st

from ictal_kernels.backends import Backend
from ictal_kernels.cpu.features import span, spikes
from ictal_kernels.features import FeaturePlan, span_features
from ictal_kernels.samples import Calibration
from support.features import assert_features_agree, calibration_of, column_names, read_edf, restless

fused = span.span_features
PAIRS = ((0, 1), (0, 2), (1, 2))
both_versions = pytest.mark.parametrize(
    "features", [span_features, fused], ids=["defined", "fused"]
)


def exact(stored, *arguments):
    return span_features(stored.astype(np.float64), *arguments)


def test_the_numba_back_end_takes_the_fused_version():
    assert Backend("numba").kernel(span_features) is fused


@pytest.mark.parametrize("resample_to", [None, 100.0])
@pytest.mark.parametrize(
    "pattern",
    [
        "mouse-lfp/*",
        "human-scalp/temporal",
        "human-cluster/**/*",
        "rat-absence/*",
        "rat-theta/theta",
    ],
)
def test_real_recordings(data, pattern, resample_to):
    stored, calibration, rate = read_edf(sorted(data.glob(f"{pattern}.edf"))[0])
    plan = FeaturePlan(rate, 10, 60.0, PAIRS if len(stored) == 3 else (), resample_to)
    arguments = (stored, calibration, 0, np.arange(10, stored.shape[1] / rate - 20, 10), plan)
    assert_features_agree(fused(*arguments), exact(*arguments), plan)


def test_real_pairs_at_1_khz_in_overlapping_windows(data):
    stored, calibration, rate = read_edf(next(data.glob("ecog-onset/*.edf")))
    plan = FeaturePlan(rate, 5, 60.0, PAIRS)
    arguments = (stored, calibration, 0, np.arange(2, 23, 0.5), plan)
    assert_features_agree(fused(*arguments), exact(*arguments), plan)


@pytest.mark.parametrize(
    ("rate", "window", "resample_to"),
    [
        (100, 10, None),
        (173.61, 10, None),  # 1736 = 8 × 7 × 31 samples
        (256, 4, None),
        (403.2258, 2.5025, None),  # 1009, a prime
        (403.2258, 10, 100),
        (405, 5, None),  # 2025, odd
        (1000, 10, None),
        (1000, 1.001, 250),
        (250, 4, 1000),
        (20000, 10, None),
        (20000, 2, 100),
    ],
)
def test_rates_and_window_lengths(rate, window, resample_to):
    count, channels = (9, 2) if rate > 5000 else (35, 3)
    stored = restless(channels, count * window + 6, rate)
    plan = FeaturePlan(rate, window, 60.0, PAIRS[: 2 * channels - 3], resample_to)
    arguments = (stored, calibration_of(stored), -round(3 * rate), np.arange(count) * window, plan)
    assert_features_agree(fused(*arguments), exact(*arguments), plan)


@given(length=st.integers(24, 700), count=st.integers(1, 18), seed=st.integers(0, 99))
def test_any_short_window_and_any_number_of_them(length, count, seed):
    stored = restless(2, 8, 500, seed)
    times = np.sort(np.random.default_rng(seed).uniform(-0.5, 8, count))
    arguments = (
        stored,
        calibration_of(stored),
        0,
        times,
        FeaturePlan(500, length / 500, None, PAIRS[:1]),
    )
    found, expected = fused(*arguments), exact(*arguments)
    smooth = ~np.isin(column_names(found, arguments[-1]), ["shannon_entropy", "renyi_entropy"])
    np.testing.assert_allclose(found[:, smooth], expected[:, smooth], rtol=1e-3, atol=1e-3)


@pytest.fixture(scope="module")
def usual():
    stored, plan = restless(3, 126, 500), FeaturePlan(500, 5, 60.0, PAIRS)
    times = 3 + np.arange(24) * 5.0
    return stored, times, plan, exact(stored, calibration_of(stored), 0, times, plan)


@both_versions
@pytest.mark.parametrize(
    ("kind", "stored_offset", "physical_offset"),
    [
        (np.int16, 0, 1e12),
        (np.int32, 2_000_000_000, 0),
        (np.float32, 8e6, 0),
        (np.float64, 1e13, 0),
    ],
)
def test_a_huge_offset_changes_nothing(usual, features, kind, stored_offset, physical_offset):
    stored, times, plan, expected = usual
    moved = stored.astype(kind) + kind(stored_offset)
    found = features(moved, calibration_of(moved, offset=physical_offset), 0, times, plan)
    assert_features_agree(found, expected, plan)


@both_versions
@pytest.mark.parametrize("gain", [1e-14, 1e-6, 1e9])
def test_units_scale_only_the_features_that_have_units(usual, features, gain):
    stored, times, plan, expected = usual
    powers = {"rms": 1, "coastline": 1, "hjorth_activity": 2, "nonlinear_energy": 2}
    power = [powers.get(n, 2 * n.startswith("power")) for n in column_names(expected, plan)]
    found = features(stored, calibration_of(stored, gain), 0, times, plan)
    assert_features_agree(found, expected * gain ** np.array(power), plan)


@both_versions
def test_a_change_of_gain_between_files_leaves_no_mark(usual, features):
    stored, times, plan, expected = usual
    changed = stored.astype(np.int32)
    changed[:, 20_100:] = changed[:, 20_100:] * -4 + 1000
    gain, offset = np.tile([1, -0.25], (3, 1)), np.tile([0.0, 250], (3, 1))
    calibration = Calibration(np.array([0, 20_100, stored.shape[1]]), gain, offset)
    assert_features_agree(features(changed, calibration, 0, times, plan), expected, plan)


@both_versions
@pytest.mark.parametrize("resample_to", [None, 100])
def test_bad_windows_spoil_only_themselves_and_their_pairs(usual, features, resample_to):
    stored, times, _, _ = usual
    plan, start = FeaturePlan(500, 5, 60.0, PAIRS, resample_to), (times * 500).astype(int)
    broken = stored.astype(np.float32)
    broken[0, start[2]] = np.nan
    broken[1, start[5] - 1] = np.inf
    broken[2, start[7] + 700 : start[7] + 1201] = 0.5  # one sample over a fifth
    broken[2, start[9] + 700 : start[9] + 1200] = 0.5  # a fifth
    broken[0, start[12] - 400 : start[12] + 400] = 0.5  # under a fifth of either window
    broken[1, start[14] : start[15]] = np.clip(broken[1, start[14] : start[15]], -100, 100)
    edges = np.array([0, start[18], start[21], stored.shape[1]])
    calibration = Calibration(edges, np.tile([1, np.nan, 1], (3, 1)), np.zeros((3, 3)))
    found = features(broken, calibration, 0, times, plan)
    bad = [np.flatnonzero(np.isnan(found[:, c])).tolist() for c in (0, 32, 64, 96, 111, 126)]
    assert bad == [[*own, 18, 19, 20] for own in ([2], [4], [7], [2, 4], [2, 7], [4, 7])]
    assert np.isnan(found[2, :32]).all()
    assert_features_agree(found, exact(broken, calibration, 0, times, plan), plan)


@both_versions
@pytest.mark.parametrize("resample_to", [None, 100])
def test_nothing_to_score(features, resample_to):
    plan, live = FeaturePlan(500, 5, 50.0, PAIRS[:1], resample_to), restless(2, 20, 500)
    for stored, gain, times in [
        (np.zeros_like(live), 1, [0, 5]),
        (live, np.nan, [0, 5]),
        (live, 0, [0, 5]),
        (live, 1, [-500, -0.01, 15.01, 900]),
        (live[:, :0], 1, [0]),
        (live, 1, []),
    ]:
        found = features(stored, calibration_of(stored, gain), 0, np.array(times, float), plan)
        assert found.shape == (len(times), 79)
        assert np.isnan(found).all()


@both_versions
@pytest.mark.parametrize(("rate", "resample_to"), [(500, None), (403.2258, 100)])
def test_where_spans_are_cut_does_not_matter_even_after_a_year(features, rate, resample_to):
    stored, plan = restless(3, 126, rate), FeaturePlan(rate, 5, 60.0, PAIRS, resample_to)
    times, sigma = 31_536_003 + np.arange(24) * 5.0, np.full(3, 300.0)
    first, parts = round(31_536_000 * rate), []
    for some in np.split(times, [1, 4, 13]):
        low = int(np.floor((some[0] - plan.margin) * rate))
        piece = stored[:, low - first : int(np.ceil((some[-1] + 5 + plan.margin) * rate)) - first]
        parts.append(features(piece, calibration_of(piece), low, some, plan, sigma))
    whole = exact(stored, calibration_of(stored), first, times, plan, sigma)
    assert_features_agree(np.concatenate(parts), whole, plan)


@pytest.mark.parametrize(("resample_to", "kept"), [(None, 2**20), (250, 2**20), (250, 0)])
def test_spikes_are_counted_alike_over_many_batches(monkeypatch, usual, resample_to, kept):
    monkeypatch.setattr(span, "_BATCH_SAMPLES", 1)
    monkeypatch.setattr(spikes, "_KEPT_SAMPLES", kept)
    stored, times, _, _ = usual
    # A loud start misleads the guess at which of one channel's windows can hold a spike.
    stored = stored.copy()
    stored[1, :20_000] = np.clip(stored[1, :20_000], -500, 500) * 12
    stored[1, 2000:9000] //= 12
    stored[1, 3000:3020] += 4000
    plan = FeaturePlan(500, 5, 60.0, PAIRS, resample_to)
    expected = exact(stored, calibration_of(stored), 0, times, plan)
    assert expected[:, [29, 61, 93]].sum() > 5
    assert expected[0, 61]
    assert_features_agree(fused(stored, calibration_of(stored), 0, times, plan), expected, plan)


def test_threads_share_nothing(usual):
    stored, times, plan, _ = usual
    inputs = [np.roll(stored, shift, axis=1) for shift in range(0, 8000, 1000)]

    def work(samples):
        return fused(samples, calibration_of(samples), 0, times, plan)

    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_array_equal(list(pool.map(work, inputs)), [work(x) for x in inputs])


@pytest.mark.parametrize("length", [255, 256, 10_000])
@pytest.mark.parametrize("shape", ["the steepest", "one huge pop", "smooth"])
def test_line_lengths_in_whole_numbers_neither_overflow_nor_lose_the_small(shape, length):
    steps, noise = np.arange(length), np.random.default_rng(0).standard_normal(length)
    x = {
        "the steepest": (-1.0) ** (steps // 10) * (1 + 1e-3 * noise),
        "one huge pop": noise + 3e4 * (steps == 100),
        "smooth": np.sin(7 * steps / length) + 1e-5 * noise,
    }[shape]
    plan = FeaturePlan(1000, length / 1000, None)
    table = span.span_features(x[None], calibration_of(x[None]), 0, np.zeros(1), plan)
    found, x = dict(zip(column_names(table, plan), table[0], strict=True)), scipy.signal.detrend(x)
    lags = np.arange(1, 21)
    curve = [np.abs(x[k:] - x[:-k]).mean() / k**2 for k in lags]
    slope = np.polyfit(np.log(lags), np.log(curve), 1)[0]
    assert found["fractal_dimension"] == pytest.approx(-slope, abs=1e-4)
    assert found["coastline"] == pytest.approx(np.abs(np.diff(x)).sum() / plan.window, rel=1e-4)
