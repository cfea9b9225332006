"""Faults, candidates that were set aside and status epilepticus, in the report and the review."""

import json
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ictal
from ictal.intervals import DAY, HOUR, Intervals
from ictal.io.array import from_array
from ictal.io.locations import Location
from ictal.reporting import cohort, signal_quality
from ictal.reporting.review import session
from ictal.results.daily import daily_table
from ictal.results.folder import Results
from ictal.results.quality import QUALITY, FaultKind, channel_health
from ictal.scoring.results import NEAR_MISSES
from support.reviewing import (
    MARKUP,
    SECONDS,
    Client,
    put_faults,
    put_near_misses,
    put_table,
    unpacked,
)

FAULTS = [
    ("A", 0, 1800, "flat", False),
    ("A", 900, 2700, "no signal", False),
    ("A", 1800, 3600, "clipping", True),
    ("B", 1010, 1020, MARKUP, True),
]
FLAT, CLIPPED = FaultKind("flat", False), FaultKind("clipping", True)


def report(results):
    return Path(ictal.report(results)).read_text(encoding="utf-8")


def recorded(days, channels=2):
    hourly = from_array(np.zeros((channels, days * 24)), 1 / HOUR)
    return replace(hourly, start=datetime(2024, 1, 1))


def free_days(recording, faults=({}, {}), seizures=()):
    table = pd.DataFrame(seizures, columns=["onset", "offset"], dtype=float)
    table = table.assign(subject="array", duration=table.offset - table.onset)
    health = {"array": [channel_health(recording, row, own) for row, own in enumerate(faults)]}
    daily = daily_table(recording, recording.segments, table)
    daily = cohort.marked_days([recording], daily, table, health)
    return cohort.subject_totals([recording], daily, table).seizure_free_days.item()


def test_a_folder_without_the_tables_says_nothing_of_them(results):
    for name in (QUALITY, NEAR_MISSES):
        put_table(results, name, None)
    page = report(results)
    for title in ("Signal quality", "Candidates set aside", "Status epilepticus"):
        assert f"<h2>{title}" not in page
    view = Client(results).view("rat7", 0, 100)
    assert (view["faults"], view["health"]) == ([], None)


def test_empty_tables_say_that_all_is_well(results):
    put_faults(results, {})
    put_near_misses(results, "rat7", [])
    page = report(results)
    assert "No fault was found" in page and "No candidate was set aside" in page
    assert Client(results).view("rat7", 0, 100)["faults"] == []


def test_the_report_counts_overlapping_faults_once_and_keeps_unknown_ones(results):
    put_faults(results, {"rat7": FAULTS})
    page = report(results)
    assert "Channels with a fault: 2 of 4" in page and "6.25% was not scored" in page
    hours = "".join(f'<td class="number">{h}</td>' for h in (3, 0.75, 0.25, 0.5, 0.5, 0.25, 0))
    assert f"<td>rat7</td><td>A</td>{hours}" in page and "<script" not in page
    figure = (results / "figures/report-signal-quality.svg").read_text(encoding="utf-8")
    assert "hard clipping" in figure and "onerror" in figure and "<img" not in figure


def test_a_changed_table_is_refused_in_a_sentence(results):
    put_faults(results, {"rat7": FAULTS})
    (results / QUALITY).write_text("subject\n")
    for use in (report, Client):
        with pytest.raises(ictal.IctalError, match=r"quality\.csv is no longer the table"):
            use(results)


def test_a_second_in_months_is_a_tick_and_a_lost_day_is_full_height():
    recording, edges = recorded(90), np.linspace(0, 90 * DAY, signal_quality.COLUMNS + 1)

    def changed(faults):
        sound, faulty = (
            signal_quality.strip(channel_health(recording, 0, own), edges) for own in ({}, faults)
        )
        return (sound != faulty).any(axis=2)

    second = Intervals(DAY + 5, DAY + 6)
    lost, doubted = changed({FLAT: second}), changed({CLIPPED: second})
    assert lost.sum() == doubted.sum() == signal_quality.LEAST and not (lost & doubted).any()
    assert changed({FLAT: Intervals(DAY, 2 * DAY)}).sum() == 6 * signal_quality.ABOVE
    half = Intervals(0, 2 * HOUR)
    assert changed({FLAT: half, FaultKind("steps", False): half}).sum() == signal_quality.ABOVE / 2


def test_many_channels_go_on_several_figures_and_the_worst_are_kept(tmp_path, monkeypatch):
    monkeypatch.setattr(signal_quality, "STRIPS_A_FIGURE", 3)
    monkeypatch.setattr(signal_quality, "MOST_FIGURES", 2)
    recording = recorded(1, channels=12)
    channels = [channel_health(recording, n, {FLAT: Intervals(0, n * HOUR)}) for n in range(12)]
    section = signal_quality.health_section(Location(tmp_path), channels, DAY)
    assert len(section.pictures) == 2 and "Only the 6 most affected" in section.text
    assert [row[1] for row in section.tables[0].rows] == recording.names[:1:-1]


