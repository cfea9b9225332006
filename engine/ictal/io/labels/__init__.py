"""Labels from a table, from a folder of them, or from the recordings' own annotations.

sources  where the labels are
rows     a table of them, on top of `ictal.io.tables`
types    which of a table's columns say what a row is
words    what a text means
grades   a seizure's grade and type
marks    starts and ends, paired
account  how it all was read, for the user
"""

from __future__ import annotations

import sys
from collections import defaultdict
from collections.abc import Callable, Iterable

import pandas as pd

from ictal.intervals import Intervals
from ictal.io.labels.account import sentence
from ictal.io.labels.grades import Description, most_severe, with_descriptions
from ictal.io.labels.sources import read_accounts
from ictal.io.labels.words import SEIZURE, label_type
from ictal.io.recording import Recording
from ictal.io.tables import TableSource

__all__ = ["SEIZURE", "label_type", "read_labels", "seizure_intervals", "tell"]


def tell(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def read_labels(
    source: TableSource,
    recordings: Iterable[Recording],
    say: Callable[[str], None] = tell,
) -> pd.DataFrame:
    """Rows of subject, onset, offset and type, in order, in seconds from each subject's start.

    `source` is a table, a folder of them, a recording with annotations, or the word `annotations`
    for those of the recordings themselves. `type` is `seizure`, `unsure`, `rejected` for a
    detection that was turned down, or the user's own word. `say` is told which texts counted.
    Where any label has a `grade` or a `seizure_type`, the table has those columns too.
    """
    accounts = read_accounts(source, list(recordings))
    say(sentence(accounts))
    alike = defaultdict(list)
    for label in (label for account in accounts for label in account.labels):
        alike[label[:4]].append(label.description)
    kinds = {"subject": str, "onset": float, "offset": float, "type": str}
    frame = pd.DataFrame(sorted(alike), columns=list(kinds)).astype(kinds)
    said = [most_severe(alike[label]) for label in sorted(alike)]
    return with_descriptions(frame, said) if set(said) - {Description()} else frame


def seizure_intervals(labels: pd.DataFrame, subject: str) -> Intervals:
    rows = labels[(labels["subject"] == subject) & (labels["type"] == SEIZURE)]
    return Intervals(rows["onset"].to_numpy(), rows["offset"].to_numpy())
