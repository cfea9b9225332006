"""The report: its headline, its methods paragraph, and each channel's figures."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import count, takewhile
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from ictal.discharges.parameters import (
    ARTIFACT,
    CODES,
    IIE,
    IIS,
    MERGED,
    NOT_COUNTED,
    QUESTIONABLE,
    REJECTED,
    REVIEW,
    RULES,
    SEARCH,
    SLE,
    UNSURE,
    DetectSettings,
)
from ictal.discharges.passes import RawView
from ictal.discharges.results import (
    CHANNEL,
    CHANNELS,
    DETECTORS,
    EVENTS,
    REVIEWED_EVENTS,
    ChannelFindings,
    SearchedChannel,
    class_totals,
    is_narrow_artifact,
    is_saturated,
    stored_events,
)
from ictal.errors import counted
from ictal.intervals import Floats, Intervals
from ictal.io.locations import safe_name
from ictal.reporting.numbers import span
from ictal.reporting.sections import ReportSection, ReportTable, method_sections
from ictal.reporting.style import COLOURS, HATCHED, new_figure, shade, short_name
from ictal.results.folder import Results
from ictal.results.outputs import Outputs
from ictal_kernels.filters import notch_frequencies

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ictal.results.review import Review

_HEADLINE = {
    SLE: "Seizure-like events (SLE)",
    QUESTIONABLE: "Questionable SLEs",
    REVIEW: "To review",
    IIE: "Interictal events (IIE)",
    IIS: "Interictal spikes (IIS)",
    ARTIFACT: "Artifacts",
    REJECTED: "Rejected",
    UNSURE: "Unsure",
    MERGED: "Merged into a neighbour",
}
_SHOWN = (
    "onset",
    "offset",
    "class",
    "spike_frequency_hz",
    "intensity",
    "amplitude_mv",
    "tonic_code",
)
_HUES = ("red", "orange", "purple", "blue", "sky", "grey")  # from an SLE to an artifact
_CLASS_COLOURS = {kind: COLOURS[hue] for kind, hue in zip(CODES, _HUES, strict=True)}
_SET_ASIDE_COLOURS = {REJECTED: COLOURS["ink"], UNSURE: COLOURS["orange"], MERGED: COLOURS["grey"]}
#: Each feature's label, the label's ending where the unit is known, and its two thresholds.
_PANELS = {
    "spike_rate_hz": ("Counted spikes a second", "", "rate_hz", "second_rate_hz"),
    "intensity": ("Intensity", " (10⁻⁴ mV²)", "intensity", "second_intensity"),
    "duration_s": ("Duration (s)", "", "duration_s", "second_duration_s"),
    "amplitude_mv": ("Amplitude", " (mV)", "amplitude_mv", ""),
    "intensity_ratio": ("Intensity ratio", "", "ratio_sle", "ratio_iie"),
}
_PAGE = 6  # events
_TRACES_IN_REPORT = 8

Outlines = dict[RawView, Floats]  # times, and values in the file's unit


# The page


def page(results: Results, review: Review | None) -> tuple[dict[str, Any], list[ReportSection]]:
    """The headline, and the sections. A table of all events may end before most seizures."""
    channels = results.table(CHANNELS)
    name = REVIEWED_EVENTS if results.holds(REVIEWED_EVENTS) else EVENTS
    events = stored_events(results, name)
    summary = class_totals(events, channels)  # not the run's, since the events may have been edited
    several = channels["subject"].duplicated().any()
    hours = "Channel-hours" if several else "Hours"
    numbers = {words: summary[kind] for kind, words in _HEADLINE.items() if kind in summary}
    if several and summary[SLE] is not None:
        numbers = {"Seizures, on any channel": _seizures(events, review)} | numbers
    numbers[f"{hours} searched"] = channels["hours_scored"].sum()
    if missed := channels["hours_not_scored"].sum():
        numbers[f"{hours} not searched"] = missed
    text = (
        "Only SLEs count as seizures. A questionable SLE, or an event to review, meets some of "
        "the rules for one. An IIE is any other run of spikes, and an IIS is a lone spike or a "
        "brief or sparse group of them."
    )
    if several:
        text += (
            " Each channel is searched alone, so a discharge on two channels counts twice. Only "
            "in the count of seizures are a subject's overlapping SLEs one."
        )
    classes = events.filter(["class", "detector_class"])
    rows = events[classes.isin([SLE, QUESTIONABLE, REVIEW, UNSURE]).any(axis=1)]
    rows = rows.filter([*CHANNEL, "onset", "offset", "duration_s", "class", "decision", *DETECTORS])
    when = ", before or after the review" if name == REVIEWED_EVENTS else ""
    caption = f"Each event that is an SLE or in doubt{when} ({name})."
    tables = [ReportTable.of(rows, caption)] if len(rows) else []
    return numbers, [ReportSection("Seizure-like events", text, tables), *method_sections(results)]


def _seizures(events: pd.DataFrame, review: Review | None) -> int:
    """As `export` counts them."""
    if review:
        return len(review.seizures())
    subjects = events[events["class"] == SLE].groupby("subject")
    return sum(len(Intervals(own["onset"], own["offset"])) for _, own in subjects)


def show_tables(out: Outputs, name: str, channels: pd.DataFrame) -> None:
    """`name` is the table of events."""
    caption = "Each channel's counts"
    if not channels["hours_scored"].all():
        caption += "; one that was not searched has none"
    counts = channels.filter([*CODES, *NOT_COUNTED, f"detector_{SLE}"]).columns
    out.show_table(CHANNELS, caption, [*CHANNEL, "hours_scored", "hours_not_scored", *counts])
    caption = (
        "Each discharge and artifact; the briefest have no features, and irregular ones have no "
        "frequency. Intensity is 10⁴ × the mean "
        "square. The tonic code is 0 without a tonic phase, 1 or 2 with one, and −1 if too short "
        "to tell"
    )
    if (channels["unit"].fillna("") == "").any():
        caption += ". Where the unit is unknown, sizes are in the file's own numbers and not in mV"
    out.show_table(name, caption, [*CHANNEL, *_SHOWN])


# The methods paragraph


def methods(findings: list[ChannelFindings], settings: DetectSettings) -> str:
    """`findings` are the detector's own."""
    live = [each for each in findings if each.levels]
    searched = sum(each.levels.seconds for each in live if each.levels)
    if not live:
        return "No channel had any signal to search for epileptiform discharges."
    sentences = [
        "Epileptiform discharges were sought with the method of Chang and Valiante in "
        f"{counted(len(live), 'channel')}, {span(searched)} in all."
    ]
    if (missed := sum(each.channel.duration for each in findings) - searched) > 0.25:
        is_notched = any(notch_frequencies(each.channel.rate, settings.hum) for each in live)
        ends = ", or within a second of a break or an end," if is_notched else ""
        sentences.append(f"Time that was flat or missing{ends} was not searched ({span(missed)}).")
    steps = _filtering, _spike_finding, _lighting, _classifying
    return " ".join([*sentences, *(each for step in steps for each in step(live, settings))])


