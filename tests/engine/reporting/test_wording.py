"""A report's headings and numbers. test_every_command.py reads each command's whole page."""

import numpy as np
import pandas as pd
import pytest

from ictal.reporting.headings import heading
from ictal.reporting.numbers import percent, rounded, shown, total_hours
from ictal.reporting.sections import ReportTable
from support.report_pages import RAW


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("spike_rate_hz", "Spike rate (Hz)"),
        ("amplitude_mv", "Amplitude (mV)"),
        ("termination_duration", "Termination duration (s)"),
        ("median_burden_s_a_day", "Median burden (s a day)"),
        ("false_alarms_per_day", "False alarms a day"),
        ("questionable_SLE", "Questionable SLE"),
        ("found_by_lem", "Found by LEM"),
        ("shape_low", "Shape, lower limit"),
        ("auroc", "AUROC"),
        ("p", "p-value"),
        ("time in my_own state (s)", "Time in my_own state (s)"),
    ],
)
def test_a_heading_is_words_and_a_unit(name, words):
    assert heading(name) == words
    assert RAW.search(name) and not RAW.search(words.replace("my_own", ""))


def test_our_names_are_put_in_words_and_a_users_are_not():
    frame = pd.DataFrame({"subject": ["rat_ei"], "class": ["questionable_SLE"], "a": [np.True_]})
    table = ReportTable.of(frame, headings={"a": "Kept"})
    assert table.header == ["Subject", "Class", "Kept"]
    assert table.rows == [["rat_ei", "questionable SLE", "yes"]]


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (0.9998, "0.9998"),
        (0.9999996, "0.9999996"),
        (1 - 1e-16, "1"),
        (0.04996, "0.04996"),
        (1e-5, "1 × 10⁻⁵"),
        (3.936e-17, "3.94 × 10⁻¹⁷"),
        (99.96, "99.96"),
        (23.98, "23.98"),
        (299.97, "299.97"),
        (9.9996, "10"),
        (0.12345, "0.123"),
        (1234.56, "1,234.6"),
        (-0.0, "0"),
        (np.inf, "∞"),
    ],
)
def test_a_number_keeps_its_claim(value, text):
    assert shown(value).replace("\u00a0", " ") == text


def test_rounding_never_crosses_a_line_that_readers_draw():
    rng = np.random.default_rng(0)
    for line in (0.001, 0.05, 1, 100):
        for value in line * (1 + rng.choice([-1, 1], 200) * 10 ** rng.uniform(-9, -1, 200)):
            for text in (shown(value), rounded(value, 3), percent(value / 100)[:-1]):
                assert np.sign(float(text) - line) == np.sign(value - line), (value, text)


def test_twelve_stored_twelfths_of_an_hour_are_one_hour():
    assert shown(total_hours(pd.Series([0.083333] * 12))) == "1"
