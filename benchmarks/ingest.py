"""Reading, planning and ingesting, and how small the store is on real recordings."""

import tempfile
import time
from datetime import datetime, timedelta
from pathlib import Path

import edfio
import numpy as np

import ictal
from harness import ICTAL, Figure, fft_unit, measure, public_data, show, timings
from ictal.discharges.spans import spans
from ictal.io.discovery import find_recordings

RATE, CHANNELS, HOURS = 1000, 3, 48
HOUR_SAMPLES = 3600 * RATE * CHANNELS
START = datetime(2024, 1, 1)
REAL = ("mouse-lfp", "rat-theta", "rat-absence", "human-cluster", "human-scalp", "ecog-onset")
SIMULATED = f"{CHANNELS} simulated channels at 1 kHz"


def dated(content: bytes, hour: int) -> bytes:
    """The same EDF file, starting at another hour."""
    clock = f"{START + timedelta(hours=hour):%d.%m.%y%H.%M.%S}".encode()
    return content[:88] + b" " * 80 + clock + content[184:]


def write_hours(folder: Path, content: bytes, hours: int, size: int = 0) -> Path:
    """With `size`, each file is padded to that length with a hole, which takes no disk."""
    folder.mkdir(parents=True)
    for hour in range(hours):
        with (folder / f"{hour}.edf").open("wb") as file:
            file.write(dated(content, hour))
            file.truncate(size or None)
    return folder


def reading(file: Path, store: Path, unit: float) -> list[Figure]:
    raw, stored = ictal.open(file), ictal.open(store)

    def with_edfio() -> np.ndarray:
        return np.stack([signal.data for signal in edfio.read_edf(file).signals])

    error = np.abs(raw.read() - with_edfio()).max() / np.abs(with_edfio()).max()
    ours, theirs = timings(lambda: ictal.open(file).read()), timings(with_edfio)
    return [
        *(
            Figure(
                f"Read an hour's stored samples from {name}",
                [
                    t / HOUR_SAMPLES / unit
                    for t in timings(lambda r=r: r.read_stored(0, 3600 * RATE))
                ],
                "FFT units",
                note=f"CPU time; {SIMULATED}, cached by the system",
            )
            for name, r in (("EDF", raw), ("a store", stored))
        ),
        Figure(
            "Open and read an hour of EDF in physical units, against edfio",
            [b / a for a, b in zip(ours, theirs, strict=True)],
            "× as fast",
            note=f"ours float32, edfio's float64; they agree within {error:.0e} of the peak",
        ),
    ]


def ingesting(scratch: Path, cohort: Path, minute: Path, unit: float) -> list[Figure]:
    units, memory = [], []
    for _ in range(3):
        with tempfile.TemporaryDirectory(dir=scratch) as output:
            start_up = measure(ICTAL, "ingest", minute, "-o", f"{output}/a.zarr", "--workers", 2)
            whole = measure(ICTAL, "ingest", cohort, "-o", f"{output}/b.zarr", "--workers", 2)
        units.append((whole.wall - start_up.wall) / (HOURS * HOUR_SAMPLES) / unit)
        memory.append(whole.peak_mib)
    note = f"wall time after start-up, two workers; {HOURS} copies of an hour of {SIMULATED}"
    return [
        Figure("`ictal ingest`", units, "FFT units", "at most 3", note),
        Figure("`ictal ingest`, peak memory", memory, "MiB"),
    ]


def planning(scratch: Path, hour: bytes) -> Figure:
    for animal in range(16):
        write_hours(scratch / f"study/{animal}", hour[: 256 * (CHANNELS + 1)], 2160, len(hour))
    began = time.perf_counter()
    tasks = sum(len(spans(each)) for each in find_recordings(scratch / "study").recordings)
    note = f"{tasks:,} spans; real headers on files without samples, cached by the system"
    return Figure(
        "Plan 16 animals × 90 days of hourly files", [time.perf_counter() - began], "s", note=note
    )


def compression(scratch: Path) -> Figure:
    ratios = []
    for name in REAL:
        ictal.ingest(public_data() / name, scratch / name, quiet=True)
        raw = sum(file.stat().st_size for file in (public_data() / name).rglob("*.edf"))
        stored = sum(file.stat().st_size for file in (scratch / name).rglob("*") if file.is_file())
        ratios.append(raw / stored)
    note = ", ".join(f"{name} {ratio:.2f}" for name, ratio in zip(REAL, ratios, strict=True))
    return Figure("EDF size over store size, real recordings", ratios, "×", note=note)


def figures() -> list[Figure]:
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        shape = {"animals": 1, "channels": CHANNELS, "rate": RATE, "quiet": True}
        ictal.simulate(scratch / "simulated", hours=1, **shape)
        (file,) = (scratch / "simulated").rglob("*.edf")
        hour = file.read_bytes()
        minute = edfio.read_edf(file)
        minute.slice_between_seconds(0, 60)
        minute.write(scratch / "minute.edf")
        ictal.ingest(file, scratch / "hour.zarr", quiet=True)
        cohort, unit = write_hours(scratch / "cohort/rat", hour, HOURS), fft_unit(RATE)
        return [
            *reading(file, scratch / "hour.zarr", unit),
            *ingesting(scratch, cohort, scratch / "minute.edf", unit),
            compression(scratch),
            planning(scratch, hour),
        ]


if __name__ == "__main__":
    show(figures())
