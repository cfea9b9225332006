"""What `ictal spectra` leaves out and keeps, and the suppression that it measures, in simulation.

python benchmarks/accuracy_spectra.py [artifacts] [kept] [suppression] [--seed N]
"""

import argparse
import tempfile
import warnings
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.signal

import ictal
from ictal.intervals import HOUR, Intervals
from ictal.simulation.animals import Animal, Background, SleepingBackground, draw_animal
from ictal.simulation.events import SimulatedSeizure, look_alike_signal, seizure_signal
from ictal.simulation.faults import Rig, apply_faults, schedule_faults
from ictal.simulation.subjects import Design
from ictal.simulation.waveforms import add_piece

SEED = 7300  # no choice was made on it
ANIMALS, HOURS, RATES = 8, 3, (200, 250, 400, 512)
BANDS = {"delta": (0.5, 4), "theta": (4, 8), "alpha": (8, 13), "beta": (13, 30), "gamma": (30, 80)}
FAULTS = ("knocks", "cable", "noise", "dropouts-rail", "dropouts-zero", "dropouts-held")
DEAD = ("dead-lead", "unplugged")
FAULTS += ("packet-loss", *DEAD)
#: With the seconds that each lasts. Each comes six times an hour.
LOOK_ALIKES = {"movement": 12, "electrode pops": 8, "chewing": 25, "scratching": 4}
PATTERNS = ("spiking", "fast", "rhythmic", "spike-wave")
ALL = Intervals(0, HOURS * HOUR)
#: The recorded signal, the true one, their rate, and the time in which the lead lived.
Case = tuple[np.ndarray, np.ndarray, int, Intervals]


