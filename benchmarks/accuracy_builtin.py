"""The built-in model beside a line-length threshold: the figures of docs/builtin-model.md.

python benchmarks/accuracy_builtin.py [simulated] [real]
"""

import sys
import tempfile
import warnings
from collections import defaultdict
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import signal, stats

import ictal
from harness import public_data
from ictal.intervals import Intervals
from ictal.io.array import from_array
from ictal.scoring.model import line_length_model
from ictal.simulation.cohort import subjects
from ictal.simulation.subjects import Design

sys.path.insert(0, str(Path(__file__).parents[1] / "scripts"))
from builtin_model.examples import REAL, SETTINGS, gather
from builtin_model.sources import Clip, intervals_of, read
from builtin_model.training import train

# Nothing was trained on these seeds. Keep them, so that versions can be compared.
UNSEEN = {
    "1 channel": Design(animals=48, hours=8, channels=1, rate=200, seed=8101),
    "3 channels": Design(animals=48, hours=12, channels=3, rate=200, seed=8102),
    "16 channels": Design(animals=24, hours=4, channels=16, rate=200, seed=8103),
    "3 channels, licking": Design(8, 3, 3, 200, seed=8104, rhythmic_artifact=True),
    "3 channels, deep sleep": Design(16, 12, 3, 200, seed=8105, sleep=True),
}
BUILT_IN = ictal.Model.load()
# With the model's windows and minimum duration, which spare it the brief artifacts.
LINE_LENGTH = replace(line_length_model(SETTINGS), rule=replace(BUILT_IN.rule, release=0.5))


def detect(clip, model):
    """What `ictal score` reports."""
    recording = from_array(clip.samples, clip.rate)
    period = None if model is LINE_LENGTH else clip.baseline  # like `screen`, it takes none
    options = {"model": model, "baseline": period, "report": False, "quiet": True}
    with tempfile.TemporaryDirectory() as folder:
        return intervals_of(ictal.score(recording, folder, **options))


def found_and_false(clip, events):
    found = events.overlap(clip.seizures.starts, clip.seizures.stops) > 0
    elsewhere = (clip.seizures | clip.unsure).overlap(events.starts, events.stops) == 0
    return found, int(elsewhere.sum())


def clip_of(animal):
    return Clip(animal.read(), animal.rate, intervals_of(animal.labels))


def simulated():
    """Unseen animals: seizures found by plain overlap, false alarms, and edge errors."""
    for name, design in UNSEEN.items():
        seizures, false = defaultdict(list), defaultdict(list)
        for animal in subjects(design):
            clip = clip_of(animal)
            for method, model in (("built-in", BUILT_IN), ("line length", LINE_LENGTH)):
                events = detect(clip, model)
                found, alarms = found_and_false(clip, events)
                errors = edge_errors(clip.seizures, events)
                seizures[method].append(animal.labels.assign(found=found, **errors))
                false[method].append(alarms)
        days = design.animals * design.hours / 24
        for method, alarms in false.items():
            row = {"cohort": f"{name}, {days:g} d", "method": method}
            row |= seizure_scores(pd.concat(seizures[method]))
            yield row | {"false a day": daily_rate(sum(alarms), days)}


def daily_rate(count, days):
    """With its exact 95% Poisson interval."""
    low, high = np.nan_to_num(stats.gamma.ppf([0.025, 0.975], [count, count + 1])) / days
    return f"{count / days:.2f} ({low:.1f}–{high:.1f})"


def edge_errors(seizures, events):
    errors = np.full((2, len(seizures)), np.nan)
    for number, (onset, offset) in enumerate(seizures):
        own = events[(events.starts < offset) & (events.stops > onset)]
        if len(own):
            errors[:, number] = abs(own.starts[0] - onset), abs(own.stops[-1] - offset)
    return {"onset_error": errors[0], "offset_error": errors[1]}


