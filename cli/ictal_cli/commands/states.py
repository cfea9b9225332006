from functools import partial
from typing import Annotated, Any

import typer

import ictal
from ictal_cli.options import (
    COMPUTING,
    READING,
    InputsArgument,
    MainsOption,
    OutputOption,
    ReportOption,
    SurrogateMethodOption,
    with_options,
)
from ictal_cli.summaries import printing


@with_options(READING, COMPUTING)
def states(
    inputs: InputsArgument,
    output: OutputOption,
    model: Annotated[
        str | None,
        typer.Option(
            metavar="FILE", help="A saved model; by default, each channel trains its own."
        ),
    ] = None,
    train_on: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="Train one model for all, on SUBJECT or SUBJECT/CHANNEL."
        ),
    ] = None,
    phase_hz: Annotated[
        str | None,
        typer.Option(metavar="HZ", help="The model's phases, such as 1-2+7-12; by default 1-12."),
    ] = None,
    scaling: Annotated[
        str,
        typer.Option(
            metavar="trace|model",
            help="Scale features over each trace, or as in the model's training.",
        ),
    ] = "trace",
    covariance: Annotated[str, typer.Option(help="diagonal or full, in training.")] = "diagonal",
    guard: Annotated[
        bool,
        typer.Option(
            help="Drop events with under three times the baseline's power, into dropped.csv."
        ),
    ] = True,
    analyses: Annotated[
        str,
        typer.Option(
            metavar="NAMES",
            help="all, or any of roc, omission, envelope, spikes, surrogates, power.",
        ),
    ] = "",
    phase_sets: Annotated[
        str | None,
        typer.Option(
            metavar="SETS", help="For omission, such as 1-2+7-12,1-6; by default the paper's ten."
        ),
    ] = None,
    labels: Annotated[
        str | None, typer.Option(metavar="TABLE", help="Known seizures, for a second ROC curve.")
    ] = None,
    current: Annotated[
        str | None,
        typer.Option(
            metavar="CHANNEL", help="A patch-clamp current, for charge and phase locking."
        ),
    ] = None,
    current_type: Annotated[
        str, typer.Option(help="epsc (inward), ipsc (outward), or auto for each seizure.")
    ] = "auto",
    mains: MainsOption = "auto",
    surrogates: Annotated[int, typer.Option(help="How many, for each transition.")] = 200,
    surrogate_method: SurrogateMethodOption = "shift",
    seed: Annotated[int, typer.Option(help="For k-means, surrogates and added noise.")] = 0,
    report: ReportOption = True,
    **options: Any,
) -> None:
    """Split seizures into onset, seizure proper and termination, by their coupling.

    Example: ictal states slices/ -o states/ --current Im --analyses all
    """
    work = partial(
        ictal.states,
        inputs,
        output,
        model=model,
        train_on=train_on,
        phase_hz=phase_hz,
        scaling=scaling,
        covariance=covariance,
        guard=guard,
        analyses=analyses,
        phase_sets=phase_sets,
        labels=labels,
        current=current,
        current_type=current_type,
        mains=mains,
        surrogates=surrogates,
        surrogate_method=surrogate_method,
        seed=seed,
        report=report,
        **options,
    )
    printing(work, lambda _: _print_counts(output))


def _print_counts(output: str) -> None:
    from ictal.results.folder import Results
    from ictal.results.tables import parse_written_table
    from ictal.substates.dropped import why_no_seizure
    from ictal.substates.report import whose_model
    from ictal.substates.results import CHANNELS, REVIEWED_SEIZURES

    results = Results(output)
    channels = parse_written_table((results.location / CHANNELS).read_bytes())  # after any review
    reasons = why_no_seizure(results, channels)
    counts = [
        name for name in ("seizures", "detector_seizures", "dropped_by_guard") if name in channels
    ]
    unknown = (channels["hours_scored"] == 0) & (channels["seizures"] == 0)
    channels[counts] = channels[counts].astype(str).mask(unknown, "not scored")
    print(channels[["subject", "channel", *counts, "hours_scored"]].to_string(index=False))
    if channels["hours_scored"].any():
        print(whose_model(results.record["parameters"], len(channels)))
    for sentence in reasons:
        print(sentence)
    if "detector_seizures" in counts:
        print(f"The seizures are those that the review left, as in {REVIEWED_SEIZURES}.")
    print(f"The results are in {results.location}")