@cache
def animals(seed: int) -> list[tuple[Animal, np.ndarray]]:
    """Each with its clean signal, (1, n), whose resting rms is 1. Every other one sleeps deeply."""
    found = []
    for n in range(ANIMALS):
        animal = draw_animal(Design(ANIMALS, HOURS, 1, RATES[n // 2 % len(RATES)], seed), n)
        background = (SleepingBackground if n % 2 else Background)(animal, HOURS * HOUR)
        found.append((animal, background.brain(0, HOURS * HOUR * animal.rate)))
    return found


def run(x: np.ndarray, rate: int, name: str = "band_powers.csv", **options: object) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        recording = ictal.open(x, sample_rate=rate, subject="rat")
        ictal.spectra(recording, folder, report=False, quiet=True, workers=1, **options)
        return pd.read_csv(Path(folder) / name)


def welch_powers(x: np.ndarray, rate: int, used: Intervals) -> np.ndarray:
    """(hours, bands) of the segments that lie in `used`."""
    hertz, time, each = scipy.signal.spectrogram(x[0], rate, "hann", 4 * rate, 2 * rate)
    each = np.stack([each[(hertz >= a) & (hertz < b)].sum(axis=0) / 4 for a, b in BANDS.values()])
    inside = (used.overlap(time - 2, time + 2) > 3.99) & (time % HOUR > 1)
    return pd.DataFrame(each.T[inside]).groupby(time[inside] // HOUR).mean().reindex(range(HOURS))


def row(name: str, cases: Iterator[Case]) -> str:
    errors, raw, used = [], [], []
    for x, truth, rate, alive in cases:
        found = run(x, rate)
        expected = welch_powers(truth, rate, alive).to_numpy()
        errors += list(np.abs(found.power.to_numpy().reshape(HOURS, -1) / expected - 1).max(axis=1))
        raw += list(np.abs(welch_powers(x, rate, ALL).to_numpy() / expected - 1).max(axis=1))
        used.append(found.seconds_used.mean() / HOUR)
    error, without = (f"{np.nanmedian(e):.1%}, {np.nanmax(e):.1%}" for e in (errors, raw))
    return f"| {name} | {error} | {without} | {np.mean(used):.2%} |"


def times(animal: Animal, an_hour: int) -> np.ndarray:
    into = np.random.default_rng(animal.seed).uniform(0.2, 0.4, an_hour * HOURS)
    return (np.arange(len(into)) + into) * HOUR / an_hour


def spoilt(seed: int, name: str) -> Iterator[Case]:
    for animal, clean in animals(seed):
        x, rate, dead = clean.copy(), animal.rate, Intervals()
        if name == "long movement":
            for n, onset in enumerate(times(animal, 1)):
                swings = look_alike_signal(animal, "movement", n, 240)
                add_piece(x, 0, 15 * swings / swings.std(), round(onset * rate))
        elif name in LOOK_ALIKES:
            for n, onset in enumerate(times(animal, 6)):
                add_piece(
                    x, 0, look_alike_signal(animal, name, n, LOOK_ALIKES[name]), round(onset * rate)
                )
        else:
            faults = schedule_faults([name], animal.seed, Rig(rate, HOURS * HOUR, (1.0,)), dead)
            apply_faults(x, faults)
            dead = Intervals.of((f.onset, f.offset) for f in faults)
        yield x, clean, rate, ALL - (dead if name in DEAD else Intervals())


def genuine(seed: int, name: str) -> Iterator[Case]:
    for animal, clean in animals(seed):
        x, rate = clean.copy(), animal.rate
        if name in ("gain-up", "gain-down", "fading"):
            rig = Rig(rate, HOURS * HOUR, (1.0,))
            apply_faults(x, schedule_faults([name], animal.seed, rig, Intervals()))
        for n, onset in enumerate(times(animal, 2)):
            if name == "unlabelled seizures":
                seizure = SimulatedSeizure(n, 0, 20 + 15 * n, PATTERNS[n % 4], 3 + n, False)
                add_piece(x, 0, seizure_signal(animal, seizure)[0], round(onset * rate))
            elif name in ("interictal spikes", "spike-wave discharge"):
                seconds = 200 if name == "interictal spikes" else 5
                add_piece(x, 0, look_alike_signal(animal, name, n, seconds), round(onset * rate))
        yield x, x, rate, ALL


def artifacts(seed: int) -> None:
    print("| artifact | error of an hour's worst band: median, most | if it is kept | time used |")
    for name in (*FAULTS, *LOOK_ALIKES, "long movement"):
        print(row(name, spoilt(seed, name)), flush=True)


def kept(seed: int) -> None:
    print("| signal | error of an hour's worst band: median, most | | time used |")
    names = "clean", "gain-up", "gain-down", "fading", "unlabelled seizures"
    for name in (*names, "interictal spikes", "spike-wave discharge"):
        print(row(name, genuine(seed, name)), flush=True)


def suppression(seed: int) -> None:
    """The signal falls to a share of its amplitude for a known time after each seizure."""
    print("| amplitude | true length | median length | within 5 s: light sleep, deep | seizures |")
    for share, seconds in ((1, 0), (0.2, 20), (0.2, 90), (0.2, 300), (0.3, 90), (0.5, 90)):
        lengths = []
        for animal, clean in animals(seed):
            x, rate, onsets = clean.copy(), animal.rate, times(animal, 3)
            for n, onset in enumerate(onsets):
                seizure = SimulatedSeizure(n, 0, 40, PATTERNS[n % 4], 5, False)
                add_piece(x, 0, seizure_signal(animal, seizure)[0], round(onset * rate))
                x[:, round((onset + 40) * rate) : round((onset + 40 + seconds) * rate)] *= share
            labels = pd.DataFrame({"subject": "rat", "onset": onsets, "offset": onsets + 40})
            lengths.append(run(x, rate, "postictal.csv", labels=labels).suppression_seconds)
        near = np.abs(np.subtract(lengths, seconds)) <= 5
        found = f"{np.median(lengths):.1f} s | {near[::2].mean():.0%}, {near[1::2].mean():.0%}"
        print(f"| {share:g} | {seconds} s | {found} | {near.size} |", flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (artifacts, kept, suppression)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    parser.add_argument("--seed", type=int, default=SEED)
    asked = parser.parse_args()
    for name in asked.parts or parts:
        parts[name](asked.seed)
