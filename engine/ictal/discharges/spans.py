"""What is read at a time: a stretch of a group of channels, with the margin for its filters."""

import math
from dataclasses import dataclass

from ictal.io.recording import Recording
from ictal_kernels.backends import Array, Backend
from ictal_kernels.samples import to_physical


@dataclass(frozen=True)
class Span:
    """Samples `first` to `stop` belong to this span alone; the rest of what it reads is margin."""

    recording: Recording  # only this span's channels and files
    channels: range  # their places in the whole recording
    first: int
    stop: int
    read_first: int
    read_stop: int
    segment: tuple[int, int]  # the unbroken samples that it lies in

    @property
    def seconds(self) -> float:
        return (self.stop - self.first) / self.recording.rate

    @property
    def samples(self) -> int:
        """How many it reads, over its channels."""
        return (self.read_stop - self.read_first) * len(self.channels)

    @property
    def bounds(self) -> tuple[int, ...]:
        """Which of a recording's samples it reads and owns, for a key."""
        own, read = (self.first, self.stop), (self.read_first, self.read_stop)
        return self.channels.start, self.channels.stop, *own, *read

    def part(self, channel: int, first: int, stop: int, margin: float) -> "Span":
        """Some of what it owns of one of its `channels`, with a margin in seconds."""
        extra, alone = math.ceil(margin * self.recording.rate), range(channel, channel + 1)
        low, high = max(first - extra, self.read_first), min(stop + extra, self.read_stop)
        recording = self.recording.take([self.channels.index(channel)])
        return Span(recording, alone, first, stop, low, high, self.segment)

    def load(self, backend: Backend) -> Array:
        """(channels, read_stop − read_first) float32 in physical units, on the device."""
        stored, calibration = self.recording.read_stored(self.read_first, self.read_stop)
        return backend.kernel(to_physical)(backend.to_device(stored), calibration)


def spans(
    recording: Recording, *, seconds: float = 3600, margin: float = 0, max_samples: int = 2**24
) -> list[Span]:
    """Cover every segment in order. A span owns at most `max_samples` over its channels."""
    rate, count = recording.rate, len(recording.channels)
    length = max(1, min(round(seconds * rate), max_samples))
    extra = math.ceil(margin * rate)
    found = []
    for begin, end in recording.sample_ranges.tolist():
        width = max(1, max_samples // max(1, min(length, end - begin)))
        for first in range(begin, end, length):
            stop = min(first + length, end)
            low, high = max(first - extra, begin), min(stop + extra, end)
            part = recording.between(low / rate, high / rate)
            for channel in range(0, count, width):
                group = range(channel, min(channel + width, count))
                found.append(Span(part.take(group), group, first, stop, low, high, (begin, end)))
    return found
