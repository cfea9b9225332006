"""Each fault of a cage, through `ictal.score`: the planted seizures, and an honest denominator."""

import numpy as np
import pytest
from scipy.signal import lfilter

import ictal
from ictal.intervals import Intervals
from ictal.results.window_store import open_windows
from ictal.scoring.model import former_built_ins
from ictal.simulation.waveforms import pink_noise
from support.cage import HOURS, RATE, SEIZURES, add_status, at, samples, scored

FORMER = dict(former_built_ins())["0.1.0"]
BOUTS = Intervals.of((start, start + 30) for start in range(300, 14_000, 1100))
every_model = pytest.mark.parametrize("model", [None, FORMER], ids=["built-in", "0.1.0"])


def test_sound_signal_is_all_scored_and_nothing_is_said(tmp_path):
    result = scored(samples(), tmp_path)
    result.assert_exactly(within=5)
    assert result.daily.hours_scored.sum() == HOURS
    assert result.quality.scored.all() and not result.warnings
    assert not result.seizures.status_epilepticus.any()


@pytest.mark.parametrize("gain", [0.01, 0.3, 2, 8, 1000])
@pytest.mark.parametrize(("leads", "when"), [(slice(None), 5000), (0, 9370), (1, 9240)])
def test_a_step_in_gain_changes_no_count(tmp_path, gain, leads, when):
    x = samples()
    x[leads, at(when)] *= gain
    result = scored(x, tmp_path)
    result.assert_exactly()
    assert result.daily.hours_scored.sum() > HOURS - 0.01


def test_nor_does_fading_or_a_gain_that_comes_and_goes(tmp_path):
    x = samples()
    x *= np.geomspace(1, 0.1, x.shape[1], dtype=np.float32)
    for start, stop in [(2000, 2030), (3000, 3300), (7000, 8500)]:
        x[:, at(start, stop)] *= 4
    scored(x, tmp_path).assert_exactly()


@every_model
@pytest.mark.parametrize(("offset", "fill"), [(0, -10_000), (500, 0)])
def test_brief_dropouts_are_patched_and_listed(tmp_path, model, offset, fill):
    x = samples() + offset
    for start, _ in BOUTS | Intervals(6010, 6040):
        for second in start + np.arange(0, 30, 2.5):
            x[:, at(second, second + 0.3)] = fill
    result = scored(x, tmp_path, model=model)
    result.assert_exactly()
    assert (result.times("dropouts", scored=True).overlap(BOUTS.starts, BOUTS.stops) > 25).all()
    assert result.daily.hours_scored.sum() == HOURS


@every_model
def test_knocks_are_not_scored(tmp_path, model):
    x, kicks = samples(), np.zeros(HOURS * 3600 * RATE)
    for start, _ in BOUTS:
        kicks[round(start * RATE) + np.arange(50, 3000, 170)] = 2000
    x += lfilter([1], [1, -0.95], kicks).astype(np.float32)
    result = scored(x, tmp_path, model=model)
    result.assert_exactly()
    assert result.times("steps") == BOUTS
    assert result.daily.hours_not_scored.sum() == pytest.approx(BOUTS.total / 3600, abs=1e-5)


def test_bouts_of_noise_are_near_misses_with_a_reason(tmp_path):
    x = samples()
    noise = lfilter([1], [1, -0.7], np.random.default_rng(0).normal(0, 250, x.shape[1]))
    x[0] += noise * (BOUTS.index(np.arange(x.shape[1]) / RATE) >= 0)
    result = scored(x, tmp_path)
    result.assert_exactly()
    assert set(result.near_misses.reason) == {"not shaped like a seizure"}
    assert result.times("noise", scored=True).overlap(BOUTS.starts, BOUTS.stops).min() >= 25
    assert not result.times("noise", "B", scored=True).overlap(BOUTS.starts, BOUTS.stops).any()


