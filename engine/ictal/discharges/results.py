"""What `detect` leaves in its folder: events.csv, and channels.csv with its notes."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from ictal.discharges import method
from ictal.discharges.method import EventClasses, EventFeatures, Round, SpikeLevels
from ictal.discharges.parameters import (
    ARTIFACT,
    CODES,
    IIE,
    IIS,
    NOT_COUNTED,
    QUESTIONABLE,
    REVIEW,
    RULES,
    SEARCH,
    SLE,
)
from ictal.intervals import HOUR, Floats, Intervals
from ictal.io.channels import volts
from ictal.io.recording import Recording
from ictal.results.decisions import UNREVIEWED, Decision
from ictal.results.declaration import Declaration, EventTable, ReviewPage
from ictal.results.events import Candidate, clock_time
from ictal.results.folder import Results

if TYPE_CHECKING:
    from ictal.results.following import ReviewedOutputs
    from ictal.results.review import Review

EVENTS, WORKBOOK, CHANNELS = "events.csv", "events.xlsx", "channels.csv"
REVIEWED_EVENTS = "reviewed_events.csv"
#: From the least like a seizure. The last three are put to a reviewer as seizures.
_RANKED = (ARTIFACT, IIS, IIE, REVIEW, QUESTIONABLE, SLE)


def _candidate(blank: Decision, row: Mapping[str, Any]) -> Candidate:
    rank = _RANKED.index(row["class"])
    detected = rank >= _RANKED.index(REVIEW)
    return Candidate(blank, detected, certainty=rank, channels=blank.channel, label=row["class"])


def _is_judged(events: pd.DataFrame) -> pd.Series:
    """Lone spikes are many and can never be an SLE, so they would make any specificity high."""
    return events.reindex(columns=["tonic_code"])["tonic_code"].notna()


def _hours_scored(results: Results) -> pd.Series:
    return results.table(CHANNELS).groupby("subject")["hours_scored"].max()


# The two modules below need this one, and the kernels, which a review page should not wait for.


def _follow(results: Results, review: Review, out: ReviewedOutputs) -> None:
    from ictal.discharges.reviewed import follow

    follow(results, review, out)


def _report(results: Results, review: Review | None) -> tuple[dict[str, Any], list[Any]]:
    from ictal.discharges.report import page

    return page(results, review)


DETECT = Declaration(
    command="detect",
    title="Epileptiform events",
    files=(EVENTS, WORKBOOK, CHANNELS, REVIEWED_EVENTS),
    editable=(EVENTS, WORKBOOK, REVIEWED_EVENTS),
    events=EventTable(
        name=EVENTS,
        by_channel=True,
        classes=_RANKED,
        seizure_classes=(SLE,),
        candidate=_candidate,
        judged=_is_judged,
        hours_scored=_hours_scored,
    ),
    follows=(REVIEWED_EVENTS, WORKBOOK, CHANNELS),
    follow=_follow,
    report=_report,
    page=ReviewPage(others="Other discharges", other="not a seizure", labels_on_traces=True),
)
DECLARATIONS = (DETECT,)


# events.csv

CHANNEL = ["subject", "channel"]
FLAGS = (
    *("rate_flag", "intensity_flag", "duration_flag"),
    *("artifact_flag", "ratio_sle_flag", "ratio_iie_flag"),
)
_AUTHORS = (*(n for n in EventFeatures._fields if n != "duration_s"), *method.TONIC_FEATURES)
FEATURES = (*_AUTHORS, *method.RHYTHM)
LIGHT = ("light_triggered", "pulse_delay_s", "pulse_interval_s")
_PLACE = ("start_time", "file", "file_onset")
_EVENT_COLUMNS = (
    *(*CHANNEL, "onset", "offset", "duration_s", "class", *_AUTHORS, *FLAGS),
    *("spikes", *LIGHT, "unitless_floor", *_PLACE, *method.RHYTHM),
)
#: In reviewed_events.csv, what events.csv has under the same names without this beginning.
DETECTORS = ("detector_class", "detector_onset", "detector_offset")
_WHOLE_NUMBERS = (
    *("tonic_code", "tonic_min_rate_hz", "spikes", "light_triggered", "rate_saturated"),
    *FLAGS,
)
_THRESHOLDS = (
    *("amplitude_mv", *Round._fields, *(f"second_{name}" for name in Round._fields)),
    *("ratio_sle", "ratio_iie"),
)


class SearchedChannel(NamedTuple):
    """One channel of one subject, which has levels and thresholds of its own."""

    subject: str
    name: str
    number: int  # from 0, among those that are searched
    rate: float
    unit: str  # of the results: mV, or blank where the file's is not a known voltage
    scale: float  # from the file's unit to that one
    duration: float
    recorded: float  # seconds

    @classmethod
    def of(cls, recording: Recording, number: int) -> SearchedChannel:
        name, unit, rate = recording.channels[number]
        unit, scale = ("mV", 1e3 * size) if (size := volts(unit)) else ("", 1.0)
        seconds = recording.duration, recording.segments.total
        return cls(recording.subject, name, number, rate, unit, scale, *seconds)

    def __str__(self) -> str:
        return f"{self.subject}, {self.name}"


class Discharges(NamedTuple):
    """All that the method finds in one channel."""

    levels: SpikeLevels
    spikes: method.Spikes
    edges: method.Positions  # (groups, 3): the onset, the offset and the onset peak
    features: dict[str, Floats]  # of the groups that are events, like the verdict
    unitless_floor: float
    verdict: EventClasses


class ChannelFindings(NamedTuple):
    """What a task hands back of one channel."""

    channel: SearchedChannel
    levels: SpikeLevels | None  # None without any live signal
    spike_count: int
    spikes: Floats  # seconds; at least those that a figure may show
    pulse_count: int | None  # None without a stimulus channel
    pulses: Floats | None  # also None where they could not be read
    events: pd.DataFrame
    thresholds: dict[str, float]  # empty without an event
    notes: list[str]  # sentences that explain an empty or doubtful result
    searched: Intervals | None = None  # known once the trace has been read for its figure


def findings(
    recording: Recording, channel: SearchedChannel, found: Discharges | None, pulses: Floats | None
) -> ChannelFindings:
    light = None if pulses is None else len(pulses), pulses
    each = ChannelFindings(channel, None, 0, np.empty(0), *light, stacked([]), {}, [])
    if found is not None:
        each = each._replace(
            levels=found.levels,
            spike_count=len(found.spikes.positions),
            spikes=found.spikes.positions / channel.rate,
            events=_rows(recording, channel, found, pulses),
            thresholds=thresholds(found.verdict) if len(found.verdict.classes) else {},
        )
    return each._replace(notes=notes(each, each.events))


def stored_findings(results: Results, events: pd.DataFrame, join: float) -> list[ChannelFindings]:
    """Those of a finished run, from its tables. The times of spikes and pulses are not there."""
    recordings, every = {each.subject: each for each in results.recordings}, []
    tables = by_channel(events)
    for row in results.table(CHANNELS).to_dict("records"):
        recording = recordings[row["subject"]]
        channel = SearchedChannel.of(recording, recording.names.index(row["channel"]))
        levels = None if pd.isna(row["spike_level"]) else _stored_levels(row, channel.scale, join)
        spikes = (int(row["spikes"]) if levels else 0), np.empty(0)
        light = (None if pd.isna(row["pulses"]) else int(row["pulses"])), None
        learned = {name: row[f"threshold_{name}"] for name in _THRESHOLDS}
        own = tables.get((channel.subject, channel.name), events[:0])
        limits = {} if pd.isna(learned["rate_hz"]) else learned
        every.append(ChannelFindings(channel, levels, *spikes, *light, own, limits, [row["note"]]))
    return every


def _stored_levels(row: Mapping[Any, Any], scale: float, join: float) -> SpikeLevels:
    names = "baseline_mean", "baseline_sd", "spike_level", "artifact_level"
    mean, deviation, height, tallest = (row[name] / scale for name in names)
    # No table has the skirts' level. The artifacts that it gave are rows of events.csv.
    search = method.SpikeSearch(height, SEARCH.spike_spacing, tallest, np.nan, join)
    seconds, has_baseline = row["hours_scored"] * HOUR, _NO_BASELINE not in row["note"]
    return SpikeLevels(mean, deviation, row["spike_multiple"], search, seconds, has_baseline)


def stored_events(results: Results, name: str = EVENTS) -> pd.DataFrame:
    """With every column of events.csv, and numbers as numbers, however the user has edited it."""
    table = results.table(name, ["subject", "onset", "offset", "class"])
    columns = dict(table.reindex(columns=_EVENT_COLUMNS).items())
    for column, values in columns.items():
        if column in (*CHANNEL, "class", "start_time", "file"):
            columns[column] = values.astype(object).fillna("")
        else:
            numbers = pd.to_numeric(values, errors="coerce").astype(float)
            columns[column] = (
                numbers.where(numbers % 1 == 0) if column in _WHOLE_NUMBERS else numbers
            )
    return _event_table(columns).join(table.drop(columns=list(columns), errors="ignore"))


def by_channel(events: pd.DataFrame) -> dict[Any, pd.DataFrame]:
    return dict(list(events.groupby(CHANNEL, sort=False)))


def is_narrow_artifact(events: pd.DataFrame) -> pd.Series:
    """The others are groups of spikes."""
    return (events["class"] == ARTIFACT) & events["spikes"].isna()


def is_saturated(events: pd.DataFrame) -> pd.Series:
    """Whether its counts of spikes are too low. Results of 0.1.0 do not say."""
    return events["rate_saturated"].fillna(0).astype(bool)


def is_unchecked(events: pd.DataFrame) -> pd.Series:
    """Whether nobody has decided it."""
    return events.get("decision", pd.Series(UNREVIEWED, events.index)) == UNREVIEWED


def thresholds(verdict: EventClasses) -> dict[str, float]:
    rounds = (*verdict.first, *verdict.second)
    values = (verdict.amplitude, *rounds, verdict.sle_ratio, verdict.iie_ratio)
    return dict(zip(_THRESHOLDS, values, strict=True))


def stacked(tables: list[pd.DataFrame]) -> pd.DataFrame:
    if filled := [table for table in tables if len(table)]:
        return pd.concat(filled, ignore_index=True)
    return _event_table({name: np.empty(0) for name in _EVENT_COLUMNS}).astype({"class": object})


def _event_table(columns: dict[str, Any]) -> pd.DataFrame:
    return pd.DataFrame(columns | {n: pd.array(columns[n], "Int64") for n in _WHOLE_NUMBERS})


def _rows(
    recording: Recording, channel: SearchedChannel, found: Discharges, pulses: Floats | None
) -> pd.DataFrame:
    """A row for each group of spikes and for each narrow artifact, in order of time."""
    rate, (spikes, artifacts, groups) = channel.rate, found.spikes
    firsts = np.r_[found.edges[:, 0], artifacts.starts]
    stops = np.r_[found.edges[:, 1], artifacts.stops]
    columns: dict[str, Any] = {name: np.full(len(firsts), np.nan) for name in _EVENT_COLUMNS}
    columns["class"] = np.repeat(np.array([IIS, ARTIFACT], object), [len(groups), len(artifacts)])

    def fill(rows: Any, values: Mapping[str, Any]) -> None:
        for name, each in values.items():
            columns[name][rows] = each

    flags = dict(zip(FLAGS, found.verdict.flags, strict=True))
    events = np.flatnonzero(method.is_event(groups, rate))
    fill(events, {**found.features, **flags, "class": found.verdict.classes})
    of_groups: dict[str, Any] = {"spikes": np.diff(np.searchsorted(spikes, groups))[:, 0] + 1}
    if pulses is not None:
        onsets, _, peaks = found.edges.T / rate
        of_groups |= light_columns(onsets, peaks, pulses, channel.duration)
    fill(slice(len(groups)), of_groups)
    columns |= {"onset": firsts / rate, "offset": stops / rate}
    columns["duration_s"] = (stops - firsts) / rate
    order = np.argsort(firsts, kind="stable")
    columns = {name: values[order] for name, values in columns.items()}
    columns |= {"subject": channel.subject, "channel": channel.name}
    columns |= {"unitless_floor": found.unitless_floor}
    return _event_table(columns | place_columns(recording, columns["onset"].tolist()))


def light_columns(onsets: Floats, peaks: Floats, pulses: Floats, end: float) -> dict[str, Any]:
    triggered = method.is_triggered(onsets, peaks, pulses)
    delays, intervals = method.since_pulse(peaks, pulses), method.pulse_interval(peaks, pulses, end)
    return dict(zip(LIGHT, (triggered, delays.round(6), intervals.round(6)), strict=True))


def place_columns(recording: Recording, onsets: list[float]) -> dict[str, list[Any]]:
    places = [recording.locate(onset) for onset in onsets]
    return {
        "start_time": [clock_time(recording, onset) for onset in onsets],
        "file": [name for name, _ in places],
        "file_onset": [round(seconds, 6) for _, seconds in places],
    }


# channels.csv

_CHANNEL_COLUMNS = (
    *(*CHANNEL, "unit", "sample_rate", "hours_scored", "hours_not_scored"),
    *("baseline_mean", "baseline_sd", "spike_multiple", "spike_level", "artifact_level"),
    *("spikes", "pulses", *CODES, *(f"threshold_{name}" for name in _THRESHOLDS), "note"),
)
_MERGED_SHARE = 0.9  # of the record inside events, at which they have probably run together
_LONG_EVENT = 600.0  # seconds
_ALIKE = {"spike_rate_hz": 0.75, "intensity": 0.5, "duration_s": 0.4}  # of the SLEs' medians
_MANY_ARTIFACTS = 0.05  # inside events, for each spike
_NO_BASELINE = "No quiet baseline was found"


def channel_table(every: list[ChannelFindings]) -> pd.DataFrame:
    table = pd.DataFrame(map(_row, every), columns=_CHANNEL_COLUMNS)
    return table.astype(dict.fromkeys(("spikes", "pulses", *CODES), "Int64"))


def counts(events: pd.DataFrame, kinds: Iterable[str], *, searched: bool) -> dict[str, int | None]:
    """Time that was not searched has no count, which is not the same as none."""
    found = events["class"].value_counts()
    return {kind: int(found.get(kind, 0)) or (0 if searched else None) for kind in kinds}


def class_totals(events: pd.DataFrame, channels: pd.DataFrame) -> dict[str, int | None]:
    """Of every class of the detector's, and of those of a review that occur."""
    kinds = [*CODES, *(kind for kind in NOT_COUNTED if kind in events["class"].array)]
    return counts(events, kinds, searched=channels["hours_scored"].any())


