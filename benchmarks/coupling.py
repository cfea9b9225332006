"""The modulation index on the default 12 × 45 grid, beside tensorpac, and a day's memory."""

import cProfile
import pstats
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

import ictal
from discharges import whole_day
from harness import ICTAL, Figure, measure, show, timings
from ictal.substates.options import GRID
from ictal_kernels import coupling as definition
from ictal_kernels.cpu.coupling import stretch_coupling
from ictal_kernels.wavelet import MORLET

RATE, SECONDS, WINDOW = 1000, 112, 2000
PLAN = definition.CouplingPlan(RATE, GRID.phase_hz, GRID.amplitude_hz)
#: The step in samples, and the targets from array to array and from EDF to Zarr.
OVERLAPS = {
    "no overlap": (2000, "≥ 40, aim 100", "≥ 40, aim 150"),
    "95% overlap": (100, "≥ 250, aim 1,000", "≥ 250, aim 800"),
}
STAGES = {
    "_invert_blocks": "inverse FFTs",
    "_runs_of_points": "phase bins",
    "_couple_bank": "binned sums and the windows' indices",
}
PEER_BATCH = 20  # windows a call, so that tensorpac's copies stay small


def simulated_hour(folder: Path) -> Path:
    options = {"animals": 1, "hours": 1, "channels": 1, "rate": RATE, "seed": 5, "quiet": True}
    ictal.simulate(folder, kind="slice-states", **options)
    return next(folder.glob("*/*.edf"))


class Tensorpac:
    """The signal is transformed once, and its windows are then given as epochs."""

    def __init__(self, samples: np.ndarray) -> None:
        from tensorpac import Pac

        phases, amplitudes = (np.add.outer(f, [-0.5, 0.5]) for f in (PLAN.phases, PLAN.amplitudes))
        self._pac = Pac((2, 0, 0), phases, amplitudes, dcomplex="wavelet", verbose=False)
        self._pac.width = MORLET.cycles  # as an argument, it would be rounded down
        began = time.process_time()
        self._series = [
            self._pac.filter(RATE, samples.astype(float), kind, n_jobs=1)[:, 0]
            for kind in ("phase", "amplitude")
        ]
        self._transforming = time.process_time() - began

    def seconds(self, step: int) -> float:
        phase, amplitude = (sliding_window_view(s, WINDOW, axis=1)[:, ::step] for s in self._series)
        began = time.process_time()
        for first in range(0, phase.shape[1], PEER_BATCH):
            batch = slice(first, first + PEER_BATCH)
            self._pac.fit(phase[:, batch], amplitude[:, batch], n_jobs=1, verbose=False)
        return self._transforming + time.process_time() - began

    def comodulogram(self, start: int) -> np.ndarray:
        """One phase a call, since it divides by a bin's count over all that it is given."""
        phase, amplitude = (s[:, None, start : start + WINDOW] for s in self._series)
        found = [self._pac.fit(row[None], amplitude, n_jobs=1, verbose=False) for row in phase]
        return np.reshape(found, (len(phase), -1))


def lowest_correlation(found: np.ndarray, expected: np.ndarray) -> float:
    pairs = zip(found, expected, strict=True)
    return min(np.corrcoef(a.ravel(), b.ravel())[0, 1] for a, b in pairs)


def profile(samples: np.ndarray, tiling: definition.Tiling) -> str:
    with cProfile.Profile(time.process_time) as profiler:
        for _ in range(10):
            stretch_coupling(samples, PLAN, tiling)
    own = {key[2]: row[2] for key, row in pstats.Stats(profiler).stats.items()}
    total = sum(row[2] for row in pstats.Stats(profiler).stats.values())
    return ", ".join(f"{stage} {own[name] / total:.0%}" for name, stage in STAGES.items())


def beside_tensorpac(hour: Path, peer: Tensorpac, samples: np.ndarray, name: str) -> list[Figure]:
    (step, target, whole_target), length = OVERLAPS[name], SECONDS * RATE
    starts = np.arange(0, length - WINDOW + 1, step)
    tiling = definition.tile(PLAN.margin + starts, WINDOW, PLAN.margin + np.array([[0, length]]))

    def whole_command() -> None:
        options = {"surrogates": 0, "mains": "none", "report": False, "quiet": True, "workers": 1}
        with tempfile.TemporaryDirectory() as output:  # a new one, or its blocks would be kept
            ictal.coupling(hour, output, step=step / RATE, device="cpu", **options)

    theirs = peer.seconds(step) / SECONDS
    kernel = np.array(timings(lambda: stretch_coupling(samples, PLAN, tiling), 15)) / SECONDS
    command = np.array(timings(whole_command, 3)) / 3600
    found = stretch_coupling(samples, PLAN, tiling).mi
    exact = definition.stretch_coupling(samples.astype(float), PLAN, tiling).mi
    inner = np.linspace(0.1 * len(starts), 0.9 * len(starts), 10).astype(int)
    agreement = lowest_correlation(found[inner], [peer.comodulogram(at) for at in starts[inner]])
    return [
        Figure(
            f"Coupling, {name}, against tensorpac",
            list(theirs / kernel),
            "times as fast",
            target,
            f"CPU time, array to array, the same {SECONDS} simulated seconds at 1 kHz; windows "
            f"correlate at {agreement:.4f} or more with tensorpac's and "
            f"{lowest_correlation(found, exact):.5f} with the float64 definition's",
        ),
        Figure(
            f"Coupling, {name}, from EDF to Zarr, against tensorpac",
            list(theirs / command),
            "times as fast",
            whole_target,
            "`ictal.coupling` on 1 h without notches, surrogates or figures, after start-up; "
            f"tensorpac is scaled from {SECONDS} s, and neither reads nor writes",
        ),
        Figure(
            f"Coupling, {name}, kernel",
            list(kernel / RATE * 1e9),
            "ns a sample",
            "",
            f"540 frequency pairs; {profile(samples, tiling)}",
        ),
    ]


def a_day(command: str, hour: Path, folder: Path) -> list[Figure]:
    options = "--device", "cpu", "--workers", 2, "--quiet", "-o", folder / "out"
    day = measure(ICTAL, command, whole_day(hour, folder / "day"), *options)
    what = f"`{command}`, one simulated channel at 1 kHz, 24 h"
    return [
        Figure(what, [day.wall], "s", "", "process start to exit, two workers, default options"),
        Figure(f"{what}, peak memory", [day.peak_mib], "MiB", "< 1,024", "two workers"),
    ]


def figures() -> list[Figure]:
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings(action="ignore"):
        folder = Path(scratch)
        hour = simulated_hour(folder / "hour")
        samples = ictal.open(hour).read_samples(0, SECONDS * RATE + 2 * PLAN.margin)[0]
        peer = Tensorpac(samples[PLAN.margin : -PLAN.margin])
        rows = [row for name in OVERLAPS for row in beside_tensorpac(hour, peer, samples, name)]
        return rows + a_day("coupling", hour, folder)


if __name__ == "__main__":
    show(figures())
