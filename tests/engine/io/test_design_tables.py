"""Periods and exclusions, as people write them."""

import math
import re
from dataclasses import replace
from datetime import date, datetime, timedelta
from itertools import pairwise

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ictal
from ictal import IctalError
from ictal.errors import collect_warnings
from ictal.io.design import Design
from ictal.io.design_tables import parse_day_start, parse_lights, read_exclusions, read_periods
from ictal.io.subjects import SubjectRules
from ictal.io.tables.frames import frame_csv

H, D, INF = 3600, 86400, math.inf
MARCH = datetime(2024, 3, 1)
WEEKS = [("a", 0, 7 * D), ("b", 7 * D, 14 * D)]


def cohort(days=14, start=MARCH, day_start=0, zone=""):
    """rat1 and rat2 are in the group A, and rat3 in B. EMG is not scored."""
    samples = np.zeros((3, int(days * D / 64)), np.float32)
    one = ictal.open(samples, sample_rate=1 / 64, names=["EEG1", "EEG2", "EMG"]).take([0, 1])
    one = replace(one, start=start, time_zone=zone, design=Design(day_start=day_start))
    return [replace(one, subject=f"rat{n}", group=group) for n, group in enumerate("AAB", 1)]


@pytest.fixture
def read(tmp_path):
    """Lines are parted by `|`. There must be no warning but those that `warns` matches."""

    def read(reader, table, *warns, **study):
        if isinstance(table, str):
            (tmp_path / "t.csv").write_text(table.replace("|", "\n"))
            table = tmp_path / "t.csv"
        with collect_warnings(held_back=True) as said:
            found = reader(table, cohort(**study))
        assert len(said) == len(warns) and all(map(re.search, warns, said)), said
        return {subject: list(own) for subject, own in found.items()}

    return read


@pytest.mark.parametrize(
    "text",
    [
        "period,start,end|a,0,604800|b,604800,1209600",
        "Phase;From (h);To (h)|a;0,0;168,0|b;168,0;336,0",
        "epoch,begin,stop|a,2024-03-01 00:00,2024-03-08 00:00|b,2024-03-08 00:00,2024-03-15 00:00",
        "period,start,end|a,2024-03-01,2024-03-07|b,2024-03-08,2024-03-14",
        "period,start date,end date|a,01/03/2024,07/03/2024|b,08/03/2024,14/03/2024",
        "period,date from,date to|a,3/1/24,3/7/24|b,3/8/24,3/14/24",
        "period,first day,last day|a,1st March,7-Mar|b,March 8,14 March 2024",
        "period,start,duration|a,2024-03-01,7 days|b,2024-03-08,1 week",
        "period,start,duration (days)|a,2024-03-01,7|b,2024-03-08,7",
        "period,start (days),end (days)|a,0,7|b,7,14",
        "period,start,end|a,0,|b,2024-03-08,2024-03-14",
        "period,start,end|a,2024-03-01,2024-03-07|b,,2024-03-14",
        "period,start,end|a,0:00:00,168:00:00|b,168:00:00,336:00:00",
        "period,start date,start time,end date,end time|a,1.3.2024,0:00,8.3.2024,0:00"
        "|b,8.3.2024,0:00,14.3.2024,24:00",
        "Periods||animal,period,start,end,notes|ALL,a,0,7 d,|,b,7 d,14 d,",
    ],
)
def test_two_weeks_in_any_spelling(read, text):
    assert read(read_periods, text) == dict.fromkeys(["rat1", "rat2", "rat3"], WEEKS)


