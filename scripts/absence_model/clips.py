"""Labelled signal: simulated animals, and the first half of one real rat's recording."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import butter, lfilter

import ictal
from ictal.intervals import Intervals
from ictal.scoring.absence.parameters import RATE
from ictal.simulation.absence import AbsenceLife, Complex, discharge_signal, draw_strain
from ictal.simulation.animals import draw_animal
from ictal.simulation.subjects import Design
from ictal.simulation.waveforms import Random, add_piece, faded, log_uniform
from ictal_kernels.resampling import resample

#: Seconds of the rat's recording. The rest is the only real test, and is never read here.
TRAINED_UNTIL = 850
_SECONDS, _SIMULATED_RATE, _TAIL = 600, 250, 0.6
_BOUTS = ("packet-loss", "noise", "knocks", "cable", "hum")
_LASTING = ("gain-up", "fading", "quantisation", "clipping")


class Clip(NamedTuple):
    samples: np.ndarray  # at the search's rate
    discharges: Intervals


def simulated(seed: int) -> Clip:
    """Ten crowded minutes, of more kinds of animal and amplifier than `ictal simulate` has."""
    random = np.random.default_rng([seed, 1])
    faults = [name for name in _BOUTS if random.random() < 0.15]
    faults += [name for name in _LASTING if random.random() < 0.08]
    design = Design(1, _SECONDS / 3600, 1, _SIMULATED_RATE, seed, faults=tuple(faults))
    animal = draw_animal(design, seed % 4)
    animal = replace(animal, exponent=random.uniform(0.9, 2.6), mains_size=0.0)
    strain = replace(draw_strain(animal), an_hour=200, seconds=log_uniform(random, 1.3, 5))
    if random.random() < 0.1:  # these are found so that they can be set aside by name
        hz = random.uniform(3, 5)
        strain = replace(strain, hz=hz, seconds=4, complexes=(Complex.drawn(random, hz),))
    if random.random() < 0.2:
        strain = replace(strain, jitter=0.002, slowing=0, unevenness=0.03)
    if random.random() < 0.15:  # a plain, even spike, midway between two waves
        plain = strain.complexes[0]._replace(rebound=0, second=0, wave_at=0.5)
        plain = plain._replace(fall=plain.rise, wave=-random.uniform(0.2, 0.6))
        strain = replace(strain, complexes=(plain._replace(blunt=random.uniform(0.7, 2)),))
    if random.random() < 0.15:
        strain = replace(strain, size=log_uniform(random, 6, 20))
    life = AbsenceLife(animal, design, strain, more=8)
    samples = life.samples(0, _SECONDS * _SIMULATED_RATE)[0].astype(np.float64)
    labels = Intervals.of((each.onset, each.offset) for each in life.discharges)
    return Clip(_amplified(random, samples, _SIMULATED_RATE), labels)


def first_half(data: Path) -> tuple[np.ndarray, float, Intervals]:
    recording = ictal.open(data / "rat-absence/rat.edf")
    labels = pd.read_csv(data / "rat-absence/labels.csv").query(f"offset < {TRAINED_UNTIL}")
    samples = recording.read(0, TRAINED_UNTIL)[0].astype(np.float64)
    return samples, recording.rate, Intervals(labels["onset"], labels["offset"])


def real(samples: np.ndarray, rate: float, labels: Intervals, seeds: range) -> Iterator[Clip]:
    """The rat's signal faster and slower, with more discharges in its quiet time: parts of its
    own, and simulated ones."""
    for seed in seeds:
        random = np.random.default_rng([seed, 2])
        own, times = samples.copy(), list(labels)
        resting = 1.48 * np.median(np.abs(samples - np.median(samples)))
        strain = draw_strain(draw_animal(Design(1, 1, 1, 100, seed), seed % 4))
        for at in np.arange(5, TRAINED_UNTIL - 10, 17) + random.uniform(0, 5):
            if labels.overlap(at - 2, at + 7):
                continue
            length = round(random.uniform(1, 4) * rate)
            if seed % 2:
                piece = discharge_signal(random, strain, strain.hz, length, round(rate))[0]
                piece *= strain.size * resting
            else:
                onset, offset = list(labels)[random.integers(len(labels))]
                onset += 1.0 if offset - onset > 5 else 0.1  # the long ones begin unevenly
                length = min(length, round((offset - onset) * rate))
                first = round(random.uniform(onset, max(offset - length / rate, onset)) * rate)
                tail = 0
                if random.random() < 0.5:  # with its own end, and the faint cycles after that
                    first, tail = round(offset * rate) - length, round(_TAIL * rate)
                piece = faded(samples[first:][: length + tail], round(rate), 0.05)
                piece *= log_uniform(random, 0.75, 1.8)
            first = round(at * rate)
            own[first:][: len(piece)] *= 1 - 0.6 * faded(np.ones(len(piece)), round(rate), 0.05)
            add_piece(own, 0, piece, first)
            times.append((at, at + length / rate))
        speed = log_uniform(random, 0.8, 1.25)
        moved = Intervals.of((onset / speed, offset / speed) for onset, offset in times)
        yield Clip(_amplified(random, own, rate * speed), moved)


def _amplified(random: Random, samples: np.ndarray, rate: float) -> np.ndarray:
    """Through an amplifier's filters, noise, hum and rails, and then to the search's rate."""
    size = np.median(np.abs(samples - np.median(samples)))
    if random.random() < 0.4:
        samples = lfilter(*butter(1, log_uniform(random, 0.3, 3), "high", fs=rate), samples)
    if rate > 200 and random.random() < 0.3:
        samples = lfilter(*butter(2, random.uniform(30, 70), fs=rate), samples)
    samples = samples + size * log_uniform(random, 0.01, 0.25) * random.normal(size=len(samples))
    if random.random() < 0.15:  # mains, where a slow rate has folded it
        turns = random.uniform(18, 36) * np.arange(len(samples)) / rate
        bouts = np.repeat(random.random(60) < 0.3, len(samples) // 60 + 1)[: len(samples)]
        samples = samples + size * log_uniform(random, 0.2, 3) * bouts * np.sin(2 * np.pi * turns)
    if random.random() < 0.08:
        samples = samples.clip(*(size * random.uniform(4, 12, 2) * np.array([-1, 1])))
    if rate > 200 and random.random() < 0.25:  # a slow rig with no filter against aliasing
        samples, rate = samples[::3], rate / 3
    wanted = range(int(len(samples) / rate // 10) * 10 * RATE)
    return resample(samples[None], 0, rate, RATE, wanted)[0]