def seizure_scores(table):
    kinds = {
        "plain": ~table["faint"],
        "plain, focal": ~table["faint"] & table["focal"],
        "plain, under 20 s": ~table["faint"] & (table["offset"] - table["onset"] < 20),
        "faint": table["faint"],
        "faint, focal": table["faint"] & table["focal"],
    }
    scores = {name: f"{table['found'][rows].sum()}/{rows.sum()}" for name, rows in kinds.items()}
    for edge in ("onset", "offset"):
        scores[f"{edge} error, s"] = "{:.1f} ({:.1f})".format(
            *table[f"{edge}_error"].quantile([0.5, 0.9])
        )
    return scores


@cache
def shipped_corpus():
    return gather(public_data())


def without(examples, *names):
    return {name: clips for name, clips in examples.items() if name not in names}


@cache
def never_trained_on():
    data = public_data()
    absence, absence_rate = read(data / "rat-absence/rat.edf")
    discharges = intervals_of(pd.read_csv(data / "rat-absence/labels.csv"))
    return {
        # Its label runs from 163 s to the end; the amplitude rises at about 180 s.
        "temporal": Clip(*read(data / "human-scalp/temporal.edf"), Intervals(163.39, 326)),
        # It has about nine more episodes that nobody labelled.
        "human-cluster": Clip(
            *read(data / "human-cluster/patient"),
            intervals_of(pd.read_csv(data / "human-cluster/labels.csv")),
            unsure=Intervals(0, 1e9),
        ),
        "ecog-onset": Clip(*read(data / "ecog-onset/pt01.edf"), Intervals(10, 30), (0, 10)),
        # At 92.6 Hz it is too slow for the model as it stands.
        "rat-absence": Clip(
            signal.resample_poly(absence, 2, 1, axis=1),
            2 * absence_rate,
            discharges[discharges.durations >= 10],
            unsure=discharges,
        ),
        "dog": Clip(
            *read(data / "dog/dog.edf"), intervals_of(pd.read_csv(data / "dog/labels.csv"))
        ),
        "rat-telemetry, rat 7": Clip(*read(data / "rat-telemetry/rat7.edf"), Intervals()),
        "rat-telemetry, rat 8": Clip(
            *read(data / "rat-telemetry/rat8.edf"),
            intervals_of(pd.read_csv(data / "rat-telemetry/labels.csv")),
        ),
        "rat-theta": Clip(*read(data / "rat-theta/theta.edf"), Intervals()),
        "short_psg": Clip(*read(data / "formats/short_psg.edf"), Intervals()),
        "test_subsecond": Clip(*read(data / "formats/test_subsecond.edf"), Intervals()),
    }


def real():
    """Each real recording, scored by a model that was trained without its whole source."""
    cases = []
    for name, clips in REAL.items():
        model, folder = train(without(shipped_corpus(), name)), public_data() / name
        if name in ("rodent-quiet", "rig-unplugged"):  # of which training takes only parts
            files = sorted(folder.glob("*.edf"))
            cases += [(f"{name}, {f.stem}", Clip(*read(f), Intervals()), model) for f in files]
        else:
            cases.append((name, clips(public_data())[0], model))
    cases += [(name, clip, BUILT_IN) for name, clip in never_trained_on().items()]
    for name, clip, model in cases:
        row = {"recording": name, "minutes": f"{clip.samples.shape[1] / clip.rate / 60:.1f}"}
        for method, chosen in (("model", model), ("line length", LINE_LENGTH)):
            events = detect(clip, chosen)
            found, false = found_and_false(clip, events)
            covered = (events & clip.seizures).total / max(clip.seizures.total, 1)
            shown = f"{found.sum()}/{len(found)} ({covered:.0%})"
            row[f"{method}: found"] = shown if len(found) else "–"
            row[f"{method}: false"] = "–" if name == "human-cluster" else false
        yield row


def print_table(rows):
    for number, row in enumerate(rows):
        for cells in [row, ["---"] * len(row)] * (number == 0) + [row.values()]:
            print(f"| {' | '.join(map(str, cells))} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ictal.IctalWarning)
    for part in (simulated, real):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            print(f"\n{part.__doc__}\n")
            print_table(part())
