"""A strip for each channel, which shows its faults over the whole study.

Months have far more faults than a page has pixels, so a strip is a row of columns, and a fault's
height is its share of the column's time. A second's fault is then a low tick, and not a lost day.
"""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ictal.intervals import Floats, Intervals
from ictal.reporting.health import Health, Kind, problems_of, shares, wording
from ictal.reporting.style import COLOURS, HATCHED, new_figure, short_name
from ictal.results.windows import DAY, HOUR

COLUMNS = 540
#: A strip's rows of pixels: those not scored rise from its line, and those in doubt hang from it.
ABOVE, BELOW, MARGIN, LEAST = 20, 14, 4, 4
_HEIGHT = MARGIN + ABOVE + BELOW + MARGIN
_PROBLEM_COLOURS = {
    "flat": COLOURS["ink"],
    "dropouts": COLOURS["blue"],
    "steps": COLOURS["green"],
    "no signal": COLOURS["sky"],
    "no baseline": "#332288",  # this and the next are from Paul Tol's palette
    "new level": "#882255",
    "clipping": COLOURS["red"],
    "faint": "#F0E442",  # the yellow of the same palette
    "noise": COLOURS["orange"],
    "seizure-like": COLOURS["purple"],
}
_SOUND, _CLEAR = "#F1F1F1", "none"


def health_figure(channels: list[Health], length: float) -> Figure:
    """`length` is the seconds that the axis spans."""
    problems, count = problems_of(channels), len(channels)
    figure = new_figure(9, 1.0 + 0.2 * (len(problems) // 4) + min(0.5 * count, 1.2 + 0.2 * count))
    axes = figure.add_subplot()
    unit, name = _unit(length)
    edges = np.linspace(0, length, COLUMNS + 1)
    pixels = np.concatenate([strip(channel, edges) for channel in channels])
    # The image is clear where nothing was recorded, and the hatching behind it shows.
    axes.axhspan(0.05, count - 0.05, zorder=-1, **HATCHED)
    axes.imshow(pixels, aspect="auto", interpolation="none", extent=(0, length / unit, count, 0))
    lines = np.arange(count) + (MARGIN + ABOVE) / _HEIGHT
    axes.hlines(lines, 0, length / unit, color=COLOURS["grey"], linewidth=0.25)
    axes.set(xlim=(0, length / unit), ylim=(count, 0), xlabel=f"{name} from each subject's start")
    _name_strips(axes, channels)
    key = {short_name(wording(each), 48): Patch(color=_colour(each)) for each in problems}
    key["not recorded"] = Patch(**HATCHED)
    figure.legend(key.values(), key.keys(), loc="outside upper right", ncols=4, fontsize=8)
    return figure


def strip(channel: Health, edges: Floats) -> np.ndarray:
    """(rows, columns, 4) bytes of red, green, blue and opacity, from the top down."""
    pixels = np.full((_HEIGHT, len(edges) - 1, 4), _bytes("white"))
    inner = pixels[MARGIN:-MARGIN]
    inner[:] = _bytes(_SOUND)
    missing = (1 - shares(channel.recorded, edges)) * len(inner)
    inner[np.arange(len(inner))[:, None] + 0.5 < missing] = _bytes(_CLEAR)
    for lane, scored, whole in (
        (inner[:ABOVE][::-1], False, channel.not_scored),
        (inner[ABOVE:], True, channel.in_doubt),
    ):
        kinds = [Kind(problem, scored) for problem in problems_of([channel])]
        faults = {kind.problem: channel.faults[kind] for kind in kinds if kind in channel.faults}
        if faults:
            _stack(lane, faults, whole, edges)
    return pixels


def _stack(lane: np.ndarray, faults: dict[str, Intervals], whole: Intervals, edges: Floats) -> None:
    """Paint the problems one upon another, from the lane's first row."""
    parts = np.array([shares(times, edges) for times in faults.values()])
    present = parts > 1e-9
    parts *= shares(whole, edges) / np.maximum(parts.sum(axis=0), 1e-9)  # they may overlap
    heights = np.where(present, np.maximum(parts * len(lane), LEAST), 0)
    heights /= np.maximum(heights.sum(axis=0) / len(lane), 1)
    middles = np.arange(len(lane))[:, None] + 0.5
    for problem, top in reversed(list(zip(faults, heights.cumsum(axis=0), strict=True))):
        lane[middles < top] = _bytes(_colour(problem))


def _name_strips(axes: Axes, channels: list[Health]) -> None:
    names = [
        f"{short_name(each.subject, 24)} · {short_name(each.channel, 16)}" for each in channels
    ]
    axes.set_yticks(np.arange(len(channels)) + 0.5, names, size=8)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    firsts = [n for n in range(1, len(channels)) if channels[n].subject != channels[n - 1].subject]
    across = axes.get_yaxis_transform()
    axes.hlines(firsts, 0, 1, transform=across, color=COLOURS["ink"], linewidth=0.6)
    line = (MARGIN + ABOVE) / _HEIGHT
    axes.text(1.005, line, "↑ not scored", va="bottom", size=8, transform=across)
    axes.text(1.005, line + 0.05, "↓ in doubt", va="top", size=8, transform=across)


def _unit(length: float) -> tuple[float, str]:
    if length > 3 * DAY:
        return DAY, "Days"
    return (HOUR, "Hours") if length > 2 * HOUR else (60, "Minutes")


def _colour(problem: str) -> str:
    return _PROBLEM_COLOURS.get(problem, COLOURS["grey"])


def _bytes(colour: str) -> np.ndarray:
    return np.array([round(255 * part) for part in to_rgba(colour)], np.uint8)
