"""The paper's checks of the sub-states: a reference and its ROC curve, band omission, controls."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import ndimage, signal
from scipy.fft import next_fast_len
from scipy.interpolate import CubicSpline
from scipy.optimize import minimize_scalar

from ictal.intervals import Intervals, to_samples
from ictal.substates.empty_bands import mostly_empty
from ictal.substates.method import (
    DURATIONS,
    Conditioned,
    CouplingSurvey,
    Segmentation,
    find_events,
    quiet_stretch,
    train,
)
from ictal.substates.model import StateModel
from ictal.substates.options import StateSettings, Surrogates
from ictal.substates.parameters import (
    CONTROLS,
    EVENTS,
    MODEL,
    PERIODS,
    SIGNAL,
    SURROGATES,
    TRANSITIONS,
    PhaseSet,
    phase_set_name,
)
from ictal.substates.statistics import auc_interval, pearson
from ictal.substates.trace import FieldTrace, SlidingWindows
from ictal_kernels.backends import Backend

Periods = dict[str, tuple[float, float]]
#: The false-positive rates at which a curve is kept, and fitted.
CURVE = np.linspace(0, 1, 1001)
ENVELOPES = ("linear", "cubic")
SPIKE_VARIANTS = ("16 features", "16 features without spikes")
SURROGATE_COLUMNS = ["period", "z", "significant", "low_hz", "high_hz", "share_significant"]
POWER_COLUMNS = ["period", "band", "windows", "r", "p"]
_BATCH_WINDOWS = 2**20  # over all the models of one batch
_SETTLING = 1.0  # seconds, for the choice of an envelope's knots and for its spline
_NOISE_BLOCK = 2**14
_MAD_TO_SD = 1.4826


# Seizures by wavelet power alone, and the posterior's ROC curve against them or against labels


class PowerReference(NamedTuple):
    quiet: tuple[float, float]  # the baseline's start and stop
    seizures: Intervals
    lasting: Intervals  # where power or variance is high for at least a joining gap in all


def power_reference(survey: CouplingSurvey) -> PowerReference:
    """From when the power reaches three times the baseline's until it has been below for 10 s."""
    quiet, level = quiet_stretch(survey.power, np.mean)
    high = survey.intervals(survey.power >= EVENTS.power_ratio * level)
    start, length = float(survey.time[quiet.start]), (quiet.stop - quiet.start) * MODEL.step
    # The wavelets do not see what lies between their phases and their amplitudes.
    usual = quiet_stretch(survey.variance, np.mean)[1]
    either = high | survey.intervals(survey.variance >= EVENTS.power_ratio * usual)
    rises = either.join(EVENTS.join)
    lasting = rises[either.overlap(rises.starts, rises.stops) >= EVENTS.join]
    return PowerReference((start, start + length), high.join(EVENTS.join), lasting)


def agrees(reference: PowerReference, seizures: Intervals) -> bool:
    """Whether each lasting rise in power goes with one seizure, and with a seizure of its own."""
    shared = (reference.lasting & seizures).starts
    rises, owners = reference.lasting.index(shared), seizures.index(shared)
    return len(reference.lasting) == len(shared) == len(set(rises)) == len(set(owners))


def roc(posterior: np.ndarray, truth: np.ndarray) -> tuple[dict[str, Any], np.ndarray]:
    """The summary of every threshold on the posterior, and the true-positive rate along `CURVE`."""
    from sklearn.metrics import auc, roc_curve

    names = "auc", "xi", "threshold", "sensitivity", "specificity", "called", "falsely_called"
    if truth.all() or not truth.any():
        return dict.fromkeys(names, np.nan), np.full(len(CURVE), np.nan)
    false, true, thresholds = roc_curve(truth, posterior, drop_intermediate=False)
    best = 1 + np.argmin(np.hypot(false, 1 - true)[1:])
    curve = np.interp(CURVE, false, true)
    fitted = minimize_scalar(
        lambda log_xi: np.sum((-np.expm1(-CURVE / np.exp(log_xi)) - curve) ** 2), bounds=(-9, 3)
    )
    values = auc(false, true), np.exp(fitted.x), thresholds[best], true[best], 1 - false[best]
    # The best threshold is often tiny, so say too what the one that makes events gives.
    called = [(posterior[part] > EVENTS.possible).mean() for part in (truth, ~truth)]
    return dict(zip(names, map(float, (*values, *called)), strict=True)), curve


