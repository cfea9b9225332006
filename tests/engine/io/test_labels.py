from datetime import datetime, time, timedelta

import openpyxl
import pandas as pd
import pytest

import ictal
from ictal import IctalError, IctalWarning
from ictal.io.discovery import find_recordings
from ictal.io.labels import label_type, read_labels, seizure_intervals
from ictal.io.locations import Location, safe_name
from ictal.results.tables import write_table
from support.recording_files import after, noise, write_abf, write_edf

pytestmark = pytest.mark.filterwarnings(
    "error::ictal.errors.IctalWarning", "ignore:.* not used; if that is not meant"
)
SEIZURE = [("Rät 1", 110.5, 125.0, "seizure")]


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    """Rät 1 starts on 1 March 2024 at 23:59:30. `long` is recorded on 2 March and on 3 February."""
    folder = tmp_path_factory.mktemp("cohort")
    for name, at in [
        ("Rät 1/a", 0),
        ("Rät 1/b", 100),
        ("=2/a", 0),
        ("long/x", -27 * 86400),
        ("long/y", 0),
    ]:
        write_edf(folder / f"{name}.edf", noise(10000), start=after(at))
    return find_recordings(folder).recordings


@pytest.fixture
def labels(cohort, tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "labels.csv").write_bytes(text.encode(encoding))
        return rows(read_labels(tmp_path / "labels.csv", cohort))

    return read


def rows(frame):
    return list(frame.itertuples(index=False, name=None))


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]
)
def test_any_encoding(labels, encoding):
    assert labels("subject\tonset\toffset\r\nRät 1\t110.5\t125\r\n", encoding) == SEIZURE


@pytest.mark.parametrize(
    "text",
    [
        "subject;onset;offset\nRät 1;110,5;125",
        'Seizures, by animal\n# the 2" onset, offset\n\n'
        " Subject , START , End \n,,\n rät  1 ,110.5,125\n\n# end",
        "sep=;\rsubject;start;stop;;\rRät 1;110,5;125;;",
        '#,Animal,Onset (s),Duration (ms),note\n1,"Rät 1",110.5,14500,"long, and\nloud"',
        "subject,onset,offset\nRät 1,0:01:50.5,00:02:05",
        "subject,onset,duration\nRät 1,2024-03-02T00:01:20.5,0:00:14.5",
        "subject,start,end\nRät 1,02/03/2024 00:01:20.5,02/03/2024 00:01:35",
        "subject,start,end\nRät 1,3/2/24 12:01:20.5 AM,3/2/24 12:01:35 AM",
        "subject,date,start time,end time\nRät 1,2-Mar-2024,00:01:20.5,00:01:35",
        "file,onset,offset\nB.EDF,10.5,25",
        "file,onset,offset\nRät 1\\a,99.5,100\nD:\\eeg\\Rät 1\\b.edf,10.5,25",
        "subject,file,onset,offset\nRät 1,b,10.5,25",
        "subject,onset,offset,start_time,file,file_onset\n"
        "Rät 1,110.5,125,2024-03-02T00:01:20,b.edf,10.5",
    ],
)
def test_the_ways_that_people_write_one_label(labels, text):
    assert labels(text)[-1:] == SEIZURE


@pytest.mark.parametrize(
    ("name", "page"), [("Крыса", "cp1251"), ("ラット表", "cp932"), ("Myš", "cp1250")]
)
def test_a_code_page_is_known_by_the_subjects_names(tmp_path, name, page):
    (tmp_path / "a.csv").write_bytes(f"subject,onset,offset\n{name},1,2".encode(page))
    recording = ictal.open(noise(500), sample_rate=100, subject=name)
    assert rows(read_labels(tmp_path / "a.csv", [recording])) == [(name, 1, 2, "seizure")]


def test_a_stray_byte_does_not_spoil_the_rest(cohort, tmp_path):
    (tmp_path / "a.csv").write_bytes(
        "subject,onset,offset,note\nRät 1,110.5,125,".encode() + b"\xe9"
    )
    assert rows(read_labels(tmp_path / "a.csv", cohort)) == SEIZURE


def test_three_decimals_are_told_from_thousands_by_the_other_numbers(labels):
    assert labels("subject;onset;offset\nRät 1;110,500;125,0") == SEIZURE
    assert labels("subject;onset;offset\nRät 1;110.500;125.000") == SEIZURE
    with pytest.raises(IctalError, match="thousands or decimals"):
        labels("subject;onset;offset\nRät 1;0,5;1.300")


