"""From windows' probabilities to seizures."""

import math
from dataclasses import dataclass

import numpy as np

from ictal.errors import IctalError
from ictal.intervals import Floats, Intervals, covered

_RELEASE_FRACTION = 0.6
#: Seconds. A seizure on both sides of a gap or dropout is one, if its parts are closer than this.
LONGEST_BREAK = 60.0


@dataclass(frozen=True)
class EventRule:
    """A seizure reaches `threshold`, and lasts while the probability stays at `release` or more."""

    threshold: float = 0.5
    release: float | None = None  # by default a fixed fraction of the threshold
    join: float = 10.0  # detections less than this many seconds apart are one
    min_duration: float = 10.0

    def __post_init__(self) -> None:
        if not 0 < self.threshold <= 1:
            raise IctalError(f"--threshold is {self.threshold:g}; give a probability from 0 to 1.")
        if not 0 < self.release_level <= self.threshold:
            raise IctalError(
                f"--release is {self.release_level:g}; give a probability above 0 and no higher "
                f"than the threshold, {self.threshold:g}."
            )
        for name, seconds in (("join", self.join), ("min-duration", self.min_duration)):
            if not 0 <= seconds < math.inf:
                raise IctalError(f"--{name} is {seconds:g}; give 0 seconds or more.")

    @property
    def release_level(self) -> float:
        return _RELEASE_FRACTION * self.threshold if self.release is None else self.release

    def settle(self, detections: Intervals, scored: Intervals) -> Intervals:
        """Join close detections, drop the brief ones, and mend those that a short break has cut."""
        joined = detections.join(self.join - 1e-6)
        kept = joined[joined.durations >= self.min_duration - 1e-6]
        # Last, so that the transients at the two ends of a dropout do not add up to a seizure.
        between = Intervals(kept.stops[:-1], kept.starts[1:])
        seen = scored.overlap(between.starts, between.stops)
        return kept | between[(seen < self.join - 1e-6) & (between.durations < LONGEST_BREAK)]


def find_events(time: Floats, probability: np.ndarray, window: float, rule: EventRule) -> Intervals:
    """Seizures with whole-window edges. `time` is each window's start; NaN is never a seizure."""
    runs = covered(time[probability >= rule.release_level], window)
    triggered = np.unique(runs.index(time[probability >= rule.threshold]))
    return rule.settle(runs[triggered], covered(time[~np.isnan(probability)], window))
