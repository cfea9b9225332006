import json
from dataclasses import replace
from functools import cache

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import signal
from sklearn.metrics import accuracy_score, confusion_matrix, recall_score

import ictal
from ictal.discharges import graph, passes
from ictal.io.array import from_array
from ictal.results.folder import Results
from ictal.simulation import discharging_slice
from support.plain_discharges import plain_detect
from support.recording_files import after, write_abf, write_edf

pytestmark = pytest.mark.filterwarnings("ignore::ictal.errors.IctalWarning")
RATE = 1000
MEASURED = ["spike_rate_hz", "intensity", "amplitude_mv", "intensity_ratio", "tonic_code"]


@cache
def simulated(seed=7, hours=0.3, rate=RATE):
    design = replace(discharging_slice.DEFAULTS, animals=1, hours=hours, rate=rate, seed=seed)
    (subject,) = discharging_slice.subjects(design)
    return subject.read(), subject.tables["discharges.csv"]


def noise(seconds, seed=0):
    return 0.01 * np.random.default_rng(seed).standard_normal(seconds * RATE, dtype=np.float32)


def with_spikes(values, times, size=0.5):
    wave = size * np.sin(np.linspace(0, 2 * np.pi, 60))
    for time in times:
        values[round(time * RATE) :][: len(wave)] += wave
    return values


@pytest.fixture
def detect(tmp_path):
    """Events from an array, a recording or a path, with the table of channels in `attrs`."""

    def run(source, unit="mV", rate=RATE, **options):
        if isinstance(source, np.ndarray):
            source = from_array(source, rate, unit=unit, names=["LFP", "stim"][: source.ndim])
        options = {"report": False, "quiet": True, "overwrite": True} | options
        events = ictal.detect(source, tmp_path / "out", **options)
        events.attrs = Results(tmp_path / "out").table("channels.csv").iloc[0].to_dict()
        return events

    return run


def assert_plain(events, values, rate):
    groups, artifacts, level = plain_detect(values, rate)
    assert events.attrs["spike_level"] == pytest.approx(level, rel=1e-4)
    found = events[events["spikes"].notna()]
    edges = ["onset", "offset"]
    np.testing.assert_allclose(found[edges], groups[edges], atol=1.01 / rate, rtol=0)
    np.testing.assert_allclose(found[MEASURED].astype(float), groups[MEASURED], rtol=1e-3)
    spans = events.loc[events["spikes"].isna(), edges]
    np.testing.assert_allclose(spans, artifacts.reshape(-1, 2), atol=2.01 / rate, rtol=0)


@pytest.mark.parametrize("backend", ["numba", "numpy"])
def test_streamed_events_are_those_of_scipy_on_the_whole_record(detect, monkeypatch, backend):
    monkeypatch.setattr(graph, "SPAN_SECONDS", 100)
    values = simulated()[0][0]
    events = detect(values, spike_multiple=3.9, backend=backend, device="cpu")
    assert {"SLE", "IIE", "IIS", "artifact"} <= set(events["class"])
    assert_plain(events, values, RATE)


@pytest.mark.parametrize("name", ["mouse-lfp/mouse.edf", "rat-absence/rat.edf"])
def test_so_are_those_of_real_recordings(detect, data, name):
    recording = ictal.open(data / name)
    values = recording.read()[0]
    assert_plain(detect(values, rate=recording.rate, spike_multiple=3.9), values, recording.rate)


def test_the_mouses_three_seizures_are_its_only_sles(detect, data):
    events = detect(data / "mouse-lfp/mouse.edf")
    labels = pd.read_csv(data / "mouse-lfp/labels.csv")[["onset", "offset"]]
    np.testing.assert_allclose(events.loc[events["class"] == "SLE", labels.columns], labels, atol=2)


