"""A study's design, from `score` and from `report`, on seizures and artifacts that were planted."""

import json
import shutil
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ictal
from ictal.intervals import Intervals
from ictal.io.array import from_array
from ictal.io.design import Design, Exclusion
from ictal.results import redesign
from ictal.results.daily import calendar_days
from ictal.results.design import with_design
from ictal.results.folder import Results
from ictal.results.observed import coverage, observed
from ictal.results.review import counted
from ictal.results.window_store import open_windows
from ictal.scoring.model import line_length_model
from record_release import archives, unpack
from support.reviewing import MARKUP, Client
from support.scoring import assert_same_run, record, signal, table, write_files

pytestmark = pytest.mark.filterwarnings("ignore::ictal.IctalWarning")

H = 3600
SECONDS = 3 * H  # from 22:00
SEIZURES = [(1000, 1040), (3000, 3060), (5000, 5040), (8000, 8040)]
CAGE_CHANGE, LOOSE_LEAD, FLAT = (2000, 2040), (6000, 6040), (9000, 9600)
EXCLUDE = pd.DataFrame(
    [
        ("rat0", "", 1900, 2200, MARKUP),
        ("rat0", "", 2980, 3020, "dosing"),  # which leaves 40 s of a seizure
        ("rat0", "B", 5900, 6500, "loose lead"),
        ("rat0", "A", 7900, 8100, "loose lead"),  # and B still shows the seizure
        ("rat1", "", None, None, "died"),
    ],
    columns=["subject", "channel", "start", "end", "reason"],
)
#: So that these tests do not move with the built-in model.
OPTIONS = {"model": line_length_model(deviations=2.5), "quiet": True, "report": False}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("design")
    for animal in range(2):
        values = signal(SECONDS, [*SEIZURES, CAGE_CHANGE], channels=2, seed=animal)
        values[1, 100 * LOOSE_LEAD[0] : 100 * LOOSE_LEAD[1]] = values[1, 100_000:104_000]
        values[:, 100 * FLAT[0] : 100 * FLAT[1]] = 0
        write_files(folder / f"cohort/rat{animal}", values, [0, SECONDS])
    assert len(ictal.score(folder / "cohort", folder / "plain", **OPTIONS)) == 12
    ictal.score(folder / "cohort", folder / "excluded", exclude=EXCLUDE, **OPTIONS)
    return folder


@pytest.fixture
def results(study, tmp_path):
    return shutil.copytree(study / "plain", tmp_path / "results")


def design(folder, **options):
    """What `report` does before it draws."""
    blank = dict.fromkeys(("periods", "exclude", "lights", "day_start"))
    return redesign.redesigned(Results(folder, recounting=True), blank | options)


def files(folder):
    found = (path for path in folder.rglob("*") if path.is_file() and path.suffix != ".lock")
    return {path: path.read_bytes() for path in found if path.name != ".lock"}


def labels(*times):
    rows = [(subject, *each) for subject in ("rat0", "rat1") for each in times]
    return pd.DataFrame(rows, columns=["subject", "onset", "offset"])


def test_score_and_report_agree_with_what_was_planted(study, results):
    shutil.rmtree(results / "windows.zarr")
    with pytest.warns(ictal.IctalWarning, match="rat0 have left .* only a new score"):
        page = Path(ictal.report(results, exclude=EXCLUDE)).read_text(encoding="utf-8")
    for folder in (study / "excluded", results):
        daily = table(folder, "daily.csv")
        assert daily.columns[-1] == "hours_excluded"
        assert daily.seizures.tolist() == [3, 1, 0, 0]
        np.testing.assert_allclose(daily.seizure_seconds, [120, 40, 0, 0], atol=4)
        np.testing.assert_allclose(daily.hours_excluded * H, [340, 0, 2 * H, H], atol=0.01)
        np.testing.assert_allclose(daily.hours_scored * H, [2 * H - 340, H - 600, 0, 0], atol=0.01)
        three = daily[["hours_scored", "hours_not_scored", "hours_not_recorded"]]
        np.testing.assert_allclose(three.sum(axis=1), [2, 1, 2, 1], atol=1e-5)
        (rat0,) = observed(Results(folder), None)
        assert rat0.scored == Intervals(0, SECONDS) - Intervals.of(
            [(1900, 2200), (2980, 3020), FLAT]
        )
        np.testing.assert_allclose(rat0.seizures.onset, [1000, 3020, 5000, 8000], atol=1)
    one, other = (table(f, "bad_channels.csv") for f in (study / "excluded", results))
    pd.testing.assert_frame_equal(one, other)
    assert table(results).equals(table(study / "plain"))
    assert "Of them hours excluded" in page
    assert "removed 8 seizures" in page and "loose lead" in page and "only a new score" in page
    assert "1 animal altogether (rat1)" in page and "<script>" not in page


