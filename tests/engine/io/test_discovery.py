import json
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import ictal
from ictal import IctalError, IctalWarning
from ictal.io.channels import volts
from ictal.io.discovery import find_recordings
from ictal.io.formats import edf
from support.recording_files import after, noise, write_edf


def subjects(*inputs, **options):
    return {each.subject: each.files for each in find_recordings(inputs, **options).recordings}


def test_sub_folders_are_subjects_and_clutter_is_ignored(tmp_path):
    write_edf(tmp_path / "rät 10/week 1/Día 1.EDF", noise(100))
    write_edf(tmp_path / "rät 2/a.edf", noise(100))
    for name in ("rät 2/._a.edf", "rät 2/Thumbs.db", "notes.txt", "labels.csv", "__MACOSX/a.edf"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text("clutter")
    (tmp_path / "rät 2/loop").symlink_to(tmp_path)
    assert list(subjects(tmp_path).items()) == [("rät 2", ["a.edf"]), ("rät 10", ["Día 1.EDF"])]
    assert not find_recordings(tmp_path).failures


@pytest.mark.parametrize(
    ("starts", "name", "together"),
    [
        ((0, 10, 20), "EEG", True),
        ((0, 10, 9000), "EEG", True),
        ((0, 4000, 9000), "EEG", False),
        ((0, 10, 15), "EEG", False),
        ((0, 10, 20), "other", False),
    ],
)
@pytest.mark.filterwarnings("ignore:.*overlap in time")
def test_loose_files_are_one_subject_only_if_consecutive(tmp_path, starts, name, together):
    paths = [
        write_edf(tmp_path / f"rat/{stem}.edf", noise(1000), names=[label], start=after(at))
        for stem, at, label in zip("abc", starts, ("EEG", "EEG", name), strict=True)
    ]
    apart = {stem: [f"{stem}.edf"] for stem in "abc"}
    expected = {"rat": ["a.edf", "b.edf", "c.edf"]} if together else apart
    assert subjects(tmp_path / "rat") == subjects(*paths) == expected


def test_loose_files_that_overlap_are_both_named(tmp_path):
    for name in ("a", "a copy"):
        write_edf(tmp_path / f"{name}.edf", noise(1000))
    with pytest.warns(IctalWarning, match=r"a\.edf and .*a copy\.edf overlap"):
        assert list(subjects(tmp_path)) == ["a", "a copy"]


def test_files_of_one_name_stay_apart_and_one_named_twice_counts_once(tmp_path):
    one, other = (write_edf(tmp_path / folder / "x.edf", noise(100)) for folder in "ab")
    assert subjects(one, one) == {"x": ["x.edf"]}
    assert list(subjects(one, other)) == ["a/x", "b/x"]


def test_each_header_is_read_once(tmp_path, monkeypatch):
    for number in range(12):
        write_edf(tmp_path / f"rat{number % 2}/{number}.edf", noise(200), start=after(number))
    opened, open_file = [], edf.open_file
    monkeypatch.setattr(edf, "open_file", lambda path: opened.append(path) or open_file(path))
    monkeypatch.setattr(edf, "read_into", None)
    assert [each.duration for each in find_recordings(tmp_path).recordings] == [12, 12]
    assert len(opened) == len(set(opened)) == 12


def test_each_unusable_file_gets_a_line_and_the_rest_go_on(tmp_path):
    good = write_edf(tmp_path / "good.edf", noise(100))
    write_edf(tmp_path / "notes.edf", noise(100), names=["EDF Annotations"])
    contents = {"empty.edf": b"", "cut.edf": good.read_bytes()[:300], "foreign.abf": b"<html>" * 99}
    for name, content in contents.items():
        (tmp_path / name).write_bytes(content)
    (tmp_path / "picture.png").write_bytes(b"x")
    cohort = find_recordings([tmp_path, tmp_path / "absent.edf", tmp_path / "picture.png"])
    assert [each.files for each in cohort.recordings] == [["good.edf"]]
    assert [line.removeprefix(f"{tmp_path}/").split(";")[0] for line in cohort.failures] == [
        "cut.edf cannot be read: it ends inside the header of its 1 channels",
        "empty.edf is empty",
        "foreign.abf is not an ABF file, despite its name",
        "absent.edf does not exist",
        "picture.png is not a kind of recording that ictal reads",
        "notes.edf holds annotations and no signal",
    ]


def test_a_folder_without_recordings_is_an_error(tmp_path):
    with pytest.raises(IctalError, match="holds no EDF"):
        find_recordings(tmp_path)


@pytest.fixture
def telemetry(tmp_path):
    channels = {
        "EEG Temporal": ("µV", 200),
        "Cortex 2": ("mV", 200),
        "EMG": ("uV", 200),
        "Temp": ("C", 1),
        "Activity": ("", 1),
        "BattVolt": ("V", 1),
        "Status": ("", 200),
        "Depth": ("", 100),
    }
    units, counts = map(list, zip(*channels.values(), strict=True))
    stored = [noise(2 * count, seed=number)[0] for number, count in enumerate(counts)]
    return write_edf(tmp_path / "a.edf", stored, per_record=counts, names=channels, unit=units)


def test_channels_like_eeg_are_the_default_and_the_others_are_listed(telemetry):
    (recording,), _, skipped, *_ = find_recordings(telemetry)
    assert recording.names == ["EEG Temporal", "Cortex 2"]
    assert skipped == {"a": ["EMG", "Temp", "Activity", "BattVolt", "Status", "Depth"]}
    assert_array_equal(recording.with_all_channels().read(channels="temp"), noise(2, seed=3))


@pytest.mark.parametrize(
    ("wanted", "names"),
    [
        ("emg, CORTEX 2", ["EMG", "Cortex 2"]),
        (["e*"], ["EEG Temporal", "EMG"]),
        ("3,1", ["EMG", "EEG Temporal"]),
        ("1-2,2", ["EEG Temporal", "Cortex 2"]),
        (8, ["Depth"]),
    ],
)
def test_channels_are_chosen_by_name_pattern_or_number(telemetry, wanted, names):
    assert find_recordings(telemetry, channels=wanted).recordings[0].names == names


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"channels": "EEG9"}, "no channel 'EEG9'.*Cortex 2"),
        ({"channels": "0"}, "numbers from 1 to 8"),
        ({"channels": []}, "at least one"),
        ({"channels": "1,4"}, "different rates"),
        ({"overlap": "merge"}, "refuse or shift"),
        ({"sample_rate": float("nan")}, "sample rate"),
        ({"subject_pattern": "("}, "not a regular expression"),
        ({"subject_pattern": "mouse_x"}, "does not match"),
        ({"subject_pattern": "a", "subjects": "b.csv"}, "only one"),
    ],
)
def test_a_bad_option_is_explained(telemetry, options, message):
    with pytest.raises(IctalError, match=message):
        find_recordings(telemetry, **options)


