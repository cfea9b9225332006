"""Starts that the user gives, time zones, and the nights on which the clocks change."""

import warnings
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import ictal
from ictal import IctalError, IctalWarning, PartialFailure
from ictal.io.recording import Recording
from ictal.io.source import plain_source
from ictal.io.timeline import assemble
from ictal.results.daily import calendar_days
from ictal.results.decisions import Entry
from ictal.results.events import blank_decision, clock_time
from ictal.results.observed import Observed
from ictal.study.outcomes import hours_table
from support.recording_files import noise, write_edf

pytestmark = pytest.mark.filterwarnings("error::ictal.errors.IctalWarning")

AUTUMN, SPRING = datetime(2024, 10, 27, 1, tzinfo=UTC), datetime(2024, 3, 31, 1, tzinfo=UTC)
CHANGES = [
    ("Europe/London", AUTUMN),
    ("Europe/Berlin", SPRING),
    ("America/New_York", datetime(2024, 11, 3, 6, tzinfo=UTC)),
    ("Australia/Sydney", datetime(2024, 4, 6, 16, tzinfo=UTC)),
]


def wall(moment, zone):
    return moment.astimezone(ZoneInfo(zone)).replace(tzinfo=None, fold=0)


def header(name, start, minutes):
    values = {"names": ["EEG"], "rate": 1.0, "samples": 60 * minutes, "dtype": np.dtype("i2")}
    return replace(plain_source("binary", name, "", **values), start=start)


