"""Coloured noise without end, of which any stretch can be drawn on its own.

Each block has its own seed and its own spectrum, and neighbours cross-fade at constant power.
"""

from collections.abc import Callable, Sequence

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from ictal.intervals import Floats
from ictal.simulation.subjects import Samples

BLOCK_SECONDS = 15
_FADE_SECONDS = 1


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


def _block(random: np.random.Generator, channels: int, length: int, power: Floats) -> Samples:
    parts = random.standard_normal((channels, 2 * (length // 2 + 1)), dtype=np.float32)
    spectrum = parts.view(np.complex64) * np.sqrt(power / 4, dtype=np.float32)
    return scipy.fft.irfft(spectrum, length, norm="forward")
