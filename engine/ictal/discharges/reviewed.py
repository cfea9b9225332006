"""The results after a review: its classes and edges in every table and figure.

Only the samples around an event with new edges are measured again, with the run's own levels. No
threshold is learned again, so no other event changes its class.
"""

from __future__ import annotations

from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ictal.discharges import graph, method, report
from ictal.discharges.parameters import (
    ARTIFACT,
    CODES,
    EVENT_FIGURES,
    IIS,
    MERGED,
    NOT_COUNTED,
    SEARCH,
    DetectSettings,
)
from ictal.discharges.passes import Remeasured
from ictal.discharges.rereading import RunSamples, Surroundings
from ictal.discharges.results import (
    CHANNEL,
    CHANNELS,
    DETECTORS,
    EVENTS,
    FEATURES,
    FLAGS,
    LIGHT,
    REVIEWED_EVENTS,
    ChannelFindings,
    by_channel,
    channel_table,
    counts,
    light_columns,
    notes,
    place_columns,
    stored_events,
    stored_findings,
)
from ictal.errors import counted, warn
from ictal.io.labels.grades import Description, most_severe
from ictal.io.recording import Recording
from ictal.results.decisions import UNREVIEWED
from ictal.results.folder import Results
from ictal.results.following import ReviewedOutputs
from ictal.results.overlay import ReviewedEvent, overlapping
from ictal.results.protocol import saved_options
from ictal.results.review import Review

_EDGES = ["onset", "offset"]
_SAID = {"decision": UNREVIEWED, "note": "", "grade": None, "seizure_type": "", "reviewer": ""}


def follow(results: Results, review: Review, out: ReviewedOutputs) -> None:
    settings = DetectSettings(**results.record["parameters"])
    found = stored_events(results)
    own = stored_findings(results, found, settings.join)
    events = _decided(found, review, own)
    with ExitStack() as held:
        samples = RunSamples(results, settings, own, held)
        events, measured, unmeasured = _measured(events, own, samples)
        tables = by_channel(events)
        now = [_as_reviewed(each, tables, events, unmeasured) for each in own]
        channels = _channel_table(now, results.table(CHANNELS))
        graph.write_tables(out, REVIEWED_EVENTS, events, channels, settings)
        if results.record["figures"]:
            _draw(out, results, own, now, samples)
    out.methods = report.methods(own, settings) + _methods(measured, len(unmeasured))


def _methods(measured: int, unmeasured: int) -> str:
    text = ""
    if measured:
        text += (
            f" Features were measured again for {counted(measured, 'event')} to which the review "
            "gave other edges or another class, with the same levels; no threshold was learned "
            "again."
        )
    if unmeasured:
        text += (
            f" For {counted(unmeasured, 'event')} that a reviewer had changed, the signal could "
            "not be read again, so features are missing."
        )
    return text


# The events


def _decided(found: pd.DataFrame, review: Review, own: list[ChannelFindings]) -> pd.DataFrame:
    """A row for each event of the review, and for each of the detector's that another took in."""
    rows, said = [], []
    for event in (event for each in review.events.values() for event in _joined(each)):
        decision, row, blank = event.said, event.found.row, event.found.blank
        rows.append(-1 if row is None else row)
        said.append(
            {
                "subject": decision.subject,
                "channel": decision.channel,
                # A decision's times are rounded, so an edge that stayed is left as it was found.
                **{
                    edge: getattr(decision, edge)
                    for edge in _EDGES
                    if row is None or getattr(decision, edge) != getattr(blank, edge)
                },
                "class": MERGED if event.yields else event.event_class,
                **{name: getattr(decision, "notes" if name == "note" else name) for name in _SAID},
            }
        )
    taken_in = found.index.difference(pd.Index(rows)).tolist()
    said += [{"class": MERGED, **_SAID}] * len(taken_in)
    events = found.drop(columns=[*_SAID, *DETECTORS], errors="ignore")
    events = events.reindex(rows + taken_in).reset_index(drop=True)
    verdicts = {name: events[name.removeprefix("detector_")] for name in DETECTORS}
    changes = pd.DataFrame(said, columns=[*CHANNEL, *_EDGES, "class", *_SAID])
    for name in (*CHANNEL, *_EDGES, "class"):
        events[name] = changes[name].where(changes[name].notna(), events[name])
    events = events.join(changes[list(_SAID)]).assign(**verdicts)
    events = events.astype({"grade": "Int64"} | dict.fromkeys(_EDGES, float))
    order = {(each.channel.subject, each.channel.name): n for n, each in enumerate(own)}
    lanes = [
        order.get(name, len(order)) for name in zip(*(events[c] for c in CHANNEL), strict=True)
    ]
    events = events.iloc[np.lexsort((events["onset"], lanes))].reset_index(drop=True)
    return _placed(events, review.recordings)


