"""Chang and Valiante's detector on one channel, in the order of their paper.

    1. Signals    x band-passed is y; its size is a, and its slope d
    2. Spikes     a search of d tells the baseline, which sets the levels for a search of a
    3. Edges      an onset and an offset for each group of spikes
    4. Light      which events a pulse triggered, and where those that it prolonged end
    5. Features   each event's spike rate, intensity, amplitude, ratio and tonic phase
    6. Classes    thresholds learned from the channel's own events

Positions are sample numbers from the record's start. A step that looks at samples takes any
unbroken stretch of them, so a long record is never held at once; `passes.py` feeds it to them.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ictal.discharges.parameters import (
    ARTIFACT,
    IIE,
    IIS,
    OFFSET,
    ONSET,
    QUESTIONABLE,
    REVIEW,
    RULES,
    SEARCH,
    SHORT_OFFSET,
    SLE,
    TOO_SHORT,
    DetectSettings,
)
from ictal.intervals import Floats, Intervals, to_samples
from ictal_kernels.two_means import two_means_threshold, widest_gap

Samples = NDArray[np.float32]
Positions = NDArray[np.int64]
Flags = NDArray[np.bool_]


class SearchKernels(NamedTuple):
    """The loops over samples, from `ictal_kernels`. Peaks are as in `scipy.signal.find_peaks`."""

    band_pass: Callable[..., Any]
    fetch: Callable[..., Samples]  # what `band_pass` gave, as an array for the search
    slope: Callable[..., Samples]
    smoothed_power: Callable[..., Samples]
    local_maxima: Callable[..., Positions]  # above a height
    spaced: Callable[..., Flags]  # within a spacing, the taller wins
    peak_shapes: Callable[..., Floats]  # prominences, and widths at half of them
    prominent: Callable[..., Flags]  # by a share of their height


# 1. Signals


@dataclass(frozen=True)
class FilteredTrace:
    """An unbroken stretch of the trace, and the signals that come of it."""

    x: np.ndarray  # times `gain`, it is in the file's unit
    gain: float
    origin: int  # the position of x[0]
    rate: float
    kernels: SearchKernels

    @cached_property
    def y(self) -> Any:
        low, high = SEARCH.band
        return self.kernels.band_pass(self.x, self.rate, low, self._capped(high), self.gain)

    @cached_property
    def signed(self) -> Samples:
        """y itself. It stands for a in the sums and counts, which drop its sign as they go."""
        return self.kernels.fetch(self.y)

    @cached_property
    def a(self) -> Samples:
        """|y|"""
        return np.abs(self.signed)

    @cached_property
    def d(self) -> Samples:
        """|first difference of y|"""
        return self.kernels.slope(self.y)

    def power(self, firsts: Positions, length: int, corner: float, *, of_slope: bool) -> Samples:
        """(windows, length): y², or d², low-passed at `corner` Hz."""
        return self.kernels.smoothed_power(
            self.y, firsts - self.origin, length, self.rate, self._capped(corner), of_slope
        )

    def _capped(self, frequency: float) -> float:
        return min(frequency, SEARCH.highest_edge * self.rate)


# 2. Spikes


class SpikeSearch(NamedTuple):
    """Heights are in the unit of the signal that is searched, and the rest in seconds."""

    height: float
    spacing: float
    artifact_level: float
    skirt_level: float  # maxima above this, near an artifact, are part of it
    join: float


class Maxima(NamedTuple):
    """The peaks that may turn out to be spikes or artifacts."""

    high: Positions  # above the height
    high_values: Samples
    tall: Positions  # above the artifact level
    tall_values: Samples
    skirts: Positions  # (tall, 2): the first and stop of each artifact; empty for a wide peak


class Spikes(NamedTuple):
    positions: Positions
    artifacts: Intervals
    groups: Positions  # (groups, 2): the first and the last spike


def maxima(s: Samples, search: SpikeSearch, kernels: SearchKernels) -> tuple[Positions, Positions]:
    """The local maxima of a signal above the height, and those above the artifact level."""
    peaks = kernels.local_maxima(s, min(search.height, search.artifact_level))
    return peaks[s[peaks] > search.height], peaks[s[peaks] > search.artifact_level]


def skirts(
    s: Samples, tall: Positions, search: SpikeSearch, rate: float, kernels: SearchKernels
) -> Positions:
    """A narrow tall peak is an artifact, from the first to the last lesser maximum around it."""
    reach = round(SEARCH.artifact_spacing * rate)
    _, widths = kernels.peak_shapes(s, tall, reach)
    spans = np.stack([tall, tall], axis=1)
    for index in np.flatnonzero(widths < SEARCH.artifact_width * rate):
        peak = tall[index]
        first = max(peak - reach, 0)
        around = first + kernels.local_maxima(s[first : peak + reach + 1], search.skirt_level)
        spans[index] = around.min(initial=peak), around.max(initial=peak) + 1
    return spans


def find_spikes(peaks: Maxima, search: SpikeSearch, rate: float, kernels: SearchKernels) -> Spikes:
    """The artifacts, and the spikes outside them. A gap between two spikes starts a group."""
    tall = kernels.spaced(peaks.tall, peaks.tall_values, SEARCH.artifact_spacing * rate)
    artifacts = Intervals(*peaks.skirts[tall].T)
    spikes = spikes_outside(artifacts, peaks, search.spacing * rate, kernels)
    firsts = spikes[np.diff(spikes, prepend=-np.inf) > search.join * rate]
    lasts = spikes[np.diff(spikes, append=np.inf) > search.join * rate]
    return Spikes(spikes, artifacts, np.stack([firsts, lasts], axis=1))


def spikes_outside(
    artifacts: Intervals, peaks: Maxima, spacing: float, kernels: SearchKernels
) -> Positions:
    """Within `spacing` samples the taller wins, and an artifact holds no spike."""
    spikes = peaks.high[kernels.spaced(peaks.high, peaks.high_values, spacing)]
    return spikes[artifacts.index(spikes) < 0]


class Quartiles(NamedTuple):
    """What the searches need to know of the whole record."""

    lower_d: float
    upper_d: float
    upper_a: float
    mean_d: float
    deviation_d: float


def slope_search(whole: Quartiles, settings: DetectSettings) -> SpikeSearch:
    """The first search, of d. It only tells where the record is not at its baseline."""
    return SpikeSearch(
        height=SEARCH.slope_multiple * whole.lower_d,
        spacing=SEARCH.slope_spacing,
        artifact_level=whole.mean_d + SEARCH.artifact_multiple * whole.deviation_d,
        skirt_level=SEARCH.artifact_skirt * whole.upper_d,
        join=settings.join,
    )


def baseline(steep: Spikes, firsts: Positions, moments: Floats) -> Floats:
    """The moments of a outside the groups and artifacts of the first search, and of all of it.

    a comes in stretches that cross none of their ends: where each begins, and its `moments`.
    """
    active = Intervals(*steep.groups.T) | steep.artifacts
    return np.stack([moments[active.index(firsts) < 0].sum(axis=0), moments.sum(axis=0)])


class SpikeLevels(NamedTuple):
    """The baseline of a, in the file's unit, and the search of a that follows from it."""

    mean: float
    deviation: float
    spike_multiple: float
    search: SpikeSearch
    seconds: float  # of live signal
    has_baseline: bool  # or else the whole record had to serve


