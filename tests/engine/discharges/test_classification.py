import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ictal
from ictal.discharges.classification import FEATURES
from ictal.discharges.method import tonic_phase
from support.plain_discharges import tonic

TABLES = ["13226009", "13227004", "14609000"]
pytestmark = pytest.mark.filterwarnings("ignore:Thresholds are learned from")

AUTHORS_FLAGS = ["rate_flag", "intensity_flag", "duration_flag", "artifact_flag"]
SEIZURE = dict(zip(FEATURES, [2.0, 40.0, 50.0, 1.5, 1, 0.8], strict=True))


def authors_table(data, name):
    return pd.read_csv(data / "slice-event-tables" / f"{name}.csv")


def events(*changes):
    return pd.DataFrame([SEIZURE | change for change in changes])


@pytest.mark.parametrize("name", TABLES)
def test_the_authors_thresholds_flags_and_seizures_are_reproduced(data, name):
    table = authors_table(data, name)
    expected = json.loads((data / "slice-event-tables/thresholds.json").read_text())[name]
    found = ictal.classify(table[list(FEATURES)])
    assert found[AUTHORS_FLAGS].to_numpy().tolist() == table[AUTHORS_FLAGS].to_numpy().tolist()
    assert list(found["class"] == "SLE") == list(table["class"] == "SLE")
    assert list(found["class"]) == list(table["class_by_spec"])
    (thresholds,) = found.attrs["thresholds"]
    for key in ("amplitude_mv", "rate_hz", "intensity", "duration_s"):
        stated = expected["workbook"][key] or np.nan
        assert thresholds[key] == pytest.approx(stated, abs=0.005, nan_ok=True)
    for key in ("ratio_sle", "ratio_iie"):
        assert thresholds[key] == pytest.approx(expected["computed_by_spec"][key], abs=1e-6)


def test_subjects_in_one_shuffled_table_keep_their_own_thresholds(data):
    table = pd.concat([authors_table(data, name).assign(subject=name) for name in TABLES])
    table = table.sample(frac=1, random_state=0)
    before = table.copy()
    assert list(ictal.classify(table)["class"]) == list(table["class_by_spec"])
    pd.testing.assert_frame_equal(table, before)


def test_a_few_events_meet_the_fixed_thresholds():
    table = events(
        {}, {"tonic_code": 0}, {"duration_s": 7}, {"amplitude_mv": 5}, {"tonic_code": -1}
    )
    expected = ["SLE", "questionable_SLE", "IIE", "artifact", "IIS"]
    assert list(ictal.classify(table)["class"]) == expected


def test_without_a_unit_the_floor_is_the_tables_and_size_makes_no_artifact():
    table = events({"amplitude_mv": 900, "intensity": 4e8}, {"amplitude_mv": 900, "intensity": 4e6})
    assert list(ictal.classify(table.assign(unitless_floor=1e7))["class"]) == ["SLE", "IIE"]


def test_fixed_thresholds_leave_events_of_one_kind_together():
    table = events(
        *(
            {"spike_rate_hz": rate, "duration_s": 20 * rate}
            for rate in (2.0, 2.1, 2.15, 2.4, 2.5, 2.55)
        )
    )
    assert set(ictal.classify(table)["class"]) != {"SLE"}
    assert set(ictal.classify(table, fixed_thresholds=True)["class"]) == {"SLE"}


def test_rows_without_features_are_spikes_or_stay_artifacts():
    table = pd.DataFrame([SEIZURE, {"duration_s": 0.2}, {"duration_s": 0.01, "class": "artifact"}])
    assert list(ictal.classify(table)["class"]) == ["SLE", "IIS", "artifact"]
    assert {"class", *AUTHORS_FLAGS} <= set(ictal.classify(table[:0]).columns)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ([SEIZURE], "give it a DataFrame"),
        ("no-such-events.csv", "could not be read"),
        (events({}).drop(columns="intensity"), "one column each for intensity"),
        (events({}, {"intensity": "1,5"}), "index 1 has intensity '1,5'"),
        (events({"duration_s": -1}), "duration_s '-1'"),
        (events({"intensity_ratio": 80}), "from 0 to 1"),
        (events({}, {"spike_rate_hz": None}), "index 1 has no spike_rate_hz"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(table, message):
    with pytest.raises(ictal.IctalError, match=message):
        ictal.classify(table)


def test_an_edited_offset_with_its_old_duration_is_pointed_out():
    with pytest.warns(ictal.IctalWarning, match="not offset − onset"):
        ictal.classify(events({"onset": 10, "offset": 15}))


@pytest.mark.parametrize(
    "saving",
    [{}, {"sep": ";", "decimal": ",", "encoding": "cp1252"}, {"sep": "\t", "encoding": "utf-16"}],
)
def test_a_table_that_a_spreadsheet_saved_is_classified_alike(tmp_path, saving):
    table = events({}, {"tonic_code": 0}, {"spike_rate_hz": 0.25}).assign(
        subject="007", channel="Réf", tonic_start_s=1.5
    )
    table.to_csv(tmp_path / "events.csv", index=False, **saving)
    found, expected = ictal.classify(tmp_path / "events.csv"), ictal.classify(table)
    assert expected["class"].nunique() == 3
    assert list(found.index) == [2, 3, 4]
    pd.testing.assert_frame_equal(found.reset_index(drop=True), expected, check_dtype=False)


def test_a_files_fault_is_named_by_its_row(tmp_path):
    events({}, {"intensity": "high"}).to_csv(tmp_path / "events.csv", index=False)
    with pytest.raises(ictal.IctalError, match="row 3 has intensity 'high'"):
        ictal.classify(tmp_path / "events.csv")


def test_an_empty_row_is_no_spike():
    assert ictal.classify(pd.DataFrame([SEIZURE, {}]))["class"].isna().tolist() == [False, True]


def test_a_mistyped_subject_is_pointed_out():
    table = events(*[{"subject": "slice1"}] * 6, {"subject": "slcie1"})
    with pytest.warns(ictal.IctalWarning, match="slcie1 has 1, so the fixed"):
        ictal.classify(table)


@given(st.lists(st.sampled_from([0, 1, 1, 2, 3, 6]), min_size=4, max_size=20))
def test_the_tonic_phase_follows_the_rule_bin_by_bin(counts):
    code, first, last = tonic(counts)
    assert tonic_phase(np.array(counts)) == ((first - 1, last - 1) if code else None)
