"""`ictal.kernels` on one core: beside its peers, its private kernels, and itself on Dask."""

import pickle
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import dask.array as da
import numpy as np
import scipy.signal
from mne.time_frequency import psd_array_welch, tfr_array_morlet
from threadpoolctl import threadpool_limits

from harness import Figure, fft_unit, measure, show, timings
from ictal import kernels
from ictal.substates.options import GRID
from ictal_kernels.backends import Backend
from ictal_kernels.coupling import CouplingPlan, stretch_coupling, tile
from ictal_kernels.features import FeaturePlan, span_features
from ictal_kernels.glm import fit_grid
from ictal_kernels.kmeans import kmeans
from ictal_kernels.samples import Calibration
from scale import repeated, simulated

RATE, HOUR, REPEATS = 1000, 3_600_000, 5
BANDS = [(1, 4), (4, 8), (8, 12), (12, 30), (30, 80)]
FUSED = Backend("numba")
Work = Callable[[], object]

_MONTHS = f"""
import pickle, sys, ictal
recording = pickle.load(open(sys.argv[1], "rb"))
ictal.kernels.band_powers(recording.to_xarray(), bands={BANDS}, window=10).compute()
"""


def ratios(work: Work, *others: Work, repeats: int = REPEATS) -> list[float]:
    """Its CPU time over that of the fastest of the others, taken in turns."""
    times = [[timings(each, 1)[0] for each in (work, *others)] for _ in range(repeats)]
    return [first / min(rest) for first, *rest in times]


def band_powers(hour: np.ndarray) -> list[Figure]:
    found = []
    for dtype, window, step in (("float32", 10, 10), ("float32", 2, 1), ("float64", 2, 1)):
        x, length, overlap = hour.astype(dtype), window * RATE, (window - step) * RATE
        options = {"bands": BANDS, "window": window, "step": step, "workers": 1}
        ours = partial(kernels.band_powers, x, RATE, **options)

        def summed(density: np.ndarray, hertz: np.ndarray, window: int = window) -> np.ndarray:
            sums = [density[:, (hertz >= low) & (hertz < high)].sum(1) for low, high in BANDS]
            return np.stack(sums, axis=-1) / window

        def scipys(x=x, length=length, overlap=overlap) -> np.ndarray:
            hertz, _, density = scipy.signal.spectrogram(x, RATE, "hamming", length, overlap)
            return summed(density, hertz)

        def mnes(x=x, length=length, overlap=overlap) -> np.ndarray:
            options = {"n_fft": length, "n_overlap": overlap, "average": None, "verbose": False}
            return summed(*psd_array_welch(x, RATE, 1, 80, **options))

        expected = scipys(x.astype(float))
        error = np.max(np.abs(ours() - expected) / (expected + 1e-9))  # a flat window has none
        units = np.median(timings(ours)) / (fft_unit(RATE) * x.size)
        found.append(
            Figure(
                f"`band_powers`, {dtype}, {window} s every {step} s, against the faster of SciPy "
                "and MNE",
                [1 / each for each in ratios(ours, scipys, mnes)],
                "times as fast",
                "4",
                f"{units:.2g} FFT units; 5 bands of 1 h; within {error:.0e} of SciPy in float64",
            )
        )
    return found


def morlet(hour: np.ndarray) -> list[Figure]:
    found, hertz = [], np.geomspace(4, 200, 30)
    for what, x in {
        "2 minutes": hour[None, :, :120_000],
        "100 epochs of 4 s": hour[:, :400_000].reshape(3, 100, -1).swapaxes(0, 1),
    }.items():
        x = x - x.mean(axis=-1, keepdims=True, dtype=float)
        ours = partial(kernels.morlet, x, RATE, frequencies=hertz, cycles=7, workers=1)
        mnes = partial(tfr_array_morlet, x, RATE, hertz, n_cycles=7, verbose=False)
        a, b = (each / np.linalg.norm(each, axis=-1, keepdims=True) for each in (ours(), mnes()))
        error = np.abs(a - b).max() / np.abs(b).max()
        found.append(
            Figure(
                f"`morlet`, {what}, against MNE's `tfr_array_morlet`",
                [1 / each for each in ratios(ours, mnes, repeats=3)],
                "times as fast",
                "3",
                f"30 frequencies; ours is complex64, and agrees to {error:.0e} of the peak",
            )
        )
    return found