@given(
    st.sampled_from(CHANGES),
    st.sampled_from([1, 7, 15, 30, 45, 60, 90, 240, 1440]),
    st.integers(0, 59),
    st.booleans(),
)
def test_files_of_any_length_keep_their_order_through_a_change(change, minutes, phase, numbered):
    zone, at = change
    count = 300 // minutes + 4
    first = at - timedelta(minutes=minutes * (count // 2) + phase)
    starts = [wall(first + timedelta(minutes=minutes * n), zone) for n in range(count)]
    names = [
        f"{n}.edf" if numbered else f"{start:%m%d_%H%M}{'-1' if start in starts[:n] else ''}.edf"
        for n, start in enumerate(starts)
    ]
    files = [header(name, start, minutes) for name, start in zip(names, starts, strict=True)]
    recording = assemble("rat", sorted(files, key=lambda file: file.name), [], zone=zone)
    assert recording.files == names
    assert list(recording.segments) == [(0, 60 * minutes * count)]
    assert [recording.clock_at(part.at) for part in recording.parts] == starts


def night(folder, change, minutes=30):
    for n in range(8):
        start = wall(change + timedelta(minutes=minutes * (n - 4)), "Europe/London")
        write_edf(folder / f"rat/{n}.edf", noise(60 * minutes, seed=n), per_record=1, start=start)
    return folder


def test_without_a_zone_each_change_asks_for_one(tmp_path):
    with pytest.raises(PartialFailure, match=r"4\.edf overlaps .*2\.edf.*time_zone="):
        ictal.open(night(tmp_path / "autumn", AUTUMN))
    with pytest.warns(IctalWarning, match=r"4\.edf starts an hour after .*3\.edf.*time_zone="):
        ictal.open(night(tmp_path / "spring", SPRING))


def test_shift_keeps_short_files_in_the_order_of_their_names(tmp_path):
    with pytest.warns(IctalWarning, match="moved 3600 s later"):
        recording = ictal.open(night(tmp_path, AUTUMN), overlap="shift")
    assert recording.files == [f"{n}.edf" for n in range(8)]


def test_a_zone_joins_loose_files_and_is_kept_by_a_store(tmp_path):
    loose = night(tmp_path / "in", AUTUMN) / "rat"
    ictal.ingest(loose, store := tmp_path / "a.zarr", time_zone="europe/london", quiet=True)
    stored = ictal.open(store, time_zone="Europe/London")
    assert (stored.duration, stored.clock_at(4 * 3600)) == (4 * 3600, datetime(2024, 10, 27, 3))
    with pytest.raises(IctalError, match="cannot apply to rat"):
        ictal.open(store, time_zone="Europe/Paris")
    with pytest.raises(IctalError, match="such as America/New_York"):
        ictal.open(loose, time_zone="new york")


@pytest.mark.parametrize(("change", "hours", "twice"), [(AUTUMN, 25, 2), (SPRING, 23, 0)])
def test_days_and_clock_times_follow_the_labs_clock(change, hours, twice):
    start = datetime.combine(change.date() - timedelta(days=1), datetime.min.time())
    recording = assemble("rat", [header("a", start, 60 * (48 + hours))], [], zone="Europe/London")
    recording = Recording.from_dict(recording.to_dict())
    assert (np.diff(calendar_days(recording)[1]) / 3600).tolist() == [24, hours, 24]
    noon = (24 + hours + 12) * 3600
    assert clock_time(recording, noon) == f"{start + timedelta(hours=60):%Y-%m-%dT%H}:00:00.000"
    assert recording.seconds_at(start + timedelta(hours=60)) == noon
    by_hour = hours_table(
        [Observed(recording, recording.segments, pd.DataFrame({"onset": [noon]}))]
    )
    assert by_hour.seizures.argmax() == 12
    assert by_hour.hours_scored.tolist() == [3, 2 + twice, *[3] * 22]


def test_a_start_in_utc_is_put_on_the_labs_clock_and_a_review_follows():
    files = [header("a", datetime(2024, 7, 1, 2, tzinfo=UTC), 600)]
    with pytest.warns(IctalWarning, match="clock times are in UTC.*time_zone="):
        before = assemble("rat", files, [])
    now = assemble("rat", files, [], zone="America/Chicago")
    assert (before.start, now.start) == (datetime(2024, 7, 1, 2), datetime(2024, 6, 30, 21))
    assert Entry.now(blank_decision(before, 100, 130, ""), before).on(now).onset == 100


def arrays(folder, *names):
    for number, name in enumerate(names):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        np.save(folder / name, noise(1000, seed=number))
    return folder


@pytest.mark.parametrize(
    ("pattern", "early", "late"),
    [
        ("rat_%Y%m%d_%H%M%S", "RAT_20240314_090000", "rat_20240314_100000"),
        ("%y%m%d-%H%M", "12345678_240314-0900", "12345678_240314-1000"),
        ("%d.%m.%Y %I%p", "z 14.3.2024 9am", "a 14.03.2024 10AM"),
        ("%d%b%Y/*_%H", "14Mar2024/b_09", "14mar2024/a_10"),
    ],
)
def test_a_pattern_reads_starts_from_names(tmp_path, pattern, early, late):
    arrays(tmp_path / "rat", f"{early}.npy", f"{late}.npy")
    recording = ictal.open(tmp_path, sample_rate=100, start_pattern=pattern)
    assert recording.start == datetime(2024, 3, 14, 9)
    assert list(recording.segments) == [(0, 10), (3600, 3610)]
    assert_array_equal(recording.read(0, 10), noise(1000))


def test_a_pattern_that_does_not_fit_is_never_passed_over(tmp_path):
    arrays(tmp_path / "rat", "20240314.npy", "20241314.npy")
    with pytest.raises(PartialFailure, match=r"no date in the name of .*20241314\.npy"):
        ictal.open(tmp_path, sample_rate=100, start_pattern="%Y%m%d")
    with pytest.raises(IctalError, match="or of any other file"):
        ictal.open(tmp_path, sample_rate=100, start_pattern="%Y-%m-%d")
    for pattern in ("%m%d", "%Y%m%d%d", "%Y%m%d%Q", "rat", "%"):
        with pytest.raises(IctalError, match="does not give one year, month and day"):
            ictal.open(tmp_path, sample_rate=100, start_pattern=pattern)


def test_a_name_gives_way_to_a_more_exact_header_and_corrects_a_wrong_one(tmp_path):
    file = write_edf(tmp_path / "20240301_2359.edf", noise(100))
    assert ictal.open(file, start_pattern="%Y%m%d_%H%M").start == datetime(2024, 3, 1, 23, 59, 30)
    with pytest.warns(IctalWarning, match="has another start"):
        recording = ictal.open(file.rename(tmp_path / "20240505.edf"), start_pattern="%Y%m%d")
    assert recording.start == datetime(2024, 5, 5, 23, 59, 30)


def table(tmp_path, *rows):
    (path := tmp_path / "subjects.csv").write_text("\n".join(["file,subject,start", *rows]))
    return path


def test_the_subjects_table_gives_starts(tmp_path):
    folder = arrays(tmp_path / "in", "a.npy", "b1.npy", "b2.npy")
    subjects = table(tmp_path, "a.npy,rat,2024-03-14 10:00", "b*,rat,2024-03-14 09:00:00")
    with pytest.warns(IctalWarning, match="row 3 .* one start to 2 files"):
        recording = ictal.open(folder, sample_rate=100, subjects=subjects)
    assert (recording.start, recording.files[-1]) == (datetime(2024, 3, 14, 9), "a.npy")
    assert list(recording.segments) == [(0, 20), (3600, 3610)]


def test_the_day_a_study_began_does_not_redate_its_files(tmp_path):
    file = write_edf(tmp_path / "a.edf", noise(100))
    with pytest.warns(IctalWarning, match="not used"):
        assert ictal.open(file, subjects=table(tmp_path, "a,rat,2024-02-01")).start.month == 3
    with pytest.warns(IctalWarning, match="is used in place of"):
        assert ictal.open(file, subjects=table(tmp_path, "a,rat,2024-02-01 08:00")).start.month == 2


@pytest.mark.parametrize("session", ["", "ses-01"])
def test_an_anonymised_bids_set_is_dated_by_its_scans(tmp_path, session):
    folder, stem = tmp_path / "sub-01" / session, "_".join(filter(None, ["sub-01", session]))
    rows = ["filename\tacq_time"]
    for run, day in ((1, 16), (2, 14), (3, 15)):
        name = f"eeg/{stem}_task-rest_run-{run}_eeg.edf"
        write_edf(folder / name, noise(1000, seed=run), start=datetime(1985, 1, 1, 9))
        rows.append(f"{name}\t1922-03-{day}T09:00:00.000000")
    with pytest.warns(IctalWarning, match="no start date"):
        assert list(ictal.open(tmp_path).segments) == [(0, 30)]
    (folder / f"{stem}_scans.tsv").write_text("\r\n".join(rows), "utf-8-sig")
    recording = ictal.open(tmp_path)
    assert recording.start == datetime(1922, 3, 14, 9)
    assert [name[-9] for name in recording.files] == ["2", "3", "1"]
    assert recording.duration == 2 * 86400 + 10


@pytest.mark.parametrize("numbered", [False, True])
@pytest.mark.parametrize(
    ("minutes", "step"),
    [(60, 3599), (10, 599), (10, 601), (10, 595), (10, 580), (5, 840), (5, 1000)],
)
def test_drift_overlaps_and_duty_cycles_keep_their_order(tmp_path, minutes, step, numbered):
    names = []
    for n in range(18000 // step):
        start = wall(AUTUMN + timedelta(seconds=step * n - 9000), "Europe/London")
        names.append(f"{n}.edf" if numbered else f"{start:%d_%H%M%S}.edf")
        write_edf(
            tmp_path / "rat" / names[-1], noise(60 * minutes, seed=n), per_record=1, start=start
        )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(as when a clock drifts|is given up)")
        assert ictal.open(tmp_path, time_zone="Europe/London").files == names


def test_a_file_that_could_be_of_either_hour_is_pointed_out():
    with pytest.warns(IctalWarning, match="showed twice"):
        assemble("rat", [header("a", datetime(2024, 10, 27, 1, 30), 5)], [], zone="Europe/London")


def scanned(folder, times, starts, **options):
    rows = ["filename\tacq_time"]
    for run, (acquired, start) in enumerate(zip(times, starts, strict=True)):
        write_edf(
            folder / "sub-1" / (name := f"eeg/sub-1_run-{run}_eeg.edf"),
            noise(100, seed=run),
            start=start,
        )
        rows.append(f"{name}\t{acquired}")
    (folder / "sub-1/sub-1_scans.tsv").write_text("\n".join(rows))
    recording = ictal.open(folder, **options)
    return [f"{recording.clock_at(part.at):%y-%m-%d %H}" for part in recording.parts]


HIDDEN = [datetime(1985, 1, 1, 2), datetime(1985, 1, 1, 3)]


@pytest.mark.parametrize(
    ("times", "starts", "expected"),
    [
        (["2020-03-01T02:00:00Z", "2020-03-02T03:00:00Z"], HIDDEN, ["20-03-01 02", "20-03-02 03"]),
        (["2020-03-01"] * 2, HIDDEN, ["20-03-01 02", "20-03-01 03"]),
        (["2020-03-01T01:00:00"] * 2, HIDDEN, ["20-03-01 02", "20-03-01 03"]),
        (
            ["2000-01-01T09:00", "2000-01-01T12:00"],
            [datetime(2000, 1, 1)] * 2,
            ["00-01-01 09", "00-01-01 12"],
        ),
        (["2020-03-01T14:00:00Z"], [datetime(2020, 3, 1, 9)], ["20-03-01 09"]),
    ],
)
def test_the_ways_that_scans_are_dated(tmp_path, times, starts, expected):
    assert scanned(tmp_path, times, starts, time_zone="America/New_York") == expected


def test_a_hidden_date_never_displaces_a_true_one_or_reorders_runs(tmp_path):
    with pytest.raises(PartialFailure, match=r"run-1_eeg\.edf has no start date"):
        scanned(tmp_path, ["2020-03-01T02:00:00", "n/a"], HIDDEN)
    for run, hour in enumerate((23, 0)):
        write_edf(tmp_path / f"rat/{run}.edf", noise(100), start=datetime(1985, 1, 1, hour))
    with pytest.warns(IctalWarning, match="joined end to end"):
        assert ictal.open([tmp_path / "rat"], subject_pattern="rat").files == ["0.edf", "1.edf"]


def test_a_start_that_is_not_clear_matters_only_where_it_is_needed(tmp_path):
    subjects = table(tmp_path, "a,rat,01/03/2024 09:00")
    assert ictal.open(write_edf(tmp_path / "a.edf", noise(100)), subjects=subjects).start.month == 3
    for undated in (arrays(tmp_path, "a.npy") / "a.npy", noise(100)):
        with pytest.raises(IctalError, match="day-first or month-first"):
            ictal.open(
                undated,
                sample_rate=100,
                subjects=subjects,
                subject=None if isinstance(undated, Path) else "a",
            )
