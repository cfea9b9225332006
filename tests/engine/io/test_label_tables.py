"""Other programs' and other laboratories' tables of labels."""

import json
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest

import ictal
from ictal import IctalError, IctalWarning
from ictal.errors import collect_warnings
from ictal.io.labels import read_labels
from ictal.io.recording import Part
from ictal_cli.main import execute
from support.recording_files import noise, write_edf

pytestmark = pytest.mark.filterwarnings(
    "error::ictal.errors.IctalWarning", "ignore:.* not used; if that is not meant"
)
START = datetime(2024, 3, 2, 8)
ONE = [("rat1", 600, 690)]


def recording(subject="rat1", hours=2.0, start=START, files=()):
    """With `files` as (name, seconds from the start), each of them lasts the `hours`."""
    plain = ictal.open(np.zeros(int(hours * 3600), "f4"), sample_rate=1, subject=subject)
    source, columns = plain.parts[0].source, plain.parts[0].columns
    parts = [Part(replace(source, name=name, path=name), at, columns) for name, at in files]
    parts = tuple(parts) or plain.parts
    return replace(plain, start=start, parts=parts, duration=parts[-1].end)


def seizures(source, *recordings):
    labels = read_labels(source, recordings or [recording()])
    return [row[:3] for row in labels.round(3).itertuples(index=False) if row.type == "seizure"]


@pytest.fixture
def read(tmp_path):
    def read(text, *recordings, name="table.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return seizures(tmp_path / name, *recordings)

    return read


def workbook(path, **sheets):
    book = openpyxl.Workbook(write_only=True)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize(
    "text",
    [
        *(
            f"onset,offset,{heading}\n600,690,seizure\n800,810,grooming"
            for heading in ("Annotation", "Seizure type", "Behavior", "Was", "")
        ),
        "onset,offset,type,Comment\n600,690,manual,seizure\n800,810,manual,artifact",
        "onset,offset,Seizure (y/n)\n600,690,Y\n800,810,N",
        "onset,offset,label,Confirmed?\n600,690,sz,1\n800,810,sz,0",
        "onset,offset,type,decision\n600,690,sz,accepted\n800,810,artifact,accepted",
        "Seizure #,Seizure start time,Seizure end time,Racine\n1,600,690,0",
        "Event #,File index,Start day,Start (s),End (s)\n2,7,1,600,690",
        "no.,start,end\n,-,-\n1,600,690\nTotal,600,700",
        "Time,Behavior,Status\n600,seizure,START\n690,seizure,STOP",
        "Time (s),Comment\n5,injection\n600,seizure start\n690,seizure end",
        "Sel Start\tSel End\tCmt Text\nmin\tmin\t\n10\t11.5\tseizure",
        "onset,offset,label,notes\n600,690,seizure,long, and loud",
        "onset,duration,type\n-0.4,,Recording starts\n600,90,seizure",
        "subject,onset,offset\nrat1,600,690\nsubject,onset,offset",
        "subject,onset,offset,type\nRat 01,600,690,sz\nrat1,,,no seizures after that",
        "# version = csv_v1.0.0\n# duration = 7200.00 secs\n#\n"
        "channel,start_time,stop_time,label,confidence\nTERM,0.0,600.0,bckg,1.0\nTERM,600.0,690.0,seiz,1.0",
        "Date, Time, Recording onset, Duration, Annotation, Linked channel\n"
        "02.03.24, 08.10.00, 600, 90, Seizure, ",
        *(
            f"{heading.format('onset')},{heading.format('duration')}\n10,1.5"
            for heading in (
                "{} (min.)",
                "{} [in minutes]",
                "{}_mins",
                "{} in min",
                "{}Min",
                "{}/min",
            )
        ),
        "start,duration,unit\n10,1.5,minutes",
        "start,duration\n10 min,1m 30s",
        "start (mm:ss),end (mm:ss)\n10:00,11:30",
        "start (hh:mm:ss),duration (hh:mm:ss)\n00:10:00,00:01:30",
        "start,end\n0 days 00:10:00,0 days 00:11:30",
        "start,end\n08:10:00,08:11:30",
        "start,duration\n8:10 am,90",
        "Start date,Start time,End date,End time\n2 March 2024,8:10,2 March 2024,08:11:30",
        'Date/Time,Length\n"Sat, Mar 2, 2024 8:10 AM",90',
        "start,end\n2024-03-02 08:10:00,08:11:30",
        "#,Start,End\n1,600,690\nTotal Seizures:,1\nAverage Duration:,90",
        "start,end,duration\n600,690,90\n,,00:00:00\n0,,0",
        "Day,Start,End\n2024-03-02,08:10:00,08:11:30",
        "Start (s),Start (min),Duration (s),Duration (min)\n600,10,90,1.5",
        "start,end,artifact\n600,690,no",
        "Start time:,08:00:00\n\nstart,end\n600,690",
    ],
)
def test_one_seizure_in_many_hands(read, text):
    assert read(text) == ONE


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("onset (sample #),duration (sample #)\n10,1", "is in samples"),
        ("onset (fortnights),duration\n10,1", "is in fortnights"),
        ("onset (10 s epochs),duration\n10,1", "is in 10 s epochs"),
        ("start,end (min)\n10,11", "gives 'start' no unit"),
        ("All times in minutes\nstart,end\n10,11", "says 'in minutes'"),
        ("start (mm:ss),end (mm:ss)\n01:30:00,01:40:00", "not clear"),
        ("rat,cage mate,start,end\nrat2,rat1,1,9", "rat2 in row 2"),
        ("Start,End,Start 2,End 2\n600,690,800,810", "give each event a row"),
        (",Time (min),\nRat,Start,End\nrat1,10,11", "gives 'Start' no unit"),
        ("600,690,seizure", "no header row"),
        ("start,end\n1709367000,1709367090", "give --time-zone"),
    ],
)
def test_what_is_not_certain_is_refused(read, text, cause):
    with pytest.raises(IctalError, match=cause):
        read(text)


