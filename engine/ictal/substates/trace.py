"""What both commands cut into tasks: each channel as the wavelets see it, in blocks of windows."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ictal.errors import IctalError, noting, warn
from ictal.execution.tasks import Task
from ictal.execution.workload import Workload
from ictal.intervals import Floats, Intervals, to_samples
from ictal.io.locations import Location
from ictal.io.recording import Recording
from ictal.results.stores import keep_only
from ictal.run import Run
from ictal.substates.method import Conditioned, Coupled, Evidence, condition, couple, z_scores
from ictal.substates.options import Grid, Surrogates
from ictal.substates.parameters import SIGNAL
from ictal.substates.results import TraceStore
from ictal_kernels.backends import Array, Backend
from ictal_kernels.coupling import CouplingPlan, longest_stretch
from ictal_kernels.features.mains import find_mains
from ictal_kernels.resampling import resampling_margin
from ictal_kernels.shim import reflected
from ictal_kernels.wavelet import MORLET

_TASK_MEMORY = 2**29  # bytes for the kernel's definition; the fused loops need a tenth of it
_STRETCH_SECONDS = 112.0  # for one call on a CPU: it fills four of the slow wavelets' FFTs
_MAINS_SECONDS = 300.0  # searched for a line
_HEADROOM = 3.3  # a decimated rate, over the highest wavelet's frequency
_WORTH_DECIMATING = 1.25
_FILTER_REACH = 20.0  # seconds, beyond the wavelets' own reach, that any filter or control draws on

_PROBES = ("resampling", "filters", "coupling", "wavelets", "surrogates")
COUPLING = Workload(_PROBES, reason="coupling is fused for it")
STATES = COUPLING._replace(probes=(*_PROBES, "kmeans", "hmm"))


@dataclass(frozen=True, eq=False)
class FieldTrace:
    """Sample n is at n / rate seconds, where the rate is the plan's and not the recording's."""

    recording: Recording  # one channel
    plan: CouplingPlan
    segments: Intervals  # sample numbers; only the segments that are long enough
    mains: float | None

    @property
    def rate(self) -> float:
        return self.plan.rate

    @property
    def names(self) -> dict[str, str]:
        """The columns that begin each of its rows in a table."""
        return {"subject": self.recording.subject, "channel": self.recording.names[0]}

    @property
    def label(self) -> str:
        return " ".join(self.names.values())

    def notched(self, mains: str | int) -> FieldTrace:
        """With notches at 50 or 60 Hz, at "none", or by "auto" at the line that it begins with."""
        if mains != "auto":
            return replace(self, mains=None if mains == "none" else float(mains))
        begin, channel = self.segments.starts[0] / self.rate, self.recording
        samples = channel.read(begin, min(begin + _MAINS_SECONDS, channel.duration))
        return replace(self, mains=find_mains(samples, channel.rate))

    def facts(self, first: float, stop: float, window: int = 0) -> list[Any]:
        """For a key: all that decides these samples, and any `window` that begins among them."""
        reach = (self.plan.margin + window) / self.rate + _FILTER_REACH
        identity = self.recording.identity(first / self.rate - reach, stop / self.rate + reach)
        within = self._overlapping(first, stop) & Intervals(first, stop)
        return [asdict(self.plan), self.mains, (identity, list(within))]

    def read(self, first: int, stop: int, margin: int, backend: Backend) -> Conditioned:
        """Samples `first − margin` to `stop + margin`, reflected at a segment's ends."""
        segments = self._overlapping(first, stop)
        begin, end = int(segments.starts[0]), int(segments.stops[-1])
        low, high = max(first - margin, begin), min(stop + margin, end)
        settling = math.ceil(SIGNAL.notch_settling * self.rate)
        wanted = range(max(low - settling, begin), min(high + settling, end))
        samples, lost = self._conditioned(wanted, backend)
        samples = samples[0, low - wanted.start : high - wanted.start]
        before = low - (first - margin)
        samples = reflected(samples, before, stop + margin - high)
        return Conditioned(samples, lost, first, stop, slice(before, before + high - low))

    def seconds(self, start: float, stop: float, backend: Backend) -> np.ndarray:
        """The samples between two times, of which some were recorded."""
        first, end = round(start * self.rate), round(stop * self.rate)
        return backend.to_host(self.read(first, end, 0, backend).samples)

    def measure(
        self, block: WindowBlock, backend: Backend, smoothing: float | None = None
    ) -> Coupled:
        """A block's coupling, taken a stretch at a time."""
        parts = [Coupled.blank(0, self.plan, smoothing)]
        longest = longest_stretch(self.plan, backend, int(_STRETCH_SECONDS * self.rate))
        for first, stop in block.stretches(*longest):
            rows = slice(*np.searchsorted(block.starts, [first, stop]))
            starts, counted = block.starts[rows], Intervals(first, stop)
            end = max(stop, int(starts.max(initial=-block.length)) + block.length)
            signal = self.read(first, end, self.plan.margin, backend)
            found = couple(signal, self.plan, starts, block.length, counted, smoothing, backend)
            parts.append(found)
        return Coupled.joined(parts)

    def z_scores(
        self, excerpts: list[tuple[int, int]], test: Surrogates, empty: np.ndarray, backend: Backend
    ) -> Evidence:
        signals = (self.read(first, stop, self.plan.margin, backend) for first, stop in excerpts)
        return z_scores(signals, self.plan, backend, empty=empty, **asdict(test))

    def _overlapping(self, first: float, stop: float) -> Intervals:
        low = np.searchsorted(self.segments.stops, first, side="right")
        return self.segments[low : np.searchsorted(self.segments.starts, stop)]

    def _conditioned(self, wanted: range, backend: Backend) -> tuple[Array, Intervals]:
        native = self.recording.rate
        ratio = native / self.rate
        extra = 0 if ratio == 1 else math.ceil(resampling_margin(native, self.rate) * native)
        first = math.floor(wanted.start * ratio) - extra
        raw = self.recording.read_samples(first, math.ceil(wanted.stop * ratio) + extra)
        return condition(raw, first, native, self.rate, wanted, self.mains, backend)


