"""The paper's study, 16 rats for three months, from EDF to the report, after start-up.

A tenth of it is run, unless you give the number of days. Ninety would be 750 GB, so each hour is a
link to one of a simulated day's files. It is read, computed and stored all the same.
"""

import os
import sys
import tempfile
from pathlib import Path

import ictal
from harness import Figure, fft_unit, show
from scale import repeated, run, simulated
from score import CHANNELS, RATE, full_model

ANIMALS, WHOLE = 16, 90


def figures(days: int = 9) -> list[Figure]:
    with tempfile.TemporaryDirectory() as scratch:
        folder, study = Path(scratch), []
        simulated(folder / "day", 24, CHANNELS, RATE)
        for number in range(ANIMALS):  # under names of their own, or they would share files
            (own := folder / f"rat{number}").mkdir()
            for file in (folder / "day").rglob("*.edf"):
                os.link(file, own / file.name)
            study.append(repeated(ictal.open(own), days))
        models = {"141 features": {"model": full_model(folder / "training")}, "built in": {}}
        found = []
        for name, options in models.items():
            before = fft_unit(RATE)
            usage = run(folder, "score", *study, workers=2, **options)
            unit = min(before, fft_unit(RATE)) * ANIMALS * days * 86400 * CHANNELS * RATE
            found.append(
                Figure(
                    f"16 rats for 90 days, {name}",
                    [usage.wall * WHOLE / days / 60],
                    "minutes",
                    "30" if options else "",
                    f"{days} of the days were run; {usage.wall / unit:.2f} FFT units, "
                    f"{usage.peak_mib:.0f} MiB",
                )
            )
        return found


if __name__ == "__main__":
    show(figures(*map(int, sys.argv[1:])))