def spike_levels(
    moments: Floats, whole: Quartiles, rate: float, settings: DetectSettings
) -> SpikeLevels:
    """The second search, whose spikes alone count from here on. `moments` are the `baseline`'s."""
    quiet, everything = moments
    has_baseline = bool(quiet[0] >= SEARCH.shortest_baseline * rate)
    mean, deviation = mean_and_deviation(quiet if has_baseline else everything)
    multiple = settings.spike_multiple or _usual_multiple(mean, deviation, whole, rate)
    height = mean + multiple * deviation
    search = SpikeSearch(
        height=height,
        spacing=SEARCH.spike_spacing,
        artifact_level=mean + settings.artifact_multiple * deviation,
        # Seizures can lift the quartile so far that an artifact's own ringing would be a spike.
        skirt_level=min(SEARCH.artifact_skirt * whole.upper_a, height),
        join=settings.join,
    )
    return SpikeLevels(mean, deviation, multiple, search, everything[0] / rate, has_baseline)


def mean_and_deviation(moments: Floats) -> tuple[float, float]:
    """From a count, a sum and a sum of squares."""
    count, total, squares = moments.tolist()
    return total / count, math.sqrt(max(squares - total**2 / count, 0) / max(count - 1, 1))


def _usual_multiple(mean: float, deviation: float, whole: Quartiles, rate: float) -> float:
    """The authors' multiple, or more where the baseline's own noise would keep crossing that level.

    Their baselines hold lone spikes, which make the SD about three times the mean. One of plain
    noise would give a spike a second, and the whole record would become one event. By Rice's
    formula, Gaussian noise passes ± z SD at exp(−z²/2) times the rate at which it crosses zero.
    """
    # Of the magnitude of Gaussian noise whose own SD is one.
    noise_mean, noise_deviation = math.sqrt(2 / math.pi), math.sqrt(1 - 2 / math.pi)
    crossings = rate * min(whole.upper_d / whole.upper_a / math.pi, 1)
    z = math.sqrt(2 * math.log(max(crossings, 1) * SEARCH.false_spike_interval))
    noise_share = noise_deviation * mean / (noise_mean * deviation) if deviation else 1.0
    return max(SEARCH.spike_multiple, (z - noise_mean) / noise_deviation * min(noise_share, 1))


