"""The study's tables and its part of the report, in a results folder."""

import os
import shutil
from xml.etree import ElementTree

import openpyxl
import pandas as pd
import pytest

import ictal
from ictal.io.locations import Location
from ictal.results.folder import Results
from ictal.study.results import write_study
from support.reviewing import MARKUP, Client
from support.scoring import signal, write_files

OURS = {"periods.csv", "groups.csv", "effects.csv", "study.xlsx"}
PERIODS = "period,start,end\nbaseline,0,1200\n=drug,1200,2400\n"
SEIZURES = [(303.0, 337.0), (803.0, 837.0), (1803.0, 1837.0)]


@pytest.fixture(scope="module")
def scored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    for animal in range(2):
        write_files(folder / f"cohort/rat{animal}", signal(2400, SEIZURES, seed=animal), [0, 2400])
    (folder / "periods.csv").write_text(PERIODS)
    exclude = pd.DataFrame({"subject": ["rat1"], "start": 700, "end": 1000, "reason": MARKUP})
    design = {"periods": folder / "periods.csv", "exclude": exclude, "lights": "22:10-07:00"}
    ictal.score(folder / "cohort", folder / "results", report=False, quiet=True, **design)
    return folder


@pytest.fixture
def results(scored, tmp_path):
    return shutil.copytree(scored / "results", tmp_path / "results")


def test_the_workbook_holds_the_tables(results):
    periods = pd.read_csv(results / "periods.csv")
    assert periods.seizures.tolist() == [2, 1, 1, 1]
    assert periods.seizures_dark.tolist() == [1, 0, 1, 0]
    assert (periods.hours_scored * 3600).round().tolist() == [1200, 1200, 900, 1200]
    sheets = pd.read_excel(results / "study.xlsx", sheet_name=None)
    for name in ("periods", "groups", "effects"):
        table = pd.read_csv(results / f"{name}.csv")
        numbers = table.select_dtypes("number").columns
        assert list(sheets[name]) == list(table)
        pd.testing.assert_frame_equal(sheets[name][numbers], table[numbers], check_dtype=False)
    assert sheets["periods"].period.tolist() == ["baseline", "=drug"] * 2
    assert len(sheets["seizures"]) == sheets["daily"].seizures.sum() == 5
    assert sheets["exclusions"].reason.tolist() == [MARKUP]


def test_a_decision_leaves_no_table_behind(results):
    client = Client(results)
    client.change(min(client.events(), key=lambda event: event["onset"]), decision="rejected")
    assert pd.read_csv(results / "groups.csv").seizures.tolist() == [2, 2]
    assert not (results / "study.xlsx").exists()
    ictal.report(results)
    assert pd.read_excel(results / "study.xlsx", "groups").seizures.tolist() == [2, 2]
    page = (results / "report.html").read_text()
    assert "The result" in page
    assert "Haut et al." in page
    assert MARKUP not in page
    for name in ("raster", "paired", "time-of-day"):
        assert (
            "=drug"
            in ElementTree.parse(results / f"figures/report-{name}.svg").getroot().itertext()
        )


def test_the_users_own_files_are_neither_replaced_nor_removed(scored, results):
    (results / "periods.csv").write_text(PERIODS)
    pd.read_csv(results / "groups.csv").assign(dose=3).to_csv(results / "groups.csv", index=False)
    book = openpyxl.load_workbook(results / "study.xlsx")
    book.create_sheet("my chart")
    book.save(results / "study.xlsx")
    pd.read_csv(results / "effects.csv").to_csv(results / "effects.csv", sep=";", index=False)
    own = {name: (results / name).read_bytes() for name in OURS - {"effects.csv"}}
    with pytest.warns(ictal.IctalWarning, match="rename or move it") as caught:
        write_study(Results(results), None)
    assert len(caught) == 3
    ictal.screen(scored / "cohort", results, overwrite=True, report=False, quiet=True)
    assert {file.name: file.read_bytes() for file in results.iterdir() if file.name in OURS} == own


def test_an_open_workbook_stops_nothing(results, monkeypatch):
    def as_on_windows(change):
        def changed(*paths, **options):
            if str(paths[-1]).endswith("study.xlsx"):
                raise PermissionError(13, "Access is denied")
            change(*paths, **options)

        return changed

    (results / "periods.csv").unlink()
    for name in ("replace", "unlink"):
        monkeypatch.setattr(os, name, as_on_windows(getattr(os, name)))
    with pytest.warns(ictal.IctalWarning, match="study.xlsx is out of date"):
        write_study(Results(results), None)
    assert {file.name for file in Location(results).children()} >= OURS
