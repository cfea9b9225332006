"""Breton et al. 2019 from top to bottom, on arrays: from a field potential to its sub-states.

1. `condition`: decimate the signal, and notch the mains.
2. `couple`: the modulation index of wavelet phase and amplitude, in sliding windows.
3. `z_scores`: that index against surrogates.
4. `cell_means`, `CellFeatures`: 4 × 4 mean indices and their changes, scaled to 0–1.
5. `train`, `TrainedHmm.posterior`: a two-state hidden Markov model, and its p(seizure).
6. `find_events`: the onset, the seizure proper and the termination, from that posterior.

A `backend` runs the kernels that it is handed. What the paper goes on to do with the sub-states is
in analyses.py, currents.py and statistics.py.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from array_api_compat import array_namespace

from ictal.intervals import Floats, Intervals
from ictal.substates.empty_bands import Recorded, empty_pairs
from ictal.substates.expectation_maximisation import fit_hmms
from ictal.substates.parameters import CELLS, EVENTS, MODEL, SIGNAL, SUBSTATES, SURROGATES
from ictal_kernels.backends import Array, Backend
from ictal_kernels.coupling import (
    BINS,
    CouplingPlan,
    coefficients,
    modulation_index,
    phase_bins,
    stretch_coupling,
    surrogate_sums,
    tile,
)
from ictal_kernels.filters import zero_phase
from ictal_kernels.hmm import Hmm, emissions, forward_backward
from ictal_kernels.resampling import resample
from ictal_kernels.shim import bincount, constant, cut

#: The times that bound the three sub-states.
EDGES = ["onset", "proper_onset", "proper_offset", "offset"]
DURATIONS = [f"{name}_duration" for name in SUBSTATES]
#: Why an event was dropped.
WEAK, BRIEF, UNCOUPLED = "too little power", "no seizure proper", "power without coupling"
DROPPED_COLUMNS = ["onset", "offset", "duration", *EDGES[1:3], "power_ratio", "reason"]
_LAG = round(SIGNAL.window / MODEL.step)  # from one window to the next that does not overlap it
_ROWS_AT_ONCE = 2**14
_SEIZURE = 1  # the state
_ROUNDING = 0.01  # seconds; windows begin on whole samples


# 1. The signal


class Conditioned(NamedTuple):
    """Samples `first` to `stop`, with a margin on either side."""

    samples: Array  # on the device, float32, all finite: (n,), or (2, n) for phase and amplitude
    lost: Intervals  # sample numbers of dropouts, which are bridged
    first: int
    stop: int
    recorded: slice = slice(0, None)  # the part of `samples` that is no reflection


def condition(
    raw: np.ndarray,
    first: int,
    native: float,
    rate: float,
    wanted: range,
    mains: float | None,
    backend: Backend,
) -> tuple[Array, Intervals]:
    """(1, wanted) samples at `rate` on the device, and their dropouts.

    `raw` is (1, n) at the `native` rate, and begins at its own sample `first`.
    """
    gone = dropouts(raw[0], round(SIGNAL.flat * native))
    samples = backend.to_device(bridged(raw[0], gone)[None] if len(gone) else raw)
    if native != rate:
        samples = backend.kernel(resample)(samples, first, native, rate, wanted)
    if mains:
        samples = zero_phase(samples, rate, _notches, SIGNAL.notch_settling, mains, rate)
    edges = (np.round((edge + first) / (native / rate)) for edge in (gone.starts, gone.stops))
    return samples, Intervals(*edges)


def dropouts(samples: np.ndarray, flat: int) -> Intervals:
    """The samples that are missing, or that hold one value `flat` times or more."""
    # Such a run covers four of these in a row, and most stretches have none.
    probes = samples[:: max(flat // 4, 1)]
    same = probes[1:] == probes[:-1]
    if flat >= 4 and not (same[2:] & same[1:-1] & same[:-2]).any() and np.isfinite(samples).all():
        return Intervals()
    held = Intervals.where(samples[1:] == samples[:-1])
    held = held[held.durations >= flat - 1].widen(0, 1)
    return held | Intervals.where(~np.isfinite(samples))


def bridged(samples: np.ndarray, lost: Intervals) -> np.ndarray:
    """As `filters.bridge`, in a tenth of its time, since the runs are known."""
    ends = np.unique(np.r_[lost.starts - 1, lost.stops]).astype(np.int64)
    ends = ends[(ends >= 0) & (ends < len(samples))]
    gone = np.concatenate([np.arange(int(start), int(stop)) for start, stop in lost])
    whole = samples.astype(np.result_type(samples, np.float32))
    whole[gone] = np.interp(gone, ends, samples[ends]) if len(ends) else 0
    return whole


def _notches(frequency: np.ndarray, mains: float, rate: float) -> np.ndarray:
    """Gaussian notches: like the paper's FIR ones, they ring only briefly after a spike."""
    line = mains * np.clip(np.round(frequency / mains), 1, SIGNAL.notches)
    gain, distance = np.ones_like(frequency), np.abs(frequency - line) / SIGNAL.notch_width
    near = (distance < 6) & (line < rate / 2)
    gain[near] = -np.expm1(-0.5 * distance[near] ** 2)
    return gain


