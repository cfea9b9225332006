"""No file of a results folder is silently older than its review."""

import json
import os
import sys
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest
from matplotlib.figure import Figure

import ictal
from ictal.io.locations import Location
from ictal.reporting import keeping_up
from ictal.results import declaration
from ictal.results.declaration import Declaration, EventTable
from ictal.run import Run
from support.deciding import decide
from support.report_pages import page_of
from support.scoring import record, signal, table, write_edf

BEHIND = "This report is out of date"
REJECT = {"decision": "rejected"}
meanwhile = []  # what a reviewer does while the files are being made


def summarise(out, events):
    total = pd.DataFrame({"bursts": [len(events)]})
    out.write_table("total.csv", total)
    out.write_workbook("total.xlsx", {"total": total})
    out.show_table("total.csv", "The total", ["bursts"])
    out.summary["bursts"] = len(events)
    for onset in events["onset"]:
        out.add_figure(f"at-{onset:.0f}", Figure(figsize=(1, 1)), f"The burst at {onset:.0f} s")


def follow(results, review, out):
    assert results.table("total.csv")["bursts"][0] == results.record["summary"]["bursts"] == 3
    summarise(out, review.seizures())
    while meanwhile:
        meanwhile.pop()()


TOY = Declaration(
    command="bursts",
    title="Bursts",
    files=("bursts.csv", "total.csv", "total.xlsx"),
    editable=("bursts.csv", "total.xlsx"),
    events=EventTable(name="bursts.csv"),
    follows=("total.csv", "total.xlsx"),
    follow=follow,
)


def bursts(folder):
    with Run("bursts", folder / "rat.edf", folder / "out", {}, {"quiet": True}) as run:
        events = pd.DataFrame({"subject": "rat", "onset": [5, 20, 40], "offset": [9, 26, 44]})
        run.write_table("bursts.csv", events)
        summarise(run, events)
    return run.end(folder / "out", report=True)


@pytest.fixture
def toy(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "toy_results", SimpleNamespace(DECLARATIONS=[TOY]))
    monkeypatch.setattr(declaration, "METHODS", [*declaration.METHODS, "toy_results"])
    write_edf(tmp_path / "rat.edf", signal(60, []))
    return bursts(tmp_path)


def totals(folder):
    """Every place that gives the count."""
    assert BEHIND not in page_of(folder)
    return {
        table(folder, "total.csv").bursts[0],
        pd.read_excel(folder / "total.xlsx").bursts[0],
        record(folder)["summary"]["bursts"],
        len(list(folder.glob("figures/*.png"))),
        page_of(folder).count("<figure>"),
    }


def is_withdrawn(folder):
    left = [*folder.glob("total.*"), *folder.glob("figures/*")]
    return not left and page_of(folder).count(BEHIND) == 1


def test_files_are_taken_away_at_a_decision_and_come_back_reviewed(toy, tmp_path):
    own = (toy / "total.csv").read_bytes()
    for rejected in (1, 2):
        decide(toy, "rat", {rejected: REJECT})
        decide(toy, "rat", {0: {"note": "seen"}})
        assert is_withdrawn(toy)
        ictal.report(toy)
        assert totals(toy) == {3 - rejected} and (toy / "detector/total.csv").read_bytes() == own
    assert totals(bursts(tmp_path)) == {1}  # a rerun needs no --overwrite, and keeps the review

    (toy / "decisions.jsonl").unlink()
    for read in (ictal.report, lambda folder: ictal.export(folder, tmp_path / "exported")):
        with pytest.raises(ictal.IctalError, match="counts of a review but not its decisions"):
            read(toy)
    with pytest.warns(ictal.IctalWarning, match="reviewed.csv has lost its decisions.jsonl"):
        bursts(tmp_path)
    assert totals(toy) == {3} and not (toy / "detector").exists()


def test_a_reviewed_file_never_stands_in_for_the_detectors(toy):
    decide(toy, "rat", {0: REJECT})
    ictal.report(toy)
    (toy / "detector/total.csv").unlink()
    with pytest.raises(ictal.IctalError, match=r"has no detector/total\.csv"):
        ictal.report(toy)


