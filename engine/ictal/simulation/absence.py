"""Rats and mice with absence epilepsy: brief spike-wave discharges, among all that resembles them.

Each animal has its own waveform, rate and burden, from a few discharges an hour to over a third of
its time. They always sleep. Sizes are the rms, in units of the animal's resting rms.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ictal.intervals import HOUR, Floats, Intervals
from ictal.simulation import waveforms
from ictal.simulation.animals import SLOW_WAVE, Animal, SleepingBackground, draw_animal
from ictal.simulation.cohort import Life, as_subject
from ictal.simulation.events import POPS, SimulatedSeizure, look_alike_signal
from ictal.simulation.faults import STATUS
from ictal.simulation.subjects import Design, Samples, Subject
from ictal.simulation.waveforms import Cycles, Random, add_piece, log_uniform, unit_rms

DEFAULTS = Design(animals=4, hours=2, channels=2, rate=250)
_STRAIN_STREAM, _TIMES_STREAM, _DISCHARGE_STREAM, _OTHER_TIMES_STREAM, _OTHER_STREAM = range(11, 16)
_SHORTEST, _LONGEST, _LEAST_APART, _MOST_OF_THE_TIME = 1.0, 300.0, 1.0, 0.4
_CLOSE_SHARE = 0.12  # of discharges follow the last within 1 to 2.5 s
_ROUGH_SHARE = 0.4
_LEAST_SHARP, _SHARP_HZ = 0.05, 21  # of a cycle's power, beyond its second harmonic or this
_WANDER = 0.01  # seconds by which a spike's time varies, for each unit of its unevenness
_FINE_RATE = 1000  # Hz or more, at which sharp shapes are drawn before they are sampled


class Complex(NamedTuple):
    """One spike, of height 1, and its wave. Times are in seconds."""

    rise: float  # the widths of the spike's two flanks
    fall: float
    blunt: float  # 2 is a bell, and less has a sharper tip on a wider foot
    rebound: float  # the height of a sharp peak of the other sign, and its time from the spike
    rebound_at: float
    second: float  # likewise of a second spike
    second_at: float
    wave: float  # its height, which is negative if it has the other sign
    wave_at: float  # this and its width are shares of a cycle
    wave_width: float

    @classmethod
    def drawn(cls, random: Random, hz: float) -> Complex:
        """One that has a spike to be seen at this rate, where its parts might add up to a sine."""
        phase = np.arange(64) / 64
        cycle = Cycles(np.zeros(64, int), phase, np.full(64, 1 / hz))
        while True:
            drawn = cls._any(random)
            power = np.abs(np.fft.rfft(drawn.along(cycle, random, 0))[1:]) ** 2
            if power[1 if 2 * hz > _SHARP_HZ else 2 :].sum() > _LEAST_SHARP * power.sum():
                return drawn

    @classmethod
    def _any(cls, random: Random) -> Complex:
        width, lean = log_uniform(random, 0.004, 0.015), log_uniform(random, 0.7, 1.4)
        opposed = random.random() < 0.75
        return cls(
            width * lean,
            width / lean,
            random.uniform(0.7, 1.5) if random.random() < 0.35 else 2.0,
            random.uniform(0.2, 0.9) if random.random() < 0.5 else 0.0,
            random.choice([-1, 1]) * random.uniform(0.8, 3) * width,
            random.uniform(0.2, 0.8) if random.random() < 0.3 else 0.0,
            random.choice([-1, 1]) * random.uniform(0.02, 0.035),
            -log_uniform(random, 0.12, 1.3) if opposed else random.uniform(0.15, 0.55),
            random.uniform(0.25, 0.65),
            random.uniform(0.11, 0.24),
        )

    def along(self, train: Cycles, random: Random, unevenness: float) -> Floats:
        """The sharp parts vary from cycle to cycle, in height and in time, unlike the wave."""
        phase = train.phase - 0.3

        def peak(at: float, narrowing: float, varies: float) -> Floats:
            late = random.normal(at, _WANDER * varies, int(train.number[-1]) + 1)[train.number]
            since = narrowing * (phase * train.period - late)
            shape = np.exp(
                -0.5 * (since / np.where(since < 0, -self.rise, self.fall)) ** self.blunt
            )
            return shape * waveforms.cycle_sizes(random, train, varies)

        sharp = peak(0, 1, unevenness) + self.second * peak(self.second_at, 1, 2 * unevenness)
        sharp -= self.rebound * peak(self.rebound_at, 1.5, 2 * unevenness)
        turn = np.cos(2 * np.pi * (phase - self.wave_at)) - 1
        return sharp + self.wave * np.exp(turn / (2 * np.pi * self.wave_width) ** 2)


@dataclass(frozen=True)
class Strain:
    hz: float
    seconds: float  # the median discharge
    an_hour: float
    size: float
    slowing: float  # how much faster a discharge begins than it goes on
    jitter: float  # of a cycle's length
    unevenness: float  # of the spikes' heights
    complexes: tuple[Complex, ...]  # for each channel


def draw_strain(animal: Animal) -> Strain:
    """Pairs take turns: long discharges as rats have, then brief ones as mice have."""
    random = np.random.default_rng([*animal.seed, _STRAIN_STREAM])
    is_rat = animal.index % 4 < 2
    hz = random.uniform(6.5, 12) if is_rat else random.uniform(5, 9)
    return Strain(
        hz=hz,
        seconds=log_uniform(random, 3, 15) if is_rat else log_uniform(random, 1.3, 3),
        an_hour=log_uniform(random, 30, 200) / (3 if animal.group == "treated" else 1),
        size=log_uniform(random, 2, 6),
        slowing=random.uniform(0, 0.3),
        jitter=log_uniform(random, 0.01, 0.06),
        unevenness=random.uniform(0.05, 0.35),
        complexes=tuple(Complex.drawn(random, hz) for _ in range(animal.channels)),
    )


@dataclass(frozen=True)
class Discharge(SimulatedSeizure):
    hz: float = 0.0


def schedule_discharges(animal: Animal, strain: Strain, seconds: int) -> list[Discharge]:
    random = np.random.default_rng([*animal.seed, _TIMES_STREAM])
    count = math.ceil(2 * strain.an_hour * seconds / HOUR) + 10
    lengths = random.lognormal(math.log(strain.seconds), 0.7, count).clip(_SHORTEST, _LONGEST)
    apart = max(HOUR / strain.an_hour, lengths.mean() / _MOST_OF_THE_TIME) - lengths.mean()
    close = random.random(count) < _CLOSE_SHARE
    gaps = np.where(close, random.uniform(0, 1.5, count), random.exponential(apart, count))
    offsets = np.cumsum(_LEAST_APART + gaps + lengths)
    sizes = (strain.size * random.lognormal(0, 0.15, count)).round(2)
    hertz = (strain.hz * random.lognormal(0, 0.04, count)).round(2)
    columns = (offsets - lengths).round(2), offsets.round(2), sizes, hertz
    return [
        Discharge(number, onset, offset, "spike-wave", size, focal=False, hz=hz)
        for number, (onset, offset, size, hz) in enumerate(np.column_stack(columns).tolist())
        if offset < seconds - 1
    ]


def discharge_signal(random: Random, strain: Strain, hz: float, length: int, rate: int) -> Floats:
    """(channels, length) of unit rms, whose mean rate is `hz`."""
    seconds = np.arange(length * _finer(rate)) / (rate * _finer(rate))
    knots = 2 + length // rate
    course = 1 + strain.slowing * np.exp(-seconds / random.uniform(0.3, 1.5))
    course *= waveforms.course(random.lognormal(0, strain.jitter / 2, knots), len(seconds))
    train = waveforms.cycles(
        random, hz * course / course.mean(), rate * _finer(rate), strain.jitter
    )
    signal = unit_rms(
        np.stack([each.along(train, random, strain.unevenness) for each in strain.complexes])
    )
    if random.random() < _ROUGH_SHARE:  # it is larger and less regular before it settles
        rough = waveforms.band_noise(random, signal.shape, rate * _finer(rate), 3, 25)
        start = np.exp(-seconds / random.uniform(0.2, 0.7))
        signal += start * (random.uniform(0, 0.6) * signal + random.uniform(0.3, 1) * rough)
    signal *= waveforms.course(random.lognormal(0, 0.12, knots), len(seconds))
    signal *= waveforms.course((1, random.uniform(0.65, 1.15)), len(seconds))
    return waveforms.faded(unit_rms(_sampled(signal, rate)), rate, log_uniform(random, 0.02, 0.25))


def _finer(rate: int) -> int:
    return math.ceil(_FINE_RATE / rate)


def _sampled(fine: Floats, rate: int) -> Floats:
    return fine.reshape(*fine.shape[:-1], -1, _finer(rate)).mean(axis=-1)


def _train(random: Random, hz: float, jitter: float, length: int, rate: int) -> Cycles:
    """At the fine rate."""
    course = random.lognormal(math.log(hz), jitter, 2 + length // rate)
    fine = _finer(rate)
    return waveforms.cycles(random, waveforms.course(course, length * fine), rate * fine, jitter)


def _spindle(random: Random, length: int, rate: int) -> Floats:
    train = _train(random, random.uniform(8, 16), log_uniform(random, 0.003, 0.05), length, rate)
    phase = 2 * np.pi * train.phase
    wave = np.sin(phase) + random.uniform(0, 0.25) * np.sin(2 * phase + 7 * random.random())
    return unit_rms(_sampled(wave, rate) * np.hanning(length) ** random.uniform(0.3, 1.5))


def _theta(random: Random, length: int, rate: int) -> Floats:
    """From a sine to a saw-tooth: it leans, but has no spike."""
    train = _train(random, random.uniform(5, 10.5), log_uniform(random, 0.003, 0.07), length, rate)
    phase, harmonics = 2 * np.pi * train.phase, int(random.choice([2, 3, 4, 8]))
    fall = random.uniform(1, 2.5)
    # The weaker its harmonics, the more its crests may differ from its troughs.
    twist = random.uniform(-1, 1) * (1.6 if harmonics == 2 else min(fall - 0.8, 1.6))
    wave = sum(np.sin(k * phase + (k - 1) * twist) / k**fall for k in range(1, harmonics + 1))
    if (other := random.random()) < 0.25:  # two weak harmonics, in any phase
        sizes = 1, random.uniform(0.1, 0.5), random.uniform(0.03, 0.17)
        wave = sum(z * np.sin(k * phase + random.uniform(0, 7)) for k, z in enumerate(sizes, 1))
    elif other < 0.35:  # flattened, as by an amplifier near its limit
        wave = np.tanh(log_uniform(random, 1, 20) * np.sin(phase))
    elif other < 0.55:  # with straight flanks
        wave = np.interp(train.phase, (0, log_uniform(random, 0.02, 0.4), 1), (0, 1, 0))
    if random.random() < 0.4:  # with gamma on one of its phases
        low = log_uniform(random, 18, 50)
        gamma = waveforms.band_noise(random, phase.shape, rate * _finer(rate), low, 3 * low)
        wave += random.uniform(0.1, 0.4) * np.std(wave) * gamma * (1 + np.sin(phase + 7 * twist))
    wave *= waveforms.course(random.lognormal(0, 0.2, 2 + 2 * length // rate), len(phase))
    wave = unit_rms(_sampled(wave[:: random.choice([-1, 1])], rate))
    return waveforms.faded(wave, rate, log_uniform(random, 0.05, 1))


def _stimuli(random: Random, length: int, rate: int) -> Floats:
    """Pulses by a clock, of one phase or two, which end at once or decay."""
    hz = log_uniform(random, 2, 25) if random.random() < 0.4 else random.uniform(5, 12)
    train = _train(random, hz, 0, length, rate)
    since, width = train.phase * train.period, log_uniform(random, 0.0015, 0.012)
    decay = log_uniform(random, 0.0003, 0.03)

    def pulse(start: float) -> Floats:
        return np.where(since < start, 0, np.exp(-np.maximum(since - start - width, 0) / decay))

    pulses = pulse(0) - random.choice([0, 0, random.uniform(0.5, 2)]) * pulse(width)
    return unit_rms(_sampled(pulses, rate))


def _heart(random: Random, length: int, rate: int) -> Floats:
    train = _train(random, random.uniform(5, 12), 0.01, length, rate)
    beats = waveforms.spikes(train, random.uniform(0.002, 0.004), random.uniform(-0.05, 0.05))
    return waveforms.faded(unit_rms(_sampled(beats, rate)), rate, 1)


def _grinding(random: Random, length: int, rate: int) -> Floats:
    """Bursts of muscle at a discharge's own rate, on the swing of the jaw or a paw."""
    train = _train(random, random.uniform(3.5, 12), 0.05, length, rate)
    low = log_uniform(random, 12, 60)
    muscle = waveforms.band_noise(random, train.phase.shape, rate * _finer(rate), low, 200)
    swing = random.uniform(0, 0.7) * np.sin(2 * np.pi * (train.phase + random.random()))
    bursts = waveforms.bursts(train, random.uniform(0.3, 0.9)) ** random.choice([0, 1, 1]) * muscle
    return waveforms.faded(unit_rms(_sampled(bursts + swing, rate)), rate, 0.1)