def test_a_workbook_with_a_title_and_excels_own_times(cohort, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet()
    for row in [
        ["Seizures"],
        [],
        ["Subject", "Onset", "Offset"],
        ["Rät 1", 1, 2.5],
        ["Rät 1", time(0, 1, 5), timedelta(seconds=70)],
        ["Rät 1", datetime(2024, 3, 2, 0, 1, 20), 125],
    ]:
        sheet.append(row)
    book.save(tmp_path / "labels.xlsx")
    found = seizure_intervals(read_labels(tmp_path / "labels.xlsx", cohort), "Rät 1")
    assert list(found) == [(1, 2.5), (65, 70), (110, 125)]


def test_a_seizure_may_pass_midnight_and_the_end_of_its_file(labels):
    assert labels("subject,date,start,end\nRät 1,2024-03-01,23:59:50,00:01:20")[0][1:3] == (20, 110)
    assert labels("file,start,end\nRät 1/a.edf,90,110")[0][1:3] == (90, 110)


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("Rät 1,500,510", "outside Rät 1"),
        ("Rät 1,190,260", "outside Rät 1"),
        ("Rät 1,-5,10", "outside Rät 1"),
        ("long,5000,5010", "nothing of long was recorded"),
        ("Rät 1,20,10", "ends before it starts"),
        ("Rät 1,soon,10", "not a number"),
        ("Rät 1,nan,10", "not a number"),
        ("Rät 1,5,", "no offset"),
        ("Rät 1,1:30,1:40", "not clear"),
        ('Rät 1,"1,100",2', "thousands"),
        ("Rät 1,10,5,20,5", "more cells"),
        ("Rät 1,2024-03-02T00:00:00+01:00,100", "not clear"),
        ("Rät 1,31/02/2024 00:00:00,100", "not a possible date"),
        ("long,02/03/2024 23:59:40,02/03/2024 23:59:50", None),
        (",1,2", "names no subject"),
    ],
)
def test_a_bad_row_is_reported_with_its_number(labels, row, cause):
    text = f"# title\nsubject,onset,offset\n\n{row}\n"
    if cause is None:  # only 3 February is inside, at that time of day
        assert labels(text) == [("long", 10, 20, "seizure")]
        return
    with pytest.raises(IctalError, match=f"labels.csv, row 4: .*{cause}"):
        labels(text)


def test_a_date_that_fits_either_way_is_refused(tmp_path):
    for day in (datetime(2024, 2, 3), datetime(2024, 3, 2)):
        write_edf(tmp_path / f"rat/{day.month}.edf", noise(1000), start=day)
    table = pd.DataFrame({"onset": ["02/03/2024 00:00:01"], "duration": [5]})
    with pytest.raises(IctalError, match=r"row 2: .*day-first or month-first"):
        read_labels(table, [ictal.open(tmp_path)])


def test_unknown_and_ambiguous_names_are_reported(labels):
    with pytest.warns(IctalWarning, match="Rat 9 in row 3"):
        assert labels("subject,onset,offset\nRät 1,110.5,125\nRat 9,1,2") == SEIZURE
    with pytest.raises(IctalError, match="Rat 9 in row 2"):
        labels("subject,onset,offset\nRat 9,1,2")
    with pytest.raises(IctalError, match=r"row 2: a\.edf could be any of"):
        labels("file,onset,offset\na.edf,1,2")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no header row"),
        ("subject,onset\nRät 1,5", "add an offset or duration"),
        ("subject,onset,offset,Onset\nRät 1,1,2,3", "two columns named onset"),
        ('subject,onset,offset,note\nRät 1,1,2,"open\nRät 1,5,6,x', "quote is not closed"),
        ("subject,onset (samples),offset\nRät 1,1,2", "in samples"),
    ],
)
def test_a_table_that_is_unclear_is_refused(labels, text, cause):
    with pytest.raises(IctalError, match=cause):
        labels(text)


def test_types_tell_seizures_from_the_rest(labels):
    seizures = ["Seizure", "sz_foc_ia", "FNSZ", "SLE", "non-convulsive seizure", "Racine 4", "1"]
    others = ["bckg", "artifact", "interictal", "post-ictal", "no seizure", "questionable SLE", "0"]
    assert [label_type(word) == "seizure" for word in seizures + others] == [True] * 7 + [False] * 7
    with pytest.warns(IctalWarning, match="type fit are not taken for seizures"):
        found = labels("subject,onset,offset,type\nlong,1,2,\nlong,3,4,BCKG\nlong,5,6,fit")
    assert [row[3] for row in found] == ["seizure", "bckg", "fit"]


