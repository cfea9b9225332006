"""A simulated animal's seizures and their look-alikes: when they happen, and their signals.

Seizures evolve in rate and size, and end in suppression. A look-alike is no seizure but troubles a
detector: a discharge too brief to count, or an artifact.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ictal.intervals import DAY, Floats, Intervals
from ictal.simulation import waveforms
from ictal.simulation.animals import PATTERNS, Animal
from ictal.simulation.faults import status_epilepticus
from ictal.simulation.waveforms import Random, log_uniform

SUPPRESSION_SECONDS = 120
_SEIZURE_TIMES_STREAM, _SEIZURE_STREAM, _STATUS_STREAM = 3, 4, 10
_STATUS_SOURCES, _STATUS_SOURCE_SECONDS = 4, 60
_STATUS_NUMBER = 10**6  # beyond that of any other seizure
SLOT_SECONDS = 300  # holds at most one seizure
_FAINT_SHARE, _FOCAL_SHARE, _USUAL_PATTERN_SHARE = 0.2, 0.25, 0.7
_FAINT_SIZES, _PLAIN_SIZES = (1.5, 2.5), (3.0, 9.0)


@dataclass(frozen=True)
class _Pattern:
    """Each tuple runs from onset to offset."""

    hz: tuple[float, ...]
    size: tuple[float, ...]
    sharpness: tuple[float, ...]  # 1 is all spikes, 0 a smooth rhythm
    polyspikes: tuple[float, ...]
    wave: float


_PATTERNS = {
    "spiking": _Pattern((3, 7, 9, 5, 1.8), (0.6, 0.8, 1, 1.3, 1.3), (1, 0.9), (0.02, 0.25), 0.3),
    "fast": _Pattern((24, 16, 9, 5, 2.2), (0.3, 0.6, 1, 1.4, 1.5), (0.5, 1), (0.02, 0.35), 0.3),
    "rhythmic": _Pattern((8, 6.5, 5, 2.8), (0.5, 1, 1.2, 1), (0.3, 0.55), (0.03, 0.08), 0.5),
    "spike-wave": _Pattern((4.5, 3.4, 3, 2.3), (0.7, 1, 1.1, 0.9), (1, 0.9), (0.03, 0.12), 0.7),
}


@dataclass(frozen=True)
class SimulatedSeizure:
    number: int
    onset: float
    offset: float
    pattern: str
    size: float  # rms on its strongest channel
    focal: bool
    status: bool = False

    @property
    def faint(self) -> bool:
        return self.size <= _FAINT_SIZES[1]


def schedule_seizures(animal: Animal, seconds: int) -> list[SimulatedSeizure]:
    """Seizures in clusters; a run too short to expect any still gets up to three."""
    random = np.random.default_rng([*animal.seed, _SEIZURE_TIMES_STREAM])
    slots = max(seconds // SLOT_SECONDS, 1)
    least = min(math.ceil(seconds / 1200), 3)
    count = min(max(random.poisson(animal.seizures_a_day * seconds / DAY), least), slots)
    risk = waveforms.course(random.lognormal(0, 1, 2 + slots // 36), slots)
    chosen = np.sort(random.choice(slots, count, replace=False, p=risk / risk.sum()))
    return seizures_in_slots(random, animal, chosen, seconds / slots)


def seizures_in_slots(
    random: Random, animal: Animal, chosen: np.ndarray, room: float
) -> list[SimulatedSeizure]:
    """A seizure inside each of the `chosen` slots, which are `room` seconds long."""
    count = len(chosen)
    # A share, not a lottery, so that a small cohort has some and no animal has only those.
    faint = random.permutation(count) < min(int(_FAINT_SHARE * count + random.random()), count - 1)
    seizures = []
    for number, slot in enumerate(chosen):
        duration = float(np.clip(random.lognormal(math.log(38), 0.45), 12, min(120, room / 3)))
        onset = round(room * slot + random.uniform(0.25 * room, 0.85 * room - duration), 2)
        sizes = _FAINT_SIZES if faint[number] else _PLAIN_SIZES
        usual = random.random() < _USUAL_PATTERN_SHARE
        seizures.append(
            SimulatedSeizure(
                number,
                onset,
                round(onset + duration, 2),
                pattern=animal.pattern if usual else str(random.choice(PATTERNS)),
                size=round(log_uniform(random, *sizes), 2),
                focal=random.random() < _FOCAL_SHARE and animal.channels > 1,
            )
        )
    return seizures


def with_status(
    animal: Animal, seizures: list[SimulatedSeizure], onset: float, offset: float
) -> list[SimulatedSeizure]:
    """The same seizures, with status epilepticus in place of those in it or close to it."""
    size = log_uniform(np.random.default_rng([*animal.seed, _STATUS_STREAM]), *_PLAIN_SIZES)
    status = SimulatedSeizure(
        _STATUS_NUMBER, onset, offset, animal.pattern, round(size, 2), False, True
    )
    before = [seizure for seizure in seizures if seizure.offset + SUPPRESSION_SECONDS < onset]
    after = [seizure for seizure in seizures if seizure.onset - SUPPRESSION_SECONDS > offset]
    return [*before, status, *after]


def status_signal(
    animal: Animal, status: SimulatedSeizure, first: int, stop: int
) -> tuple[Floats, Floats]:
    """Like `seizure_signal`, but only samples `first` to `stop` of a discharge that lasts hours."""
    short = replace(status, onset=0, offset=_STATUS_SOURCE_SECONDS)
    sources = [
        seizure_signal(animal, replace(short, number=status.number + number))
        for number in range(_STATUS_SOURCES)
    ]
    discharge = status_epilepticus(
        [source.astype(np.float32) for source, _ in sources],
        first,
        stop,
        rate=animal.rate,
        seed=(*animal.seed, _STATUS_STREAM, 1),
    )
    seconds = np.arange(first, stop) / animal.rate
    from_edge = np.minimum(seconds, status.offset - status.onset - seconds)
    return discharge.astype(np.float64) * np.clip(from_edge / 0.3, 0, 1), sources[0][1]


def seizure_signal(animal: Animal, seizure: SimulatedSeizure) -> tuple[Floats, Floats]:
    """The discharge (channels, samples), and the factor on the background that follows it."""
    random = np.random.default_rng([*animal.seed, _SEIZURE_STREAM, seizure.number])
    length = round((seizure.offset - seizure.onset) * animal.rate)
    reach = (
        np.full(animal.channels, 0.03) if seizure.focal else random.uniform(0.5, 1, animal.channels)
    )
    reach[animal.focus] = 1
    discharge = _discharge(random, animal, _PATTERNS[seizure.pattern], length)
    after = np.arange(SUPPRESSION_SECONDS * animal.rate) / animal.rate
    depth = random.uniform(0.5, 0.8) * (0.5 if seizure.faint else 1)
    recovery = np.exp(-after / random.uniform(15, 50)) * (1 - after / SUPPRESSION_SECONDS)
    return seizure.size * reach[:, None] * discharge, 1 - depth * reach[:, None] * recovery


def _discharge(random: Random, animal: Animal, pattern: _Pattern, length: int) -> Floats:
    """One train seen by every channel, each with its own delay and its own irregular part."""

    def varied(values: tuple[float, ...], spread: float) -> Floats:
        return waveforms.course(values * random.lognormal(0, spread, len(values)), length)

    rate, shape = animal.rate, (animal.channels, length)
    hz = np.minimum(animal.tempo * varied(pattern.hz, 0.15), 35)
    train = waveforms.cycles(random, hz, rate, jitter=random.uniform(0.05, 0.22))
    sharpness = np.minimum(varied(pattern.sharpness, 0.1), 1)
    spikes = waveforms.spikes(train, animal.spike_width, pattern.wave * random.lognormal(0, 0.25))
    rhythm = sharpness * spikes + (1 - sharpness) * 0.6 * np.sin(2 * np.pi * train.phase)
    rhythm *= waveforms.cycle_sizes(random, train, random.uniform(0.1, 0.35))
    delays = random.integers(0, 1 + round(0.03 * rate), animal.channels)
    signal = np.stack([np.roll(rhythm, delay) for delay in delays])
    gate = varied(pattern.polyspikes, 0.5) * waveforms.bursts(train, 0.6)
    signal += gate * waveforms.band_noise(random, shape, rate, 14, 35)
    signal += random.uniform(0.04, 0.18) * waveforms.band_noise(random, shape, rate, 2, 14)
    signal -= signal.mean(axis=1, keepdims=True)
    return waveforms.faded(waveforms.unit_rms(signal * varied(pattern.size, 0.2)), rate)


DROPOUT, POPS, LICKING, CAGE_CHANGE = "dropout", "electrode pops", "licking", "cage change"
_LOOK_ALIKE_TIMES_STREAM, _LOOK_ALIKE_STREAM = 5, 6
SPIKES = "interictal spikes"
_SPIKE_HZ, _SPIKE_JITTER, _SPIKE_SPREAD = (0.05, 0.7), 0.7, 0.3
_FADE_SECONDS = 0.1


def _spiking(random: Random, animal: Animal, length: int) -> Floats:
    hz = np.full(length, log_uniform(random, *_SPIKE_HZ))
    train = waveforms.cycles(random, hz, animal.rate, _SPIKE_JITTER)
    spikes = waveforms.spikes(train, animal.spike_width, 0.3)
    reach = 0.4 ** np.abs(np.arange(animal.channels) - animal.focus)
    return np.outer(reach, spikes * waveforms.cycle_sizes(random, train, _SPIKE_SPREAD))


def _spike_wave(random: Random, animal: Animal, length: int) -> Floats:
    hz = waveforms.course((9.5, 8, 7.5), length) * random.uniform(0.9, 1.1)
    train = waveforms.cycles(random, hz, animal.rate, jitter=0.03)
    spikes = waveforms.unit_rms(waveforms.spikes(train, 0.008, 0.4))
    return np.outer(_reach(random, animal), spikes * waveforms.cycle_sizes(random, train, 0.12))


def _chewing(random: Random, animal: Animal, length: int) -> Floats:
    train = waveforms.cycles(random, np.full(length, random.uniform(3, 6)), animal.rate, 0.08)
    gate = waveforms.bursts(train, 0.6) * waveforms.cycle_sizes(random, train, 0.25)
    muscle = waveforms.band_noise(random, (animal.channels, length), animal.rate, 35, 150)
    jaw = random.uniform(0, 0.3) * np.sin(2 * np.pi * train.phase)
    return _reach(random, animal)[:, None] * (2 * gate * muscle + jaw)


def _scratching(random: Random, animal: Animal, length: int) -> Floats:
    train = waveforms.cycles(random, np.full(length, random.uniform(9, 16)), animal.rate, 0.06)
    strokes = np.sin(2 * np.pi * train.phase) * waveforms.cycle_sizes(random, train, 0.3)
    muscle = waveforms.band_noise(random, (animal.channels, length), animal.rate, 35, 150)
    return _reach(random, animal)[:, None] * (strokes + 0.6 * muscle)


def _movement(random: Random, animal: Animal, length: int) -> Floats:
    top = log_uniform(random, 0.8, 3)
    swings = waveforms.band_noise(random, (length,), animal.rate, 0.3, top)
    swings *= waveforms.course(random.lognormal(0, 0.5, 2 + length // animal.rate), length)
    muscle = waveforms.band_noise(random, (animal.channels, length), animal.rate, 35, 150)
    return _reach(random, animal)[:, None] * (swings + random.uniform(0, 0.3) * muscle)


def _pops(random: Random, animal: Animal, length: int) -> Floats:
    train = waveforms.cycles(random, np.full(length, 0.5), animal.rate, jitter=0.8)
    steps = np.exp(-train.phase * train.period / log_uniform(random, 0.03, 0.4))
    signs = random.choice([-1, 1], train.number[-1] + 1)[train.number]
    lead = np.arange(animal.channels) == random.integers(animal.channels)
    return np.outer(lead, signs * steps * waveforms.cycle_sizes(random, train, 0.4))


def _licking(random: Random, animal: Animal, length: int) -> Floats:
    """Contact with a spout: as large and rhythmic as a seizure, but it never evolves."""
    train = waveforms.cycles(random, np.full(length, random.uniform(6.3, 7)), animal.rate, 0.02)
    contact = waveforms.unit_rms(waveforms.spikes(train, 0.014, 0.2))
    return np.outer(np.ones(animal.channels), contact)


def _handling(random: Random, animal: Animal, length: int) -> Floats:
    """Movement, with bouts of a swinging tether: a rhythm that runs down, as a seizure's does."""
    signal = 0.3 * _movement(random, animal, length)
    bout = min(40 * animal.rate, length)
    for at in range(0, length - bout + 1, 3 * bout):
        signal[:, at : at + bout] += _discharge(random, animal, _PATTERNS["rhythmic"], bout)
    return signal


