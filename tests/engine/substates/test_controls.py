"""What the envelope and spike controls can show, on signals whose truth is known."""

import pytest

import ictal
from ictal.io.array import from_array
from ictal.simulation.coupled_slice import control_trace
from support.report_pages import page_of, words_of
from support.scoring import table

KINDS = {
    "nested": {"nested": True},
    "both": {"nested": True, "spike": -400},
    "sharp": {"nested": False, "spike": -400},
    "broad": {"nested": False, "spike": -400, "width": 0.008},
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("controls")
    traces = [control_trace(7, **kind)[0, :280_000] for kind in KINDS.values()]
    recording = from_array(traces, 1000, names=list(KINDS))
    found = ictal.states(recording, folder, analyses="envelope,spikes", quiet=True, report=False)
    assert (found.groupby("channel").size() == 2).all()
    return folder


def test_the_envelope_keeps_a_broad_waveform_and_loses_a_sharp_one_like_a_fast_rhythm(folder):
    areas = table(folder, "roc.csv").pivot(index="channel", columns="signal", values="auc")
    assert (areas["original"] > 0.95).all() and areas.loc["broad", "linear envelope"] > 0.9
    assert (areas.drop(index="broad", columns="original") < 0.7).all(axis=None)


def test_capping_changes_little_with_or_without_a_fast_rhythm(folder):
    spikes = table(folder, "spikes.csv").groupby("channel")
    assert spikes["spikes_removed"].min()["sharp"] == pytest.approx(4 * 50, rel=0.1)
    assert (spikes["posterior_change"].max() < 5).all()


def test_the_report_says_so_beside_each_result(folder):
    ictal.report(folder)
    assert words_of(page_of(folder)).count("does not show a nested fast rhythm") == 2
