"""Which files are one subject's: as the user's rules say, or else as their folders suggest."""

from __future__ import annotations

import os
import re
from collections import Counter, defaultdict
from collections.abc import Container, Iterable
from contextlib import suppress
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

from ictal.errors import IctalError, listed, noting, warn
from ictal.io.channels import choose
from ictal.io.file_order import are_consecutive, first_overlap, natural_order, on_one_clock
from ictal.io.files import Found
from ictal.io.source import Source
from ictal.io.starts import from_row, is_undated
from ictal.io.subjects import SubjectRules, only_channels, warn_of_several_animals, without_times
from ictal.io.subjects_table import Assignment

# Open Ephys makes these inside the folder that the user named, at every stop and start.
_RIGS_FOLDERS = re.compile(r"(?:[/\\](?:Record ?Node ?|experiment|recording)\d+)+$")

_TABLE = "the subjects table"


class Subject(NamedTuple):
    name: str
    group: str
    files: list[Source]


def subjects_of(
    sources: dict[Found, Source],
    rules: SubjectRules,
    zone: str,
    failures: list[str],
    known: Container[str] = (),
) -> list[Subject]:
    """A folder that has the name of a `known` subject is that one's, however few its files."""
    sources = {found: _as_named(found, source) for found, source in sources.items()}
    if rules:
        subjects = _by_rules(sources, rules, zone, failures)
    else:
        singles = {found: source for found, source in sources.items() if not source.animals}
        subjects = [
            Subject(name, "", files) for name, files in _by_folder(singles, zone, known).items()
        ]
        subjects += _by_receiver([source for source in sources.values() if source.animals])
    return sorted(subjects, key=lambda subject: natural_order(subject.name))


def _as_named(found: Found, source: Source) -> Source:
    """Of a recording with a file for each channel, the user may have named only some."""
    kept = [i for i, name in enumerate(source.files) if name in (source.name, *found.among)]
    is_some = len(kept) < len(source.files) and set(found.among) <= set(source.files)
    return only_channels(source, kept) if is_some else source


def _by_rules(
    sources: dict[Found, Source], rules: SubjectRules, zone: str, failures: list[str]
) -> list[Subject]:
    given: dict[Assignment, list[Source]] = defaultdict(list)
    for source in sources.values():
        for row, own in _assigned(source, rules, failures):
            given[row].append(own)
    subjects: dict[str, list[Source]] = defaultdict(list)
    for row, files in given.items():
        if row.unclear and any(map(is_undated, files)):
            raise IctalError(row.unclear)
        if row.start:
            files = sorted(files, key=lambda source: natural_order(source.path))
            files = from_row(files, row.start, rules.place(row), zone)
        subjects[row.subject] += _channels_of(row, files, failures)
    _warn_of_unclaimed(list(sources.values()), subjects)
    whole = {row.subject for row in given if not row.channels}
    named = []
    for name, files in subjects.items():
        group = rules.group(name)
        if name in whole and len(animals := _by_animal(files)) > 1:
            named += [Subject(f"{name}_{animal}", group, own) for animal, own in animals.items()]
            files = [file for file in files if not file.animals]
        if files:
            named.append(Subject(name, group, files))
    return named


def _assigned(
    source: Source, rules: SubjectRules, failures: list[str]
) -> list[tuple[Assignment, Source]]:
    """Where each channel has a file, the rules may give those files to different subjects."""
    folder, names = source.path.removesuffix(source.name), source.files or (source.name,)
    rows: dict[str, list[Assignment]] = {}
    unmatched: list[str] = []
    for name in dict.fromkeys(names):
        with noting(unmatched):
            rows[name] = rules.assign(folder + name if source.files else source.path)
    every = list(dict.fromkeys(row for own in rows.values() for row in own))
    if every and all(row.channels for row in every):  # which count over all of its files
        with suppress(IctalError):  # which `_channels_of` reports
            rules.warn_of_shared_channels(
                every, source.channels, source.path, by_name=source.is_by_transmitter
            )
        return [(row, source) for row in every]
    failures += unmatched
    assigned = []
    for subject, row in {row.subject: row for row in every}.items():
        kept = [
            i for i, name in enumerate(names) if subject in (r.subject for r in rows.get(name, ()))
        ]
        assigned.append((row, source if len(kept) == len(names) else only_channels(source, kept)))
    return assigned


