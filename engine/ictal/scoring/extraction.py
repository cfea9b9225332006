"""Features for whole recordings: an hour of a group of channels a task, each hour computed once."""

from __future__ import annotations

import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Any

import numpy as np

from ictal.errors import IctalError, warn
from ictal.execution.executor import Executor
from ictal.intervals import HOUR, Floats
from ictal.io.recording import Recording
from ictal.results.blocks import block_key
from ictal.results.window_store import StoredWindows, WindowStore
from ictal.results.windows import FeatureSettings, MemoryWindows, Windows, ranges_near
from ictal.scoring.columns import ChannelGroup, channel_groups, choose_pairs, column_names
from ictal.scoring.long_recordings.quality import Notes, Seconds, take_notes
from ictal.scoring.long_recordings.sizes import log_powers
from ictal.scoring.mains import find_all_mains
from ictal_kernels.backends import Array, Backend
from ictal_kernels.features import FeaturePlan, faults, span_features
from ictal_kernels.features.plan import SHORTEST_WINDOW

#: Raise this when a feature's definition changes, so that stored ones are computed again.
DEFINITION = 2
_UNPATCHED = 1  # the definition of features that were stored without notes on their quality
SPAN_SAMPLES = 2**24  # over all of a span's channels, unless one channel or pair alone has more
_BYTES_A_SAMPLE = 12


def check_recording(recording: Recording, settings: FeatureSettings) -> Recording:
    """Refuse a recording that would give no features."""
    choose_pairs(recording, settings.pairs)
    rate = min(recording.rate, settings.rate or recording.rate)
    if round(settings.window * rate) < SHORTEST_WINDOW:
        raise IctalError(
            f"At {rate:g} Hz a window of {settings.window:g} s has too few samples for "
            f"{recording.subject}; use windows of {SHORTEST_WINDOW / rate:.3g} s or more."
        )
    longest = float(recording.segments.durations.max(initial=0))
    if round(settings.window * recording.rate) > round(longest * recording.rate):
        raise IctalError(
            f"{recording.files[0] if len(recording.files) == 1 else recording.subject} has no "
            f"unbroken stretch as long as a window of {settings.window:g} s (its longest is "
            f"{longest:g} s); leave it out, or use a model or --window with shorter ones."
        )
    return recording


def extract(
    recordings: Sequence[Recording],
    settings: FeatureSettings,
    executor: Executor,
    sources: Mapping[str, StoredWindows] | None = None,
) -> list[Windows]:
    """Every recording's features: those of `sources` where they match, and otherwise in memory."""
    sources = sources or {}
    mains = find_all_mains(recordings, settings, executor, sources)
    found: dict[str, Any] = {}
    spans = []
    for recording in recordings:
        subject, source = recording.subject, sources.get(recording.subject)
        hours = _hours(recording, settings, mains[subject]["frequency"], is_current(source))
        own = [span for hour in hours for span in hour]
        if source and all(source.features.finished(span.hour, span.key) for span in own):
            found[subject] = replace(source, recording=recording, settings=settings)
            continue
        time, columns = settings.times(recording), feature_columns(recording, settings)
        values = np.empty((len(time), len(columns)), np.float32)
        found[subject] = MemoryWindows(
            recording, settings, columns, time, values, mains=mains[subject]
        )
        spans += own
    for span, values, notes in _compute(spans, executor):
        found[span.recording.subject].read(*span.hour_range)[1][:] = values
        found[span.recording.subject].noted[span.hour] = notes
    return list(found.values())


def extract_into(
    store: WindowStore,
    recordings: Sequence[Recording],
    settings: FeatureSettings,
    executor: Executor,
    sources: Mapping[str, StoredWindows] | None = None,
) -> list[StoredWindows]:
    """Compute only the hours that neither the store nor `sources` holds from the same samples."""
    sources = sources or {}
    earlier = {r.subject: sources.get(r.subject) or store.find(r.subject) for r in recordings}
    mains = find_all_mains(recordings, settings, executor, earlier)
    store.begin([recording.subject for recording in recordings])
    stored, spans, reused = {}, [], 0
    for recording in recordings:
        subject = recording.subject
        windows = store.add(
            recording, settings, feature_columns(recording, settings), mains[subject]
        )
        stored[subject], source = windows, sources.get(subject)
        for hour in _hours(recording, settings, mains[subject]["frequency"], is_current(source)):
            number, key = hour[0].hour, hour[0].key
            if windows.features.finished(number, key):
                reused += 1
            elif source and source.features.finished(number, key):
                windows.features.write(
                    number, key, source.features.read(number), source.notes(number)
                )
                reused += 1
            else:
                spans += hour
    if reused:
        executor.say(f"Reusing the stored features of {reused:,} hour{'s' * (reused > 1)}.")
    for span, values, notes in _compute(spans, executor):
        stored[span.recording.subject].features.write(span.hour, span.key, values, notes)
    return list(stored.values())


