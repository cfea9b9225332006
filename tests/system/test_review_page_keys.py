"""On the review page, a key does what it seems to, to the event that is in sight."""

from urllib.parse import urlsplit

import ictal
from support.browsers import served
from support.reviewing import MARKUP, journal
from support.scoring import table

_KEY = "document.body.dispatchEvent(new KeyboardEvent('keydown', { bubbles: true, %s }))"
_REJECTED = "[...state.events.values()].filter((each) => each.decision === 'rejected').length"


def test_a_key_decides_only_the_event_on_the_screen(browser, results):
    found = table(results)
    with served(results) as link:
        page = browser.open(link.address)
        page.point("strip", found.onset[2] + 20, "click").settle()
        assert page.press("r").symbols[:4] == "○○✗○"
        page.point("strip", 6500, "click").settle()
        for key in ("r", "3", "DELETE"):
            assert "off the screen" in page.press(key).text("#notice")
        assert page.press("e", "r").symbols[:5] == "○○✗✗○" and len(journal(results)) == 2


def test_a_sliver_or_a_page_scrolled_away_is_not_in_sight(browser, results):
    first = table(results).iloc[0]
    with served(results) as link:
        page = browser.open(link.address)
        page.using("view", f"({{ moveTo }}) => moveTo({first.offset - 1}, {first.offset + 59})")
        assert "off the screen" in page.settle().press("r").text("#notice")
        page.press("e").resize(683, 384)
        page.settle().run("scrollTo(0, 1e4)")
        assert page.press("r") and not journal(results)
        assert page.click("li:nth-child(2)").settle().press("r").state(_REJECTED) == 1
        page.run("scrollBy(0, 200)")
        link.drops["change"] = "before"
        page.hit("a").says("#problem", "may not be saved")
        assert page.run("document.getElementById('problem').getBoundingClientRect().top") > -1


def test_nothing_stays_armed_unseen(browser, results):
    with served(results) as link:
        page = browser.open(link.address)
        page.slide_off("[data-do=reject]").press(" ")
        assert page.text("#facts").startswith("2 of") and not journal(results)
        onset = page.press("s", "a").event["onset"]
        page.drag(onset - 9, onset - 3)
        assert [line["decision"] for line in journal(results)] == ["accepted"]


def test_a_key_waits_for_no_event_that_has_yet_to_be_drawn(browser, results):
    with served(results) as link:
        page = browser.open(link.address)
        with link.holding("change"):
            page.hit("3ar")  # the first two are meant for this event, and the third for the next
        assert page.settle().symbols[:2] == "✓○" and "Ignored" in page.text("#notice")
        assert [line["grade"] for line in journal(results)] == [3, 3]
        with link.holding("view"):
            page.hit("n").obeyed().hit("r").obeyed()
        page.settle().run(_KEY % "key: 'r', repeat: true")
        assert page.settle().symbols[:3] == "✓○○"


def test_typing_in_a_control_decides_nothing(browser, study, tmp_path):
    (tmp_path / "subjects.csv").write_text("file,subject\ncage0/*,rat01\ncage1/*,rat03\n")
    results = tmp_path / "results"
    options = {"subjects": tmp_path / "subjects.csv", "quiet": True, "report": False}
    ictal.screen(study / "cohort", results, deviations=2.5, **options)
    with served(results) as link:
        page = browser.open(link.address)
        page.run("document.getElementById('subject').focus()")
        assert page.hit("rat03").settle().text("#title").startswith("rat03")
        page.press(*"rau").hit("ESCAPE").click("#reviewer").hit("Laura 2").settle()
        page.run(f"(document.activeElement.blur(), {_KEY % '''key: 'a' '''})")
        assert "after typing" in page.settle().text("#notice") and not journal(results)
        page.pause().press("a")
        assert page.go(link.address).value("#reviewer") == "Laura 2"
    with served(results, urlsplit(link.address).port, reviewer="Ben") as link:
        assert page.go(link.address).value("#reviewer") == "Ben"
    assert [(line["decision"], line["reviewer"]) for line in journal(results)] == [
        ("accepted", "Laura 2")
    ]


def test_a_double_click_decides_one_and_only_del_clears(browser, results):
    with served(results) as link:
        page = browser.open(link.address)
        with link.holding("change"):
            page.click("[data-do=reject]", times=2)
        second = "arguments[0].dispatchEvent(new MouseEvent('click', { bubbles: true, detail: 2 }))"
        page.settle().run(second, page.find("[data-do=reject]"))  # as if the page were faster
        assert page.settle().symbols[:2] == "✗○" and len(journal(results)) == 1
        assert page.press("p", "BACKSPACE").symbols[0] == "✗"
        assert page.press("DELETE").symbols[0] == "○" and "Z undoes" in page.text("#notice")


def test_a_grade_or_a_type_accepts_and_stays_and_can_be_taken_back(browser, results):
    with served(results, types=["focal", "fast", MARKUP]) as link:
        page = browser.open(link.address).press("n", "r", "p", "p")
        assert page.texts("[aria-label=Type] button") == ["F focal", "T fast", f"D {MARKUP}"]
        assert page.press("0").text("#decision") == "✓ accepted, grade 0"
        assert page.press("5", "t").texts("[aria-pressed=true]") == ["5", "T fast"]
        assert page.press("5").text("#decision") == "✓ accepted, fast"
        assert page.press("z").text("#decision") == "✓ accepted, grade 5, fast"
        row = table(results, "reviewed.csv").iloc[0]
        assert (row.grade, row.seizure_type) == (5, "fast")
        assert "Removed: grade 5, fast" in page.press("r").text("#notice")
        assert (journal(results)[-1]["grade"], journal(results)[-1]["seizure_type"]) == (None, "")

        page.press("z", "DELETE", "e").click("li").settle().click("#choices button", "2").settle()
        assert page.press("d", "a").text("#facts").startswith("3 of 8")  # past the rejected one
        assert page.run("window.ran") is None


def test_a_detection_under_an_accepted_seizure_says_that_it_waits(browser, results):
    second = table(results).iloc[1]
    with served(results) as link:
        page = browser.open(link.address).press("n", "-", "s")
        page.drag(second.onset - 20, second.onset + 3).press("n")
        assert "overlaps an accepted seizure · not counted until accepted" in page.text("#facts")
        assert table(results, "daily.csv").seizures.sum() == 8
