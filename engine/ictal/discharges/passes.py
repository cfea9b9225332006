"""The method on a record that is read a piece at a time.

Its levels depend on the whole record, so the samples are passed over several times. In a pass each
piece gives a small answer. A channel's answers, put end to end, lead to the next pass's question.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from ictal.discharges import method
from ictal.discharges.method import EdgeWindow, Maxima, Positions, Samples, SpikeSearch
from ictal.discharges.parameters import ONSET, SEARCH
from ictal.discharges.spans import Span
from ictal.intervals import Floats, Intervals
from ictal_kernels import discharges
from ictal_kernels.backends import Backend
from ictal_kernels.cpu import spike_search
from ictal_kernels.cpu.spike_search import stretch_moments
from ictal_kernels.filters import notch, notch_frequencies
from ictal_kernels.samples import Calibration, to_physical

#: Raise it with any change to what a piece answers, so that no earlier answer is reused.
DEFINITION = 3
SETTLING = 6.0  # seconds in which the band-pass forgets its start, to three parts in 10¹²
MARGIN = SETTLING + 4.0  # and the furthest that a search looks from a spike
_NOTCH_ENDS = 1.0  # seconds at either end in which a notch still lets hum through, like a spike
_FLAT = 0.5  # seconds of one value that are a dropout or a rail, and no signal
_BRIDGED = 0.05  # seconds of missing samples that a straight line may stand in for
_SHORTEST_PIECE = 1.0
_WINDOWS = 16  # that are filtered together
_GUESS = 0.6  # of the height that a piece's own quartile would give the search of d
_SAMPLES_A_GUESS = 1000  # at the least, since what the first pass finds is kept
_GRID = 2**15  # samples; the baseline's stretches also end at each multiple of it

#: Arrays whose rows can be put end to end. A "…_tally" has rows of a value and its count.
Answer = dict[str, np.ndarray]


def merged(answers: Iterable[tuple[int, Answer]]) -> dict[int, Answer]:
    """One answer for each channel, from several in order of time."""
    parts: dict[int, list[Answer]] = {}
    for channel, answer in answers:
        parts.setdefault(channel, []).append(answer)
    return {channel: _end_to_end(each) for channel, each in parts.items()}


def _end_to_end(answers: list[Answer]) -> Answer:
    whole = {name: np.concatenate([each[name] for each in answers]) for name in answers[0]}
    for name, rows in whole.items():
        if name.endswith("_tally") and len(answers) > 1:
            values, which = np.unique(rows[:, 0], return_inverse=True)
            whole[name] = np.c_[values, np.bincount(which, rows[:, 1])].astype(rows.dtype)
    return whole


# Pieces


def search_kernels(backend: Backend) -> method.SearchKernels:
    """The filters run on the device, and the search on the host."""

    def band_pass(x: np.ndarray, *options: float) -> Any:
        return backend.kernel(discharges.band_pass)(backend.to_device(x), *options)

    def fetched(definition: Callable[..., Any], *arguments: Any) -> Samples:
        return backend.to_host(backend.kernel(definition)(*arguments))

    return method.SearchKernels(
        band_pass,
        backend.to_host,
        partial(fetched, discharges.slope),
        partial(fetched, discharges.smoothed_power),
        spike_search.local_maxima,
        spike_search.spaced,
        spike_search.peak_shapes,
        spike_search.prominent,
    )


@dataclass(frozen=True)
class Piece(method.FilteredTrace):
    """Live samples of one channel of a span."""

    offset: float  # of x, in the file's unit
    first: int  # answers come from `first` to `stop` alone; the rest is margin
    stop: int

    def owns(self, positions: Positions) -> method.Flags:
        return (positions >= self.first) & (positions < self.stop)

    def inside(self, positions: Any) -> Positions:
        """Indices into the signals, moved to the nearest end of what the piece owns."""
        return np.clip(positions, self.first, self.stop) - self.origin

    def extremes(self, edges: Any) -> Floats:
        """(2, steps): the lowest and highest unfiltered value between each two edges, or NaN."""
        edges = self.inside(edges)
        filled = np.diff(edges) > 0
        x, firsts = self.x[: edges[-1]], edges[:-1][filled]
        found = np.full((2, len(filled)), np.nan)
        found[:, filled] = np.minimum.reduceat(x, firsts), np.maximum.reduceat(x, firsts)
        return np.sort(found * self.gain + self.offset, axis=0)


def live_pieces(span: Span, mains: float | None, backend: Backend) -> Iterator[tuple[int, Piece]]:
    """What is left of each channel of a span without its dropouts.

    Each piece is filtered alone, so that the step into a dropout is never taken for a spike.
    """
    rate, kernels = span.recording.rate, search_kernels(backend)
    stored, (edges, gains, offsets) = span.recording.read_stored(span.read_first, span.read_stop)
    for row, channel in enumerate(span.channels):
        x, gain, offset, missing = stored[row], float(gains[row, 0]), float(offsets[row, 0]), []
        # Integers of one scale, which is the usual case, go to the filter as they are.
        one_scale = (gains[row] == gain).all() and (offsets[row] == offset).all()
        if not (x.dtype == np.int16 and gain and one_scale):
            x = to_physical(x[None], Calibration(edges, gains[[row]], offsets[[row]]))[0]
            gain, offset, missing = 1.0, 0.0, _bridge_short_gaps(x, rate)
        flat = spike_search.flat_runs(x, round(_FLAT * rate)).tolist()
        for begin, end in Intervals(0, len(x)) - Intervals.of(missing + flat):
            origin, live = span.read_first + int(begin), x[int(begin) : int(end)]
            if notch_frequencies(rate, mains):
                lost, values = round(_NOTCH_ENDS * rate), live[None].astype(np.float32)
                notched = backend.kernel(notch)(backend.to_device(values), rate, mains)
                origin, live = origin + lost, backend.to_host(notched)[0, lost:-lost]
            first, stop = max(origin, span.first), min(origin + len(live), span.stop)
            if first < stop and len(live) >= _SHORTEST_PIECE * rate:
                yield channel, Piece(live, gain, origin, rate, kernels, offset, first, stop)


def _bridge_short_gaps(raw: Samples, rate: float) -> list[tuple[float, float]]:
    """Fill the short runs of missing samples in place, and return the others."""
    present = np.isfinite(raw)
    if present.all():
        return []
    missing = np.flatnonzero(~present)
    gaps = Intervals.where(~present)
    short = (gaps.durations <= _BRIDGED * rate) & (gaps.starts > 0) & (gaps.stops < len(raw))
    if short.any():
        ends = np.unique(np.r_[gaps.starts[short] - 1, gaps.stops[short]]).astype(np.int64)
        filled = missing[short[gaps.index(missing)]]
        raw[filled] = np.interp(filled, ends, raw[ends])
    return list(gaps[~short])


# The first pass: quartiles, and a guess at the second pass


def _distribution(piece: Piece, _: object) -> Answer:
    def tally(counts: Positions) -> Positions:
        bins = np.flatnonzero(counts > 0)
        return np.stack([bins, counts[bins]], axis=1)

    first, stop = piece.inside([piece.first, piece.stop])
    d, a = (spike_search.histogram(signal[first:stop]) for signal in (piece.d, piece.signed))
    moments = stretch_moments(piece.d, np.array([first]), np.array([stop]))
    guess = _guess(piece, _GUESS * SEARCH.slope_multiple * spike_search.quantile(d, 0.25))
    return {"d_tally": tally(d), "a_tally": tally(a), "d_moments": moments} | guess


def _guess(piece: Piece, height: float) -> Answer:
    """The second pass's answer for a low height. It holds that for any greater one too.

    So the second pass need only read around artifacts, and where the guess was too high.
    """
    found = _stretches(piece, SpikeSearch(height, SEARCH.slope_spacing, *[math.inf] * 3))
    if len(found["firsts"]) * _SAMPLES_A_GUESS > piece.stop - piece.first:
        height, found = math.inf, {name: rows[:0] for name, rows in found.items()}
    return found | {"guesses": np.array([[piece.first, piece.stop, height]])}


def quartiles(answer: Answer) -> method.Quartiles:
    d, a = (np.bincount(*answer[name].T) for name in ("d_tally", "a_tally"))
    return method.Quartiles(
        spike_search.quantile(d, 0.25),
        spike_search.quantile(d, 0.75),
        spike_search.quantile(a, 0.75),
        *method.mean_and_deviation(answer["d_moments"].sum(axis=0)),
    )


# The second pass: the baseline


def unguessed(first_pass: Answer, search: SpikeSearch, rate: float) -> Floats:
    """The places for which the first pass's guess does not serve."""
    guesses = first_pass["guesses"]
    too_high = guesses[guesses[:, 2] > min(search.height, search.artifact_level)]
    tall = first_pass["high"][first_pass["high_values"] > search.artifact_level]
    # An artifact has skirts, and a tall peak may have lost to a taller one nearby.
    reach = (SEARCH.artifact_spacing + search.spacing) * rate + 1
    firsts, stops = np.r_[too_high[:, 0], tall] - reach, np.r_[too_high[:, 1], tall] + reach
    places = Intervals(_GRID * np.floor(firsts / _GRID), _GRID * np.ceil(stops / _GRID))
    return np.array([(*place, *search) for place in places])