def test_the_days_follow_an_edit_of_the_seizures_and_its_undoing(results):
    before = files(results)
    table(results)[1:].to_csv(results / "seizures.csv", index=False)
    design(results)
    assert table(results, "daily.csv").seizures.sum() == 11
    (results / "seizures.csv").write_bytes(before[results / "seizures.csv"])
    design(results)
    assert files(results) == before


def test_excluded_time_is_listed_as_that_and_raises_no_warning(study):
    quality = table(study / "excluded", "quality.csv")
    own = quality.query("subject == 'rat0' and channel == 'B' and problem == 'excluded'")
    assert own[["onset", "offset"]].to_numpy().tolist() == [
        [1900, 2200],
        [2980, 3020],
        [5900, 6500],
    ]
    assert set(quality.query("subject == 'rat1'").problem) == {"excluded"}
    assert not [text for text in record(study / "excluded")["warnings"] if "rat1" in text]


def test_another_table_needs_no_overwrite_and_gives_a_fresh_runs_bytes(study, results):
    ictal.score(study / "cohort", results, exclude=EXCLUDE[2:], **OPTIONS)
    design(results, exclude=EXCLUDE)
    ictal.score(study / "cohort", results, **OPTIONS)
    assert_same_run(results, study / "excluded")
    assert not list(redesign.unapplied(Results(results)))
    (lifted,) = redesign.unapplied(design(results, exclude="none"))
    assert "rat0, rat1 is no longer to be excluded" in lifted
    assert table(results, "daily.csv").equals(table(study / "excluded", "daily.csv"))
    ictal.score(study / "cohort", results, **OPTIONS)
    assert_same_run(results, study / "plain")
    assert not (results / "design.json").exists()


def test_what_is_excluded_has_no_say_and_does_not_split_a_seizure(tmp_path):
    """With the built-in model, whose level, status search and edges all look at the signal."""
    exclude = pd.DataFrame({"subject": "rat", "start": [903, 3043], "end": [2497, 3067]})
    for name, gain in (("quiet", 1), ("loud", 12)):
        values = signal(H, [(3000, 3040), (3070, 3110)])
        values[:, 92_000:248_000] *= gain
        write_files(tmp_path / name / "rat", values, [0, H])
        found = ictal.score(
            tmp_path / name, tmp_path / f"{name}.out", exclude=exclude, quiet=True, report=False
        )
        np.testing.assert_allclose(found[["onset", "offset"]], [[3000, 3110]], atol=3)
        counted = table(tmp_path / f"{name}.out", "daily.csv")["seizure_seconds"].sum()
        assert counted == pytest.approx(found["duration"].sum() - (3067 - 3043))
    (quiet,), (loud,) = (open_windows(tmp_path / f"{name}.out") for name in ("quiet", "loud"))
    np.testing.assert_allclose(quiet.probabilities(), loud.probabilities(), atol=1e-3)
    assert table(tmp_path / "loud.out", "quality.csv").query("problem != 'excluded'").empty


def test_a_day_begins_when_the_lab_says_and_none_takes_that_back(study, results):
    design(results, day_start="23:00", lights="07:00-19:00")
    design(results, exclude=EXCLUDE[:1])
    daily = table(results, "daily.csv").query("subject == 'rat0'")
    assert daily.date.tolist() == ["2024-02-29", "2024-03-01"]
    assert daily.seizures.tolist() == [2, 3]
    assert set(table(results, "bad_channels.csv").query("subject == 'rat1'").date) == {"2024-03-01"}
    assert Results(results).recordings[0].design.lights == (7 * H, 19 * H)
    design(results, day_start="none", lights="none", exclude="none")
    for name in ("daily.csv", "bad_channels.csv"):
        assert (results / name).read_bytes() == (study / "plain" / name).read_bytes()
    assert not (results / "design.json").exists()


