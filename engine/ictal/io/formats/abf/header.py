"""What a continuous recording needs of an ABF 1 or ABF 2 header, as pyABF reads it.

Its section readers are used, and not its `ABF` class, which needs a local file that is whole,
truncates the rate and allocates whatever a damaged header asks for. The few fields that are read
here by position are those that pyABF lacks or gets wrong; the tests show each.
"""

from __future__ import annotations

import io
import struct
import sys
from collections import defaultdict
from pathlib import PureWindowsPath
from typing import Any, NamedTuple

import numpy as np

from ictal.io.remote_files import Stream
from ictal.io.source import damaged, decode, may_begin, misnamed, unfinished

# Importing pyABF shortens every array that NumPy prints, and adds a folder to the search path.
_search_path = sys.path.copy()
with np.printoptions():
    from pyabf.abf1.headerV1 import HeaderV1
    from pyabf.abf2.adcSection import ADCSection
    from pyabf.abf2.headerV2 import HeaderV2
    from pyabf.abf2.protocolSection import ProtocolSection
sys.path[:] = _search_path

BLOCK = 512
_MAX_CHANNELS = 16
_MAX_STRINGS = 2**20  # bytes
_SHORT_HEADER, _LONG_HEADER = 2048, 6144  # of ABF 1, before and since 1.6
_STRINGS_HEADER = 44
_UNSIGNED = 2**32  # pyABF reads counts as signed


class Section(NamedTuple):
    position: int = 0
    entries: int = 0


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
    protocol: str


def read_header(file: Stream) -> Header:
    start = file.read(_LONG_HEADER)
    if not may_begin(start, b"ABF ", b"ABF2"):
        raise misnamed(file.name, "an ABF file")
    if len(start) < BLOCK or file.seek(0, io.SEEK_END) < _header_end(start):
        raise unfinished(file.name, "it ends inside its header")
    try:
        return _read_2(file, start) if start[3:4] == b"2" else _read_1(file, start)
    except (struct.error, IndexError, ValueError, ArithmeticError):
        raise damaged(file.name, "its header is damaged") from None


def _header_end(start: bytes) -> int:
    """Where the samples begin, or any later end of ABF 2's protocol, inputs or strings."""
    if start[3:4] != b"2":
        return int.from_bytes(start[40:44], "little") * BLOCK
    sections = (struct.unpack_from("<II", start, at) for at in (76, 92, 220, 236))
    return max(block * BLOCK + min(size, _MAX_STRINGS) for block, size in sections)


def held_header(abf: Any) -> Header:
    """As much as a `pyabf.ABF` has kept of its file's."""
    if abf.abfVersion["major"] == 1:
        fields = abf._headerV1
        # It has dropped the µ of any µV.
        units = ["" if unit == "V" else unit for unit in fields.sADCUnits]
        texts = [*fields.sADCChannelName, *units, fields.sProtocolPath]
        return _version_1(fields, [decode(text.encode()) for text in texts])
    strings, data = bytes(abf._stringsSection._stringsRaw[0]), Section(entries=abf.dataPointCount)
    return _version_2(abf._headerV2, abf._protocolSection, abf._adcSection, strings, data)


def _check_channels(file: Stream, count: int) -> None:
    if not 1 <= count <= _MAX_CHANNELS:
        raise damaged(file.name, f"it claims {count} channels, not 1 to {_MAX_CHANNELS}")


def _read_1(file: Stream, start: bytes) -> Header:
    (blocks,), (date,), (tags,) = (struct.unpack_from("<I", start, at) for at in (40, 20, 48))
    # pyABF would take an old file's first samples for the fields of a long header.
    size = _LONG_HEADER if blocks * BLOCK >= _LONG_HEADER else _SHORT_HEADER
    content = bytearray(start[:size].ljust(_LONG_HEADER, b"\0"))
    struct.pack_into("<I", content, 20, date or 1)  # or it asks the file system for one
    struct.pack_into("<I", content, 48, 0)  # or it reads as many tags as are claimed
    fields = HeaderV1(io.BytesIO(content))
    _check_channels(file, fields.nADCNumChannels)
    if fields.readStruct("f", 126) not in (0.0, fields.fADCSampleInterval):
        raise damaged(file.name, "it changes its sampling rate within a sweep")
    texts = struct.unpack_from("10s" * 16 + "8s" * 16, content, 442)
    texts += struct.unpack_from("256s", content, 4898)
    return _version_1(fields, list(map(decode, texts)))._replace(
        tags=Section(fields.lTagSectionPtr % _UNSIGNED * BLOCK, tags),
        sweep_period=fields.readStruct("f", 178),
    )


