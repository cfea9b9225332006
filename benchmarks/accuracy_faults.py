"""The seizure count under each fault of a long recording, on stitched real signal and simulated.

python benchmarks/accuracy_faults.py [SOURCE ...] [FAULT ...] [--seed N ...] [--hours H]
"""

import argparse
import tempfile
import warnings
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path

import pandas as pd

import accuracy_builtin
import ictal
import stitching
from ictal.intervals import Intervals
from ictal.simulation.cohort import subjects
from ictal.simulation.faults import FAULTS, STATUS, Rig, apply_faults, dead_time, schedule_faults
from ictal.simulation.subjects import Design, Samples

SIMULATED = {"simulated": False, "simulated-sleep": True}  # whether each has `sleep`
SOURCES = (*stitching.ORIGINS, *SIMULATED)
NONE = "none"
HOURS = 12
SEEDS = (30, 31, 32)  # no choice was made on these
_SIMULATED_LEADS, _SIMULATED_RATE = 3, 200
_FIRST_SIMULATED_SEED = 9000  # clear of those that trained the built-in model


def recording(
    source: str, fault: str = NONE, seed: int = 0, hours: float = HOURS
) -> tuple[Samples, int, Intervals]:
    """Samples (leads, n), their rate, and the seizures that a live lead shows.

    `fault` is "none" or one of `FAULTS`. With one seed, a source's faults all spoil the same
    recording, except that status displaces seizures.
    """
    faults = () if fault == NONE else (fault,)
    if source in SIMULATED:
        sizes = (1, hours, _SIMULATED_LEADS, _SIMULATED_RATE, _FIRST_SIMULATED_SEED + seed)
        [animal] = subjects(Design(*sizes, sleep=SIMULATED[source], faults=faults))
        return animal.read(), animal.rate, Intervals(animal.labels.onset, animal.labels.offset)
    real = stitching.load(source)
    samples, seizures = stitching.stitch(real, seed, hours, status=fault == STATUS)
    rig = Rig(real.rate, samples.shape[1] // real.rate, real.levels)
    # Each source draws its own sizes and times, so that a table tries more of them.
    scheduled = schedule_faults(faults, [seed, SOURCES.index(source)], rig, seizures)
    apply_faults(samples, scheduled)
    return samples, real.rate, seizures - dead_time(scheduled, range(len(samples)))


@cache
def model_for(source: str) -> ictal.Model:
    """A model that was not trained on the source."""
    if source == "mouse":
        examples = accuracy_builtin.without(accuracy_builtin.shipped_corpus(), "mouse-lfp")
        return accuracy_builtin.train(examples)
    return ictal.Model.load()


def score(samples: Samples, rate: int, model: ictal.Model) -> tuple[pd.DataFrame, float]:
    """The seizures that `ictal score` reports, and the hours that it did not score."""
    with tempfile.TemporaryDirectory() as folder:
        signal = ictal.open(samples, sample_rate=rate)
        events = ictal.score(signal, folder, model=model, report=False, quiet=True)
        return events, pd.read_csv(Path(folder) / "daily.csv")["hours_not_scored"].sum()


def rows(
    sources: Iterable[str], faults: list[str], seed: int, hours: float
) -> Iterator[dict[str, object]]:
    for source in sources:
        for fault in faults:
            samples, rate, truth = recording(source, fault, seed, hours)
            events, not_scored = score(samples, rate, model_for(source))
            reported = Intervals(events["onset"], events["offset"])
            yield {
                "source": source,
                "fault": fault,
                "seed": seed,
                "true count": len(truth),
                "count": len(events),
                "found": int((reported.overlap(truth.starts, truth.stops) > 0).sum()),
                "false alarms": int((truth.overlap(events["onset"], events["offset"]) == 0).sum()),
                # One event that runs on for hours finds every seizure and is no false alarm.
                "minutes marked outside seizures": f"{(reported - truth).total / 60:.0f}",
                "hours not scored": f"{not_scored:.2f}",
            }


def on_target(every: pd.DataFrame) -> pd.Series:
    """A count within 10% of the truth, with 97% found. A simulated animal's faint seizures are
    missed without any fault, so there the truth is what is found without one, if that is fewer."""
    sound = every[every["fault"] == NONE].set_index(["source", "seed"])
    missed = (sound["true count"] - sound["found"]).reindex(
        pd.MultiIndex.from_frame(every[["source", "seed"]]), fill_value=0
    )
    least = every["true count"] - missed.to_numpy() * every["source"].isin(SIMULATED)
    return every["count"].between(0.9 * least, 1.1 * every["true count"]) & (
        every["found"] >= 0.97 * least
    )


def summary(every: pd.DataFrame) -> Iterator[dict[str, object]]:
    """Added up over the seeds. A cell is the seizures found, of how many, and the other events."""
    for fault, own in every.groupby("fault", sort=False):
        totals = own.groupby("source", sort=False)[["true count", "count", "found"]].sum()
        yield {"fault": fault} | {
            source: f"{found}/{true}" + (f" {count - found:+}" if count != found else "")
            for source, (true, count, found) in totals.iterrows()
        }


def description(source: str) -> str:
    if source in SIMULATED:
        return f"one animal, {_SIMULATED_LEADS} leads at {_SIMULATED_RATE} Hz"
    real, note = stitching.load(source), stitching.ORIGINS[source].note
    text = f"stitched from {real.minutes:.1f} min of distinct background at {real.rate} Hz"
    text += f"; distinct seizures: {len(real.seizures)}"
    return f"{text}; {note}" if note else text


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    words = (*SOURCES, NONE, *FAULTS)
    parser.add_argument("words", nargs="*", help=f"any of {', '.join(words)}")
    parser.add_argument("--seed", type=int, nargs="+", default=SEEDS)
    parser.add_argument("--hours", type=float, default=HOURS)
    asked = parser.parse_args()
    for word in asked.words:
        if word not in words:
            parser.error(f"{word!r} is no source or fault; give any of {', '.join(words)}.")
    sources = [word for word in asked.words if word in SOURCES] or list(SOURCES)
    faults = [word for word in asked.words if word not in SOURCES] or [NONE, *FAULTS]
    warnings.simplefilter("ignore", ictal.IctalWarning)
    print(f"Recordings of {asked.hours:g} h, seeds {asked.seed}.\n")
    for source in sources:
        print(f"- {source}: {description(source)}.")
    print()
    every = pd.DataFrame(row for s in asked.seed for row in rows(sources, faults, s, asked.hours))
    accuracy_builtin.print_table(summary(every))
    print("\nThe recordings that miss the target:\n")
    accuracy_builtin.print_table(every[~on_target(every)].to_dict("records"))


if __name__ == "__main__":
    main()
