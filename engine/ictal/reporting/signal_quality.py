"""The report's section on signal quality, with a strip of each channel's faults over the study.

Months have far more faults than a page has pixels, so a strip is a row of columns, and a fault's
height is its share of the column's time. A second's fault is then a low tick, and not a lost day.
"""

from __future__ import annotations

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ictal.intervals import HOUR, Floats, Intervals
from ictal.io.locations import Location
from ictal.reporting.numbers import shown, span
from ictal.reporting.sections import SIGNAL_QUALITY, Picture, ReportSection, ReportTable
from ictal.reporting.style import COLOURS, HATCHED, add_key, fitted, new_figure, time_unit
from ictal.results.quality import (
    BY_CHOICE,
    QUALITY,
    ChannelHealth,
    FaultKind,
    problems_of,
    shares,
    wording,
)

WORST = 10  # channels in the table
STRIPS_A_FIGURE, MOST_FIGURES = 48, 8  # a figure fits a printed page
COLUMNS = 540
#: A strip's rows of pixels: those not scored rise from its line, and those in doubt hang from it.
ABOVE, BELOW, MARGIN, LEAST = 20, 14, 4, 4
_HEIGHT = MARGIN + ABOVE + BELOW + MARGIN
_PROBLEM_COLOURS = {
    "flat": COLOURS["ink"],
    "dropouts": COLOURS["blue"],
    "steps": COLOURS["green"],
    "no signal": COLOURS["sky"],
    "hum": "#117733",
    "no baseline": "#332288",  # this and the next are from Paul Tol's palette
    "new level": "#882255",
    "clipping": COLOURS["red"],
    "faint": "#F0E442",  # the yellow of the same palette
    "noise": COLOURS["orange"],
    "artifact": "#999933",
    "too short": "#44AA99",
    "archived": "#774411",
    "seizure": "#AA4499",
    "spike train": "#CC6677",
    "seizure-like": COLOURS["purple"],
}
_SOUND, _CLEAR = "#F1F1F1", "none"


def health_section(folder: Location, channels: list[ChannelHealth], length: float) -> ReportSection:
    """`length` is the longest recording's, in seconds."""
    ranked = sorted(channels, key=lambda each: (-_affected(each), -_lost(each)))
    worst = [channel for channel in ranked if set(problems_of([channel])) - {*BY_CHOICE}]
    if not worst:
        return ReportSection(SIGNAL_QUALITY, "No fault was found on any channel.")
    recorded = sum(channel.recorded.total for channel in channels)
    lost = sum(_lost(channel) for channel in channels)
    doubted = sum(channel.in_doubt.total for channel in channels)
    text = (
        f"Channels with a fault: {len(worst):,} of {len(channels):,}. Of all the channels' "
        f"recorded time, {_percent(lost / recorded)} was not scored, and "
        f"{_percent(doubted / recorded)} was scored but is in doubt. {QUALITY} lists every stretch."
    )
    if chosen := [problem for problem in problems_of(channels) if problem in BY_CHOICE]:
        text += (
            f" Those shares leave out {' and '.join(chosen)} time, which is drawn and tabled but "
            "is no fault."
        )
    room = STRIPS_A_FIGURE * MOST_FIGURES
    if len(channels) > room:
        drawn = {(each.subject, each.channel) for each in worst[:room]}
        channels = [each for each in channels if (each.subject, each.channel) in drawn]
        text += f" Only the {len(channels):,} most affected are drawn."
    caption = (
        "The most affected channels, in hours. A stretch with two problems counts under each, "
        "but once in the totals."
    )
    table = ReportTable.of(hours_by_problem(worst[:WORST]), caption)
    return ReportSection(SIGNAL_QUALITY, text, [table], _pictures(folder, channels, length))


def hours_by_problem(channels: list[ChannelHealth]) -> pd.DataFrame:
    problems = problems_of(channels)
    rows = [
        [each.recorded, each.not_scored, each.in_doubt, *map(each.having, problems)]
        for each in channels
    ]
    hours = pd.DataFrame(
        [[_hours(times) for times in row] for row in rows],
        columns=["recorded", "not_scored", "in_doubt", *problems],
    )
    names = pd.DataFrame([(c.subject, c.channel) for c in channels], columns=["subject", "channel"])
    return pd.concat([names, hours], axis=1)


