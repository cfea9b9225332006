"""`ictal score` from files to tables, on recordings with planted seizures."""

import os
import re
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray

import ictal
from ictal.results.folder import Results
from ictal.results.window_store import open_windows
from ictal.scoring import features
from support.scoring import (
    RATE,
    assert_same_run,
    record,
    signal,
    table,
    write_cohort,
    write_edf,
    write_files,
)

FAST = {"quiet": True, "report": False}
pytestmark = pytest.mark.filterwarnings("ignore::ictal.IctalWarning")


@pytest.fixture(scope="module")
def scored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scored")
    truth = write_cohort(folder / "cohort")
    ictal.score(folder / "cohort", folder / "results", **FAST)
    return folder, truth


@pytest.fixture
def hours_computed(monkeypatch):
    computed = []
    original = features.Extractor.group

    def counting(extractor, hour, *rest):
        computed.append(hour)
        return original(extractor, hour, *rest)

    monkeypatch.setattr(features.Extractor, "group", counting)
    return computed


def test_seizures_are_found_with_their_edges_clock_and_file(scored):
    folder, truth = scored
    seizures = table(folder / "results")
    assert seizures.subject.tolist() == ["rat0"] * 4 + ["rat1"] * 4
    np.testing.assert_allclose(seizures[["onset", "offset"]], truth * 2, atol=1)
    across = seizures.iloc[1]
    assert (across.file, across.file_onset, across.channels) == ("000000.edf", across.onset, "A")
    last = seizures.iloc[3]
    assert (last.file, last.file_onset) == ("007200.edf", pytest.approx(last.onset - 7200))
    assert last.start_time.startswith("2024-03-02T00:16:4")


def test_days_turn_at_midnight(scored):
    daily = table(scored[0] / "results", "daily.csv").query("subject == 'rat0'")
    assert daily[["date", "hours_scored", "hours_not_scored", "seizures"]].values.tolist() == [
        ["2024-03-01", 2, 0, 3],
        ["2024-03-02", 1, 0, 1],
    ]


def test_plain_xarray_opens_the_windows(scored):
    store = scored[0] / "results/windows.zarr"
    windows = xarray.open_zarr(store, group="rat0", consolidated=False, chunks=None)
    step = windows.attrs["settings"]["step"]
    assert windows.features.shape[1] == len(windows.attrs["columns"])
    assert np.array_equal(windows.time.dropna("window"), np.arange(0, 10800, step))
    assert windows.probability[int(1010 / step)] > 0.5 > windows.probability[int(500 / step)]


def test_workers_and_cuts_change_nothing(scored, tmp_path):
    folder, truth = scored
    ictal.score(folder / "cohort", tmp_path / "five", workers=5, **FAST)
    assert_same_run(folder / "results", tmp_path / "five")
    write_files(tmp_path / "cut/rat0", signal(10800, truth), [0, 7, 1015, 5001, 10800])
    found = ictal.score(tmp_path / "cut", tmp_path / "one", workers=1, **FAST)
    columns = ["onset", "offset", "confidence"]
    assert np.array_equal(found[columns], table(folder / "results")[columns][:4])


def test_span_size_changes_no_feature(monkeypatch):
    recording = ictal.open(signal(600, [(100, 130)], channels=5), sample_rate=RATE)
    whole = ictal.features(recording, pairs="all", quiet=True)
    monkeypatch.setattr(features, "SPAN_SAMPLES", 1)
    pd.testing.assert_frame_equal(
        ictal.features(recording, pairs="all", quiet=True), whole, rtol=1e-4
    )
    assert whole.shape == (60, 2 + 5 * 32 + 10 * 15)


def test_bad_time_is_reported_and_the_other_channels_carry_on(tmp_path):
    values = signal(7200, [(1000, 1040), (6000, 6030)], channels=2)
    values[0, : 1800 * RATE] = 0
    values[:, 2000 * RATE : 2360 * RATE] = 32767
    write_files(tmp_path / "rat", values, [0, 3600])
    write_files(tmp_path / "rat", values, [5400, 7200])
    found = ictal.score(tmp_path / "rat", tmp_path / "out", subject_pattern="(rat)", **FAST)
    assert found.channels.tolist() == ["B", "A;B"]
    np.testing.assert_allclose(found.onset, [1000, 6000], atol=1)
    day = table(tmp_path / "out", "daily.csv").iloc[0]
    assert (day.hours_scored, day.hours_not_scored, day.hours_not_recorded) == (1.4, 0.1, 0.5)
    bad = table(tmp_path / "out", "bad_channels.csv")
    assert bad[["channel", "hours_not_scored"]].values.tolist() == [["A", 0.6], ["B", 0.1]]
    assert any("not scored on A" in warning for warning in record(tmp_path / "out")["warnings"])


