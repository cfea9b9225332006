import os
import tracemalloc
from datetime import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import ictal
from ictal import IctalError, IctalWarning
from ictal.io.formats.shared import records
from support.recording_files import after, noise, write_edf

pytestmark = pytest.mark.filterwarnings("error::ictal.errors.IctalWarning")


def test_pauses_leave_later_samples_and_annotations_at_their_clock_time(tmp_path):
    stored = noise(600)
    times = [0, 1, 10.5, 11.5, 12.5, 100]
    recording = ictal.open(
        write_edf(tmp_path / "a.edf", stored, times=times, notes=b"+100.25\x14x\x14\0")
    )
    assert list(recording.segments) == [(0, 2), (10.5, 13.5), (100, 101)]
    assert_array_equal(recording.read(10.5, 13.5), stored[:, 200:500])
    assert_array_equal(recording.read(100, 101), stored[:, 500:])
    assert np.isnan(recording.read(2, 10.5)).all()
    assert recording.annotations == [(100.25, None, "x")]


@given(st.lists(st.sampled_from([0, 0, 0, 0.25, 1, 3600]), min_size=1, max_size=40))
def test_every_pause_is_found(tmp_path, pauses):
    times = np.cumsum([0, *pauses]) + np.arange(len(pauses) + 1)
    stored = noise(100 * len(times))
    recording = ictal.open(write_edf(tmp_path / "a.edf", stored, times=times))
    assert len(recording.segments) == 1 + np.count_nonzero(pauses)
    assert_array_equal(np.hstack([recording.read(time, time + 1) for time in times]), stored)


def test_record_times_rounded_to_the_millisecond_are_not_pauses(tmp_path):
    times = np.round(np.arange(50) * 0.4096, 3)
    path = write_edf(
        tmp_path / "a.edf", noise(50 * 2048), per_record=2048, record_seconds=0.4096, times=times
    )
    assert ictal.open(path).sample_ranges.tolist() == [[0, 50 * 2048]]


def test_a_pause_is_found_in_a_file_that_calls_itself_continuous(tmp_path):
    path = write_edf(tmp_path / "a.edf", noise(300), times=[0, 1, 60], kind="EDF+C")
    assert list(ictal.open(path).segments) == [(0, 2), (60, 61)]


def test_records_that_go_back_in_time_are_refused(tmp_path):
    with pytest.raises(IctalError, match="record 3 starts before"):
        ictal.open(write_edf(tmp_path / "a.edf", noise(300), times=[0, 50, 20]))


@pytest.mark.parametrize(
    ("claimed", "change", "seconds", "warning"),
    [
        (-1, 0, 10, None),
        (10, 7, 10, None),
        (10, -250, 8, "cut short: 8 of its 10"),
        (-1, -50, 9, "still being written"),
        (4, 0, 10, "header says 4"),
        (99999999, 0, 10, "cut short"),
    ],
)
def test_all_whole_records_are_read(tmp_path, recwarn, claimed, change, seconds, warning):
    path = write_edf(tmp_path / "a.edf", noise(1000), records=claimed)
    os.truncate(path, path.stat().st_size + change)
    assert_array_equal(ictal.open(path).read(), noise(1000)[:, : 100 * seconds])
    assert [warning in str(each.message) for each in recwarn] == [True] * bool(warning)


@pytest.mark.parametrize(("count", "seconds", "rate"), [(975, 2, 487.5), (125, 0.31, 125 / 0.31)])
def test_a_rate_that_is_not_whole_does_not_drift_in_a_month(tmp_path, count, seconds, rate):
    month = 31 * 86400  # a whole number of records
    for name, at in (("a", 0), ("b", month)):
        write_edf(
            tmp_path / f"rat/{name}.edf",
            noise(count, seed=at),
            per_record=count,
            record_seconds=seconds,
            start=after(at),
        )
    recording = ictal.open(tmp_path)
    assert recording.rate == pytest.approx(rate, rel=1e-15)
    assert recording.sample_ranges[1, 0] == round(month / seconds) * count
    assert_array_equal(recording.read(month, month + seconds), noise(count, seed=month))


def test_a_negative_gain_turns_the_signal_over(tmp_path):
    assert_array_equal(
        ictal.open(write_edf(tmp_path / "a.edf", noise(100), gain=-0.5)).read(), noise(100) * -0.5
    )


