"""`ingest --append`: the store's files as inputs, and whether a file may take the place of one.

The store may be the only copy, so a file that is given again replaces what is stored only if it
has all of that and more. One that is shorter, partly zeros or without a channel is probably being
copied, and gets a warning. One with other samples is left out.
"""

from __future__ import annotations

import os
import re
from dataclasses import dataclass, replace
from enum import Enum, auto
from pathlib import PurePath

import numpy as np

from ictal.errors import IctalError, listed, noting, warn
from ictal.ingestion.layout import samples_of
from ictal.io.appending import Comparison
from ictal.io.channels import ChannelChoice, choose
from ictal.io.formats import read_notes, read_samples
from ictal.io.formats.store import as_recorded, with_layout
from ictal.io.locations import is_url
from ictal.io.montages import keys
from ictal.io.recording import ABSENT, Part, Recording
from ictal.io.source import Source
from ictal.io.subjects import only_channels

_COMPARED = 2**22  # values at a time
#: Seconds at the end of a growing file, where telemetry fills in samples that are yet to arrive.
_UNSETTLED = 1.0
_KEPT = "so the store keeps what it has of that file"


class Match(Enum):
    """How a file stands to what is stored of it."""

    SAME = auto()
    FULLER = auto()  # it has samples where the store has zeros, or is damaged
    EMPTIER = auto()  # it has zeros where the store has samples, as while it is copied again
    OTHER = auto()


def as_earlier(stored: Recording) -> Recording:
    """With each file as it was given. Its `values` lead to the store, so its path can name it."""

    def as_given(source: Source) -> Source:
        # Undated files go in order of path. Those that were stored without one go first.
        path = source.layout.get("path", f"{source.name} in {source.path}" if source.start else "")
        return replace(as_recorded(source), path=path)

    return replace(stored, parts=tuple(p._replace(source=as_given(p.source)) for p in stored.parts))


@dataclass(frozen=True)
class StoreComparison(Comparison):
    """By their samples, so that a file adds to the store and takes nothing away."""

    channels: ChannelChoice | None
    thorough: bool  # whether to compare a touched file again
    is_store = True

    def files_of(
        self, before: Recording, new: list[Source] | Recording, failures: list[str]
    ) -> list[Source]:
        files = _files_of(new) if isinstance(new, Recording) else list(map(as_recorded, new))
        with noting(failures):
            return self._chosen(before, files)
        return []

    def _chosen(self, before: Recording, new: list[Source]) -> list[Source]:
        """Numbers count the files' channels, of which the store may hold only some."""
        if self.channels is None or not new or new[0].is_by_transmitter:
            return new
        names: dict[str, str] = {}
        for montage in dict.fromkeys([*(source.channels for source in new), before.channels]):
            for key, channel in zip(keys(montage), montage, strict=True):
                names.setdefault(key, channel.name)
        picked = choose(list(names.values()), self.channels, before.subject)
        wanted, narrowed = [list(names)[index] for index in picked], []
        for source in new:
            own = keys(source.channels)
            if kept := [own.index(key) for key in wanted if key in own]:
                narrowed.append(only_channels(source, kept))
        return narrowed

    def is_copy(self, old: Source, new: Source, zone: str) -> bool:
        """A file with no date that has been moved is known by its samples."""
        if super().is_copy(old, new, zone):
            return True
        if old.start or _lacked(old, new):
            return False
        return new.stamp == old.layout.get("seen") or compared(old, new) is Match.SAME

    def standing(self, before: Recording, old: Part, new: Source) -> Source | None:
        if not (lacked := _lacked(old.source, new)):
            return super().standing(before, old, new)
        if new.stamp != old.source.stamp:
            warn(f"{new.path} is now without {listed(lacked, 3)}, {_KEPT}.")
        return old.source

    def changed(self, before: Recording, old: Part, new: Source) -> Source | None:
        stored = old.source
        if new.stamp == stored.layout.get("seen") and not self.thorough:
            return stored
        match = compared(stored, new)
        if match is Match.EMPTIER:
            warn(f"{new.path} has zeros where it had samples, as if it were being copied, {_KEPT}.")
            return stored
        if match is Match.OTHER:
            raise IctalError(
                f"{new.path} has other samples than when it was stored, {_KEPT}; if both are "
                "wanted, ingest this one into another store."
            )
        if match is Match.SAME and _says_the_same(stored, new):
            # The stamp stays, or whatever was computed from these samples would be done again.
            return with_layout(stored, seen=new.stamp)
        return None


