"""What is to be localised, before any sample is read.

Which seizures, and whether enough was recorded around each; what a recording or a setting cannot
support; and what the user knows of the channels: which are bad, and in which region each lies.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator
from itertools import pairwise
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ictal.errors import IctalError, noting, warn
from ictal.intervals import Intervals
from ictal.io.channels import ChannelChoice, choose, folded
from ictal.io.labels import SEIZURE, read_labels, seizure_intervals, tell
from ictal.io.locations import Location
from ictal.io.recording import Recording
from ictal.io.remote_files import location_of
from ictal.io.tables import Table, TableSource, read_tables
from ictal.io.tables.headings import CHANNEL, SUBJECT, Columns
from ictal.io.tables.places import Places, find_by_contents
from ictal.io.tables.table import Cells, Unheaded
from ictal.localisation.low_entropy import lowest_entropy
from ictal.localisation.parameters import METHODS, Band, Parameters, carried
from ictal.results.folder import RECORD, Results
from ictal.results.review import counted_seizures
from ictal_kernels.filters import butterworth_settling

#: An onset and an offset in seconds; they are equal where no end was marked.
Mark = tuple[float, float]
#: Seconds of baseline from which Imprint finds no onset in simulated background alone.
SHORT_BASELINE = 30.0
CHANNEL_HEADINGS = [
    "channel",
    "name",
    *CHANNEL,
    "label",
    "(?:contact|electrode|lead)(?:name|label|id)?",
]
_REGION = [
    "region",
    "roi",
    "(?:brain|anatomical)?(?:region|area|parcel|structure|location)(?:name)?",
]
_UNKNOWN = ("", "n/a")
#: BIDS channel types that are no brain signal, whatever the channel is called.
_OTHER_TYPES = {"ecg", "emg", "eog", "heog", "veog", "trig", "misc", "audio", "resp", "adc", "dac"}
_BIDS_SIGNAL = re.compile(r"_(ieeg|eeg)\.\w+$", re.IGNORECASE)


class MarkedSeizure(NamedTuple):
    """Times are seconds from the subject's start."""

    subject: str
    number: int  # from 1 in each subject
    onset: float
    offset: float
    stretch: tuple[float, float]  # to be read: the baseline, the seizure and the filters' margin

    def __str__(self) -> str:
        return _named(self.subject, self.number, self.onset)

    @property
    def key(self) -> dict[str, Any]:
        return {"subject": self.subject, "seizure": self.number}


def marks_at(at: ArrayLike, duration: float | None) -> list[Mark]:
    try:
        onsets = np.unique(np.asarray(at, dtype=np.float64)).tolist()
    except (TypeError, ValueError):
        onsets = []
    if not onsets or not all(0 <= onset < math.inf for onset in onsets):
        raise IctalError(f"--at is {at!s}; give each onset in seconds from the recording's start.")
    if duration is not None and not 0 < duration < math.inf:
        raise IctalError(f"--duration is {duration}; give the seizure's length in seconds.")
    return [(onset, onset + (duration or 0.0)) for onset in onsets]


def as_labels(source: TableSource) -> TableSource:
    """A folder of results stands for the seizures that it counts."""
    if not hasattr(source, "columns") and (Location(source) / RECORD).exists():
        return counted_seizures(Results(source))[["subject", "onset", "offset"]]
    return source


def labelled_marks(
    source: TableSource, recordings: list[Recording], say: Callable[[str], None] = tell
) -> dict[str, list[Mark]]:
    """Each subject's seizures. Labels that overlap are one seizure, so none counts twice."""
    labels = read_labels(as_labels(source), recordings, say)
    points = labels[(labels["type"] == SEIZURE) & (labels["onset"] == labels["offset"])]
    marks = {}
    for subject in (recording.subject for recording in recordings):
        ended = seizure_intervals(labels, subject)
        onsets = points.loc[points["subject"] == subject, "onset"].to_numpy()
        marks[subject] = sorted([*ended, *((t, t) for t in onsets[ended.index(onsets) < 0])])
    return marks


