"""Small labelled subjects whose seizures are plain, and features made up without any signal."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy.signal

import ictal
from ictal.results.windows import FeatureSettings, Windows
from ictal.scoring.features import choose_pairs
from ictal.scoring.layout import column_names

RATE = 100
#: A grid that is quick, for tests that are not about the grid.
SMALL_GRID = {"penalty": 0.01, "components": 20, "folds": 3, "quiet": True}


def signal(seizures, seconds, channels=2, seed=0, red=False):
    """White noise, which only a model trained on it takes for a brain, or red noise, with a
    7 Hz rhythm in each (onset, offset)."""
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(channels, seconds * RATE))
    if red:
        values = scipy.signal.lfilter([0.6], [1, -0.8], values)
    time = np.arange(values.shape[1]) / RATE
    for onset, offset in seizures:
        inside = (time >= onset) & (time < offset)
        values[:, inside] += rng.uniform(4, 7) * np.sin(2 * np.pi * 7 * time[inside])
    return values.astype(np.float32)


def recording(values, subject="rat", names=None, rate=RATE, unit="uV"):
    names = names or [f"EEG{number + 1}" for number in range(len(values))]
    return ictal.open(values, sample_rate=rate, names=names, subject=subject, unit=unit)


def label_table(seizures_by_subject):
    rows = [(name, *times) for name, own in seizures_by_subject.items() for times in own]
    return pd.DataFrame(rows, columns=["subject", "onset", "offset"])


def cohort(subjects=3, seconds=2000, seed=0, red=False):
    """Recordings with four seizures each, and their labels."""
    times = {
        f"rat{n + 1}": [
            (203 + 7 * n + 450 * k + seed, 248 + 7 * n + 450 * k + seed) for k in range(4)
        ]
        for n in range(subjects)
    }
    recordings = [
        recording(signal(own, seconds, seed=100 * seed + number, red=red), name)
        for number, (name, own) in enumerate(times.items())
    ]
    return recordings, label_table(times)


def blank_recording(seconds, channels=1, subject="rat"):
    """Slow enough that days of it are small."""
    return recording(np.zeros((channels, int(seconds)), np.float32), subject, rate=1)


@dataclass(eq=False)
class MemoryWindows(Windows):
    time: np.ndarray
    values: np.ndarray

    def read(self, start=0.0, stop=np.inf):
        rows = slice(*np.searchsorted(self.time, [start, stop]))
        return self.time[rows], self.values[rows]


def made_up_windows(seconds, channels=1, seed=0, subject="rat"):
    """Positive random numbers in place of every feature."""
    blank, settings = blank_recording(seconds, channels, subject), FeatureSettings()
    columns = column_names(blank.names, choose_pairs(blank, "auto"))
    time = settings.times(blank)
    values = np.random.default_rng(seed).lognormal(0, 0.2, (len(time), len(columns)))
    return MemoryWindows(blank, settings, columns, time, values.astype(np.float32))
