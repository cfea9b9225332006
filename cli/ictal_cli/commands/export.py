from typing import Annotated, Any

import typer

import ictal
from ictal.errors import counted
from ictal_cli.options import COMPUTING, with_options


@with_options({"overwrite": COMPUTING["overwrite"]})
def export(
    results: Annotated[
        str, typer.Argument(metavar="DIR", help="A folder from score, screen, detect or states.")
    ],
    output: Annotated[
        str, typer.Option("--output", "-o", metavar="DIR", help="The folder for the files.")
    ],
    format: Annotated[
        str, typer.Option(help="tsv for SzCORE/BIDS events, edf for EDF+ annotations, or both.")
    ] = "both",
    per: Annotated[
        str, typer.Option(help="file, timed from each recording's start, or subject.")
    ] = "file",
    labels: Annotated[
        str | None,
        typer.Option(metavar="TABLE", help="Export this table's seizures in place of the run's."),
    ] = None,
    **options: Any,
) -> None:
    """Write a run's seizures as SzCORE/BIDS events.tsv and as EDF+ annotations.

    Example: ictal export results/ -o exported/
    """
    written = ictal.export(results, output, format=format, per=per, labels=labels, **options)
    seizures, parts = written.attrs["seizures"], written.attrs["parts"]
    print(
        f"Wrote {counted(len(written), 'file')} in {output}, with {counted(seizures, 'seizure')}."
    )
    if parts > seizures:
        print(
            f"They take {parts:,} rows, since a seizure that crosses two files has a part in each; "
            "--per subject keeps them whole."
        )
