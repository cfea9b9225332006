"""What each onset method finds in simulated seizures, in background alone, and in real ECoG.

Prints the three tables of docs/onset.md. The seeds are not among those that the tests use.
"""

import sys
import warnings
from pathlib import Path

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
    real_seizure()
