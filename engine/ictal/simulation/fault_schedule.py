"""When each fault happens, on which leads, and how large it is."""

import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ictal.errors import IctalError
from ictal.intervals import Intervals
from ictal.simulation.animals import log_uniform
from ictal.simulation.faults import EFFECTS, Fault, Rig

Random = np.random.Generator
Range = tuple[float, float]
STATUS = "status"
_STREAM = 7
_DAY = 86_400
_BOUTS_AN_HOUR = 2
_STATUS_SECONDS, _STATUS_SHARE = (1200, 3 * 3600), 0.4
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
) -> list[Fault]:
    """The faults of the rig, ready for `apply_faults`. Status is the animal's, and is not here.

    Each name has its own random numbers, so asking for another does not move it.
    """
    faults: list[Fault] = []
    for name in fault_names(names):
        kind, random = _KINDS.get(name), _generator(seed, name)
        if isinstance(kind, _Lasting):
            faults.append(_lasting(name, kind, random, rig))
        elif isinstance(kind, _Bouts):
            faults += _bouts(name, kind, random, rig)
        elif isinstance(kind, _Dead):
            faults += _dead(name, kind, random, rig, seizures)
    order = list(EFFECTS)
    return sorted(faults, key=lambda fault: order.index(fault.type))


def dead_time(faults: Iterable[Fault], leads: Iterable[int]) -> Intervals:
    """When every one of `leads` is dead."""
    dead = [fault for fault in faults if isinstance(_KINDS.get(fault.type), _Dead)]
    together = ~Intervals()
    for lead in leads:
        together &= Intervals.of((f.onset, f.offset) for f in dead if f.lead in (None, lead))
    return together


def _lasting(name: str, kind: _Lasting, random: Random, rig: Rig) -> Fault:
    onset = round(random.uniform(*kind.begins) * rig.seconds, 2)
    return _fault(name, (onset, rig.seconds), _lead(random, rig, 0.5), kind.size, random, rig)


def _bouts(name: str, kind: _Bouts, random: Random, rig: Rig) -> Iterator[Fault]:
    lead = _lead(random, rig, kind.one_lead)
    rail = log_uniform(random, *kind.size)
    size = (rail, rail) if name == "dropouts-rail" else kind.size  # a rig has one rail
    if name == "dropouts-zero":
        yield _fault("dc-offset", (0, rig.seconds), lead, _DC_OFFSET, random, rig)
    # Each bout has a slot to itself, so that no two overlap.
    slots = max(rig.seconds // int(1.5 * kind.seconds[1]), 1)
    room = rig.seconds / slots
    count = min(max(random.poisson(_BOUTS_AN_HOUR * rig.seconds / 3600), 1), slots)
    for slot in np.sort(random.choice(slots, count, replace=False)).tolist():
        duration = min(log_uniform(random, *kind.seconds), 0.7 * room)
        onset = slot * room + random.uniform(0, room - duration)
        yield _fault(name, (round(onset, 2), round(onset + duration, 2)), lead, size, random, rig)


def _dead(name: str, kind: _Dead, random: Random, rig: Rig, seizures: Intervals) -> Iterator[Fault]:
    """A seizure is lost whole or not at all, so that the truth is never in doubt."""
    duration = random.uniform(*kind.share) * rig.seconds
    if name == "dead-day" and rig.seconds >= 2 * _DAY:
        duration = _DAY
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
) -> Fault:
    drawn = round(log_uniform(random, *size), 3)
    return Fault(name, *times, lead, drawn, int(random.integers(2**32)), rig)


def _lead(random: Random, rig: Rig, chance_of_one: float) -> int | None:
    lead = int(random.integers(len(rig.levels)))
    return lead if random.random() < chance_of_one else None


def _generator(seed: Sequence[int], name: str) -> Random:
    return np.random.default_rng([*seed, _STREAM, zlib.crc32(name.encode())])
