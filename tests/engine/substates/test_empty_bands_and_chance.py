"""An empty band has no index, and a short window's index is shown against that of noise."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray
from scipy import signal

import ictal
from ictal import kernels
from ictal.io.array import from_array
from ictal.substates import figures
from ictal.substates.chance import above_chance, chance_index
from ictal.substates.empty_bands import Levels
from ictal_kernels.coupling import CouplingPlan
from support.report_pages import page_of
from support.slices import coupled, pink, simulated_slice

QUICK = {"report": False, "quiet": True, "surrogates": 0, "mains": "none"}
PHASES, AMPLITUDES = np.arange(1.0, 13), np.arange(30.0, 221, 10)
GRID = {"phase_hz": PHASES, "amplitude_hz": AMPLITUDES}


def clean(slow=6, fast=90, rate=1000, seconds=20, depth=1.0):
    time = np.arange(seconds * rate) / rate
    rhythm = np.sin(2 * np.pi * slow * time)
    return 100 * rhythm + 15 * (1 + depth * rhythm) * np.sin(2 * np.pi * fast * time)


def highest(index):
    *_, phase, amplitude = np.unravel_index(np.nanargmax(index), index.shape)
    return PHASES[phase], AMPLITUDES[amplitude]


def windows(folder, group="array/ch1"):
    return xarray.open_zarr(folder / "coupling.zarr", group=group, consolidated=False).load()


@pytest.mark.parametrize("seed", range(12))
def test_a_noise_free_signal_peaks_where_it_is_coupled(tmp_path, seed):
    random = np.random.default_rng(seed)
    slow, fast = random.uniform(2, 11), random.uniform(80, 200)
    rate = int(random.choice([512, 1000, 2500]))
    samples = clean(slow, fast, rate, depth=random.uniform(0.2, 1))
    samples = [samples, 1e-6 * samples + 0.01, np.round(samples / 0.15), np.round(samples)][
        seed % 4
    ]
    with pytest.warns(ictal.IctalWarning, match="no signal at phases of .* or at amplitudes of 30"):
        table = ictal.coupling(from_array(samples, rate), tmp_path, **QUICK | GRID)
    with pytest.warns(ictal.IctalWarning, match="hold no signal"):
        own = [kernels.coupling(samples, rate, window=each, **GRID) for each in (None, 2)]
    found = [table["mi"].to_numpy().reshape(12, -1), windows(tmp_path)["mi"].values, *own]
    peak = pd.read_csv(tmp_path / "peaks.csv").iloc[0]
    for phase, amplitude in [*map(highest, found), peak[["phase_hz", "amplitude_hz"]]]:
        assert abs(phase - slow) <= 1 and abs(amplitude - fast) <= fast / 7.695  # a wavelet's SD


@pytest.mark.filterwarnings("ignore:.*no signal")
@pytest.mark.parametrize("kind", ["torch", "dask", "long"])
def test_every_kind_of_array_has_the_same_empty_bands(kind):
    import dask.array

    torch = pytest.importorskip("torch")
    samples = clean(rate=500, seconds=600 if kind == "long" else 20)
    given = {"torch": torch.asarray, "dask": lambda x: dask.array.from_array(x, 3000)}
    found = np.asarray(kernels.coupling(given.get(kind, np.asarray)(samples), 500, **GRID))
    assert np.argwhere(np.isfinite(found[0])).tolist() == [[5, 5], [5, 6]]  # 84 and 90 Hz


@pytest.mark.filterwarnings("ignore::ictal.IctalWarning")
@pytest.mark.parametrize(("start", "filler"), [(3_000, np.nan), (20_000, np.nan), (31_000, 0)])
def test_a_dropout_does_not_fill_the_empty_bands(tmp_path, start, filler):
    samples = clean(seconds=40)
    samples[start : start + 500] = filler
    table = ictal.coupling(from_array(samples, 1000), tmp_path, **QUICK | GRID)
    found = (
        table["mi"].to_numpy().reshape(12, -1),
        kernels.coupling(samples, 1000, window=2, **GRID),
    )
    assert [highest(each) for each in found] == [(6, 90)] * 2


def test_the_spectrum_holds_a_tones_variance_and_leaks_none():
    found = Levels(clean(seconds=60), CouplingPlan(1000.0, (6.0, 7.0), (80.0, 90.0, 100.0)))
    slow, beside, _, carrier, _ = found.level[:5]
    assert carrier / slow == pytest.approx(0.15**2, rel=1e-3)
    assert 0.8 < slow / 5000 < 1 and beside < 1e-7 * slow


@pytest.mark.parametrize(
    "altered",
    [
        lambda x: signal.resample_poly(signal.resample_poly(x, 1, 5), 5, 1),
        lambda x: signal.resample(signal.resample(x, len(x) // 5), len(x)),
        lambda x: signal.sosfilt(signal.butter(8, 80, fs=1000, output="sos"), x),
    ],
)
def test_nothing_is_measured_above_a_low_pass(tmp_path, altered):
    recording = from_array(altered(coupled(30, fast=60).astype(float)), 1000)
    with pytest.warns(ictal.IctalWarning, match=r"no signal at amplitudes of 1\d0–220 Hz"):
        table = ictal.coupling(recording, tmp_path, **QUICK | GRID | {"surrogates": 40})
    assert table.query("amplitude_hz > 150")[["mi", "z"]].isna().all(axis=None)
    assert table.query("amplitude_hz <= 90")[["mi", "z"]].notna().all(axis=None)
    peak = pd.read_csv(tmp_path / "peaks.csv").iloc[0]
    assert peak["verdict"] == "above chance" and 50 <= peak["amplitude_hz"] <= 80


@pytest.mark.parametrize("exponent", [0, 2, 4])
def test_a_smooth_spectrum_is_kept_however_steep(exponent):
    white = np.fft.rfft(np.random.default_rng(exponent).standard_normal(60_000))
    samples = np.fft.irfft(
        white * np.maximum(np.fft.rfftfreq(60_000, 1e-3), 0.5) ** (-exponent / 2)
    )
    assert np.isfinite(kernels.coupling(samples, 1000, window=2, **GRID)).all()


def test_a_band_is_empty_between_its_bursts_and_a_tone_has_no_pair(tmp_path):
    time = np.arange(40_000) / 1000
    rhythm = 100 * np.sin(2 * np.pi * 6 * time)
    late = rhythm + (clean(seconds=40) - rhythm) * np.clip(time - 20, 0, 1)
    with (
        pytest.warns(ictal.IctalWarning, match="ch1 has no signal at phases"),
        pytest.warns(ictal.IctalWarning, match="ch2 has no signal at any pair"),
    ):
        ictal.coupling(
            from_array([late, rhythm], 1000), tmp_path, **QUICK | GRID | {"report": True}
        )
    course = windows(tmp_path)["mi"].sel(phase_hz=6, amplitude_hz=90).values
    assert np.isnan(course[:9]).all() and (course[11:] > 0.05).all()
    assert pd.read_csv(tmp_path / "peaks.csv")["verdict"].tolist() == ["untested", "not measured"]
    assert "no pair of its bands holds signal" in page_of(tmp_path)


def test_states_does_without_empty_bands(tmp_path):
    recording, truth = simulated_slice(0)
    field, options = recording.read()[0], {"quiet": True, "report": False}
    ictal.states(from_array(field, 1000), tmp_path, **options)
    upsampled = from_array(signal.resample_poly(signal.resample_poly(field, 1, 5), 5, 1), 1000)
    for name, model in (("own", None), ("saved", tmp_path / "model.json")):
        with pytest.warns(ictal.IctalWarning, match="features that lie mostly there are left out"):
            found = ictal.states(upsampled, tmp_path / name, model=model, **options)
        np.testing.assert_allclose(found["proper_offset"], truth["proper_offset"], atol=4)
        means = json.loads((model or tmp_path / "own/model.json").read_text())["means"]
        assert np.array(means)[..., 3:16:4].any() == (name == "saved")


@pytest.mark.parametrize(("rate", "window"), [(1000, 2), (256, 2), (500, 1.5), (500, 5)])
def test_the_chance_level_is_the_mean_index_of_noise(rate, window):
    plan = CouplingPlan(rate, (1.0, 2.0, 5.0, 12.0), (30.0, 60.0, 110.0))
    noise = np.random.default_rng(rate).standard_normal(round(1500 * window * rate), np.float32)
    grid = {"phase_hz": plan.phases, "amplitude_hz": plan.amplitudes, "window": window}
    found = kernels.coupling(noise, rate, **grid).mean(axis=0)
    followed = np.outer(1 / np.array(plan.phases), plan.amplitudes) > 4  # by the wavelet
    ratio = found / chance_index(plan, window)
    assert np.abs(ratio[followed] - 1).max() < 0.08 and 0.75 < ratio[~followed].item() < 1


@pytest.fixture
def courses(monkeypatch):
    """Each drawn channel's time course, averaged over time."""
    drawn, draw = [], figures.coupling_figure
    monkeypatch.setattr(
        figures, "coupling_figure", lambda *a: drawn.append(a[1].course.mean(axis=1)) or draw(*a)
    )
    return drawn


