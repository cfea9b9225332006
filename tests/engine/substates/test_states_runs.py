import json
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray

import ictal
from ictal.io.array import from_array
from ictal.io.locations import Location
from ictal.substates.method import EDGES
from support.report_pages import bare_abbreviations, page_of, raw_names, table_of, texts
from support.slices import pink, simulated_slice

QUICK = {"report": False, "quiet": True}
FIELD = QUICK | {"channels": "LFP"}


@pytest.fixture(scope="module")
def analysed(tmp_path_factory):
    folder, slices = tmp_path_factory.mktemp("states"), [simulated_slice(0), simulated_slice(1)]
    truth = pd.concat([labels for _, labels in slices], ignore_index=True)
    options = {"current": "Im", "analyses": "all", "labels": truth, "surrogates": 40}
    ictal.states([recording for recording, _ in slices], folder, **QUICK, **options)
    return folder, truth


def table(analysed, name):
    return pd.read_csv(analysed[0] / f"{name}.csv")


def test_planted_seizures_and_their_sub_states_are_found(analysed):
    found, truth = table(analysed, "states"), analysed[1]
    assert found["subject"].tolist() == truth["subject"].tolist()
    errors = np.abs(found[EDGES] - truth[EDGES])
    assert (errors.median() < 1.5).all() and errors[["onset", "offset"]].max().max() < 4
    samples = simulated_slice(0)[0].read(found["onset"][0], found["offset"][0])[0]
    assert found["intensity"][0] == pytest.approx(samples.var(), rel=0.02)


def test_the_seizure_proper_has_one_name(analysed):
    found = table(analysed, "states")
    between = found["proper_offset"] - found["proper_onset"]
    np.testing.assert_allclose(found["proper_duration"], between, atol=1e-3)
    quantities = {"onset", "proper", "termination", "event", "interval"}
    assert set(table(analysed, "fits")["quantity"]) == quantities
    assert not table(analysed, "tests")["comparison"].str.startswith("seizure").any()


def test_the_stored_posterior_gives_the_stated_roc(analysed):
    from sklearn.metrics import roc_auc_score

    series = xarray.open_zarr(analysed[0] / "states.zarr", group="slice01/LFP", consolidated=False)
    time, own = series["time"].values[:, None], simulated_slice(0)[1]
    truth = ((time >= own["onset"].values) & (time < own["offset"].values)).any(axis=1)
    roc = table(analysed, "roc").set_index(["signal", "reference", "subject"])["auc"].sort_index()
    assert roc["original", "labels", "slice01"] == pytest.approx(
        roc_auc_score(truth, series["posterior"])
    )
    assert roc["original"].min() > 0.9 and roc[["linear envelope", "cubic envelope"]].max() < 0.85


def test_currents_lock_at_the_planted_phases(analysed):
    locking, truth = table(analysed, "locking").query("phase_hz == 4"), analysed[1]
    for subject, own in locking.groupby("subject"):
        planted = truth[truth["subject"] == subject].iloc[0]
        assert set(own["current_type"]) == {planted["current_type"]}
        for period in ("onset", "termination"):
            angles = (
                own[own["locked"] & (own["period"] == period)]["phase"] - planted[f"{period}_phase"]
            )
            assert abs(np.angle(np.exp(1j * np.radians(angles)).mean(), deg=True)) < 15
    assert locking.query("current_type == 'ipsc'")["phase_change"].median() == pytest.approx(
        -70, abs=20
    )
    charge = table(analysed, "charge").groupby(["current_type", "period"])["charge_rate"].mean()
    assert charge["ipsc", "onset"] > 2 * charge["ipsc", "baseline"]


def test_every_analysis_reports(analysed):
    variants, states = table(analysed, "variants"), table(analysed, "states")
    np.testing.assert_allclose(
        variants.query("variant == '1-12 Hz'")[EDGES], states[EDGES], atol=0.11
    )
    assert table(analysed, "fits")["variant"].nunique() == 13
    assert (table(analysed, "spikes")["spikes_removed"] > 0).all()
    assert table(analysed, "surrogates").query("period == 'onset'")["z"].median() > 2
    assert table(analysed, "power")["r"].abs().max() <= 1
    counts = table(analysed, "tests")["analysis"].value_counts().to_dict()
    assert counts == {"durations": 6, "omission": 33, "spikes": 1, "charge": 42, "locking": 60}


