"""What a method says about its results, once, for the folder, report, review page and export.

A method keeps its declarations in its `results.py`, as `DECLARATIONS`. They are found through the
line that makes its function public, in `ictal/__init__.pyi`.
"""

from __future__ import annotations

import importlib
import re
import sys
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from importlib import resources
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from ictal.errors import check_format
from ictal.version import format_stamp

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd

    from ictal.intervals import Floats
    from ictal.io.recording import Recording
    from ictal.results.decisions import Decision
    from ictal.results.events import Candidate
    from ictal.results.folder import Results
    from ictal.results.following import ReviewedOutputs
    from ictal.results.review import Review


def _methods() -> list[str]:
    """The one that offers the most comes first."""
    package = resources.files("ictal")
    stub = (package / "__init__.pyi").read_text("utf-8")
    folders = Counter(re.findall(r"from \.(\w+)\.", stub)).most_common()
    return [
        f"ictal.{name}.results" for name, _ in folders if (package / name / "results.py").is_file()
    ]


#: These are imported only when asked for, so that one method does not wait for the others.
METHODS = _methods()


class StoredFormat(NamedTuple):
    """A kind of file or store, and the newest version of it that can be read."""

    kind: str
    version: int

    @property
    def stamp(self) -> dict[str, Any]:
        """What its writer puts at its head."""
        return format_stamp(f"ictal {self.kind}", self.version)

    def check(self, where: object, head: Mapping[str, Any]) -> None:
        check_format(where, self.kind, head.get("format_version"), self.version)


@dataclass(frozen=True, kw_only=True)
class EventTable:
    """The table whose rows are events. It has at least `subject`, `onset` and `offset`."""

    name: str
    #: Each channel's events are listed apart, under `channel`.
    by_channel: bool = False
    #: What its column `class` may hold, if it has one, and which of those are seizures.
    classes: tuple[str, ...] = ()
    seizure_classes: tuple[str, ...] = ()
    #: False where the user marked the events, so that there is nothing to export or evaluate.
    detected: bool = True
    #: One row an event, from a table that has several.
    gather: Callable[[pd.DataFrame], pd.DataFrame] | None = None
    #: A row as the reviewer is offered it, given its place. By default it is a plain detection.
    candidate: Callable[[Decision, Mapping[Any, Any]], Candidate] | None = None
    #: A table of further candidates, with the columns that `candidate` needs and a `reason`.
    set_aside: str | None = None
    #: The rows that the method judged to be a seizure or not, which `evaluate` then counts.
    judged: Callable[[pd.DataFrame], pd.Series] | None = None
    #: By subject, the hours in which an event could have been found. By default, all recorded.
    hours_scored: Callable[[Results], pd.Series] | None = None


@dataclass(frozen=True, kw_only=True)
class CountTable:
    """A table of counts that follows a review."""

    name: str
    #: A review leaves these columns alone, so only they tell whether the table was edited.
    fixed_columns: tuple[str, ...]
    #: One subject's rows anew, from its rows, its counted seizures and all its reviewed events.
    recount: Callable[[Recording, pd.DataFrame, pd.DataFrame, pd.DataFrame], pd.DataFrame]


class Curve(NamedTuple):
    """A value from 0 to 1 for each window of `window` seconds.

    `read(start, stop)` gives the starts of the windows that begin then, and their values. `rms`
    gives each channel's size in the same way, which saves reading the samples for a wide view.
    `detail` is the seconds by which the method tells events apart, if that is finer than a window.
    """

    read: Callable[[float, float], tuple[Floats, np.ndarray]]
    window: float
    threshold: float | None  # None where the method's rule is no threshold on these values
    rms: Callable[[float, float], tuple[Floats, np.ndarray]] | None = None
    detail: float | None = None


class ChannelMaps(Protocol):
    """Scores and onsets by channel for each event, which is known by its onset."""

    def reference(self, recording: Recording, onset: float) -> list[int]:
        """The channels whose median was taken from each; none if nothing was."""

    def methods(self, recording: Recording, onset: float) -> dict[str, Any]:
        """The `rows` that were analysed and the `methods`, as the page's onsets.js draws them."""


@dataclass(frozen=True, kw_only=True)
class ReviewPage:
    """What the review page draws beside the traces, and the words that it uses."""

    #: By subject and channel; the channel is "" for a curve of them all.
    curves: Callable[[Results], Mapping[tuple[str, str], Curve]] | None = None
    curve_name: str = "Probability"
    #: With these, the page opens each event at its onset and not as a whole.
    maps: Callable[[Results], ChannelMaps] | None = None
    #: The list of candidates that are no detection, and one of them.
    others: str = "Near misses"
    other: str = "near miss"
    labels_on_traces: bool = False
    #: A label could tell a blinded reviewer whose event it is.
    labels_identify: bool = False


@dataclass(frozen=True, kw_only=True)
class Declaration:
    """One command's results."""

    command: str
    title: str  # of the report
    #: Every file and store that it may leave, but for figures and those that any run leaves.
    files: tuple[str, ...] = ()
    #: Lists of events, which people correct. ictal follows their edits and does not overwrite them.
    editable: tuple[str, ...] = ()
    #: By file, the formats of those that carry a version of their own.
    formats: Mapping[str, StoredFormat] = field(default_factory=dict)
    #: The parameters that stand for one of the user's tables, by its fingerprint.
    fingerprints: tuple[str, ...] = ()
    events: EventTable | None = None
    counts: CountTable | None = None
    #: The files that depend on its events, as all its figures do; and what writes them again after
    #: a review, with the summary and the report's tables. It is given the detector's own results.
    follows: tuple[str, ...] = ()
    follow: Callable[[Results, Review, ReviewedOutputs], None] | None = None
    #: Its counts are a study's outcome, so that `ictal report` takes periods and exclusions.
    study: bool = False
    page: ReviewPage = field(default_factory=ReviewPage)
    #: The report's headline numbers and its sections, given the review if there is one. By default
    #: they are the run's summary, and the figures and tables that it listed.
    report: Callable[[Results, Review | None], tuple[Mapping[str, Any], list[Any]]] | None = None


def declarations() -> Iterator[Declaration]:
    for module in METHODS:
        yield from importlib.import_module(module).DECLARATIONS


def declaration(command: str) -> Declaration:
    """A command that this version does not know has a plain report, and nothing else."""
    for module in sorted(METHODS, key=lambda module: module not in sys.modules):
        for declared in importlib.import_module(module).DECLARATIONS:
            if declared.command == command:
                found: Declaration = declared
                return found
    return Declaration(command=command, title=command)