# 2. Coupling


class Coupled(NamedTuple):
    """A window that touches a dropout has NaN for its index, power and variance."""

    mi: np.ndarray  # (windows, phases, amplitudes) float32
    power: np.ndarray  # (windows, phases + amplitudes): mean |coefficient|² about the centre
    totals: np.ndarray  # (phases, BINS, amplitudes + 1): summed amplitudes, then their number
    variance: np.ndarray  # (windows,) of the samples about the centre
    empty: np.ndarray  # (windows, phases + amplitudes): the bands that hold no signal

    @classmethod
    def blank(cls, windows: int, plan: CouplingPlan, smoothing: float | None) -> Coupled:
        phases, amplitudes = len(plan.phases), len(plan.amplitudes)
        return cls(
            np.full((windows, phases, amplitudes), np.nan, np.float32),
            np.full((windows, phases + amplitudes if smoothing else 0), np.nan, np.float32),
            np.zeros((phases, BINS, amplitudes + 1)),
            np.full(windows, np.nan, np.float32),
            np.zeros((windows, phases + amplitudes), bool),
        )

    @classmethod
    def joined(cls, parts: Sequence[Coupled]) -> Coupled:
        """From those of stretches that follow each other."""
        mi, power, totals, *rest = zip(*parts, strict=True)
        mi, power, variance, empty = map(np.concatenate, (mi, power, *rest))
        return cls(mi, power, np.sum(totals, axis=0), variance, empty)

    def meaningful(self, plan: CouplingPlan) -> np.ndarray:
        """The index, with NaN where either band is empty."""
        if not self.empty.any():
            return self.mi
        return np.where(empty_pairs(plan, self.empty), np.nan, self.mi)


