"""What each onset method finds in simulated seizures, in background alone, and in real ECoG.

docs/onset.md has some of its figures. The seeds are not among those that the tests use.
"""

import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import ictal
from harness import public_data
from ictal.localisation.parameters import METHODS
from ictal.simulation.spreading_seizure import PATTERNS
from ictal.simulation.waveforms import pink_noise
from ictal_kernels.backends import Backend

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.onset_cases import Case, simulated, times_of

SEEDS, CHANNELS, RATE = range(5000, 5020), 48, 512


def named(case: Case, **options: object) -> dict[str, set[int]]:
    onsets = case.analysis(Backend(), **options).onsets
    return {method: set(times_of(onset)) for method, onset in onsets.items()}


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def planted_seizures() -> None:
    row("onset", "method", "seizures with an onset", "planted channels named", "others named")
    for pattern in PATTERNS:
        cases = (simulated(pattern, channels=CHANNELS, seed=seed) for seed in SEEDS)
        answers = [(case.planted, named(case)) for case in cases]
        for method, name in METHODS.items():
            sets = [(planted, found[method]) for planted, found in answers]
            row(
                pattern,
                name,
                f"{sum(bool(found) for _, found in sets)} of {len(sets)}",
                f"{sum(len(p & found) for p, found in sets)} of {sum(len(p) for p, _ in sets)}",
                sum(len(found - planted) for planted, found in sets),
            )


def background_alone() -> None:
    row("baseline", *METHODS.values())
    for seconds in (8, 30, 60, None):
        found = []
        for seed in SEEDS:
            noise = pink_noise([seed], 0, 170 * RATE, channels=CHANNELS, rate=RATE, exponent=2)
            baseline = seconds and (-10 - seconds, -10)
            found.append(named(Case(noise, RATE, 130, 170, set()), baseline=baseline))
        counts = (f"{sum(bool(each[m]) for each in found)} of {len(found)}" for m in METHODS)
        row(f"{seconds} s" if seconds else "default", *counts)


def seizure_free(source: str, spliced: bool) -> Iterator[tuple[Case, tuple[int, int] | None]]:
    """Twenty cuts, each with its baseline. A splice goes on from elsewhere at the stated onset."""
    random, folder = np.random.default_rng(5000), public_data()
    files = {
        "dog": ("dog/dog.edf", 1400, 1850),
        "mouse": ("rodent-quiet/intan-1.edf", 0, None),
        "scalp": ("human-scalp/temporal.edf", 0, 160),
    }
    if source in files:
        name, start, stop = files[source]
        recording = ictal.open(folder / name)
        samples, rate = recording.read(start, stop), recording.rate
    else:
        with np.load(folder / "bonn/segments.npz") as sets:
            samples, rate = np.vstack([sets["C"], sets["D"]]).astype(np.float32), 173.61
    before, after = {"dog": (120, 30), "Bonn": (10, 13)}.get(source, (40, 15))
    lengths = round(before * rate), round(after * rate)
    for _ in SEEDS:
        rows = random.permutation(len(samples))[:32]
        first, other = (random.integers(samples.shape[1] - n) for n in (sum(lengths), lengths[1]))
        then = other if spliced else first + lengths[0]
        cut = np.r_[first : first + lengths[0], then : then + lengths[1]]
        baseline = {120: None, 40: (-40, -10), 10: (-10, -2)}[before]
        yield Case(samples[rows][:, cut], rate, before, before + after, set()), baseline


def real_background() -> None:
    row("signal", "spliced", *METHODS.values(), "Low Entropy Map, `lem.rise=0`")
    for source in ("dog", "mouse", "scalp", "Bonn"):
        for spliced in (False, True):
            found = []
            for case, baseline in seizure_free(source, spliced):
                unguarded = named(case, baseline=baseline, method="lem", overrides="lem.rise=0")
                found.append([*named(case, baseline=baseline).values(), unguarded["lem"]])
            counts = [sum(map(bool, sets)) for sets in zip(*found, strict=True)]
            row(source, "yes" if spliced else "no", *counts)


def planted_in_real_background() -> None:
    """A rhythm of twice the channel's size from the onset, in two of the dog's or Bonn's."""
    row("signal", "rhythm", "planted channels named", "with `lem.rise=0`")
    for source in ("dog", "Bonn"):
        for hertz in (5, 35):
            counts = np.zeros(2, int)
            for case, baseline in seizure_free(source, False):
                time = np.arange(case.samples.shape[1]) / case.rate - case.onset
                size = 2 * case.samples[:2].std(axis=1, keepdims=True)
                case.samples[:2] += size * (time > 0) * np.sin(2 * np.pi * hertz * time)
                options = {"baseline": baseline, "method": "lem"}
                rules = "lem.rise=3", "lem.rise=0"
                counts += [len(named(case, **options, overrides=r)["lem"] & {0, 1}) for r in rules]
            row(source, f"{hertz} Hz", *(f"{n} of {2 * len(SEEDS)}" for n in counts))


def real_seizure() -> None:
    folder = public_data() / "ecog-onset"
    recording = ictal.open(folder / "pt01.edf")
    marked = set(pd.read_csv(folder / "channels.csv").query("marked_onset == 1")["channel"])
    row("method", "channels", "marked by clinicians")
    case = Case(recording.read(), recording.rate, 10, 30, set())
    for method, channels in named(case, baseline=(-10, -2)).items():
        names = [recording.names[channel] for channel in sorted(channels)]
        row(METHODS[method], ", ".join(names), f"{len(marked & set(names))} of {len(names)}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", ictal.IctalWarning)
    planted_seizures()
    background_alone()
    real_background()
    planted_in_real_background()
    real_seizure()
