"""Run the speed benchmarks, and write their table into docs/performance.md.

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

PAGE = Path(__file__).parents[1] / "docs/performance.md"
PARTS = {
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
        f"unit at 1 kHz is {1e9 * fft_unit(1000):.1f} ns a sample. Python "
        f"{platform.python_version()}, {versions}."
    )


def main(parts: list[str]) -> None:
    for part in parts or PARTS:
        rows = measured(part)
        page = PAGE.read_text(encoding="utf-8")
        table = written(page) | {PARTS[part]: rows}
        lines = [machine(), "", HEADER]
        for heading in filter(table.__contains__, PARTS.values()):
            lines += [f"| **{heading}** | | | | |", *table[heading]]
        before, after = _TABLE.split(page)
        PAGE.write_text(before + "\n".join(lines) + "\n" + after, encoding="utf-8")


if __name__ == "__main__":
    main(sys.argv[1:])
