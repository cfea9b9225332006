"""One channel as the wavelets see it: decimated, notched, and reflected at a segment's ends."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ictal.errors import IctalError, noting, warn
from ictal.intervals import Intervals
from ictal.io.recording import Recording
from ictal.run import Run
from ictal.substates.grid import Grid
from ictal.substates.parameters import SIGNAL
from ictal_kernels.backends import Backend
from ictal_kernels.coupling import CouplingPlan
from ictal_kernels.features.mains import find_mains
from ictal_kernels.filters import bridge, zero_phase
from ictal_kernels.resampling import resample, resampling_margin
from ictal_kernels.wavelet import MORLET

_MAINS_SECONDS = 300.0  # searched for a line
_HEADROOM = 3.3  # a decimated rate, over the highest wavelet's frequency
_WORTH_DECIMATING = 1.25
#: Seconds, beyond the wavelets' own reach, that any filter or control here draws on.
FILTER_REACH = 20.0


class Excerpt(NamedTuple):
    samples: np.ndarray  # (n,) float32, all finite
    lost: Intervals  # sample numbers of dropouts, which are bridged


@dataclass(frozen=True, eq=False)
class Trace:
    """Sample n is at n / rate seconds, where the rate is the plan's and not the recording's."""

    recording: Recording  # one channel
    plan: CouplingPlan
    mains: float | None
    segments: Intervals  # sample numbers; only the segments that are long enough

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

    def between(self, first: float, stop: float) -> Trace:
        """What a task needs in order to read these samples with their margins."""
        extra = self.plan.margin / self.rate + FILTER_REACH
        recording = self.recording.between(first / self.rate - extra, stop / self.rate + extra)
        return replace(self, recording=recording, segments=self._overlapping(first, stop))

    def read(self, first: int, stop: int, margin: int, backend: Backend) -> Excerpt:
        """Samples `first − margin` to `stop + margin`, on the host."""
        segments = self._overlapping(first, stop)
        begin, end = int(segments.starts[0]), int(segments.stops[-1])
        low, high = max(first - margin, begin), min(stop + margin, end)
        settling = math.ceil(SIGNAL.notch_settling * self.rate)
        wanted = range(max(low - settling, begin), min(high + settling, end))
        samples, lost = self._conditioned(wanted, backend)
        reflected = low - (first - margin), stop + margin - high
        kept = samples[low - wanted.start : high - wanted.start]
        return Excerpt(np.pad(kept, reflected, mode="reflect") if any(reflected) else kept, lost)

    def seconds(self, start: float, stop: float, backend: Backend) -> np.ndarray:
        """The samples between two times, of which some were recorded."""
        return self.read(round(start * self.rate), round(stop * self.rate), 0, backend).samples

    def _overlapping(self, first: float, stop: float) -> Intervals:
        low = np.searchsorted(self.segments.stops, first, side="right")
        return self.segments[low : np.searchsorted(self.segments.starts, stop)]

    def _conditioned(self, wanted: range, backend: Backend) -> Excerpt:
        native = self.recording.rate
        ratio = native / self.rate
        extra = math.ceil(resampling_margin(native, self.rate) * native) * (ratio != 1)
        first = math.floor(wanted.start * ratio) - extra
        raw = self.recording.read_samples(first, math.ceil(wanted.stop * ratio) + extra)
        gone = _dropouts(raw[0], round(SIGNAL.flat * native))
        for start, stop in gone:
            raw[0, int(start) : int(stop)] = np.nan
        samples = backend.to_device(raw)
        if len(gone):
            samples = backend.kernel(bridge)(samples)
        if ratio != 1:
            samples = backend.kernel(resample)(samples, first, native, self.rate, wanted)
        if self.mains:
            samples = zero_phase(samples, self.rate, self._notches, SIGNAL.notch_settling)
        edges = (np.round((edge + first) / ratio) for edge in (gone.starts, gone.stops))
        return Excerpt(backend.to_host(samples)[0], Intervals(*edges))

    def _notches(self, frequency: np.ndarray) -> np.ndarray:
        """Gaussian notches: like the paper's FIR ones, they ring only briefly after a spike."""
        assert self.mains
        line = self.mains * np.clip(np.round(frequency / self.mains), 1, SIGNAL.notches)
        gain, distance = np.ones_like(frequency), np.abs(frequency - line) / SIGNAL.notch_width
        near = (distance < 6) & (line < self.rate / 2)
        gain[near] = -np.expm1(-0.5 * distance[near] ** 2)
        return gain


def open_traces(
    run: Run, grid: Grid, mains: str | int, prepare: Callable[[Recording], Recording] | None = None
) -> list[Trace]:
    """Every channel of the run. A subject that cannot be used, or prepared, is one failure."""
    traces = []
    for recording in run.recordings:
        with noting(run.failures):
            traces += channel_traces(prepare(recording) if prepare else recording, grid, mains)
    if not traces:
        raise IctalError("\n".join(run.failures))
    return traces


def channel_traces(recording: Recording, grid: Grid, mains: str | int) -> list[Trace]:
    """A trace for each channel, or an error that says what would work."""
    target = SIGNAL.rate * math.ceil(_HEADROOM * grid.amplitude_hz[-1] / SIGNAL.rate)
    rate = target if recording.rate > _WORTH_DECIMATING * target else recording.rate
    plan = _plan(recording.subject, rate, grid)
    ranges = recording.sample_ranges * (rate / recording.rate)
    segments = Intervals(np.ceil(ranges[:, 0] - 1e-6), np.floor(ranges[:, 1] + 1e-6))
    segments = _long_enough(recording.subject, segments, rate, grid)
    channels = [recording.take([i]) for i in range(len(recording.channels))]
    begin = segments.starts[0] / rate
    return [Trace(channel, plan, _mains(channel, begin, mains), segments) for channel in channels]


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


def _mains(channel: Recording, begin: float, choice: str | int) -> float | None:
    if choice != "auto":
        return None if choice == "none" else float(choice)
    return find_mains(
        channel.read(begin, min(begin + _MAINS_SECONDS, channel.duration)), channel.rate
    )


def _dropouts(samples: np.ndarray, flat: int) -> Intervals:
    """The samples that are missing, or that hold one value `flat` times or more."""
    held = Intervals.where(samples[1:] == samples[:-1])
    held = held[held.durations >= flat - 1].widen(0, 1)
    return held | Intervals.where(~np.isfinite(samples))
