"""The absence model through `ictal score`: the figures of docs/absence.md.

python benchmarks/accuracy_absence.py [simulated] [trained-on] [others] [held-out]

Without an argument it runs the first three. Only `held-out` reads the second half of the real rat,
which is the model's one real test: run it once for a model, and let it guide nothing.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import pandas as pd

import ictal
from harness import public_data
from ictal.intervals import Intervals
from ictal.simulation.absence import subjects
from ictal.simulation.faults import fault_names
from ictal.simulation.subjects import Design

sys.path.insert(0, str(Path(__file__).parents[1] / "scripts"))
from absence_model.clips import TRAINED_UNTIL, first_half

# These seeds neither trained the model nor guided it. Keep them, so that versions can be compared.
UNSEEN = {
    "1 channel, 100 Hz": Design(animals=40, hours=2, channels=1, rate=100, seed=9201),
    "4 channels, 500 Hz": Design(animals=20, hours=1, channels=4, rate=500, seed=9202),
    "2 channels, 250 Hz, every fault": Design(20, 2, 2, 250, seed=9203, faults=fault_names("all")),
}
PLAIN = "size >= 3 and offset - onset >= 2"
#: The source gives this discharge no label, so a detection that reaches these times is no error.
UNLABELLED = Intervals(1365, 1371)


def detect(source, **rule):
    with tempfile.TemporaryDirectory() as folder:
        found = ictal.score(source, folder, model="absence", report=False, quiet=True, **rule)
        hours = pd.read_csv(f"{folder}/daily.csv")["hours_scored"].sum()
        return found, pd.read_csv(f"{folder}/near_misses.csv"), hours


def times_of(table):
    return Intervals(table["onset"], table["offset"])


def matched(labels, found):
    """Each label, with the errors of the detections that overlap it. NaN is a miss."""
    rows = []
    for onset, offset in labels[["onset", "offset"]].to_numpy():
        own = found[(found["onset"] < offset) & (found["offset"] > onset)]
        errors = own["onset"].min() - onset, own["offset"].max() - offset
        rows.append((len(own), *errors, own["frequency_hz"].mean()))
    columns = ["detections", "onset_error", "offset_error", "found_hz"]
    return labels.join(pd.DataFrame(rows, labels.index, columns))


def elsewhere(found, times):
    return found[times.overlap(found["onset"], found["offset"]) == 0]


def simulated(designs=UNSEEN):
    for name, design in designs.items():
        tables, false, hours = [], 0, 0
        for animal in subjects(design):
            found, _, scored = detect(ictal.open(animal.read(), sample_rate=animal.rate))
            tables.append(matched(animal.labels, found))
            false, hours = false + len(elsewhere(found, times_of(animal.labels))), hours + scored
        every = pd.concat(tables)
        hits = every[every["detections"] > 0]
        edges = hits[["onset_error", "offset_error"]].abs().max(axis=1)
        hertz = (hits["found_hz"] - hits["frequency_hz"]).abs()
        shares = pd.Series([(own["detections"] > 0).mean() for own in tables])
        yield {
            "cohort": f"{name}, {design.animals} animals, {hours:.0f} h scored",
            "found": f"{len(hits)}/{len(every)} ({len(hits) / len(every):.1%})",
            "found, if plain": f"{(every.query(PLAIN)['detections'] > 0).mean():.1%}",
            "worst animal": f"{shares.min():.0%}",
            "median animal": f"{shares.median():.0%}",
            "split": int((hits["detections"] > 1).sum()),
            "false an hour": round(false / hours, 2),
            "edges within 0.5 s": f"{(edges <= 0.5).mean():.1%}",
            "within 0.5 Hz": f"{(hertz <= 0.5).mean():.1%}",
        }


def judged(source, labels, since, unlabelled):
    """Score all of a recording, as a user would, and count from `since` seconds on."""
    found, labels = (own[own["onset"] >= since] for own in (detect(source)[0], labels))
    table, others = matched(labels, found), elsewhere(found, times_of(labels))
    false, errors = elsewhere(others, unlabelled), table[["onset_error", "offset_error"]]
    print(f"Found {(table['detections'] > 0).sum()} of {len(table)}; false alarms: {len(false)}")
    print(f"Edges within 0.5 s: {(errors.abs() <= 0.5).sum().sum()} of {errors.count().sum()}")
    for row in others.itertuples():
        verdict = "False alarm" if row.Index in false.index else "Unlabelled discharge"
        print(f"{verdict}: {row.onset:g} to {row.offset:g} s, confidence {row.confidence:g}")
    return table.round(2)


def trained_on():
    samples, rate, labels = first_half(public_data())
    labels = pd.DataFrame(list(labels), columns=["onset", "offset"])
    return judged(ictal.open(samples, sample_rate=rate), labels, 0, Intervals())


def held_out():
    folder = public_data() / "rat-absence"
    labels = pd.read_csv(folder / "labels.csv")[["onset", "offset"]]
    return judged(folder / "rat.edf", labels, TRAINED_UNTIL, UNLABELLED)


def others():
    """Real rodents that are taken to have no discharges."""
    for folder in ("rodent-quiet", "rat-theta"):
        for file in sorted((public_data() / folder).glob("*.edf")):
            found, aside, hours = detect(file)
            yield {
                "recording": f"{folder}/{file.stem}",
                "minutes": round(60 * hours),
                "counted": len(found),
                "set aside": len(aside),
                "highest confidence": detect(file, threshold=0.2)[0]["confidence"].max(),
            }


PARTS = {"simulated": simulated, "trained-on": trained_on, "others": others, "held-out": held_out}

if __name__ == "__main__":
    warnings.simplefilter("ignore", ictal.IctalWarning)
    for part in [PARTS[name] for name in sys.argv[1:] or ["simulated", "trained-on", "others"]]:
        print(pd.DataFrame(part()).to_string(index=False), end="\n\n")
