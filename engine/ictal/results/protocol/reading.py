"""Which of a protocol's options a command takes, once its own flags have had their say."""

from __future__ import annotations

import inspect
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import ictal
from ictal.errors import Absent, IctalError, listed, nearest_keyword, warn
from ictal.io.formats import FORMATS, suffix_of
from ictal.io.locations import Location, PathLike
from ictal.io.options import ReadOptions
from ictal.io.tables import fingerprint, same_table
from ictal.results.folder import read_record
from ictal.results.protocol.text import is_ours, parse, read_text
from ictal.results.protocol.values import (
    BUILT_IN,
    MODEL_USED,
    TABLES,
    checked,
    is_place,
    located,
    plain,
)
from ictal.results.window_store import holds_windows
from ictal.spelling import KEYWORDS
from ictal.version import __version__

PROTOCOL = "protocol.toml"
#: A run's own, in a folder where the user keeps a protocol.toml.
PROTOCOL_USED = "protocol-used.toml"
READING = tuple(ReadOptions.__annotations__)
#: A model has its own value for each.
MODELS_OWN = ("threshold", "release", "join", "min_duration", "mains")

_OPTIONS = {keyword.partition("=")[0] for keyword in KEYWORDS.values()}
_OPTIONS |= {"inputs", "results", "extra_features", "classifier"}
#: What a run says of itself, with the type of each.
_FACTS = {
    "format_version": int,
    "ictal_version": str,
    "command": str,
    "model_name": str,
    "from_model": dict,
    "not_held": list,
    "from_stored": bool,
}
NOTES = tuple(_FACTS)[3:]
#: These mean the same to every command that has them; `join`, say, does not.
_OF_THE_STUDY = (*READING, *TABLES, "inputs", "lights", "day_start", "report")
_CLASSIFYING = ("score", "screen", "bench", "features", "train", "validate", "evaluate")
#: Giving the first replaces the others, which say the same in another way.
_REPLACES = {
    "subjects": ("subject_pattern",),
    "subject_pattern": ("subjects",),
    "at": ("labels",),
    "labels": ("at", "duration"),
}


@dataclass
class Protocol:
    """A file's contents. `keys` are as it has them, with any tables for single commands."""

    file: Location
    keys: dict[str, Any]
    format_version: int = 0
    ictal_version: str = ""
    command: str = ""  # the one that it is for
    model_name: str = ""  # before the run made its copy
    from_model: dict[str, Any] = field(default_factory=dict)  # options that nobody chose
    not_held: list[str] = field(default_factory=list)  # options that a file cannot hold
    from_stored: bool = False  # whether its inputs were a store or results, and not raw files

    def __post_init__(self) -> None:
        if self.model_name == BUILT_IN and self.ictal_version != __version__:
            self.model_name = f"built into ictal {self.ictal_version}"

    @classmethod
    def of(cls, file: Location, text: str) -> Protocol:
        keys = _respelled(parse(text, file), file)
        facts = {name: keys.pop(name) for name in _FACTS if name in keys}
        for name, value in facts.items():
            if not isinstance(value, _FACTS[name]):
                raise IctalError(f"{file}: {name} is not as ictal writes it; remove that line.")
        return cls(file, keys, **facts)

    @classmethod
    def read(cls, path: PathLike) -> Protocol:
        """A results folder stands for its protocol."""
        file = Location(path)
        if not file.is_file():
            if kept := kept_protocol(file):
                return kept
            raise IctalError(
                f"There is no protocol at {file}; give --protocol a .toml file of options, such "
                f"as the {PROTOCOL} in a folder of results."
            )
        return cls.of(file, read_text(file))

    @property
    def options(self) -> dict[str, Any]:
        """Those of a run's own protocol."""
        signature = parameters_of(self.command)
        if self.keys.keys() - signature.keys():  # `ictal report` added a study's design
            signature = parameters_of("score") | signature
        return {
            name: checked(name, value, signature[name].annotation, self.file)
            for name, value in self.keys.items()
            if name in signature
        }


def text_at(file: Location) -> str | None:
    try:
        return read_text(file) if file.is_file() else None
    except Absent:
        return None