def test_names_are_made_unique_and_stray_bytes_are_kept(tmp_path):
    names = ["EEG", "", "eeg", "EEG#2", "Hippocampe é", "Pé".encode("latin-1")]
    notes = b"+0.5\x152\x14crise \xe9\x14second\x14\0"
    recording = ictal.open(
        write_edf(tmp_path / "a.edf", noise(100, 6), names=names, times=[0], notes=notes)
    )
    assert recording.names == ["EEG", "ch2", "eeg#3", "EEG#2", "Hippocampe é", "Pé"]
    assert recording.annotations == [(0.5, 2, "crise é"), (0.5, 2, "second")]


@pytest.mark.parametrize(
    ("header", "start"),
    [
        ({"date": "02.03.85"}, datetime(1985, 3, 2, 23, 59, 30)),
        ({"date": "02.03.84"}, datetime(2084, 3, 2, 23, 59, 30)),
        (
            {"date": "02.03.84", "recording": "Startdate 02-MAR-1984"},
            datetime(1984, 3, 2, 23, 59, 30),
        ),
        (
            {"date": "02.03.yy", "recording": "Startdate 02-MAR-2101"},
            datetime(2101, 3, 2, 23, 59, 30),
        ),
        *(
            (
                {"date": date, "recording": f"Startdate {stated} X X"},
                datetime(2024, 5, 2, 23, 59, 30),
            )
            for date, stated in [
                ("05.02.24", "02-MAY-2024"),
                ("24-05-02", "02-May-2024"),
                ("5/2/24", "2-MAI-2024"),
                ("20240502", "02-MAY-2024"),
                ("00.00.00", "02-MAY-2024"),
                ("2 5 2024", "X"),
                ("02.05.24", "09-SEP-2024"),
            ]
        ),
        ({"time": "23 59 30"}, after(0)),
        ({"date": "05.22.24"}, None),
        (
            {"date": "01.01.85", "recording": "Startdate 02-MAY-2024"},
            datetime(1985, 1, 1, 23, 59, 30),
        ),
        ({"times": [0.25]}, after(0.25)),
        ({"date": "31.02.24"}, None),
        ({"date": "", "time": ""}, None),
        ({"date": "01.01.85", "recording": "Startdate X X X X"}, None),
    ],
)
def test_the_start_is_exact_or_absent(tmp_path, header, start):
    recording = ictal.open(write_edf(tmp_path / "a.edf", noise(100), **header))
    assert (recording.start, list(recording.segments)) == (start, [(0, 1)])


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        ({"signals": 9999}, "9999 channels"),
        ({"signals": 8000}, "ends inside the header"),
        ({"signals": -1}, "number of channels"),
        ({"header_bytes": 99999999}, "header size"),
        ({"duration": 0}, "records last 0 s"),
        ({"duration": "nan"}, "not a usable number"),
        ({"duration": "1e20"}, "30 years"),
        ({"duration": "1e-8"}, "sampling rate"),
        ({"version": "%PDF-1.4"}, "not an EDF"),
    ],
)
def test_an_absurd_header_is_refused(tmp_path, header, cause):
    with pytest.raises(IctalError, match=f"a.edf.*{cause}"):
        ictal.open(write_edf(tmp_path / "a.edf", noise(100), **header))


