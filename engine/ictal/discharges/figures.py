"""The figures: each trace with its events, each event with its edges, and the thresholds."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ictal.discharges import classes
from ictal.discharges.events import Findings
from ictal.discharges.outlines import Outline, View, outlines
from ictal.discharges.sweep import Sweep, Trace
from ictal.reporting.style import COLOURS, new_figure, plain
from ictal.run import Run

_CLASS_COLOURS = {
    classes.SLE: COLOURS["red"],
    classes.QUESTIONABLE: COLOURS["orange"],
    classes.REVIEW: COLOURS["purple"],
    classes.IIE: COLOURS["blue"],
    classes.IIS: COLOURS["sky"],
    classes.ARTIFACT: COLOURS["grey"],
}
#: Each feature's label, and its thresholds with theirs.
_PANELS = {
    "spike_rate_hz": ("Spike rate (Hz)", "rate_hz", "second_rate_hz"),
    "intensity": ("Intensity", "intensity", "second_intensity"),
    "duration_s": ("Duration (s)", "duration_s", "second_duration_s"),
    "amplitude_mv": ("Amplitude", "amplitude_mv", ""),
    "intensity_ratio": ("Intensity ratio", "ratio_sle", "ratio_iie"),
}
_PAGE = 6  # events
_TRACES_IN_REPORT = 8

Look = Callable[[View], Outline | None]


class _Event(NamedTuple):
    kind: str
    onset: float
    offset: float

    @property
    def views(self) -> tuple[View, View, View]:
        """Its onset, all of it, and its offset."""
        around = max(2.0, 0.05 * (self.offset - self.onset))
        return (
            View(self.onset - 0.5, self.onset + 1.0, 250),
            View(self.onset - around, self.offset + around, 600),
            View(self.offset - 2.0, self.offset + 2.0, 250),
        )


def add_figures(run: Run, sweep: Sweep, findings: list[Findings], most_events: int) -> None:
    live = [each for each in findings if each.levels]
    drawn = _choose_events(run, live, most_events)
    views = {
        trace: [_whole(trace), *(view for event in events for view in event.views)]
        for trace, events in drawn.items()
    }
    lines = outlines(sweep, views)
    for number, each in enumerate(live):
        trace, events = each.trace, drawn[each.trace]
        stem, look = f"{trace.recording.subject}_{trace.channel}", partial(_look, lines, trace)
        shown = number < _TRACES_IN_REPORT
        caption = f"{trace}: the whole trace, with a row of marks for each class."
        run.add_figure(f"{stem}_trace", _trace_figure(each, look), caption, report=shown)
        if each.thresholds:
            caption = (
                f"{trace}: each event's features. Solid lines are the thresholds for an SLE (for "
                "amplitude, an artifact); dashed lines are round two's (for the ratio, an IIE's)."
            )
            run.add_figure(f"{stem}_thresholds", _threshold_figure(each), caption, report=shown)
        for page, first in enumerate(range(0, len(events), _PAGE), 1):
            figure = _event_figure(each, events[first : first + _PAGE], look)
            caption = f"{trace}: events with their onsets (green), offsets (red) and spikes."
            run.add_figure(f"{stem}_events_{page}", figure, caption, report=shown and page == 1)


def _look(lines: dict[tuple[Trace, View], Outline], trace: Trace, view: View) -> Outline | None:
    return lines.get((trace, view))


def _whole(trace: Trace) -> View:
    return View(0.0, trace.recording.duration, 1500)


def _choose_events(run: Run, findings: list[Findings], most: int) -> dict[Trace, list[_Event]]:
    """Seizures and doubtful events first, and lone spikes last; each trace's in order of time."""
    rank = list(classes.CODES).index
    every = [
        (rank(kind), place, number, _Event(kind, onset, offset))
        for number, each in enumerate(findings)
        for place, (kind, onset, offset) in enumerate(_groups(each.events).to_numpy())
    ]
    if 0 < most < len(every):
        run.executor.say(f"Drawing {most} of {len(every):,} events; --event-figures draws more.")
    chosen: dict[Trace, list[_Event]] = {each.trace: [] for each in findings}
    for *_, number, event in sorted(sorted(every)[:most], key=lambda item: item[1]):
        chosen[findings[number].trace].append(event)
    return chosen


def _groups(events: pd.DataFrame) -> pd.DataFrame:
    return events.loc[events["spikes"].notna(), ["class", "onset", "offset"]]


def _draw(axes: Axes, view: View, look: Look, zero: float = 0.0) -> None:
    if line := look(view):
        axes.plot(line.times - zero, line.values, color=COLOURS["ink"], linewidth=0.5)
    axes.set_xlim(view.start - zero, view.stop - zero)


