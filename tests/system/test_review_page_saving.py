"""When the review page says Saved, it is so; and when it is not, nothing is lost."""

import os
import re
import shutil
import signal
from contextlib import contextmanager
from pathlib import Path

import pytest

import ictal
from ictal.results.folder import Results
from support import processes
from support.browsers import served
from support.reviewing import MARKUP, Client, journal
from support.scoring import table


@pytest.fixture(scope="session")
def with_report(study):
    ictal.report(folder := shutil.copytree(study / "scored", study / "reported"))
    return folder


@pytest.fixture
def reported(with_report, tmp_path):
    return shutil.copytree(with_report, tmp_path / "results")


@contextmanager
def command(results, log, *options, before=processes.never_idle):
    server = processes.start(["review", results, "--no-browser", *options], log, before)
    try:
        processes.wait_for(lambda: log.exists() and "Ctrl-C" in log.read_text())
        yield server, re.search(r"http://\S+", log.read_text())[0]
    finally:
        server.kill()


def decisions(results):
    return [line["decision"] for line in journal(results)]


def test_a_review_by_keys_and_mouse_survives_a_killed_server(browser, reported, tmp_path):
    results, report = reported, reported / "report.html"
    found, options = table(results), ["--types", "focal,absence", "--reviewer", "reader 1"]
    with command(results, tmp_path / "first.log", *options) as (server, address):
        page = browser.open(address).press(*"4baruaz")
        assert page.symbols == "✓✗?○○○○○"
        page.drag(found.offset[3], found.offset[3] + 6)
        page.hit("c=1+1", "ENTER", "nc" + MARKUP, "ENTER")  # its letters must not act as keys
        page.pause().press("-", "s").drag(found.offset[4] + 10, found.offset[4] + 30)
        assert page.text("#status") == "Saved"
        assert MARKUP in page.text("#rows") and page.run("window.ran") is None

        server.kill()
        processes.finish(server)
        page.hit("r").says("#status", "Not confirmed")
        assert page.symbols == "✓✗?○○+○○○"

    saved = Results(results).table("reviewed.csv")
    assert saved.decision[:6].str[:3].tolist() == ["acc", "rej", "uns", "unr", "unr", "add"]
    assert saved.note[3:5].tolist() == ["=1+1", MARKUP] and saved.subject[0] == MARKUP
    assert table(results, "reviewed.csv").note[3] == "'=1+1"
    assert saved.offset[3] == pytest.approx(found.offset[3] + 6, abs=0.2)
    assert [saved.onset[5], saved.duration[5]] == pytest.approx([found.offset[4] + 10, 20], abs=0.3)
    assert {line["reviewer"] for line in journal(results)} == {"reader 1"}

    assert "This report is out of date" in page.go(report.as_uri()).text("body")
    with command(results, tmp_path / "second.log", before=None) as (server, address):
        page.go(address)
        assert page.symbols == "✓✗?○○+○○○" and page.value("#note") == "=1+1"
        assert page.text("#title").startswith(MARKUP) and page.event["offset"] == saved.offset[3]
        assert "grade 4, absence" in page.text("li") and "B absence" in page.text("#choices")
        page.until(lambda: b"is out of date" not in report.read_bytes())  # with no key, or Ctrl-C
    text = page.go(report.as_uri()).text("body")
    assert "1 rejected" in text and "=1+1" in text and MARKUP in text
    assert page.run("window.ran") is None and not page.find("script")


def test_two_tabs_that_write_one_note_lose_neither(browser, results):
    with served(results) as link:
        one, two = browser.open(link.address), browser.open(link.address)
        # A tab that is not in front has no focus in one browser and keeps it in the other.
        two.note("first")
        one.until(lambda: one.value("#note") == "first").hit("c", "mine")
        other = Client(results)
        other.change(other.events()[0], note="theirs")
        one.until(lambda: one.event["note"] == "theirs").hit("ENTER").pause()
        assert one.text("#status") == "Not saved" and "another tab" in one.text("#problem")
        assert journal(results)[-1]["note"] == "theirs"
        assert one.press("n", "p").value("#note") == "theirs; mine"
        assert one.note("").text("#status") == "Saved" and not one.text("#unsent")
        two.until(lambda: two.value("#note") == "theirs; mine")