def beside_the_private_kernels(day: np.ndarray) -> list[Figure]:
    random, hour = np.random.default_rng(0), day[:, :HOUR].copy()
    ones = np.ones((3, 1))
    plan = FeaturePlan(RATE, 10, 60.0, ((0, 1), (0, 2), (1, 2)), patch=True)
    span = hour, Calibration(np.array([0, HOUR]), ones, 0 * ones), 0, np.arange(360) * 10.0, plan

    wavelets = CouplingPlan(RATE, GRID.phase_hz, GRID.amplitude_hz)
    grid = {"phase_hz": wavelets.phases, "amplitude_hz": wavelets.amplitudes, "window": 2}
    starts = wavelets.margin + np.arange(0, 112_000, 2000)

    def stretches() -> None:
        for first in range(0, 1_120_000, 112_000):
            tiling = tile(starts, 2000, np.empty((0, 2), np.int64))
            samples = hour[0, first : first + 112_000 + 2 * wavelets.margin]
            FUSED.kernel(stretch_coupling)(samples, wavelets, tiling)

    X = random.standard_normal((200_000, 50), np.float32)
    y, penalties = (
        X[:, :5].sum(axis=1) + 2 * random.logistic(size=len(X)) > 4,
        np.logspace(0, -6, 7),
    )
    points = random.standard_normal((2000, 100, 4), np.float32)
    cases = {
        "features": (
            "1 h, with `mains=60`",
            partial(kernels.features, hour, RATE, mains=60),
            partial(FUSED.kernel(span_features), *span),
        ),
        "coupling": (
            "19 minutes of one channel, 12 × 45 frequencies",
            partial(kernels.coupling, hour[0, :1_120_000], RATE, **grid),
            stretches,
        ),
        "ridge_glm": (
            "200,000 made-up rows × 50, 7 penalties",
            partial(kernels.ridge_glm, X, y, penalties=penalties),
            partial(fit_grid, X, y, np.ones(len(X)), None, penalties, [50], FUSED),
        ),
        "kmeans": (
            "2,000 made-up problems of 100 points × 4, k = 3",
            partial(kernels.kmeans, points, 3),
            partial(FUSED.kernel(kmeans), points.reshape(-1, 4), np.full(2000, 100), 3),
        ),
    }
    return [
        Figure(
            f"`{name}`, against its private kernel",
            ratios(partial(public, workers=1), private, repeats=9),
            "× its time",
            "1.1",
            method,
        )
        for name, (method, public, private) in cases.items()
    ]


def on_dask(day: np.ndarray) -> list[Figure]:
    cases = {
        "band_powers": (day, partial(kernels.band_powers, bands=BANDS, window=2, step=1)),
        "features": (day, kernels.features),
        "morlet": (day[:1], partial(kernels.morlet, frequencies=[8, 40])),
        "coupling": (
            day[:1],
            partial(kernels.coupling, phase_hz=[4, 6, 8], amplitude_hz=[40, 80, 160], window=10),
        ),
    }
    found = []
    for name, (x, kernel) in cases.items():
        chunked = da.from_array(x, chunks=(-1, 4_000_037), name=False)

        def lazily(kernel: Callable = kernel, chunked: da.Array = chunked) -> None:
            kernel(chunked, RATE).compute(scheduler="sync")

        eagerly = partial(kernel, x, RATE, workers=1)
        method = f"a day of {len(x)} in 22 chunks that fit no window; with building the graph"
        what = f"`{name}`, Dask against NumPy"
        found.append(Figure(what, ratios(lazily, eagerly, repeats=3), "× its time", "1.25", method))
    return found


def figures() -> list[Figure]:
    with tempfile.TemporaryDirectory() as scratch:
        recording, found = simulated(Path(scratch) / "day", 24, 3, RATE), []
        for days in (1, 10, 90):
            (Path(scratch) / "job").write_bytes(pickle.dumps(repeated(recording, days)))
            usage = measure(sys.executable, "-c", _MONTHS, Path(scratch) / "job")
            what = f"`band_powers` of `to_xarray()`, {days} × 24 h of EDF, peak memory"
            method = f"{usage.wall:.0f} s from start to exit, two threads; with the result"
            found.append(Figure(what, [usage.peak_mib], "MiB", "flat", method))
        day = recording.read()
    with threadpool_limits(1):
        hour = day[:, :HOUR]
        timed = [*band_powers(hour), *morlet(hour), *beside_the_private_kernels(day), *on_dask(day)]
    return timed + found


if __name__ == "__main__":
    show(figures())
