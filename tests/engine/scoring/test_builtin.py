"""The built-in model through `ictal score`. These are development checks, not accuracy figures."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import ictal
from builtin_model.examples import gather
from builtin_model.sources import intervals_of, read
from builtin_model.training import train
from ictal.intervals import Intervals
from ictal.simulation.cohort import subjects
from ictal.simulation.subjects import Design
from ictal.simulation.waveforms import pink_noise

pytestmark = pytest.mark.filterwarnings("ignore:.*the baseline")


@pytest.fixture
def score(run, tmp_path):
    def seizures(path, *options):
        finished = run("score", path, "-o", tmp_path / "out", "--no-report", *options)
        assert finished.status == 0, finished.stderr
        return intervals_of(pd.read_csv(tmp_path / "out/seizures.csv"))

    return seizures


@pytest.fixture
def score_array(tmp_path):
    def seizures(samples, rate):
        recording = ictal.open(samples, sample_rate=rate)
        return ictal.score(recording, tmp_path / "out", report=False, quiet=True, overwrite=True)

    return seizures


@pytest.fixture(scope="module")
def corpus(data):
    return gather(data)


def shares_found(events, labels):
    return events.overlap(labels.onset, labels.offset) / (labels.offset - labels.onset).to_numpy()


def assert_the_three_mouse_seizures(events, data):
    assert len(events) == 3
    assert shares_found(events, pd.read_csv(data / "mouse-lfp/labels.csv")).min() > 0.5


def test_the_three_mouse_seizures_and_nothing_else(score, data):
    assert_the_three_mouse_seizures(score(data / "mouse-lfp"), data)


@pytest.mark.rebuild
def test_the_same_when_that_mouse_is_left_out_of_training(score, data, corpus, tmp_path):
    others = {name: clips for name, clips in corpus.items() if name != "mouse-lfp"}
    train(others).save(tmp_path / "model.json")
    events = score(data / "mouse-lfp", "--model", tmp_path / "model.json")
    assert_the_three_mouse_seizures(events, data)


@pytest.mark.rebuild
def test_the_shipped_model_is_what_the_script_makes(corpus):
    shipped, rebuilt = ictal.Model.load(), train(corpus)
    for part in ("settings", "layout", "rule", "channel_rule", "training"):
        assert getattr(shipped, part) == getattr(rebuilt, part)
    assert shipped.weights == pytest.approx(rebuilt.weights, abs=2e-3)
    assert shipped.intercept == pytest.approx(rebuilt.intercept, abs=2e-3)
    assert shipped.standardisation.spread == pytest.approx(rebuilt.standardisation.spread, rel=1e-3)
    # The networks' weights follow the machine's rounding, so it is their answers that must agree.
    looks = np.concatenate([each.shapes for each in corpus["troubles"]])
    then, now = (model.shape_check.log_odds(looks) for model in (shipped, rebuilt))
    assert np.std(now - then) < 0.1 * np.std(then)


def test_the_temporal_lobe_seizure(score, data):
    [(onset, offset)] = score(data / "human-scalp/temporal.edf")
    assert 163 < onset < 200 and offset > 240


def test_labelled_seizures_in_a_recording_that_is_half_seizure(score, data):
    labels = pd.read_csv(data / "human-cluster/labels.csv")
    assert np.sum(shares_found(score(data / "human-cluster"), labels) > 0.5) >= 2


@pytest.mark.parametrize(("folder", "path"), [("dog", "dog.edf"), ("rat-telemetry", "rat8.edf")])
def test_every_seizure_of_animals_that_it_never_saw(score, data, folder, path):
    events, labels = score(data / folder / path), pd.read_csv(data / folder / "labels.csv")
    assert len(events) == len(labels) and shares_found(events, labels).min() > 0.5


@pytest.mark.parametrize(
    "path",
    [
        "rat-theta",
        "human-scalp/chb01_03_baseline.edf",
        "formats/short_psg.edf",
        "rat-telemetry/rat7.edf",
        "rig-unplugged",
        "rodent-quiet/intan-2.edf",
        "rodent-quiet/theta-mouse-2.edf",
    ],
)
def test_nothing_in_recordings_without_seizures(score, data, path):
    assert not len(score(data / path))


@pytest.mark.parametrize("gain", [-1, 1e-6, -3e4])
def test_gain_and_polarity_change_nothing(score_array, data, gain):
    samples, rate = read(data / "human-scalp/temporal.edf")
    usual, changed = score_array(samples, rate), score_array(gain * samples, rate)
    columns = ["onset", "offset", "confidence", "channels"]
    pd.testing.assert_frame_equal(changed[columns], usual[columns], rtol=0, atol=2e-4)


@pytest.mark.parametrize(("rate", "band"), [(128, (3, 30)), (487.5, (0.5, 15)), (2000, (1, 45))])
def test_other_rates_filters_and_mains_find_the_same_seizures(score_array, data, rate, band):
    samples, own_rate = read(data / "mouse-lfp/mouse.edf")
    samples = signal.resample(samples, round(samples.shape[1] * rate / own_rate), axis=1)
    samples = signal.sosfilt(signal.butter(2, band, "bandpass", fs=rate, output="sos"), samples)
    hum = samples.std() * np.sin(2 * np.pi * 50 * np.arange(samples.shape[1]) / rate)
    assert_the_three_mouse_seizures(intervals_of(score_array(samples + hum, rate)), data)


@pytest.mark.parametrize("channels", [3, 12])
def test_a_focal_seizure_is_found_on_its_one_lead(score_array, channels):
    cohort = subjects(Design(16, 0.1, channels, 100, seed=11))
    focal = [animal for animal in cohort if animal.labels.eval("focal and size > 4").all()]
    assert len(focal) >= 2
    for animal in focal:
        [label], found = animal.labels.itertuples(), score_array(animal.read(), 100)
        [row] = found[(found.onset < label.offset) & (found.offset > label.onset)].itertuples()
        assert row.channels == label.focus.replace("EEG", "ch")


@pytest.mark.parametrize("onset", [300, 301.5, 302.5, 304])
def test_ten_seconds_of_spikes_count_but_four_do_not_and_nor_does_muscle(score_array, onset):
    rate = 250
    samples = pink_noise([2], 0, 900 * rate, channels=1, rate=rate, exponent=1.5)[0]
    time = np.arange(len(samples)) / rate
    spikes = 14 * np.exp(6 * (np.cos(2 * np.pi * 6 * time) - 1)) - 2.3
    samples += spikes * (
        Intervals([onset, onset + 200], [onset + 10, onset + 204]).index(time) >= 0
    )
    muscle = signal.sosfilt(
        signal.butter(3, (25, 110), "bandpass", fs=rate, output="sos"),
        np.random.default_rng(0).standard_normal(len(time)),
    )
    samples += 10 * muscle * (Intervals(700, 740).index(time) >= 0)
    [found] = intervals_of(score_array(samples, rate))
    assert found == pytest.approx((onset, onset + 10), abs=1)
