"""A run's protocol repeats it from the raw files, whatever has become of its tables and model."""

import shutil
import tomllib
from dataclasses import replace

import pandas as pd
import pytest

import ictal
from ictal.io.locations import Location
from ictal.results.protocol import saved_options, update_protocol
from support.scoring import record, signal, write_edf

pytestmark = pytest.mark.filterwarnings("ignore::ictal.IctalWarning")
FAST = {"report": False, "quiet": True}
PERIODS = "period,start,end\nbefore,0,300\nafter,300,600\n"


@pytest.fixture(scope="module")
def raw(tmp_path_factory):
    """Only channel B has the second seizure."""
    folder = tmp_path_factory.mktemp("raw")
    for seed, name in enumerate(("cage1", "cage2")):
        values = signal(600, [(200, 230)], channels=3, seed=seed)
        values[1] = signal(600, [(200, 230), (450, 480)], seed=seed + 5)[0]
        write_edf(folder / name / "day1.edf", values)
    return folder


def subjects(prefix="rat"):
    names = [f"{prefix}1", f"{prefix}2"]
    return pd.DataFrame({"file": ["cage1", "cage2"], "subject": names, "group": ["drug", "saline"]})


def tables(folder):
    found = {file.name: file.read_bytes() for file in folder.glob("*.csv")}
    assert found["seizures.csv"].count(b"\n") > 1
    return found


def keys_of(folder):
    return tomllib.loads((folder / "protocol.toml").read_text(encoding="utf-8"))


def rule(folder):
    return {name: record(folder)["parameters"][name] for name in ("threshold", "release", "join")}


def with_rule(file, **changes):
    model = ictal.Model.load()
    replace(model, rule=replace(model.rule, **changes)).save(file)
    return file


@pytest.fixture(scope="module")
def first(raw, tmp_path_factory):
    """Moved since, and without the tables and the model that it was given."""
    folder = tmp_path_factory.mktemp("study")
    (given := folder / "given").mkdir()
    (given / "periods.csv").write_text(PERIODS)
    ictal.score(
        raw,
        folder / "then",
        model=with_rule(given / "ours.json", threshold=0.6, release=0.55, join=20),
        channels=[2, 3],
        baseline=(0, 180),
        subjects=subjects(),
        time_zone="Europe/London",
        periods=given / "periods.csv",
        exclude=pd.DataFrame({"subject": ["rat2"], "start": [440], "end": [500]}),
        day_start="22:05",
        workers=1,
        **FAST,
    )
    shutil.rmtree(given)
    return (folder / "then").rename(folder / "now")


def test_it_gives_the_same_bytes_and_the_same_protocol(first, raw, run, tmp_path):
    done = run("score", raw, "-o", tmp_path, "--protocol", first / "protocol.toml")
    assert done.status == 0, done.stderr
    assert tables(tmp_path) == tables(first)
    assert record(tmp_path)["summary"]["model"]["name"] == "ours.json"
    assert keys_of(tmp_path) == keys_of(first)


def test_it_holds_the_defaults_and_nothing_of_the_machine(first, raw):
    keys = keys_of(first)
    assert (keys["inputs"], keys["overlap"], keys["join"]) == ([str(raw)], "refuse", 20)
    assert not keys.keys() & {"workers", "quiet", "device", "overwrite", "append", "output"}


def test_it_runs_again_in_its_own_folder(first, tmp_path):
    folder = shutil.copytree(first, tmp_path / "copy")
    ictal.score(output=folder, protocol=folder / "protocol.toml", quiet=True)
    assert tables(folder) == tables(first)


def test_a_flag_overrides_it_even_at_its_default(raw, run, tmp_path):
    (tmp_path / "lab.toml").write_text(
        f"inputs = '{raw}'\noutput = 'out'\njoin = 300\nreport = true"
    )
    done = run("screen", "--protocol", tmp_path / "lab.toml", "--join", "10", "--no-report")
    assert done.status == 0, done.stderr
    assert rule(tmp_path / "out")["join"] == 10 and not (tmp_path / "out/report.html").exists()


def test_a_models_rule_goes_with_it(first, run, tmp_path):
    same = "score", "--protocol", first / "protocol.toml", "-o"
    run(*same, tmp_path / "a", "--threshold", "0.4")
    assert rule(tmp_path / "a") == {"threshold": 0.4, "release": None, "join": 20}
    run(*same, tmp_path / "b", "--model", with_rule(tmp_path / "m.json", threshold=0.3, join=5))
    assert rule(tmp_path / "b") == {"threshold": 0.3, "release": None, "join": 5}


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"channels": 1},
        {"subjects": subjects().assign(file=["rat1", "rat2"], group="one")},
        {"subjects": subjects().assign(file=["rat1", "rat2"], channels=["1", "2"])},
        None,
    ],
)
def test_a_rescoring_is_repeated_from_the_raw_files(first, raw, tmp_path, changes):
    source = shutil.copytree(first, tmp_path / "source")
    if changes is None:  # as release 0.1.0 left it
        (source / "protocol.toml").unlink()
    ictal.score(source, tmp_path / "again", threshold=0.3, **(changes or {}), **FAST)
    shutil.rmtree(source)
    moved = shutil.copytree(raw, tmp_path / "archive")
    ictal.score(moved, tmp_path / "new", protocol=tmp_path / "again/protocol.toml", quiet=True)
    assert tables(tmp_path / "new") == tables(tmp_path / "again")