@pytest.mark.parametrize(
    ("text", "count", "said"),
    [
        ("onset,offset,notes\n600,690,\n800,810,not a seizure", 1, "are not taken for seizures"),
        ("onset,offset,type,status\n600,690,sz,ok\n800,810,sz,rejected", 1, "are not taken"),
        ("onset,offset,notes\n600,690,\n800,810,?", 1, "in doubt"),
        ("onset,offset,type\n600,690,sz\n800,810,", 2, "no type in row 3"),
        ("onset,offset,Class (1 = seizure)\n600,690,1\n800,810,2", 1, "type 2 are not taken"),
        ("onset,offset,exclude\n600,690,\n800,810,x", 1, "marked under 'exclude'"),
        ("onset,offset,Code\n600,690,A\n800,810,B", 2, "whatever 'Code' says"),
        ("onset,offset,Score\n600,690,4\n800,810,0", 2, "whatever 'Score' says"),
        ("onset,offset,Seizure type\n600,690,HPD", 1, "hpd are taken for seizures"),
        ("onset,offset,duration\n600,690,9", 1, "row 2: the duration is not the end"),
        ("onset (min),duration\n10,90", 1, "'duration' has no unit"),
        ("day,onset,offset\n1,600,690\n2,60,70", 2, "whatever the day"),
        ("date,onset,offset\n2024-03-05,600,690", 1, "falls on another date"),
        ("onset,offset,type\n600,690,sz\n9000,9010,artifact", 1, "row 3: .* outside rat1"),
        ("Mouse,onset,offset\nrat1,600,690\nrat2,1,9\n,20,30", 1, "rat2 in row 3, 4|row above"),
        ("Who,onset,offset\nrat1,600,690\nrat2,1,9", 1, "rat2 in row 3"),
        ("start,end,type,Verified by video\n600,690,sz,yes\n800,810,sz,no", 2, "'confirmed'"),
        ("start,end,Manual check\n600,690,1\n800,810,0", 2, "whatever 'Manual check'"),
        ("start,end,type,notes\n600,690,sz,movement artifact", 1, "are taken for seizures"),
        ("start,end,notes\n600,690,\n800,810,SWD", 2, "whatever 'notes' says"),
        ("Start (s),Duration (min),Duration (s)\n600,1,30", 1, r"not 'Duration \(s\)'"),
        ("Date,Time,Duration\n2024-03-02,0810,90", 1, "if it holds times of day"),
        ("start,duration\n600,00:45:00", 1, "if seconds were meant"),
        ("date,start,duration\n2024-03-02,09:00:00,9\n,08:30:00,9", 2, "after midnight"),
        ("rat,start,end\nrat1,0,0", 0, "there was no seizure"),
        ("rat,start,end\nrat1,No seizures,", 0, "there was no seizure"),
        ("Rat,onset,offset\n1,600,690\n2,1,9", 1, "2 in row 3"),
    ],
)
def test_what_could_change_the_count_is_pointed_out(read, text, count, said):
    with pytest.warns(IctalWarning, match=said):
        assert len(read(text)) == count


