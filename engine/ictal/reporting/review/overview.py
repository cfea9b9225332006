"""The outline of a subject's traces over hours or months, made a block at a time and kept."""

from __future__ import annotations

import math
import time
from typing import NamedTuple

import numpy as np

from ictal.intervals import Floats
from ictal.io.recording import Recording, to_samples
from ictal.reporting.review.columns import extremes, highest_by_column
from ictal.results.declaration import Curve
from ictal.results.windows import HOUR

_BLOCK_VALUES, _BINS_A_BLOCK = 8_000_000, 600
_PATIENCE = 0.3  # seconds of work before an answer; the page asks again for the rest


class Block(NamedTuple):
    starts: Floats
    length: float
    reach: np.ndarray  # (bins, channels, 2): minus the least, and the greatest


class Overview:
    """From the stored windows where the run has them, and otherwise from the samples."""

    def __init__(self, recording: Recording, curve: Curve | None) -> None:
        self._recording, self._curve = recording, curve
        stored = curve is not None and curve.rms is not None
        self._blocks: dict[int, Block] = {}
        values_a_second = recording.rate * len(recording.names)
        self._length = HOUR if stored else min(HOUR, math.ceil(_BLOCK_VALUES / values_a_second))
        self.meaning = "± the RMS of each window" if stored else "the range of the samples"

    def read(self, edges: Floats) -> tuple[np.ndarray, float]:
        """(channels, columns, 2) extremes, and the time up to which they are complete."""
        shown = np.full((len(edges) - 1, len(self._recording.names), 2), np.nan, np.float32)
        first, stop = np.clip(edges[[0, -1]], 0, self._recording.duration) / self._length
        deadline, until, blocks = time.monotonic() + _PATIENCE, float(edges[-1]), []
        for number in range(int(first), math.ceil(stop)):
            if number not in self._blocks:
                if time.monotonic() > deadline:
                    until = number * self._length
                    break
                self._blocks[number] = self._block(number * self._length)
            blocks.append(self._blocks[number])
        if blocks:
            starts = np.concatenate([block.starts for block in blocks])
            reach = np.concatenate([block.reach for block in blocks])
            shown = highest_by_column(starts, blocks[0].length, reach, edges)
        return (shown * [-1, 1]).transpose(1, 0, 2), until

    def _block(self, start: float) -> Block:
        recording, curve = self._recording, self._curve
        if curve and curve.rms:
            starts, rms = curve.rms(start, start + self._length)
            return Block(starts, curve.window, np.stack([rms, rms], axis=2))
        first, stop = to_samples([start, start + self._length], recording.rate).tolist()
        size = math.ceil(self._length * recording.rate / _BINS_A_BLOCK)
        reach = extremes(recording.read_samples(first, stop), size).transpose(1, 0, 2)
        reach[..., 0] *= -1
        starts = np.arange(first, stop, size) / recording.rate
        return Block(starts, size / recording.rate, reach)
