"""Synaptic currents through one seizure: their charge, and their locking to the field's phase."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import find_peaks

from ictal.intervals import to_samples
from ictal.io.recording import Recording
from ictal.substates.analyses import Periods
from ictal.substates.parameters import ALPHA, CURRENTS, TRANSITIONS
from ictal.substates.trace import FieldTrace
from ictal_kernels.backends import Backend
from ictal_kernels.wavelet import morlet_transform

CHARGE_COLUMNS = ["current_type", "period", "bin", "start", "stop", "charge_rate"]
LOCKING_COLUMNS = [
    *("current_type", "period", "phase_hz", "threshold", "peaks", "amplitude", "rate"),
    *("plv", "phase", "p", "locked", "p_corrected", "phase_change"),
]
_MOST_THRESHOLDS = 200  # a nearly noiseless baseline would otherwise never run out of them


class SynapticCurrent:
    """The patch-clamp channel about one seizure, less the median of its baseline bin."""

    def __init__(self, channel: Recording, times: Periods, kind: str) -> None:
        self._times, self._rate, self._bins = times, channel.rate, list(_charge_bins(times))
        start = min(times["baseline"][0], self._bins[0][2])
        self._first, stop = to_samples([start, self._bins[-1][3]], self._rate).tolist()
        self._values = channel.read_samples(self._first, stop + 1)[0].astype(np.float64)
        baseline = self._values[self._slice(*self._bins[0][2:])]
        self._spread = float(baseline.std())
        self._values -= np.median(baseline)
        if kind == "auto":
            kind = "epsc" if np.nansum(self._values**3) < 0 else "ipsc"  # inward, or outward
        self.kind = kind

    @property
    def usable(self) -> bool:
        """Whether the baseline bin was recorded, and is not flat."""
        return self._spread > 0

    def charge(self) -> pd.DataFrame:
        """∫|I| dt in each bin, over the bin's length: pC/s for a current in pA."""
        rows = []
        for period, number, start, stop in self._bins:
            values = np.abs(self._values[self._slice(start, stop + 1 / self._rate)])
            mean = np.trapezoid(values) / (len(values) - 1) if len(values) > 1 else np.nan
            rows.append((self.kind, period, number, round(start, 3), round(stop, 3), mean))
        return pd.DataFrame(rows, columns=CHARGE_COLUMNS)

    def locking(self, trace: FieldTrace, backend: Backend) -> pd.DataFrame:
        """A row for each period that was wholly recorded, and each phase frequency."""
        rows = []
        for period, (start, stop) in self._times.items():
            within = self._slice(start, stop)
            values = self._values[within] * (-1 if self.kind == "epsc" else 1)
            if not len(values) or not np.isfinite(values).all():
                continue
            least, apart = CURRENTS.threshold * self._spread, CURRENTS.peak_spacing * self._rate
            peaks, _ = find_peaks(values, height=least, distance=max(apart, 1))
            times = (peaks + within.start + self._first) / self._rate
            found = search_thresholds(
                _phases_at(trace, times, backend), values[peaks], self._spread
            )
            found = found.assign(phase_hz=trace.plan.phases, rate=found["peaks"] / (stop - start))
            rows.append(found.assign(current_type=self.kind, period=period))
        table = (
            pd.concat(rows, ignore_index=True) if rows else pd.DataFrame(columns=LOCKING_COLUMNS)
        )
        at_onset = table[table["period"] == "onset"].set_index("phase_hz")["phase"]
        change = (table["phase"] - table["phase_hz"].map(at_onset) + 180) % 360 - 180
        table["phase_change"] = change.where(table["period"] == "termination")
        return table[LOCKING_COLUMNS]

    def _slice(self, start: float, stop: float) -> slice:
        return slice(*(to_samples([start, stop], self._rate) - self._first).tolist())


def rayleigh(count: int, plv: float) -> float:
    """The chance of such locking among `count` uniform phases (Zar 1999, eq. 27.4)."""
    return math.exp(math.sqrt(1 + 4 * count + 4 * count**2 * (1 - plv**2)) - 1 - 2 * count)


def search_thresholds(phases: np.ndarray, heights: np.ndarray, spread: float) -> pd.DataFrame:
    """For each row of (frequencies, peaks) phases, the lowest threshold at which the peaks lock.

    Where none does, it is the lowest of all. `p_corrected` allows for every combination tried.
    """
    steps = CURRENTS.threshold + CURRENTS.threshold_step * np.arange(_MOST_THRESHOLDS)
    enough = (heights >= spread * steps[:, None]).sum(axis=1) >= CURRENTS.least_peaks
    rows, tried = [], 0
    for row in phases:
        attempts = []
        for threshold in steps[: max(1, enough.sum())]:
            kept = heights >= threshold * spread
            attempts.append({"threshold": threshold} | _locking(row[kept], heights[kept]))
            if attempts[-1]["locked"]:
                break
        rows.append(attempts[-1] if attempts[-1]["locked"] else attempts[0])
        tried += len(attempts)
    table = pd.DataFrame(rows)
    return table.assign(p_corrected=(table["p"] * tried).clip(upper=1))


def _locking(phases: np.ndarray, heights: np.ndarray) -> dict[str, Any]:
    count = len(phases)
    enough = count >= CURRENTS.least_peaks  # a few phases always look locked
    mean = np.exp(1j * phases).mean() if enough else complex(math.nan, math.nan)
    p = rayleigh(count, min(abs(mean), 1.0))
    return {
        "peaks": count,
        "amplitude": heights.mean() if count else math.nan,
        "plv": abs(mean),
        "phase": np.degrees(np.angle(mean)) % 360,
        "p": p,
        "locked": bool(abs(mean) > CURRENTS.locked and p < ALPHA),
    }


def _phases_at(trace: FieldTrace, times: np.ndarray, backend: Backend) -> np.ndarray:
    """(frequencies, times) of the field potential, in radians; 0 is a peak."""
    plan, at = trace.plan, to_samples(times, trace.rate)
    if not len(at) or not trace.segments.overlap(at[0], at[-1] + 1):
        return np.full((len(plan.phases), len(at)), np.nan)
    samples = trace.read(int(at[0]), int(at[-1]) + 1, plan.margin, backend).samples
    slow = backend.to_host(morlet_transform(samples, plan.rate, plan.phases))
    return np.angle(slow[:, at - at[0] + plan.margin]).astype(np.float64)


def _charge_bins(times: Periods) -> Iterator[tuple[str, int, float, float]]:
    """Period, number, start and stop: ten in each transition, one before and one after."""
    onset, termination = (np.linspace(*times[name], CURRENTS.bins + 1) for name in TRANSITIONS)
    before, after = (max(e[1] - e[0], CURRENTS.least_baseline) for e in (onset, termination))
    yield "baseline", 1, onset[0] - before, onset[0]
    for name, edges in zip(TRANSITIONS, (onset, termination), strict=True):
        yield from ((name, i + 1, edges[i], edges[i + 1]) for i in range(CURRENTS.bins))
    yield "after", 1, termination[-1], termination[-1] + after
