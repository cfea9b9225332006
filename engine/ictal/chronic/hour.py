"""One clock hour of some channels: its signal, and which of it may be used."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from ictal.intervals import HOUR, Floats, Intervals, covered
from ictal.io.recording import Recording
from ictal.quality.notes import Notes, Seconds, take_notes
from ictal.quality.sizes import BANDS, logarithm
from ictal.results.quality import Fault, times_of
from ictal_kernels.backends import Array, Backend
from ictal_kernels.bands import Periodogram, band_powers
from ictal_kernels.features import FeaturePlan, faults, parameters, patched_signal
from ictal_kernels.resampling import resample

#: Signal is judged in windows of this many seconds, so a shorter stretch is not used.
WINDOW = 10.0
#: The bands that judge it end at half of this, in Hz.
SLOWEST_RATE = 50.0
#: The kernels that are run here, for a method's `Workload`.
PROBES = ("patched signal", "resampling", "onset bands")
#: The problem of a dead lead.
DEAD = "no signal"
_JUDGED_RATE, _SHORT_FILTER = 100.0, 2


class Measured(NamedTuple):
    """What a method made of an `Hour`."""

    values: dict[str, Any]  # arrays on the host, and JSON
    left_out: Sequence[Fault] = ()  # the time that it passed over itself, with `scored` False


class HourlyMethod(Protocol):
    """It goes to the workers, so it is a small frozen dataclass."""

    @property
    def margin(self) -> float:
        """Seconds of signal that it needs on either side."""

    @property
    def keeps_faults(self) -> bool:
        """Whether faulty signal is given unpatched and is usable, unless it is flat or missing."""

    def key(self, recording: Recording, start: float, stop: float) -> Any:
        """As JSON, what else an hour's values depend on, with the version of their definition."""

    def __call__(self, hour: Hour, backend: Backend) -> Measured: ...


@dataclass(frozen=True, eq=False)
class Hour:
    """Times are seconds from the subject's start, and sample n lies at n / rate."""

    recording: Recording  # with only these channels, and the files of this time
    start: float  # before 0, where the recording begins within its first hour
    stop: float
    #: (channels, n) on the device, in physical units less a constant. It reaches the method's
    #: margin beyond what was recorded in the hour. Gaps and brief faults are bridged by lines, and
    #: mains hum is left in.
    signal: Array
    first: int  # the number of its first sample
    judged: Intervals  # what was recorded in the hour, but for stretches that are too short
    faults: list[Fault]  # of signal quality, within the hour
    seizures: Intervals  # the known ones, up to an hour before and after it
    seconds: Seconds  # how much of each second of the signal was patched, or is clipped

    @cached_property
    def sound(self) -> list[Intervals]:
        """For each channel, the time that is neither excluded nor lost to a fault."""
        lost = [fault for fault in self.faults if not fault.scored]
        return [
            self.judged
            - self.recording.design.excluded(name)
            - times_of(fault for fault in lost if fault.channel == name)
            for name in self.recording.names
        ]

    @cached_property
    def usable(self) -> list[Intervals]:
        """For each channel, the sound time outside seizures."""
        return [times - self.seizures for times in self.sound] if self.seizures else self.sound

    @property
    def doubts(self) -> list[Fault]:
        """Patched dropouts, clipping and loud signal, which are left to the method."""
        return [fault for fault in self.faults if fault.scored]


def first_hour(recording: Recording) -> float:
    """When the clock hour began in which the recording begins; 0 if it has no clock."""
    if (start := recording.start) is None:
        return 0.0
    return 0.0 - (start - start.replace(minute=0, second=0, microsecond=0)).total_seconds()


def long_enough(recording: Recording) -> np.ndarray:
    """The sample ranges of the unbroken stretches that hold a window."""
    ranges = recording.sample_ranges
    return ranges[ranges[:, 1] - ranges[:, 0] >= round(WINDOW * recording.rate)]


