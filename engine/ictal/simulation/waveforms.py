"""The noises and shapes that every simulated signal is built from.

Coloured noise has no end, and any stretch of it can be drawn on its own: each block has its own
seed and its own spectrum, and neighbours cross-fade at constant power.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from ictal.intervals import Floats
from ictal.simulation.subjects import Samples

Random = np.random.Generator
BLOCK_SECONDS = 15
_FADE_SECONDS = 1


def log_uniform(random: Random, low: float, high: float) -> float:
    return float(low * (high / low) ** random.random())


def block_frequencies(rate: int) -> Floats:
    """The frequencies at which `shaped_noise` wants a spectrum."""
    length = BLOCK_SECONDS + _FADE_SECONDS
    return np.arange(length * rate // 2 + 1) / length


def unit_power(density: Floats) -> Floats:
    """Scale a spectrum on `block_frequencies` so that its noise has a variance of one."""
    return density / density.sum(axis=-1, keepdims=True)


def power_law(frequencies: Floats, exponent: float, knee: float = 1.0) -> Floats:
    """A 1/f^exponent spectrum of unit power, flat below `knee` Hz and with no constant term."""
    return unit_power((frequencies > 0) / (knee**exponent + frequencies**exponent))


def shaped_noise(
    seed: Sequence[int],
    first: int,
    stop: int,
    *,
    channels: int,
    rate: int,
    power: Callable[[int], Floats],
) -> Samples:
    """Samples `first` to `stop` of independent Gaussian noises, float32 (channels, samples).

    ``power(block)`` is the variance at each of `block_frequencies` during that block of
    `BLOCK_SECONDS`: one row for all channels, or a row each.
    """
    step, fade = BLOCK_SECONDS * rate, _FADE_SECONDS * rate

    def piece(block: int) -> Samples:
        return _block(np.random.default_rng([*seed, block]), channels, step + fade, power(block))

    return cross_faded(piece, first, stop, channels=channels, step=step, fade=fade)


def cross_faded(
    piece: Callable[[int], Samples], first: int, stop: int, *, channels: int, step: int, fade: int
) -> Samples:
    """Samples `first` to `stop` of unrelated pieces, joined at constant power.

    ``piece(n)`` is a new array (channels, step + fade), which is at full size from ``n * step``.
    """
    rise = fade_in(fade)
    joined = np.zeros((channels, stop - first), np.float32)
    for number in range(first // step, (stop - 1 + fade) // step + 1):
        samples = piece(number)
        samples[:, :fade] *= rise
        samples[:, step:] *= rise[::-1]
        add_piece(joined, first, samples, number * step - fade)
    return joined


def fade_in(length: int) -> Samples:
    """Weights that rise from 0 to 1, whose squares and those of their reverse add up to one."""
    return np.sin(np.pi / 2 * (np.arange(length) + 0.5) / length).astype(np.float32)


def pink_noise(
    seed: Sequence[int], first: int, stop: int, *, channels: int, rate: int, exponent: float = 1.0
) -> Samples:
    """Samples `first` to `stop` of 1/f^exponent noise of unit variance."""
    power = power_law(block_frequencies(rate), exponent)
    return shaped_noise(seed, first, stop, channels=channels, rate=rate, power=lambda _: power)


def add_piece(samples: Samples, first: int, piece: NDArray[np.floating], at: int) -> None:
    """Add `piece`, which begins at sample `at`, to `samples`, which begin at sample `first`."""
    low, high = max(first, at), min(first + samples.shape[-1], at + piece.shape[-1])
    if high > low:
        samples[..., low - first : high - first] += piece[..., low - at : high - at]


def _block(random: Random, channels: int, length: int, power: Floats) -> Samples:
    parts = random.standard_normal((channels, 2 * (length // 2 + 1)), dtype=np.float32)
    spectrum = parts.view(np.complex64) * np.sqrt(power / 4, dtype=np.float32)
    return scipy.fft.irfft(spectrum, length, norm="forward")


class Cycles(NamedTuple):
    """Where each sample lies in a train of discharges."""

    number: np.ndarray
    phase: Floats  # 0 to 1 through the cycle
    period: Floats  # seconds


def cycles(random: Random, hz: Floats, rate: int, jitter: float) -> Cycles:
    """A train that follows the rate `hz`, each cycle longer or shorter by about `jitter`."""
    elapsed = np.cumsum(hz) / rate
    edges = cycle_edges(random, elapsed[-1], jitter)
    number = np.searchsorted(edges[:-1], elapsed) - 1
    length = np.diff(edges)[number]
    return Cycles(number, (elapsed - edges[number]) / length, length / hz)


def cycle_edges(random: Random, count: float, jitter: float) -> Floats:
    """Where the cycles of a train begin, in even cycles, to well beyond `count` of those."""
    return np.r_[0, np.cumsum(random.lognormal(0, jitter, 2 * int(count) + 20))]


def spike_delay(period: Floats, width: float) -> Floats:
    """Seconds from a cycle's start to its peak in `spikes`."""
    return 3 * np.minimum(width, period / 9)


def spikes(train: Cycles, width: float, wave: float) -> Floats:
    """A spike of height one in each cycle, and then a slow wave of the other sign."""
    since = train.phase * train.period
    sharp = np.minimum(width, train.period / 9)
    slow = np.clip((since - 3 * sharp) / np.minimum(train.period - 3 * sharp, 0.35), 0, 1)
    return np.exp(-0.5 * (since / sharp - 3) ** 2) - wave * np.sin(np.pi * slow)


def bursts(train: Cycles, share: float) -> Floats:
    """A smooth gate that is open for the first `share` of each cycle."""
    return np.sin(np.pi * np.minimum(train.phase / share, 1)) ** 2


def cycle_sizes(random: Random, train: Cycles, spread: float) -> Floats:
    return random.lognormal(0, spread, train.number[-1] + 1)[train.number]


def band_noise(
    random: Random, shape: tuple[int, ...], rate: int, low: float, high: float
) -> Floats:
    """Noise of unit rms between two frequencies, with second-order slopes either side."""
    length = scipy.fft.next_fast_len(shape[-1], real=True)
    hz = scipy.fft.rfftfreq(length, 1 / rate)
    response = hz**2 / np.sqrt((low**4 + hz**4) * (high**4 + hz**4))
    parts = random.standard_normal((*shape[:-1], 2 * len(hz)))
    return unit_rms(scipy.fft.irfft(parts.view(complex) * response, length)[..., : shape[-1]])


def course(values: tuple[float, ...] | Floats, length: int) -> Floats:
    """A geometric path through evenly spaced positive `values`."""
    knots = np.linspace(0, length - 1, len(values))
    return np.exp(np.interp(np.arange(length), knots, np.log(values)))


def faded(signal: Floats, rate: int, seconds: float = 0.3) -> Floats:
    steps = np.arange(signal.shape[-1])
    return signal * np.minimum(np.minimum(steps, steps[::-1]) / (seconds * rate), 1)


def unit_rms(signal: Floats) -> Floats:
    centred = signal - signal.mean(axis=-1, keepdims=True)
    return centred / centred.std(axis=-1, keepdims=True)
