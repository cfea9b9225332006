"""Each candidate's samples, put to the model's check of shape."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import islice, pairwise
from typing import Any, NamedTuple

import numpy as np

from ictal.errors import warn
from ictal.execution.executor import Executor
from ictal.intervals import STATUS_SECONDS
from ictal.results.blocks import block_key
from ictal.results.windows import Windows
from ictal.scoring.detections import Detections, Scores
from ictal.scoring.excerpts import Excerpt, Question, Unread, answer
from ictal.scoring.long_recordings.check import ShapeCheck
from ictal.scoring.long_recordings.shape import Look, look_at
from ictal_kernels.backends import Backend

#: Raise this when the method changes, so that candidates are looked at again.
DEFINITION = 1
MOST_CHANNELS = 3
_FLANK, _PIECE, _MOST_PIECES = 8.0, 60.0, 12  # seconds, seconds, and a count


class Candidate(NamedTuple):
    """A long one is looked at in pieces, so that a seizure is not lost in the noise around it."""

    pieces: list[tuple[Excerpt, float, float]]  # each with its onset and offset in the excerpt

    @classmethod
    def of(
        cls, windows: Windows, channels: Sequence[int], onset: float, offset: float
    ) -> Candidate:
        edges = np.linspace(onset, offset, math.ceil((offset - onset) / _PIECE) + 1).tolist()
        times, pieces = list(pairwise(edges)), []
        for start, stop in times[:: math.ceil(len(times) / _MOST_PIECES)]:
            low, high = max(start - _FLANK, 0), min(stop + _FLANK, windows.recording.duration)
            pieces.append((Excerpt.of(windows, channels, low, high), start - low, stop - low))
        return cls(pieces)

    def looks(self, backend: Backend, brief: float) -> Iterator[list[Look]]:
        """For each channel in turn, the clearest first, a look at each piece."""
        for channel in range(len(self.pieces[0][0].recording.names)):  # often only the first
            yield [
                look_at(excerpt.only(channel).read(backend)[0], onset, offset, brief)
                for excerpt, onset, offset in self.pieces
            ]


def vet(
    subjects: Sequence[Scores], found: Sequence[Detections], executor: Executor
) -> list[np.ndarray]:
    """For each subject's candidates, the reason why it is no seizure, or nothing."""
    asked = [list(_questions(scores, own)) for scores, own in zip(subjects, found, strict=True)]
    verdicts = iter(answer(_judge, [q for own in asked for _, q in own], executor, "Shapes"))
    reasons = []
    for scores, detections, own in zip(subjects, found, asked, strict=True):
        reasons.append(np.full(len(detections.events), "", object))
        unread = None
        for (event, question), verdict in zip(own, islice(verdicts, len(own)), strict=True):
            if isinstance(verdict, Unread):
                unread, verdict = verdict, _recalled(question)
            objection, margin, *_ = verdict
            seconds = detections.events.durations[event]
            passed = margin > question.item.check.bar(detections.confidence[event], seconds)
            reasons[-1][event] = objection or ("" if passed else "not shaped like a seizure")
        if unread:
            warn(
                f"{scores.windows.recording.subject}: the shape of some new detections was not "
                f"checked, so they may be artifacts, because {unread.cause}"
            )
    return reasons


class _Case(NamedTuple):
    candidate: Candidate
    check: ShapeCheck
    times: tuple[float, float]


def _questions(scores: Scores, found: Detections) -> Iterator[tuple[int, Question]]:
    """Status epilepticus has had its looks already."""
    check, windows = scores.model.shape_check, scores.windows
    if check is None:
        return
    for event, times in enumerate(found.events):
        if windows.status.overlap(*times) < STATUS_SECONDS:
            channels = found.clearest(event, scores.model.rule.threshold, MOST_CHANNELS)
            candidate = Candidate.of(windows, channels, *times)
            key = block_key(
                DEFINITION, check.identity, times, [piece[0].identity for piece in candidate.pieces]
            )
            yield event, Question(_Case(candidate, check, times), key, scores.memos.shapes)


def _judge(case: _Case, backend: Backend) -> list[Any]:
    return [
        *case.check.examine(case.candidate.looks(backend, case.check.unbroken)),
        case.check.identity,
        *case.times,
    ]


def _recalled(question: Question) -> list[Any]:
    """Without the samples, the same check's verdict on most of the same time stands."""
    onset, offset = question.item.times
    for key, (*_, check, start, stop) in question.memo.earlier.items():
        if (
            check == question.item.check.identity
            and min(stop, offset) - max(start, onset) > (offset - onset) / 2
        ):
            return list(question.memo[key])
    return ["", math.inf]
