"""One simulated animal's samples, to be spoilt, and what `score` makes of them."""

import warnings
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

import ictal
from ictal.intervals import Intervals
from ictal.simulation.animals import Background, draw_animal
from ictal.simulation.events import SimulatedSeizure, seizure_signal
from ictal.simulation.subjects import Design
from support.scoring import START, table

RATE, HOURS = 100, 4
ANIMAL = draw_animal(Design(1, HOURS, 2, RATE, seed=77), 0)
SEIZURES = Intervals.of((onset, onset + 40) for onset in (1503, 4201, 6007, 9304, 12_010, 13_702))


def discharge(seconds, number=0, pattern="spiking"):
    """(2, samples), at five times the resting rms."""
    return seizure_signal(ANIMAL, SimulatedSeizure(number, 0, seconds, pattern, 5, False))[0]


@cache
def _samples(hours):
    x = Background(ANIMAL, hours * 3600).brain(0, hours * 3600 * RATE)
    for number, (onset, offset) in enumerate(SEIZURES):
        x[:, at(onset, offset)] += discharge(offset - onset, number)
    return 50 * x


def samples(hours=HOURS):
    """(2, n) in microvolts: a background with sleep, `SEIZURES`, and nothing else."""
    return _samples(hours).copy()


def at(start, stop=None):
    return slice(round(start * RATE), stop and round(stop * RATE))


def add_status(x, onset, minutes):
    for minute in range(minutes):
        x[:, at(onset + 60 * minute, onset + 60 * minute + 60)] += 50 * discharge(60, minute)


def opened(x):
    recording = ictal.open(x, sample_rate=RATE, subject="rat", names=["A", "B"][: len(x)])
    return replace(recording, start=START)


class Scored(NamedTuple):
    seizures: pd.DataFrame
    quality: pd.DataFrame
    daily: pd.DataFrame
    near_misses: pd.DataFrame
    warnings: list[str]

    def times(self, problem, channel="A", scored=False):
        rows = self.quality.query("problem == @problem and channel == @channel")
        rows = rows[rows["scored"] == scored]
        return Intervals(rows.onset, rows.offset)

    def assert_exactly(self, expected=SEIZURES, within=8):
        found = self.seizures[["onset", "offset"]].to_numpy()
        np.testing.assert_allclose(found, np.reshape(list(expected), (-1, 2)), atol=within)


def scored(x, folder, **options):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        found = ictal.score(opened(x), folder, quiet=True, report=False, overwrite=True, **options)
    tables = (table(folder, f"{name}.csv") for name in ("quality", "daily", "near_misses"))
    return Scored(found, *tables, [str(each.message) for each in said])
