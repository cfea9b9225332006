"""Run the speed benchmarks. The main rows go to docs/performance.md, and the rest to results.md.

Name some, as in `python benchmarks/table.py score ingest`, to measure those and keep the rest.
"""

import platform
import re
import subprocess
import sys
from importlib import metadata
from pathlib import Path

from harness import fft_unit
from ictal.diagnostics.doctor import survey

MANUAL = Path(__file__).parents[1] / "docs/performance.md"
RESULTS = Path(__file__).with_name("results.md")
#: The rows of each part that the manual shows, by what they measure.
MAIN_ROWS = {
    "usual_way": ".*",
    "study": ".*",
    "score": "`score`, (141 features|built-in|first run's compilation)",
    "features": "141 features with notches(, from EDF to Zarr)?",
    "discharges": "`detect`, .*, 1 h",
    "coupling": "Coupling, .*, from EDF to Zarr.*",
    "states": "HMM fit, .*",
}
PARTS = {
    "usual_way": "A day of EDF",
    "study": "A whole study",
    "score": "Scoring",
    "absence": "Absence seizures",
    "features": "Features",
    "library": "`ictal.kernels`",
    "scale": "Scale",
    "caller": "The caller, on a cluster of two workers",
    "ingest": "The store",
    "ndf": "Telemetry archives",
    "bucket": "A bucket, 40 ms away",
    "classifier": "Training",
    "spectra": "Spectra",
    "spikes": "Interictal spikes",
    "discharges": "Discharges",
    "coupling": "Coupling",
    "states": "Sub-states",
    "onset": "Onset",
    "report": "The report",
    "review": "Review",
}
HEADER = "| what | median | range | target | method, and agreement |\n|---|---|---|---|---|"
PACKAGES = ("numpy", "scipy", "numba", "scikit-learn", "mne-features", "tensorpac", "hmmlearn")
_TABLE = re.compile(r"(?<=<!-- make bench -->\n).*(?=<!-- end -->)", re.DOTALL)


def measured(part: str) -> list[str]:
    """Its rows, from a process of its own so that no benchmark inherits another's memory."""
    print(f"Measuring {part}…", file=sys.stderr, flush=True)
    script = Path(__file__).with_name(f"{part}.py")
    done = subprocess.run([sys.executable, script], stdout=subprocess.PIPE, text=True, check=True)
    print(done.stdout, flush=True)
    return [line for line in done.stdout.splitlines() if line.startswith("| ")]


def written(page: str) -> dict[str, list[str]]:
    """The rows that the page has now, by the heading above them."""
    rows: dict[str, list[str]] = {}
    for line in _TABLE.search(page)[0].splitlines():
        if heading := re.match(r"\| \*\*(.+)\*\* \|", line):
            rows[heading[1]] = []
        elif rows:
            next(reversed(rows.values())).append(line)
    return rows


def machine() -> str:
    (processor,) = survey("cpu", "numba").present.values()
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in PACKAGES)
    return (
        f"Measured on {processor}, under {platform.system()}, where an FFT "
        f"unit at 1 kHz is about {1e9 * fft_unit(1000):.1f} ns a sample. Python "
        f"{platform.python_version()}, {versions}."
    )


def write(page: Path, heading: str, rows: list[str]) -> None:
    """Replace one part's rows."""
    text = page.read_text(encoding="utf-8")
    table, lines = written(text) | {heading: rows}, [machine(), "", HEADER]
    for each in filter(table.get, PARTS.values()):
        lines += [f"| **{each}** | | | | |", *table[each]]
    before, after = _TABLE.split(text)
    page.write_text(before + "\n".join(lines) + "\n" + after, encoding="utf-8")


def main(parts: list[str]) -> None:
    for part in parts or PARTS:
        rows = measured(part)
        wanted = MAIN_ROWS.get(part, "")
        shown = [row for row in rows if re.fullmatch(wanted, row.split("|")[1].strip())]
        write(MANUAL, PARTS[part], shown)
        write(RESULTS, PARTS[part], [row for row in rows if row not in shown])


if __name__ == "__main__":
    main(sys.argv[1:])
