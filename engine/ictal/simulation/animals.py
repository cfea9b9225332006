"""What differs from one simulated animal to the next, and its EEG between events.

That is 1/f noise that follows sleep and wake, and mains. `SleepingBackground` has sleep as real
rodents show it. Sizes are in units of the animal's resting rms, until `gains` is applied.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ictal.intervals import DAY, Floats
from ictal.simulation import waveforms
from ictal.simulation.subjects import Design, Samples
from ictal.simulation.waveforms import (
    BLOCK_SECONDS,
    Random,
    add_piece,
    block_frequencies,
    cross_faded,
    log_uniform,
    power_law,
    shaped_noise,
    unit_power,
)

GROUPS = ("vehicle", "treated")
PATTERNS = ("spiking", "fast", "rhythmic", "spike-wave")
_SEIZURES_A_DAY = {"vehicle": 18.0, "treated": 7.0}


@dataclass(frozen=True, eq=False)
class Animal:
    seed: tuple[int, int]
    rate: int
    group: str
    gains: Floats  # µV for each channel, with its polarity
    correlation: float  # of the background on neighbouring channels
    exponent: float  # of the 1/f background
    knee_hz: float
    theta_hz: float
    theta_power: float
    sleep_power: float
    mains_hz: float
    mains_size: float
    pattern: str  # of most of its seizures
    tempo: float  # multiplies the rates of its seizures' discharges
    spike_width: float  # seconds, the standard deviation of a spike's peak
    focus: int  # the channel where its spikes and focal seizures are
    seizures_a_day: float
    lights_on: int = 0  # seconds from the start; they stay on for 12 hours of each day

    @property
    def index(self) -> int:
        return self.seed[1]

    @property
    def channels(self) -> int:
        return len(self.gains)

    def is_light(self, seconds: float) -> bool:
        return (seconds - self.lights_on) % DAY < DAY / 2


def draw_animal(design: Design, index: int) -> Animal:
    random = np.random.default_rng([design.seed, index])
    group = GROUPS[index % len(GROUPS)]
    return Animal(
        seed=(design.seed, index),
        rate=design.rate,
        group=group,
        correlation=random.uniform(0.3, 0.8),
        exponent=random.uniform(1.3, 2.4),
        knee_hz=log_uniform(random, 1, 5),
        theta_hz=random.uniform(6.5, 9),
        theta_power=log_uniform(random, 0.3, 2),
        sleep_power=log_uniform(random, 1.5, 5),
        mains_hz=(60.0, 50.0)[design.seed % 2],
        mains_size=log_uniform(random, 0.05, 1),
        pattern=str(random.choice(PATTERNS, p=[0.35, 0.3, 0.2, 0.15])),
        tempo=log_uniform(random, 0.75, 1.3),
        spike_width=log_uniform(random, 0.007, 0.022),
        seizures_a_day=_SEIZURES_A_DAY[group] * random.lognormal(0, 0.35),
        gains=log_uniform(random, 25, 120)
        * random.lognormal(0, 0.25, design.channels)
        * random.choice([-1, 1], design.channels),
        focus=int(random.integers(design.channels)),
    )


_NOISE_STREAM, _STATE_STREAM = 1, 2
_MAINS_HARMONICS = {1: 1.0, 3: 0.25}
# The power of each part of the spectrum in each state: 1/f, slow waves, spindles, theta, muscle.
_STATES = {
    "resting": (0.8, 0.02, 0.0, 0.15, 0.02),
    "exploring": (0.7, 0.0, 0.0, 1.0, 0.1),
    "slow-wave sleep": (1.0, 1.0, 0.08, 0.05, 0.003),
    "REM sleep": (0.5, 0.0, 0.0, 1.4, 0.001),
}


class Background:
    """One animal's background, any stretch of which can be drawn."""

    def __init__(self, animal: Animal, seconds: int) -> None:
        self._animal = animal
        self._spectra = _spectra(animal)
        self._powers = _block_powers(animal, seconds // BLOCK_SECONDS + 2)
        apart = np.abs(np.subtract.outer(np.arange(animal.channels), np.arange(animal.channels)))
        self._mixing = np.linalg.cholesky(animal.correlation**apart).astype(np.float32)

    def brain(self, first: int, stop: int) -> Samples:
        return self._mixing @ shaped_noise(
            (*self._animal.seed, _NOISE_STREAM),
            first,
            stop,
            channels=self._animal.channels,
            rate=self._animal.rate,
            power=lambda block: self._powers[block] @ self._spectra,
        )

    def mains(self, first: int, stop: int) -> Samples:
        """The hum on every channel, less what an anti-alias filter would have removed."""
        animal = self._animal
        cycles = animal.mains_hz * (first % animal.rate + np.arange(animal.rate)) / animal.rate
        second = np.zeros(animal.rate, np.float32)
        for harmonic, size in _MAINS_HARMONICS.items():
            if harmonic * animal.mains_hz < 0.48 * animal.rate:
                second += animal.mains_size * size * np.sin(2 * np.pi * harmonic * cycles)
        return np.resize(second, stop - first)


def _spectra(animal: Animal) -> Floats:
    hz = block_frequencies(animal.rate)

    def peak(centre: float, width: float) -> Floats:
        return unit_power(np.exp(-0.5 * ((hz - centre) / width) ** 2))

    theta = 0.93 * peak(animal.theta_hz, 0.5) + 0.07 * peak(2 * animal.theta_hz, 1)
    return np.stack(
        [
            power_law(hz, animal.exponent, animal.knee_hz),
            animal.sleep_power * unit_power(hz**2 / (1 + (hz / 2) ** 5)),
            animal.sleep_power * peak(12, 1.5),
            animal.theta_power * theta,
            unit_power(hz**2 / (1 + (hz / 70) ** 4)),
        ]
    )


def _block_powers(animal: Animal, blocks: int) -> Floats:
    """The power of each part of the spectrum in each block, through bouts of wake and sleep."""
    random = np.random.default_rng([*animal.seed, _STATE_STREAM])
    bouts: list[Floats] = []
    done = -int(random.integers(60))  # the recording starts anywhere in a cycle
    while done < blocks:
        lights_on = animal.is_light(max(done, 0) * BLOCK_SECONDS)
        minutes = {
            "resting": 3,
            "exploring": 3 if lights_on else 12,
            "slow-wave sleep": 9 if lights_on else 5,
            "REM sleep": 1.5,
        }
        for state, mean in minutes.items():
            length = 1 + int(random.gamma(2, mean * 30 / BLOCK_SECONDS))
            bouts.append(np.array(_STATES[state]) * random.lognormal(0, 0.2, (length, 5)))
            bouts[-1][:, 1] *= 1 - np.exp(-np.arange(1, length + 1) / 4)  # sleep deepens
            done += length
    return np.concatenate(bouts)[-done:][:blocks]


WAKE, RUNNING, SLOW_WAVE, REM = "wake", "running", "slow-wave sleep", "REM sleep"
_BOUT_STREAM, _RHYTHM_STREAM = 8, 9
_SHORTEST_BOUT_SECONDS = 30
# In the order of a cycle: the chance of a bout, and its longest minutes with lights on and off.
_CYCLE = {WAKE: (1.0, 10, 30), RUNNING: (0.6, 5, 15), SLOW_WAVE: (1.0, 30, 15), REM: (0.6, 4, 3)}
# The power of 1/f noise, slow waves, the spindle band, irregular theta and muscle. That of
# slow-wave sleep is multiplied by the square of the bout's size.
_BOUT_POWERS = {
    WAKE: (0.8, 0.03, 0.0, 0.15, 0.02),
    RUNNING: (0.8, 0.0, 0.0, 0.1, 0.15),
    SLOW_WAVE: (0.25, 0.68, 0.02, 0.01, 0.0),
    REM: (0.5, 0.0, 0.0, 0.1, 0.001),
}
_SLOW_WAVE_SIZES, _THETA_SIZES = (2.2, 3.6), (1.3, 2.5)
_SPINDLES_A_SECOND = 0.08


class SleepingBackground(Background):
    """A background with large slow waves, spindles and saw-toothed theta.

    Its `bouts` have an onset, an offset, a state and a size. The size is the rms of the whole
    signal in wake and slow-wave sleep, and otherwise of the theta.
    """

    def __init__(self, animal: Animal, seconds: int) -> None:
        super().__init__(animal, seconds)
        random = np.random.default_rng([*animal.seed, _BOUT_STREAM])
        self._reach = random.uniform(0.7, 1, (animal.channels, 1)).astype(np.float32)
        bouts = _bouts(random, animal, (seconds // BLOCK_SECONDS + 2) * BLOCK_SECONDS)
        self.bouts = bouts.assign(offset=bouts["offset"].clip(0, seconds)).query("onset < offset")
        blocks = (bouts["offset"] - bouts["onset"]) // BLOCK_SECONDS
        self._states = np.repeat(bouts["state"].to_numpy(), blocks)
        self._sizes = np.repeat(bouts["size"].to_numpy(), blocks)
        powers = np.array([_BOUT_POWERS[state] for state in self._states])
        powers *= np.where(self._states == SLOW_WAVE, self._sizes**2, 1)[:, None]
        powers *= random.lognormal(0, 0.15, powers.shape)
        self._powers = powers / self._spectra.sum(axis=1)

    def brain(self, first: int, stop: int) -> Samples:
        rate = self._animal.rate
        rhythms = cross_faded(
            self._rhythm, first, stop, channels=1, step=BLOCK_SECONDS * rate, fade=rate
        )
        return super().brain(first, stop) + self._reach * rhythms

    def _rhythm(self, block: int) -> Samples:
        animal, state = self._animal, self._states[block]
        random = np.random.default_rng([*animal.seed, _RHYTHM_STREAM, block])
        length = (BLOCK_SECONDS + 1) * animal.rate
        if state == WAKE:
            rhythm = np.zeros(length)
        elif state == SLOW_WAVE:
            rhythm = _spindles(random, length, animal.rate)
        else:
            hz = animal.theta_hz * (1.0 if state == RUNNING else 0.9)
            rhythm = _theta(random, length, animal.rate, hz)
        return (self._sizes[block] * rhythm[None]).astype(np.float32)


def _bouts(random: Random, animal: Animal, seconds: int) -> pd.DataFrame:
    """Bouts of whole blocks, end to end, until `seconds` or beyond."""
    depth, theta = random.uniform(*_SLOW_WAVE_SIZES), log_uniform(random, *_THETA_SIZES)
    sizes = {WAKE: 1.0, RUNNING: theta, SLOW_WAVE: depth, REM: theta}
    rows, now = [], 0
    while now < seconds:
        for state, (chance, by_day, by_night) in _CYCLE.items():
            if random.random() >= chance:
                continue
            longest = 60 * (by_day if animal.is_light(now) else by_night)
            blocks = round(log_uniform(random, _SHORTEST_BOUT_SECONDS, longest) / BLOCK_SECONDS)
            size = sizes[state] * (1 if state == WAKE else random.uniform(0.92, 1.1))
            rows.append((now, now + blocks * BLOCK_SECONDS, state, round(size, 2)))
            now += blocks * BLOCK_SECONDS
    return pd.DataFrame(rows, columns=["onset", "offset", "state", "size"])


def _theta(random: Random, length: int, rate: int, hz: float) -> Floats:
    """The first four harmonics of a saw-tooth, wandering in rate and size, of unit rms."""
    knots = length // rate
    wandering = hz * waveforms.course(random.lognormal(0, 0.05, knots), length)
    phase = 2 * np.pi * waveforms.cycles(random, wandering, rate, jitter=0.05).phase
    wave = np.sum([np.sin(k * phase) / k**1.3 for k in range(1, 5)], axis=0)
    wave *= waveforms.course(random.lognormal(0, 0.2, 2 * knots), length)
    return waveforms.unit_rms(wave)


def _spindles(random: Random, length: int, rate: int) -> Floats:
    """Bursts of 10–14 Hz that wax and wane over 0.5–2 s."""
    signal = np.zeros(length, np.float32)
    for _ in range(random.poisson(_SPINDLES_A_SECOND * length / rate)):
        times = np.arange(round(random.uniform(0.5, 2) * rate)) / rate
        burst = np.hanning(len(times)) * np.sin(2 * np.pi * random.uniform(10, 14) * times)
        add_piece(
            signal, 0, random.uniform(1.5, 3) * burst, int(random.integers(length - len(times)))
        )
    return signal.astype(np.float64)
