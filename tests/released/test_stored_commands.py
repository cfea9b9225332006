"""What each release's commands stored still opens, whole, and its runs can be gone on with."""

import base64
import html
import re
import shutil

import edfio
import numpy as np
import pandas as pd
import pytest
import xarray
import zarr

import ictal
from record_release import COUPLING, QUIETLY, TRAINING, archives, unpack
from support.reviewing import Client, unpacked
from support.scoring import record, table
from support.stored import TIMES, assert_same_seizures, read_json

pytestmark = pytest.mark.filterwarnings("ignore::ictal.IctalWarning")

#: The table that lists each command's events.
EVENTS = {
    "score": "seizures.csv",
    "screen": "seizures.csv",
    "detect": "events.csv",
    "states": "states.csv",
}
RUNS = [*EVENTS, "validate", "coupling", "onset"]


@pytest.fixture(params=archives("-commands.zip"), ids=lambda archive: archive.stem)
def old(request, tmp_path):
    return unpack(request.param, tmp_path / "old")


def read_group(store, group):
    return xarray.open_zarr(store, group=group, consolidated=False, chunks=None).load()


def windows(store):
    return read_group(store, "rat01").dropna("window", subset=["time"])


def trace(store):
    """The one channel of a coupling.zarr or a states.zarr."""
    (only,) = zarr.open_group(store, mode="r").attrs["traces"]
    return read_group(store, only["path"])


def seizures(old, command):
    events = table(old / command, EVENTS[command])
    return events[events["class"] == "SLE"] if command == "detect" else events


def weights(file):
    model = read_json(file)
    return model["weights"], model["intercept"]


def report_of(folder):
    with open(ictal.report(folder), encoding="utf-8") as page:
        return html.unescape(page.read())


def numbers_in_rows(page):
    """For each row of the page's tables, its cells that are numbers."""
    for row in re.findall(r"<tr.*?</tr>", page, re.DOTALL):
        cells = re.findall(r"<td[^>]*>\s*(-?[\d,.]+(?:e[-+]\d+)?)\s*</td>", row)
        yield np.array([float(cell.replace(",", "")) for cell in cells])


@pytest.mark.parametrize("run", ["score", "interrupted"])
@pytest.mark.parametrize("grown", [False, True], ids=["same", "grown"])
def test_a_built_in_run_goes_on_under_the_model_that_it_began_with(old, run, grown):
    assert record(old / "interrupted")["status"] == "running"
    began_with, then = weights(old / "score/model-used.json"), table(old / "score")
    if grown:
        shutil.copytree(old / "later", old / "cohort", dirs_exist_ok=True)
        assert len(table(old, "grown-seizures.csv")) > len(then)
        then = table(old, "grown-seizures.csv")
    for _ in range(2):  # the folder that this version leaves must go on in the same way
        assert_same_seizures(ictal.score(old / "cohort", old / run, **QUIETLY), then)
        assert_same_seizures(table(old / run), then)
        assert weights(old / run / "model-used.json") == began_with
        assert record(old / run)["status"] == "complete"


def test_an_interrupted_run_is_not_taken_for_a_whole_one(old):
    with pytest.raises(ictal.IctalError, match="unfinished"):
        ictal.report(old / "interrupted")


@pytest.mark.parametrize("command", ["score", "screen"])
def test_results_are_scored_again_without_their_recordings(old, command, tmp_path):
    shutil.rmtree(old / "cohort")
    then, now = old / command, tmp_path / "now"
    assert_same_seizures(getattr(ictal, command)(then, now, **QUIETLY), table(then))
    assert weights(now / "model-used.json") == weights(then / "model-used.json")


@pytest.mark.parametrize("command", ["score", "screen"])
def test_the_model_that_a_run_used_loads_and_finds_the_same(old, command, tmp_path):
    model = ictal.Model.load(old / command / "model-used.json")
    model.save(tmp_path / "saved.json")
    assert weights(tmp_path / "saved.json") == weights(old / command / "model-used.json")
    found = ictal.score(old / "cohort", tmp_path / "now", model=model, **QUIETLY)
    assert_same_seizures(found, table(old / command))


@pytest.mark.parametrize(
    ("source", "store"), [("features.zarr", "features.zarr"), ("screen", "screen/windows.zarr")]
)
def test_stored_features_come_back_without_their_recordings(old, source, store):
    shutil.rmtree(old / "cohort")
    then, now = windows(old / store), ictal.features(old / source, quiet=True)
    assert np.isfinite(then["features"]).any()
    np.testing.assert_array_equal(now["time"], then["time"])
    np.testing.assert_array_equal(now[then.attrs["columns"]], then["features"])


def test_stored_features_are_scored(old, tmp_path):
    model = old / "score/model-used.json"
    found = ictal.score(old / "features.zarr", tmp_path / "now", model=model, **QUIETLY)
    assert_same_seizures(found, table(old / "score"))


