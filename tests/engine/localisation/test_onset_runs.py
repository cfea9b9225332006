"""`ictal.onset` from recordings to result files, and what it says of awkward ones."""

import re
from dataclasses import asdict

import edfio
import numpy as np
import pandas as pd
import pytest
import zarr

import ictal
from ictal.io.array import from_array
from ictal.io.recording import Recording
from ictal.localisation.channels import without_bad_channels
from ictal.localisation.parameters import Parameters
from ictal.localisation.settings import choose_parameters
from ictal.results.folder import Results
from support.onset_cases import case

pytestmark = pytest.mark.filterwarnings("ignore::ictal.IctalWarning")
QUICK = {"figures": False, "report": False, "quiet": True, "backend": "numpy"}


@pytest.fixture
def localise(tmp_path):
    """Run on samples or a recording; returns the table and the warnings as one text."""

    def run(source=None, rate=512, **options):
        source = case("fast").samples if source is None else source
        if isinstance(source, np.ndarray):
            source = from_array(source, rate)
        when = {} if "labels" in options else {"at": 130, "duration": 30}
        table = ictal.onset(source, tmp_path / "out", **QUICK | when | options, overwrite=True)
        return table, "\n".join(Results(tmp_path / "out").record["warnings"])

    return run


def named(table):
    return {
        m: rows.loc[rows["is_onset"], "channel"].tolist() for m, rows in table.groupby("method")
    }


def planted(seizure=None):
    return [f"ch{index + 1}" for index in sorted((seizure or case("fast")).planted)]


def write_edf(path, samples, units):
    signals = [
        edfio.EdfSignal(row.astype(float), 512, label=f"ch{n}", physical_dimension=unit)
        for n, (row, unit) in enumerate(zip(samples, units, strict=True), 1)
    ]
    edfio.Edf(signals).write(path)
    return path


def test_the_scores_are_stored_with_the_onset_at_each_threshold(localise, tmp_path):
    table, warnings = localise(parameters={"imprint.threshold": 3.2})
    assert not warnings
    root = zarr.open_group(tmp_path / "out/scores.zarr", mode="r")
    assert dict(root.attrs) == {
        "format": "ictal scores",
        "format_version": 1,
        "ictal_version": ictal.__version__,
        "seizures": [{"group": "0", "subject": "array", "seizure": 1, "onset": 130, "offset": 160}],
    }
    for method, threshold in {"imprint": 3.2, "ei": 15, "lem": 0.5}.items():
        group, rows = root[f"0/{method}"], table[table["method"] == method]
        assert group.attrs["threshold"] == threshold
        assert group["score"].shape == (16, group["time"].shape[0])
        used = group["thresholds"][:].tolist().index(threshold)
        np.testing.assert_allclose(130 + group["onsets"][used], rows["time"])
    scan = Results(tmp_path / "out").table("threshold_scan.csv").query("method == 'imprint'")
    assert scan["threshold"].tolist() == [1, 1.5, 2, 2.5, 3, 3.2, 3.5, 4, 4.5, 5]
    assert scan["latency"].is_monotonic_increasing
    assert scan["kappa"].iloc[-1] == 1


def test_only_the_minutes_around_a_seizure_are_read(localise, monkeypatch):
    read, original = [], Recording.read_stored
    monkeypatch.setattr(
        Recording, "read_stored", lambda r, *at: read.append(at) or original(r, *at)
    )
    table, _ = localise(np.tile(case("fast").samples, 4), at=2 * 216 + 130, method="imprint")
    assert named(table) == {"imprint": planted()}
    assert table["time"].min() == pytest.approx(562, abs=3)
    assert 562 - 135 < np.min(read) / 512 < np.max(read) / 512 < 562 + 45


@pytest.mark.parametrize("fault", [0.0, np.nan])
def test_a_channel_that_drops_out_is_left_out_and_is_no_decrement(localise, fault):
    samples = case("fast").samples.copy()
    samples[8], samples[9, 125 * 512 : 140 * 512] = 7, fault
    samples[10, 165 * 512 :] = np.nan  # too late to matter
    table, warnings = localise(samples)
    assert "left out of seizure 1: ch9, ch10 (flat or missing)" in warnings
    assert set(table["channel"]) == {f"ch{n}" for n in range(1, 17)} - {"ch9", "ch10"}
    assert named(table)["imprint"] == named(table)["ei"] == planted()


@pytest.mark.parametrize(
    ("named", "kept"), [(2, "cd"), ("3", "bd"), (["1-2", "D"], "c"), ("4; b", "c"), ([2, 4], "c")]
)
def test_bad_channels_are_numbered_among_all_the_files_channels(named, kept):
    recording = from_array(np.zeros((4, 100)), 100, names=list("abcd")).select("2-4")
    assert "".join(without_bad_channels([recording], named, None)[0].names) == kept


def test_units_and_bids_bad_channels(localise, tmp_path):
    samples = case("fast").samples.copy()
    samples[1::2] /= 1000
    path = write_edf(tmp_path / "sub-1_ieeg.edf", samples, ["uV", "mV"] * 8)
    (tmp_path / "sub-1_channels.tsv").write_text(
        "name\ttype\tstatus\nCH8\tECOG\tbad\nch3\tECOG\tn/a\nch7\tECG\tgood"
    )
    table, _ = localise(path, bad_channels="ch9")
    expected, _ = localise(case("fast").samples, bad_channels=["ch[7-9]"])
    assert table["channel"].tolist() == expected["channel"].tolist()
    assert table["channel"].nunique() == 13
    np.testing.assert_allclose(table["score"], expected["score"], rtol=0.02, atol=0.1)


