"""Which seizures to localise, and whether enough was recorded around each."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ictal.errors import IctalError, noting, warn
from ictal.intervals import Intervals
from ictal.io.labels import SEIZURE, read_labels, seizure_intervals
from ictal.io.locations import Location
from ictal.io.recording import Recording
from ictal.io.tables import TableSource
from ictal.localisation.parameters import Parameters
from ictal.results.folder import RECORD, Results
from ictal.results.review import counted_seizures
from ictal_kernels.filters import butterworth_settling

#: An onset and an offset in seconds; they are equal where no end was marked.
Mark = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Seizure:
    """What a task carries. Times are seconds from the subject's start."""

    recording: Recording  # only the files that hold the stretch
    number: int  # from 1 in each subject
    onset: float
    offset: float
    stretch: tuple[float, float]  # to be read: the baseline, the seizure and the filters' margin

    def __str__(self) -> str:
        return _named(self.recording, self.number, self.onset)

    @property
    def key(self) -> dict[str, Any]:
        return {"subject": self.recording.subject, "seizure": self.number}


def marks_at(at: float | Sequence[float], duration: float | None) -> list[Mark]:
    try:
        onsets = np.unique(np.asarray(at, dtype=np.float64)).tolist()
    except (TypeError, ValueError):
        onsets = []
    if not onsets or not all(0 <= onset < math.inf for onset in onsets):
        raise IctalError(f"--at is {at}; give each onset in seconds from the recording's start.")
    if duration is not None and not 0 < duration < math.inf:
        raise IctalError(f"--duration is {duration}; give the seizure's length in seconds.")
    return [(onset, onset + (duration or 0.0)) for onset in onsets]


def labelled_marks(source: TableSource, recordings: list[Recording]) -> dict[str, list[Mark]]:
    """Each subject's seizures. Labels that overlap are one seizure, so none counts twice."""
    if not hasattr(source, "columns") and (Location(source) / RECORD).exists():
        source = counted_seizures(Results(source))[["subject", "onset", "offset"]]
    labels = read_labels(source, recordings)
    points = labels[(labels["type"] == SEIZURE) & (labels["onset"] == labels["offset"])]
    marks = {}
    for subject in (recording.subject for recording in recordings):
        ended = seizure_intervals(labels, subject)
        onsets = points.loc[points["subject"] == subject, "onset"].to_numpy()
        marks[subject] = sorted([*ended, *((t, t) for t in onsets[ended.index(onsets) < 0])])
    return marks


def plan_seizures(
    recording: Recording, marks: list[Mark], parameters: Parameters
) -> tuple[list[Seizure], list[str]]:
    """The seizures that can be localised, and a sentence for each that cannot."""
    seizures = []
    failures: list[str] = []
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
    return seizures, failures


def _planned(recording: Recording, number: int, mark: Mark, parameters: Parameters) -> Seizure:
    (onset, offset), timing = map(float, mark), parameters.timing
    name, segment = _named(recording, number, onset), int(recording.segments.index(onset))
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
    return Seizure(recording.between(*stretch), number, onset, offset, stretch)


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


def _named(recording: Recording, number: int, onset: float) -> str:
    return f"Seizure {number} of {recording.subject} (at {onset:.10g} s)"