def roc_table(
    name: str, posterior: np.ndarray, time: np.ndarray, power: Intervals, labels: Intervals | None
) -> pd.DataFrame:
    """A row against the power reference, and one against any labels. Each has its whole `curve`."""
    rows = []
    for reference, truth in {"power": power, "labels": labels}.items():
        if truth is not None:
            ictal = truth.index(time) >= 0
            summary, curve = roc(posterior, ictal)
            summary["auc_low"], summary["auc_high"] = auc_interval(posterior, ictal)
            summary["run_threshold"] = EVENTS.possible
            summary["run_sensitivity"] = summary["called"]
            summary["run_specificity"] = 1 - summary["falsely_called"]
            rows.append({"signal": name, "reference": reference} | summary | {"curve": curve})
    return pd.DataFrame(rows)


# Band omission: the sub-states again, from models that never saw some phase frequencies


def train_models(
    settings: StateSettings, survey: CouplingSurvey, sets: Sequence[PhaseSet], backend: Backend
) -> list[StateModel]:
    """One for each set of phases."""
    models, size = [], max(1, _BATCH_WINDOWS // len(survey.time))
    for first in range(0, len(sets), size):
        features = [survey.features(phases) for phases in sets[first : first + size]]
        models += train(features, backend, **settings.training)
    return [StateModel(**vars(m), phases=phases) for m, phases in zip(models, sets, strict=True)]


def omit_bands(
    settings: StateSettings, model: StateModel, survey: CouplingSurvey, backend: Backend
) -> pd.DataFrame:
    """The events that the model's variant for each set of phases finds, under `variant`.

    A saved model that has no such variant is itself given only those phases.
    """
    tables = {}
    for phases in settings.omitted:
        variant = model.with_phases(phases) or model
        posterior = variant.posterior(survey.features(phases), backend, frozen=settings.frozen)
        found = Segmentation(survey, posterior)
        tables[phase_set_name(phases)] = find_events(found, guard=settings.guard)
    return pd.concat(tables, names=["variant"]).reset_index("variant")


# The envelope control: the slow waveform, with noise in place of its own fast activity


@dataclass(frozen=True, eq=False)
class EnvelopeTrace(FieldTrace):
    """The lower envelope, plus white noise whose standard deviation is `noise`."""

    kind: str
    noise: float
    seed: int

    def facts(self, first: float, stop: float, window: int = 0) -> list[Any]:
        return [*super().facts(first, stop, window), self.kind, self.noise, self.seed]

    def read(self, first: int, stop: int, margin: int, backend: Backend) -> Conditioned:
        extra = round(_SETTLING * self.rate)
        field = super().read(first, stop, margin + extra, backend)
        envelope = lower_envelope(backend.to_host(field.samples), self.rate, self.kind)
        noise = self.noise * self._white(first - margin, stop + margin)
        samples = (envelope[extra:-extra] + noise).astype(np.float32)
        return field._replace(samples=backend.to_device(samples), recorded=_inner(field, extra))

    def _white(self, first: int, stop: int) -> np.ndarray:
        """A sample's noise is the same whichever stretch it is read in."""
        numbers = range(first // _NOISE_BLOCK, stop // _NOISE_BLOCK + 1)
        draws = (np.random.default_rng([self.seed, number % 2**63]) for number in numbers)
        noise = np.concatenate([random.standard_normal(_NOISE_BLOCK) for random in draws])
        return noise[first % _NOISE_BLOCK :][: stop - first]


def _inner(field: Conditioned, extra: int) -> slice:
    """What is recorded, once `extra` samples are taken from either end."""
    return slice(max(field.recorded.start - extra, 0), field.recorded.stop - extra)


def lower_envelope(samples: np.ndarray, rate: float, kind: str) -> np.ndarray:
    minima, _ = signal.find_peaks(-samples, distance=max(1.0, CONTROLS.knot_spacing * rate))
    knots, every = np.r_[0, minima, len(samples) - 1], np.arange(len(samples))
    if kind == "linear":
        return np.interp(every, knots, samples[knots])
    return CubicSpline(knots, samples[knots])(every)


# The spike control: whether sharp spikes, rather than a coupled rhythm, make the sub-states


class CappedTrace(FieldTrace):
    """Two rows: the signal for its phase, and its fast band without spikes for amplitude."""

    def read(self, first: int, stop: int, margin: int, backend: Backend) -> Conditioned:
        return self._capped(first, stop, margin, backend)[0]

    def spikes(self, onset: float, offset: float, backend: Backend) -> int:
        """How many are capped between two times."""
        first, stop = round(onset * self.rate), round(offset * self.rate)
        spikes = self._capped(first, stop, 0, backend)[1]
        return int(((spikes >= first) & (spikes < stop)).sum())

    def _capped(
        self, first: int, stop: int, margin: int, backend: Backend
    ) -> tuple[Conditioned, np.ndarray]:
        extra = round((CONTROLS.spike_filter + SIGNAL.window) * self.rate)
        field = super().read(first, stop, margin + extra, backend)
        samples = backend.to_host(field.samples)
        fast = signal.oaconvolve(samples - samples.mean(), _band_pass(self.rate), "same")
        capped, spikes = cap_spikes(fast, self.rate, first - margin - extra)
        both = np.stack([samples, capped], dtype=np.float32)[:, extra:-extra]
        field = field._replace(samples=backend.to_device(both), recorded=_inner(field, extra))
        return field, spikes


@lru_cache(maxsize=4)
def _band_pass(rate: float) -> np.ndarray:
    """The FIR filter, run forwards and backwards."""
    low, high = CONTROLS.spike_band
    taps = 2 * round(CONTROLS.spike_filter * rate / 2) + 1
    once = signal.firwin(taps, [low, high] if high < rate / 2 else low, pass_zero=False, fs=rate)
    return signal.fftconvolve(once, once)


def cap_spikes(fast: np.ndarray, rate: float, first: int) -> tuple[np.ndarray, np.ndarray]:
    """The band with its envelope capped, and the samples at which a capped spike begins.

    The cap is set in each window's length, counted from sample 0; `fast` begins at `first`.
    """
    envelope = np.abs(signal.hilbert(fast, next_fast_len(len(fast))))[: len(fast)]
    size = round(SIGNAL.window * rate)
    before = first % size
    padding = before, -(before + len(fast)) % size
    by_window = np.pad(envelope, padding, "reflect").reshape(-1, size)
    median = np.median(by_window, axis=1)
    spread = _MAD_TO_SD * np.median(np.abs(by_window - median[:, None]), axis=1)
    cap = np.repeat(median + CONTROLS.spike_cap * spread, size)[before:][: len(fast)]
    over = envelope > cap
    gain = np.divide(cap, envelope, out=np.ones_like(cap), where=over)
    ramp = signal.windows.hann(2 * math.ceil(CONTROLS.spike_ramp * rate / 2) + 1)
    gain = ndimage.convolve1d(ndimage.minimum_filter1d(gain, len(ramp)), ramp / ramp.sum())
    near = ndimage.maximum_filter1d(over, len(ramp))
    return fast * gain, first + np.flatnonzero(near[1:] & ~near[:-1])


def compare_without_spikes(
    settings: StateSettings,
    trace: CappedTrace,
    seizures: Intervals,
    original: CouplingSurvey,
    capped: CouplingSurvey,
    backend: Backend,
) -> dict[str, pd.DataFrame]:
    """`spikes`, a row for each of the trace's seizures, and the events of both `variants`.

    A saved model is applied without its changes. Otherwise one is trained without them.
    """
    features = [each.features(settings.phases, changes=False) for each in (original, capped)]
    model = settings.model or train(features[:1], backend, **settings.training)[0]
    posteriors = [model.posterior(each, backend, frozen=settings.frozen) for each in features]
    events = [find_events(Segmentation(original, p), guard=settings.guard) for p in posteriors]
    change = 100 * np.abs(posteriors[1] - posteriors[0])
    rows = []
    for number, times in enumerate(seizures, 1):
        before, after = (_durations_of_match(each, *times) for each in events)
        changes = change[capped.rows(*times)].mean(), *abs(after - before).round(3)
        rows.append((number, trace.spikes(*times, backend), *changes))
    names = ["seizure", "spikes_removed", "posterior_change", *(f"{d}_change" for d in DURATIONS)]
    variants = pd.concat(dict(zip(SPIKE_VARIANTS, events, strict=True)), names=["variant"])
    return {
        "spikes": pd.DataFrame(rows, columns=names),
        "variants": variants.reset_index("variant"),
    }


def _durations_of_match(events: pd.DataFrame, onset: float, offset: float) -> np.ndarray:
    """Those of the event that shares most time with this seizure."""
    shared = Intervals(onset, offset).overlap(events["onset"], events["offset"])
    if not shared.any():
        return np.full(len(DURATIONS), np.nan)
    return events[DURATIONS].to_numpy()[np.argmax(shared)]


# Coupling through one seizure: by sub-state, against surrogates, and against power


def periods(edges: np.ndarray) -> Periods:
    """The start and stop of the time before a seizure, and of each of its sub-states."""
    times = [float(time) for time in (edges[0] - EVENTS.baseline, *edges)]
    return {name: (times[i], times[i + 1]) for i, name in enumerate(PERIODS)}


class SeizureCourse:
    """A seizure's windows, a second apart."""

    def __init__(self, trace: FieldTrace, times: Periods, backend: Backend) -> None:
        self._plan, self._times = trace.plan, times
        start, stop = times["baseline"][0], times["termination"][1]
        half = SIGNAL.window / 2
        within = trace.segments & Intervals(*to_samples([start - half, stop + half], trace.rate))
        block = SlidingWindows(within, trace.rate, SIGNAL.window, CONTROLS.power_step)[:]
        found = trace.measure(block, backend, smoothing=SIGNAL.window)
        good = np.isfinite(found.mi).all(axis=(1, 2))
        self._time, self._power = block.times[good], found.power[good]
        self._mi = found.meaningful(trace.plan)[good]
        #: (phases, amplitudes): the pairs that hold no signal.
        self.empty = mostly_empty(np.isfinite(self._mi).sum(axis=0), len(self._mi))

    def comodulograms(self) -> np.ndarray:
        """(periods, phases, amplitudes): the mean of each period's windows; NaN without any."""
        with np.errstate(invalid="ignore"):
            within = [self._mi[self._within(name)] for name in PERIODS]
            means = [np.nansum(mi, axis=0) / np.isfinite(mi).sum(axis=0) for mi in within]
        return np.where(self.empty, np.nan, means).astype(np.float32)

    def power_control(self, scores: dict[str, np.ndarray]) -> pd.DataFrame:
        """Does the rhythm's index merely rise with its power? For true coupling it does not."""
        rhythm, hertz = self._plan.phases.index(CONTROLS.rhythm), np.array(self._plan.amplitudes)
        low, high = CONTROLS.high_band
        rows = []
        for name, z in scores.items():
            within = self._within(name)
            bands = z[rhythm] > SURROGATES.significant, (hertz >= low) & (hertz <= high)
            for band, chosen in zip(("significant", f"{low:g}-{high:g} Hz"), bands, strict=True):
                if (chosen := chosen & ~self.empty[rhythm]).any():
                    mi = self._mi[within, rhythm][:, chosen].mean(axis=1)
                    found = pearson(self._power[within, rhythm], mi)
                    rows.append((name, band, found["n"], found["statistic"], found["p"]))
        return pd.DataFrame(rows, columns=POWER_COLUMNS)

    def _within(self, name: str) -> np.ndarray:
        start, stop = self._times[name]
        return (self._time >= start) & (self._time < stop)


def transition_scores(
    trace: FieldTrace, times: Periods, test: Surrogates, empty: np.ndarray, backend: Backend
) -> dict[str, np.ndarray]:
    """(phases, amplitudes) z-scores for the first seconds of onset and of termination."""
    length = round(SURROGATES.transition * trace.rate)
    firsts = {name: round(times[name][0] * trace.rate) for name in TRANSITIONS}
    return {
        n: trace.z_scores([(at, at + length)], test, empty, backend).z for n, at in firsts.items()
    }


def surrogate_table(trace: FieldTrace, scores: dict[str, np.ndarray]) -> pd.DataFrame:
    rows: list[tuple[Any, ...]] = []
    for name, z in scores.items():
        if np.isfinite(of_rhythm := z[trace.plan.phases.index(CONTROLS.rhythm)]).any():
            hertz = pd.Series(trace.plan.amplitudes)[of_rhythm > SURROGATES.significant]
            share = (z[np.isfinite(z)] > SURROGATES.significant).mean()
            rows.append(
                (name, np.nanmax(of_rhythm), len(hertz) > 0, hertz.min(), hertz.max(), share)
            )
    return pd.DataFrame(rows, columns=SURROGATE_COLUMNS)
