import csv
import tempfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from ictal.io.locations import Location, safe_name
from ictal.results.tables import parse_written_table, write_table, write_workbook

names = st.text(" =+-@'\"\t\r\n,;0aNA/.\\µ", max_size=6)


@given(st.lists(names, min_size=1, max_size=5))
@example(["=1+1", "007", "NA", "'=x", "", "-5"])
def test_text_comes_back_and_no_cell_is_a_formula(subjects):
    table = pd.DataFrame({"subject": subjects, "=onset": -1.5})
    with tempfile.TemporaryDirectory() as folder:
        file = Location(folder) / "table.csv"
        write_table(file, table)
        assert parse_written_table(file.read_bytes()).to_dict("list") == table.to_dict("list")
        with file.path.open(newline="", encoding="utf-8") as stream:
            header, *rows = csv.reader(stream)
    assert not any(text.startswith(tuple("=+-@")) for text in [*header, *(r[0] for r in rows)])
    assert {row[1] for row in rows} == {"-1.5"}


@pytest.mark.parametrize("column", ["unit", "reference_group", "reference_period", "pool"])
def test_a_name_that_looks_like_a_number_stays_text(column, tmp_path):
    table = pd.DataFrame({column: ["1", "007", ""], "onset": 1.5})
    write_table(file := Location(tmp_path / "table.csv"), table)
    assert parse_written_table(file.read_bytes())[column].tolist() == ["1", "007", ""]


def test_workbook_text_stays_text(tmp_path):
    table = pd.DataFrame({"note": ["=1+1", "bell\a"], "onset": [1.5, float("nan")]})
    write_workbook(Location(tmp_path / "book.xlsx"), {"a/b": table})
    sheet = openpyxl.load_workbook(tmp_path / "book.xlsx")["a_b"]
    assert (sheet["A2"].value, sheet["A2"].data_type) == ("=1+1", "s")
    assert [sheet[cell].value for cell in ("B2", "A3", "B3")] == [1.5, "bell\ufffd", None]


@given(st.lists(st.floats() | st.booleans() | st.text("<&> ]\n=µ", min_size=1), max_size=5))
def test_a_workbook_holds_what_it_was_given(values):
    table = pd.DataFrame({"value": pd.Series(values, dtype=object), "row": range(len(values))})
    with tempfile.TemporaryDirectory() as folder:
        write_workbook(Location(folder) / "book.xlsx", {"empty": pd.DataFrame(), "full": table})
        _, *rows = openpyxl.load_workbook(f"{folder}/book.xlsx")["full"].values
    expected = [{np.inf: "inf", -np.inf: "-inf"}.get(v, None if pd.isna(v) else v) for v in values]
    assert rows == list(zip(expected, range(len(values)), strict=True))


@given(names, names)
@example("../x", "x")
def test_file_names_are_harmless_and_distinct(one, other):
    assert safe_name(one).replace("-", "").replace("_", "").isalnum()
    assert (safe_name(one) == safe_name(other)) == (one == other)


@pytest.mark.parametrize(
    "url",
    [
        "s3://key:se/cret@bucket/run",
        "s3://secret@bucket/run",
        "s3://bucket/run?token=secret&x=1",
    ],
)
def test_a_location_never_shows_credentials(url):
    assert str(Location(url) / "run.json") == "s3://bucket/run/run.json"


def test_a_failed_write_keeps_the_old_file(tmp_path):
    def pieces():
        yield b"half"
        raise KeyboardInterrupt

    (tmp_path / "table.csv").write_bytes(b"whole")
    with pytest.raises(KeyboardInterrupt):
        Location(tmp_path / "table.csv").write_bytes(pieces())
    assert [(file.name, file.read_bytes()) for file in tmp_path.iterdir()] == [
        ("table.csv", b"whole")
    ]


def test_hours_are_written_again_as_they_were_read(tmp_path):
    """A review rewrites daily.csv, whose checksum must not move."""
    millionths = np.r_[0:2000, np.random.default_rng(0).integers(0, 24_000_001, 50_000)]
    file = Location(tmp_path) / "daily.csv"
    write_table(file, pd.DataFrame({"hours_scored": (millionths / 1e6).round(6)}))
    before = file.read_bytes()
    write_table(file, parse_written_table(before))
    assert file.read_bytes() == before
