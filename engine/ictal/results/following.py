"""Nothing in a folder is silently older than its review.

The counts follow every decision. What takes longer to make (a method's other tables, its workbook
and its figures) is taken away at a decision and made again afterwards, and until then report.html
says that it is out of date. The detector's own versions stay in `detector/`.
"""

from __future__ import annotations

import copy
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from ictal.errors import Absent, IctalError, warn
from ictal.io.locations import Location
from ictal.results.decisions import Journal
from ictal.results.folder import (
    DETECTOR,
    FOLLOWS_REVIEW,
    RECORD,
    REPORT,
    REPORT_FIGURES,
    RUN_FORMAT,
    Results,
    checksums,
    own_record,
    read_record,
)
from ictal.results.outputs import Outputs
from ictal.results.review import Review
from ictal.results.tables import unless_open

OUT_OF_DATE = (
    b'<p class="notice failed" id="out-of-date"><strong>This report is out of date.</strong> The '
    b"review has changed since it was written, so do not use its numbers. Reload it if "
    b"<code>ictal review</code> is still running, or run <code>ictal report</code> on its "
    b"folder.</p>"
)
_BODY, _HEAD_BYTES = b"<body>", 2**14
_REPLACED = ("format_version", "summary", "methods", "figures", "tables", "files", "checksums")


class ReviewedOutputs(Outputs):
    """What a method's `follow` writes to. It begins with the detector's summary and methods."""

    def __init__(self, results: Results, aside: Location) -> None:
        super().__init__(aside)
        self._results = results
        self.summary = copy.deepcopy(results.record["summary"])
        self.methods = results.record["methods"]

    def keep(self, name: str) -> None:
        """Take the detector's own file as it is."""
        self.file(name).write_bytes(self._results.file(name).read_bytes())

    def keep_figure(self, entry: dict[str, Any]) -> None:
        """Likewise one of the record's `figures`, unless it has been deleted."""
        with suppress(Absent):
            for kind in ("png", "svg"):
                content = self._results.file(f"{entry['file']}.{kind}").read_bytes()
                self.file(f"{entry['file']}.{kind}").write_bytes(content)
            self.figures.append(entry)


def mark_report(folder: Location) -> None:
    """Have the report say that it is out of date, and take away the figures that it drew."""
    with suppress(Absent), unless_open(folder / REPORT):
        if OUT_OF_DATE not in (folder / REPORT).read_range(0, _HEAD_BYTES):
            page = (folder / REPORT).read_bytes()
            (folder / REPORT).write_bytes(page.replace(_BODY, _BODY + OUT_OF_DATE, 1))
            for figure in (folder / "figures").children():
                if figure.name.startswith(REPORT_FIGURES):
                    figure.remove()


def is_current(results: Results, review: Review | None) -> bool:
    """False if a decision or another run has come since these were read."""
    seen = review.journal.size if review else 0
    if Journal(results.location).has_more_than(seen):
        return False
    stored = read_record(results.location)
    return stored is not None and own_record(stored) == results.own_record


def withdraw(results: Results) -> None:
    """Take away the files that a decision outdates. The caller holds the journal's lock."""
    folder = results.location
    stored = read_record(folder) if results.declared.follow else None
    if not stored or stored.get(FOLLOWS_REVIEW) is False:
        return
    edited = _edited(results, stored)
    shown = [name for name in stored["files"] if results.follows(name) and name not in edited]
    if DETECTOR not in stored:
        copies = [f"{DETECTOR}/{name}" for name in shown]
        stored[DETECTOR] = {key: stored[key] for key in _REPLACED}
        stored |= {"format_version": RUN_FORMAT, "files": stored["files"] + copies}
        for name, target in zip(shown, copies, strict=True):
            with suppress(Absent):
                (folder / target).write_bytes((folder / name).read_bytes())
        (folder / RECORD).write_json(stored)
    for name in edited:
        warn(
            f"{folder / name} has been edited, so it was left alone and does not follow the "
            f"review; rename or move it, then run `ictal report {folder}`."
        )
    for name in shown:
        with unless_open(folder / name):
            (folder / name).remove()
    if not (edited or any((folder / name).exists() for name in shown)):
        (folder / RECORD).write_json(stored | {FOLLOWS_REVIEW: False})


@contextmanager
def followed(results: Results, review: Review | None) -> Iterator[Results]:
    """Make the method's files anew from the review, and give the results as it leaves them.

    They are read from a private copy, since the next decision may take the folder's away.
    """
    follow = results.declared.follow
    if follow is None or review is None:
        yield results
        return
    with tempfile.TemporaryDirectory() as aside:
        out = ReviewedOutputs(results, Location(aside))
        follow(results, review, out)
        files = [name for name in results.record["files"] if not results.follows(name)]
        sums = {name: value for name, value in results.record["checksums"].items() if name in files}
        sums |= checksums(results.declared, out.aside, out.files)
        revised = out.described() | {"files": files + out.files, "checksums": sums}
        with Journal(results.location).locked():
            if is_current(results, review):
                _put_in_place(results, out, revised)
        yield results.revised(revised, out.aside)


def _put_in_place(results: Results, out: Outputs, revised: dict[str, Any]) -> None:
    """The record comes first, so that whatever stops this leaves no file that it does not list."""
    withdraw(results)
    folder = results.location
    stored = read_record(folder) or {}
    # What is still there is the user's own, or open in another program.
    left = [name for name in stored["files"] if results.follows(name) and (folder / name).exists()]
    theirs = [name for name in out.files if name not in left and (folder / name).exists()]
    for name in theirs:
        warn(
            f"{folder / name} is not ictal's, so it was left alone and does not follow the review; "
            f"rename or move it, then run `ictal report {folder}`."
        )
    names = [name for name in out.files if name not in left + theirs]
    others = [name for name in stored["files"] if not results.follows(name)] + left
    sums = {name: value for name, value in stored["checksums"].items() if name in others}
    sums |= {name: value for name, value in revised["checksums"].items() if name in names}
    lists = {"files": others + names, "checksums": sums, FOLLOWS_REVIEW: True}
    (folder / RECORD).write_json(stored | revised | lists)
    for name in names:
        (folder / name).write_bytes((out.aside / name).read_bytes())


def _edited(results: Results, stored: dict[str, Any]) -> list[str]:
    """The files that follow a review and that people also correct, where they have."""
    names = [name for name in results.declared.editable if results.follows(name)]
    try:
        now = checksums(results.declared, results.location, names)
    except IctalError:  # a program that has it open may let nobody read it
        return [name for name in names if (results.location / name).exists()]
    return [name for name in now if now[name] != stored["checksums"].get(name)]