def kept_protocol(output: Location) -> Protocol | None:
    """The one that the run which wrote `output` left, if it left one."""
    for file in (output / PROTOCOL, output / PROTOCOL_USED):
        if (text := text_at(file)) and is_ours(text):
            return Protocol.of(file, text)
    return None


def recovered(folder: Location) -> Protocol:
    """As much as run.json shows, for a folder from before there were protocols."""
    record = read_record(folder) or {}
    keys = {"model": MODEL_USED, "baseline": record.get("parameters", {}).get("baseline")}
    chosen = {tuple(each["channels"]) for each in record.get("inputs", [])}
    keys["channels"] = list(chosen.pop()) if len(chosen) == 1 else None
    command = record.get("command", "")
    return Protocol(
        folder / PROTOCOL,
        {option: value for option, value in keys.items() if option in parameters_of(command)},
        ictal_version=record.get("ictal_version", ""),
        command=command,
        model_name=record.get("summary", {}).get("model", {}).get("name", ""),
        not_held=["inputs"],
    )


def parameters_of(command: str) -> dict[str, inspect.Parameter]:
    """A command's keywords, by its name; none if this version has no such command."""
    function = getattr(ictal, command) if command in _commands() else None
    found = dict(inspect.signature(function).parameters) if inspect.isfunction(function) else {}
    return found if found.pop("protocol", None) else {}