def test_licking_is_set_aside(tmp_path):
    x, time = samples(), np.arange(30 * RATE) / RATE
    x[:, at(2500, 2530)] += 700 * np.exp(3 * (np.cos(2 * np.pi * 6.7 * time) - 1))
    result = scored(x, tmp_path)
    result.assert_exactly()
    assert result.near_misses.query("onset == 2500").reason.item() == "a rhythm that never changes"


@every_model
@pytest.mark.parametrize("exponent", [0, 1])
def test_a_dead_headcap_is_not_scored_and_is_named_with_its_date(tmp_path, model, exponent):
    x = samples()
    dead = x[:, at(7500)]
    dead[:] = 2 * pink_noise([1], 0, dead.shape[1], channels=2, rate=RATE, exponent=exponent)
    dead += 20 * np.sin(2 * np.pi * 40 * np.arange(dead.shape[1]) / RATE)  # 60 Hz, folded down
    result = scored(x, tmp_path, model=model)
    result.assert_exactly(SEIZURES[:3])
    assert result.times("no signal", "B") == Intervals(7500, HOURS * 3600)
    assert result.daily.hours_scored.tolist() == pytest.approx([2, 300 / 3600], abs=1e-5)
    [warning] = result.warnings
    assert all(part in warning for part in ("rat:", "A, B", "amplifier noise", "2024-03-02"))


def test_a_lead_that_never_lived_is_known_by_its_shape_or_its_neighbour(tmp_path):
    x = samples()
    for leads, exponent in [(slice(1, 2), 1), (slice(None), 0)]:
        x[leads] = pink_noise([1], 0, x.shape[1], channels=1, rate=RATE, exponent=exponent)
        result = scored(x, tmp_path)
        assert result.times("no signal", "B").total == HOURS * 3600
    assert result.daily.hours_scored.sum() == 0
    assert any("count of 0 means nothing" in warning for warning in result.warnings)


def test_every_moment_that_was_not_scored_has_one_row(tmp_path):
    x = samples()[:1]
    x[:, at(2000, 2100)], x[:, at(3000, 3001)] = 0, np.nan
    x[:, at(7200, 8400)] = np.random.default_rng(0).normal(0, 2, 1200 * RATE)
    for second in range(5000, 5020):
        x[:, at(second, second + 0.6)] = 9000
    result = scored(x, tmp_path)
    lost = result.quality.query("not scored")
    assert lost[["onset", "offset", "problem"]].values.tolist() == [
        [2000, 2100, "flat"],
        [3000, 3005, "flat"],
        [5000, 5020, "dropouts"],
        [7200, 8400, "no signal"],
    ]
    assert lost.start_time.iloc[-1] == "2024-03-02T00:00:00.000"
    assert result.daily.hours_not_scored.sum() == pytest.approx(1325 / 3600, abs=1e-5)


@pytest.mark.parametrize(
    "spoil", [lambda x: np.clip(x, -150, 150), lambda x: np.round(x / 40)], ids=["clip", "coarse"]
)
def test_clipping_and_coarse_steps_cost_no_seizure(tmp_path, spoil):
    result = scored(spoil(samples()), tmp_path)
    result.assert_exactly()
    assert result.daily.hours_scored.sum() > HOURS - 0.02


def test_hard_clipping_gets_a_dated_warning(tmp_path):
    result = scored(np.clip(samples(), -30, 30), tmp_path)
    assert any("hard clipping" in each and "2024-03-01" in each for each in result.warnings)


@pytest.mark.parametrize("minutes", [6, 13, 17, 45])
def test_status_epilepticus_is_one_flagged_event(tmp_path, minutes):
    x = samples()
    add_status(x, 6300, minutes)
    result = scored(x, tmp_path)
    result.assert_exactly(SEIZURES | Intervals(6300, 6300 + 60 * minutes))
    assert result.seizures.status_epilepticus.tolist() == [False] * 3 + [True] + [False] * 3
    assert any("status epilepticus" in each and "2024-03-01" in each for each in result.warnings)