def _filtering(live: list[ChannelFindings], settings: DetectSettings) -> Iterator[str]:
    (low, high), filters = SEARCH.band, []
    for rate in (each.channel.rate for each in live):
        hum = ", ".join(f"{each:g}" for each in notch_frequencies(rate, settings.hum))
        band = f"band-passed at {low:g}–{min(high, SEARCH.highest_edge * rate):.3g} Hz"
        filters.append(f"notched at {hum} Hz and {band}" if hum else band)
    for how in dict.fromkeys(filters):
        yield f"The signal was {how}{_within(filters.count(how), len(live))}."


def _spike_finding(live: list[ChannelFindings], settings: DetectSettings) -> Iterator[str]:
    levels = [each.levels for each in live if each.levels]
    multiples = [each.spike_multiple for each in levels]
    raised = ""
    if settings.spike_multiple is None and max(multiples) > SEARCH.spike_multiple:
        raised = f" (raised from {SEARCH.spike_multiple:g} where noise alone would have passed)"
    yield (
        f"Spikes were maxima of the rectified signal more than {_range(multiples)} SD above the "
        f"baseline's mean{raised}, and artifacts were narrow maxima more than "
        f"{settings.artifact_multiple:g} SD above it."
    )
    if restless := sum(not each.has_baseline for each in levels):
        yield (
            f"The whole record served as the baseline{_within(restless, len(live))}, for want of a "
            "quiet stretch."
        )
    yield (
        f"Spikes up to {settings.join:g} s apart made one event, whose onset and offset were "
        "placed by the smoothed power of the signal's slope and of the signal. One whose spikes "
        f"spanned under {SEARCH.shortest_event:g} s was an interictal spike (IIS)."
    )
    if any(each.thresholds for each in live):
        yield (
            f"An event's spike rate counted only the tallest spike within {SEARCH.spike_spacing:g} "
            "s, so it understates faster firing. Its spike frequency came from the usual interval "
            "between all spikes of one polarity."
        )


