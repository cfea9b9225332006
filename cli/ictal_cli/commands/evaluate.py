import json
from typing import Annotated, Any

import typer

import ictal
from ictal_cli.options import with_options
from ictal_cli.score_summaries import print_evaluation, print_thresholds
from ictal_cli.training_options import MATCHING, LabelsOption


@with_options(MATCHING)
def evaluate(
    results: Annotated[
        str, typer.Argument(metavar="DIR", help="A folder from score, screen, detect or states.")
    ],
    labels: LabelsOption,
    as_json: Annotated[bool, typer.Option("--json", help="Print every score as JSON.")] = False,
    thresholds: Annotated[
        bool, typer.Option("--thresholds", help="Also show what other thresholds would find.")
    ] = False,
    line_length: Annotated[
        bool, typer.Option(help="Compare with line length alone, which reads all stored features.")
    ] = True,
    **options: Any,
) -> None:
    """Compare the seizures that a run found with labels.

    For results of the absence model, --before, --after and --merge are 0 unless they are given.

    Example: ictal evaluate results/ --labels labels.csv
    """
    metrics = ictal.evaluate(
        results, labels=labels, line_length=line_length, thresholds=thresholds or as_json, **options
    )
    if as_json:
        print(json.dumps(metrics, indent=1))
        return
    print_evaluation(metrics)
    if thresholds:
        print_thresholds(metrics)