def test_a_plain_log_is_only_told_of_its_other_columns(read):
    text = (
        "Mouse,Start,End,Light/Dark,Scored by,Comments\n"
        "rat1,600,690,light,AB,rearing\n〃,800,810,dark,CD,fell over"
    )
    with pytest.warns(IctalWarning, match="'Light/Dark', 'Scored by', 'Comments' are not used"):
        assert read(text) == [*ONE, ("rat1", 800, 810)]


@pytest.mark.parametrize("kind", ["cohort", "slice-states", "slice-discharges", "onset"])
def test_a_simulations_labels_have_no_idle_column_but_the_users(tmp_path, kind):
    size = {"channels": 8} if kind == "onset" else {"hours": 0.25, "channels": 1}
    truth = ictal.simulate(tmp_path, kind=kind, animals=1, rate=1000, quiet=True, **size)
    subjects = [recording(name, 1) for name in set(truth["subject"])]
    with collect_warnings(held_back=True) as said:
        read_labels(truth.assign(mine=1, blank=""), subjects)
    assert [sentence.split(";")[0] for sentence in said] == [
        "The table: the column 'mine' is not used"
    ]


def test_the_seizures_own_times_are_preferred_to_the_recordings(read):
    with pytest.warns(IctalWarning, match="'Seizure (start|end)' is taken for"):
        assert read("Start,End,Seizure start,Seizure end\n0,7200,600,690") == ONE


def test_am_and_pm_in_a_column_of_their_own(read):
    text = "Date,Time,AM/PM,Duration\n2024-03-02,8:10:00,PM,90"
    assert read(text, recording(hours=13)) == [("rat1", 43800, 43890)]


@pytest.mark.parametrize("mark", ["", "# "])
def test_a_block_for_each_animal(read, mark):
    text = f"{mark}Animal ID: rat1\nStart,End\n600,690\n\n{mark}Animal ID: rat2\nStart,End\n5,9"
    assert read(text, recording(), recording("rat2")) == [*ONE, ("rat2", 5, 9)]


def test_a_file_that_is_named_only_in_its_first_row_is_pointed_out(read):
    two = recording(files=[("a.edf", 0), ("b.edf", 7200)])
    with pytest.warns(IctalWarning, match="names no file in row 3"):
        read("rat,file,start,end\nrat1,b.edf,600,690\nrat1,,800,810", two)


def test_what_else_a_workbook_holds_is_not_counted(tmp_path):
    header = ["Rat", "Start", "End"]
    book = workbook(
        tmp_path / "log.xlsx",
        Data=[header, ["rat1", 600, 690, None, 90]],
        Spikes=[header, ["rat1", 900, 901]],
        Recordings=[header, ["rat1", 0, 7200]],
        Summary=[["rat1", 1]],
    )
    assert seizures(book) == ONE


def test_a_time_of_day_that_could_also_be_elapsed_is_refused_until_it_is_headed(read):
    long, text = recording(hours=13), "start{},end\n08:10:00,08:11:30"
    with pytest.raises(IctalError, match=r"'start \(elapsed\)', or 'start \(clock\)'"):
        read(text.format(""), long)
    assert read(text.format(" (clock)"), long) == ONE
    assert read(text.format(" (elapsed)"), long) == [("rat1", 29400, 29490)]
    for heading in ("", " (clock)"):
        with pytest.raises(IctalError, match="add a date column"):
            read(text.format(heading), recording(hours=50))


def test_dates_that_a_spreadsheet_saved_as_numbers_are_not_seconds(read):
    with pytest.warns(IctalWarning, match="saved as numbers"):
        assert read("start,duration\n45353.3402777778,90", recording(hours=13)) == ONE
    assert read("start,end\n45353.5,45400", recording(hours=13)) == [("rat1", 45353.5, 45400)]
    assert read("start,duration\n45000.5,90", recording(hours=13)) == [("rat1", 45000.5, 45090.5)]


def test_times_of_day_go_on_past_midnight_and_follow_daylight_saving(read):
    night = replace(recording(hours=8, start=datetime(2024, 3, 30, 23)), time_zone="Europe/Berlin")
    assert read("start (clock),end\n23:59:30,00:00:30\n04:00:00,04:00:10", night) == [
        ("rat1", 3570, 3630),
        ("rat1", 4 * 3600, 4 * 3600 + 10),
    ]