@pytest.mark.parametrize(
    ("text", "warns"),
    [
        ("start,end|a,2024-03-01,2024-03-08|b,2024-03-08,2024-03-15", ["ends at 2024-03-15 00:00"]),
        ("start,end|a,2024-03-01,2024-03-08|b,2024-03-08,2024-03-15 00:00", []),
        ("start,end|a,Day 1,Day 7|b,D8,day 14", ["day 1 .*2024-03-01 for rat1"]),
        ("start,end|a,week 1,week 1|b,week 2,week 2", ["day 1"]),
        ("start day,end day|a,0,7|b,7,14", ["day 0", "not included"]),
        ("start (days),end (days)|a,1,7|b,8,14", ["day 1"]),
        ("start,end|a,45352,45358|b,45359,45365", ["45352 for 2024-03-01"]),
        ("start,end|a,20240301,20240307|b,20240308,20240314", ["taken for dates"]),
        ("start,end,dose|a,0,7 d,0|b,7 d,14 d,5", ["'dose' is not used"]),
        ("start,end|a,0,7 d|b,7 d,14 d|c,,", ["row 4: there is no start"]),
        ("start,end|a,0,5 d|A,4 d,7 d|b,7 d,14 d|b,7 d,14 d", ["counts once"]),
    ],
)
def test_a_reading_that_could_be_wrong_is_told(read, text, warns):
    assert read(read_periods, f"period,{text}", *warns)["rat3"] == WEEKS


@pytest.mark.parametrize(
    ("text", "study", "message"),
    [
        ("a,0,8 d|b,7 d,14 d", {}, "rows 2 and 3: a and b overlap for rat1 from 2024-03-08"),
        ("a,0,7 d|b,0,7 d", {}, "overlap"),
        ("a,2024-03-08,2024-03-07", {}, "row 2: it ends .* before it starts"),
        ("a,500,100", {}, "before it starts"),
        ("a,2024-03-01,2024-03-07", {"start": None}, "rat1 has none; give seconds"),
        ("a,14:00,15:00", {"start": None}, "rat1 has none; give seconds"),
        ("a,14:00:00,15:00:00", {"start": None, "days": 0.1}, "rat1 has none; give seconds"),
        ("a,08:00,20:00", {}, "on several days"),
        ("a,08:00:00,20:00:00", {}, "time of day or the time since"),
        ("a,02/03/2024,03/04/2024", {"start": datetime(2024, 2, 1), "days": 90}, "month-first"),
        ("a,2024-02-30,2024-03-07", {}, "not a possible date"),
        ("a,day -7,day -1", {}, "what day -7 counts from"),
        ("a,soon,", {}, "'soon' is not a time"),
        ("a,1 d,1e99 d", {}, "row 2"),
        ("a,1 d,99999999 d", {}, "not a possible one"),
        (",0,100", {}, "names no period"),
    ],
)
def test_periods_that_cannot_be_meant_are_refused(read, text, study, message):
    with pytest.raises(IctalError, match=message):
        read(read_periods, f"period,start,end|{text}", **study)


def test_a_subjects_row_overrides_its_groups_and_that_everybodys(read):
    found = read(
        read_periods,
        "subject,group,period,start (d),end (d)|,,Base line,0,|,a,drug,4,|,A,vehicle,8,12"
        "|,Group B,vehicle,4,|,b,drug,8,12|Rat 02,,DRUG,5,|2,,baseline,1,3|rat9,,drug,1,2|,C,x,1,2",
        "rat9 in row 9; C in row 10.*the groups A, B",
    )
    assert {s: [(name, a / D, b / D) for name, a, b in own] for s, own in found.items()} == {
        "rat1": [("Base line", 0, 4), ("drug", 4, 8), ("vehicle", 8, 12)],
        "rat2": [("Base line", 1, 3), ("drug", 5, 8), ("vehicle", 8, 12)],
        "rat3": [("Base line", 0, 4), ("vehicle", 4, 8), ("drug", 8, 12)],
    }


def test_subjects_named_once_for_a_block_of_rows(read):
    text = "rat,period,start (d),end (d)|1,a,0,7|,b,7,14|2,a,0,6|,b,6,14"
    found = read(read_periods, text, "row 3, 5: .* row above", "no period for rat3")
    assert (found["rat1"], found["rat2"][1], found["rat3"]) == (WEEKS, ("b", 6 * D, 14 * D), [])


