"""The part of the graph that fills a store with features, each hour once.

A task for each subject first finds the hours that are not there. It looks them up in an index of
the blocks, so that a night that adds a day does not read the months before it. The index is only
a short cut: a block that it does not vouch for is asked for its own key.
"""

from __future__ import annotations

import json
import os
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from heapq import nlargest
from typing import Any, NamedTuple

import numpy as np

from ictal.errors import Archived, IctalError, counted, warn
from ictal.execution.executor import Executor
from ictal.execution.tasks import Outcome, Sent, Task, perform
from ictal.intervals import DAY, HOUR
from ictal.io.locations import Location, PathLike
from ictal.io.recording import Recording
from ictal.io.shared_reads import expecting, held_an_hour
from ictal.io.waiting import together
from ictal.quality.mains import mains_of
from ictal.results.blocks import Block, DamagedBlock, load, read_group, save
from ictal.results.window_store import WINDOWS_FORMAT, StoredWindows, WindowStore
from ictal.results.windows import FeatureSettings
from ictal.run import Batch
from ictal.scoring.archived import CARRIED, Earlier
from ictal.scoring.extra_features import ExtraFeature, Extras, marks_of
from ictal.scoring.features import BYTES_A_SAMPLE, Extractor, Features, feature_columns, has_samples
from ictal.scoring.shared_files import Turn, sharing_files, turns
from ictal_kernels.backends import Backend

_HOURS_A_TASK = 24
#: With fewer hours than this for each thread, an hour's groups of channels get a task each.
_FEW_HOURS = 4
_INDEX, _INDEX_KEY = "features/index", f"windows {WINDOWS_FORMAT}"


class _Entry(NamedTuple):
    key: str
    notes: str  # JSON, which as text is small and quick to pass on
    stamp: str = ""  # of the block's file, when it was last known to be whole

    @classmethod
    def of(cls, key: str, notes: Any, stamp: str = "") -> _Entry:
        return cls(key, json.dumps(notes, separators=(",", ":")), stamp)


_Stored = dict[int, _Entry] | IctalError  # some hours of a subject, or what stopped them


@dataclass(eq=False)
class Extraction(StoredWindows):
    """Stored windows that know how they are made, and so can make a damaged block again."""

    patch: bool = True
    extra: Extras = ()
    index: dict[int, _Entry] = field(default_factory=dict)  # by hour
    day_keys: list[str] = field(default_factory=list)
    missing: list[int] = field(default_factory=list)  # the hours that this run computes
    index_is_saved: bool = False
    earlier: Earlier | None = None

    @cached_property
    def extractor(self) -> Extractor:
        mains = self.mains["frequency"]
        return Extractor(self.recording, self.settings, mains, self.patch, self.extra)

    def key(self, hour: int) -> str:
        return self.index[hour].key

    def notes(self, hour: int) -> Any:
        return json.loads(self.index[hour].notes)

    def hour_block(self, hour: int) -> Block:
        if not (block := self.features.finished(hour, self.key(hour), expected=True)):
            self.store(hour, self.computed(hour, Backend()))
        return block or super().hour_block(hour)

    def computed(self, hour: int, backend: Backend) -> Features:
        try:
            return self.extractor.hour(hour, backend)
        except Archived:
            if not self.earlier:
                raise
        return self.earlier.carried(hour, self.extractor, backend)

    def is_carried(self, hour: int) -> bool:
        return f'"{CARRIED}":true' in self.index[hour].notes

    def can_be_computed(self, hour: int) -> bool:
        own = self.recording.between(*self.extractor.reach(hour * HOUR, (hour + 1) * HOUR))
        return not own.has_archived and has_samples(own)

    def store(self, hour: int, features: Features) -> _Entry:
        key = self.extractor.key(hour * HOUR, (hour + 1) * HOUR)
        self.features.write(hour, key, *features)
        return _Entry.of(key, features.notes)


def plan_features(
    batch: Batch,
    store: WindowStore,
    recordings: Sequence[Recording],
    settings: FeatureSettings,
    sources: Mapping[str, StoredWindows],
    extra: Extras = (),
    earlier: Mapping[str, Earlier] | None = None,
) -> list[Extraction]:
    """Each subject's windows, with all that the store or `sources` holds from the same samples."""
    for source in sources.values():
        batch.executor.share(source.location)
    store.begin([recording.subject for recording in recordings])
    planner = partial(_plan, settings, extra, batch.overwrite)
    goals = {}
    for recording in recordings:
        name = recording.subject
        known = sources.get(name), earlier and earlier.get(name)
        goals[name] = Task(planner, (recording, store.folder(name), *known))
    plans = [plan for _, plan in batch.each_subject(goals, label="Planning")]
    if reused := sum(len(plan.index) for plan in plans):
        batch.executor.say(f"Reusing the stored features of {counted(reused, 'hour')}.")
    return plans


