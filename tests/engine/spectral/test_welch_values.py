"""Every stored value, against `scipy.signal.welch`."""

import numpy as np
import pytest
import xarray as xr

from support.scoring import START, signal, table, write_edf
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
    store = xr.open_zarr(tmp_path / "spectra.zarr", group="rat", consolidated=False)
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