def _noise(random: Random, length: int, rate: int) -> Floats:
    low, high = log_uniform(random, 1, 10), log_uniform(random, 12, 50)
    return waveforms.faded(waveforms.band_noise(random, (length,), rate, low, high), rate, 0.05)


def _few_spikes(random: Random, length: int, rate: int) -> Floats:
    """One spike and wave, or a few."""
    train = _train(random, random.uniform(5, 10), 0.1, length, rate)
    signal = Complex.drawn(random, 7).along(train, random, 0.3)
    return waveforms.faded(unit_rms(_sampled(signal, rate)), rate, 0.02)


def _periodic_spikes(random: Random, length: int, rate: int) -> Floats:
    """Interictal spikes in quick succession. Their size is half their height."""
    train = _train(random, random.uniform(0.7, 2.2), log_uniform(random, 0.01, 0.3), length, rate)
    spikes = waveforms.spikes(train, log_uniform(random, 0.005, 0.02), random.uniform(0, 0.4))
    return 2 * _sampled(spikes, rate)


class _LookAlike(NamedTuple):
    an_hour: float
    seconds: tuple[float, float]
    size: tuple[float, float] = (0, 0)
    signal: Callable[[Random, int, int], Floats] | None = None  # or else as in a cohort


_LOOK_ALIKES = {
    "spindle": _LookAlike(40, (0.5, 3.5), (1.5, 8), _spindle),
    "theta": _LookAlike(25, (1, 40), (1.3, 10), _theta),
    "periodic spikes": _LookAlike(3, (2, 20), (2, 15), _periodic_spikes),
    "a few spikes": _LookAlike(15, (0.15, 0.5), (2, 7), _few_spikes),
    "stimuli": _LookAlike(10, (1, 30), (1, 12), _stimuli),
    "heart": _LookAlike(1, (10, 120), (0.2, 0.7), _heart),
    "grinding": _LookAlike(10, (1, 20), (1.5, 12), _grinding),
    "noise": _LookAlike(6, (1, 6), (2, 12), _noise),
    "interictal spikes": _LookAlike(2, (10, 60)),
    "chewing": _LookAlike(4, (3, 40)),
    "scratching": _LookAlike(6, (1, 7)),
    "movement": _LookAlike(6, (2, 25)),
    POPS: _LookAlike(2, (2, 15)),
}


