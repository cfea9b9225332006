"""`ictal.detect`: each subject's passes as one graph of tasks, and the run that writes its rows.

    portions ─> quartiles ─> portions ─> levels ─> portions ─> groups ─> portions ─> the subject's
    (1st pass)               (2nd pass)            (3rd pass)    ^      (long events)   findings
    portions of the stimulus ─> its level ─> portions ─> pulses ─┘

The second pass reads only where the first could not guess its answer, which in a slice is little.
A portion's answers are kept for a rerun. The steps between the passes are quick, and are redone.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import asdict, replace
from functools import partial
from itertools import groupby
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ictal.discharges import method, passes, report, results, workbook
from ictal.discharges.parameters import EVENT_FIGURES, SEARCH, DetectSettings
from ictal.discharges.passes import MARGIN, Answer, Pass, SpikeGroups
from ictal.discharges.results import ChannelFindings, SearchedChannel
from ictal.discharges.spans import Span, spans
from ictal.errors import IctalError, for_caller, public, warn
from ictal.execution.executor import Executor
from ictal.execution.tasks import Sent, Task
from ictal.execution.workload import Workload
from ictal.intervals import Floats, Intervals
from ictal.io.channels import ChannelChoice
from ictal.io.discovery import Inputs
from ictal.io.locations import Location, PathLike
from ictal.io.options import parse_mains, picked
from ictal.io.recording import Recording
from ictal.results.blocks import block_key, kept, load, save
from ictal.results.outputs import Outputs
from ictal.results.protocol import with_protocol
from ictal.run import Run, RunOptions
from ictal_kernels.backends import Backend

SPAN_SECONDS = 3600.0
#: A portion's least and most samples. They grow along a recording, so that a short one has enough
#: of them for every thread, and a long one leaves few files.
PORTION_SAMPLES = 2**21, 2**25
_TASK_SAMPLES = 2**27  # at most: about a second's work
_SPAN_COST = 2**15  # what it takes to handle a span at all, in samples
_FAN_IN = 16  # answers that wait for one task
_BYTES_A_SAMPLE = 32
_PROBES = 100_000  # samples of the stimulus, which give its resting level and its noise
_SLOWEST = 20.0  # Hz
_BASELINES = "baselines"
_RULES = asdict(SEARCH)
_LASTING = (
    *(passes.QUARTILES, passes.SPIKES, passes.EDGES, passes.EVENTS),
    *(passes.TRACES, passes.FIGURES),
)

Answers = dict[int, Answer]  # by channel
WORKLOAD = Workload(
    ("discharges", "filters"),
    suits_gpu=False,
    reason="feeding it would cost as much time as the CPU's own filters",
)


@public
@with_protocol
def detect(
    inputs: Inputs,
    output: PathLike,
    *,
    spike_multiple: float | None = None,
    artifact_multiple: float = SEARCH.artifact_multiple,
    join: float = SEARCH.join,
    mains: str | int = "none",
    stimulus: str | int | None = None,
    fixed_thresholds: bool = False,
    event_figures: int = EVENT_FIGURES,
    report: bool = True,
    channels: ChannelChoice | None = None,
    subjects: PathLike | pd.DataFrame | None = None,
    subject_pattern: str | None = None,
    start_pattern: str | None = None,
    time_zone: str | None = None,
    overlap: str = "refuse",
    sample_rate: float | None = None,
    channel_count: int | None = None,
    sample_type: str | None = None,
    device: str = "auto",
    backend: str = "auto",
    workers: int | None = None,
    scheduler: str | None = None,
    quiet: bool = False,
    overwrite: bool = False,
    protocol: PathLike | None = None,
) -> pd.DataFrame:
    """Find, time and classify every discharge of each channel, with no training.

    A run that was stopped goes on from where it was.

    Parameters
    ----------
    inputs : path, Recording or list of them
        Recordings, folders of them, or stores.
    output : path
        The folder for the results.
    spike_multiple : float, optional
        A spike's height above the baseline's mean, in baseline SDs. By default 3.9, or more where
        plain noise would reach that.
    artifact_multiple : float, default 70
        An artifact's height, likewise.
    join : float, default 10
        Spikes up to this many seconds apart are one event.
    mains : {"none", 50, 60}, default "none"
        The hum to remove first. The first and last second of each unbroken stretch are then not
        searched.
    stimulus : str or int, optional
        The channel of light pulses, by name or by number from 1. It is not searched itself.
    fixed_thresholds : bool, default False
        Classify without learning thresholds from the recording, whose events may be of one kind.
        A seizure then needs 1 spike a second, an intensity of 5 and over 7 s.
    event_figures : int, default 36
        The most events to draw one by one, seizures first.
    report : bool, default True
        Write the figures and ``report.html``.
    channels, subjects, subject_pattern, sample_rate, channel_count, sample_type : optional
        Which channels to use, whose each file is, and how to read it. See `ictal.open`.
    start_pattern, time_zone, overlap : optional
        How the files are put on one clock. See `ictal.open`.
    device, backend, workers, scheduler, quiet, overwrite : optional
        Where to compute, and whether to show progress or replace other results. See `ictal.score`.
    protocol : path, optional
        A TOML file of options, such as a run's own ``protocol.toml``. Keywords override it.

    Returns
    -------
    pandas.DataFrame
        A row for each event, as in ``events.csv``.

    Raises
    ------
    PartialFailure
        If some inputs could not be used. Its ``result`` has the others' events.

    Notes
    -----
    `events.csv` has a row for each group of spikes and each artifact. Times are seconds from the
    subject's start. Groups under 3.5 s and narrow artifacts have no features or flags.

    - `spike_rate_hz`: the mean count in 1 s bins. Within 0.15 s only the tallest spike counts.
    - `spike_frequency_hz`: 1 / the usual interval between spikes of the main polarity, if there
      is one. `rate_saturated` is 1 where the count hid spikes.
    - `intensity`: 10⁴ × the mean square of the signal at 1–100 Hz, in mV². `intensity_ratio` is
      the share of bins with a tenth of the strongest bin's energy.
    - `amplitude_mv`: peak to peak, unfiltered. Where the unit is unknown, it and the intensity
      are in the file's numbers, and `unitless_floor` is a seizure's least intensity.
    - `tonic_code`: −1 too short to tell, 0 no tonic phase, 1 one that ends before the event, 2 one
      that ends with it. `tonic_start_s` and `tonic_end_s` are when its first and last bins start.
    - `preictal_rate_hz`, `tonic_rate_hz`, `clonic_rate_hz`, `tonic_min_rate_hz`: the mean counts
      before, in and after the tonic phase, and the least in it. They saturate too.
    - `…_flag`: 1 where the event passes that threshold of the first round.
    - `light_triggered`: the onset or its peak is within 0.13 s after a pulse starts.
      `pulse_delay_s` is from that pulse to the peak, and `pulse_interval_s` to the next pulse.

    `channels.csv` has each channel's hours, levels, counts, thresholds and warnings. One that
    could not be searched has empty counts. `events.xlsx` has the sheets of the authors' program,
    where class 0 is review, 1 SLE, 1.5 questionable, 2 IIE, 3 IIS and 4 artifact. It is not read
    back: to classify an edited table, see `ictal.classify`.

    A review writes `reviewed_events.csv`, which adds the decision and the detector's own class and
    edges, and keeps the detector's other files in `detector/`. The classes `rejected`, `unsure`
    and `merged` (into a neighbour) are not counted. Measuring a moved event needs the recording.

    `ictal.evaluate` gives the paper's scores under `by_event`. A true negative there is an event
    of 3.5 s or more that is no SLE and overlaps no label.

    Examples
    --------
    >>> import ictal
    >>> truth = ictal.simulate(
    ...     "slice", kind="slice-discharges", animals=1, hours=0.2, rate=500, quiet=True
    ... )
    >>> events = ictal.detect("slice", "events", report=False, quiet=True)
    >>> seizures = events[events["class"] == "SLE"]
    >>> len(seizures), len(truth)
    (5, 5)
    """
    options = picked(RunOptions, locals())
    named = None if stimulus is None else str(stimulus)
    hum = parse_mains(mains, auto=False)
    settings = DetectSettings(
        spike_multiple, artifact_multiple, join, hum, named, bool(fixed_thresholds)
    )
    if not isinstance(event_figures, Integral) or event_figures < 0:
        raise IctalError(f"--event-figures is {event_figures}; give a whole number, 0 or more.")
    with Run(
        "detect", inputs, output, settings, options, partial(_searchable, named), WORKLOAD
    ) as run:
        total = sum(r.segments.total * r.rate * len(r.channels) for r in run.recordings)
        size = run.executor.batch_size(round(total), _TASK_SAMPLES)
        plans = {
            r.subject: make_plan(r, settings, run.kept(r.subject), size) for r in run.recordings
        }
        drawn = event_figures if report else 0
        goals = {subject: _graph(plan, drawn) for subject, plan in plans.items()}
        memory = max(plan.memory for plan in plans.values())
        found = dict(run.each_subject(goals, label="Detecting", memory=memory))
        findings = [channel for each in found.values() for channel in each]
        events = _write(run, findings, settings)
        if report:
            _draw(run, plans, findings, drawn)
    return run.end(events, report=report)


def _searchable(stimulus: str | None, recording: Recording) -> Recording:
    """The recording without its stimulus channel, which often looks like any other voltage."""
    if stimulus is not None:
        light = _stimulus(recording, stimulus).chosen
        recording = replace(recording, chosen=tuple(i for i in recording.chosen if i not in light))
        if not recording.chosen:
            raise IctalError(
                f"{recording.subject} has no channel to search besides the stimulus; name one "
                "with --channels."
            )
    if recording.rate < _SLOWEST:
        raise IctalError(
            f"{recording.subject} is sampled at {recording.rate:g} Hz, too slowly to show spikes; "
            f"choose channels of {_SLOWEST:g} Hz or more with --channels."
        )
    return recording


def _stimulus(recording: Recording, stimulus: str) -> Recording:
    every = recording.with_all_channels()
    try:
        chosen = every.select([stimulus])
    except IctalError:
        chosen = every.take([])
    if len(chosen.channels) != 1:
        raise IctalError(
            f"--stimulus {stimulus!r} is not one channel of {recording.subject}; give the name, "
            f"or the number from 1, of one of: {', '.join(every.names)}."
        )
    return chosen


def _write(run: Run, findings: list[ChannelFindings], settings: DetectSettings) -> pd.DataFrame:
    for warning in results.warnings(findings):
        warn(warning)
    events = results.stacked([each.events for each in findings])
    write_tables(run, results.EVENTS, events, results.channel_table(findings), settings)
    run.methods = report.methods(findings, settings)
    return events


def write_tables(
    out: Outputs, name: str, events: pd.DataFrame, channels: pd.DataFrame, settings: DetectSettings
) -> None:
    """The events under that name, and all that counts them: the run's own, or after a review."""
    out.write_tables({name: events, results.CHANNELS: channels})
    out.write_workbook(results.WORKBOOK, workbook.sheets(events, channels, settings))
    out.summary = results.class_totals(events, channels)
    report.show_tables(out, name, channels)


