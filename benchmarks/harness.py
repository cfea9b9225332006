"""What every benchmark shares: the FFT unit, repeated timings and a command's peak memory."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.fft

ICTAL = str(Path(sys.executable).with_name("ictal"))


class Figure(NamedTuple):
    """One row of the tables that `table.py` writes."""

    what: str
    values: list[float]  # one for each repeat; the table gives their median and range
    unit: str
    target: str = ""
    note: str = ""  # the method, and the agreement with a peer

    def row(self) -> str:
        low, middle, high = (_rounded(v) for v in np.percentile(self.values, [0, 50, 100]))
        spread = f"{low}–{high}" if len(self.values) > 1 else "one run"
        return f"| {self.what} | {middle} {self.unit} | {spread} | {self.target} | {self.note} |"


def _rounded(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def show(figures: list[Figure]) -> None:
    print("\n".join(figure.row() for figure in figures))


def fft_unit(rate: float) -> float:
    """Seconds a sample of SciPy's real FFT on one core: 64 ten-second windows, best of 20."""
    batch = np.random.default_rng(0).standard_normal((64, round(10 * rate)), dtype=np.float32)
    return min(timings(lambda: scipy.fft.rfft(batch), 20, time.perf_counter)) / batch.size


def timings(
    work: Callable[[], object], repeats: int = 5, clock: Callable[[], float] = time.process_time
) -> list[float]:
    """Seconds for each of `repeats` calls, after one that warms the caches."""
    work()
    seconds = []
    for _ in range(repeats):
        began = clock()
        work()
        seconds.append(clock() - began)
    return seconds


class Usage(NamedTuple):
    wall: float
    cpu: float
    peak_mib: float


# A child's peak memory starts from its parent's, so a small process starts the one to be measured.
_LAUNCHER = """
import os, subprocess, sys, time
began = time.perf_counter()
_, status, used = os.wait4(subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL).pid, 0)
print(time.perf_counter() - began, used.ru_utime + used.ru_stime, used.ru_maxrss)
sys.exit(os.waitstatus_to_exitcode(status))
"""


def measure(*command: object) -> Usage:
    """Run a command to its end, from process start to exit."""
    done = subprocess.run(
        [sys.executable, "-c", _LAUNCHER, *map(str, command)], capture_output=True, text=True
    )
    if done.returncode:
        raise RuntimeError(done.stderr)
    wall, cpu, peak = map(float, done.stdout.split())
    return Usage(wall, cpu, peak / (2**20 if sys.platform == "darwin" else 2**10))


def public_data() -> Path:
    if not os.environ.get("ICTAL_DATA"):
        sys.exit("Set ICTAL_DATA to the folder of public recordings.")
    return Path(os.environ["ICTAL_DATA"])
