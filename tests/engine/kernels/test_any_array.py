"""The public kernels on any type, layout, chunks and device; with NaN; and with bad input."""

import threading
from contextlib import nullcontext
from dataclasses import replace
from functools import partial

import dask.array as da
import dask.callbacks
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import ictal
from ictal import IctalError, IctalWarning, kernels
from ictal.execution.probes import eeg_like
from ictal_kernels.backends import Backend
from support.gpu.fixtures import cuda, emulate

torch = pytest.importorskip("torch")
__all__ = ["cuda", "emulate"]
RATE = 200
SIGNAL_KERNELS = {
    "band_powers": partial(kernels.band_powers, bands=[(1, 4), (20, 80)], window=2, step=0.733),
    "morlet": partial(kernels.morlet, frequencies=[30, 5]),
    "coupling": partial(kernels.coupling, phase_hz=[4, 8], amplitude_hz=[40, 70], window=2),
    "features": partial(kernels.features, window=2, step=1.3),
}
every_kernel = pytest.mark.parametrize("kernel", SIGNAL_KERNELS.values(), ids=SIGNAL_KERNELS)
X = eeg_like(4, 4000, RATE).round().reshape(2, 2, -1)
X.flags.writeable = False


def assert_close(found, expected, share=1e-5):
    """Each last-axis column to a share of its own largest value, unless that axis is time."""
    axes = None if expected.shape[-1] > 1000 else tuple(range(expected.ndim - 1))
    scale = np.abs(np.nan_to_num(expected)).max(axis=axes) + 1e-30
    np.testing.assert_allclose(found / scale, expected / scale, atol=share)


@every_kernel
def test_any_type_and_layout_gives_the_same(kernel):
    expected = kernel(X, RATE)
    unaligned = np.empty(X.nbytes + 1, np.uint8)[1:].view(np.float32).reshape(X.shape)
    unaligned[:] = X
    for same in (
        np.asfortranarray(X),
        np.repeat(X, 2, axis=-1)[..., ::2],
        np.ascontiguousarray(X[::-1, ::-1, ::-1])[::-1, ::-1, ::-1],
        X.astype(">f4"),
        X.astype(np.float16),
        X.astype(np.int16),
        X.astype(np.int64) + 10**6,
        (X + 2000).astype(np.uint16),
        unaligned,
        X.tolist(),
    ):
        # Rounding may put a sample in the next bin of phase, or of a histogram.
        assert_close(kernel(same, RATE), expected, 1e-5 if expected.ndim == 4 else 0.01)
    assert_close(kernel(X[1], RATE), expected[1])
    assert kernel(X[:0], RATE).shape == (0, *expected.shape[1:])
    tensor = torch.tensor(X, requires_grad=True).transpose(0, 1)
    assert_close(kernel(tensor.transpose(0, 1), RATE).numpy(), expected)


@pytest.fixture
def small_blocks(monkeypatch):
    """So that a short signal has many blocks, and a chunk many tasks."""
    monkeypatch.setattr("ictal.kernels.spectra._WINDOW_SAMPLES", 3000)
    monkeypatch.setattr("ictal.kernels.spectra._WAVELET_SAMPLES", 700)
    monkeypatch.setattr("ictal.kernels.spectra._REACHES", 1)
    monkeypatch.setattr("ictal.kernels.phase_amplitude._STRETCH_SAMPLES", 900)
    monkeypatch.setattr("ictal.kernels.phase_amplitude._MARGINS", 1)
    monkeypatch.setattr("ictal.kernels.sweep._TASK_BYTES", 12_000)


@every_kernel
@settings(max_examples=12)
@given(cuts=st.lists(st.integers(0, 4000), max_size=7), rows=st.integers(1, 2))
def test_neither_chunks_nor_workers_change_a_bit(kernel, small_blocks, cuts, rows):
    x = X.copy()
    x[1, 0, 1234] = np.nan
    sizes = tuple(np.diff([0, *sorted(cuts), 4000]).tolist())
    lazy = kernel(da.from_array(x, chunks=(rows, 3 - rows, sizes)), RATE)
    expected = kernel(x, RATE, workers=1)
    assert (lazy.shape, lazy.dtype) == (expected.shape, expected.dtype)
    np.testing.assert_array_equal(lazy.compute(), expected)
    np.testing.assert_array_equal(kernel(x, RATE, workers=3), expected)


@every_kernel
def test_blocks_leave_no_seams(kernel, request):
    whole = kernel(X, RATE)
    request.getfixturevalue("small_blocks")
    inner = np.s_[..., 300:-300] if whole.dtype.kind == "c" else np.s_[...]
    assert_close(kernel(X, RATE)[inner], whole[inner], 0.02 if whole.ndim == 5 else 1e-5)


