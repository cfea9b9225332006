"""Resampling by any ratio, onto a grid that is counted from the recording's start.

The anti-alias filter is that of `scipy.signal.resample_poly`, which itself takes only whole-number
ratios and counts its grid from the start of each piece that it is given.
"""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from array_api_compat import array_namespace

from ictal_kernels.backends import Array
from ictal_kernels.shim import constant, cut, table


@dataclass(frozen=True)
class AntiAlias:
    """A Kaiser-tapered sinc that cuts at half of the slower rate."""

    reach: int = 10  # periods of the slower rate, either side
    beta: float = 5.0
    timing: int = 4096  # a new sample is placed to one part in this many of such a period


ANTI_ALIAS = AntiAlias()
_BLOCK = 2**21  # products held at a time


class Polyphase(NamedTuple):
    """New sample m is `weights[phase] · old[start : start + taps]`; `locate` gives the two."""

    weights: np.ndarray  # (phases, taps) float64; each row sums to 1
    ticks: float  # from one new sample to the next, in 1/phases of an old sample
    lead: int  # taps before the old sample that precedes the new one

    def locate(self, new: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(start, phase) for the numbers of new samples. Both grids count from time 0."""
        whole, phase = np.divmod(np.rint(new * self.ticks).astype(np.int64), len(self.weights))
        return whole - self.lead, phase


@lru_cache(maxsize=16)
def polyphase(rate: float, new_rate: float, periods: int = ANTI_ALIAS.reach) -> Polyphase:
    ratio = rate / new_rate
    period = max(ratio, 1.0)
    phases = int(np.ceil(ANTI_ALIAS.timing / period))
    simple = Fraction(ratio).limit_denominator(phases)
    if abs(simple - ratio) < 1e-14 * ratio:
        phases = simple.denominator
    reach = int(np.ceil(periods * period))
    distance = (np.arange(1 - reach, reach + 1) - np.arange(phases)[:, None] / phases) / period
    inside = np.clip(1 - (distance / periods) ** 2, 0, None)
    weights = np.sinc(distance) * np.i0(ANTI_ALIAS.beta * np.sqrt(inside)) * (inside > 0)
    # Were the phases' gains to differ, an offset would come out as a tone.
    return Polyphase(weights / weights.sum(axis=1, keepdims=True), ratio * phases, reach - 1)


def placed_weights(rate: float, new_rate: float, periods: int, like: Array) -> Array:
    """Those of `polyphase`, kept on an array's device."""
    return table(_weights, rate, new_rate, periods, like=like)


def _weights(rate: float, new_rate: float, periods: int) -> np.ndarray:
    return polyphase(rate, new_rate, periods).weights


def resampling_margin(rate: float, new_rate: float) -> float:
    """Seconds of signal that a new sample draws on, either side."""
    return (ANTI_ALIAS.reach + 2) / min(rate, new_rate)


def resample(
    samples: Array,
    first: int,
    rate: float,
    new_rate: float,
    wanted: range,
    periods: int = ANTI_ALIAS.reach,
) -> Array:
    """(channels, n) finite floats that begin at sample `first` → (channels, len(wanted)).

    New sample m, for m in `wanted`, lies at m / new_rate seconds, wherever the piece begins. The
    signal is taken to hold its end values beyond its ends. The cost is in proportion to the
    filter's reach in `periods`. With 2, it passes a quarter of the new rate to within 10%.
    """
    xp, weights = array_namespace(samples), placed_weights(rate, new_rate, periods, samples)
    taps = weights.shape[1]
    starts, phases = polyphase(rate, new_rate, periods).locate(np.arange(wanted.start, wanted.stop))
    size = max(1, _BLOCK // (taps * samples.shape[0]))
    blocks = [samples[:, :0]]
    for i in range(0, len(wanted), size):
        chosen = xp.take(weights, constant(phases[i : i + size], samples), axis=0)
        blocks.append(xp.sum(cut(samples, starts[i : i + size] - first, taps) * chosen, axis=-1))
    return xp.concat(blocks, axis=1)
