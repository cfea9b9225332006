"""A protocol's TOML: as people type it, and as a run writes it."""

from __future__ import annotations

import re
import tomllib
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import PurePosixPath
from typing import Any

import tomli_w

from ictal.errors import IctalError, check_format
from ictal.io.locations import Location
from ictal.io.remote_files import file_at, file_size
from ictal.io.tables.sheets import decoded

KIND, FORMAT = "ictal protocol", 1

_LARGEST = 2**24
_SEAL = re.compile(r"^# Written by ictal \(checksum ([0-9a-f]{8})\)\.$\n?", re.MULTILINE)
_PIECES = re.compile(
    r"""
    \#.* | '{3}[\s\S]*?'{3} | "{3}[\s\S]*?"{3} | '[^'\n]*'
    | (?P<quoted> "(?:[^"\\\n]|\\.)*" (?=[ \t]*(?:[,\]}=.\#\n]|$)) | "[^"\n]*" )
    | [“”„"] (?P<curly>[^“”"\n]*) [“”"] | [‘’] (?P<single>[^‘’'\n]*) [‘’']
    | (?P<clock> (?<![\w:.+-]) \d\d?:\d\d (?:[ ]?-[ ]?\d\d?:\d\d)? (?![\w:.-]) )
    | (?P<space>\xa0)
    """,
    re.VERBOSE,
)


def read_text(file: Location) -> str:
    with file.explained("read"):
        if file_size(file_at(file)) > _LARGEST:
            raise IctalError(f"{file} is too large for a protocol; give --protocol a .toml file.")
    return re.sub(r"\r\n?", "\n", decoded(file.read_bytes()).removeprefix("\ufeff"))


def parse(text: str, file: Location) -> dict[str, Any]:
    try:
        document = tomllib.loads(text if is_intact(text) else _PIECES.sub(_as_meant, text))
    except (ValueError, RecursionError) as error:
        raise IctalError(_fault(text, file, str(error))) from None
    if "format_version" in document:
        check_format(file, "protocol", document["format_version"], FORMAT)
    if document.get("format") == KIND:  # `format` is also an option of `export`
        del document["format"]
    return document


def _as_meant(piece: re.Match[str]) -> str:
    """Curly quotes, Windows paths, regular expressions and 08:00, none of which is TOML."""
    if piece["space"]:
        return " "
    text = piece["quoted"]
    if text and "\\" in text:
        with suppress(ValueError):
            # "tables\new.csv" is valid, but nobody means a line break.
            if tomllib.loads(f"text = {text}")["text"].isprintable():
                return text
        return _toml(text[1:-1])
    words = (piece[kind] for kind in ("curly", "single", "clock"))
    return next((_toml(word) for word in words if word is not None), piece[0])


def _fault(text: str, file: Location, cause: str) -> str:
    lines, at = text.rstrip().split("\n"), re.search(r"at line (\d+)", cause)
    number = min(int(at[1]), len(lines)) if at else len(lines)
    line = lines[number - 1].strip()
    if not line.replace("\t", " ").isprintable():
        return f"{file} is not a text file; give --protocol a .toml file, saved as plain text."
    remedy = 'write name = value, with text in quotes, as in channels = "EEG*"'
    if re.search("overwrite a value|twice", cause):
        remedy = "it names something a second time, so keep one of the two"
    elif re.search(r"=\s*(?:True|False|TRUE|FALSE|yes|no)\b", line):
        remedy = "write true or false, in small letters"
    return f"{file}, line {number}: `{line[:80]}` cannot be read; {remedy}."


def is_ours(text: str) -> bool:
    """Whether a run wrote it, though it may have been edited since."""
    return bool(_SEAL.search(text))


def is_intact(text: str) -> bool:
    seal = _SEAL.search(text)
    return seal is not None and seal[1] == _checksum(_SEAL.sub("", text))


def _checksum(text: str) -> str:
    return f"{zlib.crc32(text.encode()):08x}"


def sealed(lines: Iterable[str]) -> bytes:
    text = "\n".join(lines) + "\n"
    return f"# Written by ictal (checksum {_checksum(text)}).\n{text}".encode()


def assignments(values: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    """With dotted keys and no headings, so that a line added at the end is an option too."""
    for name, value in values.items():
        key = prefix + (name if re.fullmatch(r"[\w-]+", name, re.ASCII) else _toml(name))
        if isinstance(value, Mapping):
            yield from assignments(value, f"{key}.")
        else:
            yield f"{key} = {_toml(value)}"


def _toml(value: Any) -> str:
    if isinstance(value, list) and len(short := ", ".join(map(_toml, value))) < 80:
        return f"[{short}]"
    plain = str(value) if isinstance(value, PurePosixPath) else value
    return tomli_w.dumps({"value": plain}).removeprefix("value = ").rstrip("\n")