def test_the_page_has_every_analysis_and_the_runs_own_sensitivity(analysed):
    ictal.report(analysed[0])
    page, own = page_of(analysed[0]), simulated_slice(0)[1]
    titles = {"Envelope control", "Band omission", "Spike control", "Surrogates", "Power control"}
    assert titles | {"Durations", "Charge", "Phase locking"} < set(texts(page, "h2"))
    for name in ("surrogates", "power", "spikes"):
        assert len(table_of(page, f"({name}.csv)")) == len(table(analysed, name)) > 0
    tests = sum(len(table_of(part, "(tests.csv)")) for part in _with(page, "(tests.csv)"))
    assert tests == table(analysed, "tests")["p"].count()
    assert not raw_names(page) and not bare_abbreviations(page)

    series = xarray.open_zarr(analysed[0] / "states.zarr", group="slice01/LFP", consolidated=False)
    time = series["time"].values[:, None]
    truth = ((time >= own["onset"].values) & (time < own["offset"].values)).any(axis=1)
    sensitivity = (series["posterior"].values[truth] > 0.01).mean()
    shown = table_of(page, "(roc.csv)")[1]
    row = table(analysed, "roc").iloc[1]
    assert (shown["Subject"], shown["Reference"]) == ("slice01", "labels")
    assert float(shown["Sensitivity at 0.01"]) == pytest.approx(sensitivity, abs=5e-4)
    assert row["run_sensitivity"] == pytest.approx(sensitivity) and row["sensitivity"] > sensitivity
    assert {name for name in texts(page, "th") if "Sensitivity" in name} == {"Sensitivity at 0.01"}


def test_a_figure_is_in_one_section_only(analysed, tmp_path):
    folder = shutil.copytree(analysed[0], tmp_path / "out")
    files = ["figures/trace-1", "figures/variants-1"]
    for file in files:
        (Location(folder) / f"{file}.png").write_bytes(b"")
    figures = [{"file": file, "caption": f"Of {file}.", "in_report": True} for file in files]
    run = Location(folder) / "run.json"
    run.write_json(run.read_json() | {"figures": figures})
    ictal.report(folder)
    assert page_of(folder).count("<figure>") == 2


def _with(page, caption):
    return [f"<table>{part}" for part in page.split("<table>")[1:] if caption in part]


@pytest.mark.parametrize("options", [{}, {"scaling": "model"}])
def test_a_saved_model_serves_an_unseen_slice(analysed, tmp_path, options):
    recording, truth = simulated_slice(0, seed=501, hours=0.1)
    model = analysed[0] / "models/slice02/LFP.json"
    found = ictal.states(recording, tmp_path, model=model, **FIELD | options)
    np.testing.assert_allclose(found[["onset", "offset"]], truth[["onset", "offset"]], atol=4)
    assert not (tmp_path / "model.json").exists()
    methods = json.loads((tmp_path / "run.json").read_text())["methods"]
    assert "not trained here" in methods and ("over each trace" in methods) == (not options)


def test_units_pytorch_and_saving_change_nothing(tmp_path):
    recording, _ = simulated_slice(0)
    samples = recording.read(0, 200)[0]
    first = ictal.states(from_array(samples, 1000), tmp_path / "a", **QUICK)
    assert len(first)
    volts = ictal.states(from_array(samples * 1e-6, 1000), tmp_path / "b", **QUICK)
    options = QUICK | {"backend": "torch", "model": tmp_path / "a/model.json"}
    other = ictal.states(from_array(samples, 1000), tmp_path / "c", **options)
    for found in (volts, other):
        np.testing.assert_allclose(found[EDGES], first[EDGES], atol=0.21)


def test_no_seizure_in_pink_noise_unless_the_guard_is_off(tmp_path):
    noise = from_array([pink(120, seed=seed) for seed in range(100, 120)], 1000)
    assert ictal.states(noise, tmp_path, **QUICK).empty
    assert pd.read_csv(tmp_path / "channels.csv")["dropped_by_guard"].sum() > 5
    assert len(ictal.states(noise.take(range(4)), tmp_path / "off", guard=False, **QUICK))


def test_no_seizure_in_healthy_theta_coupling(data, tmp_path):
    assert ictal.states(data / "rat-theta/theta.edf", tmp_path, **QUICK).empty


def test_analyses_without_seizures_write_empty_tables(tmp_path):
    noise = from_array([pink(70), pink(70, seed=1)], 1000, names=["LFP", "Im"])
    assert ictal.states(noise, tmp_path, analyses="all", current="Im", quiet=True).empty
    for name in ("states", "variants", "spikes", "surrogates", "power", "charge", "locking"):
        found = pd.read_csv(tmp_path / f"{name}.csv")
        assert found.empty and {"subject", "seizure"} < set(found.columns)


def test_power_without_coupling_is_warned_of(tmp_path):
    samples = pink(150)
    samples[30_000:50_000] *= 10
    samples[100_000:120_000] *= 10
    with pytest.warns(ictal.IctalWarning, match=r"lasting rises in power \(2\)"):
        ictal.states(from_array(samples, 1000), tmp_path, **QUICK)