def plan_seizures(
    recording: Recording, marks: list[Mark], parameters: Parameters, failures: list[str]
) -> list[MarkedSeizure]:
    """The seizures that can be localised. A sentence for each of the others joins `failures`."""
    seizures = []
    for number, mark in enumerate(marks, 1):
        with noting(failures):
            seizures.append(_planned(recording, number, mark, parameters))
    ictal = Intervals.of((a, b if b > a else a + parameters.timing.unmarked) for a, b in marks)
    crowded = [
        str(seizure.number)
        for seizure in seizures
        if ictal.overlap(seizure.onset + parameters.start, seizure.onset) > 0
    ]
    if crowded:
        warn(
            f"{recording.subject}: the baseline of seizure {', '.join(crowded)} holds part of the "
            "seizure before, which can hide an onset; name a later one with --baseline."
        )
    return seizures


def _planned(
    recording: Recording, number: int, mark: Mark, parameters: Parameters
) -> MarkedSeizure:
    (onset, offset), timing = map(float, mark), parameters.timing
    name, segment = _named(recording.subject, number, onset), int(recording.segments.index(onset))
    if segment < 0:
        raise IctalError(
            f"{name} is in a gap or beyond the recording, which ends at {recording.duration:g} s; "
            "correct its time."
        )
    first, last = (
        float(recording.segments.starts[segment]),
        float(recording.segments.stops[segment]),
    )
    offset = min(offset if offset > onset else onset + timing.unmarked, last)
    if round(offset - onset, 6) < timing.shortest:
        raise IctalError(
            f"{name} has only {offset - onset:.3g} s of recorded seizure, and the methods need "
            f"{timing.shortest:g} s; give it a later end, or leave it out."
        )
    if onset + parameters.baseline_start < first - 1 / recording.rate:
        raise IctalError(_too_early(name, onset - first, parameters))
    if "ei" in parameters.methods and onset + parameters.ei.start < first - 1 / recording.rate:
        warn(
            f"{name} has only {onset - first:.3g} s of recording before it, where the "
            f"Epileptogenicity Index expects {-parameters.ei.start:g} s; it may miss the onset."
        )
    margin = butterworth_settling(*parameters.preprocessing.band, parameters.preprocessing.order)
    stretch = (
        max(onset + parameters.start - margin, first),
        min(min(offset, onset + timing.longest) + margin, last),
    )
    return MarkedSeizure(recording.subject, number, onset, offset, stretch)


def _too_early(name: str, recorded: float, parameters: Parameters) -> str:
    seconds = math.floor(recorded)
    remedy = "use --method ei, which needs none"
    if seconds >= 5:
        example = f"{-seconds} {-min(10, max(seconds // 5, 2))}"
        remedy = f"name a later one, such as --baseline {example}, or {remedy}"
    return (
        f"{name} has only {recorded:.4g} s of unbroken recording before it, and the baseline "
        f"starts {-parameters.baseline_start:g} s before; {remedy}."
    )


def _named(subject: str, number: int, onset: float) -> str:
    return f"Seizure {number} of {subject} (at {onset:.10g} s)"


def warn_of_short_baseline(parameters: Parameters) -> None:
    start, stop = parameters.imprint.baseline
    if "imprint" in parameters.methods and stop - start < SHORT_BASELINE:
        warn(
            f"A baseline of {stop - start:g} s is too short for Imprint, which then takes ordinary "
            f"activity for an onset, in many channels or too early; give at least "
            f"{SHORT_BASELINE:g} s, and 110 s if you can."
        )


def check_recording(recording: Recording, parameters: Parameters) -> None:
    """Raises IctalError where nothing can be localised, and warns where a method is weakened."""
    subject, count = recording.subject, len(recording.names)
    if count < 2:
        raise IctalError(
            f"{subject} has {'only one' if count else 'no'} usable channel, so there is nothing to "
            "localise; give a recording with two or more, or choose them with --channels."
        )
    for method in parameters.methods:
        _check_bands(
            subject, method, min(recording.rate, parameters.preprocessing.rate), parameters
        )
    if parameters.preprocessing.reference and not parameters.preprocessing.references(count):
        warn(f"{subject} has {count} channels, too few for a common reference; it keeps its own.")
    if "lem" in parameters.methods and lowest_entropy(count) >= parameters.lem.entropy:
        warn(
            f"{subject} has {count} channels, so few that even one alone exceeds the Low Entropy "
            "Map's entropy limit; that method can find no onset here."
        )