def test_a_day_is_not_free_if_no_scored_channel_could_have_shown_a_seizure():
    recording, hours = recorded(2), Intervals(0, 3 * HOUR)
    clipped = {CLIPPED: hours}
    assert free_days(recording, [clipped, {FaultKind("seizure-like", True): hours}]) == 1
    assert free_days(recording, [clipped, {FLAT: hours}]) == 1
    assert free_days(recording, [clipped, {}]) == 2
    assert free_days(recording, [clipped, {FaultKind("noise", True): hours}]) == 2
    assert free_days(recording, [clipped, {CLIPPED: Intervals(HOUR, 4 * HOUR)}]) == 2
    assert free_days(recording, [{CLIPPED: Intervals(22 * HOUR, 26 * HOUR)}] * 2) == 2


def test_no_day_that_status_epilepticus_reaches_is_free():
    assert free_days(recorded(4), seizures=[(20 * HOUR, 50 * HOUR)]) == 1


def test_status_epilepticus_follows_the_reviewed_duration(results):
    client = Client(results)
    event = client.change(client.events("rat7")[0], onset=1000.1, offset=1300.099)
    assert not event["status_epilepticus"]
    event = client.change(event, onset=1000.1, offset=1300.1)
    assert event["status_epilepticus"]
    page = report(results)
    assert "<dt>Of them status epilepticus</dt><dd>1</dd>" in page
    assert "Events of 5 min or more: 1, lasting 5 min in all" in page
    assert not client.change(event, decision="rejected")["status_epilepticus"]
    assert "<h2>Status epilepticus" not in report(results)


@pytest.mark.parametrize("blind", [False, True])
def test_an_event_of_three_hours_opens(results, blind):
    told = Client(results)
    told.change(told.events("rat7")[0], onset=0, offset=SECONDS)
    client = Client(results, blind=blind)
    (event,) = [each for each in client.events() if each["status_epilepticus"]]
    view = client.view(event["track"], event["onset"] - 120, event["offset"] + 120)
    assert view["traces"]["outline"] and "problem" not in view


def test_a_view_has_each_channels_faults_and_pools_those_too_brief_to_draw(results):
    dropouts = [("B", t, t + 0.1, "dropouts", False) for t in range(4000, 9000)]
    put_faults(results, {"rat7": FAULTS + dropouts})
    client = Client(results)
    assert [tuple(f[k] for k in sorted(f)) for f in client.view("rat7", 2600, 2800)["faults"]] == [
        ("hard clipping", 0, True, [[2700, 2800, 1]]),
        ("only amplifier noise or hum", 0, False, [[2600, 2700, 1]]),
    ]
    assert client.view(MARKUP, 2600, 2800)["faults"] == []
    whole = client.view("rat7", 0, SECONDS, width=540)
    (pooled,) = [f["spans"] for f in whole["faults"] if f["problem"] == "brief dropouts"]
    assert len(pooled) == 125 and {share for *_, share in pooled} == {0.1}
    lost = unpacked(whole["health"]["not_scored"])
    assert lost[0] == 0.5 and lost.mean() == pytest.approx((2700 + 500) / (2 * SECONDS))


def test_blinded_faults_have_no_name_date_or_time_beyond_the_view(results):
    put_faults(results, {"rat7": FAULTS[:1]})
    first = Client(results).events("rat7")[0]
    view = Client(results, blind=True).view(first["id"], -1e9, 1e9)
    spans = [[-600, view["stop"], 1]]
    assert view["faults"] == [
        {"row": 0, "problem": "flat or missing signal", "scored": False, "spans": spans}
    ]
    assert "health" not in view and '"A"' not in json.dumps(view)


def test_candidates_set_aside_are_all_offered_in_place_of_their_peaks(results):
    put_table(results, NEAR_MISSES, None)
    before = Client(results).events("rat7", near_misses=1)
    assert any(event["onset"] <= 2005 < event["offset"] for event in before)
    many = [(6000 + 30 * n, 6012 + 30 * n, "") for n in range(2 * session.NEAR_MISSES_A_DAY)]
    put_near_misses(results, "rat7", [(2001, 2004, "=no rhythm"), *many])
    client = Client(results)
    assert all(event["detected"] for event in client.events())
    near = [event for event in client.events("rat7", near_misses=1) if not event["detected"]]
    assert sum(bool(event["reason"]) for event in near) == 1 + len(many)
    (event,) = [each for each in near if each["onset"] < 2020 and each["offset"] > 2000]
    assert (event["onset"], event["reason"], event["channels"]) == (2001, "=no rhythm", [1])
    assert "<dt>Seizures</dt><dd>8</dd>" in report(results)

    assert client.change(event, decision="accepted")["decision"] == "added"
    page = report(results)
    assert "<dt>Seizures</dt><dd>9</dd>" in page
    assert "set aside 41 of the candidates" in page and "The review accepted 1." in page
    added = Results(results).table("reviewed.csv").query("decision == 'added'")
    assert added[["onset", "channels"]].to_numpy().tolist() == [[2001, "B"]]
