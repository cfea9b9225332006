"""The sections of an onset run's report, made from its folder."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import pandas as pd

from ictal.errors import counted
from ictal.localisation.faults import REASONS, by_channel
from ictal.localisation.names import (
    CONSENSUS,
    MARKED_AGREEMENT,
    MARKED_BY_SEIZURE,
    METHOD_CONSENSUS,
    SCALES,
    SHORT_NAMES,
    SUBJECT_CONSENSUS,
    SUMMARY,
)
from ictal.localisation.parameters import FEWEST_FOR_EFFECT, Comparison
from ictal.reporting.numbers import percent
from ictal.reporting.sections import (
    SIGNAL_QUALITY,
    Picture,
    ReportSection,
    ReportTable,
    stored_figures,
)
from ictal.results.events import CHANNEL_SEPARATOR
from ictal.results.folder import Results
from ictal.results.quality import QUALITY

_ANSWER = ["subject", "seizure", "method"]
_SHARES = ("share", "median_size", "median_a_in_b", "median_b_in_a")
_RATES = ("sensitivity", "specificity", "precision")
_MOST_MAPS = 16  # subjects
_FORMATS = dict.fromkeys(_SHARES + _RATES, percent) | {"threshold": "{:g}".format}
#: What each measure's test asks. Step 4 of method.py defines them.
_QUESTIONS = {
    "fixed_baseline": "Against a fixed baseline, do Imprint's channels rise more than the EI's?",
    "moving_baseline": "Against a moving baseline, do the EI's channels rise more than Imprint's?",
    "per_channel_baseline": "Against their own baselines, do Imprint's rise more than the LEM's?",
    "pooled_baseline": "Against a pooled baseline, do the LEM's rise more than Imprint's?",
    "preictal_power": "Before the seizure, have the LEM's channels more power than Imprint's?",
    "low_frequencies": "Does the EI share more of the LEM's fast channels than of its slow ones?",
    "electrodecrement": "Does a decrement go with Imprint's share of the LEM's channels?",
    "removal_imprint_in_lem": "Without decrements, does the share of Imprint's channels that the "
    "LEM names change with their number?",
    "removal_lem_in_imprint": "Without decrements, does the share of the LEM's channels that "
    "Imprint names change with the number of Imprint's?",
    "entropy_relaxation": "Does an empty LEM that needs a higher entropy limit name more channels?",
}
_HEADINGS = {
    "latency": "Onset time (s)",
    "first": "First channel (s)",
    "count": "Number of channels",
    "kappa_consecutive": "Median κ, consecutive seizures",
    "kappa_all": "Median κ, all pairs",
    "onsets": "Seizures that began there",
    "no_onset": "With no onset found",
    "median_size": "Median share of channels in an onset",
    "method_a": "Method A",
    "method_b": "Method B",
    "one_missing": "No onset by one",
    "both_missing": "No onset by either",
    "median_a_in_b": "Median share of A in B",
    "median_b_in_a": "Median share of B in A",
    "methods": "Methods that vote",
    "voted": "Seizures with a vote",
    "analysed": "Channels judged",
    "shared": "Marked and named",
    "not_judged": "Marked, not judged",
    "point": "Decision point",
    "found": "Seizures with an onset",
    "kappa": "Median κ with the row above",
}


def page(results: Results) -> tuple[dict[str, Any], list[ReportSection]]:
    """The headline, and the sections."""
    sections = [
        ReportSection("Onset channels", tables=[*_channels(results)]),
        *_agreed(results),
        *_marked(results),
        *_quality(results),
        *_regions(results),
        *stored_figures(results),
        *_across_seizures(results),
        ReportSection("The methods compared", tables=[*_compared(results)]),
        _tests(results),
    ]
    summary = dict(results.record["summary"])
    if left_out := summary.pop("left_out", None):
        summary["Bad channels, which were left out"] = left_out
    return summary, sections


def _channels(results: Results) -> Iterator[ReportTable]:
    first = results.table("onset.csv").groupby(_ANSWER)["latency"].min().rename("first")
    rows = results.table(SUMMARY).join(first, on=_ANSWER)
    caption = f"Each method's onset, in seconds from the marked one ({SUMMARY})."
    columns = [*_ANSWER, "latency", "first", "count", "channels", "note"]
    if (rows["first"] < rows["latency"]).any():
        caption += " The EI's onset time is that of its top channel, which need not be its first."
    else:
        columns.remove("first")
    yield _table(rows[columns], caption)


def consensus_by_subject(results: Results) -> pd.DataFrame:
    """Each subject's `seizures`, those that were `voted` on, and its `channels` in words."""
    votes = results.table(METHOD_CONSENSUS).groupby("subject", sort=False)["voted"]
    rows = votes.agg(seizures="size", voted="sum")
    names: dict[str, list[str]] = {subject: [] for subject in rows.index}
    for row in results.table(SUBJECT_CONSENSUS).to_dict("records"):
        if row["is_onset"]:
            names[row["subject"]].append(f"{row['channel']} ({row['onsets']} of {row['seizures']})")
    return rows.assign(channels=[", ".join(own) or "none" for own in names.values()]).reset_index()


