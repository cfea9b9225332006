"""What the absence model finds. These are development checks, not accuracy figures."""

import json

import numpy as np
import pandas as pd
import pytest
import scipy.signal

import ictal
from absence_model import clips, training
from ictal.intervals import Intervals
from support import spike_waves
from support.scoring import table
from support.spike_waves import recorded

pytestmark = pytest.mark.filterwarnings("ignore::ictal.IctalWarning")

#: From 1 s to a minute and from 5 to 12 Hz. Three are only 1.5 s apart.
TRUTH = np.array(
    [(30, 31, 8), (50, 53, 5), (54.5, 56, 7), (57.5, 62, 9.5), (90, 92, 12), (120, 180, 7.5)]
)
TIMES = ["onset", "offset"]


@pytest.fixture
def score(tmp_path):
    def discharges(values, rate=100, model="absence", **options):
        options |= {"model": model, "report": False, "quiet": True, "overwrite": True}
        return ictal.score(ictal.open(values, sample_rate=rate), tmp_path, **options)

    return discharges


def assert_are(found, truth):
    np.testing.assert_allclose(found[TIMES], np.asarray(truth)[:, :2], atol=0.5)
    np.testing.assert_allclose(found["frequency_hz"], np.asarray(truth)[:, 2], atol=0.3)


@pytest.mark.parametrize("rate", [80, 128, 250, 2000])
def test_each_discharge_with_its_edges_and_frequency(score, rate):
    assert_are(score(recorded(400, TRUTH, rate=rate), rate), TRUTH)


def test_a_large_fast_start_does_not_set_the_frequency(score):
    def slowing(time, hz):
        cycles = np.where(time < 0.7, 10.5 * time, 7.35 + hz * (time - 0.7))
        return spike_waves.spike_wave(cycles / hz, hz) * np.where(time < 0.7, 2.5, 1)

    found = score(recorded(400, [(at, at + 4, 7) for at in range(50, 400, 50)], shape=slowing))
    np.testing.assert_allclose(found["frequency_hz"], [(7.35 + 7 * 3.3) / 4] * 7, atol=0.6)


@pytest.mark.parametrize(("gain", "offset"), [(-1, 0), (1e-6, 0), (-1e4, 1e8)])
def test_polarity_unit_and_offset_change_nothing(score, gain, offset):
    values, columns = recorded(400, TRUTH), [*TIMES, "confidence", "frequency_hz"]
    expected = score(values)[columns]
    np.testing.assert_allclose(score(gain * values + offset)[columns], expected, atol=0.011)


@pytest.mark.parametrize(
    ("shape", "hertz"),
    [
        (spike_waves.spindle, (9, 12, 15)),
        (spike_waves.saw_tooth, (6, 7.5, 9)),
        (spike_waves.stimuli, (5, 8, 10)),
        (spike_waves.chewing, (4, 6, 9)),
    ],
)
def test_large_look_alikes_are_not_counted(score, shape, hertz):
    lengths = [(seconds, hz) for seconds in (3, 20) for hz in hertz]
    events = [(60 * k + 20, 60 * k + 20 + s, hz) for k, (s, hz) in enumerate(lengths)]
    found = score(recorded(400, events, shape=shape, rate=250, size=6), 250)
    assert found.empty and "frequency_hz" in found


def test_hundreds_an_hour_that_fill_two_fifths_of_the_time(score):
    truth = [(at, at + 4, 7) for at in range(3, 1190, 10)]
    assert_are(score(recorded(1200, truth)), truth)


def test_a_discharge_on_several_channels_is_one_and_names_them(score):
    values = np.vstack([recorded(400, own, seed=s) for s, own in enumerate([TRUTH, [], TRUTH[1:]])])
    found = score(values)
    assert_are(found, TRUTH)
    assert found["channels"].str.count(";").tolist() == [0, 1, 1, 1, 1, 1]


def test_a_step_in_gain_and_a_gap_lose_none(score):
    truth = [(at, at + 3, 8) for at in range(20, 3000, 100)]
    values = recorded(3000, truth)
    values[:, 147_000:] /= 3
    values[:, 52_500:61_500] = np.nan
    assert_are(score(values), truth)


def test_a_burst_of_muscle_does_not_make_two_of_one(score):
    values = recorded(400, [(100, 110, 7)], rate=250)
    muscle = np.random.default_rng(1).normal(0, 300, 400)
    values[0, 26_000:26_400] = muscle.round()
    assert_are(score(values, 250), [(100, 110, 7)])


