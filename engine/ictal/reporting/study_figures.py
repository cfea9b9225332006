"""A study's figures for a paper: the raster, each animal's rates, and the time of day."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator

from ictal.intervals import HOUR, STATUS_SECONDS, Intervals
from ictal.reporting.style import (
    COLOURS,
    HATCHED,
    TITLE_POINTS,
    add_key,
    fitted,
    new_figure,
    time_unit,
)
from ictal.results.exclusions import excluded_time
from ictal.results.observed import Observed
from ictal.study.outcomes import periods_of
from ictal.study.references import period_names
from ictal.study.strata import WHOLE

NO_GROUP = "No group"
#: An hour of the clock needs this much of an animal's scored time for its rate to be drawn.
LEAST_MINUTES = 10
# Dark hatching would pass for seizures where gaps are narrow.
_MISSED = HATCHED | {"facecolor": "white", "edgecolor": "#A0A0A0"}
_EXCLUDED = HATCHED | {"facecolor": "#A0A0A0", "edgecolor": "white", "hatch": "xxxx"}
_DARK: dict[str, Any] = {"facecolor": "#DDE1EC", "linewidth": 0}
_SLICES = 500  # of the raster's width; a gap that is narrower than one could not be seen
#: In inches: a figure's width, the most that a name beside it takes, and the least that a name
#: under it needs to stay level.
_WIDTH, _NAMES, _LEVEL = 9.0, 2.2, 0.95


def raster_figure(subjects: Sequence[Observed], names: Sequence[str]) -> Figure:
    """A row for each subject, under its group, over the periods with these names."""
    length = max(subject.recording.duration for subject in subjects)
    unit, word = time_unit(length)
    rows, titles = _rows([subject.recording.group for subject in subjects])
    count, shown = max(rows) + 1, Intervals(0, length)
    size, least = (9, 0.24) if count <= 40 else (7, 0.13)
    labels = fitted((subject.recording.subject for subject in subjects), _NAMES, size)
    headings = fitted(titles.values(), _WIDTH - labels.width - 0.5, size, bold=True)
    figure = new_figure(_WIDTH, 0.9 + count * max(least, 1.1 * max(labels.height, headings.height)))
    axes = figure.add_subplot()
    key: dict[str, Any] = {}

    def fill(label: str, times: Sequence[Intervals], half: float, **style: Any) -> None:
        boxes = [
            (a / unit, b / unit, row - half, row + half)
            for row, own in zip(rows, times, strict=True)
            for a, b in own & shown
        ]
        if boxes:
            key[label] = _fill(axes, boxes, **style)

    periods = periods_of(subjects)
    for name, tint in zip(names, _tints(), strict=False):
        label = "Scored" if names == [WHOLE.name] else own_label(name)
        fill(label, [own.get(name, Intervals()) for own in periods], 0.44, facecolor=tint, lw=0)
    excluded = [excluded_time(subject.recording) - subject.scored for subject in subjects]
    missed = [shown - each.scored - out for each, out in zip(subjects, excluded, strict=True)]
    for label, times, style in (
        ("Not scored or not recorded", missed, _MISSED),
        ("Excluded", excluded, _EXCLUDED),
    ):
        boxes = [
            (a / unit, b / unit, row + 0.44 - 0.88 * share, row + 0.44)
            for row, own in zip(rows, times, strict=True)
            for a, b, share in _visible(own & shown, length)
        ]
        if boxes:
            key[label] = _fill(axes, boxes, **style)
    long = [each.seizures[each.seizures.duration >= STATUS_SECONDS] for each in subjects]
    status = [Intervals(own.onset, own.offset) for own in long]
    fill("Status epilepticus", status, 0.36, color=COLOURS["red"], linewidth=1.5, zorder=3)
    onsets = [subject.seizures.onset.to_numpy(float) / unit for subject in subjects]
    marks = np.repeat(rows, [len(own) for own in onsets])[:, None] + [-0.3, 0.3, np.nan]
    width = float(np.clip(150 / max(*map(len, onsets), 1), 0.25, 1.1))  # so that few of them touch
    ink: dict[str, Any] = {"color": COLOURS["ink"], "solid_capstyle": "butt", "snap": False}
    axes.plot(np.concatenate(onsets).repeat(3), marks.ravel(), linewidth=width, **ink)
    key["Seizure"] = Line2D([], [], marker="|", markersize=9, mew=1.2, ls="", **ink)
    for row, title in zip(titles, headings.texts, strict=True):
        axes.text(0, row + 0.5, title, size=size, weight="bold", va="bottom")
    axes.set_yticks(rows, labels.texts, size=size)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    axes.set(xlim=(0, length / unit), ylim=(count - 0.4, -0.6))
    axes.xaxis.set_major_locator(MaxNLocator(steps=[1, 2, 5, 10]))
    axes.set_xlabel(f"{word} from each animal's start")
    add_key(figure, key)
    return figure


def _rows(groups: list[str]) -> tuple[list[int], dict[int, str]]:
    """Each subject's row, and those that hold a group's name."""
    rows, titles, row = [0] * len(groups), {}, 0
    for group in dict.fromkeys(groups):
        if any(groups):
            titles[row], row = group or NO_GROUP, row + 1
        for member in np.flatnonzero([each == group for each in groups]):
            rows[member], row = row, row + 1
    return rows, titles


def _visible(times: Intervals, length: float) -> Iterator[tuple[float, float, float]]:
    """Start, stop and share of the height. Many brief gaps show by their share of each slice."""
    is_brief = (times.durations < length / _SLICES) & (len(times) > _SLICES / 10)
    yield from ((start, stop, 1.0) for start, stop in times[~is_brief])
    edges = np.linspace(0, length, _SLICES + 1)
    tenths = np.round(10 * times[is_brief].overlap(edges[:-1], edges[1:]) / edges[1])
    for level in np.unique(tenths[tenths > 0]):
        for first, stop in Intervals.where(tenths == level):
            yield first * edges[1], stop * edges[1], level / 10


def _fill(axes: Axes, boxes: Sequence[tuple[float, ...]], **style: Any) -> Patch:
    """Boxes of left, right, top and bottom as one shape, which keeps an SVG file small."""
    corners = np.array(boxes)[:, [[0, 2], [1, 2], [1, 3], [0, 3]]]
    axes.add_artist(PathPatch(Path.make_compound_path_from_polys(corners), snap=False, **style))
    return Patch(**style)


def _tints() -> Iterator[tuple[float, ...]]:
    """Pale, so that the marks stand out, and never grey, which is for time that was not scored."""
    first = [COLOURS[name] for name in ("sky", "orange", "green", "purple", "red", "blue")]
    colours = [*map(to_rgb, first), *(colormaps["tab20b"](each)[:3] for each in range(1, 20, 2))]
    return cycle([tuple(0.7 + 0.3 * part for part in colour) for colour in colours])


def rates_figure(
    periods: pd.DataFrame, rate: str = "seizures_per_day", label: str = "Seizures a scored day"
) -> Figure:
    """A panel for each group, with a line through each animal's periods.

    With one period there is nothing to pair, and the groups stand side by side.
    """
    periods = periods.assign(group=group_names(periods.group))
    across = "period" if periods.period.nunique() > 1 else "group"
    panels = list(periods.groupby("group" if across == "period" else "period", sort=False))
    colours = dict(zip(periods.group.unique(), cycle(COLOURS.values())))
    places = max(own[across].nunique() for _, own in panels)
    is_level = _LEVEL * places <= _WIDTH - 0.8
    turned = fitted((f"{name}, n={len(periods)}" for name in periods[across].unique()), _NAMES)
    least = places * (_LEVEL if is_level else 1.2 * turned.height)
    figure, grid, inches = panel_grid([str(title) for title, _ in panels], least, 2.8)
    below = 0.0
    for axes, (_, own) in zip(grid, panels, strict=True):
        names = period_names(own) if across == "period" else list(own.group.unique())
        own = own.assign(x=own[across].map(names.index)).sort_values("x", kind="stable")
        for group, members in own.groupby("group", sort=False):
            animals = members.groupby("subject")
            beside = np.linspace(-0.14, 0.14, len(animals) + 2)[1:-1]
            style: dict[str, Any] = {"color": colours[group], "alpha": 0.7, "clip_on": False}
            for shift, (_, rows) in zip(beside, animals, strict=True):
                axes.plot(rows.x + shift, rows[rate], "o-", ms=3.5, lw=0.7, **style)
        rates = own.groupby("x")[rate]
        axes.errorbar(
            rates.mean().index, rates.mean(), rates.sem(), 0.24, "none", ecolor="black", zorder=3
        )
        counts = list(zip(names, rates.count(), strict=True))
        if is_level:
            labels = fitted(names, inches / len(names) - 0.1)
            texts = [f"{text}\nn={n}" for text, (_, n) in zip(labels.texts, counts, strict=True)]
        else:
            labels = fitted((f"{name}, n={n}" for name, n in counts), _NAMES)
            texts = labels.texts
        axes.set_xticks(range(len(names)), texts, rotation=0 if is_level else 90)
        axes.set_xlim(-0.5, len(names) - 0.5)
        below = max(below, labels.height if is_level else labels.width)
    figure.set_figheight(figure.get_figheight() + below * len(first_column(grid)))
    _rate_axis(grid, label, periods[rate].max())
    return figure


def time_of_day_figure(
    hours: pd.DataFrame,
    names: Sequence[str],
    lights: tuple[float, float] | None,
    counted: str = "seizures",
) -> Figure:
    """A panel for each of these periods, from `hours_table`, with a line for each group."""
    enough = hours.hours_scored.where(hours.hours_scored >= LEAST_MINUTES / 60)
    hours = hours.assign(rate=hours[counted] / enough, group=group_names(hours.group))
    colours = dict(zip(hours.group.unique(), cycle(COLOURS.values())))
    figure, grid, inches = panel_grid(names, 2.0, 2.35)
    key: dict[str, Any] = {}
    top = 0.0
    for axes, name in zip(grid, names, strict=True):
        own = hours[hours.period == name]
        for group, members in own.groupby("group", sort=False):
            rates = members.groupby("hour").rate
            mean, error = rates.mean(), rates.sem().fillna(0)
            style: dict[str, Any] = {"color": colours[group]}
            (line,) = axes.plot(mean.index + 0.5, mean, "o-", ms=2.5, clip_on=False, **style)
            axes.fill_between(
                mean.index + 0.5, mean - error, mean + error, alpha=0.2, lw=0, **style
            )
            top = np.fmax(top, (mean + error).max())
            if group:
                key[own_label(group)] = line
        never = Intervals.where((own.groupby("hour").rate.count() == 0).to_numpy())
        key |= shade_hours(axes, lights, never)
        axes.set(xlim=(0, 24), xticks=range(0, 25, 6 if inches < 4 else 3))
        axes.set_xlabel("Time of day (h)")
    _rate_axis(grid, f"{counted.capitalize()} a scored hour", top)
    add_key(figure, key)
    return figure


def shade_hours(axes: Axes, lights: tuple[float, float] | None, never: Intervals) -> dict[str, Any]:
    """Mark the dark hours of the day, and those that have `never` enough time. Returns the key."""
    lit, key = Intervals(0, 24), {}
    if lights:
        on, off = np.divide(lights, HOUR)
        lit = Intervals(on, off) if on < off else ~Intervals(off, on)
    for label, times, look in (
        ("Dark", Intervals(0, 24) - lit, _DARK),
        ("Too little scored time", never, _MISSED | {"facecolor": "none"}),
    ):
        if boxes := [(start, stop, 0, 1) for start, stop in times]:
            _fill(axes, boxes, transform=axes.get_xaxis_transform(), zorder=0, **look)
            key[label] = Patch(**look)
    return key


def panel_grid(
    titles: Sequence[str], least_width: float, height: float
) -> tuple[Figure, list[Axes], float]:
    """A panel for each title, as many to a row as have room, and the inches that each gets."""
    count, width = len(titles), max(_WIDTH, least_width + 0.8)
    rows = math.ceil(count / min(max(int((width - 0.8) / least_width), 1), 4))
    columns = math.ceil(count / rows)
    inches = (width - 0.8) / columns - 0.15
    labels = fitted(("" if each == WHOLE.name else each for each in titles), inches, TITLE_POINTS)
    figure = new_figure(width, rows * (height + labels.height))
    grid = figure.subplots(rows, columns, sharey=True, squeeze=False).ravel()
    for axes, title in zip(grid, labels.texts, strict=False):
        axes.set_title(title)
    for spare in grid[count:]:
        spare.remove()
    return figure, list(grid[:count]), inches


def first_column(grid: list[Axes]) -> list[Axes]:
    return [axes for axes in grid if (place := axes.get_subplotspec()) and place.is_first_col()]


def _rate_axis(grid: list[Axes], label: str, most: float) -> None:
    for axes in grid:
        axes.set_ylim(0, 1.06 * most if most > 0 else 1)
        axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    for axes in first_column(grid):
        axes.set_ylabel(label)


def own_label(name: object) -> str:
    """A user's name in a key ends with a space, so that it cannot take the place of one of ours."""
    return f"{name} "


def group_names(groups: pd.Series) -> pd.Series:
    return groups.replace("", NO_GROUP) if (groups != "").any() else groups
