"""The names, arguments and flags that were released are still offered. Others may join them."""

import inspect
import pkgutil
from typing import Annotated

import pytest
import typer

import ictal
from ictal_cli import commands
from support.surface import (
    broken_arguments,
    broken_flags,
    broken_tables,
    command,
    keywords,
    released,
)

PINNED = released()


def test_names():
    assert {"__version__", *PINNED["functions"], *PINNED["types"]} <= set(ictal.__all__)
    assert set(PINNED["flags"]) <= {m.name for m in pkgutil.iter_modules(commands.__path__)}


def test_no_module_would_replace_a_function():
    modules = {module.name for module in pkgutil.iter_modules(ictal.__path__)}
    assert modules & {*ictal.__all__} <= {"kernels"}


@pytest.mark.parametrize("name", PINNED["functions"])
def test_arguments(name):
    assert broken_arguments(getattr(ictal, name), PINNED["functions"][name]) == []


@pytest.mark.parametrize("name", PINNED["kernels"])
def test_kernels(name):
    assert broken_arguments(getattr(ictal.kernels, name), PINNED["kernels"][name]) == []


@pytest.mark.parametrize("name", PINNED["flags"])
def test_flags(name):
    assert broken_flags(command(name), PINNED["flags"][name]) == []


@pytest.mark.parametrize("name", PINNED["types"])
def test_types(name):
    kind = getattr(ictal, name)
    for member, arguments in PINNED["types"][name].items():
        if arguments is None:
            assert hasattr(kind, member) or any(
                member in inspect.get_annotations(each) for each in kind.__mro__
            )
        else:
            assert broken_arguments(getattr(kind, member), arguments) == []


def first(a, b=1, *, labels, quiet=False): ...


@pytest.mark.parametrize(
    ("later", "at_fault"),
    [
        (first, []),
        (lambda a, b=1, c=2, *, new=None, labels, quiet=False: 0, []),
        (lambda a=None, b=1, *, labels=None, quiet=False: 0, []),
        (lambda a, b=1, *, new, labels, quiet=False: 0, ["new"]),
        (lambda a, new=0, b=1, *, labels, quiet=False: 0, ["b"]),
        (lambda a, b=2, *, labels, quiet=False: 0, ["b"]),
        (lambda a, b, *, labels, quiet=False: 0, ["b"]),
        (lambda a, *, b=1, labels, quiet=False: 0, ["b"]),
        (lambda a, /, b=1, *, labels, quiet=False: 0, ["a"]),
        (lambda a, b=1, *, labels, quiet: 0, ["quiet"]),
        (lambda a, b=1, *, labels, silent=False: 0, ["quiet"]),
    ],
)
def test_arguments_may_be_added_but_not_changed(later, at_fault):
    pinned = keywords(first) | {"quiet": "keyword"}
    assert [fault.split()[0] for fault in broken_arguments(later, pinned)] == at_fault


@pytest.mark.parametrize(
    ("one", "other", "default", "faults"),
    [
        (["--output", "-o", "--out"], ["--new"], "", []),
        (["--output"], ["--new"], "", ["--output -o is gone"]),
        (["--output"], ["-o"], "", ["--output -o is gone"]),
        (["--output", "-o"], ["--new"], ..., ["--new is new and required"]),
    ],
)
def test_flags_may_be_added_but_not_changed(one, other, default, faults):
    application = typer.Typer()

    @application.command()
    def later(a: Annotated[str, typer.Option(*one)], b: str = typer.Option(default, *other)): ...

    assert broken_flags(typer.main.get_command(application), ["--output -o"]) == faults


@pytest.mark.parametrize(
    ("later", "faults"),
    [
        ({"a.csv": "onset,new,offset", "new.csv": "x"}, []),
        ({"a.csv": "onset,offset_s"}, ["a.csv has lost offset"]),
        ({"b.csv": "onset,offset"}, ["a.csv is gone"]),
    ],
)
def test_columns_may_be_added_but_not_changed(later, faults):
    assert broken_tables(later, {"a.csv": "onset,offset"}) == faults
