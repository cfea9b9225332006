"""Bridging and the notches, in place on float32 rows.

The notches are the recursion itself, forwards and backwards. A recursion is serial in time, so a
row is cut into eight stretches, each with its own run-in, and they go through side by side.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ictal_kernels.cpu.jit import helper, inline, kernel
from ictal_kernels.cpu.lanes import (
    LANES,
    floats,
    gather,
    ints,
    rows,
    scatter,
    spread,
)
from ictal_kernels.cpu.working_memory import working_memory
from ictal_kernels.filters import NOTCHES, notch_frequencies

_SKIPPED = 512  # samples that bridging passes over at once, where none is missing


@helper
def is_finite(values: Any) -> bool:
    finite = True
    for i in range(len(values)):
        finite &= abs(values[i]) < np.float32(np.inf)
    return finite


@helper
def bridge_in_place(row: Any) -> None:
    """As `filters.bridge`, for one row."""
    n, first = len(row), 0
    while first < n:
        while first % _SKIPPED == 0 and first < n and is_finite(row[first : first + _SKIPPED]):
            first += _SKIPPED
        stop = first
        while stop < n and not math.isfinite(row[stop]):
            stop += 1
        if stop > first:
            left = row[first - 1] if first else row[stop] if stop < n else np.float32(0)
            slope = (row[stop] - left) / (stop - first + 1) if stop < n else 0.0
            for i in range(first, stop):
                row[i] = left + slope * (i - first + 1)
        first = stop + 1


class NotchFilter:
    """The notches at one rate."""

    def __init__(self, rate: float, mains: float | None) -> None:
        centres = np.array(notch_frequencies(rate, mains))
        #: Samples at either end of a row that only run the filter in, and come out unfiltered.
        self.run_in = LANES * math.ceil(NOTCHES.settling * rate / LANES) if len(centres) else 0
        # The usual coefficients crowd against 1 at high rates, where float32 cannot tell them
        # apart. These stay small. A section that is not needed takes nothing away.
        gain = 1 / (1 + math.tan(math.pi * NOTCHES.width / rate))
        self._sections = np.zeros((NOTCHES.harmonics, 3), np.float32)
        spring, carry, depth = self._sections[: len(centres)].T
        spring[:] = 4 * gain * np.sin(np.pi * centres / rate) ** 2
        carry[:] = 2 * gain - 1 - spring.astype(np.float64)
        depth[:] = (1 - carry.astype(np.float64) - spring) / 2
        self._sections[len(centres) :, 0] = 1

    def row_length(self, samples: int) -> int:
        """How long a row must be to filter this many samples, run-in included."""
        return 2 * self.run_in + LANES**2 * math.ceil(samples / LANES**2)

    def apply(self, signal: np.ndarray) -> None:
        """Filter (channels, `row_length`) finite float32 in place."""
        if self.run_in:
            stretch = (signal.shape[1] - 2 * self.run_in) // LANES
            memory = working_memory("notches", LANES * (stretch + 2 * self.run_in))
            starts = np.arange(LANES, dtype=np.int32) * stretch
            _notch(signal, self._sections, starts, stretch, self.run_in, memory)


@inline
def _section(x: Any, state: Any, spring: Any, carry: Any, depth: Any) -> tuple[Any, Any]:
    """One step of a notch: the input less what a damped oscillator picks up of it."""
    position, velocity = state
    next_velocity = carry * velocity + (x - spring * position)
    return x - depth * (next_velocity + velocity), (position + velocity, next_velocity)


@helper
def _sweep(line: Any, count: int, run_in: int, step: int, c: Any, signal: Any, starts: Any) -> None:
    """Filter `count` rows in place: forwards out of `signal`, or backwards into it.

    Each section takes what the one before it gave a row earlier, so none waits for another. That
    delays a sweep by two rows, and the sweep in the other direction takes the delay back.
    """
    s1, c1, d1, s2, c2, d2, s3, c3, d3 = c[0], c[1], c[2], c[3], c[4], c[5], c[6], c[7], c[8]
    at = 0 if step > 0 else count - LANES
    if step > 0:
        gather(line, signal, starts)
    held, still = line[0 if step > 0 else count - 1], spread(0)
    first, second, third = (held / s1, still), (held / s2, still), (held / s3, still)
    once = twice = held
    for _ in range((count if step > 0 else count - run_in) // LANES):
        if step > 0:
            gather(line + at, signal + at, starts)
        row = line + (at if step > 0 else at + LANES - 1)
        for i in range(LANES):
            thrice, third = _section(twice, third, s3, c3, d3)
            twice, second = _section(once, second, s2, c2, d2)
            once, first = _section(row[i * step], first, s1, c1, d1)
            row[i * step] = thrice
        if step < 0 and at < count - run_in:
            scatter(line + at, signal + at, starts)
        at += step * LANES


@kernel
def _notch(signal: Any, sections: Any, starts: Any, stretch: int, run_in: int, memory: Any) -> None:
    count = stretch + 2 * run_in
    for channel in range(len(signal)):
        row = floats(signal) + channel * signal.shape[1]
        _sweep(rows(memory), count, run_in, 1, floats(sections), row, ints(starts))
        _sweep(rows(memory), count, run_in, -1, floats(sections), row, ints(starts))