def is_current(source: StoredWindows | None) -> bool:
    """Whether features will be of the patched signal: all but old ones whose samples are gone."""
    if source is None or is_patched(source) or has_samples(source.recording):
        return True
    warn(
        f"{source.recording.subject}: the stored features are from before brief faults were "
        "patched, and its recordings have moved, so none is listed; name the recordings instead."
    )
    return False


def is_patched(windows: StoredWindows) -> bool:
    return all(windows.notes(hour) for hour in windows.hours[:1])


def has_samples(recording: Recording) -> bool:
    """Whether every file that stored features came from can still be read."""
    try:
        for part in filter(recording.has_channels, recording.parts):
            for first, *_ in part.runs(recording.rate)[:1].tolist():
                recording.read_samples(first, first + 1)
    except (IctalError, OSError):
        return False
    return True


def features_at(
    recording: Recording,
    times: Floats,
    plan: FeaturePlan,
    backend: Backend,
    sigma: np.ndarray | None = None,
    measures: Array | None = None,
) -> np.ndarray:
    """The features of the windows that begin at these times, read with the filters' margin."""
    first, stop = plan.raw_range(times)
    stored, calibration = recording.read_stored(first, stop)
    kernel, samples = backend.kernel(span_features), backend.to_device(stored)
    return backend.to_host(kernel(samples, calibration, first, times, plan, sigma, measures))


@dataclass(frozen=True, slots=True)
class _Span:
    """A whole hour, because the `spikes` feature is relative to its hour."""

    recording: Recording  # only this span's channels and files
    ranges: np.ndarray  # the whole of each segment that it touches, which places the windows
    settings: FeatureSettings
    plan: FeaturePlan
    hour: int
    key: str
    group: ChannelGroup
    is_last_group: bool
    seconds: float

    @property
    def hour_range(self) -> tuple[int, int]:
        return self.hour * HOUR, (self.hour + 1) * HOUR


def _span_features(span: _Span, backend: Backend) -> tuple[np.ndarray, dict[str, Notes]]:
    recording, plan = span.recording, span.plan
    times = span.settings.times_in(span.ranges, recording.rate, *span.hour_range)
    measures = backend.to_device(plan.blank_faults(len(recording.names), times))
    values = features_at(recording, times, plan, backend, measures=measures)
    under, length = plan.seconds(times), faults.Seconds.at(plan.rate).length
    edges = np.arange(under.start, under.stop + 1) * length / plan.rate
    powers = log_powers(values, column_names(recording.names, plan.pairs))
    notes = take_notes(times, plan.window, powers, Seconds(backend.to_host(measures), edges))
    return values, dict(zip(recording.names, notes, strict=True))


def _compute(
    spans: list[_Span], executor: Executor
) -> Iterator[tuple[_Span, np.ndarray, dict[str, Notes]]]:
    """Each hour's features and notes, once all of its groups of channels are in."""
    samples = max((len(s.group.channels) * s.plan.rate * HOUR for s in spans), default=0)
    parts = []
    notes: dict[str, Notes] = {}
    for span, (values, own) in executor.stream(
        _span_features,
        spans,
        label="Features",
        seconds=attrgetter("seconds"),
        memory=round(samples * _BYTES_A_SAMPLE),
    ):
        parts.append((span.group.columns, values))
        notes |= own
        if span.is_last_group:
            if len(parts) > 1:
                values = np.empty((len(values), 1 + max(max(c) for c, _ in parts)), np.float32)
                for columns, part in parts:
                    values[:, columns] = part
            yield span, values, notes
            parts, notes = [], {}


def feature_columns(recording: Recording, settings: FeatureSettings) -> list[str]:
    return column_names(recording.names, choose_pairs(recording, settings.pairs))


def _hours(
    recording: Recording, settings: FeatureSettings, mains: float | None, patch: bool
) -> Iterator[list[_Span]]:
    rate, pairs = recording.rate, choose_pairs(recording, settings.pairs)
    whole = FeaturePlan(rate, settings.window, mains, pairs, settings.rate, patch)
    width = int(SPAN_SAMPLES // (rate * min(recording.duration, HOUR)))
    groups = channel_groups(len(recording.names), pairs, max(width, 3 if pairs else 1))
    plans = [replace(whole, pairs=group.pairs) for group in groups]
    version = DEFINITION if patch else _UNPATCHED
    definition = block_key(version, settings.window, whole.feature_rate, mains, pairs)
    for hour in settings.blocks(recording, HOUR):
        start, stop = hour * HOUR, (hour + 1) * HOUR
        reach = start - whole.margin - 1, stop + settings.window + whole.margin + 1
        part = recording.between(*reach)
        ranges = ranges_near(recording.sample_ranges, rate, start, stop)
        times = settings.times_in(ranges, rate, start, stop)
        key = block_key(definition, part.identity(*reach), zlib.crc32(times.data))
        seconds = np.ptp(np.clip(ranges / rate, start, stop), axis=1).sum() / len(groups)
        yield [
            _Span(
                part.take(g.channels),
                ranges,
                settings,
                plan,
                hour,
                key,
                g,
                g is groups[-1],
                seconds,
            )
            for g, plan in zip(groups, plans, strict=True)
        ]
