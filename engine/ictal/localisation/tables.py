"""The tables of an onset run: each subject's rows, and the comparisons over the whole cohort."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from ictal.io.file_order import natural_order
from ictal.localisation import method
from ictal.localisation.channels import Markings
from ictal.localisation.clip import Onset
from ictal.localisation.consensus import marked_table, vote
from ictal.localisation.method import Localisation
from ictal.localisation.names import CONSENSUS
from ictal.localisation.parameters import Comparison, Parameters
from ictal.localisation.planning import MarkedSeizure

Localised = Sequence[tuple[MarkedSeizure, Localisation]]
Tables = dict[str, pd.DataFrame]  # by the file's name without .csv

_SEIZURE, _PAIR = ["subject", "seizure"], ["method_a", "method_b"]


def subject_tables(
    localised: Localised,
    parameters: Parameters,
    regions: Mapping[str, str] | None,
    markings: Markings | None,
) -> Tables:
    """`regions` has the region of each channel that is in one. None is a table not given."""
    rule, onsets = parameters.comparison, onset_table(localised)
    consensus = consensus_table(onsets, "channel", rule.consensus)
    tables = {
        "onset": onsets,
        "summary": summary_table(localised),
        "consensus": consensus,
        "threshold_scan": scan_table(localised, parameters),
        "overlap": overlap_table(localised, rule),
        "concordance": concordance_table(onsets, consensus),
        "decision_points": measure_table(localised),
    }
    if regions is not None:
        tables["region_onset"] = by_region = region_table(onsets, regions, rule.region_share)
        tables["region_consensus"] = consensus_table(by_region, "region", rule.consensus)
    asked = tables["summary"]
    if len(parameters.methods) > 1:
        tables["method_consensus"], agreed = vote_tables(localised, rule)
        overall = consensus_table(agreed, "channel", rule.consensus)
        tables["subject_consensus"] = overall.drop(columns="method")
        # From here on, the consensus is one more method.
        onsets, consensus = pd.concat([onsets, agreed]), pd.concat([consensus, overall])
        asked = pd.concat([asked, asked.assign(method=CONSENSUS)]).sort_values(
            "seizure", kind="stable"
        )
    if markings is not None:
        tables["marked_agreement"] = marked_table(consensus, ["subject", "method"], asked, markings)
        tables["marked_by_seizure"] = marked_table(onsets, [*_SEIZURE, "method"], asked, markings)
    return tables


def cohort_tables(subjects: Sequence[Tables]) -> Tables:
    tables = {}
    for name in subjects[0]:
        # A part without rows has no types either, and would turn the others' numbers into objects.
        parts = [each[name] for each in subjects if len(each[name])]
        tables[name] = pd.concat(parts, ignore_index=True) if parts else subjects[0][name]
    return tables | {
        "sizes": size_table(tables["summary"]),
        "agreement": agreement_table(tables["overlap"]),
        "statistics": statistics_table(tables["decision_points"]),
    }


def onset_table(localised: Localised) -> pd.DataFrame:
    parts = [
        pd.DataFrame(
            {
                **seizure.key,
                "method": name,
                "channel": found.channels,
                "is_onset": onset.channels,
                "time": np.round(seizure.onset + onset.times, 6),
                "score": onset.scores.round(4),
                "latency": onset.times.round(6),
            }
        )
        for seizure, found in localised
        for name, onset in found.onsets.items()
    ]
    return pd.concat(parts, ignore_index=True)


def summary_table(localised: Localised) -> pd.DataFrame:
    return pd.DataFrame(
        {
            **seizure.key,
            "onset": seizure.onset,
            "offset": seizure.offset,
            "method": name,
            **_described(seizure, found, onset),
            "decremental": _names(found, found.decremental) if name == "imprint" else "",
            "note": onset.reason,
        }
        for seizure, found in localised
        for name, onset in found.onsets.items()
    )


def vote_tables(localised: Localised, rule: Comparison) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The methods' consensus: a row a seizure, and a row a channel where there was a vote."""
    seizures, channels = [], []
    for seizure, found in localised:
        voters, agreed, note = vote(found.onsets, rule)
        seizures.append(
            seizure.key
            | {"methods": ";".join(voters), "voted": agreed is not None}
            | {"channels": "" if agreed is None else _names(found, agreed), "note": note}
        )
        if agreed is not None:
            pairs = zip(found.channels, agreed, strict=True)
            channels += [(*seizure.key.values(), CONSENSUS, *pair) for pair in pairs]
    by_channel = pd.DataFrame(channels, columns=[*_SEIZURE, "method", "channel", "is_onset"])
    return pd.DataFrame(seizures), by_channel.astype({"seizure": int, "is_onset": bool})


def scan_table(localised: Localised, parameters: Parameters) -> pd.DataFrame:
    """Each method at each threshold, and its κ with the threshold before."""
    rows = []
    for seizure, found in localised:
        for name, scan in found.scans.items():
            between = np.diag(method.kappas(np.array([onset.channels for onset in scan])), 1)
            steps = zip(parameters.scan(name), scan, [np.nan, *between], strict=True)
            rows += [
                seizure.key
                | {"method": name, "threshold": threshold}
                | _described(seizure, found, onset)
                | {"kappa": kappa}
                for threshold, onset, kappa in steps
            ]
    return pd.DataFrame(rows)