@given(st.integers(0, 95), st.integers(0, 96 * 3), st.integers(1, 300), st.sampled_from([3, 10]))
def test_every_moment_is_in_the_day_that_the_clock_says(begins, start, quarters, month):
    """Around both changes of the clocks, in quarters of an hour."""
    first = datetime(2024, month, 25 if month == 10 else 29, 12) + timedelta(minutes=15 * start)
    recording = replace(
        from_array(np.zeros(quarters), 1 / 900),
        start=first,
        time_zone="Europe/Berlin",
        design=Design(day_start=900.0 * begins),
    )
    names, edges = calendar_days(recording)
    assert edges[0] == 0 and edges[-1] == recording.duration and np.all(np.diff(edges) > 0)
    if not 8 <= begins < 12:  # an hour that the clocks skip or repeat
        for moment in np.arange(quarters) * 900.0 + 450:
            day = (recording.clock_at(moment) - timedelta(seconds=900 * begins)).date()
            assert names[edges.searchsorted(moment) - 1] == day.isoformat()


def test_a_recording_without_a_clock_is_told_that_it_has_no_day():
    with pytest.warns(ictal.IctalWarning, match="day_start.* and lights.* cannot apply to array"):
        with_design([from_array(np.zeros(9), 1.0)], {"day_start": "08:00", "lights": "07:00-19:00"})


SPANS = st.tuples(st.sampled_from(["", "ch1", "ch2"]), st.integers(0, 80), st.integers(1, 40))


@given(SPANS, st.lists(SPANS, max_size=5))
def test_an_event_counts_by_its_seconds_outside(event, spans):
    shown_on, onset, length = event
    exclusions = tuple(Exclusion(name, start, start + n) for name, start, n in spans)
    recording = replace(from_array(np.zeros((2, 200)), 1.0), design=Design(exclusions=exclusions))
    row = {"subject": "array", "onset": float(onset), "offset": float(onset + length)}
    row |= {"channels": shown_on, "start_time": "", "file": "", "file_onset": 0.0}
    outside = "".join(
        "x"
        if all(
            any(e.channel in ("", name) and e.start <= second < e.stop for e in exclusions)
            for name in ([shown_on] if shown_on else recording.names)
        )
        else "o"
        for second in range(onset, onset + length)
    )
    stays = "o" * 10 in outside or outside.count("o") >= length / 2
    expected = [[onset + outside.find("o"), outside.count("o")]] if stays else []
    found = counted(recording, pd.DataFrame([row]))
    assert found[["onset", "duration"]].to_numpy().tolist() == expected


def test_a_review_does_not_bring_back_an_excluded_event_and_is_not_lost(results, tmp_path):
    client = Client(results)
    client.change(client.events("rat0")[1], decision="accepted")
    assert client.post(track="rat0", onset=2100, offset=2130).status_code == 200
    assert client.post(track="rat0", onset=2190, offset=2230).status_code == 200
    design(results, exclude=EXCLUDE)
    assert not client.events("rat1")
    waiting = [e["onset"] for e in client.events("rat0") if e["decision"] == "unreviewed"]
    np.testing.assert_allclose(waiting, [1000, 3000, 5000, 8000], atol=2)
    daily = table(results, "daily.csv")
    assert (daily.seizures.tolist(), daily.unreviewed.tolist()) == ([4, 1, 0, 0], [3, 1, 0, 0])
    written = ictal.export(results, tmp_path / "out", format="tsv", per="subject")
    assert written.seizures.tolist() == [5]
    exported = pd.read_csv(tmp_path / "out" / written.file[0], sep="\t")
    assert exported.loc[1, ["onset", "duration"]].tolist() == [2200, 30]
    design(results, exclude="none")
    assert table(results, "daily.csv").seizures.tolist() == [7, 1, 5, 1]


def test_an_accepted_event_goes_with_its_channel_but_one_that_was_drawn_stays(study, results):
    client = Client(results)
    client.change(client.events("rat0")[4], decision="accepted")
    assert client.post(track="rat1", onset=LOOSE_LEAD[0], offset=LOOSE_LEAD[1]).status_code == 200
    exclude = pd.DataFrame({"subject": ["rat0", "rat1"], "channel": "B"})
    design(results, exclude=exclude)
    assert table(results, "daily.csv").seizures.tolist() == [4, 1, 5, 1]
    ictal.score(study / "cohort", results, **OPTIONS)
    assert table(results, "daily.csv").seizures.tolist() == [4, 1, 5, 1]


