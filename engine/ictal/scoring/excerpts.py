"""Short stretches of the samples, read again for a closer look, and what is remembered of them."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ictal.errors import IctalError
from ictal.execution.executor import Executor
from ictal.io.recording import Recording
from ictal.results.blocks import Memo
from ictal.results.window_store import StoredWindows
from ictal.results.windows import Windows
from ictal.scoring.long_recordings import shape
from ictal_kernels.backends import Backend
from ictal_kernels.features import FeaturePlan, window_samples
from ictal_kernels.features.plan import SHORTEST_WINDOW

_MARGIN = 5.0  # seconds, which is more than any filter needs


@dataclass(frozen=True)
class Excerpt:
    recording: Recording  # only the channels to look at, and the files around
    mains: float | None
    start: float
    seconds: int

    @classmethod
    def of(cls, windows: Windows, channels: Sequence[int], start: float, stop: float) -> Excerpt:
        part = windows.recording.between(start - _MARGIN, stop + _MARGIN).take(channels)
        seconds = max(math.floor(stop - start + 1e-6), math.ceil(SHORTEST_WINDOW / part.rate))
        return cls(part, windows.mains["frequency"], round(start, 2), seconds)

    @property
    def identity(self) -> tuple[object, ...]:
        samples = self.recording.identity(self.start - _MARGIN, self.start + self.seconds + _MARGIN)
        return samples, self.mains, self.start, self.seconds

    def only(self, channel: int) -> Excerpt:
        return replace(self, recording=self.recording.take([channel]))

    def read(self, backend: Backend) -> np.ndarray:
        """(channels, samples) at the rate of the check of shape, patched and notched."""
        plan = FeaturePlan(self.recording.rate, self.seconds, self.mains, (), shape.RATE, True)
        times = np.array([self.start])
        first, stop = plan.raw_range(times)
        stored, calibration = self.recording.read_stored(first, stop)
        kernel, samples = backend.kernel(window_samples), backend.to_device(stored)
        return backend.to_host(kernel(samples, calibration, first, times, plan))[:, 0]


class Memos(NamedTuple):
    """What has been learnt from one subject's samples, so that they are not read again."""

    edges: Memo
    shapes: Memo
    probes: Memo

    @classmethod
    def of(cls, windows: Windows | None, source: Windows | None = None) -> Memos:
        """Those of stored windows, and of the stored windows that they were copied from."""
        kept = [w.features.location for w in (windows, source) if isinstance(w, StoredWindows)]
        return cls(*(Memo(*(place / f"{name}.json" for place in kept)) for name in cls._fields))

    def save(self) -> None:
        for memo in self:
            memo.save()


class Question(NamedTuple):
    item: Any
    key: str
    memo: Memo


class Unread(NamedTuple):
    """In place of an answer, where the samples could not be read."""

    cause: str


def answer(
    task: Callable[[Any, Backend], Any],
    questions: Sequence[Question],
    executor: Executor,
    label: str,
) -> list[Any]:
    """Each question's answer, from its memo or else from `task`, whose answers are JSON."""
    new = {(id(q.memo), q.key): q for q in questions if q.key not in q.memo}
    found = executor.map(partial(_or_unread, task), [q.item for q in new.values()], label=label)
    unread = {}
    for (place, question), result in zip(new.items(), found, strict=True):
        if isinstance(result, Unread):
            unread[place] = result
        else:
            question.memo[question.key] = result
    return [unread.get((id(q.memo), q.key)) or q.memo[q.key] for q in questions]


def _or_unread(task: Callable[[Any, Backend], Any], item: Any, backend: Backend) -> Any:
    try:
        return task(item, backend)
    except IctalError as error:
        return Unread(str(error))
