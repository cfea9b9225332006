"""Intan's .rhd and .rhs: in one file, in one for each type of signal, or in one for each channel.

Not through Neo, which reads every timestamp at each opening and refuses a file that has lost
packets or was cut short. The DC amplifiers have Intan's own sign, which is the opposite of Neo's.
"""

from __future__ import annotations

import math
import re
import struct
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ictal.errors import IctalError, listed, warn
from ictal.io.formats import PlainOptions, say_cut_short, say_lacking
from ictal.io.formats.shared import records, tracks
from ictal.io.formats.shared.counters import (
    Counted,
    awaited_numbers,
    counted_runs,
    integer,
    probing,
    sound_records,
    timed,
    to_length,
)
from ictal.io.formats.shared.dates import clock
from ictal.io.formats.shared.tracks import Storage, Track
from ictal.io.remote_files import File, Stream, beside, file_of, file_size, open_file
from ictal.io.source import (
    MAX_CHANNELS,
    Annotation,
    Source,
    damaged,
    header_bytes,
    lenient_utf8,
    may_begin,
    misnamed,
    unfinished,
)

_RHD, _RHS = 0xC6912702, 0xD69127AC
_WRAP = 2**32  # the sample counter's, which takes 40 hours at 30 kHz
_MIDDLE = 2**15
_LONGEST_TEXT = 2**16  # bytes
_DATED = re.compile(r"(?<!\d)(?:20)?(\d\d)(\d\d)(\d\d)_(\d\d)(\d\d)(\d\d)(?!\d)")
_NOTE = re.compile(r"^(\d{1,15}), *[\d:]+, *(.*\S)", re.MULTILINE)
#: A channel's type, by the number that the header gives it.
_TYPES = {
    _RHD: ("amplifier", "auxiliary", "supply", "analogin", "digitalin", "digitalout"),
    _RHS: ("amplifier", "", "", "analogin", "analogout", "digitalin", "digitalout"),
}
_LISTED_LAST = ("dcamplifier", "stim", "temperature")
_ADC_SCALES = {1: (152.59e-6, _MIDDLE), 13: (312.5e-6, _MIDDLE)}  # by the board's mode


class _Signal(NamedTuple):
    native: str
    name: str
    bit: int


class _Kind(NamedTuple):
    """A type of signal. With a file for each type, this one's is `name`.dat."""

    name: str
    prefix: str  # of its files, with one for each channel
    unit: str
    gain: float
    zero: int
    every: int  # it has one sample for this many of the amplifier's
    signals: list[_Signal]

    @property
    def width(self) -> int:
        """Words for one sample of all its channels. Digital lines share one."""
        return min(len(self.signals), 1) if "digital" in self.name else len(self.signals)


class _Header(NamedTuple):
    size: int
    rate: float
    block: int  # samples
    kinds: list[_Kind]  # in the order in which a block holds them


def describe(path: File, plain: PlainOptions) -> Source:
    header = _read_header(path)
    is_apart = _may_be_apart(path) and file_size(path) < header.size + 4 * header.block
    runs, groups, is_cut, awaited = (_apart if is_apart else _in_blocks)(path, header)
    order = sorted(groups, key=_LISTED_LAST.__contains__)
    found = tracks.largest_first([groups[name] for name in order])
    counter = runs[0].begin / header.rate if runs else 0.0
    source = tracks.source_of(
        "intan",
        path,
        found,
        tracks.leading_storage(found),
        start=_start(path, counter, is_apart),
        counter=counter,
        layout={"codes": [track.code for track in found], "rate": header.rate, "apart": is_apart},
    )
    if is_cut:
        say_cut_short(path, source.stretches[:, 1].sum())
    return source.awaiting(awaited)


def companions(file: File) -> list[str]:
    return tracks.names_beside(file, ".dat") if _may_be_apart(file) else []


def _may_be_apart(file: File) -> bool:
    return bool(re.search(r"(?<![a-z])info(?![a-z])", file.name.lower()))


def _start(path: File, counter: float, is_apart: bool) -> datetime | None:
    """A file is named when it is begun, and its folder when the counter is."""
    if start := _named_time(path.name):
        return start
    if start := _named_time(path.parent.name):
        return start if is_apart else start + timedelta(seconds=max(counter, 0))
    say_lacking(
        "Intan files without a date in their name or their folder's",
        "their start",
        "keep the _YYMMDD_HHMMSS that the rig gave them, or give --start-pattern",
    )
    return None


def _named_time(name: str) -> datetime | None:
    for year, *rest in reversed(_DATED.findall(name)):
        if time := clock(2000 + int(year), *map(int, rest)):
            return time
    return None


# The header


