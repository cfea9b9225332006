"""`ictal detect` on a simulated slice at 10 kHz, beside the same search in plain SciPy."""

import shutil
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

import ictal
from harness import ICTAL, Figure, fft_unit, measure, show, timings

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.plain_discharges import plain_detect

RATE, PEER_HOURS = 10_000, 0.25
EDF_START_TIME = 176  # the header's hh.mm.ss


def simulated(folder: Path, hours: float) -> ictal.Recording:
    ictal.simulate(folder, kind="slice-discharges", animals=1, hours=hours, seed=5, quiet=True)
    return ictal.open(folder)


def whole_day(hour: Path, folder: Path) -> Path:
    """Copies of an hour's file that follow each other on the clock."""
    folder.mkdir()
    for number in range(24):
        with Path(shutil.copy(hour, folder / f"{number:02}.edf")).open("r+b") as file:
            file.seek(EDF_START_TIME)
            file.write(f"{number:02}.00.00".encode())
    return folder


def figures() -> list[Figure]:
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings(action="ignore"):
        folder = Path(scratch)

        def detect(recording: ictal.Recording) -> object:
            shutil.rmtree(folder / "out", ignore_errors=True)  # or the run would resume
            options = {"report": False, "quiet": True, "workers": 1}
            return ictal.detect(recording, folder / "out", device="cpu", **options)

        hour, short = simulated(folder / "hour", 1), simulated(folder / "short", PEER_HOURS)
        unit = fft_unit(RATE) * RATE * 3600
        seconds = np.array(timings(lambda: detect(hour)))
        ours, events = np.array(timings(lambda: detect(short), 3)), detect(short)
        began = time.process_time()
        plain = plain_detect(short.read()[0], RATE)[0]
        peer = time.process_time() - began
        edges = events.loc[events["spikes"].notna(), ["onset", "offset"]].to_numpy()
        apart = np.abs(edges - plain[["onset", "offset"]].to_numpy()).max() * RATE

        command = (ICTAL, "detect", "--device", "cpu", "--workers", 2, "--quiet")
        drawn = measure(*command, folder / "hour", "-o", folder / "drawn", "--stimulus", "stim")
        day = whole_day(next((folder / "hour").glob("*/*.edf")), folder / "day")
        long = measure(*command, day, "-o", folder / "long", "--no-report")
    what = "`detect`, one simulated channel at 10 kHz"
    return [
        Figure(
            f"{what}, 1 h",
            list(seconds / unit),
            "FFT units",
            "≤ 15, aim 6",
            "CPU time from the file to the tables and workbook, after start-up",
        ),
        Figure(
            f"{what}, against plain SciPy",
            list(peer / ours),
            "times as fast",
            "",
            f"15 min; the same {len(plain)} events, edges within {apart:.0f} samples",
        ),
        Figure(
            f"{what}, 1 h, with light and figures",
            [drawn.wall],
            "s",
            "",
            "process start to exit, two workers",
        ),
        Figure(
            f"{what}, 24 h",
            [long.cpu / (24 * unit)],
            "FFT units",
            "≤ 15, aim 6",
            "CPU time from process start to exit, two workers, no figures",
        ),
        Figure(f"{what}, 24 h, peak memory", [long.peak_mib], "MiB", "< 1,024", "two workers"),
    ]


if __name__ == "__main__":
    show(figures())
