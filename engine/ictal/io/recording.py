"""A subject's files on one clock: all that the methods know about where samples come from."""

from __future__ import annotations

import hashlib
import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields, replace
from datetime import datetime
from functools import cached_property
from operator import attrgetter
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from ictal.errors import IctalError, check_format, public
from ictal.intervals import HALF_SAMPLE, Intervals, to_samples
from ictal.io.channels import ChannelChoice, choose, conversion, eeg_like
from ictal.io.clocks import clock_after, clock_changes, seconds_between
from ictal.io.design import Design
from ictal.io.formats import StandIn, read_notes, read_samples, reader
from ictal.io.locations import Location, is_url
from ictal.io.source import (
    Annotation,
    Channel,
    LazySamples,
    Source,
    coded,
    headers_from_dict,
    headers_to_dict,
    uncoded,
)
from ictal.io.waiting import each
from ictal_kernels.samples import Calibration

if TYPE_CHECKING:
    import xarray as xr

ABSENT = -1
RECORDING_FORMAT = 4  # of `to_dict`
_FILES_AT_ONCE = 8  # that are read from end to end
_OVERHANG = 3600.0  # seconds beyond either end that may be read; more is a mistake of units


class Part(NamedTuple):
    """A file's place in a recording."""

    source: Source
    at: float  # when the file starts
    columns: tuple[int, ...]  # for each of the subject's channels, the file's own, or ABSENT
    skip: float = 0.0  # seconds at its start that the file before it also holds

    @property
    def begin(self) -> float:
        return self.at + self.skip

    @property
    def end(self) -> float:
        return self.at + self.source.duration

    @property
    def is_archived(self) -> bool:
        return isinstance(self.source.values, StandIn)

    def held(self, chosen: tuple[int, ...]) -> tuple[list[int], list[int]]:
        """The rows of `chosen` that this file has, and its signal for each."""
        rows = [row for row, index in enumerate(chosen) if self.columns[index] != ABSENT]
        return rows, [self.source.signal(self.columns[chosen[row]]) for row in rows]

    def between(self, start: float, stop: float) -> Part:
        """A lazy array is one long file, of which this time needs only some."""
        source = self.source
        if not isinstance(source.values, LazySamples):
            return self
        rate = source.channels[0].rate
        runs = self.runs(rate, start * rate - 2, stop * rate + 2).tolist() or [[0, 0, 0]]
        (_, _, first), (low, high, last) = runs[0], runs[-1]
        values = source.values.between(first, last + high - low + 1)
        return self._replace(source=replace(source, values=values))

    def runs(self, rate: float, first: float = -math.inf, stop: float = math.inf) -> np.ndarray:
        """Rows of (first, stop) on the subject's grid, and where the file keeps the first."""
        starts, counts = self.source.stretches.T
        starts, counts = to_samples(self.at + starts, rate), to_samples(counts, rate)
        stored = np.cumsum(counts) - counts
        # Rounding must not let one stretch run into the next.
        starts = np.maximum.accumulate(starts - stored) + stored
        low = np.maximum(starts, max(first, to_samples(self.begin, rate)))
        high = np.minimum(starts + counts, stop)
        return np.stack([low, high, stored + low - starts], axis=1)[high > low].astype(np.int64)

    def run_list(self, rate: float, first: float = -math.inf, stop: float = math.inf) -> Any:
        """`runs` as lists. Most files have no pause, and NumPy takes ten times as long over one."""
        source, at, _, skip = self
        if len(source.stretches) != 1:
            return self.runs(rate, first, stop).tolist()
        start, seconds = source.stretches.tolist()[0]
        origin = math.floor((at + start) * rate + HALF_SAMPLE)
        low = max(origin, first, math.floor((at + skip) * rate + HALF_SAMPLE))
        high = min(origin + math.floor(seconds * rate + HALF_SAMPLE), stop)
        return [[low, high, low - origin]] if high > low else []


#: Unbroken samples of a file: (first, stop) on the subject's grid, and where it keeps the first.
FileRun: TypeAlias = tuple[Part, int, int, int]


