"""What the review page shows, for each method."""

import shutil
from datetime import datetime

import numpy as np
import pytest

import ictal
from ictal.io.locations import Location
from ictal.reporting.review.signals import Signals
from ictal.results.folder import Results
from support.browsers import served
from support.recording_files import write_edf
from support.reviewing import (
    LINE_LENGTH,
    MARKUP,
    SECONDS,
    journal,
    put_faults,
    put_near_misses,
    put_table,
    samples,
)
from support.scoring import record, table


@pytest.fixture(scope="module")
def analysed(tmp_path_factory):
    folder, quiet = tmp_path_factory.mktemp("methods"), {"quiet": True, "report": False}
    slices = {"animals": 1, "hours": 0.12, "rate": 1000, "quiet": True}
    ictal.simulate(folder / "discharges", kind="slice-discharges", channels=2, **slices)
    ictal.detect(folder / "discharges", folder / "detect", **quiet)
    ictal.simulate(folder / "slice", kind="slice-states", **slices)
    ictal.states(folder / "slice", folder / "states", **quiet)
    ictal.simulate(folder / "ecog", kind="onset", animals=1, channels=12, hours=0.07, quiet=True)
    labels = folder / "ecog/labels.csv"
    ictal.onset(folder / "ecog", folder / "onset", labels=labels, figures=False, **quiet)
    return folder


@pytest.fixture
def detected(analysed, tmp_path):
    return shutil.copytree(analysed / "detect", tmp_path / "detect")


def test_order_near_misses_and_zooming_to_samples(browser, results):
    with served(results) as link:
        page = browser.open(link.address).choose("#order", "doubt")
        names = page.run("[...document.querySelectorAll('li')].map((row) => row.dataset.id)")
        shown = [page.state(f"state.events.get('{name}').confidence") for name in names]
        assert shown == sorted(table(results).confidence) != table(results).confidence.tolist()
        assert page.press("m", "a").symbols.startswith("+··")
        assert table(results, "reviewed.csv").query("decision == 'added'").onset.item() == 2000
        assert page.press("w").state("state.stop") == SECONDS
        page.press("e").hit("+" * 12).press("ARROW_RIGHT")
        assert 0 < page.state("state.view.traces.samples && state.view.rows[0].values.length") < 30


def test_faults_reasons_and_status_epilepticus_are_shown(browser, results):
    faults = [("A", 1995, 2008, "flat", False), ("B", 2005, 2030, "clipping", True)]
    put_faults(results, {"rat7": faults})
    put_near_misses(results, "rat7", [(2001, 2019, MARKUP)])
    labels = {"not scored: flat or missing signal", "in doubt: hard clipping"}
    with served(results) as link:
        page = browser.open(link.address).choose("#subject", "rat7")
        assert not labels & set(page.drawn())
        assert labels <= set(page.press("m").click("li", "set aside").settle().drawn())
        assert f"set aside: {MARKUP}" in page.text("#facts") and page.run("window.ran") is None

        page.press("a", "m", "w", "s").drag(30, SECONDS - 30).press("e")
        assert "lasts 2.98 h · status epilepticus" in page.text("#facts")
        assert labels | {"status epilepticus: + added"} <= set(page.drawn())
        assert page.state("state.view.rows.length") == 2 and not page.text("#problem")


def test_the_faults_of_many_channels_are_named_off_the_traces(browser, analysed, tmp_path):
    results = shutil.copytree(analysed / "onset", tmp_path / "onset")
    (recording,) = Results(results).recordings
    flat, clipped = recording.names[:10:2], recording.names[1]
    faults = [(name, 0, recording.duration, "flat", False) for name in flat]
    faults.append((clipped, 0, recording.duration, "clipping", True))
    put_faults(results, {recording.subject: faults})
    with served(results) as link:
        page = browser.open(link.address)
        assert page.text("#faults") == (
            f"not scored: flat or missing signal ({', '.join(flat[:3])} and 2 more) · "
            f"in doubt: hard clipping ({clipped})"
        )
        assert not [text for text in page.drawn() if text.startswith(("not scored", "in doubt"))]


