from typing import Annotated, Any

import typer

import ictal
from ictal_cli.options import COMPUTING, READING, AppendOption, InputsArgument, with_options


@with_options(READING, COMPUTING)
def ingest(
    inputs: InputsArgument,
    output: Annotated[
        str, typer.Option("--output", "-o", metavar="STORE.zarr", help="A path, or a URL.")
    ],
    append: AppendOption = False,
    **options: Any,
) -> None:
    """Copy recordings into one lossless, compressed Zarr store.

    Every command takes the store in place of the files. Run it again to finish an interrupted
    store or to add new files. With --append, files that are stored may be archived.

    Example: ictal ingest cohort/ -o cohort.zarr
    """
    table = ictal.ingest(inputs, output, append=append, **options)
    if table.empty:
        return
    from ictal.io.locations import Location

    print(
        f"{Location(output)} holds {len(table)} subject(s) and {table['hours'].sum():,.2f} h; "
        f"{table['hours_written'].sum():,.2f} h were written now."
    )
