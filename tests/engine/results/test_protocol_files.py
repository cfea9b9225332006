"""What a protocol may say, and the sentence that each mistake in one gets."""

import inspect
import tomllib

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ictal
from ictal.io.locations import Location
from ictal.io.tables import read_tables
from ictal.io.tables.frames import frame_csv
from ictal.results.protocol import following
from ictal.results.protocol.reading import parameters_of
from ictal.results.protocol.text import assignments, parse, sealed
from ictal.results.protocol.values import PATHS, kinds_of
from support.surface import released

COMMANDS = sorted(released()["flags"].keys() - {"doctor"})
NEEDED = {"inputs": "raw", "output": "out", "results": "out"}


@pytest.fixture
def options(tmp_path):
    def read(text, command="score", **flags):
        file = tmp_path / "lab.toml"
        file.write_bytes(text if isinstance(text, bytes) else text.encode())
        with following(command, file, NEEDED | flags) as found:
            return found

    return read


@pytest.mark.parametrize("command", COMMANDS)
def test_a_file_can_give_every_option_that_is_not_code(command):
    parameters = parameters_of(command)
    assert parameters.keys() == inspect.signature(getattr(ictal, command)).parameters.keys() - {
        "protocol"
    }
    lacking = {name for name, each in parameters.items() if not kinds_of(each.annotation)}
    assert lacking <= {"extra_features", "classifier"}
    paths = {n for n, p in parameters.items() if "Path" in p.annotation or "Table" in p.annotation}
    assert paths <= set(PATHS)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("min-duration = 5\nMains = 50", {"min_duration": 5.0, "mains": 50}),
        ("baseline = [0, 3600]", {"baseline": (0.0, 3600.0)}),
        ('channels = ["EEG*", 3]', {"channels": ["EEG*", 3]}),
        ("day_start = 08:00:00", {"day_start": "08:00"}),
        ("day_start = 8:00 # doses", {"day_start": "8:00"}),
        ("lights = 07:00-19:00", {"lights": "07:00-19:00"}),
        ("lights = [07:00:00, 19:00:00]", {"lights": "07:00-19:00"}),
        ("channels = “EEG*” # the lab’s", {"channels": "EEG*"}),
        ("channels =\xa0[‘A’, ‘B’]", {"channels": ["A", "B"]}),
        ('channels = "“A” #1 at 08:00"', {"channels": "“A” #1 at 08:00"}),
        (r'subject_pattern = "(rat\d+)_"', {"subject_pattern": r"(rat\d+)_"}),
        (r'subject_pattern = "(rat\\d+)_"', {"subject_pattern": r"(rat\d+)_"}),
        (r'model = "C:\new\tables\"', {"model": "C:\\new\\tables\\"}),
        ('model = "built-in"\nperiods = "none"', {"model": "built-in", "periods": "none"}),
        ('model = "s3://lab/m.json"', {"model": "s3://lab/m.json"}),
        ("join = 1\n[score]\njoin = 2\n[detect]\njoin = 3", {"join": 2.0}),
        ("\ufeffjoin = 1\r\n".encode(), {"join": 1.0}),
        ("join = 1\r\n".encode("utf-16"), {"join": 1.0}),
        ('channels = "Hé"'.encode("cp1252"), {"channels": "Hé"}),
        ("", {}),
    ],
)
def test_values_are_read_as_people_write_them(options, text, expected):
    assert options(text) == expected


def test_paths_are_from_the_files_folder(options, tmp_path):
    found = options('periods = "tables\\new.csv"\nmodel = "../m.json"')
    assert found == {
        "periods": str(tmp_path / "tables/new.csv"),
        "model": str(tmp_path.parent / "m.json"),
    }


def test_parameters_may_be_a_table(options):
    found = options("at = 300\n[parameters]\nimprint.threshold = 4", "onset")
    assert found == {"at": [300], "parameters": {"imprint.threshold": 4}}


