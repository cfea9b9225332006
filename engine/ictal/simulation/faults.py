"""The faults of a long recording: what each does to the samples, and when it happens.

A fault's function takes `samples` (leads, n), simulated or real, from inside the fault, beginning
`first` samples after its onset, and returns what was recorded instead. Its random choices come from
the fault's seed, so they do not depend on where the recording is cut.
"""

import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ictal.errors import IctalError
from ictal.intervals import DAY, HOUR, Floats, Intervals
from ictal.simulation import waveforms
from ictal.simulation.subjects import Samples
from ictal.simulation.waveforms import Random, add_piece, cross_faded, log_uniform, pink_noise

#: Gaps are filled from their edges, so this much at either end of a stretch may depend on the cut.
MARGIN_SECONDS = 3
_STATUS_PIECE_SECONDS, _STATUS_FADE_SECONDS = 15, 2
_KNOCK_RETURN_SECONDS = (0.05, 1.0)
_HUM_HARMONICS = {1: 1.0, 2: 0.1, 3: 0.25}


@dataclass(frozen=True)
class Rig:
    """The recording that faults are put into."""

    rate: int
    seconds: int
    levels: tuple[float, ...]  # each lead's resting rms
    mains_hz: float = 60.0


@dataclass(frozen=True)
class RigFault:
    type: str  # a key of EFFECTS
    onset: float
    offset: float
    lead: int | None  # None for all of them
    size: float  # a factor for gain and fading, and otherwise a multiple of the resting rms
    seed: int
    rig: Rig

    @property
    def leads(self) -> slice:
        return slice(None) if self.lead is None else slice(self.lead, self.lead + 1)

    @property
    def first(self) -> int:
        return round(self.onset * self.rig.rate)

    @property
    def length(self) -> int:
        return round(self.offset * self.rig.rate) - self.first

    @property
    def height(self) -> Samples:
        """`size` in the recording's own unit, (leads, 1)."""
        return self.size * np.array(self.rig.levels, np.float32)[self.leads, None]


def apply_faults(samples: Samples, faults: Iterable[RigFault], first: int = 0) -> None:
    """Spoil `samples` (channels, n), which begin at sample `first`, in place and in order."""
    for fault in faults:
        low = max(fault.first, first)
        high = min(fault.first + fault.length, first + samples.shape[1])
        if high > low:
            inside = samples[fault.leads, low - first : high - first]
            inside[:] = EFFECTS[fault.type](inside, low - fault.first, fault)


def gain_up(samples: Samples, first: int, fault: RigFault) -> Samples:
    return samples * fault.size


def gain_down(samples: Samples, first: int, fault: RigFault) -> Samples:
    return samples / fault.size


def fading(samples: Samples, first: int, fault: RigFault) -> Samples:
    """The gain falls exponentially, to 1/size at the fault's end."""
    progress = np.arange(first, first + samples.shape[1]) / fault.length
    return samples * (fault.size**-progress).astype(np.float32)


def dc_offset(samples: Samples, first: int, fault: RigFault) -> Samples:
    return samples + fault.height


def dropouts_at_rail(samples: Samples, first: int, fault: RigFault) -> Samples:
    return np.where(_dropped(samples, first, fault), -fault.height, samples)


def dropouts_at_zero(samples: Samples, first: int, fault: RigFault) -> Samples:
    return np.where(_dropped(samples, first, fault), np.float32(0), samples)


def dropouts_held(samples: Samples, first: int, fault: RigFault) -> Samples:
    received = np.where(_dropped(samples, first, fault), 0, np.arange(samples.shape[1]))
    return samples[:, np.maximum.accumulate(received)]


def packet_loss(samples: Samples, first: int, fault: RigFault) -> Samples:
    """The receiver draws a straight line across each of many short gaps."""
    lost = _gaps(fault, slot_seconds=(0.1, 0.6), share=(0.5, 0.9))[first:][: samples.shape[1]]
    if lost.all():
        return samples
    steps = np.arange(len(lost))
    return np.array([np.interp(steps, steps[~lost], row[~lost]) for row in samples], np.float32)


def coloured_noise(samples: Samples, first: int, fault: RigFault) -> Samples:
    return samples + fault.height * _noise(samples, first, fault, exponents=(0.5, 2.5))


def knocks(samples: Samples, first: int, fault: RigFault) -> Samples:
    """Steps of either sign, each of which returns exponentially."""
    random = np.random.default_rng(fault.seed)
    steps = _steps(random, fault, a_second=log_uniform(random, 0.2, 1.5))
    return samples + fault.height * steps[first:][: samples.shape[1]].astype(np.float32)