def feature_tasks(plans: Sequence[Extraction], executor: Executor) -> list[Task]:
    """For each subject, the task that gives its windows once the missing hours are stored.

    The hours of subjects that share files are computed here and now, since their graphs would run
    one after another and each read all of those files.
    """
    count = sum(len(plan.missing) for plan in plans)
    size, few = executor.batch_size(count, _HOURS_A_TASK), count < _FEW_HOURS * executor.threads
    done, tasks = {} if few else _compute_shared(plans, executor), []
    for plan in plans:
        sent, hours, groups = Sent(plan), plan.missing, plan.extractor.groups
        seconds = _seconds(plan)
        spans: list[Task] = []
        if plan.recording.subject in done:
            spans.append(Sent(done[plan.recording.subject]))
        elif few and len(groups) > 1 and not plan.earlier:
            for hour, own in zip(hours, seconds, strict=True):
                parts = (Task(_group, (hour, g), sent, seconds=own / len(groups)) for g in groups)
                spans.append(Task(_join, hour, sent, *parts))
        else:
            for part in (slice(first, first + size) for first in range(0, len(hours), size)):
                spans.append(Task(_span, hours[part], sent, seconds=sum(seconds[part])))
        tasks.append(Task(_gather, None, sent, *spans))
    return tasks