def test_a_date_alone_starts_a_period_of_any_name(read):
    found = read(read_periods, "period,date,end|total,2024-03-01,7 d|b,2024-03-08,")
    assert found["rat1"] == [("total", 0, 7 * D), ("b", 7 * D, INF)]


@pytest.mark.parametrize(
    ("rows", "warns"),
    [
        ("a,0,|dose,1,1.1", ["row 2: a has no end, .* dose starts"]),
        ("a,0,|dose,1,1.1|b,7,", ["row 2: a has no end, .* dose starts"]),
        ("dose,1,1.1|a,,14", ["row 3: a has no start, .* dose ends"]),
        ("a,0,|dose,1,1.1|b,1.1,", []),
        ("a,0,|b,7,|c,9,14", []),
    ],
)
def test_time_that_a_blank_loses_is_warned_of(read, rows, warns):
    read(read_periods, f"period,start (d),end (d)|{rows}", *warns)


def test_a_period_may_hold_another_or_lie_in_the_future(read):
    text = "period,start (d),end (d)|a,0,7|first day,0,1|b,7,"
    found = read(read_periods, text, "first day lies within a", days=2)
    assert found["rat1"] == [WEEKS[0], ("first day", 0, D), ("b", 7 * D, INF)]


@pytest.mark.parametrize(
    ("text", "warns"),
    [
        ("a,0,7|b,7,14", "read as seconds"),
        ("a,2023-03-01,2023-03-07", "No period .* meets the recording"),
        ("a,0,2024-03-07 00:00|b,2024-03-08 00:00,", "the day from 2024-03-07 00:00 is in no"),
        ("a,0,5000|b,10:00:00,12:00:00", "10:00:00 is taken for the time since the start"),
        ("a,03/03/2024,07/03/2024", "day-first fits better"),
    ],
)
def test_likely_slips_are_told(read, text, warns):
    read(read_periods, f"period,start,end|{text}", warns)


def test_whole_days_follow_the_labs_day_through_a_change_of_the_clocks(read):
    study = {"start": datetime(2024, 3, 29, 6), "day_start": 8 * H, "zone": "Europe/London"}
    expected = [("a", 2 * H, 2 * D + H), ("b", 2 * D + H, 3 * D + H)]
    for text in ("end|a,29/3/24,30/3/24|b,31/3/24,31/3/24", "length|a,29/3/24,2 d|b,31/3/24,1 d"):
        assert read(read_periods, f"period,start,{text}", **study)["rat1"] == expected


