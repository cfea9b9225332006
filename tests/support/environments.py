"""New environments whose packages are linked from this one, which needs no network."""

import sysconfig
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement


def _needed(requirements, extras=()):
    for requirement in map(Requirement, requirements or ()):
        marker = requirement.marker
        if not marker or any(marker.evaluate({"extra": extra}) for extra in ("", *extras)):
            distribution = metadata.distribution(requirement.name)
            yield distribution
            yield from _needed(distribution.requires, requirement.extras)


def link(home, requirements, extras=()):
    """Give the environment in `home` these packages, and all that they need."""
    (packages,) = home.glob("lib/*/site-packages")
    distributions = {each.name: each for each in _needed(requirements, extras)}.values()
    for top in {file.parts[0] for each in distributions for file in each.files} - {".."}:
        if not (packages / top).exists():
            (packages / top).symlink_to(Path(sysconfig.get_path("purelib")) / top)


def installed_ictal(home):
    return metadata.Distribution.at(next(home.glob("lib/*/site-packages/ictal-*")))


def link_dependencies(home, extras=()):
    link(home, installed_ictal(home).requires, extras)
