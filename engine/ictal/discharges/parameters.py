"""The constants of the authors' search and classifier, and what a user may set."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import NamedTuple

from ictal.errors import IctalError

SLE, QUESTIONABLE, IIE, IIS = "SLE", "questionable_SLE", "IIE", "IIS"
ARTIFACT, REVIEW = "artifact", "review"
#: Every class, with the number that stands for it in the workbook.
CODES = {SLE: 1, QUESTIONABLE: 1.5, REVIEW: 0, IIE: 2, IIS: 3, ARTIFACT: 4}
#: What a review may make of an event besides. A merged one is now part of its neighbour.
REJECTED, UNSURE, MERGED = NOT_COUNTED = "rejected", "unsure", "merged"
TOO_SHORT = -1  # the tonic code of an event that is too short to have a tonic phase
ONSET, OFFSET, SHORT_OFFSET = range(3)  # the kinds of edge; the last is an interictal spike's
EVENT_FIGURES = 36  # events that are drawn one by one, unless the user says otherwise


class EdgeRule(NamedTuple):
    before: float  # the group's first or last spike
    after: float
    smoothing: float

    def reach(self, rate: float) -> tuple[int, int]:
        return round(self.before * rate), round(self.after * rate) + 1


@dataclass(frozen=True)
class SearchRules:
    """Times are in seconds, frequencies in Hz."""

    band: tuple[float, float] = (1.0, 100.0)
    highest_edge: float = 0.45  # of the sampling rate
    spike_multiple: float = 3.9
    spike_spacing: float = 0.15
    slope_multiple: float = 20.0  # of the slope's lower quartile
    slope_spacing: float = 0.1
    artifact_multiple: float = 70.0
    artifact_spacing: float = 0.6
    artifact_width: float = 0.0105
    artifact_skirt: float = 5.0  # times the upper quartile
    join: float = 10.0
    shortest_event: float = 3.5
    shortest_baseline: float = 2.0
    false_spike_interval: float = 3600.0  # how rarely plain noise may make a spike

    edges: tuple[EdgeRule, ...] = (
        EdgeRule(before=1.0, after=0.5, smoothing=25.0),  # ONSET
        EdgeRule(before=0.5, after=1.5, smoothing=2.0),  # OFFSET
        EdgeRule(before=0.5, after=3.0, smoothing=25.0),  # SHORT_OFFSET
    )
    onset_prominence: float = 1 / 3
    onset_foot: float = 0.05
    offset_reference: float = 1.5
    offset_share: float = 0.5

    pulse_share: float = 0.1
    pulse_noise_multiple: float = 7.0  # a pulse starts at least this far above the noise…
    pulse_clear_multiple: float = 20.0  # …and the tallest must stand this far above it
    trigger_delay: float = 0.13
    light_response: float = 1.5

    intensity_scale: float = 1e4  # the authors' sampling rate, which their intensities carry
    ratio_share: float = 0.1
    tonic_share: float = 1 / 3
    shortest_tonic: int = 4  # bins of one second
    unitless_floor: float = 3.0  # times the baseline's power

    deflection_reach: float = 0.5
    deflection_fall: float = 0.5  # of its height, on both sides within the reach
    deflection_share: float = 1 / 3  # of the tallest within the reach
    complex_gap: float = 1.5  # times the usual short interval, which ends a cluster
    longest_complex: float = 0.3
    shortest_rhythm: float = 1.0
    alike_intervals: float = 0.25  # of the median interval
    rhythmic_share: float = 1 / 3  # of the intervals, which must be that alike
    hidden_share: float = 0.1  # of the deflections, at which the count is saturated
    fewest_spikes: int = 5  # that make a rhythm, or a saturated count


@dataclass(frozen=True)
class ClassRules:
    outlier_deviations: float = 3.2
    artifact_amplitude: float = 4.9  # mV; only with the fixed thresholds
    rate_floor: float = 1.0  # Hz
    second_rate_floor: float = 0.6
    intensity_floor: float = 5.0  # 10⁴ mV²
    duration_floor: float = 7.0  # s
    least_events: int = 6
    least_candidates: int = 2
    sle_ratio_floor: float = 0.3
    iie_ratio_floor: float = 0.2
    noisy_ratio: float = 0.49


SEARCH, RULES = SearchRules(), ClassRules()


@dataclass(frozen=True)
class DetectSettings:
    """The options of `ictal.detect` that change its result."""

    spike_multiple: float | None = None
    artifact_multiple: float = SEARCH.artifact_multiple
    join: float = SEARCH.join
    mains: str | int = "none"
    stimulus: str | None = None
    fixed_thresholds: bool = False

    def __post_init__(self) -> None:
        for name in ("spike_multiple", "artifact_multiple", "join"):
            value = getattr(self, name)
            if value is None and name == "spike_multiple":
                continue
            if not (isinstance(value, Real) and 0 < float(value) < math.inf):
                raise IctalError(f"--{name.replace('_', '-')} is {value}; give a number above 0.")
            object.__setattr__(self, name, float(value))
        if self.artifact_multiple <= (self.spike_multiple or SEARCH.spike_multiple):
            raise IctalError(
                f"--artifact-multiple is {self.artifact_multiple:g}, so every sharp spike would be "
                "an artifact; give a number above the spike multiple."
            )

    @property
    def hum(self) -> float | None:
        """The frequency to notch, if any."""
        return None if self.mains == "none" else float(self.mains)