def _lighting(live: list[ChannelFindings], settings: DetectSettings) -> Iterator[str]:
    if any(each.pulse_count for each in live):
        yield (
            f"Light pulses were read from channel {settings.stimulus}. An event was triggered if "
            f"its onset or first peak came within {SEARCH.trigger_delay:g} s after a pulse began, "
            f"and spikes within {SEARCH.light_response:g} s after one did not prolong an event."
        )
    elif settings.stimulus is not None:
        yield f"No light pulse was found on channel {settings.stimulus}."


def _classifying(live: list[ChannelFindings], settings: DetectSettings) -> Iterator[str]:
    classified = [each for each in live if each.thresholds]
    if not classified:
        yield "No longer event was found, so none was classified."
        return
    yield (
        "A longer event was a seizure-like event (SLE) if it had a tonic phase and passed "
        "thresholds of spike rate, intensity and duration."
    )
    for is_fixed in (False, True):
        if not (some := [each for each in classified if each.thresholds["fixed"] == is_fixed]):
            continue
        rate, duration = (_range(e.thresholds[n] for e in some) for n in ("rate_hz", "duration_s"))
        intensities = [each.thresholds["intensity"] for each in some if each.channel.unit]
        known = f"{_range(intensities)} × 10⁻⁴ mV², " if intensities else ""
        how = "fixed" if is_fixed else "learned from each channel's own events by 2-means"
        why = "" if is_fixed else ", and were never below the method's floors"
        if is_fixed and not settings.fixed_thresholds:
            why = (
                f", since under {RULES.least_events} events were found or none passed learned ones"
            )
        where = _within(len(some), len(live))
        yield f"These were {how}{where} ({rate} Hz, {known}{duration} s){why}."
    if unitless := sum(not each.channel.unit for each in classified):
        yield (
            f"The unit was unknown{_within(unitless, len(live))}, so the least intensity of an SLE "
            f"was {SEARCH.unitless_floor:g} times the baseline's power."
        )
    if large := sum(np.isfinite(each.thresholds["amplitude_mv"]) for each in classified):
        yield f"Events above a limit of amplitude were artifacts{_within(large, len(live))}."
    yield (
        "Events that met only some of these rules, or a second round's thresholds, were set "
        "apart as doubtful. The rest were interictal events (IIE), or IIS if they were brief or "
        "few of their seconds were intense."
    )


def _range(values: Iterable[float]) -> str:
    ordered = sorted(values)
    ends = (
        np.format_float_positional(float(f"{v:.3g}"), trim="-") for v in ordered[:1] + ordered[-1:]
    )
    return "–".join(dict.fromkeys(ends))


