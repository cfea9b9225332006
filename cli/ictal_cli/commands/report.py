from typing import Annotated, Any

import typer

import ictal
from ictal_cli.options import with_options
from ictal_cli.study_options import STUDY


@with_options(STUDY)
def report(
    results: Annotated[str, typer.Argument(metavar="DIR", help="A folder of results.")],
    **options: Any,
) -> None:
    """Write report.html and the study's tables again, with the decisions of any review.

    The study's options need no recordings. The folder keeps each until it is given again, or as
    none.

    Example: ictal report results/ --periods periods.csv --exclude exclude.csv --day-start 08:00
    """
    print(ictal.report(results, **options))
