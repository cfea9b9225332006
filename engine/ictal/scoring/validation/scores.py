"""The scores of `validate` and `evaluate`: their file, and their words for page and terminal."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

from ictal.reporting.numbers import NOTHING, percent, rounded
from ictal.results.declaration import StoredFormat

METRICS, METRICS_FORMAT = "metrics.json", StoredFormat("metrics", 1)
#: The paper's landmarks: the seconds within which it found 80% and 99% of seizures.
LANDMARKS = (5, 12)
Metrics = Mapping[str, Any]
_SHARE = partial(percent, decimals=1)
#: Each score's name, and how it is written.
SCORES: dict[str, tuple[str, Callable[[float], str]]] = {
    "sensitivity": ("Sensitivity", _SHARE),
    "precision": ("Precision", _SHARE),
    "f1": ("F1", partial(rounded, decimals=3)),
    "false_alarms_per_day": ("False alarms a day", partial(rounded, decimals=2)),
    "auroc": ("AUROC of windows", partial(rounded, decimals=4)),
}


class Score(NamedTuple):
    name: str
    value: str
    interval: str = NOTHING
    line_length: str = NOTHING


def written(key: str, value: float | None) -> str:
    """A value of one of the scores."""
    return NOTHING if value is None else SCORES[key][1](value)


def interval_of(key: str, metrics: Metrics) -> str:
    return " to ".join(written(key, end) for end in metrics.get(f"{key}_interval") or ()) or NOTHING


def main_scores(metrics: Metrics) -> Iterator[Score]:
    """Those that are defined."""
    screen = metrics["line_length"] or {}
    for key, (name, _) in SCORES.items():
        if metrics[key] is not None:
            own, other = (written(key, each.get(key)) for each in (metrics, screen))
            yield Score(name, own, interval_of(key, metrics), other)


def validation_scores(metrics: Metrics) -> Iterator[Score]:
    """Those that only `validate` gives."""
    if metrics["scheme"] == "leave-one-out":
        yield Score("Mean of subjects' AUROC", written("auroc", metrics["mean_subject_auroc"]))
    for row in metrics["sensitivities"]:
        wanted = f"at sensitivity {row['wanted_sensitivity']:g}"
        yield Score("Specificity", f"{rounded(row['specificity'], 4)} {wanted}")
    values = [
        f"{written('precision', metrics[f'ppv_{unit}'])} by {unit}"
        for unit in ("window", "minute", "hour")
    ]
    yield Score("Predictive value", ", ".join(values))
    latency = metrics["latency"]
    median = "none found" if latency["median"] is None else f"median {latency['median']:.1f} s"
    shares = (f"{percent(latency[f'within_{limit}_s'])} within {limit} s" for limit in LANDMARKS)
    yield Score("Latency", f"{median}; {', '.join(shares)}")
    used = sorted({model["threshold"] for model in metrics["models"]})
    yield Score("Thresholds" if len(used) > 1 else "Threshold", ", ".join(f"{t:g}" for t in used))


def auroc_caution(metrics: Metrics) -> str:
    """Why the AUROC's interval is missing or is a point, if so."""
    if metrics["auroc"] is None:
        return ""
    if not (interval := metrics["auroc_interval"]):
        return "The AUROC has no interval, which needs two seizures and two stretches without."
    if interval[0] == 1:
        return (
            "The AUROC's interval is a point, since these ictal windows all scored above the "
            "others. That is no promise for other data."
        )
    return ""