@pytest.mark.parametrize("dead_hours", [0, 1])
def test_features_over_hours_are_the_commands_whatever_the_chunks(dead_hours):
    x = eeg_like(2, 125 * 7500, 125)
    x[:, : dead_hours * 3600 * 125] = 0
    x[:, 3600 * 125 :] *= 5
    options = {"window": 8, "step": 70, "extra_features": {"peak": lambda w, _: abs(w).max(-1)}}
    found = kernels.features(da.from_array(x, chunks=(1, 100_003)), 125, **options).compute()
    np.testing.assert_array_equal(found, kernels.features(x, 125, **options))
    with pytest.warns(IctalWarning) if dead_hours else nullcontext():
        table = ictal.features(ictal.open(x, sample_rate=125), quiet=True, **options)
    names = kernels.feature_names(2, extra_features=options["extra_features"])
    assert_close(found, table[names].to_numpy(), 1e-3)


def test_many_channels_go_in_groups(monkeypatch):
    x, options = X.reshape(4, -1), {"window": 4, "extra_features": {"first": lambda w, _: w[:, 0]}}
    expected = kernels.features(x, RATE, **options)
    monkeypatch.setattr("ictal.scoring.features.SPAN_SAMPLES", 1)
    assert_close(kernels.features(x, RATE, **options), expected)


