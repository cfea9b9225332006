import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ictal
from ictal.io.array import from_array
from ictal.io.labels import read_labels
from ictal.localisation.planning import as_labels, labelled_marks
from ictal.results.decisions import Decision
from ictal.results.events import Candidate
from ictal.results.folder import Results
from ictal.results.overlay import overlay
from ictal.results.review import counted
from ictal.scoring.training.method import Truth
from support.deciding import decide
from support.reviewing import LINE_LENGTH, MARKUP, Client, score
from support.scoring import table


def review(results):
    """Of rat7's four: accept with new edges, reject, unsure, and leave; and add one."""
    client = Client(results)
    first, second, third, _ = client.events("rat7")
    client.change(first, decision="accepted", onset=1001.5, offset=1041.5, note="=1+1")
    client.change(second, decision="rejected")
    client.change(third, decision="unsure")
    assert client.post(track="rat7", onset=9000, offset=9020).status_code == 200
    return client


def rows(results):
    own = Results(results).table("reviewed.csv").query("subject == 'rat7'")
    return list(zip(own.onset.round(-2), own.decision, own.note, strict=True))


def days(results):
    own = table(results, "daily.csv").query("subject == 'rat7'")
    return own[["seizures", "unreviewed", "unsure"]].to_numpy().tolist()


REVIEWED = [
    (1000, "accepted", "=1+1"),
    (3600, "rejected", ""),
    (5000, "unsure", ""),
    (8000, "unreviewed", ""),
    (9000, "added", ""),
]


def test_a_review_drives_the_counts_and_the_report_but_not_the_detectors_table(results):
    before = (results / "seizures.csv").read_bytes()
    review(results)
    assert (results / "seizures.csv").read_bytes() == before
    assert rows(results) == REVIEWED
    assert days(results) == [[1, 0, 1], [2, 1, 0]]
    assert table(results, "daily.csv").query("subject == 'rat7'").seizure_seconds.iloc[0] == 40
    own, found = table(results, "reviewed.csv"), table(results)
    assert list(own)[:12] == [*found.columns[:-1], "decision", "note", "status_epilepticus"]
    pd.testing.assert_frame_equal(own[list(found)][:4], found[:4])
    assert ",'=1+1,False,True," in (results / "reviewed.csv").read_bytes().decode()

    ictal.report(results)
    page = (results / "report.html").read_text(encoding="utf-8")
    assert "<dt>Seizures</dt><dd>7</dd>" in page
    assert "1 accepted, 1 added, 1 rejected, 1 unsure, 5 unreviewed" in page
    assert "by eye covered 3 of 8 events (1 accepted, 1 rejected, 1 unsure) and added 1" in page
    assert "<td>=1+1</td>" in page and "<script" not in page


def test_training_takes_the_table_with_rejected_events_as_hard_negatives(results):
    client = review(results)
    for event in client.events(MARKUP):
        client.change(event, decision="accepted")
    labels = read_labels(results / "reviewed.csv", Results(results).recordings)
    truth = Truth.of(labels, "rat7")
    assert list(truth.seizures) == [(1001.5, 1041.5), (9000, 9020)]
    assert truth.rejected.index(3600) == 0 and len(truth.unsure) == 2
    client.change(client.events("rat7")[1], decision="accepted")
    client.change(client.events("rat7")[4], decision="rejected")
    model = ictal.train(
        results, labels=results / "reviewed.csv", penalty=[0.01], components=[5], quiet=True
    )
    assert model.training["auroc"] > 0.99


@pytest.mark.parametrize("shortest", [10, 1000])
def test_a_review_outlives_another_model(study, results, shortest):
    review(results)
    found = score(study, results, ictal.score, overwrite=True, min_duration=shortest, threshold=0.9)
    assert len(found) == (8 if shortest == 10 else 0)
    assert rows(results) == [row for row in REVIEWED if len(found) or row[1] != "unreviewed"]
    assert days(results) == [[1, 0, 1], [2, 1, 0] if len(found) else [1, 0, 0]]


def test_accepted_seizures_keep_their_count_and_edges_under_longer_detections(study, results):
    client = Client(results)
    for event in client.events():
        client.change(event, decision="accepted")
    before = table(results, "daily.csv")[["seizures", "seizure_seconds"]]
    with pytest.warns(ictal.IctalWarning, match="2 unreviewed .* overlap seizures that were accep"):
        found = score(study, results, overwrite=True, join=1500)
    assert len(found) == 6
    pd.testing.assert_frame_equal(table(results, "daily.csv")[list(before)], before)
    assert (
        table(results, "reviewed.csv").query("not counted").decision.tolist() == ["unreviewed"] * 2
    )
    assert "nor were 2 of the 2 unreviewed" in Path(ictal.report(results)).read_text("utf-8")


def test_a_review_follows_a_rescoring_into_another_folder(results, tmp_path):
    client, other = review(results), tmp_path / "other"

    def rescore():
        LINE_LENGTH(results, other, quiet=True, report=False)
        return [decision for _, decision, _ in rows(other)]

    assert rescore() == [decision for _, decision, _ in REVIEWED]
    there = Client(other)
    client.change(client.events("rat7")[0], decision="rejected")
    client.change(client.events("rat7")[4], restore="")
    client.change(client.events("rat7")[2], decision="rejected")
    there.change(there.events("rat7")[2], decision="accepted")  # the later of the two holds
    assert rescore() == ["rejected", "rejected", "accepted", "unreviewed"]


