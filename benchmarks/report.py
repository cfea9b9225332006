"""The report on a whole study: 16 animals for 90 days, with made-up seizures and dropouts."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from harness import ICTAL, Figure, measure, show
from ictal.intervals import Intervals
from ictal.results.daily import daily_table
from ictal.results.events import seizure_table
from ictal.run import Run
from scale import repeated, simulated

ANIMALS, DAYS = 16, 90


def study(folder: Path) -> Path:
    random = np.random.default_rng(0)
    whole = repeated(simulated(folder / "hour", 1, 3, 1000), 24 * DAYS)
    animals = [
        replace(whole, subject=f"rat{n + 1:02d}", group=("vehicle", "treated")[n % 2])
        for n in range(ANIMALS)
    ]
    seizures, days = [], []
    for animal in animals:
        onsets = random.uniform(0, animal.duration - 200, random.integers(10, 12 * DAYS))
        events = Intervals(onsets, onsets + random.uniform(10, 120, len(onsets)))
        lost = random.uniform(0, animal.duration, 6)
        scored = animal.segments - Intervals(lost, lost + random.exponential(50_000, len(lost)))
        events &= scored
        confidence = random.uniform(0.5, 1, len(events))
        seizures.append(seizure_table(animal, events, confidence, [animal.names] * len(events)))
        days.append(daily_table(animal, scored, seizures[-1]))
    with Run("score", animals, folder / "results", {}, {"quiet": True}) as run:
        run.write_table("seizures.csv", pd.concat(seizures))
        run.write_table("daily.csv", pd.concat(days))
    return folder / "results"


def figures() -> list[Figure]:
    with tempfile.TemporaryDirectory() as scratch:
        results = study(Path(scratch))
        seconds = [measure(ICTAL, "report", results).wall for _ in range(3)]
        size = (results / "report.html").stat().st_size / 1e6
    what = f"`report`, {ANIMALS} animals × {DAYS} days of hourly files"
    return [
        Figure(what, seconds, "s", "", "whole command"),
        Figure(f"{what}, size", [size], "MB", "10"),
    ]


if __name__ == "__main__":
    show(figures())
