"""The options that describe a study."""

from typing import Any

from ictal_cli.options import in_panel


def study_option(metavar: str, help: str) -> tuple[Any, None]:
    return in_panel("The study", str | None, help, metavar=metavar), None


EXCLUDING = {
    "exclude": study_option(
        "TABLE", "What to leave out: subject, and optionally channel, start, end, reason."
    )
}
STUDY = {
    "periods": study_option(
        "TABLE", "A table of period, start, end, and optionally subject or group."
    ),
    **EXCLUDING,
    "lights": study_option("ON-OFF", "The light phase, such as 07:00-19:00."),
    "day_start": study_option("TIME", "When a day of daily.csv begins, such as 08:00."),
}