def test_decisions_keep_their_place_when_the_first_file_comes_and_goes(study, tmp_path):
    folder = shutil.copytree(study, tmp_path / "study")
    results, first = folder / "scored", folder / "cohort/cage1/000000.edf"
    review(results)
    first.rename(tmp_path / "away.edf")
    with pytest.warns(ictal.IctalWarning, match="1 decision.* in no table"):
        score(folder, results, overwrite=True)
    assert rows(results)[1:] == [(onset - 3600, *rest) for onset, *rest in REVIEWED[2:]]
    assert rows(results)[0][:2] == (0, "rejected")
    (tmp_path / "away.edf").rename(first)
    score(folder, results, overwrite=True)
    assert rows(results) == REVIEWED


def test_a_server_that_is_open_during_a_rescoring_follows_it(study, results):
    client = review(results)
    record = (results / "run.json").read_text(encoding="utf-8")
    (results / "run.json").write_text(record.replace('"complete"', '"running"'), encoding="utf-8")
    refused = client.post(track="rat7", onset=100, offset=120)
    assert refused.status_code == 409 and "unfinished run" in refused.json["problem"]
    score(study, results, min_duration=1000, overwrite=True)
    assert [e["decision"] for e in client.events()] == ["accepted", "rejected", "unsure", "added"]


def test_two_servers_share_a_folder_and_neither_overwrites_the_other(results):
    one, two = Client(results), Client(results)
    first, second, *_ = one.events("rat7")
    one.change(first, decision="accepted")
    two.change(second, decision="rejected")
    stale = two.post(id=first["id"], revision=first["revision"], decision="rejected")
    assert stale.status_code == 409 and "another tab" in stale.json["problem"]
    assert [decision for _, decision, _ in rows(results)[:2]] == ["accepted", "rejected"]


def test_a_line_cut_off_by_a_crash_is_dropped_and_other_damage_is_named(results, run):
    review(results)
    journal = results / "decisions.jsonl"
    whole = journal.read_bytes()
    journal.write_bytes(whole + b'{"id": "12')
    client = Client(results)
    client.change(client.events("rat7")[3], decision="accepted")
    assert len([json.loads(line) for line in journal.read_bytes().splitlines()]) == 6
    for content, sentence in {
        whole.replace(b'"rejected"', b'"maybe"'): "damaged at line 3",
        whole.replace(b'"format_version": 1', b'"format_version": 2'): "upgrade ictal",
    }.items():
        journal.write_bytes(content)
        done = run("review", results)
        assert done.status == 2 and sentence in done.stderr and journal.read_bytes() == content
    assert "was replaced" in client.post(track="rat7", onset=1, offset=9).json["problem"]
    journal.unlink()
    assert "not its decisions.jsonl" in run("report", results).stderr


def test_a_near_miss_counts_once_it_is_accepted_and_not_for_a_note(results):
    client = Client(results)
    missed = [e for e in client.events("rat7", near_misses=1) if not e["detected"]]
    missed.sort(key=lambda event: -event["confidence"])
    assert len(missed) == 20 and missed[0]["confidence"] < 0.5
    assert missed[0]["onset"] <= 2000 and 2020 <= missed[0]["offset"] < 2040
    noted = client.change(missed[0], note="look again")
    assert days(results)[0][0] == 3 and (2000, "noted", "look again") in rows(results)
    assert client.change(noted, decision="accepted")["decision"] == "added"
    assert days(results)[0][0] == 4


def said(onset, offset, decision="unreviewed", name="found"):
    return Decision(f"{name}{onset}", "a", "", onset, offset, onset, offset, decision)


@pytest.mark.parametrize(
    ("detection", "settled"),
    [((100, 160), True), ((95, 170), True), ((100, 180), False), ((150, 175), False)],
)
def test_a_rejection_settles_only_a_detection_that_was_mostly_seen(detection, settled):
    events = overlay([Candidate(said(*detection))], [said(100, 160, "rejected", "own")])
    assert sum(event.said.decision == "unreviewed" for event in events) == (not settled)


WORDS = st.sampled_from(["accepted", "added", "rejected", "unsure"])


@given(st.lists(st.tuples(st.sampled_from("ab"), st.integers(0, 60), st.integers(1, 15), WORDS)))
def test_no_second_is_counted_twice(drawn):
    frame = pd.DataFrame(sorted(drawn), columns=["subject", "onset", "duration", "decision"])
    frame = frame.astype({"onset": float, "duration": float})
    frame["offset"] = frame.onset + frame.duration
    frame["counted"] = ~frame.decision.isin(["rejected", "unsure"])
    recordings = (replace(from_array(np.zeros(100), 1.0), subject=name) for name in "ab")
    seizures = pd.concat(counted(r, frame[frame.subject == r.subject]) for r in recordings)
    seconds = {
        (subject, second)
        for subject, onset, length, word in drawn
        if word not in ("rejected", "unsure")
        for second in range(onset, onset + length)
    }
    assert seizures.duration.sum() == len(seconds)


def test_export_and_onset_follow_the_review(results, tmp_path):
    review(results)
    ictal.export(results, tmp_path / "exported", format="tsv", per="subject")
    exported = pd.read_csv(tmp_path / "exported/rat7/rat7_events.tsv", sep="\t")
    marks = labelled_marks(as_labels(results), Results(results).recordings)["rat7"]
    assert exported["onset"].round(-2).tolist() == [1000, 8000, 9000]
    assert [onset for onset, _ in marks] == pytest.approx(exported["onset"].tolist(), abs=0.01)


def test_an_animal_with_only_an_unsure_event_is_not_free_of_seizures(study, results):
    score(study, results, ictal.score, overwrite=True)
    for word, is_free in (("unsure", False), ("rejected", True)):
        rest = {place: {"decision": "rejected"} for place in range(1, 4)}
        decide(results, "rat7", {0: {"decision": word}} | rest)
        row = table(results, "periods.csv").set_index("subject").loc["rat7"]
        assert (row.seizures, row.seizure_free, row.first_seizure_censored) == (0, is_free, True)