def schedule_others(
    animal: Animal, seconds: int, discharges: Intervals, more: float
) -> pd.DataFrame:
    """The look-alikes, `more` times as many as usual. None touches a discharge or another."""
    random = np.random.default_rng([*animal.seed, _OTHER_TIMES_STREAM])
    tables, taken = [], discharges
    for name, kind in sorted(_LOOK_ALIKES.items(), key=lambda named: named[1].an_hour):
        onset = np.sort(
            random.uniform(0, seconds, random.poisson(more * kind.an_hour * seconds / HOUR))
        )
        offset = onset + np.exp(np.interp(random.random(len(onset)), (0, 1), np.log(kind.seconds)))
        free = Intervals(0, seconds) - taken.widen(_LEAST_APART, _LEAST_APART)
        place = free.index(onset)
        ends = np.append(free.stops, 0)[place]
        offset = np.min(
            [offset, ends, np.append(onset[1:] - _LEAST_APART, seconds)[: len(onset)]], 0
        )
        table = pd.DataFrame({"onset": onset, "offset": offset, "type": name}).round(2)
        tables.append(table[offset - onset >= kind.seconds[0]])
        taken |= Intervals(tables[-1]["onset"], tables[-1]["offset"])
    return pd.concat(tables).sort_values("onset", ignore_index=True)


