"""The report on a whole study: 16 animals for 90 days, with made-up seizures, faults and gaps."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from harness import ICTAL, Figure, measure, show
from ictal.intervals import Intervals
from ictal.results.daily import daily_table
from ictal.results.events import seizure_table
from ictal.results.quality import Fault, quality_table
from ictal.run import Run
from scale import repeated, simulated

ANIMALS, DAYS = 16, 90
FAULTS_A_DAY, SET_ASIDE_A_DAY = 100, 20  # for each animal


def study(folder: Path, days: int = DAYS) -> Path:
    random = np.random.default_rng(0)
    whole = repeated(simulated(folder / "hour", 1, 3, 1000), 24 * days)
    animals = [
        replace(whole, subject=f"rat{n + 1:02d}", group=("vehicle", "treated")[n % 2])
        for n in range(ANIMALS)
    ]
    seizures, daily, set_aside, quality = [], [], [], []
    for animal in animals:
        onsets = random.uniform(0, animal.duration - 200, random.integers(10, 12 * days))
        events = Intervals(onsets, onsets + random.uniform(10, 120, len(onsets)))
        lost = random.uniform(0, animal.duration, 6)
        scored = animal.segments - Intervals(lost, lost + random.exponential(550 * days, len(lost)))
        events &= scored
        confidence = random.uniform(0.5, 1, len(events))
        seizures.append(seizure_table(animal, events, confidence, [animal.names] * len(events)))
        daily.append(daily_table(animal, scored, seizures[-1]))
        onsets = random.uniform(0, animal.duration - 20, SET_ASIDE_A_DAY * days)
        events = Intervals(onsets, onsets + 20) - events
        table = seizure_table(animal, events, [0.6] * len(events), [animal.names] * len(events))
        set_aside.append(table.assign(reason="no rhythm"))
        faults = [
            Fault(str(random.choice(animal.names)), onset, onset + 2, "dropouts", False)
            for onset in random.uniform(0, animal.duration - 2, FAULTS_A_DAY * days).tolist()
        ]
        quality.append(quality_table(animal, faults))
    with Run("score", animals, folder / "results", {}, {"quiet": True}) as run:
        run.write_table("seizures.csv", pd.concat(seizures))
        run.write_table("daily.csv", pd.concat(daily))
        run.write_table("near_misses.csv", pd.concat(set_aside))
        run.write_table("quality.csv", pd.concat(quality))
    return folder / "results"


def figures() -> list[Figure]:
    with tempfile.TemporaryDirectory() as scratch:
        results = study(Path(scratch))
        day = study(Path(scratch) / "day", 1)
        brief = [measure(ICTAL, "report", day).wall for _ in range(3)]
        seconds = [measure(ICTAL, "report", results).wall for _ in range(3)]
        size = (results / "report.html").stat().st_size / 1e6
    what = f"`report`, {ANIMALS} animals × {DAYS} days of hourly files"
    return [
        Figure(what, seconds, "s", "", "whole command"),
        Figure(f"`report`, {ANIMALS} animals × 1 day", brief, "s", "", "whole command"),
        Figure(f"{what}, size", [size], "MB", "10"),
    ]


if __name__ == "__main__":
    show(figures())
