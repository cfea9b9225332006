"""What is to be localised, before any sample is read.

Which seizures, and whether enough was recorded around each; and what a recording or a setting
cannot support.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ictal.errors import IctalError, noting, warn
from ictal.intervals import Intervals
from ictal.io.labels import SEIZURE, read_labels, seizure_intervals, tell
from ictal.io.locations import Location
from ictal.io.recording import Recording
from ictal.io.tables import TableSource
from ictal.localisation.low_entropy import lowest_entropy
from ictal.localisation.parameters import METHODS, Band, Parameters, carried
from ictal.results.folder import RECORD, Results
from ictal.results.review import counted_seizures
from ictal_kernels.filters import butterworth_settling

#: An onset and an offset in seconds; they are equal where no end was marked.
Mark = tuple[float, float]
#: Seconds of baseline from which Imprint finds no onset in simulated background alone.
SHORT_BASELINE = 30.0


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
    labels = read_labels(source, recordings, say)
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
