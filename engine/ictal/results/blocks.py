"""A Zarr array written block by block, which knows which blocks are finished and from what.

Zarr reads an absent chunk as the fill value, so a ledger beside the chunks holds each finished
block's key (a hash of its inputs and parameters) and checksum. A block is entered after its chunk
is written, and checked whenever it is read.
"""

from __future__ import annotations

import hashlib
import json
import struct
import zlib
from collections.abc import Container, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import zarr
from numcodecs import Blosc
from zarr.codecs import BloscCodec

from ictal.errors import IctalError, warn
from ictal.io.locations import Location

_PAGE = 48  # blocks to a file of the ledger
# A block is one whole chunk, so it is coded here: zarr's event loop takes several times as long.
_BLOSC = Blosc("lz4", shuffle=Blosc.SHUFFLE)


def block_key(*parts: object) -> str:
    """A short hash of everything that a block's values depend on."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]


def write_group(location: Location, attributes: dict[str, Any]) -> None:
    """Make a Zarr group, or replace its attributes, in one step that cannot be half done."""
    metadata = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
    (location / "zarr.json").write_json(metadata)


def read_group(location: Location) -> dict[str, Any] | None:
    """A Zarr group's attributes, or None if there is no group."""
    if not (location / "zarr.json").exists():
        return None
    return dict((location / "zarr.json").read_json().get("attributes", {}))


class Memo:
    """Small results by key, in one JSON file. Saving keeps only the keys that were used.

    It also knows what the `inherited` files hold. Without a location it lasts for one run.
    """

    def __init__(self, location: Location | None = None, *inherited: Location) -> None:
        self._location = location
        self._stored = _entries(location) if location else {}
        self.earlier = {
            k: v for each in inherited for k, v in _entries(each).items()
        } | self._stored
        self._used: dict[str, Any] = {}

    def __contains__(self, key: str) -> bool:
        return key in self._used or key in self.earlier

    def __getitem__(self, key: str) -> Any:
        return self._used.setdefault(key, self.earlier.get(key))

    def __setitem__(self, key: str, value: Any) -> None:
        self._used[key] = value

    def save(self) -> None:
        if self._location and self._used != self._stored:
            self._location.write_json(self._used, compact=True)


def _entries(location: Location) -> dict[str, Any]:
    """A record that is absent or damaged is an empty one: its work is done again."""
    with suppress(IctalError):
        if isinstance(entries := location.read_json(), dict):
            return entries
    return {}