def test_status_that_fills_most_of_a_recording_is_not_its_baseline(tmp_path):
    x = samples()
    add_status(x, 2400, 200)
    scored(x, tmp_path).assert_exactly(SEIZURES[:1] | Intervals(2400, 14_400))


@every_model
def test_a_recording_that_is_all_seizure_is_never_a_quiet_zero(tmp_path, model):
    x = samples()[:, at(0, 3600)]
    add_status(x, 0, 60)
    result = scored(x, tmp_path, model=model)
    assert result.times("seizure-like", scored=True).total > 3000
    assert any("largely seizure" in each and "2024-03-01" in each for each in result.warnings)


def test_where_the_day_is_cut_changes_nothing(tmp_path):
    """The gain steps just before the 24th hour of one recording, and the 3rd of the other."""
    short = samples()
    short[:, at(10_700)] *= 3
    whole = np.hstack([np.tile(samples()[:, at(1800, 3600)], 42), short])
    before = scored(short, tmp_path / "short").seizures
    after = scored(whole, tmp_path / "whole").seizures
    np.testing.assert_allclose(after.onset - 21 * 3600, before.onset, atol=0.5)


def test_the_rig_being_unplugged_is_listed(data, tmp_path):
    with pytest.warns(ictal.IctalWarning, match="amplifier noise or hum was not scored"):
        assert ictal.score(data / "rig-unplugged", tmp_path, quiet=True).empty
    assert "Signal quality" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_one_leads_gain_does_not_hide_status_on_another(tmp_path):
    x, both = samples(), samples()
    add_status(both, 6300, 45)
    x[0] = both[0]
    x[1, at(3000)] *= 20
    scored(x, tmp_path).assert_exactly(SEIZURES | Intervals(6300, 9000))


def test_a_dropout_does_not_cut_status_in_two_nor_does_its_end_look_like_a_fault(tmp_path):
    x = samples()
    for _ in range(2):
        add_status(x, 6500, 42)
    x[:, at(7500, 7620)] = 0
    result = scored(x, tmp_path)
    result.assert_exactly(SEIZURES | Intervals(6500, 9020))
    assert not {"faint", "no signal"} & set(result.quality.problem)


def test_status_that_a_fall_in_gain_hides_is_listed(tmp_path):
    x = samples()
    add_status(x, 7200, 120)
    x[:, at(7200)] *= 0.2
    assert scored(x, tmp_path).times("seizure-like", scored=True).total >= 3600


@pytest.mark.parametrize("options", [{"model": FORMER}, {"baseline": (0, 1400)}])
def test_a_baseline_that_follows_nothing_warns_of_a_new_gain(tmp_path, options):
    x = samples()
    assert not len(scored(x, tmp_path, **options).times("new level", scored=True))
    x[1, at(9000)] *= 3
    said = [each for each in scored(x, tmp_path, **options).warnings if "does not follow" in each]
    assert len(said) == 1 and "on B for" in said[0] and "2024-03-02" in said[0]


def test_a_channel_that_is_flat_in_the_named_baseline_is_not_called_flat_after_it(tmp_path):
    x = samples()
    x[0, at(0, 700)] = 0
    result = scored(x, tmp_path, baseline=(0, 600))
    assert result.times("flat") == Intervals(0, 700)
    assert result.times("no baseline") == Intervals(700, HOURS * 3600)


def test_status_too_weak_to_be_one_event_is_listed(tmp_path):
    x = samples()
    add_status(x, 6300, 30)
    scored(x, tmp_path)
    high = float(np.quantile(open_windows(tmp_path)[0].probabilities(6300, 8100)[1], 0.8))
    result = scored(x, tmp_path, threshold=high, release=high)
    assert result.seizures.onset.between(6300, 8100).sum() > 1
    assert result.times("seizure-like", scored=True).overlap(6300, 8100) > 1500
