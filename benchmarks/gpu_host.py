"""What each command would cost the host of a GPU, beside its time on one core. It needs no GPU.

It prints the counts and estimates behind docs/gpu.md's advice, each table with how to read it.
Name some rows, such as `detect`, for those alone.
"""

import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

import ictal
from harness import timings

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.gpu.costs import Cost
from support.gpu.counting import counted_gpu

#: Assumed: the host's time inside one call into CuPy, which the stand-in cannot show.
CALL_SECONDS = 10e-6
REPEATS = 3
#: Rated bytes a second, of which half is assumed to be reached.
GPUS = {"T4, L4": 300e9, "A10": 600e9, "A100": 1600e9}
FEEDERS, SAMPLES = 4, 3600 * 1000  # cores that share the host's work; in a channel-hour
HEADER = (
    "| Job | For each | Calls | Launches | Waits | MB up | MB down | Host, ms | One core, ms |\n"
    "|---|---|---|---|---|---|---|---|---|"
)
#: Assumed bytes a second.
STORAGE = {
    "A hard disk, gigabit Ethernet, a basic cloud volume": 125e6,
    "A bucket, into one process": 300e6,
    "A SATA SSD": 500e6,
    "Local NVMe": 3000e6,
}
ABOUT_COUNTS = f"""\
Nothing here was run or timed on a GPU. A stand-in for CuPy counts what the GPU code asks of it, on
simulated recordings at 1 kHz (10 kHz for `detect`). A row is what one more hour or seizure adds.

- Calls are all calls into CuPy. Launches queue work. In a wait, the host stands still for the GPU.
- Host is the CPU time that remains with a GPU, with {1e6 * CALL_SECONDS:g} us assumed in each call.
- One core is the CPU time of the same job without a GPU. No GPU can save more than the difference.
- `coupling` is without surrogates. Most calls of `states` are its HMM's, whose number does not grow
  with a recording's length.
"""
ABOUT_ESTIMATES = f"""
Estimates of the CPU cores that would do as well as a GPU, and of which side is the limit. The
kernels do about three operations a byte, so a GPU is bound by its memory. This assumes half of its
rated bandwidth, and {FEEDERS} cores to share the host's work.
"""


class Job(NamedTuple):
    """The cost of a further unit is taken from one study, and another of three times its size."""

    run: Callable[..., object]
    design: dict[str, object]
    unit: str
    units: float  # in the smaller study
    #: Bytes that the fused kernels read and write in GPU memory for a sample, from their source.
    traffic: int | None = None
    grows: str = "hours"


def _onset(inputs: Path, output: Path, **options: object) -> None:
    ictal.onset(inputs, output, labels=inputs / "labels.csv", figures=False, **options)


_CAGE = {"hours": 3, "channels": 3, "rate": 1000}
_SLICE = {"kind": "slice-states", "hours": 1, "channels": 1, "rate": 1000}
_coupling = partial(ictal.coupling, channels="1", mains=60, surrogates=0, report=False)
JOBS = {
    "score": Job(partial(ictal.score, report=False), _CAGE, "channel-hour", 9, 200),
    "features": Job(
        lambda inputs, output, **more: ictal.features(inputs, f"{output}.zarr", **more),
        _CAGE,
        "channel-hour",
        9,
        200,
    ),
    "coupling": Job(_coupling, _SLICE, "channel-hour", 1, 1700),
    "coupling --step 0.1": Job(partial(_coupling, step=0.1), _SLICE, "channel-hour", 1, 2900),
    "states": Job(
        partial(ictal.states, channels="1", report=False),
        _SLICE,
        "channel-hour",
        1,
        2900,
        grows="animals",
    ),
    "detect": Job(
        partial(ictal.detect, channels="1", event_figures=0, report=False),
        {"kind": "slice-discharges", "hours": 0.5},
        "channel-hour",
        0.5,
    ),
    "onset": Job(
        partial(_onset, report=False),
        {"kind": "onset", "hours": 0.07, "channels": 64},
        "seizure",
        1,
        grows="animals",
    ),
}


