"""The one way to resume: a finished block carries its own key and checksum.

The key is a hash of all that made it: the parameters, the definition's version, and which samples
of which files. A file is known by its name, size and time or version, and its samples are not read
for this (`Recording.identity`).

The task that computes a block writes it, once and in one step. A block is a Zarr shard of one
chunk, and its record stands between the chunk and the index, where Zarr allows unused bytes:

    chunk | record (JSON) | the record's length | CRC-32C of all that | index | CRC-32C of the index
"""

from __future__ import annotations

import hashlib
import json
import math
import struct
import zlib
from collections.abc import Callable, Container, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import google_crc32c
import numpy as np
from numcodecs import Blosc

from ictal.errors import Absent, IctalError, warn
from ictal.io.locations import Location
from ictal.io.waiting import each, together

# A block is one whole chunk, so it is coded here: zarr's event loop takes several times as long.
_BLOSC = Blosc("lz4", shuffle=Blosc.SHUFFLE)
_FOOTER = struct.Struct("<IIQQI")
_LITTLE = {"name": "bytes", "configuration": {"endian": "little"}}


class DamagedBlock(IctalError):
    def __init__(self, location: object) -> None:
        super().__init__(location)

    def __str__(self) -> str:
        return (
            f"{self.args[0]} is missing or damaged; run the command that wrote it again, which "
            "computes what is missing."
        )


def block_key(*parts: object) -> str:
    """A short hash of everything that a block's values depend on."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]


def kept(location: Location, key: str, compute: Callable[[], Any]) -> Any:
    """A task's result: from `location` if it was finished with this key, or else computed and kept.

    It may be any nest of arrays and JSON. Tuples come back as lists, the first time too.
    """
    found = load(location, key)
    return _unpacked(*save(location, key, compute()))[1] if found is None else found


def save(location: Location, key: str, value: Any) -> tuple[bytes, bytes]:
    """Returns the payload and the record that it wrote."""
    payload = bytearray()

    def place(item: Any) -> Any:
        if isinstance(item, np.generic):
            return item.item()
        if not isinstance(item, np.ndarray) or item.dtype.hasobject:
            raise TypeError(f"A block cannot hold {type(item)}.")
        content = bytes(_BLOSC.encode(np.ascontiguousarray(item).ravel())) if item.size else b""
        payload.extend(content)
        return {"array of": [item.dtype.str, item.shape, len(payload) - len(content), len(payload)]}

    record = json.dumps([key, value], default=place).encode()
    location.write_bytes(_sealed(bytes(payload), record), synced=False)
    return bytes(payload), record


def load(location: Location, key: str) -> Any:
    """What was saved with this key, or None."""
    if (content := _content(location)) is None:
        return None
    if not (parts := _unsealed(content)):
        _warn_of_damage(location)
        return None
    found, value = _unpacked(*parts)
    return value if found == key else None


def _unpacked(payload: bytes, record: bytes) -> Any:
    def array(item: dict[str, Any]) -> Any:
        if item.keys() != {"array of"}:
            return item
        dtype, shape, start, stop = item["array of"]
        values = np.empty(shape, dtype)
        if values.size:
            _BLOSC.decode(payload[start:stop], values.reshape(-1))
        return values

    return json.loads(record, object_hook=array if payload or b'"array of"' in record else None)


def _sealed(payload: bytes, record: bytes) -> list[bytes]:
    length, index = struct.pack("<I", len(record)), struct.pack("<QQ", 0, len(payload))
    checksum = google_crc32c.extend(google_crc32c.value(payload), record + length)
    footer = _FOOTER.pack(len(record), checksum, 0, len(payload), google_crc32c.value(index))
    return [payload, record, footer]


def _unsealed(content: bytes) -> tuple[bytes, bytes] | None:
    """The payload and the record, if every byte is as it was written."""
    if len(content) < _FOOTER.size:
        return None
    length = _FOOTER.unpack(content[-_FOOTER.size :])[3]
    payload, record = content[:length], content[length : -_FOOTER.size]
    return (payload, record) if content.endswith(_sealed(payload, record)[-1]) else None


def _content(location: Location) -> bytes | None:
    with suppress(IctalError):
        return location.read_bytes()
    return None


def _warn_of_damage(location: Location) -> None:
    warn(f"{location} is missing or damaged, so it is computed again.")


def write_group(location: Location, attributes: dict[str, Any]) -> None:
    """Make a Zarr group, or replace its attributes, in one step that cannot be half done."""
    metadata = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
    (location / "zarr.json").write_json(metadata)


def read_group(location: Location) -> dict[str, Any] | None:
    """A Zarr group's attributes, or None if there is no group."""
    with suppress(Absent):
        return dict((location / "zarr.json").read_json().get("attributes", {}))
    return None


class Block(NamedTuple):
    values: np.ndarray
    key: str
    notes: Any  # a little JSON


