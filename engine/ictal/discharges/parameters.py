"""What a user may set, and the constants of the authors' search."""

import math
from dataclasses import dataclass
from numbers import Real

from ictal.errors import IctalError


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

    onset_smoothing: float = 25.0
    onset_window: tuple[float, float] = (1.0, 0.5)  # before and after the first spike
    onset_prominence: float = 1 / 3
    onset_foot: float = 0.05
    offset_smoothing: float = 2.0
    offset_window: tuple[float, float] = (0.5, 1.5)  # before and after the last spike
    short_offset_smoothing: float = 25.0
    short_offset_window: tuple[float, float] = (0.5, 3.0)
    offset_reference: float = 1.5
    offset_share: float = 0.5

    pulse_share: float = 0.1
    trigger_delay: float = 0.13
    light_response: float = 1.5

    intensity_scale: float = 1e4  # the authors' sampling rate, which their intensities carry
    ratio_share: float = 0.1
    tonic_share: float = 1 / 3
    shortest_tonic: int = 4  # bins of one second
    unitless_floor: float = 3.0  # times the baseline's power


SEARCH = SearchRules()


@dataclass(frozen=True)
class Settings:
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
