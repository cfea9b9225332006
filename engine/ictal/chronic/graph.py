"""A method's hours as a graph. For each subject:

    plan ─> spans ─> health ─> revisions ─> finish
            (many)             (many)

A span takes white noise for a dead lead. `health` sees the subject's history, which may show more
of them, and `revisions` measure just those hours again. An hour that has to be measured when its
files have been archived is left out, and its earlier block stays as it is.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ictal.chronic.hour import (
    DEAD,
    Hour,
    HourlyMethod,
    as_doubts,
    first_hour,
    long_enough,
    noted_faults,
    read_hour,
    shifted,
    windows_of,
    within,
)
from ictal.errors import Archived, listed, warn
from ictal.execution.tasks import Sent, Task
from ictal.intervals import HOUR, Intervals
from ictal.io.locations import Location
from ictal.io.recording import Recording
from ictal.io.waiting import each
from ictal.quality.health import judge
from ictal.quality.listing import listed_faults, warn_of_faults
from ictal.quality.notes import Notes
from ictal.results.blocks import DamagedBlock, block_key, load, save
from ictal.results.exclusions import is_excluded
from ictal.results.quality import Fault, quality_table, times_of
from ictal_kernels.backends import Backend

#: Raise this when the signal or the notes that a method is given change.
DEFINITION = 1
SPAN_SAMPLES = 15_000_000  # of an hour's channels together, unless one alone has more
BYTES_A_SAMPLE = 16
_READ_TOGETHER = 24
#: An hour's dead time: rows of channel, onset and offset.
_Dead = list[list[Any]]


@dataclass(frozen=True, eq=False)
class Plan:
    """One subject's hours. Hour n begins n hours after `origin`."""

    recording: Recording
    method: HourlyMethod
    seizures: Intervals
    folder: Location  # of its blocks

    @cached_property
    def origin(self) -> float:
        return first_hour(self.recording)

    @cached_property
    def ranges(self) -> np.ndarray:
        return long_enough(self.recording)

    @cached_property
    def judged(self) -> Intervals:
        return Intervals(*(self.ranges / self.recording.rate).T)

    @cached_property
    def hours(self) -> list[int]:
        """Those that hold a sample."""
        ends = (self.ranges - [0, 1] + 1e-6) / self.recording.rate - self.origin
        runs = (ends // HOUR).astype(int).tolist()
        return sorted({hour for first, last in runs for hour in range(first, last + 1)})

    @cached_property
    def groups(self) -> list[range]:
        """Channels that are read together."""
        recording, count = self.recording, len(self.recording.names)
        width = max(int(SPAN_SAMPLES // (recording.rate * min(recording.duration, HOUR))), 1)
        return [range(first, min(first + width, count)) for first in range(0, count, width)]

    @property
    def memory(self) -> int:
        seconds = min(self.recording.duration, HOUR)
        return round(len(self.groups[0]) * self.recording.rate * seconds * BYTES_A_SAMPLE)

    def edges(self, hour: int) -> tuple[float, float]:
        return self.origin + hour * HOUR, self.origin + (hour + 1) * HOUR

    def reach(self, hour: int) -> tuple[float, float]:
        """More than all that is read for it."""
        (start, stop), margin = self.edges(hour), self.method.margin + 30
        return start - margin, stop + margin

    def seizures_near(self, hour: int) -> Intervals:
        (start, stop), known = self.edges(hour), self.seizures
        return known[(known.stops > start - HOUR) & (known.starts < stop + HOUR)]

    def key(self, hour: int) -> str:
        recording, method, (start, stop) = self.recording, self.method, self.reach(hour)
        excluded = [
            (channel, max(low, start), min(high, stop))
            for channel, low, high, _ in recording.design.exclusions
            if low < stop and high > start
        ]
        how = method.key(recording, *self.edges(hour)), method.keeps_faults
        samples = recording.identity(start, stop), recording.rate, start, stop
        return block_key(DEFINITION, how, samples, excluded, list(self.seizures_near(hour)))


class Part(NamedTuple):
    """What the method made of one hour of some channels."""

    start: float
    channels: range  # their places in the recording's names
    values: dict[str, Any]


@dataclass(eq=False)
class Subject:
    """All of one subject's hours, as a method's last step is given them."""

    plan: Plan
    keys: dict[int, str]  # of the hours that were measured
    faults: list[Fault]

    @property
    def recording(self) -> Recording:
        return self.plan.recording

    @property
    def seizures(self) -> Intervals:
        return self.plan.seizures

    @property
    def hour_starts(self) -> np.ndarray:
        """Of every clock hour from the first to the last, also those in which nothing is."""
        count = np.ceil((self.recording.duration - self.plan.origin) / HOUR - 1e-9)
        return self.plan.origin + HOUR * np.arange(count)

    def parts(self) -> Iterator[Part]:
        """In order of time, and read as they are asked for. An unmeasured hour has none."""
        plan, measured = self.plan, sorted(self.keys)
        for first in range(0, len(measured), _READ_TOGETHER):
            hours = measured[first : first + _READ_TOGETHER]
            blocks = each(self._block, hours, at_once=plan.folder.is_remote)
            for hour, block in zip(hours, blocks, strict=True):
                for channels, values in zip(plan.groups, block["values"], strict=True):
                    yield Part(plan.edges(hour)[0], channels, values)

    def _block(self, hour: int) -> Any:
        place = self.plan.folder / str(hour)
        if (block := load(place, self.keys[hour])) is None:
            raise DamagedBlock(place)
        return block

    def leave_out(self, times: Intervals, problem: str, channels: Iterable[str] = ()) -> None:
        """Take time from the scored time of these channels, or of all."""
        names = list(channels) or self.recording.names
        self.faults += [Fault(name, *own, problem, False) for name in names for own in times]

    def scored(self) -> dict[str, Intervals]:
        """By channel, the time that has not been left out so far."""
        lost = defaultdict(list)
        for fault in self.faults:
            if not fault.scored:
                lost[fault.channel].append(fault)
        recorded = self.recording.segments
        left = {name: recorded - times_of(lost[name]) for name in self.recording.names}
        return {name: times[times.durations > 1e-4] for name, times in left.items()}


class _Summary(NamedTuple):
    """A block without its values."""

    key: str
    notes: dict[str, Notes]
    dead: _Dead  # as it was measured
    left_out: list[list[Any]]


class _Health(NamedTuple):
    faults: list[Fault]
    summaries: dict[int, _Summary]
    to_revise: dict[int, _Dead]


def subject_graph(plan: Plan, finish: Callable[[Subject, Backend], Any], hours_a_task: int) -> Task:
    """It gives the subject's rows of quality.csv, and what `finish` returned."""
    sent = Sent(plan)
    parts = [plan.hours[at : at + hours_a_task] for at in range(0, len(plan.hours), hours_a_task)]
    seconds = (plan.judged.overlap(plan.edges(p[0])[0], plan.edges(p[-1])[1]) for p in parts)
    spans = [
        Task(_span, hours, sent, seconds=float(own))
        for hours, own in zip(parts, seconds, strict=True)
    ]
    health = Task(_health, None, sent, *spans)
    wrong = Task(_to_revise, None, health)
    revisions = [Task(_revise, hours, sent, wrong) for hours in parts]
    return Task(_finish, finish, sent, health, *revisions)


def _span(hours: list[int], backend: Backend, plan: Plan) -> dict[int, _Summary]:
    def stored(hour: int) -> tuple[str, Any]:
        key = plan.key(hour)
        block = load(plan.folder / str(hour), key)
        return key, block and _summary(key, block)

    found = each(stored, hours, at_once=plan.folder.is_remote)
    summaries = {}
    for hour, (key, summary) in zip(hours, found, strict=True):
        with suppress(Archived):
            summaries[hour] = summary or _measured(plan, hour, key, None, backend)
    return summaries


def _measured(plan: Plan, hour: int, key: str, dead: _Dead | None, backend: Backend) -> _Summary:
    """Read, judge, measure and store an hour. Unless its `dead` time is given, it is guessed."""
    method, (start, stop) = plan.method, plan.edges(hour)
    near = plan.recording.between(*plan.reach(hour))
    times = windows_of(plan.ranges, plan.recording.rate, start)
    judged, seizures = Intervals.of(plan.judged.within(start, stop)), plan.seizures_near(hour)
    block: dict[str, Any] = {"notes": {}, "dead": [], "left_out": [], "values": []}
    for channels in plan.groups:
        part = near.take(channels)
        signal, first, notes, seconds = read_hour(part, start, times, method, backend)
        own = [r for r in dead if r[0] in notes] if dead is not None else _white(plan, hour, notes)
        faults = noted_faults(notes, plan.origin)
        faults += [Fault(name, onset, offset, DEAD, False) for name, onset, offset in own]
        faults = within(as_doubts(faults) if method.keeps_faults else faults, start, stop)
        given = Hour(part, start, stop, signal, first, judged, faults, seizures, seconds)
        values, left_out = method(given, backend)
        block["notes"] |= notes
        block["dead"] += own
        block["left_out"] += map(list, within(left_out, start, stop))
        block["values"].append(values)
    save(plan.folder / str(hour), key, block)
    return _summary(key, block)


def _summary(key: str, block: dict[str, Any]) -> _Summary:
    return _Summary(key, block["notes"], block["dead"], block["left_out"])


def _white(plan: Plan, hour: int, notes: dict[str, Notes]) -> _Dead:
    white = {
        name: Intervals.of(
            (a + plan.origin, b + plan.origin) for a, b, _, is_white in own["noise"] if is_white
        )
        for name, own in notes.items()
        if own["noise"]
    }
    return _dead_rows(white, *plan.edges(hour))


def _dead_rows(dead: dict[str, Intervals], start: float, stop: float) -> _Dead:
    return [
        [name, round(onset, 6), round(offset, 6)]
        for name, times in dead.items()
        for onset, offset in times.within(start, stop)
        if offset - onset > 1e-5
    ]


def _health(_: None, __: Backend, plan: Plan, *spans: dict[int, _Summary]) -> _Health:
    summaries = {hour: summary for span in spans for hour, summary in span.items()}
    if not summaries:
        raise Archived(
            f"Its files, such as {plan.recording.files[0]}, are no longer there; give their new "
            "place to `ictal score --append`."
        )
    notes = {hour: summary.notes for hour, summary in summaries.items()}
    faults = shifted(judge(plan.recording, notes, white_is_signal=False).faults, plan.origin)
    dead = {
        name: times_of(f for f in faults if f.problem == DEAD and f.channel == name)
        for name in plan.recording.names
    }
    faults = [fault for fault in faults if fault.problem != DEAD]
    faults += [Fault(name, *own, DEAD, False) for name, times in dead.items() for own in times]
    now = {hour: _dead_rows(dead, *plan.edges(hour)) for hour in summaries}
    to_revise = {hour: rows for hour, rows in now.items() if rows != summaries[hour].dead}
    if plan.method.keeps_faults:
        faults, to_revise = as_doubts(faults), {}
    return _Health(faults, summaries, to_revise)


def _to_revise(_: None, __: Backend, health: _Health) -> dict[int, _Dead]:
    """A task of its own, so that the revisions are not sent all the rest."""
    return health.to_revise


def _revise(
    hours: list[int], backend: Backend, plan: Plan, dead: dict[int, _Dead]
) -> dict[int, _Summary]:
    revised = {}
    for hour in filter(dead.__contains__, hours):
        with suppress(Archived):
            revised[hour] = _measured(plan, hour, plan.key(hour), dead[hour], backend)
    return revised


def _finish(
    finish: Callable[[Subject, Backend], Any],
    backend: Backend,
    plan: Plan,
    health: _Health,
    *revisions: dict[int, _Summary],
) -> tuple[pd.DataFrame, Any]:
    summaries = {h: own for h, own in health.summaries.items() if h not in health.to_revise}
    summaries |= {h: own for revised in revisions for h, own in revised.items()}
    keys = {hour: summary.key for hour, summary in summaries.items()}
    passed_over = [Fault(*row) for summary in summaries.values() for row in summary.left_out]
    subject, recording = Subject(plan, keys, health.faults + passed_over), plan.recording
    archived = Intervals.of(plan.edges(hour) for hour in plan.hours if hour not in keys)
    subject.leave_out(archived & plan.judged, "archived")
    subject.leave_out(recording.segments - plan.judged, "too short")
    subject.leave_out(subject.seizures, "seizure")
    for name in recording.names:
        subject.leave_out(recording.design.excluded(name) & recording.segments, "excluded", [name])
    result = finish(subject, backend)

    scored = subject.scored()
    unscored = {name: recording.segments - times for name, times in scored.items()}
    faults = list(listed_faults(recording, subject.faults, unscored, subject.seizures))
    warn_of_faults(recording, faults, "may be wrong")
    if not (any(scored.values()) or is_excluded(recording)):
        warn(f"{recording.subject}: nothing could be scored on {listed(recording.names, 4)}.")
    return quality_table(recording, faults), result
