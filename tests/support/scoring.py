"""Small cohorts with planted seizures, and ways to compare two runs."""

import json
from datetime import datetime, timedelta
from itertools import pairwise
from pathlib import Path

import edfio
import numpy as np
import pandas as pd
import scipy.signal

from ictal.io.locations import Location
from ictal.results.window_store import open_windows

RATE = 100
START = datetime(2024, 3, 1, 22)
TABLES = ("seizures.csv", "daily.csv", "bad_channels.csv", "quality.csv", "near_misses.csv")


def signal(seconds, seizures, channels=1, seed=0, rate=RATE):
    """Red noise in whole microvolts, with a large 7 Hz spike train in each (onset, offset)."""
    noise = np.random.default_rng(seed).standard_normal((channels, seconds * rate))
    values = 20 * scipy.signal.lfilter([1], [1, -0.9], noise)
    for onset, offset in seizures:
        time = np.arange(round(onset * rate), round(offset * rate))
        phase = 2 * np.pi * 7 * time / rate
        values[:, time] += 500 * (np.sin(phase) + 0.5 * np.cos(2 * phase) + 0.3 * np.sin(3 * phase))
    return values.round()


def write_edf(path, values, at=0, rate=RATE, names="ABCDEFGH"):
    start = START + timedelta(seconds=at)
    whole = (-32768, 32767)
    signals = [
        edfio.EdfSignal(row, rate, label=name, physical_dimension="uV", physical_range=whole)
        for row, name in zip(values, names, strict=False)
    ]
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    recording = edfio.Recording(startdate=start.date())
    edfio.Edf(signals, recording=recording, starttime=start.time()).write(path)


def write_files(folder, values, cuts, rate=RATE):
    """A file from each cut, in seconds, to the next."""
    for start, stop in pairwise(cuts):
        write_edf(
            Path(folder) / f"{start:06d}.edf", values[:, start * rate : stop * rate], start, rate
        )


def write_cohort(folder, animals=2, hours=3):
    """Each animal has a seizure an hour, and one that crosses from its first file to its second."""
    truth = [
        (3585.0, 3625.0),
        *((hour * 3600 + 1003.0, hour * 3600 + 1037.0) for hour in range(hours)),
    ]
    for animal in range(animals):
        values = signal(hours * 3600, truth, seed=animal)
        write_files(Path(folder) / f"rat{animal}", values, range(0, hours * 3600 + 1, 3600))
    return sorted(truth)


def table(folder, name="seizures.csv"):
    return pd.read_csv(Path(folder) / name)


def record(folder):
    return json.loads((Path(folder) / "run.json").read_text(encoding="utf-8"))


def assert_same_run(one, other):
    """The tables are the same bytes, and the stored windows the same numbers."""
    for name in TABLES:
        assert (Location(one) / name).read_bytes() == (Location(other) / name).read_bytes()
    for a, b in zip(open_windows(one), open_windows(other), strict=True):
        for left, right in zip(
            [*a.read(), *a.probabilities()], [*b.read(), *b.probabilities()], strict=True
        ):
            np.testing.assert_array_equal(left, right)