@dataclass(frozen=True)
class BlockArray:
    """A Zarr array whose chunks are blocks of `block_rows` rows. Unused rows are NaN.

    It holds no state, so any task may be given it.
    """

    location: Location
    shape: tuple[int, ...]
    block_rows: int
    dtype: str = "float32"

    @classmethod
    def open(cls, location: Location) -> BlockArray:
        return cls._described(location, _content(location / "zarr.json"))

    @classmethod
    def _described(cls, location: Location, metadata: bytes | None) -> BlockArray:
        try:
            found = json.loads(metadata or b"")
            rows = found["chunk_grid"]["configuration"]["chunk_shape"][0]
            return cls(location, tuple(found["shape"]), rows, np.dtype(found["data_type"]).name)
        except (RecursionError, ValueError, LookupError, TypeError):
            raise DamagedBlock(location) from None

    def create(self, dimension_names: Sequence[str], **attributes: str) -> BlockArray:
        """Make it ready for writing. The blocks of an earlier array of the same layout are kept."""
        metadata = self.location / "zarr.json"
        before, ledger = together(
            partial(_content, metadata),
            partial(_read_ledger, self.location),
            at_once=self.location.is_remote,
        )
        with suppress(DamagedBlock):
            earlier = self._described(self.location, before)
            if (earlier.block_shape, earlier.dtype) != (self.block_shape, self.dtype):
                self.location.remove()
                before, ledger = None, {}
            elif earlier.blocks > self.blocks:
                self.keep_only(range(self.blocks))
        for block in ledger:
            with suppress(DamagedBlock):
                values, key, notes = self.block(block)
                self.write(block, key, values, notes)
        described = self._metadata(dimension_names) | {"attributes": attributes}
        content = json.dumps(described, indent=1).encode()
        if before != content:
            metadata.write_bytes(content)
        if ledger:
            (self.location / "finished").remove()
        return self

    @property
    def blocks(self) -> int:
        return math.ceil(self.shape[0] / self.block_rows)

    @property
    def block_shape(self) -> tuple[int, ...]:
        return self.block_rows, *self.shape[1:]

    def write(self, block: int, key: str, values: np.ndarray, notes: Any = None) -> None:
        """Store a block's leading rows."""
        if values.shape == self.block_shape:
            whole = np.ascontiguousarray(values, self.dtype)
        else:
            whole = np.full(self.block_shape, np.nan, self.dtype)
            whole[: len(values)] = values
        record = json.dumps([block, key, notes], separators=(",", ":")).encode()
        self.place(block).write_bytes(_sealed(bytes(_BLOSC.encode(whole)), record), synced=False)

    def finished(self, block: int, key: str, *, expected: bool = False) -> Block | None:
        """The block, if it is whole and was made with this key. Otherwise it is to be computed.

        The user is told if it is damaged, or if it is gone although it was `expected`.
        """
        if (content := _content(self.place(block))) is None and not expected:
            return None
        if not (found := self._decoded(block, content or b"")):
            _warn_of_damage(self.place(block))
        return found if found and found.key == key else None

    def block(self, block: int) -> Block:
        """A block that should be there."""
        if not (found := self._decoded(block, _content(self.place(block)) or b"")):
            raise DamagedBlock(self.place(block))
        return found

    def read(self, first: int, stop: int | None = None) -> np.ndarray:
        """All the rows of one block, or of blocks `first` to `stop`."""
        if stop is None:
            return self.block(first).values
        return np.concatenate(each(self.read, range(first, stop), at_once=self.location.is_remote))

    def stamps(self) -> dict[int, str]:
        """For each block that is there, text that changes when it is written to."""
        found = (self.location / "c").stamps().items()
        named = ((name.removesuffix(self._suffix), stamp) for name, stamp in found)
        return {int(name): stamp for name, stamp in named if name.isdecimal()}

    def keep_only(self, blocks: Container[int]) -> dict[int, str]:
        """Drop all others, so that nothing stays from an earlier input. Returns the `stamps`."""
        stamps = self.stamps()
        for block in [block for block in stamps if block not in blocks]:
            self.place(block).remove()
            del stamps[block]
        return stamps

    def place(self, block: int) -> Location:
        return self.location / f"c/{block}{self._suffix}"

    @property
    def _suffix(self) -> str:
        return "/0" * (len(self.shape) - 1)

    def _decoded(self, number: int, content: bytes) -> Block | None:
        values = np.empty(self.block_shape, self.dtype)
        if parts := _unsealed(content):
            owner, key, notes = json.loads(parts[1])
            whole = owner == number and _decode(parts[0], values)
        elif entry := self._ledger.get(number):
            key, checksum, notes = [*entry, None][:3]
            whole = _decode(content, values) and zlib.crc32(values.data) == checksum
        else:
            return None
        return Block(values, key, notes) if whole else None

    @cached_property
    def _ledger(self) -> dict[int, list[Any]]:
        return _read_ledger(self.location)

    def _metadata(self, dimension_names: Sequence[str]) -> dict[str, Any]:
        blosc = {"cname": "lz4", "clevel": 5, "shuffle": "shuffle", "blocksize": 0}
        blosc["typesize"] = np.dtype(self.dtype).itemsize
        shard = {
            "chunk_shape": self.block_shape,
            "codecs": [_LITTLE, {"name": "blosc", "configuration": blosc}],
            "index_codecs": [_LITTLE, {"name": "crc32c"}],
            "index_location": "end",
        }
        return {
            "zarr_format": 3,
            "node_type": "array",
            "shape": self.shape,
            "data_type": self.dtype,
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": self.block_shape}},
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
            "fill_value": "NaN",
            "codecs": [{"name": "sharding_indexed", "configuration": shard}],
            "dimension_names": list(dimension_names),
        }


def _decode(content: bytes, values: np.ndarray) -> bool:
    with suppress(RuntimeError, ValueError, struct.error):
        # Blosc trusts the sizes in its header: unpacked, a block's, and packed.
        if struct.unpack_from("<I4xI", content, 4) == (values.nbytes, len(content)):
            _BLOSC.decode(content, values)
            return True
    return False


def _read_ledger(array: Location) -> dict[int, list[Any]]:
    """Earlier formats kept plain chunks, and each one's key, checksum and notes in these pages."""
    entries: dict[int, list[Any]] = {}
    for page in (array / "finished").children():
        with suppress(IctalError, AttributeError, ValueError):
            entries |= {int(block): entry for block, entry in page.read_json().items()}
    return entries