def _version_1(fields: Any, texts: list[str]) -> Header:
    """`texts` are the 16 inputs' names, their units, and the protocol's path."""
    count = fields.nADCNumChannels
    order = fields.nADCSamplingSeq[:count]
    if len(set(order)) < count or not all(0 <= number < _MAX_CHANNELS for number in order):
        order = range(count)  # some exporters leave the sequence unfilled
    ignored = fields.nNumPointsIgnored % 2**16 * (4 if fields.nDataFormat else 2)
    return Header(
        mode=fields.nOperationMode,
        data_format=fields.nDataFormat,
        interval=fields.fADCSampleInterval,
        intervals_per_sample=count,
        tick=fields.fSynchTimeUnit,
        volts_per_step=fields.fADCRange / fields.lADCResolution,
        inputs=[_input(fields, n, texts[n], texts[_MAX_CHANNELS + n]) for n in order],
        data=Section(fields.lDataSectionPtr * BLOCK + ignored, fields.lActualAcqLength % _UNSIGNED),
        sweeps=Section(fields.lSynchArrayPtr % _UNSIGNED * BLOCK, fields.lSynchArraySize),
        tags=Section(),
        sweep_count=fields.lActualEpisodes % _UNSIGNED,
        sweep_period=0.0,
        date=fields.lFileStartDate,
        seconds=fields.lFileStartTime + fields.nFileStartMillisecs / 1000,
        protocol=_protocol_name(texts[-1]),
    )


def _read_2(file: Stream, start: bytes) -> Header:
    def section(position: int) -> Section:
        block, _, entries = struct.unpack_from("<IIQ", start, position)  # pyABF reads half of Q
        return Section(block * BLOCK, entries)

    _check_channels(file, section(92).entries)
    fields, protocol, inputs = HeaderV2(file), ProtocolSection(file), ADCSection(file)
    if protocol.bEnableFileCompression:
        raise damaged(file.name, "its samples are compressed")
    block, size = struct.unpack_from("<II", start, 220)
    file.seek(block * BLOCK)
    header = _version_2(fields, protocol, inputs, file.read(min(size, _MAX_STRINGS)), section(236))
    return header._replace(sweeps=section(316), tags=section(252))


def _version_2(fields: Any, protocol: Any, inputs: Any, strings: bytes, data: Section) -> Header:
    texts = defaultdict(bytes, enumerate(strings[_STRINGS_HEADER:].split(b"\0"), 1))
    labels = zip(inputs.lADCChannelNameIndex, inputs.lADCUnitsIndex, strict=True)
    return Header(
        mode=protocol.nOperationMode,
        data_format=fields.nDataFormat,
        interval=protocol.fADCSequenceInterval,
        intervals_per_sample=1,
        tick=protocol.fSynchTimeUnit,
        volts_per_step=protocol.fADCRange / protocol.lADCResolution,
        inputs=[
            _input(inputs, number, decode(texts[name]), decode(texts[unit]))
            for number, (name, unit) in enumerate(labels)
        ],
        data=data,
        sweeps=Section(),
        tags=Section(),
        sweep_count=fields.lActualEpisodes,
        sweep_period=protocol.fEpisodeStartToStart,
        date=fields.uFileStartDate,
        seconds=fields.uFileStartTimeMS / 1000,
        protocol=_protocol_name(decode(texts[fields.uProtocolPathIndex])),
    )


def _input(fields: Any, number: int, name: str, unit: str) -> Input:
    gain = fields.fADCProgrammableGain[number] * fields.fInstrumentScaleFactor[number]
    gain *= fields.fSignalGain[number]
    if fields.nTelegraphEnable[number] == 1:
        gain *= fields.fTelegraphAdditGain[number]
    return Input(name, unit, gain, fields.fInstrumentOffset[number] - fields.fSignalOffset[number])


def _protocol_name(path: str) -> str:
    """Blank for one that was never saved, which Clampex calls `(untitled)`."""
    return PureWindowsPath(path).stem if path.lower().endswith(".pro") else ""
