"""What a program can call and read, and how that falls short of what was released."""

import csv
import inspect
import json
from pathlib import Path

import openpyxl
import typer

from ictal_cli.main import application

RELEASED = Path(__file__).parents[1] / "released"
#: A plain `keyword` was released among `**options`, so it may be left out.
_REQUIRED_KEYWORD = "keyword, required"


def keywords(function):
    """Each argument, with its place or `keyword`, and its default."""
    found = {}
    for place, (name, parameter) in enumerate(inspect.signature(function).parameters.items()):
        how = "keyword" if parameter.kind is parameter.KEYWORD_ONLY else f"place {place}"
        how += " only" * (parameter.kind is parameter.POSITIONAL_ONLY)
        if parameter.default is not parameter.empty:
            how += f" = {parameter.default!r}"
        found[name] = _REQUIRED_KEYWORD if how == "keyword" else how
    return found


def _is_required(how):
    return how != "keyword" and " = " not in how


def broken_arguments(function, pinned):
    """Why a call that the pins allow would now fail, or mean something else."""
    now = keywords(function)
    faults = [
        f"{name} is new and required" for name in now.keys() - pinned if _is_required(now[name])
    ]
    for name, then in pinned.items():
        if name not in now:
            faults.append(f"{name} is gone")
        elif not _still_passed(then, now[name]):
            faults.append(f"{name} was `{then}` and is `{now[name]}`")
    return sorted(faults)


def _still_passed(then, now):
    """An argument that was pinned without a default may gain one."""
    return now == then or now.partition(" = ")[0] == then.removesuffix(", required")


def command(name):
    return typer.main.get_command(application([name])).commands[name]


def broken_flags(command, pinned):
    """Each pin is one option's spellings, which must still be those of one option."""
    options = [o for o in command.params if o.opts[0][0] == "-"]
    spellings = [{*o.opts, *o.secondary_opts} for o in options]
    pins = [set(pin.split()) for pin in pinned]
    gone = [pin for pin in pinned if not any(set(pin.split()) <= each for each in spellings)]
    demanded = [
        option.opts[0]
        for option, each in zip(options, spellings, strict=True)
        if option.required and not any(pin & each for pin in pins)
    ]
    return [f"{pin} is gone" for pin in gone] + [f"{flag} is new and required" for flag in demanded]


def contents(folder):
    """Each file's columns, keys, sheets or arrays, joined as in a table's first line."""
    return {file.name: ",".join(_names_in(file)) for file in sorted(folder.iterdir())}


def _names_in(file):
    if file.suffix in (".csv", ".tsv"):
        return file.read_text(encoding="utf-8-sig").partition("\n")[0].split("\t")
    if file.suffix == ".json":
        return keys_of(json.loads(file.read_bytes()))
    if file.suffix == ".jsonl":
        return keys_of([*map(json.loads, file.read_bytes().splitlines())])
    if file.suffix == ".xlsx":
        return openpyxl.load_workbook(file).sheetnames
    if file.suffix == ".zarr":
        nodes = {each.parent: json.loads(each.read_bytes()) for each in file.rglob("zarr.json")}
        arrays = {place.name for place, node in nodes.items() if node["node_type"] == "array"}
        groups = [node["attributes"] for node in nodes.values() if node["node_type"] == "group"]
        return [*sorted(arrays), *(f"@{name}" for name in sorted(set().union(*groups)))]
    return []


def keys_of(value, within=""):
    """Of a dict or a list of them, and as `outer.inner` those of the lists that it holds."""
    names = {}
    for row in value if isinstance(value, list) else [value]:
        for key, inner in row.items() if isinstance(row, dict) else ():
            inside = keys_of(inner, f"{within}{key}.") if isinstance(inner, list) else []
            names |= dict.fromkeys([within + key, *inside])
    return list(names)


def broken_tables(headers, pinned):
    """Both are as `contents` gives them. Columns are found by name, so their order is free."""
    faults = []
    for name, header in pinned.items():
        if name not in headers:
            faults.append(f"{name} is gone")
        else:
            then, now = csv.reader([header, headers[name]])
            faults += [f"{name} has lost {column}" for column in then if column not in now]
    return faults


def released():
    return json.loads((RELEASED / "surface.json").read_text(encoding="utf-8"))
