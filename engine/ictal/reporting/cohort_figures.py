"""A cohort's seizures in time, by subject and by group, and the traces of a few of them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from ictal.intervals import HOUR, STATUS_SECONDS, Intervals
from ictal.io.recording import Recording
from ictal.io.waiting import each
from ictal.reporting.numbers import rounded, span
from ictal.reporting.style import COLOURS, HATCHED, add_key, fitted, new_figure, plain
from ictal.results.events import CHANNEL_SEPARATOR, FREQUENCY

_STATUS = "Status epilepticus"
_ROW, _NAMES = 0.24, 2.9  # inches: the least height of a row, and the most width of its name
#: Beyond these the numbers are too crowded to read, and each takes a millisecond to draw.
_MOST_NUMBERED_DAYS, _MOST_NUMBERED_CELLS = 35, 1500
CONTEXT, LONGEST = 20.0, 180.0  # seconds shown on either side of an event, and of the event itself
_CYCLES_CONTEXT, _CYCLES_LONGEST = 3.0, 12.0  # likewise where its cycles have to be seen
MOST_CHANNELS, COLUMNS = 4, 1100


def calendar_figure(subjects: pd.DataFrame, daily: pd.DataFrame, day_start: str = "") -> Figure:
    """A cell for each subject and day, hatched from below by the share that was not scored."""
    row = daily.subject.map({name: row for row, name in enumerate(subjects.subject)}).to_numpy()
    day = daily.groupby("subject").cumcount().to_numpy()
    counts = np.full((len(subjects), day.max() + 1), np.nan)
    counts[row, day] = daily.seizures.where((daily.hours_scored > 0) | (daily.seizures > 0))
    figure, (axes,) = _subject_rows(subjects)
    most = max(int(np.nanmax(counts, initial=0)), 1)
    shades = ListedColormap(["white", *colormaps["Blues"](np.linspace(1, 0.25, most)[::-1])])
    extent = (0.5, counts.shape[1] + 0.5, len(subjects) - 0.5, -0.5)
    a_shade_a_count: dict[str, Any] = {"cmap": shades, "vmin": -0.5, "vmax": most + 0.5}
    image = axes.imshow(
        counts, aspect="auto", interpolation="none", extent=extent, **a_shade_a_count
    )
    figure.colorbar(image, label="Seizures", pad=0.01, ticks=MaxNLocator(5, integer=True))
    lost = np.ones_like(counts)
    lost[row, day] = 1 - daily.hours_scored / 24
    boxes = [
        _box(d + 0.5, d + 1.5, r + 0.5 - lost[r, d], r + 0.5) for r, d in np.argwhere(lost > 0.02)
    ]
    axes.add_collection(PolyCollection(boxes, **HATCHED), autolim=False)
    if counts.shape[1] <= _MOST_NUMBERED_DAYS and counts.size <= _MOST_NUMBERED_CELLS:
        for r, d in np.argwhere(counts >= 0):
            dark = counts[r, d] > 0.55 * most and lost[r, d] < 0.4
            backing = (
                {"facecolor": "white", "pad": 1, "linewidth": 0} if lost[r, d] >= 0.4 else None
            )
            style: dict[str, Any] = {
                "color": "white" if dark else COLOURS["ink"],
                "bbox": backing,
                "size": 8,
            }
            axes.text(d + 1, r, f"{counts[r, d]:.0f}", ha="center", va="center", **style)
    axes.hlines(np.arange(len(subjects)) + 0.5, *extent[:2], color="#BBBBBB", linewidth=0.4)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    firsts = daily.date[day == 0].unique()
    label = f"Day of recording, from {day_start}" if day_start else "Calendar day of recording"
    if len(firsts) == 1 and not firsts[0].startswith("day"):
        label += f" (day 1 is {firsts[0]})"
    axes.set_xlabel(label)
    key = {"Share of the day not scored or recorded": Patch(**HATCHED)}
    if "in_status" in daily and daily.in_status.any():
        marked = daily.in_status.to_numpy()
        frames = [_box(d + 0.5, d + 1.5, r - 0.5, r + 0.5) for r, d in np.c_[row, day][marked]]
        frame: dict[str, Any] = {"facecolor": "none", "edgecolor": COLOURS["red"], "linewidth": 1.6}
        axes.add_collection(PolyCollection(frames, zorder=3, clip_on=False, **frame), autolim=False)
        key[_STATUS] = Patch(**frame)
    add_key(figure, key)
    return figure


def timeline_figure(
    subjects: pd.DataFrame, seizures: pd.DataFrame, scored: Mapping[str, Intervals], length: float
) -> Figure:
    """Every seizure as a mark on its subject's line."""
    figure, (axes,) = _subject_rows(subjects)
    unit, name = (HOUR, "Hours") if length > 2 * HOUR else (60, "Minutes")
    onsets = dict(list(seizures.groupby("subject")))
    lost, marks, long = [], [], []
    for row, subject in enumerate(subjects.subject):
        gaps = Intervals(0, length) - scored[subject]
        lost += [_box(a / unit, b / unit, row - 0.4, row + 0.4) for a, b in gaps]
        own = onsets.get(subject, seizures[:0])
        for a, b, duration in zip(own.onset, own.offset, own.duration, strict=True):
            if duration >= STATUS_SECONDS:
                long.append(_box(a / unit, b / unit, row - 0.42, row + 0.42))
            else:
                marks.append(_box(a / unit, b / unit, row - 0.3, row + 0.3))
    axes.hlines(range(len(subjects)), 0, length / unit, color="#BBBBBB", linewidth=0.6, zorder=0)
    axes.add_collection(PolyCollection(lost, **HATCHED))
    axes.add_collection(PolyCollection(marks, color=COLOURS["blue"], linewidth=1))
    axes.set(xlim=(0, length / unit), xlabel=f"{name} from each subject's start")
    mark = Line2D([], [], marker="|", markersize=9, mew=2, ls="", color=COLOURS["blue"])
    key = {"Seizure": mark, "Not scored or not recorded": Patch(**HATCHED)}
    if long:
        axes.add_collection(PolyCollection(long, color=COLOURS["red"], linewidth=1))
        key[_STATUS] = Patch(color=COLOURS["red"])
    add_key(figure, key)
    return figure


