"""windows.zarr: each subject's features by the hour, and its probabilities by the day."""

from __future__ import annotations

import math
import zlib
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ictal.errors import IctalError, check_format
from ictal.intervals import DAY, HOUR, Floats, Intervals, covered
from ictal.io.locations import Location, PathLike, safe_name
from ictal.io.recording import Recording
from ictal.results.blocks import BlockArray, block_key, read_group, write_group
from ictal.results.folder import RECORD, Results
from ictal.results.windows import FeatureSettings, Windows
from ictal.version import format_stamp

WINDOWS_FORMAT = 3
WINDOWS = "windows.zarr"
_KIND = "ictal windows"
_HOURS_A_DAY = DAY // HOUR


@dataclass(eq=False)
class StoredWindows(Windows):
    """Row `hour × slots + i` is that hour's i-th window; rows without a window have NaN time."""

    location: Location
    writable: bool = False

    @cached_property
    def features(self) -> BlockArray:
        return self._array("features", 1, feature=len(self.columns))

    @cached_property
    def time(self) -> BlockArray:
        return self._array("time", _HOURS_A_DAY, "float64")

    @cached_property
    def probability(self) -> BlockArray:
        return self._array("probability", _HOURS_A_DAY)

    @cached_property
    def channel_probability(self) -> BlockArray:
        return self._array("channel_probability", _HOURS_A_DAY, channel=len(self.recording.names))

    def read(self, start: float = 0.0, stop: float = math.inf) -> tuple[Floats, np.ndarray]:
        return self._rows(self.features, start, stop)

    def notes(self, hour: int) -> Any:
        return self.features.block(hour).notes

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

    def scored(self) -> Intervals:
        """The time in which at least one channel could be scored."""
        time, probability = self.probabilities()
        return covered(time[~np.isnan(probability)], self.settings.window)

    def write_day(self, array: BlockArray, day: int, key: str, values: np.ndarray) -> None:
        """Store a value for each window that begins in this day."""
        time = self.settings.times(self.recording, day * DAY, (day + 1) * DAY)
        block = np.full((array.block_rows, *values.shape[1:]), np.nan, values.dtype)
        block[self._places(time) - day * array.block_rows] = values
        array.write(day, key, block)

    def write_times(self) -> None:
        """For readers other than ictal, which works the times out from the recording."""
        for day in self.days:
            time = self.settings.times(self.recording, day * DAY, (day + 1) * DAY)
            key = block_key(len(time), zlib.crc32(time.data))
            if not self.time.finished(day, key):
                self.write_day(self.time, day, key, time)

    def _places(self, time: Floats) -> np.ndarray:
        hour = (time // HOUR).astype(np.int64)
        rank = np.arange(len(time)) - np.searchsorted(hour, hour)
        return hour * self.settings.windows_an_hour + rank

    def _rows(self, array: BlockArray, start: float, stop: float) -> tuple[Floats, np.ndarray]:
        whole_hours = np.floor(max(start, 0) / HOUR) * HOUR, np.ceil(stop / HOUR) * HOUR
        time = self.settings.times(self.recording, *whole_hours)
        wanted = (time >= start) & (time < stop)
        block, row = np.divmod(self._places(time)[wanted], array.block_rows)
        values = np.empty((len(row), *array.shape[1:]), array.dtype)
        blocks, edges = np.unique(block, return_index=True)
        for number, low, high in zip(blocks.tolist(), edges, [*edges[1:], len(row)], strict=False):
            values[low:high] = array.read(number)[row[low:high]]
        return time[wanted], values

    def _array(self, name: str, hours: int, dtype: str = "float32", **axes: int) -> BlockArray:
        if not self.writable:
            return BlockArray.open(self.location / name)
        rows = math.ceil(self.recording.duration / DAY) * _HOURS_A_DAY
        shape = rows * self.settings.windows_an_hour, *axes.values()
        array = BlockArray(
            self.location / name, shape, hours * self.settings.windows_an_hour, dtype
        )
        array.create(["window", *axes])
        array.keep_only({hour // hours for hour in self.hours})
        return array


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
        location = self._folder(subject)
        found = read_group(location) if self.attributes else None
        if not found:
            return None
        recording = Recording.from_dict((location / "features/recording.json").read_json())
        settings = FeatureSettings(**found["settings"])
        return StoredWindows(recording, settings, found["columns"], location, mains=found["mains"])

    def begin(self, subjects: list[str]) -> None:
        """Mark the store as unfinished, and drop every subject but these."""
        self._write(subjects, complete=False)
        kept = {self._folder(subject).name for subject in subjects}
        for child in self.location.children():
            if child.name not in kept and (child / "features").exists():
                child.remove()

    def add(
        self,
        recording: Recording,
        settings: FeatureSettings,
        columns: list[str],
        mains: dict[str, Any],
    ) -> StoredWindows:
        """Make room for a subject's windows, keeping the blocks that are there."""
        location = self._folder(recording.subject)
        (location / "zarr.json").remove()  # without it the subject is not found half-made
        windows = StoredWindows(recording, settings, columns, location, writable=True, mains=mains)
        (windows.features.location / "recording.json").write_json(recording.to_dict(), compact=True)
        windows.write_times()
        attributes = {
            "subject": recording.subject,
            "start": recording.start.isoformat() if recording.start else None,
            "channels": list(recording.names),
            "columns": columns,
            "settings": asdict(settings),
            "mains": mains,
        }
        write_group(location, attributes)
        return windows

    def finish(self) -> None:
        self._write(list(self.attributes["subjects"]), complete=True)

    def _folder(self, subject: str) -> Location:
        # Two subjects may differ only in case, which many file systems ignore.
        twins = [s for s in self.attributes.get("subjects", ()) if s.lower() == subject.lower()]
        return self.location / safe_name(subject + " " * (len(twins) > 1))

    def _write(self, subjects: list[str], *, complete: bool) -> None:
        self.attributes = {
            **format_stamp(_KIND, WINDOWS_FORMAT),
            "complete": complete,
            "subjects": subjects,
        }
        self.attributes["subjects"] = {s: self._folder(s).name for s in subjects}
        write_group(self.location, self.attributes)


def holds_windows(source: object) -> bool:
    """Whether an input is stored features, or a results folder with them, and not recordings."""
    if not isinstance(source, str | Location) and not hasattr(source, "__fspath__"):
        return False
    location = Location(source)
    if (location / RECORD).exists() and (location / WINDOWS).exists():
        # Results that were written among the recordings do not stand in for them.
        record = (location / RECORD).read_json()
        first_files = [str(entry.get("first_file")) for entry in record.get("inputs", [])]
        return not any(name.startswith(f"{location.absolute()}/") for name in first_files)
    return bool(WindowStore(location).attributes)


def open_windows(path: PathLike) -> list[StoredWindows]:
    """Every subject of a finished results folder, or of a store of features."""
    location = Location(path)
    if (location / RECORD).exists():
        location = Results(location).location / WINDOWS
    store = WindowStore(location)
    if not store.attributes:
        raise IctalError(f"{location} holds no stored windows; make them with `ictal score`.")
    found = [store.find(subject) for subject in store.attributes["subjects"]]
    if not store.attributes["complete"] or None in found:
        raise IctalError(f"{location} is unfinished; run the command that began it again.")
    return [windows for windows in found if windows]
