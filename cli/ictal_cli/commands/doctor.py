from functools import partial
from typing import Any

import ictal
from ictal_cli.options import COMPUTING, with_options
from ictal_cli.summaries import printing


@with_options({name: COMPUTING[name] for name in ("device", "backend", "quiet")})
def doctor(**options: Any) -> None:
    """List this machine's devices and versions, and check every kernel on each against the CPU.

    The first run also compiles every kernel, which takes a minute or two.

    Example: ictal doctor --device cuda
    """
    from ictal.diagnostics.doctor import survey, versions

    found = survey(options["device"], options["backend"])
    _section("Versions", versions())
    _section("Back ends", {str(backend): hardware for backend, hardware in found.present.items()})
    _section("Not available", found.absent)
    printing(partial(ictal.doctor, **options), _print_checks)
    print("Every kernel agrees with its definition.")


def _section(title: str, entries: dict[str, str]) -> None:
    if entries:
        width = max(map(len, entries))
        lines = (f"  {name:{width}}  {text}" for name, text in entries.items())
        print(title, *lines, "", sep="\n", flush=True)


def _print_checks(checks: Any) -> None:
    table = checks.assign(on=checks["backend"] + " " + checks["device"])
    table = table.pivot(index="kernel", columns="on", values="status").loc[
        table["kernel"].unique(), table["on"].unique()
    ]
    print(table.rename_axis(index=None, columns="Kernels").to_string(), end="\n\n")
    # A compiler's whole message is what a maintainer needs, and the error has only its first line.
    for detail in checks["detail"].unique():
        if "\n" in detail:
            print(detail, end="\n\n")
