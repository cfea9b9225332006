"""Where a seizure's features step up from those of the signal just outside it.

The features of short windows are projected on the direction that best tells the two sides apart.
The edge is the point that leaves the fewest windows on the wrong side of a level between them.
"""

from dataclasses import dataclass

import numpy as np

from ictal.intervals import Floats


@dataclass(frozen=True)
class EdgeParameters:
    """Lengths are in the model's windows."""

    features: tuple[str, ...] = (
        "rms",
        "coastline",
        *(f"power_{band}" for band in ("theta", "alpha", "spindle", "beta", "gamma")),
    )
    window: float = 0.1  # of the short windows, which overlap by half
    reach: float = 1.0  # how far an edge may move
    context: float = 2.0  # the signal beyond that, which shows what either side is like
    most_channels: int = 3
    typical: float = 0.7  # this quantile stands for the seizure, since clonic bursts have pauses
    share: float = 0.25  # of the way from outside to that, a window counts as ictal
    significant: float = 2.0  # deviations of contrast, below which the edge stays where it is


PARAMETERS = EdgeParameters()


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
    reach = PARAMETERS.reach * window
    levels = levels[:, np.isfinite(levels).mean(axis=0) > 0.5]
    known = np.isfinite(levels).all(axis=1)
    outside = known & (depth < (-reach if (depth < -1.5 * reach).any() else 0))
    inside = known & (depth > min(window, length / 4)) & (depth < length - min(window, length / 4))
    if not levels.size or min(outside.sum(), inside.sum()) < 4:
        return 0.0
    deviations = _deviations(levels, outside, floor=0.1)
    direction = _quantile(deviations[inside], PARAMETERS.typical).clip(0)
    projection = _deviations(deviations @ direction, outside, floor=1e-9)
    contrast = float(_quantile(projection[inside], PARAMETERS.typical))
    if contrast < PARAMETERS.significant:
        return 0.0
    level = max(PARAMETERS.share * contrast, PARAMETERS.significant / 2)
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
