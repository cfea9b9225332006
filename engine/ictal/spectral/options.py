"""The options of `ictal.spectra`, checked, and what they mean for each recording."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from ictal.errors import IctalError, listed, warn
from ictal.intervals import DAY, HOUR
from ictal.io.options import parse_mains
from ictal.io.recording import Recording
from ictal.spectral.method import Segmenting
from ictal_kernels.bands import Band

BandChoice: TypeAlias = str | Mapping[str, str | Sequence[float]]
_WINDOWS = 0.5, 60.0
_EXAMPLE = "such as theta=6-9,gamma=30-80"


@dataclass(frozen=True)
class Settings:
    bands: dict[str, Band]
    relative_to: Band
    window: float
    every: int
    mains: str | int
    keep_artifacts: bool

    @classmethod
    def of(
        cls, bands: Any, relative_to: Any, window: Any, every: Any, mains: Any, keep_artifacts: bool
    ) -> Settings:
        seconds, row = _number(window), _number(every)
        if not _WINDOWS[0] <= seconds <= _WINDOWS[1]:
            raise IctalError(
                f"--window is {window!r}; give seconds from {_WINDOWS[0]:g} to {_WINDOWS[1]:g}."
            )
        if not (row >= 1 and row % 1 == 0 and (HOUR % row == 0 or row % HOUR == DAY % row == 0)):
            raise IctalError(
                f"--every is {every!r}; give whole seconds that divide an hour, such as 600, or "
                "the seconds in whole hours that divide a day, such as 43200."
            )
        if row < seconds:
            raise IctalError(f"--every is {row:g}, which is shorter than --window; give more.")
        named = {name: _band(f"--bands has {name}=", own, seconds) for name, own in _named(bands)}
        total = _band("--relative-to has ", relative_to, seconds)
        return cls(named, total, seconds, int(row), parse_mains(mains), bool(keep_artifacts))

    @property
    def edges(self) -> list[Band]:
        """Of the bands, and then of the range that their relative power is a share of."""
        return [*self.bands.values(), self.relative_to]

    def fitted_to(self, recordings: Sequence[Recording]) -> Settings:
        """No band is cut to fit a rate. The range of relative power is, for all subjects alike."""
        for recording in recordings:
            if self.every > HOUR and recording.start and recording.design.day_start % HOUR:
                raise IctalError(
                    "Rows of over an hour begin with the day, so --day-start must be on the hour; "
                    "give such a time, or a shorter --every."
                )
        most = math.floor(50 * min(each.rate for each in recordings) + 1e-6) / 100
        low, high = self.relative_to
        if low < most < high:
            warn(
                f"Relative power is a share of {in_hertz((low, most))}, since {high:g} Hz is "
                "beyond half the slowest sampling rate; --relative-to sets that range."
            )
            high = most
        asked = [(f"{name} power", band, "--bands") for name, band in self.bands.items()]
        for what, band, option in [*asked, ("relative power", (low, high), "--relative-to")]:
            if slow := [r for r in recordings if not Segmenting(r.rate, self.window).carries(band)]:
                warn(
                    f"The {what} of {listed((each.subject for each in slow), 4)} is left empty, "
                    f"since {in_hertz(band)} reaches beyond half the sampling rate; give {option} "
                    f"up to {most:g} Hz."
                )
        return replace(self, relative_to=(low, high))


def in_hertz(band: Sequence[float]) -> str:
    return f"{band[0]:g}–{band[1]:g} Hz"


def _named(bands: Any) -> list[tuple[str, Any]]:
    if isinstance(bands, str):
        pairs = [part.partition("=")[::2] for part in bands.split(",") if part.strip()]
    else:
        pairs = list(bands.items()) if isinstance(bands, Mapping) else []
    names = [str(name).strip() for name, _ in pairs]
    if not (names and all(names)) or any(isinstance(own, str) and not own for _, own in pairs):
        raise IctalError(f"--bands is {bands!r:.80}; give names and ranges in Hz, {_EXAMPLE}.")
    if twice := [name for name in names if names.count(name) > 1]:
        raise IctalError(f"--bands has {twice[0]} twice; give each band a name of its own.")
    return [(name, own) for name, (_, own) in zip(names, pairs, strict=True)]


def _band(given_as: str, given: Any, window: float) -> Band:
    ends = re.split("[-–:]", given.lower().removesuffix("hz")) if isinstance(given, str) else given
    low = high = math.nan
    with suppress(TypeError, ValueError):
        low, high = map(_number, ends)
    if not 0 <= low < high < math.inf:
        raise IctalError(f"{given_as}{given!s:.40}; give a lower and a higher Hz, such as 6-9.")
    if (high - low) * window < 1 - 1e-9:
        raise IctalError(
            f"{given_as}{low:g}-{high:g}, which is narrower than the {1 / window:.3g} Hz that "
            f"{window:g} s segments resolve; widen it, or give --window "
            f"{np.ceil(100 / (high - low) - 1e-6) / 100:g} or more."
        )
    if 0 < low * window < 1 - 1e-9:
        warn(
            f"{given_as}{low:g}-{high:g}, but {window:g} s segments have no frequency between 0 "
            f"and {1 / window:.3g} Hz, so it begins there; give a longer --window."
        )
    return low, high


def _number(given: Any) -> float:
    with suppress(TypeError, ValueError, OverflowError):
        return float(given)
    return math.nan