class _Fields:
    def __init__(self, path: File, file: Stream) -> None:
        self._path, self._file = path, file

    def numbers(self, form: str) -> tuple[Any, ...]:
        return struct.unpack(f"<{form}", header_bytes(self._file, struct.calcsize(f"<{form}")))

    def text(self) -> str:
        (size,) = self.numbers("i")  # -1 for none
        if not -1 <= size <= _LONGEST_TEXT:
            raise damaged(self._path, f"its header claims a text of {size} bytes")
        return str(self.numbers(f"{max(size, 0)}s")[0].decode("utf-16-le", "replace"))


def _read_header(path: File) -> _Header:
    with open_file(path) as file:
        fields = _Fields(path, file)
        if not may_begin(file.read(4), *(magic.to_bytes(4, "little") for magic in _TYPES)):
            raise misnamed(path, "an Intan file")
        file.seek(0)
        magic, major, minor, rate = fields.numbers("Ihhf")
        is_rhs, version = magic == _RHS, (major, minor)
        fields.numbers("48x" if is_rhs else "36x")  # filters and impedances
        (stim_step,) = fields.numbers("f8x") if is_rhs else (0,)
        for _ in range(3):
            fields.text()  # remarks without a time
        # In an .rhs file, this is whether the DC amplifiers were saved.
        (thermometers,) = fields.numbers("h") if is_rhs or version >= (1, 1) else (0,)
        (mode,) = fields.numbers("h") if is_rhs or version >= (1, 3) else (0,)
        if is_rhs or major >= 2:
            fields.text()  # the reference
        signals, size = _signals(path, fields, magic), file.tell()
    block = 128 if is_rhs or major >= 2 else 60

    def suffixed(suffix: str) -> list[_Signal]:
        return [each._replace(name=each.name + suffix) for each in signals["amplifier"]]

    if is_rhs:
        signals |= {"dcamplifier": suffixed("_DC") if thermometers else []}
        signals |= {"stim": suffixed("_STIM")}
    else:
        signals["temperature"] = [_Signal("", f"temperature_{i}", 0) for i in range(thermometers)]
    adc = _ADC_SCALES.get(13 if is_rhs else mode, (50.354e-6, 0))
    kinds = [
        ("amplifier", "amp", "uV", 0.195, _MIDDLE, 1),
        ("dcamplifier", "dc", "mV", -19.23, 512, 1),
        ("stim", "stim", "A", stim_step, 0, 1),
        ("auxiliary", "aux", "V", 37.4e-6, 0, 4),
        ("supply", "vdd", "V", 74.8e-6, 0, block),
        ("temperature", "", "Celsius", 0.01, _MIDDLE, block),
        ("analogin", "board", "V", *adc, 1),
        ("analogout", "board", "V", *adc, 1),
        ("digitalin", "board", "a.u.", 1.0, 0, 1),
        ("digitalout", "board", "a.u.", 1.0, 0, 1),
    ]
    saved = [_Kind(*kind, signals[kind[0]]) for kind in kinds if signals[kind[0]]]
    return _Header(size, _exact(tracks.checked_rate(path, rate)), block, saved)


def _signals(path: File, fields: _Fields, magic: int) -> dict[str, list[_Signal]]:
    signals, types, seen = defaultdict(list), dict(enumerate(_TYPES[magic])), 0
    for _ in range(*fields.numbers("h")):
        fields.text(), fields.text()
        is_enabled, count, _ = fields.numbers("3h")
        for _ in range(count if is_enabled else 0):
            native, name = fields.text(), fields.text()
            bit, number, is_saved = fields.numbers("h2x2h22x" if magic == _RHS else "h2x2h20x")
            if (seen := seen + 1) > MAX_CHANNELS or (is_saved and not types.get(number)):
                raise damaged(path, "its list of channels makes no sense")
            if is_saved:
                signals[types[number]].append(_Signal(native, name or native, bit % 16))
    return signals


def _exact(rate: float) -> float:
    """One of the rates on offer is 3333⅓ Hz, which the header's 32 bits cannot hold."""
    thirds = round(rate * 3) / 3
    return thirds if np.float32(thirds) == rate else rate


# The samples

#: The runs, the tracks of each type, whether it is cut short, and what it awaits.
_Found: TypeAlias = tuple[tuple[Counted, ...], dict[str, list[Track]], bool, str]