def test_a_report_says_that_figures_were_deleted(toy):
    next(toy.glob("figures/*.png")).unlink()
    ictal.report(toy)
    assert page_of(toy).count("<figure>") == 2 and "1 figure(s) have been deleted" in page_of(toy)


def test_a_decision_made_while_the_files_are_written_is_not_passed_over(toy):
    decide(toy, "rat", {0: REJECT})
    meanwhile.append(lambda: decide(toy, "rat", {1: REJECT}))
    ictal.report(toy)
    assert is_withdrawn(toy)
    ictal.report(toy)
    assert totals(toy) == {1}


def test_writing_them_does_not_make_an_open_page_start_again(toy):
    session = decide(toy, "rat", {0: REJECT})
    version = session.version
    ictal.report(toy)
    with session.reading():
        assert session.version == version


@pytest.mark.parametrize("reviewed_first", [False, True])
def test_a_workbook_that_somebody_edited_is_never_lost(toy, tmp_path, reviewed_first):
    if reviewed_first:
        decide(toy, "rat", {1: {"decision": "accepted"}})
        ictal.report(toy)
    (toy / "total.xlsx").write_bytes(b"my comments")
    with pytest.raises(ictal.IctalError, match=r"total\.xlsx has been edited"):
        decide(toy, "rat", {0: REJECT})
    with pytest.warns(ictal.IctalWarning, match=r"total\.xlsx has been edited"):
        ictal.report(toy)
    with pytest.raises(ictal.IctalError, match="has been edited, which would be lost"):
        bursts(tmp_path)
    assert "total.xlsx has been edited" in page_of(toy)
    assert (toy / "total.xlsx").rename(toy / "mine.xlsx").read_bytes() == b"my comments"
    ictal.report(toy)
    assert totals(toy) == {2}


def test_a_table_held_open_costs_no_other_and_catches_up(toy, monkeypatch):
    def unless_held(act):
        def guarded(*paths, **options):
            if Path(paths[-1]) == toy / "total.xlsx":
                raise PermissionError(13, "The process cannot access the file")
            return act(*paths, **options)

        return guarded

    with monkeypatch.context() as held:
        held.setattr(os, "replace", unless_held(os.replace))
        held.setattr(os, "unlink", unless_held(os.unlink))
        with pytest.raises(ictal.IctalError, match=r"total\.xlsx is out of date, since it is open"):
            decide(toy, "rat", {0: REJECT})
        assert table(toy, "reviewed.csv").decision[0] == "rejected"
        with pytest.warns(ictal.IctalWarning, match=r"total\.xlsx is out of date"):
            ictal.report(toy)
        assert table(toy, "total.csv").bursts[0] == 2
    ictal.report(toy)
    assert totals(toy) == {2}


def test_a_users_own_file_under_a_reviewed_ones_name_is_left_alone(toy, monkeypatch):
    def follow_more(results, review, out):
        follow(results, review, out)
        out.write_table("more.csv", review.seizures())

    more = replace(TOY, follows=(*TOY.follows, "more.csv"), follow=follow_more)
    monkeypatch.setitem(sys.modules, "toy_results", SimpleNamespace(DECLARATIONS=[more]))
    (toy / "more.csv").write_text("mine")
    for place in (0, 1):
        decide(toy, "rat", {place: REJECT})
        with pytest.warns(ictal.IctalWarning, match=r"more\.csv is not ictal's"):
            ictal.report(toy)
    assert (toy / "more.csv").read_text() == "mine"


def test_a_server_writes_what_a_killed_one_left_behind(toy, monkeypatch):
    decide(toy, "rat", {0: REJECT})
    monkeypatch.setattr(keeping_up, "LEAST_PAUSE", 0)

    def saved():
        if BEHIND not in page_of(toy):
            raise KeyboardInterrupt
        return 0

    keeping_up.keep_up(Location(toy), saved)
    assert totals(toy) == {2}


def test_a_cohorts_report_is_marked_and_loses_its_figures(results):
    ictal.report(results)
    assert BEHIND not in page_of(results) and list(results.glob("figures/*"))
    decide(results, "rat7", {0: REJECT})
    assert page_of(results).count(BEHIND) == 1 and not list(results.glob("figures/*"))
    assert "detector" not in json.loads((results / "run.json").read_text(encoding="utf-8"))
    ictal.report(results)
    assert BEHIND not in page_of(results)
