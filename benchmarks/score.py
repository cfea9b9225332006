"""`ictal score` from process start to exit: speed after start-up, memory, and start-up itself."""

import os
import shutil
import sys
import tempfile
from pathlib import Path

import ictal
from harness import ICTAL, Figure, Usage, fft_unit, measure, show

HOURS, CHANNELS, RATE, REPEATS = 24, 3, 1000, 5
TARGETS = {"141 features": "2", "built-in": "1.2"}
LIBRARIES = "import numpy, scipy.fft, numba, zarr, dask, pandas"


def full_model(folder: Path) -> Path:
    """A model of all 141 features, trained on two other simulated animals."""
    ictal.simulate(folder, animals=2, hours=2, channels=CHANNELS, rate=RATE, seed=6, quiet=True)
    model = ictal.train(
        folder, labels=folder / "labels.csv", montage=True, penalty=0.01, components=50, quiet=True
    )
    assert len(model.weights) == 141
    model.save(folder / "model.json")
    return folder / "model.json"


def timed_score(cohort: Path, *options: object) -> Usage:
    output = cohort.with_name("results")
    shutil.rmtree(output, ignore_errors=True)
    return measure(ICTAL, "score", cohort, "-o", output, "--no-report", *options)


def figures() -> list[Figure]:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for name, hours in (("day", HOURS), ("minute", 1 / 60)):
            sizes = {"animals": 1, "hours": hours, "channels": CHANNELS, "rate": RATE}
            ictal.simulate(folder / name, seed=5, quiet=True, **sizes)
        models = {"141 features": ["--model", full_model(folder / "training")], "built-in": []}
        return [
            figure
            for name, options in models.items()
            for figure in _speed(folder, name, [*options, "--workers", 2])
        ] + [_compilation(folder, models["141 features"])]


def _speed(folder: Path, name: str, options: list[object]) -> list[Figure]:
    timed_score(folder / "minute", *options)
    units, speeds, peaks, starts = [], [], [], []
    for _ in range(REPEATS):
        imports = measure(sys.executable, "-c", LIBRARIES)
        minute, day = (timed_score(folder / each, *options) for each in ("minute", "day"))
        seconds = day.wall - minute.wall
        units.append(seconds / (HOURS * 3600 * RATE * CHANNELS * fft_unit(RATE)))
        speeds.append(HOURS * 3600 / seconds)
        peaks.append(day.peak_mib)
        starts.append(minute.wall / imports.wall)
    what = f"`score`, {name}"
    method = "24 h of 3 channels at 1 kHz, EDF to tables, two threads, less the one-minute run"
    return [
        Figure(what, units, "FFT units of wall time", TARGETS[name], method),
        Figure(f"{what}, speed", speeds, "× real time"),
        Figure(f"{what}, peak memory", peaks, "MiB", "1,024"),
        Figure(f"{what}, start-up", starts, "× the imports", "1.5", "a whole run on one minute"),
    ]


def _compilation(folder: Path, options: list[object]) -> Figure:
    cached = timed_score(folder / "minute", *options)
    os.environ["ICTAL_CACHE"] = str(folder / "empty cache")
    first = timed_score(folder / "minute", *options)
    del os.environ["ICTAL_CACHE"]
    return Figure("`score`, first run's compilation", [first.wall - cached.wall], "s", "10")


if __name__ == "__main__":
    show(figures())