def _trace_figure(findings: Findings, look: Look) -> Figure:
    trace, events = findings.trace, findings.events
    figure = new_figure(11, 4.2)
    signal, marks = figure.subplots(2, sharex=True, height_ratios=[2, 1])
    _draw(signal, _whole(trace), look)
    signal.set(title=plain(trace), ylabel=trace.unit or "Unknown unit")
    rows = {kind: events[events["class"] == kind] for kind in _CLASS_COLOURS}
    labels = [f"{kind.replace('_', ' ')} ({len(each)})" for kind, each in rows.items()]
    for row, (kind, each) in enumerate(rows.items()):
        bars = list(zip(each["onset"], each["duration_s"], strict=True))
        colour = _CLASS_COLOURS[kind]
        marks.broken_barh(bars, (row - 0.35, 0.7), color=colour, linewidth=0.8, rasterized=True)
    if findings.pulses is not None:
        row = len(labels)
        marks.vlines(findings.pulses, row - 0.35, row + 0.35, COLOURS["green"], rasterized=True)
        labels.append(f"light ({len(findings.pulses)})")
    marks.set_yticks(range(len(labels)), labels)
    marks.set(ylim=(len(labels) - 0.5, -0.5), xlabel="Time (s)")
    return figure


def _threshold_figure(findings: Findings) -> Figure:
    events = findings.events[findings.events["tonic_code"].notna()]
    figure = new_figure(11, 5)
    *panels, key = figure.subplots(2, 3).ravel()
    for axes, (feature, (label, *names)) in zip(panels, _PANELS.items(), strict=True):
        for kind, each in events.groupby("class"):
            colour, name = _CLASS_COLOURS[str(kind)], str(kind).replace("_", " ")
            axes.plot(each["onset"], each[feature], "o", color=colour, markersize=4, label=name)
        limits = [findings.thresholds.get(name, np.nan) for name in names]
        for limit, style in zip(limits, ("-", "--"), strict=True):
            axes.axhline(limit, color=COLOURS["ink"], linestyle=style, linewidth=0.8)
        stated = " and ".join(f"{limit:.3g}" for limit in limits if np.isfinite(limit))
        axes.set(title=f"{label}: {stated or 'no outliers'}", xlabel="Onset (s)", ylim=(0, None))
    key.legend(*panels[0].get_legend_handles_labels(), loc="center", title=plain(findings.trace))
    key.set_axis_off()
    return figure


def _event_figure(findings: Findings, events: list[_Event], look: Look) -> Figure:
    height = 1.45 * len(events) + 0.6
    figure = new_figure(11, height)
    # Fixed margins: working out a layout would take longer than all the drawing.
    figure.set_layout_engine("none")
    margins = {"left": 0.07, "right": 0.99, "top": 1 - 0.3 / height, "bottom": 0.5 / height}
    grid = figure.subplots(
        len(events),
        3,
        squeeze=False,
        width_ratios=[1, 3, 1],
        gridspec_kw={**margins, "hspace": 0.55, "wspace": 0.1},
    )
    for row, event in zip(grid, events, strict=True):
        _event_row(row, event, findings, look)
    for axes, label in zip(
        grid[-1], ("From onset (s)", "Time (s)", "From offset (s)"), strict=True
    ):
        axes.set_xlabel(label)
    return figure


def _event_row(row: np.ndarray, event: _Event, findings: Findings, look: Look) -> None:
    for axes, view, zero in zip(row, event.views, (event.onset, 0.0, event.offset), strict=True):
        _draw(axes, view, look, zero)
        axes.axvline(event.onset - zero, color=COLOURS["green"], linewidth=1)
        axes.axvline(event.offset - zero, color=COLOURS["red"], linewidth=1)
        spikes = findings.spikes[slice(*findings.spikes.searchsorted(view[:2]))] - zero
        top = axes.get_xaxis_transform()
        axes.plot(spikes, np.ones(len(spikes)), "|", color=COLOURS["blue"], transform=top)
        axes.locator_params(nbins=4)
        axes.ticklabel_format(useOffset=False)
    low, high = row[1].get_ylim()
    for axes in row:
        axes.set_ylim(low, high + 0.1 * (high - low))
    for axes in row[1:]:
        axes.set_yticks([])
    row[0].set_ylabel(findings.trace.unit)
    title = f"{event.kind.replace('_', ' ')}, {event.onset:.3f} to {event.offset:.3f} s"
    row[1].set_title(f"{plain(findings.trace)}: {title}", y=1.0)