def _joined(events: list[ReviewedEvent]) -> list[ReviewedEvent]:
    """Seizures that overlap on a channel are one, as in `export`: the first takes in the others.

    A note at a time where this run found nothing has no class, and is no event.
    """
    joined = [event for event in events if event.event_class]
    for channel in {event.said.channel for event in joined}:
        places = [n for n, e in enumerate(joined) if e.counted and e.said.channel == channel]
        said = [joined[place].said for place in places]
        for run in overlapping([each.onset for each in said], [each.offset for each in said]):
            (first, *others), parts = places[run], said[run]
            grade, kind = most_severe(Description(each.grade, each.seizure_type) for each in parts)
            offset = max(each.offset for each in parts)
            whole = replace(parts[0], offset=offset, grade=grade, seizure_type=kind)
            joined[first] = replace(joined[first], said=whole)
            for place in others:
                joined[place] = replace(joined[place], event_class=MERGED)
    return joined


def _placed(events: pd.DataFrame, recordings: dict[str, Recording]) -> pd.DataFrame:
    moved = _is_moved(events, "onset") | _is_moved(events, "offset")
    events.loc[moved, "duration_s"] = (events["offset"] - events["onset"]).round(6)
    for subject, rows in events[_is_moved(events, "onset")].groupby("subject"):
        places = place_columns(recordings[str(subject)], rows["onset"].tolist())
        for name, values in places.items():
            events.loc[rows.index, name] = values
    return events


def _is_moved(events: pd.DataFrame, edge: str) -> pd.Series:
    return events[edge] != events[f"detector_{edge}"]


def _measured(
    events: pd.DataFrame, own: list[ChannelFindings], samples: RunSamples
) -> tuple[pd.DataFrame, int, pd.DataFrame]:
    """The events with the features that their edges now give; how many got new ones; and the rows
    that should have, whose features are empty."""
    new_onset, kind = _is_moved(events, "onset"), events["class"]
    moved = new_onset | _is_moved(events, "offset")
    # As in the run, a brief spike has only a count and the light columns, and an artifact nothing.
    is_brief = kind.isin([IIS, ARTIFACT]) & (events["duration_s"] < SEARCH.shortest_event)
    promoted = events["tonic_code"].isna() & ~kind.isin([IIS, ARTIFACT, *NOT_COUNTED])
    changed = moved | (promoted & (kind != events["detector_class"]))
    light = events.loc[changed & ~new_onset, list(LIGHT)].dropna(subset=LIGHT[0])
    events.loc[changed, [*FEATURES, *FLAGS, "spikes"]] = np.nan
    events.loc[moved, list(LIGHT)] = np.nan
    wanted = events[changed & ~(is_brief & (kind == ARTIFACT))]
    channels = {(each.channel.subject, each.channel.name): each for each in own}
    asked = {
        row: Surroundings(channels[subject, name], onset, offset)
        for row, subject, name, onset, offset in wanted[CHANNEL + _EDGES].itertuples()
        if (subject, name) in channels
    }
    failed = dict.fromkeys(wanted.index, "its channel was not searched.")
    for (row, place), answer in zip(asked.items(), samples.around([*asked.values()]), strict=True):
        if isinstance(answer, str):
            failed[row] = answer
            continue
        del failed[row]
        values = _columns(place, answer, is_brief=is_brief[row])
        if row in light.index:  # they depend on the onset alone
            values |= {name: light.loc[row, name] for name in LIGHT}
        elif (pulses := samples.pulses(place.channel.subject)) is not None:
            times = np.array([[place.samples[0]], [answer.onset_peak]]) / place.channel.rate
            lit = light_columns(times[0], times[1], pulses, place.channel.duration)
            values |= {name: float(column[0]) for name, column in lit.items()}
        for name, value in values.items():
            events.loc[row, name] = value
    unmeasured = events.loc[list(failed)]
    for row, cause in list(failed.items())[:1]:
        subject, name, onset = (events.loc[row, column] for column in (*CHANNEL, "onset"))
        warn(
            f"{REVIEWED_EVENTS} has no features for {counted(len(failed), 'changed event')}, such "
            f"as that of {subject}, {name} at {onset:.1f} s: {cause}"
        )
    return events, len(wanted) - len(failed), unmeasured