def test_brain_regions_are_not_taken_for_sensors(tmp_path):
    names, units = ["HR", "ACC", "L Temp", "HR", "Temp"], ["uV", "mV", "uV", "", "mV"]
    path = write_edf(tmp_path / "a.edf", noise(100, 5), names=names, unit=units)
    assert find_recordings(path).recordings[0].names == ["HR", "ACC", "L Temp"]


def test_channels_that_were_selected_are_not_second_guessed(tmp_path):
    path = write_edf(tmp_path / "a.edf", noise(100), names=["EMG"])
    with pytest.raises(IctalError, match="looks like EEG"):
        find_recordings(path)
    chosen = find_recordings(path, channels="emg").recordings
    assert find_recordings(chosen).recordings[0].names == ["EMG"]


def test_units_are_recognised():
    units = ["uV", "µV", "μV", "UV", "microvolts", "mV", "V", "", "pA"]
    assert [volts(unit) for unit in units] == [*[1e-6] * 5, 1e-3, 1, None, None]


def test_a_pattern_finds_the_subject_in_the_name(tmp_path):
    for name, at in (("rat1_b", 0), ("rat1_a", 1), ("rat2_a", 0)):
        write_edf(tmp_path / f"{name}.edf", noise(100), start=after(at))
    expected = {"rat1": ["rat1_b.edf", "rat1_a.edf"], "rat2": ["rat2_a.edf"]}
    assert subjects(tmp_path, subject_pattern=r"(rat\d)_") == expected


