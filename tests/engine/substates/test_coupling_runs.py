import json
from datetime import timedelta

import numpy as np
import pytest
import xarray

import ictal
from ictal.io.array import from_array
from ictal.substates import coupling_graph, trace
from ictal.substates.options import Grid
from ictal_kernels.coupling import CouplingPlan, modulation_index, stretch_coupling, tile
from support.slices import coupled, lowest_correlation, pink

QUICK = {"report": False, "quiet": True, "surrogates": 0}
SMALL = QUICK | {"phase_hz": "4,6,9", "amplitude_hz": [60, 120, 180]}


def stored(folder, group="array/ch1"):
    return xarray.open_zarr(folder / "coupling.zarr", group=group, consolidated=False).load()


def peak(table):
    return tuple(table.loc[table["mi"].idxmax(), ["phase_hz", "amplitude_hz", "mi"]])


def test_rat_theta_has_its_known_peaks(data, tmp_path):
    table = ictal.coupling(data / "rat-theta/theta.edf", tmp_path, **QUICK | {"surrogates": 20})
    for channel, expected in {"HG": (8, 80, 0.0106), "HFO": (8, 140, 0.0230)}.items():
        own = table[table["channel"] == channel]
        assert peak(own) == pytest.approx(expected, rel=0.02)
        assert own.loc[own["mi"].idxmax(), "z"] > 30
    assert stored(tmp_path, "theta/HG")["mi"].shape == (150, 12, 45)


@pytest.mark.parametrize("backend", ["numba", "numpy"])
def test_seams_leave_no_trace(tmp_path, monkeypatch, backend):
    monkeypatch.setattr(trace, "_STRETCH_SECONDS", 3.3)
    monkeypatch.setattr(coupling_graph, "_BLOCK_SECONDS", 7)
    samples = coupled(20)
    options = {"step": 0.3, "backend": backend, "mains": "none"} | QUICK
    table = ictal.coupling(from_array(samples, 1000), tmp_path, **options)
    grid = Grid.of("1:12:1", "30:250:5", 2, 0.3)
    plan = CouplingPlan(1000.0, grid.phase_hz, grid.amplitude_hz)
    tiling = tile(
        plan.margin + np.arange(0, 18_001, 300), 2000, plan.margin + np.array([[0, 20_000]])
    )
    whole = stretch_coupling(np.pad(samples.astype(float), plan.margin, "reflect"), plan, tiling)
    found = stored(tmp_path)
    np.testing.assert_allclose(found["time"], 1 + 0.3 * np.arange(61))
    assert lowest_correlation(found["mi"].values, whole.mi) > 0.9999
    expected = modulation_index(whole.sums, whole.counts).ravel()
    np.testing.assert_allclose(table["mi"], expected, atol=2e-3 * expected.max())


def test_decimation_and_notches_keep_the_coupling(tmp_path):
    samples = coupled(20, 10_000, fast=150)
    hum = sum(np.sin(2 * np.pi * f * np.arange(len(samples)) / 10_000) for f in (60, 120, 180, 240))
    options = QUICK | {"phase_hz": "6", "amplitude_hz": "150,240"}
    clean = ictal.coupling(from_array(samples, 10_000), tmp_path / "a", mains=60, **options)
    noisy = ictal.coupling(from_array(samples + 0.3 * hum, 10_000), tmp_path / "b", **options)
    assert (
        stored(tmp_path / "b").attrs | {"rate": 1000, "mains": 60} == stored(tmp_path / "b").attrs
    )
    assert clean["mi"][0] > 0.02
    np.testing.assert_allclose(noisy["mi"], clean["mi"], rtol=0.02, atol=2e-5)


@pytest.mark.parametrize("fill", [np.nan, 50.0])
def test_dropouts_are_left_out(tmp_path, fill):
    samples = coupled(40)
    whole = ictal.coupling(from_array(samples.copy(), 1000), tmp_path / "whole", **SMALL)
    samples[11_000:15_000] = fill
    with pytest.warns(ictal.IctalWarning, match="flat or missing for 4.0 s"):
        table = ictal.coupling(from_array(samples, 1000), tmp_path, **SMALL | {"surrogates": 20})
    missing = np.isnan(stored(tmp_path)["mi"].values).any(axis=(1, 2))
    assert np.flatnonzero(missing).tolist() == [5, 6, 7]
    assert peak(table) == pytest.approx(peak(whole), rel=0.05) and table["z"].max() > 10