def _hours(times: Intervals) -> float:
    """The briefest fault is not rounded to none."""
    return max(round(times.total / HOUR, 3), 0.001) if len(times) else 0.0


def _percent(share: float) -> str:
    return "under 0.01%" if 0 < share < 1e-4 else f"{shown(100 * share)}%"


def _affected(channel: ChannelHealth) -> float:
    return _lost(channel) + channel.in_doubt.total


def _lost(channel: ChannelHealth) -> float:
    """What the study chose to leave out is no fault of the signal's."""
    return channel.not_scored.total - channel.having(*BY_CHOICE).total


def _pictures(folder: Location, channels: list[ChannelHealth], length: float) -> list[Picture]:
    caption = (
        "Each channel's faults: above its line the time that was not scored, and below it the time "
        f"that was scored but is in doubt. A bar spans {span(length / COLUMNS)}, and its height is "
        "the share of that time; the briefest fault still leaves a low tick."
    )
    size = math.ceil(len(channels) / math.ceil(len(channels) / STRIPS_A_FIGURE))
    pictures = []
    for number, first in enumerate(range(0, len(channels), size), 1):
        figure = health_figure(channels[first : first + size], length)
        name = "signal-quality" if number == 1 else f"signal-quality-{number}"
        pictures.append(Picture.drawn(folder, name, figure, caption))
        caption = "Each channel's faults, continued."
    return pictures


def health_figure(channels: list[ChannelHealth], length: float) -> Figure:
    """`length` is the seconds that the axis spans."""
    problems, count = problems_of(channels), len(channels)
    names = fitted((f"{each.subject} · {each.channel}" for each in channels), 2.6, 8)
    strips = max(min(0.5 * count, 1.2 + 0.2 * count), 1.1 * names.height * count)
    figure = new_figure(9, 0.8 + strips)
    axes = figure.add_subplot()
    unit, name = time_unit(length)
    edges = np.linspace(0, length, COLUMNS + 1)
    pixels = np.concatenate([strip(channel, edges) for channel in channels])
    # The image is clear where nothing was recorded, and the hatching behind it shows.
    axes.axhspan(0.05, count - 0.05, zorder=-1, **HATCHED)
    axes.imshow(pixels, aspect="auto", interpolation="none", extent=(0, length / unit, count, 0))
    lines = np.arange(count) + (MARGIN + ABOVE) / _HEIGHT
    axes.hlines(lines, 0, length / unit, color=COLOURS["grey"], linewidth=0.25)
    axes.set(xlim=(0, length / unit), ylim=(count, 0), xlabel=f"{name} from each subject's start")
    _name_strips(axes, channels, names.texts)
    key = {wording(each): Patch(color=_colour(each)) for each in problems}
    key["not recorded"] = Patch(**HATCHED)
    add_key(figure, key, 8)
    return figure


def strip(channel: ChannelHealth, edges: Floats) -> np.ndarray:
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
        kinds = [FaultKind(problem, scored) for problem in problems_of([channel])]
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


def _name_strips(axes: Axes, channels: list[ChannelHealth], names: list[str]) -> None:
    axes.set_yticks(np.arange(len(channels)) + 0.5, names, size=8)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    firsts = [n for n in range(1, len(channels)) if channels[n].subject != channels[n - 1].subject]
    across = axes.get_yaxis_transform()
    axes.hlines(firsts, 0, 1, transform=across, color=COLOURS["ink"], linewidth=0.6)
    line = (MARGIN + ABOVE) / _HEIGHT
    axes.text(1.005, line, "↑ not scored", va="bottom", size=8, transform=across)
    axes.text(1.005, line + 0.05, "↓ in doubt", va="top", size=8, transform=across)


def _colour(problem: str) -> str:
    return _PROBLEM_COLOURS.get(problem, COLOURS["grey"])


def _bytes(colour: str) -> np.ndarray:
    return np.array([round(255 * part) for part in to_rgba(colour)], np.uint8)
