"""Reading a finished run's samples again: around some events, and for some figures."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ictal.discharges import graph, passes, report
from ictal.discharges.graph import Answers, DetectPlan, PassStage
from ictal.discharges.parameters import DetectSettings
from ictal.discharges.passes import Remeasured
from ictal.discharges.results import ChannelFindings, SearchedChannel, is_narrow_artifact
from ictal.errors import IctalError, collect_warnings, warn
from ictal.execution.executor import Executor
from ictal.execution.tasks import Sent, Task
from ictal.intervals import Floats, Intervals, to_samples
from ictal.io.recording import Recording
from ictal.results.blocks import block_key
from ictal.results.folder import Results, kept_folder, warn_of_changes
from ictal_kernels.backends import Backend

_NO_SIGNAL = "the signal there is flat or missing."


class Surroundings(NamedTuple):
    """An event, and the seconds beyond its edges in which the spikes are wanted too."""

    findings: ChannelFindings
    onset: float
    offset: float
    beyond: float = 0.0

    @property
    def channel(self) -> SearchedChannel:
        return self.findings.channel

    @property
    def samples(self) -> tuple[int, int]:
        onset, offset = to_samples([self.onset, self.offset], self.channel.rate).tolist()
        return onset, max(offset, onset + 1)


class RunSamples:
    """The recordings of a finished run, as far as they are still the ones that it read."""

    def __init__(
        self,
        results: Results,
        settings: DetectSettings,
        own: list[ChannelFindings],
        held: ExitStack,
    ) -> None:
        self._folder, self._settings, self._held = results.location, settings, held
        self._recordings = {each.subject: each for each in results.recordings}
        self._own = {each.channel: each for each in own}
        self._plans: dict[str, DetectPlan] = {}
        self._changes: dict[str, str] = {}
        self._pulses: dict[str, Floats | None] = {}

    def around(self, places: list[Surroundings]) -> list[Remeasured | str]:
        """For each, what its samples come to, or else why they cannot be had."""
        found: list[Any] = [self._goal(place) for place in places]
        goals = {n: goal for n, goal in enumerate(found) if isinstance(goal, Task)}
        for n, answer in zip(goals, self._compute([*goals.values()]), strict=True):
            found[n] = answer
        return found

    def pulses(self, subject: str) -> Floats | None:
        """None without a stimulus, and where it cannot be read."""
        if self._settings.stimulus is not None and subject not in self._pulses:
            goal, _ = graph.light_task(self._plan(subject))
            (found,) = [self._change(subject)] if self._change(subject) else self._compute([goal])
            if isinstance(found, str):
                warn(f"The light pulses of {subject} could not be read again: {found}")
            self._pulses[subject] = None if isinstance(found, str) else found
        return self._pulses.get(subject)

    def for_figures(
        self,
        findings: list[ChannelFindings],
        drawn: dict[SearchedChannel, list[report.DrawnEvent]],
        wanted: list[SearchedChannel],
    ) -> tuple[list[ChannelFindings], dict[SearchedChannel, report.Outlines]]:
        """The findings with the spikes and pulses that the `wanted` channels show, and signals."""
        subjects = dict.fromkeys(channel.subject for channel in wanted)
        causes = [self._change(subject) for subject in subjects if self._change(subject)]
        plans = {subject: self._plan(subject) for subject in subjects if not self._change(subject)}
        lines: dict[SearchedChannel, report.Outlines] = {}
        if plans:
            # A subject's traces were kept together, so asking for them all reads none again.
            asked = {channel: each for channel, each in drawn.items() if channel.subject in plans}
            findings, lines, failures = graph.outlined(self._executor, plans, findings, asked)
            causes += failures
        now = {each.channel: each for each in findings}
        for channel in [channel for channel in wanted if channel in lines]:
            own = self._own[channel]
            near = self.around(
                [Surroundings(own, e.onset, e.offset, e.around) for e in drawn[channel]]
            )
            if unread := [each for each in near if isinstance(each, str) and each != _NO_SIGNAL]:
                causes += unread
                del lines[channel]
                continue
            spikes = [each.spikes / channel.rate for each in near if not isinstance(each, str)]
            times, pulses = np.unique(np.concatenate([[], *spikes])), self.pulses(channel.subject)
            now[channel] = now[channel]._replace(spikes=times, pulses=pulses)
        for cause in causes[:1]:
            warn(f"Some figures of the reviewed events lack the signal, or are left out: {cause}")
        return list(now.values()), lines

    @cached_property
    def _executor(self) -> Executor:
        executor = self._held.enter_context(Executor(graph.WORKLOAD, device="cpu", quiet=True))
        executor.share(self._folder)
        if any(recording.is_remote for recording in self._recordings.values()):
            executor.read_ahead()
        return executor

    def _compute(self, goals: list[Task]) -> Iterator[Any]:
        """Each goal's result, or the sentence of what stopped it."""
        if goals:
            memory = max(plan.memory for plan in self._plans.values())
            for found in self._executor.compute(goals, label="Measuring", memory=memory):
                yield str(found) if isinstance(found, IctalError) else found

    def _plan(self, subject: str) -> DetectPlan:
        if subject not in self._plans:
            kept = kept_folder(self._folder, "detect", subject)
            self._plans[subject] = graph.make_plan(self._recordings[subject], self._settings, kept)
        return self._plans[subject]

    def _change(self, subject: str) -> str:
        if subject not in self._changes:
            self._changes[subject] = _change_of(self._recordings[subject])
        return self._changes[subject]

    def _goal(self, place: Surroundings) -> Task | str:
        channel, levels = place.channel, place.findings.levels
        if levels is None:
            return _NO_SIGNAL
        rate, plan = channel.rate, self._plan(channel.subject)
        asked = passes.surroundings(*place.samples, place.beyond, levels.search.height, rate)
        first, stop = asked[0, :2]
        times = first / rate - passes.MARGIN, stop / rate + passes.MARGIN
        if self._change(channel.subject) and (cause := _change_of(plan.recording.between(*times))):
            return cause
        events = place.findings.events
        near = events[(events["offset"] > times[0]) & (events["onset"] < times[1])]
        artifacts = Intervals(
            *to_samples(near.loc[is_narrow_artifact(near), ["onset", "offset"]].to_numpy().T, rate)
        )
        # Each place is kept under its own name, so it is read once and outlasts the recording.
        name = f"{passes.AROUND.name}-{block_key(channel.number, asked.tolist())}"
        question = Sent(PassStage({channel.number: asked}))
        read = plan.between(first, stop).ask(passes.AROUND._replace(name=name), question)
        return Task(_remeasured, (channel, artifacts), *read)


def _remeasured(
    item: tuple[SearchedChannel, Intervals], backend: Backend, *parts: Answers
) -> Remeasured | str:
    (channel, artifacts), answers = item, graph.whole(parts)
    if not answers:
        return _NO_SIGNAL
    found = passes.remeasured(answers[channel.number], artifacts, channel.rate, backend)
    return _NO_SIGNAL if np.isnan(found.size.amplitude) else found


def _change_of(recording: Recording) -> str:
    """Why its files may no longer hold the samples that were searched; empty if they do."""
    with collect_warnings(held_back=True) as doubts:
        warn_of_changes(recording)
    return " ".join(doubts)
