"""One round of score, review, train, rescore, on simulated animals that lick.

Only the first day is scored, reviewed and trained on; both models are judged on the later days.
The reviewer is a script that accepts an event if it overlaps a simulated seizure and rejects it
otherwise. It looks at no near miss, moves no edge and draws nothing.

The built-in model knows licking, so the round is also begun from two models that do not.
"""

import shutil
import sys
import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import pandas as pd

import ictal
from ictal.intervals import DAY, Intervals
from ictal.io.locations import Location
from ictal.reporting.review.api import ReviewApi
from ictal.reporting.review.session import ReviewSession
from ictal.scoring.model import former_built_ins

SEEDS = (7301, 7302, 7303)  # used for nothing else
ANIMALS, DAYS, CHANNELS, RATE = 4, 3, 2, 200
BUILT_IN = ictal.Model.load()
STARTS = {
    "Built in": BUILT_IN,
    "Built in, without its rule on licking": replace(
        BUILT_IN, shape_check=replace(BUILT_IN.shape_check, drift=0.0)
    ),
    "Built into 0.1.0": dict(former_built_ins())["0.1.0"],
}
SCORES = {"false_alarms_per_day": 2, "sensitivity": 3}  # with the decimals to print


def days_of(recording: ictal.Recording, first: int, stop: int) -> ictal.Recording:
    start = first * DAY
    parts = [p._replace(at=p.at - start) for p in recording.parts if start <= p.at < stop * DAY]
    clock = recording.start + timedelta(days=first)
    return replace(recording, parts=tuple(parts), start=clock, duration=(stop - first) * DAY)


def review(results: Path, labels: pd.DataFrame) -> int:
    """Through the calls that the page makes. Returns how many events have been decided in all."""
    server = ReviewApi(ReviewSession(Location(results)))
    events = server.events(near_misses=False)["events"]
    for event in events:
        own = labels[labels.subject == event["track"]]
        real = Intervals(own.onset, own.offset).overlap(event["onset"], event["offset"])
        if event["decision"] == "unreviewed":
            decision = "accepted" if real else "rejected"
            server.change({"id": event["id"], "revision": "", "decision": decision})
    return len(events)


def one_round(folder: Path, seed: int) -> Iterator[dict[str, object]]:
    sizes = {"animals": ANIMALS, "hours": 24 * DAYS, "channels": CHANNELS, "rate": RATE}
    cohort, quietly = folder / "cohort", {"quiet": True, "report": False}
    ictal.simulate(cohort, seed=seed, rhythmic_artifact=True, quiet=True, **sizes)
    labels = pd.read_csv(cohort / "labels.csv")[["subject", "onset", "offset"]]
    later_labels = labels[labels.offset > DAY].assign(
        onset=lambda rows: (rows.onset - DAY).clip(lower=0), offset=lambda rows: rows.offset - DAY
    )
    animals = [ictal.open(each) for each in sorted(cohort.iterdir()) if each.is_dir()]
    first, later = folder / "first", folder / "later"

    def judged(model: ictal.Model) -> dict[str, object]:
        days = [days_of(each, 1, DAYS) for each in animals]
        ictal.score(days, later, model=model, overwrite=True, **quietly)
        scores = ictal.evaluate(later, labels=later_labels, line_length=False, thresholds=False)
        return {name: scores[name] for name in SCORES}

    for name, start in STARTS.items():
        shutil.rmtree(first, ignore_errors=True)
        ictal.score([days_of(each, 0, 1) for each in animals], first, model=start, **quietly)
        decided, taught = review(first, labels), {"labels": first / "reviewed.csv", "quiet": True}
        models = {"As it is": start, "Adapted": ictal.train(first, start_from=start, **taught)}
        if start is BUILT_IN:
            models["Trained afresh"] = ictal.train(first, **taught)
        for how, model in models.items():
            yield {"start": name, "model": how, "decided": decided} | judged(model)


def main() -> None:
    rows = []
    for seed in [*map(int, sys.argv[1:])] or SEEDS:
        with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings(action="ignore"):
            rows += one_round(Path(scratch), seed)
    print("| start | model | decided | false alarms a day | sensitivity |\n|---|---|---|---|---|")
    for (start, model), own in pd.DataFrame(rows).groupby(["start", "model"], sort=False):
        cells = [
            "{:.{n}f} ({:.{n}f}–{:.{n}f})".format(*own[name].agg(["mean", "min", "max"]), n=digits)
            for name, digits in SCORES.items()
        ]
        print(f"| {start} | {model} | {own.decided.mean():.0f} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