class WindowBlock(NamedTuple):
    owned: Intervals  # the samples that count towards this block's totals
    starts: np.ndarray  # (windows,) int64, each within `owned`
    length: int  # of a window, in samples
    rate: float

    @property
    def times(self) -> Floats:
        """The windows' centres."""
        return (self.starts + self.length / 2) / self.rate

    def facts(self, trace: FieldTrace) -> list[Any]:
        """For a key: all that decides this block of a trace."""
        samples = trace.facts(self.owned.starts[0], self.owned.stops[-1], self.length)
        return [*samples, (self.length, len(self.starts), int(self.starts[-1]))]

    def stretches(self, samples: int, windows: int) -> Iterator[tuple[int, int]]:
        """What it owns, in parts of at most so many samples and windows."""
        longest = samples
        if len(self.starts) > windows:
            longest = min(longest, windows * np.diff(self.starts).min())
        for begin, end in self.owned:
            for first in range(int(begin), int(end), int(longest)):
                yield first, min(first + int(longest), int(end))


class SlidingWindows:
    """Windows begin at each segment's start, every `step` seconds, and never cross a break.

    They are numbered through all the segments, so that a block is `rows` of them whatever gaps it
    spans. Only their count in each segment is held, so months of them cost nothing to plan.
    """

    def __init__(
        self, segments: Intervals, rate: float, window: float, step: float, rows: int = 1
    ) -> None:
        self._segments, self._rate, self._step, self.rows = segments, rate, step, rows
        self._length = int(to_samples(window, rate))
        spare = segments.durations - self._length
        counts = np.floor(spare / (step * rate)).astype(np.int64) + 1
        counts[to_samples(step * counts, rate) <= spare] += 1  # rounding may make room for another
        self._before = np.r_[0, np.cumsum(np.maximum(counts, 0))]
        self.count = int(self._before[-1])
        self.blocks = range(math.ceil(self.count / rows))

    def block(self, number: int) -> WindowBlock:
        """Between them, the blocks own every sample."""
        return self[number * self.rows : (number + 1) * self.rows]

    def __getitem__(self, rows: slice) -> WindowBlock:
        """These windows, which own the samples up to the next one."""
        first, stop, _ = rows.indices(self.count)
        numbers = np.arange(first, min(stop + 1, self.count))
        segment = np.searchsorted(self._before, numbers, side="right") - 1
        into = to_samples(self._step * (numbers - self._before[segment]), self._rate)
        starts = self._segments.starts[segment].astype(np.int64) + into
        end = starts[-1] if stop < self.count else np.inf
        owned = self._segments & Intervals(starts[:1], end) if len(starts) else Intervals()
        return WindowBlock(owned, starts[: stop - first], self._length, self._rate)

    def spans(self, size: int) -> Iterator[tuple[range, float]]:
        """The blocks' numbers, `size` at a time, and about how many seconds those stand for."""
        each = self._segments.total / self._rate / self.count
        for first in self.blocks[::size]:
            windows = min(size * self.rows, self.count - first * self.rows)
            yield self.blocks[first : first + size], windows * each


