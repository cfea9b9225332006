"""Brain slices in 4-aminopyridine: seizure-like events among bursts, spikes, artifacts and light.

Amplitudes, durations and the noise lie in the ranges of Chang and Valiante's result tables. Every
electrode of a slice sees the same events at its own gain; a last channel holds the light pulses.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ictal.intervals import Floats
from ictal.simulation.subjects import Design, Samples, Subject
from ictal.simulation.waveforms import Random, add_piece, block_frequencies, power_law, shaped_noise

DEFAULTS = Design(animals=2, hours=1.0, channels=1, rate=10_000)
STIMULUS = "stim"

_SHARES = {"SLE": 0.22, "IIE": 0.2, "IIS": 0.5, "artifact": 0.08}
_QUIET_SECONDS = 12.0  # events nearer than ten seconds are one event by definition
_PULSE_SECONDS, _PULSE_HEIGHT = 0.03, 5.0
_TAIL_SECONDS = 8.0  # until the slow shift under a seizure has died away


class _Discharge(NamedTuple):
    """A sharp deflection, a slower wave of the other sign, and a ripple that rides on it."""

    time: float
    size: float  # mV
    sharp: float  # seconds to the peak of each of the two parts
    slow: float
    ripple: float  # Hz

    @property
    def end(self) -> float:
        """When the slow wave has fallen to a tenth of its peak."""
        return self.time + 4.9 * self.slow

    def wave(self, since: Floats) -> Floats:
        rider = 1 + 0.4 * np.sin(2 * np.pi * self.ripple * since)
        slow = 0.3 * _alpha(since, self.slow) * rider
        return self.size * (slow - _alpha(since, self.sharp))


class _SliceEvent(NamedTuple):
    kind: str
    discharges: list[_Discharge]
    shift: float = 0.0  # mV of slow negative shift
    tonic_end: float = np.nan

    @property
    def onset(self) -> float:
        return self.discharges[0].time

    @property
    def offset(self) -> float:
        return max(discharge.end for discharge in self.discharges)


@dataclass(frozen=True)
class _DischargingSlice:
    seed: tuple[int, int]
    rate: int
    gains: Floats
    noise: Floats  # mV² at each of `block_frequencies`
    level: float  # mV of standing offset
    events: list[_SliceEvent]
    pulses: Floats

    def samples(self, first: int, stop: int) -> Samples:
        field = np.zeros((1, stop - first), np.float32)
        for event in self.events:
            if (
                event.onset * self.rate < stop
                and (event.offset + _TAIL_SECONDS) * self.rate > first
            ):
                self._draw(event, field, first)
        samples = shaped_noise(
            self.seed, first, stop, channels=len(self.gains), rate=self.rate, power=self._power
        )
        samples += self.gains[:, None].astype(np.float32) * field + np.float32(self.level)
        light = np.zeros_like(field)
        pulse = np.full(round(_PULSE_SECONDS * self.rate), _PULSE_HEIGHT)
        for time in self.pulses:
            add_piece(light, first, pulse, round(time * self.rate))
        return np.concatenate([samples, light])

    def _power(self, _block: int) -> Floats:
        return self.noise

    def _draw(self, event: _SliceEvent, field: Samples, first: int) -> None:
        for discharge in event.discharges:
            at, since = self._grid(discharge.time, 12 * discharge.slow)
            add_piece(field, first, discharge.wave(since), at)
        if event.shift:
            length = event.offset - event.onset
            at, since = self._grid(event.onset, length + _TAIL_SECONDS)
            rise = -np.expm1(-since / 0.8) * np.exp(-since / length)
            add_piece(field, first, -event.shift * rise * np.exp(np.minimum(length - since, 0)), at)

    def _grid(self, start: float, seconds: float) -> tuple[int, Floats]:
        """The first sample from `start` on, and the time since `start` of it and the next."""
        at = int(np.ceil(start * self.rate))
        return at, (at + np.arange(int(seconds * self.rate) + 1)) / self.rate - start


def subjects(design: Design) -> list[Subject]:
    return [_subject(design, number) for number in range(1, design.animals + 1)]


def _subject(design: Design, number: int) -> Subject:
    random = np.random.default_rng([design.seed, number])
    events = list(_events(random, design.seconds))
    pulses, triggered = _light(random, events)
    frequencies = block_frequencies(design.rate)
    # A few µV of 1/f background, and the amplifier's white noise of about 0.15 µV/√Hz.
    noise = random.uniform(0.002, 0.006) ** 2 * power_law(frequencies, 1.0)
    noise += (frequencies > 0) * random.uniform(1e-4, 2e-4) ** 2 * frequencies[1]
    level = random.uniform(-0.5, 0.5)
    gains = np.r_[1.0, random.uniform(0.6, 1.2, design.channels - 1)]
    source = _DischargingSlice(
        (design.seed, number), design.rate, gains, noise, level, events, pulses
    )
    truth = pd.DataFrame(
        [(event.onset, event.offset, event.kind, event.tonic_end) for event in events],
        columns=["onset", "offset", "class", "tonic_end"],
    ).assign(light_triggered=triggered.astype(int))
    tables = {
        "labels.csv": truth.loc[truth["class"] == "SLE", ["onset", "offset"]].round(4),
        "discharges.csv": truth.round(4),
        "pulses.csv": pd.DataFrame({"onset": pulses.round(4)}),
    }
    names = (*(f"LFP{channel + 1}" for channel in range(design.channels)), STIMULUS)
    return Subject(
        f"slice{number:02}", names, design.rate, design.seconds, source.samples, tables, "mV", 10.0
    )


def _events(random: Random, seconds: float) -> Iterator[_SliceEvent]:
    makers = {"SLE": _seizure, "IIE": _burst, "IIS": _spike, "artifact": _artifact}
    size, usual_length = random.uniform(0.6, 1.4), random.uniform(30, 80)
    time = random.uniform(5, 15)
    while True:
        kind = random.choice(list(_SHARES), p=list(_SHARES.values()))
        length = usual_length * random.uniform(0.65, 1.35)
        event = makers[kind](random, time, size * random.uniform(0.85, 1.15), length)
        if event.offset + 3 > seconds:
            return
        yield event
        time = event.offset + _QUIET_SECONDS + random.exponential(25 if kind == "SLE" else 8)


def _seizure(random: Random, onset: float, size: float, length: float) -> _SliceEvent:
    """A sentinel spike, fast small tonic firing, then large clonic bursts that slow down."""
    discharges = [_discharge(random, onset, size)]
    time = onset + random.uniform(0.3, 1.5)
    tonic_end = time + length * random.uniform(0.2, 0.45)
    firing = random.uniform(4, 10)
    while time < tonic_end:
        discharges.append(_discharge(random, time, size * random.uniform(0.2, 0.4), brief=True))
        time += random.uniform(0.8, 1.2) / firing
    fastest, slowest = random.uniform(0.4, 0.7), random.uniform(1.5, 3.5)
    while time < onset + length:
        discharges.append(_discharge(random, time, size * random.uniform(0.5, 0.9)))
        progress = (time - tonic_end) / (onset + length - tonic_end)
        time += fastest * (slowest / fastest) ** progress * random.uniform(0.8, 1.2)
    return _SliceEvent("SLE", discharges, size * random.uniform(0.2, 0.6), tonic_end)


def _burst(random: Random, onset: float, size: float, length: float) -> _SliceEvent:
    """One full spike and a few seconds of smaller, irregular ones."""
    discharges = [_discharge(random, onset, size * random.uniform(0.5, 1.0))]
    time, end = onset, onset + random.uniform(4, max(6, length / 3))
    interval = random.uniform(1.0, 3.5)
    while time < end:
        time += interval * random.uniform(0.3, 1.7)
        discharges.append(_discharge(random, time, size * random.uniform(0.2, 0.6)))
    return _SliceEvent("IIE", discharges)


def _spike(random: Random, onset: float, size: float, _length: float) -> _SliceEvent:
    return _SliceEvent("IIS", [_discharge(random, onset, size * random.uniform(0.4, 1.0))])


def _artifact(random: Random, onset: float, _size: float, _length: float) -> _SliceEvent:
    """A switching transient: a millisecond or two, of either sign."""
    size, width = random.choice([-1, 1]) * random.uniform(5, 9), random.uniform(0.0005, 0.001)
    return _SliceEvent("artifact", [_Discharge(onset, size, width, 1.5 * width, 0.0)])


def _discharge(random: Random, time: float, size: float, brief: bool = False) -> _Discharge:
    slow = random.uniform(0.02, 0.04) if brief else random.uniform(0.04, 0.1)
    return _Discharge(time, size, random.uniform(0.006, 0.014), slow, random.uniform(15, 40))


def _light(random: Random, events: list[_SliceEvent]) -> tuple[Floats, np.ndarray]:
    """Pulse times, and which events they set off. Some pulses fall in quiet and do nothing."""
    onsets = np.array([event.onset for event in events])
    living = np.array([event.kind != "artifact" for event in events], bool)
    triggered = living & (random.random(len(events)) < 0.4)
    latencies = random.uniform(0.02, 0.08, len(events))
    in_vain = onsets[random.random(len(events)) < 0.1] - 4.0
    return np.sort(np.r_[(onsets - latencies)[triggered], in_vain]), triggered


def _alpha(since: Floats, peak: float) -> Floats:
    return since / peak * np.exp(1 - since / peak)
