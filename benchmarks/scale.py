"""Months, many channels, high rates and more workers: time stays in proportion, memory flat.

Ninety days would be 47 GB, so one simulated day's EDF files are laid end to end on a longer clock.
Every hour is still read from its file, computed and stored.
"""

import json
import pickle
import shutil
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import ictal
from harness import Figure, Usage, measure, show
from score import CHANNELS, RATE, full_model

# The run times itself, after a first small one that pays for imports and loads compiled code.
_RUN = """
import pickle, sys, time, warnings, ictal
warnings.simplefilter("ignore")
folder, command, recording, options = pickle.load(open(sys.argv[1], "rb"))
getattr(ictal, command)(recording[0], folder / "warm.zarr", quiet=True, **options)
began = time.perf_counter()
getattr(ictal, command)(recording[1], folder / "timed.zarr", quiet=True, **options)
(folder / "seconds").write_text(str(time.perf_counter() - began))
"""


def simulated(folder: Path, hours: float, channels: int, rate: int) -> ictal.Recording:
    ictal.simulate(folder, animals=1, hours=hours, channels=channels, rate=rate, seed=5, quiet=True)
    return ictal.open(folder)


def repeated(recording: ictal.Recording, times: int) -> ictal.Recording:
    length = recording.duration
    parts = [p._replace(at=p.at + turn * length) for turn in range(times) for p in recording.parts]
    return replace(recording, parts=tuple(parts), duration=times * length)


def run(folder: Path, command: str, *study: ictal.Recording, **options: object) -> Usage:
    """In a process of its own. The wall time is that after start-up."""
    folder = folder / "run"
    folder.mkdir()
    brief = replace(study[0], parts=study[0].parts[:4], duration=study[0].parts[:4][-1].end)
    (folder / "job").write_bytes(pickle.dumps((folder, command, (brief, list(study)), options)))
    usage = measure(sys.executable, "-c", _RUN, folder / "job")
    usage = usage._replace(wall=float((folder / "seconds").read_text()))
    shutil.rmtree(folder)
    return usage


@contextmanager
def cluster(folder: Path, workers: int, preload: str = "") -> Iterator[tuple[str, list[int]]]:
    """Its address, and the process ids of its scheduler and then its workers."""
    from distributed import Client

    dask, file = Path(sys.executable).with_name("dask"), folder / "scheduler.json"
    file.unlink(missing_ok=True)
    common = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    roles = [["scheduler", "--port", "0"], *[["worker", "--nthreads", "1", "--no-nanny"]] * workers]
    processes = [
        subprocess.Popen(
            [dask, *role, *common, "--scheduler-file", file], stderr=subprocess.DEVNULL
        )
        for role in roles
    ]
    try:
        while not (file.exists() and file.read_text().endswith("}")):
            time.sleep(0.1)
        address = json.loads(file.read_text())["address"]
        with Client(address) as client:
            client.wait_for_workers(workers)
            client.run(exec, preload, {})
        yield address, [process.pid for process in processes]
    finally:
        for process in processes:
            process.kill()


def figures() -> list[Figure]:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        day = simulated(folder / "day", 24, CHANNELS, RATE)
        options = {"model": full_model(folder / "training"), "report": False}
        return [*_lengths(folder, day, options), *_workers(folder, day, options), *_sizes(folder)]


def _lengths(folder: Path, day: ictal.Recording, options: dict) -> list[Figure]:
    runs = defaultdict(list)
    for days in (1, 10, 1, 10, 1, 90, 1, 10, 1):  # mixed, since a machine's speed drifts
        runs[days].append(run(folder, "score", repeated(day, days), **options))
    return [
        Figure(
            f"`score`, {days} day{'s' * (days > 1)} of 3 channels at 1 kHz",
            [usage.wall / days for usage in usages],
            "s a day",
            "within 15%; 1 GiB",
            f"141 features; peak memory {max(usage.peak_mib for usage in usages):.0f} MiB",
        )
        for days, usages in runs.items()
    ]


def _workers(folder: Path, day: ictal.Recording, options: dict, repeats: int = 3) -> list[Figure]:
    def on_threads(study: list[ictal.Recording], workers: int) -> float:
        return run(folder, "score", *study, **options, workers=workers).wall

    def on_cluster(study: list[ictal.Recording], workers: int) -> float:
        with cluster(folder, workers) as (address, _):
            return run(folder, "score", *study, **options, scheduler=address).wall

    studies = {
        "one animal × 3 days": [repeated(day, 3)],
        "4 animals × 1 day": [replace(day, subject=f"rat{n}") for n in range(4)],
    }
    return [
        Figure(
            f"`score`, two {what} against one, {size}",
            [on(study, 1) / on(study, 2) for _ in range(repeats)],
            "×",
            target,
            "141 features",
        )
        for size, study in studies.items()
        for what, on, target in (
            ("threads", on_threads, "1.85"),
            ("cluster workers", on_cluster, "1.75"),
        )
    ]


def _sizes(folder: Path) -> list[Figure]:
    recordings = {
        "256 channels at 1 kHz for an hour": repeated(
            simulated(folder / "wide", 0.1, 256, RATE), 10
        ),
        "one channel at 20 kHz for a day": repeated(simulated(folder / "fast", 0.5, 1, 20_000), 48),
    }
    return [
        Figure(f"`{command}`, {name}", [usage.peak_mib], "MiB", "2,048", f"{usage.wall:.0f} s")
        for name, recording in recordings.items()
        for command, options in (("score", {"report": False}), ("features", {}))
        for usage in [run(folder, command, recording, **options)]
    ]


if __name__ == "__main__":
    show(figures())
