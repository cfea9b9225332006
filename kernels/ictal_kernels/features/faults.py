"""Brief faults in raw samples, found a second at a time so that they can be patched.

Each second is judged against its own *range*: that of the pairs of neighbouring samples which
differ, so that neither a held value nor a lone glitch widens it. A value that is held at the edge
of that range is clipping, and is left alone. One held inside it is a dropout, unless the signal is
so coarsely quantised that it holds values anyway. Nothing here depends on gain, offset or unit.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from array_api_compat import array_namespace, device

from ictal_kernels.backends import Array
from ictal_kernels.shim import sign

#: What is measured of each second: the share that dropped out or was interpolated, the share that
#: is clipped, and 1 if it holds a lone, large step.
LOST, CLIPPED, STEP = range(MEASURES := 3)


@dataclass(frozen=True)
class FaultParameters:
    """A *quantum* is the second's smallest change. No limit is round, or integers would tie."""

    held_seconds: float = 0.03  # a run of one value lasts this long, and this many samples
    held_samples: int = 6
    edge: float = 0.2503  # of the range; up to this far outside it, a held value is clipping
    far: float = 3.003  # this far outside it, even one sample is a fault
    fine: float = 4.003  # quanta in the mean change, above which no value is held by chance
    wide: float = 8.003  # quanta in the range, above which clipping can be told
    probe_rate: float = 100.0  # Hz, at which lines and steps are sought
    straight: float = 1.503  # quanta by which a line may bend, from rounding
    line_bends: int = 5  # probes in a row that make a line
    rough: float = 20.003  # quanta in the mean bend, above which nothing is straight by chance
    step_size: float = 0.7003  # of the range
    step_rivals: int = 4  # at most this many changes in the second, itself included,...
    step_rival: float = 0.2003  # ...reach this share of a step, since a rhythm is no step
    step_probes: int = 3  # this far either side, the signal still differs by...
    step_lasts: float = 0.4503  # ...this share of it, since a spike comes back


FAULTS = FaultParameters()


