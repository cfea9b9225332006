"""The channels that were left out of a seizure or are in doubt: their rows, and their warnings."""

from __future__ import annotations

from collections.abc import Iterable

import pandas as pd

from ictal.errors import listed, warn
from ictal.io.recording import Recording
from ictal.results.quality import Fault, quality_table

#: Each problem of quality.csv, as it follows a channel's name.
REASONS = {
    "excluded": "marked as bad",
    "flat": "flat or missing",
    "hum": "mains hum",
    "no signal": "no brain signal",
    "clipping": "clipping",
    "dropouts": "dropouts",
    "steps": "sudden steps",
    "noise": "ten times the others' size",
}


def fault_table(recording: Recording, faults: dict[int, list[Fault]]) -> pd.DataFrame:
    """A subject's rows of quality.csv, from each seizure's faults by its number."""
    parts = [quality_table(recording, own).assign(seizure=n) for n, own in faults.items() if own]
    table = pd.concat(parts or [quality_table(recording, []).assign(seizure=0)])
    table["place"] = [recording.names.index(name) for name in table["channel"]]
    return table.sort_values(["seizure", "place", "onset"], ignore_index=True).drop(columns="place")


def with_reasons(faults: Iterable[tuple[str, str]], most: int = 12) -> str:
    """From pairs of a channel and a problem: `A, B (mains hum); C (clipping)`."""
    channels: dict[str, dict[str, None]] = {}
    for channel, problem in faults:
        channels.setdefault(REASONS.get(problem, problem), {})[channel] = None
    return "; ".join(f"{listed(names, most)} ({reason})" for reason, names in channels.items())


def by_channel(faults: pd.DataFrame) -> pd.DataFrame:
    """A row for each channel's problem, with the numbers of its `seizures`."""
    groups = faults.groupby(["subject", "scored", "channel", "problem"], sort=False)["seizure"]
    rows = groups.agg(lambda numbers: ", ".join(map(str, numbers.unique())))
    return rows.rename("seizures").reset_index().sort_values("scored", kind="stable")


def warn_of_faults(faults: pd.DataFrame) -> None:
    """Of one subject: a sentence for the channels that share their seizures and their fate."""
    rows = by_channel(faults[faults["problem"] != "excluded"])
    for (subject, scored, seizures), own in rows.groupby(
        ["subject", "scored", "seizures"], sort=False
    ):
        channels = with_reasons(zip(own["channel"], own["problem"], strict=True))
        if scored:
            notch = "notch the hum with --mains, or " if (own["problem"] == "hum").any() else ""
            warn(
                f"{subject}: in doubt but kept in seizure {seizures}: {channels}; check the traces "
                f"(see quality.csv), then {notch}leave out a faulty electrode with --bad-channels."
            )
        else:
            warn(
                f"{subject}: left out of seizure {seizures}: {channels}; no onset can be found "
                "there, unless --keep-channels overrules this (see quality.csv)."
            )
