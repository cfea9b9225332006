"""The one family of errors that a user's mistake raises, and the warning that goes with it.

Their sentences are written, passed on and stored with the command line's flags. They are spelled
for Python only as they reach a Python caller: in `warn`, and on the way out of what is `public`.
"""

import functools
import inspect
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches
from typing import Any, ParamSpec, TypeVar

from ictal.spelling import as_keywords, keywords_of

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class IctalError(Exception):
    """Something that the user can put right. The message names the file, cause and remedy.

    Examples
    --------
    >>> import ictal
    >>> try:
    ...     ictal.simulate("cohort", animals=0)
    ... except ictal.IctalError as error:
    ...     print(error)
    animals=0; give a whole number from 1 to 1000.
    """


class IctalWarning(UserWarning):
    """The run went on, but its result should be read with this in mind.

    A run's ``run.json`` and report list its warnings, whatever the filters do with them.

    Examples
    --------
    >>> import warnings
    >>> import ictal
    >>> truth = ictal.simulate("cohort", animals=1, hours=0.1, channels=1, rate=250, quiet=True)
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     seizures = ictal.score("cohort", "results", report=False, quiet=True)
    >>> [str(each.message) for each in caught if each.category is ictal.IctalWarning]
    ['rat01: the baseline of EEG1 is under 30 minutes long, ...']
    """


class NewerFormat(IctalError):
    """A later version of ictal stored this, so it is neither read nor overwritten."""


class WriteError(IctalError):
    """The output cannot be written, so the whole run stops and not just one input."""


class Absent(IctalError):
    """No such file is there."""


class Unfinished(IctalError):
    """A file holds nothing whole yet, as when it is being copied or was only just opened."""


class Archived(IctalError):
    """These samples were scored on an earlier night, and their file has since been taken away."""


class NothingYet(IctalError):
    """With `--append`, no input holds anything whole, and there are no earlier ones."""


class StorageFailure(Exception):
    """Remote storage did not answer, or refused to, so the whole run stops.

    It says nothing about the file, and must never pass for a missing or damaged one. So it is no
    IctalError to the code that catches those, and becomes one as it leaves what is `public`.
    """


class AccessDenied(StorageFailure):
    """The credentials are not good for this place."""


class PartialFailure(IctalError):
    """A batch finished and wrote its results, but some of its inputs could not be used.

    Attributes
    ----------
    failures : list of str
        A sentence for each input that was left out.
    result : object
        What the call would have returned, from the other inputs.

    Examples
    --------
    >>> import ictal
    >>> truth = ictal.simulate("cohort", animals=1, hours=0.1, rate=250, quiet=True)
    >>> try:
    ...     subjects = ictal.info(["cohort", "missing.edf"])
    ... except ictal.PartialFailure as partial:
    ...     print(partial.failures)
    ...     subjects = partial.result
    ['...missing.edf does not exist; ...']
    >>> [each["subject"] for each in subjects]
    ['rat01']
    """

    def __init__(self, failures: list[str], result: Any = None) -> None:
        super().__init__(failures, result)
        self.failures = failures
        self.result = result

    def __str__(self) -> str:
        return "\n".join(self.failures)


# Context variables, so that runs in different threads do not collect each other's warnings.
_collectors: ContextVar[tuple[list[str], ...]] = ContextVar("collectors", default=())
_held_back = ContextVar("held_back", default=False)
#: How the user's own call spells options, or None outside any call.
_spelling: ContextVar[Callable[[str], str] | None] = ContextVar("spelling", default=None)


@contextmanager
def spelled_by(spelling: Callable[[str], str]) -> Iterator[None]:
    token = _spelling.set(spelling)
    try:
        yield
    finally:
        _spelling.reset(token)


def for_caller(message: str) -> str:
    """The sentence with its options as the user would type them."""
    return (_spelling.get() or as_keywords)(message)


def public(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """For what users call: its errors name keywords, and a misspelt keyword gets a suggestion."""
    keywords = inspect.signature(function).parameters.keys() - {"self", "cls"}
    spelled = keywords_of(function)

    @functools.wraps(function)
    def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        if unknown := kwargs.keys() - keywords:
            raise _unexpected(function.__qualname__, min(unknown), keywords)
        if _spelling.get() or _held_back.get():  # ictal's own call, or a task's
            return function(*args, **kwargs)
        given = functools.cache(lambda: repr((args, kwargs)))
        with spelled_by(functools.partial(as_keywords, given=given, keywords=spelled)):
            try:
                return function(*args, **kwargs)
            except IctalError as error:
                _respell(error)
                raise
            except StorageFailure as failure:
                raise IctalError(str(failure)) from None

    return call


def nearest_keyword(name: str, known: Collection[str], cutoff: float = 0.6) -> str | None:
    """The one that a mistaken name may stand for."""
    longer = sorted(each for each in known if each.endswith(f"_{name}"))
    return next(iter(longer or get_close_matches(name, sorted(known), 1, cutoff)), None)


def _unexpected(function: str, keyword: str, known: Collection[str]) -> TypeError:
    nearest = nearest_keyword(keyword, known)
    advice = f"did you mean {nearest!r}?" if nearest else f"give one of {', '.join(sorted(known))}."
    return TypeError(f"{function}() got an unexpected keyword argument {keyword!r}; {advice}")


def _respell(error: BaseException | None) -> None:
    """In place, with the errors that led to it, which a traceback shows too."""
    while isinstance(error, IctalError):
        if isinstance(error, PartialFailure):
            error.failures = [for_caller(sentence) for sentence in error.failures]
            error.args = error.failures, error.result
        else:
            error.args = tuple(for_caller(a) if isinstance(a, str) else a for a in error.args)
        error = error.__context__


def warn(message: str) -> None:
    """Tell the user, once, in a sentence. The run that it belongs to also records it."""
    for collected in _collectors.get():
        if message not in collected:
            collected.append(message)
    if not _held_back.get():
        warnings.warn(for_caller(message), IctalWarning, stacklevel=2)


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


class ForNow(str):
    """The sentence of an input that is `Unfinished`, which with `--append` is no failure."""


def sentence_of(error: IctalError) -> str:
    return ForNow(error) if isinstance(error, Unfinished) else str(error)


def only_lasting(failures: list[str]) -> list[str]:
    """Those that a later night may put right become warnings."""
    for sentence in failures:
        if isinstance(sentence, ForNow):
            cause = sentence.rpartition("; ")[0] or sentence.rstrip(".")
            warn(f"{cause}; it is left for a later run.")
    return [sentence for sentence in failures if not isinstance(sentence, ForNow)]


@contextmanager
def noting(failures: list[str]) -> Iterator[None]:
    """One input's fault does not stop the batch."""
    try:
        yield
    except IctalError as error:
        failures.append(sentence_of(error))


def first_line(error: BaseException | str) -> str:
    """Of a library's error, to quote within a sentence."""
    lines = (line.strip(" .=") for line in str(error).splitlines())
    return next(filter(None, lines), type(error).__name__)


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
