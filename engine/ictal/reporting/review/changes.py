"""What a change makes of a decision, so that its parts never contradict each other."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from ictal.errors import IctalError
from ictal.io.labels.grades import GRADES
from ictal.reporting.review.session import Refused, decided
from ictal.results.decisions import ACCEPTED, REJECTED, UNREVIEWED, UNSURE, Decision
from ictal.results.declaration import EventTable
from ictal.results.events import Candidate
from ictal.results.overlay import CONFIRMED

LONGEST_NOTE, LONGEST_NAME = 2000, 100
#: The letters that the page has no other use for, and that do not look like a grade.
TYPE_KEYS = "bdfghjklqtvxy"
#: The parts of a decision that are a judgement, each with its value while there is none.
_JUDGED = {"decision": UNREVIEWED, "grade": None, "seizure_type": "", "event_class": ""}


def judged(
    said: Decision,
    found: Candidate,
    asked: Mapping[str, Any],
    events: EventTable,
    types: Collection[str],
) -> Decision:
    """With the decision, grade, type or class that is asked for, and what follows from it.

    A grade or a type says that the event is a seizure, and a class says whether it is one.
    Whatever contradicts the new decision is dropped.
    """
    offered: dict[str, Collection[object]] = {
        "decision": (ACCEPTED, REJECTED, UNSURE),
        "grade": (None, *GRADES),
        "seizure_type": ("", *types),
        "event_class": ("", *events.classes),
    }
    given = {part: asked[part] for part in _JUDGED if part in asked}
    if any(v not in offered[p] or isinstance(v, bool | float) for p, v in given.items()):
        raise ValueError

    def implied(kind: str) -> str:
        return ACCEPTED if kind in events.seizure_classes else REJECTED

    word = given.pop("decision", None)
    said = replace(said, **given)
    if not word and given.get("event_class"):
        word = implied(said.event_class)
    elif not word and (given.get("seizure_type") or given.get("grade") is not None):
        word = ACCEPTED
    if not word:
        return said
    if word != ACCEPTED:
        said = replace(said, grade=None, seizure_type="")
    if implied(said.event_class) != word:
        said = replace(said, event_class="")
    is_settled = word == ACCEPTED and said.decision in CONFIRMED and "decision" not in asked
    return said if is_settled else decided(said, found, word)


def signed(
    said: Decision, before: Decision, asked: Collection[str], *, blind: bool, reviewer: str
) -> Decision:
    """With who judged it last, and whether all that it now holds was judged blind."""
    parts = (*_JUDGED, "onset", "offset")
    anew = {part for part in parts if getattr(said, part) != getattr(before, part)}
    anew |= _JUDGED.keys() & asked
    if not anew and _judged_parts(said):  # a note is no judgement
        return said
    is_blind = blind and (before.blind or _judged_parts(said) <= anew)
    return replace(said, blind=is_blind, reviewer=reviewer)


def _judged_parts(said: Decision) -> set[str]:
    nothing = _JUDGED | {"onset": said.found_onset, "offset": said.found_offset}
    return {part for part, value in nothing.items() if getattr(said, part) != value}


def is_empty(said: Decision) -> bool:
    """As when a note, which was all that an event had, is deleted."""
    return not (said.notes or _judged_parts(said))


def undecided(said: Decision) -> Decision:
    """The same event with nothing said of it. One that was drawn has no other edges."""
    is_drawn = said.found_onset == said.found_offset
    found = said.found_onset, said.found_offset
    edges = (said.onset, said.offset) if is_drawn else found
    return Decision(said.id, said.subject, said.channel, *found, *edges, shown_on=said.shown_on)


def one_line(text: object, what: str, longest: int) -> str:
    if len(line := " ".join(str(text).split())) > longest:
        raise Refused(f"{what} may have {longest} characters.")
    return line


def chosen_types(types: str | Sequence[str]) -> list[str]:
    """From the option, which may be one text with commas."""
    names = types.split(",") if isinstance(types, str) else types
    lines = (one_line(name, "Each of --types", LONGEST_NAME) for name in names)
    chosen = list(dict.fromkeys(filter(None, lines)))
    if len(chosen) > len(TYPE_KEYS):
        raise IctalError(
            f"--types has {len(chosen)} names, but the page has keys for {len(TYPE_KEYS)}; give "
            "fewer."
        )
    return chosen


def with_keys(keys: Mapping[str, str], names: Iterable[str]) -> dict[str, str]:
    """Each new type takes the first free letter of its name, or else any. No key ever moves."""
    keys = dict(keys)
    for name in names:
        if name and name not in keys:
            free = set(TYPE_KEYS) - set(keys.values())
            keys[name] = next((key for key in name.lower() + TYPE_KEYS if key in free), "")
    return keys