def test_a_note_that_is_refused_or_fails_is_kept_and_sent_again(browser, results):
    with served(results) as link:
        page = browser.open(link.address)
        page.hit("c").run("document.execCommand('insertText', false, 'x'.repeat(2001))")  # a paste
        page.hit("ENTER").pause()
        assert "2000 characters" in page.text("#problem") and len(page.value("#note")) == 2001
        assert page.press("a").text("#status") == "Saved" and "x" * 2001 in page.text("#unsent")
        assert not page.press("p").hit("cy").text("#status")
        assert not page.hit("ESCAPE").pause().text("#unsent")

        link.drops = {"change": "before"}
        page.note("on video").says("#status", "Not saved")
        assert page.value("#note") == "on video" and "on video" in page.text("#unsent")
        assert not page.run("dispatchEvent(new Event('beforeunload', { cancelable: true }))")
        link.drops = {}
        assert page.note("").text("#status") == "Saved" and not page.text("#unsent")
    assert table(results, "reviewed.csv").note[0] == "on video"


def test_an_edge_is_moved_from_what_was_seen_when_the_drag_began(browser, results):
    with served(results) as link:
        page, other = browser.open(link.address), Client(results)
        offset = page.event["offset"]
        page.point("traces", offset, "pointer_down")
        other.change(other.events()[0], onset=1000, offset=offset + 2)
        page.until(lambda: page.event["onset"] == 1000).point("traces", offset + 8, "pointer_up")
        assert page.settle().text("#status") == "Not saved" and len(journal(results)) == 1


def test_notes_and_edges_on_undecided_events_reach_the_table(browser, results):
    with served(results) as link:
        page = browser.open(link.address).press("m").note("look again")
        first, second = page.event, page.press("n").event
        page.drag(second["offset"], second["offset"] + 5)
    rows = Results(results).table("reviewed.csv").query("decision == 'noted'")
    assert rows.note.tolist() == ["look again", ""] and rows.onset.iloc[0] == first["onset"]
    assert rows.offset.iloc[1] == pytest.approx(second["offset"] + 5, abs=0.3)
    assert table(results, "daily.csv").seizures.sum() == 8


def test_undo_moves_on_only_when_it_has_happened(browser, results):
    with served(results) as link:
        page = browser.open(link.address).press("a", "r")
        link.drops = {"change": "before"}
        page.hit("z").says("#status", "Not saved")
        link.drops = {}
        assert page.settle().press("z").symbols[:2] == "✓○"

        page.press("u")
        other = Client(results)
        other.change(other.events()[1], decision="rejected")
        for _ in range(2):
            assert "another tab" in page.press("z").text("#problem") and page.symbols[:2] == "✓✗"
        assert page.click("[data-do=skip]").settle().press("z").symbols[:2] == "○✗"

        page.press("s", "ENTER", "DELETE")
        assert page.press("z").symbols.count("+") == 1
        assert page.press("z", "z").symbols == "○✗○○○○○○"
        assert "nothing to undo" in page.text("#notice")