@pytest.mark.parametrize("separator", ",\t;")
@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize("durations", [True, False])
def test_edfbrowsers_exports(read, separator, header, durations):
    notes = [(600, 90, "Seizure")] if durations else [(600, "", "Sz start"), (690, "", "Sz end")]
    notes = [(0, "", "Recording starts"), *notes, (900, 5, "Grooming")]
    two_files = recording(start=START - timedelta(hours=2), files=[("a.edf", 0), ("b.edf", 7200)])
    clocks = ["%H:%M:%S", "%H:%M:%S.%f0", "%Y-%m-%dT%H:%M:%S", "%Y-%m-%dT%H:%M:%S.%f0"]
    for clock in [None, *clocks]:
        rows = [("Onset", "Duration", "Annotation")] if header else []
        for at, length, text in notes:
            onset = f"{START + timedelta(seconds=at):{clock}}" if clock else f"{at:+.7f}"
            rows.append((onset, str(length), text))
        text = "\n".join(separator.join(row if durations else row[::2]) for row in rows)
        assert read(text, two_files, name="b_annotations.txt") == [("rat1", 7800, 7890)]


def sirenia(animal, *notes):
    def clock(seconds):
        return f"{START + timedelta(seconds=seconds):%m/%d/%y %H:%M:%S.%f}"[:-3]

    lines = [
        f"Experiment ID:\tdemo\nAnimal ID:\t{animal}\nResearcher:\tX\nDirectory path:\tC:\\eeg\n\n",
        "Number\tStart Time\tEnd Time\tTime From Start\tChannel\tAnnotation",
    ]
    for number, (a, b, text) in enumerate([(0, 0, "Started Recording"), *notes]):
        lines.append(f"{number}\t{clock(a)}\t{clock(b)}\t{a:.4f}\tALL\t{text}")
    return "\n".join(lines)


def test_sirenias_exports(read):
    spans = sirenia("rat1", (600, 690, "Seizure"), (800, 860, "Grooming"))
    marks = sirenia("rat1", (600, 600, "Seizure starts "), (690, 690, "Seizure ends"))
    for text in (spans, marks):
        assert read(text, recording(), recording("rat2")) == ONE
        assert read(text, recording(start=None)) == ONE
    # 03/02/24 is within this one as 3 February too, but only in its second file as 2 March.
    files = [("a.edf", 0), ("b.edf", 28 * 86400 + 60)]
    both = recording(start=datetime(2024, 2, 3, 7, 59), files=files)
    assert read(spans, both) == [("rat1", files[1][1] + 600, files[1][1] + 690)]
    with pytest.warns(IctalWarning, match="is about M7, and is taken for rat1"):
        assert read(sirenia("M7", (600, 690, "Seizure"))) == ONE


@pytest.mark.parametrize("suffix", ["csv", "txt"])
@pytest.mark.parametrize("start", [START, None])
def test_what_mne_saves(tmp_path, suffix, start):
    mne = pytest.importorskip("mne")
    origin = start and start.replace(tzinfo=UTC)
    notes = mne.Annotations([600, 800], [90, 5], ["seizure", "BAD_move"], orig_time=origin)
    notes.save(tmp_path / f"notes.{suffix}")
    assert seizures(tmp_path / f"notes.{suffix}", recording(start=start)) == ONE


@pytest.mark.parametrize(
    "name", ["M{time}.ndf", "M{time}_{clock}_tids_[{id}].edf", "{id}-{time}.edf"]
)
def test_pyecogs_table_agrees_with_its_own_clock_times(data, name):
    path = data / "rigs/pyecog-checked_predictions.csv"
    table, recordings, expected = pd.read_csv(path), [], set()
    for transmitter in ("99", "104"):
        own = table[table["transmitter"] == f"[{transmitter}]"]
        starts = {int(file[1:11]): file[12:31] for file in sorted(own["filename"])}
        first = min(starts)
        files = [
            (name.format(time=t, clock=c, id=transmitter), t - first) for t, c in starts.items()
        ]
        start = datetime.strptime(starts[first], "%Y-%m-%d-%H-%M-%S")
        subject = f"room_{transmitter}"
        recordings.append(recording(subject, 1, start, files))
        times = [
            (pd.to_datetime(own[c]) - start).dt.total_seconds() for c in ("real_start", "real_end")
        ]
        expected |= {(subject, *span) for span in zip(*times, strict=True)}
    with pytest.warns(IctalWarning, match=r"not among the inputs \(\[98\] in row"):
        assert set(seizures(path, *recordings)) == expected
    assert len(expected) > 200