def _agreed(results: Results) -> Iterator[ReportSection]:
    if not results.holds(METHOD_CONSENSUS):
        return
    rule, rows = results.record["parameters"]["comparison"], results.table(METHOD_CONSENSUS)
    most = percent(rule.get("widespread", Comparison.widespread))
    text = (
        f"A method votes in a seizure if it names any channel, but no more than {most} of them. "
        "The consensus is the channels that most of the voting methods name, and needs two such "
        "methods. They all read the same signal, so they can be wrong together."
    )
    rows["methods"] = [
        ", ".join(SHORT_NAMES[name] for name in names.split(";") if name) or "none"
        for names in rows["methods"].fillna("")
    ]
    rows["channels"] = rows["channels"].where(rows["voted"], "no vote")
    tables = [_table(rows.drop(columns="voted"), f"In each seizure ({METHOD_CONSENSUS}).")]
    subjects = consensus_by_subject(results)
    if (subjects["seizures"] > 1).any():
        caption = (
            f"Across seizures: the channels in the consensus of {_consensus(results)} or more of "
            f"the seizures with a vote in which they were judged ({SUBJECT_CONSENSUS})."
        )
        tables.insert(0, ReportTable.of(subjects, caption, _HEADINGS))
    yield ReportSection("Consensus of the methods", text, tables)


def _marked(results: Results) -> Iterator[ReportSection]:
    if not results.holds(MARKED_AGREEMENT):
        return
    text = (
        "Sensitivity is the share of the marked channels that were named, specificity the share of "
        "the others that were not, and precision the share of the named ones that were marked. "
        "Cohen's κ is 1 for the same channels and 0 at chance, as for naming all or none."
    )
    captions = {
        MARKED_AGREEMENT: f"For what began {_consensus(results)} or more of a subject's seizures",
        MARKED_BY_SEIZURE: "In each seizure",
    }
    rows = {name: results.table(name) for name in captions}
    if len(rows[MARKED_BY_SEIZURE]) == len(rows[MARKED_AGREEMENT]):
        captions = {MARKED_AGREEMENT: "In each subject's one seizure"}
    headings = _HEADINGS | {"kappa": "κ"}
    tables = [
        ReportTable.of(rows[name], f"{caption} ({name}).", headings, _FORMATS)
        for name, caption in captions.items()
    ]
    yield ReportSection("Agreement with the marked channels", text, tables)


def _across_seizures(results: Results) -> Iterator[ReportSection]:
    concordance = results.table("concordance.csv")
    repeated = concordance[concordance["seizures"] > 1]
    if repeated.empty:
        return
    from ictal.localisation.cohort_figures import concordance_figure

    caption = (
        f"Each method's own consensus: the channels that began {_consensus(results)} or more of a "
        "subject's seizures (concordance.csv). Cohen's κ is 1 where two seizures began in the same "
        "channels, and 0 at chance."
    )
    section = ReportSection("Concordance across seizures", tables=[_table(concordance, caption)])
    caption = (
        "How alike a subject's onsets are, with its number of seizures in brackets. A method has "
        "no mark where κ is undefined, as when it never found an onset."
    )
    figure = concordance_figure(repeated)
    section.pictures.append(Picture.drawn(results.location, "concordance", figure, caption))
    subjects = repeated["subject"].unique().tolist()
    section.pictures += _subject_maps(results, subjects[:_MOST_MAPS])
    if len(subjects) > _MOST_MAPS:
        section.text = f"The channels of only the first {_MOST_MAPS} subjects are drawn."
    yield section


def _subject_maps(results: Results, subjects: list[str]) -> Iterator[Picture]:
    from ictal.localisation.cohort_figures import subject_figure

    onsets = results.table("onset.csv")
    votes = results.table(METHOD_CONSENSUS) if results.holds(METHOD_CONSENSUS) else None
    recorded = {each["subject"]: each["channels"] for each in results.record["inputs"]}
    for number, subject in enumerate(subjects, 1):
        own = onsets[onsets["subject"] == subject]
        judged = own.groupby("channel")["seizure"].nunique()
        quiet = set(judged.index[judged == own["seizure"].nunique()])
        quiet -= set(own.loc[own["is_onset"], "channel"])
        channels = [name for name in recorded[subject] if name not in quiet]
        if not channels:
            continue
        if votes is not None:
            voted = votes[(votes["subject"] == subject) & votes["voted"]]
            agreed = own.drop_duplicates(["seizure", "channel"]).merge(voted, on="seizure")
            agreed["is_onset"] = [
                f";{name};" in f";{names};"
                for name, names in zip(agreed["channel"], agreed["channels"], strict=True)
            ]
            own = pd.concat([own, agreed.assign(method=CONSENSUS)])
        others = f" No method named its {counted(len(quiet), 'other channel')}." if quiet else ""
        caption = f"{subject}: the onset channels of each seizure, in colour.{others}"
        figure = subject_figure(own, channels)
        yield Picture.drawn(results.location, f"onsets-{number}", figure, caption)