class BlockArray:
    """A block is one chunk: `block_rows` rows of the first axis. Unused rows are NaN."""

    def __init__(self, location: Location, array: Any) -> None:
        self.location, self._array = location, array
        self.block_rows: int = array.chunks[0]
        self.blocks: int = array.shape[0] // self.block_rows
        self.row_shape, self.dtype = array.shape[1:], array.dtype
        self._pages: dict[int, dict[str, Any]] = {}

    @classmethod
    def open(cls, location: Location) -> BlockArray:
        try:
            return cls(location, zarr.open_array(location.zarr_store(read_only=True), mode="r"))
        except (OSError, ValueError, KeyError, TypeError):
            raise IctalError(
                f"{location} is missing or damaged; run the command that wrote it again."
            ) from None

    @classmethod
    def create(
        cls,
        location: Location,
        *,
        blocks: int,
        block_rows: int,
        row_shape: Sequence[int] = (),
        dimension_names: Sequence[str],
        dtype: str = "float32",
    ) -> BlockArray:
        """Open for writing. The blocks of an earlier array of the same layout are kept."""
        chunks, shape = (block_rows, *row_shape), (blocks * block_rows, *row_shape)
        with location.explained("written"):
            array = None
            with suppress(FileNotFoundError, ValueError, KeyError, TypeError):
                array = zarr.open_array(location.zarr_store(), mode="r+")
            if array is not None and array.chunks == chunks and array.dtype == dtype:
                if array.shape > shape:
                    cls(location, array).keep_only(range(blocks))
                if array.shape != shape:
                    array.resize(shape)
                return cls(location, array)
            location.remove()
            array = zarr.create_array(
                location.zarr_store(),
                shape=shape,
                chunks=chunks,
                dtype=dtype,
                fill_value=np.nan,
                compressors=BloscCodec(cname="lz4", shuffle="shuffle"),
                dimension_names=dimension_names,
            )
        return cls(location, array)

    def key(self, block: int) -> str | None:
        """The key with which this block was finished, if it was."""
        entry = self._page(block).get(str(block))
        return entry[0] if entry else None

    def holds(self, block: int, key: str) -> bool:
        """Whether the block was finished with this key, and its chunk is still there."""
        if self.key(block) != key:
            return False
        if self._chunk_name(block) not in self._chunks:
            warn(f"{self._chunk(block)} is missing or damaged, so it is computed again.")
            return False
        return True

    def notes(self, block: int) -> Any:
        """What was entered with a finished block, or None."""
        entry = self._page(block).get(str(block), ())
        return entry[2] if len(entry) > 2 else None

    def write(self, block: int, key: str, values: np.ndarray, notes: Any = None) -> None:
        """Store a block's leading rows, and enter a little JSON with it in the same step."""
        whole = np.full(self._array.chunks, np.nan, self._array.dtype)
        whole[: len(values)] = values
        if self.key(block):
            self._enter(block, None)
        self._chunk(block).write_bytes(bytes(_BLOSC.encode(whole)), synced=False)
        self._enter(block, [key, zlib.crc32(whole.data), notes])
        self._chunks.add(self._chunk_name(block))

    def keep_only(self, blocks: Container[int]) -> None:
        """Drop every other block, so that nothing stays from an earlier, different input."""
        for page in (self.location / "finished").children():
            number = page.name.removesuffix(".json")
            for block in map(
                int, list(self._page(int(number) * _PAGE) if number.isdigit() else ())
            ):
                if block not in blocks:
                    self._chunk(block).remove()
                    self._enter(block, None)

    def read(self, first: int, stop: int | None = None) -> np.ndarray:
        """All the rows of one block, or of blocks `first` to `stop`."""
        blocks = range(first, first + 1 if stop is None else stop)
        values = np.empty((len(blocks), *self._array.chunks), self.dtype)
        errors = [
            self._damaged(block)
            for block, part in zip(blocks, values, strict=True)
            if not self._read_into(block, part)
        ]
        if errors:
            raise errors[0]
        return values.reshape(-1, *self.row_shape)

    def _read_into(self, block: int, values: np.ndarray) -> bool:
        """Whether it is whole."""
        try:
            content = self._chunk(block).read_bytes()
            # Blosc trusts the sizes in its header: unpacked, a block's, and packed.
            if struct.unpack_from("<I4xI", content, 4) != (values.nbytes, len(content)):
                return False
            _BLOSC.decode(content, values)
        except (IctalError, RuntimeError, ValueError, struct.error):
            return False
        return self._page(block).get(str(block), [None, None])[1] == zlib.crc32(values.data)

    def _damaged(self, block: int) -> IctalError:
        if self.key(block):
            with suppress(IctalError):
                self._enter(block, None)  # so that the next run computes it
        return IctalError(
            f"{self._chunk(block)} is missing or damaged; run the command that wrote it again, "
            "which computes what is missing."
        )

    @cached_property
    def _chunks(self) -> set[str]:
        return (self.location / "c").files()

    def _chunk_name(self, block: int) -> str:
        return str(block) + "/0" * len(self.row_shape)

    def _chunk(self, block: int) -> Location:
        return self.location / f"c/{self._chunk_name(block)}"

    def _ledger(self, block: int) -> Location:
        return self.location / f"finished/{block // _PAGE}.json"

    def _page(self, block: int) -> dict[str, Any]:
        if block // _PAGE not in self._pages:
            self._pages[block // _PAGE] = _entries(self._ledger(block))
        return self._pages[block // _PAGE]

    def _enter(self, block: int, entry: list[Any] | None) -> None:
        page = self._page(block)
        if entry:
            page[str(block)] = entry
        else:
            del page[str(block)]
        self._ledger(block).write_json(page, compact=True)