def test_another_transmitters_rows_never_go_to_the_one_that_is_there(read):
    text = "filename,start,end,transmitter\n" + "".join(
        f'"M1709366400_2024-03-02-08-00-00_tids_[7, 8].h5",{at},690,[{number}]\n'
        for at, number in ((600, 7), (10, 8))
    )
    with pytest.warns(IctalWarning, match=r"\[8\] in row 3"):
        assert read(text, recording("7", files=[("M1709366400.ndf", 0)])) == [("7", 600, 690)]
    with pytest.raises(IctalError, match="not among the inputs"):
        read(text, recording(files=[("M1709366400.edf", 0)]))


def test_pyecog_2s_unix_times(read):
    text = (
        "Animal ID,label,start,stop,confidence,notes\nrat1,seizure,1709367000.0,1709367090.0,inf,"
    )
    assert read(text, recording(files=[("M1709366400.ndf", 0)])) == ONE
    assert read(text, replace(recording(start=START.replace(hour=9)), time_zone="CET")) == ONE


def test_every_sheet_is_read_for_the_animal_that_it_is_named_after(tmp_path):
    head = ["Start", "End"]
    path = workbook(
        tmp_path / "a.xlsx", Notes=[["Read me"]], rat1=[head, [600, 690]], Rat_2=[head, [1, 9]]
    )
    assert seizures(path, recording(), recording("rat2")) == [*ONE, ("rat2", 1, 9)]
    with pytest.warns(IctalWarning, match="Rat_2 in row 2"):
        assert seizures(path) == ONE
    path = workbook(tmp_path / "b.xlsx", rat1=[head, [600, 690]], rat2=[["a", "b"], [1, 9]])
    with pytest.warns(IctalWarning, match="sheet rat2 has no header row"):
        assert seizures(path) == ONE
    head = ["Rat", *head]
    sheets = {"Seizures": [head, ["rat1", 600, 690]], "Artifacts": [head, ["rat1", 1, 9]]}
    assert seizures(workbook(tmp_path / "c.xlsx", **sheets)) == ONE


def test_a_folder_of_tables_that_are_named_after_their_recordings(tmp_path):
    for name in ("a_annotations.txt", "b.csv", "other.csv"):
        (tmp_path / name).write_text("Onset,Duration,Annotation\n+600,90,Seizure")
    with pytest.warns(IctalWarning, match=r"other\.csv is named after no subject"):
        found = seizures(tmp_path, recording(files=[("a.edf", 0), ("b.edf", 7200)]))
    assert found == [*ONE, ("rat1", 7800, 7890)]


def test_a_channel_tells_apart_the_animals_of_one_file(read, tmp_path):
    path = write_edf(tmp_path / "cage.edf", noise(1000, 2))
    table = pd.DataFrame({"file": "cage", "subject": ["A", "B"], "channels": [1, 2]})
    both = [ictal.open(path, subjects=table, subject=name) for name in "AB"]
    assert read("channel,start,end\nEEG2,1,5", *both) == [("B", 1, 5)]
    with pytest.warns(IctalWarning, match="B in row 3"):
        assert read("file,rat,start,end\ncage,A,1,2\ncage,B,3,4", both[0]) == [("A", 1, 2)]


def test_info_and_every_run_say_how_the_labels_were_read(tmp_path, capsys):
    for name in ("rat1", "rat2"):
        write_edf(tmp_path / f"in/{name}/a.edf", noise(10000))
    rows = "Mouse,Start,End,Event,Scorer\nrat1,1,9,Sz,JB\nrat1,20,29,Sz,JB\nrat1,40,49,Grooming,JB"
    (path := tmp_path / "labels.csv").write_text(rows)
    assert execute(["info", str(tmp_path / "in"), "--labels", str(path), "--json"]) == 0
    first, second = (each["labels"] for each in json.loads(capsys.readouterr().out))
    (table,) = first.pop("tables")
    assert first == {"rows": 3, "seizures": 2, "counted": {"Sz": 2}, "not_counted": {"Grooming": 1}}
    assert table["columns"] == {
        "subject": "Mouse",
        "onset": "Start",
        "offset": "End",
        "type": "Event",
    }
    assert (table["unused"], second["rows"]) == (["Scorer"], 0)
    execute(["info", str(tmp_path / "in"), "--labels", str(path)])
    shown = capsys.readouterr().out
    assert all(line in shown for line in ("not counted: Grooming (1)", "not used: 'Scorer'"))
    read_labels(path, [ictal.open(tmp_path / "in/rat1")])
    assert "Counted: 'Sz' (2). Not counted: 'Grooming' (1)." in capsys.readouterr().err
