"""Seizure edges to within a second or two, from finely stepped windows around them alone.

The features of short windows are projected on the direction that best tells the two sides apart.
The edge is the point that leaves the fewest windows on the wrong side of a level between them.
"""

from collections.abc import Callable

import numpy as np

from ictal.intervals import Floats, Intervals
from ictal.scoring.parameters import EDGES

_ONE_READ = 120.0  # seconds; edges further apart are read separately


def rooms(events: Intervals, segments: Intervals, window: float, onset_reach: float) -> np.ndarray:
    """(events, 2): the time around each that is recorded, and in no other event."""
    far = (EDGES.reach + EDGES.context) * window
    starts, stops = events.starts, events.stops
    first, last = segments.index(starts + window / 2), segments.index(stops - window / 2)
    earliest = starts - far - onset_reach
    lows = np.max([earliest, np.append(0, stops)[:-1], segments.starts[first]], axis=0)
    highs = np.min([stops + far, np.append(starts, np.inf)[1:], segments.stops[last]], axis=0)
    return np.column_stack([lows, highs])


def refine(
    edges: tuple[float, float],
    room: tuple[float, float],
    levels_at: Callable[[Floats], Floats],
    window: float,
    short: float,
    onset_reach: float,
) -> list[float]:
    """An event's onset and offset, from its whole-window `edges`.

    `levels_at` gives the log features of the windows of `short` seconds that begin at some times.
    """
    onset, offset = edges
    inward = (EDGES.reach + EDGES.context) * window
    near = Intervals([room[0], max(offset - inward, onset)], [min(onset + inward, offset), room[1]])
    times = np.concatenate([np.arange(a, b - short + 1e-6, short / 2) for a, b in near])
    if len(times) < 4:
        return [onset, offset]
    parts = np.split(times, np.flatnonzero(np.diff(times) > _ONE_READ) + 1)
    levels = np.concatenate([levels_at(part) for part in parts])
    centres, length = times + short / 2, offset - onset
    begins = onset + find_onset(centres - onset, levels, length, window, onset_reach)
    ends = offset - find_step((offset - centres)[::-1], levels[::-1], length, window)
    return [round(begins, 3), round(ends, 3)] if begins < ends else [onset, offset]


def find_onset(depth: Floats, levels: Floats, length: float, window: float, reach: float) -> float:
    """As `find_step`, but it goes back by up to `reach` seconds more, a window at a time.

    A seizure often begins small and fast, unlike its later self. So each move is guided by the
    seconds that the last one reached.
    """
    onset = find_step(depth, levels, length, window)
    for _ in range(int(reach // window)):
        near = depth - onset < window
        move = find_step(depth[near] - onset, levels[near], window, window)
        if move > -window / 4:
            break
        onset += move
    return onset


def find_step(depth: Floats, levels: Floats, length: float, window: float) -> float:
    """How far inside a whole-window edge the seizure begins; negative if it is outside.

    `depth` is each short window's distance inside the edge, ascending, and `levels` its features.
    """
    reach = EDGES.reach * window
    levels = levels[:, np.isfinite(levels).mean(axis=0) > 0.5]
    known = np.isfinite(levels).all(axis=1)
    outside = known & (depth < (-reach if (depth < -1.5 * reach).any() else 0))
    inside = known & (depth > min(window, length / 4)) & (depth < length - min(window, length / 4))
    if not levels.size or min(outside.sum(), inside.sum()) < 4:
        return 0.0
    deviations = _deviations(levels, outside, floor=0.1)
    direction = _quantile(deviations[inside], EDGES.typical).clip(0)
    projection = _deviations(deviations @ direction, outside, floor=1e-9)
    contrast = float(_quantile(projection[inside], EDGES.typical))
    if contrast < EDGES.significant:
        return 0.0
    level = max(EDGES.share * contrast, EDGES.significant / 2)
    # Clipped, so that one large spike weighs no more than one plainly ictal window.
    evidence = np.where(known, np.clip(projection / level - 1, -1, 1), 0)
    allowed = np.flatnonzero((depth > -reach) & (depth < min(reach, length)))
    first = allowed[np.argmin(np.append(0, np.cumsum(evidence))[allowed])]
    return float(depth[first])


def _deviations(values: Floats, reference: np.ndarray, floor: float) -> Floats:
    centre = _quantile(values[reference], 0.5)
    spread = 1.4826 * _quantile(np.abs(values[reference] - centre), 0.5)
    return (values - centre) / np.maximum(spread, floor)


def _quantile(values: Floats, share: float) -> Floats:
    """`np.quantile` along the first axis, whose own overhead would be most of the cost here."""
    ordered, (below, part) = np.sort(values, axis=0), divmod(share * (len(values) - 1), 1)
    low, high = ordered[int(below)], ordered[min(int(below) + 1, len(values) - 1)]
    return low + part * (high - low)
