"""Sleep and wake as real rodents show them: large slow waves, spindles and saw-toothed theta."""

import numpy as np
import pandas as pd

from ictal.intervals import Floats
from ictal.simulation import waveforms
from ictal.simulation.animals import Animal, log_uniform
from ictal.simulation.background import Background
from ictal.simulation.noise import BLOCK_SECONDS, add_piece, cross_faded
from ictal.simulation.subjects import Samples

WAKE, RUNNING, SLOW_WAVE, REM = "wake", "running", "slow-wave sleep", "REM sleep"
_DAY = 86_400
_STATE_STREAM, _RHYTHM_STREAM = 8, 9
_SHORTEST_SECONDS = 30
# In the order of a cycle: the chance of a bout, and its longest minutes with lights on and off.
_CYCLE = {
    WAKE: (1.0, 10, 30),
    RUNNING: (0.6, 5, 15),
    SLOW_WAVE: (1.0, 30, 15),
    REM: (0.6, 4, 3),
}
# The power of 1/f noise, slow waves, the spindle band, irregular theta and muscle. That of
# slow-wave sleep is multiplied by the square of the bout's size.
_POWERS = {
    WAKE: (0.8, 0.03, 0.0, 0.15, 0.02),
    RUNNING: (0.8, 0.0, 0.0, 0.1, 0.15),
    SLOW_WAVE: (0.25, 0.68, 0.02, 0.01, 0.0),
    REM: (0.5, 0.0, 0.0, 0.1, 0.001),
}
_SLOW_WAVE_SIZES, _THETA_SIZES = (2.2, 3.6), (1.3, 2.5)
_SPINDLES_A_SECOND = 0.08


class SleepingBackground(Background):
    """A background whose `bouts` have an onset, an offset, a state and a size.

    The size is the rms of the whole signal in wake and slow-wave sleep, and otherwise of the theta.
    """

    def __init__(self, animal: Animal, seconds: int) -> None:
        super().__init__(animal, seconds)
        random = np.random.default_rng([*animal.seed, _STATE_STREAM])
        self._reach = random.uniform(0.7, 1, (animal.channels, 1)).astype(np.float32)
        bouts = _bouts(random, (seconds // BLOCK_SECONDS + 2) * BLOCK_SECONDS)
        self.bouts = bouts.assign(offset=bouts["offset"].clip(0, seconds)).query("onset < offset")
        blocks = (bouts["offset"] - bouts["onset"]) // BLOCK_SECONDS
        self._states = np.repeat(bouts["state"].to_numpy(), blocks)
        self._sizes = np.repeat(bouts["size"].to_numpy(), blocks)
        powers = np.array([_POWERS[state] for state in self._states])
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


def _bouts(random: np.random.Generator, seconds: int) -> pd.DataFrame:
    """Bouts of whole blocks, end to end, until `seconds` or beyond."""
    depth, theta = random.uniform(*_SLOW_WAVE_SIZES), log_uniform(random, *_THETA_SIZES)
    sizes = {WAKE: 1.0, RUNNING: theta, SLOW_WAVE: depth, REM: theta}
    rows, now = [], 0
    while now < seconds:
        for state, (chance, by_day, by_night) in _CYCLE.items():
            if random.random() >= chance:
                continue
            longest = 60 * (by_day if now % _DAY < _DAY / 2 else by_night)
            blocks = round(log_uniform(random, _SHORTEST_SECONDS, longest) / BLOCK_SECONDS)
            size = sizes[state] * (1 if state == WAKE else random.uniform(0.92, 1.1))
            rows.append((now, now + blocks * BLOCK_SECONDS, state, round(size, 2)))
            now += blocks * BLOCK_SECONDS
    return pd.DataFrame(rows, columns=["onset", "offset", "state", "size"])


def _theta(random: np.random.Generator, length: int, rate: int, hz: float) -> Floats:
    """The first four harmonics of a saw-tooth, wandering in rate and size, of unit rms."""
    knots = length // rate
    wandering = hz * waveforms.course(random.lognormal(0, 0.05, knots), length)
    phase = 2 * np.pi * waveforms.cycles(random, wandering, rate, jitter=0.05).phase
    wave = np.sum([np.sin(k * phase) / k**1.3 for k in range(1, 5)], axis=0)
    wave *= waveforms.course(random.lognormal(0, 0.2, 2 * knots), length)
    return waveforms.unit_rms(wave)


def _spindles(random: np.random.Generator, length: int, rate: int) -> Floats:
    """Bursts of 10–14 Hz that wax and wane over 0.5–2 s."""
    signal = np.zeros(length, np.float32)
    for _ in range(random.poisson(_SPINDLES_A_SECOND * length / rate)):
        times = np.arange(round(random.uniform(0.5, 2) * rate)) / rate
        burst = np.hanning(len(times)) * np.sin(2 * np.pi * random.uniform(10, 14) * times)
        add_piece(
            signal, 0, random.uniform(1.5, 3) * burst, int(random.integers(length - len(times)))
        )
    return signal.astype(np.float64)
