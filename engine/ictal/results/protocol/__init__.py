"""protocol.toml: a command's options in a file, which each run also writes of itself.

text     the TOML, as people type it and as a run writes it
values   an option's value, checked against its keyword's annotation
reading  which of a file's options a command takes
writing  a run's own file, and its copies of tables and models
sources  how to read the raw files, where the inputs were earlier results
"""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, ParamSpec, TypeVar

from ictal.io.files import PROTOCOL_FILES
from ictal.io.locations import Location, PathLike
from ictal.results.folder import read_record
from ictal.results.protocol.reading import (
    MODELS_OWN,
    NOTES,
    PROTOCOL,
    PROTOCOL_USED,
    Protocol,
    already_applied,
    chosen_options,
    inherited_from_model,
    input_places,
    is_stored,
    kept_protocol,
    parameters_of,
    recovered,
)
from ictal.results.protocol.values import BUILT_IN, TABLES
from ictal.results.protocol.writing import (
    UNRECORDED,
    Copy,
    Files,
    InFolder,
    copies_of,
    free_name,
    protocol_text,
    recorded,
)

__all__ = [
    "PROTOCOL",
    "InFolder",
    "current_call",
    "following",
    "kept_protocol",
    "saved_options",
    "update_protocol",
    "with_protocol",
    "write_protocol",
]

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


@dataclass
class Call:
    """A command under way."""

    command: str
    protocol: Protocol | None = None
    from_protocol: dict[str, Any] = field(default_factory=dict)
    chosen: set[str] = field(default_factory=set)  # the options that were not left to a default
    options: dict[str, Any] = field(default_factory=dict)  # all of them, once it has begun
    copies: dict[str, Copy] = field(default_factory=dict)
    owes_protocol: bool = False


_call: ContextVar[Call | None] = ContextVar("call", default=None)


def current_call() -> Call:
    return _call.get() or Call("")


@contextmanager
def _during(call: Call) -> Iterator[None]:
    token = _call.set(call)
    try:
        yield
    finally:
        _call.reset(token)


@contextmanager
def following(
    command: str, path: PathLike | None, given: Mapping[str, Any]
) -> Iterator[dict[str, Any]]:
    """The options that any protocol adds to those `given`, for the call that is made meanwhile."""
    if path is None:
        with _during(Call(command, chosen={*given})):
            yield {}
        return
    protocol = Protocol.read(path)
    options = chosen_options(protocol, command, given)
    applied = already_applied(options, given.get("inputs", options.get("inputs")))
    with _during(Call(command, protocol, options, {*given, *options})):
        yield {name: value for name, value in options.items() if name not in applied}


def with_protocol(command: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """For a command that takes `protocol`."""
    signature, name = inspect.signature(command), command.__name__

    @functools.wraps(command)
    def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        try:
            given = dict(signature.bind_partial(*args, **kwargs).arguments)
        except TypeError:
            return command(*args, **kwargs)  # Python's own message names the function
        if isinstance(given.get("inputs"), Iterator):  # the protocol must see them too
            given["inputs"] = list(given["inputs"])
        if (path := given.pop("protocol", None)) is None:
            return _run(command, signature, given)
        with following(name, path, given) as options:
            return _run(command, signature, options | given)

    return call


def _run(
    command: Callable[..., Result], signature: inspect.Signature, given: dict[str, Any]
) -> Result:
    outer, name = current_call(), command.__name__
    call = outer if outer.command == name and not outer.options else Call(name, chosen={*given})
    for option, parameter in signature.parameters.items():
        default = None if parameter.default is parameter.empty else parameter.default
        call.options[option] = call.from_protocol.get(option, given.get(option, default))
    del call.options["protocol"]
    if "scheduler" in call.options and call.options["output"] is not None:  # it computes results
        call.copies, call.owes_protocol = copies_of(call.options), True
    with _during(call):
        return command(**given)


def saved_options(folder: Location) -> dict[str, Any]:
    """The keywords of the run in a folder, with its copies of any tables; none if it kept none."""
    kept = kept_protocol(folder)
    return kept.options if kept else {}


def write_protocol(file: Files, settled: Mapping[str, Any]) -> None:
    """That of the call under way. `settled` has the options that the command worked out itself.

    It may also give `model_name` and `not_held`, as `Protocol` has them.
    """
    if not (call := current_call()).owes_protocol:
        return
    call.owes_protocol = False
    folder = Location(call.options["output"])
    name = free_name(folder)
    if name == PROTOCOL_USED and PROTOCOL in (read_record(folder) or {}).get("files", []):
        # The user's has replaced an earlier run's, and would be removed as that.
        file(PROTOCOL).write_bytes((folder / PROTOCOL).read_bytes())
    file(name).write_bytes(_written(call, settled, file, name))


def _written(call: Call, settled: Mapping[str, Any], file: Files, name: str) -> bytes:
    given = call.options
    wanted = given | call.copies
    wanted |= {n: value for n, value in settled.items() if n in given and value is not given[n]}
    if given.get("scheme") == "external" and wanted["model"] is None:
        wanted["model"] = BUILT_IN
    if given.get("append") and (places := input_places(wanted["inputs"])):
        wanted["inputs"] = [*saved_options(Location(given["output"])).get("inputs", []), *places]
    options: dict[str, Any] = {}
    not_held = list(settled.get("not_held", []))
    for option, value in wanted.items():
        if option not in UNRECORDED:
            try:
                options[option] = recorded(option, value, file)
            except ValueError:
                options[option] = None
                not_held.append(option)
    inherited = inherited_from_model(call.protocol, call.from_protocol) if call.protocol else set()
    from_model = {
        option: options[option]
        for option in MODELS_OWN
        if settled.get(option) is not None and (given.get(option) is None or option in inherited)
        if option in options
    }
    facts = {"model_name": settled.get("model_name"), "from_model": from_model}
    facts["not_held"] = list(dict.fromkeys(not_held))
    facts["from_stored"] = any(map(is_stored, input_places(wanted["inputs"])))
    return protocol_text(call.command, options, facts, name)


def update_protocol(folder: Location, changes: Mapping[str, Any]) -> None:
    """Change options of a finished run. None leaves one as it is, and "none" removes it."""
    if not (changes := {name: value for name, value in changes.items() if value is not None}):
        return
    kept = kept_protocol(folder) or recovered(folder)
    known = [name for name in parameters_of(kept.command) if name not in UNRECORDED]
    changes |= copies_of(changes)
    options = dict.fromkeys(known) | kept.keys
    name = free_name(folder)
    options |= {n: recorded(n, value, folder.__truediv__) for n, value in changes.items()}
    facts = {fact: getattr(kept, fact) for fact in NOTES}
    (folder / name).write_bytes(protocol_text(kept.command, options, facts, name))
    for option in changes.keys() & TABLES:
        for former in (folder / PROTOCOL_FILES / option).children():
            if f"{PROTOCOL_FILES}/{option}/{former.name}" != options[option]:
                former.remove()