class AbsenceLife(Life):
    def __init__(self, animal: Animal, design: Design, strain: Strain, more: float = 1.0) -> None:
        self.strain, self.discharges = strain, schedule_discharges(animal, strain, design.seconds)
        faults = tuple(name for name in design.faults if name != STATUS)
        super().__init__(animal, replace(design, sleep=True, faults=faults), [*self.discharges])
        self.look_alikes = schedule_others(animal, design.seconds, self._ictal, more)
        assert isinstance(self.background, SleepingBackground)
        asleep = self.background.bouts[self.background.bouts["state"] == SLOW_WAVE]
        self._asleep = Intervals(asleep["onset"], asleep["offset"])

    def _faultless(self, first: int, stop: int) -> Samples:
        animal, rate = self.animal, self.animal.rate
        start, end = first / rate - 1, stop / rate + 1
        samples, kept = self.background.brain(first, stop), np.ones(stop - first, np.float32)
        added = self.background.mains(first, stop) + np.zeros_like(samples)
        for each in self.discharges[slice(*self._near(start, end))]:
            random = np.random.default_rng([*animal.seed, _DISCHARGE_STREAM, each.number])
            length, at = round((each.offset - each.onset) * rate), round(each.onset * rate)
            signal = discharge_signal(random, self.strain, each.hz, length, rate)
            reach = random.uniform(0.5, 1, (animal.channels, 1))
            reach[animal.focus] = 1
            add_piece(added, first, each.size * reach * signal, at)
            # A discharge takes the place of some of the background, and most of sleep's.
            lost = 0.6 if self._asleep.overlap(each.onset, each.offset) else random.uniform(0, 0.3)
            add_piece(kept, first, -lost * waveforms.faded(np.ones(length), rate, 0.2), at)
        others = self.look_alikes
        for number, onset, offset, name in others[
            (others["onset"] < end) & (others["offset"] > start)
        ].itertuples():
            add_piece(added, first, self._other(name, number, offset - onset), round(onset * rate))
        return (samples * kept + added) * animal.gains[:, None].astype(np.float32)

    def _near(self, start: float, end: float) -> tuple[int, int]:
        return int(self._ictal.stops.searchsorted(start)), int(self._ictal.starts.searchsorted(end))

    def _other(self, name: str, number: int, seconds: float) -> Floats:
        animal, kind = self.animal, _LOOK_ALIKES[name]
        if kind.signal is None:
            return np.asarray(look_alike_signal(animal, name, number, seconds))
        random = np.random.default_rng([*animal.seed, _OTHER_STREAM, number])
        signal = kind.signal(random, round(seconds * animal.rate), animal.rate)
        return log_uniform(random, *kind.size) * np.outer(
            random.uniform(0.5, 1, animal.channels), signal
        )


def subjects(design: Design) -> list[Subject]:
    made = []
    for index in range(design.animals):
        animal = draw_animal(design, index)
        life = AbsenceLife(animal, design, draw_strain(animal))
        subject = as_subject(life, design)
        shown = [(d.onset, d.offset, d.hz, d.size) for d in life.discharges if life.shows(d)]
        labels = pd.DataFrame(
            shown, columns=["onset", "offset", "frequency_hz", "size"], dtype=float
        )
        made.append(replace(subject, tables={**subject.tables, "labels.csv": labels}))
    return made
