"""Drawing a folder's sample, and telling whether a stored one still speaks of its results."""

from __future__ import annotations

import math
import secrets
from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ictal.audit import method
from ictal.audit.answers import Said
from ictal.audit.sample import (
    DETECTION,
    NEAR,
    Audited,
    Sample,
    Stretch,
    detections_for,
)
from ictal.errors import IctalError
from ictal.intervals import HOUR, Floats, Intervals
from ictal.io.recording import Recording
from ictal.results.decisions import UNREVIEWED, Entry, end_of
from ictal.results.declaration import Curve, Declaration, declarations
from ictal.results.events import Candidate, blank_decision
from ictal.results.exclusions import excluded_time, kept_parts
from ictal.results.folder import Results
from ictal.results.last_hours import LAST_HOURS, REACH
from ictal.results.observed import coverage
from ictal.results.review import Review
from ictal.results.window_store import WINDOWS

#: This many stretches are drawn, so that an audit can be extended to that size.
RESERVE = 1000
#: Seconds. Longer windows would make stretches too long to read at a glance.
LONGEST_WINDOW = 5.0
#: New files move the baseline, and so may change this many audited detections, or this share.
FEW_CHANGES, SHARE_OF_CHANGES = 3, 0.05
_SHORTEST = 0.1  # seconds; less is left by rounding


class Frame(NamedTuple):
    """All that a sample is drawn from. The arrays have a row for each undetected stretch."""

    window: float
    subjects: dict[str, Audited]
    owners: method.Integers  # places among the subjects
    stretches: Floats
    strata: method.Integers
    undecided: list[tuple[int, Candidate]]  # detections, each with its place among its subject's


def check_suits(results: Results) -> None:
    if not _suits(results.declared):
        others = " or ".join(each.command for each in declarations() if _suits(each))
        raise IctalError(
            f"{results.location} holds the results of `ictal {results.command}`, which cannot be "
            f"audited; leave out --audit, or name a folder from {others}."
        )


def _suits(declared: Declaration) -> bool:
    """It must detect the seizures of whole subjects, from a probability."""
    events = declared.events
    return bool(events and events.detected and not events.by_channel and declared.page.curves)


def curves_of(results: Results) -> dict[str, Curve]:
    check_suits(results)
    assert results.declared.page.curves
    if not (curves := results.declared.page.curves(results)):
        raise IctalError(
            f"{results.location} has no {WINDOWS}, whose probabilities an audit is drawn by; "
            f"restore it, or run `ictal {results.command}` again."
        )
    return {subject: curve for (subject, _), curve in curves.items()}


def frame_of(results: Results, review: Review, rng: np.random.Generator) -> Frame:
    """The scored time that can still be shown, without what is detected or already decided."""
    curves, times = curves_of(results), coverage(results)
    if results.edited:
        raise IctalError(
            f"{results.location / min(results.edited)} was edited, so an audit would not measure "
            f"the detector; restore it, or run `ictal {results.command}` again with --overwrite."
        )
    window = min(LONGEST_WINDOW, *(curve.detail or curve.window for curve in curves.values()))
    found, near = _candidates(review), NEAR * window
    subjects, pieces, undecided = {}, [], []
    for recording in results.recordings:
        name, gone = recording.subject, _archived(results, recording)
        if not len(scored := times[name].scored - gone):
            continue
        said, every = Said.of(review, name), found[name, True]
        own = [each for each in every if _is_audited(each, recording, gone)]
        detections = _edges(own)
        is_open = said.verdicts(detections) == UNREVIEWED
        undecided += [(int(row), own[row]) for row in np.flatnonzero(is_open)]
        settled = said.seizures | said.rejected
        middle = float(scored.starts[0] + scored.stops[0]) / 2
        anchor = Entry.now(blank_decision(recording, middle, middle, ""), recording)
        hours = scored.total / HOUR
        subjects[name] = Audited(anchor, recording.segments, hours, detections, is_open, settled)

        # A brief dropout does not end a stretch, as it does not end a seizure.
        whole = scored.join(near) - excluded_time(recording)
        left = whole - Intervals(*_edges(every).T).widen(near, near) - settled
        starts, probability = curves[name].read(0.0, math.inf)
        middles = starts + curves[name].window / 2
        level = method.sustained(np.where(left.index(middles) >= 0, probability, 0))
        stretches = method.cut(left, middles, level, window, rng).round(3)
        stretches = stretches[scored.overlap(*stretches.T) >= _SHORTEST]
        pieces.append(
            (
                np.full(len(stretches), len(subjects) - 1),
                stretches,
                method.suspicion_of(stretches, middles, level),
                Intervals(*_edges(found[name, False]).T).overlap(*stretches.T) >= window,
            )
        )
    if not pieces:
        raise IctalError(
            f"{results.location} has no scored time whose samples are still there and not "
            "excluded, so there is nothing to audit; score the recordings again."
        )
    owners, stretches, *signs = map(np.concatenate, zip(*pieces, strict=True))
    return Frame(window, subjects, owners, stretches, method.stratify(*signs), undecided)


