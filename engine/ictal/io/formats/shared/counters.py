"""The numbers with which a rig stamps its samples and its notes, turned into times."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ictal.errors import warn
from ictal.io.formats.shared.events import are_notes, most_events
from ictal.io.formats.shared.records import BLOCK_BYTES
from ictal.io.formats.shared.timing import uneven
from ictal.io.remote_files import File, RemoteFile, file_size, open_file
from ictal.io.source import Annotation, damaged, decode

MOST_BREAKS = 2**17  # in one file
_BUFFERED = 2**13  # samples
MOST_STEPS_BACK = 1000  # more, and the numbers are not a counter's

#: Gives the bytes at a position, or as many of them as there are.
Probe: TypeAlias = Callable[[int, int], bytes]


class Counted(NamedTuple):
    """A run of samples that is unbroken both on the rig's counter and in its file."""

    header: int  # bytes before the record from which `first` counts
    first: int
    samples: int
    begin: int  # the counter at its first sample
    end: float  # and after its last
    at: float = 0.0  # seconds from the file's first sample


@contextmanager
def probing(file: File) -> Iterator[Probe]:
    """For small reads far apart, which a stream from a bucket would make ever larger."""
    if isinstance(file, RemoteFile):
        size = file_size(file)
        yield lambda at, count: file.read(at, min(at + count, size)) if at < size else b""
        return
    with open_file(file) as stream:

        def probe(at: int, count: int) -> bytes:
            stream.seek(at)
            return stream.read(count)

        yield probe


def integer(content: bytes) -> int:
    return int.from_bytes(content, "little", signed=True)


def sound_records(count: int, is_sound: Callable[[int], bool]) -> int:
    """How many come before the zeros or stray bytes that a crash leaves."""
    if not count or is_sound(count - 1):
        return count
    return bisect_left(range(count), True, key=lambda record: not is_sound(record))


def unbroken(
    file: File,
    number_at: Callable[[int], int],
    count: int,
    step: float = 1,
    slack: float = 0,
    edges: Iterable[int] = (),
) -> list[range]:
    """The ranges of `count` items within which each one's number is `step` more than the last's.

    `edges` are items already known to begin a range.
    """
    number = lru_cache(maxsize=256)(number_at)

    def is_even(low: int, high: int) -> bool:
        if abs(number(high) - number(low) - (high - low) * step) <= slack:
            return True
        # A counter that stands still says nothing.
        return high - low > 1 and number(low) == number(high) == number(low + 1)

    found, back = {0, count, *edges}, 0
    for part in _between(found):
        for low, high in uneven(part[0], part[-1], is_even):
            if high - low == 1:
                found.add(high)
                back += number(high) < number(low)
            if back > MOST_STEPS_BACK or len(found) > MOST_BREAKS:
                raise damaged(file, "the times of its samples are in no order")
    return _between(found)


def _between(edges: set[int]) -> list[range]:
    return [range(*pair) for pair in pairwise(sorted(edges))]


def counted_runs(
    file: File, number_at: Callable[[int], int], count: int, header: int = 0, size: int = 1
) -> list[Counted]:
    """Of `count` records of `size` samples, where the counter counts samples."""
    runs = []
    for part in unbroken(file, number_at, count, size):
        begin, samples = number_at(part.start), len(part) * size
        runs.append(Counted(header, part.start * size, samples, begin, begin + samples))
    return runs


def to_length(runs: Sequence[Counted], samples: int) -> tuple[Counted, ...]:
    """For samples whose numbers are in another file, which may have ended sooner or later."""
    *kept, last = [run for run in runs if run.first < samples] or [Counted(0, 0, 0, 0, 0)]
    held = samples - last.first
    return (*kept, last._replace(samples=held, end=last.begin + held))


def awaited_numbers(numbered: int, samples: int) -> str:
    """For `Source.awaiting`. A rig keeps them a buffer behind, and a crash leaves them so."""
    return "its samples' numbers end before they do" if samples - numbered > _BUFFERED else ""