def burden_figure(subjects: pd.DataFrame, seizures: pd.DataFrame) -> Figure:
    figure, (first, second, third) = _subject_rows(subjects, columns=3)
    rows = np.arange(len(subjects))
    first.barh(rows, subjects.seizures_a_day, 0.7, color=COLOURS["blue"])
    second.barh(rows, subjects.burden_s_a_day / 60, 0.7, color=COLOURS["blue"])
    spread = seizures.groupby("subject")["duration"].quantile(np.array([0, 0.25, 0.5, 0.75, 1]))
    least, low, middle, high, most = spread.unstack().reindex(subjects.subject).to_numpy().T
    third.hlines(rows, least, most, color=COLOURS["grey"], linewidth=0.8)
    third.hlines(rows, low, high, color=COLOURS["sky"], linewidth=5)
    third.plot(middle, rows, "|", color=COLOURS["ink"], markersize=8)
    labels = "Seizures\na scored day", "Minutes in seizure\na scored day", "Duration (s)"
    for axes, label in zip((first, second, third), labels, strict=True):
        axes.set(xlabel=label, xlim=(0, None))
    _hatch_rows(figure, subjects.hours_scored.to_numpy() == 0)
    if seizures.duration.max() >= STATUS_SECONDS:
        _mark_status(third, seizures.duration)
    return figure


def duration_figure(durations: pd.Series) -> Figure:
    figure = new_figure(9, 2.2)
    axes = figure.add_subplot()
    bins = np.linspace(0, durations.max(), 31)
    if durations.max() >= STATUS_SECONDS:
        bins = np.geomspace(min(_shortest(durations), 10), durations.max(), 31)
        _mark_status(axes, durations)
    axes.hist(durations, bins=bins.tolist(), color=COLOURS["blue"])
    axes.set(xlabel="Duration (s)", ylabel="Seizures")
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    return figure