def handled_cable(samples: Samples, first: int, fault: RigFault) -> Samples:
    """Uneven swings and a hail of knocks, which reach each lead by a different amount."""
    random, rate = np.random.default_rng(fault.seed), fault.rig.rate
    swings = waveforms.band_noise(random, (fault.length,), rate, 0.5, log_uniform(random, 2, 12))
    swings *= waveforms.course(random.lognormal(0, 0.6, 2 + fault.length // rate), fault.length)
    motion = waveforms.faded(waveforms.unit_rms(swings + _steps(random, fault, a_second=2)), rate)
    reach = random.uniform(0.5, 1, (len(samples), 1))
    return samples + fault.height * (reach * motion[first:][: samples.shape[1]]).astype(np.float32)


def dead(samples: Samples, first: int, fault: RigFault) -> Samples:
    """Nothing but the amplifier's own noise."""
    return fault.height * _noise(samples, first, fault, exponents=(0, 0.7))


def hum(samples: Samples, first: int, fault: RigFault) -> Samples:
    """Mains a little off its nominal rate. Harmonics that the rate cannot carry are left out.

    The fundamental always gets through, folded down if need be.
    """
    random, rate = np.random.default_rng(fault.seed), fault.rig.rate
    hz = fault.rig.mains_hz + random.uniform(-0.05, 0.05)
    phase = 2 * np.pi * (hz * np.arange(first, first + samples.shape[1]) / rate + random.random())
    wave = np.zeros(samples.shape[1], np.float32)
    for harmonic, size in _HUM_HARMONICS.items():
        if harmonic == 1 or harmonic * hz < 0.48 * rate:
            wave += np.sqrt(2) * size * np.sin(harmonic * phase)
    return samples + fault.height * wave


def clipping(samples: Samples, first: int, fault: RigFault) -> Samples:
    return np.clip(samples, -fault.height, fault.height)


def quantisation(samples: Samples, first: int, fault: RigFault) -> Samples:
    return np.rint(samples / fault.height) * fault.height


#: In the order in which they act. Clipping and quantisation come before any change of gain, so
#: that together they cannot erase a seizure that is still in the truth.
EFFECTS: dict[str, Callable[[Samples, int, RigFault], Samples]] = {
    "noise": coloured_noise,
    "knocks": knocks,
    "cable": handled_cable,
    "clipping": clipping,
    "quantisation": quantisation,
    "gain-up": gain_up,
    "gain-down": gain_down,
    "fading": fading,
    "dead-lead": dead,
    "dead-day": dead,
    "unplugged": dead,
    "hum": hum,
    "dc-offset": dc_offset,
    "packet-loss": packet_loss,
    "dropouts-held": dropouts_held,
    "dropouts-zero": dropouts_at_zero,
    "dropouts-rail": dropouts_at_rail,
}


def status_epilepticus(
    seizures: Sequence[Samples], first: int, stop: int, *, rate: int, seed: Sequence[int]
) -> Samples:
    """Samples `first` to `stop` of a seizure without end: random cuts of `seizures`, cross-faded.

    Each of `seizures` is (channels, n), and lasts 17 s or more.
    """
    step, fade = _STATUS_PIECE_SECONDS * rate, _STATUS_FADE_SECONDS * rate

    def cut(number: int) -> Samples:
        random = np.random.default_rng([*seed, number])
        seizure = seizures[int(random.integers(len(seizures)))]
        at = random.integers(seizure.shape[1] - step - fade + 1)
        return seizure[:, at : at + step + fade].copy()

    return cross_faded(cut, first, stop, channels=len(seizures[0]), step=step, fade=fade)


def _dropped(samples: Samples, first: int, fault: RigFault) -> np.ndarray:
    return _gaps(fault, slot_seconds=(0.3, 1.0), share=(0.2, 0.7))[first:][: samples.shape[1]]


def _gaps(
    fault: RigFault, slot_seconds: tuple[float, float], share: tuple[float, float]
) -> np.ndarray:
    """Which of a bout's samples are lost: one gap in a `share` of its slots, never at an edge."""
    random = np.random.default_rng(fault.seed)
    slot = min(round(random.uniform(*slot_seconds) * fault.rig.rate), fault.length)
    starts = np.arange(0, fault.length - slot + 1, slot)
    count = max(round(random.uniform(*share) * len(starts)), 1)
    lost = np.zeros(fault.length, bool)
    for start in random.choice(starts, count, replace=False):
        length = round(random.uniform(0.15, 1) * (slot - 2))
        at = start + random.integers(1, slot - length)
        lost[at : at + length] = True
    return lost


def _noise(
    samples: Samples, first: int, fault: RigFault, exponents: tuple[float, float]
) -> Samples:
    return pink_noise(
        [fault.seed, 1],
        first,
        first + samples.shape[1],
        channels=len(samples),
        rate=fault.rig.rate,
        exponent=np.random.default_rng(fault.seed).uniform(*exponents),
    )


def _steps(random: Random, fault: RigFault, a_second: float) -> Floats:
    """A step of one at the onset and others of about one, all of which have died away in time."""
    rate = fault.rig.rate
    constant = min(log_uniform(random, *_KNOCK_RETURN_SECONDS) * rate, fault.length / 8)
    decay = np.exp(-np.arange(int(7 * constant)) / constant)
    steps = np.zeros(fault.length, np.float32)
    add_piece(steps, 0, random.choice([-1, 1]) * decay, 0)
    for _ in range(random.poisson(a_second * fault.length / rate)):
        size = random.choice([-1, 1]) * random.lognormal(0, 0.4)
        add_piece(steps, 0, size * decay, int(random.integers(1, fault.length - len(decay) + 1)))
    return steps.astype(np.float64)


Range = tuple[float, float]
STATUS = "status"
_STREAM = 7
_BOUTS_AN_HOUR = 2
_STATUS_SECONDS, _STATUS_SHARE = (1200, 3 * HOUR), 0.4
_AMPLIFIER_NOISE, _DEAD_HUM, _DC_OFFSET = (0.02, 0.15), (0.5, 5), (3, 20)
_CLEAR_SECONDS = 30  # between a dead stretch and a seizure that it spares
_LONG_SECONDS = 300  # a seizure this long is never lost in a dead stretch


@dataclass(frozen=True)
class _Lasting:
    """Begins between two shares of the recording, and stays."""

    size: Range
    begins: Range


@dataclass(frozen=True)
class _Bouts:
    size: Range
    seconds: Range
    one_lead: float = 0.5  # the chance that they are on one lead and not on all


@dataclass(frozen=True)
class _Dead:
    share: Range  # of the recording
    hum: float  # the chance of it
    one_lead: bool = False


_KINDS: dict[str, _Lasting | _Bouts | _Dead] = {
    "gain-up": _Lasting((1.5, 8), begins=(0.15, 0.85)),
    "gain-down": _Lasting((1.5, 8), begins=(0.15, 0.85)),
    "fading": _Lasting((2, 8), begins=(0, 0.5)),
    "dropouts-rail": _Bouts((15, 100), seconds=(10, 90)),
    "dropouts-zero": _Bouts((1, 1), seconds=(10, 90)),
    "dropouts-held": _Bouts((1, 1), seconds=(10, 90)),
    "packet-loss": _Bouts((1, 1), seconds=(10, 180)),
    "noise": _Bouts((2, 10), seconds=(10, 120), one_lead=1),
    "knocks": _Bouts((8, 60), seconds=(5, 60)),
    "cable": _Bouts((4, 25), seconds=(10, 60), one_lead=0),
    "hum": _Bouts((2, 20), seconds=(10, 300)),
    "dead-lead": _Dead((0.2, 0.5), hum=0.5, one_lead=True),
    "dead-day": _Dead((0.2, 0.4), hum=0),
    "unplugged": _Dead((0.05, 0.2), hum=1),
    "clipping": _Lasting((1, 4), begins=(0, 0.6)),
    "quantisation": _Lasting((0.5, 2), begins=(0, 0.6)),
}
FAULTS = (*_KINDS, STATUS)


def fault_names(asked: str | Iterable[str] | None) -> tuple[str, ...]:
    """From names, text such as "fading,hum", or "all": each once, in the order of `FAULTS`."""
    if asked is None:
        return ()
    parts = asked if isinstance(asked, Iterable) and not isinstance(asked, str) else [asked]
    names = [name.strip() for part in parts for name in str(part).split(",")]
    for name in names:
        if name not in (*FAULTS, "all"):
            raise IctalError(
                f"--faults has {name!r}, which is not a fault; "
                f"give all, or any of {', '.join(FAULTS)}."
            )
    return tuple(name for name in FAULTS if name in names or "all" in names)


def schedule_status(seed: Sequence[int], seconds: int) -> tuple[float, float]:
    """The onset and offset of status epilepticus, which leaves most of the recording to others."""
    random = _generator(seed, STATUS)
    longest = min(_STATUS_SECONDS[1], _STATUS_SHARE * seconds)
    duration = log_uniform(random, min(_STATUS_SECONDS[0], longest), longest)
    onset = random.uniform(0.1 * seconds, 0.9 * seconds - duration)
    return round(onset, 2), round(onset + duration, 2)


def schedule_faults(
    names: str | Iterable[str], seed: Sequence[int], rig: Rig, seizures: Intervals
) -> list[RigFault]:
    """The faults of the rig, ready for `apply_faults`. Status is the animal's, and is not here.

    Each name has its own random numbers, so asking for another does not move it.
    """
    faults: list[RigFault] = []
    for name in fault_names(names):
        kind, random = _KINDS.get(name), _generator(seed, name)
        if isinstance(kind, _Lasting):
            faults.append(_lasting(name, kind, random, rig))
        elif isinstance(kind, _Bouts):
            faults += _bouts(name, kind, random, rig)
        elif isinstance(kind, _Dead):
            faults += _dead_stretches(name, kind, random, rig, seizures)
    order = list(EFFECTS)
    return sorted(faults, key=lambda fault: order.index(fault.type))


def dead_time(faults: Iterable[RigFault], leads: Iterable[int]) -> Intervals:
    """When every one of `leads` is dead."""
    dead = [fault for fault in faults if isinstance(_KINDS.get(fault.type), _Dead)]
    together = ~Intervals()
    for lead in leads:
        together &= Intervals.of((f.onset, f.offset) for f in dead if f.lead in (None, lead))
    return together


def _lasting(name: str, kind: _Lasting, random: Random, rig: Rig) -> RigFault:
    onset = round(random.uniform(*kind.begins) * rig.seconds, 2)
    return _fault(name, (onset, rig.seconds), _lead(random, rig, 0.5), kind.size, random, rig)


def _bouts(name: str, kind: _Bouts, random: Random, rig: Rig) -> Iterator[RigFault]:
    lead = _lead(random, rig, kind.one_lead)
    rail = log_uniform(random, *kind.size)
    size = (rail, rail) if name == "dropouts-rail" else kind.size  # a rig has one rail
    if name == "dropouts-zero":
        yield _fault("dc-offset", (0, rig.seconds), lead, _DC_OFFSET, random, rig)
    # Each bout has a slot to itself, so that no two overlap.
    slots = max(rig.seconds // int(1.5 * kind.seconds[1]), 1)
    room = rig.seconds / slots
    count = min(max(random.poisson(_BOUTS_AN_HOUR * rig.seconds / HOUR), 1), slots)
    for slot in np.sort(random.choice(slots, count, replace=False)).tolist():
        duration = min(log_uniform(random, *kind.seconds), 0.7 * room)
        onset = slot * room + random.uniform(0, room - duration)
        yield _fault(name, (round(onset, 2), round(onset + duration, 2)), lead, size, random, rig)


def _dead_stretches(
    name: str, kind: _Dead, random: Random, rig: Rig, seizures: Intervals
) -> Iterator[RigFault]:
    """A seizure is lost whole or not at all, so that the truth is never in doubt."""
    duration = random.uniform(*kind.share) * rig.seconds
    if name == "dead-day" and rig.seconds >= 2 * DAY:
        duration = DAY
    onset = random.uniform(0.1 * rig.seconds, rig.seconds - duration)
    times = (round(onset, 2), round(onset + duration, 2))
    lead = _lead(random, rig, kind.one_lead)
    fault = _fault(name, times, lead, _AMPLIFIER_NOISE, random, rig)
    hum = _fault("hum", times, lead, _DEAD_HUM, random, rig)
    parts = [fault, hum] if random.random() < kind.hum else [fault]
    cut = (seizures.starts < fault.onset) | (seizures.stops > fault.offset)
    spared = seizures[cut | (seizures.durations > _LONG_SECONDS)]
    stretches = Intervals(*times) - spared.widen(_CLEAR_SECONDS, _CLEAR_SECONDS)
    for start, stop in stretches:
        for part in parts:
            yield replace(part, onset=round(start, 2), offset=round(stop, 2))


def _fault(
    name: str, times: Range, lead: int | None, size: Range, random: Random, rig: Rig
) -> RigFault:
    drawn = round(log_uniform(random, *size), 3)
    return RigFault(name, *times, lead, drawn, int(random.integers(2**32)), rig)


def _lead(random: Random, rig: Rig, chance_of_one: float) -> int | None:
    lead = int(random.integers(len(rig.levels)))
    return lead if random.random() < chance_of_one else None


def _generator(seed: Sequence[int], name: str) -> Random:
    return np.random.default_rng([*seed, _STREAM, zlib.crc32(name.encode())])