def test_evaluate_leaves_out_the_labels_the_detections_and_the_hours(study, results):
    design(results, exclude=EXCLUDE)
    for folder in (results, study / "excluded"):
        with pytest.warns(ictal.IctalWarning, match="leave out 6 labelled seizures"):
            scores = ictal.evaluate(folder, labels=labels(*SEIZURES, (2100, 2140)))
        assert (scores["labelled"], scores["found"], scores["false_alarms"]) == (4, 4, 0)
        assert scores["hours_scored"] == pytest.approx((SECONDS - 940) / H, abs=1e-5)
        assert [row["false_alarms"] for row in scores["thresholds"] if row["threshold"] == 0.5] == [
            0
        ]


def test_training_and_validation_honour_a_folders_exclusions(study, tmp_path):
    marks = labels(*SEIZURES, (2100, 2140))
    how = {"labels": marks, "folds": 2, "penalty": 0.1, "components": 5, "shape_check": False}
    kept = ictal.train(study / "excluded", quiet=True, **how)
    given = ictal.train(study / "plain", exclude=EXCLUDE, quiet=True, **how)
    assert kept.weights == given.weights and not kept.training["suspects"]
    (rat0,) = kept.training["subjects"]
    assert (rat0["seizures"], rat0["hours"]) == (4, round((SECONDS - 340) / H, 3))
    scores = ictal.validate(
        study / "excluded", tmp_path / "out", labels=marks, scheme="external", **OPTIONS
    )
    assert (scores["seizures"], scores["found"], scores["false_alarms"]) == (4, 4, 0)
    assert scores["hours_scored"] == pytest.approx((SECONDS - 940) / H, abs=1e-5)


@pytest.mark.parametrize(
    "options", [{"lights": "dawn"}, {"day_start": "08:00", "exclude": "absent.csv"}]
)
def test_a_mistake_changes_nothing(results, options):
    before = files(results)
    with pytest.raises(ictal.IctalError):
        ictal.report(results, **options)
    assert files(results) == before


def test_a_report_that_was_stopped_is_refused_until_it_is_run_again(study, results, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(redesign, "checksums", lambda *_: 1 / 0)
        design(results, exclude=EXCLUDE)
    with pytest.raises(ictal.IctalError, match="another design"):
        Results(results)
    assert design(results).table("daily.csv").seizures.tolist() == [3, 1, 0, 0]


def test_a_lost_or_newer_design_is_not_taken_for_none(results):
    design(results, exclude=EXCLUDE)
    saved = json.loads((results / "design.json").read_text(), parse_constant=pytest.fail)
    (results / "design.json").write_text(json.dumps(saved | {"format_version": 9}))
    with pytest.raises(ictal.IctalError, match="design format 9"):
        ictal.report(results)
    (results / "design.json").unlink()
    with pytest.raises(ictal.IctalError, match=r"design\.json is missing"):
        ictal.report(results)


def test_another_commands_folder_gets_a_sentence(study, tmp_path):
    ictal.screen(study / "plain", tmp_path / "screened", quiet=True, report=False)
    with pytest.raises(ictal.IctalError, match=r"`ictal screen`, to which lights.* does not apply"):
        ictal.report(tmp_path / "screened", lights="07:00-19:00")


def test_without_quality_csv_the_probabilities_say_what_was_scored(results):
    expected, run = coverage(Results(results)), record(results)
    run["files"].remove("quality.csv")
    (results / "run.json").write_text(json.dumps(run))
    assert coverage(Results(results)) == expected


@pytest.mark.parametrize("name", ["results", "reviewed"])
def test_the_first_releases_folders_take_a_design(name, tmp_path):
    folder = unpack(archives(".zip")[0], tmp_path / "old") / name
    shutil.rmtree(tmp_path / "old/store.zarr")
    before = table(folder, "daily.csv")
    first = observed(Results(folder), None)[0].seizures.iloc[0]
    row = {"subject": first.subject, "start": first.onset - 5, "end": first.offset + 5}
    after = design(folder, exclude=pd.DataFrame([row])).table("daily.csv")
    assert after.seizures.sum() == before.seizures.sum() - 1
    lost = before.hours_scored.sum() - after.hours_scored.sum()
    assert lost * H == pytest.approx(first.duration + 10, abs=0.01)
    assert record(folder)["format_version"] == 3
