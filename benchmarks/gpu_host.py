"""What each command would cost the host of a GPU, beside its time on one core. It needs no GPU.

It prints the two tables of docs/gpu.md. Name some rows, such as `detect`, for those alone.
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


if __name__ == "__main__":
    print(HEADER)
    estimates = [f"\n| Job | Bytes a sample | {' | '.join(GPUS)} |", "|---" * (2 + len(GPUS)) + "|"]
    with warnings.catch_warnings(action="ignore"):
        for name in sys.argv[1:] or JOBS:
            each = per_unit(job := JOBS[name])
            cells = (f"{value:,.0f}" if value >= 10 else f"{value:.2g}" for value in each)
            print(f"| `{name}` | {job.unit} | {' | '.join(cells)} |", flush=True)
            if job.traffic:
                cores = " | ".join(as_cores(job.traffic, each[0], *each[-2:]))
                estimates.append(f"| `{name}` | {job.traffic:,} | {cores} |")
    print("\n".join(estimates))
