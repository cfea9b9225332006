"""What `detect` leaves in its folder: events.csv, channels.csv with its notes, and events.xlsx."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ictal.discharges import method
from ictal.discharges.method import EventClasses, EventFeatures, Round, SpikeLevels
from ictal.discharges.parameters import (
    ARTIFACT,
    CODES,
    IIE,
    IIS,
    QUESTIONABLE,
    REVIEW,
    RULES,
    SEARCH,
    SLE,
    DetectSettings,
)
from ictal.errors import warn
from ictal.intervals import Floats, Intervals
from ictal.io.channels import volts
from ictal.io.recording import Recording
from ictal.results.decisions import Decision
from ictal.results.declaration import Declaration, EventTable, ReviewPage
from ictal.results.events import Candidate, clock_time
from ictal.results.folder import Results
from ictal.version import __version__

EVENTS, WORKBOOK, CHANNELS = "events.csv", "events.xlsx", "channels.csv"
#: From the least like a seizure. The last three are put to a reviewer as seizures.
_RANKED = (ARTIFACT, IIS, IIE, REVIEW, QUESTIONABLE, SLE)


def _candidate(blank: Decision, row: Mapping[str, Any]) -> Candidate:
    rank = _RANKED.index(row["class"])
    detected = rank >= _RANKED.index(REVIEW)
    return Candidate(blank, detected, certainty=rank, channels=blank.channel, label=row["class"])


def _hours_scored(results: Results) -> pd.Series:
    return results.table(CHANNELS).groupby("subject")["hours_scored"].max()


DETECT = Declaration(
    command="detect",
    title="Epileptiform events",
    files=(EVENTS, WORKBOOK, CHANNELS),
    editable=(EVENTS, WORKBOOK),
    events=EventTable(
        name=EVENTS,
        by_channel=True,
        classes=_RANKED,
        seizure_classes=(SLE,),
        candidate=_candidate,
        hours_scored=_hours_scored,
    ),
    page=ReviewPage(others="Other discharges", other="not a seizure", labels_on_traces=True),
)
DECLARATIONS = (DETECT,)


# events.csv

CHANNEL = ["subject", "channel"]
FLAGS = (
    *("rate_flag", "intensity_flag", "duration_flag"),
    *("artifact_flag", "ratio_sle_flag", "ratio_iie_flag"),
)
_EVENT_COLUMNS = (
    *(*CHANNEL, "onset", "offset", "duration_s", "class"),
    *(name for name in EventFeatures._fields if name != "duration_s"),
    *(*method.TONIC_FEATURES, *FLAGS),
    *("spikes", "light_triggered", "pulse_delay_s", "pulse_interval_s", "unitless_floor"),
    *("start_time", "file", "file_onset"),
)
_WHOLE_NUMBERS = ("tonic_code", "tonic_min_rate_hz", "spikes", "light_triggered", *FLAGS)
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
    def of(cls, recording: Recording, number: int) -> "SearchedChannel":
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
    pulses: Floats | None  # None without a stimulus channel
    events: pd.DataFrame
    thresholds: dict[str, float]  # empty without an event
    notes: list[str]  # sentences that explain an empty or doubtful result


def findings(
    recording: Recording, channel: SearchedChannel, found: Discharges | None, pulses: Floats | None
) -> ChannelFindings:
    if found is None:
        note = "The channel is flat, missing or in sweeps under a second, so it was not searched."
        return ChannelFindings(channel, None, 0, np.empty(0), pulses, stacked([]), {}, [note])
    spikes, events = found.spikes.positions / channel.rate, _rows(recording, channel, found, pulses)
    learned = thresholds(found.verdict) if len(found.verdict.classes) else {}
    each = ChannelFindings(channel, found.levels, len(spikes), spikes, pulses, events, learned, [])
    notes = [*_signal_notes(each, found.levels), *_event_notes(each, found.levels)]
    return each._replace(notes=notes)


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
        of_groups |= {
            "light_triggered": method.is_triggered(onsets, peaks, pulses),
            "pulse_delay_s": method.since_pulse(peaks, pulses).round(6),
            "pulse_interval_s": method.pulse_interval(peaks, pulses, channel.duration).round(6),
        }
    fill(slice(len(groups)), of_groups)
    columns |= {"onset": firsts / rate, "offset": stops / rate}
    columns["duration_s"] = (stops - firsts) / rate
    order = np.argsort(firsts, kind="stable")
    columns = {name: values[order] for name, values in columns.items()}
    times = columns["onset"].tolist()
    places = [recording.locate(onset) for onset in times]
    columns |= {
        "subject": channel.subject,
        "channel": channel.name,
        "unitless_floor": found.unitless_floor,
        "start_time": [clock_time(recording, onset) for onset in times],
        "file": [name for name, _ in places],
        "file_onset": [round(seconds, 6) for _, seconds in places],
    }
    return _event_table(columns)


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


def channel_table(every: list[ChannelFindings]) -> pd.DataFrame:
    return pd.DataFrame(map(_row, every), columns=_CHANNEL_COLUMNS).astype({"pulses": "Int64"})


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
        "spikes": own.spike_count,
        "pulses": None if own.pulses is None else len(own.pulses),
        **{kind: int((own.events["class"] == kind).sum()) for kind in CODES},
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
            "No quiet baseline was found, so levels come from the whole record and small spikes "
            "may be missed; a smaller --join finds the pauses."
        )
    if own.pulses is not None and not len(own.pulses):
        yield "The stimulus channel has no pulse, so no event is marked as triggered."


def _event_notes(own: ChannelFindings, levels: SpikeLevels) -> Iterator[str]:
    events = own.events[own.events["tonic_code"].notna()]
    multiple = f"--spike-multiple than {levels.spike_multiple:.2g}"
    if not own.spike_count:
        yield f"No spike stands out from the baseline; a smaller {multiple} finds fainter ones."
    elif not len(events):
        yield f"No group of spikes lasts {SEARCH.shortest_event:g} s, so there is no seizure."
    else:
        yield from _class_notes(own, events)
        if sign := _sign_of_merging(events, levels.seconds):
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


def _class_notes(own: ChannelFindings, events: pd.DataFrame) -> Iterator[str]:
    counts = events["class"].value_counts()
    if len(events) < RULES.least_events:
        yield (
            f"Thresholds are learned from {RULES.least_events} events or more and this has "
            f"{len(events)}, so the fixed ones were used."
        )
    if large := counts.get(ARTIFACT, 0):
        limit = f"{own.thresholds['amplitude_mv']:.3g} {own.channel.unit}".strip()
        yield (
            f"Events larger than {limit} ({large}) are classed as artifacts by their size alone; "
            "check that none is a seizure."
        )
    if SLE not in counts:
        yield "No event is an SLE; the flags in events.csv show which threshold each one missed."
    if not own.thresholds["fixed"] and (alike := _seizure_like(events)):
        yield (
            f"Events that are not classed SLE ({alike}) closely resemble those that are. Learned "
            "thresholds split even events of one kind in two; if these are seizures, give "
            "--fixed-thresholds."
        )
    if doubtful := counts.get(QUESTIONABLE, 0) + counts.get(REVIEW, 0):
        yield f"Look at the events classed {QUESTIONABLE} or {REVIEW} ({doubtful}) before counting."
    spans = own.events.loc[own.events["spikes"].isna(), "onset"].to_numpy(float)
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
    return int((near & (events["tonic_code"] > 0) & ~events["class"].isin([SLE, ARTIFACT])).sum())


# events.xlsx: the sheets of the authors' program, with each column under the letter it has there.
# The subject and the channel follow the last of those columns.

_SHEET_ROWS = 2**20 - 1
#: Columns A to AA, and their headings.
_HEADINGS = {
    "onset": "Onset (s)",
    "offset": "Offset (s)",
    "duration_s": "Duration (s)",
    "spike_rate_hz": "Spike rate (Hz)",
    "intensity": "Intensity (10⁴ mV²)",
    "amplitude_mv": "Peak-to-peak amplitude (mV)",
    "code": "Class (0 review, 1 SLE, 1.5 questionable SLE, 2 IIE, 3 IIS, 4 artifact)",
    "light_triggered": "Light-triggered",
    "rate_flag": "Rate ≥ {rate_hz}",
    "intensity_flag": "Intensity ≥ {intensity}",
    "duration_flag": "Duration > {duration_s}",
    "artifact_flag": "Artifact: {amplitude_mv}",
    "tonic_code": "Tonic phase",
    "preictal_rate_hz": "Preictal rate (Hz)",
    "tonic_rate_hz": "Tonic rate (Hz)",
    "clonic_rate_hz": "Clonic rate (Hz)",
    "tonic_min_rate_hz": "Least tonic rate (Hz)",
    "intensity_ratio": "Intensity ratio",
    "ratio_sle_flag": "SLE ratio ≥ {ratio_sle}",
    "second_ratio": "Intensity ratio for IIE",
    "ratio_iie_flag": "IIE ratio ≥ {ratio_iie}",
    "tonic_start_s": "Tonic start (s)",
    "tonic_end_s": "Tonic end (s)",
    "rounded_ratio": "Intensity ratio, rounded",
    "second_rounded_ratio": "Intensity ratio for IIE, rounded",
    "pulse_delay_s": "Pulse to onset peak (s)",
    "pulse_interval_s": "Pulse to next pulse (s)",
}
_LETTERS = dict(zip([*"ABCDEFGHIJKLMNOPQRSTUVWXYZ", "AA"], _HEADINGS, strict=True))
_FIRST_ROUND = {
    "rate_flag": ("spike_rate_hz", "rate_hz"),
    "intensity_flag": ("intensity", "intensity"),
    "duration_flag": ("duration_s", "duration_s"),
}


def sheets(
    events: pd.DataFrame, channels: pd.DataFrame, settings: DetectSettings
) -> dict[str, pd.DataFrame]:
    rounded = method.round_ratio(events["intensity_ratio"].to_numpy(float))
    table = events.assign(
        code=events["class"].map(CODES),
        second_ratio=events["intensity_ratio"],
        rounded_ratio=rounded,
        second_rounded_ratio=rounded,
    )
    kind, measured = table["class"], table["tonic_code"].notna()
    first, second = _headings(channels, "threshold_"), _headings(channels, "threshold_second_")
    return {
        "Events": _sheet(table[measured], "A-AA", first),
        "Second round": _sheet(_second_round(table[measured], channels), "A-U", second),
        "Artifacts": _sheet(table[~measured & (kind == ARTIFACT)], "A-C", first),
        "IIS": _sheet(table[~measured & (kind == IIS)], "A-C H", first),
        "Review": _sheet(table[kind == REVIEW], "A-H", first),
        "Questionable SLE": _sheet(table[kind == QUESTIONABLE], "A-H M-Q", first),
        "SLE": _sheet(table[kind == SLE], "A-H M-R Z-AA", first),
        "Details": channels.assign(
            artifact_multiple=settings.artifact_multiple,
            join=settings.join,
            mains=settings.mains,
            stimulus=settings.stimulus,
            fixed_thresholds=settings.fixed_thresholds,
            version=__version__,
        ),
    }


def _sheet(rows: pd.DataFrame, letters: str, headings: dict[str, str]) -> pd.DataFrame:
    if len(rows) > _SHEET_ROWS:
        warn(f"A sheet of events.xlsx stops at Excel's {_SHEET_ROWS:,} rows; events.csv has all.")
    order, columns = list(_LETTERS), []
    for first, _, last in (each.partition("-") for each in letters.split()):
        columns += list(_HEADINGS)[order.index(first) : order.index(last or first) + 1]
    return rows[columns + CHANNEL].head(_SHEET_ROWS).rename(columns=headings)


def _headings(channels: pd.DataFrame, prefix: str) -> dict[str, str]:
    """Each heading with its threshold; where channels differ, the Details sheet has them."""
    learned = channels[channels["threshold_rate_hz"].notna()]

    def text(name: str) -> str:
        values = learned.get(prefix + name, learned[f"threshold_{name}"]).unique()
        if len(values) != 1:
            return "see Details"
        return "no outliers" if pd.isna(values[0]) else f"{values[0]:.2f}"

    names = ("rate_hz", "intensity", "duration_s", "amplitude_mv", "ratio_sle", "ratio_iie")
    thresholds = {name: text(name) for name in names}
    return {column: heading.format(**thresholds) for column, heading in _HEADINGS.items()}


def _second_round(events: pd.DataFrame, channels: pd.DataFrame) -> pd.DataFrame:
    """The events that round one left, with round two's flags."""
    passed = (events[list(_FIRST_ROUND)] == 1).all(axis=1)
    pool = events[~passed & (events["class"] != ARTIFACT)]
    limits = channels.set_index(CHANNEL).reindex(pd.MultiIndex.from_frame(pool[CHANNEL]))
    flags = {}
    for flag, (feature, name) in _FIRST_ROUND.items():
        values, limit = pool[feature].to_numpy(float), limits[f"threshold_second_{name}"].to_numpy()
        flags[flag] = (values > limit if flag == "duration_flag" else values >= limit).astype(int)
    return pool.assign(**flags)
