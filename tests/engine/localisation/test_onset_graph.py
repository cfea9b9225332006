"""What `ictal.onset` keeps for a rerun, when it computes again, and what a fault takes with it."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import zarr

import ictal
from ictal.errors import WriteError
from ictal.execution.executor import Executor
from ictal.io.recording import Recording
from ictal.localisation import graph, results
from ictal.results.folder import Results

pytestmark = pytest.mark.filterwarnings("ignore::ictal.IctalWarning")
EVERY = {(subject, onset) for subject in ("patient01", "patient02") for onset in (130, 370)}


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("onset") / "in"
    ictal.simulate(folder, kind="onset", animals=2, hours=0.125, channels=8, quiet=True)
    return folder


class Study:
    """Two patients with two seizures each. `read` is the seizures whose samples a run read."""

    def __init__(self, folder):
        self.inputs, self.output, self.read = folder / "in", folder / "out", set()

    def run(self, output=None, **options):
        self.read.clear()
        usual = {name: self.inputs / f"{name}.csv" for name in ("labels", "regions")}
        usual |= {"figures": False, "report": False, "quiet": True, "backend": "numpy"}
        usual |= {"baseline": (-40, -10), "parameters": "timing.longest=20", "workers": 1}
        return ictal.onset(self.inputs, output or self.output, **usual | options)

    def edit(self, name, change):
        change(pd.read_csv(self.inputs / name)).to_csv(self.inputs / name, index=False)

    def files(self, folder=None):
        """The tables, scores and figures."""
        top = folder or self.output
        names = (path.relative_to(top) for path in top.rglob("*") if path.is_file())
        wanted = (
            n for n in names if n.suffix == ".csv" or n.parts[0] in ("scores.zarr", "figures")
        )
        return {name: (top / name).read_bytes() for name in wanted}

    def kept(self):
        return sorted(path for path in (self.output / ".resume/onset").rglob("*") if path.is_file())

    def assert_as_if_afresh(self, **options):
        self.run(self.output.with_name("afresh"), **options)
        assert self.files() == self.files(self.output.with_name("afresh"))


@pytest.fixture
def study(simulated, tmp_path, monkeypatch):
    shutil.copytree(simulated, tmp_path / "in")
    study, read_clip = Study(tmp_path), graph.read_clip

    def watched(recording, seizure, *rest):
        study.read.add((seizure.subject, seizure.onset))
        return read_clip(recording, seizure, *rest)

    monkeypatch.setattr(graph, "read_clip", watched)
    return study


def break_reading(monkeypatch, spoilt, error):
    read = Recording.read_stored

    def failing(recording, first, stop):
        if spoilt(recording.subject, first / recording.rate):
            raise error
        return read(recording, first, stop)

    monkeypatch.setattr(Recording, "read_stored", failing)


def test_a_run_that_was_stopped_goes_on_from_its_finished_seizures(study, monkeypatch):
    with monkeypatch.context() as patch:
        break_reading(patch, lambda *_: len(study.read) == 4, RuntimeError("stopped"))
        with pytest.raises(RuntimeError, match="stopped"):
            study.run()
    study.run()
    assert len(study.read) == 1
    study.assert_as_if_afresh()


def test_a_rerun_reads_and_draws_nothing_and_says_the_same(study):
    late = {"labels": None, "at": 141, "figures": True, "method": "imprint"}
    study.run(**late)
    before, record = study.files(), Results(study.output).record
    study.run(**late)
    assert not study.read
    assert study.files() == before
    assert before[Path("figures/patient02_seizure_1.png")].startswith(b"\x89PNG")
    assert sum("under way in the first window" in each for each in record["warnings"]) == 2
    for name in ("warnings", "figures", "summary"):
        assert Results(study.output).record[name] == record[name]


def test_a_figure_follows_its_seizures_number(study):
    options = {"figures": True, "method": "ei", "overwrite": True}
    marks = pd.DataFrame({"subject": "patient01", "onset": [130, 130, 370], "duration": 0})
    study.run(labels=marks[2:], **options)
    # Two marks of one time share what is found, and not a figure.
    study.run(labels=marks, **options)
    seizures = Results(study.output).table("summary.csv")
    for number, onset in zip(seizures["seizure"], seizures["onset"], strict=True):
        drawn = (study.output / f"figures/patient01_seizure_{number}.svg").read_text("utf-8")
        assert f"Seizure {number} of patient01 (at {onset:g} s)" in drawn


def shorter_seizure(study, monkeypatch):
    study.edit("labels.csv", lambda t: t.assign(offset=t["offset"].mask(t.index == 1, 385)))


def without_a_first_seizure(study, monkeypatch):
    study.edit("labels.csv", lambda table: table[1:])


def other_regions(study, monkeypatch):
    study.edit("regions.csv", lambda table: table.assign(region=table["channel"]))


def a_bad_channel(study, monkeypatch):
    table = pd.DataFrame({"subject": ["patient02"], "name": "LA3", "status": "bad"})
    return {"channel_table": table}


def a_channel_to_keep(study, monkeypatch):
    return {"keep_channels": "LA3"}


def another_parameter(study, monkeypatch):
    return {"parameters": ["timing.longest=20", "imprint.threshold=4"]}


def other_samples(study, monkeypatch):
    file = next(study.inputs.glob("patient01/*.edf"))
    file.write_bytes(next(study.inputs.glob("patient02/*.edf")).read_bytes())


def another_definition(study, monkeypatch):
    monkeypatch.setattr(graph, "DEFINITION", graph.DEFINITION + 1)


@pytest.mark.parametrize(
    ("change", "again", "seizures"),
    [
        (shorter_seizure, {("patient01", 370)}, 4),
        (without_a_first_seizure, set(), 3),
        (other_regions, set(), 4),
        (a_bad_channel, {("patient02", 130), ("patient02", 370)}, 4),
        (other_samples, {("patient01", 130), ("patient01", 370)}, 4),
        (a_channel_to_keep, EVERY, 4),
        (another_parameter, EVERY, 4),
        (another_definition, EVERY, 4),
    ],
)
def test_a_change_has_just_its_seizures_computed_again(study, monkeypatch, change, again, seizures):
    study.run()
    options = change(study, monkeypatch) or {}
    study.run(overwrite=True, **options)
    assert study.read == again
    assert len(study.kept()) == seizures
    study.assert_as_if_afresh(**options)


def test_nothing_stays_of_a_subject_that_no_longer_has_seizures(study):
    study.run()
    study.edit("labels.csv", lambda table: table[:1])
    study.run(overwrite=True)
    assert [path.parent.name for path in study.kept()] == ["patient01"]


def test_a_damaged_block_is_computed_again_in_the_same_run(study):
    study.run()
    before, (flipped, cut, *_) = study.files(), study.kept()
    content = bytearray(flipped.read_bytes())
    content[len(content) // 2] ^= 1
    flipped.write_bytes(content)
    cut.write_bytes(cut.read_bytes()[:100])
    study.run()
    assert study.read == {("patient01", 130), ("patient01", 370)}
    assert study.files() == before
    assert sum("damaged" in each for each in Results(study.output).record["warnings"]) == 2
    study.run()
    assert not study.read


@pytest.mark.parametrize("batch", [1, 2])
def test_a_seizure_that_cannot_be_read_fails_alone(study, monkeypatch, batch):
    monkeypatch.setattr(Executor, "batch_size", lambda *_: batch)
    whole = study.run(study.output.with_name("whole"))
    with monkeypatch.context() as patch:
        error = ictal.IctalError("It is damaged.")
        break_reading(patch, lambda subject, time: subject == "patient01" and time < 200, error)
        with pytest.raises(ictal.PartialFailure) as failure:
            study.run()
    assert failure.value.failures == ["It is damaged."]
    rest = whole.query("subject != 'patient01' or seizure != 1").reset_index(drop=True)
    pd.testing.assert_frame_equal(failure.value.result, rest)
    store = zarr.open_group(study.output / "scores.zarr", mode="r")
    assert {each["group"] for each in store.attrs["seizures"]} == set(store)
    for each in store.attrs["seizures"]:
        rows = rest[(rest["subject"] == each["subject"]) & (rest["seizure"] == each["seizure"])]
        onsets = store[f"{each['group']}/imprint/onsets"][4]  # at 3 MADs
        np.testing.assert_array_equal(onsets, rows.query("method == 'imprint'")["latency"])
    study.run()
    assert study.read == {("patient01", 130)}


def test_a_file_that_is_lost_in_mid_run_fails_its_subject_alone(study, monkeypatch):
    plan, file = graph._plan, next(study.inputs.glob("patient01/*.edf"))
    monkeypatch.setattr(graph, "_plan", lambda *given: (plan(*given), file.unlink())[0])
    with pytest.raises(ictal.PartialFailure, match=file.name) as failure:
        study.run()
    assert set(failure.value.result["subject"]) == {"patient02"}


def test_a_subject_without_regions_has_no_rows_of_regions(study):
    study.edit("regions.csv", lambda table: table[table["subject"] == "patient02"])
    study.run(method="imprint")
    regions = Results(study.output).table("region_onset.csv")
    assert set(regions["subject"]) == {"patient02"}
    assert regions["count"].dtype.kind == "i"
    assert Results(study.output).table("overlap.csv").empty


@pytest.mark.parametrize("error", [ictal.IctalError("It is damaged."), RuntimeError("A bug.")])
def test_a_failed_run_leaves_the_last_good_results(study, monkeypatch, error):
    study.run()
    before = study.files()
    break_reading(monkeypatch, lambda *_: True, error)
    with pytest.raises(type(error), match=str(error)):
        study.run(method="ei", overwrite=True)
    assert study.files() == before
    assert Results(study.output).record["status"] == "complete"


def test_an_output_that_cannot_be_written_stops_the_run(study, monkeypatch):
    def refuse(*_):
        raise WriteError("The disk is full.")

    monkeypatch.setattr(results, "write_scores", refuse)
    with pytest.raises(WriteError):
        study.run()
    assert len(study.read) == 1