@pytest.mark.parametrize("source", ["features.zarr", "screen"])
def test_stored_features_train_a_model_without_their_recordings(old, source, tmp_path):
    shutil.rmtree(old / "cohort")
    model = ictal.train(old / source, labels=old / "labels.csv", quiet=True, **TRAINING)
    ictal.score(old / source, tmp_path / "now", model=model, **QUIETLY)
    assert ictal.evaluate(tmp_path / "now", labels=old / "labels.csv")["f1"] == 1


@pytest.mark.parametrize("command", EVENTS)
def test_the_seizures_are_evaluated(old, command):
    labels = seizures(old, command)[["subject", *TIMES]]
    scores = ictal.evaluate(old / command, labels=labels, before=0, after=0, merge=0)
    assert (scores["sensitivity"], scores["precision"]) == (1, 1)
    hours = table(old / command, "daily.csv" if command in ("score", "screen") else "channels.csv")
    assert scores["hours_scored"] == pytest.approx(hours["hours_scored"].sum(), abs=1e-3)


@pytest.mark.parametrize("command", EVENTS)
def test_the_seizures_are_exported(old, command, tmp_path):
    then = seizures(old, command)
    expected = np.column_stack([then["onset"], then["offset"] - then["onset"]])
    ictal.export(old / command, tmp_path / "out", per="subject")
    (tsv,), (edf,) = (tmp_path.glob(f"out/*/*.{kind}") for kind in ("tsv", "edf"))
    listed = pd.read_csv(tsv, sep="\t")[["onset", "duration"]]
    np.testing.assert_allclose(listed, expected, atol=0.01)
    marked = [(each.onset, each.duration) for each in edfio.read_edf(edf).annotations]
    np.testing.assert_allclose(marked, expected, atol=0.01)


@pytest.mark.parametrize("command", RUNS)
def test_the_report_tells_of_the_run_and_changes_no_table(old, command):
    folder = old / command
    then, tables = record(folder), {file: file.read_bytes() for file in folder.glob("*.csv")}
    page = report_of(folder)
    assert then["methods"] in page
    assert all(each["subject"] in page for each in then["inputs"])
    assert "was edited" not in page
    assert {file: file.read_bytes() for file in tables} == tables


@pytest.mark.parametrize(
    ("command", "name", "columns"),
    [
        ("validate", "subjects.csv", ["hours_scored", "seizures", "false_alarms_per_day", "auroc"]),
        ("validate", "thresholds.csv", ["threshold", "found", "false_alarms"]),
        ("detect", "events.csv", TIMES),
        ("states", "states.csv", [*TIMES, "onset_duration", "proper_duration"]),
        ("onset", "summary.csv", ["latency", "count"]),
    ],
)
def test_the_report_shows_the_stored_rows(old, command, name, columns):
    shown = list(numbers_in_rows(report_of(old / command)))
    stored = table(old / command, name)[columns].dropna().to_numpy(float)
    assert len(stored)
    for row in stored:  # the page rounds to three figures
        assert any(np.isclose(cells[:, None], row, rtol=6e-3).any(0).all() for cells in shown), row


def test_the_report_shows_the_stored_figures(old):
    figures = list((old / "validate/figures").glob("*.png"))
    page = report_of(old / "validate")
    assert figures
    assert all(base64.b64encode(file.read_bytes()).decode() in page for file in figures)


@pytest.mark.parametrize("command", EVENTS)
def test_the_review_lists_the_events_and_keeps_a_decision(old, command):
    client = Client(old / command)
    events = client.events()
    listed = sorted((event["onset"], event["offset"]) for event in events)
    np.testing.assert_allclose(listed, table(old / command, EVENTS[command])[TIMES], atol=1e-3)
    first = seizures(old, command)["onset"].min()
    client.change(next(e for e in events if abs(e["onset"] - first) < 1e-3), decision="rejected")
    reviewed = table(old / command, "reviewed.csv")
    assert list(reviewed["onset"][reviewed["decision"] == "rejected"]) == pytest.approx([first])


def test_the_review_gives_the_onset_scores(old):
    client, store = Client(old / "onset"), old / "onset/scores.zarr"
    (event,), (seizure,) = client.events(), zarr.open_group(store, mode="r").attrs["seizures"]
    group = zarr.open_group(store, path=seizure["group"], mode="r")
    given = {m["name"].lower(): m for m in client.get("onsets", event=event["id"])["methods"]}
    assert {"imprint", "ei", "lem"} <= set(group.attrs["methods"])
    for method in group.attrs["methods"]:
        assert given[method]["thresholds"] == group[method]["thresholds"][:].tolist()
        for name in ("time", "score", "onsets"):
            stored = group[method][name][:].astype(np.float32).ravel()
            np.testing.assert_array_equal(unpacked(given[method][name]), stored)