def _check_bands(subject: str, method: str, rate: float, parameters: Parameters) -> None:
    rule = getattr(parameters, method)
    bands, usable = list(pairwise(rule.edges)), carried(rule.edges, rate)
    if method == "ei":
        enough = len(usable) > 2  # something above θ and α
    else:
        enough = any(rule.low_frequencies or np.mean(band) >= rule.slow for band in usable)
    if not enough:
        raise IctalError(
            f"At {rate:g} Hz, {subject} lacks the bands that {METHODS[method]} needs; leave "
            f"{method} out of --method, or change {method}.edges."
        )
    losses = [f"cuts {_listed([band])} at {rate / 2:g} Hz" for band in usable if band[1] > rate / 2]
    if len(usable) < len(bands):
        losses.append(f"leaves out {_listed(bands[len(usable) :])}")
    if losses:
        warn(
            f"{subject}: a rate of {rate:g} Hz is too low for some bands, so {METHODS[method]} "
            f"{' and '.join(losses)}; a faster onset will be missed."
        )


def _listed(bands: list[Band]) -> str:
    return ", ".join(f"{low:g}–{high:g}" for low, high in bands) + " Hz"


def named_channels(
    recordings: list[Recording], named: ChannelChoice | None, option: str
) -> list[set[str]]:
    """For each recording, the folded names of the channels that an option means."""
    items = [] if named is None else [named] if isinstance(named, str | int | Integral) else named
    every = {folded(channel.name) for r in recordings for channel in r.all_channels}
    words = [
        word
        for text in map(str, items)
        for word in ([text] if folded(text) in every else re.split("[,;]", text))
        if word.strip()
    ]
    matches = {word: [_meant(word, r, every) for r in recordings] for word in words}
    if unknown := [word for word, names in matches.items() if not any(names)]:
        raise IctalError(
            f"{option} names {unknown[0].strip()!r}, which no recording has; `ictal info` lists "
            "the channels."
        )
    return [set().union(*(own[n] for own in matches.values())) for n in range(len(recordings))]


def without_bad_channels(
    recordings: list[Recording], named: ChannelChoice | None, table: TableSource | None
) -> list[Recording]:
    """Leave out those that are named, or marked bad in a table or else in BIDS side files."""
    meant = named_channels(recordings, named, "--bad-channels")
    statuses = None if table is None else _read_statuses(table, recordings, "status")
    for each in statuses or []:  # side files were not given, and have what BIDS asks for
        each.warn_of_unused()
    kept = []
    for number, recording in enumerate(recordings):
        sides = (_read_statuses(side, [recording]) for side in _side_files(recording))
        tables = [statuses] if statuses else sides
        bad = meant[number].union(*(_marked_bad(t, recording) for t in tables))
        kept.append(
            recording.take(i for i, n in enumerate(recording.names) if folded(n) not in bad)
        )
    return kept


