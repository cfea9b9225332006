"""Samples of a study: its subjects on their own clocks, with most of their time left out."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ictal.intervals import HOUR, Intervals
from ictal.io.recording import Part, Recording
from ictal.results.windows import FeatureSettings

_BRIEF = 120.0  # seconds, which is what the search for mains reads of every subject
_UNIT_SAMPLES = 2**25  # over all channels; an hour that has more is drawn in parts
#: A channel costs as much as this many samples a second, besides those that it has.
_CHANNEL_RATE = 300.0
#: A stretch has costs of its own, so a sample is a few long ones, of at least this many units.
_STRETCHES, _UNITS_A_STRETCH = 12, 4


class Size(NamedTuple):
    subjects: float
    work: float

    @classmethod
    def of(cls, recordings: Sequence[Recording]) -> Size:
        return cls(len(recordings), work_of(recordings))


def work_of(recordings: Iterable[Recording]) -> float:
    """In rough proportion to the time that scoring takes."""
    return sum(each.segments.total * _work_a_second(each) for each in recordings)


def _work_a_second(recording: Recording) -> float:
    return len(recording.channels) * (recording.rate + _CHANNEL_RATE)


def unit_seconds(recording: Recording) -> float:
    """The least that is drawn of it at a time: an hour, or a half, a quarter… of one."""
    halvings = math.log2(len(recording.channels) * recording.rate * HOUR / _UNIT_SAMPLES)
    return HOUR / 2 ** max(math.ceil(halvings), 0)


def units_of(recording: Recording) -> np.ndarray:
    """Rows of (start, stop, work), for the units in which anything was recorded."""
    length = unit_seconds(recording)
    starts = np.arange(0, recording.duration, length)
    work = recording.segments.overlap(starts, starts + length) * _work_a_second(recording)
    return np.stack([starts, starts + length, work], axis=1)[work > 0]


class Sampler:
    """No two samples are alike, so that a cache does not hide the storage's speed."""

    def __init__(self, recordings: Sequence[Recording], settings: FeatureSettings) -> None:
        # In order of kind, so that an even spread gives each kind its share.
        self.recordings = sorted(recordings, key=lambda each: (each.rate, len(each.channels)))
        self._settings, self._random = settings, np.random.default_rng()
        units = [units_of(each) for each in self.recordings]
        self._owners = np.repeat(np.arange(len(units)), list(map(len, units)))
        self._starts, self._stops, work = np.concatenate(units).T
        self.size = Size(len(recordings), float(work.sum()))
        self._places = (np.cumsum(work) - work / 2) / self.size.work
        #: The share of the study that its largest unit is.
        self.least = float(work.max()) / self.size.work

    def briefly(self, count: int) -> list[Recording]:
        """So many subjects, with next to nothing of each."""
        places = (np.arange(count) + self._random.random()) * len(self.recordings) / count
        return [self._brief(self.recordings[int(place)]) for place in places]

    def draw(self, share: float) -> list[Recording]:
        """The study's work is cut into equal parts, and each gives a stretch from anywhere."""
        if share >= 1:
            return self.recordings
        share = max(share, self.least)
        count = int(np.clip(share / self.least // _UNITS_A_STRETCH, 1, _STRETCHES))
        parts, within = np.divmod(self._places * count, 1)
        drawn = (within - self._random.random(count)[parts.astype(int)]) % 1 <= share
        sample = []
        for owner in np.unique(self._owners[drawn]):
            own, whole = drawn & (self._owners == owner), self.recordings[owner]
            part = cut(whole, Intervals(self._starts[own], self._stops[own]))
            sample.append(part if self._settings.hours(part) else self._brief(whole))
        return sample or self.briefly(1)

    def _brief(self, recording: Recording) -> Recording:
        start = recording.segments.starts[np.argmax(recording.segments.durations)]
        return cut(recording, Intervals(start, start + max(_BRIEF, 2 * self._settings.window)))


def cut(recording: Recording, times: Intervals) -> Recording:
    """As if nothing had been recorded at other times."""
    parts = (
        _cut_part(part, start, stop)
        for start, stop in times
        for part in recording.between(start, stop).parts
        if part.begin < stop and start < part.end
    )
    return replace(recording, parts=tuple(parts))


def _cut_part(part: Part, start: float, stop: float) -> Part:
    starts, seconds = part.source.stretches.T
    seconds = np.minimum(seconds, stop - part.at - starts)
    source = replace(part.source, stretches=np.stack([starts, seconds], axis=1)[seconds > 0])
    return part._replace(source=source, skip=max(part.skip, start - part.at))
