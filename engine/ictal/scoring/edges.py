"""Seizure edges to within a second or two, from finely stepped windows around them alone."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from ictal.errors import warn
from ictal.execution.executor import Executor
from ictal.intervals import Floats, Intervals
from ictal.io.recording import Recording
from ictal.results.blocks import block_key
from ictal.scoring.change_point import PARAMETERS, find_onset, find_step
from ictal.scoring.detections import Detections, Scores
from ictal.scoring.excerpts import Question, Unread, answer
from ictal.scoring.extraction import features_at
from ictal_kernels.backends import Backend
from ictal_kernels.features import CHANNEL_FEATURES, FeaturePlan
from ictal_kernels.features.plan import SHORTEST_WINDOW

#: Raise this when the method changes, so that stored edges are found again.
DEFINITION = 1
_ONE_READ = 120.0  # seconds; edges further apart are read separately


@dataclass(frozen=True)
class _Event:
    recording: Recording  # only the channels that show it best, and the files around it
    plan: FeaturePlan
    window: float  # the model's
    edges: tuple[float, float]
    room: tuple[float, float]  # the time around it that is recorded, and in no other event
    onset_reach: float


def refine_edges(
    subjects: Sequence[Scores], coarse: Sequence[Detections], executor: Executor
) -> list[np.ndarray]:
    """Each subject's (events, 2) edges. Those found before from the same samples are not read."""
    asked = [
        [Question(event, _key(event), scores.memos.edges) for event in _events(scores, found)]
        for scores, found in zip(subjects, coarse, strict=True)
    ]
    answers = iter(answer(_refine, [q for own in asked for q in own], executor, "Edges"))
    refined = []
    for scores, own in zip(subjects, asked, strict=True):
        edges, unread = [], None
        for question, found in zip(own, islice(answers, len(own)), strict=True):
            if isinstance(found, Unread):
                unread, found = unread or found, question.item.edges
            edges.append(found)
        if unread:
            subject = scores.windows.recording.subject
            warn(f"{subject}: some seizures keep whole-window edges, because {unread.cause}")
        refined.append(np.reshape(edges, (-1, 2)))
    return refined


def _events(scores: Scores, found: Detections) -> list[_Event]:
    windows, model = scores.windows, scores.model
    recording, window = windows.recording, windows.settings.window
    short = max(PARAMETERS.window * window, 2 * SHORTEST_WINDOW / min(windows.rate, recording.rate))
    mains = windows.mains["frequency"]
    plan = FeaturePlan(recording.rate, short, mains, (), windows.settings.rate, patch=True)
    far = (PARAMETERS.reach + PARAMETERS.context) * window
    starts, stops = found.events.starts, found.events.stops
    first, last = (recording.segments.index(t) for t in (starts + window / 2, stops - window / 2))
    earliest = starts - far - model.onset_reach
    lows = np.max([earliest, np.r_[0, stops][:-1], recording.segments.starts[first]], axis=0)
    highs = np.min([stops + far, np.r_[starts, np.inf][1:], recording.segments.stops[last]], axis=0)
    events = []
    for number, (edges, low, high) in enumerate(zip(found.events, lows, highs, strict=True)):
        best = found.clearest(number, model.rule.threshold, PARAMETERS.most_channels)
        part = recording.between(low - plan.margin - 1, high + plan.margin + 1).take(sorted(best))
        room = float(low), float(high)
        events.append(_Event(part, plan, window, edges, room, model.onset_reach))
    return events


def _key(event: _Event) -> str:
    """As it has been since the first release, so that edges outlive their recordings."""
    margin = replace(event.plan, patch=False).margin
    samples = event.recording.identity(event.room[0] - margin, event.room[1] + margin)
    facts = [repr(event.plan), event.window, event.edges, event.room]
    return block_key(DEFINITION, samples, *facts, *filter(None, [event.onset_reach]))


def _refine(event: _Event, backend: Backend) -> list[float]:
    (onset, offset), short = event.edges, event.plan.window
    inward = (PARAMETERS.reach + PARAMETERS.context) * event.window
    near = Intervals(
        [event.room[0], max(offset - inward, onset)], [min(onset + inward, offset), event.room[1]]
    )
    times = np.concatenate([np.arange(a, b - short + 1e-6, short / 2) for a, b in near])
    if len(times) < 4:
        return [onset, offset]
    parts = np.split(times, np.flatnonzero(np.diff(times) > _ONE_READ) + 1)
    levels = np.concatenate([_levels(event, part, backend) for part in parts])
    centres, length = times + short / 2, offset - onset
    begins = onset + find_onset(centres - onset, levels, length, event.window, event.onset_reach)
    ends = offset - find_step((offset - centres)[::-1], levels[::-1], length, event.window)
    return [round(begins, 3), round(ends, 3)] if begins < ends else [onset, offset]


def _levels(event: _Event, times: Floats, backend: Backend) -> Floats:
    values = features_at(event.recording, times, event.plan, backend)
    wanted = [CHANNEL_FEATURES.index(name) for name in PARAMETERS.features]
    values = values.reshape(len(times), -1, len(CHANNEL_FEATURES))[:, :, wanted]
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.log(values.reshape(len(times), -1).astype(np.float64))