@every_kernel
def test_dask_input_is_not_computed_and_a_part_reads_only_its_own(kernel):
    read = []

    def chunk(block_id=None):
        read.append(block_id[1])
        return eeg_like(1, 200_000, RATE)

    x = da.map_blocks(chunk, chunks=(1, (200_000,) * 500), meta=np.empty((0, 0), np.float32))
    found = kernel(x, RATE)
    assert read == []
    along = int(np.argmax(found.shape))
    assert np.isfinite(da.take(found, [found.shape[along] // 2], axis=along).compute()).any()
    # The features also look for hum in the first hour.
    assert 0 < sum(at > 3 for at in read) <= 8


@pytest.mark.parametrize("name", ["band_powers", "coupling", "features"])
def test_chunks_do_not_pile_up_however_the_windows_fall_in_them(name, monkeypatch):
    for sweep in (
        "spectra.BandPowers",
        "phase_amplitude.WindowIndices",
        "window_features.Features",
    ):
        monkeypatch.setattr(f"ictal.kernels.{sweep}.jobs", lambda *_: iter(()))
    length, held = 281_003, []

    def count(key, result, graph, state, worker):
        held.append(sum(np.size(value) == length for value in state["cache"].values()))

    chunks, empty = (1, (length,) * 200), np.empty((0, 0), np.int16)
    x = da.map_blocks(lambda: np.zeros((1, length), np.int16), chunks=chunks, meta=empty)
    with dask.callbacks.Callback(posttask=count):
        SIGNAL_KERNELS[name](x, RATE, window=10, step=10).compute(scheduler="sync")
    assert 0 < max(held) < 30


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("name", ["band_powers", "coupling", "features"])
def test_a_missing_sample_spoils_only_its_own_windows(name, bad):
    kernel, x = partial(SIGNAL_KERNELS[name], window=2, step=1), X[:, :1].copy()
    x[1, 0, 1999] = bad
    found, clean = (kernel(each, RATE).reshape(2, 19, -1) for each in (x, X[:, :1]))
    assert np.flatnonzero(np.isnan(found).all(axis=-1)).tolist() == [19 + 8, 19 + 9]
    assert (
        np.isnan(found).sum()
        == np.isnan(clean[:, :1]).sum() * 19 + (~np.isnan(clean[1, 8:10])).sum()
    )
    np.testing.assert_array_equal(found[0], clean[0])
    assert_close(found[1, :5], clean[1, :5], 0.01)
    masked = np.ma.masked_invalid(x).filled(0).view(np.ma.MaskedArray)
    masked[1, 0, 1999] = np.ma.masked
    np.testing.assert_array_equal(kernel(masked, RATE).reshape(found.shape), found)


def test_a_missing_sample_spoils_only_the_wavelets_that_reach_it():
    x = X[0].copy()
    x[1, 2000] = np.nan
    found, clean = (kernels.morlet(each, RATE, frequencies=[5, 40], cycles=6) for each in (x, X[0]))
    for row, hertz in enumerate([5, 40]):
        reach = int(5 * 6 / (2 * np.pi * hertz) * RATE)
        assert np.flatnonzero(np.isnan(found[1, row])).tolist() == [
            *range(2000 - reach, 2001 + reach)
        ]
    clean[np.isnan(found)] = np.nan
    assert not np.isnan(found[0]).any()
    assert_close(found[..., 200:-200], clean[..., 200:-200])


def problems():
    random = np.random.default_rng(0)
    points = random.standard_normal((3, 80, 2)).astype(np.float32)
    points[:, ::2] += 9
    return points, points[..., 0] + 4 * random.standard_normal((3, 80)) > 4


def test_a_missing_value_spoils_only_its_own_problem_or_fit():
    (clean, y), points = problems(), problems()[0]
    points[1, 5, 0] = np.nan
    found, expected = kernels.kmeans(points, 2), kernels.kmeans(clean, 2)
    assert (found.labels[1] == -1).all()
    assert np.isnan(found.centres[1]).all() and np.isnan(found.inertia[1])
    np.testing.assert_array_equal(found.centres[::2], expected.centres[::2])
    weights = np.ones((2, 1, 80))
    weights[1, :, 5] = 0
    with pytest.warns(IctalWarning, match="not finite in 1 row"):
        coef = kernels.ridge_glm(points, y, penalties=0.1, weights=weights).coef
    assert np.argwhere(np.isnan(coef).any(axis=(2, 3))).tolist() == [[0, 1]]
    alone = kernels.ridge_glm(np.delete(clean[1], 5, 0), np.delete(y[1], 5), penalties=0.1)
    np.testing.assert_allclose(coef[1, 1], alone.coef, rtol=1e-4)


def test_one_fit_is_shared_between_workers_without_changing_a_bit(monkeypatch):
    monkeypatch.setattr("ictal.kernels.fitting._PASS_VALUES", 100)
    rows = X.reshape(-1, 4) / 100
    alone, shared = (
        kernels.ridge_glm(rows[:, 1:], rows[:, 0] > 0, penalties=[1, 1e-3], workers=n)
        for n in (1, 3)
    )
    np.testing.assert_array_equal(shared.coef, alone.coef)


def test_a_large_array_uses_the_cores_unless_workers_says_otherwise(small_blocks, monkeypatch):
    monkeypatch.setattr("ictal.kernels.arrays.CPU_COUNT", 2)
    for workers, count in ((None, 2), (1, 1), (3, 3)):
        threads, together = set(), threading.Barrier(count, timeout=60)

        def feature(windows, _, threads=threads, together=together):
            threads.add(threading.get_ident())
            together.wait()
            return windows[:, 0]

        kernels.features(np.tile(X[:1], (6, 1, 1)), RATE, extra_features=feature, workers=workers)
        assert len(threads) == count


def on_gpu(cuda, x, chunks):
    if not chunks:
        return cuda.to_device(x)
    empty = cuda.to_device(x[(slice(0),) * x.ndim])
    return da.from_array(x, chunks=chunks).map_blocks(cuda.to_device, meta=empty)


def from_gpu(cuda, found):
    if not isinstance(found, da.Array):
        assert found.device.id == cuda.index
        with cuda.active():
            return cuda.to_host(found)
    assert type(found._meta).__name__ == "ndarray" and not isinstance(found._meta, np.ndarray)
    empty = np.empty((0,) * found.ndim, found.dtype)
    return found.map_blocks(partial(from_gpu, cuda), meta=empty).compute(scheduler="sync")


@pytest.fixture
def checked(monkeypatch):
    """The GPUs that were checked before use. The check has its own tests, and is slow."""
    seen = []
    monkeypatch.setattr("ictal.kernels.arrays._check", lambda gpu, _: seen.append(gpu))
    return seen


@every_kernel
@pytest.mark.parametrize("chunks", [None, (2, 900)], ids=["cupy", "dask"])
def test_cupy_stays_on_its_gpu(kernel, chunks, cuda, checked):
    x = X[0, :, :1600].copy()
    x[1, 1500] = np.nan
    expected = kernel(x, RATE)
    with cuda.active() if chunks else nullcontext():  # Dask makes its empty arrays on that GPU
        found = from_gpu(cuda, kernel(on_gpu(cuda, x, chunks), RATE))
    assert set(checked) == {cuda}
    # Counts, such as that of oscillations, may differ by one at a tie.
    assert_close(found, expected, 0.02)


@pytest.mark.parametrize("chunks", [None, (2, 50, 2)], ids=["cupy", "dask"])
def test_fits_stay_on_their_gpu(chunks, cuda, checked):
    points, y = problems()
    for fit in (partial(kernels.ridge_glm, y=y, penalties=[0.1]), partial(kernels.kmeans, k=2)):
        with cuda.active() if chunks else nullcontext():
            found = from_gpu(cuda, fit(on_gpu(cuda, points, chunks))[-1])
        np.testing.assert_allclose(found, fit(points)[-1], rtol=1e-3)


@every_kernel
def test_the_definitions_run_on_pytorch_as_they_would_on_its_gpus(kernel, monkeypatch, checked):
    x = X[0].copy()
    x[1, 1500] = np.nan
    expected = kernel(x, RATE)
    monkeypatch.setattr("ictal.kernels.sweep.computable", lambda values: values)
    assert_close(kernel(torch.tensor(x), RATE).numpy(), expected, 0.02)
    assert set(checked) == {Backend("torch", "cpu")}


def labelled(lazy=False):
    clock = pd.date_range("2024-03-01 08:00", periods=4000, freq="5ms")
    coords = {"time": clock, "channel": ["L", "R"], "animal": ["a", "b"]}
    x = xr.DataArray(X, coords, ("animal", "channel", "time")).transpose("time", ...)
    return x.chunk(time=1500) if lazy else x


@pytest.mark.parametrize("lazy", [False, True])
def test_xarray_keeps_its_names_and_times(lazy):
    x, start = labelled(lazy), np.datetime64("2024-03-01T08:00")
    dims = {
        "band_powers": ("animal", "channel", "time", "band"),
        "morlet": ("animal", "channel", "frequency", "time"),
        "coupling": ("animal", "channel", "time", "phase_hz", "amplitude_hz"),
        "features": ("animal", "time", "feature"),
    }
    steps = {"band_powers": 735, "morlet": 5, "coupling": 2000, "features": 1300}
    for name, kernel in SIGNAL_KERNELS.items():
        found = kernel(x)
        assert (found.dims, dask.is_dask_collection(found)) == (dims[name], lazy)
        assert found.animal.values.tolist() == ["a", "b"]
        assert found.time.values[1] == start + np.timedelta64(steps[name], "ms")
        np.testing.assert_array_equal(found, kernel(X, RATE))
    assert found.feature.values.tolist() == kernels.feature_names(["L", "R"])
    powers = kernels.band_powers(x.drop_vars("time"), RATE, bands={"theta": (4, 8)}, window=5)
    assert powers.sel(band="theta").time.values.tolist() == [0, 5, 10, 15]


def test_windows_keep_a_zone_an_origin_and_their_channels_names():
    clock = pd.date_range("2020", periods=4000, freq="5ms", tz="Europe/Paris")
    assert POWERS(labelled().assign_coords(time=clock)).indexes["time"][0] == clock[0]
    beside = xr.DataArray(X[0, 0], {"time": ("sample", 100 + np.arange(4000) / RATE)}, "sample")
    assert POWERS(beside).time.values[0] == 100
    expected = kernels.features(labelled())
    assert kernels.features(labelled().transpose("channel", ...)).identical(expected)
    assert kernels.features(labelled().sel(channel="R")).feature.values[0] == "R:rms"
    envelope = abs(kernels.morlet(labelled(), frequencies=[6, 40])).sel(frequency=40)
    assert kernels.morlet(envelope, frequencies=[2, 3]).frequency.values.tolist() == [2, 3]


def test_months_of_a_recording_keep_their_lazy_times_and_their_gaps():
    recording = ictal.open(labelled().sel(animal="a"))
    (part,) = recording.parts
    late = 90 * 86400
    months = replace(recording, parts=(part, part._replace(at=late)), duration=late + 20)
    powers = kernels.band_powers(months.to_xarray(), bands=[(4, 8)], window=10)[:, -3:].compute()
    assert powers.time.values[1] == np.datetime64("2024-05-30T08:00")
    assert np.isnan(powers[:, 0]).all()
    expected = kernels.band_powers(X[0], RATE, bands=[(4, 8)], window=10)
    np.testing.assert_array_equal(powers[:, 1:], expected)
    coefficients = kernels.morlet(months.to_xarray(), frequencies=[20])
    assert np.isfinite(coefficients.sel(time="2024-05-30 08:00:10")).all()


def test_fits_keep_xarrays_names():
    points, y = problems()
    table = xr.DataArray(points, {"feature": ["p", "q"]}, ("animal", "window", "feature"))
    found = kernels.kmeans(table.chunk(animal=2), 2)
    assert found.centres.dims == ("animal", "cluster", "feature")
    np.testing.assert_array_equal(found.labels, kernels.kmeans(points, 2).labels)
    one, weights = table[0].T, np.random.default_rng(0).random((3, 80))
    coef = kernels.ridge_glm(
        one, xr.DataArray(y[0], dims="window"), penalties=[1, 0.1], weights=weights
    ).coef
    assert coef.dims == ("fit", "penalty", "feature")
    expected = kernels.ridge_glm(points[0], y[0], penalties=[1, 0.1], weights=weights).coef
    np.testing.assert_allclose(coef.sel(feature="q", penalty=0.1), expected[:, 1, 1], rtol=1e-5)


POWERS = SIGNAL_KERNELS["band_powers"]
GLM = partial(kernels.ridge_glm, penalties=[1])
ROWS, CLASSES = X[0].T[:10], np.arange(10) % 2


@pytest.mark.parametrize(
    ("mistake", "told"),
    [
        (lambda: POWERS(X[0].T, RATE), r"shape \(4000, 2\).*put time last"),
        (lambda: POWERS(X[..., :50], RATE), "lasts 0.25 s.*shorter window="),
        (lambda: POWERS(3.0, RATE), r"shape \(\)"),
        (lambda: POWERS(X * 1j, RATE), "holds complex64; give an array of real numbers"),
        (lambda: POWERS([[1, 2], [3]], RATE), "not numbers of one shape"),
        (lambda: POWERS(ictal.open(X[0], sample_rate=RATE), RATE), "Recording; give its to_xarray"),
        (lambda: POWERS(da.ones(900)[da.ones(900) > 0], RATE), "compute_chunk_sizes"),
        (lambda: POWERS(X), "give sample_rate="),
        (lambda: POWERS(X, -1), "sample rate is -1"),
        (lambda: POWERS(labelled(), 400), "sampled at 200 Hz.*sample_rate=400"),
        (lambda: POWERS(labelled().drop_isel(time=range(9, 99))), "jump at sample 9"),
        (lambda: POWERS(labelled().rename(animal="band")), "dimension 'band'"),
        (lambda: POWERS(X, 100), "20-80 Hz.*end the band at 50 Hz"),
        (lambda: POWERS(X, RATE, bands=(1, 4)), r"list of \(low, high\)"),
        (lambda: POWERS(X, RATE, bands=[(8, 4)]), "8-4 Hz"),
        (lambda: POWERS(X, RATE, bands={"slow": (0.1, 0.3)}), "slow holds none.*window=5"),
        (lambda: POWERS(X, RATE, window="2"), "window='2'"),
        (lambda: POWERS(X, RATE, step=0), "step=0"),
        (lambda: POWERS(X, RATE, workers=0), "workers=0"),
        (lambda: kernels.morlet(X, RATE, frequencies=[100]), "100 Hz.*under 100 Hz"),
        (lambda: kernels.morlet(X, RATE, frequencies=[]), r"frequencies=\[\]"),
        (lambda: kernels.morlet(X, RATE, frequencies=[1e-6]), "one cycle of 1e-06 Hz"),
        (lambda: kernels.morlet(X, RATE, frequencies=[4], cycles=[3, 4]), "cycles="),
        (lambda: SIGNAL_KERNELS["coupling"](X, 100), "amplitude_hz= has 70 Hz"),
        (lambda: SIGNAL_KERNELS["coupling"](X, RATE, window=0.1), "one cycle"),
        (lambda: SIGNAL_KERNELS["coupling"](X, RATE, window=None, step=1), "give window= too"),
        (lambda: kernels.features(X, RATE, mains=55), "mains=55"),
        (lambda: kernels.features(X, RATE, pairs=[(1, 9)]), "no channel '9'; give pairs="),
        (lambda: kernels.feature_names(0), "channels=0"),
        (lambda: GLM(ROWS[:, 0], CLASSES), r"\(rows, features\)"),
        (lambda: GLM(ROWS, CLASSES[:9]), "X has 10 rows"),
        (lambda: GLM(ROWS, np.arange(10)), "two classes"),
        (lambda: GLM(ROWS, CLASSES, weights=CLASSES), "only one class"),
        (lambda: GLM(ROWS, CLASSES, weights=-CLASSES), "0 or more"),
        (lambda: GLM(ROWS, [CLASSES] * 2, weights=np.ones((3, 10))), "same leading"),
        (lambda: GLM(ROWS, CLASSES, penalties=[0]), "above 0"),
        (lambda: GLM(ROWS * np.float32(1e20), CLASSES), "too large"),
        (lambda: kernels.kmeans(ROWS, 11), "too few points for k=11"),
        (lambda: kernels.kmeans(ROWS, 2.5), "k=2.5"),
    ],
)
def test_a_mistake_gets_one_sentence(mistake, told):
    with pytest.raises(IctalError, match=told) as raised:
        mistake()
    assert "\n" not in str(raised.value) and "--" not in str(raised.value)
