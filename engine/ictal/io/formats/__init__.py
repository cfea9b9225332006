"""A module or a package for each format, imported when it is first needed, and their contract.

    describe(file, plain) -> Source         the header: start, segments, exact rates and units
    read_into(source, columns, first, out)  any range of stored samples, in bounded memory
    read_annotations(source)                notes with their lengths, in seconds from its start

`first` counts the samples that the file stores, without its pauses. A file that is cut short gives
all that is whole, with `say_cut_short`. What a format cannot give, it names with `say_lacking`.
The file may be a `RemoteFile`, so a format opens it with `open_file` or `on_disk`.
Some formats also have:

    companions(file) -> names  the recording's other files, by their paths from this one's folder
    recognises(file) -> bool   for an ending that other kinds of file have too
    stamp_now(source)          where the stamp is not that of a file
    joined(runs, chosen)       where several of a subject's files take one read

Callers go through `describe`, `read_samples` and `read_notes` here, which put a file that cannot be
read, or a package that is missing, into a sentence. `shared/` holds what several formats use.
"""

from __future__ import annotations

import importlib
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cache
from types import ModuleType
from typing import Any, NamedTuple

from ictal.errors import Archived, IctalError, Unfinished, warn
from ictal.io.locations import Location
from ictal.io.remote_files import File, RemoteFile, file_size, file_stamp, open_file
from ictal.io.source import Annotation, Source, check_limits
from ictal.io.waiting import each

NATIVE = {".edf": "edf", ".bdf": "edf", ".abf": "abf"}
PLAIN = {".npy": "binary", ".bin": "binary", ".dat": "binary", ".raw": "binary", ".csv": "text"}
RIGS = {
    ".ndf": "ndf",
    ".pvfs": "pinnacle",
    ".acq": "biopac",
    ".nwb": "nwb",
    ".smr": "spike2",
    ".smrx": "spike2",
    ".rhd": "intan",
    ".rhs": "intan",
    ".oebin": "open_ephys.binary",
    ".continuous": "open_ephys.legacy",
    ".openephys": "open_ephys.legacy",
    ".ncs": "neuralynx",
    ".vhdr": "brainvision",
    ".plx": "plexon",
    ".wcp": "strathclyde",
    ".edr": "strathclyde",
    ".trc": "micromed",
} | dict.fromkeys((".axgd", ".axgx", ".nix"), "acquisition")
FORMATS = NATIVE | PLAIN | RIGS
#: Endings that only a look at the file settles.
SHARED = {".rec": "edf", ".txt": "labchart", ".csv": "labchart"}
#: What to install for each package that a format imports.
PACKAGES = {
    "bioread": '".[biopac]"',
    "h5py": '".[nwb]"',
    "neo": '".[neo]"',
    "nixio": '".[neo]"',
    "sonpy": "sonpy",  # only for the .smrx headers that release 0.1.0 stored
}


class PlainOptions(NamedTuple):
    """What a file without a header cannot say for itself."""

    sample_rate: float | None = None
    channel_count: int | None = None
    sample_type: str | None = None


class StandIn:
    """The `values` of a file that has been archived: whatever was kept of its samples."""

    def read_into(self, source: Source, columns: Sequence[int], first: int, out: Any) -> None:
        raise Archived(
            f"{source.path} is no longer there; to see its samples, give its new place to "
            "`ictal score --append`."
        )


@cache
def reader(format: str) -> ModuleType:
    """`Source.format` is stored in results, so these names stay."""
    return importlib.import_module(
        "ictal.io.array" if format == "memory" else f"{__name__}.{format}"
    )


def read_annotations(source: Source) -> list[Annotation]:
    """For the formats that have none, or whose header holds them all."""
    return [Annotation(*note) for note in source.layout.get("annotations", [])]


def say_lacking(files: str, what: str, remedy: str) -> None:
    """It names no one file, so that a folder of thousands gives one warning."""
    warn(f"{files} do not give ictal {what}; {remedy}.")