def _files_of(given: Recording) -> list[Source]:
    """With only its own channels: a store that is an input may be split among subjects."""
    held = ((part, [part.columns[index] for index in given.chosen]) for part in given.parts)
    return [
        only_channels(as_recorded(part.source), [column for column in own if column != ABSENT])
        for part, own in held
        if given.has_channels(part)
    ]


def _lacked(old: Source, new: Source) -> list[str]:
    """The stored channels that the new file does not have at the same rate."""
    rates = {key: c.rate for key, c in zip(keys(new.channels), new.channels, strict=True)}
    own = zip(keys(old.channels), old.channels, strict=True)
    return [f"{c.name} at {c.rate:g} Hz" for key, c in own if rates.get(key) != c.rate]


def _columns(old: Source, new: Source) -> list[int]:
    return list(map(keys(new.channels).index, keys(old.channels)))


def _says_the_same(old: Source, new: Source) -> bool:
    return (
        len(old.channels) == len(new.channels)
        and np.array_equal(old.stretches, new.stretches)
        and _has_same_scale(old, new)
        and read_notes(old) == read_notes(new)
    )


def _has_same_scale(old: Source, new: Source) -> bool:
    own = _columns(old, new)
    return (
        old.channels == tuple(new.channels[column] for column in own)
        and np.array_equal(old.gain, new.gain[own])
        and np.array_equal(old.offset, new.offset[own])
    )


def repeats(old: Source, new: Source) -> bool:
    """Whether a file of another name has all of a stored one, as a day's copy has an hour's."""
    if not (old.start and new.start) or _lacked(old, new) or not _has_same_scale(old, new):
        return False
    into = (old.start.replace(tzinfo=None) - new.start.replace(tzinfo=None)).total_seconds()
    if not 0 <= into <= new.duration - old.duration + 1e-6:
        return False
    has_notes = {note.text for note in read_notes(old)} <= {note.text for note in read_notes(new)}
    return has_notes and compared(old, new, into) in (Match.SAME, Match.FULLER)


def compared(old: Source, new: Source, into: float = 0.0) -> Match:
    """Every sample that both have. The stored file starts `into` seconds after the new one."""
    columns, found = _columns(old, new), Match.SAME
    has_grown = new.name == old.name and new.duration > old.duration
    for rate in {channel.rate for channel in old.channels}:
        own = [index for index, channel in enumerate(old.channels) if channel.rate == rate]
        signals = [new.signal(columns[index]) for index in own]
        held, given, shift = samples_of(old, rate), samples_of(new, rate), round(into * rate)
        unsettled = round(min(_UNSETTLED * rate, len(held) / 10)) if has_grown else 0
        stop, step = min(held.stop - unsettled, given.stop - shift), max(_COMPARED // len(own), 1)
        for first in range(max(held.start, given.start - shift), stop, step):
            shape = len(own), min(step, stop - first)
            then, now = np.empty(shape, old.dtype), np.empty(shape, new.dtype)
            read_samples(new, signals, first + shift, list(now))
            try:
                read_samples(old, own, first, list(then))
            except IctalError:
                found = Match.FULLER
                continue
            differs = (then != now) & ~(np.isnan(then) & np.isnan(now))
            if (changed := differs & (then != 0)).any():
                return Match.OTHER if now[changed].any() else Match.EMPTIER
            found = Match.FULLER if differs.any() else found
    return found


def warn_of_copies(store: object, now: list[Recording], earlier: dict[str, Recording]) -> None:
    """A subject under a new name does not replace the old, which may hold other files too."""

    def which(source: Source) -> tuple[object, ...]:
        return source.name, source.stamp, source.start, source.channels

    if new := [recording for recording in now if recording.subject not in earlier]:
        owners = {which(p.source): name for name, each in earlier.items() for p in each.parts}
        for recording in new:
            source = recording.parts[0].source
            if owner := owners.get(which(source)):
                warn(
                    f"{source.path} is in {store} already as {owner}'s, and is now stored as "
                    f"{recording.subject}'s too; if they are one animal, it will be counted twice."
                )


def unused_files(
    before: dict[str, str], failures: list[str], recordings: list[Recording]
) -> dict[str, str]:
    """The sentence for each file that could not be used, tonight or before, and has not been since.

    Such a file leaves a gap even when it has been archived. It is known by its folder and its name.
    """
    unused = dict(before)
    for recording in recordings if unused else ():
        for part in recording.parts:
            unused.pop(_ending(part.source.path), None)
    for sentence in failures:
        paths = (sentence[: found.end()] for found in re.finditer(r"\.\w+(?= )", sentence))
        if path := next((each for each in paths if is_url(each) or os.path.isfile(each)), None):
            unused[_ending(path)] = sentence
    return unused


def _ending(path: str) -> str:
    return "/".join(PurePath(path).parts[-2:])