def draw_sample(results: Results, review: Review, size: int, seed: int | None = None) -> Sample:
    """`review` has been offered every candidate."""
    seed = secrets.randbits(48) if seed is None else seed
    rng, most = np.random.default_rng(seed), max(size, RESERVE)
    frame = frame_of(results, review, rng)
    names, lengths = list(frame.subjects), np.diff(frame.stretches)[:, 0]
    drawn = method.draw(frame.strata, most, rng)
    rows = (each[drawn].tolist() for each in (frame.owners, frame.stretches, frame.strata))
    spare = [
        Stretch(names[owner], start, stop, stratum)
        for owner, (start, stop), stratum in zip(*rows, strict=True)
    ]
    for place in rng.permutation(len(frame.undecided))[: detections_for(most)]:
        row, found = frame.undecided[place]
        blank, near = found.blank, NEAR * frame.window
        end = end_of(review.recordings[blank.subject])
        room = _room(frame.subjects[blank.subject].detections, row, near, end)
        event = blank.onset, blank.offset
        start, stop = method.disguise(event, room, lengths[drawn], frame.window, rng)
        edges = round(start, 3), round(stop, 3)
        spare.append(Stretch(blank.subject, *edges, DETECTION, row, blank.id, found.channels))
    if not spare:
        raise IctalError(
            f"All of {results.location} has been reviewed, so there is nothing to audit; leave "
            "out --audit."
        )
    return Sample.new(
        seed=seed,
        detector=_detector(results),
        window=frame.window,
        subjects=frame.subjects,
        sizes=tuple(np.bincount(frame.strata, minlength=method.STRATA).tolist()),
        hours=tuple((np.bincount(frame.strata, lengths, method.STRATA) / HOUR).tolist()),
        spare=tuple(spare),
    ).extended(size)


def placed(sample: Sample, results: Results, review: Review) -> Sample | None:
    """The sample on the subjects' present clocks, or None if it measures another run.

    It outlives added files, since it says which time it stands for.
    """
    if sample.detector != _detector(results) or results.edited:
        return None
    shifts = {}
    for name, audited in sample.subjects.items():
        recording = review.recordings.get(name)
        if recording is None or (shift := audited.shift_to(recording)) is None:
            return None
        shifts[name] = shift
    sample, found = sample.shifted(shifts), _candidates(review)
    changes, has_grown = 0, False
    for name, audited in sample.subjects.items():
        recording = review.recordings[name]
        if (audited.recorded - recording.segments).total > sample.near:
            return None
        has_grown |= (recording.segments - audited.recorded).total > sample.window
        then, now = audited.detections, _edges(found[name, True])
        changes += int((Intervals(*now.T).overlap(*then.T) == 0).sum())
        gone = _archived(results, recording)
        new = _edges([each for each in found[name, True] if _is_audited(each, recording, gone)])
        is_new = Intervals(*then.T).overlap(*new.T) == 0
        changes += int((is_new & (audited.recorded.index(new[:, 1]) >= 0)).sum())
    count = sum(len(each.detections) for each in sample.subjects.values())
    allowed = max(FEW_CHANGES, SHARE_OF_CHANGES * count) if has_grown else 0
    return sample if changes <= allowed else None


def cannot_go_on(sample: Sample, results: Results, review: Review, size: int) -> str:
    """Why an audit of that size needs a new sample, if it does."""
    if (now := placed(sample, results, review)) is None:
        return "was of other results"
    excluded = {name: excluded_time(review.recordings[name]) for name in now.subjects}
    undetected = (each for each in now.shown + now.spare if each.stratum != DETECTION)
    if any(excluded[s.subject].overlap(s.start, s.stop) >= _SHORTEST for s in undetected):
        return "has time that is now excluded"
    return "" if now.reaches(size) else "could not be made so large"


def _detector(results: Results) -> dict[str, Any]:
    return {"command": results.command, "parameters": results.record["parameters"]}


def _candidates(review: Review) -> Mapping[tuple[str, bool], list[Candidate]]:
    """In order, by subject and by whether they were detected."""
    found = defaultdict(list)
    for each in sorted(review.candidates, key=lambda each: each.blank.onset):
        found[each.blank.subject, each.detected].append(each)
    return found


def _edges(candidates: list[Candidate]) -> Floats:
    return np.array([(each.blank.onset, each.blank.offset) for each in candidates]).reshape(-1, 2)


def _archived(results: Results, recording: Recording) -> Intervals:
    """The time whose samples nobody can be shown."""
    gone = Intervals.of((part.begin, part.end) for part in recording.parts if part.is_archived)
    if len(gone) and (results.location / LAST_HOURS).exists():
        return gone - Intervals(recording.duration - REACH, recording.duration)
    return gone


def _is_audited(found: Candidate, recording: Recording, gone: Intervals) -> bool:
    edges = found.blank.onset, found.blank.offset
    return not gone.within(*edges) and bool(kept_parts(recording, *edges, found.channels))


def _room(detections: Floats, row: int, near: float, end: float) -> tuple[float, float]:
    """Around a detection, the time in which any seizure is taken to be that one."""
    onset, offset = detections[row]
    before = detections[row - 1, 1] if row else 0.0
    after = detections[row + 1, 0] if row + 1 < len(detections) else end
    return min(max(onset - near, before), onset), max(min(offset + near, after), offset)