def group_figure(subjects: pd.DataFrame) -> Figure:
    """A row for each group. A subject of which nothing was scored has no rate, and is in no n."""
    groups = list(subjects.groupby(subjects.group.replace("", "no group"), sort=False))
    counts = np.array([members.seizures_a_day.count() for _, members in groups])
    names = [f"{name}, n={n}" for (name, _), n in zip(groups, counts, strict=True)]
    figure, panels = _named_rows(names, 0.5, 3)
    measures = {
        "seizures_a_day": "Seizures\na scored day",
        "burden_s_a_day": "Seconds in seizure\na scored day",
        "median_duration_s": "Median duration (s)",
    }
    for axes, (column, label) in zip(panels, measures.items(), strict=True):
        for row, (_, members) in enumerate(groups):
            if (values := members[column].dropna()).empty:
                continue  # an empty line that is not clipped would upset the layout
            beside = row + np.linspace(-0.25, 0.25, len(values) + 2)[1:-1]
            axes.plot(values, beside, "o", color=COLOURS["blue"], ms=4, clip_on=False)
            axes.vlines(values.median(), row - 0.35, row + 0.35, color=COLOURS["ink"])
        axes.set(xlabel=label, xlim=(0, None))
    _hatch_rows(figure, counts == 0)
    return figure


def _subject_rows(subjects: pd.DataFrame, columns: int = 1) -> tuple[Figure, list[Axes]]:
    pairs = zip(subjects.subject, subjects.group, strict=True)
    names = [f"{name} ({group})" if group else name for name, group in pairs]
    return _named_rows(names, _ROW if len(subjects) <= 40 else _ROW * 0.6, columns)


def _named_rows(names: list[str], least: float, columns: int) -> tuple[Figure, list[Axes]]:
    """Panels side by side, with a row of at least `least` inches for each name."""
    labels = fitted(names, _NAMES)
    figure = new_figure(9, 0.85 + len(names) * max(least, 1.1 * labels.height))
    panels = list(figure.subplots(1, columns, sharey=True, squeeze=False)[0])
    panels[0].set_yticks(range(len(names)), labels.texts)
    panels[0].set_ylim(len(names) - 0.5, -0.5)
    return figure, panels


def _hatch_rows(figure: Figure, unscored: np.ndarray) -> None:
    """An empty row would read as a rate of 0."""
    for row in np.flatnonzero(unscored):
        for axes in figure.axes:
            axes.axhspan(row - 0.4, row + 0.4, **HATCHED)
    add_key(figure, {"Nothing was scored": Patch(**HATCHED)} if unscored.any() else {})


def _mark_status(axes: Axes, durations: pd.Series) -> None:
    """Hours of status epilepticus would leave the other seizures no room on an even scale."""
    axes.set_xscale("log")
    axes.set_xlim(min(_shortest(durations), 10) / 1.2, durations.max() * 1.2)
    axes.xaxis.set_major_formatter("{x:,g}")
    axes.xaxis.set_minor_formatter("")
    axes.axvline(STATUS_SECONDS, color=COLOURS["red"], linewidth=0.8, linestyle="--")


def _shortest(durations: pd.Series) -> float:
    """Of those that a logarithmic scale can show."""
    return float(durations[durations > 0].min())


def _box(left: float, right: float, top: float, bottom: float) -> list[tuple[float, float]]:
    return [(left, top), (right, top), (right, bottom), (left, bottom)]


