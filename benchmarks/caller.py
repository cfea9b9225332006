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
import json, pickle, sys, time, warnings, psutil, ictal
warnings.simplefilter("ignore")
folder, command, (brief, study), options, pids = pickle.load(open(sys.argv[1], "rb"))
processes = [psutil.Process(), *map(psutil.Process, pids)]
run = getattr(ictal, command)
run(brief, folder / "warm.zarr", quiet=True, **options)
def cpu(work):
    before, began = [sum(each.cpu_times()[:2]) for each in processes], time.perf_counter()
    work()
    used = [sum(each.cpu_times()[:2]) - then for each, then in zip(processes, before)]
    return used, time.perf_counter() - began
(_, idle, *_), rest = cpu(lambda: time.sleep(5))
used, wall = cpu(lambda: run(study, folder / "timed.zarr", quiet=True, **options))
(folder / "seconds").write_text(json.dumps([idle / rest * wall, *used]))
"""
# On each worker: an hour's features, or a look at the samples, are those of its first.
_NO_KERNELS = """
from ictal.scoring import excerpts
from ictal.scoring.features import Extractor
first, group, ask = {}, Extractor.group, excerpts.or_unread
def features(self, hour, channels, backend):
    if (key := (self.plan, channels.channels)) not in first:
        first[key] = group(self, 0, channels, backend)
    count = len(self.settings.times(self.recording, hour * 3600, (hour + 1) * 3600))
    return first[key]._replace(values=first[key].values[:count])
def look(question, backend):
    if hasattr(question, "room"):
        return list(question.times)
    key = len(question.excerpts[0].recording.names) if hasattr(question, "excerpts") else None
    if key not in first:
        first[key] = ask(question, backend)
    return first[key]
Extractor.group, excerpts.or_unread = features, look
"""


def on_cluster(
    folder: Path, command: str, study: list[ictal.Recording], options: dict, preload: str = ""
) -> tuple[float, float, float]:
    """The CPU seconds of the caller, of all, and of a scheduler that is idle for as long."""
    folder = folder / "run"
    folder.mkdir()
    brief = [replace(r, parts=r.parts[:2], duration=r.parts[:2][-1].end) for r in study]
    with cluster(folder, 2, preload) as (address, pids):
        job = folder, command, (brief, study), options | {"scheduler": address}, pids
        (folder / "job").write_bytes(pickle.dumps(job))
        measure(sys.executable, "-c", _RUN, folder / "job")
    idle, client, scheduler, *workers = json.loads((folder / "seconds").read_text())
    shutil.rmtree(folder)
    return client + scheduler, client + scheduler + sum(workers), idle


def _shares(folder: Path, day: ictal.Recording) -> list[Figure]:
    full = {"model": full_model(folder / "training"), "report": False}
    cases = [
        ("`score`, 141 features", "score", full, 4),
        ("`score`, built-in", "score", {"report": False}, 6),
        ("`features`", "features", {}, 4),
        ("`coupling`", "coupling", {"report": False, "channels": 1, "surrogates": 0}, 1),
        ("`ingest`", "ingest", {}, 4),
    ]

    def study(days: int) -> list[ictal.Recording]:
        return [replace(repeated(day, days), subject=f"rat{n}") for n in range(2)]

    figures = []
    for what, command, options, days in cases:
        caller, whole, idle = on_cluster(folder, command, study(days), options)
        each = 1000 / (2 * 24 * days)
        note = (
            f"2 animals × {24 * days} h; {caller * each:.1f} of {whole * each:.0f} ms for a "
            f"recorded hour; {(caller - idle) / whole:.1%} without what an idle scheduler uses"
        )
        figures.append(Figure(what, [100 * caller / whole], "% of all CPU time", "2", note))
    for what, command, options, _ in cases[:3]:
        caller = on_cluster(folder, command, study(30), options, _NO_KERNELS)[0]
        what, values = f"{what}, with kernels that return at once", [1000 * caller / (2 * 24 * 30)]
        figures.append(Figure(what, values, "ms a recorded hour", "1", "2 animals × 30 days"))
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