def _compute_shared(plans: Sequence[Extraction], executor: Executor) -> dict[str, _Stored]:
    """What is stored, for each subject that shares files. An error fails the task that needs it."""
    sharing = set(sharing_files([plan.recording for plan in plans if plan.missing]))
    own = {plan.recording.subject: plan for plan in plans if plan.recording in sharing}
    hours = {plan.recording: plan.missing for plan in own.values()}
    most = max(1, min(_HOURS_A_TASK, sum(map(len, hours.values())) // executor.threads))
    seconds = {
        subject: dict(zip(plan.missing, _seconds(plan), strict=True))
        for subject, plan in own.items()
    }
    sent = Sent(own)
    goals = [
        Task(_turn, turn, sent, seconds=sum(seconds[subject][hour] for subject, hour in turn))
        for turn in turns(hours, most)
    ]
    entries: dict[str, dict[int, _Entry]] = {subject: {} for subject in own}
    errors: dict[str, IctalError] = {}
    memory = task_memory(list(own.values())) + sum(nlargest(most, map(held_an_hour, hours)))
    for results in executor.compute(goals, label="Features of shared files", memory=memory):
        for subject, stored in results:
            if isinstance(stored, IctalError):
                errors.setdefault(subject, stored)
            else:
                entries[subject] |= stored
    return {**entries, **errors}


def _seconds(plan: Extraction) -> list[float]:
    """How much was recorded in each missing hour."""
    starts = np.array(plan.missing) * HOUR
    return list(plan.recording.segments.overlap(starts, starts + HOUR).tolist())


def task_memory(plans: Sequence[Extraction]) -> int:
    """The bytes that the largest task needs."""
    samples = (
        len(group.channels) * plan.recording.rate * HOUR
        for plan in plans
        if plan.missing
        for group in plan.extractor.groups
    )
    return round(max(samples, default=0) * BYTES_A_SAMPLE)


def extract(
    batch: Batch,
    store: WindowStore,
    recordings: Sequence[Recording],
    settings: FeatureSettings,
    sources: Mapping[str, StoredWindows] | None = None,
    extra: Extras = (),
) -> list[Extraction]:
    """Features alone. A subject that cannot be read is left out."""
    plans = plan_features(batch, store, recordings, settings, sources or {}, extra)
    subjects = [plan.recording.subject for plan in plans]
    goals = dict(zip(subjects, feature_tasks(plans, batch.executor), strict=True))
    done = batch.each_subject(goals, label="Features", memory=task_memory(plans))
    return [windows for _, windows in done]


@contextmanager
def folder_beside(output: PathLike | None) -> Iterator[Location]:
    """For the features behind a single file, where a run that was stopped finds them again."""
    if output is None:
        with tempfile.TemporaryDirectory(prefix="ictal-") as temporary:
            yield Location(temporary)
        return
    given = os.fspath(output) if isinstance(output, os.PathLike) else str(output)
    before, name, after = given.rpartition(Location(output).name)
    folder = Location(f"{before}.{name}.resume{after}")
    yield folder
    if not folder.children():
        folder.remove()


def is_current(source: StoredWindows | None) -> bool:
    """Whether features will be of the patched signal: all but old ones whose samples are gone."""
    if source is None or is_patched(source) or has_samples(source.recording):
        return True
    warn(
        f"{source.recording.subject}: the stored features are from before brief faults were "
        "patched, and its recordings have moved, so none is listed; name the recordings instead."
    )
    return False


def is_patched(windows: StoredWindows) -> bool:
    for hour in windows.hours:
        with suppress(DamagedBlock):
            return bool(windows.notes(hour))
    return True


def _plan(
    settings: FeatureSettings,
    extra: Extras,
    distrust_index: bool,
    item: tuple[Recording, Location, StoredWindows | None, Earlier | None],
    _: Backend,
) -> Extraction:
    recording, location, source, earlier = item
    known = earlier.description(location)["mains"] if earlier else source.mains if source else {}
    with suppress(IctalError, TypeError, KeyError):  # nothing is stored, or nothing legible
        known = known or (read_group(location) or {})["mains"]
    mains = mains_of(recording, settings.mains, known)
    facts = recording, settings, feature_columns(recording, settings, extra), location
    windows = Extraction(*facts, is_current(source), extra, mains=mains, marks=marks_of(extra))
    windows.earlier = earlier or None
    windows.day_keys = [windows.extractor.key(d * DAY, (d + 1) * DAY) for d in windows.days]

    def index() -> dict[str, Any]:
        saved = None if distrust_index else load(location / _INDEX, _INDEX_KEY)
        return saved or {"days": [], "hours": []}

    if earlier:
        earlier.set_aside(location, windows.extractor, _same_days(windows, index()))
    _, saved = together(windows.create, index, at_once=location.is_remote)
    _take_stock(windows, saved, source)
    return windows


def _same_days(windows: Extraction, saved: dict[str, Any]) -> set[int]:
    keys = zip(windows.days, windows.day_keys, strict=True)
    return {day for day, key in keys if key in saved["days"]}


def _take_stock(windows: Extraction, saved: dict[str, Any], source: StoredWindows | None) -> None:
    """Put each hour in the index, or else among the missing."""
    array, key_of = windows.features, windows.extractor.key
    known = {hour: _Entry(*entry) for hour, *entry in saved["hours"]}
    same, borrow = _same_days(windows, saved), _borrower(windows, source)
    stamps = array.keep_only(set(windows.hours))
    for hour in windows.hours:
        entry, stamp = known.get(hour), stamps.get(hour, "")
        key = entry.key if entry and hour * HOUR // DAY in same else ""
        key = key or key_of(hour * HOUR, (hour + 1) * HOUR)
        expected = entry is not None and entry.key == key
        if entry and expected and entry.stamp == stamp != "":
            windows.index[hour] = entry
        elif (stamp or expected) and (block := array.finished(hour, key, expected=expected)):
            windows.index[hour] = _Entry.of(key, block.notes, stamp)
        elif block := borrow(hour):
            array.write(hour, key, block.values, block.notes)
            windows.index[hour] = _Entry.of(key, block.notes)
        if hour in windows.index and windows.is_carried(hour) and windows.can_be_computed(hour):
            del windows.index[hour]
        if hour not in windows.index:
            windows.missing.append(hour)
    unchanged = windows.index == known and windows.day_keys == saved["days"]
    windows.index_is_saved = unchanged and not windows.missing


def _borrower(windows: Extraction, source: StoredWindows | None) -> Callable[[int], Block | None]:
    """Gives the source's block of an hour, if it differs at most by further extra features."""
    if source is None or not windows.marks.items() <= source.marks.items():
        return lambda _: None
    theirs = tuple(ExtraFeature(*named) for named in source.marks.items())
    key_of = replace(windows.extractor, extra=theirs).key
    held = feature_columns(windows.recording, windows.settings, theirs)
    place = {column: at for at, column in enumerate(held)}
    wanted = slice(None) if held == windows.columns else [place[name] for name in windows.columns]

    def borrow(hour: int) -> Block | None:
        block = source.features.finished(hour, key_of(hour * HOUR, (hour + 1) * HOUR))
        return block and block._replace(values=block.values[:, wanted])

    return borrow


def _span(hours: list[int], backend: Backend, windows: Extraction) -> dict[int, _Entry]:
    return {hour: windows.store(hour, windows.computed(hour, backend)) for hour in hours}


def _turn(turn: Turn, backend: Backend, plans: dict[str, Extraction]) -> list[tuple[str, _Stored]]:
    """One task, so that on a cluster too the subjects read through one machine's cache."""
    results, extractors = [], [(plans[subject].extractor, hour) for subject, hour in turn]
    with expecting((e.recording, *e.reach(h * HOUR, (h + 1) * HOUR)) for e, h in extractors):
        for subject, hour in turn:
            stored, warnings = perform(_span, [hour], backend, Outcome(plans[subject], []))
            results.append((subject, stored))
            for sentence in warnings:
                warn(sentence)
    return results


def _group(item: Any, backend: Backend, windows: Extraction) -> Features:
    hour, group = item
    return windows.extractor.group(hour, group, backend)


def _join(hour: int, _: Backend, windows: Extraction, *parts: Features) -> dict[int, _Entry]:
    return {hour: windows.store(hour, windows.extractor.joined(parts))}


def _gather(_: None, __: Backend, windows: Extraction, *spans: dict[int, _Entry]) -> Extraction:
    if windows.index_is_saved:
        return windows
    index, stamps = dict(windows.index), windows.features.stamps()
    for span in spans:
        index |= span
    for hour, entry in index.items():
        if not entry.stamp:
            index[hour] = entry._replace(stamp=stamps.get(hour, ""))
    rows = [[hour, *entry] for hour, entry in index.items()]
    save(windows.location / _INDEX, _INDEX_KEY, {"days": windows.day_keys, "hours": rows})
    return replace(windows, index=index)
