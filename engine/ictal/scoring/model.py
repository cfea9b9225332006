"""A trained classifier: what it needs of a recording, and how features become probabilities."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ictal.errors import IctalError, listed
from ictal.results.windows import FeatureSettings, Windows
from ictal.scoring.events import EventRule
from ictal.scoring.layout import Layout, channels_of
from ictal.scoring.long_recordings.check import ShapeCheck
from ictal.scoring.standardisation import Baseline, Standardisation, line_length

if TYPE_CHECKING:
    from ictal.io.locations import PathLike
    from ictal.io.recording import Recording

#: Two clocks that differ by less than this share are the same nominal rate.
RATE_SLACK = 1e-3
#: Seconds before its first window in which a new model seeks a seizure's onset.
ONSET_REACH = 20.0
#: A robust baseline is doubtful when it is shorter than this many seconds...
SHORT_BASELINE = 1800.0
#: ...or when more than this share of it looks ictal, or has thrice its quietest line length.
ICTAL_SHARE, LOUD_SHARE, LOUD_RATIO = 0.15, 0.35, 3.0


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

    def combine(self, log_odds: np.ndarray) -> np.ndarray:
        """(windows, channels), NaN where dead, to (windows,)."""
        falling = -np.sort(-log_odds, axis=1)[:, : self.top]
        live = (~np.isnan(log_odds)).sum(axis=1)
        mean = np.nansum(falling, axis=1) / np.clip(live, 1, self.top)
        if self.margin is not None:
            mean = np.maximum(mean, falling[:, 0] - self.margin)
        return np.where(live <= self.few, falling[:, 0], mean)


@dataclass(frozen=True)
class Model:
    """Standardisation, then principal components and a logistic regression as one dot product.

    `ictal.train` returns one. `unit` is the signal's, which only `global` standardisation depends
    on. `onset_reach` is how many seconds earlier than its first window an onset is sought.
    `white_is_signal` is for a laboratory whose labelled EEG has the spectrum of amplifier noise.
    `training` records how the model was made, and does not affect what it computes.
    """

    settings: FeatureSettings
    layout: Layout
    standardisation: Standardisation
    weights: tuple[float, ...] = field(repr=False)
    intercept: float
    rule: EventRule = field(default_factory=EventRule)
    channel_rule: ChannelRule = field(default_factory=ChannelRule)
    unit: str = ""
    training: dict[str, Any] = field(default_factory=dict, repr=False, compare=False)
    shape_check: ShapeCheck | None = field(default=None, repr=False)
    onset_reach: float = 0.0
    white_is_signal: bool = False

    @classmethod
    def load(cls, path: PathLike | None = None) -> Model:
        """Read a model file, or the built-in model."""
        from ictal.scoring.model_file import read_model

        return read_model(path)

    def save(self, path: PathLike) -> None:
        """Write the model as JSON."""
        from ictal.scoring.model_file import write_model

        write_model(self, path)

    @property
    def channels(self) -> tuple[str, ...] | None:
        """The montage that the model needs, or None if it scores any channel by itself."""
        return self.layout.channels

    @cached_property
    def identity(self) -> str:
        """A hash of everything that affects the results, but for the event rule."""
        from ictal.scoring.model_file import describe

        described = json.dumps(describe(self) | {"event_rule": None}, sort_keys=True)
        return hashlib.sha256(described.encode()).hexdigest()[:16]

    def check(self, recording: Recording) -> Recording:
        """The recording with the model's channels, in its order, or the reason it cannot be."""
        if self.channels is not None:
            recording = pick_montage(recording, self.channels)
        check_rate(recording, self.settings.rate)
        other = {channel.unit for channel in recording.channels} - {self.unit, ""}
        if self.unit and other:
            raise IctalError(
                f"{recording.subject} is in {min(other)}, but this model's global standardisation "
                f"was learnt in {self.unit}; train one with --standardisation following, which "
                "does not depend on the unit."
            )
        return recording

    def baseline_range(
        self, duration: float, day: int, period: tuple[float, float] | None = None
    ) -> tuple[float, float]:
        """The time whose windows the baseline of a subject's `day` depends on."""
        return self.standardisation.range(duration, day, period)

    def baseline(
        self, windows: Windows, day: int, period: tuple[float, float] | None = None
    ) -> Baseline:
        """The baseline for the `day`th block of 24 h from the subject's start."""
        time, values = windows.read(*self.baseline_range(windows.recording.duration, day, period))
        return self.baseline_of(time, values, windows, period)

    def baseline_of(
        self,
        time: np.ndarray,
        values: np.ndarray,
        windows: Windows,
        period: tuple[float, float] | None,
    ) -> Baseline:
        """The same, from the rows of `windows` in `baseline_range`."""
        scaling = self.standardisation
        baseline = scaling.baseline(time, values, windows, self.layout, named=period is not None)
        if not scaling.is_robust:
            return baseline
        return replace(baseline, doubt=self._doubt(time, values, windows.columns, baseline))

    def predict(
        self, time: np.ndarray, values: np.ndarray, columns: Sequence[str], baseline: Baseline
    ) -> tuple[np.ndarray, np.ndarray]:
        """Stored windows' probability (windows,), and each channel's (windows, channels).

        NaN where nothing is live. For a montage model, a channel's probability is what the model
        would say if every channel looked like that one.
        """
        whole, by_channel = self.log_odds(time, self.layout.gather(values, columns), baseline)
        return logistic(whole), logistic(by_channel)

    def log_odds(
        self, time: np.ndarray, inputs: np.ndarray, baseline: Baseline
    ) -> tuple[np.ndarray, np.ndarray]:
        """As `predict`, from gathered inputs, and before the logistic function saturates."""
        layout, weights = self.layout, np.array(self.weights, dtype=np.float32)
        standard, live = layout.fill(self.standardisation.apply(time, inputs, baseline, layout))
        # einsum sums each window alone, so a result does not depend on how many come together.
        by_row = np.einsum("wri,i->wr", standard, weights) + np.float32(self.intercept)
        if self.channels is None:
            by_channel = np.where(live, by_row, np.float32(np.nan))
            return self.channel_rule.combine(by_channel), by_channel
        own, own_weights = layout.split(standard[:, 0])[0], layout.split(weights)[0]
        shared = by_row - np.einsum("wcf,cf->w", own, own_weights)[:, None]
        alone = shared + np.einsum("wcf,f->wc", own, own_weights.sum(axis=0))
        return np.where(live.any(axis=1), by_row[:, 0], np.nan), np.where(live, alone, np.nan)

    def _doubt(
        self, time: np.ndarray, values: np.ndarray, columns: Sequence[str], baseline: Baseline
    ) -> str | None:
        stride = len(time) // 1000 + 1
        time, values, count = time[::stride], values[::stride], len(time)
        names = np.array(self.channels or channels_of(columns))
        probability, by_channel = self.predict(time, values, columns, baseline)
        live = ~np.isnan(probability)
        seconds = min(live.sum() * stride, count) * self.settings.step
        follows = baseline.level is not None
        if not seconds:
            return None if follows else f"of {listed(names, 4)} holds no usable window"
        if not follows:
            lengths = line_length(values, columns, self.layout)
            known = lengths[~np.isnan(lengths)]
            loud = lengths > np.quantile(known, 0.1) + np.log(LOUD_RATIO)
            if np.mean(probability[live] >= 0.5) > ICTAL_SHARE or loud.sum() > LOUD_SHARE * len(
                known
            ):
                shares = ((by_channel >= 0.5) | loud).mean(axis=0)
                return (
                    f"of {listed(names[shares >= shares.max() / 2], 4)} seems to be largely "
                    "seizure, artifact or the faint noise of a loose lead"
                )
        if seconds < SHORT_BASELINE:
            return f"of {listed(names, 4)} is under {SHORT_BASELINE / 60:g} minutes long"
        return None