@dataclass(frozen=True, eq=False, repr=False)
class Recording:
    """One subject's samples, read on demand. It is small, and can be pickled.

    Times are seconds from the subject's start, and sample n is at n / rate. Whatever was not
    recorded, between files or just beyond either end, reads as NaN. `ictal.open` makes one.

    Attributes
    ----------
    subject, group : str
        Whose it is.
    start : datetime or None
        The clock time of its first sample, where that is known.
    time_zone : str
        The lab's, if one was given.
    duration : float
        Seconds from its start to its end, gaps included.
    rate : float
        In Hz. Its channels must share one.
    names, files : list of str
        The names of its channels, and of its files in order of time.
    channels : tuple
        Each has a ``name``, a ``unit`` and a ``rate``.
    segments : iterable
        The (start, stop) of each unbroken stretch.
    annotations : list
        Each has an ``onset``, a ``duration`` and a ``text``.

    Examples
    --------
    >>> import ictal
    >>> import numpy as np
    >>> recording = ictal.open(np.zeros((2, 5000)), sample_rate=500)
    >>> recording
    <Recording 'array': 10 s of ch1, ch2>
    >>> isinstance(recording, ictal.Recording), recording.rate, list(recording.segments)
    (True, 500.0, [(0.0, 10.0)])
    """

    subject: str
    start: datetime | None
    duration: float
    parts: tuple[Part, ...]
    all_channels: tuple[Channel, ...]
    chosen: tuple[int, ...]
    group: str = ""
    selected: bool = False  # whether the channels were chosen, so that no default applies
    time_zone: str = ""  # of `start` and of all clock times; blank for a clock that never changes
    #: A results folder keeps this apart, since `ictal report` may change it.
    design: Design = field(default_factory=Design)

    @classmethod
    def of(cls, source: Source, subject: str) -> Recording:
        every = tuple(range(len(source.channels)))
        parts = (Part(source, 0.0, every),)
        return cls(subject, source.start, source.duration, parts, source.channels, every)

    def __repr__(self) -> str:
        return f"<Recording {self.subject!r}: {self.duration:g} s of {', '.join(self.names)}>"

    def __getstate__(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @cached_property
    def channels(self) -> tuple[Channel, ...]:
        return tuple(self.all_channels[index] for index in self.chosen)

    @property
    def names(self) -> list[str]:
        return [channel.name for channel in self.channels]

    @property
    def files(self) -> list[str]:
        """The names of its files in order of time; from a store, of those that it was made of."""
        return [part.source.name for part in self.parts]

    @property
    def likely_eeg(self) -> list[int]:
        """The places in `channels` of those that are used unless the user chooses."""
        marked = {part.source.auxiliary for part in self.parts}
        return eeg_like(self.channels, {name for names in marked for name in names})

    @cached_property
    def is_remote(self) -> bool:
        """Whether reading it means waiting for a network."""
        return any(is_url(part.source.path) for part in self.parts)

    @cached_property
    def has_archived(self) -> bool:
        return any(part.is_archived for part in self.parts)

    @cached_property
    @public
    def rate(self) -> float:
        rates = {channel.rate: channel.name for channel in reversed(self.channels)}
        if len(rates) != 1:
            listed = ", ".join(f"{name} at {rate:g} Hz" for rate, name in reversed(rates.items()))
            raise IctalError(
                f"{self.subject} has channels at different rates ({listed or 'none at all'}); "
                "choose some of one rate with --channels."
            )
        return next(iter(rates))

    @cached_property
    def sample_ranges(self) -> np.ndarray:
        """(segments, 2): the first sample of each segment, and the one after its last."""
        rate, parts = self.rate, self._with_channels(self.parts)
        paused = [part.runs(rate) for part in parts if len(part.source.stretches) != 1]
        unbroken = [
            run for part in parts if len(part.source.stretches) == 1 for run in part.run_list(rate)
        ]
        table = np.concatenate([np.array(unbroken, np.int64).reshape(-1, 3), *paused])
        joined = Intervals(table[:, 0], table[:, 1])
        return np.stack([joined.starts, joined.stops], axis=1).astype(np.int64)

    @cached_property
    def segments(self) -> Intervals:
        """The times that were recorded."""
        if not self.chosen:
            return Intervals()
        fastest = self.take([int(np.argmax([channel.rate for channel in self.channels]))])
        grid = self if len({channel.rate for channel in self.channels}) == 1 else fastest
        return Intervals(*(grid.sample_ranges / grid.rate).T)

    @cached_property
    @public
    def annotations(self) -> list[Annotation]:
        """The files' own notes, markers and tags, which are read when first asked for."""
        sources = [part.source for part in self.parts]
        found = each(read_notes, sources, at_once=_FILES_AT_ONCE if self.is_remote else False)
        notes: list[Annotation] = []
        before: list[Annotation] = []
        for part, own in zip(self.parts, found, strict=True):
            placed = [note._replace(onset=note.onset + part.at) for note in own]
            notes += [
                note
                for note in placed
                # The time that two files share may have its notes in either, or in both.
                if not (part.skip and note.onset < part.begin)
                or not any(n.text == note.text and abs(n.onset - note.onset) < 2 for n in before)
            ]
            before = placed
        return sorted(notes, key=lambda note: note.onset)

    @public
    def select(self, channels: ChannelChoice) -> Recording:
        """The same recording with only some of its channels.

        Parameters
        ----------
        channels : str, int or list of them
            Names in any case, patterns such as ``"EEG*"``, or numbers from 1.

        Returns
        -------
        Recording
            With those channels, in that order.

        Examples
        --------
        >>> import ictal
        >>> import numpy as np
        >>> recording = ictal.open(np.zeros((3, 500)), sample_rate=500, names=["L", "R", "EMG"])
        >>> recording.select(["r", 1]).names
        ['R', 'L']
        """
        return self.take(choose(self.names, channels, self.subject))

    def take(self, indices: Iterable[int]) -> Recording:
        return replace(self, chosen=tuple(self.chosen[index] for index in indices), selected=True)

    def with_all_channels(self) -> Recording:
        return replace(self, chosen=tuple(range(len(self.all_channels))), selected=False)

    def without_other_channels(self) -> Recording:
        """As if the files held only the chosen channels."""
        parts = tuple(
            part._replace(columns=tuple(part.columns[index] for index in self.chosen))
            for part in self.parts
        )
        return replace(self, parts=parts, all_channels=self.channels).with_all_channels()

    def without_archived(self) -> Recording:
        """With gaps in place of the files that `--append` no longer has."""
        return replace(self, parts=tuple(part for part in self.parts if not part.is_archived))

    def between(self, start: float, stop: float) -> Recording:
        """The same clock and duration, with only the files that this time needs."""
        return replace(self, parts=tuple(p.between(start, stop) for p in self._near(start, stop)))

    @public
    def read(
        self, start: float = 0.0, stop: float | None = None, channels: ChannelChoice | None = None
    ) -> np.ndarray:
        """The samples of a stretch of time.

        Parameters
        ----------
        start, stop : float, optional
            Seconds from the subject's start, up to an hour beyond its ends. By default, all of it.
        channels : str, int or list of them, optional
            As for `select`. They must share a rate.

        Returns
        -------
        numpy.ndarray
            float32 (channels, samples) in each channel's unit, with NaN where none was recorded.

        Examples
        --------
        >>> import ictal
        >>> import numpy as np
        >>> ictal.open(np.arange(10), sample_rate=2).read(4, 6)
        array([[ 8.,  9., nan, nan]], dtype=float32)
        """
        stop = self.duration if stop is None else stop
        if not -math.inf < start <= stop < math.inf:
            raise IctalError(f"Cannot read from {start} to {stop} s; give a start, then a stop.")
        if start < -_OVERHANG or stop > self.duration + _OVERHANG:
            raise IctalError(
                f"Cannot read from {start:g} to {stop:g} s, since {self.subject} lasts "
                f"{self.duration:g} s; give seconds from its start."
            )
        chosen = self if channels is None else self.select(channels)
        return chosen.read_samples(*to_samples([start, stop], chosen.rate).tolist())

    @public
    def to_xarray(self) -> xr.DataArray:
        """All of it as one lazy array on Dask. Nothing is read until some of it is computed.

        Returns
        -------
        xarray.DataArray
            float32 (channel, time) in each channel's ``unit``, with NaN in the gaps. ``time``
            holds clock times, or seconds where there is no start, and takes no memory. ``attrs``
            has ``sample_rate``, ``subject`` and any ``start``. The times count evenly, through any
            change of the clocks. Select a stretch before a step that needs every time, such as
            ``resample``. Once it is changed, its gaps count as not scored, and no longer as not
            recorded.

        Raises
        ------
        IctalError
            If its channels differ in rate. `select` some first.

        Examples
        --------
        >>> import ictal
        >>> import numpy as np
        >>> recording = ictal.open(np.ones((2, 5000)), sample_rate=500, names=["left", "right"])
        >>> signal = recording.to_xarray()
        >>> signal.dims, signal.shape
        (('channel', 'time'), (2, 5000))
        >>> float(signal.sel(channel="left", time=slice(2, 4)).mean())
        1.0
        """
        from ictal.io.to_xarray import to_xarray  # xarray is slow to import

        return to_xarray(self)

    def read_samples(self, first: int, stop: int) -> np.ndarray:
        stored, (edges, gain, offset) = self.read_stored(first, stop)
        values = stored if stored.dtype == np.float32 else np.empty(stored.shape, np.float32)
        for piece in range(len(edges) - 1):
            here = np.s_[:, edges[piece] : edges[piece + 1]]
            with np.errstate(over="ignore", invalid="ignore"):  # a float file may hold anything
                np.multiply(stored[here], gain[:, [piece]], out=values[here], dtype=np.float32)
                values[here] += offset[:, [piece]].astype(np.float32)
        return values

    def read_stored(self, first: int, stop: int) -> tuple[np.ndarray, Calibration]:
        """The files' own numbers as (channels, samples), and how to make them physical."""
        first, stop = int(first), int(stop)
        runs = self._runs(first, stop)
        dtype = np.result_type(np.int16, *{part.source.dtype for part, *_ in runs})
        stored = np.zeros((len(self.chosen), stop - first), dtype)
        unrecorded = np.full(len(self.chosen), np.nan), np.zeros(len(self.chosen))
        edges, scales = [0], []
        for part, low, high, _ in runs:
            if low - first > edges[-1]:
                edges.append(low - first)
                scales.append(unrecorded)
            edges.append(high - first)
            scales.append(self.scale(part))

        def read(run: FileRun) -> None:
            part, low, high, position = run
            rows, signals = part.held(self.chosen)
            out = [stored[row, low - first : high - first] for row in rows]
            read_samples(part.source, signals, position, out)

        kinds = [reader(name) for name in {part.source.format for part, *_ in runs}]
        is_joinable = len(runs) > 1 and len(kinds) == 1 and hasattr(kinds[0], "joined")
        if is_joinable and not any(part.is_archived for part, *_ in runs):
            runs = kinds[0].joined(runs, self.chosen)
        each(read, runs, at_once=any(is_url(part.source.path) for part, *_ in runs))
        if edges[-1] < stop - first or not scales:
            edges.append(stop - first)
            scales.append(unrecorded)
        gain, offset = np.array(scales).transpose(1, 2, 0).copy()
        return stored, Calibration(np.array(edges, dtype=np.int64), gain, offset)

    def scale(self, part: Part) -> tuple[np.ndarray, np.ndarray]:
        """Each channel's gain and offset in one file, in the subject's units; NaN if absent."""
        gain, offset = np.full(len(self.chosen), np.nan), np.zeros(len(self.chosen))
        source = part.source
        for row, index in enumerate(self.chosen):
            if (column := part.columns[index]) != ABSENT:
                factor = conversion(source.channels[column].unit, self.all_channels[index].unit)
                gain[row], offset[row] = (
                    source.gain[column] * factor,
                    source.offset[column] * factor,
                )
        return gain, offset

    def clock_at(self, seconds: float) -> datetime:
        """What the lab's clock showed. The recording must have a `start`."""
        assert self.start
        return clock_after(self.start, seconds, self.time_zone)

    def seconds_at(self, moment: datetime) -> float:
        """When the lab's clock showed this; in an hour that it showed twice, see `fold`."""
        assert self.start
        return seconds_between(self.start, moment, self.time_zone)

    @property
    def clock_changes(self) -> list[tuple[float, float]]:
        """When daylight saving began or ended, and by how many seconds the clocks went forward."""
        return clock_changes(self.start, self.duration, self.time_zone) if self.start else []

    def locate(self, time: float) -> tuple[str, float]:
        """The file that holds a time (in a gap, the file before), and the seconds into it."""
        after = bisect_right(self.parts, time + 1e-6, key=lambda part: part.begin)
        part = self.parts[max(after - 1, 0)]
        return part.source.name, float(time - part.at)

    def identity(self, start: float, stop: float) -> str:
        """A short hash that changes when the samples in this time may have, and not otherwise."""
        first, last = (
            math.floor(min(max(float(time), 0.0), self.duration + 1) * self.rate + HALF_SAMPLE)
            for time in (start, stop)
        )
        runs = self._runs(first, last)
        montages = {run[0].columns for run in runs}
        columns = {montage: repr([montage[i] for i in self.chosen]) for montage in montages}
        # Stored keys hold this hash, so the text must stay as it is.
        facts = ", ".join(
            f"({part.source.name!r}, {part.source.stamp!r}, [{low}, {high}, {position}], "
            f"{columns[part.columns]})"
            for part, low, high, position in runs
        )
        return hashlib.sha256(f"({self.channels!r}, [{facts}])".encode()).hexdigest()[:16]

    def to_dict(self) -> dict[str, Any]:
        """As JSON. The files are in columns, since there may be thousands."""
        return {
            "format_version": RECORDING_FORMAT,
            "subject": self.subject,
            "group": self.group,
            "start": self.start.isoformat() if self.start else None,
            "time_zone": self.time_zone,
            "fold": self.start.fold if self.start else 0,
            "duration": self.duration,
            "all_channels": [list(channel) for channel in self.all_channels],
            "chosen": list(self.chosen),
            "selected": self.selected,
            "files": headers_to_dict([part.source for part in self.parts]),
            "at": [part.at for part in self.parts],
            "columns": coded([part.columns for part in self.parts]),
            "skip": [part.skip for part in self.parts],
        }

    @classmethod
    def from_dict(cls, saved: dict[str, Any], store: Location | None = None) -> Recording:
        """`store` is where the samples are now, if they are in one: a store may be moved."""
        if "parts" in saved:
            saved = _in_columns(saved)
        name = f"The record of {saved['subject']}'s files"
        check_format(name, "recording", saved["format_version"], RECORDING_FORMAT)
        files = saved["files"]
        if store:
            files = files | {"path": [str(store)] * len(files["path"])}
        columns = uncoded(saved["columns"], tuple)
        rows = zip(
            headers_from_dict(files, store), saved["at"], columns, saved["skip"], strict=True
        )
        start = datetime.fromisoformat(saved["start"]) if saved["start"] else None
        return cls(
            subject=saved["subject"],
            start=start and start.replace(fold=saved.get("fold", 0)),
            duration=saved["duration"],
            parts=tuple(map(Part._make, rows)),
            all_channels=tuple(Channel(*channel) for channel in saved["all_channels"]),
            chosen=tuple(saved["chosen"]),
            group=saved["group"],
            selected=saved["selected"],
            time_zone=saved.get("time_zone", ""),
        )

    def has_channels(self, part: Part) -> bool:
        return any(part.columns[index] != ABSENT for index in self.chosen)

    def _with_channels(self, parts: Sequence[Part]) -> list[Part]:
        montages = {part.columns: part for part in parts}
        useful = {columns for columns, part in montages.items() if self.has_channels(part)}
        return [part for part in parts if part.columns in useful]

    def _near(self, start: float, stop: float) -> tuple[Part, ...]:
        slack = 1 / min((channel.rate for channel in self.channels), default=1.0)
        low = bisect_right(self.parts, start - slack, key=attrgetter("end"))
        high = bisect_left(self.parts, stop + slack, key=attrgetter("begin"))
        return self.parts[low:high]

    def _runs(self, first: int, stop: int) -> list[FileRun]:
        runs, rate = [], self.rate
        for part in self._with_channels(self._near(first / rate, stop / rate)):
            for low, high, position in part.run_list(rate, first, stop):
                runs.append((part, low, high, position))
                first = high
        return runs


def _in_columns(saved: dict[str, Any]) -> dict[str, Any]:
    """Format 1 had no version, and a row for each file."""
    rows = saved["parts"]
    files: dict[str, Any] = {}
    for name, like in headers_to_dict([]).items():
        if name in rows[0][0]:
            column = [row[0][name] for row in rows]
            files[name] = column if isinstance(like, list) else coded(column)
    at, columns, skip = ([row[place] for row in rows] for place in (1, 2, 3))
    return saved | {
        "format_version": 1,
        "files": files,
        "at": at,
        "columns": coded(columns),
        "skip": skip,
    }
