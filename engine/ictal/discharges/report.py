"""The methods paragraph, and the figures: each trace, its thresholds, and its events' edges."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ictal.discharges.parameters import CODES, SEARCH, DetectSettings
from ictal.discharges.passes import RawView
from ictal.discharges.results import CHANNEL, CHANNELS, EVENTS, ChannelFindings, SearchedChannel
from ictal.errors import for_caller
from ictal.intervals import Floats, Intervals
from ictal.reporting.style import COLOURS, new_figure, plain
from ictal.run import Run

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SHOWN = ("onset", "offset", "class", "spike_rate_hz", "intensity", "amplitude_mv", "tonic_code")
_HUES = ("red", "orange", "purple", "blue", "sky", "grey")  # from an SLE to an artifact
_CLASS_COLOURS = {kind: COLOURS[hue] for kind, hue in zip(CODES, _HUES, strict=True)}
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

Outlines = dict[RawView, Floats]  # times, and values in the file's unit


def describe(run: Run, settings: DetectSettings) -> None:
    run.show_table(CHANNELS, "Each channel's counts", [*CHANNEL, "hours_scored", *CODES])
    run.show_table(EVENTS, "Every discharge", [*CHANNEL, *_SHOWN])
    multiple = settings.spike_multiple
    usual = f"{SEARCH.spike_multiple:g} (more where the baseline was plain noise)"
    run.methods = (
        "Epileptiform discharges were detected with the method of Chang and Valiante. Each channel "
        + (f"was notched at {settings.hum:g} Hz and its harmonics, and " if settings.hum else "")
        + f"was band-passed at {SEARCH.band[0]:g}–{SEARCH.band[1]:g} Hz. Spikes were maxima of the "
        f"rectified signal more than {f'{multiple:g}' if multiple else usual} SD above the "
        f"baseline's mean, and artifacts were narrow maxima more than "
        f"{settings.artifact_multiple:g} SD above it. Spikes up to {settings.join:g} s apart made "
        "one event, whose onset and offset were placed by the smoothed power of the signal's slope "
        "and of the signal. Events were classified by spike rate, intensity, duration and tonic "
        "phase, against "
        + ("fixed thresholds." if settings.fixed_thresholds else "thresholds found by 2-means.")
    )


class DrawnEvent(NamedTuple):
    kind: str
    onset: float
    offset: float

    @property
    def views(self) -> tuple[RawView, RawView, RawView]:
        """Its onset, all of it, and its offset."""
        around = max(2.0, 0.05 * (self.offset - self.onset))
        return (
            RawView(self.onset - 0.5, self.onset + 1.0, 250),
            RawView(self.onset - around, self.offset + around, 600),
            RawView(self.offset - 2.0, self.offset + 2.0, 250),
        )


def _ranked(findings: ChannelFindings, most: int) -> list[tuple[int, int, DrawnEvent]]:
    """Seizures and doubtful events first, and lone spikes last; each with its place in time."""
    rank, events = list(CODES).index, findings.events
    groups = events.loc[events["spikes"].notna(), ["class", "onset", "offset"]].to_numpy()
    return sorted((rank(row[0]), n, DrawnEvent(*row)) for n, row in enumerate(groups))[:most]


def without_unseen_spikes(findings: ChannelFindings, most: int) -> ChannelFindings:
    """Months of spikes need not all go to the caller, which draws `most` events."""
    events = _ranked(findings, most) if most else []
    seen = Intervals.of(view[:2] for *_, event in events for view in event.views)
    return findings._replace(spikes=findings.spikes[seen.index(findings.spikes) >= 0])


def choose_events(
    run: Run, findings: list[ChannelFindings], most: int
) -> dict[SearchedChannel, list[DrawnEvent]]:
    """The study's first `most`, for each channel that has any signal, in order of time."""
    live = [each for each in findings if each.levels]
    every = [
        (rank, place, number, event)
        for number, each in enumerate(live)
        for rank, place, event in _ranked(each, most)
    ]
    if 0 < most < (count := sum(each.events["spikes"].count() for each in live)):
        run.executor.say(
            for_caller(f"Drawing {most} of {count:,} events; --event-figures draws more.")
        )
    chosen: dict[SearchedChannel, list[DrawnEvent]] = {each.channel: [] for each in live}
    for *_, number, event in sorted(sorted(every)[:most], key=lambda item: item[1]):
        chosen[live[number].channel].append(event)
    return chosen