def test_the_sub_state_model_gives_the_same_states(old, tmp_path):
    now = tmp_path / "now"
    found = ictal.states(old / "slice.zarr", now, model=old / "states/model.json", **QUIETLY)
    then, edges = table(old / "states", "states.csv"), [*TIMES, "proper_onset", "proper_offset"]
    assert len(then)
    np.testing.assert_allclose(found[edges], then[edges], atol=1e-3)
    before, after = trace(old / "states/states.zarr"), trace(now / "states.zarr")
    xarray.testing.assert_allclose(after["posterior"], before["posterior"], atol=1e-3)


def test_coupling_runs_again_into_its_folder(old):
    folder, columns = old / "coupling", ["phase_hz", "amplitude_hz", "mi"]
    then, before = table(folder, "comodulogram.csv"), trace(folder / "coupling.zarr")
    found = ictal.coupling(old / "slice.zarr", folder, **COUPLING, **QUIETLY)
    assert (then["mi"] > 0).all()
    np.testing.assert_allclose(found[columns], then[columns], rtol=1e-3)
    xarray.testing.assert_allclose(trace(folder / "coupling.zarr")["mi"], before["mi"], atol=1e-4)


#: Calls that read a stored format, given the archive's folder and the name of a run or a store.
READERS = {
    "report": lambda old, name: ictal.report(old / name),
    "evaluate": lambda old, name: ictal.evaluate(old / name, labels=old / "labels.csv"),
    "export": lambda old, name: ictal.export(old / name, old / "new"),
    "review": lambda old, name: Client(old / name),
    "score": lambda old, name: ictal.score(old / name, old / "new", **QUIETLY),
    "features": lambda old, name: ictal.features(old / name, quiet=True),
    "train": lambda old, name: ictal.train(old / name, labels=old / "labels.csv", quiet=True),
    "load": lambda old, name: ictal.Model.load(old / name / "model-used.json"),
    "states": lambda old, name: ictal.states(
        old / "slice.zarr", old / "new", model=old / name / "model.json", **QUIETLY
    ),
    "score into": lambda old, name: ictal.score(old / "cohort", old / name, **QUIETLY),
    "features into": lambda old, name: ictal.features(old / "cohort", old / name, quiet=True),
    "states into": lambda old, name: ictal.states(
        old / "slice.zarr", old / name, overwrite=True, **QUIETLY
    ),
    "coupling into": lambda old, name: ictal.coupling(
        old / "slice.zarr", old / name, overwrite=True, **COUPLING, **QUIETLY
    ),
}
READ_BY = {
    **{f"{run}/run.json": ["report"] for run in ("validate", "coupling")},
    **{f"{run}/run.json": ["report", "evaluate", "export", "review"] for run in EVENTS},
    "onset/run.json": ["report", "review"],
    "interrupted/run.json": ["score into"],
    "interrupted/windows.zarr/zarr.json": ["score into"],
    "score/windows.zarr/zarr.json": ["score", "score into", "evaluate", "review"],
    "score/model-used.json": ["load", "score"],
    "screen/windows.zarr/zarr.json": ["train"],
    "screen/model-used.json": ["load"],
    "features.zarr/zarr.json": ["score", "train", "features", "features into"],
    "coupling/coupling.zarr/zarr.json": ["coupling into"],
    "states/states.zarr/zarr.json": ["review", "states into"],
    "states/model.json": ["states"],
    "onset/scores.zarr/zarr.json": ["review"],
}


@pytest.mark.parametrize(
    ("file", "reader"), [(file, reader) for file in READ_BY for reader in READ_BY[file]]
)
def test_a_newer_format_is_refused_by_name(old, file, reader):
    text = (old / file).read_text(encoding="utf-8")
    newer = text.replace('"format_version": ', '"format_version": 9')
    (old / file).write_text(newer, encoding="utf-8")
    name = re.escape(file.removesuffix("/zarr.json").rpartition("/")[2])
    with pytest.raises(ictal.IctalError, match=rf"{name} is in .*format 9\d+, but .*upgrade ictal"):
        READERS[reader](old, file.partition("/")[0])
    assert (old / file).read_text(encoding="utf-8") == newer


def test_a_folder_of_an_earlier_built_in_model_says_once_how_to_move_on(old):
    def night(**options):
        ictal.score(old / "cohort", old / "score", **QUIETLY, **options)
        now = record(old / "score")
        return sum("add --overwrite once" in warning for warning in now["warnings"]), now["methods"]

    version = record(old / "score")["ictal_version"]
    is_former = record(old / "score")["parameters"]["model"] != ictal.Model.load().identity
    (first, methods), (second, _) = night(), night()
    assert (first, second) == (is_former, 0)
    assert "a spread fixed in training" in methods and "absolute deviation" not in methods
    assert not is_former or f"the built-in model of ictal {version}" in methods
    night(overwrite=True)
    assert ictal.Model.load(old / "score/model-used.json") == ictal.Model.load()
