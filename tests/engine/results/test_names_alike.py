"""Subjects whose names differ only in case, which the disks of Windows and macOS ignore."""

import shutil
from collections import Counter

import pytest
from matplotlib.figure import Figure

import ictal
from ictal.io.labels import read_labels
from ictal.io.locations import Location
from ictal.results import last_hours
from ictal.results.folder import Results
from ictal.results.outputs import Outputs
from support.scoring import signal, write_edf

pytestmark = pytest.mark.filterwarnings("ignore::ictal.IctalWarning")
SEIZURES = {"Rat": (300, 340), "rat": (500, 540)}
NIGHTLY = {"append": True, "subject_pattern": r"(?i)(rat)\.edf", "quiet": True, "report": False}


def bring(folder, *names):
    shutil.rmtree(folder, ignore_errors=True)
    for name in names:
        onset, _ = seizure = SEIZURES[name]
        write_edf(folder / f"{onset}{name}.edf", signal(900, [seizure], seed=onset))
    return folder


def alike(folder):
    uses = Counter(str(path.relative_to(folder)).lower() for path in folder.rglob("*"))
    return [name for name, count in uses.items() if count > 1]


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("twins")
    ictal.score(bring(folder / "incoming", *SEIZURES), folder / "results", **NIGHTLY)
    return folder / "results"


def test_each_has_its_own_folders_in_the_results(results):
    assert len(list((results / "last_hours").iterdir())) == 2
    assert not alike(results)


@pytest.mark.parametrize("per", ["file", "subject"])
def test_each_is_exported_to_its_own_folder_and_read_back(results, tmp_path, per):
    assert len(ictal.export(results, tmp_path, format="tsv", per=per)) == 2
    assert not alike(tmp_path)
    labels = read_labels(tmp_path, Results(results).recordings)
    onsets = dict(zip(labels["subject"], labels["onset"], strict=True))
    assert onsets == pytest.approx({"Rat": 300, "rat": 500}, abs=3)


def test_one_that_joins_later_leaves_the_archived_one_as_it_was(tmp_path, monkeypatch):
    monkeypatch.setattr(last_hours, "REACH", -1)
    for name in SEIZURES:
        found = ictal.score(bring(tmp_path / "incoming", name), tmp_path / "results", **NIGHTLY)
    assert sorted(found["subject"]) == ["Rat", "rat"]
    assert not alike(tmp_path / "results")


def test_no_file_of_a_subject_takes_the_exported_name_of_another(tmp_path):
    for number, name in enumerate(["1/a.edf", "2/A.edf", "3/a-2.edf"]):
        write_edf(tmp_path / "in/rat" / name, signal(60, [], seed=number), at=60 * number)
    ictal.score(tmp_path / "in", tmp_path / "results", quiet=True, report=False)
    assert len(ictal.export(tmp_path / "results", tmp_path / "out", format="tsv")) == 3
    assert not alike(tmp_path / "out")


def test_each_has_its_own_figure(tmp_path):
    out = Outputs(Location(tmp_path))
    for name in SEIZURES:
        out.add_figure(f"{name}_seizure_1", Figure((1, 1)), name)
    assert len(list((tmp_path / "figures").iterdir())) == 4
    assert not alike(tmp_path)