# The plan: how a recording is cut


class Portion(NamedTuple):
    """Consecutive spans, whose answers are kept together. No option of computing moves them."""

    recording: Recording  # only these spans' files
    spans: list[Span]
    mains: float | None
    folder: Location
    number: int
    before: int  # samples, over all channels

    def key(self, questions: object) -> str:
        """Of all that its answers depend on. A question holds what the earlier passes found."""
        samples = self.recording.identity(*_times(self.spans)), [s.bounds for s in self.spans]
        return block_key(passes.DEFINITION, _RULES, samples, self.mains, questions)


class PassStage(NamedTuple):
    """What goes from one step to the pass after it, and to the next step."""

    questions: dict[int, Any]  # by channel
    known: Any = None


class DetectPlan(NamedTuple):
    recording: Recording
    settings: DetectSettings
    folder: Location  # of what is kept
    portions: list[Portion]
    task_samples: int

    @property
    def memory(self) -> int:
        every = (span.samples for portion in self.portions for span in portion.spans)
        return _BYTES_A_SAMPLE * max(every, default=0)

    def ask(self, what: Pass, stage: Task, *, progress: float = 0.0) -> list[Task]:
        """A pass's tasks, which put the stage's questions. `progress` is its share of the work."""
        share, tasks = progress / len(self.recording.channels), []
        for _, together in groupby(self.portions, lambda each: each.before // self.task_samples):
            batch = list(together)
            seconds = sum(s.seconds * len(s.channels) for each in batch for s in each.spans)
            tasks.append(Task(_read, (what, batch), stage, seconds=share * seconds))
        while len(tasks) > _FAN_IN:  # tallies add up on the way, which keeps memory flat
            starts = range(0, len(tasks), _FAN_IN)
            tasks = [Task(_gather, None, *tasks[at : at + _FAN_IN]) for at in starts]
        return tasks

    def between(self, first: float, stop: float) -> DetectPlan:
        """With only the portions that own any of these samples."""
        near = [p for p in self.portions if p.spans[0].first < stop and p.spans[-1].stop > first]
        return self._replace(portions=near)

    def names(self, *asked: Pass) -> set[str]:
        return {f"{what.name}-{portion.number}" for what in asked for portion in self.portions}


def make_plan(
    recording: Recording,
    settings: DetectSettings,
    folder: Location,
    task_samples: int = _TASK_SAMPLES,
) -> DetectPlan:
    # Spans that are long beside their margins, yet small enough to reuse the last one's memory.
    longest = min(max(round(400 * recording.rate), 2**21), 2**23)
    least, most = PORTION_SAMPLES
    runs: list[tuple[int, list[Span]]] = []
    done = full = 0
    for span in spans(recording, seconds=SPAN_SECONDS, margin=MARGIN, max_samples=longest):
        if done >= full:
            runs.append((done, []))
            full = done + min(max(done // 16, least), most)
        runs[-1][1].append(span)
        done += max(span.samples, _SPAN_COST)
    portions = [
        Portion(recording.between(*_times(held)), held, settings.hum, folder, number, before)
        for number, (before, held) in enumerate(runs)
    ]
    return DetectPlan(recording, settings, folder, portions, task_samples)


def _times(held: list[Span]) -> tuple[float, float]:
    rate = held[0].recording.rate
    return held[0].read_first / rate, held[-1].read_stop / rate


def _graph(plan: DetectPlan, drawn: int) -> Task:
    """The task that gives a subject's findings, with all that it needs."""
    pulses, lasting = light_task(plan)
    lasting |= {_BASELINES, *plan.names(*_LASTING)}
    every = Sent(PassStage(dict.fromkeys(range(len(plan.recording.channels)))))
    quartiles = Task(_quartiles, plan, *plan.ask(passes.QUARTILES, every, progress=0.45))
    levels = Task(_levels, plan, quartiles, *plan.ask(passes.BASELINE, quartiles, progress=0.1))
    groups = Task(_groups, plan, levels, pulses, *plan.ask(passes.SPIKES, levels, progress=0.45))
    return Task(_findings, (plan, drawn, lasting), groups, *plan.ask(passes.EVENTS, groups))


def light_task(plan: DetectPlan) -> tuple[Task, set[str]]:
    """The task that gives the times of the pulses, or None; and the names of what it keeps."""
    if plan.settings.stimulus is None:
        return Sent(None), set()
    stimulus = _stimulus(plan.recording, plan.settings.stimulus)
    light = make_plan(stimulus, DetectSettings(), plan.folder, plan.task_samples)
    stride = max(1, int(stimulus.segments.total * stimulus.rate) // _PROBES)
    level = Task(_pulse_level, None, *light.ask(passes.STIMULUS, Sent(PassStage({0: stride}))))
    pulses = Task(_pulses, stimulus.rate, *light.ask(passes.PULSES, level))
    return pulses, light.names(passes.STIMULUS, passes.PULSES)


# The tasks that read


def _read(item: tuple[Pass, list[Portion]], backend: Backend, stage: PassStage) -> Answers:
    what, portions = item
    return passes.merged(
        answer for each in portions for answer in _answers(what, each, stage.questions, backend)
    )


def _answers(what: Pass, portion: Portion, questions: dict[int, Any], backend: Backend) -> Any:
    """Pairs of a channel and its answer: those that were kept, if all is as it was then."""
    if what.by_place:
        asked = [part for span in portion.spans for part in _places_in(span, questions)]
    else:
        asked = [(span, questions) for span in portion.spans if questions.keys() & span.channels]
    if not asked:
        return []

    def compute() -> list[tuple[int, Answer]]:
        found = passes.merged(
            (channel, what.answer(piece, own[channel]))
            for span, own in asked
            for channel, piece in what.cut(span, portion.mains, backend)
            if channel in own
        )
        return list(found.items())

    put = [(span.bounds, [own.get(channel) for channel in span.channels]) for span, own in asked]
    return kept(portion.folder / f"{what.name}-{portion.number}", portion.key(put), compute)


def _places_in(span: Span, places: dict[int, np.ndarray]) -> Iterator[tuple[Span, dict[int, Any]]]:
    """The parts of a span that have questions, one channel at a time, with those questions."""
    for channel in span.channels:
        if len(rows := places.get(channel, np.empty(0))):
            firsts, stops = rows[:, 0], rows[:, 1]
            wanted = Intervals(firsts, stops).join(4 * MARGIN * span.recording.rate)
            for first, stop in wanted & Intervals(span.first, span.stop):
                if near := rows[(firsts < stop) & (stops > first), 2:].tolist():
                    yield span.part(channel, int(first), int(stop), MARGIN), {channel: near}


def _gather(_: None, __: Backend, *parts: Answers) -> Answers:
    return whole(parts)


def whole(parts: tuple[Answers, ...]) -> Answers:
    """A channel without any live signal has no answer."""
    return passes.merged(answer for part in parts for answer in part.items())


# The steps between the passes


def _quartiles(plan: DetectPlan, _: Backend, *parts: Answers) -> PassStage:
    answers = dict(sorted(whole(parts).items()))
    found = {channel: passes.quartiles(answer) for channel, answer in answers.items()}
    searches = {c: method.slope_search(each, plan.settings) for c, each in found.items()}
    # The second pass's answers can be the largest, so in the end only what they come to is kept.
    key = block_key(searches, [portion.key(None) for portion in plan.portions])
    if (baselines := load(plan.folder / _BASELINES, key)) is not None:
        return PassStage({}, (found, key, baselines, {}))
    places = {c: passes.unguessed(answers[c], s, plan.recording.rate) for c, s in searches.items()}
    return PassStage(places, (found, key, None, answers))


def _levels(plan: DetectPlan, backend: Backend, stage: PassStage, *parts: Answers) -> PassStage:
    (quartiles, key, baselines, first_pass), rate = stage.known, plan.recording.rate
    if baselines is None:
        second, baselines = whole(parts), []
        for c, answer in first_pass.items():
            search = method.slope_search(quartiles[c], plan.settings)
            baselines.append((c, passes.baseline(answer, second.get(c), search, rate, backend)))
        save(plan.folder / _BASELINES, key, baselines)
    found = {c: method.spike_levels(b, quartiles[c], rate, plan.settings) for c, b in baselines}
    return PassStage({channel: each.search for channel, each in found.items()}, found)


def _pulse_level(_: None, __: Backend, *parts: Answers) -> PassStage:
    level = passes.pulse_level(whole(parts)[0]) if parts else None
    return PassStage({} if level is None else {0: level})


def _pulses(rate: float, _: Backend, *parts: Answers) -> Floats:
    return whole(parts)[0]["rises"] / rate if any(parts) else np.empty(0)


def _groups(
    plan: DetectPlan, backend: Backend, levels: PassStage, pulses: Floats | None, *parts: Answers
) -> PassStage:
    groups = {
        channel: SpikeGroups.of(answer, levels.known[channel], plan.recording.rate, backend)
        for channel, answer in whole(parts).items()
    }
    # Few edges were not foreseen, and each takes seconds of signal, so they need no tasks.
    unmarked = PassStage({channel: each.unmarked() for channel, each in groups.items()})
    marks = _read((passes.EDGES, plan.portions), backend, unmarked)
    groups = {c: each.told(marks.get(c, {})).timed(pulses) for c, each in groups.items()}
    return PassStage({c: each.unmeasured() for c, each in groups.items()}, (groups, pulses))


def _findings(
    item: tuple[DetectPlan, int, set[str]], _: Backend, stage: PassStage, *parts: Answers
) -> list[ChannelFindings]:
    (plan, drawn, lasting), (groups, pulses), shares = item, stage.known, whole(parts)
    findings = []
    for number in range(len(plan.recording.channels)):
        channel, found = SearchedChannel.of(plan.recording, number), None
        if number in groups:
            found = _classified(groups[number].told(shares.get(number, {})), channel, plan.settings)
        every = results.findings(plan.recording, channel, found, pulses)
        findings.append(report.without_unseen_spikes(every, drawn))
    # A rerun writes over what was kept. This drops what it has no place for, or left half written.
    for child in plan.folder.children():
        if child.name not in lasting:
            child.remove()
    return findings


def _classified(
    groups: SpikeGroups, channel: SearchedChannel, settings: DetectSettings
) -> results.Discharges:
    features = groups.features(channel.scale)
    events = method.EventFeatures(*(features[name] for name in method.EventFeatures._fields))
    floor = np.nan if channel.unit else method.unitless_floor(groups.levels)
    verdict = method.classify(events, floor, settings.fixed_thresholds)
    return results.Discharges(groups.levels, groups.spikes, groups.edges, features, floor, verdict)


# The figures, which need a graph of their own because events are chosen from the whole study


def _draw(
    run: Run, plans: dict[str, DetectPlan], findings: list[ChannelFindings], most: int
) -> None:
    drawn = report.choose_events(findings, most)
    if 0 < most < (count := sum(len(report.drawable(each.events)) for each in findings)):
        run.executor.say(
            for_caller(f"Drawing {most} of {count:,} discharges; --event-figures draws more.")
        )
    findings, lines, failures = outlined(run.executor, plans, findings, drawn)
    for sentence in failures:  # their rows stand, and are drawn without the signal
        run.fail(sentence)
    report.add_figures(run, findings, drawn, lines)


def outlined(
    executor: Executor,
    plans: dict[str, DetectPlan],
    findings: list[ChannelFindings],
    drawn: dict[SearchedChannel, list[report.DrawnEvent]],
) -> tuple[list[ChannelFindings], dict[SearchedChannel, report.Outlines], list[str]]:
    """The findings with the times that were searched, the signals to draw, and why any is not."""
    goals, memory = [], 0
    for subject, channels in groupby(drawn, lambda channel: channel.subject):
        views = {channel: report.views(channel, drawn[channel]) for channel in channels}
        places = {c.number: passes.view_places(each, c.rate) for c, each in views.items()}
        traces = Sent(PassStage({number: rows[:1] for number, rows in places.items()}))
        events = Sent(PassStage({number: rows[1:] for number, rows in places.items()}))
        plan, memory = plans[subject], max(memory, plans[subject].memory)
        read = *plan.ask(passes.TRACES, traces, progress=1), *plan.ask(passes.FIGURES, events)
        goals.append(Task(_outlines, views, *read))
    lines: dict[SearchedChannel, report.Outlines] = {}
    searched: dict[SearchedChannel, Intervals] = {}
    failures = []
    for found in executor.compute(goals, label="Figures", memory=memory):
        if isinstance(found, IctalError):
            failures.append(str(found))
        else:
            lines |= found[0]
            searched |= found[1]
    return (
        [each._replace(searched=searched.get(each.channel)) for each in findings],
        lines,
        failures,
    )


def _outlines(
    views: dict[SearchedChannel, list[passes.RawView]], _: Backend, *parts: Answers
) -> tuple[dict[SearchedChannel, report.Outlines], dict[SearchedChannel, Intervals]]:
    answers = whole(parts)
    lines = {c: passes.outlines(answers[c.number], views[c], c.rate) for c in views}
    return lines, {c: Intervals(*answers[c.number]["live"].T / c.rate) for c in views}
