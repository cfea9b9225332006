"""What the user says of a study's design: --periods, --exclude, --lights and --day-start."""

from __future__ import annotations

import re
from contextlib import suppress

from ictal.errors import IctalError
from ictal.intervals import DAY, HOUR
from ictal.io.channels import folded
from ictal.io.exclusions_table import read_exclusions
from ictal.io.periods_table import read_periods
from ictal.io.tables.time_cells import BARE_TIME, time_of_day

__all__ = ["parse_day_start", "parse_lights", "read_exclusions", "read_periods"]


def parse_day_start(text: object) -> float:
    """Seconds after midnight."""
    if (seconds := _after_midnight(str(text))) is None:
        raise IctalError(f"--day-start {str(text)!r} is not a time of day; give one such as 08:00.")
    return seconds


def as_time_of_day(seconds: float) -> str:
    """Seconds after midnight, such as 08:00."""
    return f"{seconds // HOUR:02.0f}:{seconds % HOUR // 60:02.0f}"


def parse_lights(text: object) -> tuple[float, float]:
    """When they go on and off, in seconds after midnight."""
    parts = text if isinstance(text, tuple | list) else re.split(r"[-–—,]|to", folded(str(text)))
    on, off = (_after_midnight(str(part)) for part in parts) if len(parts) == 2 else (None, None)
    if on is None or off is None or on == off:
        raise IctalError(
            f"--lights {str(text)!r} is not two different times of day; give when they go on and "
            "when they go off, as in 07:00-19:00."
        )
    return on, off


def _after_midnight(text: str) -> float | None:
    """Also of 8, 0800, 8.00 and 8h30."""
    text = folded(text).replace("noon", "12").replace("midnight", "0")
    if short := re.fullmatch(r"(\d\d?)[.h]?(\d\d)?( ?[ap]\.?m\.?)?", text):
        text = f"{short[1]}:{short[2] or '00'}{short[3] or ''}"
    if (time := BARE_TIME.fullmatch(text)) and not time["days"]:
        with suppress(ValueError):
            if (seconds := time_of_day(time).total_seconds()) <= DAY:
                return seconds % DAY
    return None
