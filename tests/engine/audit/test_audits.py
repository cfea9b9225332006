"""Audits of a small scored cohort, through the calls that the page makes."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

import ictal
from ictal.audit.sample import DETECTION
from ictal.intervals import Intervals
from ictal.io.labels import read_labels
from ictal.io.locations import Location
from ictal.reporting.keeping_up import write_results
from ictal.reporting.review.audit import open_audit
from ictal.results.folder import Results
from ictal.results.following import OUT_OF_DATE
from ictal.scoring.model import line_length_model
from support.auditing import answer, stretches_of, truth_of
from support.report_pages import page_of, raw_names, table_of, words_of
from support.reviewing import Client
from support.scoring import signal, table, write_edf, write_files

pytestmark = pytest.mark.filterwarnings("ignore::ictal.IctalWarning")

SECONDS = 1200
DETECTED, FALSE_ALARM = [(100.0, 140.0), (400.0, 450.0)], (700.0, 740.0)
TOO_SHORT = (1000.0, 1015.0)  # for this detector
FLAT, EXCLUDED = (800, 900), (200, 330)
TRUTH = {"rat1": Intervals.of([*DETECTED, TOO_SHORT]), "rat2": Intervals.of(DETECTED)}
EVERYTHING = 1000


def score(cohort, output, **options):
    exclude = pd.DataFrame([("rat2", *EXCLUDED)], columns=["subject", "start", "end"])
    own = {"model": line_length_model(deviations=2), "min_duration": 30, "exclude": exclude}
    return ictal.score(cohort, output, quiet=True, report=False, overwrite=True, **own | options)


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    folder = tmp_path_factory.mktemp("audit")
    first = signal(SECONDS, [*DETECTED, TOO_SHORT], seed=1)
    first[:, 100 * FLAT[0] : 100 * FLAT[1]] = 0
    write_files(folder / "cohort/rat1", first, [0, SECONDS])
    write_files(folder / "cohort/rat2", signal(SECONDS, [*DETECTED, FALSE_ALARM]), [0, SECONDS])
    assert len(score(folder / "cohort", folder / "scored")) == 5
    return folder


@pytest.fixture
def results(lab, tmp_path):
    return shutil.copytree(lab / "scored", tmp_path / "results")


@pytest.fixture(scope="module")
def finished(lab):
    """With every stretch answered by a key alone."""
    folder = shutil.copytree(lab / "scored", lab / "finished")
    answer(audit(folder), TRUTH)
    return folder


@pytest.fixture
def audited(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "results")


def audit(folder, size=EVERYTHING):
    return open_audit(Location(folder), size, seed=1)


def estimates(folder):
    rows = table(folder, "audit.csv").set_index("measure")[["estimate", "low", "high"]]
    return {name: tuple(row) for name, row in rows.iterrows()}


def stored(folder):
    return json.loads((folder / "audit.json").read_text(encoding="utf-8"))


def holding(api, subject, time):
    return next(
        (event, each)
        for event, each in stretches_of(api)
        if each.subject == subject and each.start <= time < each.stop
    )


def say(api, event, **what):
    answered = api.change({"id": event["id"], "revision": event["revision"], **what})
    return next(each for each in answered["events"] if each["id"] == event["id"])


def report_of(folder):
    ictal.report(folder)
    return words_of(page_of(folder))


def test_all_scored_time_away_from_detections_can_be_drawn_and_no_other(results):
    api = audit(results)
    assert "That is all of the undetected time" in api.session.greeting
    shown, found = api.session.sample.shown, table(results)
    for name, unscored in {"rat1": FLAT, "rat2": EXCLUDED}.items():
        own = found[found.subject == name]
        near = Intervals(own.onset - 30, own.offset + 30)
        expected = Intervals(0, SECONDS) - near - Intervals(*unscored)
        drawn = [(s.start, s.stop) for s in shown if s.subject == name and s.stratum != DETECTION]
        np.testing.assert_allclose(list(Intervals.of(drawn).join(1e-6)), list(expected), atol=1e-3)
        assert np.diff(drawn).sum() == pytest.approx(expected.total)
    assert sum(each.stratum == DETECTION for each in shown) == len(found)
    assert holding(api, "rat1", np.mean(TOO_SHORT))[1].stratum == 0


def test_the_stored_probabilities_are_those_of_the_draw(results):
    audit(results, 10)
    sample = stored(results)
    drawn = np.bincount([each["stratum"] for each in sample["shown"] if "stratum" in each])
    assert drawn.sum() == 10
    assert [round(s["probability"] * s["stretches"]) for s in sample["strata"]] == drawn.tolist()
    assert sample["strata"][0]["probability"] == 1 > sample["strata"][-1]["probability"] > 0


def test_nothing_that_the_page_is_told_sets_a_detection_or_a_stratum_apart(results):
    api = audit(results)
    listing = api.events(near_misses=True)
    assert listing["audit"] and listing["blind"] and not listing["has_probability"]
    assert "rat1" not in json.dumps(listing)
    own = {"id", "track", "offset", "ends"}  # its place in a random order, and its length

    def told(event):
        view = api.view({"track": event["track"], "start": -60, "stop": 120, "width": 50})
        assert not view["probability"] and not any(each["scored"] for each in view["faults"])
        rest = {k: v for k, v in view.items() if k not in ("traces", "gaps", "faults")}
        return json.dumps([{k: v for k, v in event.items() if k not in own}, rest])

    assert len({told(event) for event in listing["events"]}) == 1
    kinds = [each.stratum for each in api.session.sample.shown]
    assert sorted(kinds) != kinds and kinds[-5:] != [DETECTION] * 5
    own.add("revision")
    pair = (holding(api, "rat2", time)[0] for time in (720, 1000))
    assert len({told(say(api, event, decision="rejected")) for event in pair}) == 1


def test_a_whole_audit_gives_the_truth_and_reaches_the_counts(finished):
    found = estimates(finished)
    assert found["precision"] == found["sensitivity"] == (0.8, 0.8, 0.8)
    assert found["detected_seizures"] == (4, 4, 4)
    assert found["missed_seizures"] == found["missed_in_suspicious_time"] == (1, 1, 1)
    assert found["missed_in_other_time"] == (0, 0, 0)
    assert table(finished, "daily.csv").groupby("subject").seizures.sum().tolist() == [3, 2]
    (added,) = table(finished, "reviewed.csv").query("decision == 'added'").itertuples()
    np.testing.assert_allclose([added.onset, added.offset], TOO_SHORT, atol=3)
    assert "estimated" in added.note


def test_training_takes_the_false_alarm_for_one_and_not_the_empty_stretches(finished):
    rows = table(finished, "reviewed.csv")
    assert (rows.decision == "audited").sum() > 10
    labels = read_labels(finished / "reviewed.csv", Results(finished).recordings)
    kinds = labels.type.value_counts()
    assert (kinds["seizure"], kinds["rejected"]) == (5, 1)


def test_the_report_gives_the_estimates_and_how_they_were_made(audited):
    words, page = report_of(audited), page_of(audited)
    rows = table_of(page, "audit.csv")
    assert [row["Estimate"] for row in rows[:3]] == ["80%", "4", "1"]
    assert "Precision was 80%" in words and "blind to subject, score and detection" in words
    assert "The edges of 1 found seizure were estimated" in words and "set by eye" not in words
    assert "unfinished" not in words and not raw_names(page)


def test_a_decision_in_an_ordinary_review_reaches_the_audit_at_once(audited):
    client = Client(audited)
    seizure = next(each for each in client.events("rat2") if each["decision"] == "accepted")
    client.change(seizure, decision="rejected")
    assert estimates(audited)["precision"][0] == 0.6


def test_an_unsure_answer_widens_the_interval_and_can_be_undone(audited):
    api = audit(audited)
    before = [holding(api, *place)[0] for place in (("rat1", 1007), ("rat2", 120))]
    after = [say(api, event, decision="unsure") for event in before]
    found = estimates(audited)
    assert (found["missed_seizures"], found["precision"]) == ((0, 0, 1), (0.6, 0.6, 0.8))
    for then, now in zip(before, after, strict=True):
        assert say(api, now, restore=then["revision"]) == then
    found = estimates(audited)
    assert (found["missed_seizures"], found["precision"]) == ((1, 1, 1), (0.8, 0.8, 0.8))


def test_a_seizure_across_two_stretches_counts_once_and_two_in_one_twice(audited):
    api = audit(audited)
    left, stretch = holding(api, "rat2", 900)
    right, _ = holding(api, "rat2", stretch.stop)
    length = stretch.stop - stretch.start
    say(api, left, decision="accepted", onset=length - 5, offset=length + 12)
    say(api, right, decision="accepted")
    assert estimates(audited)["missed_seizures"][0] == 2
    api.change({"track": left["track"], "channel": 0, "onset": 2, "offset": 10})
    assert estimates(audited)["missed_seizures"][0] == 3
    assert table(audited, "daily.csv").groupby("subject").seizures.sum().tolist() == [3, 4]


def test_a_find_with_unclear_edges_is_no_evidence_for_the_lower_end_until_it_is_marked(audited):
    """So looks every stretch of a long seizure that was missed."""
    api = audit(audited)
    event = say(api, holding(api, "rat2", 1000)[0], decision="accepted")
    assert estimates(audited)["missed_seizures"][:2] == (2, 1)
    event = say(api, event, grade=2)
    assert estimates(audited)["missed_seizures"][:2] == (2, 1)
    say(api, event, onset=5, offset=21.5)
    assert estimates(audited)["missed_seizures"] == (2, 2, 2)


def test_estimated_edges_do_not_join_real_discharges_that_calm_time_parts(data, tmp_path):
    ictal.screen(data / "rat-absence/rat.edf", tmp_path, quiet=True, report=False)
    labels = pd.read_csv(data / "rat-absence/labels.csv").assign(subject="rat")
    answer(api := audit(tmp_path), truth_of(labels))
    seizures = api.session.review.seizures().itertuples()
    held = [labels.onset.between(each.onset - 2, each.offset).sum() for each in seizures]
    assert held == [1] * (len(table(tmp_path)) + 4)  # the other two are within 30 s of detections


def test_an_audit_goes_on_after_a_restart_and_can_be_made_larger(results):
    first = audit(results, 8)
    assert not (results / "audit.csv").exists()
    answer(first, TRUTH, first=9)
    assert table(results, "audit.csv").stretches_read[0] == 9
    assert "unfinished: 9 of 13 stretches" in report_of(results)
    for size, shown in [(8, 13), (3, 13), (12, 17)]:
        again = open_audit(Location(results), size)
        assert again.session.sample.shown[:13] == first.session.sample.shown
        words = [event["decision"] for event, _ in stretches_of(again)]
        assert [word != "unreviewed" for word in words] == [True] * 9 + [False] * (shown - 9)
    assert OUT_OF_DATE.decode() in page_of(results)
    write_results(Location(results))
    assert "unfinished: 9 of 17 stretches" in words_of(page_of(results))


def test_what_was_decided_before_the_draw_counts_as_it_is_and_is_not_asked_again(results):
    client = Client(results)
    client.change(client.events("rat2")[-1], decision="rejected")
    client.post(track="rat1", onset=TOO_SHORT[0], offset=TOO_SHORT[1])
    api = audit(results, 4)
    for each in api.session.sample.shown + api.session.sample.spare:
        decided = TOO_SHORT if each.subject == "rat1" else FALSE_ALARM
        assert not Intervals(*decided).overlap(each.start, each.stop)
    answer(api, TRUTH)
    found = estimates(results)
    assert found["precision"] == (0.8, 0.8, 0.8)
    assert found["missed_seizures"][:2] == (1, 1) and found["missed_seizures"][2] > 10


def test_an_audit_is_not_reported_for_another_detector(lab, audited):
    before, still_open = estimates(audited), audit(audited)
    event, _ = holding(still_open, "rat1", 1007)
    assert len(score(lab / "cohort", audited, min_duration=31)) == 5  # the same detections
    assert not (audited / "audit.csv").exists()
    words = report_of(audited)
    assert "says nothing about them" in words and "Precision was" not in words
    with pytest.raises(ictal.IctalError, match="scored again"):
        say(still_open, event, decision="rejected")
    score(lab / "cohort", audited)
    assert estimates(audited) == before


def test_a_new_audit_keeps_the_earlier_sample_and_its_answers(lab, results):
    answer(audit(results, 3), TRUTH)
    earlier = stored(results)
    score(lab / "cohort", results, min_duration=1000)
    api = audit(results, 3)
    assert "audit-earlier-1.json" in api.session.greeting
    assert json.loads((results / "audit-earlier-1.json").read_text(encoding="utf-8")) == earlier
    answer(api, TRUTH)
    found, known = estimates(results), table(results, "reviewed.csv").counted.sum()
    assert np.isnan(found["precision"][0]) and found["missed_seizures"][1] >= known >= 2


def test_other_samples_under_the_same_names_end_an_audit(lab, audited, tmp_path):
    cohort = shutil.copytree(lab / "cohort", tmp_path / "cohort")
    write_files(cohort / "rat2", signal(SECONDS, DETECTED), [0, SECONDS])
    score(cohort, audited)
    assert not (audited / "audit.csv").exists()


def test_an_audit_outlives_an_earlier_file_and_says_which_time_it_stands_for(
    lab, audited, tmp_path
):
    before, cohort = estimates(audited), shutil.copytree(lab / "cohort", tmp_path / "cohort")
    write_edf(cohort / "rat1/earlier.edf", signal(600, [(200, 250)], seed=5), at=-600)
    assert len(score(cohort, audited)) == 6
    assert estimates(audited) == before
    assert "and not for the 0.77 h of these results" in report_of(audited)


def test_nobody_is_asked_about_time_that_was_excluded_after_the_draw(results):
    assert "goes on" not in audit(results, 5).session.greeting
    ictal.report(results, exclude=pd.DataFrame({"subject": ["rat1"], "start": 0, "end": 1100}))
    api = audit(results)
    assert "has time that is now excluded" in api.session.greeting
    assert min(s.start for s in api.session.sample.shown if s.subject == "rat1") == 1100


@pytest.mark.parametrize(
    ("change", "sentence"),
    [
        ({"format_version": 2}, r"audit\.json is in audit format 2, .* upgrade ictal"),
        ({"strata": []}, r"audit\.json is damaged"),
        ({"subjects": {}}, r"audit\.json is damaged"),
    ],
)
def test_a_newer_or_damaged_sample_is_refused_by_name_and_left_alone(audited, change, sentence):
    content = stored(audited) | change
    Location(audited / "audit.json").write_json(content)
    with pytest.raises(ictal.IctalError, match=sentence):
        audit(audited)
    write_results(Location(audited))
    assert stored(audited) == content and not (audited / "audit.csv").exists()


def test_a_table_of_the_users_own_is_not_replaced(results):
    (results / "audit.csv").write_text("my,notes\n")
    answer(audit(results, 1), TRUTH)
    assert (results / "audit.csv").read_text() == "my,notes\n"


@pytest.mark.parametrize("size", [0, -1, 2.5, True])
def test_the_size_must_be_a_count(lab, size):
    with pytest.raises(ictal.IctalError, match="give a number of stretches"):
        audit(lab / "scored", size)


def test_what_cannot_be_audited_is_refused_and_nothing_is_stored(lab, results, tmp_path):
    table(results).iloc[1:].to_csv(results / "seizures.csv", index=False)
    with pytest.raises(ictal.IctalError, match=r"seizures\.csv was edited"):
        audit(results)
    shutil.rmtree(results / "windows.zarr")
    with pytest.raises(ictal.IctalError, match=r"has no windows\.zarr"):
        audit(results)
    assert not (results / "audit.json").exists()