@pytest.mark.parametrize("seconds", [6.1, 47])
def test_the_span_size_changes_nothing(detect, monkeypatch, seconds):
    values = simulated()[0][:, : 600 * RATE].copy()
    values[0, 90 * RATE : 135 * RATE], values[0, 300_000:300_020] = 0, np.nan
    # A chain of ever taller peaks, longer than any margin, decides which of them are spikes.
    time = np.arange(40 * RATE) / RATE
    values[0, 500 * RATE : 540 * RATE] += (1 + time) * np.sin(2 * np.pi * 5 * time)
    whole = detect(values, stimulus="stim")
    monkeypatch.setattr(graph, "SPAN_SECONDS", seconds)
    cut = detect(values, stimulus="stim")
    pd.testing.assert_frame_equal(cut, whole, rtol=1e-7, atol=0)
    assert cut.attrs["spike_level"] == pytest.approx(whole.attrs["spike_level"], rel=1e-7)


@pytest.mark.parametrize("guess", [0.6, 1.0])
def test_guessing_the_second_pass_spares_reads_and_changes_nothing(detect, monkeypatch, guess):
    values = simulated()[0][0, : 600 * RATE].copy()
    values[300 * RATE : 360 * RATE] *= 3  # where a piece's own quartile misleads it
    values[35 * 2**12 + 10] += 300  # an artifact whose skirts cross a line of the grid
    monkeypatch.setattr(graph, "SPAN_SECONDS", 60)
    monkeypatch.setattr(passes, "_GRID", 2**12)
    monkeypatch.setattr(passes, "_SAMPLES_A_GUESS", 1)
    seconds, unguessed = [], passes.unguessed

    def counting(*given):
        places = unguessed(*given)
        seconds.append(np.diff(places[:, :2]).sum() / RATE)
        return places

    monkeypatch.setattr(passes, "unguessed", counting)
    monkeypatch.setattr(passes, "_GUESS", guess)
    guessed = detect(values)
    monkeypatch.setattr(passes, "_GUESS", np.inf)
    monkeypatch.setattr(passes, "DEFINITION", 0)  # so that nothing is reused
    read = detect(values)
    assert 60 < seconds[0] < 500 < 600 < seconds[1]
    assert guessed.attrs["spike_level"] == pytest.approx(read.attrs["spike_level"], rel=1e-7)
    pd.testing.assert_frame_equal(guessed, read, rtol=1e-7, atol=0)


def test_a_simulated_slice_at_10_khz_is_timed_and_classified(detect):
    values, truth = simulated(seed=8, hours=0.2, rate=10_000)
    events = detect(values, rate=10_000, stimulus=2)
    assert list(events["class"] == "SLE") == list(truth["class"] == "SLE")
    assert (truth["class"] == "SLE").any()
    artifact = truth["class"] == "artifact"
    assert list(events["class"] == "artifact") == list(artifact)
    np.testing.assert_allclose(events["onset"][~artifact], truth["onset"][~artifact], atol=0.1)
    np.testing.assert_allclose(events["offset"], truth["offset"], atol=1, rtol=0)
    assert list(events["light_triggered"].fillna(0)) == list(truth["light_triggered"])


def test_any_stretch_of_a_simulated_slice_is_part_of_the_whole():
    design = replace(discharging_slice.DEFAULTS, animals=1, hours=0.3, rate=RATE, seed=7)
    (subject,) = discharging_slice.subjects(design)
    start = round(subject.labels["onset"].iloc[0]) + 5
    expected = simulated()[0][:, start * RATE : (start + 90) * RATE]
    np.testing.assert_array_equal(subject.read(start, start + 90), expected)