def _checked(piece: Piece, searches: list[list[float]]) -> Answer:
    owned = np.array([[piece.first, piece.stop]])
    return _stretches(piece, SpikeSearch(*searches[0])) | {"checked": owned}


def _stretches(piece: Piece, search: SpikeSearch) -> Answer:
    """The moments of a between all the places at which the baseline may begin or end."""
    peaks = _maxima(piece, piece.d, search)
    grid = _GRID * np.arange(piece.first // _GRID, piece.stop // _GRID + 1)
    cuts = np.unique(np.r_[piece.first, grid, peaks.high, peaks.skirts.ravel()])
    firsts = cuts[piece.owns(cuts)]
    edges = piece.inside(np.r_[firsts, piece.stop])
    moments = stretch_moments(piece.signed, edges[:-1], edges[1:])
    return _owned(piece, peaks) | {"firsts": firsts, "moments": moments}


def baseline(
    first_pass: Answer, second: Answer | None, search: SpikeSearch, rate: float, backend: Backend
) -> Floats:
    """From the `second` pass's answer where it read, and from the guess elsewhere."""
    checked = Intervals(*second["checked"].T) if second else Intervals()
    high = (checked.index(first_pass["high"]) < 0) & (first_pass["high_values"] > search.height)
    guessed = checked.index(first_pass["firsts"]) < 0
    whole = {name: first_pass[name] for name in Maxima._fields}
    whole |= {name: first_pass[name][high] for name in ("high", "high_values")}
    whole |= {name: first_pass[name][guessed] for name in ("firsts", "moments")}
    if second:
        whole = _end_to_end([whole, second])
        order = np.argsort(whole["high"], kind="stable")
        whole |= {name: whole[name][order] for name in ("high", "high_values")}
    return method.baseline(_spikes(whole, search, rate, backend), whole["firsts"], whole["moments"])


def _maxima(piece: Piece, s: Samples, search: SpikeSearch) -> Maxima:
    """Those of the piece and of its margin."""
    high, tall = method.maxima(s, search, piece.kernels)
    high = _undecided(piece, s, high, search.spacing)
    tall = _undecided(piece, s, tall, SEARCH.artifact_spacing)
    skirts = method.skirts(s, tall, search, piece.rate, piece.kernels)
    return Maxima(high + piece.origin, s[high], tall + piece.origin, s[tall], skirts + piece.origin)


def _undecided(piece: Piece, s: Samples, peaks: Positions, spacing: float) -> Positions:
    """The peaks without those that are sure to lose to a taller one.

    Whether a peak survives can hang on a chain of ever taller neighbours of any length. But an
    unrivalled peak stays whatever lies beyond it, so between two of them the outcome is known. The
    rest is handed on, which is why the spikes do not depend on where the spans are cut.
    """
    heights, samples = s[peaks], spacing * piece.rate
    unrivalled = spike_search.unrivalled(peaks, heights, samples)
    sure = np.flatnonzero(unrivalled & piece.owns(peaks + piece.origin))
    if len(sure) < 2:
        return peaks
    between = slice(sure[0], sure[-1] + 1)
    kept = np.ones(len(peaks), bool)
    kept[between] = spike_search.spaced(peaks[between], heights[between], samples)
    return peaks[kept]


def _owned(piece: Piece, peaks: Maxima) -> Answer:
    high, tall = piece.owns(peaks.high), piece.owns(peaks.tall)
    return {
        name: values[high if name.startswith("high") else tall]
        for name, values in peaks._asdict().items()
    }


def _spikes(answer: Answer, search: SpikeSearch, rate: float, backend: Backend) -> method.Spikes:
    peaks = Maxima(*(answer[name] for name in Maxima._fields))
    return method.find_spikes(peaks, search, rate, search_kernels(backend))


# The third pass: spikes, and the edges and sizes of their groups


def _foreseen(piece: Piece, search: SpikeSearch) -> Answer:
    """Groups are only certain once the whole record's spikes are in.

    But a piece can nearly always tell them from its own, so it times and measures those while its
    filtered signal is at hand. Only what it could not know, such as an event that crosses two
    spans, is read again.
    """
    peaks = _maxima(piece, piece.a, search)
    groups = method.find_spikes(peaks, search, piece.rate, piece.kernels).groups
    windows = method.edge_windows(groups, piece.rate)
    marks, whole = _marks(piece, windows), piece.owns(groups[:, 0]) & piece.owns(groups[:, 1])
    timed = [window for number, window in enumerate(windows) if whole[number // 2]]
    events = _edges(timed, marks)[method.is_event(groups[whole], piece.rate), :2].tolist()
    held = [e for e in events if piece.first <= e[0] and _reach(e, piece.rate) <= piece.stop]
    return _owned(piece, peaks) | marks | _shares(piece, [[*e, search.height] for e in held])


def _marks(piece: Piece, windows: list[Any]) -> Answer:
    """Rows of a window, its edge and that edge's peak, for those whose spike the piece owns."""
    owned = [w for w in map(EdgeWindow._make, windows) if piece.first <= w.spike < piece.stop]
    rows = [np.empty((0, 6), np.int64)]
    for kind in range(len(SEARCH.edges)):
        alike = [window for window in owned if window.kind == kind]
        for some in (alike[at : at + _WINDOWS] for at in range(0, len(alike), _WINDOWS)):
            rows.append(np.hstack([some, method.find_edges(piece, kind, some)]))
    return {"marks": np.concatenate(rows)}


def _edges(windows: list[EdgeWindow], answer: Answer) -> Positions:
    """(groups, 3): the onset, the offset and the onset peak."""
    marks = {tuple(row[:4]): row[4:] for row in answer["marks"].tolist()}
    onsets, peaks, offsets, _ = np.array([marks[w] for w in windows], np.int64).reshape(-1, 4).T
    return np.stack([onsets, np.maximum(offsets, onsets + 1), peaks], axis=1)


def _reach(event: tuple[int, int], rate: float) -> int:
    """The stop of the samples that an event's features depend on."""
    return max(event[1] + 1, int(method.bin_edges(*event, rate)[-1]))


def _shares(piece: Piece, events: list[list[float]]) -> Answer:
    """What the piece holds of each event, given by its onset, its offset and the spike level."""
    places, sizes, bins, peaks = [], [], [np.empty(0)], [np.empty((0, 2))]
    for *ends, height in events:
        onset, offset = map(int, ends)
        edges = method.bin_edges(onset, offset, piece.rate)
        first_bin = max(int(edges.searchsorted(piece.first, side="right")) - 1, 0)
        edges = edges[first_bin : edges.searchsorted(piece.stop) + 1]
        firsts, stops = np.append(edges[:-1], onset), np.append(edges[1:], offset + 1)
        energies = stretch_moments(piece.signed, piece.inside(firsts), piece.inside(stops))[:, 2]
        peaks.append(_deflections(piece, onset, offset, height))
        places.append((onset, offset, first_bin, len(energies) - 1, len(peaks[-1])))
        sizes.append((energies[-1], *piece.extremes([onset, offset + 1])[:, 0]))
        bins.append(energies[:-1])
    deflections = np.concatenate(peaks)
    return {
        "shares": np.array(places, np.int64).reshape(-1, 5),
        "sizes": np.array(sizes, float).reshape(-1, 3),
        "bin_energies": np.concatenate(bins),
        "deflections": deflections[:, 0].astype(np.int64),
        "deflection_sizes": deflections[:, 1].astype(np.float16),  # enough to tell the polarity
    }


def _deflections(piece: Piece, onset: int, offset: int, height: float) -> Floats:
    """Those in the piece's part of an event, the upward ones first."""
    first, stop = piece.inside([onset, offset + 1])
    reach = math.ceil(SEARCH.deflection_reach * piece.rate) + 1
    start = max(first - reach, 0)
    y = piece.signed[start : stop + reach]
    both = [method.deflections(side, height, piece.rate, piece.kernels) for side in (y, -y)]
    found = start + np.concatenate(both)
    found = found[(found >= first) & (found < stop)]
    return np.c_[piece.origin + found, np.clip(piece.signed[found] / height, -1e4, 1e4)]


def _sizes(answer: Answer, rate: float) -> dict[tuple[int, int], method.EventSize]:
    """The sum of each event's shares, by its onset and offset."""
    shares = answer["shares"]
    bins = np.split(answer["bin_energies"], np.cumsum(shares[:, 3]))
    peaks = np.split(
        np.c_[answer["deflections"], answer["deflection_sizes"]], np.cumsum(shares[:, 4])
    )
    rows: dict[tuple[int, int], list[int]] = {}
    for row, (onset, offset) in enumerate(shares[:, :2].tolist()):
        rows.setdefault((onset, offset), []).append(row)
    sizes = {}
    for event, own in rows.items():
        energies = np.zeros(len(method.bin_edges(*event, rate)) - 1)
        for row in own:
            energies[shares[row, 2] :][: len(bins[row])] += bins[row]
        energy, low, high = answer["sizes"][own].T
        amplitude = np.fmax.reduce(high) - np.fmin.reduce(low)
        deflections = np.concatenate([peaks[row] for row in own])
        sizes[event] = method.EventSize(energies, energy.sum(), amplitude, deflections)
    return sizes


class SpikeGroups(NamedTuple):
    """A channel's groups of spikes, with what is known of their edges and sizes."""

    levels: method.SpikeLevels
    rate: float
    spikes: method.Spikes
    known: Answer
    edges: Positions = np.empty((0, 3), np.int64)  # once `timed`: onset, offset and onset peak

    @classmethod
    def of(cls, answer: Answer, levels: method.SpikeLevels, rate: float, backend: Backend) -> Self:
        known = {name: rows for name, rows in answer.items() if name not in Maxima._fields}
        return cls(levels, rate, _spikes(answer, levels.search, rate, backend), known)

    def told(self, more: Answer) -> Self:
        added = {name: np.concatenate([self.known[name], rows]) for name, rows in more.items()}
        return self._replace(known=self.known | added)

    def unmarked(self) -> Positions:
        """The places of the windows that no piece foresaw."""
        known = set(map(tuple, self.known["marks"][:, :4].tolist()))
        windows = method.edge_windows(self.spikes.groups, self.rate)
        return np.array([(w.spike, w.spike + 1, *w) for w in windows if w not in known], np.int64)

    def timed(self, pulses: Floats | None) -> Self:
        edges = _edges(method.edge_windows(self.spikes.groups, self.rate), self.known)
        if pulses is not None:
            onsets, offsets, _ = edges.T
            edges[:, 1] = method.unlit_offsets(onsets, offsets, self.spikes, pulses, self.rate)
        return self._replace(edges=edges)

    def unmeasured(self) -> Positions:
        """The places of the events that no piece foresaw, or held whole."""
        known = set(map(tuple, self.known["shares"][:, :2].tolist()))
        missing = [event for event in self._events() if event not in known]
        height = self.levels.search.height
        return np.array([(e[0], _reach(e, self.rate), *e, height) for e in missing])

    def features(self, scale: float) -> dict[str, Floats]:
        """Columns, with a row for each group that is an event."""
        sizes, spikes = _sizes(self.known, self.rate), self.spikes.positions
        rows = [method.features(*e, spikes, sizes[e], self.rate, scale) for e in self._events()]
        names = (*method.EventFeatures._fields, *method.TONIC_FEATURES, *method.RHYTHM)
        return {name: np.array([row.get(name, np.nan) for row in rows], float) for name in names}

    def _events(self) -> list[tuple[int, int]]:
        edges = self.edges[method.is_event(self.spikes.groups, self.rate)]
        return [(onset, offset) for onset, offset, _ in edges.tolist()]


# Two passes over the stimulus, which is not filtered


def _survey(span: Span, stride: int) -> Answer:
    """Evenly spaced samples, the maximum, and the converter's step where integers are scaled."""
    values = span.recording.read_samples(span.first, span.stop)[0]
    stored, calibration = span.recording.read_stored(span.first, span.first + 1)
    gain = abs(float(calibration.gain[0, 0]))
    step = gain if stored.dtype.kind == "i" and not np.isclose(gain, 1) else 0.0
    probes = values[-span.first % stride :: stride]
    tally = np.stack(np.unique(probes[np.isfinite(probes)], return_counts=True), axis=1)
    return {"probe_tally": tally, "limits": np.array([[float(np.fmax.reduce(values)), step]])}


def pulse_level(answer: Answer) -> float | None:
    values, counts = answer["probe_tally"].T
    probes = np.repeat(values, counts.astype(np.int64))
    return method.pulse_level(probes, *np.fmax.reduce(answer["limits"]))


def _rises(span: Span, level: float) -> Answer:
    high = span.recording.read_samples(span.first - 1, span.stop)[0] >= level
    return {"rises": span.first + np.flatnonzero(high[1:] > high[:-1])}


def _uncut(span: Span, *_: object) -> Iterator[tuple[int, Span]]:
    yield 0, span


# One pass around an event whose edges a reviewer has set


class Remeasured(NamedTuple):
    """What the samples around an event come to."""

    spikes: Positions  # all that were in reach, and not the event's alone
    size: method.EventSize
    onset_peak: int


def surroundings(onset: int, offset: int, around: float, height: float, rate: float) -> Floats:
    """The one place to ask. It reaches so far that a spike's rivals are in it too."""
    extra = math.ceil((around + MARGIN) * rate)
    return np.array([(onset - extra, offset + extra, onset, offset, height)])


def _around(piece: Piece, asked: list[list[float]]) -> Answer:
    onset, height = int(asked[0][0]), asked[0][2]
    search = SpikeSearch(height, SEARCH.spike_spacing, math.inf, math.inf, math.inf)
    window = ONSET, onset, onset, onset + SEARCH.edges[ONSET].reach(piece.rate)[1]
    peaks = _owned(piece, _maxima(piece, piece.a, search))
    return peaks | _marks(piece, [window]) | _shares(piece, asked)


def remeasured(answer: Answer, artifacts: Intervals, rate: float, backend: Backend) -> Remeasured:
    """`artifacts` are the run's own, in samples."""
    peaks, spacing = Maxima(*(answer[name] for name in Maxima._fields)), SEARCH.spike_spacing * rate
    spikes = method.spikes_outside(artifacts, peaks, spacing, search_kernels(backend))
    (((onset, _), size),) = _sizes(answer, rate).items()
    return Remeasured(spikes, size, int(answer["marks"][:, -1].max(initial=onset)))


# The passes for the figures


class RawView(NamedTuple):
    """The raw signal from `start` to `stop` seconds, in at most `columns` steps."""

    start: float
    stop: float
    columns: int

    def edges(self, rate: float) -> Positions:
        places = np.linspace(self.start * rate, self.stop * rate, int(self.columns) + 1)
        return np.unique(places.astype(np.int64))


def view_places(views: list[RawView], rate: float) -> np.ndarray:
    return np.array([(*view.edges(rate)[[0, -1]], n, *view) for n, view in enumerate(views)])


def _extremes(piece: Piece, views: list[list[float]]) -> Answer:
    """Rows of a view's number and a step, of that step's extremes, and of the piece's samples."""
    steps, extremes = [], []
    for number, *view in views:
        found = piece.extremes(RawView._make(view).edges(piece.rate)).T
        filled = np.flatnonzero(~np.isnan(found[:, 0]))
        steps.append(np.c_[np.full(len(filled), int(number)), filled])
        extremes.append(found[filled].astype(np.float32))
    live = np.array([[piece.first, piece.stop]])
    return {"steps": np.concatenate(steps), "extremes": np.concatenate(extremes), "live": live}


def outlines(answer: Answer, views: list[RawView], rate: float) -> dict[RawView, Floats]:
    """The times and values of a line through each step's extremes; NaN where there is no signal."""
    lines = {}
    for number, view in enumerate(views):
        edges, own = view.edges(rate), answer["steps"][:, 0] == number
        values = np.full((len(edges) - 1, 2), np.nan)
        np.fmin.at(values[:, 0], answer["steps"][own, 1], answer["extremes"][own, 0])
        np.fmax.at(values[:, 1], answer["steps"][own, 1], answer["extremes"][own, 1])
        times = np.repeat(edges[:-1] + edges[1:] - 1, 2) / (2 * rate)
        lines[view] = np.stack([times, values.ravel()])
    return lines


class Pass(NamedTuple):
    """`answer(piece, question)`, for every piece into which `cut` divides a span.

    A pass `by_place` reads only where it has questions. A channel's are then an array of places:
    rows of a first sample, a stop and a question. A piece is asked the list of those near it.
    """

    name: str
    answer: Callable[[Any, Any], Answer]
    by_place: bool = False
    cut: Callable[[Span, float | None, Backend], Iterator[tuple[int, Any]]] = live_pieces


QUARTILES = Pass("quartiles", _distribution)
BASELINE = Pass("baseline", _checked, by_place=True)
SPIKES = Pass("spikes", _foreseen)
EDGES = Pass("edges", _marks, by_place=True)
EVENTS = Pass("events", _shares, by_place=True)
STIMULUS = Pass("stimulus", _survey, cut=_uncut)
PULSES = Pass("pulses", _rises, cut=_uncut)
AROUND = Pass("around", _around, by_place=True)
# The whole traces are kept apart from the events' views, which a review changes.
TRACES = Pass("traces", _extremes, by_place=True)
FIGURES = Pass("figures", _extremes, by_place=True)
