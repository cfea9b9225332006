"""What the methods agree on, and how far each answer agrees with channels that the user marked.

These are ours, not the paper's. A channel that was left out of a seizure has no row in its
onsets, so it counts here neither for nor against.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from ictal.localisation.clip import TOLERANCE, Onset
from ictal.localisation.method import kappas
from ictal.localisation.names import SHORT_NAMES
from ictal.localisation.parameters import Comparison

AGREEMENT = [
    *("analysed", "marked", "named", "shared", "not_judged"),
    *("sensitivity", "specificity", "precision", "kappa"),
]


def vote(onsets: Mapping[str, Onset], rule: Comparison) -> tuple[list[str], np.ndarray | None, str]:
    """The methods that vote, the channels that most of them name, and a note on the others.

    A method that names nothing, or nearly everything, says nothing of where. One method alone is
    no consensus, so the channels are then None.
    """
    voters, notes = [], []
    for name, onset in onsets.items():
        named = onset.channels
        if not onset.found:
            notes.append(f"{SHORT_NAMES[name]} named none")
        elif named.mean() > rule.widespread + TOLERANCE:
            notes.append(f"{SHORT_NAMES[name]} named {named.sum()} of {len(named)}, too many")
        else:
            voters.append(name)
    if len(voters) < 2:
        who = f"only {SHORT_NAMES[voters[0]]}" if voters else "no method"
        return voters, None, "; ".join([f"{who} votes", *notes])
    agreed = 2 * np.sum([onsets[name].channels for name in voters], axis=0) > len(voters)
    notes += [] if agreed.any() else ["those that vote share no channel"]
    return voters, agreed, "; ".join(notes)


def agreement(named: Mapping[str, bool], marked: Mapping[str, bool | None]) -> list[float]:
    """`AGREEMENT`, over the channels that were judged and whose marking is known."""
    pairs = [(named[name], marked.get(name, False)) for name in named]
    found, truth = np.array([p for p in pairs if p[1] is not None], bool).reshape(-1, 2).T
    not_judged = sum(bool(answer) for name, answer in marked.items() if name not in named)
    counts = [len(truth), truth.sum(), found.sum(), (found & truth).sum(), not_judged]
    parts = found[truth], ~found[~truth], truth[found]
    shares = [part.mean() if len(part) else np.nan for part in parts]
    return [*counts, *shares, kappas(np.array([found, truth], np.float64))[0, 1]]


def marked_table(
    answers: pd.DataFrame,
    keys: list[str],
    rows: pd.DataFrame,
    markings: Mapping[str, Mapping[str, bool | None]],
) -> pd.DataFrame:
    """A row for each marking and each of `rows`, whose `keys` pick the channels from `answers`."""
    named = {
        key: dict(zip(own["channel"], own["is_onset"], strict=True))
        for key, own in answers.groupby(keys)
    }

    def measured() -> Iterator[list[object]]:
        for marking, marked in markings.items():
            for key in rows[keys].drop_duplicates().itertuples(index=False, name=None):
                yield [*key, marking, *agreement(named.get(key, {}), marked)]

    return pd.DataFrame(measured(), columns=[*keys, "marking", *AGREEMENT])
