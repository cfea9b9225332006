from functools import partial
from typing import Annotated, Any

import typer

import ictal
from ictal_cli.options import (
    COMPUTING,
    READING,
    AppendOption,
    InputsArgument,
    OutputOption,
    ReportOption,
    with_options,
)
from ictal_cli.study_options import STUDY
from ictal_cli.summaries import print_counts, printing


@with_options(STUDY, READING, COMPUTING)
def score(
    inputs: InputsArgument,
    output: OutputOption,
    model: Annotated[
        str | None,
        typer.Option(
            metavar="FILE",
            help="A model from `ictal train`, or `absence` for spike-wave discharges, instead of "
            "the built-in one.",
        ),
    ] = None,
    threshold: Annotated[
        float | None, typer.Option(help="The probability that a seizure must reach.")
    ] = None,
    release: Annotated[
        float | None, typer.Option(help="The probability below which a seizure ends.")
    ] = None,
    join: Annotated[
        float | None, typer.Option(help="Join detections fewer than this many seconds apart.")
    ] = None,
    min_duration: Annotated[
        float | None, typer.Option(help="Drop detections shorter than this many seconds.")
    ] = None,
    baseline: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="START END", help="A seizure-free period, in seconds."),
    ] = None,
    mains: Annotated[str | None, typer.Option(help="auto, none, 50 or 60.")] = None,
    append: AppendOption = False,
    report: ReportOption = True,
    **options: Any,
) -> None:
    """Find each subject's seizures, and count them by day.

    Run it again to finish an interrupted run, or to add new hours. An earlier results folder as
    INPUT is rescored from its stored features. Options that are left out come from the model.

    Example: ictal score cohort/ -o results/
    """
    work = partial(
        ictal.score,
        inputs,
        output,
        model=model,
        threshold=threshold,
        release=release,
        join=join,
        min_duration=min_duration,
        baseline=baseline,
        mains=mains,
        append=append,
        report=report,
        **options,
    )
    printing(work, lambda _: print_counts(output))
