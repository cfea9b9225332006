import os
import pkgutil
import subprocess
import sys

import numpy as np
import pytest
import typer

import ictal
from ictal_cli import commands
from ictal_cli.main import application
from support.scoring import signal, write_edf
from support.surface import keywords

COMMANDS = sorted(module.name for module in pkgutil.iter_modules(commands.__path__))
ONLY_FOR_PRINTING = {"--json", "--thresholds"}


def imported_by(*arguments):
    code = "import sys, ictal_cli.main as m; s = m.execute(sys.argv[1:]); print(s, *sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", code, *map(str, arguments)], capture_output=True, text=True
    )
    status, *modules = done.stdout.splitlines()[-1].split()
    assert status == "0", done.stderr
    return set(modules)


def test_help_imports_nothing_large():
    assert not imported_by("--help") & {"numpy", "pandas", "dask", "zarr", "numba"}


def test_score_imports_nothing_that_it_does_not_need(tmp_path):
    write_edf(tmp_path / "rat.edf", signal(600, [(100, 140)], rate=250), rate=250)
    modules = imported_by("score", tmp_path / "rat.edf", "-o", tmp_path / "out", "--no-report")
    unwanted = {"scipy.signal", "scipy.stats", "sklearn", "matplotlib", "torch", "distributed"}
    assert not modules & unwanted


@pytest.mark.parametrize("name", COMMANDS)
def test_help_ends_with_an_example(run, name):
    done = run(name, "--help")
    assert done.status == 0
    assert f"Example: ictal {name}" in done.stdout.rpartition("╯")[2]


@pytest.mark.parametrize("name", COMMANDS)
def test_every_option_has_its_name_in_python(name):
    known = set(keywords(getattr(ictal, name)))
    for option in typer.main.get_command(application([name])).commands[name].params:
        flag = max(option.opts, key=len)
        if flag.startswith("-") and flag not in ONLY_FOR_PRINTING:
            assert flag[2:].replace("-", "_") in known


def test_bad_usage_has_status_two(run):
    assert run("score").status == 2
    assert run("no-such-command").status == 2


def test_a_name_that_the_outputs_code_page_lacks_is_escaped(tmp_path):
    np.save(path := tmp_path / "発作.npy", np.zeros(100))
    program = [sys.executable, "-c", "from ictal_cli.main import main; main()"]
    done = subprocess.run(
        [*program, "info", str(path), "--sample-rate", "100"],
        capture_output=True,
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
    )
    assert done.returncode == 0 and done.stdout.startswith(rb"\u767a\u4f5c")