def read_regions(source: TableSource, recordings: list[Recording]) -> dict[str, dict[str, str]]:
    """By subject, each channel's region. Without a subject, a row holds for all of them."""
    tables = read_channel_tables(source, {"region": _REGION}, recordings, "region")
    for table in tables:
        table.warn_of_unused()
    rows = [row for table in tables for _, row in table.rows]
    spelling = {folded(row["region"]): row["region"] for row in reversed(rows)}
    title = tables[0].name if len(tables) == 1 else source
    regions: dict[str, dict[str, str]] = {recording.subject: {} for recording in recordings}
    for recording in recordings:
        names = {folded(name): name for name in recording.names}
        for table, number, row in _rows_of(tables, recording):
            name, key = names.get(folded(row["channel"])), folded(row["region"])
            if name and key not in _UNKNOWN:
                earlier = regions[recording.subject].setdefault(name, spelling[key])
                if folded(earlier) != key:
                    raise table.error(number, f"{name} is already in {earlier}; give it one region")
    if not any(regions.values()):
        raise IctalError(
            f"{title} gives a region to none of the recordings' channels; use the subjects "
            "and channel names that `ictal info` lists."
        )
    for recording in recordings:
        if missing := [n for n in recording.names if n not in regions[recording.subject]]:
            warn(
                f"{title} has no region for {', '.join(missing)} of {recording.subject}, so "
                "they are in the tables of channels only."
            )
    return regions


def _meant(word: str, recording: Recording, every: set[str]) -> set[str]:
    """As in --channels, but one subject's channel name is never another's number or pattern."""
    names = [folded(channel.name) for channel in recording.all_channels]
    if folded(word) in every:
        return {folded(word)}
    try:
        return {names[index] for index in choose(names, word, recording.subject)}
    except IctalError:
        return set()


def _side_files(recording: Recording) -> list[Location]:
    """BIDS keeps `…_channels.tsv` beside `…_ieeg.edf`."""
    sources = (part.source for part in recording.parts if _BIDS_SIGNAL.search(part.source.path))
    files = map(location_of, sources)
    sides = [file.parent / _BIDS_SIGNAL.sub("_channels.tsv", file.name) for file in files]
    return [side for side in sides if side.is_file()]


def _read_statuses(source: TableSource, recordings: list[Recording], *required: str) -> list[Table]:
    return read_channel_tables(
        source, {"status": ["status"], "type": ["type"]}, recordings, *required
    )


def read_channel_tables(
    source: TableSource,
    columns: Columns,
    recordings: list[Recording],
    *required: str,
    unheaded: Unheaded = lambda rows: None,
) -> list[Table]:
    """A table of channels, in which a row's subject, if it has one, is spelled as ictal's."""
    places = Places(recordings)
    tables = read_tables(
        source,
        columns={"channel": CHANNEL_HEADINGS, **columns, "subject": SUBJECT},
        required=["channel", *required],
        names=[name for each in recordings for name in (each.subject, *each.names)],
        unheaded=unheaded,
        usual=", ".join(["channel", *required]),
    )
    for table in tables:
        find_by_contents(table, "subject", places.subjects)
        # Among sheets that are named for subjects, one with another name is another subject's.
        is_named = any(places.subjects(each.sheet) for each in tables)
        for _, row in table.rows:
            name = row["subject"] or (table.sheet if is_named else "")
            found = places.subjects(name) if name else []
            row["subject"] = found[0].subject if len(found) == 1 else name
    return tables


def _marked_bad(tables: list[Table], recording: Recording) -> set[str]:
    names = {folded(channel.name) for channel in recording.all_channels}
    bad, other, rows = set(), set(), list(_rows_of(tables, recording))
    title = rows[0][0].name if rows else tables[0].name
    if not any(folded(row["channel"]) in names for table in tables for _, row in table.rows):
        warn(f"{title} lists no channel of {recording.subject}, so it leaves none out.")
    for table, number, row in rows:
        status = folded(row["status"])
        if status not in ("good", "bad", *_UNKNOWN):
            raise table.error(number, f"the status is {row['status']!r}; give good or bad")
        if status == "bad":
            bad.add(folded(row["channel"]))
        elif folded(row["type"]) in _OTHER_TYPES:
            other.add(folded(row["channel"]))
    if absent := sorted(bad - names):
        warn(
            f"{title} marks {', '.join(absent)} as bad, but {recording.subject} has no such "
            "channel; check the names against `ictal info`."
        )
    return bad | other


def _rows_of(tables: list[Table], recording: Recording) -> Iterator[tuple[Table, int, Cells]]:
    rows = ((table, number, row) for table in tables for number, row in table.rows)
    return (each for each in rows if each[2]["subject"] in ("", recording.subject))