def open_traces(
    run: Run, grid: Grid, prepare: Callable[[Recording], Recording] | None = None
) -> list[FieldTrace]:
    """Every channel of a run. A subject that cannot be used, or prepared, is one failure."""
    traces = []
    for recording in run.recordings:
        with noting(run.failures):
            traces += channel_traces(prepare(recording) if prepare else recording, grid)
    if not traces:
        raise IctalError("\n".join(run.failures))
    return traces


def each_channel(
    run: Run, store: TraceStore, graph: Callable[[FieldTrace, Location], Task], label: str
) -> dict[FieldTrace, Any]:
    """The result of each trace's `graph`, which is given a folder for what it keeps for a rerun.

    A subject of which any task fails is left out, and it alone.
    """
    subjects: dict[str, list[FieldTrace]] = {}
    for trace in store.paths:
        subjects.setdefault(trace.recording.subject, []).append(trace)
    goals = {}
    for subject, traces in subjects.items():
        folder = run.kept(subject)
        channels = {store.name(t): graph(t, folder / store.name(t)) for t in traces}
        goals[subject] = Task(_subject, (folder, set(channels)), *channels.values())
    found: dict[FieldTrace, Any] = {}
    for subject, results in run.each_subject(goals, label=label, memory=_TASK_MEMORY):
        found.update(zip(subjects[subject], results, strict=True))
    if not found:
        raise IctalError("\n".join(run.failures))
    return found


def _subject(kept: tuple[Location, set[str]], _: Backend, *channels: Any) -> tuple[Any, ...]:
    keep_only(*kept)
    return channels


def channel_traces(recording: Recording, grid: Grid) -> list[FieldTrace]:
    """A trace for each channel, as yet without notches, or an error that says what would work."""
    target = SIGNAL.rate * math.ceil(_HEADROOM * grid.amplitude_hz[-1] / SIGNAL.rate)
    rate = target if recording.rate > _WORTH_DECIMATING * target else recording.rate
    plan = _plan(recording.subject, rate, grid)
    ranges = recording.sample_ranges * (rate / recording.rate)
    segments = Intervals(np.ceil(ranges[:, 0] - 1e-6), np.floor(ranges[:, 1] + 1e-6))
    segments = _long_enough(recording.subject, segments, rate, grid)
    channels = (recording.take([i]) for i in range(len(recording.channels)))
    return [FieldTrace(channel, plan, segments, None) for channel in channels]


def _plan(subject: str, rate: float, grid: Grid) -> CouplingPlan:
    highest = SIGNAL.highest * rate
    amplitudes = tuple(f for f in grid.amplitude_hz if f <= highest)
    needed = math.ceil(max(grid.amplitude_hz[-1], grid.phase_hz[-1]) / SIGNAL.highest)
    carried = (
        f"{subject} is sampled at {rate:.7g} Hz, which carries wavelets up to {highest:.4g} Hz"
    )
    if not amplitudes or grid.phase_hz[-1] > highest:
        raise IctalError(
            f"{carried}; keep --phase-hz and --amplitude-hz below that, or record at {needed} Hz "
            "or more."
        )
    if amplitudes != grid.amplitude_hz:
        warn(f"{carried}, so higher ones are left out; the whole range needs {needed} Hz or more.")
    return CouplingPlan(rate, grid.phase_hz, amplitudes)


def _long_enough(subject: str, segments: Intervals, rate: float, grid: Grid) -> Intervals:
    wavelet = MORLET.reach(grid.phase_hz[0])
    least, seconds = max(wavelet, grid.window), segments.durations / rate
    if not (seconds >= least).any():
        longest = seconds.max(initial=1 / rate)
        remedy = f"a --window of {longest:.3g} s or less"
        if wavelet > longest:
            lowest = math.ceil(10 * MORLET.reach(1) / longest) / 10
            remedy = f"`ictal coupling` with --phase-hz from {lowest:g} Hz and {remedy}"
        raise IctalError(
            f"{subject} has at most {longest:.3g} s without a break, and its windows and slowest "
            f"wavelet need {math.ceil(10 * least) / 10:g} s; use a longer recording, or {remedy}."
        )
    if (short := seconds < least).any():
        warn(
            f"{subject} has {short.sum()} segments shorter than the {least:.3g} s that its windows "
            f"and slowest wavelet need; their {seconds[short].sum():.3g} s are left out."
        )
    return segments[~short]