def test_a_dropout_marks_its_seizure_and_a_dead_channel_is_warned_of(tmp_path):
    recording, truth = simulated_slice(0)
    field, current = recording.read()
    first = truth.iloc[0]
    field[round(first["offset"] + 3) * 1000 :][:3000] = np.nan
    current[: round(first["onset"] + 1) * 1000] = 0
    damaged = from_array([field, 0 * field, current], 1000, names=["LFP", "dead", "Im"])
    with (
        pytest.warns(ictal.IctalWarning, match="dead is flat"),
        pytest.warns(ictal.IctalWarning, match="current is flat or missing just before 1"),
    ):
        found = ictal.states(damaged, tmp_path, current="Im", **QUICK)
    hours = pd.read_csv(tmp_path / "channels.csv", index_col="channel")["hours_scored"]
    assert hours.index.tolist() == ["LFP", "dead"] and hours["dead"] == 0 < hours["LFP"]
    assert len(found) == len(truth) and found["truncated"][0] == "end"
    assert np.isnan(found["interval"][1])


def test_a_dead_subject_gives_empty_tables(analysed, tmp_path):
    dead = from_array([np.zeros(70_000), np.r_[pink(10), np.zeros(60_000)]], 1000)
    with (
        pytest.warns(ictal.IctalWarning, match="ch1 is flat or missing throughout"),
        pytest.warns(ictal.IctalWarning, match="ch2 was not scored"),
    ):
        found = ictal.states(dead, tmp_path, analyses="all", quiet=True)
    assert found.empty and list(found) == list(table(analysed, "states"))
    assert pd.read_csv(tmp_path / "channels.csv")["hours_scored"].tolist() == [0, 0]


@pytest.mark.parametrize(
    ("seconds", "rate", "options", "message"),
    [
        (70, 100, {}, "record at 189 Hz or more"),
        (30, 1000, {}, "30 s of usable signal, but training a model needs 60 s"),
        (
            70,
            1000,
            {"current": "Im"},
            "current='Im' is not one channel of array; choose one of ch1",
        ),
        (70, 1000, {"current": "ch1"}, "no field potential beside"),
        (70, 1000, {"current_type": "epsc"}, "name it with current="),
        (70, 1000, {"analyses": "roc,rock"}, "analyses='rock'"),
        (70, 1000, {"analyses": ["power"], "surrogates": 0}, "surrogates=0"),
        (70, 1000, {"phase_hz": "4-13"}, "whole frequencies from 1 to 12"),
        (70, 1000, {"phase_hz": [2.5]}, "whole frequencies from 1 to 12"),
        (70, 1000, {"phase_sets": "1-3"}, "add omission to analyses="),
        (70, 1000, {"phase_sets": "1-12", "analyses": "omission"}, "leaves out no phase"),
        (70, 1000, {"phase_sets": "1-3,", "analyses": "omission"}, "phase_sets= has ''"),
        (70, 1000, {"train_on": "rat"}, "choose from array/ch1"),
        (30, 1000, {"train_on": "array"}, "gave no model.*needs 60 s"),
        (70, 1000, {"train_on": "array", "model": "m.json"}, "either it or train_on="),
        (70, 1000, {"scaling": "none"}, "scaling="),
        (70, 1000, {"covariance": "tied"}, "covariance="),
    ],
)
def test_refusals_say_what_would_work(tmp_path, seconds, rate, options, message):
    with pytest.raises(ictal.IctalError, match=message):
        ictal.states(from_array(pink(seconds, rate), rate), tmp_path, **QUICK | options)
    assert not (tmp_path / "run.json").exists()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": "other"}, "not a sub-state model"),
        ({"format_version": 3}, "upgrade ictal"),
        ({"means": [[1, 2]]}, "damaged"),
        ({"weights": 3}, "damaged"),
        ({"transitions": [[1, 0], [0, 1]]}, "damaged"),
        ({"covariances": (-np.ones((2, 2, 32))).tolist()}, "damaged"),
        ({"extremes": None}, "damaged"),
        ({"phase_hz": [0, 4]}, "damaged"),
        ({"variants": [3]}, "damaged"),
        ({}, "this model needs amplitudes up to 150 Hz; record at 334 Hz"),
    ],
)
def test_unfit_models_are_refused(analysed, tmp_path, change, message):
    saved = json.loads((analysed[0] / "models/slice01/LFP.json").read_text())
    (tmp_path / "m.json").write_text(json.dumps(saved | change))
    with pytest.raises(ictal.IctalError, match=message):
        ictal.states(from_array(pink(70, 250), 250), tmp_path / "out", model=tmp_path / "m.json")