@pytest.mark.parametrize(("unit", "factor"), [("uV", 1e3), ("V", 1e-3), ("", 1e4)])
def test_the_unit_changes_no_class_and_the_table_classifies_again(detect, tmp_path, unit, factor):
    values = simulated()[0][0]
    expected, found = detect(values), detect(values * np.float32(factor), unit=unit)
    assert list(found["class"]) == list(expected["class"])
    scale = 1 if unit else factor
    np.testing.assert_allclose(found["intensity"], expected["intensity"] * scale**2, rtol=1e-4)
    assert ("not a known voltage" in found.attrs["note"]) == (not unit)
    again = ictal.classify(pd.read_csv(tmp_path / "out/events.csv"))
    assert list(again["class"]) == list(expected["class"])


@pytest.mark.parametrize(
    ("values", "classes", "note"),
    [
        (noise(120), [], "No spike stands out"),
        (np.zeros(5000, np.float32), [], "flat, missing"),
        (np.full(5000, np.nan, np.float32), [], "flat, missing"),
        (noise(1)[:30], [], "under a second"),
        (with_spikes(noise(60), [30]), ["IIS"], "no seizure"),
        (with_spikes(noise(90), np.arange(30, 50, 0.3)), ["SLE"], "fixed ones"),
        (with_spikes(noise(90), np.arange(30, 35, 0.3)), ["IIE"], "No event is an SLE"),
        (with_spikes(noise(90), np.arange(30, 50, 0.3), 3), ["artifact"], "size alone"),
        (
            with_spikes(noise(60), np.arange(0.2, 59.9, 1)),
            ["SLE"],
            "No quiet baseline",
        ),
    ],
)
def test_an_unusual_recording_gives_a_normal_result_and_a_sentence(detect, values, classes, note):
    with pytest.warns(ictal.IctalWarning, match=note):
        events = detect(values)
    assert list(events["class"]) == classes
    assert note in events.attrs["note"]


def test_a_note_that_many_channels_share_is_said_once(detect):
    recording = from_array(np.stack([noise(30, seed) for seed in range(3)]), RATE, unit="mV")
    with pytest.warns(ictal.IctalWarning) as caught:
        detect(recording)
    (said,) = (str(each.message) for each in caught)
    assert "No spike stands out" in said
    assert "Likewise 2 more" in said


def test_time_that_was_not_searched_is_not_passed_off_as_free_of_seizures(detect, tmp_path):
    values = with_spikes(noise(180), np.arange(30, 50, 0.3))
    values[90 * RATE :] = 0
    detect(values)
    labels = pd.DataFrame({"onset": [170], "offset": [175]})
    metrics = ictal.evaluate(tmp_path / "out", labels=labels)
    assert metrics["false_alarms_per_day"] == pytest.approx(86_400 / 90, rel=1e-3)
    with pytest.warns(ictal.IctalWarning, match=r"\(50%\) could not be scored"):
        ictal.export(tmp_path / "out", tmp_path / "exported")


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [("channels.csv", "hours_scored", "hours"), ("events.csv", ",SLE,", ",seizure,")],
)
def test_a_spoilt_table_is_not_evaluated(detect, tmp_path, name, old, new):
    detect(with_spikes(noise(120), np.arange(30, 50, 0.3)))
    file = tmp_path / "out" / name
    file.write_text(file.read_text().replace(old, new))
    with pytest.raises(ictal.IctalError, match=f"{name} is no longer the table"):
        ictal.evaluate(tmp_path / "out", labels=pd.DataFrame({"onset": [30], "offset": [50]}))


def test_a_given_multiple_is_obeyed_even_where_noise_then_fills_the_record(detect):
    events = detect(noise(120), spike_multiple=3.9)
    assert events["duration_s"].max() > 100
    assert "noise or merged events" in events.attrs["note"]


def test_seizures_that_the_thresholds_split_in_two_are_pointed_out(detect):
    trains = [np.arange(20, 40, 0.3 + 0.01 * n) + 40 * n for n in range(8)]
    values = with_spikes(noise(340), np.concatenate(trains))
    assert "--fixed-thresholds" in detect(values).attrs["note"]
    assert list(detect(values, fixed_thresholds=True)["class"]) == ["SLE"] * 8


