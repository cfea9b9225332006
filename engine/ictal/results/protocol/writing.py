"""A run's own protocol, with the copies of its tables and models that it points at."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from itertools import count
from typing import Any, NamedTuple, TypeAlias

import ictal
from ictal.errors import IctalError, collect_warnings, warn
from ictal.io.files import PROTOCOL_FILES
from ictal.io.formats import NATIVE, RIGS, PlainOptions, describe, suffix_of
from ictal.io.locations import Location
from ictal.io.remote_files import file_at, file_size
from ictal.io.tables.fingerprints import tables_in
from ictal.io.tables.frames import frame_csv
from ictal.io.tables.sheets import MAX_BYTES
from ictal.io.waiting import each
from ictal.results.folder import RECORD
from ictal.results.protocol.reading import PROTOCOL, PROTOCOL_USED, input_places, text_at
from ictal.results.protocol.text import FORMAT, KIND, assignments, is_intact, is_ours, sealed
from ictal.results.protocol.values import (
    MODEL_USED,
    MODELS,
    NONE,
    TABLES,
    is_place,
    is_word,
    plain,
)
from ictal.version import format_stamp

#: Given a path from the protocol's folder, where to write that file.
Files: TypeAlias = Callable[[str], Location]

#: They say where and how the work is done, and not what it gives.
UNRECORDED = ("output", "overwrite", "append", "quiet", "device", "backend", "workers", "scheduler")


class InFolder(NamedTuple):
    """An option's file, which lies at this path from the protocol already."""

    name: str


class Copy(NamedTuple):
    """A table, a folder of them or a model's file, under the name by which it is read."""

    name: str
    contents: dict[str, bytes]


def copy_of(option: str, value: Any) -> Copy | None:
    """None for a word, for a whole recording with annotations, and for what is not a file."""
    if hasattr(value, "itertuples"):
        content = frame_csv(value, as_shown=option in ("periods", "exclude"))  # as each is read
        return Copy("data-frame.csv", {"data-frame.csv": content})
    if not is_place(value) or is_word(option, value):
        return None
    place = Location(value)
    # A table's name may say whose rows it has, and for labels so may its folder's.
    name = f"{place.parent.name}/{place.name}".lstrip("/") if option == "labels" else place.name
    name = name.encode(errors="replace").decode().replace("\\", "_").replace(":", "_")
    if option == "labels" and place.is_folder():
        if (place / RECORD).is_file():  # results, whose events stand for labels
            return None
        names = tables_in(place)
        read = each(lambda below: (place / below).read_bytes(), names, at_once=place.is_remote)
        return Copy(name, {f"{name}/{n}": content for n, content in zip(names, read, strict=True)})
    return Copy(name, {name: place.read_bytes()}) if _is_small_file(place) else None


def _is_small_file(place: Location) -> bool:
    if not (place.path.is_file() if place.is_local else place.is_file()):
        return False  # a pipe can be read only once
    file = file_at(place)
    if suffix_of(place.name) in NATIVE | RIGS:
        with collect_warnings(held_back=True):
            return not describe(file, PlainOptions()).channels
    with place.explained("read"):
        return file_size(file) <= MAX_BYTES


def copies_of(options: Mapping[str, Any]) -> dict[str, Copy]:
    """Taken as a run begins, since people go on editing a table while it lasts."""
    copies = {}
    for name in (*TABLES, *MODELS):
        with suppress(IctalError):  # the command says what is wrong with it
            if copy := copy_of(name, options.get(name)):
                copies[name] = copy
    return copies


def recorded(name: str, value: Any, file: Files) -> Any:
    """An option as a protocol has it, once any copy is written. It is None if it is not set.

    Raises ValueError for what a file cannot hold.
    """
    if value is None or (isinstance(value, str) and _clears(name, value)):
        return None
    if isinstance(value, InFolder):
        return value.name
    if name == "extra_features" and not value:
        return None
    if name == "inputs":
        if not (places := input_places(value)):
            raise ValueError(name)
        return plain(list(dict.fromkeys(str(place.absolute()) for place in places)))
    if name not in (*TABLES, *MODELS):
        return plain(value)
    if name in MODELS:
        return _recorded_model(name, value, file)
    copy = value if isinstance(value, Copy) else copy_of(name, value)
    if copy is None:
        return value if is_word(name, value) else plain(str(Location(value).absolute()))
    for path, content in copy.contents.items():
        file(f"{PROTOCOL_FILES}/{name}/{path}").write_bytes(content)
    return f"{PROTOCOL_FILES}/{name}/{copy.name}"


def _clears(name: str, text: str) -> bool:
    return text.strip().lower() == NONE and name in (*TABLES, "lights", "day_start")


def _recorded_model(name: str, value: Any, file: Files) -> str:
    path = MODEL_USED if name == "model" else f"{PROTOCOL_FILES}/{name}.json"
    if is_word(name, value):
        value = ictal.Model.load(value)  # a later release may have another
    if getattr(value, "foreign", None):
        raise ValueError(name)
    if hasattr(value, "record"):
        value.record(file(path))
    elif copy := value if isinstance(value, Copy) else copy_of(name, value):
        file(path).write_bytes(copy.contents[copy.name])
    else:
        raise ValueError(name)
    return path


def protocol_text(
    command: str, options: Mapping[str, Any], facts: Mapping[str, Any], name: str
) -> bytes:
    """`options` are as `recorded` gives them, and `name` is the file's."""

    def lines() -> Iterator[str]:
        yield f"# To repeat this run: ictal {command} -o NEW --protocol {name}"
        yield "# Name the recordings as well if they have moved. Paths are from this file's folder."
        yield from assignments(format_stamp(KIND, FORMAT) | {"command": command})
        yield ""
        for option, value in options.items():
            if value is None and option in facts["not_held"]:
                yield f"# {option} cannot be held in this file, and must be given again."
            elif value is None:
                yield f"# {option} is not set."
            else:
                yield from assignments({option: value})
        if known := {fact: value for fact, value in facts.items() if value}:
            yield ""
            yield "# ictal's own notes."
            yield from assignments(known)

    return sealed(lines())


def free_name(folder: Location) -> str:
    """The name for a run's protocol. Whatever the user has typed in the folder is kept."""
    name, text = PROTOCOL, text_at(folder / PROTOCOL)
    if text is not None and not is_ours(text):
        name, text = PROTOCOL_USED, text_at(folder / PROTOCOL_USED)
        if text is None:
            warn(f"{folder / PROTOCOL} is yours and stays as it is, so this run's own is {name}.")
    if text is not None and not is_intact(text):
        _set_aside(folder, name)
    return name


def _set_aside(folder: Location, name: str) -> None:
    content, stem = (folder / name).read_bytes(), name.removesuffix(".toml")
    for number in count(1):
        place = folder / f"{stem}-edited{f'-{number}' if number > 1 else ''}.toml"
        if not place.exists():
            place.write_bytes(content)
            break
    warn(f"{folder / name} was edited, and is now this run's own; yours is kept as {place.name}.")
