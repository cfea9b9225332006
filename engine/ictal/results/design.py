"""design.json: each subject's periods and exclusions, and the lab's day, as a folder has them."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, TypedDict

from ictal.io.locations import Location, PathLike
from ictal.io.recording import Recording

if TYPE_CHECKING:
    import pandas as pd


class DesignOptions(TypedDict, total=False):
    periods: PathLike | pd.DataFrame | None
    exclude: PathLike | pd.DataFrame | None
    lights: str | None
    day_start: str | None


def with_design(recordings: list[Recording], options: DesignOptions) -> list[Recording]:
    """An option that is None leaves that part of their design as it is, and "none" clears it."""
    return recordings


def save_design(file: Callable[[str], Location], recordings: list[Recording]) -> None:
    """For a run that applied it to its samples."""