def warnings(every: list[ChannelFindings]) -> Iterator[str]:
    """Each kind of note once, so that a batch's rare ones are not lost among its common ones."""
    kinds: dict[str, list[str]] = {}
    for each in every:
        for note in each.notes:
            kinds.setdefault(re.sub(r"\d[\d.,]*", "", note), []).append(f"{each.channel}: {note}")
    for first, *others in kinds.values():
        more = f" Likewise {len(others)} more; see the notes in channels.csv." if others else ""
        yield first + more


def _row(own: ChannelFindings) -> dict[str, object]:
    channel, levels = own.channel, own.levels
    scored = levels.seconds if levels else 0.0
    row: dict[str, object] = {
        "subject": channel.subject,
        "channel": channel.name,
        "unit": channel.unit,
        "sample_rate": channel.rate,
        "hours_scored": round(scored / 3600, 6),
        "hours_not_scored": round(max(channel.duration - scored, 0) / 3600, 6),
        "spikes": own.spike_count if levels else None,
        "pulses": own.pulse_count,
        **counts(own.events, CODES, searched=levels is not None),
        **{f"threshold_{name}": value for name, value in own.thresholds.items()},
        "note": " ".join(own.notes),
    }
    if levels:
        row |= {
            "baseline_mean": levels.mean * channel.scale,
            "baseline_sd": levels.deviation * channel.scale,
            "spike_multiple": levels.spike_multiple,
            "spike_level": levels.search.height * channel.scale,
            "artifact_level": levels.search.artifact_level * channel.scale,
        }
    return row


