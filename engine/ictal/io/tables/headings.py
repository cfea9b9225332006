"""The ways in which people head a column. Every table that has the column takes them all.

A column is a sequence of patterns, best first. They are matched with a heading's letters and
digits alone, in lower case and without its unit, so `animalid` is also `Animal ID`.
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple, TypeAlias

from ictal.io.channels import folded

Columns: TypeAlias = Mapping[str, Sequence[str]]

_ID = "(?:id|name|number|num|no|nr|code)?"
TRANSMITTER = f"(?:transmitter|tid)s?(?:channel|ch)?{_ID}s?"
SUBJECT = (
    f"subject{_ID}",
    f"(?:animal|patient|participant|subj|mouse|rat|dog|pig|fish|slice){_ID}",
    f"(?:tier|maus|ratte|souris|sujet|sujeto|raton|rata){_ID}",
    TRANSMITTER,
)
FILE = ("file", "(?:edf|eeg|data|recording|source)?(?:file(?:name|path)?|fname)", "recording|path")
CHANNEL = ("channels?", f"(?:eeg|linked)?(?:channel|chan|ch)s?{_ID}s?")
GROUP = ("group", f"(?:treatment|experimental|study)?group{_ID}")

SECONDS_IN = {
    "us": 1e-6,
    "ms": 1e-3,
    "s": 1.0,
    "min": 60.0,
    "h": 3600.0,
    "d": 86400.0,
    "weeks": 604800.0,
}
#: Units that are no length of time, but say how times are written.
CLOCK, ELAPSED, MINUTES_SECONDS, HOURS_MINUTES = "clock", "elapsed", "mm:ss", "hh:mm"
_UNITS = {
    "us": "us|μs|usec|μsec|microseconds?",
    "ms": "ms|msecs?|millisec(?:ond)?s?",
    "s": "s|secs?|seconds?|sek|sekunden|secondes|segundos",
    "min": "m|mins?|minutes?|minuten|minutos",
    "h": "h|hrs?|hours?",
    "d": "d|days?",
    "weeks": "wks?|weeks?",
    "samples": "samples?|points|frames?|epochs?|ticks|idx|index",
}
_FORMS = {
    MINUTES_SECONDS: r"(?<![:\w])(?:mm?|min):(?:ss?|sec)\b",
    HOURS_MINUTES: r"\b(?:hh?|hr):(?:mm?|min)\b(?!:)",
    CLOCK: r"clock|time of day|\breal\b|\blocal\b|\babs(?:olute)?\b|\b24 ?h\b",
    ELAPSED: r"elapsed|\brel(?:ative)?\b|(?:from|since) (?:\w+ )?start",
}
_PATTERN = re.compile(r"\b(?:[dhmsy]{1,4}|hr|min)(?:[-:/.](?:[dhmsyfx]{1,4}|min|sec))+\b")  # hh:mm
# Outside brackets, `index` and `day` are more often what the column holds than its unit.
_A_TIME = r"(?P<name>.*(?:onset|offset|start|begin|end|stop|dur|length|time|from|to).*?)"
_TRAILING_UNIT = re.compile(
    rf"{_A_TIME}(?: in)? (?!day$|hour$|week$)(?P<unit>{'|'.join(_UNITS.values())})(?: number)?"
)
_LEADING_UNIT = re.compile(rf"(?P<unit>secs?|seconds|ms|minutes|samples?) {_A_TIME}")
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_CAMEL = re.compile(r"(?<=[a-z])(?=[A-Z])")


class Heading(NamedTuple):
    text: str  # as it was typed
    name: str  # its letters and digits, without the unit
    unit: str  # a key of SECONDS_IN, or else what stands in its brackets, or nothing
    form: str  # CLOCK, ELAPSED, MINUTES_SECONDS, HOURS_MINUTES or nothing

    @classmethod
    def of(cls, text: str) -> Heading:
        plain = spaced(text[:200])
        form = next((form for form, said in _FORMS.items() if re.search(said, plain)), "")
        aside = " ".join(_BRACKETS.findall(plain)).strip()
        outside = re.sub(r"(?<=.)#", " number", _PATTERN.sub(" ", _BRACKETS.sub(" ", plain)))
        name, unit = " ".join(re.findall(r"[^\W_]+", outside)), ""
        if aside and not _PATTERN.search(aside):
            units = filter(None, map(unit_named, re.findall(r"[^\W_]+", aside)))
            # What is not understood is kept, and refused if the column's numbers depend on it.
            unit = aside if re.search(r"\d", aside) else next(units, "" if form else aside)
        elif found := _TRAILING_UNIT.fullmatch(name) or _LEADING_UNIT.fullmatch(name):
            name, unit = found["name"], unit_named(found["unit"])
        return cls(text, name.replace(" ", ""), "" if form == CLOCK else unit, form)

    def rank(self, patterns: Sequence[str]) -> int | None:
        """Which of a column's patterns it fits first."""
        return next((n for n, each in enumerate(patterns) if re.fullmatch(each, self.name)), None)


def spaced(text: str) -> str:
    """In lower case, with a space between the words of `StartTime` or `start_time`."""
    return folded(_CAMEL.sub(" ", text).replace("_", " "))


@lru_cache(maxsize=256)
def unit_named(word: str) -> str:
    return next((unit for unit, names in _UNITS.items() if re.fullmatch(names, word)), "")


def positions(headings: Sequence[Heading], columns: Columns) -> dict[str, int]:
    """Where each of the columns is, of those that are there. No heading serves for two."""
    found: dict[str, int] = {}
    for column, patterns in columns.items():
        fits = [
            (rank, heading.unit not in ("", *SECONDS_IN), position)
            for position, heading in enumerate(headings)
            if position not in found.values() and (rank := heading.rank(patterns)) is not None
        ]
        if fits:
            found[column] = min(fits)[-1]
    return found