def windows_of(ranges: np.ndarray, rate: float, start: float) -> Floats:
    """Windows that cover all of an hour's samples in these ranges; a stretch's last overlaps."""
    length = round(WINDOW * rate)
    low, high = (math.ceil(edge * rate - 1e-6) for edge in (start, start + HOUR))
    found = [np.empty(0)]
    for first, stop in ranges[(ranges[:, 1] > low) & (ranges[:, 0] < high)].tolist():
        end = min(stop, high)
        starts = np.arange(max(first, low), end, length)
        found.append(np.minimum(starts, max(end - length, first)))
    return np.concatenate(found) / rate


class Read(NamedTuple):
    signal: Array
    first: int
    notes: dict[str, Notes]  # by channel, with times from the start of the subject's first hour
    seconds: Seconds


def read_hour(
    recording: Recording,
    start: float,
    times: Floats,
    method: HourlyMethod,
    backend: Backend,
) -> Read:
    """The signal under these windows, and the notes on its quality."""
    rate, margin = recording.rate, method.margin
    plan = FeaturePlan(rate, round(WINDOW * rate) / rate, None, patch=not method.keeps_faults)
    outer = np.concatenate([[times[0] - margin], times, [times[-1] + margin]])
    first, stop = plan.raw_range(outer)
    stored, calibration = recording.read_stored(first, stop)
    measures = backend.to_device(plan.blank_faults(len(stored), outer))
    span = backend.to_device(stored), calibration, first, outer, plan
    signal, starts, good = backend.kernel(patched_signal)(*span, measures)
    first = int(plan.starts(outer)[0] - starts[0])

    powers = backend.to_host(_band_powers(signal, first, plan.rate, times, backend))
    powers = np.where(backend.to_host(good)[:, 1:-1, None], logarithm(powers), np.float32(np.nan))
    under, origin = plan.seconds(outer), first_hour(recording)
    edges = np.arange(under.start, under.stop + 1) * faults.Seconds.at(plan.rate).length / plan.rate
    seconds = Seconds(backend.to_host(measures), edges - origin)
    by_window, clock = powers.transpose(1, 0, 2), times - origin
    notes = take_notes(clock, plan.window, by_window, seconds, start - origin)
    if recording.design.exclusions:  # such time says nothing of a lead's size or life
        for c, name in enumerate(recording.names):
            excluded = recording.design.excluded(name) & covered(times, plan.window)
            by_window[excluded.overlap(times, times + plan.window) > 1e-4, c] = np.nan
        left = take_notes(clock, plan.window, by_window, None, start - origin)
        notes = [
            own | rest | {"faults": own["faults"]} for own, rest in zip(notes, left, strict=True)
        ]
    for own in notes:
        own.pop("clipped", None)
    by_name = dict(zip(recording.names, notes, strict=True))
    return Read(signal, first, by_name, seconds._replace(edges=edges))


def _band_powers(signal: Array, first: int, rate: float, times: Floats, backend: Backend) -> Array:
    """(channels, windows, `BANDS`), which need only a slow copy of the signal."""
    slow = min(rate, _JUDGED_RATE)
    starts, length = np.rint(times * slow).astype(np.int64), round(WINDOW * slow)
    if slow < rate:
        wanted = range(starts[0], starts[-1] + length)
        signal = backend.kernel(resample)(signal, first, rate, slow, wanted, _SHORT_FILTER)
        first = wanted.start
    periodogram = Periodogram.half_open(slow, length, [parameters.BANDS[band] for band in BANDS])
    return backend.kernel(band_powers)(signal, starts - first, periodogram)


def noted_faults(notes: Mapping[str, Notes], origin: float) -> list[Fault]:
    return shifted((Fault(n, *row) for n, own in notes.items() for row in own["faults"]), origin)


def shifted(found: Iterable[Fault], by: float) -> list[Fault]:
    return [fault._replace(onset=fault.onset + by, offset=fault.offset + by) for fault in found]


def within(found: Iterable[Fault], start: float, stop: float) -> list[Fault]:
    cut = (f._replace(onset=max(f.onset, start), offset=min(f.offset, stop)) for f in found)
    return [fault for fault in cut if fault.offset - fault.onset > 1e-5]


def as_doubts(found: Iterable[Fault]) -> list[Fault]:
    """For a method that keeps faults."""
    return [fault._replace(scored=fault.problem != "flat") for fault in found]