def couple(
    signal: Conditioned,
    plan: CouplingPlan,
    starts: np.ndarray,
    length: int,
    counted: Intervals,
    smoothing: float | None,
    backend: Backend,
) -> Coupled:
    """Windows of `length` samples at `starts`, and totals over the `counted` samples.

    The kernel takes the Morlet transform, sums each amplitude in 18 bins of each phase, and gives
    MI = 1 + Σ P ln P / ln 18. Power and variance are over `smoothing` seconds, if that is given.
    """
    if not len(counted := counted - signal.lost):
        return Coupled.blank(len(starts), plan, smoothing)
    origin, spoiled = signal.first - plan.margin, signal.lost.overlap(starts, starts + length) > 0
    ranges = np.stack([counted.starts, counted.stops], axis=1).astype(np.int64)
    tiling = tile(starts - origin, length, ranges - origin)
    found = backend.kernel(stretch_coupling)(signal.samples, plan, tiling)
    field = signal.samples if signal.samples.ndim == 1 else signal.samples[0, :]
    lost = Intervals(signal.lost.starts - origin, signal.lost.stops - origin)
    recorded = Recorded(plan, tiling, signal.recorded.start, field[signal.recorded], lost)
    wanted = [*found, recorded.glimpse]
    if smoothing:
        centres, span = starts - origin + length / 2, round(smoothing * plan.rate)
        about = cut(field, (centres - span / 2).astype(np.int64), span)
        wanted.append(_variance_without_drift(about))
    mi, energy, sums, counts, glimpse, *more = backend.all_to_host(*wanted)
    empty = recorded.empty_bands(glimpse, lambda: (backend.to_host(recorded.samples), energy))
    power = np.empty((len(starts), energy.shape[1] if smoothing else 0), np.float32)
    variance = np.full(len(starts), np.nan, np.float32)
    if smoothing:
        power[:] = _mean_power(energy, tiling.edges, centres, smoothing * plan.rate / 2)
        variance[:] = more[0]
    mi = mi.astype(np.float32, copy=False)
    mi[spoiled] = power[spoiled] = variance[spoiled] = np.nan
    totals = np.concatenate([sums, counts[..., None]], axis=-1, dtype=np.float64)
    return Coupled(mi, power, totals, variance, empty)


def comodulogram(totals: np.ndarray) -> np.ndarray:
    """(phases, amplitudes): one index over all the samples that `Coupled.totals` have counted."""
    return modulation_index(totals[..., :-1], totals[..., -1])


def _variance_without_drift(rows: Array) -> Array:
    """That of each row about its own straight line."""
    xp, count = array_namespace(rows), rows.shape[-1]
    line = np.arange(count) - (count - 1) / 2
    rows = rows - xp.mean(rows, axis=-1, keepdims=True)
    drift = xp.vecdot(rows, constant(line / np.linalg.norm(line), rows))
    return xp.abs(xp.vecdot(rows, rows) - drift**2) / count


def _mean_power(energy: np.ndarray, edges: np.ndarray, centres: Floats, reach: float) -> np.ndarray:
    running = np.zeros((len(edges), energy.shape[1]))
    np.cumsum(energy, axis=0, dtype=np.float64, out=running[1:])

    def before(samples: Floats) -> np.ndarray:
        piece = np.minimum(np.searchsorted(edges, samples, side="right"), len(energy)) - 1
        share = (samples - edges[piece]) / np.diff(edges)[piece]
        return running[piece] + share[:, None] * energy[piece]

    return (before(centres + reach) - before(centres - reach)) / (2 * reach)


# 3. Surrogates


class Evidence(NamedTuple):
    """For each of (phases, amplitudes). Both are NaN where nothing could be tested."""

    z: np.ndarray
    p: np.ndarray  # allowing for the search over all cells


