"""The lock file fits pyproject.toml on every system, and the workflow passes actionlint."""

import os
import shutil
import subprocess
import tomllib
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import ictal

ROOT = Path(__file__).parents[1]
SYSTEMS = [
    ("linux", "x86_64"),
    ("linux", "aarch64"),
    ("darwin", "x86_64"),
    ("darwin", "arm64"),
    ("win32", "AMD64"),
]


def text_of(name):
    return (ROOT / name).read_text(encoding="utf-8")


def requirements_of(extras):
    project = tomllib.loads(text_of("pyproject.toml"))["project"]
    yield from map(Requirement, project["dependencies"])
    for extra in extras:
        for each in map(Requirement, project["optional-dependencies"][extra]):
            yield from requirements_of(each.extras) if each.name == "ictal" else [each]


def holding(requirements, environment):
    return [each for each in requirements if not each.marker or each.marker.evaluate(environment)]


@pytest.mark.parametrize("python", ["3.11", "3.14"])
@pytest.mark.parametrize(("system", "machine"), SYSTEMS)
def test_the_lock_has_a_version_that_fits_each_requirement(system, machine, python):
    where = {"sys_platform": system, "platform_machine": machine}
    where |= {"python_version": python, "python_full_version": f"{python}.0"}
    # An option, such as an index's address, is no requirement and fails here.
    lines = [
        Requirement(line) for line in text_of("constraints.txt").splitlines() if line[0] != "#"
    ]
    pins = {pin.name: str(pin.specifier).removeprefix("==") for pin in holding(lines, where)}
    unmet = [
        str(each)
        for each in holding(requirements_of(["dev"]), where)
        if not ((pin := pins.get(canonicalize_name(each.name))) and pin in each.specifier)
    ]
    assert not unmet, "run `make lock`"


def test_the_workflow_passes_actionlint():
    if not shutil.which("actionlint"):
        is_demanded = "actionlint" in os.environ.get("ICTAL_LINTERS", "")
        (pytest.fail if is_demanded else pytest.skip)("install actionlint")
    workflow = ROOT / ".github/workflows/tests.yml"
    done = subprocess.run(["actionlint", workflow], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "")


def test_the_citation_and_the_changelog_are_of_this_version():
    assert yaml.safe_load(text_of("CITATION.cff"))["version"] == ictal.__version__
    assert f"\n## {ictal.__version__}\n" in text_of("CHANGELOG.md")