def test_a_slow_train_is_set_aside_with_a_warning(score, tmp_path):
    with pytest.warns(ictal.IctalWarning, match=r"2\d s of trains slower than 4.5 Hz"):
        assert score(recorded(400, [(at, at + 8, 3.5) for at in (50, 150, 250)])).empty
    assert table(tmp_path, "near_misses.csv")["frequency_hz"].round(1).tolist() == [3.5] * 3


def test_discharges_just_under_the_threshold_are_listed_with_a_warning(score, tmp_path):
    values = recorded(900, [(at, at + 4, 8) for at in range(20, 880, 20)], size=0.55)
    lenient = score(values, threshold=0.54, release=0.54)
    with pytest.warns(ictal.IctalWarning, match="s of trains just under the threshold"):
        counted = score(values)
    listed = pd.concat([counted, table(tmp_path, "near_misses.csv")]).sort_values("onset")
    assert 0 < len(counted) < len(lenient)
    np.testing.assert_allclose(listed[TIMES], lenient[TIMES])


def test_a_discharge_that_becomes_the_level_does_not_pass_for_quiet_time(score, tmp_path):
    with pytest.warns(ictal.IctalWarning, match="without quiet signal"):
        score(recorded(3600, [(900, 2700, 7)]))
    np.testing.assert_allclose(table(tmp_path, "near_misses.csv")[TIMES], [(900, 2700)], atol=60)


def test_the_rule_can_be_changed(score):
    found = score(recorded(400, TRUTH), join=2, min_duration=4)
    np.testing.assert_allclose(found[TIMES], [(50, 62), (120, 180)], atol=0.5)


def test_the_half_of_the_real_rat_that_it_was_trained_on(score, data):
    samples, rate, labels = clips.first_half(data)
    found = score(samples, rate)
    np.testing.assert_allclose(found[TIMES], list(labels), atol=0.5)
    for onset, offset, frequency in found[[*TIMES, "frequency_hz"]].to_numpy():
        own = samples[round(onset * rate) : round(offset * rate)]
        hz, _, power = scipy.signal.spectrogram(own, rate, "hann", 70, 60, 2048)
        band = (hz > 5) & (hz < 12.5)
        assert frequency == pytest.approx(hz[band][power[band].argmax(axis=0)].mean(), abs=0.2)


def test_what_cannot_apply_is_refused(score, tmp_path):
    source = ictal.open(recorded(100, TRUTH[:2]), sample_rate=100)
    labels = pd.DataFrame(TRUTH[:2, :2], columns=TIMES)
    with pytest.raises(ictal.IctalError, match=r"sampled at 64 Hz.*80 Hz or more"):
        score(recorded(100, [], rate=64), 64)
    with pytest.raises(ictal.IctalError, match="baseline= cannot apply"):
        score(recorded(100, []), baseline=(0, 20))
    with pytest.raises(ictal.IctalError, match="start_from= cannot apply"):
        ictal.train(source, labels=labels, start_from="absence", quiet=True)
    with pytest.raises(ictal.IctalError, match="ictal evaluate"):
        ictal.validate(source, tmp_path / "v", labels=labels, scheme="external", model="absence")


@pytest.mark.parametrize(
    ("damage", "said"),
    [
        (lambda stored: stored["search"]["network"][0].pop(), "does not match its inputs"),
        (lambda stored: stored["search"].update(definition=0), "its search is unknown"),
        (lambda stored: stored["search"].update(network=[]), "is damaged"),
        (lambda stored: stored.update(format_version=5), "upgrade ictal"),
    ],
)
def test_its_file_is_read_back_unless_it_is_damaged(tmp_path, damage, said):
    model, file = ictal.Model.load("absence"), tmp_path / "model.json"
    model.save(file)
    assert ictal.Model.load(file) == model != ictal.Model.load()
    stored = json.loads(file.read_text())
    damage(stored)
    file.write_text(json.dumps(stored))
    with pytest.raises(ictal.IctalError, match=said):
        ictal.Model.load(file)


@pytest.mark.rebuild
def test_the_shipped_model_is_what_the_script_makes(score, data):
    shipped, rebuilt = ictal.Model.load("absence"), training.train(data)
    for part in ("settings", "rule", "channel_rule", "training"):
        assert getattr(shipped, part) == getattr(rebuilt, part)
    # A network's weights follow the machine's rounding, so it is their answers that must agree.
    values = np.concatenate([clips.simulated(seed).samples for seed in range(10)])
    then, now = (Intervals(*score(values, model=m)[TIMES].to_numpy().T) for m in (shipped, rebuilt))
    assert len(then) > 100 and (then & now).total > 0.97 * (then | now).total
