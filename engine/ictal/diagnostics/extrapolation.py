"""Which samples to score, and what their times say of the whole study.

    seconds = a + b × subjects + c × work

Runs of more and more subjects, with next to nothing of each, give a and b. Runs of more and more
of the study then give c.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.optimize import nnls

from ictal.diagnostics.sampling import Sampler, Size
from ictal.io.locations import Location
from ictal.io.recording import Recording

#: The last sample is this share of the study, but takes between these many seconds to score.
SHARE, LEAST_SECONDS, MOST_SECONDS = 1 / 3, 1.5, 10.0
_GROWTH = 8  # from one sample to the next, at most
_NEAR = 0.7  # a sample that is this much of the one wanted will do

Draw: TypeAlias = Callable[[], Sequence[Recording]]


class SampleRun(NamedTuple):
    sample: Sequence[Recording]
    seconds: float
    idle: float  # of those, the ones in which every thread waited
    results: Location


class Extrapolation:
    """`run` scores a sample that it draws. `at_least` asks for seconds beyond the usual."""

    def __init__(self, sampler: Sampler, run: Callable[[Draw], SampleRun], at_least: float) -> None:
        self._sampler, self._run, self._trials = sampler, run, list[SampleRun]()
        self.narrowest = self._try(partial(sampler.briefly, 1))
        self.widest = self._add_subjects()
        self.largest = self._add_work(at_least)

    def seconds(self, size: Size) -> float:
        return self._fitted([trial.seconds for trial in self._trials], size)

    def idle(self, size: Size) -> float:
        return self._fitted([trial.idle for trial in self._trials], size)

    def _try(self, draw: Draw) -> SampleRun:
        self._trials.append(self._run(draw))
        return self._trials[-1]

    def _add_subjects(self) -> SampleRun:
        count, every, trial = 1, len(self._sampler.recordings), self.narrowest
        while count < every and trial.seconds - self.narrowest.seconds < _NEAR * LEAST_SECONDS:
            count = min(4 * count, every)
            trial = self._try(partial(self._sampler.briefly, count))
        return trial

    def _add_work(self, at_least: float) -> SampleRun:
        share = min(2 * self._sampler.least, 1.0)
        while True:
            trial = self._try(partial(self._sampler.draw, share))
            fixed, most = self.seconds(Size(0, 0)), max(MOST_SECONDS, at_least)
            rest = max(self.seconds(self._sampler.size) - fixed, 1e-3)
            wanted = np.clip(SHARE * rest, max(LEAST_SECONDS, at_least), most) / rest
            if share >= min(_NEAR * wanted, 1) or trial.seconds - fixed > 2 * most:
                return trial
            share = min(wanted, _GROWTH * share, 1.0)

    def _fitted(self, times: Sequence[float], size: Size) -> float:
        """By least squares, with none of the three terms negative."""
        scale = 1, *self._sampler.size
        sizes = np.divide([(1, *Size.of(trial.sample)) for trial in self._trials], scale)
        return float(nnls(sizes, times)[0] @ np.divide((1, *size), scale))
