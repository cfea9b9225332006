"""The task that reads an hour makes a few notes on each channel, for `health.judge`."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from ictal.intervals import HOUR, Floats, Intervals, covered
from ictal.quality.sizes import (
    BANDS,
    around,
    grouped,
    highest_around,
    log_size,
    lowest_around,
    mean_of_known,
    quantile_of_known,
)
from ictal_kernels.features import parameters
from ictal_kernels.features.faults import CLIPPED, LOST, STEP


@dataclass(frozen=True)
class QualityParameters:
    """Times are in seconds."""

    most_lost: float = 0.4  # of a window; with more patched than this it is not scored
    least_lost: float = 0.1  # seconds of dropout that are worth a row
    clipped: float = 0.2  # of a second
    least_clipped: float = 2.0  # seconds at the rails that are worth a row
    apart: float = 10.0  # faults closer than this are one stretch
    shortest: float = 15.0  # of loud signal or faint noise
    tick: float = 300.0  # each has one size: its windows' lower quartile
    white: float = 3.5  # EEG's density under 8 Hz is far more than this many times that in beta
    steady: float = 1.35  # its band powers vary far more than this many times stationary noise's
    steadier: float = 1.12  # and, over its quietest ticks in an hour, more than this many times
    alike: float = 1.3  # a lead is within this many times the size of one that is white
    faint: float = 5.0  # a lead's size has fallen this many times
    history: int = 24  # hours that are remembered for that
    loud: float = 2.2  # or has risen this many times, for less than a tick or two


PARAMETERS = QualityParameters()
TICKS_AN_HOUR = round(HOUR / PARAMETERS.tick)
_WIDTHS = np.array([np.ptp(parameters.BANDS[band]) for band in BANDS], np.float32)
#: A Hamming taper leaves a band's power this many times less certain than its bins would suggest.
_TAPER_LOSS = 1.82
_NORMAL_MAD = 0.6745
_NEVER = Intervals()

#: One channel's hour, as JSON. `sizes` has a log size a tick, in hundredths. `faults` has rows of
#: onset, offset, problem and scored. `noise` has rows of onset, offset, log size and whiteness.
#: `clipped`, if any window is, has a digit for each: its clipped share in tenths.
Notes = dict[str, Any]


class Seconds(NamedTuple):
    """What the kernels measured: (channels, seconds, 3), between these (seconds + 1,) times."""

    measures: np.ndarray
    edges: Floats

    def amount(self, channel: int, measure: int, starts: Floats, stops: Floats) -> Floats:
        """A measure's integral over each of these times."""
        total = np.zeros(len(self.edges))
        np.cumsum(
            self.measures[channel, :, measure] * (self.edges[1] - self.edges[0]), out=total[1:]
        )
        return np.interp(stops, self.edges, total) - np.interp(starts, self.edges, total)