@pytest.mark.parametrize("filler", [0, np.nan, np.inf])
def test_dropouts_make_no_spikes_and_stay_out_of_the_levels(detect, filler):
    values = with_spikes(noise(200), np.arange(150, 170, 0.3)) + 5
    values[20 * RATE : 120 * RATE] = filler
    events = detect(values)
    assert list(events["class"]) == ["SLE"]
    assert events["onset"][0] == pytest.approx(150, abs=0.05)
    assert events.attrs["hours_not_scored"] == pytest.approx(100 / 3600, abs=1e-6)


def test_hum_that_hides_a_seizure_can_be_removed(detect):
    hum = 0.5 * np.sin(2 * np.pi * 50 * np.arange(90 * RATE) / RATE + 1).astype(np.float32)
    values = with_spikes(noise(90), np.arange(30, 50, 0.3), 0.2) + hum
    assert "SLE" not in list(detect(values)["class"])
    assert list(detect(values, mains=50)["class"]) == ["SLE"]


def test_light_marks_what_it_triggers_and_its_response_does_not_prolong_an_event(detect):
    values = np.stack([with_spikes(noise(100), [*np.arange(20, 40.1, 0.25), 45.05]), noise(100, 1)])
    assert "no pulse" in detect(values, stimulus="stim").attrs["note"]
    for time in (19.95, 45, 80):
        values[1, round(time * RATE) :][:30] += 5
    values[1] += 1
    (event,) = detect(values, stimulus="stim").itertuples()
    assert (event.light_triggered, event.pulse_interval_s) == (1, 25.05)
    assert event.offset == pytest.approx(40.05, abs=0.2)
    assert detect(values)["offset"][0] == pytest.approx(45.2, abs=0.2)


def test_a_seizure_across_two_files_of_different_gain_is_one(detect, tmp_path):
    values = with_spikes(noise(100), np.arange(40, 60, 0.3)) * 1000
    for number, gain in enumerate([1.0, 0.5]):
        stored = np.round(values[None, number * 50_000 :][:, :50_000] / gain)
        path = tmp_path / "rat" / f"{number}.edf"
        write_edf(path, stored, per_record=RATE, gain=gain, start=after(50 * number))
    (event,) = detect(tmp_path / "rat").itertuples()
    assert (event.onset, event.offset) == pytest.approx((40, 60), abs=0.2)
    assert (event.file, event.amplitude_mv) == ("0.edf", pytest.approx(1.05, abs=0.05))


def test_a_stimulus_that_looks_like_signal_is_not_searched(detect, tmp_path):
    values = np.stack([with_spikes(noise(60), [30.05]), noise(60, 1)])
    values[1, 30 * RATE :][:30] += 5
    path = write_abf(tmp_path / "slice.abf", np.round(values * 200).astype("<i2"), interval=1000.0)
    events = detect(path, stimulus=2)
    assert events[["channel", "light_triggered"]].to_numpy().tolist() == [["EEG1", 1]]


def test_a_file_that_fails_midway_leaves_the_others_their_results(detect, tmp_path):
    stored = np.round(1000 * with_spikes(noise(60), [30]))[None]
    paths = [write_edf(tmp_path / f"{name}.edf", stored, per_record=RATE) for name in "ab"]
    recordings = [ictal.open(path) for path in paths]
    paths[0].unlink()
    with pytest.raises(ictal.PartialFailure, match=r"a\.edf") as failure:
        detect(recordings)
    assert list(failure.value.result["subject"]) == ["b"]


