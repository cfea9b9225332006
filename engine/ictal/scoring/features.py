"""From a recording's samples to its windows' features: an hour of a group of channels at a time."""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np

from ictal.errors import IctalError, Unfinished
from ictal.execution.workload import Workload
from ictal.intervals import HOUR, Floats
from ictal.io.channels import choose
from ictal.io.recording import Recording
from ictal.quality.notes import Notes, Seconds, take_notes
from ictal.results.blocks import block_key
from ictal.results.windows import FeatureSettings
from ictal.scoring.extra_features import Extras, extra_columns, functions_of
from ictal.scoring.layout import ChannelGroup, Pairs, channel_groups, column_names, log_powers
from ictal_kernels.backends import Array, Backend
from ictal_kernels.features import FeaturePlan, faults, span_features
from ictal_kernels.features.plan import SHORTEST_WINDOW

#: Raise this when a feature changes. Stored ones are then made again.
DEFINITION = 2
_UNPATCHED = 1  # the definition of features that were stored without notes on their quality
SPAN_SAMPLES = 2**24  # over a group's channels, unless one channel or pair alone has more
BYTES_A_SAMPLE = 12
ALL_PAIRS_UP_TO = 8  # channels; pairs grow with the square
FEATURE_PROBES = ("features", "features, long windows", "faults", "resampling", "window samples")
SCORING = Workload(FEATURE_PROBES, reason="the features are fused for it")
TRAINING = Workload((*FEATURE_PROBES, "glm"), reason="features and fits are fused for it")


class Features(NamedTuple):
    values: np.ndarray  # (windows, columns)
    notes: dict[str, Notes]  # on each channel's quality


@dataclass(frozen=True, eq=False)
class Extractor:
    """One subject's features. It takes whole hours, because `spikes` is relative to its hour."""

    recording: Recording
    settings: FeatureSettings
    mains: float | None
    patch: bool = True
    extra: Extras = ()
    without_archived: bool = False  # whether to read such files as gaps

    @cached_property
    def plan(self) -> FeaturePlan:
        window, rate = self.settings.window, self.settings.rate
        pairs = choose_pairs(self.recording, self.settings.pairs)
        return FeaturePlan(self.recording.rate, window, self.mains, pairs, rate, self.patch)

    @cached_property
    def groups(self) -> list[ChannelGroup]:
        recording, pairs = self.recording, self.plan.pairs
        width = int(SPAN_SAMPLES // (recording.rate * min(recording.duration, HOUR)))
        width = max(width, 3 if pairs else 1)
        return channel_groups(len(recording.names), pairs, width, len(self.extra))

    def key(self, start: int, stop: int) -> str:
        """Of the features of the windows that begin in this time."""
        times = self.settings.times(self.recording, start, stop)
        samples = self.recording.identity(*self.reach(start, stop))
        return block_key(self._definition, samples, zlib.crc32(times.data))

    def hour(self, hour: int, backend: Backend) -> Features:
        return self.joined([self.group(hour, group, backend) for group in self.groups])

    def group(self, hour: int, group: ChannelGroup, backend: Backend) -> Features:
        start, stop = hour * HOUR, (hour + 1) * HOUR
        times = self.settings.times(self.recording, start, stop)
        part = self.recording.between(*self.reach(start, stop)).take(group.channels)
        part = part.without_archived() if self.without_archived else part
        plan = replace(self.plan, pairs=group.pairs)
        measures = backend.to_device(plan.blank_faults(len(part.names), times))
        values = features_at(part, times, plan, backend, measures=measures, extra=self.extra)
        under, length = plan.seconds(times), faults.Seconds.at(plan.rate).length
        edges = np.arange(under.start, under.stop + 1) * length / plan.rate
        powers = log_powers(values, column_names(part.names, plan.pairs))
        notes = take_notes(times, plan.window, powers, Seconds(backend.to_host(measures), edges))
        return Features(values, dict(zip(part.names, notes, strict=True)))

    def joined(self, parts: Sequence[Features]) -> Features:
        """An hour, from each of its groups."""
        if len(parts) == 1:
            return parts[0]
        width = 1 + max(max(group.columns) for group in self.groups)
        whole = Features(np.empty((len(parts[0].values), width), np.float32), {})
        for group, part in zip(self.groups, parts, strict=True):
            whole.values[:, group.columns] = part.values
            whole.notes.update(part.notes)
        return whole

    @cached_property
    def _definition(self) -> str:
        version, plan = DEFINITION if self.patch else _UNPATCHED, self.plan
        own = [(each.name, each.mark) for each in self.extra]
        return block_key(version, plan.window, plan.feature_rate, self.mains, plan.pairs, *own)

    def reach(self, start: int, stop: int) -> tuple[float, float]:
        return start - self.plan.margin - 1, stop + self.settings.window + self.plan.margin + 1


def features_at(
    recording: Recording,
    times: Floats,
    plan: FeaturePlan,
    backend: Backend,
    sigma: np.ndarray | None = None,
    measures: Array | None = None,
    extra: Extras = (),
) -> np.ndarray:
    """The features of the windows that begin at these times, read with the filters' margin."""
    first, stop = plan.raw_range(times)
    stored, calibration = recording.read_stored(first, stop)
    kernel, samples = backend.kernel(span_features), backend.to_device(stored)
    span = samples, calibration, first, times, plan
    table = kernel(*span, sigma, measures)
    if not extra:
        return backend.to_host(table)
    own = extra_columns(table, *span, backend, functions_of(extra))
    return np.hstack([backend.to_host(table), backend.to_host(own)])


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
        raise Unfinished(
            f"{recording.files[0] if len(recording.files) == 1 else recording.subject} has no "
            f"unbroken stretch as long as a window of {settings.window:g} s (its longest is "
            f"{longest:g} s); leave it out, or use a model or --window with shorter ones."
        )
    return recording


def has_samples(recording: Recording) -> bool:
    """Whether every file that stored features came from can still be read."""
    try:
        for part in filter(recording.has_channels, recording.parts):
            for first, *_ in part.runs(recording.rate)[:1].tolist():
                recording.read_samples(first, first + 1)
    except (IctalError, OSError):
        return False
    return True


def feature_columns(
    recording: Recording, settings: FeatureSettings, extra: Extras = ()
) -> list[str]:
    pairs = choose_pairs(recording, settings.pairs)
    return column_names(recording.names, pairs, [each.name for each in extra])


def choose_pairs(recording: Recording, wanted: str | Sequence[str]) -> Pairs:
    count = len(recording.names)
    if wanted == "none":
        return ()
    if wanted == "all" or (wanted == "auto" and count <= ALL_PAIRS_UP_TO):
        return tuple(combinations(range(count), 2))
    if isinstance(wanted, str):
        return tuple(pairwise(range(count)))
    return tuple(dict.fromkeys(_named_pair(recording, text) for text in wanted))


def _named_pair(recording: Recording, text: str) -> tuple[int, int]:
    names = recording.names
    # A channel's own name may hold the separator, so exact names are tried at every one.
    for at in (index for index, letter in enumerate(text) if letter == "~"):
        if text[:at] in names and text[at + 1 :] in names and text[:at] != text[at + 1 :]:
            return names.index(text[:at]), names.index(text[at + 1 :])
    sides = text.split("~")
    found = choose(names, sides, recording.subject, "--pairs") if len(sides) == 2 else []
    if len(found) != 2:
        raise IctalError(
            f"--pairs has {text!r}, which is not two channels of {recording.subject}; give all, "
            "neighbours, none, or pairs such as 1~2,1~3."
        )
    return found[0], found[1]