@pytest.mark.parametrize("when", ["before", "after"])
def test_a_dropped_connection(browser, results, when):
    with served(results) as link:
        page = browser.open(link.address).press("s")
        link.drops, link.drops_left = {"change": when}, 1
        assert page.press("ENTER").text("#status") == "Saved" and decisions(results) == ["added"]
        assert link.drops_left == 0

        page.press("n")
        link.drops, link.drops_left = {"*": when}, float("inf")
        before = page.symbols
        page.hit("r").says("#status", "Not confirmed").hit("u").obeyed()
        assert page.symbols == before and "may not be saved" in page.text("#problem")
        link.drops = {}
        if when == "before":
            page.says("#status", "Not saved").says("#problem", "was not saved")
            assert decisions(results) == ["added"] and page.symbols == before
        else:
            page.says("#status", "Saved").settle()
            assert decisions(results) == ["added", "rejected"] and "✗" in page.symbols
            assert not page.text("#problem") and page.press("z").symbols == before


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("blind", [False, True])
def test_a_table_that_is_held_open_catches_up(browser, results, monkeypatch, blind):
    held, replace = set(), os.replace

    def as_on_windows(source, target):
        if Path(target).name in held:
            raise PermissionError(13, "Access is denied")
        replace(source, target)

    def rejected():
        return (table(results, "reviewed.csv").decision == "rejected").sum()

    monkeypatch.setattr(os, "replace", as_on_windows)
    with served(results, blind=blind) as link:
        page = browser.open(link.address).press("r")
        held.add("reviewed.csv")
        assert page.press("r").text("#status") == "Saved" and len(journal(results)) == 2
        assert "not yet in reviewed.csv. Close the program" in page.text("#behind")
        assert rejected() == 1 and table(results, "daily.csv").seizures.sum() == 6
        held.clear()
        page.until(lambda: not page.text("#behind"))
        assert rejected() == 2


def test_a_blinded_reviewer_neither_sees_nor_erases_a_hidden_note(browser, results):
    told = Client(results)
    for event in told.events():
        told.change(event, note="rat7 had the drug")
    with served(results, blind=True) as link:
        page = browser.open(link.address).press("a", "p", "DELETE")
        assert page.symbols[0] == "○" and "Cleared" in page.text("#notice")
        assert page.press("z").symbols[0] == "✓" and journal(results)[-1]["blind"]
        source = page.driver.page_source + page.value("#note")
        assert not any(word in source for word in ("rat7", "window.ran", "2024-", ".edf"))
        name = page.event["id"]
    assert {(line["note"], line["cleared"]) for line in journal(results)} == {
        ("rat7 had the drug", False)
    }

    with served(results) as link:
        page.go(link.address).click(f"li[data-id='{name}']").settle()
        page.drag(page.event["offset"], page.event["offset"] + 5)
    assert journal(results)[-1]["decision"] == "accepted" and not journal(results)[-1]["blind"]


def test_an_audit_hides_the_scores_and_reaches_the_report(browser, reported, tmp_path):
    results = reported
    options = ["--audit", "6", "--types", "focal", "--reviewer", "reader 1"]
    with command(results, tmp_path / "log", *options) as (server, address):
        page = browser.open(address)
        assert "Is there a seizure" in page.text("#prompt") and not page.texts("#probability")
        assert page.text("[data-do=reject]") == "R No seizure"
        assert not any(word in page.driver.page_source for word in ("rat7", "confidence"))
        stretches = page.state("state.events.size")
        page.press("f", "a", *"r" * (stretches - 1))
        assert (
            page.text("#tally")
            == f"All {stretches} reviewed: 1 seizure, {stretches - 1} no seizure"
        )
        os.kill(server.pid, signal.SIGINT)
        assert processes.finish(server) == 0
    assert {(line["blind"], line["reviewer"]) for line in journal(results)} == {(True, "reader 1")}
    assert len(journal(results)) == stretches + 1 and journal(results)[0]["seizure_type"] == "focal"
    text = page.go((results / "report.html").as_uri()).text("body")
    assert "precision" in text.lower() and "out of date" not in text
    words = table(results, "reviewed.csv").decision
    with served(results) as link:  # an ordinary review does not list the empty stretches
        tally = page.go(link.address).text("#tally")
    assert (words == "audited").any() and f" of {(words != 'audited').sum()} reviewed" in tally
