from functools import partial
from typing import Annotated, Any

import typer

import ictal
from ictal.errors import counted
from ictal.spectral.parameters import BANDS, RELATIVE_TO, WINDOW
from ictal_cli.options import (
    COMPUTING,
    READING,
    InputsArgument,
    OutputOption,
    ReportOption,
    SeizuresOption,
    with_options,
)
from ictal_cli.study_options import STUDY, study_option
from ictal_cli.summaries import printing

_DAY_START = study_option("TIME", "When rows of over an hour begin, such as 08:00.")


@with_options(STUDY | {"day_start": _DAY_START}, READING, COMPUTING)
def spectra(
    inputs: InputsArgument,
    output: OutputOption,
    bands: Annotated[
        str,
        typer.Option(
            metavar="NAME=LOW-HIGH,…",
            help=f"In Hz. By default {BANDS.replace(',', ', ')}.",
            show_default=False,
        ),
    ] = BANDS,
    relative_to: Annotated[
        str, typer.Option(metavar="LOW-HIGH", help="Relative power is a share of this range's.")
    ] = RELATIVE_TO,
    window: Annotated[float, typer.Option(help="Each segment's length, in seconds.")] = WINDOW,
    every: Annotated[
        float, typer.Option(help="Seconds in a row, which must divide an hour or be whole hours.")
    ] = 3600,
    mains: Annotated[
        str, typer.Option(help="Leave this hum out of the bands: none, auto, 50 or 60.")
    ] = "none",
    keep_artifacts: Annotated[
        bool, typer.Option("--keep-artifacts", help="Use faulty signal too, unless it is flat.")
    ] = False,
    labels: SeizuresOption = None,
    report: ReportOption = True,
    **options: Any,
) -> None:
    """Measure spectra and band powers for each clock hour, without artifacts.

    The results of `ictal score` as INPUT stand for their recordings, whose seizures are then left
    out. Run it again to finish an interrupted run, or to add new hours.

    Example: ictal spectra cohort/ -o spectra/ --bands theta=6-9,gamma=30-80
    """
    work = partial(
        ictal.spectra,
        inputs,
        output,
        bands=bands,
        relative_to=relative_to,
        window=window,
        every=every,
        mains=mains,
        keep_artifacts=keep_artifacts,
        labels=labels,
        report=report,
        **options,
    )
    printing(work, lambda _: _print_summary(output))


def _print_summary(output: str) -> None:
    from ictal.results.folder import Results

    summary = Results(output).record["summary"]
    print(
        f"Used {summary['hours_used']:,.2f} of {summary['hours_recorded']:,.2f} h on the average "
        "channel; quality.csv lists what was left out."
    )
    if "seizures_left_out" not in summary:
        print("No seizures were given, so they are in the powers; --labels leaves them out.")
    print(f"The band powers of {counted(summary['subjects'], 'subject')} are in {output}")
