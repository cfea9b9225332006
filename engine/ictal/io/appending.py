"""`--append`: tonight's files on one clock with the earlier ones, which may no longer be there."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from datetime import datetime

import numpy as np

from ictal.errors import IctalError, listed, noting, warn
from ictal.io.clocks import instant, on_the_wall
from ictal.io.file_order import natural_order
from ictal.io.grouping import Subject
from ictal.io.montages import keys
from ictal.io.options import ClockOptions
from ictal.io.recording import Part, Recording
from ictal.io.source import Source, lasting_stamp
from ictal.io.subjects import SubjectRules
from ictal.io.timeline import assemble

_WHOLE_SECOND = re.compile(r"\d+:\d*0{9}")  # a file's stamp


class Comparison:
    """How tonight's files stand to a subject's earlier ones, as far as their headers tell.

    A store can tell more, and has more to lose: see `ingestion/appending.py`.
    """

    #: Whether the output holds the samples. It then chooses the channels, and keeps no tables.
    is_store = False

    def sorted_out(
        self, before: Recording, new: list[Source] | Recording, zone: str, failures: list[str]
    ) -> tuple[Recording, list[Source], list[Source], list[Source]]:
        """The subject as it was, then its files that stand, that are given again, and are new."""
        parts, by_name = list(before.parts), defaultdict(list)
        for number, part in enumerate(parts):
            by_name[part.source.name].append(number)
        again: dict[int, Source] = {}
        added = []
        for source in self.files_of(before, new, failures):
            with noting(failures):
                namesakes = sorted(by_name[source.name], key=again.__contains__)
                same = (n for n in namesakes if self.is_copy(parts[n].source, source, zone))
                if (place := next(same, None)) is None:
                    added.append(source)
                elif old := self.standing(before, parts[place], source):
                    parts[place] = parts[place]._replace(source=old)
                elif place in again:  # it is given twice, which the timeline sorts out
                    added.append(source)
                else:
                    again[place] = source
        kept = [part.source for n, part in enumerate(parts) if n not in again]
        return replace(before, parts=tuple(parts)), kept, list(again.values()), added

    def files_of(
        self, before: Recording, new: list[Source] | Recording, failures: list[str]
    ) -> list[Source]:
        return [part.source for part in new.parts] if isinstance(new, Recording) else new

    def is_copy(self, old: Source, new: Source, zone: str) -> bool:
        """Of two with one name."""
        return _is_one_file(old, new, zone)

    def standing(self, before: Recording, old: Part, new: Source) -> Source | None:
        """The earlier file if it stands, or None if `new` takes its place."""
        if new.duration < old.source.duration - 1e-6:
            warn(
                f"{new.path} is shorter than it was, as if it were being copied again, so what "
                "came from it before is kept."
            )
            return old.source
        return None if new.stamp == old.source.stamp else self.changed(before, old, new)

    def changed(self, before: Recording, old: Part, new: Source) -> Source | None:
        """`standing`, for a file that is no shorter, and has been written to or touched since."""
        if old.source.start or _has_same_stamp(old.source, new) or _goes_on(before, old, new):
            return None
        raise IctalError(
            f"{new.path} has changed and has no start date, so it could replace the earlier "
            "file of that name or follow it, and is left out; give it a name of its own."
        )


def with_moved_files_returned(
    earlier: list[Recording], subjects: list[Subject], zone: str
) -> list[Subject]:
    """A file that was moved to another folder, such as an archive, is still the same subject's."""
    known = defaultdict(list)
    for recording in earlier:
        for part in recording.parts:
            known[part.source.name, part.source.stamp].append((recording, part))
    given = {(each.name, source.name, source.stamp) for each in subjects for source in each.files}

    def owner(subject: str, source: Source) -> str:
        twins = known.get((source.name, source.stamp), [])
        if any(r.subject == subject or part.source.path == source.path for r, part in twins):
            return subject
        for recording, part in twins:
            if _is_one_file(part.source, source, zone or recording.time_zone):
                # Animals' files may agree in name, size and start, and unpacked ones in time too.
                same = _ends_alike(recording, part, source)
                if same or (same is None and not _WHOLE_SECOND.fullmatch(source.stamp)):
                    return recording.subject
        return subject

    files: dict[str, list[Source]] = defaultdict(list)
    returned = []
    for subject in subjects:
        for source in subject.files:
            if (name := owner(subject.name, source)) != subject.name:
                returned.append(source.path)
                if (name, source.name, source.stamp) in given:
                    continue
                given.add((name, source.name, source.stamp))
            files[name].append(source)
    if returned:
        warn(
            f"{listed(returned, 2)}: added before from another place, so counted once, and for "
            "the same subject as then."
        )
    groups = {subject.name: subject.group for subject in subjects}
    return [Subject(name, groups.get(name, ""), own) for name, own in files.items()]