def test_results_are_rescored_under_their_own_protocol(first, run, tmp_path):
    done = run("score", first, "-o", tmp_path, "--protocol", first)
    assert done.status == 0, done.stderr
    assert tables(tmp_path) == tables(first)
    assert saved_options(Location(tmp_path))["channels"] == [2, 3]


def test_an_opened_recording_keeps_its_name_and_channels(raw, tmp_path):
    ictal.score(
        ictal.open(raw / "cage1", subject_pattern="(e1)", channels="B"), tmp_path / "a", **FAST
    )
    ictal.score(output=tmp_path / "b", protocol=tmp_path / "a/protocol.toml", quiet=True)
    assert tables(tmp_path / "b") == tables(tmp_path / "a")


def test_a_validation_keeps_its_labels_and_the_built_in_model(raw, tmp_path, monkeypatch):
    """This table says whose it is by its name alone."""
    monkeypatch.setattr("ictal.scoring.validation.graph.present", lambda *_: None)  # slow figures
    (labels := tmp_path / "cage2.csv").write_text("onset,offset\n200,230\n")
    then = ictal.validate(raw, tmp_path / "a", labels=labels, scheme="external", **FAST)
    labels.unlink()
    assert ictal.validate(output=tmp_path / "a", protocol=tmp_path / "a", quiet=True) == then
    assert ictal.Model.load(tmp_path / "a" / keys_of(tmp_path / "a")["model"]) == ictal.Model.load()


def test_a_run_on_a_store_is_not_silently_repeated_on_other_channels(raw, run, tmp_path):
    ictal.ingest(raw, tmp_path / "b.zarr", channels="B", quiet=True)
    ictal.score(tmp_path / "b.zarr", tmp_path / "a", **FAST)
    same = "--protocol", tmp_path / "a/protocol.toml", "-o"
    assert "may lack the options" in run("score", raw, *same, tmp_path / "raw").stderr
    assert "may lack the options" not in run("score", *same, tmp_path / "stored").stderr


def test_files_that_have_left_its_inputs_are_missed(raw, run, tmp_path):
    ictal.score(shutil.copytree(raw, tmp_path / "raw"), tmp_path / "a", **FAST)
    shutil.rmtree(tmp_path / "raw/cage2")
    done = run("score", "-o", tmp_path / "b", "--protocol", tmp_path / "a")
    assert "now hold less of cage2 than" in done.stderr


def test_the_model_alone_warns_of_what_it_lacks(first, raw, run, tmp_path):
    done = run("score", raw, "-o", tmp_path, "--model", first / "model-used.json", "--no-report")
    assert "also chose --channels and --baseline" in done.stderr
    assert f"use --protocol {first / 'protocol.toml'}" in done.stderr


def test_what_a_file_cannot_hold_is_not_repeated_as_something_else(tmp_path):
    array = ictal.open(signal(60, []), sample_rate=100)
    ictal.score(array, tmp_path / "first", quiet=True, report=False)
    protocol = tmp_path / "first" / "protocol.toml"
    assert "# inputs cannot be held" in protocol.read_text()
    with pytest.raises(ictal.IctalError, match="could not hold that run's inputs"):
        ictal.score(output=tmp_path / "again", protocol=protocol)


@pytest.mark.parametrize("is_edited", [False, True])
def test_what_the_user_typed_is_never_lost(first, raw, tmp_path, is_edited):
    folder = shutil.copytree(first, tmp_path / "copy")
    file = folder / "protocol.toml"
    typed = (file.read_text() if is_edited else "channels = 2\n") + "# agreed with Ana\n"
    file.write_text(typed)
    for _ in range(2):
        ictal.score(raw, folder, protocol=file, overwrite=True, **FAST)
    kept = folder / "protocol-edited.toml" if is_edited else file
    assert kept.read_text() == typed and len(list(folder.glob("protocol*.toml"))) == 2
    assert saved_options(Location(folder))["channels"] == ([2, 3] if is_edited else 2)


def test_options_are_changed_and_removed(first, tmp_path):
    folder = Location(shutil.copytree(first, tmp_path / "copy"))
    (tmp_path / "new.csv").write_text(PERIODS.replace("300", "200"))
    before = saved_options(folder)
    update_protocol(folder, {"periods": tmp_path / "new.csv", "exclude": "none", "day_start": None})
    (copy,) = (folder.path / "protocol-files").glob("[pe]*/*")
    assert copy.read_text() == (tmp_path / "new.csv").read_text()
    del before["exclude"]
    assert saved_options(folder) == before | {"periods": str(copy)}


def test_in_a_bucket_it_holds_no_credentials(raw, bucket, tmp_path):
    inputs = bucket.upload(raw, "lab/raw")
    ictal.score(inputs.replace("//", "//me:hush@"), "s3://lab/out", subjects=subjects(), **FAST)
    text = bucket.objects["lab/out/protocol.toml"][0].decode()
    assert tomllib.loads(text)["inputs"] == [inputs] and "hush" not in text
    ictal.score(output=tmp_path, protocol="s3://lab/out/protocol.toml", quiet=True)
    assert tables(tmp_path)["seizures.csv"] == bucket.objects["lab/out/seizures.csv"][0]