def test_a_table_splits_the_animals_of_one_file(tmp_path):
    stored = noise(200, 3)
    for second in range(2):
        write_edf(
            tmp_path / f"cage_{second}.edf", stored[:, 100 * second :][:, :100], start=after(second)
        )
    (tmp_path / "subjects.csv").write_text(
        " File ;SUBJECT;Channels;Group\nCage_*;007;eeg3, 1;drug\ncage_*.edf; NA ;2;\nx.edf;y;;\n"
    )
    with pytest.warns(IctalWarning, match="row 4"):
        first, second = find_recordings(tmp_path, subjects=tmp_path / "subjects.csv").recordings
    assert (first.subject, first.group, second.subject, second.group) == ("007", "drug", "NA", "")
    assert_array_equal(first.read(), stored[[2, 0]])
    assert_array_equal(second.read(), stored[[1]])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([("a*", "x", ""), ("*.edf", "y", "")], "matches rows 2 and 3"),
        ([("b.edf", "x", "")], "matches no row"),
        ([("a.edf", "", "")], "row 2: it lacks"),
        ([("a.edf", "x", "drug"), ("b.edf", "X", "sham")], "row 3: X has another group"),
    ],
)
def test_a_subjects_table_that_is_unclear_is_refused(tmp_path, rows, message):
    table = pd.DataFrame(rows, columns=["file", "subject", "group"])
    with pytest.raises(IctalError, match=message):
        find_recordings(write_edf(tmp_path / "a.edf", noise(100)), subjects=table)


strict = pytest.mark.filterwarnings("error::ictal.errors.IctalWarning")


@strict
@pytest.mark.parametrize("options", [{}, {"sample_rate": 100}])
def test_recordings_are_found_among_results(tmp_path, options):
    for folder in ("rat1", "rat2", "results"):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "run.json").write_text(json.dumps({"files": ["numbers.csv"]}))
        (tmp_path / folder / "numbers.csv").write_text("a,b\n1,2\n3,4\n")
    write_edf(tmp_path / "rat1/a.edf", noise(100))
    write_edf(tmp_path / "rat2/day 1/b.edf", noise(100))
    assert subjects(tmp_path, **options) == {"rat1": ["a.edf"], "rat2": ["b.edf"]}
    with pytest.raises(IctalError, match="is a folder of results"):
        find_recordings(tmp_path / "results", **options)


@strict
def test_options_that_cannot_apply_are_not_ignored(tmp_path):
    path = write_edf(tmp_path / "rat1/day1.edf", noise(100))
    opened = find_recordings(tmp_path).recordings
    for inputs, options, message in [
        (opened, {"subject_pattern": r"day\d"}, "cannot regroup or rename rat1"),
        (opened, {"subject_pattern": "mouse_x"}, "cannot regroup or rename rat1"),
        (opened, {"overlap": "shift"}, "cannot apply to rat1"),
        (opened, {"sample_rate": 500}, r"rat1 states its own rate \(100 Hz\)"),
        (path, {"sample_rate": 500}, "day1.edf states its own rate"),
        (path, {"channel_count": 2}, "--channel-count describes raw"),
    ]:
        with pytest.raises(IctalError, match=message):
            find_recordings(inputs, **options)
    assert list(subjects(*opened, subject_pattern=r"/(rat\d)/", sample_rate=100)) == ["rat1"]
    np.save(tmp_path / "b.npy", noise(500))
    with pytest.warns(IctalWarning, match="day1.edf states its own rate"):
        mixed = find_recordings(tmp_path, sample_rate=500).recordings
    assert {each.files[0]: each.rate for each in mixed} == {"b.npy": 500, "day1.edf": 100}


@pytest.mark.parametrize(
    ("folders", "warns"),
    [
        ("rat1|rat2", True),
        ("101|102", True),
        ("2011|2012", True),
        ("omar|oscar", True),
        ("day 1/A|day 2/B", True),
        ("rat1_2024-03-01|rat2_2024-03-02", True),
        ("rat1_day1|rat1_day2", False),
        ("2024-03-01_10-00-00|2024-03-02_11-30-00", False),
        ("20240301|240302", False),
        ("01.03.2024|2 March 2024", False),
        ("2024/03/01|2024/03/02", False),
        ("baseline|Week 2", False),
        ("ses-01/eeg|ses-02/eeg", False),
    ],
)
def test_sub_folders_that_may_be_animals_get_a_warning(tmp_path, recwarn, folders, warns):
    for at, folder in enumerate(folders.split("|")):
        write_edf(tmp_path / "drug" / folder / "a.edf", noise(100), start=after(at))
    assert list(subjects(tmp_path)) == ["drug"]
    assert ["subject_pattern=" in str(each.message) for each in recwarn] == [True] * warns


def test_a_channel_given_to_two_subjects_gets_one_warning(tmp_path):
    for at in range(2):
        write_edf(tmp_path / f"cage/{at}.edf", noise(100, 3), start=after(at))
    table = pd.DataFrame({"file": "cage", "subject": ["A", "B"], "channels": ["1-2", "EEG2,3"]})
    for inputs in (tmp_path, find_recordings(tmp_path).recordings):
        with pytest.warns(IctalWarning, match="A and B are both given EEG2 of") as caught:
            assert len(find_recordings(inputs, subjects=table).recordings) == 2
        assert len(caught) == 1