def test_the_workbook_has_the_authors_letters(detect, tmp_path):
    events = detect(simulated()[0], stimulus="stim")
    book = openpyxl.load_workbook(tmp_path / "out/events.xlsx")
    sheet, measured = book["Events"], events[events["tonic_code"].notna()]
    letters = {"A": "onset", "E": "intensity", "K": "duration_flag", "R": "intensity_ratio"}
    for letter, name in (letters | {"M": "tonic_code", "Z": "pulse_delay_s"}).items():
        cells = np.array([cell.value for cell in sheet[letter][1:]], float)
        np.testing.assert_allclose(cells, measured[name].astype(float))
    assert [cell.value == 1 for cell in sheet["G"][1:]] == list(measured["class"] == "SLE")
    assert sheet["K1"].value == f"Duration > {events.attrs['threshold_duration_s']:.2f}"
    assert "no outliers" in sheet["L1"].value
    rows = {name: book[name].max_row - 1 for name in book.sheetnames}
    assert rows["SLE"] == events.attrs["SLE"] == rows["Events"] - rows["Second round"]
    assert rows["Events"] + rows["IIS"] + rows["Artifacts"] == len(events)


def test_the_workbook_has_room_for_a_person_and_shows_a_saturated_rate_as_a_bound(detect, tmp_path):
    slow, fast = np.arange(20, 40, 0.5), np.arange(60, 80, 1 / 8)
    events = detect(with_spikes(noise(100), [*slow, *fast]))
    assert events["rate_saturated"].tolist() == [0, 1]
    assert "spike_rate_hz is below their rate" in events.attrs["note"]
    book = openpyxl.load_workbook(tmp_path / "out/events.xlsx")
    sheet = book["Events"]
    assert [cell.value for cell in sheet["D"][1:]] == events["spike_rate_hz"].tolist()
    assert ["≥" in cell.number_format for cell in sheet["D"][1:]] == [False, True]
    table = pd.read_excel(tmp_path / "out/events.xlsx")
    assert table["Spike frequency (Hz)"].tolist() == [2, 8]
    assert table[["Human label", "Human comment"]].isna().all(axis=None)
    sheet["AD2"] = "SLE"
    book.save(tmp_path / "out/events.xlsx")
    with pytest.raises(ictal.IctalError, match=r"events\.xlsx"):
        detect(with_spikes(noise(100), [*slow, *fast]), overwrite=False)
    assert pd.read_excel(tmp_path / "out/events.xlsx")["Human label"][0] == "SLE"


@pytest.mark.parametrize("rate", [128, 2000])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_trains_frequency_is_its_own_however_few_of_its_spikes_are_counted(detect, rate, sign):
    frequencies, time = np.array([1, 3, 5, 6, 7, 9, 14, 20]), np.arange(320 * rate) / rate
    rng = np.random.default_rng(rate)
    values = 0.01 * rng.standard_normal(len(time))
    for start, frequency in zip(np.arange(15, 320, 40), frequencies, strict=True):
        for spike in start + np.arange(10 * frequency) / frequency:
            near = slice(round((spike - 0.1) * rate), round((spike + 0.3) * rate))
            sharp, slow = (
                np.exp(-(((time[near] - spike - lag) / width) ** 2))
                for lag, width in ((0, 0.01), (0.04, 0.03))
            )
            values[near] += sign * rng.uniform(0.7, 1) * (sharp - 0.3 * slow)
    events = detect(values, rate=rate, join=5)
    np.testing.assert_allclose(events["spike_frequency_hz"], frequencies, rtol=0.01)
    assert events["rate_saturated"].tolist() == (frequencies > 1 / 0.15).tolist()
    assert events["spike_rate_hz"].max() <= 1 / 0.15


@pytest.mark.parametrize("lags", [(0, 0.07), (0, 0.065, 0.13)])
def test_a_polyspike_is_one_discharge(detect, lags):
    events = detect(with_spikes(noise(100), (np.arange(30, 45, 0.5)[:, None] + lags).ravel()))
    assert events[["rate_saturated", "spike_frequency_hz"]].to_numpy().tolist() == [[0, 2]]


