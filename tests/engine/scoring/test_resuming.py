"""What `score` and `features` keep for the next run, and what damage or a failure costs."""

import shutil
import threading

import numpy as np
import pandas as pd
import pytest

import ictal
from ictal.intervals import DAY
from ictal.io import headers
from ictal.io.locations import Location
from ictal.quality import mains
from ictal.results import blocks
from ictal.scoring import excerpts, features, graph
from support.scoring import RATE, assert_same_run, record, signal, table, write_cohort, write_files

FAST = {"quiet": True, "report": False}
pytestmark = pytest.mark.filterwarnings("ignore::ictal.IctalWarning")


@pytest.fixture(scope="module")
def scored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scored")
    write_cohort(folder / "cohort")
    ictal.score(folder / "cohort", folder / "results", **FAST)
    return folder


@pytest.fixture
def copy(scored, tmp_path):
    """A folder whose index is up to date with its own files."""
    shutil.copytree(scored / "results", tmp_path / "out")
    ictal.score(scored / "cohort", tmp_path / "out", **FAST)
    return tmp_path / "out"


@pytest.fixture
def calls(monkeypatch):
    """Watch a function or method. The list that is returned gets each call's arguments."""

    def watch(owner, name):
        seen, original = [], getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *a, **k: seen.append(a) or original(*a, **k))
        return seen

    return watch


def damage(file, how):
    content = file.read_bytes()
    flipped = content[:30] + bytes([content[30] ^ 255]) + content[31:]
    file.write_bytes({"cut": content[:-9], "flipped": flipped, "emptied": b""}[how])


@pytest.mark.parametrize("how", ["cut", "flipped", "emptied"])
@pytest.mark.parametrize(
    "name",
    [
        "features/c/1/0",
        "probability/c/0",
        "channel_probability/c/0/0",
        "time/c/0",
        "features/index",
        "features/looks",
    ],
)
def test_a_damaged_block_is_named_and_made_again_in_the_same_run(scored, copy, name, how):
    damage(file := copy / "windows.zarr/rat1" / name, how)
    ictal.score(scored / "cohort", copy, **FAST)
    assert sum(str(file) in sentence for sentence in record(copy)["warnings"]) == 1
    assert file.read_bytes() == (scored / "results/windows.zarr/rat1" / name).read_bytes() or (
        name == "features/index"  # which holds the times of its own files
    )
    assert_same_run(copy, scored / "results")


@pytest.mark.parametrize("name", ["", "features/", "time/", "probability/"])
def test_damaged_metadata_is_written_again(scored, copy, name):
    damage(copy / f"windows.zarr/rat1/{name}zarr.json", "cut")
    ictal.score(scored / "cohort", copy, **FAST)
    assert_same_run(copy, scored / "results")


def test_damage_that_leaves_a_files_times_alone_is_mended_when_it_is_read(
    scored, copy, monkeypatch
):
    stamps = blocks.BlockArray.open(Location(copy / "windows.zarr/rat1/features"))
    then, listing = stamps.stamps(), blocks.BlockArray.stamps
    monkeypatch.setattr(
        blocks.BlockArray,
        "stamps",
        lambda array: then if array.location.path == stamps.location.path else listing(array),
    )
    damage(file := copy / "windows.zarr/rat1/features/c/1/0", "flipped")
    (copy / "windows.zarr/rat1/probability/c/0").unlink()
    ictal.score(scored / "cohort", copy, **FAST)
    assert any(str(file) in sentence for sentence in record(copy)["warnings"])
    assert_same_run(copy, scored / "results")


def test_a_run_that_fails_leaves_the_last_tables(scored, copy, monkeypatch):
    tables = {file: file.read_bytes() for file in copy.glob("*.csv")}

    def fail(*_):
        raise ictal.IctalError("It broke.")

    with monkeypatch.context() as patch, pytest.raises(ictal.IctalError, match="It broke"):
        patch.setattr(graph, "subject_tables", fail)
        ictal.score(scored / "cohort", copy, threshold=0.9, overwrite=True, **FAST)
    assert len(tables) == 5
    assert {file: file.read_bytes() for file in tables} == tables


