"""`ictal spikes` from process start to exit, less its start-up."""

import shutil
import tempfile
from pathlib import Path

import ictal
from harness import ICTAL, Figure, Usage, fft_unit, measure, show

HOURS, CHANNELS, REPEATS = 24, 3, 5


def timed(cohort: Path) -> Usage:
    output = cohort.with_name("spikes")
    shutil.rmtree(output, ignore_errors=True)
    return measure(ICTAL, "spikes", cohort, "-o", output, "--no-report", "--workers", 2)


def figures(rate: int, target: str) -> list[Figure]:
    with tempfile.TemporaryDirectory() as scratch:
        day, minute = Path(scratch, "day"), Path(scratch, "minute")
        for folder, hours in ((day, HOURS), (minute, 1 / 60)):
            sizes = {"animals": 1, "hours": hours, "channels": CHANNELS, "rate": rate}
            ictal.simulate(folder, seed=5, quiet=True, **sizes)
        timed(minute)
        wall, cpu, speeds = [], [], []
        for _ in range(REPEATS):
            short, long = timed(minute), timed(day)
            unit = HOURS * 3600 * rate * CHANNELS * fft_unit(rate)
            wall.append((long.wall - short.wall) / unit)
            cpu.append((long.cpu - short.cpu) / unit)
            speeds.append(HOURS * 3600 / (long.wall - short.wall))
    what = f"`spikes` at {rate} Hz"
    method = "24 h of 3 channels, EDF to tables, two threads, less the one-minute run"
    return [
        Figure(what, wall, "FFT units of wall time", target, method),
        Figure(f"{what}, processor time", cpu, "FFT units"),
        Figure(f"{what}, speed", speeds, "× real time"),
    ]


if __name__ == "__main__":
    show(figures(1000, "1.5") + figures(250, ""))
