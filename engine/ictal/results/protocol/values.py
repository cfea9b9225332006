"""An option's value from a protocol, checked against its annotation; and back, for writing."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import time
from pathlib import PureWindowsPath
from typing import Any, NamedTuple

from ictal.errors import IctalError
from ictal.io.locations import Location, is_url
from ictal.io.tables.fingerprints import OWN_ANNOTATIONS

TABLES = ("subjects", "periods", "exclude", "labels", "regions", "channel_table", "marked")
MODELS = ("model", "start_from")
PATHS = (*TABLES, *MODELS, "inputs", "output", "results", "folder")
NONE, BUILT_IN, MODEL_USED = "none", "built-in", "model-used.json"
#: What an option takes in place of a path.
WORDS: dict[str, tuple[str, ...]] = {
    "labels": (OWN_ANNOTATIONS,),
    **dict.fromkeys(MODELS, (BUILT_IN, "absence")),
    **dict.fromkeys(("subjects", "periods", "exclude"), (NONE,)),
}


class _Kind(NamedTuple):
    wanted: str
    fits: Callable[[Any], bool]
    convert: Callable[[Any], Any] = lambda value: value


def _is_number(value: Any) -> bool:
    return type(value) is float or (type(value) is int and abs(value) < 2**63)


def _is_whole(value: Any) -> bool:
    return _is_number(value) and value % 1 == 0


def _is_text(value: Any) -> bool:
    return isinstance(value, str)


def _is_path(value: Any) -> bool:
    return _is_text(value) and bool(value.strip()) and "\0" not in value


def _list_of(*kinds: Callable[[Any], bool]) -> Callable[[Any], bool]:
    return lambda value: (
        isinstance(value, list) and all(any(fits(item) for fits in kinds) for item in value)
    )


def _dotted(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _dotted(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


_NUMBER, _WHOLE = _Kind("a number", _is_number, float), _Kind("a whole number", _is_whole, int)
_TEXT, _TEXTS = _Kind("text in quotes", _is_text), _Kind("a list of texts", _list_of(_is_text))
_NUMBERS = _Kind("a list of numbers", _list_of(_is_number))
_PATH = _Kind("a path in quotes", _is_path)
#: By the alternatives in a keyword's annotation. The others are for Python alone.
_KINDS = {
    "bool": [_Kind("true or false", lambda value: isinstance(value, bool))],
    "int": [_WHOLE],
    "float": [_NUMBER],
    "str": [_TEXT],
    "Sequence[str]": [_TEXTS],
    "Sequence[float]": [_NUMBERS._replace(convert=lambda value: tuple(map(float, value)))],
    "Sequence[Any]": [_Kind("a list", _list_of(_is_text, _list_of(_is_text, _is_whole)))],
    "ArrayLike": [_Kind("a number", _is_number, lambda value: [value]), _NUMBERS],
    "Frequencies": [_TEXT, _NUMBER, _NUMBERS],
    "ChannelChoice": [_TEXT, _WHOLE, _Kind("a list of them", _list_of(_is_text, _is_whole))],
    "Overrides": [
        _Kind("a table", lambda value: isinstance(value, dict), lambda v: dict(_dotted(v))),
        _TEXT,
        _TEXTS,
    ],
    "BandChoice": [_TEXT, _Kind("a table", lambda value: isinstance(value, dict))],
    "Inputs": [_PATH, _Kind("a list of them", lambda v: bool(v) and _list_of(_is_path)(v))],
    **{name: [_PATH] for name in ("PathLike", "TableSource", "Labels")},
}


def kinds_of(annotation: str) -> list[_Kind]:
    return [kind for each in annotation.split(" | ") for kind in _KINDS.get(each, [])]


def checked(name: str, value: Any, annotation: str, file: Location) -> Any:
    """The value as the keyword takes it."""
    if not (kinds := kinds_of(annotation)):
        raise IctalError(f"{file}: a file cannot hold {name}; give {name}= from Python.")
    value = _with_clock_times(value)
    for kind in kinds:
        if kind.fits(value):
            return located(name, kind.convert(value), file.parent)
    shown = str(value).lower() if isinstance(value, bool) else value
    shown = f"the text {value!r}" if isinstance(value, str) else shown
    wanted = " or ".join(dict.fromkeys(kind.wanted for kind in kinds))
    raise IctalError(f"{file}: {name} is {str(shown)[:80]}; give {wanted}.")


def _with_clock_times(value: Any) -> Any:
    """08:00:00 as "08:00", and two times of day as "07:00-19:00"."""
    if isinstance(value, time):
        return value.isoformat("auto" if value.second or value.microsecond else "minutes")
    if isinstance(value, list) and len(value) == 2:
        ends = [_with_clock_times(each) for each in value]
        if all(_is_text(end) and ":" in end and end.replace(":", "").isdigit() for end in ends):
            return "-".join(ends)
    return value


def is_word(name: str, value: Any) -> bool:
    return isinstance(value, str) and value.strip().lower() in WORDS.get(name, ())


def located(name: str, value: Any, folder: Location) -> Any:
    """With any paths taken from the protocol's folder."""
    if name not in PATHS or is_word(name, value):
        return value
    if name == "inputs":
        return [_from(folder, each) for each in ([value] if _is_text(value) else value)]
    return _from(folder, value)


def _from(folder: Location, path: str) -> str | Location:
    if is_url(path) or PureWindowsPath(path).drive:
        return path
    path = path.replace("\\", "/")
    if path.startswith(("/", "~/")):
        return path
    if folder.is_local:
        return os.path.normpath(folder.path / path)
    for name in filter(lambda name: name not in ("", "."), path.split("/")):
        folder = folder.parent if name == ".." else folder / name
    return folder


def is_place(value: Any) -> bool:
    return isinstance(value, str | os.PathLike | Location)


def plain(value: Any) -> Any:
    """As TOML's own types. Raises ValueError for what a file cannot hold."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, str):
        value.encode()  # a file's name may be no Unicode
    if isinstance(value, str | int | float):
        return value
    if isinstance(value, time):
        return _with_clock_times(value)
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, set | frozenset):
        value = list(value)
    if isinstance(value, Sequence):
        return [plain(item) for item in value]
    raise ValueError(type(value).__name__)