def overlap_table(localised: Localised, rule: Comparison) -> pd.DataFrame:
    rows = []
    for seizure, found in localised:
        for pair in combinations(found.onsets, 2):
            a, b = (found.onsets[name].channels for name in pair)
            counts, shares = (a.sum(), b.sum(), (a & b).sum()), method.overlap(a, b)
            word = method.overlap_class(shares, rule)
            rows.append((*seizure.key.values(), *pair, *counts, *shares, word))
    measured = ["count_a", "count_b", "shared", "a_in_b", "b_in_a", "overlap"]
    return pd.DataFrame(rows, columns=[*_SEIZURE, *_PAIR, *measured])


def measure_table(localised: Localised) -> pd.DataFrame:
    rows = [
        (*seizure.key.values(), method.MEASURES[measure.measure][0], *measure)
        for seizure, found in localised
        for measure in found.measures
    ]
    return pd.DataFrame(rows, columns=[*_SEIZURE, "point", *method.Measure._fields])


def region_table(onsets: pd.DataFrame, regions: Mapping[str, str], share: float) -> pd.DataFrame:
    table = (
        onsets.assign(region=[regions.get(channel) for channel in onsets["channel"]])
        .groupby([*_SEIZURE, "method", "region"], sort=False, as_index=False)
        .agg(count=("is_onset", "sum"), analysed=("is_onset", "size"), time=("time", "min"))
    )
    table["is_onset"] = method.is_onset_region(table["count"], table["analysed"], share)
    table["time"] = table["time"].where(table["is_onset"])
    return table[[*_SEIZURE, "method", "region", "is_onset", "time", "count", "analysed"]]


def consensus_table(onsets: pd.DataFrame, level: str, share: float) -> pd.DataFrame:
    """How often each channel or region was an onset, of the seizures in which it was analysed."""
    table = onsets.groupby(["subject", "method", level], sort=False, as_index=False).agg(
        seizures=("is_onset", "size"), onsets=("is_onset", "sum")
    )
    table["share"] = table["onsets"] / table["seizures"]
    table["is_onset"] = method.is_consensus(table["onsets"], table["seizures"], share)
    return table


def concordance_table(onsets: pd.DataFrame, consensus: pd.DataFrame) -> pd.DataFrame:
    """Each subject's and method's median κ, between consecutive seizures and between all pairs."""
    rows = []
    agreed = (
        consensus[consensus["is_onset"]].groupby(["subject", "method"])["channel"].agg(";".join)
    )
    for key, table in onsets.groupby(["subject", "method"], sort=False):
        sets = table.pivot(index="seizure", columns="channel", values="is_onset")
        medians = method.concordance(sets.to_numpy(dtype=np.float64))
        rows.append((*key, len(sets), agreed.get(key, ""), *medians))
    return pd.DataFrame(
        rows,
        columns=["subject", "method", "seizures", "channels", "kappa_consecutive", "kappa_all"],
    )


def size_table(summary: pd.DataFrame) -> pd.DataFrame:
    """Each method's missing onsets, and the median share of channels in those that it found."""
    sizes = summary.assign(size=summary["size"].where(summary["found"]), missing=~summary["found"])
    return sizes.groupby("method", sort=False, as_index=False).agg(
        seizures=("found", "size"), no_onset=("missing", "sum"), median_size=("size", "median")
    )


def agreement_table(overlaps: pd.DataFrame) -> pd.DataFrame:
    """For each pair of methods, how many of the cohort's seizures overlap in each way."""
    classes = {name: overlaps["overlap"] == name for name in ("similar", "partial", "minimal")}
    missing = (overlaps["count_a"] == 0).astype(int) + (overlaps["count_b"] == 0)
    flags = {**classes, "one_missing": missing == 1, "both_missing": missing == 2}
    return (
        overlaps.assign(**flags)
        .groupby(_PAIR, sort=False, as_index=False)
        .agg(
            seizures=("overlap", "size"),
            **{name: (name, "sum") for name in flags},
            median_a_in_b=("a_in_b", "median"),
            median_b_in_a=("b_in_a", "median"),
        )
    )


def statistics_table(measures: pd.DataFrame) -> pd.DataFrame:
    """Every test of every measure. One that no seizure qualified for has its row, with n = 0."""
    rows = []
    for name, (point, tests) in method.MEASURES.items():
        table = measures[measures["measure"] == name]
        for band in sorted(set(table["band"]), key=natural_order) or [""]:
            a, b = table.loc[table["band"] == band, ["a", "b"]].to_numpy(dtype=np.float64).T
            rows += [(point, name, band, *test(a, b)) for test in tests]
    return pd.DataFrame(rows, columns=["point", "measure", "band", *method.Significance._fields])


def _described(seizure: MarkedSeizure, found: Localisation, onset: Onset) -> dict[str, object]:
    return {
        "found": onset.found,
        "time": round(seizure.onset + onset.time, 6),
        "latency": round(onset.time, 6),
        "channels": _names(found, onset.channels),
        "count": int(onset.channels.sum()),
        "size": onset.channels.mean(),
    }


def _names(found: Localisation, chosen: np.ndarray) -> str:
    return ";".join(found.channels[index] for index in np.flatnonzero(chosen))
