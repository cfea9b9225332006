import math
from functools import partial
from typing import Annotated, Any

import typer

import ictal
from ictal_cli.options import COMPUTING, READING, with_options
from ictal_cli.summaries import printing

_BOUNDS = {
    "storage": "most of the time goes on reading, so a faster device would not help",
    "host": "most of the time goes on start-up, Python and the tables, which no GPU shortens",
    "device": "most of the time goes on the kernels, so more cores or a faster GPU would help",
}


@with_options(READING, {n: COMPUTING[n] for n in ("device", "backend", "workers", "quiet")})
def bench(
    inputs: Annotated[
        list[str] | None,
        typer.Argument(metavar="INPUT", help="Recordings, folders of them, or stores."),
    ] = None,
    output: Annotated[
        str, typer.Option("--output", "-o", metavar="FILE", help="The JSON file for the figures.")
    ] = "bench.json",
    price: Annotated[
        float | None, typer.Option(help="What this machine costs for an hour, in any currency.")
    ] = None,
    folder: Annotated[
        str | None,
        typer.Option(metavar="DIR", help="A folder on the disk to measure, as for the results."),
    ] = None,
    seconds: Annotated[
        float, typer.Option(help="The least time for each figure, or for a study's sample.")
    ] = 0.5,
    model: Annotated[str | None, typer.Option(metavar="FILE", help="As for `ictal score`.")] = None,
    threshold: Annotated[float | None, typer.Option(help="As for `ictal score`.")] = None,
    mains: Annotated[str | None, typer.Option(help="As for `ictal score`.")] = None,
    report: Annotated[bool, typer.Option(help="Count the time for report.html.")] = True,
    **options: Any,
) -> None:
    """Forecast the time and cost of scoring a study, on each device of this machine.

    It scores a sample, in about half a minute a device. Without INPUT, it takes a few minutes to
    time reading, decoding, transfer and every kernel, on simulated signals. Either way it needs
    the machine to itself.

    Example: ictal bench s3://lab/cohort --price 1.20
    """
    work = partial(
        ictal.bench,
        output,
        inputs=inputs or None,
        price=price,
        folder=folder,
        seconds=seconds,
        model=model,
        threshold=threshold,
        mains=mains,
        report=report,
        **options,
    )
    printing(work, _print_forecasts if inputs else _print_figures)


def _print_forecasts(forecasts: Any) -> None:
    print(f"`ictal score` on all {forecasts['hours'].iloc[0]:,.1f} h would take about:")
    for row in forecasts.itertuples():
        where = f"{row.backend} on {'all the GPUs' if row.device == 'cuda' else row.device}"
        cost = "" if math.isnan(row.cost) else f", and cost {_money(row.cost)}"
        print(
            f"  {where}: {_duration(row.seconds)}{cost}; bound by {row.bound} "
            f"(from a sample of {row.hours_sampled:,.1f} h)"
        )
    for bound in forecasts["bound"].unique():
        print(f"Bound by {bound}: {_BOUNDS[bound]}.")


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.1f} s"
    return f"{seconds / 60:.1f} min" if seconds < 7200 else f"{seconds / 3600:,.1f} h"


def _money(cost: float) -> str:
    """With two digits that say something, however small it is."""
    return f"{cost:,.{max(2, 1 - math.floor(math.log10(cost or 1)))}f}"


def _print_figures(figures: Any) -> None:
    for (backend, device), rows in figures.groupby(["backend", "device"], sort=False):
        print(f"{backend} on {device}" if backend else "Files, on one thread")
        for row in rows.itertuples():
            large = row.per_second >= 1e6
            speed = f"{row.per_second / 1e6:,.1f} million" if large else f"{row.per_second:,.0f}"
            print(f"  {row.stage:9} {row.what:23} {speed:>16} {row.unit} a second")
