"""A method declares its results once, and the shared layers know no method by name."""

import ast
import re
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import ictal
from ictal.results import declaration
from ictal.results.blocks import write_group
from ictal.results.declaration import Curve, Declaration, EventTable, ReviewPage, StoredFormat
from ictal.results.events import Candidate
from ictal.results.folder import Results
from ictal.run import Run
from support.reviewing import Client, unpacked
from support.scoring import signal, table, write_edf

ENGINE = Path(ictal.__file__).parent
SHARED = [ENGINE / "run.py", *ENGINE.glob("results/*.py"), *ENGINE.glob("reporting/**/*.py")]
COMMANDS = {each.command for each in declaration.declarations()}
TIME = np.arange(60.0)


def loudness(results):
    def read(start, stop):
        time = TIME[(start <= TIME) & (stop > TIME)]
        return time, time / 60

    return {("rat", ""): Curve(read, 1.0, 0.75)}


def burst(blank, row):
    return Candidate(blank, row["class"] == "loud", channels=blank.channel, label=row["class"])


TOY = Declaration(
    command="bursts",
    title="Bursts of noise",
    files=("bursts.csv", "loudness.zarr"),
    editable=("bursts.csv",),
    formats={"loudness.zarr": StoredFormat("loudness", 2)},
    events=EventTable(
        name="bursts.csv",
        by_channel=True,
        classes=("soft", "loud"),
        seizure_classes=("loud",),
        candidate=burst,
    ),
    page=ReviewPage(curves=loudness, curve_name="Loudness", others="Soft bursts"),
)


def bursts(folder, output="out"):
    with Run("bursts", folder / "rat.edf", folder / output, {}, {"quiet": True}) as run:
        rows = {"onset": [5, 20, 40], "offset": [9, 26, 44], "class": ["loud", "loud", "soft"]}
        run.write_table("bursts.csv", pd.DataFrame({"subject": "rat", "channel": "B", **rows}))
        run.show_table("bursts.csv", "Every burst", ["onset", "class"])
    return run.end(folder / output, report=True)


@pytest.fixture
def toy(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "toy_results", SimpleNamespace(DECLARATIONS=[TOY]))
    monkeypatch.setattr(declaration, "METHODS", [*declaration.METHODS, "toy_results"])
    write_edf(tmp_path / "rat.edf", signal(60, [], channels=2))
    return bursts(tmp_path)


def test_a_new_method_gets_its_report_review_and_export(toy, tmp_path):
    page = (toy / "report.html").read_text(encoding="utf-8")
    assert "<h1>Bursts of noise</h1>" in page and "Every burst (bursts.csv)" in page

    client = Client(toy)
    run = client.get("events")
    assert (run["page"]["curve_name"], run["page"]["others"]) == ("Loudness", "Soft bursts")
    assert [event["detected"] for event in run["events"]] == [True, True, False]
    curve = client.view("rat", 0, 60, width=60)["probability"]
    assert curve["threshold"] == 0.75 and unpacked(curve["values"]) == pytest.approx(TIME / 60)

    def exported(name):
        ictal.export(toy, tmp_path / name, format="tsv")
        rows = pd.read_csv(tmp_path / name / "rat/rat_events.tsv", sep="\t")
        return rows[["onset", "channels"]].to_numpy().tolist()

    assert exported("before") == [[5, "B"], [20, "B"]]
    client.change(run["events"][0], decision="rejected")
    assert client.post(track="rat", channel=0, onset=50, offset=55).status_code == 200
    assert exported("after") == [[20, "B"], [50, "A"]]
    assert "1 added, 1 rejected" in Path(ictal.report(toy)).read_text(encoding="utf-8")


def test_a_new_methods_files_are_guarded(toy, tmp_path):
    table(toy, "bursts.csv").replace("soft", "deafening").to_csv(toy / "bursts.csv", index=False)
    with pytest.raises(ictal.IctalError, match=r"bursts\.csv that has been edited"):
        bursts(tmp_path)
    with (
        pytest.warns(ictal.IctalWarning, match="was edited"),
        pytest.raises(ictal.IctalError, match="row 4 needs one of the classes soft, loud"),
    ):
        ictal.export(toy, tmp_path / "exported")

    with pytest.raises(ictal.IctalError, match="belongs to the run"):
        ictal.features(tmp_path / "rat.edf", toy / "loudness.zarr", quiet=True)
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine/bursts.csv").write_text("mine")
    with pytest.raises(ictal.IctalError, match=r"already holds bursts\.csv"):
        bursts(tmp_path, "mine")


def test_a_new_methods_store_is_held_to_its_version(toy):
    results = Results(toy)
    assert results.store("loudness.zarr") == {}
    write_group(results.location / "loudness.zarr", StoredFormat("loudness", 3).stamp)
    with pytest.raises(ictal.IctalError, match="format 3, but this ictal reads up to format 2"):
        results.store("loudness.zarr")


def test_an_unknown_command_has_a_plain_report_and_is_never_imported(toy, monkeypatch):
    record = Results(toy).record | {"command": "this"}
    (Results(toy).location / "run.json").write_json(record)
    monkeypatch.delitem(sys.modules, "this", raising=False)
    assert "Every burst" in Path(ictal.report(toy)).read_text(encoding="utf-8")
    with pytest.raises(ictal.IctalError, match="no events to review; name a folder from score, "):
        Client(toy)
    assert "this" not in sys.modules


def test_one_method_is_found_without_the_others_or_matplotlib():
    code = (
        "import sys, ictal; ictal.score; from ictal.results.declaration import declaration; "
        "assert declaration('score').events; print(*sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert not {"matplotlib", *declaration.METHODS[1:]} & set(done.stdout.split())


def strings(node):
    found = (each.value for each in ast.walk(node) if isinstance(each, ast.Constant))
    return {value for value in found if isinstance(value, str)}


@pytest.mark.parametrize("file", SHARED, ids=lambda file: str(file.relative_to(ENGINE)))
def test_no_shared_module_knows_a_command_or_a_methods_file(file):
    tree = ast.parse(file.read_text(encoding="utf-8"))
    # `onset` is also a column, so a command is recognised by what it is compared with.
    assert not strings(tree) & (COMMANDS - {"onset"})
    for node in ast.walk(tree):
        if isinstance(node, ast.Compare | ast.Match) and "command" in ast.unparse(node):
            assert not strings(node) & COMMANDS
    # These are read and written by the shared layer, for any method that declares them.
    shared = {"daily.csv", "bad_channels.csv", "quality.csv", "windows.zarr", "design.json"}
    names = {name for each in declaration.declarations() for name in each.files if "." in name}
    assert not strings(tree) & (names - shared)


def test_the_pages_scripts_never_ask_for_the_command():
    scripts = list(ENGINE.glob("reporting/review/static/*.js"))
    assert scripts
    for file in scripts:
        assert not re.search(r"\bcommand\b", file.read_text(encoding="utf-8")), file.name
