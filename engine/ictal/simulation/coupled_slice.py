"""Brain slices whose seizures have known sub-states, coupling and locked synaptic currents.

A 4 Hz rhythm and fast activity last through each event. The fast activity gathers at the rhythm's
trough: sharply throughout the seizure proper, and in onset and termination by turns sharply and
weakly. Odd-numbered slices have excitatory currents, and even-numbered ones inhibitory.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import i0

from ictal.errors import IctalError
from ictal.simulation.subjects import Design, Samples, Subject
from ictal.simulation.waveforms import (
    Random,
    add_piece,
    block_frequencies,
    pink_noise,
    shaped_noise,
    unit_power,
)

DEFAULTS = Design(animals=2, hours=0.5, channels=2, rate=2000)


@dataclass(frozen=True)
class Planted:
    """Seconds, Hz, µV and pA. A gamma law is (shape, mean); other pairs are ranges."""

    substates: tuple[tuple[float, float], ...] = ((1.8, 20.0), (2.8, 25.0), (1.7, 20.0))
    interval: tuple[float, float] = (2.0, 60.0)
    rest: float = 30.0  # added to each interval
    rhythm_hz: float = 4.0
    wander_hz: float = 0.25
    rhythm: tuple[float, float] = (150.0, 400.0)
    fast_band: tuple[float, float] = (30.0, 300.0)
    fast: tuple[float, float] = (25.0, 50.0)
    sharpness: tuple[float, float] = (1.5, 2.5)  # κ: fast activity follows exp(−κ cos phase)
    pause_sharpness: float = 0.5
    bout: tuple[float, float] = (1.0, 2.0)
    pause: tuple[float, float] = (1.5, 3.5)
    background: float = 25.0
    mains: float = 8.0
    spike_rate: float = 0.01  # interictal
    spike: float = 200.0
    concentration: float = 4.0  # of the locked currents' von Mises phase
    current_noise: float = 2.0


class Synapse(NamedTuple):
    kind: str
    sign: int
    decay: float
    resting_rate: float
    resting_size: float
    locked_rate: float
    locked_size: float
    advance: float  # degrees, from onset to termination


PLANTED = Planted()
SYNAPSES = (
    Synapse("epsc", -1, 0.006, 13.0, 16.0, 2.3, 48.0, 0.0),
    Synapse("ipsc", 1, 0.012, 14.0, 15.0, 3.7, 128.0, 70.0),
)
_RAMP = 0.2
_RISE = 0.001
_BLOCK = 10  # seconds of spikes or resting currents from one seed


def subjects(design: Design) -> list[Subject]:
    if design.channels > 2:
        raise IctalError(
            f"--channels is {design.channels}; a slice has 1 (its field potential) or 2 (with a "
            "patch-clamp current)."
        )
    slices = [_CoupledSlice(design, number) for number in range(design.animals)]
    return [
        Subject(
            f"slice{each.number + 1:02}",
            ("LFP", "Im")[: design.channels],
            design.rate,
            design.seconds,
            each.samples,
            {"labels.csv": each.truth},
            unit=("uV", "pA")[: design.channels],
            limit=(2500.0, 2000.0)[: design.channels],
        )
        for each in slices
    ]


class _CoupledSlice:
    def __init__(self, design: Design, number: int) -> None:
        self.design, self.number, self.rate = design, number, design.rate
        self.synapse = SYNAPSES[number % 2]
        random = self._random("events")
        onset_phase = random.uniform(0, 360)
        self.phases = onset_phase, (onset_phase - self.synapse.advance) % 360
        rows, end = [], 0.0
        while True:
            laws = PLANTED.interval, *PLANTED.substates
            lengths = [random.gamma(shape, mean / shape) for shape, mean in laws]
            edges = (end + PLANTED.rest + np.cumsum(lengths)).round(3)
            if (end := edges[-1]) > design.seconds - PLANTED.rest / 2:
                break
            rows.append(edges)
        self.edges = np.reshape(rows, (-1, 4))

    @property
    def truth(self) -> pd.DataFrame:
        columns = {"onset": 0, "offset": 3, "proper_onset": 1, "proper_offset": 2}
        return pd.DataFrame({name: self.edges[:, i] for name, i in columns.items()}).assign(
            current_type=self.synapse.kind,
            onset_phase=round(self.phases[0], 1),
            termination_phase=round(self.phases[1], 1),
        )

    def samples(self, first: int, stop: int) -> Samples:
        rate = self.rate
        made = pink_noise(self._seed("background"), first, stop, channels=2, rate=rate)
        made *= np.array([[PLANTED.background], [PLANTED.current_noise]], np.float32)
        if rate > 120:
            made[0] += PLANTED.mains * np.sin(
                2 * np.pi * 60 * (np.arange(first, stop) % rate) / rate
            )
        for block in range(max(first // (_BLOCK * rate) - 1, 0), stop // (_BLOCK * rate) + 1):
            add_piece(made, first, self._rest(block), block * _BLOCK * rate)
        near = (self.edges[:, 0] * rate < stop + 1) & ((self.edges[:, 3] + 2) * rate > first)
        for event in np.flatnonzero(near).tolist():
            at = round(self.edges[event, 0] * rate)
            add_piece(made, first, self._event(event, at), at)
        return made[: self.design.channels]

    def _rest(self, block: int) -> np.ndarray:
        """Interictal spikes, and the currents that never stop."""
        random, synapse = self._random("rest", block), self.synapse
        time = np.arange((_BLOCK + 1) * self.rate) / self.rate
        field = np.zeros(len(time))
        for at in random.uniform(0.2, _BLOCK, random.poisson(PLANTED.spike_rate * _BLOCK)):
            sharp, slow = ((time - at) / 0.012) ** 2, ((time - at - 0.15) / 0.06) ** 2
            field += PLANTED.spike * (0.3 * np.exp(-slow / 2) - np.exp(-sharp / 2))
        times = random.uniform(0, _BLOCK, random.poisson(synapse.resting_rate * _BLOCK))
        return np.stack([field, self._currents(random, times, synapse.resting_size, len(time))])

    def _event(self, event: int, at: int) -> np.ndarray:
        random, rate = self._random("event", event), self.rate
        _, begin, end, length = self.edges[event] - self.edges[event, 0]
        time = np.arange(round((length + 1) * rate)) / rate
        knots = np.arange(math.ceil(length) + 2)
        hertz = np.interp(
            time, knots, random.normal(PLANTED.rhythm_hz, PLANTED.wander_hz, len(knots))
        )
        phase = random.uniform(0, 2 * np.pi) + 2 * np.pi * np.cumsum(hertz) / rate
        coupled = _gate(
            time, [(begin, end), *_bouts(random, 0, begin), *_bouts(random, length, end)]
        )
        limits = PLANTED.pause_sharpness, random.uniform(*PLANTED.sharpness)
        fast = _nested(self._seed("fast"), at, rate, phase, np.interp(coupled, [0, 1], limits))
        field = (
            random.uniform(*PLANTED.rhythm) * np.cos(phase) + random.uniform(*PLANTED.fast) * fast
        )

        cycles = np.arange(
            1, math.floor(phase[time < length][-1] / (2 * np.pi)) if length > 1 else 0
        )
        cycles = cycles[random.random(len(cycles)) < self.synapse.locked_rate / PLANTED.rhythm_hz]
        late = np.interp(2 * np.pi * cycles, phase, time) > (begin + end) / 2
        angles = random.vonmises(0, PLANTED.concentration, len(cycles))
        angles += np.radians(np.take(self.phases, late.astype(int)))
        peaks = np.interp(2 * np.pi * cycles + angles, phase, time)
        current = self._currents(random, peaks, self.synapse.locked_size, len(time))
        return np.stack([field * _gate(time, [(0, length)]), current])

    def _currents(self, random: Random, peaks: np.ndarray, size: float, samples: int) -> np.ndarray:
        """Currents of about this size that peak at these times."""
        time = np.arange(round(8 * self.synapse.decay * self.rate)) / self.rate
        shape = np.exp(-time / self.synapse.decay) - np.exp(-time / _RISE)
        shape *= self.synapse.sign / shape.max()
        current, lead = np.zeros(samples, np.float32), int(np.argmax(np.abs(shape)))
        for peak, height in zip(peaks, random.gamma(10, size / 10, len(peaks)), strict=True):
            add_piece(current, 0, height * shape, round(peak * self.rate) - lead)
        return current

    def _seed(self, part: str, *more: int) -> list[int]:
        return [self.design.seed, self.number, *part.encode(), *more]

    def _random(self, part: str, *more: int) -> Random:
        return np.random.default_rng(self._seed(part, *more))


def control_trace(seed: int, *, nested: bool, spike: float = 0.0, width: float = 0.002) -> Samples:
    """Seven minutes at 1 kHz, with three seizures of a slow rhythm, to try the controls on.

    Each cycle has `nested` fast activity, or a Gaussian `spike` of this signed height and `width`
    at the extreme of its own sign, or both.
    """
    rate, seconds, random = 1000, 420, np.random.default_rng(seed)
    time = np.arange(seconds * rate) / rate
    knots = random.normal(PLANTED.rhythm_hz, PLANTED.wander_hz, seconds + 1)
    hertz = np.interp(time, np.arange(len(knots)), knots)
    phase = 2 * np.pi * np.cumsum(hertz) / rate
    apart = np.angle(np.copysign(1, spike) * np.exp(1j * phase)) / (2 * np.pi * hertz)
    field = np.mean(PLANTED.rhythm) * np.cos(phase) + spike * np.exp(-0.5 * (apart / width) ** 2)
    if nested:
        fast = _nested([seed, 1], 0, rate, phase, np.mean(PLANTED.sharpness))
        field += np.mean(PLANTED.fast) * fast
    made = PLANTED.background * pink_noise([seed], 0, len(time), channels=1, rate=rate)
    made[0] += field * _gate(time, [(at, at + 50) for at in (60, 200, 340)])
    return made


def _nested(seed: list[int], at: int, rate: int, phase: np.ndarray, sharpness: Any) -> np.ndarray:
    """Fast activity that gathers at the trough, with unit power whatever its sharpness."""
    frequency, (low, high) = block_frequencies(rate), PLANTED.fast_band
    band = unit_power((frequency >= low) * (frequency <= high) / np.maximum(frequency, low))
    fast = shaped_noise(seed, at, at + len(phase), channels=1, rate=rate, power=lambda _: band)[0]
    return np.asarray(fast * np.exp(-sharpness * np.cos(phase)) / np.sqrt(i0(2 * sharpness)))


def _bouts(random: Random, outer: float, inner: float) -> list[tuple[float, float]]:
    """Bouts from an event's edge towards its seizure proper, with a pause next to that."""
    sign, room = math.copysign(1, inner - outer), abs(inner - outer)
    bouts, at = [], 0.0
    while (stop := min(at + random.uniform(*PLANTED.bout), room - PLANTED.pause[0])) > at:
        low, high = sorted([outer + sign * at, outer + sign * stop])
        bouts.append((low, high))
        at = stop + random.uniform(*PLANTED.pause)
    return bouts


def _gate(time: np.ndarray, stretches: list[tuple[float, float]]) -> np.ndarray:
    """1 within the stretches and 0 outside, with short ramps."""
    gate = np.zeros_like(time)
    for start, stop in stretches:
        inside = slice(*np.searchsorted(time, [start, stop]))
        gate[inside] = np.minimum(np.minimum(time[inside] - start, stop - time[inside]) / _RAMP, 1)
    return gate