def test_a_reviewed_table_as_ictal_writes_it(cohort, tmp_path):
    decisions = ["accepted", "rejected", "unsure", "added", "unreviewed"]
    table = pd.DataFrame({"subject": "=2", "onset": range(5), "offset": 9, "decision": decisions})
    write_table(Location(tmp_path / "reviewed.csv"), table.assign(file="a.edf", file_onset=0))
    found = read_labels(tmp_path / "reviewed.csv", cohort)
    assert list(found["type"]) == ["seizure", "rejected", "unsure", "seizure", "unreviewed"]
    assert set(found["subject"]) == {"=2"}


def test_bids_events_belong_to_the_run_that_they_are_named_after(tmp_path):
    for run in (1, 2):
        stem = tmp_path / f"sub-01/eeg/sub-01_run-{run}"
        write_edf(stem.with_name(f"{stem.name}_eeg.edf"), noise(5000), start=after(100 * run))
        event = "0\t50\tbckg" if run == 1 else "5\t10\tsz_gen"
        events = stem.with_name(f"{stem.name}_events.tsv")
        events.write_text(f"onset\tduration\teventType\tdateTime\n{event}\tn/a\n")
    recordings = [ictal.open(tmp_path)]
    expected = [("sub-01", 0, 50, "bckg"), ("sub-01", 105, 115, "seizure")]
    assert rows(read_labels(tmp_path, recordings)) == expected
    assert rows(read_labels(events, recordings)) == expected[1:]
    with pytest.raises(IctalError, match="not among the inputs"):
        read_labels(events, [ictal.open(tmp_path / "sub-01/eeg/sub-01_run-1_eeg.edf")])


def test_annotations_and_tags_are_labels(tmp_path):
    notes = b"+2\x153\x14Seizure\x14\0+6\x14lights off\x14\0"
    write_edf(tmp_path / "rat/a.edf", noise(1000), start=after(-10), times=range(10), notes=notes)
    tags = [(100, b"sz onset"), (450, b"sz end")]
    abf = write_abf(tmp_path / "rat/b.abf", noise(1000), tags=tags)
    recordings = [ictal.open(tmp_path)]
    assert list(seizure_intervals(read_labels("annotations", recordings), "rat")) == [
        (2, 5),
        (11, 14.5),
    ]
    assert rows(read_labels(abf, recordings)) == [("rat", 11, 14.5, "seizure")]


@pytest.mark.parametrize("kind", ["SWD", "swds", "Spike-wave", "spike and wave discharge"])
def test_spike_wave_rows_are_not_dropped_in_silence(labels, kind):
    with pytest.warns(IctalWarning, match="give them the type seizure"):
        found = labels(f"subject,onset,offset,type\nlong,1,2,{kind}\nlong,3,4,absence")
    assert [row[3] for row in found] == [kind.lower(), "seizure"]


def test_spike_wave_annotations_are_not_dropped_in_silence(tmp_path):
    path = write_edf(tmp_path / "a.edf", noise(300), times=range(3), notes=b"+1\x151\x14SWD\x14\0")
    with pytest.warns(IctalWarning, match="say swd are not taken for seizures"):
        read_labels("annotations", [ictal.open(path)])


@pytest.mark.parametrize("number", ["3,188.47", "3.188,47", "3\u202f188", "1,234,567"])
def test_thousands_separators_are_named(labels, number):
    with pytest.raises(IctalError, match="without thousands separators"):
        labels(f"subject\tonset\toffset\nlong\t1\t{number}")


@pytest.mark.parametrize("per", ["file", "subject"])
def test_exported_events_belong_to_the_subject_of_their_folder(tmp_path, per):
    path = write_edf(tmp_path / "cage1.edf", noise(1000, 2))
    table = pd.DataFrame({"file": "cage1", "subject": ["A", "rät B"], "channels": [1, 2]})
    both = find_recordings(path, subjects=table).recordings
    for onset, name in enumerate(table["subject"]):
        stem = safe_name("cage1" if per == "file" else name)
        events = Location(tmp_path / "export" / safe_name(name) / f"{stem}_events.tsv")
        events.write_bytes(f"onset\tduration\teventType\n{onset}\t5\tsz\n".encode())
    expected = [("A", 0, 5, "seizure"), ("rät B", 1, 6, "seizure")]
    assert rows(read_labels(tmp_path / "export", both)) == expected
    assert rows(read_labels(tmp_path / "export", both[:1])) == expected[:1]
    assert rows(read_labels(events.path, both)) == expected[1:]