def going_on(earlier: Iterable[Recording], now: dict[str, list[Source]]) -> dict[str, Recording]:
    """The earlier subjects, less any whose files have all been given to another since."""
    owners = defaultdict(set)
    for subject, sources in now.items():
        for source in sources:
            owners[_place(source)].add(subject)
    kept = {}
    for recording in earlier:
        name = recording.subject
        own = [owners.get(_place(part.source), {name}) for part in recording.parts]
        others = sorted({other for names in own if name not in names for other in names})
        if not others:
            kept[name] = recording
        elif any(name in names for names in own):
            raise IctalError(
                f"Some files of {name} now belong to {listed(others)}, and would be counted twice; "
                "give the same --subjects or --subject-pattern as before, and name the same folder."
            )
        else:
            warn(f"The files of {name} now belong to {listed(others)}, which takes its place.")
    return kept


def _place(source: Source) -> tuple[object, ...]:
    """A store has one path for all of its subjects' files, and their layouts tell those apart."""
    inside = repr(source.layout) if source.format == "store" else source.signals
    return source.path, source.name, source.stamp, inside


def appended(
    earlier: dict[str, Recording],
    subjects: list[Subject],
    whole: list[Recording],
    rules: SubjectRules,
    clock: ClockOptions,
    failures: list[str],
    comparison: Comparison,
) -> list[Recording]:
    """A recording for each of the earlier subjects, from these `subjects` and `whole` ones too."""
    files = {subject.name: subject.files for subject in subjects}
    given = {recording.subject: recording for recording in whole}
    if (names := [*files, *given]) and earlier.keys().isdisjoint(names):
        warn(
            f"These files begin new subjects ({listed(names, 4)}) and add to no earlier one "
            f"({listed(earlier, 4)}); each night's need the same folder names, --subjects or "
            "--subject-pattern."
        )
    recordings = []
    for name, before in earlier.items():
        zone = clock.zone or (name in given and given[name].time_zone) or before.time_zone
        new = given.get(name, files.get(name, []))
        before, kept, again, added = comparison.sorted_out(before, new, zone, failures)
        is_as_given = name in given and not comparison.is_store
        if is_as_given and not kept:
            recording = given[name]
        elif again or added:
            recording = _joined(before, kept + again, added, clock._replace(zone=zone), failures)
            if is_as_given:
                recording = _with_own_channels(recording, before, given[name])
        else:
            recording = before.with_all_channels()
        moved = recording.seconds_at(before.start) if before.start and recording.start else 0
        if moved > 1 and not comparison.is_store:
            warn(
                f"{name} now starts earlier, at {recording.start}; its seconds count from then, in "
                "the results and in any table or --baseline that gives times in seconds."
            )
        for source in kept if rules else ():
            with suppress(IctalError):
                rules.assign(source.path)  # so that its row is not reported as unused
        group = rules.group(name) or (name in given and given[name].group) or before.group
        recordings.append(replace(recording, group=group))
    return recordings