def is_event(groups: Positions, rate: float) -> Flags:
    """A shorter group is an interictal spike, which gets edges and a light flag only."""
    return groups[:, 1] - groups[:, 0] >= SEARCH.shortest_event * rate


# 3. Edges


class EdgeWindow(NamedTuple):
    """Where one edge is sought. With the signal, this is all that the edge depends on."""

    kind: int
    spike: int
    first: int
    stop: int


def edge_windows(groups: Positions, rate: float) -> list[EdgeWindow]:
    """For each group, a window around its first spike and then one around its last.

    They end halfway to a neighbouring group, which they reach only under a small `join`.
    """
    halfway = [0, *((groups[:-1, 1] + groups[1:, 0] + 1) // 2).tolist(), np.iinfo(np.int64).max]
    endings = np.where(is_event(groups, rate), OFFSET, SHORT_OFFSET).tolist()
    windows = []
    for group, (first_spike, last_spike) in enumerate(groups.tolist()):
        low, high = halfway[group : group + 2]
        for kind, spike in ((ONSET, first_spike), (endings[group], last_spike)):
            before, after = SEARCH.edges[kind].reach(rate)
            first, stop = max(spike - before, low), min(spike + after, high)
            windows.append(EdgeWindow(kind, spike, first, stop))
    return windows


def find_edges(trace: FilteredTrace, kind: int, windows: list[EdgeWindow]) -> Positions:
    """(windows, 2): the edge in each window of one kind, and its peak. An offset is its own."""
    rule = SEARCH.edges[kind]
    before, after = rule.reach(trace.rate)
    starts = np.array([window.spike for window in windows]) - before
    powers = trace.power(starts, before + after, rule.smoothing, of_slope=kind == ONSET)
    edges = np.empty((len(windows), 2), np.int64)
    for edge, window, start, power in zip(edges, windows, starts.tolist(), powers, strict=True):
        first, stop = max(window.first, trace.origin), min(window.stop, trace.origin + len(trace.x))
        clipped = power[first - start : stop - start]
        edge[:] = _onset(clipped, trace.kernels) if kind == ONSET else _offset(clipped, trace.rate)
        edge += first
    return edges


def _onset(u: Samples, kernels: SearchKernels) -> tuple[int, int]:
    """The foot and the top of the first prominent peak of u, which is d² smoothed."""
    highest = float(u.max())
    least = SEARCH.onset_prominence * highest
    # The filter undershoots zero, so a prominence can exceed its peak's height.
    peaks = kernels.local_maxima(u, least + min(float(u.min()), 0.0))
    prominent = peaks[kernels.peak_shapes(u, peaks, len(u))[0] >= least]
    peak = int(prominent[0] if len(prominent) else u.argmax())
    low = np.flatnonzero(u[:peak] < SEARCH.onset_foot * highest)
    return int(low[-1]) if len(low) else peak, peak


def _offset(w: Samples, rate: float) -> int:
    """The last sample of w, which is y² smoothed, that is high beside the window's start."""
    high = w > SEARCH.offset_share * w[: round(SEARCH.offset_reference * rate)].mean()
    return len(w) - 1 - int(high[::-1].argmax())


# 4. Light. Pulses are the times, in seconds, at which the stimulus rises through its level.


def pulse_level(probes: Floats, highest: float, step: float) -> float | None:
    """A tenth of the way from rest to the maximum, from some of the stimulus's samples.

    None for a channel of noise alone, whose every ripple would otherwise be a pulse. The noise is
    at least the converter's `step`.
    """
    if not len(probes):
        return None
    # For Gaussian noise, these two quantiles lie about one SD apart.
    low, rest = np.quantile(probes, [0.05, 0.25])
    noise, height = np.fmax(rest - low, step), highest - rest
    if height <= SEARCH.pulse_clear_multiple * noise:
        return None
    return float(rest + max(SEARCH.pulse_share * height, SEARCH.pulse_noise_multiple * noise))


def since_pulse(times: Floats, pulses: Floats) -> Floats:
    """Seconds from the last pulse to each time; NaN before the first."""
    return times - np.r_[np.nan, pulses][np.searchsorted(pulses, times, side="right")]


def pulse_interval(times: Floats, pulses: Floats, end: float) -> Floats:
    """Seconds from the last pulse before each time to the next pulse, or to the record's end."""
    return np.r_[np.nan, np.diff(pulses, append=end)][np.searchsorted(pulses, times, side="right")]


def is_triggered(onsets: Floats, peaks: Floats, pulses: Floats) -> Flags:
    return np.fmin(since_pulse(onsets, pulses), since_pulse(peaks, pulses)) <= SEARCH.trigger_delay


def unlit_offsets(
    onsets: Positions, offsets: Positions, spikes: Spikes, pulses: Floats, rate: float
) -> Positions:
    """An event that ends in the response to a pulse ends instead at its last spike of its own."""
    lit = Intervals(to_samples(pulses, rate), to_samples(pulses + SEARCH.light_response, rate))
    lasts = spikes.groups[:, 1]
    own = np.r_[-1, spikes.positions[lit.index(spikes.positions) < 0]]
    latest = own[np.searchsorted(own, lasts, side="right") - 1]
    touched = lit.overlap(np.minimum(lasts, offsets), np.maximum(lasts, offsets) + 1) > 0
    return np.where(touched & (latest > onsets) & is_event(spikes.groups, rate), latest, offsets)


# 5. Features

TONIC_FEATURES = (
    *("preictal_rate_hz", "tonic_rate_hz", "clonic_rate_hz", "tonic_min_rate_hz"),
    *("tonic_start_s", "tonic_end_s"),
)
RHYTHM = ("rate_saturated", "spike_frequency_hz")


class EventSize(NamedTuple):
    """What an event's samples come to, in the file's unit."""

    bin_energies: Floats  # Σy² in each bin
    energy: float  # Σy² from the onset to the offset
    amplitude: float  # max − min of x
    deflections: Floats  # (deflections, 2): the position of each, and y there in spike levels


def bin_edges(onset: int, offset: int, rate: float) -> Positions:
    """One-second bins from the onset, as many as the duration rounds to."""
    count = max(1, int((offset - onset) / rate + 0.5))
    return onset + to_samples(np.arange(count + 1), rate)


def features(
    onset: int, offset: int, spikes: Positions, size: EventSize, rate: float, scale: float
) -> dict[str, float]:
    """One event's. `scale` turns the file's unit into mV."""
    edges = bin_edges(onset, offset, rate)
    counts, energies = np.diff(np.searchsorted(spikes, edges)), size.bin_energies
    inside = spikes[slice(*spikes.searchsorted([onset, offset + 1]))]
    places, values = size.deflections.T
    return {
        "spike_rate_hz": counts.mean(),
        "intensity": SEARCH.intensity_scale * (size.energy / (len(counts) * rate)) * scale**2,
        "duration_s": (offset - onset) / rate,
        "amplitude_mv": size.amplitude * scale,
        "intensity_ratio": np.mean(energies >= SEARCH.ratio_share * energies.max()),
        **_tonic_features(counts, edges / rate),
        **_rhythm(places, values, inside, rate),
    }


def _tonic_features(counts: Positions, bin_starts: Floats) -> dict[str, float]:
    if len(counts) < SEARCH.shortest_tonic:
        return {"tonic_code": TOO_SHORT}
    if (phase := tonic_phase(counts)) is None:
        return {"tonic_code": 0}
    first, last = phase
    tonic = counts[first : last + 1]
    rates = counts[: first + 1].mean(), tonic.mean(), counts[last:].mean(), tonic.min()
    return {
        "tonic_code": 2 if last == len(counts) - 1 else 1,
        **dict(zip(TONIC_FEATURES, (*rates, bin_starts[first], bin_starts[last]), strict=True)),
    }


def tonic_phase(counts: Positions) -> tuple[int, int] | None:
    """The first and the last bin of the earliest long run of high spike counts.

    A run starts at two high bins, after the first, and stops at an empty bin or two low ones.
    """
    high = counts >= max(1, SEARCH.tonic_share * counts.max())
    starts = np.flatnonzero(high[1:-1] & high[2:]) + 1
    breaks = np.r_[np.flatnonzero((counts[:-1] == 0) | ~(high[:-1] | high[1:])), len(counts)]
    stops = breaks[np.searchsorted(breaks, starts, side="right")]
    long = np.flatnonzero(stops - starts >= SEARCH.shortest_tonic)
    return (int(starts[long[0]]), int(stops[long[0]]) - 1) if len(long) else None


# The spacing lets no more than 6.7 spikes a second be counted, and at 7 Hz hides every other one.
# The authors' thresholds are made for that count, so the true rhythm is measured beside it.


def deflections(y: Samples, height: float, rate: float, kernels: SearchKernels) -> Positions:
    """The upward spikes, without any spacing. Neither a notch nor a small ripple is one."""
    peaks, reach = kernels.local_maxima(y, height), round(SEARCH.deflection_reach * rate)
    peaks = peaks[kernels.prominent(y, peaks, reach, SEARCH.deflection_fall)]
    near = np.stack([peaks - reach, peaks + reach], axis=1).clip(0, len(y) - 1)
    tallest = np.maximum.reduceat(y, near.ravel())[::2]
    return peaks[y[peaks] >= SEARCH.deflection_share * tallest]


def _rhythm(places: Floats, values: Floats, spikes: Positions, rate: float) -> dict[str, float]:
    """From the deflections that point as the event's counted `spikes` do, on the whole."""
    is_upward = values[np.isin(places, spikes)].sum() > 0
    own = places[(values > 0) == is_upward]
    own = _one_for_each_complex(own, rate)
    # A deflection is hidden if it shares its counted spike. One that has none is in an artifact.
    nearest = np.searchsorted((spikes[:-1] + spikes[1:]) / 2, own)
    is_near = np.abs(own - np.r_[spikes, np.inf][nearest]) <= SEARCH.spike_spacing * rate
    hidden = np.sum(np.diff(nearest[is_near]) == 0)
    many = hidden >= max(SEARCH.fewest_spikes, SEARCH.hidden_share * len(own))
    interval = _usual_interval(np.diff(own[is_near]) / rate)
    return {
        "rate_saturated": int(many or interval < SEARCH.spike_spacing),
        "spike_frequency_hz": round(1 / interval, 2),
    }


def _one_for_each_complex(places: Floats, rate: float) -> Floats:
    """A brief cluster, such as a polyspike or a spike that rings, is one discharge."""
    gaps = np.diff(places)
    if not len(short := gaps[gaps < SEARCH.spike_spacing * rate]):
        return places
    firsts = np.r_[True, gaps > SEARCH.complex_gap * np.median(short)]
    lengths = places[np.r_[firsts[1:], True]] - places[firsts]
    return places[firsts | (lengths > SEARCH.longest_complex * rate)[np.cumsum(firsts) - 1]]


def _usual_interval(intervals: Floats) -> float:
    """The mean of those near the median, which is finer than a sample. NaN without a rhythm."""
    if len(intervals) < SEARCH.fewest_spikes:
        return math.nan
    alike = np.abs(intervals / np.median(intervals) - 1) <= SEARCH.alike_intervals
    longest_run = np.bincount(np.cumsum(~alike), intervals * alike).max()
    is_common = alike.sum() >= max(SEARCH.fewest_spikes, SEARCH.rhythmic_share * len(intervals))
    is_rhythm = is_common and longest_run >= SEARCH.shortest_rhythm
    return float(intervals[alike].mean()) if is_rhythm else math.nan


def unitless_floor(levels: SpikeLevels) -> float:
    """The least intensity of a seizure where the unit is unknown, from the baseline's power."""
    return SEARCH.unitless_floor * SEARCH.intensity_scale * (levels.mean**2 + levels.deviation**2)


# 6. Classes. A threshold that is undefined is NaN, which nothing passes.


class EventFeatures(NamedTuple):
    """Of all the events of a channel, under the names that `features` gives them."""

    spike_rate_hz: Floats
    intensity: Floats
    duration_s: Floats
    amplitude_mv: Floats
    tonic_code: Floats
    intensity_ratio: Floats


class Round(NamedTuple):
    """One round's thresholds, and whether they are the fixed ones."""

    rate_hz: float
    intensity: float
    duration_s: float
    fixed: bool

    def flags(self, events: EventFeatures) -> tuple[Flags, Flags, Flags]:
        return (
            events.spike_rate_hz >= self.rate_hz,
            events.intensity >= self.intensity,
            events.duration_s > self.duration_s,
        )

    def passed(self, events: EventFeatures) -> Flags:
        return np.logical_and.reduce(self.flags(events))


class EventClasses(NamedTuple):
    """The class of every event, and the thresholds that decided it."""

    classes: NDArray[np.str_]
    flags: Flags  # as `flags` gives them
    amplitude: float
    first: Round
    second: Round
    sle_ratio: float
    iie_ratio: float


def classify(events: EventFeatures, unitless_floor: float, fixed: bool) -> EventClasses:
    """`unitless_floor` is NaN for events in mV. With `fixed`, no round's thresholds are learned."""
    in_millivolts = math.isnan(unitless_floor)
    floor = RULES.intensity_floor if in_millivolts else unitless_floor

    # Artifacts are outliers in amplitude, and join no pool.
    largest = _outlier_threshold(events.amplitude_mv)
    pool = ~(events.amplitude_mv > largest)

    # Round one finds the seizures.
    first, rate_split = _learned(events, pool, RULES.rate_floor, floor)
    if fixed or len(pool) < RULES.least_events or not (first.passed(events) & pool).any():
        first = Round(RULES.rate_floor, floor, RULES.duration_floor, fixed=True)
        if in_millivolts:
            largest = float(np.fmin(largest, RULES.artifact_amplitude))
    artifact = events.amplitude_mv > largest
    seizure = first.passed(events) & ~artifact

    # Round two finds candidates among the others.
    pool = ~artifact & ~seizure
    slowest = RULES.second_rate_floor
    if not fixed and slowest <= rate_split < RULES.rate_floor:
        slowest = rate_split
    second, _ = _learned(events, pool, slowest, floor)
    few = (second.passed(events) & pool).sum() < RULES.least_candidates
    if fixed or few or pool.sum() < RULES.least_events:
        second = Round(slowest, floor, RULES.duration_floor, fixed=True)

    # What is too short for a tonic phase is a spike, and takes no further part.
    spike, tonic = events.tonic_code == TOO_SHORT, events.tonic_code > 0
    seizure, candidate = seizure & ~spike, second.passed(events) & pool & ~spike

    # A tonic candidate is in doubt if it is as sustained as the seizures, or else as long.
    ratio, rounded = events.intensity_ratio, round_ratio(events.intensity_ratio)
    sle_ratio = np.nanmax(
        [RULES.sle_ratio_floor, _least(ratio[seizure]), _split(ratio[candidate & tonic])]
    )
    questionable = (seizure & ~tonic) | (candidate & tonic & (rounded >= sle_ratio))
    review = candidate & tonic & (events.duration_s >= _least(events.duration_s[seizure]))

    # The rest are interictal: spikes if few of their seconds are intense, and otherwise events.
    rest = pool & ~spike & ~questionable & ~review
    mean, deviation = _mean_and_sd(ratio, rest)
    usual = mean - deviation if mean > deviation else deviation
    iie_ratio = _pick(RULES.iie_ratio_floor, _split(ratio[rest]), usual)
    sparse = rest & ~candidate & (events.tonic_code == 0) & (rounded < iie_ratio)

    classes = np.select(
        [artifact, spike | sparse, seizure & tonic, questionable, review],
        [ARTIFACT, IIS, SLE, QUESTIONABLE, REVIEW],
        IIE,
    )
    passed = flags(events, first, largest, sle_ratio, iie_ratio)
    return EventClasses(classes, passed, largest, first, second, float(sle_ratio), iie_ratio)


def flags(
    events: EventFeatures, first: Round, amplitude: float, sle_ratio: float, iie_ratio: float
) -> Flags:
    """(6, events): past round one's three thresholds, the amplitude's and the two ratios'."""
    large, rounded = events.amplitude_mv > amplitude, round_ratio(events.intensity_ratio)
    return np.array([*first.flags(events), large, rounded >= sle_ratio, rounded >= iie_ratio])


def round_ratio(ratio: Floats) -> Floats:
    """To one decimal, halves up, also when a half such as 0.35 is stored a hair too low."""
    return np.floor(ratio * 10 + 0.5 + 1e-9) / 10


def _outlier_threshold(amplitudes: Floats) -> float:
    """The widest gap up to the first outlier, if there is one."""
    mean, deviation = _mean_and_sd(amplitudes, np.ones(len(amplitudes), bool))
    usual = amplitudes <= mean + RULES.outlier_deviations * deviation
    return math.nan if usual.all() else float(widest_gap(amplitudes, np.array(usual.sum())))


def _learned(
    events: EventFeatures, pool: Flags, rate_floor: float, intensity_floor: float
) -> tuple[Round, float]:
    """A pool's thresholds, and the split of its rates before their floor."""
    three = np.stack([events.spike_rate_hz, events.intensity, events.duration_s])
    rate_split, intensity_split, duration_split = two_means_threshold(three[:, pool]).tolist()
    rate = float(np.fmax(rate_floor, rate_split))
    mean, deviation = _mean_and_sd(events.intensity, pool)
    usual = mean - deviation if mean > deviation else mean
    intensity = _pick(intensity_floor, intensity_split, usual)
    strong = pool & (events.spike_rate_hz >= rate) & (events.intensity >= intensity)
    mean, deviation = _mean_and_sd(events.duration_s, strong)
    duration = _pick(RULES.duration_floor, duration_split, max(mean - 2 * deviation, deviation))
    return Round(rate, intensity, duration, fixed=False), rate_split


def _split(values: Floats) -> float:
    """The gap at which 2-means parts the values."""
    return float(two_means_threshold(values)) if len(values) > 1 else math.nan


def _pick(floor: float, *thresholds: float) -> float:
    """The smallest of those that reach the floor; the floor if none does."""
    return min((each for each in thresholds if each >= floor), default=floor)


def _least(values: Floats) -> float:
    return min(values.tolist(), default=math.nan)


def _mean_and_sd(values: Floats, pool: Flags) -> tuple[float, float]:
    """Of the pool. The SD divides by n − 1, and is 0 for one member."""
    if not (count := int(pool.sum())):
        return math.nan, math.nan
    mean = float(np.sum(values, where=pool)) / count
    return mean, math.sqrt(np.sum((values - mean) ** 2, where=pool) / max(count - 1, 1))
