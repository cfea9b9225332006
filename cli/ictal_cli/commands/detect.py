from functools import partial
from typing import Annotated, Any

import typer

import ictal
from ictal_cli.options import COMPUTING, READING, InputsArgument, OutputOption, with_options
from ictal_cli.summaries import printing


@with_options(READING, COMPUTING)
def detect(
    inputs: InputsArgument,
    output: OutputOption,
    spike_multiple: Annotated[
        float | None,
        typer.Option(
            help="A spike's height in baseline SDs. By default 3.9, or more where the baseline's "
            "noise would reach that. Try 7 to 10 if events begin early or run together."
        ),
    ] = None,
    artifact_multiple: Annotated[
        float, typer.Option(help="An artifact's height in baseline SDs.")
    ] = 70.0,
    join: Annotated[
        float, typer.Option(help="Spikes up to this many seconds apart are one event.")
    ] = 10.0,
    mains: Annotated[str, typer.Option(help="The hum to remove first: none, 50 or 60.")] = "none",
    stimulus: Annotated[
        str | None,
        typer.Option(metavar="CHANNEL", help="The channel of light pulses, by name or number."),
    ] = None,
    fixed_thresholds: Annotated[
        bool,
        typer.Option(
            "--fixed-thresholds",
            help="Classify by fixed thresholds, for a recording whose events are all of one kind.",
        ),
    ] = False,
    event_figures: Annotated[
        int, typer.Option(help="The most events to draw one by one, seizures first.")
    ] = 36,
    report: Annotated[
        bool, typer.Option("--report/--no-report", help="Write the figures and report.html.")
    ] = True,
    **options: Any,
) -> None:
    """Find, time and classify every discharge of a slice recording, with no training.

    Example: ictal detect slice.abf -o events --stimulus 2
    """
    work = partial(
        ictal.detect,
        inputs,
        output,
        spike_multiple=spike_multiple,
        artifact_multiple=artifact_multiple,
        join=join,
        mains=mains,
        stimulus=stimulus,
        fixed_thresholds=fixed_thresholds,
        event_figures=event_figures,
        report=report,
        **options,
    )
    printing(work, lambda _: _print_counts(output))


def _print_counts(output: str) -> None:
    from ictal.discharges.results import EVENTS, REVIEWED_EVENTS
    from ictal.io.locations import Location
    from ictal.results.folder import RECORD

    folder = Location(output)
    record = (folder / RECORD).read_json()  # which follows any review
    summary, is_reviewed = record["summary"], REVIEWED_EVENTS in record["files"]
    counts = ", ".join(f"{count} {kind}" for kind, count in summary.items() if count)
    none = "unknown, since nothing could be searched" if None in summary.values() else "none"
    when, name = (" after the review", REVIEWED_EVENTS) if is_reviewed else ("", EVENTS)
    print(f"Events{when}: {counts or none}, in {folder / name}")
