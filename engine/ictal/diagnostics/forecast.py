"""How long `score` would take over a whole study on one device, and what the time would go on.

The samples go through `score` itself, from where they lie, so no step of it is left out.
"""

from __future__ import annotations

import statistics
import time
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from dask.system import CPU_COUNT

from ictal.diagnostics.extrapolation import Draw, Extrapolation, SampleRun
from ictal.diagnostics.sampling import Sampler, Size, cut, unit_seconds, units_of, work_of
from ictal.diagnostics.start_up import start_up_seconds
from ictal.errors import IctalError, PartialFailure, WriteError, collect_warnings
from ictal.execution.executor import Executor
from ictal.intervals import Intervals
from ictal.io.locations import Location
from ictal.io.recording import Recording
from ictal.quality.mains import mains_of
from ictal.results.folder import Results
from ictal.scoring.commands import score
from ictal.scoring.features import SCORING, Extractor
from ictal.scoring.model import Model
from ictal_kernels.backends import Backend
from ictal_kernels.cpu.jit import timed_loading
from ictal_kernels.features import span_features

_ASIDE = 0.2  # of the last sample's size, which is what storage is timed on
_KERNEL_TRIALS = 3  # subjects
_TRIES, _MORE_TIMINGS = 4, 2


class Times(NamedTuple):
    """Seconds. `storage` and `device` are what reading and the kernels would each take alone."""

    whole: float
    storage: float
    device: float
    sampled: float  # of recording, in the last sample

    @property
    def bound(self) -> str:
        host = self.whole - self.storage - self.device
        shares = {"storage": self.storage, "host": host, "device": self.device}
        return max(shares, key=shares.__getitem__)


@dataclass
class Stopwatch:
    seconds: float = 0.0
    idle: float = 0.0  # in which every thread waited
    loading: float = 0.0  # in which Numba compiled, or loaded what it had compiled


@contextmanager
def timed() -> Iterator[Stopwatch]:
    timing, began, worked = Stopwatch(), time.perf_counter(), time.process_time()
    with timed_loading(lambda spent: setattr(timing, "loading", spent)):
        yield timing
    timing.seconds = time.perf_counter() - began
    timing.idle = max(timing.seconds - (time.process_time() - worked), 0.0)