def _within(some: int, every: int) -> str:
    return "" if some == every else f" in {some:,} of the {every:,} channels"


# The figures


class DrawnEvent(NamedTuple):
    kind: str
    onset: float
    offset: float

    @property
    def around(self) -> float:
        """The seconds that are shown beyond either edge."""
        return max(2.0, 0.05 * (self.offset - self.onset))

    @property
    def views(self) -> tuple[RawView, RawView, RawView]:
        """Its onset, all of it, and its offset."""
        return (
            RawView(self.onset - 0.5, self.onset + 1.0, 250),
            RawView(self.onset - self.around, self.offset + self.around, 600),
            RawView(self.offset - 2.0, self.offset + 2.0, 250),
        )


def drawable(events: pd.DataFrame) -> pd.DataFrame:
    return events[events["class"].isin(CODES) & ~is_narrow_artifact(events)]


def _ranked(findings: ChannelFindings, most: int) -> list[tuple[int, int, DrawnEvent]]:
    """Seizures and doubtful events first, and lone spikes last; each with its place in time."""
    rank = list(CODES).index
    groups = drawable(findings.events)[["class", "onset", "offset"]].to_numpy()
    return sorted((rank(row[0]), n, DrawnEvent(*row)) for n, row in enumerate(groups))[:most]


def without_unseen_spikes(findings: ChannelFindings, most: int) -> ChannelFindings:
    """Months of spikes need not all go to the caller, which draws `most` events."""
    events = _ranked(findings, most) if most else []
    seen = Intervals.of(view[:2] for *_, event in events for view in event.views)
    return findings._replace(spikes=findings.spikes[seen.index(findings.spikes) >= 0])


def choose_events(
    findings: list[ChannelFindings], most: int
) -> dict[SearchedChannel, list[DrawnEvent]]:
    """The study's first `most`, for each channel that has any signal, in order of time."""
    live = [each for each in findings if each.levels]
    every = [
        (rank, place, number, event)
        for number, each in enumerate(live)
        for rank, place, event in _ranked(each, most)
    ]
    chosen: dict[SearchedChannel, list[DrawnEvent]] = {each.channel: [] for each in live}
    for *_, number, event in sorted(sorted(every)[:most], key=lambda item: item[1]):
        chosen[live[number].channel].append(event)
    return chosen


def views(channel: SearchedChannel, events: list[DrawnEvent]) -> list[RawView]:
    """All that is drawn of a channel's signal."""
    return [_whole(channel), *(view for event in events for view in event.views)]


def add_figures(
    out: Outputs,
    findings: list[ChannelFindings],
    drawn: dict[SearchedChannel, list[DrawnEvent]],
    outlines: dict[SearchedChannel, Outlines],
) -> None:
    """Those of the channels in `drawn`. One that has no outlines could not be read."""
    for number, (stem, each) in enumerate(_stems(findings).items()):
        if each.channel in drawn:
            made = _figures(each, drawn[each.channel], outlines.get(each.channel, {}))
            for name, figure, caption, is_main in made:
                shown = is_main and number < _TRACES_IN_REPORT
                out.add_figure(f"{stem}_{name}", figure, f"{each.channel}: {caption}", report=shown)


def figures_by_channel(
    findings: list[ChannelFindings], entries: list[dict[str, Any]]
) -> dict[SearchedChannel, list[dict[str, Any]]]:
    """Which of the figures in a run's record are each channel's."""
    by_file, found = {entry["file"]: entry for entry in entries}, {}
    for stem, each in _stems(findings).items():
        pages = (f"figures/{safe_name(f'{stem}_events_{page}')}" for page in count(1))
        files = [f"figures/{safe_name(f'{stem}_{name}')}" for name in ("trace", "thresholds")]
        files += takewhile(by_file.__contains__, pages)
        found[each.channel] = [by_file[file] for file in files if file in by_file]
    return found


