"""What all tables share: headings, code pages, sheets, limits, and surviving any contents."""

import os
import random
import tracemalloc
import warnings
from contextlib import suppress
from datetime import UTC, datetime

import pandas as pd
import pytest

import ictal
from ictal import IctalError, IctalWarning
from ictal.io.labels import read_labels
from ictal.io.subjects_table import read_rows
from ictal.io.tables import read_tables, table
from ictal.localisation.channels import read_regions
from support import ndf_files
from support.recording_files import noise, write_edf

pytestmark = pytest.mark.filterwarnings("error::ictal.errors.IctalWarning")


@pytest.fixture
def subjects(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "subjects.csv").write_bytes(text.encode(encoding))
        return read_rows(tmp_path / "subjects.csv")[1]

    return read


@pytest.mark.parametrize("header", ["filename,Animal ID", "EDF file,Mouse #", "FileName,RatNo."])
def test_the_subjects_table_has_the_labels_headings_and_one_spelling_of_a_group(subjects, header):
    rows = subjects(f"{header},Treatment group\na,r1,Drug\nb,r2,drug ")
    assert [(row.file, row.subject, row.group) for row in rows] == [
        ("a", "r1", "Drug"),
        ("b", "r2", "Drug"),
    ]


def test_a_column_that_looks_as_if_it_did_something_is_pointed_out(subjects):
    with pytest.warns(IctalWarning, match="'Include' is not used.*exclude"):
        subjects("file,subject,Include\na,r1,yes\nb,r2,no")


@pytest.mark.parametrize(
    ("page", "name", "group"),
    [
        ("cp1251", "Крыса 1", "контроль"),
        ("cp1251", "Мышь", "А"),
        ("cp932", "ラット1", "対照"),
        ("cp932", "マウスA", "drug"),
        ("gbk", "大鼠1", "对照组"),
        ("cp1252", "Rät 1", "contrôle é"),
    ],
)
def test_a_code_page_is_known_by_its_letters(subjects, page, name, group):
    (row,) = subjects(f"file;subject;group\na.edf;{name};{group}", page)
    assert (row.subject, row.group) == (name, group)


def test_a_code_page_is_known_by_the_files_names(tmp_path):
    write_edf(tmp_path / "in/léčba_1.edf", noise(100))
    (tmp_path / "s.csv").write_bytes("file,subject\nléčba_*,Křeček".encode("cp1250"))
    assert ictal.open(tmp_path / "in", subjects=tmp_path / "s.csv").subject == "Křeček"


def test_the_subjects_starts_are_read_in_the_order_that_their_column_settles(subjects):
    def starts(*cells, header="start"):
        text = f"file,subject,{header}\n" + "\n".join(f"{n},r,{c}" for n, c in enumerate(cells))
        return [row.unclear or row.start for row in subjects(text)]

    second, last = datetime(2024, 3, 2, 14, 5), datetime(2024, 3, 31, 9)
    assert starts("02/03/2024 14:05", "31/03/2024 9:00", "") == [second, last, None]
    assert starts("3/2/24,2:05 PM", "3/31/24,9:00 AM", header="Date,Start time") == [second, last]
    assert starts("2024-03-02T15:05+01:00") == [second.replace(tzinfo=UTC)]
    with pytest.warns(IctalWarning, match="'start' is not used; write a start with its time"):
        assert starts("week 1", "3600") == [None, None]
    assert "row 2: 02/03/2024 14:05 could be day-first or" in starts("02/03/2024 14:05")[0]
    assert "day-first or" in starts("02/03/2024 14:05", "31/03/2024 9:00", "03/31/2024 9:00")[0]
    clear, unclear = starts("2024-03-02 14:05", "soon")
    assert clear == second
    assert "row 3: 'soon' is not clear" in unclear


@pytest.mark.filterwarnings("ignore:.*is not used")
def test_a_start_that_is_not_clear_does_not_stop_a_file_that_has_its_own(tmp_path):
    path = write_edf(tmp_path / "a.edf", noise(100), start=datetime(2024, 3, 1, 9))
    table = pd.DataFrame({"file": ["a.edf"], "subject": "r", "start": "01/03/2024 09:00"})
    assert ictal.open(path, subjects=table).start == datetime(2024, 3, 1, 9)


