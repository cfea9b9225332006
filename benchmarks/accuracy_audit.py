"""How often an audit's 95% intervals hold the truth, and how wide they are, in simulation.

    python benchmarks/accuracy_audit.py [populations | recordings] [REPEATS [SEED]]

`populations` makes up probabilities and seizures, in settings that are drawn at random, and audits
each with the package's own sampling. `recordings` runs `ictal simulate` and `ictal score`, and a
script answers the audit by the labels, through the calls that the page makes. Seeds below 300 were
used to choose the method.
"""

import shutil
import sys
import tempfile
import warnings
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.ndimage import uniform_filter1d
from scipy.special import expit

import ictal
from ictal.audit import drawing, method
from ictal.audit.results import current_findings
from ictal.audit.sample import detections_for
from ictal.intervals import HOUR, Intervals
from ictal.io.locations import Location
from ictal.reporting.review.audit import open_audit
from ictal.results.observed import coverage

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.auditing import answer, truth_of

WINDOW, SETTINGS = 5.0, 300
MEASURES = ("precision", "missed_seizures", "missed_in_suspicious_time", "sensitivity")
CONDITIONS = {
    "All": "missed >= 0",
    "None missed": "missed == 0",
    "1 or 3 missed": "missed in (1, 3)",
    "10 to 100 missed": "missed >= 10",
    "Half or all of them score like the background": "missed > 0 and hidden >= 0.5",
    "They come in clusters": "missed >= 10 and cluster > 1",
    "Left half-way": "answered < 1",
    "One answer in 20 is unsure": "unsure > 0",
}
successes = cache(method.successes)


class Setting(NamedTuple):
    hours: int = 100
    missed: int = 20
    hidden: float = 0.1  # the share of them whose scores are no higher than the background's
    cluster: float = 1  # the mean number that come within minutes of each other
    detections: int = 50
    precision: float = 0.8
    size: int = 100
    answered: float = 1  # the share of the audit
    unsure: float = 0  # the share of the answers


def any_setting(rng: np.random.Generator) -> Setting:
    choices = (
        [6, 24, 100, 500, 2000],
        [0, 1, 3, 10, 30, 100],
        [0, 0.1, 0.5, 1],
        [1, 1, 4],
        [5, 50, 1000],
        [0.1, 0.5, 0.9, 1],
        [30, 100, 200],
        [1, 1, 0.5],
        [0, 0, 0.05],
    )
    return Setting(*(each[rng.integers(len(each))] for each in choices))


def population(rng: np.random.Generator, setting: Setting) -> tuple[np.ndarray, np.ndarray]:
    """Each stretch's stratum, and its missed seizures."""
    middles = np.arange(WINDOW / 2, setting.hours * HOUR, WINDOW)
    odds = -5 + 4 * uniform_filter1d(rng.standard_normal(len(middles)), 6)
    firsts = rng.uniform(0, setting.hours * HOUR, setting.missed)
    clusters = max(round(setting.missed / setting.cluster), 1)
    leaders = firsts[rng.integers(clusters, size=len(firsts))]
    times = leaders + rng.uniform(0, 300, len(firsts)) if setting.cluster > 1 else firsts
    times %= setting.hours * HOUR
    for time in times[rng.random(len(times)) >= setting.hidden]:
        half = rng.uniform(6, 45)
        odds[slice(*middles.searchsorted([time - half, time + half]))] += rng.uniform(2, 8)
    level = method.sustained(expit(odds))
    stretches = method.cut(Intervals(0, setting.hours * HOUR), middles, level, WINDOW, rng)
    nothing = np.zeros(len(stretches), bool)
    strata = method.stratify(method.suspicion_of(stretches, middles, level), nothing)
    owners = stretches[:, 1].searchsorted(times, side="right")
    return strata, np.bincount(owners, minlength=len(strata))


def audits_of(rng: np.random.Generator, setting: Setting, repeats: int) -> Iterator[dict]:
    strata, counts = population(rng, setting)
    sizes, missed = np.bincount(strata, minlength=method.STRATA), counts.sum()
    is_suspicious = np.arange(method.STRATA) < method.SUSPICIOUS
    true = round(setting.precision * setting.detections)
    for _ in range(repeats):
        read = rng.permutation(method.draw(strata, setting.size, rng))
        read = read[: round(setting.answered * len(read))]
        unsure = rng.random(len(read)) < setting.unsure
        answers, top = (strata[read], counts[read] * ~unsure, unsure), is_suspicious[strata[read]]
        shown = round(setting.answered * min(detections_for(setting.size), setting.detections))
        is_true = rng.permutation(setting.detections)[:shown] < true
        unsure = rng.random(shown) < setting.unsure
        found = successes(setting.detections, shown, (is_true & ~unsure).sum(), unsure.sum())
        total = method.total(sizes, *answers)
        estimates = (
            method.Estimate(*np.divide(found, setting.detections)),
            total,
            method.total(sizes * is_suspicious, *(each[top] for each in answers)),
            method.share(found, total),
        )
        truths = (
            true / setting.detections,
            missed,
            counts[is_suspicious[strata]].sum(),
            true / (true + missed) if true + missed else np.nan,
        )
        for measure, estimate, truth in zip(MEASURES, estimates, truths, strict=True):
            yield {"measure": measure, "truth": truth} | estimate._asdict()


