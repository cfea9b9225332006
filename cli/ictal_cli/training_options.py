"""The options that `train`, `validate` and `evaluate` share."""

from functools import partial
from typing import Annotated

import typer

from ictal_cli.options import Group, in_panel

LabelsOption = Annotated[
    str,
    typer.Option(
        metavar="TABLE",
        help="Labelled seizures: a table, a reviewed table, BIDS events, or the word annotations.",
    ),
]
FeatureInputsArgument = Annotated[
    list[str],
    typer.Argument(
        metavar="INPUT",
        help="Recordings, folders or stores; or a results folder, whose features are reused.",
    ),
]


_training = partial(in_panel, "Training")
_matching = partial(in_panel, "Matching events", float, metavar="SECONDS")

TRAINING: Group = {
    "start_from": (
        _training(str | None, "Adapt this model, or `built-in`, to the labels.", metavar="MODEL"),
        None,
    ),
    "window": (_training(float | None, "Default: as stored, or 10.", metavar="SECONDS"), None),
    "step": (
        _training(float | None, "Default: as stored, or the window.", metavar="SECONDS"),
        None,
    ),
    "rate": (
        _training(
            float | None, "The model's rate. Default: as stored, or the lowest.", metavar="HZ"
        ),
        None,
    ),
    "mains": (_training(str | None, "auto, none, 50 or 60."), None),
    "pairs": (_training(str | None, "auto, all, neighbours, none, or such as 1~2,1~3."), None),
    "montage": (
        _training(
            bool | None,
            "One model of these channels together, or one that scores any channel alone. Default: "
            "a montage if all subjects have the same two or more channels.",
            "--montage/--no-montage",
        ),
        None,
    ),
    "standardisation": (
        _training(str | None, "following (the default), robust, hourly (the paper's) or global."),
        None,
    ),
    "baseline": (
        _training(
            tuple[float, float] | None, "A seizure-free period, in seconds.", metavar="START END"
        ),
        None,
    ),
    "penalty": (
        _training(list[float] | None, "A ridge penalty to try; repeatable. Default: 1 to 1e-10."),
        None,
    ),
    "components": (
        _training(list[int] | None, "A component count to try; repeatable. Default: 5 to 95."),
        None,
    ),
    "folds": (_training(int, "Folds of the cross-validation that chooses among those."), 5),
    "all_windows": (
        _training(bool, "Train on every window, not the paper's sample.", "--all-windows"),
        False,
    ),
    "shape_check": (
        _training(
            bool,
            "Give the model a check of each detection's shape.",
            "--shape-check/--no-shape-check",
        ),
        True,
    ),
    "seed": (_training(int, "Decides the sample and the folds."), 0),
}

MATCHING: Group = {
    "before": (_matching("A detection counts from this long before a seizure."), 30.0),
    "after": (_matching("A detection counts until this long after a seizure."), 60.0),
    "merge": (_matching("Events closer than this are one."), 90.0),
    "split": (_matching("Events are cut into pieces no longer than this."), 300.0),
}
