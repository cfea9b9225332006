"""Putting features on a scale that means the same for every subject.

`following` takes each channel's level out of the features that depend on it, and then the median
and MAD of the hours around. `robust` takes the median and MAD of about a day. `hourly` is the
paper's z-score within each hour. `global` takes the training set's own mean and standard deviation,
for clips that have no baseline. `daily`, a z-score within about a day, is the line-length screen's.

`hourly` stretches a quiet hour's ordinary changes into false alarms, and `global` depends on the
gain and the unit. The last block of `robust` and `daily` reaches back, so that it too has a day.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ictal.errors import IctalError
from ictal.intervals import DAY, HOUR, Intervals
from ictal.quality.sizes import around, grouped, log_size, quantile_of_known
from ictal.scoring.layout import Layout, log_powers
from ictal.scoring.long_recordings import level
from ictal.scoring.parameters import Period

METHODS = ("following", "robust", "hourly", "global")  # that can be trained
SCREEN_METHOD = "daily"

_BANDS = ("delta", "theta", "alpha", "spindle", "beta", "gamma", "high_gamma")
_HEAVY_TAILED = (
    "rms",
    "coastline",
    *(f"power_{band}" for band in _BANDS),
    "spectral_edge",
    "kurtosis",
    "hjorth_activity",
    "hjorth_mobility",
    "hjorth_complexity",
    "nonlinear_energy",
)
#: The MAD of a normal distribution, in standard deviations.
_NORMAL_MAD = 0.6745
#: The floor under a spread, as a share of its usual value in training.
FLOOR_SHARE = 0.5
#: The least floor for a count, whose MAD is usually zero, in units of log(1 + n).
_COUNT_FLOOR = 0.5
#: An hour with fewer ordinary windows than this has no say in a following baseline.
_LEAST_WINDOWS = 30
_TINY = np.finfo(np.float32).tiny


@dataclass(frozen=True)
class Baseline:
    """A subject's centre and spread, each (blocks, rows, inputs): a block an hour, or just one."""

    centre: np.ndarray
    spread: np.ndarray
    start: float = 0.0
    level: np.ndarray | None = None  # (ticks, channels) log size, where the baseline follows it
    doubt: str | None = None  # the channels and the cause, as part of a sentence

    def block(self, time: np.ndarray) -> np.ndarray | slice:
        if len(self.centre) == 1:
            return slice(None)
        return np.clip((time - self.start) // HOUR, 0, len(self.centre) - 1).astype(np.intp)


@dataclass(frozen=True)
class Standardisation:
    """How a model scales its inputs. `floor`, `centre` and `spread` have a value an input.

    `quiet` is the share of a robust baseline's windows that is used, the lowest in line length
    first. `centre` and `spread` are the training set's: `global` has both, and a robust model that
    has a `spread` uses it in place of each subject's own.
    """

    method: str = "robust"
    log: tuple[str, ...] = _HEAVY_TAILED
    log1p: tuple[str, ...] = ("spikes", "hfo")
    absolute: tuple[str, ...] = ("skewness",)
    clip: float | None = 20.0
    quiet: float = 1.0
    floor: tuple[float, ...] = ()
    centre: tuple[float, ...] = ()
    spread: tuple[float, ...] = ()

    @classmethod
    def named(cls, method: str) -> Standardisation:
        """A method's starting values, before training."""
        if method not in METHODS:
            raise IctalError(
                f"There is no standardisation {method!r}; choose from {', '.join(METHODS)}."
            )
        if method == "hourly":
            return cls(method, log=(), log1p=(), absolute=(), clip=None)
        return cls(method)

    @property
    def is_robust(self) -> bool:
        """Whether it rests on medians of the subject's own signal."""
        return self.method in ("following", "robust")

    def range(self, duration: float, day: int, period: Period | None = None) -> tuple[float, float]:
        """The time whose windows make the baseline of a subject's `day`, counted from 0."""
        if period is not None:
            if not self.is_robust:
                raise IctalError(
                    f"A model with {self.method} standardisation takes no baseline period; leave "
                    "it out, or train with --standardisation following."
                )
            return period
        if self.method == "following":
            reach = level.PARAMETERS.hours * HOUR + 3 * level.PARAMETERS.far
            return max(0.0, day * DAY - reach), min(duration, (day + 1) * DAY + reach)
        stop = min(duration, (day + 1) * DAY)
        if self.method in ("robust", "daily"):
            return max(0.0, stop - DAY), stop
        return day * DAY, stop if self.method == "hourly" else day * DAY

    def transform(self, inputs: np.ndarray, layout: Layout) -> np.ndarray:
        """Logs and absolute values of (..., inputs)."""
        kinds = np.array(layout.kinds)
        log, log1p = np.isin(kinds, self.log), np.isin(kinds, self.log1p)
        result = np.array(inputs, dtype=np.float32)
        np.abs(result, out=result, where=np.isin(kinds, self.absolute))
        shifted = result[..., log | log1p] + log1p[log | log1p].astype(np.float32)
        result[..., log | log1p] = np.log(np.maximum(shifted, _TINY))
        return result

    def baseline(
        self,
        time: np.ndarray,
        values: np.ndarray,
        columns: Sequence[str],
        layout: Layout,
        status: Intervals,
        *,
        named: bool = False,
    ) -> Baseline:
        """The baseline that these windows make. NaN for a channel that is never live.

        One that the user has `named` holds for all time, so it follows nothing.
        """
        inputs = self.transform(layout.gather(values, columns), layout)
        if self.method == "global":
            return Baseline(np.zeros((1, 1, 1), np.float32), np.ones((1, 1, 1), np.float32))
        if not len(time):
            nothing = np.full((1, *inputs.shape[1:]), np.nan, np.float32)
            return Baseline(nothing, nothing)
        if self.method == "hourly":
            return _hourly(time, inputs)
        if self.method == "daily":
            centre, spread = _mean_and_deviation(inputs)
            return Baseline(centre[None], spread[None])
        if self.method == "following" and not named:
            size = log_size(log_powers(values, columns, layout.channels))
            return self._following(time, inputs, size, status, layout)
        if self.quiet < 1:
            inputs = _quietest(inputs, line_length(values, columns, layout), self.quiet)
        centre, spread = self._median_and_spread(np.moveaxis(inputs, 0, -1))
        return Baseline(centre[None], spread[None])

    def _following(
        self,
        time: np.ndarray,
        inputs: np.ndarray,
        size: np.ndarray,
        status: Intervals,
        layout: Layout,
    ) -> Baseline:
        start = float(time[0] // HOUR * HOUR)
        outside = np.where((status.index(time) < 0)[:, None], size, np.float32(np.nan))
        size = np.where(np.isnan(outside).all(axis=0), size, outside)
        levels = level.follow(time - start, size)
        at = level.at(levels, time - start)
        self._take_out(at, inputs, layout)
        ordinary = size - at < np.log(level.PARAMETERS.ordinary)
        if layout.channels is not None:
            ordinary = (ordinary | np.isnan(size)).all(axis=1, keepdims=True)
            ordinary &= ~np.isnan(size).all(axis=1, keepdims=True)
        inputs[~ordinary] = np.nan
        hour = ((time - start) // HOUR).astype(np.intp)
        counts = grouped(ordinary.astype(np.float32), hour, hour[-1] + 1)
        counts = np.nansum(counts, axis=-1)
        scant = counts < np.minimum(_LEAST_WINDOWS, counts.max(axis=0))
        parts = np.split(inputs, np.searchsorted(hour, np.arange(1, hour[-1] + 1)))
        hourly = np.array([self._median_and_spread(np.moveaxis(part, 0, -1)) for part in parts])
        hourly = np.where(scant[:, None, :, None], np.float32(np.nan), hourly)
        both = level.held(quantile_of_known(around(hourly, level.PARAMETERS.hours), 0.5))
        return Baseline(both[:, 0], both[:, 1], start, levels)

    def _take_out(self, levels: np.ndarray, inputs: np.ndarray, layout: Layout) -> None:
        """Take (windows, channels) log levels out of transformed (windows, rows, inputs)."""
        own = inputs if layout.channels is None else layout.split(inputs[:, 0])[0]
        for place, feature in enumerate(layout.features):
            if feature in self.log and (power := level.gain_power(feature)):
                own[:, :, place] -= power * levels

    def _median_and_spread(self, inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Along the last axis. A model that has its own spread needs no MAD."""
        ordered = np.ascontiguousarray(inputs)
        centre = quantile_of_known(ordered, 0.5)
        if self.spread:
            return centre, np.ones_like(centre)
        return centre, quantile_of_known(np.abs(ordered - centre[..., None]), 0.5) / _NORMAL_MAD

    def fitted(
        self, baselines: Sequence[Baseline], inputs: Sequence[np.ndarray], layout: Layout
    ) -> Standardisation:
        """With what it learns from a training set's baselines and gathered (..., inputs)."""
        width = len(layout.kinds)
        if self.method == "hourly":
            return self
        if self.method == "global":
            rows = [self.transform(part, layout).reshape(-1, width) for part in inputs]
            centre, spread = _mean_and_deviation(np.concatenate(rows))
            return replace(self, centre=_numbers(centre), spread=_numbers(spread))
        spreads = np.concatenate([each.spread.reshape(-1, width) for each in baselines])
        usual = np.nan_to_num(quantile_of_known(spreads.T, 0.5))
        least = np.where(np.isin(layout.kinds, self.log1p), _COUNT_FLOOR, 1e-6)
        if (own := np.isin(layout.kinds, layout.extra)).any():
            # These are in any unit, and may be counts.
            values = np.concatenate([part.reshape(-1, width)[:, own] for part in inputs])
            deviation = np.nan_to_num(_mean_and_deviation(values)[1])
            least[own] = np.where(usual[own] > 0, 0, FLOOR_SHARE * deviation)
        return replace(self, floor=_numbers(np.maximum(FLOOR_SHARE * usual, least)))

    def apply(
        self, time: np.ndarray, inputs: np.ndarray, baseline: Baseline, layout: Layout
    ) -> np.ndarray:
        """Gathered (windows, rows, inputs) in standard units; NaN stays NaN."""
        centre, spread = baseline.centre, baseline.spread
        if self.centre:
            centre = np.array([[self.centre]], np.float32)
        if self.spread:
            spread = np.array([[self.spread]], np.float32)
        if self.floor:
            spread = np.maximum(spread, np.array(self.floor, np.float32))
        block = baseline.block(time)
        standard = self.transform(inputs, layout)
        if baseline.level is not None:
            self._take_out(level.at(baseline.level, time - baseline.start), standard, layout)
        # An input that never varied in its baseline says nothing.
        spread = np.where(spread == 0, np.float32(np.inf), spread)
        with np.errstate(over="ignore"):  # a user's feature may have any size, and is clipped
            standard -= centre[block]
            standard /= spread[block] if len(spread) > 1 else spread
        if self.clip is not None:
            np.clip(standard, -self.clip, self.clip, out=standard)
        return standard


def checked_period(period: Sequence[float] | None) -> Period | None:
    """A baseline period as the user gave it."""
    if period is None:
        return None
    if np.shape(period) != (2,) or not 0 <= period[0] < period[1] < np.inf:
        raise IctalError(
            f"--baseline is {period}; give START and a later END, in seconds from the recording's "
            "start."
        )
    return float(period[0]), float(period[1])


def line_length(values: np.ndarray, columns: Sequence[str], layout: Layout) -> np.ndarray:
    """Log line length (windows, rows); for a montage, the live channels' mean rise over usual."""
    lengths = Layout(("coastline",), layout.channels).gather(values, columns)
    logs = np.log(np.maximum(lengths, _TINY))
    rise = logs - quantile_of_known(np.moveaxis(logs, 0, -1), 0.5)
    return _mean_and_deviation(np.moveaxis(rise, -1, 0))[0]


def _quietest(inputs: np.ndarray, loudness: np.ndarray, share: float) -> np.ndarray:
    limit = quantile_of_known(loudness.T, share)
    return np.where((loudness <= limit)[..., None], inputs, np.float32(np.nan))


def _mean_and_deviation(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Along the first axis, ignoring NaN, and silently NaN where there is nothing else."""
    live = ~np.isnan(values)
    with np.errstate(invalid="ignore"):
        count = live.sum(axis=0)
        mean = np.where(live, values, 0).sum(axis=0, dtype=np.float64) / count
        deviation = np.sqrt(np.square(np.where(live, values - mean, 0)).sum(axis=0) / count)
    return mean.astype(np.float32), deviation.astype(np.float32)


def _hourly(time: np.ndarray, inputs: np.ndarray) -> Baseline:
    start = time[0] // HOUR * HOUR
    borders = np.searchsorted(time, np.arange(start + HOUR, time[-1] + 1e-6, HOUR))
    centre, spread = zip(*map(_mean_and_deviation, np.split(inputs, borders)), strict=True)
    return Baseline(np.stack(centre), np.stack(spread), float(start))


def _numbers(values: np.ndarray) -> tuple[float, ...]:
    return tuple(np.nan_to_num(values).astype(float).tolist())
