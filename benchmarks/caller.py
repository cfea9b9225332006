"""What the calling process does, which caps any cluster, and what a study's past costs each night.

The caller's time includes the scheduler's. No task runs once for the whole study.
"""

import json
import os
import pickle
import shutil
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

import ictal
from harness import ICTAL, Figure, measure, show
from scale import cluster, repeated, simulated
from score import CHANNELS, RATE, full_model

ANIMALS, DAYS = 16, 90

# After a first small run, which pays for imports and loads compiled code on every worker.
_RUN = """
import json, pickle, sys, warnings, psutil, ictal
warnings.simplefilter("ignore")
folder, command, (brief, study), options, pids = pickle.load(open(sys.argv[1], "rb"))
processes = [psutil.Process(), *map(psutil.Process, pids)]
getattr(ictal, command)(brief, folder / "warm.zarr", quiet=True, **options)
before = [sum(each.cpu_times()[:2]) for each in processes]
getattr(ictal, command)(study, folder / "timed.zarr", quiet=True, **options)
used = [sum(each.cpu_times()[:2]) - then for each, then in zip(processes, before)]
(folder / "seconds").write_text(json.dumps(used))
"""
# On each worker: every hour's features are those of the first that it computed.
_NO_KERNELS = """
from ictal.scoring.features import Extractor
computed, group = {}, Extractor.group
def at_once(self, hour, channels, backend):
    key = self.plan, channels.channels
    if key not in computed:
        computed[key] = group(self, 0, channels, backend)
    values, notes = computed[key]
    times = self.settings.times(self.recording, hour * 3600, (hour + 1) * 3600)
    return type(computed[key])(values[: len(times)], notes)
Extractor.group = at_once
"""


def on_cluster(
    folder: Path, command: str, study: list[ictal.Recording], options: dict, preload: str = ""
) -> tuple[float, float]:
    """The CPU seconds of the caller, and of all."""
    folder = folder / "run"
    folder.mkdir()
    brief = [replace(r, parts=r.parts[:2], duration=r.parts[:2][-1].end) for r in study]
    with cluster(folder, 2, preload) as (address, pids):
        job = folder, command, (brief, study), options | {"scheduler": address}, pids
        (folder / "job").write_bytes(pickle.dumps(job))
        measure(sys.executable, "-c", _RUN, folder / "job")
    client, scheduler, *workers = json.loads((folder / "seconds").read_text())
    shutil.rmtree(folder)
    return client + scheduler, client + scheduler + sum(workers)


def _shares(folder: Path, day: ictal.Recording) -> list[Figure]:
    full = {"model": full_model(folder / "training"), "report": False}
    cases = [
        ("`score`, 141 features", "score", full, 5),
        ("`score`, built-in", "score", {"report": False}, 5),
        ("`features`", "features", {}, 5),
        ("`coupling`", "coupling", {"report": False, "channels": 1}, 1),
        ("`ingest`", "ingest", {}, 2),
    ]
    figures = []
    for what, command, options, days in cases:
        study = [replace(repeated(day, days), subject=f"rat{n}") for n in range(4)]
        hours, size = 4 * 24 * days, f"4 animals × {24 * days} h"
        caller, whole = np.array([on_cluster(folder, command, study, options) for _ in range(3)]).T
        note = f"{size}; {1000 * np.median(caller) / hours:.2f} of "
        note += f"{1000 * np.median(whole) / hours:.0f} ms for a recorded hour"
        figures.append(Figure(what, list(100 * caller / whole), "% of all CPU time", "2", note))
        if command in ("score", "features"):
            idle = [on_cluster(folder, command, study, options, _NO_KERNELS)[0] for _ in range(3)]
            values = [1000 * seconds / hours for seconds in idle]
            what += ", with features that cost nothing"
            figures.append(Figure(what, values, "ms a recorded hour", "1", size))
    return figures


def lay_out(hours: Path, cohort: Path, days: range, animals: int = ANIMALS) -> None:
    """Hourly files, as links to one day's."""
    for animal in range(animals):
        (folder := cohort / f"rat{animal:02d}").mkdir(parents=True, exist_ok=True)
        for hour in range(24 * days.start, 24 * days.stop):
            (folder / f"{hour:05d}.npy").symlink_to(hours / f"{hour % 24}.npy")


def scored(cohort: Path, output: Path, *options: object) -> float:
    return measure(ICTAL, "score", cohort, "--sample-rate", RATE, "-o", output, *options).wall


def scored_study(folder: Path, day: ictal.Recording) -> None:
    """One animal is scored, and the others begin from copies of its blocks."""
    (hours := folder / "hours").mkdir()
    for hour in range(24):
        np.save(hours / f"{hour}.npy", day.read(hour * 3600, (hour + 1) * 3600).astype(np.int16))
    lay_out(hours, folder / "first", range(DAYS), animals=1)
    scored(folder / "first", folder / "results", "--no-report")
    first = folder / "results/windows.zarr/rat00"
    for animal in range(1, ANIMALS):
        shutil.copytree(first, first.with_name(f"rat{animal:02d}"), copy_function=os.link)
    lay_out(hours, folder / "study", range(DAYS))
    scored(folder / "study", folder / "results", "--overwrite")
    scored(folder / "study", folder / "results")


def _night(folder: Path, day: ictal.Recording) -> Figure:
    scored_study(folder, day)
    lay_out(folder / "hours", folder / "alone", range(1))
    nights, days = [], []
    for night in range(DAYS, DAYS + 3):
        lay_out(folder / "hours", folder / "study", range(night, night + 1))
        nights.append(scored(folder / "study", folder / "results"))
        days.append(scored(folder / "alone", folder / f"alone-{night}"))
    return Figure(
        f"A night that adds a day to {ANIMALS} animals × {DAYS} days",
        list(np.divide(nights, days)),
        "× that day alone",
        "2",
        f"{np.median(nights):.0f} s against {np.median(days):.0f} s, from start to exit with the "
        "report; hourly .npy files, the built-in model, two threads",
    )


def figures() -> list[Figure]:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        day = simulated(folder / "day", 24, CHANNELS, RATE)
        return [*_shares(folder, day), _night(folder, day)]


if __name__ == "__main__":
    show(figures())