def measured(job: Job, inputs: Path, device: str) -> tuple[float, Cost]:
    """The least of some runs' CPU time outside the stand-in, and a run's cost."""
    seconds = []
    with counted_gpu() as machine:
        for _ in range(REPEATS + 1):
            with tempfile.TemporaryDirectory() as folder, machine.counting() as cost:
                began = time.process_time()
                job.run(inputs, Path(folder) / "out", device=device, workers=1, quiet=True)
                seconds.append(time.process_time() - began - cost.emulating)
    return min(seconds), cost


def copy_seconds() -> float:
    """For a byte. CuPy copies what goes either way through a pinned buffer."""
    source, target = np.ones((2, 2**25), np.uint8)
    return min(timings(lambda: np.copyto(target, source))) / len(source)


def per_unit(job: Job) -> np.ndarray:
    """The numbers of a row of counts."""
    design, found = {"animals": 1, "seed": 5, "quiet": True} | job.design, []
    for times in (1, 3):
        with tempfile.TemporaryDirectory() as folder:
            ictal.simulate(folder, **design | {job.grows: times * design[job.grows]})
            found.append([measured(job, Path(folder), device) for device in ("cuda", "cpu")])
    (gpu, cpu), (more_gpu, more_cpu) = found
    cost = more_gpu[1] - gpu[1]
    host = more_gpu[0] - gpu[0] + cost.calls * CALL_SECONDS
    host += (cost.bytes_up + cost.bytes_down) * copy_seconds()
    totals = [cost.calls, cost.launches, cost.waits, cost.bytes_up / 1e6, cost.bytes_down / 1e6]
    return np.array([*totals, 1e3 * host, 1e3 * (more_cpu[0] - cpu[0])]) / (2 * job.units)


def as_cores(traffic: int, calls: float, host: float, one_core: float) -> list[str]:
    """For each GPU, the cores that would do as well, and which side the other waits for."""
    cells, fed = [], max(host / FEEDERS, 1e3 * calls * CALL_SECONDS)  # calls take turns
    for bandwidth in GPUS.values():
        device = 1e3 * traffic * SAMPLES / (bandwidth / 2)
        cells.append(f"{one_core / max(device, fed):.0f} ({'GPU' if device > fed else 'host'})")
    return cells


def print_storage(one_core: float) -> None:
    """`one_core` is the ms that `score` takes for a channel-hour."""
    print("\nStorage may be the lower limit.\n")
    print("| Storage | MB/s, assumed | A channel-hour, ms | Cores of `score` that it feeds |")
    print("|---|---|---|---|")
    for name, speed in STORAGE.items():
        reading = 1e3 * 2 * SAMPLES / speed  # two bytes a sample
        print(f"| {name} | {speed / 1e6:,.0f} | {reading:.2g} | {one_core / reading:.1f} |")


if __name__ == "__main__":
    print(ABOUT_COUNTS, HEADER, sep="\n")
    one_core = {}
    estimates = [f"| Job | Bytes a sample | {' | '.join(GPUS)} |", "|---" * (2 + len(GPUS)) + "|"]
    with warnings.catch_warnings(action="ignore"):
        for name in sys.argv[1:] or JOBS:
            each = per_unit(job := JOBS[name])
            one_core[name] = each[-1]
            cells = (f"{value:,.0f}" if value >= 10 else f"{value:.2g}" for value in each)
            print(f"| `{name}` | {job.unit} | {' | '.join(cells)} |", flush=True)
            if job.traffic:
                cores = " | ".join(as_cores(job.traffic, each[0], *each[-2:]))
                estimates.append(f"| `{name}` | {job.traffic:,} | {cores} |")
    print(ABOUT_ESTIMATES, *estimates, sep="\n")
    if "score" in one_core:
        print_storage(one_core["score"])
