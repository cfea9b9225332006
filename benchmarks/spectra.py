"""`ictal spectra` from EDF to tables, beside a script with SciPy's or MNE's Welch."""

import shutil
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path

import edfio
import mne
import numpy as np
import pandas as pd
import scipy.signal

import ictal
from harness import ICTAL, Figure, Usage, fft_unit, measure, show, timings

HOURS, CHANNELS, RATE, REPEATS = 24, 3, 1000, 5
BANDS = {"delta": (0.5, 4), "theta": (4, 8), "alpha": (8, 13), "beta": (13, 30), "gamma": (30, 80)}
PEER_HOURS = 3


def in_bands(hertz: np.ndarray, density: np.ndarray) -> np.ndarray:
    sums = [density[:, (hertz >= low) & (hertz < high)].sum(axis=1) for low, high in BANDS.values()]
    return np.transpose(sums) * hertz[1]


def with_scipy(file: Path) -> np.ndarray:
    samples = np.array([signal.data for signal in edfio.read_edf(file).signals], np.float32)
    return in_bands(*scipy.signal.welch(samples, RATE, nperseg=4 * RATE))


def with_mne(file: Path) -> np.ndarray:
    raw = mne.io.read_raw_edf(file, preload=True, verbose="error")
    spectrum = raw.compute_psd(n_fft=4 * RATE, n_overlap=2 * RATE, window="hann", verbose="error")
    return in_bands(spectrum.freqs, 1e12 * spectrum.get_data())


def in_process(cohort: Path, **options: object) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as output, warnings.catch_warnings(action="ignore"):
        return ictal.spectra(cohort, output, report=False, quiet=True, workers=1, **options)


def timed(cohort: Path) -> Usage:
    shutil.rmtree(output := cohort.with_name("results"), ignore_errors=True)
    return measure(ICTAL, "spectra", cohort, "-o", output, "--no-report", "--workers", 2)


def beside(name: str, peer: Callable[[Path], np.ndarray], day: Path, ours: float) -> Figure:
    files = sorted(day.glob("*/*.edf"))
    theirs = np.array(timings(lambda: [*map(peer, files[:PEER_HOURS])], 3)) * HOURS / PEER_HOURS
    whole = in_process(day, keep_artifacts=True)
    # The simulated signal drops out in some hours, which is left out all the same.
    table = whole[whole.groupby("time").seconds_used.transform("min") == 3600]
    time = table.time.iloc[0]
    apart = np.abs(table.power[table.time == time] / peer(files[int(time // 3600)]).ravel() - 1)
    note = f"CPU time, EDF to band powers, though it seeks no artifacts; within {apart.max():.0e}"
    return Figure(f"`spectra`, against {name}", list(theirs / ours), "times as fast", "", note)


def figures() -> list[Figure]:
    with tempfile.TemporaryDirectory() as scratch:
        day, minute = Path(scratch) / "day", Path(scratch) / "minute"
        for folder, hours in ((day, HOURS), (minute, 1 / 60)):
            sizes = {"animals": 1, "hours": hours, "channels": CHANNELS, "rate": RATE}
            ictal.simulate(folder, seed=5, quiet=True, **sizes)
        timed(minute)
        runs = [(timed(day), timed(minute)) for _ in range(REPEATS)]
        unit = HOURS * 3600 * RATE * CHANNELS * min(fft_unit(RATE) for _ in range(5))
        cpu = timings(lambda: in_process(day), REPEATS)
        method = "24 h of 3 channels at 1 kHz, EDF to tables, two threads, less the one-minute run"
        wall = [(long.wall - short.wall) / unit for long, short in runs]
        return [
            Figure("`spectra`", wall, "FFT units of wall time", "1", method),
            Figure("`spectra`, one thread", [c / unit for c in cpu], "FFT units of CPU time"),
            Figure("`spectra`, peak memory", [long.peak_mib for long, _ in runs], "MiB", "1,024"),
            beside("edfio and `scipy.signal.welch`", with_scipy, day, np.median(cpu)),
            beside("MNE's `compute_psd`", with_mne, day, np.median(cpu)),
        ]


if __name__ == "__main__":
    show(figures())