def _channels_of(row: Assignment, files: list[Source], failures: list[str]) -> list[Source]:
    """A receiver's file lacks a transmitter that was switched off, which is no fault."""
    if not row.channels:
        return files
    picked, narrowed = set(), []
    if heard := sorted({c.name for file in files if file.is_by_transmitter for c in file.channels}):
        with noting(failures):
            places = choose(heard, row.channels, row.file, _TABLE, by_name=True)
            picked = {heard[index] for index in places}
    for file in files:
        names = [channel.name for channel in file.channels]
        kept = [index for index, name in enumerate(names) if name in picked]
        if not file.is_by_transmitter:
            with noting(failures):
                kept = choose(names, row.channels, file.path, _TABLE)
        if kept:
            narrowed.append(only_channels(file, kept))
    return narrowed


def _warn_of_unclaimed(sources: list[Source], subjects: dict[str, list[Source]]) -> None:
    used = {
        (file.path, name) for files in subjects.values() for file in files for name in file.animals
    }
    left = {name for file in sources for name in file.animals if (file.path, name) not in used}
    if left:
        warn(
            f"No subject is given the device {listed(sorted(left, key=natural_order))}, in some "
            "or all of the files; if that is an animal of the study, add it to --subjects."
        )


def _by_animal(sources: list[Source]) -> dict[str, list[Source]]:
    animals = defaultdict(list)
    for source in sources:
        for animal in dict.fromkeys(source.animals):
            own = [index for index, each in enumerate(source.animals) if each == animal]
            animals[animal].append(only_channels(source, own))
    return animals


def _by_receiver(sources: list[Source]) -> list[Subject]:
    """Each device's number names it, with its folder's name if others have it too."""
    folders = {os.path.dirname(source.path) for source in sources}
    rooms = {folder: without_times(Path(folder)) for folder in folders}
    by_room = defaultdict(list)
    for source in sources:
        by_room[rooms[os.path.dirname(source.path)]].append(source)
    animals = {room: _by_animal(files) for room, files in by_room.items()}
    uses = Counter(animal for own in animals.values() for animal in own)
    above = len(_shared_steps(folders))
    subjects = []
    for room, own in animals.items():
        steps = _shared_steps(folder for folder in folders if rooms[folder] == room)
        prefix = "_".join(steps[above:]) or room.rpartition(" ")[2]
        subjects += [
            Subject(animal if uses[animal] == 1 else f"{prefix}_{animal}", "", files)
            for animal, files in own.items()
        ]
    return subjects


def _shared_steps(folders: Iterable[str]) -> list[str]:
    levels = zip(*(Path(folder).parts for folder in folders), strict=False)
    return [names[0] for names in takewhile(lambda names: len(set(names)) == 1, levels)]


def _by_folder(
    sources: dict[Found, Source], zone: str, known: Container[str]
) -> dict[str, list[Source]]:
    folders: dict[tuple[str, str], list[Source]] = defaultdict(list)
    subjects: dict[str, list[Source]] = {}
    for found, source in sources.items():
        if "subject" in source.layout and found.how != "sub-folder":
            subjects.setdefault(source.layout["subject"], []).append(source)
        elif source.format.startswith("open_ephys") and (own := _RIGS_FOLDERS.search(found.folder)):
            folders[found.folder[: own.start()], "sub-folder"].append(source)
        else:
            folders[found.folder, found.how].append(source)
    alone: list[Source] = []
    for (folder, how), files in folders.items():
        timed = files if how == "sub-folder" else on_one_clock(files, zone)
        name = os.path.basename(folder) or "recording"
        is_one = how == "sub-folder" or name in known
        if is_one or (are_consecutive(timed) and (how == "loose" or len(files) > 1)):
            if name in subjects:
                warn(f"{folder} has the name of another folder, so both are the subject {name}.")
            subjects.setdefault(name, []).extend(files)
            warn_of_several_animals(name, folder, (file.path for file in files))
        else:
            alone += files
            _warn_of_overlap(timed)
    return subjects | _own_subjects(alone, set(subjects))


def _warn_of_overlap(files: list[Source]) -> None:
    """It may be what keeps one animal's files from being joined."""
    if pair := first_overlap(files):
        warn(
            f"{pair[1].path} and {pair[0].path} overlap in time, so each of the {len(files)} files "
            "there is its own subject; if any are of one animal, remove the copies or put them in "
            "a sub-folder, or use --subjects, and give --time-zone if daylight saving ended."
        )


def _own_subjects(sources: list[Source], taken: set[str]) -> dict[str, list[Source]]:
    """Each file under its stem, or under as much more of its path as tells it apart."""

    def names(source: Source) -> list[str]:
        path = Path(source.path)
        return [path.stem, path.name, f"{path.parent.name}/{path.stem}", source.path]

    uses = Counter([*taken, *(name for source in sources for name in set(names(source)))])
    return {next(n for n in names(source) if uses[n] == 1): [source] for source in sources}
