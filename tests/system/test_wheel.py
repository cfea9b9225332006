"""The built wheel, outside the checkout, with nothing but its core dependencies to import."""

import os
import re
import subprocess
import sys
import venv
import zipfile
from pathlib import Path

import pytest

from support.environments import link_dependencies
from support.scoring import TABLES

ROOT = Path(__file__).parents[2]
pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="links packages into place")


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", folder, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    return next(folder.glob("*.whl"))


@pytest.fixture(scope="module")
def installed(wheel):
    """A new environment. The dependencies are linked from this one, which needs no network."""
    home = wheel.parent / "environment"
    venv.create(home, symlinks=True)
    install = ["--python", home / "bin/python", "install", "--no-deps", "--no-index", wheel]
    subprocess.run([sys.executable, "-m", "pip", *install], check=True, capture_output=True)
    link_dependencies(home)
    return home


def test_the_wheel_ships_every_file_of_the_packages(wheel):
    shipped = set(zipfile.ZipFile(wheel).namelist())
    sources = {
        file.relative_to(ROOT / root).as_posix()
        for root in ("kernels", "engine", "cli")
        for file in (ROOT / root).rglob("*")
        if file.is_file() and "__pycache__" not in file.parts
    }
    assert sources <= shipped


def test_a_type_checker_knows_the_installed_keywords(wheel, tmp_path):
    """Without the dependencies, which mypy would take half a minute to read."""
    venv.create(tmp_path / "bare", symlinks=True)
    zipfile.ZipFile(wheel).extractall(next(tmp_path.glob("bare/lib/*/site-packages")))
    lines = [
        "import pathlib, ictal",
        "ictal.score(['a', pathlib.Path('b')], 'out', channels=['EEG', 2], min_duration=5)",
        "ictal.score('a', 'out', chanels='EEG')",
        "ictal.score('a', 'out', workers='2')",
        "ictal.open('a').read(0, stop='1')",
    ]
    (tmp_path / "script.py").write_text("\n".join(lines))
    check = [sys.executable, "-m", "mypy", "--python-executable", "bare/bin/python", "script.py"]
    installed_only = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    said = subprocess.run(check, cwd=tmp_path, env=installed_only, capture_output=True, text=True)
    faults = re.findall(r"^script.py:(\d): error: .*\[(.*)\]$", said.stdout, re.MULTILINE)
    assert faults == [("3", "call-arg"), ("4", "arg-type"), ("5", "arg-type")], said.stdout


def test_score_works_on_the_core_dependencies(installed, cohort, undisturbed, tmp_path):
    def call(program, *arguments):
        command = [installed / "bin" / program, *arguments]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)

    assert "No module named 'distributed'" in call("python", "-c", "import distributed").stderr
    done = call("ictal", "score", cohort, "-o", "out")
    assert done.returncode == 0, done.stderr
    assert "built-in model" in done.stderr and "ictal train" in done.stderr
    assert (tmp_path / "out/report.html").exists()
    for name in TABLES:
        assert (tmp_path / "out" / name).read_bytes() == (undisturbed / name).read_bytes()
    for option, extra in [
        ("--scheduler=tcp://127.0.0.1:1", "cluster"),
        ("--backend=torch", "torch"),
    ]:
        refused = call("ictal", "score", cohort, "-o", "other", option)
        assert (refused.returncode, f"[{extra}]" in refused.stderr) == (2, True), refused.stderr
