from functools import partial
from typing import Annotated, Any

import typer

import ictal
from ictal_cli.options import COMPUTING, READING, with_options
from ictal_cli.score_summaries import print_training
from ictal_cli.study_options import EXCLUDING
from ictal_cli.summaries import printing
from ictal_cli.training_options import TRAINING, FeatureInputsArgument, LabelsOption


@with_options(EXCLUDING, TRAINING, READING, COMPUTING)
def train(
    inputs: FeatureInputsArgument,
    labels: LabelsOption,
    output: Annotated[
        str, typer.Option("--output", "-o", metavar="MODEL.json", help="The model's .json file.")
    ],
    **options: Any,
) -> None:
    """Train a model on your own labelled seizures.

    All time outside the labelled seizures is taken as free of them. Detections that a review
    rejected are trained on as hard negatives. After a review, add --start-from, which keeps what
    the first model knew.

    Example: ictal train results/ --labels results/reviewed.csv --start-from built-in -o model.json
    """
    printing(
        partial(ictal.train, inputs, output, labels=labels, **options),
        partial(print_training, output=output),
    )
