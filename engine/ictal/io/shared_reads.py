"""Reads that are known to follow, for a format that must go through every animal's bytes to find
one's. It can then decode for them all while it has those bytes."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any, NamedTuple

from ictal.intervals import HOUR, to_samples
from ictal.io.source import Source

if TYPE_CHECKING:
    from ictal.io.recording import Recording


class Expected(NamedTuple):
    """Of one file."""

    reads: list[tuple[int, range]]  # a signal, and which of its stored samples
    decoded: dict[Any, Any]  # the format's own


_files: ContextVar[dict[str, Expected] | None] = ContextVar("expected", default=None)


@contextmanager
def expecting(reads: Iterable[tuple[Recording, float, float]]) -> Iterator[None]:
    """Each is a recording, a start and a stop. Their samples may all be held until the end."""
    files: dict[str, Expected] = {}
    for recording, start, stop in reads:
        edges = to_samples([start, stop], recording.rate).tolist()
        for part in recording.between(start, stop).parts:
            own = files.setdefault(part.source.path, Expected([], {})).reads
            for low, high, position in part.run_list(recording.rate, *edges):
                samples = range(position, position + high - low)
                own.extend((signal, samples) for signal in part.held(recording.chosen)[1])
    token = _files.set(files)
    try:
        yield
    finally:
        _files.reset(token)


def expected_of(source: Source) -> Expected:
    return (_files.get() or {}).get(source.path, Expected([], {}))


def held_an_hour(recording: Recording) -> int:
    """The bytes that an expected hour holds. Only a receiver's messages are decoded ahead."""
    if not any(part.source.is_by_transmitter for part in recording.parts):
        return 0
    return round(4 * len(recording.channels) * recording.rate * HOUR)
