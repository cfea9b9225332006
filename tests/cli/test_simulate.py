import hashlib
import json
from datetime import timedelta

import numpy as np
import pandas as pd
import pyedflib
import pytest

import ictal
from ictal.simulation.cohort import subjects
from ictal.simulation.subjects import Design

SMALL = ("--animals", 1, "--hours", 0.02, "--channels", 1, "--rate", 100, "--quiet")


def contents(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def test_another_reader_finds_the_simulated_samples_in_consecutive_files(run, tmp_path):
    sizes = ("--animals", 2, "--hours", 1.1, "--channels", 2, "--rate", 128, "--seed", 5)
    assert run("simulate", "-o", tmp_path, *sizes).status == 0
    subject = subjects(Design(2, 1.1, 2, 128, 5))[1]
    starts, pieces = [], []
    for path in sorted((tmp_path / "rat02").iterdir()):
        with pyedflib.EdfReader(str(path)) as reader:
            starts.append(reader.getStartdatetime())
            pieces.append([reader.readSignal(channel) for channel in range(2)])
    assert starts[1:] == [starts[0] + timedelta(hours=1)]
    np.testing.assert_allclose(np.hstack(pieces), subject.read().clip(-1e4, 1e4), atol=0.16)
    labels = pd.read_csv(tmp_path / "labels.csv")
    assert labels.query("subject == 'rat02'").onset.tolist() == subject.labels.onset.tolist()
    assert pd.read_csv(tmp_path / "subjects.csv").group.tolist() == ["vehicle", "treated"]


def test_the_seed_alone_decides_the_files(tmp_path):
    for name, seed, workers in [("a", 1, 1), ("b", 1, 2), ("c", 2, 1)]:
        ictal.simulate(tmp_path / name, animals=2, hours=0.05, seed=seed, workers=workers)
    a, b, c = (contents(tmp_path / name) for name in "abc")
    assert a == b
    assert all(a[path] != c[path] for path in a if path.suffix == ".edf")


def test_a_seed_gives_what_it_gave_in_0_1_0_and_its_folder_can_be_written_again(tmp_path):
    """Every value here is from 0.1.0. Samples may round one step apart on another processor."""
    sizes = {"animals": 2, "hours": 0.5, "channels": 2, "rate": 100, "seed": 11}
    record = {"format": "ictal simulation", "format_version": 1, "ictal_version": "0.1.0"}
    record |= {"kind": "cohort", **sizes, "rhythmic_artifact": True, "subjects": ["rat01", "rat02"]}
    record["tables"] = ["labels.csv", "look_alikes.csv", "subjects.csv"]
    (tmp_path / "simulation.json").write_text(json.dumps(record))
    ictal.simulate(tmp_path, **sizes, rhythmic_artifact=True)
    written = json.loads((tmp_path / "simulation.json").read_text())
    assert written == record | {"ictal_version": ictal.__version__}
    sums = {p.name: hashlib.sha256(p.read_bytes()).hexdigest()[:16] for p in tmp_path.glob("*.csv")}
    assert sums == {
        "labels.csv": "6993eeed808cce40",
        "look_alikes.csv": "2be65834a79f449b",
        "subjects.csv": "b4dff177cda328b1",
    }
    samples = ictal.open(tmp_path / "rat02").read(0, 1800).astype(float)
    expected = [[-93.92, -96.33, -115.65, 2.57], [-184.33, 210.53, -11.28, -87.25]]
    np.testing.assert_allclose(samples[:, ::45_000], expected, atol=0.17)
    np.testing.assert_allclose(samples.std(axis=1), [248.372, 176.017], atol=0.002)
    samples = ictal.open(tmp_path / "rat01").read(0, 1800).astype(float)
    np.testing.assert_allclose(samples.std(axis=1), [134.206, 104.570], atol=0.002)


def test_sleep_and_faults_bring_their_tables_and_count_as_settings(run, tmp_path):
    assert run("simulate", "-o", tmp_path, *SMALL, "--sleep", "--faults", "hum,fading").status == 0
    assert set(pd.read_csv(tmp_path / "faults.csv").type) == {"hum", "fading"}
    assert pd.read_csv(tmp_path / "sleep.csv").offset.max() == 72
    before, sizes = contents(tmp_path), {"animals": 1, "hours": 0.02, "channels": 1, "rate": 100}
    ictal.simulate(tmp_path, **sizes, sleep=True, faults=["fading", "hum"])
    assert contents(tmp_path) == before
    for other in [(), ("--sleep",), ("--faults", "hum,fading"), ("--sleep", "--faults", "all")]:
        assert "--overwrite" in run("simulate", "-o", tmp_path, *SMALL, *other).stderr
    assert run("simulate", "-o", tmp_path, *SMALL, "--overwrite").status == 0
    assert not {"faults.csv", "sleep.csv"} & {path.name for path in tmp_path.iterdir()}


def test_another_simulation_is_replaced_only_on_request_and_leaves_nothing_stale(run, tmp_path):
    assert run("simulate", "-o", tmp_path, *SMALL, "--animals", 3).status == 0
    assert run("simulate", "-o", tmp_path, *SMALL, "--animals", 3).status == 0
    (tmp_path / "rat02" / "notes.txt").write_text("mine")
    before = contents(tmp_path)
    refused = run("simulate", "-o", tmp_path, *SMALL)
    assert refused.status == 2 and "--overwrite" in refused.stderr
    assert contents(tmp_path) == before
    assert run("simulate", "-o", tmp_path, *SMALL, "--overwrite").status == 0
    assert [path.name for path in tmp_path.rglob("*.edf")] == ["rat01_0000.edf"]
    assert (tmp_path / "rat02" / "notes.txt").read_text() == "mine"


def test_a_simulation_in_a_newer_format_is_refused_by_name(run, tmp_path):
    assert run("simulate", "-o", tmp_path, *SMALL).status == 0
    record = json.loads((tmp_path / "simulation.json").read_text())
    assert (record["format"], record["ictal_version"]) == ("ictal simulation", ictal.__version__)
    (tmp_path / "simulation.json").write_text(json.dumps(record | {"format_version": 2}))
    refused = run("simulate", "-o", tmp_path, *SMALL, "--overwrite")
    assert refused.status == 2 and "simulation format 2" in refused.stderr


def test_real_labels_are_never_replaced(run, tmp_path):
    (tmp_path / "labels.csv").write_text("a month of work")
    refused = run("simulate", "-o", tmp_path, *SMALL, "--overwrite")
    assert refused.status == 2 and "labels.csv" in refused.stderr
    assert list(contents(tmp_path).values()) == [b"a month of work"]


@pytest.mark.parametrize(
    "option",
    [
        ("--animals", 0),
        ("--hours", "nan"),
        ("--hours", -1),
        ("--hours", "inf"),
        ("--channels", 0),
        ("--rate", 10),
        ("--seed", -1),
        ("--workers", 0),
        ("--kind", "dog"),
        ("--rhythmic-artifact", "--kind", "onset"),
        ("--sleep", "--kind", "onset"),
        ("--faults", "hum", "--kind", "onset"),
        ("--faults", "hum,knock"),
        ("--faults", ""),
    ],
)
def test_a_bad_option_is_named_and_nothing_is_written(run, tmp_path, option):
    refused = run("simulate", "-o", tmp_path / "out", *SMALL, *option)
    assert refused.status == 2 and option[0] in refused.stderr
    assert not (tmp_path / "out").exists()
