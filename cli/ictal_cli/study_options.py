"""The options that describe a study."""

from typing import Annotated, Any

import typer


def study_option(metavar: str, help: str) -> tuple[Any, None]:
    option = typer.Option(metavar=metavar, help=help, rich_help_panel="The study")
    return Annotated[str | None, option], None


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