class Seconds(NamedTuple):
    """The parameters in samples. Second b begins at sample b × `length` of the recording."""

    length: int
    held: int
    stride: int  # between probes

    @classmethod
    def at(cls, rate: float) -> Seconds:
        held = max(FAULTS.held_samples, math.ceil(FAULTS.held_seconds * rate - 1e-6))
        return cls(max(round(rate), 16), held, max(round(rate / FAULTS.probe_rate), 1))

    def over(self, first: int, stop: int) -> range:
        """The seconds that hold these samples."""
        return range(first // self.length, -(-stop // self.length))


def find_faults(stored: Array, samples: Array, first: int, rate: float) -> tuple[Array, Array]:
    """Which samples to patch, (channels, n) bool, and each second's `MEASURES`.

    `samples` is `stored` in physical units, (channels, n), from sample `first` of the recording.
    The measures are (channels, seconds, 3) float32, for `Seconds.over` these samples.
    """
    xp, grid, (channels, n) = array_namespace(samples), Seconds.at(rate), samples.shape
    before, after = first % grid.length, -(first + n) % grid.length

    def by_second(values: Array, fill: float | bool) -> Array:
        return xp.reshape(_padded(values, before, after, fill), (channels, -1, grid.length))

    x = by_second(xp.where(xp.isfinite(samples), samples, xp.nan), xp.nan)
    equal = stored[:, 1:] == stored[:, :-1]
    held = by_second(_in_runs(equal, grid.held - 1), False)
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        left, right = x[..., :-1], x[..., 1:]
        change = xp.abs(right - left)
        moving = change > 0
        turns = xp.any(right > left, axis=-1) & xp.any(right < left, axis=-1)
        high = _most(xp.where(moving, xp.minimum(left, right), -xp.inf))
        low = -_most(xp.where(moving, -xp.maximum(left, right), -xp.inf))
        quantum = -_most(xp.where(moving, -change, -xp.inf))
        mean = _mean_where(change, moving)
        fine = mean > FAULTS.fine * quantum
        # A signal that alternates from sample to sample has no range by that rule.
        size = xp.maximum(xp.abs(high - low), mean) + 2 * quantum
        outside = xp.maximum(x - xp.maximum(high, low), xp.minimum(high, low) - x)
        beyond = outside > FAULTS.edge * size
        dropout = (outside > FAULTS.far * size) | (held & (beyond | (fine & (outside < 0))))
        lost = (dropout | ~turns[..., None]) & ~xp.isnan(x)

        at_edge = (outside >= 0) & ~beyond & (size > FAULTS.wide * quantum) & turns[..., None]
        clipped = at_edge[..., :-1] & (change == 0)
        probes = xp.where(lost, xp.nan, x)[..., :: grid.stride]
        patched = _count(lost, x) + grid.stride * _count(_on_lines(probes, quantum), x)
        steps = _holds_a_step(probes, size)
    measures = [patched / grid.length, _count(clipped, x) / grid.length, xp.astype(steps, x.dtype)]
    lost = xp.reshape(lost, (channels, -1))[:, before : before + n]
    return lost, xp.astype(xp.stack(measures, axis=-1), xp.float32)


def _on_lines(probes: Array, quantum: Array) -> Array:
    """Where a receiver has drawn a line across lost packets. That needs no further patching."""
    xp, slope = array_namespace(probes), probes[..., 1:] - probes[..., :-1]
    bend = xp.abs(slope[..., 1:] - slope[..., :-1])
    rough = _mean_where(bend, ~xp.isnan(bend)) > FAULTS.rough * quantum
    straight = rough & (bend <= FAULTS.straight * quantum) & (slope[..., 1:] != 0)
    return _in_runs(straight, FAULTS.line_bends)


def _holds_a_step(probes: Array, size: Array) -> Array:
    """Whether the second's largest change is large, alone, and not undone at once."""
    xp, reach = array_namespace(probes), FAULTS.step_probes
    slope = probes[..., 1:] - probes[..., :-1]
    change = xp.where(xp.isnan(slope), 0.0, xp.abs(slope))
    largest = _most(change)
    rivals = _count(change > FAULTS.step_rival * largest, probes)
    across = probes[..., 2 * reach + 1 :] - probes[..., : -2 * reach - 1]
    lasts = across * sign(slope[..., reach:-reach]) > FAULTS.step_lasts * largest
    large = (change[..., reach:-reach] == largest) & (largest > FAULTS.step_size * size)
    return xp.any(large & lasts, axis=-1) & (rivals <= FAULTS.step_rivals)


def _in_runs(flags: Array, least: int) -> Array:
    """(..., n) → (..., n + 1): the points that lie at either end of a flag, in `least` in a row."""
    xp = array_namespace(flags)

    def trailing(values: Array, width: int) -> Array:
        ones = xp.astype(_padded(values, width, 0, False), xp.int32)
        total = xp.cumulative_sum(ones, axis=-1, dtype=xp.int32)
        return total[..., width:] - total[..., :-width]

    begins = (trailing(_padded(flags, 0, least, False), least) == least)[..., least - 1 :]
    return trailing(begins, least + 1) > 0


def _padded(values: Array, before: int, after: int, fill: float | bool) -> Array:
    xp, lead = array_namespace(values), values.shape[:-1]
    ends = [
        xp.full((*lead, count), fill, dtype=values.dtype, device=device(values))
        for count in (before, after)
    ]
    return xp.concat([ends[0], values, ends[1]], axis=-1)


def _most(values: Array) -> Array:
    return array_namespace(values).max(values, axis=-1, keepdims=True)


def _count(flags: Array, like: Array) -> Array:
    xp = array_namespace(flags)
    return xp.sum(xp.astype(flags, like.dtype), axis=-1)


def _mean_where(values: Array, flags: Array) -> Array:
    xp = array_namespace(values)
    return (xp.sum(xp.where(flags, values, 0.0), axis=-1) / _count(flags, values))[..., None]
