"""Which channels of different animals may be averaged."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from ictal.errors import listed, warn
from ictal.io.recording import Recording

#: The columns that they have alike, once `with_sites` has added the first.
ALIKE = ["site", "unit"]


def with_sites(table: pd.DataFrame, recordings: Sequence[Recording]) -> pd.DataFrame:
    """A channel's `site` is its name, or its place where a rig names them by the cage."""
    if not _by_place(recordings):
        return table.assign(site=table["channel"])
    places = {(r.subject, name): n for r in recordings for n, name in enumerate(r.names, 1)}
    pairs = zip(table["subject"], table["channel"], strict=True)
    return table.assign(site=[f"channel {places[pair]}" for pair in pairs])


def _by_place(recordings: Sequence[Recording]) -> bool:
    names = [set(each.names) for each in recordings]
    return len(set(map(len, names))) == 1 and not set.intersection(*names)


def warn_of_unlike(recordings: Sequence[Recording]) -> None:
    by_place = _by_place(recordings)
    if by_place and len(recordings[0].names) > 1:
        warn(
            "No channel name is common to all the subjects, so the groups' means take their "
            "channels in order; check that they are the same sites."
        )
    kinds = {"units": {frozenset(c.unit for c in each.channels) for each in recordings}}
    kinds["channel names"] = set() if by_place else {frozenset(each.names) for each in recordings}
    if differing := [word for word, own in kinds.items() if len(own) > 1]:
        warn(
            f"The subjects differ in their {listed(differing)}, so the groups' means take only "
            "the channels that are alike."
        )
