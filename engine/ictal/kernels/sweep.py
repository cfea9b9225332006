"""How a kernel goes along a signal, in memory or as a Dask graph.

A result's items (its windows, or its samples) come in blocks that the kernel's own parameters fix.
A block is always computed from the same samples, however they are chunked or shared out.
"""

from __future__ import annotations

import itertools
import math
from abc import ABC, abstractmethod
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np
from array_api_compat import array_namespace, device, is_dask_array

from ictal.kernels.arrays import Job, computable, float_type, like, on_device, run, slices
from ictal_kernels.backends import Array, Backend

#: The most that a Dask task reads or gives, unless one block of one row is more.
_TASK_BYTES = 2**27


class Stretch(NamedTuple):
    """Some blocks, with all the samples that they need and the place for their items."""

    blocks: range
    samples: Array  # (rows, n), or (rows, channels, n)
    origin: int  # the number of the first of those samples
    out: Array  # (rows, *before, items, *after)
    backend: Backend
    known: Array | None  # (rows,): what an earlier sweep found of each row


class Sweep(ABC):
    """From (..., samples) to (..., *before, count, *after)."""

    dtype: ClassVar[str] = "float32"
    #: Those of its kernels, which a GPU must pass first.
    probes: ClassVar[tuple[str, ...]] = ()
    #: The last axes of the signal, which the result does not keep: time, or channels and time.
    axes: ClassVar[int] = 1
    before: tuple[int, ...] = ()
    after: tuple[int, ...] = ()
    count: int
    #: Each block's first item.
    firsts: Sequence[int]

    def items(self, blocks: range) -> range:
        stop = self.firsts[blocks.stop] if blocks.stop < len(self.firsts) else self.count
        return range(self.firsts[blocks.start], stop)

    @abstractmethod
    def needs(self, blocks: range) -> tuple[int, int]:
        """The range of samples that they depend on, which may reach beyond the signal's ends."""

    @abstractmethod
    def jobs(self, stretch: Stretch) -> Iterator[Job]:
        """Calls that fill `stretch.out` between them, in any order and on any thread."""

    def each_block(self, stretch: Stretch) -> Iterator[Stretch]:
        for block in stretch.blocks:
            yield self.narrowed(stretch, range(block, block + 1))

    def narrowed(self, stretch: Stretch, blocks: range) -> Stretch:
        low, high = (max(edge - stretch.origin, 0) for edge in self.needs(blocks))
        return stretch._replace(
            blocks=blocks,
            samples=stretch.samples[..., low:high],
            origin=stretch.origin + low,
            out=self._part(stretch.out, stretch.blocks, blocks),
        )

    def _part(self, out: Array, whole: range, blocks: range) -> Array:
        items, first = self.items(blocks), self.firsts[whole.start]
        chosen = slice(items.start - first, items.stop - first)
        return out[(..., chosen, *[slice(None)] * len(self.after))]

    def over(self, values: Array, threads: int, known: Array | None = None) -> Array:
        """The whole result, as the same kind of array. `known` is another sweep's, of one item."""
        if is_dask_array(values):
            return self._graph(values, threads, known)
        return self._of_pieces(range(len(self.firsts)), [0], threads, known, values)

    def _of_pieces(
        self, blocks: range, origins: list[int], threads: int, known: Array | None, *given: Array
    ) -> Array:
        """From consecutive pieces of the signal, which begin at those samples."""
        pieces = [computable(piece) for piece in given]
        xp, lead = array_namespace(pieces[0]), tuple(pieces[0].shape[: -self.axes])
        rows, shape = math.prod(lead), (*self.before, len(self.items(blocks)), *self.after)
        with on_device(pieces[0], *self.probes) as backend:
            dtype = float_type(pieces[0], self.dtype)
            out = xp.empty((rows, *shape), dtype=dtype, device=device(pieces[0]))
            known = None if known is None else xp.reshape(computable(known), (rows,))
            pieces = [xp.reshape(piece, (rows, *piece.shape[len(lead) :])) for piece in pieces]
            stretches = (
                Stretch(some, samples, origin, self._part(out, blocks, some), backend, known)
                for some, samples, origin in self._joined(blocks, origins, pieces)
            )
            run((job for each in stretches if rows for job in self.jobs(each)), threads, backend)
            return like(given[0], xp.reshape(out, (*lead, *shape)))

    def _joined(
        self, blocks: range, origins: list[int], pieces: list[Array]
    ) -> Iterator[tuple[range, Array, int]]:
        """Runs of the blocks, with their samples and the first one's number.

        Those that lie within the longest piece get a view of it, so that little is copied.
        """
        ends = [origin + piece.shape[-1] for origin, piece in zip(origins, pieces, strict=True)]
        longest = int(np.argmax(np.subtract(ends, origins)))
        first, stop = 0, len(blocks)
        if longest > 0:
            first = bisect_left(blocks, origins[longest], key=lambda block: self._needs(block)[0])
        if longest < len(pieces) - 1:
            stop = bisect_right(blocks, ends[longest], first, key=lambda b: self._needs(b)[1])
        for some in filter(None, [blocks[:first], blocks[first:stop], blocks[stop:]]):
            low, high = self.needs(some)
            parts = [
                piece[..., max(low - origin, 0) : high - origin]
                for piece, origin, end in zip(pieces, origins, ends, strict=True)
                if origin < high and end > low
            ]
            samples = array_namespace(*parts).concat(parts, axis=-1) if parts[1:] else parts[0]
            yield some, samples, max(low, origins[0])

    def _needs(self, block: int) -> tuple[int, int]:
        return self.needs(range(block, block + 1))

    def _graph(self, values: Array, threads: int, known: Array | None) -> Array:
        """A task takes blocks that begin in its own chunks, and the start of the next ones."""
        import dask.array
        from dask.array.chunk import getitem
        from dask.base import tokenize
        from dask.highlevelgraph import HighLevelGraph

        values, most = self._rechunked(values)
        lead = values.chunks[: -self.axes]
        known = None if known is None else known.rechunk((*lead, -1))
        edges = [0, *itertools.accumulate(values.chunks[-1])]
        name = f"{type(self).__name__.lower()}-{tokenize(self, values, threads, known)}"
        graph: dict[tuple[Any, ...], Any] = {}
        sizes = []
        for number, (blocks, own, following) in enumerate(self._tasks(edges, most)):
            task = partial(self._of_pieces, blocks, edges[own.start : following.stop], threads)
            high = self.needs(blocks)[1]
            for row in itertools.product(*(range(len(axis)) for axis in lead)):
                chunk = (values.name, *row, *[0] * (self.axes - 1))
                keys = [(*chunk, at) for at in own]
                for at in following:
                    keys.append((f"start-{name}", *row, number, at))
                    start = np.s_[..., : max(high - edges[at], 0)]
                    graph[keys[-1]] = (partial(getitem, index=start), (*chunk, at))
                key = (name, *row, *[0] * len(self.before), number, *[0] * len(self.after))
                graph[key] = (task, None if known is None else (known.name, *row, 0), *keys)
            sizes.append(len(self.items(blocks)))
        chunks = (*lead, *zip(self.before), tuple(sizes), *zip(self.after))
        needed = [values] if known is None else [values, known]
        layers = HighLevelGraph.from_collections(name, graph, dependencies=needed)
        return dask.array.Array(layers, name, chunks, meta=meta(values, len(chunks), self.dtype))

    def _rechunked(self, values: Array) -> tuple[Array, int]:
        """With few enough rows in a chunk for one block to fit, and how many blocks then do."""
        from dask.array.core import normalize_chunks

        lead, blocks = values.ndim - self.axes, len(self.firsts)
        read = values.dtype.itemsize * math.prod(values.shape[lead:])
        written = np.dtype(self.dtype).itemsize * math.prod([*self.before, self.count, *self.after])
        fits = max(_TASK_BYTES * blocks // max(read, written), 1)
        rows = values.chunks[:lead]
        if math.prod(values.chunksize[:lead]) > fits:
            rows = normalize_chunks("auto", values.shape[:lead], fits, np.dtype("u1"), rows)
        values = values.rechunk((*rows, *values.shape[lead:-1], values.chunks[-1]))
        return values, max(fits // max(math.prod(values.chunksize[:lead]), 1), 1)

    def _tasks(self, edges: list[int], most: int) -> list[tuple[range, range, range]]:
        """Each task's blocks, which are at most `most`; its own chunks; and those that follow.

        Dask takes tasks of like shape in order, and the others first. A chunk that two tasks share
        would then wait in memory, and months of them would fill it. So each task of evenly chunked
        samples has as many own chunks as any other, and looks as far ahead, needed or not.
        """
        left, count = range(len(self.firsts)), len(edges) - 1
        low, high = self._needs(0)
        found, first, ahead = [], 0, 0
        while left:
            stop = min(bisect_left(edges, edges[first] + high - low), count)
            taken = bisect_left(left, edges[stop], key=lambda block: self._needs(block)[0])
            if blocks := left[:taken]:
                found.append((blocks, range(first, stop)))
                ahead = max(ahead, bisect_left(edges, self.needs(blocks)[1]) - stop)
            left, first = left[taken:], stop
        return [
            (some, own, range(own.stop, min(own.stop + ahead, count)))
            for blocks, own in found
            for some in slices(blocks, most)
        ]


def meta(values: Array, ndim: int, dtype: str) -> Array:
    """What Dask is told of a lazy result: an empty array of the kind that `values` has."""
    kind = computable(values._meta)
    xp = array_namespace(kind)
    return xp.empty((0,) * ndim, dtype=getattr(xp, dtype), device=device(kind))
