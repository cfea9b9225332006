"""From a sample and the decisions about it to the estimates."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ictal.audit import method
from ictal.audit.answers import Said, has_estimated_edges, has_unclear_edges
from ictal.audit.method import STRATA, SUSPICIOUS, Estimate
from ictal.audit.sample import DETECTION, Sample, Stretch
from ictal.intervals import Intervals
from ictal.results.decisions import ACCEPTED, ADDED, REJECTED, UNREVIEWED, UNSURE
from ictal.results.review import Review


@dataclass(frozen=True)
class Findings:
    sample: Sample
    #: The stretches that are taken as the sample, in order: `stratum`, `answer`, `blind`, how
    #: many missed `seizures` belong to each, how many of those have `clear` edges, and whether
    #: there is `doubt` that no more do.
    read: pd.DataFrame
    answered: int  # of all that were shown
    #: Every audited detection: its `answer`, and whether it was `undecided` at the draw, was
    #: `drawn` and read, and `leads` a seizure of its own or follows hard on another detection.
    detections: pd.DataFrame
    known: int  # missed seizures that had been added before the draw
    seen: int  # all the missed seizures that anyone has found
    #: Those among them that may repeat another, as every stretch of a long seizure would.
    unclear: int
    estimated_edges: int  # seizures whose edges nobody has marked

    @property
    def precision(self) -> Estimate:
        if not (count := len(self.detections)):
            return Estimate(math.nan, math.nan, math.nan)
        return Estimate(*(each / count for each in _true_among(self.detections)))

    @property
    def detected(self) -> Estimate:
        """Seizures, of which one may have been detected in several parts."""
        return _true_among(self.detections[self.detections["leads"]])

    @property
    def missed(self) -> Estimate:
        return self.missed_in(range(STRATA)).plus(self.known).within(self.seen - self.unclear)

    @property
    def missed_suspicious(self) -> Estimate:
        return self.missed_in(range(SUSPICIOUS)).plus(self.known)

    def missed_in(self, strata: range) -> Estimate:
        rows = self.read[self.read["stratum"].isin(strata)]
        sizes = np.where(np.isin(range(STRATA), strata), self.sample.sizes, 0)
        read, doubts = rows["stratum"].to_numpy(), rows["doubt"].to_numpy()
        every, clear = (
            method.total(sizes, read, rows[column].to_numpy(), doubts)
            for column in ("seizures", "clear")
        )
        return every._replace(low=clear.low)

    @property
    def estimates(self) -> dict[str, Estimate]:
        detected = self.detected
        return {
            "precision": self.precision,
            "detected_seizures": detected,
            "missed_seizures": self.missed,
            "sensitivity": method.share(detected, self.missed),
            "missed_in_suspicious_time": self.missed_suspicious,
            "missed_in_other_time": self.missed_in(range(SUSPICIOUS, STRATA)),
            "sensitivity_in_suspicious_time": method.share(detected, self.missed_suspicious),
        }

    @property
    def hours(self) -> float:
        return sum(each.hours for each in self.sample.subjects.values())

    def table(self) -> pd.DataFrame:
        rows = [(name, *estimate) for name, estimate in self.estimates.items()]
        table = pd.DataFrame(rows, columns=["measure", "estimate", "low", "high"]).round(4)
        return table.assign(
            hours_audited=round(self.hours, 3),
            stretches_read=len(self.read),
            stretches_drawn=len(self.sample.shown),
        )


def findings_of(sample: Sample, review: Review) -> Findings:
    """`sample` has been `placed` on the review's clocks."""
    said = {name: Said.of(review, name) for name in sample.subjects}
    verdicts, middles, is_clear, known, estimated = {}, {}, {}, 0, 0
    for name, audited in sample.subjects.items():
        verdicts[name], seizures = said[name].verdicts(audited.detections), said[name].seizures
        detected = Intervals(*audited.detections.T).widen(sample.near, sample.near)
        missed = seizures[detected.overlap(seizures.starts, seizures.stops) == 0]
        own = (missed.starts + missed.stops) / 2
        middles[name] = own[audited.recorded.index(own) >= 0]
        known += int((audited.settled.index(middles[name]) >= 0).sum())
        estimated += len(said[name].where(has_estimated_edges))
        is_clear[name] = said[name].where(has_unclear_edges).index(middles[name]) < 0

    def row(place: int, stretch: Stretch) -> tuple[int, str, bool, int, int, bool]:
        name, start, stop, stratum = stretch[:4]
        decision = said[name].decisions.get(sample.decision_id(place))
        answer = decision.decision if decision else UNREVIEWED
        if stratum == DETECTION:
            answer = str(verdicts[name][stretch.row])
        inside = (middles[name] >= start) & (middles[name] < stop)
        counts = int(inside.sum()), int(is_clear[name][inside].sum())
        # Only edges that a person marked can say for sure that a seizure is another stretch's.
        is_guess = decision is not None and answer == ADDED and has_estimated_edges(decision)
        doubt = is_guess or answer in (UNSURE, UNREVIEWED)
        return stratum, answer, decision is None or decision.blind, *counts, doubt

    rows = [row(*each) for each in enumerate(sample.shown)]
    shown = pd.DataFrame(rows, columns=["stratum", "answer", "blind", "seizures", "clear", "doubt"])
    answered = (shown["answer"] != UNREVIEWED).to_numpy()
    count = method.answered_run(answered)
    drawn = {(each.subject, each.row) for each in sample.shown[:count]}
    detections = pd.concat(
        pd.DataFrame(
            {
                "answer": verdicts[name],
                "undecided": each.undecided,
                "drawn": np.array([(name, row) in drawn for row in range(len(onsets))], bool),
                "leads": onsets - np.append(-np.inf, offsets)[:-1] >= sample.near,
            }
        )
        for name, each in sample.subjects.items()
        for onsets, offsets in [each.detections.T]
    )
    every = np.concatenate(list(is_clear.values()))
    tallies = known, len(every), int((~every).sum()), estimated
    return Findings(sample, shown[:count], int(answered.sum()), detections, *tallies)


def _true_among(detections: pd.DataFrame) -> Estimate:
    """Those that were decided before the draw count as they are, and stand for no others.

    Nor do those that somebody has picked out since, though they bound the answer.
    """
    is_true, is_false = (detections["answer"] == word for word in (ACCEPTED, REJECTED))
    pool, drawn = detections["undecided"], detections["drawn"]
    bounds = int(is_true.sum()), int((~is_false).sum())
    if not (detections["answer"] == UNREVIEWED).any():
        return Estimate(bounds[0], *bounds)
    unsure = ~is_true & ~is_false
    counts = (int(each.sum()) for each in (pool, drawn, drawn & is_true, drawn & unsure))
    estimate = method.successes(*counts).plus(int((~pool & is_true).sum()))
    return estimate._replace(high=estimate.high + int((~pool & unsure).sum())).within(*bounds)
