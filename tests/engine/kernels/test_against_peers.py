"""Each public kernel against another library, on NumPy, PyTorch and Dask."""

import warnings
from functools import cache

import dask.array as da
import numpy as np
import pytest
import scipy.signal
from mne.time_frequency import tfr_array_morlet
from sklearn.cluster import KMeans
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import adjusted_rand_score

import ictal
from ictal import kernels
from ictal.execution.probes import eeg_like
from support.slices import coupled

torch = pytest.importorskip("torch")
KINDS = {
    "numpy": (np.asarray, np.ndarray),
    "torch": (torch.tensor, torch.Tensor),
    "dask": (lambda x: da.from_array(x, chunks=[n // 3 + 1 for n in x.shape]), da.Array),
}


@pytest.fixture(params=KINDS)
def call(request):
    """Call a kernel on one kind of array, check that it gives that kind, and return NumPy's."""
    make, kind = KINDS[request.param]

    def call(kernel, *arguments, **options):
        found = kernel(*(make(a) if np.ndim(a) else a for a in arguments), **options)
        parts = found if isinstance(found, tuple) else [found]
        assert all(isinstance(part, kind) for part in parts)
        plain = [
            np.asarray(
                p.compute() if kind is da.Array else p.numpy() if kind is torch.Tensor else p
            )
            for p in parts
        ]
        assert [part.shape for part in parts] == [part.shape for part in plain]
        return found._make(plain) if isinstance(found, tuple) else plain[0]

    return call


# An even length, an odd one, one with a large prime factor, and one too long to be fused.
@pytest.mark.parametrize(("length", "hop"), [(500, 500), (375, 110), (347, 600), (2**17 + 2, 900)])
def test_band_powers_are_scipys_spectrogram(call, length, hop):
    x = eeg_like(2, length + 2000, 250).astype(float) + 1e7
    bands = [(0, 4), (4, 8), (6.1, 30), (70, 125)]
    hertz, _, density = scipy.signal.spectrogram(x, 250, "hamming", length, length - hop)
    sums = [density[:, (hertz >= low) & (hertz < high - 1e-9)].sum(1) for low, high in bands]
    found = call(kernels.band_powers, x, 250, bands=bands, window=length / 250, step=hop / 250)
    np.testing.assert_allclose(found, np.stack(sums, axis=-1) * 250 / length, rtol=2e-5)


@pytest.mark.parametrize("cycles", [7.0, [3, 2, 5, 9]])
def test_morlet_is_mnes_on_another_scale(call, cycles):
    x, hertz = eeg_like(4, 3000, 250).reshape(2, 2, -1).astype(float), [20.0, 3.0, 7.5, 110.0]
    x -= x.mean(axis=-1, keepdims=True)
    found = call(kernels.morlet, x, 250, frequencies=hertz, cycles=cycles)
    theirs = tfr_array_morlet(x, 250, hertz, n_cycles=cycles, zero_mean=True, verbose=False)
    for ours, expected in zip(np.moveaxis(found, 2, 0), np.moveaxis(theirs, 2, 0), strict=True):
        ours, expected = (each / np.linalg.norm(each) for each in (ours, expected))
        assert np.abs(ours - expected).max() < 2e-5 * np.abs(expected).max()


def test_morlet_gives_a_tones_amplitude_and_phase_across_its_blocks():
    angle = 2 * np.pi * 11 * np.arange(300_000) / 200 + 0.7
    found = kernels.morlet(5e6 + 3 * np.cos(angle), 200, frequencies=[11, 60])[:, 200:-200]
    np.testing.assert_allclose(found[0], 3 * np.exp(1j * angle[200:-200]), atol=3e-5)
    assert np.abs(found[1]).max() < 3e-5


@cache
def tensorpacs_coupling():
    with warnings.catch_warnings(action="ignore"), pytest.MonkeyPatch.context() as patch:
        patch.setattr("numba.config.DISABLE_JIT", True)  # its import compiles loops unused here
        from tensorpac import Pac

        x, phases, amplitudes = coupled(20).astype(float), [9.0, 4.0, 6.0], [120.0, 60.0, 200.0]
        bands = (np.add.outer(hertz, [-0.5, 0.5]) for hertz in (phases, amplitudes))
        pac = Pac((2, 0, 0), *bands, dcomplex="wavelet", verbose=False)
        pac.width = 7.695  # as an argument, it would be rounded down
        slow, fast = (
            pac.filter(1000, x, k, n_jobs=1)[..., 8000:12_000] for k in ("phase", "amplitude")
        )
        # One phase a call: tensorpac divides by a bin's count over all the phases that it is given.
        index = [pac.fit(row[None], fast, n_jobs=1, verbose=False).ravel() for row in slow]
    return x, phases, amplitudes, np.array(index)


def test_coupling_is_tensorpacs(call):
    x, phases, amplitudes, expected = tensorpacs_coupling()
    found = call(kernels.coupling, x, 1000, phase_hz=phases, amplitude_hz=amplitudes, window=4)
    assert found.shape == (5, 3, 3)
    np.testing.assert_allclose(found[2], expected, atol=0.01 * expected.max())


def test_a_window_too_long_for_one_stretch_is_the_sum_of_its_parts(call, monkeypatch):
    x = np.stack([coupled(30), coupled(30)[::-1]])
    x[1, 20_000] = np.nan
    options = {"phase_hz": [8, 6], "amplitude_hz": [120, 60, 90], "window": 14, "step": 15}
    expected = kernels.coupling(x, 1000, **options)
    assert np.isnan(expected).any(axis=(2, 3)).tolist() == [[False, False], [False, True]]
    monkeypatch.setattr("ictal.kernels.phase_amplitude._LONGEST_WINDOW", 10_000)
    monkeypatch.setattr("ictal.kernels.phase_amplitude._STRETCH_SAMPLES", 5000)
    monkeypatch.setattr("ictal.kernels.phase_amplitude._MARGINS", 1)
    found = call(kernels.coupling, x, 1000, **options)
    np.testing.assert_allclose(found, expected, atol=0.002 * np.nanmax(expected))


def test_coupling_is_the_commands(tmp_path):
    import zarr

    x = coupled(130)
    x[50_000:51_000] = 0
    options = {"phase_hz": "4:8:2", "amplitude_hz": [60, 120], "window": 2, "step": 0.5}
    command = {"mains": "none", "surrogates": 0, "report": False, "quiet": True}
    with warnings.catch_warnings(action="ignore"):
        ictal.coupling(ictal.open(x, sample_rate=1000), tmp_path, **options, **command)
    members = zarr.open_group(tmp_path / "coupling.zarr", mode="r").members(max_depth=None)
    (expected,) = (array[:] for name, array in members if name.endswith("/mi"))
    assert np.isnan(expected).any()
    found = kernels.coupling(x, 1000, **options)
    np.testing.assert_allclose(found, expected, atol=0.005 * np.nanmax(expected))


def test_features_are_scipys_and_the_commands(call):
    x = eeg_like(3, 30_000, 500).astype(float)
    found = call(kernels.features, x, 500, mains="none")
    windows = scipy.signal.detrend(x.reshape(3, 6, -1))
    hertz, density = scipy.signal.periodogram(windows, 500, "hamming", detrend=False)
    theta = density[..., (hertz >= 4) & (hertz < 8)].mean(axis=-1)
    names = kernels.feature_names(3)
    for name, expected in {"rms": windows.std(axis=-1), "power_theta": theta}.items():
        columns = [names.index(f"ch{channel}:{name}") for channel in (1, 2, 3)]
        np.testing.assert_allclose(found[:, columns].T, expected, rtol=1e-4)
    table = ictal.features(ictal.open(x, sample_rate=500), quiet=True)
    assert list(table.columns[2:]) == names
    np.testing.assert_allclose(call(kernels.features, x, 500), table[names], rtol=1e-3, atol=1e-4)


def test_ridge_glm_is_scikit_learns(call):
    random = np.random.default_rng(0)
    X = random.standard_normal((600, 5)) @ random.standard_normal((5, 5))
    y = X[:, 0] - X[:, 1] + 2 * random.logistic(size=600) > 1
    X = X * [1, 300, 0.02, 1, 5] + [0, 1e6, 0, -40, 0]
    weights, penalties = random.integers(0, 4, (3, 600)), [1e-6, 1.0, 0.01]
    coef, intercept = call(kernels.ridge_glm, X, y, penalties=penalties, weights=weights)
    assert (coef.shape, intercept.shape) == ((3, 3, 5), (3, 3))
    for row, column in np.ndindex(3, 3):
        strength = 1 / (penalties[column] * weights[row].sum())
        peer = LogisticRegression(C=strength, solver="newton-cholesky", tol=1e-12)
        peer.fit(X - X.mean(axis=0), y, weights[row])
        np.testing.assert_allclose(
            coef[row, column] * X.std(0), peer.coef_[0] * X.std(0), atol=1e-3
        )
        expected = peer.decision_function(X - X.mean(axis=0))
        np.testing.assert_allclose(
            X @ coef[row, column] + intercept[row, column], expected, atol=1e-3
        )


@pytest.mark.parametrize(("artifact", "weight"), [(1e4, 1), (1e6, 1), (1e12, 0), (1e30, 0)])
def test_an_artifact_leaves_the_fit_scikit_learns(artifact, weight):
    random = np.random.default_rng(0)
    X, weights = random.standard_normal((2000, 3)), np.ones((2, 2000))
    y = X @ [2, -1, 1] + random.logistic(size=2000) > 0
    X[7, 0], y[7], weights[:, 7], weights[1, 100:200] = artifact, True, weight, 0
    found = kernels.ridge_glm(X, y, penalties=1e-3, weights=weights).coef[0, 0]
    # Far on its own side, the artifact adds nothing to the loss.
    peer = LogisticRegression(C=1 / (1e-3 * weights[0].sum()), tol=1e-10)
    expected = peer.fit(np.delete(X, 7, 0), np.delete(y, 7)).coef_[0]
    np.testing.assert_allclose(found, expected, atol=2e-3)


@pytest.mark.parametrize("artifact", [1e5, 1e6, 1e7, 1e8, 1e12])
@pytest.mark.parametrize("rows", [500, 10_000])
def test_a_fit_beside_an_artifact_is_right_or_warns(artifact, rows):
    random = np.random.default_rng(1)
    X = random.standard_normal((rows, 3))
    y = X @ [2, -1, 1] + random.logistic(size=rows) > 0
    X[0, 0], y[0] = artifact, True
    with warnings.catch_warnings(record=True, action="always") as warned:
        found = kernels.ridge_glm(X, y, penalties=1e-3).coef[0]
    assert any("Column 0 of X" in str(each.message) for each in warned) == (artifact > 1e6)
    peer = LogisticRegression(C=1 / (1e-3 * rows), tol=1e-10).fit(X[1:], y[1:])
    assert warned or np.allclose(found, peer.coef_[0], atol=5e-3)


def test_an_artifact_in_the_first_sample_costs_the_morlet_transform_no_digits():
    x = np.random.default_rng(0).standard_normal(20_000, np.float32)
    clean = kernels.morlet(x, 500, frequencies=[40])
    x[0] = 1e6
    found = kernels.morlet(x, 500, frequencies=[40])
    np.testing.assert_allclose(found[:, 9000:-500], clean[:, 9000:-500], atol=1e-4)


def test_kmeans_is_scikit_learns(call):
    random = np.random.default_rng(0)
    corners = 8 * np.eye(3)[random.integers(3, size=(2, 3, 60))]
    points = 1000 + corners + random.standard_normal(corners.shape)
    labels, centres, inertia = call(kernels.kmeans, points, 3, restarts=5, seed=1)
    for problem in np.ndindex(2, 3):
        peer = KMeans(3, n_init=3, random_state=0).fit(points[problem])
        assert adjusted_rand_score(labels[problem], peer.labels_) == 1
        assert inertia[problem] == pytest.approx(peer.inertia_)
        np.testing.assert_allclose(
            centres[problem][labels[problem]], peer.cluster_centers_[peer.labels_]
        )


def test_theta_couples_to_the_published_frequencies(data):
    signal = ictal.open(data / "rat-theta").to_xarray()
    index = kernels.coupling(signal, phase_hz="1:12:1", amplitude_hz="30:250:5").compute()
    for channel, hertz, value in (("HG", 80, 0.0106), ("HFO", 140, 0.0230)):
        own = index.sel(channel=channel)
        assert own.sel(phase_hz=8, amplitude_hz=hertz) == own.max()
        assert float(own.max()) == pytest.approx(value, abs=5e-5)
