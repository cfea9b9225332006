"""The package version, which every stored result records."""

from typing import Any

__version__ = "0.2.0"


def format_stamp(name: str, version: int) -> dict[str, Any]:
    """What every stored format begins with."""
    return {"format": name, "format_version": version, "ictal_version": __version__}
