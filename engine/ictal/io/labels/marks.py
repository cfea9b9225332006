"""From what was marked, in a table or in a recording, to labels: starts and ends are paired."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ictal.errors import listed, warn
from ictal.io.labels import words
from ictal.io.labels.grades import Description, most_severe
from ictal.io.labels.words import END, SEIZURE, START, UNSURE, Meaning
from ictal.io.recording import Recording

INSTANT = 0.05  # seconds; dates that a spreadsheet turned into day numbers look like this too
_BRIEF = 2.0  # seconds
_SAME_ONSET = 60.0  # seconds
_EPOCH = 30.0  # seconds, of a hypnogram
_LONG = 3600.0  # seconds between a start and an end, which suggest that two marks are missing


class Mark(NamedTuple):
    """A row or an annotation. Times are seconds from the subject's start."""

    recording: Recording
    onset: float
    offset: float
    text: str
    meaning: Meaning
    channel: str = ""
    description: Description = Description()

    @property
    def is_point(self) -> bool:
        return self.offset - self.onset < INSTANT


class Label(NamedTuple):
    subject: str
    onset: float
    offset: float
    type: str
    description: Description


def with_stages_settled(marks: list[Mark]) -> list[Mark]:
    """A bare `Stage 3` is a seizure unless the marks beside it, or its length, suggest sleep."""
    texts = {mark.text for mark in marks}
    if not (stages := set(filter(words.is_bare_stage, texts))):
        return marks
    is_sleep = any(map(words.is_sleep_stage, texts))
    lengths = [mark.offset - mark.onset for mark in marks if mark.text in stages]
    is_racine = not (
        is_sleep
        or any(words.names_seizure(text) or "wake" in words.words(text) for text in texts)
        or all(round(length, 3) % _EPOCH == 0 for length in lengths)
    )

    def settled(mark: Mark) -> Mark:
        kind = SEIZURE if is_racine else mark.meaning.kind
        return mark._replace(meaning=Meaning(kind, is_plain=is_sleep))

    is_open = [mark.text in stages and mark.meaning == words.meaning(mark.text) for mark in marks]
    return [settled(mark) if open_ else mark for mark, open_ in zip(marks, is_open, strict=True)]


def warn_of_guesses(name: object, marks: Iterable[Mark], *, are_notes: bool = False) -> None:
    """Recordings hold all sorts of notes, so there only those near to seizures are pointed out."""
    texts = defaultdict(set)
    for text, said in {(mark.text, mark.meaning) for mark in marks if not mark.meaning.is_plain}:
        is_near = (
            words.names_seizure(text) or words.is_borderline(text) or words.is_bare_stage(text)
        )
        if said.kind in (SEIZURE, UNSURE) or is_near or not are_notes:
            texts[said.kind if said.kind in (SEIZURE, UNSURE) else ""].add(text.lower()[:80])
    which, remedy = (
        ("annotations that say", "rename them")
        if are_notes
        else ("rows of type", "give them the type")
    )
    endings = {
        "": f"are not taken for seizures; if they are, {remedy} seizure",
        SEIZURE: f"are taken for seizures; if they are not, {remedy} other",
        UNSURE: f"are in doubt and not counted; if they are seizures, {remedy} seizure",
    }
    for kind, ending in endings.items():
        if texts[kind]:
            warn(f"{name}: {which} {listed(sorted(texts[kind]), 10)} {ending}.")


def paired(name: object, marks: list[Mark]) -> Iterator[Label]:
    """A seizure is one mark with a length, or a mark and then one that says `end`."""
    by_subject = defaultdict(list)
    for mark in sorted(marks, key=lambda mark: (mark.onset, mark.meaning.edge != END)):
        by_subject[mark.recording].append(mark)
    for recording, own in by_subject.items():
        whose = "" if name == recording.subject else f" of {recording.subject}"
        for mark in _joined(f"{name}: the seizure{whose}", own):
            onset, offset = (
                min(max(t, 0.0), recording.duration) for t in (mark.onset, mark.offset)
            )
            yield Label(recording.subject, onset, offset, mark.meaning.kind, mark.description)


def _joined(seizure: str, marks: list[Mark]) -> Iterator[Mark]:
    waiting: list[Mark] = []  # seizures that an end may yet close
    for mark in marks:
        is_seizure = mark.meaning.kind in (SEIZURE, UNSURE)
        # `Seizure stopped by diazepam`, with a length of its own, is the whole seizure.
        is_whole = mark.offset - mark.onset > _BRIEF and len(mark.text.split()) > 3
        if mark.meaning.edge != END or is_whole:
            if is_seizure:
                waiting.append(mark)
            else:
                yield mark
        elif first := _opening(waiting, mark):
            if mark.onset - first.onset > _LONG:
                warn(
                    f"{seizure} that starts at {first.onset:.10g} s is next said to end "
                    f"{(mark.onset - first.onset) / 3600:.1f} h later; a mark may be missing."
                )
            # A seizure is often graded only once it is over.
            said = most_severe([first.description, mark.description])
            yield first._replace(offset=max(mark.onset, first.offset), description=said)
            # Points in between, such as `clonic`, describe that seizure. Another channel's go on.
            waiting.remove(first)
            yield from (
                m for m in waiting if m.channel == first.channel and not _is_within(m, first)
            )
            waiting = [each for each in waiting if each.channel != first.channel]
        elif is_seizure:
            warn(f"{seizure} that ends at {mark.onset:.10g} s has no start and is left out.")
        else:
            yield mark
    yield from waiting


def _is_within(mark: Mark, first: Mark) -> bool:
    return mark.is_point and mark.onset >= first.onset


def _opening(waiting: list[Mark], end: Mark) -> Mark | None:
    """The last that says `start`, or else the last point; on the end's channel if there is one."""
    is_bare = end.meaning.kind not in (SEIZURE, UNSURE)
    starts = [m for m in waiting if m.meaning.edge == START and (m.is_point or not is_bare)]
    # Some programs give every mark a second or so.
    brief = [m for m in waiting if min(m.offset - m.onset, end.onset - m.offset) <= _BRIEF]
    among = starts or ([] if is_bare else brief)
    among = [mark for mark in among if mark.channel == end.channel] or among
    if not among:
        return None
    # `EEG onset` and then `clinical onset` are one seizure, but the same words again are another.
    first = among.pop()
    texts = {first.text}
    while (
        starts
        and among
        and among[-1].text not in texts
        and first.onset - among[-1].onset < _SAME_ONSET
    ):
        texts.add((first := among.pop()).text)
    return first
