"""The constants of the search for spike-wave discharges. Its weights were trained with these."""

from dataclasses import dataclass

#: Raise this when the search changes. A model's file names the one that it was trained for.
DEFINITION = 1
#: Hz, at which the search runs, and the samples in each of its frames.
RATE, FRAME = 100, 10
#: The frames over which shape is measured. It is also measured over three times as many.
NEAR = 9
#: Hz. The search uses nothing that a recording this slow does not carry.
LOWEST_RATE = 80.0
#: Seconds: the scale on which a review and an audit tell one discharge from the next.
DETAIL = 0.5
#: How `evaluate` pairs discharges with labels. SzCORE's rules would make one of a minute's worth.
MATCHING = {"before": 0.0, "after": 0.0, "merge": 0.0}


@dataclass(frozen=True)
class SearchParameters:
    """Frequencies are in Hz, and lengths in frames unless they say otherwise."""

    wide: tuple[float, float] = (3.0, 35.0)  # the band of the whole discharge
    sharp: tuple[float, float] = (17.0, 35.0)  # and that of its spikes, above theta and spindles
    order: int = 6  # of the filters
    settling: float = 2.5  # seconds for which they ring
    context: int = 600  # seconds on either side of an hour, from which its level is taken too
    beyond: int = 70  # and those over which a train that leaves the hour is followed
    piece: int = 5  # a tick's size is a quantile of its pieces' sizes
    quiet: float = 0.3
    raised: float = 1.35  # times their levels, that the bands must be together...
    each: float = 1.1  # ...and each by itself...
    lasting: float = 0.7  # ...in this share of `NEAR` frames
    shapes_at: tuple[int, ...] = (-5, 0, 5)  # from a frame, where its inputs are taken
    sizes_at: tuple[int, ...] = (-15, -9, -5, -2, 0, 2, 5, 9, 15)
    cycles: int = 60  # samples, from which the harmonics are taken
    spikes_say: float = 0.3  # in the choice of a period, beside the wave's 1
    periods: tuple[int, int] = (7, 34)  # samples, ends included
    sooner: float = 0.48  # the period is the first to reach this share of the best correlation
    finer: float = 0.7  # or this share, once the whole train's period can tell two cycles from one
    inside: float = 0.4  # the probability of a frame in a train
    lull: int = 3  # a train goes on over this many frames below that...
    dip: int = 20  # ...or this many, if its spikes keep...
    going_on: float = 0.55  # ...this share of their size
    faint: float = 0.1  # a train of less confidence is forgotten
    rim: float = 0.05  # seconds by which it reaches beyond its frames, as its first spike rises
    alike: float = 0.3  # frequencies within this share of each other are of one rhythm
    agreeing: float = 1 / 3  # of the channels that show a discharge, which settle its edges
    glance: int = 600  # from one look at the level's own shape to the next...
    louder: float = 4.0  # ...for which it is taken to be raised this many times
    slowest: float = 4.5  # a slower train is set aside
    clock: float = 0.85  # a train is by a clock if it keeps this share of its correlation...
    clock_share: float = 0.4  # ...or of this one, if that is more...
    clock_lags: tuple[int, int] = (1, 5)  # ...over half its seconds, within these
    endless: float = 120.0  # it is then set aside if it lasts this many seconds, or has no wave:
    uneven: float = 0.45  # its first three harmonics are this near to a geometric series,...
    falling: float = 0.72  # ...whose ratio is no lower than this


SEARCH = SearchParameters()