@dataclass
class Forecaster:
    """`options` are `score`'s, with a model and a device. `failures` gains what is unreadable."""

    sampler: Sampler
    size: Size  # of the whole study
    options: Mapping[str, Any]
    scratch: Location
    failures: list[str]

    def times(self, *, report: bool, at_least: float, gpus: int) -> Times:
        where = {name: self.options[name] for name in ("device", "backend", "workers")}
        # Warnings would be about the sample, and not the study.
        with collect_warnings(held_back=True), Executor(SCORING, quiet=True, **where) as executor:
            scoring = Extrapolation(self.sampler, self._run, at_least)
            sample = scoring.largest.sample
            seconds = scoring.seconds(self.size)
            ends = [self._start_and_end(scoring, report)]
            if ends[0] > seconds / 2:  # so much of the whole must not rest on one timing
                ends += [self._start_and_end(scoring, report) for _ in range(_MORE_TIMINGS)]
            reading = self._reading(executor, _ASIDE * work_of(sample) / self.sampler.size.work)
            kernels = self._kernels(executor.backend, _results(scoring.largest).recordings)
            kernels /= gpus or min(executor.threads, CPU_COUNT)
        storage = min(max(reading, scoring.idle(self.size)), seconds)
        sampled = sum(each.segments.total for each in sample)
        return Times(seconds + statistics.mean(ends), storage, min(kernels, seconds), sampled)

    def _run(self, draw: Draw) -> SampleRun:
        """Another is drawn if none of a sample could be read, or if its run had to compile."""
        for left in reversed(range(_TRIES)):
            sample, folder = draw(), self.scratch / uuid.uuid4().hex
            try:
                with timed() as timing:
                    self._score(sample, folder)
            except IctalError as error:
                if not left or isinstance(error, WriteError):
                    raise
                self.failures += str(error).splitlines()
                continue
            if timing.loading < 0.05 * timing.seconds:
                break
        return SampleRun(sample, timing.seconds, timing.idle, folder)

    def _score(self, sample: Sequence[Recording], folder: Location) -> None:
        try:
            score(sample, folder, report=False, quiet=True, **self.options)
        except PartialFailure as some:
            self.failures += some.failures

    def _start_and_end(self, scoring: Extrapolation, report: bool) -> float:
        seconds = start_up_seconds(scoring.narrowest.sample[0], {**self.options, "report": report})
        return seconds + (self._reporting(scoring) if report else 0.0)

    def _reporting(self, scoring: Extrapolation) -> float:
        """Most of it is figures that are drawn once, if there is any seizure."""
        from ictal.reporting.report import write_report  # Matplotlib is slow to import

        def seconds(trial: SampleRun) -> float:
            results = _results(trial)
            with timed() as timing:
                write_report(results, None)
            return timing.seconds

        seconds(scoring.narrowest)  # for what start-up has counted
        absent = self.size.subjects - len(scoring.largest.sample)
        if absent < 1 or scoring.widest is scoring.narrowest:
            return seconds(scoring.largest)
        more = max(seconds(scoring.widest) - seconds(scoring.narrowest), 0.0)
        return seconds(scoring.largest) + absent * more / (len(scoring.widest.sample) - 1)

    def _reading(self, executor: Executor, share: float) -> float:
        sample = self.sampler.draw(max(share, executor.threads * self.sampler.least))
        parts = [
            (recording.take(group.channels), start, stop)
            for recording in sample
            for group in Extractor(recording, self.options["model"].settings, None).groups
            for start, stop, _ in units_of(recording)
        ]
        if any(recording.is_remote for recording in sample):
            executor.read_ahead()
        with timed() as timing:
            executor.map(_read, parts, label="")
        return timing.seconds * self.size.work / work_of(sample)

    def _kernels(self, backend: Backend, sample: Sequence[Recording]) -> float:
        """On one core or GPU, with the samples already there."""
        some = sample[:: -(-len(sample) // _KERNEL_TRIALS)]
        rates = [_kernel_rate(each, self.options["model"], backend) for each in some]
        weights = [work_of([each]) for each in some]
        return float(np.average(rates, weights=weights)) * self.size.work


def _results(trial: SampleRun) -> Results:
    """As its run had them, with the subjects that could be read."""
    subjects = {each["subject"] for each in Results(trial.results).record["inputs"]}
    return Results(trial.results, [each for each in trial.sample if each.subject in subjects])


def _read(part: tuple[Recording, float, float], _: Backend) -> None:
    recording, start, stop = part
    with suppress(IctalError):  # the runs report what cannot be read
        recording.read_stored(round(start * recording.rate), round(stop * recording.rate))


def _kernel_rate(recording: Recording, model: Model, backend: Backend) -> float:
    """Seconds for each unit of work."""
    mains = mains_of(recording, model.settings.mains, {})["frequency"]
    extractor = Extractor(recording, model.settings, mains)
    start = model.settings.times(recording)[0]
    times = model.settings.times(recording, start, start + unit_seconds(recording))
    group = extractor.groups[0]
    part, plan = recording.take(group.channels), replace(extractor.plan, pairs=group.pairs)
    first, stop = plan.raw_range(times)
    stored, calibration = part.read_stored(first, stop)
    with backend.active():
        span = backend.to_device(stored), calibration, first, times, plan, None
        measures = backend.to_device(plan.blank_faults(len(part.names), times))
        for _ in range(2):  # the first makes the tables and plans
            with timed() as timing:
                backend.kernel(span_features)(*span, measures)
                backend.synchronize()
    return timing.seconds / work_of([cut(part, Intervals(start, times[-1] + plan.window))])
