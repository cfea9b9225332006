"""Every constant of the three methods and their comparison, with its default.

Times are seconds from the marked onset, and frequencies are in Hz. The defaults are those of
Gascoigne et al. (arXiv 2410.13466), except where docs/departures.md says otherwise.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from itertools import pairwise

from ictal_kernels.bands import Band

Period = tuple[float, float]

#: The methods, by the name that options and tables use.
METHODS = {"imprint": "Imprint", "ei": "Epileptogenicity Index", "lem": "Low Entropy Map"}

#: With fewer seizures, chance alone gives an r of over a third, so its size gets no name.
FEWEST_FOR_EFFECT = 10

#: A band that starts above this share of the recorded rate lies in the anti-aliasing filter.
_HIGHEST_SHARE = 0.45


def carried(edges: tuple[float, ...], recorded_rate: float) -> list[Band]:
    """The bands between these edges of which a recording holds at least a part."""
    return [band for band in pairwise(edges) if band[0] < _HIGHEST_SHARE * recorded_rate]


@dataclass(frozen=True)
class Preprocessing:
    band: Band = (0.5, 150.0)
    order: int = 4
    rate: float = 512.0
    mains: float | None = None  # with a notch there and at its harmonics; the paper has none
    reference: bool = True  # subtract the median over channels
    reference_channels: int = 8  # with fewer, the reference stays as recorded
    flat: float = 1.0  # a channel that is constant for this long is left out

    def references(self, channels: int) -> bool:
        return self.reference and channels >= self.reference_channels


@dataclass(frozen=True)
class Timing:
    shortest: float = 9.0
    unmarked: float = 60.0  # the duration of a seizure that is given without an end
    longest: float = 300.0  # no more of a seizure is read
    latest: float = 20.0  # a later onset by Imprint or the EI is discarded


@dataclass(frozen=True)
class Windowing:
    window: float = 1.0
    step: float = 0.125


@dataclass(frozen=True)
class Imprint(Windowing):
    edges: tuple[float, ...] = (1.0, 4.0, 8.0, 13.0, 30.0, 60.0, 100.0)
    baseline: Period = (-120.0, -10.0)
    outlier: float = 3.0  # baseline windows from this MAD score up are dropped
    threshold: float = 3.0
    span: float = 9.0
    share: float = 0.8  # of a span's windows must be abnormal
    spread: float = 0.875  # onset channels are ictal within this time of the first
    peak: float = 5.0  # a seizure whose largest score is lower has no onset
    # A window is decremental if this many features score below the first limit, and none
    # above the second.
    decrement_features: int = 4
    decrement_below: float = -1.0
    decrement_above: float = 3.0
    refit: float = 5.0  # how often a moving baseline moves
    slow: float = 12.5  # a band centred below this is a low frequency
    fixed_baseline: bool = True
    per_channel: bool = True
    low_frequencies: bool = True
    decrements: bool = True


@dataclass(frozen=True)
class Epileptogenicity(Windowing):
    step: float = 1.0
    edges: tuple[float, ...] = (3.5, 7.4, 12.4, 24.0, 140.0)  # θ, α, β, γ
    start: float = -10.0
    bias: float = 0.5  # v
    alarm: float = 15.0  # λ
    tau: float = 1.0
    horizon: int = 7  # windows over which the energy ratio is averaged: H = 5 s, as it is applied
    threshold: float = 0.3
    baseline: Period = (-120.0, -10.0)  # used only when a decision point is turned
    fixed_baseline: bool = False
    per_channel: bool = True
    low_frequencies: bool = False
    decrements: bool = True

    @property
    def uses_baseline(self) -> bool:
        return self.fixed_baseline or self.low_frequencies or not self.decrements


@dataclass(frozen=True)
class LowEntropy:
    edges: tuple[float, ...] = (0.9, 4.4, 7.4, 12.5, 27.4, 46.4, 60.3, 78.4, 101.9, 132.5)
    order: int = 4
    envelope_rate: float = 128.0
    baseline: Period = (-115.0, -10.0)
    # The nested windows end at every fine step up to `fine_until`, then at every coarse step.
    fine_step: float = 0.1
    fine_until: float = 5.0
    coarse_step: float = 1.0
    longest: float = 30.0
    percentile: float = 83.0
    activation: float = 3.0
    entropy: float = 0.5
    bins: int = 10
    # Ours: a channel is named only if, in a share of some whole seconds in a row, its power is
    # this many times the upper quartile of the seconds in its own baseline. 0 asks for no rise.
    rise: float = 3.0
    span: int = 5
    share: float = 0.8
    slow: float = 12.5  # a band centred below this is a low frequency
    recent: float = 10.0  # a moving baseline is this long, and ends at the marked onset
    cycles: float = 10.0  # bandwidth × duration that a window needs for a decrement to count
    fixed_baseline: bool = True
    per_channel: bool = False
    low_frequencies: bool = True
    decrements: bool = False

    @property
    def reference_period(self) -> Period:
        return self.baseline if self.fixed_baseline else (-self.recent, 0.0)


@dataclass(frozen=True)
class Comparison(Windowing):
    similar: float = 0.75
    minimal: float = 0.25
    period: float = 5.0  # after a method's onset, over which channels are contrasted
    band: Band = (12.5, 100.0)  # of decision point 1a
    lag: float = 10.0  # the moving baseline ends this long before the EI's onset
    shortest_baseline: float = 5.0
    decremental_share: float = 0.1
    imprint_scan: tuple[float, ...] = (1.0, 1.5, 2.0, 2.5, 3.0, 3.5, 4.0, 4.5, 5.0)
    ei_scan: tuple[float, ...] = (5.0, 10.0, 15.0, 20.0, 25.0, 30.0)
    lem_scan: tuple[float, ...] = (0.25, 0.5, 0.75, 1.0, 1.25, 1.5)
    relaxation: float = 0.05
    region_share: float = 0.0  # of a region's channels that make it an onset; one at the least
    consensus: float = 0.5
    widespread: float = 0.8  # a method that names a larger share of the channels has no vote


@dataclass(frozen=True)
class Parameters:
    methods: tuple[str, ...] = tuple(METHODS)
    preprocessing: Preprocessing = field(default_factory=Preprocessing)
    timing: Timing = field(default_factory=Timing)
    imprint: Imprint = field(default_factory=Imprint)
    ei: Epileptogenicity = field(default_factory=Epileptogenicity)
    lem: LowEntropy = field(default_factory=LowEntropy)
    comparison: Comparison = field(default_factory=Comparison)

    @property
    def baseline_start(self) -> float:
        """The earliest time that the chosen methods cannot do without."""
        needs = {
            "imprint": self.imprint.baseline[0],
            "ei": self.ei.baseline[0] if self.ei.uses_baseline else 0.0,
            "lem": self.lem.reference_period[0],
        }
        return min(needs[method] for method in self.methods)

    @property
    def start(self) -> float:
        """The earliest time that they use where it was recorded."""
        return min(self.baseline_start, self.ei.start if "ei" in self.methods else 0.0)

    def threshold(self, method: str) -> float:
        """The one value that most decides a method's onset, and that the scan varies."""
        used = {"imprint": self.imprint.threshold, "ei": self.ei.alarm, "lem": self.lem.entropy}
        return used[method]

    def scan(self, method: str) -> list[float]:
        return sorted({*getattr(self.comparison, f"{method}_scan"), self.threshold(method)})

    @property
    def decided_by(self) -> float:
        """The time after which the signal has little say in any method's onset."""
        return max(self.timing.latest + self.imprint.span + self.imprint.window, self.lem.longest)
