from functools import partial
from typing import Annotated, Any

import typer

import ictal
from ictal_cli.options import (
    COMPUTING,
    READING,
    Group,
    InputsArgument,
    OutputOption,
    ReportOption,
    with_options,
)
from ictal_cli.summaries import printing


def _decision(flags: str, help: str) -> tuple[Any, None]:
    panel = "Decision points (each applies to every method)"
    option = typer.Option(flags, help=help, show_default=False, rich_help_panel=panel)
    return Annotated[bool | None, option], None


_DECISIONS: Group = {
    "fixed_baseline": _decision(
        "--fixed-baseline/--moving-baseline", "1a. As published, only the EI's moves."
    ),
    "per_channel": _decision("--per-channel/--pooled", "1b. As published, only the LEM pools."),
    "low_frequencies": _decision(
        "--low-frequencies/--no-low-frequencies", "2. As published, only the EI ignores them."
    ),
    "decrements": _decision(
        "--decrements/--no-decrements", "3. As published, only the LEM ignores them."
    ),
}


@with_options(_DECISIONS, READING, COMPUTING)
def onset(
    inputs: InputsArgument,
    output: OutputOption,
    at: Annotated[
        list[float] | None,
        typer.Option(metavar="SECONDS", help="A seizure's marked onset; repeat it for more."),
    ] = None,
    duration: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="The length of each --at seizure; 60 by default."),
    ] = None,
    labels: Annotated[
        str | None,
        typer.Option(metavar="TABLE", help="Seizures from labels, or a run's seizures.csv."),
    ] = None,
    method: Annotated[
        str,
        typer.Option(metavar="LIST", help="Imprint, Epileptogenicity Index, Low Entropy Map."),
    ] = "imprint,ei,lem",
    baseline: Annotated[
        tuple[float, float] | None,
        typer.Option(
            metavar="START END", help="Seconds from the onset; about -120 -10 by default."
        ),
    ] = None,
    regions: Annotated[
        str | None, typer.Option(metavar="TABLE", help="A table of channel and region.")
    ] = None,
    marked: Annotated[
        str | None,
        typer.Option(metavar="TABLE", help="Clinically marked or resected channels, to compare."),
    ] = None,
    bad_channels: Annotated[
        list[str] | None,
        typer.Option(metavar="LIST", help="Names, patterns or numbers to leave out."),
    ] = None,
    keep_channels: Annotated[
        list[str] | None,
        typer.Option(metavar="LIST", help="Channels to keep even if they seem faulty; '*' is all."),
    ] = None,
    channel_table: Annotated[
        str | None,
        typer.Option(
            metavar="TABLE", help="A BIDS channels.tsv; by default, the one beside a recording."
        ),
    ] = None,
    mains: Annotated[str | None, typer.Option(help="none, which is the default, 50 or 60.")] = None,
    parameters: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=VALUE", help="Any parameter, such as imprint.threshold=4; repeat it."
        ),
    ] = None,
    figures: Annotated[bool, typer.Option(help="Draw a figure for each seizure.")] = True,
    report: ReportOption = True,
    **options: Any,
) -> None:
    """Find the channels where each seizure began, three ways. For research only.

    Example: ictal onset patient.edf --at 300 -o onsets
    """
    work = partial(
        ictal.onset,
        inputs,
        output,
        at=at or None,
        duration=duration,
        labels=labels,
        method=method,
        baseline=baseline,
        regions=regions,
        marked=marked,
        bad_channels=bad_channels,
        keep_channels=keep_channels,
        channel_table=channel_table,
        mains=mains,
        parameters=parameters,
        figures=figures,
        report=report,
        **options,
    )
    printing(work, partial(_show, output=output))


def _show(table: Any, output: str) -> None:
    from ictal.localisation.terminal import lines
    from ictal.results.folder import Results

    print(*lines(table, Results(output)), sep="\n")
