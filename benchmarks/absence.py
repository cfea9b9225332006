"""`ictal score --model absence` beside the built-in model, on animals that have discharges."""

import tempfile
from pathlib import Path

import ictal
from harness import Figure, fft_unit, show
from score import timed_score

ANIMALS, HOURS, CHANNELS, RATE, REPEATS = 4, 6, 3, 1000, 3


def figures() -> list[Figure]:
    with tempfile.TemporaryDirectory() as scratch:
        folder, found = Path(scratch), []
        for name, hours in (("whole", HOURS), ("minute", 1 / 60)):
            sizes = {"animals": ANIMALS, "hours": hours, "channels": CHANNELS, "rate": RATE}
            ictal.simulate(folder / name, kind="absence", seed=5, quiet=True, **sizes)
        samples = ANIMALS * HOURS * 3600 * RATE * CHANNELS
        method = f"{ANIMALS} animals for {HOURS} h, 3 channels at 1 kHz, less a one-minute run"
        for model in ("absence", "built-in"):
            options, wall, cpu = ("--model", model, "--workers", 2), [], []
            timed_score(folder / "minute", *options)
            for _ in range(REPEATS):
                minute, whole = (timed_score(folder / n, *options) for n in ("minute", "whole"))
                unit = samples * fft_unit(RATE)
                wall.append((whole.wall - minute.wall) / unit)
                cpu.append((whole.cpu - minute.cpu) / unit)
            what = f"`score --model {model}`"
            found.append(Figure(what, wall, "FFT units of wall time", note=method))
            found.append(Figure(f"{what}, CPU", cpu, "FFT units"))
        return found


if __name__ == "__main__":
    show(figures())