def _reach(random: Random, animal: Animal) -> Floats:
    return random.uniform(0.4, 1, animal.channels)


@dataclass(frozen=True)
class _LookAlike:
    an_hour: float
    seconds: tuple[float, float]
    size: tuple[float, float] = (0, 0)
    signal: Callable[[Random, Animal, int], Floats] | None = None


_LOOK_ALIKES = {
    SPIKES: _LookAlike(4, (30, 300), (5, 14), _spiking),
    "spike-wave discharge": _LookAlike(4, (1, 7), (2, 5), _spike_wave),
    "chewing": _LookAlike(3, (5, 60), (1.5, 6), _chewing),
    "scratching": _LookAlike(4, (1, 7), (2, 8), _scratching),
    "movement": _LookAlike(4, (2, 25), (2, 10), _movement),
    POPS: _LookAlike(2, (2, 15), (8, 40), _pops),
    DROPOUT: _LookAlike(0.5, (2, 120)),
    LICKING: _LookAlike(1.5, (15, 45), (3, 6), _licking),
    CAGE_CHANGE: _LookAlike(0, (300, 300), (5, 8), _handling),  # never by chance
}


def schedule_look_alikes(
    animal: Animal, seconds: int, seizures: Intervals, *, licking: bool
) -> pd.DataFrame:
    """Onset, offset and type of each, in order. None touches a seizure, so labels stay true."""
    random = np.random.default_rng([*animal.seed, _LOOK_ALIKE_TIMES_STREAM])
    tables = []
    for name, kind in _LOOK_ALIKES.items():
        count = random.poisson(kind.an_hour * random.lognormal(0, 0.5) * seconds / 3600)
        onset = random.uniform(0, seconds, count)
        shortest, longest = np.log(kind.seconds)
        offset = onset + np.exp(random.uniform(shortest, longest, count))
        tables.append(pd.DataFrame({"onset": onset, "offset": offset, "type": name}).round(2))
    table = pd.concat(tables, ignore_index=True)
    clear = seizures.widen(15, 15).overlap(table["onset"], table["offset"]) == 0
    wanted = clear & (table["offset"] <= seconds) & (licking | (table["type"] != LICKING))
    return table[wanted].sort_values("onset", kind="stable")


