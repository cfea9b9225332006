"""The three onset methods on 128 channels × 4 minutes at 512 Hz, beside their plain versions."""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import ictal
from harness import ICTAL, Figure, fft_unit, measure, show, timings
from ictal_kernels.backends import Backend

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support import plain_onset
from support.onset_cases import simulated, times_of

CHANNELS, RATE, SECONDS = 128, 512, 240
SIZE = f"{CHANNELS} channels × 4 min at {RATE} Hz"


def figures() -> list[Figure]:
    case = simulated("fast", channels=CHANNELS, rate=RATE, seconds=SECONDS + 10)
    case = case._replace(samples=case.samples[:, 10 * RATE :], onset=120.0, offset=240.0)
    unit = fft_unit(RATE) * case.samples.size
    ours = np.array(timings(lambda: case.analysis(Backend()), repeats=3))
    onsets = case.analysis(Backend()).onsets

    began = time.process_time()
    samples = plain_onset.preprocess(case.samples, RATE)
    plain = {name: run(samples, 120 * RATE, 120)[0] for name, run in plain_onset.METHODS.items()}
    plain_seconds = time.process_time() - began
    same = sum(times_of(onsets[name]) == plain[name] for name in plain)

    with tempfile.TemporaryDirectory() as folder:
        ictal.simulate(
            f"{folder}/in", kind="onset", animals=1, hours=0.07, channels=CHANNELS, quiet=True
        )
        command = "onset", f"{folder}/in", "--at", 130, "--duration", 120, "-o", f"{folder}/out"
        used = measure(ICTAL, *command, "--quiet")
    return [
        Figure(
            f"`onset`, all three methods, {SIZE}",
            list(ours / unit),
            "FFT units",
            "≤ 100",
            "CPU time, with preprocessing, threshold scans and decision points",
        ),
        Figure(
            "`onset` against plain NumPy and SciPy",
            list(plain_seconds / ours),
            "times as fast",
            note=f"the same channels and times from {same} of 3 methods",
        ),
        Figure(f"`ictal onset`, {SIZE}: peak memory", [used.peak_mib], "MiB", "≤ 1,024"),
        Figure(
            f"`ictal onset`, {SIZE}: start to exit",
            [used.cpu],
            "s of CPU",
            note="with its figures and report",
        ),
    ]


if __name__ == "__main__":
    show(figures())
