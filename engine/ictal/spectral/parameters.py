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
JUDGED = ((0.0, 1.0), (0.0, 2.0), (2.0, 35.0), (35.0, 47.0), (47.0, 63.0), (63.0, math.inf))
DRIFT, SLOW, RHYTHMS, FAST = 0, 1, 2, slice(3, None)


@dataclass(frozen=True)
class ArtifactParameters:
    held: float = 120.0  # a level that lasts this long is the signal's own
    loud: float = 5.0  # times the highest such level
    chance: float = 4.0  # see `artifacts.loudness_limits`
    huge: float = 25.0  # a discharge too brief for a seizure is under this many times that level
    deepest: float = 30.0  # slow-wave sleep is under this many times the waking level
    sleep: float = 24.0  # the shortest bout of slow waves
    seizure: float = 10.0  # the shortest seizure
    most_drift: float = 0.03  # a discharge adds at most this share of its rhythms below 1 Hz,...
    most_fast: float = 0.25  # ...and this above 35 Hz


@dataclass(frozen=True)
class MainsParameters:
    reach: float = 1.0  # Hz either side of a harmonic, or the taper's main lobe if that is wider
    notable: float = 0.2  # of a band's power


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