@given(
    st.lists(st.integers(2, 20), min_size=2, max_size=4),
    st.integers(0, 360),
    st.sampled_from(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d %b %Y", "%d.%m.%y"]),
    st.integers(0, 1),
    st.integers(0, 23),
)
def test_periods_of_whole_days_lose_and_double_none(lengths, day, form, included, hour):
    first, edges = MARCH + timedelta(days=day), np.cumsum([0, *lengths]).tolist()
    rows = [
        (f"p{a}", *(f"{first + timedelta(days=n):{form}}" for n in (a, b - included)))
        for a, b in pairwise(edges)
    ]
    with collect_warnings(held_back=True):
        table = pd.DataFrame(rows, columns=["period", "start", "end"])
        found = read_periods(table, cohort(edges[-1], first, hour * H))["rat1"]
    assert [each.start for each in found] == [n * D + hour * H for n in edges[:-1]]
    assert [each.stop for each in found] == [n * D + hour * H for n in edges[1:]]


def test_a_workbook_is_read_as_it_is_shown(read, tmp_path):
    book = openpyxl.Workbook()
    periods, exclusions = book.active, book.create_sheet("Exclusions")
    periods.title = "Periods"
    periods.append(["group", "phase", "from", "to"])
    for group in "AB":
        periods.append([group, "a", date(2024, 3, 1), date(2024, 3, 7)])
        periods.append([None, "b", date(2024, 3, 8), date(2024, 3, 14)])
        periods.merge_cells(f"A{periods.max_row - 1}:A{periods.max_row}")
    exclusions.append(["animal", "from", "to"])
    exclusions.append(["rat1", datetime(2024, 3, 1, 22), datetime(2024, 3, 2)])
    exclusions.append(["rat2"])
    exclusions.merge_cells("B2:B3")
    exclusions.merge_cells("C2:C3")
    book.save(path := tmp_path / "study.xlsx")
    assert list(read(read_periods, path).values()) == [WEEKS] * 3
    assert list(read(read_exclusions, path).values()) == [[("", 22 * H, D, "")]] * 2 + [[]]


def test_a_frame_of_midnights_holds_dates(read):
    days = pd.date_range(MARCH, periods=14)
    frame = pd.DataFrame({"period": ["a", "b"], "start": days[::7], "end": days[6::7]})
    assert read(read_periods, frame)["rat1"] == WEEKS
    assert read(read_periods, frame[:1], "ends at 2024-03-08 00:00")["rat1"] == WEEKS[:1]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("subject", []),
        ("subject,channel,start,end,reason", []),
        ("subject|rat1", [("", -INF, INF, "")]),
        ("Animal ID,Why|Rat 01,died", [("", -INF, INF, "died")]),
        ("subject,start,end|rat1,100,", [("", 100, INF, "")]),
        ("subject,start,end|rat1,n/a,100", [("", -INF, 100, "")]),
        ("subject,start date|rat1,2024-03-02", [("", D, INF, "")]),
        ("subject,date|rat1,2024-03-02", [("", D, 2 * D, "")]),
        ("subject,from,to|rat1,02/03/2024,04/03/2024", [("", D, 4 * D, "")]),
        ("subject,date,time,duration (min)|*,2 Mar 2024,1:00 AM,5", [("", D + H, D + H + 300, "")]),
        ("subject,date,from,to|A,2024-03-01,23:00,01:00", [("", 23 * H, 25 * H, "")]),
        ('subject,channel|"rat1, rat3",eeg 2', [("EEG2", -INF, INF, "")]),
        ("subject,lead|all,EEG*", [("EEG1", -INF, INF, ""), ("EEG2", -INF, INF, "")]),
        ("group,ch|a,1 and emg", [("EEG1", -INF, INF, ""), ("EMG", -INF, INF, "")]),
        ("subject,exclude|rat1,no|rat2,yes", []),
        (
            "subject,channel,date,start,end|rat1,,2024-03-01,1:00,2:00|rat1,2,,,",
            [("", H, 2 * H, ""), ("EEG2", -INF, INF, "")],
        ),
    ],
)
def test_exclusions_in_any_spelling(read, text, expected):
    assert read(read_exclusions, text)["rat1"] == expected


def test_times_of_day_on_a_recording_of_one_day(read):
    study = {"start": datetime(2024, 3, 1, 9), "days": 0.2}
    found = read(read_exclusions, "subject,start,end|all,08:55,09:05|B,13:00:00,", **study)
    assert found["rat3"] == [("", -300, 300, ""), ("", 4 * H, INF, "")]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("subject,start,end|rat1,100,100", "holds no time"),
        ("subject,start,duration|rat1,100,-1", "negative"),
        ("subject,start|rat1,now", "not a time"),
        ("subject,start,duration|rat1,100,0", "holds no time"),
        ("subject,time|rat1,2024-03-02 10:00", "only a point in time"),
        ("subject,date|rat1,2024-03-02 10:00", "holds no time"),
        ("subject,out,back|rat1,2024-03-02 10:00,2024-03-02 10:05", "'out' is not read.*all of"),
        ("subject,t0,t1|rat1,100,400", "'t0' is not read"),
        ("subject,start,back|rat1,2024-03-02 10:00,10:05", "'back' is not read"),
        ("subject,period|rat1,baseline", "'period' is not read"),
        ("subject,start,end|rat1,10:00,10:05", "on several days"),
        ("subject,reason|all,cage change", "all of every subject"),
    ],
)
def test_an_exclusion_that_would_take_too_much_or_nothing_is_refused(read, text, message):
    with pytest.raises(IctalError, match=message):
        read(read_exclusions, text)


