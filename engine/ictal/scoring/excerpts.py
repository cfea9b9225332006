"""Short stretches of a subject's samples, read again for a closer look, and the memo of what was
learnt from them. With the memo, a later run reads only what is new, and needs no recordings."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ictal.errors import Archived, IctalError, warn
from ictal.execution.executor import Executor
from ictal.intervals import DAY, HOUR, Floats, Intervals
from ictal.io.locations import Location
from ictal.io.recording import Recording
from ictal.io.waiting import each
from ictal.results.blocks import block_key, load, save
from ictal.results.quality import Fault
from ictal.results.window_store import StoredWindows
from ictal.results.windows import Windows
from ictal.scoring import edges
from ictal.scoring.archived import UNCHECKED, Verdicts
from ictal.scoring.features import features_at
from ictal.scoring.long_recordings import shape
from ictal.scoring.long_recordings.shape import Look, ShapeCheck
from ictal.scoring.model import built_in_check
from ictal.scoring.parameters import EDGES
from ictal_kernels.backends import Backend
from ictal_kernels.features import CHANNEL_FEATURES, FeaturePlan, window_samples
from ictal_kernels.features.plan import SHORTEST_WINDOW

#: Raise this when the way of taking any look changes, so that they are taken again.
DEFINITION = 1
#: What a subject's warning says where its samples could not be read.
UNSHAPED = "the shape of some new detections was not checked, so they may be artifacts"
UNREFINED = "some seizures keep whole-window edges"
_MARGIN = 5.0  # seconds, which is more than any filter needs
_FLANK = 8.0  # seconds on either side of a candidate
_REACH = 60.0  # seconds; no look depends on samples further than this beyond its own times
_LOOKS_AT_ONCE = 16
_MEMO, _MEMO_KEY = "features/looks", f"looks {DEFINITION}"
#: Where format 2 kept its answers, under each question's `former_key`.
_FORMER = ("features/edges.json", "features/shapes.json", "features/probes.json")


@dataclass(frozen=True)
class Excerpt:
    recording: Recording  # only the channels to look at, and the files around
    mains: float | None
    start: float
    seconds: int

    @classmethod
    def of(cls, windows: Windows, channels: Sequence[int], start: float, stop: float) -> Excerpt:
        part = windows.recording.between(start - _MARGIN, stop + _MARGIN).take(channels)
        seconds = max(math.floor(stop - start + 1e-6), math.ceil(SHORTEST_WINDOW / part.rate))
        return cls(part, windows.mains["frequency"], round(start, 2), seconds)

    @property
    def identity(self) -> tuple[object, ...]:
        samples = self.recording.identity(self.start - _MARGIN, self.start + self.seconds + _MARGIN)
        return samples, self.mains, self.start, self.seconds

    def only(self, channel: int) -> Excerpt:
        return replace(self, recording=self.recording.take([channel]))

    def read(self, backend: Backend) -> np.ndarray:
        """(channels, samples) at the rate of the check of shape, patched and notched."""
        plan = FeaturePlan(self.recording.rate, self.seconds, self.mains, (), shape.RATE, True)
        times = np.array([self.start])
        first, stop = plan.raw_range(times)
        stored, calibration = self.recording.read_stored(first, stop)
        kernel, samples = backend.kernel(window_samples), backend.to_device(stored)
        return backend.to_host(kernel(samples, calibration, first, times, plan))[:, 0]


class Suspect(NamedTuple):
    """An event whose shape is to be looked at."""

    pieces: list[tuple[Excerpt, float, float]]  # each with its onset and offset in the excerpt

    @classmethod
    def of(cls, windows: Windows, channels: Sequence[int], onset: float, offset: float) -> Suspect:
        pieces = []
        for start, stop in shape.pieces(onset, offset):
            low, high = max(start - _FLANK, 0), min(stop + _FLANK, windows.recording.duration)
            pieces.append((Excerpt.of(windows, channels, low, high), start - low, stop - low))
        return cls(pieces)

    def looks(self, backend: Backend, brief: float) -> Iterator[list[Look]]:
        """For each channel in turn, the clearest first, a look at each piece."""
        for channel in range(len(self.pieces[0][0].recording.names)):  # often only the first
            yield [
                shape.look_at(excerpt.only(channel).read(backend)[0], onset, offset, brief)
                for excerpt, onset, offset in self.pieces
            ]


# The three questions. Each holds only the files that it needs, and its answer is JSON.


class _Shape(NamedTuple):
    """Does a candidate look like a seizure?"""

    candidate: Suspect
    check: ShapeCheck
    times: tuple[float, float]

    def __call__(self, backend: Backend) -> list[Any]:
        verdict = self.check.examine(self.candidate.looks(backend, self.check.unbroken))
        return [*verdict, self.check.identity, *self.times]

    def former_key(self) -> str:
        samples = [piece[0].identity for piece in self.candidate.pieces]
        return block_key(1, self.check.identity, self.times, samples)


class _Edges(NamedTuple):
    """Where does a seizure begin and end?"""

    recording: Recording  # only the channels that show it best
    plan: FeaturePlan  # of the short windows
    window: float  # the model's
    times: tuple[float, float]
    room: tuple[float, float]
    onset_reach: float

    def __call__(self, backend: Backend) -> list[float]:
        def levels_at(times: Floats) -> Floats:
            values = features_at(self.recording, times, self.plan, backend)
            wanted = [CHANNEL_FEATURES.index(name) for name in EDGES.features]
            values = values.reshape(len(times), -1, len(CHANNEL_FEATURES))[:, :, wanted]
            with np.errstate(divide="ignore", invalid="ignore"):
                return np.log(values.reshape(len(times), -1).astype(np.float64))

        short = self.plan.window
        return edges.refine(self.times, self.room, levels_at, self.window, short, self.onset_reach)

    def former_key(self) -> str:
        margin = replace(self.plan, patch=False).margin
        samples = self.recording.identity(self.room[0] - margin, self.room[1] + margin)
        facts = [repr(self.plan), self.window, self.times, self.room]
        return block_key(1, samples, *facts, *filter(None, [self.onset_reach]))


class _Probe(NamedTuple):
    """How seizure-like are a few windows? Each channel's quantile of their log odds, and then their
    mean inputs in standard units.

    It is by the built-in check, since a trained one may have been eased until it passes anything.
    """

    excerpts: list[Excerpt]
    quantile: float

    def __call__(self, backend: Backend) -> list[float]:
        signals = np.stack([excerpt.read(backend) for excerpt in self.excerpts])
        signals, check = signals[..., : shape.WINDOW * shape.RATE], built_in_check()
        inputs = shape.describe(shape.band_limited(signals.reshape(-1, signals.shape[-1])))[0]
        log_odds = check.log_odds(inputs).reshape(signals.shape[:2])
        found = np.quantile(log_odds, self.quantile, axis=0), check.standard(inputs).mean(axis=0)
        return list(np.concatenate(found).round(3).tolist())

    def former_key(self) -> str:
        samples = [excerpt.identity for excerpt in self.excerpts]
        return block_key(samples, built_in_check().identity, self.quantile)


class Unread(NamedTuple):
    """In place of an answer, where the samples could not be read."""

    cause: str
    is_archived: bool = False
    glimpse: Any = None  # the answer with gaps in place of the archived files


def or_unread(question: Callable[[Backend], Any], backend: Backend) -> Any:
    try:
        return question(backend)
    except IctalError as error:
        return Unread(str(error), isinstance(error, Archived))


@dataclass(frozen=True)
class Memo:
    answers: dict[str, Any] = field(default_factory=dict)  # by their questions' keys
    former: dict[str, Any] = field(default_factory=dict)
    days: Collection[str] = ()  # a mark for each day whose events have been looked at
    by_day: bool = False  # whether some keys may be of whole days' samples, as they once were
    verdicts: Verdicts | None = None  # where some files are archived

    @classmethod
    def of(cls, windows: Windows, source: Windows | None = None) -> Memo:
        """That of stored windows, with the answers of the ones that they were copied from."""
        answers: dict[str, Any] = {}
        former: dict[str, Any] = {}
        saved, by_day = None, False
        for folder in (w.location for w in (source, windows) if isinstance(w, StoredWindows)):
            saved = load(folder / _MEMO, _MEMO_KEY)
            answers |= saved["answers"] if saved else {}
            by_day |= bool(saved and "keyed_by" not in saved)
            files = [folder / name for name in _FORMER if not saved]
            for found in each(_former_answers, files, at_once=folder.is_remote):
                former |= found
        return cls(answers, former, set(saved["days"] if saved else ()), by_day)

    def plus(self, *more: dict[str, Any]) -> Memo:
        answers = dict(self.answers)
        for others in more:
            answers |= others
        return replace(self, answers=answers)

    def save(self, windows: StoredWindows) -> None:
        content = {"answers": self.answers, "days": self.days, "keyed_by": "hour"}
        save(windows.location / _MEMO, _MEMO_KEY, content)
        for name in _FORMER if self.former else ():
            (windows.location / name).remove()


def _former_answers(file: Location) -> dict[str, Any]:
    with suppress(IctalError, TypeError, ValueError):  # it is absent, or damaged
        return dict(file.read_json())
    return {}


class Samples:
    """Answers questions about one subject: from the memo, or else on a back end or an executor."""

    def __init__(self, windows: Windows, memo: Memo, worker: Backend | Executor) -> None:
        self.windows, self._memo, self._worker = windows, memo, worker
        self.answers: dict[str, Any] = {}  # to all that has been asked
        self._identities: dict[tuple[int, int], str] = {}
        self._unprobed: list[tuple[float, float]] = []

    def shapes(
        self, events: Intervals, channels: list[list[int]], check: ShapeCheck
    ) -> list[tuple[str, float]]:
        asked = list(zip(events, channels, strict=True))

        def question(windows: Windows, times: tuple[float, float], own: list[int]) -> _Shape:
            return _Shape(Suspect.of(windows, own, *times), check, times)

        found = self._ask(f"shape {check.identity}", asked, question)
        self._warn_if_unread(
            [f for f in found if isinstance(f, Unread) and not f.is_archived], UNSHAPED
        )
        verdicts = (
            self._recalled(check, *times, answer) if isinstance(answer, Unread) else answer
            for answer, times in zip(found, events, strict=True)
        )
        return [(objection, margin) for objection, margin, *_ in verdicts]

    def edges(self, events: Intervals, channels: list[list[int]], onset_reach: float) -> np.ndarray:
        recording, settings = self.windows.recording, self.windows.settings
        window, mains = settings.window, self.windows.mains["frequency"]
        shortest = 2 * SHORTEST_WINDOW / min(self.windows.rate, recording.rate)
        short = max(EDGES.window * window, shortest)
        plan = FeaturePlan(recording.rate, short, mains, (), settings.rate, patch=True)
        rooms = edges.rooms(
            events, recording.segments - self.windows.excluded, window, onset_reach
        ).tolist()
        asked = list(zip(rooms, events, map(sorted, channels), strict=True))

        def question(windows: Windows, room: list[float], times: Any, own: list[int]) -> _Edges:
            low, high = room
            part = windows.recording.between(low - plan.margin - 1, high + plan.margin + 1).take(
                own
            )
            return _Edges(part, plan, window, times, (low, high), onset_reach)

        found = self._ask(f"edges {window} {settings.rate} {onset_reach}", asked, question)
        self._warn_if_unread(found, UNREFINED)
        verdicts = self._memo.verdicts
        for row, (answer, times) in enumerate(zip(found, events, strict=True)):
            if isinstance(answer, Unread):
                found[row] = verdicts.edges(*times, answer.glimpse) if verdicts else times
        return np.reshape(found, (-1, 2))

    def probes(
        self,
        channels: Sequence[int],
        times: Sequence[list[tuple[float, float]]],
        count: int,
        quantile: float,
        risk: str = "",
    ) -> np.ndarray:
        """A `_Probe`'s row for `count` windows spread over each of `times`, a list of stretches.

        It is NaN if they cannot be read, and then the user is told of any `risk`.
        """

        def question(windows: Windows, _: object, stretches: list[tuple[float, float]]) -> _Probe:
            recorded = Intervals.of(stretches) & self.windows.recording.segments
            elapsed = np.append(0, np.cumsum(recorded.durations))
            wanted = (np.arange(count) + 0.5) / count * elapsed[-1]
            piece = np.searchsorted(elapsed, wanted, side="right") - 1
            centres = recorded.starts[piece] + wanted - elapsed[piece]
            starts = np.maximum(centres - shape.WINDOW / 2, 0).tolist()
            excerpts = [Excerpt.of(windows, channels, t, t + shape.WINDOW) for t in starts]
            return _Probe(excerpts, quantile)

        kind = f"probe {built_in_check().identity} {list(channels)} {count} {quantile}"
        asked = [((own[0][0], own[-1][1]), own) for own in times]
        found = self._ask(kind, asked, question, glimpses=False)
        self._unprobed += [a[0] for a, f in zip(asked, found, strict=True) if isinstance(f, Unread)]
        if risk:
            self._warn_if_unread(found, risk)
        blank = [np.nan] * (len(channels) + len(shape.INPUTS))
        return np.reshape([blank if isinstance(f, Unread) else f for f in found], (-1, len(blank)))

    def searches(
        self,
        kind: str,
        spans: Sequence[tuple[float, float]],
        question: Callable[..., Any],
        recalled: Callable[[tuple[float, float], Any, Verdicts], Any],
    ) -> list[Any]:
        """The answer to `question(windows, span)` for each span, without which nothing is known of
        that time. Where it is archived, `recalled` makes one of a glimpse and the earlier run."""
        found = self._ask(kind, [(span,) for span in spans], question)
        for row, (answer, span) in enumerate(zip(found, spans, strict=True)):
            if not isinstance(answer, Unread):
                continue
            key = block_key(f"recalled {kind} {self._identity(HOUR, *span)} {span}")
            if key in self._memo.answers:
                self.answers[key] = self._memo.answers[key]
            elif answer.is_archived and self._memo.verdicts:
                self.answers[key] = recalled(span, answer.glimpse, self._memo.verdicts)
            else:
                raise IctalError(answer.cause)
            found[row] = self.answers[key]
        return found

    def earlier_status(self) -> Intervals:
        """What an earlier night found, where the probes so far could not be taken again."""
        verdicts = self._memo.verdicts
        return verdicts.status(Intervals.of(self._unprobed)) if verdicts else Intervals()

    def earlier_doubts(self) -> list[Fault]:
        """Likewise, the signal that it took to be largely seizure."""
        verdicts, unprobed = self._memo.verdicts, Intervals.of(self._unprobed)
        doubts = verdicts.doubts if verdicts else []
        return [each for each in doubts if unprobed.within(each.onset, each.offset)]

    def _ask(
        self, kind: str, asked: Sequence[Any], question: Callable[..., Any], glimpses: bool = True
    ) -> list[Any]:
        """Each of `asked` is arguments for `question`, first the time that it reads."""
        kind += f" {self.windows.mains['frequency']}"

        def key_of(facts: Any, length: int) -> str:
            return block_key(f"{kind} {self._identity(length, *facts[0])} {facts}")

        keys, new = [key_of(facts, HOUR) for facts in asked], {}
        for key, facts in zip(keys, asked, strict=True):
            if key in self._memo.answers:
                self.answers[key] = self._memo.answers[key]
            elif self._memo.by_day and key_of(facts, DAY) in self._memo.answers:
                self.answers[key] = self._memo.answers[key_of(facts, DAY)]
            elif key not in self.answers:
                own = question(self.windows, *facts)
                if self._memo.former and own.former_key() in self._memo.former:
                    self.answers[key] = self._memo.former[own.former_key()]
                else:
                    new[key] = own
        results = dict(zip(new, self._look(new.values()), strict=True))
        self.answers |= {k: v for k, v in results.items() if not isinstance(v, Unread)}
        unread = {k: f for k, f in zip(keys, asked, strict=True) if k not in self.answers}
        if unread and glimpses and self._memo.verdicts:
            rest = self.windows.recording.without_archived()
            unread = {k: f for k, f in unread.items() if rest.segments.within(*f[0])}
            again = [question(replace(self.windows, recording=rest), *f) for f in unread.values()]
            for key, glimpse in zip(unread, self._look(again), strict=True):
                if isinstance(glimpse, Unread):
                    raise IctalError(glimpse.cause)
                results[key] = results[key]._replace(glimpse=glimpse)
        return [results[key] if key in results else self.answers[key] for key in keys]

    def _look(self, questions: Collection[Callable[[Backend], Any]]) -> list[Any]:
        if isinstance(self._worker, Executor):
            return self._worker.map(or_unread, questions, label="Closer looks")
        # A GPU's stream and FFT plans belong to the task's own thread.
        overlap = self.windows.recording.is_remote and self._worker.device == "cpu"
        look = partial(or_unread, backend=self._worker)
        return each(look, questions, at_once=overlap and _LOOKS_AT_ONCE)

    def _identity(self, length: int, start: float, stop: float) -> str:
        """Of the hours around, which is far quicker to find than that of each look's samples."""
        first = int(max(start - _REACH, 0) // length) * length
        spans = [(at, at + length) for at in range(first, int(stop + _REACH) + 1, length)]
        for span in spans:
            if span not in self._identities:
                self._identities[span] = self.windows.recording.identity(*span)
        return " ".join(self._identities[span] for span in spans)

    def _recalled(
        self, check: ShapeCheck, onset: float, offset: float, unread: Unread
    ) -> Sequence[Any]:
        """Without the samples, the same check's verdict on most of the same time stands."""
        if self._memo.verdicts:
            return self._memo.verdicts.shape(onset, offset, unread.glimpse)
        for key, answer in (self._memo.former | self._memo.answers).items():
            if len(answer) == 5 and answer[2] == check.identity:
                *_, start, stop = answer
                if min(stop, offset) - max(start, onset) > (offset - onset) / 2:
                    return list(self.answers.setdefault(key, answer))
        return [UNCHECKED, 0.0] if unread.is_archived else ["", math.inf]

    def _warn_if_unread(self, found: list[Any], consequence: str) -> None:
        unread = next((each for each in found if isinstance(each, Unread)), None)
        if unread and not self._memo.verdicts:
            warn(f"{self.windows.recording.subject}: {consequence}, because {unread.cause}")