def _stems(findings: list[ChannelFindings]) -> dict[str, ChannelFindings]:
    """How the names of each searched channel's figures begin. Some disks ignore case."""
    stems, taken = {}, set()
    for each in (each for each in findings if each.levels):
        stem = f"{each.channel.subject}_{each.channel.name}"
        while stem.casefold() in taken:
            stem += "_2"
        stems[stem] = each
        taken.add(stem.casefold())
    return stems


def _figures(
    findings: ChannelFindings, events: list[DrawnEvent], lines: Outlines
) -> Iterator[tuple[str, Figure, str, bool]]:
    """Each with its name, its caption, and whether it suits the report."""
    assert findings.levels
    channel, is_reviewed = findings.channel, "decision" in findings.events
    after = " after the review" if is_reviewed else ""
    missed = channel.duration - findings.levels.seconds
    if lines:
        caption = f"the whole trace, with a row of marks for each class{after}."
        if missed > 0.25:
            caption += f" Hatched time was not searched ({span(missed)})."
        yield "trace", _trace_figure(findings, lines), caption, True
    elif missed <= 0.25:  # or else time that was not searched would look free of events
        caption = f"a row of marks for each class{after}. The signal could not be read."
        yield "trace", _trace_figure(findings, lines), caption, True
    if findings.thresholds:
        caption = (
            f"the features of the longer events{after}, and the detector's thresholds. An SLE "
            "passes the solid lines of rate, intensity and duration; the dashed ones find doubtful "
            "events among the rest. Above any line of amplitude is an artifact. The rounded ratio "
            "tells a questionable SLE (solid), and an IIE from an IIS (dashed)."
        )
        if is_saturated(findings.events).any():
            caption += " At a triangle, spikes came faster than they could be counted."
        if is_reviewed:
            caption += " A reviewer's class need not obey them."
        yield "thresholds", _threshold_figure(findings), caption, True
    total = len(drawable(findings.events))
    for page, first in enumerate(range(0, len(events) if lines else 0, _PAGE), 1):
        some = events[first : first + _PAGE]
        caption = (
            f"{len(some)} of its {counted(total, 'discharge')}{after}, with the onset (green), "
            "the offset (red) and the spikes (blue)."
        )
        yield f"events_{page}", _event_figure(findings, some, lines), caption, page == 1


def _title(channel: SearchedChannel) -> str:
    return f"{short_name(channel.subject)}, {short_name(channel.name)}"


def _words(kind: str) -> str:
    return "to review" if kind == REVIEW else kind.replace("_", " ")


