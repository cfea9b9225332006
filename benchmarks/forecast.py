"""`ictal bench INPUT`'s forecast against `ictal score` itself, on studies of many shapes.

`python benchmarks/forecast.py FOLDER [STUDY…]` keeps the studies in FOLDER for the next time.
"""

import json
import os
import sys
import tempfile
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from datetime import datetime, timedelta
from functools import cache
from pathlib import Path

import ictal
from harness import ICTAL, Figure, measure, public_data, show
from score import full_model

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.bucket import Bucket, Request

REPEATS = 3
DELAY, NARROW_LINK = 0.04, 50e6  # seconds for a request; bytes a second
REAL = ["mouse-lfp", "human-scalp", "human-cluster", "rat-telemetry", "dog", "rodent-quiet"]


def simulated(folder: Path, animals: int, hours: int, channels: int, rate: int, **more) -> Path:
    if not folder.exists():
        sizes = {"animals": animals, "hours": hours, "channels": channels, "rate": rate}
        ictal.simulate(folder, seed=hours * channels, quiet=True, **sizes, **more)
    return folder


def records(animal: Path) -> Iterator[tuple[bytes, bytes]]:
    """The header of its first EDF file, with each second's record of all of them in turn."""
    first = b""
    for file in sorted(animal.glob("*.edf")):
        content = file.read_bytes()
        begin, count = int(content[184:192]), int(content[236:244])
        first, size = first or content[:begin], (len(content) - begin) // count
        for at in range(begin, len(content), size):
            yield first, content[at : at + size]


def recut(animal: Path, seconds: int, name: Callable[[int], Path]) -> None:
    """The same signal in files of another length."""
    for second, (header, record) in enumerate(records(animal)):
        file = name(second // seconds)
        if second % seconds == 0:
            start = datetime(2024, 1, 1, 8) + timedelta(seconds=second)
            stated = bytearray(header)
            stated[98:109] = start.strftime("%d-%b-%Y").upper().encode()
            stated[168:184] = start.strftime("%d.%m.%y%H.%M.%S").encode()
            stated[236:244] = f"{seconds:<8}".encode()
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_bytes(stated)
        with file.open("ab") as stream:
            stream.write(record)


def cohort(folder: Path) -> list[object]:
    return [simulated(folder / "cohort", 4, 36, 3, 1000)]


def full(folder: Path) -> list[object]:
    model = folder / "training/model.json"
    return [*cohort(folder), "--model", model if model.exists() else full_model(model.parent)]


def store(folder: Path) -> list[object]:
    ictal.ingest(cohort(folder), folder / "store.zarr", quiet=True)
    return [folder / "store.zarr"]


def long_file(folder: Path) -> list[object]:
    if not (file := folder / "long.edf").exists():
        recut(simulated(folder / "ten days", 1, 240, 2, 500) / "rat01", 240 * 3600, lambda _: file)
    return [file]


def short_files(folder: Path) -> list[object]:
    if not (study := folder / "minutes").exists():
        for animal in ("rat01", "rat02"):
            recut(cohort(folder)[0] / animal, 60, lambda n, own=study / animal: own / f"{n}.edf")
    return [study]


def many_subjects(folder: Path) -> list[object]:
    if not (study := folder / "subjects").exists():
        recut(cohort(folder)[0] / "rat03", 900, lambda n: study / f"rat{n}" / "one.edf")
    return [study]


def mixed(folder: Path) -> list[object]:
    study = folder / "mixed"
    for kind in [(2, 96, 1, 250), (1, 12, 4, 2000), (1, 12, 16, 500)]:
        for animal in simulated(folder / f"mixed {kind}", *kind).glob("rat*"):
            if not (link := study / f"{animal.name}-{kind[3]}").exists():
                study.mkdir(exist_ok=True)
                link.symlink_to(animal)
    return [study]


def wide(folder: Path) -> list[object]:
    return [simulated(folder / "wide", 1, 3, 64, 1000)]


def faulty(folder: Path) -> list[object]:
    return [simulated(folder / "faulty", 3, 96, 1, 250, faults="all")]


def small(folder: Path) -> list[object]:
    return [simulated(folder / "small", 1, 3, 2, 500)]


def real(_: Path) -> list[object]:
    return [file for name in REAL for file in sorted((public_data() / name).glob("*.edf"))]


@cache
def served(folder: Path) -> Bucket:
    """Two of the cohort's animals, in an S3 on loopback that lasts as long as this process."""
    bucket = Bucket().__enter__()
    for animal in ("rat01", "rat02"):
        bucket.upload(cohort(folder)[0] / animal, f"lab/cohort/{animal}")
    bucket.delay = DELAY
    os.environ.update(bucket.settings)
    return bucket


def in_bucket(folder: Path) -> list[object]:
    served(folder).fault = lambda request: None
    return ["s3://lab/cohort"]


def narrow_link(folder: Path) -> list[object]:
    link = threading.Lock()

    def carry(request: Request) -> None:
        first, _, last = request.range.removeprefix("bytes=").partition("-")
        with link:
            time.sleep((int(last) - int(first)) / NARROW_LINK if first and last else 0)

    served(folder).fault = carry
    return ["s3://lab/cohort"]


STUDIES = {
    cohort: "4 animals for 36 h, 3 channels at 1 kHz, in hourly files",
    full: "the same with a model of 141 features",
    store: "the same from a store",
    long_file: "one file of 10 days, 2 channels at 500 Hz",
    short_files: "4,320 files of a minute",
    many_subjects: "144 subjects of 15 minutes",
    mixed: "1, 4 and 16 channels at 250, 2,000 and 500 Hz",
    wide: "64 channels at 1 kHz for 3 h",
    faulty: "3 animals for 4 days, with every simulated fault",
    small: "one animal for 3 h",
    real: "public recordings",
    in_bucket: "72 h and its results in a bucket, at 40 ms a request",
    narrow_link: "72 h in that bucket, at 50 MB/s",
}


def compared(what: str, arguments: list[object], scratch: Path, results: str) -> Figure:
    ratios, seconds, own, bounds = [], [], [], set()
    for _ in range(REPEATS):
        options = ["-o", scratch / "bench.json", "--folder", results]
        own.append(measure(ICTAL, "bench", *arguments, *options).wall)
        (forecast,) = json.loads((scratch / "bench.json").read_text())["forecasts"]
        seconds.append(measure(ICTAL, "score", *arguments, "-o", f"{results}/{uuid.uuid4()}").wall)
        ratios.append(forecast["seconds"] / seconds[-1])
        bounds.add(forecast["bound"])
    share = forecast["hours_sampled"] / forecast["hours"]
    note = (
        f"the run takes {min(seconds):.0f}–{max(seconds):.0f} s; the forecast at most "
        f"{max(own):.0f} s, from {share:.0%} of it; bound by {' or '.join(sorted(bounds))}"
    )
    return Figure(f"Forecast, {what}", ratios, "× the run's time", "0.75–1.25", note)


def main(folder: str = "", *names: str) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        for make, what in STUDIES.items():
            if not names or make.__name__ in names:
                arguments = [*make(Path(folder or scratch)), "--device", "cpu"]
                results = "s3://lab" if make is in_bucket else scratch
                show([compared(what, arguments, Path(scratch), results)])


if __name__ == "__main__":
    main(*sys.argv[1:])
