"""What a reader says about one file. This is the contract that every format fills in."""

from __future__ import annotations

import hashlib
import uuid
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, fields, replace
from datetime import datetime
from functools import lru_cache
from itertools import starmap
from operator import attrgetter
from pathlib import PurePath
from typing import TYPE_CHECKING, Any, BinaryIO, NamedTuple

import numpy as np

from ictal.errors import IctalError, Unfinished, warn

if TYPE_CHECKING:
    from ictal.io.remote_files import RemoteFile, Stream

# Far above real use. They stop a damaged header from being believed.
MAX_CHANNELS = 8192
MAX_RATE = 1e7
MAX_STRETCHES = 2**22  # sweeps, or runs between pauses, in one file
MAX_SECONDS = 30 * 365 * 86400.0

_STRAY_BYTES = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}


class Channel(NamedTuple):
    """`unit` is as the file spells it, and blank where unknown. `rate` is in Hz, unrounded."""

    name: str
    unit: str
    rate: float


class Annotation(NamedTuple):
    onset: float
    duration: float | None
    text: str


@dataclass(frozen=True, eq=False, slots=True)
class Source:
    """One file's header. A physical value is stored × gain + offset."""

    format: str  # the module of `ictal.io.formats` that reads its samples
    path: str
    name: str
    stamp: str  # changes whenever the samples may have
    #: With a zone where the file gives an instant, and without where it gives a clock's reading.
    start: datetime | None
    channels: tuple[Channel, ...]
    dtype: str  # of the samples as they are handed out
    gain: np.ndarray  # (channels,)
    offset: np.ndarray  # (channels,)
    stretches: np.ndarray  # (n, 2) start and duration in seconds; they are stored end to end
    layout: dict[str, Any] = field(default_factory=dict)  # the format's own, as JSON
    resolution: float = 1.0  # seconds to which `start` is known
    signals: tuple[int, ...] = ()  # where `channels` are only some of the file's, which they are
    auxiliary: tuple[str, ...] = ()  # the names of channels that the file says are not EEG
    animals: tuple[str, ...] = ()  # whose each channel is, in a format that holds several
    files: tuple[str, ...] = ()  # the name of each channel's, where this file is only one of them
    counter: float | None = None  # seconds at its start, on a clock that runs on across files
    values: Any = None  # what is never saved: an array's samples, or a URL with its credentials

    @property
    def duration(self) -> float:
        return self.stretches.item(-2) + self.stretches.item(-1) if len(self.stretches) else 0.0

    @property
    def is_by_transmitter(self) -> bool:
        """Whether its channels are known by numbers that are not their positions."""
        return bool(self.animals) and all(each.name.isdecimal() for each in self.channels)

    def awaiting(self, cause: str) -> Source:
        """The same, where the rest of the file may yet change its times or its channels."""
        return replace(self, layout=self.layout | {"awaits": cause}) if cause else self

    def check_settled(self) -> None:
        """For a run that can wait: what is `awaiting` is read only to save what can be saved."""
        if cause := self.layout.get("awaits"):
            raise unfinished(self.path, cause)

    def signal(self, column: int) -> int:
        """The number by which the file's format knows one of `channels`."""
        return self.signals[column] if self.signals else column

    def __reduce__(self) -> tuple[Any, ...]:
        return Source, _FIELDS(self)  # several times as fast as a dataclass's own


class LazySamples:
    """The `values` of an array that is not in memory."""

    def read_into(self, columns: Sequence[int], first: int, out: Sequence[Any]) -> None:
        raise NotImplementedError

    def between(self, first: int, stop: int) -> LazySamples:
        """For a task that reads no other samples, and so need not be sent what they take."""
        return self

    def afresh(self) -> LazySamples:
        """Without any samples that it has kept."""
        return self


def on_host(piece: Any) -> np.ndarray:
    """CuPy's or NumPy's values as NumPy's, with NaN for those that are masked."""
    if np.ma.isMaskedArray(piece):
        return np.ma.filled(piece.astype(np.result_type(piece.dtype, np.float32)), np.nan)
    return np.asarray(piece.get() if hasattr(piece, "get") else piece)


