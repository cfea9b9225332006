"""The one family of errors that a user's mistake raises, and the warning that goes with it."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class IctalError(Exception):
    """Something that the user can put right. The message names the file, cause and remedy."""


class IctalWarning(UserWarning):
    """The run went on, but its result should be read with this in mind."""


class NewerFormat(IctalError):
    """A later version of ictal stored this, so it is neither read nor overwritten."""


class WriteError(IctalError):
    """The output cannot be written, so the whole run stops and not just one input."""


class PartialFailure(IctalError):
    """A batch finished and wrote its results, but some of its inputs could not be used.

    ``failures`` has a sentence for each, and ``result`` is what the call would have returned.
    """

    def __init__(self, failures: list[str], result: object = None) -> None:
        super().__init__(failures, result)
        self.failures = failures
        self.result = result

    def __str__(self) -> str:
        return "\n".join(self.failures)


# Context variables, so that runs in different threads do not collect each other's warnings.
_collectors: ContextVar[tuple[list[str], ...]] = ContextVar("collectors", default=())
_held_back = ContextVar("held_back", default=False)


def warn(message: str) -> None:
    """Tell the user, once, in a sentence. The run that it belongs to also records it."""
    for collected in _collectors.get():
        if message not in collected:
            collected.append(message)
    if not _held_back.get():
        warnings.warn(message, IctalWarning, stacklevel=2)


@contextmanager
def collect_warnings(*, held_back: bool = False) -> Iterator[list[str]]:
    """Gather every sentence that `warn` is given, whatever the warning filters do with it.

    Those that are `held_back` go nowhere else: a task's are given again by its caller.
    """
    collected: list[str] = []
    outer, was_held_back = _collectors.get(), _held_back.get()
    _collectors.set((collected,) if held_back else (*outer, collected))
    _held_back.set(held_back or was_held_back)
    try:
        yield collected
    finally:
        _collectors.set(outer)
        _held_back.set(was_held_back)


@contextmanager
def noting(failures: list[str]) -> Iterator[None]:
    """One input's fault does not stop the batch."""
    try:
        yield
    except IctalError as error:
        failures.append(str(error))


def listed(names: Iterable[str], most: int = 8) -> str:
    """Names for a sentence, with a count in place of those past `most`."""
    every = list(names)
    shown = ", ".join(every[:most])
    return f"{shown} and {len(every) - most} more" if len(every) > most else shown


def counted(number: int, noun: str) -> str:
    """For a sentence: 1 hour, or 2,000 hours."""
    return f"1 {noun}" if number == 1 else f"{number:,} {noun}s"


def check_format(path: object, kind: str, found: object, known: int) -> None:
    """Refuse a stored format that is newer than this version, or that carries no version."""
    if not isinstance(found, int) or isinstance(found, bool) or found < 1:
        raise IctalError(f"{path} has no format version, so it is not an ictal {kind}; name one.")
    if found > known:
        raise NewerFormat(
            f"{path} is in {kind} format {found}, but this ictal reads up to format {known}; "
            "upgrade ictal to open it."
        )