def traces_figure(events: pd.DataFrame, recordings: Mapping[str, Recording]) -> Figure:
    """The signal around a few detections, so that a reader can see what was counted."""
    shown = [_channels(recordings[event.subject], event.channels) for event in events.itertuples()]
    names = [fitted(recording.names, 1.4) for recording in shown]
    titles = fitted(map(_title, events.itertuples()), 6.4)
    heights = [0.6 + titles.height + max(0.32, own.height) * len(own.texts) for own in names]
    figure = new_figure(9, sum(heights) + 0.2)
    panels = figure.subplots(len(shown), 1, squeeze=False, height_ratios=heights)[:, 0]
    rows = list(zip(events.itertuples(), shown, strict=True))
    is_remote = any(recording.is_remote for recording in shown)
    read = each(lambda row: row[1].read(*_context(row[0])), rows, at_once=is_remote)
    for axes, (event, recording), samples in zip(panels, rows, read, strict=True):
        axes.axvspan(0, event.offset - event.onset, color=COLOURS["sky"], alpha=0.22, linewidth=0)
        draw_traces(axes, recording, samples, _context(event)[0] - event.onset)
    for axes, own, title in zip(panels, names, titles.texts, strict=True):
        axes.set_yticks(-np.arange(len(own.texts)), own.texts)
        axes.set_title(title, size=9)
    panels[-1].set_xlabel("Seconds from the onset")
    return figure


def _channels(recording: Recording, listed: str) -> Recording:
    """Those that show the event come first, when there is no room for all."""
    named = listed.split(CHANNEL_SEPARATOR)
    order = sorted(range(len(recording.names)), key=lambda i: recording.names[i] not in named)
    return recording.take(sorted(order[:MOST_CHANNELS]))


def _context(event: Any) -> tuple[float, float]:
    has_cycles = hasattr(event, FREQUENCY)
    around, longest = (_CYCLES_CONTEXT, _CYCLES_LONGEST) if has_cycles else (CONTEXT, LONGEST)
    return event.onset - around, min(event.offset, event.onset + longest) + around


def draw_traces(axes: Axes, recording: Recording, values: np.ndarray, start: float) -> None:
    """From the time `start` and on one scale, with channel n at the height −n."""
    samples = np.ma.masked_invalid(values)
    samples -= np.ma.median(samples, axis=1, keepdims=True)
    size = max(samples.shape[1] // COLUMNS, 1)
    columns = samples[:, : samples.shape[1] // size * size].reshape(len(samples), -1, size)
    envelope = np.ma.stack([columns.min(axis=2), columns.max(axis=2)], axis=2)
    time = np.repeat(np.arange(columns.shape[1]) * size / recording.rate + start, 2)
    spacing = 2 * float(np.quantile(np.abs(envelope).filled(0).max(axis=(0, 2)), 0.99)) or 1.0
    for row, trace in enumerate(envelope):
        axes.plot(time, trace.ravel() / spacing - row, color=COLOURS["ink"], linewidth=0.4)
    axes.set(xlim=(time[0], time[-1]), ylim=(0.35 - len(samples), 0.65))
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    _scale_bar(axes, spacing, recording)


def _title(event: Any) -> str:
    when = event.start_time[:19].replace("T", " ") if isinstance(event.start_time, str) else ""
    lasts = f"{rounded(event.duration, 0)} s"
    if (hertz := getattr(event, FREQUENCY, 0)) > 0:
        lasts = f"{rounded(event.duration, 1)} s at {rounded(hertz, 1)} Hz"
    if event.duration >= STATUS_SECONDS:
        lasts = f"status epilepticus, {span(event.duration)} (its start is shown)"
    when = when or f"at {event.onset:.0f} s"
    return f"{event.subject}, {when}: {lasts}, confidence {rounded(event.confidence, 2)}"


def _scale_bar(axes: Axes, spacing: float, recording: Recording) -> None:
    power = 10 ** math.floor(math.log10(spacing))
    height = max(step * power for step in (1, 2, 5) if step * power <= spacing * 1.000001)
    units = {channel.unit for channel in recording.channels}
    unit = units.pop().replace("uV", "µV") if len(units) == 1 else ""
    beside = axes.get_yaxis_transform()
    ends = [-height / spacing / 2, height / spacing / 2]
    axes.plot([1.01, 1.01], ends, color=COLOURS["ink"], transform=beside, clip_on=False)
    axes.text(1.02, 0, plain(f"{height:g} {unit or 'units'}"), va="center", transform=beside)