@lru_cache(maxsize=256)  # a subject's thousands of files then share one tuple
def named_channels(
    names: tuple[str, ...] = (), units: tuple[str, ...] = (), rates: tuple[float, ...] = ()
) -> tuple[Channel, ...]:
    return tuple(map(Channel, unique_names(names), units, rates))


_FIELDS = attrgetter(*(each.name for each in fields(Source)))
#: What most of a subject's files have in common, and how each is made from its JSON.
_COMMON: dict[str, Callable[[Any], Any]] = {
    "format": str,
    "channels": lambda rows: named_channels(*zip(*rows, strict=True)),
    "dtype": str,
    "gain": lambda values: np.array(values, np.float64),
    "offset": lambda values: np.array(values, np.float64),
    "stretches": lambda rows: np.array(rows, np.float64).reshape(-1, 2),
    "layout": dict,
    "resolution": float,
    "signals": tuple,
    "auxiliary": tuple,
    "animals": tuple,
    "files": tuple,
    "counter": lambda seconds: seconds,
}
_DEFAULTS = {each.name: each.default for each in fields(Source)}


def headers_to_dict(sources: Sequence[Source]) -> dict[str, Any]:
    """Many headers as JSON, a column for each field."""
    return {
        "path": [source.path for source in sources],
        "name": [source.name for source in sources],
        "stamp": [source.stamp for source in sources],
        "start": [source.start.isoformat() if source.start else None for source in sources],
    } | {name: coded(list(map(attrgetter(name), sources))) for name in _COMMON}


def headers_from_dict(saved: dict[str, Any], values: Any = None) -> list[Source]:
    """Equal values come back as one object, which keeps the headers small and quick to pickle."""
    count = len(saved["path"])
    columns = {
        name: uncoded(saved[name], restore) if name in saved else [_DEFAULTS[name]] * count
        for name, restore in _COMMON.items()
    }
    columns |= {name: saved[name] for name in ("path", "name", "stamp")}
    columns["start"] = [datetime.fromisoformat(text) if text else None for text in saved["start"]]
    columns["values"] = [values] * count
    rows = zip(*(columns[each.name] for each in fields(Source)), strict=True)
    return list(starmap(Source, rows))


def coded(column: Sequence[Any]) -> dict[str, list[Any]]:
    """A column as its distinct values, and each row's index among them."""
    distinct: dict[str, tuple[int, Any]] = {}
    numbers = {}
    for key, value in dict(zip(map(id, column), column, strict=True)).items():
        plain = value.tolist() if isinstance(value, np.ndarray) else value
        numbers[key] = distinct.setdefault(repr(plain), (len(distinct), plain))[0]
    return {
        "values": [plain for _, plain in distinct.values()],
        "index": [numbers[key] for key in map(id, column)],
    }


def uncoded(column: dict[str, list[Any]], restore: Callable[[Any], Any]) -> list[Any]:
    values = [restore(value) for value in column["values"]]
    return [values[number] for number in column["index"]]


def plain_source(
    format: str,
    path: PurePath | RemoteFile | str,
    stamp: str,
    *,
    names: Sequence[str],
    rate: float,
    samples: int,
    dtype: np.dtype,
    units: Sequence[str] = (),
    **others: Any,
) -> Source:
    """Unbroken samples at one rate, with no date and no scale."""
    count = len(names)
    return Source(
        format=format,
        path=str(path),
        name=path if isinstance(path, str) else path.name,
        stamp=stamp,
        start=None,
        channels=named_channels(tuple(names), tuple(units) or ("",) * count, (rate,) * count),
        dtype=holding_type(dtype),
        gain=np.ones(count),
        offset=np.zeros(count),
        stretches=np.array([[0.0, samples / rate]]),
        **others,
    )


def holding_type(dtype: np.dtype) -> str:
    """The narrowest of int16, int32, float32 and float64 that holds a type's values."""
    kinds = ("float32",) if dtype.kind == "f" else ("int16", "int32")
    return next((kind for kind in kinds if np.can_cast(dtype, kind)), "float64")