def test_a_dead_channel_or_subject_is_warned_of(tmp_path):
    recording = from_array([np.zeros(10_000), coupled(10)], 1000, names=["dead", "../=x"])
    with pytest.warns(ictal.IctalWarning, match="dead is flat or missing"):
        table = ictal.coupling(recording, tmp_path, **SMALL)
    with pytest.warns(ictal.IctalWarning, match="dead is flat or missing"):
        nothing = ictal.coupling(recording.take([0]), tmp_path / "dead", **SMALL)
    assert set(table["channel"]) == {"../=x"} and nothing.empty and list(nothing) == list(table)
    traces = json.loads((tmp_path / "coupling.zarr/zarr.json").read_text())["attributes"]["traces"]
    assert np.isfinite(stored(tmp_path, traces[1]["path"])["mi"]).all()


def test_gaps_resume_damage_and_growth(tmp_path, monkeypatch, capsys):
    import edfio

    from ictal.simulation.writing import START

    def write(number, at):
        (tmp_path / "in/rat").mkdir(parents=True, exist_ok=True)
        began = START + timedelta(seconds=at)
        signal = edfio.EdfSignal(coupled(61, seed=number).astype(float), 1000, label="EEG")
        header = {"recording": edfio.Recording(startdate=began.date()), "starttime": began.time()}
        edfio.Edf([signal], **header).write(tmp_path / f"in/rat/{number}.edf")

    def couple(folder="out"):
        table = ictal.coupling(
            tmp_path / "in", tmp_path / folder, **SMALL | {"quiet": False, "mains": 50}
        )
        return table, stored(tmp_path / folder, "rat/EEG"), capsys.readouterr().err

    monkeypatch.setattr(coupling_graph, "_BLOCK_SECONDS", 16)
    write(0, 0)
    write(1, 100)
    table, first, _ = couple()
    assert first["time"].values.tolist() == [*range(1, 61, 2), *range(101, 161, 2)]
    (tmp_path / "out/coupling.zarr/rat/EEG/mi/c/2/0/0").write_bytes(b"torn")
    again, second, said = couple()
    assert "Kept 7 finished blocks" in said and again.equals(table) and second.equals(first)
    write(2, 161)
    grown, fresh = couple(), couple("fresh")
    assert "Kept" in grown[2] and grown[0].equals(fresh[0]) and grown[1].equals(fresh[1])


def test_surrogates_flag_little_of_noise_and_shuffles_flag_more(tmp_path):
    def flagged(method):
        options = QUICK | {"surrogates": 60, "surrogate_method": method}
        return (
            ictal.coupling(from_array(pink(20), 1000), tmp_path / method, **options)["z"] > 3
        ).mean()

    assert flagged("shift") < 0.04 < flagged("shuffle")


def test_a_low_rate_drops_what_it_cannot_carry(tmp_path):
    with pytest.warns(ictal.IctalWarning, match="up to 115.2 Hz.*556 Hz"):
        table = ictal.coupling(from_array(pink(10, 256), 256), tmp_path, **QUICK)
    assert table["amplitude_hz"].max() == 115


@pytest.mark.parametrize(
    ("seconds", "rate", "message", "remedy"),
    [
        (10, 60, "up to 27 Hz.*556 Hz", {"amplitude_hz": "20:27:1"}),
        (3, 1000, "need 6.2 s.*phase_hz= from 2.1 Hz", {"phase_hz": "2.1,6"}),
        (1, 1000, "from 6.2 Hz and a window= of 1 s", {"phase_hz": "6.2", "window": 1}),
    ],
)
def test_too_slow_or_too_short_says_what_works(tmp_path, seconds, rate, message, remedy):
    recording = from_array(pink(seconds, rate), rate)
    with pytest.raises(ictal.IctalError, match=message):
        ictal.coupling(recording, tmp_path, **QUICK)
    assert ictal.coupling(recording, tmp_path, **QUICK | remedy)["mi"].notna().all()


@pytest.mark.parametrize(
    ("name", "values"),
    {
        "window": [0, -1, 0.5, np.nan, np.inf, "2"],
        "step": [0, -1, 1e-4, np.nan, np.inf],
        "phase_hz": ["", "a", "0:4:1", "4:1:1", "1:4:0", "1:4", "nan", "1:1e9:1", "40", [], [None]],
        "amplitude_hz": ["-30", "inf"],
        "surrogates": [-1, 1, 2.5, np.nan],
        "surrogate_method": ["roll"],
        "seed": [-1],
        "mains": [55],
    }.items(),
)
def test_bad_options_are_named(tmp_path, name, values):
    for value in values:
        with pytest.raises(ictal.IctalError, match=f"{name}="):
            ictal.coupling("unread.edf", tmp_path / "out", **{name: value})
    assert not (tmp_path / "out").exists()