@pytest.mark.parametrize("header", ["subject,transmitter", "TID,id", "rat,Transmitter no."])
def test_a_transmitter_beside_the_subject_is_its_channel(tmp_path, header):
    messages = [ndf_files.sent(n, 30000 + noise(2048, 1, n)[0].astype(int) // 10) for n in (3, 8)]
    ndf_files.write_ndf(tmp_path / "in", ndf_files.received(4, *messages), name="M1700000000.ndf")
    row = "8,A" if header.startswith("TID") else "A,8"
    (tmp_path / "s.csv").write_text(f"file,{header}\n*.ndf,{row}")
    with pytest.warns(IctalWarning, match="No subject is given the device 3"):
        found = ictal.open(tmp_path / "in", subjects=tmp_path / "s.csv", time_zone="UTC")
    assert (found.subject, found.names) == ("A", ["8"])


def test_a_transmitters_serial_is_not_the_number_of_a_channel(tmp_path):
    path = write_edf(tmp_path / "a.edf", noise(100, 2), names=["L", "R"])
    table = pd.DataFrame({"file": ["a.edf"], "subject": "r", "transmitter": 2})
    with pytest.warns(IctalWarning, match="'transmitter' is not used"):
        assert ictal.open(path, subjects=table).names == ["L", "R"]


def test_regions_and_events_are_read_from_a_sheet_for_each_subject(tmp_path, data):
    recordings = [ictal.open(noise(99), sample_rate=9, subject=name) for name in ("p1", "p2")]
    events = pd.read_csv(data / "slice-event-tables/13226009.csv")
    with (
        pd.ExcelWriter(tmp_path / "regions.xlsx") as book,
        pd.ExcelWriter(tmp_path / "e.xlsx") as other,
    ):
        for name, region in (("P1", "CA1"), ("P2", "CA3")):
            sheet = pd.DataFrame({"Contact": ["ch1"], "Brain region": [region]})
            sheet.to_excel(book, sheet_name=name, index=False)
            events.to_excel(other, sheet_name=name, index=False)
    regions = read_regions(tmp_path / "regions.xlsx", recordings)
    assert regions == {"p1": {"ch1": "CA1"}, "p2": {"ch1": "CA3"}}
    classes = ictal.classify(tmp_path / "e.xlsx").groupby("subject")["class"].agg(list)
    assert classes.to_dict() == dict.fromkeys(("P1", "P2"), events["class_by_spec"].tolist())


@pytest.mark.parametrize(("width", "cause"), [(2, "more than 20,000 rows"), (1000, "fewer cells")])
def test_too_many_rows_are_refused_before_any_is_kept(tmp_path, monkeypatch, width, cause):
    monkeypatch.setattr(table, "MAX_ROWS", 20_000)
    header = ",".join(f"c{n}" for n in range(width))
    (tmp_path / "a.csv").write_text(header + "\n10,20" * 20_001)
    tracemalloc.start()
    with pytest.raises(IctalError, match=cause):
        read_tables(tmp_path / "a.csv", columns={"c0": ["c0"]}, required=["c0"])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**21


SOUND = [
    "subject,file,start,end,type,notes a,a,1,5,sz, a,a,7,9,artifact,x",
    "date,time,duration,event 01/03/24,23:59:40,,sz_start ,23:59:50,0,sz_end",
    "start,end,Time_From_Start,channel 23:59:40,00:00:10,10,EEG1",
    "file,subject,start,duration a,a,2024-03-01T23:59:40,3",
]
HEADINGS = """
    subject Mouse file channel onset start(min) Start_Time(clock) time end stop(mm:ss) duration date
    End_date Time_From_Start unit type Seizure_type notes decision confirmed exclude day group #
    file_onset start(elapsed) duration(hh:mm) transmitter
"""
CELLS = """
    a a.edf [99] M1709366400_2024-13-02-08-00-00_tids_[99].h5 0 1 5.5 5,5 -1 1e999 1e99 1709366400
    0:00:05 23:59:40 24:00 1:30 999999:59:59 12pm 0am 2024-03-01 01/03/24 31.02.2024 0000-00-00
    2024-03-01T23:59:40 2024-03-01T23:59:40+99:99 9999-12-31T24:00 0001-01-01T00:00Z mar-mar-1T1:00
    1970-01-01T00:00:05 3min 1.2.3s 99999d1:00:00 sz seizure_start sz_end stage_2 ? yes no START " #
    ² ٣ n/a accepted artifact min ( EEG1 orig_time: animal:
"""


def test_any_table_is_read_or_refused(tmp_path):
    warnings.simplefilter("ignore", IctalWarning)
    path, chance, read = tmp_path / "t.csv", random.Random(0), 0
    dated = ictal.open(write_edf(tmp_path / "a.edf", noise(10000)))
    undated = ictal.open(noise(10000), sample_rate=100, subject="a")
    for _ in range(4 * int(os.environ.get("ICTAL_FUZZ", 120))):
        rows = [line.split(",") for line in chance.choice(SOUND).split()]
        for _ in range(chance.choice([1, 2, 4])):
            row, column = chance.randrange(len(rows)), chance.randrange(len(rows[0]))
            rows[row][column] = chance.choice([*(CELLS if row else HEADINGS).split(), ""])
        text = "\n".join(map(chance.choice(",;\t").join, rows[chance.random() < 0.1 :]))
        path.write_text(text, encoding="utf-8")
        with suppress(IctalError):
            read_rows(path)
        with suppress(IctalError):
            labels = read_labels(path, [chance.choice([dated, undated])], lambda text: None)
            assert labels.eval("0 <= onset <= offset <= 100").all()
            read += 1
    assert read > 50