def chosen_options(protocol: Protocol, command: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """The protocol's options for a call, without those that `given` overrides."""
    parameters, file = parameters_of(command), protocol.file
    keys = dict(_applying(protocol, command, parameters))
    keys |= _own_table(protocol, command, parameters)
    options = {n: checked(n, value, parameters[n].annotation, file) for n, value in keys.items()}
    if "results" in parameters and "results" not in options:
        if protocol.command and protocol.format_version:
            options["results"] = located("results", ".", file.parent)
        elif "output" in protocol.keys and "output" not in parameters:
            options["results"] = checked("output", protocol.keys["output"], "PathLike", file)
    for name in [*given, *_superseded(protocol, command, options, given)]:
        options.pop(name, None)
    _check_whole(protocol, command, parameters, {**options, **given})
    return options


def _respelled(keys: Mapping[str, Any], file: Location) -> dict[str, Any]:
    respelled: dict[str, Any] = {}
    for key, value in keys.items():
        name = key.strip().lower().lstrip("-").replace("-", "_")
        if name in respelled:
            raise IctalError(f"{file} gives {name} twice; keep one.")
        respelled[name] = value
    return respelled


def _applying(protocol: Protocol, command: str, own: Collection[str]) -> Iterator[tuple[str, Any]]:
    """Of the keys above any heading. Those for another command alone are passed over."""
    source, unused = protocol.command or command, []
    is_akin = source == command or {source, command} <= {*_CLASSIFYING}
    for name, value in protocol.keys.items():
        if isinstance(value, dict) and name in _commands():
            continue
        if name in own:
            if is_akin or (name in _OF_THE_STUDY and "simulate" not in (source, command)):
                yield name, value
        elif not _is_option(name) or _is_slip(name, source, own):
            others = _commands() if isinstance(value, dict) else _OPTIONS
            raise _unknown(protocol.file, name, command, own, others)
        elif source == command and not (name == "output" and "results" in own):
            unused.append(name)
    if unused:
        warn(f"{protocol.file} gives {listed(unused)}, which `ictal {command}` does not use.")


def _commands() -> list[str]:
    return [name for name in dir(ictal) if name.islower()]


def _is_option(name: str) -> bool:
    """Of any command. `_OPTIONS` has most of them, which saves importing every method."""
    return name in _OPTIONS - {"protocol"} or any(name in parameters_of(c) for c in _commands())


def _is_slip(name: str, source: str, own: Collection[str]) -> bool:
    """`thresholds` is an option of `evaluate`, but in a protocol for `score` it is a slip."""
    return bool(nearest_keyword(name, own, 0.85)) and not any(
        name in parameters_of(each) for each in (source, "score")
    )


def _own_table(protocol: Protocol, command: str, own: Collection[str]) -> dict[str, Any]:
    table = protocol.keys.get(command)
    keys = _respelled(table, protocol.file) if isinstance(table, dict) else {}
    for name in keys.keys() - own:
        raise _unknown(protocol.file, name, command, own)
    return keys


def _unknown(
    file: Location, name: str, command: str, own: Collection[str], others: Collection[str] = ()
) -> IctalError:
    others = {*others} - {name, "protocol"}
    nearest = (
        nearest_keyword(name, own, 0.8)
        or nearest_keyword(name, others, 0.8)
        or nearest_keyword(name, own, 0.6)
    )
    advice = f"did you mean {nearest!r}?" if nearest else f"give one of {', '.join(own)}."
    return IctalError(f"{file}: {name[:60]!r} is not an option of `ictal {command}`; {advice}")


def _superseded(
    protocol: Protocol, command: str, options: Mapping[str, Any], given: Mapping[str, Any]
) -> Iterator[str]:
    """What went with an option that is now overridden."""
    for name, others in _REPLACES.items():
        if given.get(name) is not None:
            yield from others
    inherited = inherited_from_model(protocol, options)
    if "model" in given or command != protocol.command:
        yield from inherited
    elif "threshold" in given:
        yield from inherited & {"release"}
    scheme = parameters_of(command).get("scheme")
    is_testing = not scheme or {**options, **given}.get("scheme", scheme.default) == "external"
    if protocol.command and not is_testing:
        yield "model"  # the other schemes of validation train their own


def inherited_from_model(protocol: Protocol, options: Mapping[str, Any]) -> set[str]:
    """The options that a run took from its model, and that nobody has edited since."""
    return {name for name, value in protocol.from_model.items() if options.get(name) == value}


def _check_whole(
    protocol: Protocol,
    command: str,
    parameters: Mapping[str, inspect.Parameter],
    options: Mapping[str, Any],
) -> None:
    lacking = {*protocol.not_held} if protocol.command == command else set()
    if options.get("model") is not None:  # it asks for its functions, unless they are stored
        lacking.discard("extra_features")
    for name, parameter in parameters.items():
        if name in options or not (parameter.default is parameter.empty or name in lacking):
            continue
        flag = f"--{name.replace('_', '-')}"
        how = {"inputs": "name the recordings", "results": "name the results"}.get(
            name, f"give {flag}" if flag in KEYWORDS else f"give {name}= from Python"
        )
        if name in lacking:
            raise IctalError(f"{protocol.file} could not hold that run's {name}; {how} again.")
        raise IctalError(f"{protocol.file} has no {name}, which `ictal {command}` needs; {how}.")
    places = input_places(options.get("inputs"))
    is_now_raw = protocol.from_stored and not any(map(is_stored, places))
    if places and (is_now_raw or "inputs" in protocol.not_held):
        warn(
            f"{protocol.file} may lack the options with which that run's recordings were read; "
            "check the subjects and channels against its run.json."
        )


def input_places(inputs: Any) -> list[Location]:
    """None of them, unless all are paths or URLs."""
    every = list(inputs) if isinstance(inputs, list | tuple | set | frozenset) else [inputs]
    return [Location(each) for each in every] if all(map(is_place, every)) else []


def is_stored(place: Location) -> bool:
    """Whether an input was made from raw files, with options that a run on it does not see."""
    if (suffix := suffix_of(place.name)) == ".zarr":
        return True
    return suffix not in FORMATS and place.is_local and any(map(holds_windows, place.matches()))


def already_applied(options: Mapping[str, Any], inputs: Any) -> set[str]:
    """The reading options with which the inputs were made, where all are results.

    They describe the raw files. Channel 2 of those, say, is the only one in the results.
    """
    places = input_places(inputs)
    applied = {name for name in READING if name in options and places}
    for place in (match for given in places if applied for match in given.matches()):
        if not applied or not (kept := kept_protocol(place)):
            return set()
        then = kept.options
        applied = {name for name in applied if is_same(name, then.get(name), options[name])}
    return applied


def is_same(name: str, one: Any, other: Any) -> bool:
    if one is None or other is None:
        return one is other
    if name in TABLES:
        marks = fingerprint(one), fingerprint(other)
        return same_table(*marks) or same_table(*reversed(marks))
    return _items(one) == _items(other)


def _items(value: Any) -> list[str]:
    """A flag gives a list where a keyword gives text."""
    value = plain(value)
    return [str(item) for item in (value if isinstance(value, list) else [value])]
