"""The spike detector's constants. Times are in seconds and frequencies in Hz.

A *level* is the standard deviation of a filter's background, and a *size* is a multiple of it.
"""

from __future__ import annotations

from dataclasses import dataclass

#: Raise this when a change would make an hour's stored spikes differ.
DEFINITION = 3
#: The least size of a spike, by default and at the lowest.
THRESHOLD, LOWEST_THRESHOLD = 5.0, 4.0
#: Below this rate a spike of 20-70 ms may fall between two samples.
SLOWEST_RATE = 80.0


@dataclass(frozen=True)
class Search:
    rate: float = 125.0
    #: Of the Gaussian bumps that the filters are matched to: their standard deviations.
    bumps: tuple[float, ...] = (0.026, 0.012, 0.005)
    band: tuple[float, float] = (4.0, 44.0)  # of the plain filter; no other passes more above
    frame: int = 64  # samples that give one spectrum; also the length of a filter
    block: int = 512  # samples that give one level
    segment: int = 5120  # samples that give one set of filters
    quiet: float = 0.7  # of a segment's frames are its background
    least_power: float = 0.1  # of the slope's mean power, is added at every frequency
    near: int = 3  # blocks either side, whose median is the local level
    far: int = 10  # sets of such blocks either side, whose median is the usual level
    peak: float = 3.5  # the least size of a train's peaks
    echo: float = 0.3  # a peak under this share of another from its filter...
    echo_reach: float = 0.3  # ...and this near to it, is the filter's ringing

    @property
    def bins(self) -> int:
        """Of a frame's spectrum, from 1 up to the band's end."""
        return int(self.band[1] * self.frame / self.rate)


@dataclass(frozen=True)
class Alone:
    """Shares are of the spike's own peak."""

    beside: tuple[float, float] = (0.06, 0.19)  # this long before and after a spike...
    lead_in: float = 0.6  # ...its filter stays under this share before it...
    both_waves: float = 0.5  # ...and the plain one under this share on one side at least...
    waxing: tuple[float, float] = (0.3, 0.75)  # ...and under the first before or the second after
    flank: float = 0.8  # on both sides, but for spikes...
    extent: float = 0.14  # ...and this much around them...
    own_lobe: float = 4.2  # times its bump's width before a peak, a filter still shows that peak
    least_plain: float = 0.6  # of its filter's peak stands for a lower one in the plain filter
    flank_share: float = 0.19  # ...its filter's rms is under this share
    apart: float = 0.125  # peaks closer than this are one spike
    wave_delay: float = 0.4  # a peak that follows a spike within this...
    wave_width: float = 1.8  # ...and is this many times as wide, is its slow wave
    channels: float = 0.1  # spikes of different channels that are closer than this are one


@dataclass(frozen=True)
class Shape:
    rate: float = 500.0  # faster recordings are averaged down to between this and twice this
    window: float = 0.3  # either side; mains is fitted and taken out here
    mains: tuple[float, ...] = (50.0, 60.0)
    reach: float = 0.2  # either side, within which a peak's prominence is measured
    core: float = 0.04  # either side, within which its *range* is
    baseline: float = 0.15  # the median of this long before it
    height: float = 0.4  # of the filter's estimate, at least
    prominence: float = 0.5  # of the range, at least; a step has none
    width: tuple[float, float] = (0.004, 0.13)  # at half of its prominence
    samples: float = 1.6  # the least width, since a lone sample has 1
    jump: float = 0.65  # of the range, within one sample, is a pop...
    jump_width: float = 2.2  # ...unless the wave is so few samples wide that it has to jump...
    jump_size: float = 4.0  # ...or the jump is under this many times the mean change
    jump_reach: float = 0.01  # beyond its width, a jump is another wave's
    step: float = 0.004  # for slopes and for the path
    fall: float = 0.3  # of its steepest rise, at least, since a pop sinks back slowly
    path: float = 3.1  # ranges that the core may travel, which muscle exceeds
    alive: float = 0.01  # of its height, at least, is the range of the baseline


@dataclass(frozen=True)
class Trains:
    apart: float = 0.09  # peaks closer than this are one
    #: A run is dense if it has this many peaks, with no longer gap than this.
    runs: tuple[tuple[int, float], ...] = ((6, 0.2), (12, 0.42))
    skewed: float = 0.6  # a brief run that is less so is a spindle or a scratch
    tall: float = 1.85  # times a block's rms; its *excess* is of such peaks on one side
    #: The least skewness and excess: of three blocks whose level is raised, of three at any level,
    #: and of one that continues a train.
    swollen: tuple[float, float] = (0.4, 5)
    steady: tuple[float, float] = (0.65, 7)
    continuing: tuple[float, float] = (0.3, 4)
    loud: float = 3.0  # times the usual level
    raised: float = 1.7  # such a level continues a train
    lasting: float = 5.0  # a train this long has ragged edges, and any other is only padded
    ragged_gap: float = 1.0  # spikes this close together continue it...
    ragged: float = 30.0  # ...for this long at most
    pad: float = 0.5
    lasting_pad: float = 2.0
    #: Trains of at least this length are one across a gap of less than this.
    joins: tuple[tuple[float, float], ...] = ((5.0, 12.0), (40.0, 60.0))


@dataclass(frozen=True)
class Faults:
    patched: float = 0.02  # of a second, above which it is not searched...
    pad: float = 0.25  # ...nor this much either side...
    apart: float = 2.0  # ...nor less than this between two of them
    held: float = 0.015  # of a second, at its own extreme...
    near: float = 0.03  # ...which is within this share of the range from the extreme...
    reach: int = 30  # ...of this many seconds either side, touches a rail
    steps: int = 40  # of the converter, that a second at a rail spans at least
    touching: float = 0.1  # of those seconds, or more, is clipping


SEARCH, ALONE, SHAPE, TRAINS, FAULTS = Search(), Alone(), Shape(), Trains(), Faults()