@pytest.mark.parametrize(
    ("text", "warns", "count"),
    [
        ("subject|rat1|rat9", ["rat9 in row 3"], 1),
        ("subject|rat9", ["NOTHING IS EXCLUDED.*rat9"], 0),
        ("subject,channel|rat1,EEG3", ["no channel 'EEG3'"], 0),
        ("subject,cage|rat1,4", ["'cage' is not used", "all of rat1 is left out"], 1),
        ("subject,reason|rat1,cage change at 10:00", ["all of rat1 is left out"], 1),
        ("subject,start,end|rat1,0,60|,100,160", ["row above"], 2),
        ("subject,start,end,why|rat2,0,60,cage|rat1,,,", ["shares those above"], 1),
        ("subject,start|rat1,2023-03-05", ["covers all that was recorded of rat1"], 1),
        ("subject,start,end,why|rat1,0,60,cage|rat1,99,,cage", ["row 3: it has no end"], 2),
        ("subject,start|rat1,2025-03-05", ["lies outside"], 1),
        ("subject,day,start,end|rat1,2,10:00,10:05", ["day 1"], 1),
        ("subject,date,start,end|rat1,2024-03-02,18:00,08:00", ["next day"], 1),
    ],
)
def test_a_doubtful_exclusion_is_told(read, text, warns, count):
    assert len(read(read_exclusions, text, *warns)["rat1"]) == count


def test_lights_and_day_start():
    for text in ("07:00-19:00", "7-19", "7am to 7 PM", "0700–1900", "7.00 - 19h", (7, "19:00")):
        assert parse_lights(text) == (7 * H, 19 * H)
    assert parse_lights("19:30-24:00") == (19.5 * H, 0)
    assert [parse_day_start(text) for text in ("08:30", "830", 8)] == [8.5 * H, 8.5 * H, 8 * H]
    for text in ("12:12", "7-7", "7-25", "", "7-8-9"):
        with pytest.raises(IctalError, match="07:00-19:00"):
            parse_lights(text)
    for text in ("8.5", "24:30", "08:60", "morning", "-1"):
        with pytest.raises(IctalError, match="08:00"):
            parse_day_start(text)


def test_a_runs_copy_of_a_frame_of_dates_reads_the_same(read):
    frame = pd.DataFrame({"period": ["a"], "start": [MARCH], "end": [datetime(2024, 3, 7)]})
    assert read(read_periods, frame_csv(frame, as_shown=True).decode())["rat1"] == WEEKS[:1]


@pytest.mark.parametrize(
    ("row", "rescored", "expected", "warning"),
    [
        ("rat1,rat1", True, ["rat1"], "rat2, rat3, which is left out"),
        ("rat1,one", True, ["one"], "rat2, rat3, which is left out"),
        ("*,rat1", True, ["rat1"], "rat2, rat3, which is left out"),
        ("rat1,rat1", False, ["rat1", "rat2", "rat3"], "rat2, rat3, which is kept.*--exclude"),
        ("x.edf,rat9", True, ["rat1", "rat2", "rat3"], "rat1, rat2, rat3, which is kept"),
    ],
)
def test_a_subject_that_the_subjects_table_lacks(row, rescored, expected, warning):
    rules = SubjectRules(pd.DataFrame([row.split(",")], columns=["file", "subject"]), None)
    with collect_warnings(held_back=True) as said:
        found = rules.apply_to_all(cohort(), [], ["rat1", "rat2", "rat3"] if rescored else [])
    assert [each.subject for each in found] == expected
    assert len(said) == 1 and re.search(warning, said[0])