def _with_own_channels(joined: Recording, *recordings: Recording) -> Recording:
    """Subjects that were split out of one stored recording still share its files."""
    own = {key for each in recordings for key in keys(each.all_channels)}
    places = [place for place, key in enumerate(keys(joined.all_channels)) if key in own]
    return joined.take(places).without_other_channels()


def in_order_of_name(recordings: list[Recording]) -> list[Recording]:
    return sorted(recordings, key=lambda recording: natural_order(recording.subject))


def _is_one_file(old: Source, new: Source, zone: str) -> bool:
    """Of two with one name. Rigs use a name again in each day's folder, or even each night."""
    if old.start and new.start and _reading(old.start, zone) == _reading(new.start, zone):
        return True
    if old.start is None:  # the new one's may be a false date, which the timeline drops
        return old.path == new.path or (_has_same_stamp(old, new) and new.start is None)
    return old.path == new.path and _has_same_stamp(old, new) and old.format != "store"


def _goes_on(before: Recording, old: Part, new: Source) -> bool:
    """Whether a file without a date has only grown."""
    same = _ends_alike(before, old, new)
    return new.duration > old.source.duration if same is None else same


def _ends_alike(before: Recording, old: Part, new: Source) -> bool | None:
    """Whether `new` has the samples with which `old` ended; None if those cannot tell."""
    if [each.name for each in new.channels] != [each.name for each in old.source.channels]:
        return False
    parts = old, old._replace(source=new)
    then, now = (replace(before, parts=(part,), chosen=before.chosen[:1]) for part in parts)
    times = max(old.end - 1, old.begin), old.end
    try:
        samples = then.read(*times)
        same = np.array_equal(samples, now.read(*times), equal_nan=True)
    except IctalError:
        return None
    return None if same and not np.ptp(samples) > 0 else same


def _has_same_stamp(old: Source, new: Source) -> bool:
    return lasting_stamp(old.stamp) == lasting_stamp(new.stamp)


def _reading(start: datetime, zone: str) -> datetime:
    return on_the_wall(start, zone) if zone and start.tzinfo else start.replace(tzinfo=None)


def _joined(
    before: Recording,
    earlier: list[Source],
    added: list[Source],
    clock: ClockOptions,
    failures: list[str],
) -> Recording:
    """A new file never pushes out an earlier one. If one would, it is the new that is left out."""

    def attempt(new: list[Source]) -> Recording | None:
        refused: list[str] = []
        # In the hour that autumn repeats, a new file may show that an earlier one was the other.
        is_by_clock = clock.zone and any(each.start and not each.start.tzinfo for each in new)
        sources = [_unsettled(each, clock.zone) if is_by_clock else each for each in earlier] + new
        recording = assemble(before.subject, sources, refused, clock.overlap, clock.zone, before)
        placed = {(part.source.path, part.source.name) for part in recording.parts}
        if refused and any((source.path, source.name) not in placed for source in earlier):
            return None
        failures.extend(refused)
        return recording

    if recording := attempt(added):
        return recording
    fitting = [source for source in added if _fits(before, source, clock.zone)]
    recording = attempt(fitting)
    left_out = [source.path for source in added if not (recording and source in fitting)]
    failures.append(
        f"{listed(left_out, 3) or 'A file that has grown'} cannot be placed among the earlier "
        f"files of {before.subject}, and is left out; check its start, and whose it is, with "
        "`ictal info`."
    )
    return recording or before.with_all_channels()


def _unsettled(source: Source, zone: str) -> Source:
    if not (source.start and source.start.tzinfo):
        return source
    shown = on_the_wall(source.start, zone)
    first, second = (instant(shown.replace(fold=fold), zone) for fold in (0, 1))
    return replace(source, start=shown.replace(fold=0)) if first < second else source


def _fits(before: Recording, source: Source, zone: str) -> bool:
    if not (before.start and source.start):
        return False
    at = before.seconds_at(_reading(source.start, zone))
    return bool(before.segments.overlap(at, at + source.duration) < 1)
