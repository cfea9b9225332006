"""Every stored value, against `scipy.signal.welch`."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import sem

import ictal
from ictal.chronic import graph
from ictal.intervals import HOUR
from support.scoring import START, signal, table, write_edf, write_files
from support.spectra import measured, powers, welch

RATE = 100
#: Seconds from 22:20. The first three are one signal, and the third hour has nothing.
FILES = [(0, 1001), (1001, 1502), (1502, 2505), (2600, 5000), (9700, 10_500)]
PIECES = {-1200: [(0, 2400)], 2400: [(2400, 2505), (2600, 5000)], 9600: [(9700, 10_500)]}


@pytest.fixture(scope="module")
def x():
    return signal(10_500, [], channels=2) + 3000


@pytest.fixture(scope="module")
def files(x, tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")
    for a, b in FILES:
        write_edf(folder / "rat" / f"{a:05}.edf", x[:, RATE * a : RATE * b], 1200 + a)
    return folder


def cut(row, pieces):
    return [row[round(RATE * a) : round(RATE * b)] for a, b in pieces]


@pytest.mark.parametrize("backend", ["numba", "numpy", "torch"])
def test_clock_hours_across_files_and_gaps(backend, x, files, tmp_path):
    pytest.importorskip(backend)
    found = measured(files, tmp_path, backend=backend, device="cpu")
    store = xr.open_datatree(tmp_path / "spectra.zarr", engine="zarr", consolidated=False)["rat"]
    assert store.time.values.tolist() == [-1200, 2400, 6000, 9600]
    assert store.start_time.values[0] == np.datetime64(START)
    assert store.density.units == "uV^2/Hz"
    for (channel, time), rows in found.groupby(["channel", "time"]):
        density = store.density.sel(channel=channel, time=time)
        if time not in PIECES:
            assert rows.power.isna().all() and rows.relative_power.isna().all()
            assert density.isnull().all() and not rows.seconds_used.any()
            continue
        hertz, expected = welch(cut(x["AB".index(channel)], PIECES[time]), RATE)
        np.testing.assert_allclose(store.frequency, hertz)
        np.testing.assert_allclose(density, expected, rtol=1e-4)
        np.testing.assert_allclose(rows.power, powers(hertz, expected), rtol=1e-4)
        total = powers(hertz, expected, {"": (0.5, 45)})
        np.testing.assert_allclose(rows.relative_power, powers(hertz, expected) / total, rtol=1e-4)
        assert set(rows.seconds_used) == {sum((b - a) // 2 * 2 for a, b in PIECES[time])}
    np.testing.assert_allclose(table(tmp_path, "band_powers.csv").power, found.power, rtol=1e-6)


@pytest.mark.parametrize(
    ("rate", "window", "every"), [(173.61, 4, 600), (92.5926, 2.5, 60), (256, 0.5, 20)]
)
def test_any_rate_window_and_row(rate, window, every, tmp_path):
    x = signal(3 * every + 11, [], rate=round(rate), seed=1)
    recording = ictal.open(x, sample_rate=rate, subject="rat")
    bands = {"theta": (4, 8), "gamma": (30, 45)}
    found = measured(recording, tmp_path, window=window, every=every, bands=bands)
    assert found.time.unique().tolist() == [0, every, 2 * every, 3 * every]
    for time, rows in found.groupby("time"):
        first, stop = (int(np.ceil(edge * rate - 1e-6)) for edge in (time, time + every))
        expected = powers(*welch([x[0, first:stop]], rate, window), bands)
        np.testing.assert_allclose(rows.power, expected, rtol=1e-4)


def test_seizures_and_exclusions_take_away_the_segments_that_touch_them(tmp_path):
    x = signal(HOUR, [(1001, 1037)], channels=2)
    labels = pd.DataFrame({"subject": ["rat"], "onset": [1001], "offset": [1037]})
    exclude = pd.DataFrame({"subject": ["rat"], "channel": ["B"], "start": [0], "end": [1999]})
    recording = ictal.open(x, sample_rate=RATE, subject="rat", names=["A", "B"])
    found = measured(recording, tmp_path, labels=labels, exclude=exclude)
    for row, name, pieces in zip(x, "AB", [[(0, 1000), (1038, HOUR)], [(2000, HOUR)]], strict=True):
        rows = found[found.channel == name]
        np.testing.assert_allclose(rows.power, powers(*welch(cut(row, pieces), RATE)), rtol=1e-4)
        assert set(rows.seconds_used) == {sum(b - a for a, b in pieces)}


def test_kept_artifacts_are_as_they_were_recorded(tmp_path):
    x = signal(HOUR, [])
    x[0, 50_000:50_030], x[0, 70_000], x[0, 90_000:120_000] = -30_000, 30_000, x[0, :30_000] + 9000
    found = measured(ictal.open(x, sample_rate=RATE), tmp_path, keep_artifacts=True)
    np.testing.assert_allclose(found.power, powers(*welch(x, RATE)), rtol=1e-4)


def test_periods_phases_and_groups(tmp_path):
    signals = {f"rat{n}": (n + 1) * signal(2 * HOUR, [], seed=n) for n in range(3)}
    for n, (name, x) in enumerate(signals.items()):  # a rig that names channels by the cage
        write_edf(tmp_path / "in" / f"{name}.edf", x, names=[f"cage {n}"])
    subjects = pd.DataFrame({"file": [f"{name}.edf" for name in signals], "subject": [*signals]})
    periods = pd.DataFrame({"period": ["pre", "post"], "start": [0, 5001], "end": [5001, 7000]})
    design = {"subjects": subjects.assign(group=[*"ggh"]), "periods": periods}
    measured(tmp_path / "in", tmp_path / "out", lights="11:00-23:00", **design)  # from 22:00
    pieces = {
        ("pre", "all"): [(0, HOUR), (HOUR, 5000)],
        ("pre", "light"): [(0, HOUR)],
        ("post", "dark"): [(5002, 7000)],
    }
    found, groups = (table(tmp_path / "out", f"{name}_powers.csv") for name in ("period", "group"))
    store = xr.open_zarr(tmp_path / "out" / "spectra.zarr", group="rat0", consolidated=False)
    for (period, phase), own in pieces.items():
        spectra = [welch(cut(x[0], own), RATE) for x in signals.values()]
        expected = np.array([powers(*each) for each in spectra])
        rows, means = (t[(t.period == period) & (t.phase == phase)] for t in (found, groups))
        np.testing.assert_allclose(rows.power, expected.ravel(), rtol=1e-4)
        mean = store.mean_density.sel(period=period, phase=phase)[0]
        np.testing.assert_allclose(mean, spectra[0][1], rtol=1e-4)
        means = means[means.group == "g"]
        assert set(means.subjects) == {2}
        np.testing.assert_allclose(means.power, expected[:2].mean(axis=0), rtol=1e-4)
        np.testing.assert_allclose(means.power_sem, sem(expected[:2]), rtol=1e-4)
    assert found.query("period == 'post' and phase == 'light'").power.isna().all()
    daily = table(tmp_path / "out", "time_of_day.csv").query("subject == 'rat0'").dropna()
    assert {*zip(daily.period, daily.hour, strict=True)} == {("pre", 22), ("pre", 23), ("post", 23)}
    expected = powers(*welch([signals["rat0"][0, : RATE * HOUR]], RATE))
    np.testing.assert_allclose(daily.query("hour == 22").power, expected, rtol=1e-4)


def test_long_rows_keep_to_the_clock_when_it_changes(tmp_path):
    x = signal(7 * HOUR, [], rate=50)
    write_edf(tmp_path / "rat.edf", x, 29 * 86_400, rate=50)  # 22:00 on the eve of summer time
    options = {"every": 3 * HOUR, "day_start": "01:00", "time_zone": "Europe/Berlin"}
    found = measured(tmp_path / "rat.edf", tmp_path / "out", bands={"theta": (4, 8)}, **options)
    assert [time[11:16] for time in found.start_time] == ["22:00", "01:00", "04:00"]
    assert found.seconds_used.tolist() == [3 * HOUR, 2 * HOUR, 2 * HOUR]
    expected = powers(*welch(x.reshape(7, -1)[3:5], 50), {"theta": (4, 8)})
    np.testing.assert_allclose(found.power[1], expected, rtol=1e-4)


@settings(max_examples=5, deadline=None, derandomize=True)
@given(st.lists(st.integers(1, 3999), max_size=4, unique=True), st.sampled_from([1, 2]))
def test_no_cut_into_files_changes_a_value(tmp_path_factory, cuts, workers):
    x, folder = signal(4000, [(900, 930)]), tmp_path_factory.mktemp("cuts")
    x[0, 359_000:361_000] *= 30  # an artifact across the hour
    for name, own in {"whole": [], "cut": sorted(cuts)}.items():
        write_files(folder / name / "rat", x, [0, *own, 4000])
        measured(folder / name, folder / f"{name}-out", workers=workers)
    for name in ("band_powers.csv", "quality.csv"):
        pd.testing.assert_frame_equal(*(table(folder / f"{n}-out", name) for n in ("whole", "cut")))


def test_a_stopped_run_goes_on_and_new_bands_need_no_samples(files, tmp_path, monkeypatch):
    expected, read, seen = measured(files, tmp_path / "whole"), graph.read_hour, []

    def counted(*arguments):
        seen.append(arguments[1])
        if len(seen) == 2:
            raise KeyboardInterrupt
        return read(*arguments)

    monkeypatch.setattr(graph, "read_hour", counted)
    with pytest.raises(KeyboardInterrupt):
        measured(files, tmp_path / "out", workers=1)
    assert not xr.open_zarr(tmp_path / "out" / "spectra.zarr", consolidated=False).complete
    pd.testing.assert_frame_equal(measured(files, tmp_path / "out"), expected)
    measured(files, tmp_path / "out", bands="theta=6-9")
    assert sorted(seen) == sorted([*PIECES, seen[1]])
