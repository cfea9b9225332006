"""What a command prints when its work is done."""

from collections.abc import Callable
from typing import Any

from ictal.errors import PartialFailure


def printing(work: Callable[[], object], show: Callable[[Any], None]) -> None:
    """Show the result, even of a run in which some inputs failed."""
    try:
        show(work())
    except PartialFailure as partial:
        show(partial.result)
        raise


def print_counts(output: str) -> None:
    from ictal.io.locations import Location
    from ictal.reporting.numbers import where_scored
    from ictal.results.folder import RECORD, Results
    from ictal.study.results import EFFECTS, written_effects

    if not (Location(output) / RECORD).exists():  # --append had nothing whole to begin with
        return
    results = Results(output)
    daily = results.table("daily.csv")
    columns = ["seizures", "hours_scored", "hours_not_scored"]
    columns += ["hours_excluded"] if daily["hours_excluded"].any() else []
    totals = daily.groupby("subject", sort=False)[columns].sum()
    seizures = where_scored(totals["seizures"], totals["hours_scored"])
    totals["seizures"] = seizures.astype(object).mask(seizures.isna(), "-")
    print(totals.reset_index().to_string(index=False, float_format="{:.2f}".format))
    if (effects := written_effects(results.location)) is not None:
        from ictal.reporting.study import main_effects

        print(*main_effects(effects), f"{EFFECTS} has every comparison.", sep="\n")
    print(f"The results are in {results.location}; check them with `ictal review`.")
    if news := results.record["summary"].get("new"):
        print("Since the last run:", *news, sep="\n  ")
