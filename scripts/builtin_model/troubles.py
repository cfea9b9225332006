"""Harder cases than a recording usually holds, one after another on a simulated background.

Without them, size alone would nearly separate the classes, and the model would learn little else.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.signal import lfilter

from builtin_model.sources import Clip
from ictal.intervals import Floats, Intervals
from ictal.simulation.waveforms import (
    add_piece,
    band_noise,
    bursts,
    course,
    cycle_sizes,
    cycles,
    faded,
    log_uniform,
    spikes,
    unit_rms,
)

Random = np.random.Generator
Maker = Callable[[Random, int, int], Floats]
_SECONDS, _EVERY = 20, 100


def _muscle(random: Random, length: int, rate: int) -> Floats:
    return band_noise(random, (length,), rate, log_uniform(random, 15, 60), 150)


def _static(random: Random, length: int, rate: int) -> Floats:
    return random.standard_normal(length)


def _chewing(random: Random, length: int, rate: int) -> Floats:
    train = cycles(random, np.full(length, log_uniform(random, 1, 6)), rate, 0.1)
    jaw = random.uniform(0, 0.2) * np.sin(2 * np.pi * train.phase)
    return bursts(train, 0.6) * _muscle(random, length, rate) + jaw


def _movement(random: Random, length: int, rate: int) -> Floats:
    swings = band_noise(random, (length,), rate, 0.3, log_uniform(random, 0.5, 3))
    swings += log_uniform(random, 0.01, 0.4) * _muscle(random, length, rate)
    return swings * course(random.lognormal(0, 0.6, _SECONDS), length)


def _loose_lead(random: Random, length: int, rate: int) -> Floats:
    train = cycles(random, np.full(length, log_uniform(random, 0.3, 1.5)), rate, 0.9)
    steps = np.exp(-train.phase * train.period / log_uniform(random, 0.02, 1))
    return steps * random.standard_normal(train.number[-1] + 1)[train.number]


def _blinks_or_spikes(random: Random, length: int, rate: int) -> Floats:
    train = cycles(random, np.full(length, log_uniform(random, 0.2, 0.9)), rate, 0.5)
    return spikes(train, log_uniform(random, 0.008, 0.1), 0.2)


def _periodic_discharges(random: Random, length: int, rate: int) -> Floats:
    """As after a seizure: regular, but too slow to be one."""
    train = cycles(random, np.full(length, log_uniform(random, 0.4, 1.1)), rate, 0.2)
    return spikes(train, log_uniform(random, 0.008, 0.04), random.uniform(-0.7, 0.7))


def _deep_sleep(random: Random, length: int, rate: int) -> Floats:
    waves = band_noise(random, (length,), rate, 0.7, random.uniform(1.5, 4))
    return waves + random.uniform(0, 0.3) * _rhythm(random, length, rate)


def _rhythm(random: Random, length: int, rate: int) -> Floats:
    """Alpha or spindles: smooth, and waxing and waning."""
    train = cycles(random, np.full(length, random.uniform(8, 14)), rate, 0.08)
    envelope = course(random.lognormal(0, 0.45, 2 * _SECONDS), length)
    return unit_rms(np.sin(2 * np.pi * train.phase) * envelope)


def _theta(random: Random, length: int, rate: int) -> Floats:
    """A running rodent's hippocampus: steady, and a little saw-toothed."""
    train = cycles(random, np.full(length, random.uniform(6, 9.5)), rate, 0.07)
    angle = 2 * np.pi * train.phase
    wave = np.sin(angle) + random.uniform(0.1, 0.4) * np.sin(2 * angle)
    return wave * course(random.lognormal(0, 0.25, 2 * _SECONDS), length)


def _coloured_noise(random: Random, length: int, rate: int) -> Floats:
    """A bad contact: any broad spectrum, and a size that may flutter."""
    low = log_uniform(random, 0.3, 8)
    noise = band_noise(random, (length,), rate, low, low * log_uniform(random, 3, 30))
    red = lfilter(
        [1], [1, -np.exp(-log_uniform(random, 3, 100) / rate)], random.normal(size=length)
    )
    flutter = course(random.lognormal(0, random.uniform(0, 0.3), _SECONDS), length)
    return (noise if random.random() < 0.5 else red) * flutter


def _whistle(random: Random, length: int, rate: int) -> Floats:
    """Mains that a slow rate has folded down, or an amplifier that oscillates."""
    first = random.uniform(25, 48)
    return np.sin(
        2 * np.pi * np.cumsum(course((first, first * random.uniform(0.9, 1)), length)) / rate
    )


def _cable(random: Random, length: int, rate: int) -> Floats:
    """Being handled: broad swings whose size leaps about."""
    swings = band_noise(random, (length,), rate, 0.4, log_uniform(random, 2, 20))
    swings *= course(random.lognormal(0, random.uniform(0.3, 0.9), _SECONDS), length)
    return unit_rms(swings) + log_uniform(random, 0.1, 1.5) * unit_rms(
        _knocks(random, length, rate)
    )


