"""The guard's measure, and what becomes of an event that it drops."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import ictal
from ictal.io.array import from_array
from ictal.substates.method import EDGES, CouplingSurvey, Segmentation, find_events
from ictal.substates.options import GRID
from ictal.substates.trace import SlidingWindows, channel_traces
from ictal_kernels.backends import Backend
from support.report_pages import bare_abbreviations, page_of, raw_names, table_of, words_of
from support.reviewing import Client
from support.scoring import record, table
from support.slices import pink, simulated_slice

pytestmark = pytest.mark.filterwarnings("ignore::ictal.IctalWarning")
QUICK = {"quiet": True, "report": False}


def ratio(samples, posterior):
    """Of the one event that a posterior, given as a function of time, makes of these samples."""
    (trace,) = channel_traces(from_array(samples, 1000), GRID)
    block = SlidingWindows(trace.segments, 1000, 2, 0.1)[:]
    found = trace.measure(block, Backend("numba"), smoothing=1)
    survey = CouplingSurvey(block.times, None, found.power.mean(1), found.variance, None, None)
    parts = Segmentation(survey, 1.0 * posterior(block.times))
    return find_events(parts, guard=False)["power_ratio"].item()


@pytest.mark.parametrize("hertz", [3, 20, 70])
def test_the_ratio_is_the_rise_in_variance_at_any_frequency(hertz):
    time = np.arange(60_000) / 1000
    drift = 1000 + 5 * time
    tone = np.sqrt(2 * 5.7) * np.sin(2 * np.pi * hertz * time) * (abs(time - 30) < 11)
    samples = drift + np.random.default_rng(0).standard_normal(len(time)) + tone
    assert ratio(samples, lambda t: abs(t - 30) < 10) == pytest.approx(6.7, rel=0.06)


def test_a_seizure_is_not_its_own_baseline():
    time = np.arange(100_000) / 1000
    samples = np.random.default_rng(0).standard_normal(len(time)) * np.where(time > 35, 3, 1)
    assert ratio(samples, lambda t: (t % 8 < 1) | (abs(t - 60) < 3)) == pytest.approx(9, rel=0.06)


def test_a_plain_seizure_is_kept_and_its_neighbour_has_none(data, tmp_path):
    with pytest.warns(ictal.IctalWarning, match="rat8 EEG, events fill nearly the whole trace"):
        found = ictal.states(sorted(data.glob("rat-telemetry/*.edf")), tmp_path, **QUICK)
    assert found["subject"].tolist() == ["rat8"] and 12 < found["proper_onset"].item() < 69


def test_a_burst_between_the_phases_and_the_amplitudes_is_listed(tmp_path):
    time = np.arange(200_000) / 1000
    samples = np.random.default_rng(0).standard_normal(len(time))
    samples += 4 * np.sin(2 * np.pi * 20 * time) * (abs(time - 100) < 20)
    assert ictal.states(from_array(samples, 1000), tmp_path, **QUICK).empty
    rises = table(tmp_path, "dropped.csv").query("reason == 'power without coupling'")
    np.testing.assert_allclose(rises[["onset", "offset"]], [[80, 120]], atol=1)


@pytest.fixture(scope="module")
def faint(tmp_path_factory):
    """A slice whose second seizure is turned down to the baseline's size."""
    (recording, truth), folder = simulated_slice(0), tmp_path_factory.mktemp("faint")
    field = recording.read()[0]
    seizure = slice(*(1000 * truth.loc[1, ["onset", "offset"]]).astype(int))
    field[seizure] *= field[:80_000].std() / field[seizure].std()
    ictal.ingest(from_array(field, 1000, names=["LFP"]), folder / "slice.zarr", quiet=True)
    return folder / "slice.zarr", truth


def test_a_dropped_seizure_is_listed_drawn_and_can_be_accepted(faint, tmp_path):
    (store, truth), out = faint, tmp_path / "out"
    with pytest.warns(ictal.IctalWarning, match="dropped 1 event with too little power"):
        found = ictal.states(store, out, quiet=True)
    (dropped,) = table(out, "dropped.csv").to_dict("records")
    assert len(found) == 2 and dropped["reason"] == "too little power"
    assert dropped["onset"] == pytest.approx(truth["onset"][1], abs=4)
    (trace,), page = out.glob("figures/trace-*.svg"), page_of(out)
    assert ">dropped<" in trace.read_text("utf-8") and len(table_of(page, "dropped.csv")) == 1
    assert not raw_names(page) and not bare_abbreviations(page)

    client = Client(out)
    (offered,) = (each for each in client.events(near_misses=1) if each["reason"])
    assert not offered["counted"] and offered["channel"] == "LFP" and offered["proper"]
    client.change(offered, decision="accepted")
    ictal.report(out)
    unguarded = ictal.states(store, tmp_path / "all", guard=False, **QUICK)
    columns = [*EDGES, "interval", "power_ratio", "intensity"]
    reviewed = table(out, "reviewed_states.csv")
    assert_frame_equal(reviewed[columns], unguarded[columns], rtol=1e-4)
    fits = table(out, "fits.csv")
    assert_frame_equal(fits.drop(columns="follows_review"), table(tmp_path / "all", "fits.csv"))
    assert len(table(out, "states.csv")) == 2 and record(out)["summary"]["seizures"] == 3
    assert ictal.export(out, tmp_path / "exported").attrs["seizures"] == 3
    assert "made seizures of 1 of the 1" in page_of(out)
    assert ">dropped<" not in trace.read_text("utf-8")


def test_each_channel_without_a_seizure_says_why(faint, tmp_path, run):
    ictal.states(faint[0], tmp_path / "trained", **QUICK)
    field = ictal.open(faint[0]).read(190, 290)[0]
    signals = from_array([field, pink(100), 0 * field], 1000, names=["faint", "noise", "dead"])
    ictal.ingest(signals, tmp_path / "in.zarr", quiet=True)
    options = "--model", tmp_path / "trained/model.json", "--scaling", "model", "--no-report"
    said = run("states", tmp_path / "in.zarr", "-o", tmp_path / "out", *options).stdout
    ictal.report(tmp_path / "out")
    for text in (said, words_of(page_of(tmp_path / "out"))):
        assert "faint has no seizure, since the detector dropped 1 event with too little" in text
        assert "noise has no seizure, since the posterior never stayed" in text
        assert "dead has too little usable signal" in text
    assert pd.read_csv(tmp_path / "out/dropped.csv")["channel"].tolist() == ["faint"]