def judged(rows: list[dict]) -> pd.DataFrame:
    table = pd.DataFrame(rows).dropna(subset="truth")
    return table.assign(covered=table.truth.between(table.low - 1e-9, table.high + 1e-9))


def populations(repeats: int = 200, seed: int = 300) -> None:
    rng, rows = np.random.default_rng(seed), []
    for setting in [any_setting(rng) for _ in range(SETTINGS)]:
        covered = judged([*audits_of(rng, setting, repeats)]).groupby("measure").covered.mean()
        rows.append(setting._asdict() | covered.to_dict())
    table = pd.DataFrame(rows)
    summary = {
        name: table.query(condition)[list(MEASURES)].agg(["mean", "min"]).unstack()
        for name, condition in CONDITIONS.items()
    }
    print(pd.DataFrame(summary).T.round(3).to_string(), "\n")
    for hours in (6, 24, 100, 2000):
        for size in (100, 300):
            own = judged([*audits_of(rng, Setting(hours, missed=0, size=size), 1)])
            every, suspicious = own.high[1:3]
            print(f"{hours} h, {size} read, none found: {every:.0f} ({suspicious:.0f} suspicious)")


def audited(folder: Path, truth: dict, size: int, seed: int, marks: bool) -> Iterator[dict]:
    """The truth goes by plain overlap, and knows nothing of the audit's own rules."""
    api = open_audit(Location(folder), size, seed=seed)
    results, review = api.session.results, api.session.review
    frame = drawing.frame_of(results, review, np.random.default_rng(seed))
    api.session.write_tables = lambda: None  # which would be most of the time
    answer(api, truth, marks=marks)
    detections = pd.read_csv(folder / "seizures.csv")
    true = found = missed = suspicious = 0
    for number, name in enumerate(frame.subjects):
        own, seizures = detections[detections.subject == name], truth.get(name, Intervals())
        true += (seizures.overlap(own.onset, own.offset) > 0).sum()
        is_found = Intervals(own.onset, own.offset).overlap(seizures.starts, seizures.stops) > 0
        scored = coverage(results)[name].scored
        middles = (seizures.starts + seizures.stops)[~is_found] / 2
        top = frame.stretches[(frame.owners == number) & (frame.strata < method.SUSPICIOUS)]
        found += is_found.sum()
        missed += (scored.index(middles) >= 0).sum()
        suspicious += (Intervals(*top.T).index(middles) >= 0).sum()
    precision = true / len(detections) if len(detections) else np.nan
    estimates = current_findings(results, review).estimates
    truths = precision, missed, suspicious, found / (found + missed)
    for measure, value in zip(MEASURES, truths, strict=True):
        yield {"measure": measure, "truth": value} | estimates[measure]._asdict()


def recordings(repeats: int = 40, seed: int = 300) -> None:
    plain = {"animals": 4, "hours": 24, "rhythmic_artifact": True}
    faulty = plain | {"sleep": True, "faults": "all"}
    runs = {
        "Built-in model": (plain, ictal.score, {}),
        "Threshold 0.998": (plain, ictal.score, {"threshold": 0.998}),
        "Line length": (plain, ictal.screen, {"deviations": 4}),
        "Sleep and faults": (faulty, ictal.score, {}),
        "Two hours each": (plain | {"hours": 2}, ictal.score, {"threshold": 0.998}),
    }
    rows = []
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings(action="ignore"):
        cohort, folder = Path(scratch, "cohort"), Path(scratch, "results")
        for number, (name, (sizes, detector, options)) in enumerate(runs.items()):
            shutil.rmtree(folder, ignore_errors=True)
            sizes = sizes | {"channels": 2, "rate": 100, "seed": seed + number}
            ictal.simulate(cohort, overwrite=True, quiet=True, **sizes)
            detector(cohort, folder, quiet=True, report=False, **options)
            truth = truth_of(pd.read_csv(cohort / "labels.csv"))
            for repeat in range(repeats):
                shutil.copytree(folder, copy := Path(scratch, "copy"))
                own = audited(copy, truth, 100, seed + repeat, marks := bool(repeat % 2))
                rows += [row | {"run": name, "marks": marks} for row in own]
                shutil.rmtree(copy)
    table = judged(rows)
    summary = {"truth": "median", "value": "mean", "low": "median", "high": "median"}
    groups = table.groupby(["run", "measure"], sort=False)
    print(groups.agg(summary | {"covered": "mean"}).round(2).to_string(), "\n")
    print(table.groupby(["marks", "measure"]).covered.mean().round(3))


if __name__ == "__main__":
    parts = {"populations": populations, "recordings": recordings}
    for part in sys.argv[1:2] or parts:
        parts[part](*map(int, sys.argv[2:]))
