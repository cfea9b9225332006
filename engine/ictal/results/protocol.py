"""protocol.toml: a command's options in a file, which each run also writes of itself."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, ParamSpec, TypeVar

from ictal.io.locations import Location

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

PROTOCOL = "protocol.toml"


def with_protocol(command: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """For a command that takes `protocol`."""
    return command


def saved_options(folder: Location) -> dict[str, Any]:
    """The keywords of the run in a folder, with its copies of any tables; none if it kept none."""
    return {}


def write_protocol(file: Callable[[str], Location], settled: Mapping[str, Any]) -> None:
    """That of the call under way. `settled` has the options that the command worked out itself."""