def logistic(log_odds: np.ndarray) -> np.ndarray:
    """Log odds as float32 probabilities."""
    with np.errstate(over="ignore"):
        return (1 / (1 + np.exp(-log_odds.astype(np.float64)))).astype(np.float32)


def check_rate(recording: Recording, rate: float | None) -> None:
    """Refuse a recording that is too slow to be resampled to `rate`."""
    if rate is not None and recording.rate < rate * (1 - RATE_SLACK):
        raise IctalError(
            f"{recording.subject} is sampled at {recording.rate:g} Hz, but the model needs "
            f"{rate:g} Hz or more; train a model at this rate with `ictal train`."
        )


def pick_montage(recording: Recording, channels: Sequence[str]) -> Recording:
    """The recording with just these channels, in this order, whatever their letter case."""
    place = {name.casefold(): index for index, name in enumerate(recording.names)}
    place |= {name: index for index, name in enumerate(recording.names)}
    found = {name: place.get(name, place.get(name.casefold(), -1)) for name in channels}
    if lacking := [name for name, index in found.items() if index < 0]:
        raise IctalError(
            f"{recording.subject} has no channel {', '.join(lacking)}, which the model needs (it "
            f"has {', '.join(recording.names)}); use a model from `ictal train --no-montage`, "
            "which scores any channels, or the built-in one."
        )
    return recording.take(list(found.values()))