def say_cut_short(path: object, seconds: float | None = None) -> None:
    read = "all that is whole is" if seconds is None else f"{seconds:.6g} s of it are"
    warn(f"{path} is cut short, damaged or still being written: {read} read.")


def suffix_of(path: str) -> str:
    return os.path.splitext(path)[1].lower()


def format_of(file: File) -> str | None:
    suffix = file.suffix.lower()
    shared = SHARED.get(suffix)
    with suppress(OSError):  # reading it will say why
        if shared and reader(shared).recognises(file):
            return shared
    return FORMATS.get(suffix)


def has_companions(path: str) -> bool:
    """Whether a file of this name can be one of several that make a recording."""
    format = RIGS.get(suffix_of(path))
    return format is not None and hasattr(reader(format), "companions")


def companions(file: File) -> tuple[tuple[str, str], ...]:
    """The name and stamp of each that is there."""
    if not has_companions(file.name):
        return ()
    try:
        names = sorted(set(reader(RIGS[file.suffix.lower()]).companions(file)) - {file.name})
    except (OSError, IctalError):  # reading its header will say why
        return ()
    folder = Location(file.parent)
    stamps = each(lambda name: (folder / name).stamp(), names, at_once=folder.is_remote)
    return tuple((name, stamp) for name, stamp in zip(names, stamps, strict=True) if stamp)


def describe(path: File, plain: PlainOptions) -> Source:
    """Read a file's header, and as few of its samples as its format allows."""
    with _explained(path):
        if not file_size(path):
            raise Unfinished(f"{path} is empty; copy it again, or leave it out.")
        if not (format := format_of(path)):
            raise IctalError(
                f"{path} is not a kind of recording that ictal reads; give a format that the "
                "manual lists (docs/rigs.md), such as EDF, or a store, or a folder of them."
            )
        if format in PLAIN.values() and plain.sample_rate is None:
            raise IctalError(
                f"{path} does not state a sampling rate; if it is a recording, give --sample-rate."
            )
        # Stamped first, so that a write in the meantime is seen as a change.
        beside = path.beside if isinstance(path, RemoteFile) else companions(path)
        own = file_stamp(path).partition("+")[0] if beside else ""
        try:
            source = check_limits(reader(format).describe(path, plain))
        except IctalError as error:
            if isinstance(error, Unfinished) or not _is_blank(path):
                raise
            cause, _, remedy = str(error).rpartition("; ")
            raise Unfinished(
                f"{cause}, and it is partly zeros, as a copy is until it is filled; {remedy}"
            ) from None
    if not beside:
        return source
    stamp = "+".join([own, *(each for _, each in beside)])
    return replace(source, stamp=stamp, layout=source.layout | {"beside": [n for n, _ in beside]})


def _is_blank(path: File) -> bool:
    if format_of(path) in PLAIN.values():  # whose samples may be zeros
        return False
    size = file_size(path)
    with open_file(path) as file:
        head = file.read(256)
        file.seek(size - min(size // 4, 2**16))
        return not any(head) or (size >= 4096 and not any(file.read(2**16)))


def read_samples(source: Source, columns: Sequence[int], first: int, out: Sequence[Any]) -> None:
    with _explained(source.path):
        own = source.values if isinstance(source.values, StandIn) else reader(source.format)
        own.read_into(source, columns, first, out)


def read_notes(source: Source) -> list[Annotation]:
    with _explained(source.path):
        return reader(source.format).read_annotations(source)


@contextmanager
def _explained(path: object) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise unreadable(path, error) from error
    except ModuleNotFoundError as error:
        if not (package := PACKAGES.get((error.name or "").partition(".")[0])):
            raise
        raise IctalError(
            f"{suffix_of(str(path))} files need a package that is not installed; in ictal's "
            f"folder, run: pip install {package}"
        ) from None


def unreadable(path: object, error: OSError) -> IctalError:
    if isinstance(error, FileNotFoundError):
        return IctalError(f"{path} does not exist; check the name, and that its drive is there.")
    return IctalError(f"{path} cannot be read ({error.strerror or error}); check the file's drive.")
