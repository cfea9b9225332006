"""The search through a subject's samples, an hour at a time. Each hour is a question to
`excerpts.Samples`, so its answer is kept, and serves any threshold and any exclusions."""

from __future__ import annotations

import json
import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from ictal.errors import IctalError
from ictal.intervals import HOUR, Intervals
from ictal.io.recording import Recording
from ictal.results.events import CHANNEL_SEPARATOR, FREQUENCY
from ictal.results.windows import Windows
from ictal.scoring.absence.method import TICK, Network, Train, find_trains
from ictal.scoring.absence.parameters import FRAME, RATE, SEARCH
from ictal.scoring.archived import Verdicts
from ictal.scoring.excerpts import Samples
from ictal_kernels.backends import Backend
from ictal_kernels.features import FeaturePlan, window_samples

_TICK_SECONDS = TICK // RATE
_PIECE = 2**22  # stored samples that are read at a time, over all channels


def trains_of(samples: Samples, hours: Sequence[int], network: Network, mark: str) -> pd.DataFrame:
    """A row for each train of each channel, cut at the hours' ends. `mark` is the model's."""

    def question(windows: Windows, span: tuple[int, int]) -> _Hour:
        near = windows.recording.between(span[0] - _TICK_SECONDS, span[1] + _TICK_SECONDS)
        return _Hour(near, windows.mains["frequency"], span[0] + SEARCH.context, network)

    spans = [(h * HOUR - SEARCH.context, (h + 1) * HOUR + SEARCH.context) for h in hours]
    recalled = partial(_recalled, samples.windows.recording)
    answers = samples.searches(f"trains {mark}", spans, question, recalled)
    rows = [row for answer in answers for row in json.loads(answer)]
    kinds = {"channel": int} | dict.fromkeys(Train._fields[:-1], float) | {"objection": object}
    return pd.DataFrame(rows, columns=list(kinds)).astype(kinds)


class _Hour(NamedTuple):
    """Which trains does an hour hold? The answer is text, since months of lists would be large.

    Each step that wants the trains parses it again, which costs under 1% of the search.
    """

    recording: Recording
    mains: float | None
    start: int
    network: Network

    def __call__(self, backend: Backend) -> str:
        start, stop, rows = self.start, self.start + HOUR, []
        recorded = self.recording.segments.within(start - SEARCH.context, stop + SEARCH.context)
        if not recorded:
            return _text([])
        ticks = range(
            int(recorded[0][0] // _TICK_SECONDS), math.ceil(recorded[-1][1] / _TICK_SECONDS)
        )
        origin = ticks.start * _TICK_SECONDS
        seen = (start - SEARCH.beyond, stop + SEARCH.beyond)
        frames = slice(*((time - origin) * RATE // FRAME for time in seen))
        for channel, signal in enumerate(self._read(ticks, backend)):
            for onset, offset, confidence, hertz, objection in find_trains(
                signal, self.network, frames
            ):
                onset, offset = max(origin + onset, start), min(origin + offset, stop)
                if onset < offset:
                    numbers = (
                        round(onset, 2),
                        round(offset, 2),
                        round(confidence, 4),
                        round(hertz, 2),
                    )
                    rows.append([channel, *numbers, objection])
        return _text(rows)

    def _read(self, ticks: range, backend: Backend) -> np.ndarray:
        """(channels, samples) at the search's rate: patched, bridged and notched."""
        recording, kernel = self.recording, backend.kernel(window_samples)
        plan = FeaturePlan(recording.rate, _TICK_SECONDS, self.mains, (), RATE, patch=True)
        signal = np.zeros((len(recording.names), len(ticks), TICK), np.float32)
        step = max(int(_PIECE / (len(signal) * recording.rate * _TICK_SECONDS)), 6)
        for at in range(0, len(ticks), step):
            own = slice(max(at - 1, 0), at + step)
            times = np.array(ticks[own], np.float64) * _TICK_SECONDS
            first, stop = plan.raw_range(times)
            stored, calibration = recording.read_stored(first, stop)
            piece = backend.to_host(
                kernel(backend.to_device(stored), calibration, first, times, plan)
            )
            if at:  # each piece comes less a constant of its own, which the tick in common shows
                piece += signal[:, at - 1 : at, -1:] - piece[:, :1, -1:]
            signal[:, at : at + step] = piece[:, bool(at) :]
        return signal.reshape(len(signal), -1)


def _recalled(
    recording: Recording, span: tuple[float, float], glimpse: str | None, verdicts: Verdicts
) -> str:
    """What the samples that are left show, and the earlier run's discharges in the rest."""
    if FREQUENCY not in verdicts.rows:
        raise IctalError(
            f"The archived files of {recording.subject} were not searched for spike-wave "
            "discharges; bring them back, or go on with the model that scored them."
        )
    gone = verdicts.gone & Intervals(span[0] + SEARCH.context, span[1] - SEARCH.context)
    rows, earlier = json.loads(glimpse or "[]"), verdicts.rows
    for each in earlier[gone.overlap(earlier["onset"], earlier["offset"]) > 0].to_dict("records"):
        named = str(each["channels"]).split(CHANNEL_SEPARATOR)
        rows += [
            [channel, *times, float(each["confidence"]), float(each[FREQUENCY]), ""]
            for channel, name in enumerate(recording.names)
            for times in gone.within(each["onset"], each["offset"])
            if name in named
        ]
    return _text(rows)


def _text(rows: list[list[object]]) -> str:
    return json.dumps(rows, separators=(",", ":"))