def _columns(place: Surroundings, found: Remeasured, *, is_brief: bool) -> dict[str, Any]:
    (onset, offset), channel, limits = place.samples, place.channel, place.findings.thresholds
    assert place.findings.levels
    values: dict[str, Any] = {
        "spikes": int(np.sum((found.spikes >= onset) & (found.spikes <= offset))),
        "unitless_floor": np.nan if channel.unit else method.unitless_floor(place.findings.levels),
    }
    if is_brief:
        return values
    features = method.features(onset, offset, found.spikes, found.size, channel.rate, channel.scale)
    values |= {name: features[name] for name in FEATURES if name in features}
    if limits:
        event = method.EventFeatures(*(np.array(features[n]) for n in method.EventFeatures._fields))
        first = method.Round._make(limits[name] for name in method.Round._fields)
        others = (limits[name] for name in ("amplitude_mv", "ratio_sle", "ratio_iie"))
        values |= dict(zip(FLAGS, method.flags(event, first, *others).astype(int), strict=True))
    return values


# The channels


def _as_reviewed(
    own: ChannelFindings,
    tables: dict[Any, pd.DataFrame],
    events: pd.DataFrame,
    unmeasured: pd.DataFrame,
) -> ChannelFindings:
    name = own.channel.subject, own.channel.name
    now = tables.get(name, events[:0])
    sentences = notes(own, now)
    if missing := len(now.index.intersection(unmeasured.index)):
        sentences.append(f"Features are missing for {counted(missing, 'changed event')}.")
    return own._replace(events=now, notes=sentences)


def _channel_table(now: list[ChannelFindings], detectors: pd.DataFrame) -> pd.DataFrame:
    aside = [counts(each.events, NOT_COUNTED, searched=bool(each.levels)) for each in now]
    own = detectors[list(CODES)].where(detectors["hours_scored"] > 0).add_prefix("detector_")
    return channel_table(now).join(pd.DataFrame(aside).join(own).astype("Int64"))


# The figures


def _draw(
    out: ReviewedOutputs,
    results: Results,
    own: list[ChannelFindings],
    now: list[ChannelFindings],
    samples: RunSamples,
) -> None:
    """A channel that the review has not changed keeps the figures that it had."""
    most = saved_options(results.location).get("event_figures", EVENT_FIGURES)
    before, drawn = report.choose_events(own, most), report.choose_events(now, most)
    marks = [*_EDGES, "class"]
    stale = [
        each.channel
        for then, each in zip(own, now, strict=True)
        if each.levels
        and (
            EVENTS in results.edited
            or before[each.channel] != drawn[each.channel]
            or not np.array_equal(then.events[marks], each.events[marks])
        )
    ]
    now, lines = samples.for_figures(now, drawn, stale)
    for channel, entries in report.figures_by_channel(own, results.record["figures"]).items():
        if channel in stale:
            report.add_figures(out, now, {channel: drawn[channel]}, lines)
        else:
            for entry in entries:
                out.keep_figure(entry)