def _knocks(random: Random, length: int, rate: int) -> Floats:
    """Steps that return, so many that the signal-quality step cannot take each for a lone one."""
    kicks = random.normal(size=length) * (random.random(length) < log_uniform(random, 1, 8) / rate)
    kicks[length // 2] = 1
    kicks = np.abs(kicks) if random.random() < 0.3 else kicks
    steps = lfilter([1], [1, -np.exp(-1 / (log_uniform(random, 0.02, 1) * rate))], kicks)
    return unit_rms(steps) + random.uniform(0, 1) * unit_rms(_movement(random, length, rate))


def _smooth_seizure(random: Random, length: int, rate: int) -> Floats:
    """No spikes at any rate, as seen from the scalp: only its size tells it from a rhythm."""
    first = log_uniform(random, 2.5, 22)
    hz = course((first, first * random.uniform(0.5, 0.9)), length)
    train = cycles(random, hz, rate, random.uniform(0.02, 0.15))
    angle = 2 * np.pi * train.phase
    harmonic = random.uniform(0, 0.4) * np.sin(2 * angle + random.uniform(0, 2 * np.pi))
    return (np.sin(angle) + harmonic) * cycle_sizes(random, train, random.uniform(0.03, 0.25))


def _spike_and_wave(random: Random, length: int, rate: int) -> Floats:
    """Slow and not very large, so that it has much in common with deep sleep."""
    first = log_uniform(random, 2.2, 5)
    train = cycles(random, course((first, 0.7 * first), length), rate, random.uniform(0.03, 0.2))
    wave = spikes(train, log_uniform(random, 0.007, 0.025), random.uniform(0.4, 1))
    return wave * cycle_sizes(random, train, random.uniform(0.05, 0.3))


def _irregular_seizure(random: Random, length: int, rate: int) -> Floats:
    """Fast activity with no steady beat, as many seizures have before their spikes."""
    low = log_uniform(random, 3, 12)
    return band_noise(random, (length,), rate, low, min(low * random.uniform(1.5, 4), 22))


#: Each with its range of rms, in multiples of the background's.
_TROUBLES: list[tuple[Maker, float, float]] = [
    (_muscle, 2, 20),
    (_static, 2, 30),
    (_chewing, 2, 15),
    (_movement, 2, 30),
    (_loose_lead, 2, 30),
    (_coloured_noise, 2, 12),
    (_coloured_noise, 2, 12),
    (_knocks, 2, 20),
    (_cable, 2, 30),
    (_cable, 2, 30),
    (_cable, 2, 30),
    (_whistle, 2, 30),
    (_blinks_or_spikes, 1, 4),
    (_periodic_discharges, 1.5, 6),
    (_deep_sleep, 1.5, 4),
    (_rhythm, 0.7, 2),
    (_theta, 0.8, 2),
    (_smooth_seizure, 3.5, 10),
    (_spike_and_wave, 2.5, 6),
    (_irregular_seizure, 2, 5),
]


_SEIZURES = (_smooth_seizure, _spike_and_wave, _irregular_seizure)
#: Only a close look tells these from a seizure, so they are left to the check of shape.
_FOR_THE_CHECK = (_coloured_noise, _cable, _whistle)


def troubled(clip: Clip, random: Random) -> Clip:
    """With one of them every 100 s, away from the clip's own seizures. Some come two at a time."""
    samples, rate, seizures = clip.samples.copy(), round(clip.rate), clip.seizures
    usual = 1.5 * np.median(np.abs(samples))
    busy, shapeless, lookalikes = seizures.widen(_SECONDS, _SECONDS), Intervals(), Intervals()
    for start in range(_SECONDS, samples.shape[1] // rate - _SECONDS, _EVERY):
        if busy.overlap(start, start + _SECONDS):
            continue
        chosen, time = (
            [_TROUBLES[random.integers(len(_TROUBLES))]],
            Intervals(start, start + _SECONDS),
        )
        first = chosen[0][0]
        if first in (_muscle, _chewing, _movement, _blinks_or_spikes, _deep_sleep):
            others = [each for each in _TROUBLES if each[0] in (_chewing, _blinks_or_spikes)]
            chosen += [each for each in others if each[0] is not first and random.random() < 0.4]
        for maker, *sizes in chosen:
            signal = faded(unit_rms(maker(random, _SECONDS * rate, rate)), rate)
            add_piece(samples, 0, usual * log_uniform(random, *sizes) * signal, start * rate)
        if first in _SEIZURES:
            seizures |= time
        if first is _irregular_seizure:
            shapeless |= time
        if first in _FOR_THE_CHECK or len(chosen) > 1:
            lookalikes |= time
    return replace(
        clip, samples=samples, seizures=seizures, shapeless=shapeless, lookalikes=lookalikes
    )
