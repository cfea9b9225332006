"""What the folder, the report and the terminal call the files, the methods and their scores."""

from typing import NamedTuple

from ictal.reporting.numbers import signed

SUMMARY, SCORES = "summary.csv", "scores.zarr"
METHOD_CONSENSUS, SUBJECT_CONSENSUS = "method_consensus.csv", "subject_consensus.csv"
MARKED_AGREEMENT, MARKED_BY_SEIZURE = "marked_agreement.csv", "marked_by_seizure.csv"
SHORT_NAMES = {"imprint": "Imprint", "ei": "EI", "lem": "LEM"}
#: In place of a method's name.
CONSENSUS = "consensus"


class Scale(NamedTuple):
    """How to show a method's scores."""

    label: str
    levels: tuple[float, float, float]  # at which a trace changes colour
    timed_by: str  # the end of a window that its time gives
    threshold_label: str


SCALES = {
    "imprint": Scale("distance from baseline (MADs)", (1, 2, 3), "start", "MAD threshold"),
    "ei": Scale("rise of U", (5, 10, 15), "start", "alarm level λ"),
    "lem": Scale("mean power since 0 (MADs)", (3, 10, 30), "end", "entropy limit"),
}


def when(latency: float, first: float) -> str:
    """A method's onset time. The EI's is that of its top channel, which need not be its first."""
    earlier = f", first channel {signed(first)} s" if first < latency else ""
    return f"at {signed(latency)} s{earlier}"
