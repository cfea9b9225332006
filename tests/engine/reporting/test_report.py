import re
import shutil
from dataclasses import replace
from datetime import datetime
from unittest import mock
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import ictal
from ictal.io.array import from_array
from ictal.reporting import cohort, cohort_figures
from ictal.reporting.report import write_report
from ictal.results.blocks import BlockArray
from support.scoring import signal, write_cohort, write_edf

HOSTILE = "<script>alert(1)</script> $x^$"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    write_cohort(folder / "cohort", hours=2)
    (folder / "subjects.csv").write_text(
        f"file,subject,group\nrat0/*,{HOSTILE},=1+1\nrat1/*,b,drug\n"
    )
    ictal.score(folder / "cohort", folder / "out", subjects=folder / "subjects.csv", quiet=True)
    return folder


def test_the_page_stands_alone_and_users_text_stays_text(folder):
    page = (folder / "out/report.html").read_text(encoding="utf-8")
    assert "<script" not in page
    assert "&lt;script&gt;alert(1)&lt;/script&gt;" in page
    assert {link[:5] for link in re.findall(r'(?:src|href)="([^"]*)', page)} <= {"data:", "#warn"}
    assert "<dt>Seizures</dt><dd>6</dd>" in page
    assert "Fumeaux" in page and "<h2>The result</h2>" in page
    figures = sorted((folder / "out/figures").glob("*.svg"))
    assert len(figures) == page.count("<img") == 7
    texts = [node.text for figure in figures for node in ElementTree.parse(figure).iter()]
    assert f"{HOSTILE} (=1+1)" in texts


def test_the_report_is_made_again_from_the_tables_alone(folder, tmp_path, run):
    shutil.copytree(folder / "out", tmp_path / "out", ignore=shutil.ignore_patterns("*.zarr"))
    (folder / "cohort").rename(folder / "away")
    try:
        done = run("report", tmp_path / "out")
    finally:
        (folder / "away").rename(folder / "cohort")
    assert (done.status, done.stdout.strip()) == (0, str(tmp_path / "out/report.html"))
    assert "The traces cannot be shown" in (tmp_path / "out/report.html").read_text(
        encoding="utf-8"
    )
    assert "holds no run.json" in run("report", tmp_path).stderr


def test_totals_count_only_scored_days_as_free():
    recording = replace(from_array(np.zeros(144), 1 / 3600), start=datetime(2024, 1, 1, 6))
    daily = pd.DataFrame(
        {
            "subject": "array",
            "date": [f"2024-01-0{day}" for day in range(1, 8)],
            "hours_scored": [18, 24, 24, 0, 24, 24, 6],
            "hours_not_scored": [0, 0, 0, 24, 0, 0, 0],
            "seizures": [0, 0, 0, 0, 0, 2, 0],
            "seizure_seconds": [0, 0, 0, 0, 0, 100, 0],
            "hours_not_recorded": 0,
        }
    )
    seizures = pd.DataFrame({"subject": "array", "onset": [412_000, 420_000], "duration": [30, 70]})
    subjects = cohort.subject_totals([recording], daily, seizures)
    row = subjects.iloc[0]
    assert (row.whole_days, row.seizure_free_days, row.longest_free_run) == (4, 3, 2)
    assert (row.seizures_a_day, row.burden_s_a_day, row.median_duration_s) == (0.4, 20, 50)
    axes = cohort_figures.calendar_figure(subjects, daily).axes[0]
    assert [text.get_text() for text in axes.texts] == list("000020")  # none for the unscored day


def test_a_large_calendar_has_shades_but_no_numbers():
    subjects = pd.DataFrame({"subject": [f"rat{n}" for n in range(96)], "group": ""})
    daily = pd.DataFrame({"subject": subjects.subject.repeat(30), "date": "day 1", "seizures": 2})
    axes = cohort_figures.calendar_figure(subjects, daily.assign(hours_scored=24.0)).axes[0]
    assert axes.images[0].get_array().sum() == 2 * 96 * 30 and not axes.texts


def test_a_long_studys_report_reads_only_its_tables(tmp_path, monkeypatch):
    """Not the list of files that the run has just written, and no day's windows."""
    for day in (0, 9):
        write_edf(tmp_path / f"rat/{day}.edf", signal(600, [(100, 140)]), at=day * 86400)
    options = {"deviations": 2.5, "quiet": True}
    with mock.patch("ictal.reporting.report.write_report") as put_off:
        ictal.screen(tmp_path / "rat", tmp_path / "out", **options)
    for name in ("recordings.json", "windows.zarr/zarr.json"):
        (tmp_path / "out" / name).write_text("spoilt")
    monkeypatch.setattr(BlockArray, "read", None)
    page = write_report(*put_off.call_args.args).read_bytes().decode()
    assert "<dt>Seizures</dt><dd>2</dd>" in page and "report-most-certain.svg" in page