def z_scores(
    excerpts: Iterable[Conditioned],
    plan: CouplingPlan,
    backend: Backend,
    *,
    count: int,
    method: str,
    seed: int,
    empty: np.ndarray | bool = False,
) -> Evidence:
    """How far the index stands above those whose phase is out of step, over all the excerpts.

    The `empty` pairs are not tested.
    """
    unknown = Evidence(*np.full((2, len(plan.phases), len(plan.amplitudes)), np.nan))
    if not count:
        return unknown
    random = np.random.default_rng(seed)
    out_of_step = _shifts if method == "shift" else _shuffles
    sums = counts = nothing = backend.to_device(np.zeros(1))
    turns, lengths = [], []
    for samples, lost, first, stop, _ in excerpts:
        whole = Intervals(first, stop) - lost
        if whole.durations.max(initial=0) < 4 * SURROGATES.least_shift * plan.rate:
            continue
        longest = np.argmax(whole.durations)
        begin = int(whole.starts[longest]) - first + plan.margin
        sources, length = out_of_step(int(whole.durations[longest]), plan.rate, count, random)
        slow, fast = coefficients(samples, plan, begin, begin + length)
        bins, amplitude = phase_bins(slow), array_namespace(fast).abs(fast)
        sums = sums + backend.kernel(surrogate_sums)(bins, amplitude, sources)
        counts = counts + bincount(bins, BINS)
        turns.append(sources[:, 0] / length)
        lengths.append(length)
    if sums is nothing:
        return unknown
    mi = np.where(empty, np.nan, modulation_index(*backend.all_to_host(sums, counts)))
    z = (mi[0] - mi[1:].mean(axis=0)) / mi[1:].std(axis=0, ddof=1)
    if method != "shift":  # noise always beats its shuffles, so they give no p
        return Evidence(z, unknown.p)
    best = _best_z(mi, np.array(turns).T, SURROGATES.least_shift * plan.rate / np.array(lengths))
    return Evidence(
        z, np.where(np.isnan(z), np.nan, (1 + (best >= z[..., None]).sum(-1)) / len(mi))
    )


def _best_z(mi: np.ndarray, turns: np.ndarray, least: np.ndarray) -> np.ndarray:
    """The greatest z in each surrogate's comodulogram, had that been the recorded one.

    `turns` is (1 + surrogates, excerpts): each shift as a share of its excerpt. Near shifts give
    like indices, so each is scored against those at `least` that far off, as the recorded one is.
    """
    cells = (mi - mi.mean(axis=0)).reshape(len(mi), -1).astype(np.float64)
    powers = np.stack([np.ones_like(cells), cells, cells**2], axis=1)
    whole, best = powers.sum(axis=0), []
    for own, turn in zip(cells[1:], turns[1:], strict=True):
        near = (np.abs((turns - turn + 0.5) % 1 - 0.5) < least).all(axis=1)
        count, total, squares = whole - powers[near].sum(axis=0)
        with np.errstate(invalid="ignore", divide="ignore"):
            z = (own - total / count) / np.sqrt((squares - total**2 / count) / (count - 1))
        best.append(np.fmax.reduce(z))
    return np.array(best)


def _shifts(
    length: int, rate: float, count: int, random: np.random.Generator
) -> tuple[np.ndarray, int]:
    """Where the phase finds its amplitudes (first, as recorded), and the samples that are used."""
    least = math.ceil(SURROGATES.least_shift * rate)
    return np.r_[0, random.integers(least, length - least + 1, count)][:, None], length


