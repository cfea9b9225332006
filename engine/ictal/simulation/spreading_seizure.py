"""Intracranial seizures that begin in known channels, in one of three ways, and then spread.

Each subject has one focus. Its seizures begin there as fast low-voltage activity, as slow
rhythmic spiking or as a decrement, in turn, and later recruit the neighbouring contacts.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from ictal.errors import IctalError
from ictal.simulation.subjects import Design, Samples, Subject
from ictal.simulation.waveforms import Random, add_piece, pink_noise

DEFAULTS = Design(animals=2, hours=0.2, channels=48, rate=512)
PATTERNS = ("fast", "slow", "decrement")

_PERIOD = 240  # seconds from one onset to the next
_FIRST_ONSET = 130
_DURATION = (45.0, 60.0)
_SPREAD = (10.0, 16.0)  # when the nearest and the farthest neighbour are recruited
_FOCUS_SHARE, _RECRUITED_SHARE = 1 / 16, 0.4
_CONTACTS = 8  # on an electrode
_BACKGROUND_UV = 40.0
_RAMP = 0.25  # seconds over which a pattern sets in


@dataclass(frozen=True, eq=False)
class _SpreadingSeizure:
    seed: tuple[int, ...]
    onset: float
    duration: float
    pattern: str
    delays: dict[int, float]  # by channel; 0 in the focus


def subjects(design: Design) -> list[Subject]:
    if design.seconds < _FIRST_ONSET + _DURATION[1]:
        raise IctalError(
            f"--hours is {design.hours}, too short for a seizure and the two minutes before it; "
            "give 0.06 or more."
        )
    return [_subject(design, number) for number in range(design.animals)]


def _subject(design: Design, number: int) -> Subject:
    seed = (design.seed, number)
    random = np.random.default_rng(seed)
    names = tuple(_contact(channel) for channel in range(design.channels))
    gains = _BACKGROUND_UV * random.lognormal(0, 0.1, design.channels)
    delays = _delays(random, design.channels)
    onsets = range(_FIRST_ONSET, design.seconds - round(_DURATION[1]) + 1, _PERIOD)
    seizures = [
        _SpreadingSeizure(
            (*seed, 1, n),
            float(onset),
            round(random.uniform(*_DURATION)),
            PATTERNS[(number + n) % len(PATTERNS)],
            delays,
        )
        for n, onset in enumerate(onsets)
    ]
    samples = partial(_samples, seed, design.rate, gains.astype(np.float32), seizures)
    name = f"patient{number + 1:02}"
    return Subject(name, names, design.rate, design.seconds, samples, _truth(seizures, names))


def _contact(channel: int) -> str:
    electrode, contact = divmod(channel, _CONTACTS)
    return f"{'LR'[electrode % 2]}{chr(ord('A') + electrode // 2)}{contact + 1}"


def _delays(random: Random, channels: int) -> dict[int, float]:
    size = max(1, round(_FOCUS_SHARE * channels))
    centre = random.integers(channels - size + 1) + (size - 1) / 2
    nearest = np.argsort(np.abs(np.arange(channels) - centre), kind="stable")
    later = np.linspace(*_SPREAD, max(round(_RECRUITED_SHARE * channels) - size, 0))
    return dict(zip(nearest.tolist(), [0.0] * size + later.round(2).tolist(), strict=False))


def _truth(seizures: list[_SpreadingSeizure], names: tuple[str, ...]) -> dict[str, pd.DataFrame]:
    labels = [(s.onset, s.onset + s.duration, s.pattern) for s in seizures]
    planted = [
        (number, s.pattern, names[channel], delay == 0, s.onset + delay)
        for number, s in enumerate(seizures, 1)
        for channel, delay in sorted(s.delays.items())
    ]
    regions = [(name, name[:-1]) for name in names]
    return {
        "labels.csv": pd.DataFrame(labels, columns=["onset", "offset", "pattern"]),
        "planted.csv": pd.DataFrame(
            planted, columns=["seizure", "pattern", "channel", "is_onset", "time"]
        ),
        "regions.csv": pd.DataFrame(regions, columns=["channel", "region"]),
    }


def _samples(
    seed: tuple[int, int],
    rate: int,
    gains: np.ndarray,
    seizures: list[_SpreadingSeizure],
    first: int,
    stop: int,
) -> Samples:
    samples = pink_noise((*seed, 0), first, stop, channels=len(gains), rate=rate, exponent=2.0)
    for seizure in seizures:
        begin, length = round(seizure.onset * rate), round(seizure.duration * rate)
        if begin >= stop or begin + length <= first:
            continue
        for channel, delay in seizure.delays.items():
            random = np.random.default_rng([*seizure.seed, channel])
            damping, rhythm = _activity(random, seizure, delay, np.arange(length) / rate, rate)
            gain = np.ones(stop - first, np.float32)
            add_piece(gain, first, -damping, begin)
            samples[channel] *= gain
            add_piece(samples[channel], first, rhythm, begin)
    return samples * gains[:, None]


def _activity(
    random: Random, seizure: _SpreadingSeizure, delay: float, time: np.ndarray, rate: int
) -> tuple[np.ndarray, np.ndarray]:
    """The share of the background that is lost, and what is added, in background RMS."""

    def during(start: float, stop: float) -> np.ndarray:
        return np.clip(np.minimum(time - start, stop - time) / _RAMP, 0, 1)

    spikes = random.uniform(0.9, 1.1) * _spiking(random, time)
    if delay or seizure.pattern == "slow":
        return np.zeros_like(time), during(delay, seizure.duration) * spikes
    # A fast or flat start gives way to spiking while the neighbours are being recruited.
    change = _SPREAD[1] - 2
    start, later = during(0, change), during(change, seizure.duration) * spikes
    if seizure.pattern == "decrement":
        return 0.8 * start, later
    top = min(random.uniform(65, 75), 0.4 * rate)
    cycles = top * (time - 0.2 * time**2 / change) + random.random()
    return 0.4 * start, start * np.sin(2 * np.pi * cycles) + later


def _spiking(random: Random, time: np.ndarray) -> np.ndarray:
    """Sharp waves that slow from about 4 Hz, with their harmonics nearly all below 12 Hz."""
    cycles = random.uniform(3.7, 4.0) * (time - 0.002 * time**2) + random.random()
    peaks = np.exp(1.5 * np.cos(2 * np.pi * cycles))
    return -2.5 * (peaks - peaks.mean()) / peaks.std()
