"""One hour of some channels: the kernels that feed `method.find_spikes`, and what is kept of it."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from operator import or_
from typing import Any, NamedTuple

import numpy as np
from array_api_compat import array_namespace

from ictal.chronic.hour import Hour, Measured
from ictal.interictal import method, unscored
from ictal.interictal.parameters import ALONE, DEFINITION, SEARCH
from ictal.interictal.traces import Loops, Trace
from ictal.intervals import Intervals
from ictal.io.recording import Recording
from ictal.results.quality import Fault
from ictal_kernels.backends import Backend
from ictal_kernels.cpu import spike_search
from ictal_kernels.features.faults import CLIPPED, LOST
from ictal_kernels.resampling import resample
from ictal_kernels.spikes import block_levels, filter_bank, slope_spectra

LOOPS = Loops(spike_search.extremes, spike_search.spaced, spike_search.peak_shapes)
TRAIN = "spike train"
#: Seconds that are searched on either side of an hour, so that a train across its edge is seen.
_BESIDE = 22.0
COLUMNS = ("time", "amplitude", "width", "size")
POLARITIES = ("negative", "positive")
_SHORT_FILTER = 2  # the matched filters ask for no steeper one


class Searched(NamedTuple):
    recorded: Trace
    spikes: np.ndarray
    lost: dict[str, Intervals]  # by the problem's name in quality.csv


@dataclass(frozen=True)
class SpikeSearch:
    threshold: float
    seizures_known: bool
    margin: float = _BESIDE + 2
    keeps_faults: bool = False

    def key(self, recording: Recording, start: float, stop: float) -> Any:
        return DEFINITION, self.threshold, self.seizures_known

    def __call__(self, hour: Hour, backend: Backend) -> Measured:
        """Each of the values is a list by channel."""
        found = list(self.search(hour, backend))
        trains = reduce(or_, (each.lost[TRAIN] for each in found))
        values: dict[str, list[Any]] = defaultdict(list)
        left_out = []
        for c, (recorded, spikes, lost) in enumerate(found):
            name, kept = hour.recording.names[c], hour.usable[c].index(spikes["time"]) >= 0
            left_out += [Fault(name, *own, why, False) for why in lost for own in lost[why]]
            for times in filter(None, (trains, *lost.values())):
                kept &= times.index(spikes["time"]) < 0
            for column in COLUMNS:
                values[column].append(spikes[column][kept])
            values["waves"].append(_wave_sums(recorded, spikes[kept]))
        return Measured(values, left_out)

    def search(self, hour: Hour, backend: Backend) -> Iterator[Searched]:
        recording, (measures, edges) = hour.recording, hour.seconds
        start, stop = hour.judged.starts[0] - _BESIDE, hour.judged.stops[-1] + _BESIDE
        beside = Intervals([start, hour.stop], [hour.start, stop])
        # The shape of a peak at the very edge of a gap is unknown.
        unseen = ~recording.segments.widen(-ALONE.extent, -ALONE.extent)
        first = math.floor(start * SEARCH.rate)
        count = math.ceil((stop * SEARCH.rate - first) / SEARCH.segment) * SEARCH.segment
        signal = backend.to_host(hour.signal)
        for c, name in enumerate(recording.names):
            recorded = Trace(signal[c], hour.first, recording.rate)
            dropouts = unscored.dropouts(edges, measures[c, :, LOST])
            # Known seizures are searched too, so that a train may reach beyond their labels.
            seen = (hour.sound[c] | beside) - (unseen | recording.design.excluded(name) | dropouts)
            filtered, levels = _filtered(hour, c, range(first, first + count), backend)
            found = method.find_spikes(
                recorded, filtered, levels, seen, self.threshold, self.seizures_known, LOOPS
            )
            held = measures[c, :, CLIPPED]
            lost = {
                TRAIN: found.trains,
                "noise": found.loud,
                "no baseline": found.without_level,
                "dropouts": dropouts,
                "clipping": unscored.clipping(recorded, edges, held, found.spikes["time"]),
            }
            yield Searched(recorded, found.spikes, lost)


def _filtered(
    hour: Hour, channel: int, wanted: range, backend: Backend
) -> tuple[list[Trace], np.ndarray]:
    """Those samples at `SEARCH.rate`, through each of `method.filter_taps`; and their levels."""
    reach = SEARCH.frame // 2 - 1
    slow = backend.kernel(resample)(
        hour.signal[channel : channel + 1, :],
        hour.first,
        hour.recording.rate,
        SEARCH.rate,
        range(wanted.start - reach, wanted.stop + reach),
        _SHORT_FILTER,
    )[0, :]
    inner = slow[reach : reach + len(wanted)]
    powers = backend.kernel(slope_spectra)(inner, SEARCH.frame, SEARCH.bins)
    taps = backend.to_device(method.filter_taps(backend.to_host(powers)))
    filtered = backend.kernel(filter_bank)(slow, taps)
    blocks = array_namespace(filtered).reshape(filtered, (-1, SEARCH.block))
    levels = backend.to_host(backend.kernel(block_levels)(blocks))
    traces = [Trace(each, wanted.start, SEARCH.rate) for each in backend.to_host(filtered)]
    return traces, levels.reshape(len(traces), -1).T


def _wave_sums(recorded: Trace, spikes: np.ndarray) -> np.ndarray:
    """(`POLARITIES`, 3, samples): the count, sum and sum of squares of the spikes' waveforms."""
    waves = method.close_ups(recorded, spikes["time"]).astype(np.float64)
    waves += (spikes["amplitude"] - waves[:, waves.shape[1] // 2])[:, None]  # baselines at 0
    member = np.array([spikes["amplitude"] < 0, spikes["amplitude"] > 0], np.float64)
    return np.stack([member @ each for each in (np.ones_like(waves), waves, waves * waves)], axis=1)