def take_notes(
    time: Floats,
    window: float,
    powers: np.ndarray,
    seconds: Seconds | None,
    start: float | None = None,
) -> list[Notes]:
    """Each channel's notes, from the (windows, channels, bands) log powers of one hour.

    Give its `start` if a window may begin before that.
    """
    into = time % HOUR if start is None else np.maximum(time - start, 0)
    tick = (into // PARAMETERS.tick).astype(np.intp)
    size = log_size(powers)
    sizes = quantile_of_known(grouped(size, tick, TICKS_AN_HOUR), 0.25)
    loud = size > highest_around(sizes, 1)[tick] + math.log(PARAMETERS.loud)
    noise_like = _noise_like(tick, window, powers, size, sizes)
    notes = []
    for c in range(powers.shape[1]):
        faults = _rows(_lasting(time[loud[:, c]], window), "noise", True)
        faults += _rows(covered(time[np.isnan(size[:, c])], window), "flat", False)
        faults += _brief_faults(time, window, np.isnan(size[:, c]), seconds, c) if seconds else []
        noise = [
            [onset, offset, _median(size[(time >= onset) & (time < offset), c]), is_white]
            for flags, is_white in noise_like
            for onset, offset in _lasting(time[flags[:, c]], window)
        ]
        hundredths = [None if math.isnan(s) else round(100 * s) for s in sizes[:, c].tolist()]
        notes.append({"sizes": hundredths, "faults": faults, "noise": noise})
        if seconds and seconds.measures[c, :, CLIPPED].max() > 0.1:
            tenths = 10 * seconds.amount(c, CLIPPED, time, time + window) / window
            if tenths.max() >= 1:
                notes[c]["clipped"] = "".join(map(str, tenths.clip(0, 9).astype(int).tolist()))
    return notes


def _noise_like(
    tick: np.ndarray, window: float, powers: np.ndarray, size: np.ndarray, sizes: np.ndarray
) -> list[tuple[np.ndarray, bool]]:
    """(windows, channels) flags of what may be amplifier noise, each with whether it is white.

    White noise is no brain at any size. The rest is dead only if the lead's history says so.
    """
    density = powers - np.log(_WIDTHS)
    tilt = np.fmax(density[..., 0], density[..., 1]) - density[..., -1]
    steady, white = _stationary(tick, window, powers, tilt, sizes)
    # The tick in which a lead dies is neither, so windows are matched with those of the others.
    quietest = np.fmin.reduce(np.where(steady, sizes, np.nan), axis=0)
    like_steady = steady[tick] | (size < quietest + math.log(2))
    beside = lowest_around(np.where(white, sizes, np.nan), 1)[tick]
    flat = tilt < math.log(PARAMETERS.white)
    like_white = white[tick] | (
        (size < beside + math.log(2)) & (tilt < math.log(2 * PARAMETERS.white))
    )
    # Nor is the rest of that tick lost with it.
    lives = (~np.isnan(around(np.where(steady | white, np.nan, sizes), 1))).any(axis=-1)
    alive = lives[tick] & (size > sizes[tick] + math.log(PARAMETERS.loud))
    faint = size < np.fmax.reduce(sizes, axis=0) - math.log(2)
    return [(like_white & ~alive, True), (like_steady & ~alive, False), (flat & faint, False)]


def _stationary(
    tick: np.ndarray, window: float, powers: np.ndarray, tilt: np.ndarray, sizes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """(ticks, channels): whether it is one of the hour's quietest and they vary no more than
    stationary noise; and whether it is steady and white."""
    by_tick = grouped(np.concatenate([powers, tilt[..., None]], axis=-1), tick, TICKS_AN_HOUR)
    centre = quantile_of_known(by_tick, 0.5)
    varies = quantile_of_known(np.abs(by_tick - centre[..., None]), 0.5)[..., :-1] / _NORMAL_MAD
    ratio = mean_of_known(varies / np.sqrt(_TAPER_LOSS / (_WIDTHS * window)))
    ratio[(~np.isnan(by_tick[:, :, -1])).sum(axis=-1) < 5] = np.nan
    steady = ratio < PARAMETERS.steady
    quietest = sizes < np.fmin.reduce(sizes, axis=0) + math.log(2)
    together = quantile_of_known(np.where(quietest, ratio, np.nan).T, 0.5) < PARAMETERS.steadier
    slope = np.abs(centre[..., -1])
    white = steady & (slope < math.log(PARAMETERS.white))
    # The amplifier's noise is the same on every lead, although one may whistle as well.
    alike = np.abs(sizes[:, :, None] - sizes[:, None, :]) < math.log(PARAMETERS.alike)
    white |= (alike & white[:, None, :]).any(axis=-1) & (slope < math.log(1.5 * PARAMETERS.white))
    return quietest & together, white


def _brief_faults(
    time: Floats, window: float, flat: np.ndarray, seconds: Seconds, channel: int
) -> list[list[Any]]:
    measures, edges = seconds.measures[channel], seconds.edges
    amount, (lost, most_clipped, step) = partial(seconds.amount, channel), measures.max(axis=0)
    if not (lost or step or most_clipped > PARAMETERS.clipped):
        return []

    def stretches(measure: int, above: float, least: float) -> Intervals:
        flags = measures[:, measure] > above
        found = Intervals(edges[:-1][flags], edges[1:][flags]).join(PARAMETERS.apart)
        return found[amount(measure, found.starts, found.stops) >= least] if len(found) else found

    time = time[~flat]
    ruined = time[amount(LOST, time, time + window) > PARAMETERS.most_lost * window]
    knocked = time[amount(STEP, time, time + window) > 1e-3]
    # Clipped signal steps from rail to rail.
    knocked = knocked[amount(CLIPPED, knocked, knocked + window) < 0.1 * window]
    patched = stretches(LOST, 0, PARAMETERS.least_lost)
    clipped = stretches(CLIPPED, PARAMETERS.clipped, PARAMETERS.least_clipped)
    return [
        *_rows(covered(ruined, window), "dropouts", False),
        *_rows(covered(knocked, window), "steps", False),
        *_rows(patched, "dropouts", True),
        *_rows(clipped, "clipping", True),
    ]


def clipping_loss(notes: Notes) -> np.ndarray | None:
    """How many times larger each window would be if it were not clipped, were it Gaussian."""
    if "clipped" not in notes:
        return None
    share = (np.frombuffer(notes["clipped"].encode(), np.uint8) - ord("0")) / 10
    rail = ndtri(1 - np.maximum(share, 1e-9) / 2)
    kept = 1 - share - rail * np.sqrt(2 / np.pi) * np.exp(-(rail**2) / 2) + share * rail**2
    return (kept**-0.5).astype(np.float32)


def _lasting(time: Floats, window: float) -> Intervals:
    if len(time) * window < PARAMETERS.shortest:
        return _NEVER
    runs = covered(time, window)
    return runs[runs.durations >= PARAMETERS.shortest].join(PARAMETERS.apart + 1e-3)


def _rows(times: Intervals, problem: str, scored: bool) -> list[list[Any]]:
    return [[round(onset, 6), round(offset, 6), problem, scored] for onset, offset in times]


def _median(values: np.ndarray) -> float:
    return round(float(quantile_of_known(values, 0.5)), 2)