def test_the_runs_warnings_are_shown_and_blinded_only_counted(browser, results):
    said = {"warnings": [f"{MARKUP} is noisy.", "rat7 is flat."], "failures": ["b.edf is cut."]}
    Location(results / "run.json").write_json(record(results) | said)
    with served(results) as link:
        page = browser.open(link.address).click("summary")
        assert page.texts("#warnings p") == said["failures"] + said["warnings"]
    with served(results, blind=True) as link:
        assert "1 failure and 2 warnings" in page.go(link.address).text("#warnings")
        assert "rat7" not in page.driver.page_source


def test_filters_change_the_traces_and_are_named(browser, results):
    before = {file: file.read_bytes() for file in results.glob("*.*") if file.is_file()}
    with served(results) as link:
        page = browser.open(link.address)
        plain = page.picture
        page.choose("#high_pass", "3").choose("#low_pass", "15").choose("#notch", "60")
        # At 100 samples a second there is no 60 Hz to take out.
        assert page.text("#filtered") == "Traces filtered: high-pass 3 Hz, low-pass 15 Hz"
        assert page.picture != plain and "3 Hz" in page.press("n").text("#filtered")
        assert page.press("w").text("#filtered") == "Not filtered in this view"
        for name in ("#high_pass", "#low_pass", "#notch"):
            page.choose(name, "")
        assert page.press("p").picture == plain and not page.text("#filtered")
    assert before == {file: file.read_bytes() for file in before}


def test_onset_thresholds_move_the_channels_as_the_scan_says(browser, analysed):
    scan = table(analysed / "onset", "threshold_scan.csv")
    counts = scan.query("seizure == 1 & method == 'imprint'")["count"]
    assert counts.nunique() > 1
    with served(analysed / "onset") as link:
        page = browser.open(link.address).says("#methods", "Imprint")
        page.click("#methods label", "Onset channels only")
        drawn = set()
        for step, count in enumerate(counts):
            said = f"Imprint {count} channel" if count else "Imprint no onset"
            assert said in page.choose("#methods [type=range]", step).text("#methods")
            drawn.add(page.picture)
        assert len(drawn) > 1 and page.choose("#methods select", "EI").picture not in drawn


def test_a_curve_has_its_own_threshold_or_none(browser, analysed, tmp_path, monkeypatch):
    results, load = shutil.copytree(analysed / "states", tmp_path / "states"), Signals.__init__
    before = (results / "states.csv").read_bytes()

    def without_thresholds(signals, folder):
        load(signals, folder)
        signals.curves = {key: c._replace(threshold=None) for key, c in signals.curves.items()}

    with served(results) as link:
        page = browser.open(link.address)
        assert {"threshold", "0.01"} <= set(page.drawn()) and "0.5" not in page.drawn()
    monkeypatch.setattr(Signals, "__init__", without_thresholds)
    with served(results) as link:
        page.go(link.address)
        assert page.state("state.view.curve.includes(1) && Boolean(state.view.image)")
        assert "Posterior" in page.drawn() and "threshold" not in page.drawn()
        dashed = [dash for dash in page.drawn("setLineDash") if dash]
        assert len(dashed) == 2  # between the three sub-states
        assert not page.press("r", "m").text("#problem")
    row = table(results, "reviewed.csv").iloc[0]
    assert row.decision == "rejected" and row.channels.startswith("LFP")
    assert (results / "states.csv").read_bytes() == before