def test_a_detection_of_many_minutes_gets_a_warning(tmp_path):
    recording = ictal.open(signal(3 * 3600, [(1000, 1040), (5000, 5700)]), sample_rate=RATE)
    with pytest.warns(
        ictal.IctalWarning, match=r"1 detection\(s\) on ch1 last 5 minutes or more, on day 1"
    ):
        found = ictal.score(recording, tmp_path / "out", **FAST)
    assert found.status_epilepticus.tolist() == [False, True]


def test_a_grown_folder_costs_only_its_new_hours(tmp_path, hours_computed):
    values = signal(27 * 3600, [(5000, 5040), (25 * 3600 - 20, 25 * 3600 + 20)])
    write_files(tmp_path / "cohort/rat", values, [0, 24 * 3600, 25 * 3600 - 600])
    ictal.score(tmp_path / "cohort", tmp_path / "nightly", **FAST)
    write_files(tmp_path / "cohort/rat", values, [24 * 3600, 25 * 3600, 27 * 3600])
    hours_computed.clear()
    assert len(ictal.score(tmp_path / "cohort", tmp_path / "nightly", **FAST)) == 2
    assert sorted(hours_computed) == [23, 24, 25, 26]  # the 23rd looks into the file that grew
    ictal.score(tmp_path / "cohort", tmp_path / "afresh", **FAST)
    assert_same_run(tmp_path / "nightly", tmp_path / "afresh")


@pytest.mark.parametrize("baseline", [None, (0, 3600), (23 * 3600, 25 * 3600)])
def test_a_day_scored_while_others_are_computed_is_as_if_scored_after(tmp_path, baseline):
    values = signal(26 * 3600, [(5000, 5040)])
    values[:, 24 * 3600 * 100 :] *= 3
    recording = ictal.open(values, sample_rate=100)
    ictal.score(recording, tmp_path / "during", baseline=baseline, **FAST)
    ictal.score(tmp_path / "during", tmp_path / "after", baseline=baseline, **FAST)
    assert_same_run(tmp_path / "during", tmp_path / "after")


def test_changes_are_refused_and_then_never_mixed(tmp_path, hours_computed):
    write_cohort(tmp_path / "cohort", hours=4)
    ictal.score(tmp_path / "cohort", tmp_path / "out", **FAST)
    before = (tmp_path / "out/seizures.csv").read_bytes()
    with pytest.raises(ictal.IctalError, match=r"other settings \(.*threshold.*overwrite=True"):
        ictal.score(tmp_path / "cohort", tmp_path / "out", threshold=0.97, **FAST)
    write_edf(tmp_path / "cohort/rat0/010800.edf", signal(3600, [], seed=9), 10800)
    with pytest.raises(ictal.IctalError, match="before the recordings of rat0 changed"):
        ictal.score(tmp_path / "cohort", tmp_path / "out", **FAST)
    assert (tmp_path / "out/seizures.csv").read_bytes() == before

    shutil.rmtree(tmp_path / "cohort/rat1")
    hours_computed.clear()
    assert len(ictal.score(tmp_path / "cohort", tmp_path / "out", overwrite=True, **FAST)) == 4
    assert sorted(hours_computed) == [2, 3]
    assert not (tmp_path / "out/windows.zarr/rat1").exists()
    ictal.score(tmp_path / "cohort", tmp_path / "afresh", **FAST)
    assert_same_run(tmp_path / "out", tmp_path / "afresh")


def test_moved_recordings_cost_nothing(tmp_path, hours_computed):
    write_files(tmp_path / "here/rat", signal(7200, [(1000, 1040)]), [0, 3600, 7200])
    ictal.score(tmp_path / "here", tmp_path / "out", **FAST)
    hours_computed.clear()
    moved = (tmp_path / "here").rename(tmp_path / "there")
    assert len(ictal.score(moved, tmp_path / "out", **FAST)) == 1
    assert not hours_computed
    assert np.isfinite(Results(tmp_path / "out").recordings[0].read(0, 1)).all()


