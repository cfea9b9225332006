"""`ictal detect` against the truth of simulated slices, and against three labelled recordings.

    python benchmarks/accuracy_discharges.py [simulated] [public]

Seeds below 100 were used while the detector was written, so none of them is reported.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import ictal
from harness import public_data

SEEDS = range(1000, 1020)
PUBLIC = {"mouse-lfp": "mouse.edf", "rat-absence": "rat.edf", "human-cluster": "patient"}
MULTIPLES = (None, 3.9, 7, 10)


def detect(recording: Path, **options: object) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as output:
        return ictal.detect(recording, output, report=False, quiet=True, **options)


def matches(truth: pd.DataFrame, events: pd.DataFrame) -> pd.DataFrame:
    """For each true event, the found one that overlaps it most; a row of NaN if none does."""
    overlap = np.minimum.outer(truth["offset"].to_numpy(), events["offset"].to_numpy())
    overlap -= np.maximum.outer(truth["onset"].to_numpy(), events["onset"].to_numpy())
    best = np.where(overlap.max(axis=1) > 0, overlap.argmax(axis=1), -1)
    return events.reindex(best).assign(match=best).set_index(truth.index)


def simulated(seeds: range = SEEDS) -> None:
    truths, founds, tables = [], [], []
    for seed in seeds:
        with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryDirectory() as output:
            ictal.simulate(folder, kind="slice-discharges", animals=1, seed=seed, quiet=True)
            events = ictal.detect(folder, output, stimulus="stim", report=False, quiet=True)
            truths.append(pd.read_csv(Path(folder) / "discharges.csv"))
            tables.append(ictal.evaluate(output, labels=Path(folder) / "labels.csv")["by_event"])
        founds.append(matches(truths[-1], events))
    truth, found = pd.concat(truths, ignore_index=True), pd.concat(founds, ignore_index=True)
    scores = pd.DataFrame(tables)
    living = truth["class"] != "artifact"
    print(f"Simulated: {len(seeds)} slices of an hour at 10 kHz")
    print(pd.crosstab(truth["class"], found["class"].fillna("missed"), colnames=["found"]))
    print(scores.filter(regex="tives$").sum().to_dict())
    for name in ("mean_onset_error", "mean_offset_error"):
        print(f"{name} {np.average(scores[name], weights=scores['true_positives']):.3f} s")
    agreed = (found["light_triggered"].fillna(-1) == truth["light_triggered"])[living]
    print(f"light flag right for {agreed.sum()} of {len(agreed)}")


def public() -> None:
    print("| recording | --spike-multiple | found | SLE | other SLEs | onset (s) | offset (s) |")
    for name, recording in PUBLIC.items():
        truth = pd.read_csv(public_data() / name / "labels.csv")
        for multiple in MULTIPLES:
            events = detect(public_data() / name / recording, spike_multiple=multiple)
            found = matches(truth, events)
            others = (events["class"].drop(found["match"], errors="ignore") == "SLE").sum()
            onset, offset = (found[["onset", "offset"]] - truth[["onset", "offset"]]).abs().median()
            print(
                f"| {name} | {multiple or 'default'} | {found['class'].count()} of {len(truth)} "
                f"| {(found['class'] == 'SLE').sum()} | {others} | {onset:.1f} | {offset:.1f} |"
            )
    rat = detect(public_data() / "rat-absence/rat.edf")
    long = matches(pd.read_csv(public_data() / "rat-absence/labels.csv"), rat)
    print(long[["spike_rate_hz", "rate_saturated", "spike_frequency_hz"]].dropna(how="all"))


if __name__ == "__main__":
    warnings.simplefilter("ignore", ictal.IctalWarning)
    for part in sys.argv[1:] or ["simulated", "public"]:
        {"simulated": simulated, "public": public}[part]()