def _by_class(events: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Every class of the detector's, and those of a review that occur."""
    rows = {kind: events[events["class"] == kind] for kind in (*CODES, *NOT_COUNTED)}
    return {kind: each for kind, each in rows.items() if kind in CODES or len(each)}


def _colours(kind: str) -> tuple[str, str]:
    """A mark's inside and its edge. What a review has set aside is hollow."""
    return (_CLASS_COLOURS[kind],) * 2 if kind in CODES else ("none", _SET_ASIDE_COLOURS[kind])


def _whole(channel: SearchedChannel) -> RawView:
    return RawView(0.0, channel.duration, 1500)


def _draw(axes: Axes, view: RawView, lines: Outlines, scale: float, zero: float = 0.0) -> None:
    if view in lines:
        times, values = lines[view]
        axes.plot(times - zero, values * scale, color=COLOURS["ink"], linewidth=0.5)
    axes.set_xlim(view.start - zero, view.stop - zero)


def _trace_figure(findings: ChannelFindings, lines: Outlines) -> Figure:
    channel, events = findings.channel, findings.events
    rows = _by_class(events)
    height = 0.2 * (len(rows) + 1)
    figure = new_figure(11, height + (2.9 if lines else 0.7))
    if lines:
        signal, marks = figure.subplots(2, sharex=True, height_ratios=[2.6, height])
        _draw(signal, _whole(channel), lines, channel.scale)
        signal.set(ylabel=channel.unit or "Unknown unit")
    else:
        marks = figure.subplots()
    figure.axes[0].set(title=_title(channel), xlim=(0, channel.duration))
    if findings.searched is not None:
        missed = Intervals(0, channel.duration) - findings.searched
        missed = missed[missed.durations > 2 / channel.rate]
        for axes in figure.axes:
            shade(axes, missed, **HATCHED)
    labels = [f"{_words(kind)} ({len(each):,})" for kind, each in rows.items()]
    for row, (kind, each) in enumerate(rows.items()):
        bars = list(zip(each["onset"], each["offset"] - each["onset"], strict=True))
        inside, edge = _colours(kind)
        style = {"facecolor": inside, "edgecolor": edge, "linewidth": 0.8, "rasterized": True}
        marks.broken_barh(bars, (row - 0.35, 0.7), **style)
    if findings.pulses is not None:
        row = len(labels)
        marks.vlines(findings.pulses, row - 0.35, row + 0.35, COLOURS["green"], rasterized=True)
        labels.append(f"light ({len(findings.pulses):,})")
    marks.set_yticks(range(len(labels)), labels)
    marks.set(ylim=(len(labels) - 0.5, -0.5), xlabel="Time (s)")
    return figure


def _threshold_figure(findings: ChannelFindings) -> Figure:
    events = findings.events[findings.events["tonic_code"].notna()]
    figure = new_figure(11, 5)
    *panels, key = figure.subplots(2, 3).ravel()
    figure.suptitle(_title(findings.channel), x=0.01, ha="left", fontsize=10)
    for axes, (feature, (label, unit, *names)) in zip(panels, _PANELS.items(), strict=True):
        for kind, each in _by_class(events).items():
            if len(each):
                inside, edge = _colours(kind)
                mark = {"mfc": inside, "mec": edge, "ms": 4}
                is_bound = is_saturated(each) & (feature == "spike_rate_hz")
                exact, bounds = each[~is_bound], each[is_bound]
                axes.plot(exact["onset"], exact[feature], "o", label=_words(kind), **mark)
                axes.plot(bounds["onset"], bounds[feature], "^", **mark)
        limits = [findings.thresholds.get(name, np.nan) for name in names]
        for limit, style in zip(limits, ("-", "--"), strict=True):
            axes.axhline(limit, color=COLOURS["ink"], linestyle=style, linewidth=0.8)
        stated = " and ".join(_range([limit]) for limit in limits if np.isfinite(limit))
        label += unit if findings.channel.unit else ""
        axes.set(title=f"{label}: {stated or 'no outliers'}", xlabel="Onset (s)", ylim=(0, None))
        axes.locator_params("x", nbins=4)
    key.legend(*panels[0].get_legend_handles_labels(), loc="center")
    key.set_axis_off()
    return figure


def _event_figure(findings: ChannelFindings, events: list[DrawnEvent], lines: Outlines) -> Figure:
    height = 1.45 * len(events) + 0.85
    figure = new_figure(11, height)
    # Fixed margins: working out a layout would take longer than all the drawing.
    figure.set_layout_engine("none")
    margins = {"left": 0.07, "right": 0.99, "top": 1 - 0.55 / height, "bottom": 0.5 / height}
    figure.suptitle(_title(findings.channel), x=0.01, y=1 - 0.05 / height, ha="left", fontsize=10)
    grid = figure.subplots(
        len(events),
        3,
        squeeze=False,
        width_ratios=[1, 3, 1],
        gridspec_kw={**margins, "hspace": 0.55, "wspace": 0.1},
    )
    for row, event in zip(grid, events, strict=True):
        _event_row(row, event, findings, lines)
    labels = "From onset (s)", "Time (s)", "From offset (s)"
    for axes, label in zip(grid[-1], labels, strict=True):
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
    row[0].set_ylabel(findings.channel.unit or "Unknown unit")
    row[1].set_title(f"{_words(event.kind)}, {event.onset:.3f} to {event.offset:.3f} s", y=1.0)
