"""The fields of an ABF 1 or ABF 2 header that a continuous recording needs.

Read here and not by pyABF, which truncates the rate, allocates whatever a damaged header asks
for, refuses float ABF 1, and takes a missing date from the file system.
"""

from __future__ import annotations

import struct
from typing import Any, NamedTuple

from ictal.errors import IctalError
from ictal.io.remote_files import Stream
from ictal.io.source import damaged, decode

BLOCK = 512
_MAX_CHANNELS = 16
_MAX_STRINGS = 2**20  # bytes
_LONG_HEADER = 6144  # of ABF 1.6 and later, which adds the amplifier's telegraphed gain
_STRINGS_HEADER = 44


class Section(NamedTuple):
    position: int
    entries: int


class Input(NamedTuple):
    name: str
    unit: str
    amplification: float  # volts at the converter for one unit
    offset: float


class Header(NamedTuple):
    mode: int
    data_format: int  # 0 for int16, 1 for float32
    interval: float  # µs, as float32
    intervals_per_sample: int  # ABF 1 times the converter, which takes the channels in turn
    tick: float  # µs of the unit that times sweeps and tags; 0 for the converter's interval
    volts_per_step: float
    inputs: list[Input]
    data: Section
    sweeps: Section
    tags: Section
    sweep_count: int
    sweep_period: float
    date: int  # yyyymmdd, or yymmdd
    seconds: float  # since midnight


def read_header(file: Stream) -> Header:
    start = file.read(_LONG_HEADER)
    if start[:4] not in (b"ABF ", b"ABF2"):
        raise IctalError(f"{file.name} is not an ABF file, despite its name; leave it out.")
    try:
        return _version_2(file, start) if start[3:4] == b"2" else _version_1(file, start)
    except (struct.error, IndexError, ZeroDivisionError):
        raise damaged(file.name, "its header is cut short or damaged") from None


def _field(content: bytes, position: int, code: str) -> Any:
    return struct.unpack_from("<" + code, content, position)[0]


def _channel_count(file: Stream, count: int) -> int:
    if not 1 <= count <= _MAX_CHANNELS:
        raise damaged(file.name, f"it claims {count} channels, not 1 to {_MAX_CHANNELS}")
    return count


def _version_1(file: Stream, header: bytes) -> Header:
    count = _channel_count(file, _field(header, 120, "h"))
    if _field(header, 126, "f") not in (0.0, _field(header, 122, "f")):
        raise damaged(file.name, "it changes its sampling rate within a sweep")
    order = struct.unpack_from(f"<{count}h", header, 410)
    if len(set(order)) < count or not all(0 <= number < _MAX_CHANNELS for number in order):
        order = tuple(range(count))  # some exporters leave the sequence unfilled
    data_format, data = _field(header, 100, "h"), _field(header, 40, "I") * BLOCK
    ignored = _field(header, 14, "H") * (4 if data_format else 2)
    return Header(
        mode=_field(header, 8, "h"),
        data_format=data_format,
        interval=_field(header, 122, "f"),
        intervals_per_sample=count,
        tick=_field(header, 130, "f"),
        volts_per_step=_field(header, 244, "f") / _field(header, 252, "i"),
        inputs=[_input_1(header[:data], number) for number in order],
        data=Section(data + ignored, _field(header, 10, "I")),
        sweeps=Section(_field(header, 92, "I") * BLOCK, _field(header, 96, "I")),
        tags=Section(_field(header, 44, "I") * BLOCK, _field(header, 48, "I")),
        sweep_count=_field(header, 16, "I"),
        sweep_period=_field(header, 178, "f"),
        date=_field(header, 20, "i"),
        seconds=_field(header, 24, "i") + _field(header, 366, "h") / 1000,
    )


def _input_1(header: bytes, number: int) -> Input:
    def value(position: int) -> float:
        return float(_field(header, position + 4 * number, "f"))

    telegraphed = len(header) >= _LONG_HEADER and _field(header, 4512 + 2 * number, "h") == 1
    return Input(
        name=decode(_field(header, 442 + 10 * number, "10s")),
        unit=decode(_field(header, 602 + 8 * number, "8s")),
        amplification=value(730) * value(922) * value(1050) * (value(4576) if telegraphed else 1),
        offset=value(986) - value(1114),
    )


def _version_2(file: Stream, header: bytes) -> Header:
    def section(position: int) -> Section:
        return Section(_field(header, position, "I") * BLOCK, _field(header, position + 8, "Q"))

    def read(position: int, size: int) -> bytes:
        file.seek(position)
        return file.read(size)

    protocol = read(section(76).position, BLOCK)
    if _field(protocol, 6, "B"):
        raise damaged(file.name, "its samples are compressed")
    text = read(section(220).position, min(_field(header, 224, "I"), _MAX_STRINGS))
    strings = [b"", *text[_STRINGS_HEADER:].split(b"\0")]  # they are numbered from 1
    inputs, size = section(92), _field(header, 96, "I")
    return Header(
        mode=_field(protocol, 0, "h"),
        data_format=_field(header, 30, "H"),
        interval=_field(protocol, 2, "f"),
        intervals_per_sample=1,
        tick=_field(protocol, 14, "f"),
        volts_per_step=_field(protocol, 110, "f") / _field(protocol, 118, "i"),
        inputs=[
            _input_2(read(inputs.position + number * size, 128), strings)
            for number in range(_channel_count(file, inputs.entries))
        ],
        data=section(236),
        sweeps=section(316),
        tags=section(252),
        sweep_count=_field(header, 12, "I"),
        sweep_period=_field(protocol, 62, "f"),
        date=_field(header, 16, "I"),
        seconds=_field(header, 20, "I") / 1000,
    )


def _input_2(entry: bytes, strings: list[bytes]) -> Input:
    def value(position: int) -> float:
        return float(_field(entry, position, "f"))

    telegraphed = _field(entry, 2, "h") == 1
    return Input(
        name=decode(strings[_field(entry, 74, "I")]),
        unit=decode(strings[_field(entry, 78, "I")]),
        amplification=value(28) * value(40) * value(48) * (value(6) if telegraphed else 1),
        offset=value(44) - value(52),
    )