def test_a_late_mark_is_pointed_out(localise):
    assert "under way in the first window" in localise(at=141, method="imprint")[1]


def test_a_low_rate_and_few_channels_are_explained(localise):
    _, warnings = localise(case("fast", rate=100, channels=4).samples, rate=100)
    assert "Imprint cuts 30–60 Hz at 50 Hz and leaves out 60–100 Hz" in warnings
    assert "Index cuts 24–140 Hz at 50 Hz" in warnings
    assert "too few for a common reference" in warnings
    assert "that method can find no onset" in warnings


def test_a_batch_goes_on_past_a_seizure_that_cannot_be_used(localise, tmp_path):
    times = {"onset": [40, 130, 135, 180, 200], "offset": [60, 150, 160, 184, 200]}
    with pytest.raises(ictal.PartialFailure) as failure:
        localise(labels=pd.DataFrame({"subject": "array", **times}), method="imprint")
    early, short = failure.value.failures
    assert "Seizure 1 of array (at 40 s) has only 40 s" in early
    assert "baseline=(-40, -8)" in early
    assert "only 4 s of recorded seizure" in short
    results = Results(tmp_path / "out")
    used = results.table("summary.csv")[["seizure", "onset", "offset"]]
    assert used.to_numpy().tolist() == [[2, 130, 160], [4, 200, 216]]
    assert (
        "baseline of seizure 2, 4 holds part of the seizure before"
        in results.record["warnings"][-1]
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"channels": "ch1"}, "only one usable channel"),
        ({"source": np.zeros((3, 100_000))}, "0 of 3 usable channels.*flat or missing"),
        ({"source": np.ones((3, 4000)), "rate": 20}, "lacks the bands that Epileptogenicity"),
        ({"at": 500}, "beyond the recording, which ends at 216 s"),
        ({"at": None}, "at=SECONDS"),
        ({"at": np.nan}, "at=nan"),
        ({"duration": -1}, "duration=-1"),
        ({"method": "ei,fast"}, "one or more of imprint,ei,lem"),
        ({"baseline": (-2, -10)}, "2 rising numbers"),
        ({"baseline": (2, 10)}, "seconds from the onset"),
        ({"baseline": (-3, -2)}, "at least 3 s"),
        ({"mains": 55}, "50 or 60"),
        ({"bad_channels": "ch99"}, "no recording has"),
        ({"keep_channels": "ch99"}, "keep_channels.* no recording has"),
        ({"parameters": "alarm=3"}, "such as ei.alarm"),
        ({"parameters": "imprint.step=0.3"}, "whole number"),
        ({"regions": pd.DataFrame({"channel": ["x"], "region": ["y"]})}, "none of the"),
        ({"regions": pd.DataFrame({"channel": "ch1", "region": ["x", "y"]})}, "row 3"),
        ({"channel_table": pd.DataFrame({"name": ["ch1"], "status": "noisy"})}, "good or bad"),
        ({"labels": pd.DataFrame(columns=["subject", "onset", "offset"])}, "no seizure"),
    ],
)
def test_a_mistake_gets_a_sentence_and_leaves_no_results(localise, tmp_path, options, message):
    with pytest.raises(ictal.IctalError, match=message):
        localise(**options)
    assert not (tmp_path / "out/run.json").exists()


def every_parameter():
    sections = {k: v for k, v in asdict(Parameters()).items() if isinstance(v, dict)}
    return {
        f"{s}.{name}": value for s, values in sections.items() for name, value in values.items()
    }


def test_every_parameter_can_be_set_is_checked_and_is_in_the_reference():
    listed = dict(re.findall(r"`(\w+\.\w+)=(\S+?)`", ictal.onset.__doc__))
    assert listed.keys() == every_parameter().keys()
    for key, default in listed.items():
        assert choose_parameters(overrides=f"{key}={default}") == Parameters(), key
        for wrong in ("nan", "inf", "", "-1e9", "many"):
            with pytest.raises(ictal.IctalError, match=key):
                choose_parameters(overrides={key: wrong})


def test_a_runs_detections_are_localised_from_its_folder(localise, tmp_path):
    recording = case("slow").recording()
    detected = ictal.screen(recording, tmp_path / "screened", report=False, backend="numpy")
    localise(recording, labels=tmp_path / "screened", method="ei")
    summary = Results(tmp_path / "out").table("summary.csv")
    assert summary["onset"].tolist() == detected["onset"].tolist() != []


def test_names_stay_text_and_an_uneven_rate_keeps_its_clock(tmp_path):
    seizure, rate = case("fast", channels=8), 512.8205
    names = ["=A1", "$x^", "<b>", "é;1", "007", "NA", "a b", "-1"]
    recording = from_array(seizure.samples, rate, names=names, subject="../$p_1$")
    options = QUICK | {"figures": True, "method": "imprint"}
    table = ictal.onset(recording, tmp_path / "out", at=125, duration=20, **options)
    assert Results(tmp_path / "out").table("onset.csv")["channel"].tolist() == names
    assert table["time"].min() == pytest.approx(130 * 512 / rate - 2.5, abs=0.5)
    assert [path.name for path in tmp_path.iterdir()] == ["out"]
