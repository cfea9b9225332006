"""design.json: each subject's periods and exclusions, and the lab's day, as a folder has them."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple, TypedDict

from ictal.errors import IctalError, listed, warn
from ictal.io.design import Design, Exclusion, StudyPeriod
from ictal.io.design_tables import parse_day_start, parse_lights, read_exclusions, read_periods
from ictal.io.locations import Location, PathLike
from ictal.io.recording import Recording
from ictal.results.declaration import StoredFormat

if TYPE_CHECKING:
    import pandas as pd

DESIGN, DESIGN_FORMAT = "design.json", StoredFormat("design", 1)


class DesignOptions(TypedDict, total=False):
    periods: PathLike | pd.DataFrame | None
    exclude: PathLike | pd.DataFrame | None
    lights: str | None
    day_start: str | None


class SavedDesign(NamedTuple):
    """One subject's."""

    current: Design = Design()
    #: Those that the last run left out of the samples. `ictal report` cannot change that.
    applied: tuple[Exclusion, ...] = ()


def with_design(recordings: list[Recording], options: DesignOptions) -> list[Recording]:
    """An option that is None leaves that part of their design as it is, and "none" clears it."""
    # The day comes first, since a table may give its times as days.
    steps: list[tuple[str, Any, Callable[[Any, list[Recording]], Mapping[str, Any]]]] = [
        ("day_start", options.get("day_start"), _for_all(parse_day_start)),
        ("lights", options.get("lights"), _for_all(parse_lights)),
        ("periods", options.get("periods"), read_periods),
        ("exclusions", options.get("exclude"), _exclusions_in_use),
    ]
    for part, given, read in steps:
        if given is not None:
            found, blank = {} if _is_none(given) else read(given, recordings), vars(Design())[part]
            recordings = [
                replace(each, design=replace(each.design, **{part: found.get(each.subject, blank)}))
                for each in recordings
            ]
    _warn_of_undated(recordings)
    return recordings


def _exclusions_in_use(table: Any, recordings: list[Recording]) -> dict[str, Any]:
    """A table may name channels that the files have but that are not scored."""
    found = read_exclusions(table, recordings)
    return {
        r.subject: tuple(each for each in found[r.subject] if each.channel in ("", *r.names))
        for r in recordings
    }


def _is_none(option: object) -> bool:
    return isinstance(option, str) and option.strip().lower() == "none"


def _for_all(parse: Callable[[str], Any]) -> Callable[[str, list[Recording]], dict[str, Any]]:
    return lambda text, recordings: dict.fromkeys((r.subject for r in recordings), parse(text))


def _warn_of_undated(recordings: list[Recording]) -> None:
    undated = [each for each in recordings if each.start is None]
    given = {
        "--day-start": any(each.design.day_start for each in undated),
        "--lights": any(each.design.lights for each in undated),
    }
    if flags := [flag for flag, is_given in given.items() if is_given]:
        warn(
            f"{' and '.join(flags)} cannot apply to {listed(each.subject for each in undated)}, "
            "whose recordings have no clock time; score them with --start-pattern, or with a "
            "start column in --subjects."
        )


def save_design(file: Callable[[str], Location], recordings: list[Recording]) -> None:
    """For a run that applied it to its samples."""
    designs = {r.subject: SavedDesign(r.design, r.design.exclusions) for r in recordings}
    if any(each != SavedDesign() for each in designs.values()):
        write_designs(file(DESIGN), designs)


def write_designs(file: Location, designs: Mapping[str, SavedDesign]) -> None:
    subjects = {
        subject: {
            "day_start": current.day_start,
            "lights": current.lights,
            "periods": _rows(current.periods),
            "exclusions": _rows(current.exclusions),
            "applied": _rows(applied),
        }
        for subject, (current, applied) in designs.items()
    }
    file.write_json({**DESIGN_FORMAT.stamp, "subjects": subjects})


def read_designs(file: Location) -> dict[str, SavedDesign]:
    """By subject. Counts without their exclusions would look right, so its loss is an error."""
    damaged = IctalError(
        f"{file} is missing or damaged; restore it, or score again with the study's --periods, "
        "--exclude, --lights and --day-start."
    )
    try:
        saved = file.read_json()
    except IctalError:
        raise damaged from None
    try:
        DESIGN_FORMAT.check(file, saved)
        return {subject: _saved_design(own) for subject, own in saved["subjects"].items()}
    except (AttributeError, KeyError, TypeError, ValueError):
        raise damaged from None


def _saved_design(own: dict[str, Any]) -> SavedDesign:
    periods = tuple(StudyPeriod(**_with_ends(row)) for row in own["periods"])
    exclusions, applied = (
        tuple(Exclusion(**_with_ends(row)) for row in own[key]) for key in ("exclusions", "applied")
    )
    lights = own["lights"] and (float(own["lights"][0]), float(own["lights"][1]))
    return SavedDesign(Design(periods, exclusions, float(own["day_start"]), lights), applied)


def _rows(spans: tuple[StudyPeriod, ...] | tuple[Exclusion, ...]) -> list[dict[str, Any]]:
    """JSON has no infinity, so an open end is null."""
    rows = [span._asdict() for span in spans]
    return [row | {end: None for end in ("start", "stop") if math.isinf(row[end])} for row in rows]


def _with_ends(row: dict[str, Any]) -> dict[str, Any]:
    ends = {"start": -math.inf, "stop": math.inf}
    return row | {end: far if row[end] is None else float(row[end]) for end, far in ends.items()}