def test_irregular_fast_spikes_are_saturated_and_have_no_frequency(detect):
    times = 30 + np.cumsum(0.07 + np.random.default_rng(0).lognormal(-2.5, 1.5, 150).clip(max=2))
    events = detect(with_spikes(noise(120), times))
    assert events["rate_saturated"].tolist() == [1]
    assert events["spike_frequency_hz"].isna().all()


def test_the_rats_discharges_are_saturated_and_have_the_frequency_of_their_spectrum(detect, data):
    recording = ictal.open(data / "rat-absence/rat.edf")
    events, labels = detect(recording), pd.read_csv(data / "rat-absence/labels.csv")
    for label in labels[labels["offset"] - labels["onset"] > 5].itertuples():
        (event,) = events.query(f"onset < {label.offset} and offset > {label.onset}").itertuples()
        samples = recording.read(label.onset, label.offset)[0]
        hertz, power = signal.welch(samples, recording.rate, nperseg=128, nfft=4096)
        assert event.rate_saturated == 1
        assert event.spike_frequency_hz == pytest.approx(hertz[power.argmax()], abs=0.5)


def test_evaluate_counts_each_classified_event_as_scikit_learn_does(detect, tmp_path):
    values = simulated()[0][0]
    events = detect(from_array(np.stack([values, values]), RATE, unit="mV", subject="slice"))
    events = events[events["tonic_code"].notna()].drop_duplicates("onset")
    called = (events["class"] == "SLE").to_numpy()
    true = called.copy()
    true[[called.argmax(), called.argmin()]] = False, True  # a person disagrees on one of each
    shifts = np.linspace(-1, 2, len(events))
    labels = events.assign(onset=events["onset"] + shifts, offset=events["offset"] - 2 * shifts)
    found = ictal.evaluate(
        tmp_path / "out", labels=labels.loc[true, ["subject", "onset", "offset"]]
    )["by_event"]
    names = "true_negatives", "false_positives", "false_negatives", "true_positives"
    assert [found[name] for name in names] == confusion_matrix(true, called).ravel().tolist()
    assert found["true_negatives"] > 0
    assert found["sensitivity"] == pytest.approx(recall_score(true, called))
    assert found["specificity"] == pytest.approx(recall_score(~true, ~called))
    assert found["accuracy"] == pytest.approx(accuracy_score(true, called))
    error = np.abs(shifts[true & called]).mean()
    assert (found["mean_onset_error"], found["mean_offset_error"]) == pytest.approx(
        (error, 2 * error), abs=2e-3
    )
    (subject,) = found.pop("subjects")
    assert subject == found | {"subject": "slice"}
    doubts = labels[["subject", "onset", "offset"]].assign(type=np.where(true, "seizure", "unsure"))
    found = ictal.evaluate(tmp_path / "out", labels=doubts)["by_event"]
    assert (found["true_negatives"], found["false_positives"], found["specificity"]) == (0, 0, None)


def test_figures_are_drawn_beside_a_flat_channel_and_an_empty_one(detect, tmp_path):
    values = np.stack([simulated()[0][0, : 300 * RATE], noise(300), np.zeros(300 * RATE)])
    recording = from_array(values, RATE, unit="mV", names=["$a^$", "quiet", "dead"], subject="../x")
    detect(recording, report=True, event_figures=2)
    figures = json.loads((tmp_path / "out/run.json").read_text())["figures"]
    assert len(figures) == len(list((tmp_path / "out/figures").glob("*.png"))) == 4
    assert "dead: The channel is flat" in (tmp_path / "out/report.html").read_text()


def test_an_event_is_joined_over_a_gap_and_may_outlast_the_time_searched(detect):
    values = with_spikes(noise(20), [*np.arange(1, 6, 0.5), *np.arange(14.5, 19, 0.5)])
    values[6 * RATE : 14 * RATE] = np.nan
    events = detect(values, spike_multiple=6)
    assert events["duration_s"].tolist() == [pytest.approx(17.6, abs=1)]
    assert "Events take up most of the 12 s that were searched" in events.attrs["note"]