def _in_blocks(path: File, header: _Header) -> _Found:
    """A block holds its samples' numbers, and then each channel's samples."""
    block = header.block
    words = [2 * block, *(kind.width * block // kind.every for kind in header.kinds)]
    *positions, size = (2 * np.cumsum(words)).tolist()
    count, spare = divmod(file_size(path) - header.size, size)
    with probing(path) as probe:

        def is_sound(index: int) -> bool:
            numbers = np.frombuffer(probe(header.size + index * size, 4 * block), "<i4")
            return bool(np.count_nonzero(np.diff(numbers) == 1) >= block - 4)

        def number_at(sample: int) -> int:
            return integer(probe(header.size + sample // block * size + sample % block * 4, 4))

        sound = sound_records(count, is_sound)
        runs = _runs(path, header, number_at, sound * block)
    groups = {}
    for kind, position in zip(header.kinds, positions, strict=True):
        held = block // kind.every
        own = tuple(run._replace(header=header.size) for run in _slower(runs, kind.every))
        storage = Storage(header.rate / kind.every, own, "<i2", size, held)
        step = 2 * held if kind.width > 1 else 0
        groups[kind.name] = [
            _track(kind, signal, "", position + index * step, storage)
            for index, signal in enumerate(kind.signals)
        ]
    return runs, groups, bool(spare) or sound < count, ""


def _runs(
    path: File, header: _Header, number_at: Callable[[int], int], samples: int
) -> tuple[Counted, ...]:
    origin = number_at(0)

    def unwrapped(sample: int) -> int:
        expected = origin + sample
        return expected + (number_at(sample) - expected + _WRAP // 2) % _WRAP - _WRAP // 2

    runs = counted_runs(path, unwrapped, samples)
    return timed(path, runs, header.rate, header.rate) if runs else ()


def _slower(runs: Sequence[Counted], every: int) -> list[Counted]:
    edges = [(round(run.first / every), round((run.first + run.samples) / every)) for run in runs]
    return [
        run._replace(first=first, samples=stop - first)
        for run, (first, stop) in zip(runs, edges, strict=True)
    ]


def _track(kind: _Kind, signal: _Signal, file: str, position: int, storage: Storage) -> Track:
    """Its `code` says how `_decode` makes an int16 of each word."""
    code: str | int = "unsigned"
    if "digital" in kind.name:
        code = signal.bit
    elif kind.name == "stim":
        code = "stim"
    elif kind.name == "temperature" or file.lower().startswith(("amp", "low")):
        code = "signed"
    offset = (_MIDDLE - kind.zero) * kind.gain if code in ("signed", "unsigned") else 0.0
    is_auxiliary = kind.name != "amplifier"
    return Track(
        signal.name, kind.unit, kind.gain, file, position, storage, offset, is_auxiliary, code
    )


def _apart(path: File, header: _Header) -> _Found:
    """time.dat holds the samples' numbers. The other files have no header, and may be missing."""
    names = {name.lower(): name for name in companions(path)}
    sizes = {key: file_size(beside(path, name)) for key, name in names.items()}
    runs: tuple[Counted, ...] = ()
    if samples := sizes.get("time.dat", 0) // 4:
        with probing(beside(path, names["time.dat"])) as probe:
            runs = _runs(path, header, lambda sample: integer(probe(4 * sample, 4)), samples)
    elif any(sizes.values()):
        say_lacking("Intan folders without time.dat", "their pauses", "copy that file too")
    groups: dict[str, list[Track]] = defaultdict(list)
    is_cut, awaited = False, ""
    for key, held in _files(path, header, sizes).items():
        width = 1 if "digital" in held[0][0].name else len(held)
        frames, spare = divmod(sizes[key], 2 * width)
        # Slow signals are written again at each of the amplifier's samples.
        slow, every = held[0][0].every, 1
        if key.startswith("low"):
            every = _downsampling(path, samples, frames)
        elif samples > frames * math.sqrt(slow) and slow > 1:
            every = slow
        is_cut |= bool(spare) or frames < samples // every
        if "time.dat" in sizes:
            awaited = awaited or awaited_numbers(samples, frames * every)
        if every > 1 and abs(frames * every - samples) > samples / 100 + every:
            awaited = f"{names[key]} does not match time.dat, so its rate is unknown"
        for index, (kind, signal) in enumerate(held):
            skip = max(kind.every // every, 1)
            own = to_length(_slower(runs, every * skip), frames // skip)
            storage = Storage(header.rate / every / skip, own, "<i2", 2 * width * skip)
            if "digital" in kind.name and key.startswith("board"):
                signal = signal._replace(bit=0)
            groups[kind.name].append(_track(kind, signal, names[key], 2 * (index % width), storage))
    if any(
        kind.name == "amplifier" and len(groups[kind.name]) < kind.width for kind in header.kinds
    ):
        awaited = "the .dat files of some of its channels are missing"
    return runs, {kind.name: groups[kind.name] for kind in header.kinds}, is_cut, awaited


def _files(
    path: File, header: _Header, sizes: dict[str, int]
) -> dict[str, list[tuple[_Kind, _Signal]]]:
    """The channels of each file that is there. A low-pass copy stands in for a wideband one."""
    files, lost = defaultdict(list), []
    for kind in header.kinds:
        for signal in kind.signals:
            stems = [kind.name, f"{kind.prefix}-{signal.native}".lower()]
            if kind.name == "amplifier":
                stems += ["lowpass", f"low-{signal.native}".lower()]
            elif kind.name == "auxiliary" and _has_inputs_among_amplifiers(path, header, sizes):
                stems = ["amplifier"]
            if key := next((f"{stem}.dat" for stem in stems if f"{stem}.dat" in sizes), None):
                files[key].append((kind, signal))
            elif kind.name == "amplifier":
                lost.append(signal.name)
    if not files:
        raise unfinished(
            path, "it is only a header, and the .dat files of its channels are missing"
        )
    if lost:
        warn(f"{path} lacks the .dat files of {listed(lost)}, which are left out.")
    return files


def _has_inputs_among_amplifiers(path: File, header: _Header, sizes: dict[str, int]) -> bool:
    """The rig can be set to put them in amplifier.dat, and the header does not say."""
    if "auxiliary.dat" in sizes or "amplifier.dat" not in sizes:
        return False
    widths = {kind.name: kind.width for kind in header.kinds}
    narrow = widths.get("amplifier", 0)
    found = 2 * sizes["amplifier.dat"] / (sizes.get("time.dat") or math.inf)
    share = (found - narrow) / widths["auxiliary"]
    if min(abs(share), abs(share - 1)) > 0.25 or not found:
        raise unfinished(
            path, "auxiliary.dat is missing, and amplifier.dat does not match time.dat"
        )
    return share > 0.5


def _downsampling(path: File, samples: int, frames: int) -> int:
    """The header does not give it, but it is a power of two."""
    power = math.log2(samples / frames) if samples and frames else -1.0
    if abs(power - round(power)) > 0.1 or not 0 <= round(power) <= 7:
        raise unfinished(path, "its low-pass files do not match time.dat, so their rate is unknown")
    return int(2 ** round(power))


def read_into(source: Source, columns: Sequence[int], first: int, out: Sequence[Any]) -> None:
    def read(part: Source, wanted: Sequence[int], start: int, rows: Sequence[Any]) -> None:
        words = [row if row.dtype == np.int16 else np.empty(len(row), np.int16) for row in rows]
        records.read_into(part, wanted, start, words)
        for column, own, row in zip(wanted, words, rows, strict=True):
            _decode(own, source.layout["codes"][column])
            if own is not row:
                row[:] = own

    tracks.read_into(source, columns, first, out, read)


def _decode(words: np.ndarray, code: str | int) -> None:
    if code == "unsigned":
        words ^= -_MIDDLE
    elif code == "stim":  # a size, a sign, and flags above them
        words[:] = np.where(words & 256, -(words & 255), words & 255)
    elif code != "signed":
        words[:] = words >> code & 1


# The notes typed during a recording


def read_annotations(source: Source) -> list[Annotation]:
    """notes.txt counts the samples since the recording began, and serves all its files."""
    file, rate = file_of(source), source.layout["rate"]
    try:
        with open_file(beside(file, "notes.txt")) as stream:
            lines = _NOTE.findall(lenient_utf8(stream.read(2**24)))
    except FileNotFoundError:
        return []
    if source.layout["apart"]:
        return [Annotation(int(sample) / rate, None, text) for sample, text in lines]
    first = round((source.counter or 0) * rate)
    near = [
        (int(n), text) for n, text in lines if (int(n) - first) % _WRAP < source.duration * rate
    ]
    if not near or (wraps := _wraps_before(file, rate)) is None:
        return []
    onsets = [((sample - first - wraps * _WRAP) / rate, text) for sample, text in near]
    return [Annotation(at, None, text) for at, text in onsets if 0 <= at < source.duration]


def _wraps_before(file: File, rate: float) -> int | None:
    """How often the counter has gone round, or None if its folder holds several recordings."""
    names = tracks.names_beside(file, file.suffix.lower())
    times = {name: time for name in names if (time := _named_time(name))}
    if file.name not in times:
        return 0
    first, last = (pick(times, key=times.__getitem__) for pick in (min, max))

    def zero(name: str) -> float:
        """By one file's name, when the counter was at 0: in seconds after the first file began."""
        with probing(other := beside(file, name)) as probe:
            number = integer(probe(_read_header(other).size, 4))
        return (times[name] - times[first]).total_seconds() - number / rate

    turn = _WRAP / rate
    with suppress(IctalError):  # the last may have been cut short in its header
        drift = 5 + 2e-4 * (times[last] - times[first]).total_seconds()
        if abs(math.remainder(zero(last) - zero(first), turn)) > drift:
            warn(f"{file.parent} holds several recordings, so its notes.txt is not used.")
            return None
    return round(zero(file.name) / turn)