def notes(own: ChannelFindings, now: pd.DataFrame) -> list[str]:
    """About the detector's findings. `now` is their events after any review, which settles some.

    The run's warnings outlast a review, so each must stay true whatever is decided.
    """
    if own.levels is None:
        return ["The channel is flat, missing or in sweeps under a second, so it was not searched."]
    return [*_signal_notes(own, own.levels), *_event_notes(own, own.levels, now)]


def _signal_notes(own: ChannelFindings, levels: SpikeLevels) -> Iterator[str]:
    if (dead := own.channel.recorded - levels.seconds) > 0.25:
        yield f"{dead:,.1f} s were not searched: flat, missing, or at an end under --mains."
    if not own.channel.unit:
        yield (
            "The unit is not a known voltage, so amplitudes are in the file's own numbers and the "
            "intensity floor comes from the baseline."
        )
    if not levels.has_baseline:
        yield (
            f"{_NO_BASELINE}, so levels come from the whole record and small spikes "
            "may be missed; a smaller --join finds the pauses."
        )
    if own.pulse_count == 0:
        yield "The stimulus channel has no pulse, so no event is marked as triggered."


def _event_notes(own: ChannelFindings, levels: SpikeLevels, now: pd.DataFrame) -> Iterator[str]:
    events = own.events[own.events["tonic_code"].notna()]
    multiple = f"--spike-multiple than {levels.spike_multiple:.2g}"
    if not own.spike_count:
        yield f"No spike stands out from the baseline; a smaller {multiple} finds fainter ones."
    elif not (len(events) and own.thresholds):
        if SLE not in now["class"].array:
            yield (
                f"No group of spikes lasts {SEARCH.shortest_event:g} s, so the detector finds no "
                "seizure."
            )
    else:
        standing = now[now["class"].isin(CODES)]
        yield from _class_notes(own, events, standing)
        if fast := is_saturated(standing).sum():
            yield (
                f"In some events ({fast}), spikes come too fast to be counted "
                f"{SEARCH.spike_spacing:g} s apart, so spike_rate_hz is below their rate; "
                "spike_frequency_hz has their rhythm, where they have one."
            )
        if sign := _sign_of_merging(standing[standing["tonic_code"].notna()], levels.seconds):
            yield (
                f"{sign}, which may mean noise or merged events; look at the trace, and try a "
                f"larger {multiple} or a smaller --join."
            )