def look_alike_signal(animal: Animal, name: str, number: int, seconds: float) -> Floats | None:
    """What one of them adds to the recording, (channels, samples); a dropout adds nothing."""
    kind = _LOOK_ALIKES[name]
    if kind.signal is None:
        return None
    random = np.random.default_rng([*animal.seed, _LOOK_ALIKE_STREAM, number])
    size = log_uniform(random, *kind.size)
    signal = kind.signal(random, animal, round(seconds * animal.rate))
    return size * waveforms.faded(signal, animal.rate, _FADE_SECONDS)


def interictal_spikes(animal: Animal, look_alikes: pd.DataFrame) -> pd.DataFrame:
    """Each spike's peak `time`, its `size` on the focus, and whether its bout's fade shrank it.

    This draws the random numbers of `look_alike_signal` and `_spiking`, without making samples.
    """
    found = [np.empty((0, 3))]
    for number, onset, offset, _ in look_alikes[look_alikes["type"] == SPIKES].itertuples():
        random = np.random.default_rng([*animal.seed, _LOOK_ALIKE_STREAM, number])
        size, hz = log_uniform(random, *_LOOK_ALIKES[SPIKES].size), log_uniform(random, *_SPIKE_HZ)
        step = 1 / animal.rate
        seconds = round((offset - onset) * animal.rate) * step
        edges = waveforms.cycle_edges(random, seconds * hz, _SPIKE_JITTER) / hz
        peaks = edges[:-1] - step + waveforms.spike_delay(np.diff(edges), animal.spike_width)
        peaks = peaks[peaks < seconds - step]
        fade = np.minimum(np.minimum(peaks, seconds - step - peaks) / _FADE_SECONDS, 1)
        sizes = size * fade * random.lognormal(0, _SPIKE_SPREAD, len(peaks))
        found.append(np.c_[round(onset * animal.rate) * step + peaks, sizes, fade < 1])
    table = pd.DataFrame(np.concatenate(found), columns=["time", "size", "faded"])
    return table.astype({"faded": bool}).sort_values("time", ignore_index=True)
