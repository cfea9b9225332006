"""windows.zarr: each subject's features by the hour, and its probabilities by the day."""

from __future__ import annotations

import math
import os
import re
import zlib
from collections.abc import Callable, Container
from dataclasses import asdict, dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np

from ictal.errors import IctalError, check_format
from ictal.intervals import DAY, HOUR, Floats
from ictal.io.formats import FORMATS, suffix_of
from ictal.io.locations import Location, PathLike, safe_names
from ictal.io.recording import Recording
from ictal.io.waiting import each, together
from ictal.results.blocks import Block, BlockArray, block_key, read_group, write_group
from ictal.results.folder import RECORD, Results
from ictal.results.windows import FeatureSettings, Windows
from ictal.version import format_stamp

WINDOWS_FORMAT = 3
WINDOWS = "windows.zarr"
_KIND, _RECORDING = "ictal windows", "features/recording.json"
_HOURS_A_DAY = DAY // HOUR
_FOLDER = re.compile(r"[\w-]+")  # which cannot lead out of the store


@dataclass(eq=False)
class StoredWindows(Windows):
    """Row `hour × slots + i` is that hour's i-th window; rows without a window have NaN time."""

    location: Location
    #: The user's own features, each with the mark of the function that made it.
    marks: dict[str, str] = field(default_factory=dict, kw_only=True)

    @cached_property
    def features(self) -> BlockArray:
        return BlockArray.open(self.location / "features")

    @cached_property
    def probability(self) -> BlockArray:
        return BlockArray.open(self.location / "probability")

    @cached_property
    def channel_probability(self) -> BlockArray:
        return BlockArray.open(self.location / "channel_probability")

    def hour_block(self, hour: int) -> Block:
        return self.features.block(hour)

    def read(self, start: float = 0.0, stop: float = math.inf) -> tuple[Floats, np.ndarray]:
        return self._rows(self.features, start, stop, self.hour_block)

    def notes(self, hour: int) -> Any:
        return self.hour_block(hour).notes

    def probabilities(
        self, start: float = 0.0, stop: float = math.inf
    ) -> tuple[Floats, np.ndarray]:
        """Times (n,) and probabilities (n,), NaN for a window that could not be scored."""
        return self._rows(self.probability, start, stop)

    def channel_probabilities(
        self, start: float = 0.0, stop: float = math.inf
    ) -> tuple[Floats, np.ndarray]:
        """Times (n,) and probabilities (n, channels), NaN where a channel is bad."""
        return self._rows(self.channel_probability, start, stop)

    def create(self) -> None:
        """Make room for the features, keeping the blocks that are there."""
        (self.location / "zarr.json").remove()  # without it the subject is not found half-made
        self.features, *_ = together(
            partial(self._created, "features", 1, feature=len(self.columns)),
            partial(
                (self.location / _RECORDING).write_json, self.recording.to_dict(), compact=True
            ),
            self._write_times,
            at_once=self.location.is_remote,
        )
        recording = self.recording
        attributes = {
            "subject": recording.subject,
            "start": recording.start.isoformat() if recording.start else None,
            "channels": list(recording.names),
            "columns": self.columns,
            "settings": asdict(self.settings),
            "mains": self.mains,
        }
        attributes |= {"extra_features": self.marks} if self.marks else {}
        write_group(self.location, attributes)

    def create_probabilities(self) -> None:
        self.probability, self.channel_probability = together(
            lambda: self._daily("probability")[0],
            lambda: self._daily("channel_probability", channel=len(self.recording.names))[0],
            at_once=self.location.is_remote,
        )

    def write_scores(
        self,
        day: int,
        key: str,
        time: Floats,
        whole: np.ndarray,
        by_channel: np.ndarray,
        notes: Any,
    ) -> None:
        """A day's probabilities: those of the `whole` subject, and `by_channel`."""
        together(
            partial(self._write_day, self.probability, day, key, time, whole, notes),
            partial(self._write_day, self.channel_probability, day, key, time, by_channel),
            at_once=self.location.is_remote,
        )

    def scored_day(
        self, day: int, key: str, *, expected: bool
    ) -> tuple[Floats, np.ndarray, np.ndarray, Any] | None:
        """What `write_scores` was given with this key, if it is still whole."""
        whole, by_channel = each(
            lambda array: array.finished(day, key, expected=expected),
            (self.probability, self.channel_probability),
            at_once=self.location.is_remote,
        )
        if not (whole and by_channel):
            return None
        time = self.settings.times(self.recording, day * DAY, (day + 1) * DAY)
        rows = self._places(time) - day * self.probability.block_rows
        return time, whole.values[rows], by_channel.values[rows], whole.notes

    def _write_times(self) -> None:
        """For readers other than ictal, which works the times out from the recording."""
        array, there = self._daily("time", "float64")

        def write(day: int) -> None:
            time = self.settings.times(self.recording, day * DAY, (day + 1) * DAY)
            key = block_key(len(time), zlib.crc32(time.data))
            if day not in there or not array.finished(day, key):
                self._write_day(array, day, key, time, time)

        each(write, self.days, at_once=self.location.is_remote)

    def _daily(
        self, name: str, dtype: str = "float32", **axes: int
    ) -> tuple[BlockArray, Container[int]]:
        """An array with a block for each day, and the days that it has already."""
        array = self._created(name, _HOURS_A_DAY, dtype, **axes)
        return array, array.keep_only(self.days)

    def _write_day(
        self, array: BlockArray, day: int, key: str, time: Floats, values: Any, notes: Any = None
    ) -> None:
        block = np.full(array.block_shape, np.nan, array.dtype)
        block[self._places(time) - day * array.block_rows] = values
        array.write(day, key, block, notes)

    def _places(self, time: Floats) -> np.ndarray:
        if not len(time):
            return np.empty(0, np.int64)
        hours = np.arange(int(time[0] // HOUR), int(time[-1] // HOUR) + 1)
        firsts = time.searchsorted(hours * HOUR)
        skipped = hours * self.settings.windows_an_hour - firsts
        return np.arange(len(time)) + np.repeat(skipped, np.diff(firsts, append=len(time)))

    def _rows(
        self,
        array: BlockArray,
        start: float,
        stop: float,
        read: Callable[[int], Block] | None = None,
    ) -> tuple[Floats, np.ndarray]:
        whole_hours = np.floor(max(start, 0) / HOUR) * HOUR, np.ceil(stop / HOUR) * HOUR
        time = self.settings.times(self.recording, *whole_hours)
        wanted = (time >= start) & (time < stop)
        block, row = np.divmod(self._places(time)[wanted], array.block_rows)
        values = np.empty((len(row), *array.shape[1:]), array.dtype)
        blocks, edges = np.unique(block, return_index=True)

        def fill(place: tuple[int, int, int]) -> None:
            number, low, high = place
            values[low:high] = (read or array.block)(number).values[row[low:high]]

        places = zip(blocks.tolist(), edges, [*edges[1:], len(row)], strict=False)
        each(fill, places, at_once=self.location.is_remote)
        return time[wanted], values

    def _created(self, name: str, hours: int, dtype: str = "float32", **axes: int) -> BlockArray:
        rows = self.settings.windows_an_hour
        shape = math.ceil(self.recording.duration / DAY) * _HOURS_A_DAY * rows, *axes.values()
        return BlockArray(self.location / name, shape, hours * rows, dtype).create(
            ["window", *axes]
        )


class WindowStore:
    """The store as a whole. It opens for reading only once `finish` has been called."""

    def __init__(self, location: Location) -> None:
        self.location = location
        self.attributes = read_group(location) or {}
        if self.attributes.get("format") == _KIND:
            check_format(location, "windows", self.attributes.get("format_version"), WINDOWS_FORMAT)
        else:
            self.attributes = {}

    def find(self, subject: str) -> StoredWindows | None:
        """A subject's windows, whether or not the store is finished."""
        location = self.folder(subject)
        if not (found := read_group(location)):
            return None
        recording = Recording.from_dict((location / _RECORDING).read_json())
        settings = FeatureSettings(**found["settings"])
        facts = {"mains": found["mains"], "marks": found.get("extra_features", {})}
        return StoredWindows(recording, settings, found["columns"], location, **facts)

    def begin(self, subjects: list[str]) -> None:
        """Mark the store as unfinished, and drop every subject but these."""
        # A subject keeps its folder, which may hold all that is left of its archived files.
        earlier = self.attributes.get("subjects", {})
        folders = {
            subject: earlier[subject] if _FOLDER.fullmatch(earlier.get(subject, "")) else name
            for subject, name in safe_names(subjects).items()
        }
        mark = partial(self._write, folders, complete=False)
        _, children = together(mark, self.location.children, at_once=self.location.is_remote)
        for child in children:
            if child.name not in {"zarr.json", *folders.values()} and (child / "features").exists():
                child.remove()

    def finish(self, subjects: list[str]) -> None:
        """Any other subject failed. Its blocks stay for the next run, but it is not listed."""
        self._write({name: self.folder(name).name for name in subjects}, complete=True)

    def folder(self, subject: str) -> Location:
        return self.location / self.attributes["subjects"][subject]

    def _write(self, folders: dict[str, str], *, complete: bool) -> None:
        stamp = format_stamp(_KIND, WINDOWS_FORMAT)
        self.attributes = {**stamp, "complete": complete, "subjects": folders}
        write_group(self.location, self.attributes)


def holds_windows(source: object) -> bool:
    """Whether an input is stored features, or a results folder with them, and not recordings."""
    if not isinstance(source, str | Location) and not hasattr(source, "__fspath__"):
        return False
    location = Location(source)
    if location.is_local and not os.path.isdir(location.path):
        return False  # and Windows refuses to look below a name with a wildcard
    if location.is_remote and suffix_of(location.name) in FORMATS:
        return False  # there may be thousands, or only this one may be readable
    is_run, store = together(
        (location / RECORD).is_file, partial(WindowStore, location), at_once=location.is_remote
    )
    if is_run and (location / WINDOWS).exists():
        # Results that were written among the recordings do not stand in for them.
        record = (location / RECORD).read_json()
        first_files = [str(entry.get("first_file")) for entry in record.get("inputs", [])]
        folder = str(location.absolute()).rstrip("/\\")
        return not any(name.startswith((f"{folder}/", folder + os.sep)) for name in first_files)
    return bool(store.attributes)


def open_windows(path: PathLike) -> list[StoredWindows]:
    """Every subject of a finished results folder, or of a store of features."""
    location = Location(path)
    if (location / RECORD).is_file():
        location = Results(location).location / WINDOWS
    store = WindowStore(location)
    if not store.attributes:
        raise IctalError(f"{location} holds no stored windows; make them with `ictal score`.")
    found = each(store.find, store.attributes["subjects"], at_once=location.is_remote)
    if not store.attributes["complete"] or None in found:
        raise IctalError(f"{location} is unfinished; run the command that began it again.")
    return [windows for windows in found if windows]