def test_exported_annotations_are_passed_over_in_a_folder(tmp_path):
    write_edf(tmp_path / "rat/with_seizures.edf", noise(100))
    notes = write_edf(tmp_path / "rat/a_seizures.edf", noise(100), names=["EDF Annotations"])
    assert subjects(tmp_path) == {"rat": ["with_seizures.edf"]}
    assert not find_recordings(tmp_path).failures
    with pytest.raises(IctalError, match="holds annotations and no signal"):
        find_recordings(notes)


def test_what_cannot_be_seen_in_a_name_does_not_split_an_animal(tmp_path):
    names = ["Ra\u0308t\xa01", "Rät\n1", "Rät \u200b1\x07", "\x1b[1mRät\t 1"]
    files = [write_edf(tmp_path / f"{at}.edf", noise(100), start=after(at)).name for at in range(4)]
    table = pd.DataFrame({"file": files, "subject": names})
    assert subjects(tmp_path, subjects=table) == {"Rät 1": files}


def test_two_arrays_need_their_own_names():
    arrays = [ictal.open(noise(100), sample_rate=100) for _ in range(2)]
    with pytest.raises(IctalError, match="subject="):
        find_recordings(arrays)


def test_triggers_are_not_taken_for_eeg(tmp_path):
    names = ["DIG DTRIG", "DTRIG", "DIGITAL-IN-01", "Trigeminal", "EEG Cz"]
    path = write_edf(tmp_path / "a.edf", noise(100, 5), names=names)
    assert find_recordings(path).recordings[0].names == names[3:]


def test_mistakes_in_python_are_explained(tmp_path):
    path, store = write_edf(tmp_path / "a.edf", noise(100)), tmp_path / "store.zarr"
    for mistake, message in [
        (lambda: ictal.open(noise(100), rate=100), r"^open\(\).*'rate'.*mean 'sample_rate'"),
        (lambda: ictal.open(path, subjet="a"), "mean 'subject'"),
        (lambda: ictal.ingest(path, store, worker=1), r"^ingest\(\).*mean 'workers'"),
        (lambda: ictal.info(path, xyz=1), "give one of channel_count"),
    ]:
        with pytest.raises(TypeError, match=message):
            mistake()
    for mistake, message in [
        (lambda: ictal.open(path).read(0, 1e12), "a lasts 1 s"),
        (lambda: ictal.open(path).read(-1e12, 0), "a lasts 1 s"),
        (lambda: ictal.open(path, subjects=["rat01"]), "list was given where a table"),
        (lambda: ictal.ingest(path, None), "NoneType was given where a file"),
    ]:
        with pytest.raises(IctalError, match=message):
            mistake()


@pytest.mark.parametrize(
    ("ending", "package", "extra"),
    [("acq", "bioread", "biopac"), ("nwb", "h5py", "nwb"), ("axgx", "neo", "neo")],
)
def test_a_folder_that_needs_an_extra_gets_one_install_line(
    tmp_path, monkeypatch, ending, package, extra
):
    for name in [package, *(each for each in sys.modules if each.startswith(f"{package}."))]:
        monkeypatch.setitem(sys.modules, name, None)
    for number in range(3):
        (tmp_path / f"{number}.{ending}").write_bytes(bytes(5000))
    with pytest.raises(IctalError) as caught:
        ictal.info(tmp_path)
    assert str(caught.value).splitlines() == [
        f".{ending} files need a package that is not installed; in ictal's folder, run: "
        f'pip install ".[{extra}]"'
    ]


@pytest.mark.parametrize(
    ("pattern", "expected"),
    [
        ("rat?", {"rat1": ["a.edf"], "rat2": ["b.edf"]}),
        ("*/b.edf", {"b": ["b.edf"]}),
        ("**/[ac].edf", {"a": ["a.edf"], "c": ["c.edf"]}),
        ("rat[1]/*.edf", {"c": ["c.edf"]}),  # what exists is no pattern
    ],
)
def test_a_pattern_that_no_shell_expanded_names_what_it_matches(tmp_path, pattern, expected):
    for name in ("rat1/a.edf", "rat2/b.edf", "rat[1]/c.edf", "rat2/._b.edf"):
        write_edf(tmp_path / "study [2024]" / name, noise(100))
    assert subjects(tmp_path / "study [2024]" / pattern) == expected


def test_a_pattern_that_matches_nothing_says_so(tmp_path):
    with pytest.raises(IctalError, match=r"\*\.edf matches nothing; check"):
        subjects(tmp_path / "*.edf")
