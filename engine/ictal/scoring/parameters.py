"""The constants of scoring, and the rules that a model carries. The features' own are in
`ictal_kernels.features.parameters`, and each step of `long_recordings` holds its own."""

import math
from dataclasses import dataclass

from ictal.errors import IctalError

#: The start and stop, in seconds, of a time that the user knows to be free of seizures.
Period = tuple[float, float]

#: The line-length screen's standard deviations above the mean (Fumeaux et al. 2020).
DEVIATIONS = 2.0
#: Two clocks that differ by less than this share are the same nominal rate.
RATE_SLACK = 1e-3
#: Seconds before its first window in which a new model seeks a seizure's onset.
ONSET_REACH = 20.0
#: A robust baseline is doubtful when it is shorter than this many seconds...
SHORT_BASELINE = 1800.0
#: ...or when more than this share of it looks ictal, or has thrice its quietest line length.
ICTAL_SHARE, LOUD_SHARE, LOUD_RATIO = 0.15, 0.35, 3.0
#: Seconds. A seizure on both sides of a gap or dropout is one, if its parts are closer than this.
LONGEST_BREAK = 60.0
#: The channels of a candidate whose samples are read again, for its shape and its edges.
MOST_CHANNELS = 3
_RELEASE_FRACTION = 0.6


@dataclass(frozen=True)
class ChannelRule:
    """How a one-channel model's log odds are combined.

    With up to `few` live channels the highest counts, so that a seizure on one lead is found.
    With more it is the mean of the highest `top`, or false alarms would grow with the montage.
    If there is a `margin`, one lead that passes the threshold by that much still counts alone.
    """

    few: int = 4
    top: int = 3
    margin: float | None = 2.0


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


@dataclass(frozen=True)
class EdgeParameters:
    """Lengths are in the model's windows."""

    features: tuple[str, ...] = (
        "rms",
        "coastline",
        *(f"power_{band}" for band in ("theta", "alpha", "spindle", "beta", "gamma")),
    )
    window: float = 0.1  # of the short windows, which overlap by half
    reach: float = 1.0  # how far an edge may move
    context: float = 2.0  # the signal beyond that, which shows what either side is like
    typical: float = 0.7  # this quantile stands for the seizure, since clonic bursts have pauses
    share: float = 0.25  # of the way from outside to that, a window counts as ictal
    significant: float = 2.0  # deviations of contrast, below which the edge stays where it is


EDGES = EdgeParameters()
