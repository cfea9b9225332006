from functools import partial
from typing import Annotated, Any

import typer

import ictal
from ictal_cli.options import COMPUTING, READING, OutputOption, ReportOption, with_options
from ictal_cli.score_summaries import print_validation
from ictal_cli.study_options import EXCLUDING
from ictal_cli.summaries import printing
from ictal_cli.training_options import MATCHING, TRAINING, FeatureInputsArgument, LabelsOption


@with_options(EXCLUDING, TRAINING, MATCHING, READING, COMPUTING)
def validate(
    inputs: FeatureInputsArgument,
    labels: LabelsOption,
    output: OutputOption,
    scheme: Annotated[
        str, typer.Option(metavar="NAME", help="pooled, continuous, leave-one-out or external.")
    ] = "pooled",
    model: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="The model that external tests. Default: the built-in."),
    ] = None,
    held_out_hours: Annotated[
        float, typer.Option(help="The hours of each subject that continuous holds out.")
    ] = 24.0,
    sensitivity: Annotated[
        list[float] | None,
        typer.Option(help="Report the specificity here; repeatable. Default: 0.9, 0.95, 0.99."),
    ] = None,
    report: ReportOption = True,
    **options: Any,
) -> None:
    """Measure a model on data that it was not trained on.

    continuous tells how it will do on the same animals' later recordings, leave-one-out on new
    animals, and external on another data set. pooled holds out a random fifth, and flatters most.

    Example: ictal validate cohort/ --labels labels.csv --scheme leave-one-out -o validation/
    """
    work = partial(
        ictal.validate,
        inputs,
        output,
        labels=labels,
        scheme=scheme,
        model=model,
        held_out_hours=held_out_hours,
        sensitivity=sensitivity,
        report=report,
        **options,
    )
    printing(work, partial(print_validation, output=output))
