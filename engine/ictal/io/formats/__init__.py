"""One module a file format, each imported when it is first needed.

A format gives `describe(path, plain) -> Source`, `read_into(source, columns, first, out)` and
`read_annotations(source)`. `first` counts the samples that the file stores, without its pauses.
The path may be a `RemoteFile`, so a format opens it with `open_file` or `on_disk`.
"""

from __future__ import annotations

import importlib
import os
from functools import cache
from types import ModuleType
from typing import NamedTuple

from ictal.errors import IctalError
from ictal.io.remote_files import File, file_size
from ictal.io.source import Annotation, Source, check_limits

NATIVE = {".edf": "edf", ".bdf": "edf", ".abf": "abf"}
PLAIN = {".npy": "binary", ".bin": "binary", ".dat": "binary", ".raw": "binary", ".csv": "text"}
THROUGH_NEO = {
    ".smr": "Spike2RawIO",
    ".smrx": "CedRawIO",
    ".rhd": "IntanRawIO",
    ".rhs": "IntanRawIO",
    ".oebin": "OpenEphysBinaryRawIO",
    ".plx": "PlexonRawIO",
    ".vhdr": "BrainVisionRawIO",
    ".wcp": "WinWcpRawIO",
    ".edr": "WinEdrRawIO",
    ".trc": "MicromedRawIO",
    ".axgd": "AxographRawIO",
    ".axgx": "AxographRawIO",
    ".nix": "NIXRawIO",
}
FORMATS = NATIVE | PLAIN | dict.fromkeys(THROUGH_NEO, "acquisition")


class PlainOptions(NamedTuple):
    """What a file without a header cannot say for itself."""

    sample_rate: float | None = None
    channel_count: int | None = None
    sample_type: str | None = None


@cache
def reader(format: str) -> ModuleType:
    """`Source.format` is stored in results, so these names stay."""
    return importlib.import_module(
        "ictal.io.array" if format == "memory" else f"{__name__}.{format}"
    )


def read_annotations(source: Source) -> list[Annotation]:
    """For the formats that have none, or whose header holds them all."""
    return [Annotation(*note) for note in source.layout.get("annotations", [])]


def suffix_of(path: str) -> str:
    return os.path.splitext(path)[1].lower()


def describe(path: File, plain: PlainOptions) -> Source:
    """Read a file's header, and none of its samples."""
    suffix = path.suffix.lower()
    try:
        if not file_size(path):
            raise IctalError(f"{path} is empty; copy it again, or leave it out.")
        if suffix not in FORMATS:
            raise IctalError(
                f"{path} is not a kind of recording that ictal reads; give an EDF, BDF or ABF "
                "file, a store, or a folder of them."
            )
        if suffix in PLAIN and plain.sample_rate is None:
            raise IctalError(
                f"{path} does not state a sampling rate; if it is a recording, give --sample-rate."
            )
        return check_limits(reader(FORMATS[suffix]).describe(path, plain))
    except OSError as error:
        raise unreadable(path, error) from error


def unreadable(path: object, error: OSError) -> IctalError:
    if isinstance(error, FileNotFoundError):
        return IctalError(f"{path} does not exist; check the name, and that its drive is there.")
    return IctalError(f"{path} cannot be read ({error.strerror or error}); check the file's drive.")
