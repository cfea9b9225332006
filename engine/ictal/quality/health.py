"""Only a subject's history and a lead's neighbours show that it has died, so this takes the notes
of all the hours together."""

from __future__ import annotations

import math
import statistics
from collections import deque
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ictal.intervals import HOUR, Intervals
from ictal.io.recording import Recording
from ictal.quality.notes import PARAMETERS, TICKS_AN_HOUR, Notes
from ictal.quality.sizes import quantile_of_known
from ictal.results.quality import Fault


class Health(NamedTuple):
    faults: list[Fault]  # of every channel, in no order
    sizes: np.ndarray  # (ticks, channels) log size from the subject's start; NaN without signal


def judge(
    recording: Recording, hours: Mapping[int, Mapping[str, Notes]], white_is_signal: bool
) -> Health:
    """A subject's health, from each hour's notes by channel. No hour depends on a later one."""
    names, faint = recording.names, math.log(PARAMETERS.faint)
    sizes = np.full((max(hours, default=0) + 1, TICKS_AN_HOUR, len(names)), np.nan, np.float32)
    for hour, notes in hours.items():
        sizes[hour] = np.array([notes[name]["sizes"] for name in names], np.float32).T / 100
    typical = quantile_of_known(sizes.transpose(0, 2, 1), 0.5)
    highest = quantile_of_known(sizes.transpose(0, 2, 1), 0.9)
    units = np.array([channel.unit for channel in recording.channels])
    faults, in_order = [], sorted(hours.items())
    for c, name in enumerate(names):
        neighbours = quantile_of_known(typical[:, units == units[c]], 0.75) - math.log(2)
        usual = math.nan  # its size when it last lived throughout an hour
        lived: deque[float] = deque(maxlen=PARAMETERS.history)
        for hour, notes in in_order:
            start, own = hour * HOUR, notes[name]
            faults += [Fault(name, *row) for row in own["faults"]]
            reference = np.fmax(neighbours[hour], highest[hour, c]) if math.isnan(usual) else usual
            dead = [
                (onset, offset)
                for onset, offset, size, white in own["noise"]
                if (white and not white_is_signal) or size < reference - faint
            ]
            if dead:
                faults += [Fault(name, *times, "no signal", False) for times in dead]
                ticks = start + PARAMETERS.tick * np.arange(TICKS_AN_HOUR)
                touched = Intervals.of(dead).overlap(ticks, ticks + PARAMETERS.tick) > 0
                sizes[hour, touched, c] = np.nan
                usual = reference
            elif not np.isnan(typical[hour, c]):
                if typical[hour, c] < usual - faint:
                    faults.append(Fault(name, start, start + HOUR, "faint", True))
                lived.append(float(typical[hour, c]))
                usual = min(lived[-1], statistics.median_low(lived))  # an hour may be all seizure
    return Health(faults, sizes.reshape(-1, len(names)))