def _sign_of_merging(events: pd.DataFrame, searched: float) -> str | None:
    """An event's duration counts the gaps inside it, so it may exceed the time searched."""
    durations = events["duration_s"]
    if durations.max() > _LONG_EVENT:
        return f"The longest event lasts {durations.max():,.0f} s"
    if durations.sum() > _MERGED_SHARE * searched:
        return f"Events take up most of the {searched:,.0f} s that were searched"
    ratio = events.loc[events["class"] == SLE, "intensity_ratio"].mean()
    if ratio < RULES.noisy_ratio:
        return f"The SLEs' mean intensity ratio is only {ratio:.2f}"
    return None


def _class_notes(own: ChannelFindings, events: pd.DataFrame, now: pd.DataFrame) -> Iterator[str]:
    unchecked = now.loc[is_unchecked(now) & now["tonic_code"].notna(), "class"].value_counts()
    if len(events) < RULES.least_events:
        yield (
            f"Thresholds are learned from {RULES.least_events} events or more and the detector "
            f"found {len(events)}, so the fixed ones were used."
        )
    if large := unchecked.get(ARTIFACT, 0):
        limit = f"{own.thresholds['amplitude_mv']:.3g} {own.channel.unit}".strip()
        yield (
            f"Events larger than {limit} ({large}) were classed as artifacts by their size alone; "
            "check that none is a seizure."
        )
    if SLE not in events["class"].array and SLE not in now["class"].array:
        yield (
            "No event is an SLE by the detector's rules; the flags in events.csv show which "
            "threshold each one missed."
        )
    if not own.thresholds["fixed"] and (alike := _seizure_like(now)):
        yield (
            f"Events that were not classed SLE ({alike}) closely resemble those that were. Learned "
            "thresholds split even events of one kind in two; if these are seizures, give "
            "--fixed-thresholds."
        )
    if doubtful := unchecked.get(QUESTIONABLE, 0) + unchecked.get(REVIEW, 0):
        yield (
            f"Look at the events that the detector classed {QUESTIONABLE} or {REVIEW} "
            f"({doubtful}); they count as seizures only once `ictal review` has accepted them."
        )
    spans = own.events.loc[is_narrow_artifact(own.events), "onset"].to_numpy(float)
    inside = np.sum(Intervals(events["onset"], events["offset"]).index(spans) >= 0)
    if inside > _MANY_ARTIFACTS * own.spike_count:
        yield (
            f"Sharp peaks inside events ({inside}) were dropped as artifacts; if they are spikes, "
            "give a larger --artifact-multiple."
        )


def _seizure_like(events: pd.DataFrame) -> int:
    """How many events with a tonic phase come near the usual SLE, yet were classed otherwise."""
    features = events[list(_ALIKE)]
    near = (features >= features[events["class"] == SLE].median() * pd.Series(_ALIKE)).all(axis=1)
    others = is_unchecked(events) & ~events["class"].isin([SLE, ARTIFACT])
    return int((near & (events["tonic_code"] > 0) & others).sum())
