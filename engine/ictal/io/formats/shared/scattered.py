"""Channels that each keep their own timed blocks all over a file, as in Spike2 and Plexon.

Such channels are sampled in turn, so they start and stop a little apart, and each may pause on
its own. A file's stretches are the times at which any of them was recorded.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ictal.errors import collect_warnings
from ictal.intervals import Intervals, to_samples
from ictal.io.formats.shared.records import BLOCK_BYTES, fill
from ictal.io.formats.shared.runs import Slack, is_whole, read_runs
from ictal.io.remote_files import File, Stream, file_stamp, open_file
from ictal.io.source import (
    MAX_SECONDS,
    Source,
    changed,
    damaged,
    joined_stretches,
    named_channels,
    unfinished,
)

_IN_TURN = Slack(early_or_late=1 - 1e-6, at_ends=2)


@dataclass
class Wave:
    """One channel, and the index of its blocks in order of time."""

    number: int
    name: str
    unit: str
    rate: float
    encoding: str
    gain: float
    offset: float
    times: np.ndarray  # seconds on the file's clock at each block's first sample
    counts: np.ndarray
    positions: np.ndarray
    edges: np.ndarray = field(init=False)  # samples before each block, then in all
    runs: np.ndarray = field(init=False)  # a `Run` in each row

    def find_runs(self, file: File) -> None:
        if not 0 < self.rate < 1e12 or np.abs(self.times).max() > MAX_SECONDS:
            raise damaged(file, f"its channel {self.name!r} has an impossible rate or time")
        self.edges = np.concatenate([[0], np.cumsum(self.counts)])
        starts, seconds = joined_stretches(file, self.times, self.counts, self.rate).T
        counts = to_samples(seconds, self.rate)
        self.runs = np.stack([starts, counts, np.cumsum(counts) - counts, counts], axis=1)

    def read(self, stream: Stream, run: int, first: int, out: Sequence[Any]) -> None:
        (row,), width, done = out, int(self.encoding[2:]), 0
        block = int(np.searchsorted(self.edges, first, side="right")) - 1
        while done < len(row):
            within = first + done - self.edges.item(block)
            left = self.counts.item(block) - within
            count = min(left, len(row) - done, BLOCK_BYTES)
            buffer = np.empty(count * width, np.uint8)
            fill(stream, self.positions.item(block) + within * width, buffer)
            row[done : done + count] = buffer.view(self.encoding)
            done += count
            block += count == left


def in_groups(waves: list[Wave], kind: Callable[[Wave], Any]) -> list[Wave]:
    """The kind with the most samples, then the others as they sort.

    Release 0.1.0 numbered channels so, and `--channels 2` must go on meaning the same animal.
    """
    groups = defaultdict(list)
    for wave in sorted(waves, key=kind):
        groups[kind(wave)].append(wave)
    main = max(groups.values(), key=lambda same: len(same) * same[0].counts.sum(), default=[])
    return main + [wave for same in groups.values() if same is not main for wave in same]


def source_of(format: str, file: File, waves: list[Wave]) -> Source:
    """Without a start. `layout["origin"]` is the file's clock at its first sample."""
    cover = Intervals()
    for wave in sorted(waves, key=lambda w: (-w.rate, w.counts.sum(), w.times[0])):
        wave.find_runs(file)
        starts, counts, *_ = wave.runs.T
        more = Intervals(starts, starts + counts / wave.rate) - cover
        cover |= more[more.durations * wave.rate > _IN_TURN.at_ends + 1e-3] if len(cover) else more
    if not len(cover):
        raise unfinished(file)
    origin = cover.starts.item(0)
    stretches = np.stack([cover.starts - origin, cover.durations], axis=1).round(9)
    whole = all(is_whole(_unshifted(stretches, origin), w.rate, w.runs, _IN_TURN) for w in waves)
    names, units, rates = zip(*((w.name, w.unit, w.rate) for w in waves), strict=True)
    return Source(
        format=format,
        path=str(file),
        name=file.name,
        stamp=file_stamp(file),
        start=None,
        channels=named_channels(names, units, rates),
        # Only floats can say that one channel is missing while the others go on.
        dtype="int16" if whole and all(wave.encoding == "<i2" for wave in waves) else "float32",
        gain=np.array([wave.gain for wave in waves]),
        offset=np.array([wave.offset for wave in waves]),
        stretches=stretches,
        layout={"origin": origin, "numbers": [wave.number for wave in waves]},
    )


def awaited(waves: list[Wave], declared: int, is_whole: bool) -> str:
    """For `Source.awaiting`. In a whole file, a channel without samples was simply not used."""
    return "" if is_whole or len(waves) >= declared else "it ends before one of its channels begins"


def read_waves(
    source: Source,
    path: Path,
    waves: list[Wave],
    columns: Sequence[int],
    first: int,
    out: Sequence[Any],
) -> None:
    """`read_into`, given the file's index. It goes by time, so the file may have grown."""
    numbered = {wave.number: wave for wave in waves}
    stretches = _unshifted(source.stretches, source.layout["origin"])
    with open_file(path) as stream:
        for column, row in zip(columns, out, strict=True):
            if not (wave := numbered.get(source.layout["numbers"][column])):
                raise changed(source.path)
            if not hasattr(wave, "runs"):
                with collect_warnings(held_back=True):  # they were given when it was opened
                    wave.find_runs(path)
            read = partial(wave.read, stream)
            has_all = read_runs(stretches, wave.rate, wave.runs, first, [row], read, _IN_TURN)
            if not has_all and source.dtype == "int16":
                raise changed(source.path)


def _unshifted(stretches: np.ndarray, origin: float) -> np.ndarray:
    """On the file's own clock."""
    return stretches + np.array([origin, 0])
