"""`features.faults` on a row that is being decoded. A sound second costs one vector pass."""

from __future__ import annotations

from typing import Any

import numpy as np

from ictal_kernels.cpu.filters import is_finite
from ictal_kernels.cpu.jit import helper, inline
from ictal_kernels.cpu.lanes import (
    LANES,
    floats,
    maximum,
    minimum,
    most_of_lanes,
    rows,
    spread,
    sum_of_lanes,
    where,
)
from ictal_kernels.features.faults import CLIPPED, FAULTS, LOST, STEP

_EDGE, _FAR, _FINE, _WIDE = FAULTS.edge, FAULTS.far, FAULTS.fine, FAULTS.wide
_STRAIGHT, _BENDS, _ROUGH = FAULTS.straight, FAULTS.line_bends, FAULTS.rough
_SIZE, _RIVALS, _RIVAL = FAULTS.step_size, FAULTS.step_rivals, FAULTS.step_rival
_REACH, _LASTS = FAULTS.step_probes, FAULTS.step_lasts
_NAN, _INF, _ZERO, _ONE = map(np.float32, (np.nan, np.inf, 0, 1))


@helper
def mark_faults(
    raw: Any, row: Any, start: int, stop: int, whole: bool,
    first: int, grid: Any, first_second: int, measures: Any,
) -> bool:  # fmt: skip
    """Set what is lost of `row[start:stop]` to NaN, and say if anything was.

    `row` begins at sample `first`, and no second is cut but at its ends.
    """
    length, stride, marked = grid.length, grid.stride, False
    probes = np.empty(-(-length // stride) + 2 * LANES, np.float32)
    for i in range(start, start if whole else stop):
        row[i] = row[i] if abs(row[i]) < _INF else _NAN
    for second in range((first + start) // length, -(-(first + stop) // length)):
        begin = second * length - first
        low, high = max(begin, 0), min(begin + length, len(row))
        x = row[low:high]
        bottom, top, quantum, mean, moving, turns, largest, ends = _outline(x, probes)
        size = max(top - bottom, mean) + 2 * quantum
        lost, clipped = 0, 0
        if not turns:
            lost = _lose(x, 0, len(x))
        else:
            if ends and size > _WIDE * quantum:
                clipped = _count_clipped(x, bottom, top, _EDGE * size)
            if len(x) - moving >= grid.held or _is_held(raw, low) or _is_held(raw, high):
                fine = mean > _FINE * quantum
                lost = _lose_held(raw, row, low, high, grid.held, bottom, top, size, fine)
            # A sample far outside the range is at least that far from a neighbour, if it has one.
            for i in range(len(x) if largest > _FAR * size or not (whole or is_finite(x)) else 0):
                if max(x[i] - top, bottom - x[i]) > _FAR * size:
                    lost += _lose(x, i, i + 1)
        marked |= lost > 0
        if 0 <= second - first_second < len(measures):
            count = _probe(row, begin, high, stride, probes)
            largest, lines = _scan(probes, count, np.float32(quantum))
            at = second - first_second
            measures[at, LOST] = (
                lost + stride * _on_lines(probes, count if lines else 0, quantum)
            ) / length
            measures[at, CLIPPED] = clipped / length
            measures[at, STEP] = largest > _SIZE * size and _is_a_step(probes, count, largest)
    return marked


@helper
def _outline(x: Any, tail: Any) -> tuple[float, float, float, float, float, bool, float, bool]:
    """The range, the least and the mean change, how many there are, whether it turns, the largest
    change, and whether a value at or beyond the range's ends is held."""
    high = held_high = spread(-_INF)
    low = held_low = least = spread(_INF)
    rise = fall = total = count = spread(_ZERO)
    pairs = len(x) - 1
    whole = pairs // LANES * LANES
    for j in range(LANES + 1):
        tail[j] = x[whole + j] if whole + j <= pairs else _NAN
    for at, stop in ((floats(x), whole), (floats(tail), LANES)):
        for i in range(0, stop, LANES):
            left, right = rows(at + i)[0], rows(at + (i + 1))[0]
            slope = right - left
            moving, change = abs(slope) > _ZERO, abs(slope)
            high = maximum(where(moving, minimum(left, right), -_INF), high)
            low = minimum(where(moving, maximum(left, right), _INF), low)
            least = minimum(where(moving, change, _INF), least)
            rise, fall = maximum(slope, rise), minimum(slope, fall)
            total, count = (
                total + maximum(change, _ZERO),
                count + where(moving, spread(_ONE), _ZERO),
            )
            held = where(slope == _ZERO, left, _NAN)
            held_high, held_low = maximum(held, held_high), minimum(held, held_low)
    one, other = most_of_lanes(high), -most_of_lanes(-low)
    bottom, top = min(one, other), max(one, other)
    up, down = most_of_lanes(rise), most_of_lanes(-fall)
    ends = most_of_lanes(held_high) >= top or -most_of_lanes(-held_low) <= bottom
    moved = sum_of_lanes(count)
    mean = sum_of_lanes(total) / moved
    return (
        bottom,
        top,
        -most_of_lanes(-least),
        mean,
        moved,
        up > 0 and down > 0,
        max(up, down),
        ends,
    )


@inline
def _is_held(raw: Any, at: int) -> bool:
    return 0 < at < len(raw) and raw[at - 1] == raw[at]


@inline
def _lose(x: Any, first: int, stop: int) -> int:
    lost = 0
    for i in range(first, stop):
        lost += x[i] == x[i]
        x[i] = _NAN
    return lost


@inline
def _count_clipped(x: Any, bottom: float, top: float, edge: float) -> int:
    count = 0
    for i in range(len(x) - 1):
        outside = max(x[i] - top, bottom - x[i])
        count += (x[i] == x[i + 1]) & (outside >= 0) & (outside <= edge)
    return count


@helper
def _lose_held(
    raw: Any, row: Any, low: int, high: int, held: int,
    bottom: float, top: float, size: float, fine: bool,
) -> int:  # fmt: skip
    """A run of `held` samples must hold two probes that are half of that apart."""
    lost, half = 0, held // 2
    probe = max(low - held, 0)
    while probe < min(high + held, len(raw) - half):
        stop = probe + half
        if raw[probe] == raw[stop]:
            first, end = probe, probe + 1
            while first > max(low - held, 0) and raw[first - 1] == raw[probe]:
                first -= 1
            while end < min(high + held, len(raw)) and raw[end] == raw[probe]:
                end += 1
            for i in range(max(first, low), min(end, high) if end - first >= held else 0):
                outside = max(row[i] - top, bottom - row[i])
                if outside > _EDGE * size or (fine and outside < 0):
                    lost += _lose(row, i, i + 1)
            stop = max(stop, end)
        probe = stop
    return lost


@inline
def _probe(row: Any, begin: int, stop: int, stride: int, probes: Any) -> int:
    """Every `stride`th sample of the second that begins at `begin`, and NaN after them."""
    first = begin if begin >= 0 else begin % stride
    count, source = max(-(-(stop - first) // stride), 0), floats(row) + first
    for i in range(count):
        probes[np.uint64(i)] = source[i * stride]
    for i in range(count, count + LANES + 2):
        probes[np.uint64(i)] = _NAN
    return count


@inline
def _scan(probes: Any, count: int, quantum: Any) -> tuple[float, bool]:
    """The largest change, and whether there may be a line."""
    largest = total = known = straight = spread(_ZERO)
    at, limit = floats(probes), np.float32(_STRAIGHT) * quantum
    for i in range(0, count, LANES):
        a, b, c = rows(at + i)[0], rows(at + (i + 1))[0], rows(at + (i + 2))[0]
        bend = abs((c - b) - (b - a))
        largest = maximum(abs(b - a), largest)
        total, known = (
            total + maximum(bend, _ZERO),
            known + where(bend >= _ZERO, spread(_ONE), _ZERO),
        )
        straight += where(bend <= limit, spread(_ONE), _ZERO)
    rough = sum_of_lanes(total) / sum_of_lanes(known) > _ROUGH * quantum
    return most_of_lanes(largest), rough and sum_of_lanes(straight) >= _BENDS


@inline
def _on_lines(probes: Any, count: int, quantum: float) -> int:
    covered, run = 0, 0
    for i in range(count - 2):
        slope = probes[i + 2] - probes[i + 1]
        straight = (abs(slope - (probes[i + 1] - probes[i])) <= _STRAIGHT * quantum) & (slope != 0)
        run = (run + 1) * straight
        covered += (run == _BENDS) * _BENDS + (run >= _BENDS)
    return covered


@inline
def _is_a_step(probes: Any, count: int, largest: float) -> bool:
    rivals, lasts = 0, False
    for i in range(count - 1):
        slope = probes[i + 1] - probes[i]
        rivals += abs(slope) > _RIVAL * largest
        if abs(slope) == largest and _REACH <= i < count - 1 - _REACH:
            lasts |= (probes[i + 1 + _REACH] - probes[i - _REACH]) * np.sign(
                slope
            ) > _LASTS * largest
    return lasts and rivals <= _RIVALS