def test_a_night_reads_neither_the_headers_nor_the_features_of_the_past(tmp_path, calls):
    values = signal(4 * DAY, [(5000, 5040), (3 * DAY + 5000, 3 * DAY + 5040)])
    write_files(tmp_path / "cohort/rat", values, range(0, 3 * DAY + 1, DAY // 2))
    ictal.score(tmp_path / "cohort", tmp_path / "nightly", **FAST)
    write_files(tmp_path / "cohort/rat", values, [3 * DAY, 4 * DAY])
    described, reads = calls(headers, "describe"), calls(ictal.Recording, "read_stored")
    opened = calls(blocks.BlockArray, "_decoded")
    assert len(ictal.score(tmp_path / "cohort", tmp_path / "nightly", **FAST)) == 2
    assert len(described) == 1
    assert min(first for _, first, _ in reads) > (2 * DAY - 60) * RATE
    hours = {hour for array, hour, _ in opened if array.location.name == "features"}
    assert min(hours) > 40  # the third day is scored again, from a baseline that reaches back
    ictal.score(tmp_path / "cohort", tmp_path / "afresh", **FAST)
    assert_same_run(tmp_path / "nightly", tmp_path / "afresh")


def test_the_result_does_not_depend_on_how_days_are_shared_out(tmp_path, monkeypatch):
    across = [(DAY - 25, DAY + 25), (2 * DAY - 60, 2 * DAY - 20), (2 * DAY + 5, 2 * DAY + 45)]
    recording = ictal.open(signal(2 * DAY + 7200, across), sample_rate=RATE)
    found = ictal.score(recording, tmp_path / "apart", **FAST)
    np.testing.assert_allclose(found[["onset", "offset"]], across, atol=1.5)
    monkeypatch.setattr("ictal.execution.executor.Executor.batch_size", lambda *_: 100)
    ictal.score(recording, tmp_path / "together", **FAST)
    assert_same_run(tmp_path / "apart", tmp_path / "together")


@pytest.mark.parametrize(
    ("module", "name", "value", "owner", "step"),
    [
        (features, "DEFINITION", 99, features.Extractor, "group"),
        (mains, "MAINS_DEFINITION", 99, mains, "_probe_mains"),
        (graph, "DEFINITION", 99, ictal.Model, "score_day"),
        (excerpts, "_MEMO_KEY", "looks 99", excerpts, "or_unread"),
    ],
)
def test_a_step_is_repeated_only_when_its_definition_changes(
    scored, copy, calls, monkeypatch, module, name, value, owner, step
):
    seen = calls(owner, step)
    ictal.score(scored / "cohort", copy, **FAST)
    assert not seen
    monkeypatch.setattr(module, name, value)
    ictal.score(scored / "cohort", copy, **FAST)
    assert seen


def test_a_stopped_table_of_features_goes_on(scored, tmp_path, calls, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("ictal.scoring.feature_output.write_table", interrupt)
        ictal.features(scored / "cohort", tmp_path / "f.csv", quiet=True)
    computed = calls(features.Extractor, "group")
    ictal.features(scored / "cohort", tmp_path / "f.csv", quiet=True)
    assert not computed
    assert [path.name for path in tmp_path.iterdir()] == ["f.csv"]
    assert len(pd.read_csv(tmp_path / "f.csv")) == 2 * 3 * 360


def test_two_runs_in_two_threads_keep_their_own_warnings(tmp_path, monkeypatch):
    both, rows = threading.Barrier(2, timeout=60), graph.subject_tables
    monkeypatch.setattr(graph, "subject_tables", lambda *a: (both.wait(), rows(*a), both.wait())[1])

    def score(name):
        values = signal(3600, [], channels=2)
        values[0, : 600 * RATE] = 0
        ictal.score(ictal.open(values, sample_rate=RATE, subject=name), tmp_path / name, **FAST)

    threads = [threading.Thread(target=score, args=[name]) for name in ("one", "two")]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    for name in ("one", "two"):
        assert {sentence[:3] for sentence in record(tmp_path / name)["warnings"]} == {name}
        assert set(table(tmp_path / name, "daily.csv")["subject"]) == {name}
