import shlex
from typing import Annotated, Any

import typer

import ictal
from ictal_cli.options import COMPUTING, with_options

_WRITING = {name: COMPUTING[name] for name in ("workers", "quiet", "overwrite")}


@with_options(_WRITING)
def simulate(
    output: Annotated[
        str, typer.Option("--output", "-o", metavar="DIR", help="The folder for the recordings.")
    ],
    kind: Annotated[
        str, typer.Option(help="cohort, trial, absence, slice-states, slice-discharges or onset.")
    ] = "cohort",
    animals: Annotated[
        int | None, typer.Option(help="Subjects; 4 in a cohort, 12 in a trial.")
    ] = None,
    hours: Annotated[
        float | None, typer.Option(help="Hours for each; 6 in a cohort, 36 in a trial.")
    ] = None,
    channels: Annotated[
        int | None, typer.Option(help="Channels; 3 in a cohort, 1 in a trial.")
    ] = None,
    rate: Annotated[
        int | None, typer.Option(help="Samples a second; 500 in a cohort, 100 in a trial.")
    ] = None,
    seed: Annotated[int, typer.Option(help="The same seed gives the same files.")] = 0,
    rhythmic_artifact: Annotated[
        bool,
        typer.Option(
            "--rhythmic-artifact", help="Give half the animals an artifact that mimics seizures."
        ),
    ] = False,
    sleep: Annotated[
        bool,
        typer.Option("--sleep", help="Add deep sleep and strong theta, as real rodents have."),
    ] = False,
    faults: Annotated[
        str | None,
        typer.Option(
            metavar="NAMES",
            help="Add the faults of long recordings: all, or names such as gain-up,knocks,status.",
        ),
    ] = None,
    **options: Any,
) -> None:
    """Write simulated recordings with known seizures, to try things on.

    A trial has a known drug effect, and comes with its tables and protocol.

    Example: ictal simulate -o cohort --animals 4 --hours 6
    """
    labels = ictal.simulate(
        output,
        kind=kind,
        animals=animals,
        hours=hours,
        channels=channels,
        rate=rate,
        seed=seed,
        rhythmic_artifact=rhythmic_artifact,
        sleep=sleep,
        faults=faults,
        **options,
    )
    from ictal.io.locations import Location

    folder = Location(output)
    print(f"Labelled events: {len(labels)}, in {folder / 'labels.csv'}")
    if kind == "trial":
        command = ["ictal", "score", str(folder), "-o", "results"]
        print(
            "Analyse it with:", shlex.join([*command, "--protocol", str(folder / "protocol.toml")])
        )