def test_a_new_threshold_keeps_the_folders_model_and_baseline(scored, tmp_path):
    built_in = ictal.Model.load(None)
    replace(built_in, intercept=built_in.intercept - 1).save(own := tmp_path / "own.json")
    recordings = scored[0] / "cohort"
    same = {"model": own, "baseline": (0, 900), "join": 3, **FAST}
    ictal.score(recordings, tmp_path / "first", **same)
    ictal.score(recordings, tmp_path / "afresh", threshold=0.9, **same)
    own.unlink()
    ictal.score(tmp_path / "first", tmp_path / "again", threshold=0.9, **FAST)
    assert_same_run(tmp_path / "again", tmp_path / "afresh")
    assert record(tmp_path / "again")["parameters"] == record(tmp_path / "afresh")["parameters"]
    with pytest.raises(ictal.IctalError, match="scored in different ways"):
        ictal.score([tmp_path / "first", tmp_path / "again"], tmp_path / "both", **FAST)


def test_results_are_rescored_without_their_recordings(tmp_path):
    write_cohort(tmp_path / "cohort", animals=1)
    ictal.score(tmp_path / "cohort", tmp_path / "first", min_duration=600, **FAST)
    direct = ictal.score(tmp_path / "cohort", tmp_path / "direct", **FAST)
    shutil.rmtree(tmp_path / "cohort")
    again = ictal.score(tmp_path / "direct", tmp_path / "again", **FAST)
    pd.testing.assert_frame_equal(again, direct)
    with pytest.warns(ictal.IctalWarning, match="keep whole-window edges"):
        coarse = ictal.score(tmp_path / "first", tmp_path / "coarse", min_duration=10, **FAST)
    window = ictal.Model.load().settings.window
    assert not (coarse.onset % window).any()
    np.testing.assert_allclose(coarse.onset, direct.onset, atol=window)


def test_bad_files_get_a_sentence_each_and_the_rest_are_scored(tmp_path, run):
    write_edf(tmp_path / "good.edf", signal(3600, [(500, 540)]))
    write_edf(tmp_path / "brief.edf", signal(4, []))
    write_edf(tmp_path / "slow.edf", signal(600, [], rate=20), rate=20)
    write_edf(tmp_path / "cut.edf", signal(60, []))
    os.truncate(tmp_path / "cut.edf", 300)
    (tmp_path / "empty.edf").touch()
    (tmp_path / "foreign.edf").write_text("Dear diary " * 99)
    bad = ["brief", "slow", "cut", "empty", "foreign", "missing"]
    files = [tmp_path / f"{name}.edf" for name in ["good", *bad]]
    done = run("score", *files, "-o", tmp_path / "out", "--quiet", "--no-report")
    errors = [line for line in done.stderr.splitlines() if line.startswith("Error: ")]
    assert done.status == 1
    assert [sum(name in line.replace(str(tmp_path), "") for line in errors) for name in bad] == [
        1
    ] * 6
    assert table(tmp_path / "out").subject.tolist() == ["good"]
    assert run("score", files[1], "-o", tmp_path / "none", "--quiet").status == 2
    assert not (tmp_path / "none").exists()


def test_an_edited_table_is_not_replaced(scored, tmp_path):
    results = shutil.copytree(scored[0] / "results", tmp_path / "results")
    table(results).iloc[1:].to_csv(results / "seizures.csv", index=False)
    with pytest.raises(ictal.IctalError, match=r"seizures\.csv that has been edited"):
        ictal.score(scored[0] / "cohort", results, **FAST)


def test_no_output_replaces_a_recording_or_goes_into_other_results(scored, tmp_path, run):
    np.savetxt(samples := tmp_path / "samples.csv", signal(60, []).T)
    before, results = samples.read_bytes(), shutil.copytree(scored[0] / "results", tmp_path / "r")
    for command, output, cause in [
        ("features", samples, "one of the recordings"),
        ("features", results / "windows.zarr", "belongs to the run"),
        ("features", results / "seizures.csv", "belongs to the run"),
        ("score", results / "windows.zarr", "into the store"),
        ("score", results / "windows.zarr/rat0/new", "into the store"),
        ("score", "", "name is empty"),
    ]:
        done = run(command, samples, "--sample-rate", RATE, "-o", output, "--overwrite")
        assert (done.status, cause in done.stderr) == (2, True), done.stderr
    assert samples.read_bytes() == before
    assert_same_run(results, scored[0] / "results")


