"""PVFS, the container that Sirenia writes: named files, each a tree of blocks of one size."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ictal.io.formats.shared.records import fill
from ictal.io.remote_files import File, file_size, open_file
from ictal.io.source import damaged, decode, header_bytes, may_begin, misnamed

_HEADER = struct.Struct("<4s4xiq")  # "PVFS", the size of a block's content, the first table
_BLOCK = struct.Struct("<B8xqqi")  # its kind, its own address, the next one's, and a count
_ENTRY = struct.Struct("<qq256s")  # a file's root block, size and name
_BRANCH = struct.Struct("<qq")  # a position in the file, and the block that holds it
_PARENT = 8  # bytes with which the content of a tree or data block begins
_TREE, _TABLE = 2, 3
_LARGEST_BLOCK = 2**26
_MOST_FILES = 2**16


class Member(NamedTuple):
    """One of the files inside. `size` is less than `claimed` if the container is cut short."""

    file: File
    addresses: np.ndarray  # of each block's bytes
    block: int
    size: int
    claimed: int

    @property
    def is_cut(self) -> bool:
        return self.size < self.claimed

    def read_into(self, position: int, buffer: np.ndarray) -> None:
        if position + len(buffer) > self.size:
            raise damaged(self.file, "its index points beyond its samples")
        while len(buffer):
            block, within = divmod(position, self.block)
            at, count = int(self.addresses[block]) + within, min(len(buffer), self.block - within)
            with open_file(self.file, range(at, at + count)) as stream:
                fill(stream, at, buffer[:count])
            position, buffer = position + count, buffer[count:]

    def read(self, start: int, stop: int) -> bytes:
        """As much of these bytes as there is."""
        buffer = np.empty(max(min(stop, self.size) - start, 0), np.uint8)
        self.read_into(min(start, self.size), buffer)
        return buffer.tobytes()


class Container:
    def __init__(self, file: File) -> None:
        self.file, self._size = file, file_size(file)
        if not may_begin(self._read(0, 4), b"PVFS"):
            raise misnamed(file, "a Pinnacle PVFS file")
        with open_file(file) as stream:
            _, self._content, table = _HEADER.unpack(header_bytes(stream, _HEADER.size))
        if not _ENTRY.size <= self._content <= _LARGEST_BLOCK:
            raise damaged(file, f"it claims blocks of {self._content} bytes")
        self.entries: dict[str, tuple[int, int]] = {}
        seen: set[int] = set()
        while table not in seen and len(self.entries) < _MOST_FILES:
            seen.add(table)
            kind, table, count, content = self._block(table)
            if kind != _TABLE:
                break
            for root, size, name in self._rows(_ENTRY, content, count):
                self.entries.setdefault(decode(name.partition(b"\0")[0]), (root, size))

    def member(self, name: str) -> Member:
        root, claimed = self.entries.get(name, (-1, 0))
        block, size, addresses = self._content - _PARENT, 0, []
        for position, address in self._leaves(root, set()):
            address += _BLOCK.size + _PARENT
            # Blocks that follow a missing or partial one are of no use.
            if position != size or size % block or size >= min(claimed, self._size):
                break
            if not 0 < address < self._size:
                break
            addresses.append(address)
            size += min(block, self._size - address)
        return Member(self.file, np.array(addresses, np.int64), block, min(size, claimed), claimed)

    def _leaves(self, tree: int, above: set[int]) -> Iterator[tuple[int, int]]:
        kind, _, count, content = self._block(tree)
        if kind != _TREE or tree in above or len(above) > 16:
            return
        branches = self._rows(_BRANCH, content + _PARENT, count)
        if branches and self._block(branches[0][1])[0] == _TREE:
            for _, address in branches:
                found = False
                for leaf in self._leaves(address, above | {tree}):
                    found = True
                    yield leaf
                if not found:
                    return
        else:
            yield from branches

    def _block(self, address: int) -> tuple[int, int, int, int]:
        """Its kind, the next block, its count and where its content is. Kind 0 is no block."""
        if 0 < address <= self._size - _BLOCK.size:
            kind, own, following, count = _BLOCK.unpack(self._read(address, _BLOCK.size))
            if own == address:
                return kind, following, count, address + _BLOCK.size
        return 0, -1, 0, 0

    def _rows(self, row: struct.Struct, position: int, count: int) -> list[tuple]:
        count = max(min(count, min(self._content, self._size - position) // row.size), 0)
        return list(row.iter_unpack(self._read(position, count * row.size)))

    def _read(self, position: int, count: int) -> bytes:
        with open_file(self.file, range(position, position + count)) as stream:
            stream.seek(position)
            return stream.read(count)
