"""The tables that could not follow a decision, as when Excel has one open, until they have."""

from __future__ import annotations

from collections.abc import Callable

from ictal.errors import IctalError, StorageFailure, WriteError
from ictal.io.locations import Location
from ictal.reporting.review.session import ReviewSession


class Backlog:
    def __init__(self, session: ReviewSession, worded: Callable[[Exception], str]) -> None:
        """`worded` gives an error as the reviewer may see it."""
        self._session, self._worded = session, worded
        self.sentence: str | None = None  # for the page, while a table is behind
        self._files: list[Location] = []
        self._held: list[Location] | None = None  # at the last try; None if one is due anyway
        if session.behind_at_start:
            self._note(IctalError(" ".join(session.behind_at_start)))

    def write(self) -> None:
        """Call it while the session is `writing`."""
        self._held = None
        try:
            self._session.write_tables()
            self.sentence = None
        except (IctalError, StorageFailure) as error:
            self._note(error)

    def catch_up(self) -> None:
        """A try outdates the report, so there is none until a file has been let go."""
        if self.sentence and self._still_held() != self._held:
            with self._session.writing():
                self.write()
                self._held = self._still_held()
                self._session.saved += 1  # so that the slow results are made again too

    def _note(self, error: Exception) -> None:
        try:
            self._files = [f for f in self._session.folder.children() if f"{f} " in str(error)]
        except (IctalError, StorageFailure):
            self._files = []
        names = " and ".join(sorted(file.name for file in self._files)) or "a table"
        cause = self._worded(error)
        if self._files and self._still_held() == self._files:
            cause = "Close the program that has it open, and it will catch up."
        self.sentence = f"The decisions are saved, but not yet in {names}. {cause}"

    def _still_held(self) -> list[Location]:
        return [file for file in self._files if _is_held(file)]


def _is_held(file: Location) -> bool:
    """Windows will not rename a file that a program has open, not even to its own name."""
    try:
        if file.is_local and file.is_file():
            file.move_to(file)
    except WriteError:
        return True
    return False