def _shuffles(
    length: int, rate: float, count: int, random: np.random.Generator
) -> tuple[np.ndarray, int]:
    """The same for each short block of phase, which is the paper's way."""
    block = max(1, round(SURROGATES.shuffled_block * rate))
    sources = np.tile(block * np.arange(length // block), (count + 1, 1))
    sources[1:] = random.permuted(sources[1:], axis=1)
    return sources, block * sources.shape[1]


def spread_excerpts(usable: Intervals, rate: float) -> list[tuple[int, int]]:
    """All of a short recording's usable samples, or excerpts spread evenly through a long one's."""
    pieces = []
    for first, stop in usable:
        count = math.ceil((stop - first) / (SURROGATES.excerpt * rate))
        edges = np.linspace(first, stop, count + 1).astype(np.int64).tolist()
        pieces += [(edges[i], edges[i + 1]) for i in range(count)]
    chosen = np.linspace(0, len(pieces) - 1, min(len(pieces), SURROGATES.excerpts))
    return [pieces[round(i)] for i in chosen]


# 4. Features


def cell_means(mi: np.ndarray, plan: CouplingPlan, *, by_phase: bool = False) -> np.ndarray:
    """(windows, phases, amplitudes) → (windows, 4, 4) means in bands; 0 in an empty band.

    With `by_phase`, each phase frequency stays apart, so that some can be left out later.
    """
    weights = band_weights(plan.amplitudes, MODEL.amplitude_edges)
    means = (mi.reshape(-1, len(plan.amplitudes)) @ weights).reshape(*mi.shape[:2], -1)
    return means if by_phase else band_weights(plan.phases, MODEL.phase_edges).T @ means


def band_weights(
    frequencies: Sequence[float], edges: Sequence[float], kept: Sequence[float] | None = None
) -> np.ndarray:
    """(frequencies, bands): what averages each band's frequencies, or the kept ones."""
    members = np.digitize(frequencies, edges)[:, None] == np.arange(1, len(edges))
    if kept is not None:
        members &= np.isin(frequencies, kept)[:, None]
    return (members / np.maximum(members.sum(axis=0), 1)).astype(np.float32)


@dataclass(frozen=True, eq=False)
class CouplingSurvey:
    """A whole trace, reduced to what the model and the guard need: the windows with an index."""

    time: Floats  # (windows,) centres, in seconds
    mi: np.ndarray  # from `cell_means`
    power: np.ndarray  # (windows,) the mean over all wavelets
    variance: np.ndarray  # (windows,) which also sees what lies between phases and amplitudes
    plan: CouplingPlan
    empty: np.ndarray  # (phases, amplitudes): the pairs that hold no signal

    @cached_property
    def begins(self) -> np.ndarray:
        """Which windows follow a break."""
        return np.diff(self.time, prepend=-np.inf) > 1.5 * MODEL.step

    @cached_property
    def scored(self) -> Intervals:
        return self.intervals(np.ones(len(self.time), dtype=bool))

    def intervals(self, flags: np.ndarray) -> Intervals:
        """The times at which a flag is set. A window stands for the step about its centre."""
        first = flags & (self.begins | ~np.roll(flags, 1))
        last = flags & np.roll(self.begins | ~flags, -1)
        return Intervals(self.time[first] - MODEL.step / 2, self.time[last] + MODEL.step / 2)

    def rows(self, start: float, stop: float) -> slice:
        return slice(*np.searchsorted(self.time, [start, stop]).tolist())

    def cells(self, phases: Sequence[int] | None = None) -> np.ndarray:
        """(windows, 16) mean indices, phase band by phase band, from only these phases if given."""
        mi = self.mi
        if mi.shape[1] == len(self.plan.phases):
            mi = band_weights(self.plan.phases, MODEL.phase_edges, phases).T @ mi
        if self.empty.any():
            mi = mi * self.filled_cells()
        return mi.reshape(len(mi), mi.shape[1] * mi.shape[2])

    def features(self, phases: Sequence[int], *, changes: bool = True) -> CellFeatures:
        return CellFeatures(self.cells(phases), self.begins, changes=changes)

    def filled_cells(self) -> np.ndarray:
        """(4, 4): those with signal in most of their phases and amplitudes. The others are 0.

        A cell is in or out for the whole trace, since a step in a feature would pass for a state.
        """
        phases = ~self.empty.all(axis=1) @ band_weights(self.plan.phases, MODEL.phase_edges)
        fast = ~self.empty.all(axis=0) @ band_weights(self.plan.amplitudes, MODEL.amplitude_edges)
        return np.outer(phases > 0.5, fast > 0.5)


class CellFeatures:
    """The 16 cells, and their change over one window's length.

    Rows are made when asked for, so that days of them are never held at once.
    """

    def __init__(self, cells: np.ndarray, begins: np.ndarray, *, changes: bool = True) -> None:
        self._cells, self.begins, self._changes = cells, begins, changes
        self._firsts = np.flatnonzero(begins)

    def __getitem__(self, rows: np.ndarray) -> np.ndarray:
        """(rows, 32), or 16 without the changes, which are 0 at the start of a sequence."""
        cells = self._cells[rows]
        if not self._changes:
            return cells
        return np.c_[
            cells, cells - self._cells[np.where(self._age(rows) >= _LAG, rows - _LAG, rows)]
        ]

    def blocks(self) -> Iterator[np.ndarray]:
        for first in range(0, len(self._cells), _ROWS_AT_ONCE):
            yield self[np.arange(first, min(first + _ROWS_AT_ONCE, len(self._cells)))]

    def extremes(self) -> np.ndarray:
        """(2, features): the least and the greatest over the whole trace.

        A change gets the same range either way. Otherwise "no change" would scale to another value
        in each trace, and a model trained on one would misjudge the quiet of the next.
        """
        each = np.array([(block.min(axis=0), block.max(axis=0)) for block in self.blocks()])
        limits = np.stack([each[:, 0].min(axis=0), each[:, 1].max(axis=0)])
        changes = limits[:, self._cells.shape[1] :]
        changes[:] = np.outer([-1, 1], np.abs(changes).max(axis=0))
        return limits

    def training_rows(self) -> np.ndarray:
        """The windows that do not overlap."""
        return np.flatnonzero(self._age(np.arange(len(self._cells))) % _LAG == 0)

    def _age(self, rows: np.ndarray) -> np.ndarray:
        return rows - self._firsts[np.searchsorted(self._firsts, rows, side="right") - 1]


def scaled(values: np.ndarray, extremes: np.ndarray) -> np.ndarray:
    """From 0 at the least to 1 at the greatest. A constant feature is 0."""
    low, span = extremes[0], extremes[1] - extremes[0]
    factor = np.divide(1, span, out=np.zeros_like(span), where=span > 0)
    return (values - low.astype(values.dtype)) * factor.astype(values.dtype)


# 5. The hidden Markov model


@dataclass(frozen=True, eq=False)
class TrainedHmm:
    hmm: Hmm  # a batch of one
    extremes: np.ndarray  # (2, features) in training; equal for a feature that it did without
    training: dict[str, Any]

    @property
    def used(self) -> np.ndarray:
        return self.extremes[1] > self.extremes[0]

    def posterior(
        self, features: CellFeatures, backend: Backend, *, frozen: bool = False
    ) -> np.ndarray:
        """Each window's probability of the seizure state. `frozen` scales as in training.

        It does without the features that this trace lacks, such as all the changes.
        """
        own = features.extremes()
        hmm, trained = _leading(self.hmm, own.shape[1]), self.extremes[:, : own.shape[1]]
        used = trained[1] > trained[0]
        extremes = trained if frozen else own * used
        if (absent := used & (own[0] == own[1])).any():
            hmm = _without(hmm, absent)
        blocks = (backend.to_device(scaled(block, extremes)[None]) for block in features.blocks())
        densities = [backend.kernel(emissions)(block, hmm)[0] for block in blocks]
        density = array_namespace(*densities).concat(densities, axis=1)
        smoothed = backend.kernel(forward_backward)(density, hmm, features.begins)
        return np.minimum(backend.to_host(smoothed.posterior)[0, :, _SEIZURE], 1)


def _leading(hmm: Hmm, count: int) -> Hmm:
    """The marginal model of the first features."""
    covariances = hmm.covariances[..., :count]
    if not hmm.is_diagonal:
        covariances = covariances[..., :count, :]
    return hmm._replace(means=hmm.means[..., :count].copy(), covariances=covariances.copy())


def _without(hmm: Hmm, absent: np.ndarray) -> Hmm:
    """The marginal model of the other features: these get one law in every Gaussian."""
    if hmm.is_diagonal:
        covariances = np.where(absent, 1, hmm.covariances)
    else:
        covariances = np.where(absent | absent[:, None], np.eye(len(absent)), hmm.covariances)
    return hmm._replace(means=np.where(absent, 0, hmm.means), covariances=covariances)


def train(
    features: Sequence[CellFeatures], backend: Backend, *, diagonal: bool, seed: int
) -> list[TrainedHmm]:
    """A model for each set of features of one trace, fitted as one batch.

    Training takes the windows that do not overlap. The state with more coupling is the seizure.
    """
    rows = features[0].training_rows()
    extremes = [each.extremes() for each in features]
    values = np.stack([scaled(f[rows], e) for f, e in zip(features, extremes, strict=True)])
    fitted = fit_hmms(values, features[0].begins[rows], backend, diagonal=diagonal, seed=seed)
    models = []
    for i, limits in enumerate(extremes):
        initial, transitions, weights, means, covariances = (part[i] for part in fitted.hmm)
        order = np.argsort((weights * means[..., :CELLS].mean(axis=-1)).sum(axis=-1))
        parts = initial, transitions[:, order], weights, means, covariances
        facts = {
            "windows": len(rows),
            "iterations": int(fitted.iterations[i]),
            "log_likelihood": float(fitted.log_likelihood[i]),
            "seed": seed,
        }
        models.append(TrainedHmm(Hmm(*(part[order][None] for part in parts)), limits, facts))
    return models


# 6. Events and their sub-states


@dataclass(frozen=True, eq=False)
class Segmentation:
    """A trace's posterior, which measures any event: one of its own, or one that a person gave."""

    survey: CouplingSurvey
    posterior: np.ndarray

    @cached_property
    def candidates(self) -> Intervals:
        """The runs of possible seizure, joined."""
        return self.survey.intervals(self.posterior > EVENTS.possible).join(EVENTS.join - _ROUNDING)

    @cached_property
    def events(self) -> Intervals:
        """Those that hold a seizure proper."""
        return self.candidates[np.isfinite(self.edges(self.candidates)[:, 1])]

    def edges(self, events: Iterable[tuple[float, float]]) -> Floats:
        """(events, 4): `EDGES`. The proper is the longest certain run within; NaN without one."""
        rows = []
        for onset, offset in events:
            runs = self._certain.within(onset, offset)
            runs = [run for run in runs if run[1] - run[0] >= EVENTS.shortest - _ROUNDING]
            proper = max(runs, key=lambda run: round(run[1] - run[0], 2), default=(np.nan, np.nan))
            rows.append((onset, *proper, offset))
        return np.array(rows, dtype=np.float64).reshape(-1, len(EDGES))

    def power_ratios(self, times: Floats) -> Floats:
        """The mean variance between each of (events, 2) times, over the baseline's."""
        within = (self.survey.variance[self.survey.rows(*each)] for each in times)
        means = [values.mean(dtype=float) if len(values) else np.nan for values in within]
        return np.array(means) / self._baseline

    @cached_property
    def _certain(self) -> Intervals:
        return self.survey.intervals(self.posterior >= EVENTS.certain)

    @cached_property
    def _outside(self) -> np.ndarray:
        return self.events.index(self.survey.time) < 0

    @property
    def has_baseline(self) -> bool:
        return bool(self._outside.sum() * MODEL.step >= EVENTS.baseline)

    @cached_property
    def _baseline(self) -> float:
        """The median outside all events or, where they leave too little, in a quiet 10 s.

        A low posterior is no guide then, since it also dips throughout a seizure.
        """
        if self.has_baseline:
            return float(np.median(self.survey.variance[self._outside]))
        return quiet_stretch(self.survey.variance, np.median)[1]


def quiet_stretch(power: np.ndarray, level: Callable[..., np.ndarray]) -> tuple[slice, float]:
    """The windows of a baseline, and their `level`.

    It is the lower quartile: quiet however much of the trace is seizure, yet not a freak.
    """
    size = min(round(EVENTS.baseline / MODEL.step), len(power))
    levels = level(power[: len(power) // size * size].reshape(-1, size), axis=1)
    chosen = int(np.argsort(levels, kind="stable")[len(levels) // 4])
    return slice(chosen * size, (chosen + 1) * size), float(levels[chosen])


def find_events(found: Segmentation, *, guard: bool = True) -> pd.DataFrame:
    edges = found.edges(found.events)
    ratio = found.power_ratios(edges[:, 1:3])
    # Scaling to 0–1 stretches noise into seizures, so a seizure must also have the power of one.
    kept = ratio >= EVENTS.power_ratio if guard else np.ones(len(ratio), dtype=bool)
    return event_table(edges[kept], ratio[kept], found.survey.scored)


def dropped_events(found: Segmentation, seizures: Intervals, rises: Intervals) -> pd.DataFrame:
    """All that has a seizure's coupling or its power, but is not among the `seizures`.

    `rises` are the lasting ones in power. Without a seizure proper, the ratio is the whole event's.
    """

    def others(times: Intervals, taken: Intervals) -> Intervals:
        return times[taken.overlap(times.starts, times.stops) < _ROUNDING]

    def ratios(times: Intervals) -> Floats:
        return found.power_ratios(np.c_[times.starts, times.stops])

    brief = others(found.candidates, found.events)
    brief = brief[ratios(brief) >= EVENTS.power_ratio]
    weak = others(found.events, seizures)
    # A rise that is only a small part of a weak event would be lost in it.
    shown = weak[2 * rises.overlap(weak.starts, weak.stops) >= weak.durations]
    kinds = {WEAK: weak, BRIEF: brief, UNCOUPLED: others(rises, seizures | brief | shown)}
    tables = []
    for reason, times in kinds.items():
        edges = found.edges(times)
        ratio = found.power_ratios(edges[:, 1:3]) if reason == WEAK else ratios(times)
        # Rounded down, lest a ratio that failed should read as 3.
        table = event_table(edges, np.floor(100 * ratio) / 100, found.survey.scored)
        tables.append(table[DROPPED_COLUMNS[:-1]].assign(reason=reason))
    return pd.concat(tables).sort_values("onset", ignore_index=True)


def event_table(edges: Floats, power_ratio: Floats, scored: Intervals) -> pd.DataFrame:
    """A row for each of one trace's events, which are in order."""

    def broken(starts: Floats, stops: Floats) -> np.ndarray:
        return scored.overlap(starts, stops) < stops - starts - _ROUNDING

    onset, proper_onset, proper_offset, offset = edges = edges.T.round(3)
    # An event may have begun earlier unless a whole joining gap was seen before it.
    start = broken(onset - EVENTS.join, np.fmin(proper_onset, offset))
    end = broken(np.fmax(proper_offset, onset), offset + EVENTS.join)
    previous = np.r_[-np.inf, offset][:-1]
    return pd.DataFrame(
        {
            "seizure": np.arange(1, len(onset) + 1),
            "onset": onset,
            "offset": offset,
            "duration": (offset - onset).round(3),
            "proper_onset": proper_onset,
            "proper_offset": proper_offset,
            **dict(zip(DURATIONS, np.diff(edges, axis=0).round(3), strict=True)),
            "interval": np.where(broken(previous, onset), np.nan, onset - previous).round(3),
            "truncated": np.select([start & end, start, end], ["both", "start", "end"], "no"),
            "power_ratio": power_ratio.round(2),
        }
    )


def no_events() -> pd.DataFrame:
    return event_table(np.empty((0, len(EDGES))), np.empty(0), Intervals())


def whole_durations(events: pd.DataFrame) -> pd.DataFrame:
    """Each sub-state's duration, and the whole event's: NaN if a break may have cut it short."""
    start, end = (events["truncated"].isin([side, "both"]) for side in ("start", "end"))
    onset, proper, termination = (events[name] for name in DURATIONS)
    whole = [onset.mask(start), proper.mask(start & (onset == 0) | end & (termination == 0))]
    whole += [termination.mask(end), events["duration"].mask(start | end)]
    return pd.DataFrame(dict(zip([*SUBSTATES, "event"], whole, strict=True)))
