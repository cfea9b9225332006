"""What each fault of a long recording does to the samples, whether simulated or real.

A fault's function takes `samples` (leads, n) from inside the fault, beginning `first` samples after
its onset, and returns what was recorded instead. Its random choices come from the fault's seed, so
they do not depend on where the recording is cut.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ictal.intervals import Floats
from ictal.simulation import waveforms
from ictal.simulation.animals import log_uniform
from ictal.simulation.noise import add_piece, cross_faded, pink_noise
from ictal.simulation.subjects import Samples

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
class Fault:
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


def apply_faults(samples: Samples, faults: Iterable[Fault], first: int = 0) -> None:
    """Spoil `samples` (channels, n), which begin at sample `first`, in place and in order."""
    for fault in faults:
        low = max(fault.first, first)
        high = min(fault.first + fault.length, first + samples.shape[1])
        if high > low:
            inside = samples[fault.leads, low - first : high - first]
            inside[:] = EFFECTS[fault.type](inside, low - fault.first, fault)


def gain_up(samples: Samples, first: int, fault: Fault) -> Samples:
    return samples * fault.size


def gain_down(samples: Samples, first: int, fault: Fault) -> Samples:
    return samples / fault.size


def fading(samples: Samples, first: int, fault: Fault) -> Samples:
    """The gain falls exponentially, to 1/size at the fault's end."""
    progress = np.arange(first, first + samples.shape[1]) / fault.length
    return samples * (fault.size**-progress).astype(np.float32)


def dc_offset(samples: Samples, first: int, fault: Fault) -> Samples:
    return samples + fault.height


def dropouts_at_rail(samples: Samples, first: int, fault: Fault) -> Samples:
    return np.where(_dropped(samples, first, fault), -fault.height, samples)


def dropouts_at_zero(samples: Samples, first: int, fault: Fault) -> Samples:
    return np.where(_dropped(samples, first, fault), np.float32(0), samples)


def dropouts_held(samples: Samples, first: int, fault: Fault) -> Samples:
    received = np.where(_dropped(samples, first, fault), 0, np.arange(samples.shape[1]))
    return samples[:, np.maximum.accumulate(received)]


def packet_loss(samples: Samples, first: int, fault: Fault) -> Samples:
    """The receiver draws a straight line across each of many short gaps."""
    lost = _gaps(fault, slot_seconds=(0.1, 0.6), share=(0.5, 0.9))[first:][: samples.shape[1]]
    if lost.all():
        return samples
    steps = np.arange(len(lost))
    return np.array([np.interp(steps, steps[~lost], row[~lost]) for row in samples], np.float32)


def coloured_noise(samples: Samples, first: int, fault: Fault) -> Samples:
    return samples + fault.height * _noise(samples, first, fault, exponents=(0.5, 2.5))


def knocks(samples: Samples, first: int, fault: Fault) -> Samples:
    """Steps of either sign, each of which returns exponentially."""
    random = np.random.default_rng(fault.seed)
    steps = _steps(random, fault, a_second=log_uniform(random, 0.2, 1.5))
    return samples + fault.height * steps[first:][: samples.shape[1]].astype(np.float32)


def handled_cable(samples: Samples, first: int, fault: Fault) -> Samples:
    """Uneven swings and a hail of knocks, which reach each lead by a different amount."""
    random, rate = np.random.default_rng(fault.seed), fault.rig.rate
    swings = waveforms.band_noise(random, (fault.length,), rate, 0.5, log_uniform(random, 2, 12))
    swings *= waveforms.course(random.lognormal(0, 0.6, 2 + fault.length // rate), fault.length)
    motion = waveforms.faded(waveforms.unit_rms(swings + _steps(random, fault, a_second=2)), rate)
    reach = random.uniform(0.5, 1, (len(samples), 1))
    return samples + fault.height * (reach * motion[first:][: samples.shape[1]]).astype(np.float32)


def dead(samples: Samples, first: int, fault: Fault) -> Samples:
    """Nothing but the amplifier's own noise."""
    return fault.height * _noise(samples, first, fault, exponents=(0, 0.7))


def hum(samples: Samples, first: int, fault: Fault) -> Samples:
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


def clipping(samples: Samples, first: int, fault: Fault) -> Samples:
    return np.clip(samples, -fault.height, fault.height)


def quantisation(samples: Samples, first: int, fault: Fault) -> Samples:
    return np.rint(samples / fault.height) * fault.height


#: In the order in which they act. Clipping and quantisation come before any change of gain, so
#: that together they cannot erase a seizure that is still in the truth.
EFFECTS: dict[str, Callable[[Samples, int, Fault], Samples]] = {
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


def _dropped(samples: Samples, first: int, fault: Fault) -> np.ndarray:
    return _gaps(fault, slot_seconds=(0.3, 1.0), share=(0.2, 0.7))[first:][: samples.shape[1]]


def _gaps(
    fault: Fault, slot_seconds: tuple[float, float], share: tuple[float, float]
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


def _noise(samples: Samples, first: int, fault: Fault, exponents: tuple[float, float]) -> Samples:
    return pink_noise(
        [fault.seed, 1],
        first,
        first + samples.shape[1],
        channels=len(samples),
        rate=fault.rig.rate,
        exponent=np.random.default_rng(fault.seed).uniform(*exponents),
    )


def _steps(random: np.random.Generator, fault: Fault, a_second: float) -> Floats:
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