def test_rescoring_repeats_what_was_left_out_and_notices_a_changed_file(tmp_path, run):
    write_edf(tmp_path / "cohort/rat/a.edf", signal(600, [(100, 140)]))
    (tmp_path / "cohort/rat/b.edf").touch()
    assert run("score", tmp_path / "cohort", "-o", tmp_path / "0", "--no-report").status == 1
    for source, output in ("01", "12"):
        said = run("score", tmp_path / source, "-o", tmp_path / output, "--no-report").stderr
        assert "b.edf is empty" in said and "changed after" not in said
    os.utime(tmp_path / "cohort/rat/a.edf", (0, 0))
    assert "a.edf changed after" in run("score", tmp_path / "0", "-o", tmp_path / "3").stderr
    assert "a.edf changed after" in run("report", tmp_path / "0").stderr


def test_a_users_own_table_is_not_replaced(scored, tmp_path):
    (tmp_path / "seizures.csv").write_text("mine")
    with pytest.raises(ictal.IctalError, match=r"already holds seizures\.csv"):
        ictal.score(scored[0] / "cohort", tmp_path, **FAST)
    assert (tmp_path / "seizures.csv").read_text() == "mine"


@pytest.mark.parametrize("subject", ["../x", "=1+1", "zarr.json"])
def test_a_subjects_name_stays_text_inside_the_folder(tmp_path, subject):
    recording = ictal.open(signal(1800, [(500, 540)]), sample_rate=RATE, subject=subject)
    assert ictal.score(recording, tmp_path / "out", **FAST).subject.tolist() == [subject]
    assert [path.name for path in tmp_path.iterdir()] == ["out"]
    assert open_windows(tmp_path / "out")[0].recording.subject == subject
    assert not table(tmp_path / "out").subject[0].startswith("=")


@pytest.mark.parametrize("name", ["run.json", "windows.zarr/zarr.json"])
def test_a_newer_format_is_refused_by_name(scored, tmp_path, name):
    shutil.copytree(scored[0] / "results", tmp_path / "out")
    file = tmp_path / "out" / name
    file.write_text(re.sub(r'"format_version": \d', '"format_version": 99', file.read_text()))
    with pytest.raises(ictal.IctalError, match="format 99"):
        open_windows(tmp_path / "out")
    with pytest.raises(ictal.IctalError, match="format 99"):
        ictal.score(scored[0] / "cohort", tmp_path / "out", overwrite=True, **FAST)


def test_features_are_the_same_as_csv_store_and_frame(tmp_path, run):
    write_edf(tmp_path / "rat.edf", signal(120, [], channels=3))
    options = ["--window", 5, "--step", 2, "--pairs", "a~3", "--quiet"]
    for name in ("f.csv", "f.zarr", "f.zarr"):
        assert run("features", tmp_path / "rat.edf", "-o", tmp_path / name, *options).status == 0
    frame = ictal.features(tmp_path / "rat.edf", window=5, step=2, pairs=["A~C"], quiet=True)
    written = pd.read_csv(tmp_path / "f.csv")
    assert written.time.tolist() == list(range(0, 116, 2))
    assert list(written.columns[[0, 1, 2, 98]]) == [
        "subject",
        "time",
        "A:rms",
        "A~C:max_correlation",
    ]
    np.testing.assert_array_equal(written.iloc[:, 2:].astype("float32"), frame.iloc[:, 2:])
    np.testing.assert_array_equal(open_windows(tmp_path / "f.zarr")[0].read()[1], frame.iloc[:, 2:])
    for name in ("f.csv", "f.zarr"):
        assert "--overwrite" in run("features", tmp_path / "rat.edf", "-o", tmp_path / name).stderr


@pytest.mark.parametrize("hertz", [50, 60])
def test_mains_is_found_after_a_dead_start(tmp_path, hertz):
    values = signal(900, [], rate=250) + 40 * np.sin(2 * np.pi * hertz * np.arange(225_000) / 250)
    values[:, : 300 * 250] = 0
    ictal.score(ictal.open(values, sample_rate=250), tmp_path / "out", **FAST)
    assert record(tmp_path / "out")["summary"]["mains"] == {"array": hertz}