def _quality(results: Results) -> Iterator[ReportSection]:
    """In place of the usual section, whose shares of the recorded time would mislead here."""
    if not results.holds(QUALITY):
        return
    rows = by_channel(results.table(QUALITY))
    if rows.empty:
        yield ReportSection(SIGNAL_QUALITY, "No fault was found on any channel around a seizure.")
        return
    rows = rows.assign(
        problem=rows["problem"].replace(REASONS),
        fate=rows["scored"].map({False: "left out", True: "kept, in doubt"}),
    )
    text = (
        "A channel that was left out of a seizure is not judged in it: the seizure may have begun "
        "there. It counts in no reference, baseline, share or agreement."
    )
    columns = ["subject", "channel", "problem", "fate", "seizures"]
    caption = f"The channels with a fault around a seizure ({QUALITY})."
    headings = {"fate": "What was done", "seizures": "In seizure"}
    yield ReportSection(SIGNAL_QUALITY, text, [ReportTable.of(rows[columns], caption, headings)])


def _regions(results: Results) -> Iterator[ReportSection]:
    if not results.holds("region_onset.csv"):
        return
    rows, shares = results.table("region_onset.csv"), results.table("region_consensus.csv")
    named = [
        f"{row['region']} ({row['count']} of {row['analysed']})" if row["is_onset"] else ""
        for row in rows.to_dict("records")
    ]
    by_seizure = rows.assign(regions=named).groupby(_ANSWER, sort=False)["regions"]
    regions = by_seizure.agg(lambda names: ", ".join(filter(None, names)) or "none")
    caption = "Each onset region, with how many of its channels were named (region_onset.csv)."
    tables = [_table(regions.reset_index(), caption)]
    if (shares["seizures"] > 1).any():
        caption = (
            "The regions that began any seizure (region_consensus.csv). One is in the consensus "
            f"from {_consensus(results)} of the seizures in which it was analysed."
        )
        begun = shares[shares["onsets"] > 0].rename(columns={"is_onset": "in_the_consensus"})
        tables.append(_table(begun, caption))
    yield ReportSection("Onset regions", tables=tables)


def _compared(results: Results) -> Iterator[ReportTable]:
    yield _table(results.table("sizes.csv"), "The size of each method's onsets (sizes.csv).")
    rule, agreement = results.record["parameters"]["comparison"], results.table("agreement.csv")
    if len(agreement):
        caption = (
            "Seizures by the overlap of two methods' channels (agreement.csv). Similar is above "
            f"{percent(rule['similar'])} both ways, and minimal is below "
            f"{percent(rule['minimal'])} both ways."
        )
        yield _table(agreement, caption)
    scan = results.table("threshold_scan.csv")
    scan["size"] = scan["size"].where(scan["found"])
    rows = (
        scan.groupby(["method", "threshold"], sort=False)
        .agg(found=("found", "sum"), median_size=("size", "median"), kappa=("kappa", "median"))
        .reset_index()
    )
    rows.insert(1, "varied", [SCALES[name].threshold_label for name in rows["method"]])
    caption = "What other thresholds would find, over all the seizures (threshold_scan.csv)."
    yield _table(rows, caption)


def _tests(results: Results) -> ReportSection:
    title, rows = "Why the methods differ", results.table("statistics.csv")
    tested = rows[rows["n"] > 0]
    if tested.empty:
        return ReportSection(title, "No seizure qualified for any test at the decision points.")
    others = len(rows) - len(tested)
    text = f"No seizure qualified for {counted(others, 'other test')}." if others else ""
    # Earlier releases stored a name for the effect of any number of seizures.
    effects = tested["effect"].where(tested["n"] >= FEWEST_FOR_EFFECT)
    tested = tested.assign(measure=tested["measure"].map(_QUESTIONS), effect=effects)
    caption = (
        "The tests at the decision points (statistics.csv), where n is the seizures that qualify. "
        "The statistic is Wilcoxon's Z, Fisher's odds ratio or Spearman's ρ, and r is the size of "
        f"the effect, which is put in words only from {FEWEST_FOR_EFFECT} seizures. A dash marks "
        "too few seizures, or too little variation."
    )
    headings = _HEADINGS | {"r": "Effect size (r)", "measure": "Question"}
    table = ReportTable.of(tested, caption, headings)
    from ictal.localisation.cohort_figures import decision_figure

    figure = decision_figure(results.table("decision_points.csv"), rows)
    caption = (
        "The measures that were tested (decision_points.csv). A dot is one seizure, and a line "
        "joins its two sets of channels. “Only” marks those that the other method did not name."
    )
    picture = Picture.drawn(results.location, "decision-points", figure, caption)
    return ReportSection(title, text, [table], [picture])


def _consensus(results: Results) -> str:
    return percent(results.record["parameters"]["comparison"]["consensus"])


def _table(rows: pd.DataFrame, caption: str) -> ReportTable:
    if "channels" in rows:
        names = rows["channels"].str.replace(CHANNEL_SEPARATOR, ", ")
        rows = rows.assign(channels=names.replace("", "none"))
    return ReportTable.of(rows, caption, _HEADINGS, _FORMATS)