def test_noise_is_drawn_without_a_preferred_phase(tmp_path, courses):
    ictal.coupling(from_array(pink(300), 1000), tmp_path, **QUICK | {"report": True})
    stored = windows(tmp_path).mean(["time", "amplitude_hz"])
    assert stored["mi"][0] > 5 * stored["mi"][-1]  # the paper's index is what is stored
    np.testing.assert_allclose(stored["mi"], stored["chance"], rtol=0.08)
    assert (abs(courses[0]) < 0.08 * stored["chance"]).all()


def test_bursts_are_no_coupling_and_a_narrow_grid_keeps_its_own():
    chance = chance_index(CouplingPlan(1000, tuple(PHASES), (80.0,)), 2)
    rhythm = 0.01 * (abs(PHASES[:, None] - 8) < 3)
    np.testing.assert_allclose(above_chance(2 * chance + rhythm, chance, PHASES), rhythm, atol=1e-7)
    found = above_chance((chance + rhythm)[5:10], chance[5:10], PHASES[5:10])
    np.testing.assert_allclose(found, 0.01, atol=1e-7)


def test_rat_theta_is_drawn_with_its_peak_at_theta(data, tmp_path, courses):
    ictal.coupling(data / "rat-theta/theta.edf", tmp_path, **QUICK | {"report": True})
    assert len(courses) == 2 and all(abs(PHASES[each.argmax()] - 8) <= 1 for each in courses)
    assert all(each[0] < each.max() / 3 for each in courses)
