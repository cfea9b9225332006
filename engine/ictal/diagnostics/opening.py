"""A study opened as `score` would open it, but from only some files if all would take too long."""

from __future__ import annotations

import time
from collections.abc import Collection
from typing import Any

import numpy as np

from ictal.diagnostics.sampling import Size, work_of
from ictal.intervals import HOUR
from ictal.io.discovery import Cohort, find_recordings
from ictal.io.headers import BatchMap, Headers
from ictal.io.recording import Recording
from ictal.io.source import Source
from ictal.run import Batch

MOST_SECONDS = 20.0
_GROWTH = 8  # from one round of headers to the next, and the size of the first
_RUNS = 32  # of neighbouring files in a round, so that hours stay as whole as they are


class _SomeHeaders(Headers):
    def __init__(self, map: BatchMap) -> None:
        super().__init__(map=map)
        self.runs: dict[str, object] = {}  # the one in which each path was read
        self.share, self.seconds_left = 1.0, 0.0

    def read(self, paths: Collection[str], *arguments: Any, **options: Any) -> dict[str, Source]:
        random, began = np.random.default_rng(), time.perf_counter()
        unread, found, count = list(paths), {}, _GROWTH
        while unread and count >= 1:
            runs, chosen = min(_RUNS, count), dict[str, object]()
            for number, cell in enumerate(np.array_split(np.array(unread, object), runs)):
                run = np.roll(cell, random.integers(len(cell) + 1))[: -(-count // runs)]
                chosen |= dict.fromkeys(run, (len(unread), number))
            found = super().read(chosen, *arguments, **options)
            self.runs |= chosen
            unread = [path for path in unread if path not in chosen]
            spent = max(time.perf_counter() - began, 1e-6)
            self.share = len(self.runs) / len(paths)
            self.seconds_left = spent / self.share - spent
            count = min(_GROWTH * count, int(len(self.runs) * (MOST_SECONDS / spent - 1)))
        return {path: found[path] for path in paths if path in found}


class Opening(Batch):
    """Its `recordings` stand for a study of so many `hours`, and of this `size`."""

    def _find(self, **more: Any) -> Cohort:
        self.headers = _SomeHeaders(self._map_headers)
        return find_recordings(self._inputs, headers=self.headers, **more, **self._reading)

    def _open(self) -> None:
        self.hours = subjects = work = 0.0
        for recording in self.recordings:
            runs = self._runs(recording)
            weight = 1 / self.headers.share if runs else 1.0
            self.hours += weight * recording.segments.total / HOUR
            work += weight * work_of([recording])
            # A subject that lies within one run was as likely to be missed as any one file.
            subjects += weight if len(runs) == 1 else 1
        self.size = Size(subjects, work)

    def _runs(self, recording: Recording) -> set[object]:
        """Empty for what is not made of files, such as a store."""
        return {self.headers.runs.get(part.source.path) for part in recording.parts} - {None}
