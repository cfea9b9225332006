"""The end of `make demo`: the effect that was planted in a trial, beside what was found.

Usage: python scripts/demo_result.py TRIAL RESULTS
"""

import csv
import json
import sys
from pathlib import Path


def main(trial: Path, results: Path) -> None:
    planted = json.loads((trial / "simulation.json").read_text())["effect"]
    group, period = planted["group"], planted["period"]
    with (results / "effects.csv").open(encoding="utf-8", newline="") as table:
        rows = {(row["kind"], row["group"], row["period"]): row for row in csv.DictReader(table)}
    found = rows["change", group, period]
    ratio, low, high = (float(found[name]) for name in ("rate_ratio", "ci_low", "ci_high"))
    print(f"\n{found['comparison']}")
    print(f"Planted rate ratio    {planted['rate_ratio']:.2f}")
    print(f"Estimated rate ratio  {ratio:.2f} (95% interval {low:.2f} to {high:.2f})")
    print(f"The report is {results / 'report.html'}")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