def views(channel: SearchedChannel, events: list[DrawnEvent]) -> list[RawView]:
    """All that is drawn of a channel's signal."""
    return [_whole(channel), *(view for event in events for view in event.views)]


def add_figures(
    run: Run,
    findings: list[ChannelFindings],
    drawn: dict[SearchedChannel, list[DrawnEvent]],
    outlines: dict[SearchedChannel, Outlines],
) -> None:
    for number, each in enumerate(each for each in findings if each.channel in drawn):
        channel, events, lines = each.channel, drawn[each.channel], outlines.get(each.channel, {})
        stem, shown = f"{channel.subject}_{channel.name}", number < _TRACES_IN_REPORT
        caption = f"{channel}: the whole trace, with a row of marks for each class."
        run.add_figure(f"{stem}_trace", _trace_figure(each, lines), caption, report=shown)
        if each.thresholds:
            caption = (
                f"{channel}: each event's features. Solid lines are the thresholds for an SLE (for "
                "amplitude, an artifact); dashed lines are round two's (for the ratio, an IIE's)."
            )
            run.add_figure(f"{stem}_thresholds", _threshold_figure(each), caption, report=shown)
        for page, first in enumerate(range(0, len(events), _PAGE), 1):
            figure = _event_figure(each, events[first : first + _PAGE], lines)
            caption = f"{channel}: events with their onsets (green), offsets (red) and spikes."
            run.add_figure(f"{stem}_events_{page}", figure, caption, report=shown and page == 1)


def _whole(channel: SearchedChannel) -> RawView:
    return RawView(0.0, channel.duration, 1500)


def _draw(axes: Axes, view: RawView, lines: Outlines, scale: float, zero: float = 0.0) -> None:
    if view in lines:
        times, values = lines[view]
        axes.plot(times - zero, values * scale, color=COLOURS["ink"], linewidth=0.5)
    axes.set_xlim(view.start - zero, view.stop - zero)


def _trace_figure(findings: ChannelFindings, lines: Outlines) -> Figure:
    channel, events = findings.channel, findings.events
    figure = new_figure(11, 4.2)
    signal, marks = figure.subplots(2, sharex=True, height_ratios=[2, 1])
    _draw(signal, _whole(channel), lines, channel.scale)
    signal.set(title=plain(channel), ylabel=channel.unit or "Unknown unit")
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


def _threshold_figure(findings: ChannelFindings) -> Figure:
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
    key.legend(*panels[0].get_legend_handles_labels(), loc="center", title=plain(findings.channel))
    key.set_axis_off()
    return figure


def _event_figure(findings: ChannelFindings, events: list[DrawnEvent], lines: Outlines) -> Figure:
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
        _event_row(row, event, findings, lines)
    for axes, label in zip(
        grid[-1], ("From onset (s)", "Time (s)", "From offset (s)"), strict=True
    ):
        axes.set_xlabel(label)
    return figure


def _event_row(
    row: np.ndarray, event: DrawnEvent, findings: ChannelFindings, lines: Outlines
) -> None:
    for axes, view, zero in zip(row, event.views, (event.onset, 0.0, event.offset), strict=True):
        _draw(axes, view, lines, findings.channel.scale, zero)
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
    row[0].set_ylabel(findings.channel.unit)
    title = f"{event.kind.replace('_', ' ')}, {event.onset:.3f} to {event.offset:.3f} s"
    row[1].set_title(f"{plain(findings.channel)}: {title}", y=1.0)