def joined_stretches(
    path: object, starts: np.ndarray, lengths: np.ndarray, rate: float
) -> np.ndarray:
    """`Source.stretches` from sweeps' starts in seconds and lengths in samples."""
    starts, lengths = starts[lengths > 0], lengths[lengths > 0]
    if not len(starts):
        raise unfinished(path)
    stored = np.cumsum(lengths) - lengths
    paused = starts * rate - stored  # samples of pause before each sweep, in all
    settled = np.maximum.accumulate(paused)
    if (settled - paused).max() > 2:
        warn(f"The sweeps of {path} overlap in time, so those that do are read end to end.")
    first = np.flatnonzero(np.diff(settled, prepend=-np.inf) >= 1 - 1e-6)
    return np.stack([settled[first] + stored[first], np.add.reduceat(lengths, first)], 1) / rate


def unknown_stamp(header: str, *which: object) -> str:
    """For samples that may change unseen. It says `which` they are, and is never the same twice."""
    return renewed_stamp(f"{header}:{hashlib.sha256(repr(which).encode()).hexdigest()[:16]}")


def renewed_stamp(stamp: str) -> str:
    return f"{lasting_stamp(stamp)}~{uuid.uuid4().hex}"


def lasting_stamp(stamp: str) -> str:
    """Without what differs each time in an `unknown_stamp`."""
    return stamp.partition("~")[0]


def decode(text: bytes) -> str:
    """Header text, which is meant to be ASCII but often is not."""
    return lenient_utf8(text).replace("\0", " ").strip()


def lenient_utf8(content: bytes) -> str:
    """UTF-8, with each byte that cannot be taken for Windows-1252."""
    text = content.decode("utf-8-sig", errors="surrogateescape")
    return text if text.isascii() else text.translate(_STRAY_BYTES)


def unique_names(names: Iterable[str]) -> list[str]:
    """A blank name becomes `ch3` by its position, and a repeated one `EEG#2`."""
    cleaned = [
        "".join(letter if letter.isprintable() else " " for letter in name).strip() or f"ch{number}"
        for number, name in enumerate(names, 1)
    ]
    taken = {name.casefold() for name in cleaned}
    repeats: dict[str, int] = {}
    unique = []
    for name in cleaned:
        key = name.casefold()
        repeats[key] = repeats.get(key, 0) + 1
        if repeats[key] > 1:
            while f"{key}#{repeats[key]}" in taken:
                repeats[key] += 1
            name = f"{name}#{repeats[key]}"
        unique.append(name)
    return unique


def damaged(path: object, cause: str) -> IctalError:
    return IctalError(f"{path} cannot be read: {cause}; copy or export it again, or leave it out.")


def unfinished(path: object, cause: str = "it holds no samples") -> Unfinished:
    """For what more bytes, or the recording's other files, would put right."""
    return Unfinished(
        f"{path} cannot be read: {cause}; copy it again once it is whole, or leave it out."
    )


def misnamed(path: object, kind: str) -> IctalError:
    """`kind` is what its ending promises, such as "an ABF file"."""
    return IctalError(f"{path} is not {kind}, despite its name; leave it out.")


def shrunk(path: object) -> IctalError:
    return IctalError(f"{path} has shrunk since it was opened; run again once it is whole.")


def changed(path: object) -> IctalError:
    return IctalError(
        f"{path} has changed since it was opened; run the command on the recordings again, once "
        "nothing writes to it."
    )


def header_bytes(file: Stream | BinaryIO, count: int, path: object = None) -> bytes:
    """The next `count` bytes, all of which a file must have before it can hold a sample."""
    if len(content := file.read(count)) < count:
        raise unfinished(path or file.name, "it ends inside its header")
    return content


def may_begin(content: bytes, *marks: bytes) -> bool:
    """Whether a file's first bytes, however few, agree with one of its format's marks."""
    return any(content[: len(mark)] == mark[: len(content)] for mark in marks)


def check_limits(source: Source) -> Source:
    """Refuse a header whose numbers cannot be those of a recording."""
    if len(source.channels) > MAX_CHANNELS:
        raise damaged(source.path, f"it claims more than {MAX_CHANNELS} channels")
    if not all(0 < channel.rate <= MAX_RATE for channel in source.channels):
        raise damaged(source.path, "it claims a sampling rate that is not between 0 and 10 MHz")
    if not (np.abs(source.stretches) <= MAX_SECONDS).all():
        raise damaged(source.path, "it claims to last more than 30 years")
    if not (np.abs([source.gain, source.offset]) < 1e28).all():
        raise damaged(source.path, "a channel's scale is not a usable number")
    return source
