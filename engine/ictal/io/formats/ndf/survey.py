"""What an NDF file's messages tell of it: their size, its time, and who transmits at what rate.

Of a long file only glances are read, and the rest wherever two glances do not agree.
"""

from __future__ import annotations

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ictal.errors import counted, warn
from ictal.io.formats.shared.records import fill
from ictal.io.remote_files import Stream
from ictal.io.source import damaged, unfinished
from ictal_kernels.cpu.telemetry import (
    CLOCK_TICKS,
    CLOCKS,
    TICKS,
    WRAP,
    clock_runs,
)

_CORE = 4  # bytes of a message before its payload
_PAYLOADS = (0, 2, 16)  # of the Octal Data Receiver, Telemetry Control Box and Location Tracker
#: Messages. So few lie between glances that the counter cannot go round unseen.
_GLANCE, _STRIDE, _READ_WHOLE = 3000, 50000, 2**20
BLOCK_MESSAGES, _BLOCK_CLOCKS = 2**19, 60 * CLOCKS  # a block ends soon after either
_REPEATED = 60 * CLOCKS  # a counter that goes back by less than this has stored something twice
_PERIODS = 2 ** np.arange(11, 2, -1)  # ticks, for 16 to 4096 Hz
_LONGEST_INTERVAL = 3200  # ticks
_FEWEST_INTERVALS, _FEWEST_IN_A_ROW, _LEAST_RECEPTION, _GOOD_RECEPTION = 64, 16, 0.03, 0.8


class Survey(NamedTuple):
    size: int  # of a message, in bytes
    rates: dict[int, int]  # by channel number
    stretches: list[tuple[float, float]]
    positions: list[int]  # of the clock that begins each block
    clocks: list[int]  # that are stored before each block, and in all
    counter: float  # seconds on the receiver's counter at the start


class _Run(NamedTuple):
    """Clocks that follow each other."""

    first: int  # the positions of its first and last
    last: int
    counter: int  # of the first
    clocks: int
    disorder: int


class _Messages:
    def __init__(self, file: Stream, span: range, size: int, longest: int = 0) -> None:
        self.file, self.span, self.size = file, span, size
        self.intervals = np.zeros((256, longest + 1), np.int32)

    def runs(self, start: int, count: int) -> list[_Run]:
        data = np.empty(min(count * self.size, self.span.stop - start), np.uint8)
        fill(self.file, start, data)
        found = clock_runs(data, self.size, self.intervals)
        return [_Run(start + first, start + last, *rest) for first, last, *rest in found]

    def all_runs(self) -> list[_Run]:
        starts, runs = self.span[:: _STRIDE * self.size], []
        if len(self.span) <= _READ_WHOLE * self.size:
            return self.runs(starts[0], _READ_WHOLE)
        glances = ((start, self.runs(start, _GLANCE)) for start in starts[:-1])
        for (start, these), (_, those) in pairwise(glances):
            runs += self._reaching(these, those) or self.runs(start, _STRIDE)
        return runs + self.runs(starts[-2], 2 * _STRIDE)

    def _reaching(self, these: list[_Run], those: list[_Run]) -> list[_Run]:
        """One run up to the next glance, if the bytes between are as many as its time needs."""
        if len(these) != 1 or len(those) != 1:
            return []
        (one,), (other,) = these, those
        clocks, between = (other.counter - one.counter) % WRAP, other.first - one.first
        if between % self.size or abs(between * _pace([one, other]) - clocks) > 0.02 * clocks:
            return []
        return [one._replace(last=other.first, clocks=clocks)]


def _pace(runs: list[_Run]) -> float:
    """Clocks a byte."""
    return sum(run.clocks - 1 for run in runs) / sum(run.last - run.first for run in runs)


