from functools import partial
from typing import Annotated, Any

import typer

import ictal
from ictal.errors import counted
from ictal.interictal.parameters import THRESHOLD
from ictal_cli.options import (
    COMPUTING,
    READING,
    InputsArgument,
    OutputOption,
    ReportOption,
    SeizuresOption,
    with_options,
)
from ictal_cli.study_options import STUDY
from ictal_cli.summaries import printing


@with_options({name: STUDY[name] for name in ("periods", "exclude", "lights")}, READING, COMPUTING)
def spikes(
    inputs: InputsArgument,
    output: OutputOption,
    threshold: Annotated[
        float, typer.Option(help="Standard deviations above the background of the moment.")
    ] = THRESHOLD,
    labels: SeizuresOption = None,
    report: ReportOption = True,
    **options: Any,
) -> None:
    """Find interictal spikes, and count them by scored hour, period and light phase.

    The results of `ictal score` as INPUT stand for their recordings, whose seizures are then left
    out. Run it again to finish an interrupted run, or to add new hours.

    Example: ictal spikes results/ -o spikes/ --lights 07:00-19:00
    """
    work = partial(
        ictal.spikes, inputs, output, threshold=threshold, labels=labels, report=report, **options
    )
    printing(work, lambda _: _print_summary(output))


def _print_summary(output: str) -> None:
    from ictal.results.folder import Results

    summary = Results(output).record["summary"]
    print(
        f"Scored {summary['hours_scored']:,.2f} of {summary['hours_recorded']:,.2f} h; "
        "quality.csv lists what was left out."
    )
    if "seizures_left_out" not in summary:
        print("No seizures were given, so only dense trains were left out; --labels gives them.")
    found, subjects = counted(summary["spikes"], "spike"), counted(summary["subjects"], "subject")
    print(f"Found {found} in {subjects}; the results are in {output}")
