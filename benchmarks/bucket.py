"""`ictal score` with its inputs and results in a loopback S3 that delays each request by 40 ms.

Name some studies, as in `python benchmarks/bucket.py small`, to measure only those.
"""

import os
import shutil
import sys
import tempfile
from datetime import timedelta
from itertools import count
from pathlib import Path

import edfio

import ictal
from harness import ICTAL, Figure, measure, show

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.bucket import Bucket

DELAY, CHANNELS, RATE = 0.04, 3, 1000
REPEATS = 3
#: Animals, the hours of each, and the seconds of a file.
STUDIES = {"small": (2, 6, 3600), "long-files": (4, 48, 86400), "short-files": (4, 48, 600)}


def write_study(folder: Path, animals: int, hours: int, seconds: int) -> Path:
    """One simulated animal as EDF+, under several names."""
    sizes = {"animals": 1, "hours": hours, "channels": CHANNELS, "rate": RATE}
    ictal.simulate(folder / "simulated", seed=5, quiet=True, **sizes)
    recording, cohort = ictal.open(folder / "simulated"), folder / "cohort"
    (cohort / "rat0").mkdir(parents=True)
    for at in range(0, hours * 3600, seconds):
        rows = recording.read_stored(at * RATE, (at + seconds) * RATE)[0]
        signals = [
            edfio.EdfSignal.from_digital(row, RATE, label=name, physical_dimension="uV")
            for row, name in zip(rows, recording.names, strict=True)
        ]
        start = recording.start + timedelta(seconds=at)
        when = {"recording": edfio.Recording(startdate=start.date()), "starttime": start.time()}
        edfio.Edf(signals, annotations=[], **when).write(cohort / f"rat0/{at:06d}.edf")
    for animal in range(1, animals):
        shutil.copytree(cohort / "rat0", cohort / f"rat{animal}", copy_function=os.link)
    return cohort


def figures(name: str) -> list[Figure]:
    animals, hours, seconds = STUDIES[name]
    with tempfile.TemporaryDirectory() as scratch, Bucket() as bucket:
        os.environ.update(bucket.settings)
        cohort, runs = write_study(Path(scratch), animals, hours, seconds), count()
        inputs = {"EDF": bucket.upload(cohort, "lab/cohort"), "a store": "s3://lab/cohort.zarr"}
        measure(ICTAL, "ingest", inputs["EDF"], "-o", inputs["a store"])

        def score(source: object, place: str, delay: float = 0.0) -> float:
            bucket.delay, bucket.requests, output = delay, [], f"{place}/results{next(runs)}"
            return measure(ICTAL, "score", source, "-o", output, "--workers", 2).wall

        local = min(score(cohort, scratch) for _ in range(2))
        study = f"{animals} × {hours} h in {animals * hours * 3600 // seconds:,} files"
        found = []
        for kind, source in inputs.items():
            pairs = [[score(source, "s3://lab", d) for d in (0, DELAY)] for _ in range(REPEATS)]
            prompt, delayed = (sorted(times)[REPEATS // 2] for times in zip(*pairs, strict=True))
            method = (
                f"start to exit, with the report, two threads: {delayed:.1f} s, against "
                f"{prompt:.1f} s, and {local:.1f} s for EDF on a local disk; "
                f"{len(bucket.requests):,} requests"
            )
            shares = [100 * prompt / delayed for prompt, delayed in pairs]
            what = f"`score` from {kind}, {study}"
            found.append(Figure(what, shares, "% of its speed with no delay", "80", method))
        return found


if __name__ == "__main__":
    for study in sys.argv[1:] or STUDIES:
        show(figures(study))