def timed(
    name: object, runs: Sequence[Counted], rate: float, ticks: float, slack: float = 0.5
) -> tuple[Counted, ...]:
    """With `at`, for a counter of `ticks` a second. A jump within `slack` ticks is no pause."""
    jumps = np.array([0, *(float(b.begin - a.end) for a, b in pairwise(runs))])
    jumps[np.abs(jumps) <= slack] = 0
    # Numbers that leave the count and then come back to it were only miswritten.
    levels = np.rint(np.cumsum(jumps) / (4 * slack if slack > 1 else 1)).tolist()
    last, index = {level: index for index, level in enumerate(levels)}, 0
    while index < len(runs):
        if (among := jumps[index + 1 : last[levels[index]] + 1]).min(initial=0) < 0:
            among[:] = 0
            index += len(among)
        index += 1
    if (jumps < 0).any():
        warn(f"The rig's clock goes back within {name}; the samples there are read end to end.")
    samples = np.array([run.samples for run in runs], float)
    times = (np.cumsum(samples) - samples) / rate + np.cumsum(jumps.clip(0)) / ticks
    return tuple(run._replace(at=at) for run, at in zip(runs, times.tolist(), strict=True))


def counter_at_start(runs: Sequence[Counted], ticks: float) -> float:
    """In seconds. Where the counter was set back, the longest run is believed."""
    longest = max(runs, key=lambda run: run.samples)
    run = runs[0] if runs[0].begin <= longest.begin else longest
    return run.begin / ticks - run.at


def clock_of(
    runs: Sequence[Counted], rate: float, ticks: float, delay: float = 0.0
) -> dict[str, Any]:
    """What `seconds_on` needs, as JSON. The runs' file starts `delay` seconds into its source."""
    rows = [[run.begin, run.end, run.at + delay, run.samples / rate] for run in runs]
    return {"ticks": ticks, "runs": sorted(rows, key=lambda row: row[3])}


def seconds_on(clock: dict[str, Any], numbers: np.ndarray) -> np.ndarray:
    """Where the counter was set back and passed a number twice, the longer run has it."""
    numbers, (origin, _, at, _) = numbers.astype(float), clock["runs"][-1]
    order = np.argsort(numbers)
    ordered, seconds = numbers[order], at + (numbers - origin) / clock["ticks"]
    for begin, end, at, length in clock["runs"]:
        inside = order[slice(*np.searchsorted(ordered, [begin, end]))]
        seconds[inside] = at + (numbers[inside] - begin) * length / (end - begin)
    return seconds.round(9)


def rows_of(file: File, header: int, dtype: Any, step: int = 0) -> Iterator[np.ndarray]:
    """A table's whole rows, `step` at a time."""
    size = np.dtype(dtype).itemsize
    step, stop = step or BLOCK_BYTES // size, file_size(file)
    with probing(file) as probe:
        for position in range(header, stop, step * size):
            content = probe(position, min(step * size, stop - position))
            yield np.frombuffer(content, dtype, len(content) // size)


def by_label(
    blocks: Iterable[tuple[np.ndarray, np.ndarray]], seconds: float
) -> dict[Any, np.ndarray]:
    """From blocks of (numbers, labels), each label's numbers, unless it is a train of pulses.

    A label is a text or a digital line's state. `seconds` is how long the recording lasts.
    """
    found: dict[Any, list[int]] = {}
    for numbers, labels in blocks:
        order = np.argsort(labels, kind="stable")
        kinds, firsts = np.unique(labels[order], return_index=True)
        for label, own in zip(kinds.tolist(), np.split(numbers[order], firsts)[1:], strict=True):
            if len(found.setdefault(label, [])) <= most_events(seconds):
                found[label] += own.tolist()
    return {
        label: np.array(own)
        for label, own in found.items()
        if are_notes(label_text(label), len(own), seconds)
    }


def label_text(label: bytes | int) -> str:
    return decode(label.partition(b"\0")[0]) if isinstance(label, bytes) else f"TTL {abs(label)}"


def pulses(edges: dict[int, np.ndarray], clock: dict[str, Any]) -> list[Annotation]:
    """`edges` has the numbers at which each digital line rose, and under its negative, fell."""
    notes = []
    for line in (line for line in edges if line > 0):
        rises, falls = (
            np.sort(seconds_on(clock, edges.get(state, np.empty(0)))) for state in (line, -line)
        )
        ends = np.append(falls, np.inf)[np.searchsorted(falls, rises)].tolist()
        notes += [
            Annotation(rise, round(end - rise, 9) if end < np.inf else None, label_text(line))
            for rise, end in zip(rises.tolist(), ends, strict=True)
        ]
    return notes
