"""The constants of `ictal.spectra`. Times are in seconds, and ratios are of power."""

from __future__ import annotations

import math
from dataclasses import dataclass

#: Raise it when an hour's values would change, so that kept ones are computed again.
DEFINITION = 1

WINDOW = 4.0
BANDS = "delta=0.5-4,theta=4-8,alpha=8-13,beta=13-30,gamma=30-80"
RELATIVE_TO = "0.5-80"

#: The bands in which each segment is judged: movement, the brain's rhythms, and then muscle. That
#: is in three parts, so that steady hum in one cannot hide a burst in another.
JUDGED = ((0, 1), (0, 2), (2, 15), (15, 35), (35, 47), (47, 63), (63, math.inf))
DRIFT, SHARP = 0, 3
RHYTHMS, BRAIN, FAST = slice(2, 4), slice(1, 4), slice(4, None)
#: Suppression is measured in these, which sleep changes least and mains does not reach.
SUPPRESSED, SUPPRESSED_HZ = slice(3, 5), (JUDGED[3][0], JUDGED[4][1])


@dataclass(frozen=True)
class ArtifactParameters:
    bridged: float = 0.02  # the most of a stretch that may have dropped out
    held: float = 120.0  # a level that lasts this long is the signal's own,...
    rise: float = 10.0  # ...if sleep could reach it, or it is under this many times...
    lasting: float = 600.0  # ...one that lasts this long
    loud: float = 5.0  # times the highest such level
    waking: float = 2.0  # muscle needs this many times more where the brain's rhythms are low
    chance: float = 4.0  # see `artifacts.loudness_limits`
    huge: float = 25.0  # a discharge too brief for a seizure is under this many times that level
    deepest: float = 25.0  # slow-wave sleep is under this many times the quiet level,...
    sleep: float = 24.0  # ...lasts this long,...
    sleep_drift: float = 0.5  # ...and has at most this share of its power below 1 Hz
    seizure: float = 10.0  # the shortest seizure
    most_drift: float = 0.025  # a discharge adds at most this share of its rhythms below 1 Hz,...
    sharp_drift: float = 0.35  # ...or this share of what its spikes add in 15-35 Hz,...
    most_fast: float = 0.25  # ...and this share of its rhythms above 35 Hz


@dataclass(frozen=True)
class MainsParameters:
    reach: float = 1.0  # Hz either side of a harmonic, or the taper's main lobe if that is wider
    notable: float = 0.05  # of a band's power


@dataclass(frozen=True)
class SuppressionParameters:
    before: float = 3600.0  # the time from which the baseline comes,...
    block: float = 60.0  # ...as the medians of blocks this long,...
    quiet: float = 0.1  # ...and this quantile of those
    least_baseline: float = 30.0
    share: float = 0.5  # of the baseline, under which power is suppressed
    recovered: float = 20.0  # more seconds over that than under it end the suppression
    hole: float = 20.0  # that may be missing from a suppression
    doubt: float = 5.0  # with more missing where it ends, its length is not known
    longest: float = 3600.0
    lowest: float = 10.0  # the depth is that of the lowest stretch this long
    shown: tuple[float, float] = (120.0, 600.0)  # before the onset, and after the offset


ARTIFACTS, MAINS = ArtifactParameters(), MainsParameters()
SUPPRESSION = SuppressionParameters()