def peak_bytes(work):
    tracemalloc.start()
    try:
        return work(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_a_file_over_4_gib_is_read_in_little_memory(tmp_path):
    seconds = 2_200_000
    path = write_edf(tmp_path / "a.edf", noise(1000), per_record=1000, records=seconds)
    with path.open("r+b") as file:
        file.seek(512 + 2000 * (seconds - 1))  # what is passed over takes no space on disk
        file.write(noise(1000, seed=1).tobytes())
    ictal.open(path)
    last, peak = peak_bytes(lambda: ictal.open(path).read(seconds - 1, seconds))
    assert_array_equal(last, noise(1000, seed=1))
    assert path.stat().st_size > 2**32 and peak < 2**20


def test_a_day_of_annotated_records_opens_in_little_memory(tmp_path):
    stored = noise(864000)
    path = write_edf(
        tmp_path / "a.edf", stored, per_record=10, times=range(86400), notes=b"+5\x14x\x14\0"
    )
    ictal.open(path)
    recording, peak = peak_bytes(lambda: ictal.open(path))
    assert list(recording.segments) == [(0, 86400)] and peak < 2**18
    assert recording.annotations == [(5, None, "x")]


@given(
    st.integers(-50, 900),
    st.integers(0, 900),
    st.sampled_from([16, 700, 2**19]),
    st.permutations(range(3)),
)
def test_any_range_reads_the_same_with_any_buffer(
    tmp_path, monkeypatch, first, length, size, order
):
    monkeypatch.setattr(records, "BLOCK_BYTES", size)
    monkeypatch.setattr(records, "SEEK_BYTES", 50 if length % 2 else 2**15)
    stored = noise(800, 3)
    padded = np.pad(stored.astype(float), [(0, 0), (50, 1000)], constant_values=np.nan)
    recording = ictal.open(write_edf(tmp_path / "a.edf", stored, per_record=50)).take(order[:2])
    assert_array_equal(
        recording.read_samples(first, first + length), padded[order[:2], first + 50 :][:, :length]
    )


def test_a_file_that_shrinks_or_disappears_is_named(tmp_path):
    path = write_edf(tmp_path / "a.edf", noise(1000))
    recording = ictal.open(path)
    os.truncate(path, 1000)
    with pytest.raises(IctalError, match=r"a\.edf has shrunk"):
        recording.read()
    path.unlink()
    with pytest.raises(IctalError, match=r"a\.edf does not exist"):
        recording.read()


def test_a_channel_without_a_scale_keeps_its_stored_numbers(tmp_path):
    with pytest.warns(IctalWarning, match="has no scale"):
        assert_array_equal(
            ictal.open(write_edf(tmp_path / "a.edf", noise(100), gain=0)).read(), noise(100)
        )


def with_lists(path, *signals, width=64, label="EDF Annotations", pad=b"\0", **header):
    """Each of `signals` is an annotation signal's bytes in each of three records."""
    rows = [
        np.frombuffer(b"".join(text.ljust(width, pad) for text in [*lists, b"", b""][:3]), "<i2")
        for lists in signals
    ]
    counts, names = [100, *[width // 2] * len(rows)], ["EEG", *[label] * len(rows)]
    return write_edf(path, [noise(300)[0], *rows], per_record=counts, names=names, **header)


T0, T1, T2 = (b"+%d\x14\x14\0" % second for second in range(3))
SEIZURE = [(1.5, 20, "Seizure")]


@pytest.mark.parametrize(
    ("lists", "notes"),
    [
        pytest.param(
            [
                b"+0.000000\x14\x14+0.000000\x14Segment: REC START\x14",
                b"+1.000000\x14\x14+1.140000\x14A1+A2 OFF\x14+1.5\x1520\x14Seizure\x14",
                b"+2.000000\x14\x14",
            ],
            [(0, None, "Segment: REC START"), (1.14, None, "A1+A2 OFF"), *SEIZURE],
            id="Nihon Kohden leaves out the zeros",
        ),
        pytest.param(
            [T0 + b"+1\x14+1.140000\x14\0+1.5\x1520\x14Seizure\x14"], SEIZURE, id="and saved again"
        ),
        pytest.param(
            [T0 + b"+1\x14-5\x14\0+2\x14dose\x14+0.5\x14"],
            [(1, None, "-5"), (2, None, "dose"), (2, None, "+0.5")],
            id="numbers as notes",
        ),
        pytest.param([T0 + b"+1,5\x1520,0\x14Seizure\x14"], SEIZURE, id="decimal commas"),
        pytest.param([T0 + b"+15e-1\x152E+001\x14Seizure\x14"], SEIZURE, id="exponents"),
        pytest.param([T0 + b" 1.5 \x15 +20 \x14Seizure \x14"], SEIZURE, id="spaces and no sign"),
        pytest.param([T0 + b"+-.5\x15-1\x14x\0"], [(-0.5, None, "x")], id="no length, no end"),
        pytest.param([b"+1.5\x1520\x14Seizure\x14"], SEIZURE, id="no record times"),
        pytest.param(
            [time + b"+1.5\x1520\x14Seizure\x14" for time in (T0, T1, T2)], SEIZURE, id="repeated"
        ),
        pytest.param(
            [T0 + b"+1.5\x1520\x14Seizure@@EEG\x14Seizure@@F3\x14"], SEIZURE, id="for each channel"
        ),
        *(
            pytest.param([T0 + b"+1.5\x1520\x14%s\x14" % "Seizure".encode(page)], SEIZURE, id=page)
            for page in ("utf-16", "utf-16-le", "utf-16-be", "utf-8-sig")
        ),
        pytest.param(
            ["+0\x14\x14\0+1.5\x1520\x14Seizure\x14".encode("utf-16-le")], SEIZURE, id="all UTF-16"
        ),
        *(
            pytest.param([T0 + b"+1\x14%s\x14" % text.encode(page)], [(1, None, text)], id=page)
            for text, page in [
                ("Начало приступа", "cp1251"),
                ("発作開始", "cp932"),
                ("癫痫发作", "gbk"),
                ("발작 시작", "cp949"),
                ("Anfall, größer", "cp1252"),
                ("Движение", "utf-16"),
            ]
        ),
    ],
)
def test_notes_as_vendors_write_them(tmp_path, lists, notes):
    recording = ictal.open(with_lists(tmp_path / "a.edf", lists, kind="EDF+C"))
    assert (recording.annotations, recording.start) == (notes, after(0))
    assert list(recording.segments) == [(0, 3)]


@pytest.mark.parametrize("pad", [b" ", b"\xff", b"0"])
@pytest.mark.parametrize("end", [b"", b"\0"])
def test_padding_is_no_note(tmp_path, pad, end):
    lists = [T0 + b"+1.5\x1520\x14Seizure\x14" + end, T1[:-1] + end, T2[:-1] + end]
    assert ictal.open(with_lists(tmp_path / "a.edf", lists, pad=pad)).annotations == SEIZURE


@pytest.mark.parametrize("times", [(T0, T1, T2), (T0, b"", b"")])
@pytest.mark.parametrize("width", range(20, 44, 2))
def test_a_list_may_run_over_records(tmp_path, times, width):
    rest, lists = b"+1.5\x1520\x14Seizure\x14\0+2.25\x150.5\x14Racine stage 4\x14\0", []
    for time in times:
        lists.append((time + rest)[:width])
        rest = (time + rest)[width:]
    recording = ictal.open(with_lists(tmp_path / "a.edf", lists, width=width))
    assert recording.annotations == [*SEIZURE, (2.25, 0.5, "Racine stage 4")]


def test_a_list_cut_off_by_its_record_does_not_swallow_the_next(tmp_path):
    lists = [T0 + b"+0.5\x14Lights o", T1 + b"+1\x14x\x14"]
    path = with_lists(
        tmp_path / "a.edf", lists, [b"", b"+2\x14y\x14"], width=18, label="EDF Annotation"
    )
    recording = ictal.open(path)
    assert recording.names == ["EEG"]
    assert recording.annotations == [(0.5, None, "Lights o"), (1, None, "x"), (2, None, "y")]


def test_record_times_may_have_commas(tmp_path):
    lists = [b"+0,25\x14\x14", b"+1,25\x14\x14", b"+9,75\x14\x14\0+10\x14x\x14"]
    recording = ictal.open(with_lists(tmp_path / "a.edf", lists, kind="EDF+D"))
    assert (recording.start, list(recording.segments)) == (after(0.25), [(0, 2), (9.5, 10.5)])
    assert recording.annotations == [(9.75, None, "x")]


def test_a_note_without_a_time_is_not_lost_in_silence(tmp_path):
    recording = ictal.open(with_lists(tmp_path / "a.edf", [T0 + b"+NaN\x14Seizure\x14"]))
    with pytest.warns(IctalWarning, match="no time that can be read.*Seizure"):
        assert recording.annotations == []


def test_a_note_on_one_animals_channel_is_that_animals(tmp_path):
    notes = b"+0.5\x14sz@@EEG2\x14dosed\x14\0"
    path = write_edf(tmp_path / "a.edf", noise(100, 2), times=[0], notes=notes)
    table = pd.DataFrame({"file": "a.edf", "subject": ["a", "b"], "channels": ["1", "2"]})
    texts = [[n["text"] for n in each["annotations"]] for each in ictal.info(path, subjects=table)]
    assert texts == [["dosed"], ["sz", "dosed"]]


@pytest.mark.parametrize(
    ("page", "names"),
    [("cp932", ["海馬", "大脳皮質"]), ("gbk", ["海马", "皮层"]), ("gbk", ["左", "右"])],
)
def test_labels_and_units_in_another_code_page(tmp_path, page, names):
    written, units = [name.encode(page) for name in names], ["μV".encode(page)] * 2
    path = write_edf(tmp_path / "a.edf", noise(100, 2), names=written, unit=units)
    assert ictal.open(path).channels == tuple((name, "µV", 100) for name in names)


def test_an_edf_named_rec_is_told_from_other_rigs_files(tmp_path):
    write_edf(tmp_path / "rat.REC", noise(100))
    (tmp_path / "trodes.rec").write_bytes(b"<Configuration>\n" * 40)
    (tmp_path / "zeros.rec").write_bytes(b"0" + bytes(600))
    assert ictal.open(tmp_path).files == ["rat.REC"]
    with pytest.raises(IctalError, match="not a kind of recording"):
        ictal.open(tmp_path / "trodes.rec")