@pytest.mark.parametrize(
    ("text", "sentence"),
    [
        ("treshold = 0.5", "'treshold' is not an option.*did you mean 'threshold'"),
        ("thresholds = 0.5", "did you mean 'threshold'"),
        ("rate = 500", "did you mean 'sample_rate'"),
        ("[score]\nchanels = 1", "did you mean 'channels'"),
        ("[scroe]\njoin = 1", "did you mean 'score'"),
        ("[reading]\nchannels = 1", "'reading' is not an option"),
        ('protocol = "other.toml"', "'protocol' is not an option"),
        ('threshold = "high"', "threshold is the text 'high'; give a number"),
        ("threshold = true", "threshold is true; give a number"),
        ('report = "no"', "give true or false"),
        ("workers = 1.5", "give a whole number"),
        ('baseline = ["a", 1]', "give a list of numbers"),
        ("day_start = 2024-01-01", "give text in quotes"),
        ('periods = ""', "give a path"),
        ('extra_features = "f"', "from Python"),
        ("min_duration = 1\nmin-duration = 2", "min_duration twice"),
        ("join = 1\njoin = 2", "line 2.*keep one"),
        ("join = 1\nchannels = EEG\n", "line 2.*text in quotes"),
        ("report = False", "small letters"),
        (bytes(range(256)), "not a text file"),
        ('format = "ictal protocol"\nformat_version = 99', "protocol format 99.*upgrade"),
    ],
)
def test_a_mistake_gets_a_sentence(options, text, sentence):
    with pytest.raises(ictal.IctalError, match=f"lab.toml.*{sentence}"):
        options(text)


def test_another_commands_option_is_named_and_passed_over(options):
    with pytest.warns(ictal.IctalWarning, match="gives labels, which `ictal score` does not use"):
        assert options('labels = "annotations"\njoin = 1') == {"join": 1.0}


def test_another_commands_protocol_gives_only_what_means_the_same(options):
    text = 'command = "score"\nchannels = 2\njoin = 1\nmains = "auto"\nthreshold = 0.4'
    assert options(text, "detect") == {"channels": 2}
    assert options(text, "bench") == {"channels": 2, "mains": "auto", "threshold": 0.4}


def test_one_way_to_name_subjects_replaces_the_other(options):
    assert options('subjects = "s.csv"', subject_pattern="rat") == {}


def test_what_is_required_and_absent_is_named(options, run, tmp_path):
    with pytest.raises(ictal.IctalError, match=r"has no labels.*give --labels"):
        options("", "train")
    assert "There is no protocol at" in run("score", "--protocol", tmp_path / "no.toml").stderr
    assert "Missing" in run("score", "raw").stderr


TEXTS = st.text("aé\"'\\\n\r\x7f\u2028“#=. ", max_size=60)


@given(st.dictionaries(TEXTS, TEXTS | st.floats(allow_nan=False) | st.lists(TEXTS, max_size=3)))
def test_whatever_is_written_is_read_back(values):
    text = sealed(assignments({"parameters": values, "join": 1})).decode()
    expected = {"join": 1} | ({"parameters": values} if values else {})
    assert parse(text, Location("p.toml")) == tomllib.loads(text) == expected


@given(st.text('ab=[]"“‘\\\n#:08 .', max_size=30))
def test_no_text_gives_a_traceback(text):
    try:
        assert isinstance(parse(f"a = {text}", Location("p.toml")), dict)
    except ictal.IctalError as error:
        assert "\n" not in str(error)


def test_a_data_frames_copy_is_read_as_it_is(tmp_path):
    frame = pd.DataFrame(
        {
            "subject": [7.0, "007", "=é;1", 'a "b",\nc'],
            "start": [pd.Timedelta(hours=25), pd.Timestamp(2024, 3, 1, 8), -0.1 - 0.2, None],
        }
    ).set_index("subject")
    (tmp_path / "copy.csv").write_bytes(frame_csv(frame))
    asked = {"columns": {"subject": ["subject"], "start": ["start"]}, "required": ["subject"]}
    (original,), (copy,) = (read_tables(each, **asked) for each in (frame, tmp_path / "copy.csv"))
    assert copy.rows == original.rows and len(copy.rows) == 4