def survey(file: Stream, span: range, payload: int | None) -> Survey:
    """`span` is the bytes of the messages, and `payload` what the metadata says."""
    messages = _Messages(file, span, _message_size(file, span, payload), _LONGEST_INTERVAL)
    if not (runs := messages.all_runs()):
        fault = unfinished if len(span) < _GLANCE * _CORE else damaged
        raise fault(file.name, "it holds no run of a receiver's clock messages")
    if not (rates := _rates(messages.intervals)):
        warn("No transmitter is heard in some .ndf files, so their time counts as not recorded.")
    # A stretch must be a whole number of the slowest channel's samples.
    grain = max(TICKS // CLOCK_TICKS // min(rates.values(), default=TICKS), 1)
    stretches, positions, clocks, stored = [], [], [], 0
    for marks, end in _stretches(file.name, runs, span, messages.size):
        start = marks[0][1]
        length = (end - start) // grain * grain
        for position, time in marks:
            if time < start + length:
                positions.append(position)
                clocks.append(stored + time - start)
        stretches += [(start / CLOCKS, length / CLOCKS)] if length else []
        stored += length
    counter = runs[0].counter / CLOCKS
    return Survey(messages.size, rates, stretches, positions, [*clocks, stored], counter)


def _message_size(file: Stream, span: range, payload: int | None) -> int:
    """Older files do not state their payload, and copies of a part may state it wrongly."""
    look = 2**16  # bytes

    def runs(size: int, starts: range) -> list[_Run]:
        messages = _Messages(file, span, size)
        return [run for start in starts for run in messages.runs(start, look // size)]

    def order(size: int) -> int:
        found = runs(size, span[:: max(len(span) // 3 + 1, look)])
        return sum((run.last - run.first) // size - 8 * run.disorder for run in found)

    stated = [] if payload is None else [_CORE + payload]
    for size in stated:
        if sum(run.last - run.first for run in runs(size, span[:1])) > 0.9 * min(len(span), look):
            return size
    return max([*stated, *(_CORE + each for each in _PAYLOADS)], key=order)


def _stretches(
    path: object, runs: list[_Run], span: range, size: int
) -> list[tuple[list[tuple[int, int]], int]]:
    """For each unbroken stretch: each block's position and time, and its end. Times are clocks."""
    pace, time, end = _pace(runs), 0, runs[0].clocks
    marks, stretches, gaps, resets = [(runs[0].first, 0)], [], [], []
    for before, run in pairwise(runs):
        lost = _lost_between(before, run, pace)
        time = end if lost is None else time + before.clocks + lost
        if time > end + CLOCKS:
            gaps.append(end)
            stretches.append((marks, end))
            marks = []
        elif lost is None:
            resets.append(end)
        position, began = marks[-1] if marks else (0, -WRAP)
        is_due = time - began >= _BLOCK_CLOCKS or run.first - position >= BLOCK_MESSAGES * size
        if time > began and (is_due or lost is None or (run.first - position) % size):
            marks.append((run.first, time))
        end = max(end, time + run.clocks)
    if (runs[0].first - span.start) * pace > CLOCKS:
        resets.insert(0, 0)
    if resets:
        warn(
            f"{path} loses its receiver's clock {counted(len(resets), 'time')}, first at "
            f"{resets[0] / CLOCKS:.0f} s; it does not say for how long, so its later times may be "
            "early."
        )
    if gaps:
        warn(
            f"{path} is damaged or lacks messages in {counted(len(gaps), 'place')}, first at "
            f"{gaps[0] / CLOCKS:.0f} s; that time counts as not recorded."
        )
    if (rest := span.stop - runs[-1].last) % size or rest * pace > CLOCKS:
        warn(f"{path} is cut short or still being written; its first {end / CLOCKS:g} s are read.")
    return [*stretches, (marks, end)]


def _lost_between(before: _Run, run: _Run, pace: float) -> int | None:
    """The clocks between two runs: fewer than none if some repeat, and None after a reset."""
    lost = (run.counter - before.counter - before.clocks) % WRAP
    spoilt = (run.first - before.last) * pace  # as many as the bytes between would hold
    overwritten = lost + WRAP * max(round((spoilt - lost) / WRAP), 0)
    if abs(overwritten - spoilt) <= CLOCKS + 0.1 * spoilt:
        return overwritten
    if run.counter < CLOCKS:
        return None
    return lost - WRAP if lost > WRAP - _REPEATED else lost


def _rates(intervals: np.ndarray) -> dict[int, int]:
    rates = {}
    # In each set of 16 numbers, the first is reserved and the last carries no samples.
    for channel in (number for number in range(256) if 0 < number % 16 < 15):
        if (counts := intervals[channel])[0] < _FEWEST_INTERVALS:
            continue
        period, reception = _period(counts)
        if period:
            rates[channel] = TICKS // period
            if reception < _GOOD_RECEPTION:
                warn(
                    f"Transmitter {channel} loses over a fifth of its messages in some .ndf files, "
                    "which blurs its fastest activity; check the antennas near its cage."
                )
        elif counts[1:CLOCK_TICKS].sum() > 0.9 * counts[0]:
            warn(
                f"Channel {channel} of some .ndf files has many messages but none of a "
                "transmitter's rates, and is left out of them; check that no two transmitters "
                "share that number."
            )
    return rates


def _period(counts: np.ndarray) -> tuple[int, float]:
    """The longest of which the intervals are multiples, and the share that span only one.

    Lost messages leave that unchanged, as they would not a count. Stray messages have no period.
    """
    ticks, total = np.flatnonzero(counts[:-1])[1:], counts[0]
    shares = counts[ticks] / total
    for period in _PERIODS.tolist():
        single = np.abs(ticks - period) < period / 2
        reception = shares[single].sum()
        if reception < max(_LEAST_RECEPTION, _FEWEST_IN_A_ROW / total):
            continue
        regular = shares @ np.cos(2 * np.pi * ticks / period)
        if regular > max(0.15, 3 / math.sqrt(total)) and shares[ticks < period / 2].sum() < 0.25:
            error = abs(shares[single] @ ticks[single] / reception / period - 1)
            is_exact = error < 0.01 + 0.5 / math.sqrt(reception * total)
            return period if is_exact else 0, reception
    return 0, 0.0
