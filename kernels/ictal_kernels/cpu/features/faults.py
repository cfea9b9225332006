"""`features.faults` on a row that is being decoded. A sound second costs one vector pass."""

from __future__ import annotations

from typing import Any

import numpy as np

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
_NAN, _INF, _ZERO, _ONE = np.float32([np.nan, np.inf, 0, 1])


@helper
def mark_faults(
    raw: Any, row: Any, whole: bool, first: int, grid: Any, first_second: int, measures: Any
) -> bool:
    """Set what is lost to NaN, and say if anything was. `row` begins at sample `first`."""
    length, stride, marked = grid.length, grid.stride, False
    probes = np.empty(-(-length // stride) + 2 * LANES, np.float32)
    for i in range(0 if whole else len(row)):
        row[i] = row[i] if abs(row[i]) < _INF else _NAN
    for second in range(first // length, -(-(first + len(row)) // length)):
        begin = second * length - first
        low, high = max(begin, 0), min(begin + length, len(row))
        x = row[low:high]
        bottom, top, quantum, mean, turns, reach, ends = _outline(x, probes)
        size = top - bottom + 2 * quantum
        lost, clipped = 0, 0
        if not turns:
            lost = _lose(x, 0, len(x))
        else:
            if ends and size > _WIDE * quantum:
                clipped = _count_clipped(x, bottom, top, _EDGE * size)
            lost = _lose_held(
                raw, row, low, high, grid.held, bottom, top, size, mean > _FINE * quantum
            )
            for i in range(len(x) if reach > _FAR * size else 0):
                if max(x[i] - top, bottom - x[i]) > _FAR * size:
                    lost += _lose(x, i, i + 1)
        marked |= lost > 0
        if 0 <= second - first_second < len(measures):
            count = _probe(row, begin, high, stride, probes)
            largest, lines = _scan(probes, count, np.float32(quantum))
            own = measures[second - first_second]
            own[LOST] = (lost + stride * _on_lines(probes, count if lines else 0, quantum)) / length
            own[CLIPPED] = clipped / length
            own[STEP] = largest > _SIZE * size and _is_a_step(probes, count, largest)
    return marked


@inline
def _outline(x: Any, tail: Any) -> tuple[float, float, float, float, bool, float, bool]:
    """The range, the least and the mean change, whether it turns, how far any sample lies outside
    the range, and whether a value outside or at its ends is held."""
    high, low, least, most, fewest = (
        spread(-_INF),
        spread(_INF),
        spread(_INF),
        spread(-_INF),
        spread(_INF),
    )
    held_high, held_low = spread(-_INF), spread(_INF)
    rise = fall = total = count = spread(_ZERO)
    pairs, at = len(x) - 1, floats(x)
    for i in range(0, pairs, LANES):
        here = at + i
        if i + LANES > pairs:
            for j in range(LANES + 1):
                tail[j] = x[i + j] if i + j <= pairs else _NAN
            here = floats(tail)
        left, right = rows(here)[0], rows(here + 1)[0]
        slope = right - left
        moving = abs(slope) > _ZERO
        lower, upper = minimum(left, right), maximum(left, right)
        high, low = (
            maximum(where(moving, lower, -_INF), high),
            minimum(where(moving, upper, _INF), low),
        )
        least = minimum(where(moving, abs(slope), _INF), least)
        most, fewest = maximum(left, most), minimum(left, fewest)
        rise, fall = maximum(slope, rise), minimum(slope, fall)
        total, count = (
            total + where(moving, abs(slope), _ZERO),
            count + where(moving, spread(_ONE), _ZERO),
        )
        held = where(slope == _ZERO, left, _NAN)
        held_high, held_low = maximum(held, held_high), minimum(held, held_low)
    one, other = most_of_lanes(high), -most_of_lanes(-low)
    bottom, top = min(one, other), max(one, other)
    most, fewest = maximum(x[pairs], most), minimum(x[pairs], fewest)
    reach = max(most_of_lanes(most) - top, bottom + most_of_lanes(-fewest))
    turns = most_of_lanes(rise) > 0 and most_of_lanes(-fall) > 0
    ends = most_of_lanes(held_high) >= top or -most_of_lanes(-held_low) <= bottom
    mean = sum_of_lanes(total) / sum_of_lanes(count)
    return bottom, top, -most_of_lanes(-least), mean, turns, reach, ends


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


@inline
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