def test_each_channels_events_are_named_and_take_a_class(browser, detected):
    events = table(detected, "events.csv")
    events.loc[events.index[events["class"] == "SLE"][0], "class"] = "questionable_SLE"
    put_table(detected, "events.csv", events)
    with served(detected) as link:
        page = browser.open(link.address)
        assert set(page.texts("li > :nth-child(2)")[:2]) == {"slice01 · LFP1", "slice01 · LFP2"}
        page.click("li", "questionable").settle()
        assert "LFP1" in page.text("#title")
        assert "detector: questionable_SLE · not counted until accepted" in page.text("#facts")

        def classed(name):
            page.click(f"[aria-label=Class] button:nth-child({name})").settle()
            return page.text("#decision")

        assert classed(3) == "✗ rejected, IIE" and classed(6) == "✓ accepted, SLE"
        assert "detector: questionable_SLE" in page.text("#facts")
        assert "Removed: SLE" in page.press("r").text("#notice")
    said = [(line["decision"], line["event_class"]) for line in journal(detected)]
    assert said == [("rejected", "IIE"), ("accepted", "SLE"), ("rejected", "")]
    with served(detected, blind=True) as link:
        assert "Channel 2" in page.go(link.address).text("li") and "LFP" not in page.text("body")


@pytest.mark.parametrize("zooms", [0, 5])
def test_an_artifacts_peak_is_in_sight(browser, detected, zooms):
    with served(detected) as link:
        page = browser.open(link.address).press("m").click("li", "artifact").settle()
        page.hit("-" * zooms).settle()
        row = page.event["row"]
        layout = page.using(
            "traces", "({ rowLayout }) => [rowLayout().y(arguments[0]), rowLayout().size]", row
        )
        width, pixels = page.run(
            """((canvas) => [canvas.width, [...canvas.getContext("2d")
              .getImageData(0, arguments[0], canvas.width, 1).data]])(arguments[1])""",
            round(layout[0] - 0.25 * layout[1]),
            page.find("#traces"),
        )
        x = page.using("canvas", "({ scale }) => scale().x(arguments[0])", page.event["onset"])
        across = np.reshape(pixels, (width, 4))[round(x) - 30 : round(x) + 30]
        seen = across[:, 3] > 60
        ink = np.flatnonzero(seen & (np.ptp(across[:, :3], axis=1) < 30))
        blue = np.flatnonzero(seen & (across[:, 2] > 150) & (across[:, 0] < 50))
        assert len(ink) and blue.min() < ink.min() - 1 and ink.max() + 1 < blue.max()
        values = np.array(page.state(f"[...state.view.rows[{row}].values]"))
        assert np.ptp(values) < page.state("[...state.spacing.values()][0]")  # so it is not cut off


def test_every_control_is_on_a_narrow_screen(browser, results, detected, analysed):
    outside = """[...document.querySelectorAll("main :is(button, input, select)")]
      .filter((each) => each.checkVisibility())
      .filter((each) => (({ right, bottom }) => right > innerWidth || bottom > innerHeight)(
        each.getBoundingClientRect()))
      .map((each) => each.outerHTML)"""
    for folder in (results, detected, analysed / "onset"):
        with served(folder, types="focal,generalised") as link:
            page = browser.open(link.address, 683, 768)
            assert page.run("innerWidth") == 683 and page.run(outside) == []
            assert page.run("document.documentElement.scrollWidth") <= 683
            assert page.run("document.getElementById('scroller').clientHeight") > 150
            assert not browser.clear()


def test_a_script_error_would_fail_these_tests(browser, results):
    with served(results) as link:
        page = browser.open(link.address)
        page.state("(state.run.page = null)")
        page.hit("n").obeyed()
        assert "null" in " ".join(browser.clear())


def test_clock_times_follow_daylight_saving(browser, tmp_path):
    start = datetime(2024, 3, 30, 23)  # the clocks go forward two hours in, before the last seizure
    write_edf(tmp_path / "rat.edf", samples(0), start=start)
    options = {"time_zone": "Europe/London", "quiet": True, "report": False}
    found = LINE_LENGTH(tmp_path / "rat.edf", tmp_path / "results", **options)
    times = [text[:19].replace("T", " ") for text in found.start_time]
    assert [time[11:16] for time in times[-2:]] == ["00:23", "02:13"]
    with served(tmp_path / "results") as link:
        shown = browser.open(link.address).text("li")
    assert all(time in shown for time in times)
