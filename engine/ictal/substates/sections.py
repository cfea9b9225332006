"""The pages of `coupling` and `states`: a section for each analysis that was asked for.

They are made from the folder's tables, so they serve a reviewed folder and an older one too.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from ictal.errors import counted
from ictal.reporting.numbers import where_scored
from ictal.reporting.sections import ReportSection, ReportTable, StoredFigures
from ictal.results.decisions import UNREVIEWED
from ictal.results.folder import Results
from ictal.substates.analyses import SPIKE_VARIANTS
from ictal.substates.dropped import still_dropped, stored_dropped, why_no_seizure
from ictal.substates.parameters import ALPHA, CONTROLS, CURRENTS, EVENTS, MAIN, ONE_POOL, SURROGATES
from ictal.substates.peaks import UNTESTED, stored_peaks, why_untested
from ictal.substates.report import has_one_model, whose_model
from ictal.substates.results import CHANNELS, DROPPED, OTHERS, PEAKS, REVIEWED_SEIZURES, SEIZURES
from ictal.substates.statistics import FEWEST

Page = tuple[Mapping[str, Any], list[ReportSection]]
_NAMES = "subject channel"
_HEADINGS = {
    "phase_hz": "Phase (Hz)",
    "amplitude_hz": "Amplitude (Hz)",
    "detector_seizures": "Seizures before the review",
    "power_rises": "Lasting rises in power",
    "truncated": "Cut by a break",
    "detector_onset": "Detector's onset (s)",
    "detector_offset": "Detector's offset (s)",
    "called": f"Sensitivity at {EVENTS.possible:g}",
    "run_specificity": f"Specificity at {EVENTS.possible:g}",
    "low_hz": "From (Hz)",
    "high_hz": "To (Hz)",
    "share_significant": f"Share of all pairs with z > {SURROGATES.significant:g}",
    "posterior_change": "Change in the posterior (%)",
    **{f"{n}_duration_change": f"Change in {n} (s)" for n in ("onset", "termination")},
    "proper_duration_change": "Change in the seizure proper (s)",
}


def _table(rows: pd.DataFrame, columns: str, caption: str) -> list[ReportTable]:
    """None without rows, for which the section's text gives the reason."""
    shown = rows[[name for name in columns.split() if name in rows]]
    if "pool" in shown and set(shown["pool"]) == {ONE_POOL}:
        shown = shown.drop(columns="pool")
    return [ReportTable.of(shown, caption, _HEADINGS)] if len(rows) else []


def coupling_page(results: Results) -> Page:
    peaks, parameters = stored_peaks(results), results.record["parameters"]
    text = (
        "Some pair of frequencies has the highest index even in noise. A channel's coupling is "
        f"above chance if a pair has p < {ALPHA:g}, allowing for the search over every pair; about "
        f"one channel of noise in {1 / ALPHA:.0f} does. The table gives the highest such pair, or "
        "else the highest of all. Sharp waveforms pass this test too, without any fast rhythm."
    )
    if not results.holds(PEAKS):
        text += (
            " An earlier version made these results without that test, so a peak that its figures "
            "name is only the highest index; run the command again."
        )
    elif (peaks["verdict"] == UNTESTED).any():
        text += f" Where it says untested, {why_untested(parameters)}."
    columns = f"{_NAMES} hours_measured verdict phase_hz amplitude_hz mi z p_corrected"
    file = f" ({PEAKS})" if results.holds(PEAKS) else ""
    tables = _table(peaks, columns, f"Each channel's highest index, and its evidence{file}.")
    drawn = StoredFigures(results).section("Comodulograms", "", "coupling")
    sections = [ReportSection("Is there coupling?", text, tables)]
    return results.record["summary"], sections + ([drawn] if drawn.pictures else [])


def states_page(results: Results) -> Page:
    return results.record["summary"], list(_StatesPage(results).sections())


class _StatesPage:
    def __init__(self, results: Results) -> None:
        self._results, self._section = results, StoredFigures(results).section
        self._parameters = results.record["parameters"]
        self._channels, self._fits = results.table(CHANNELS), results.table("fits.csv")
        self._reviewed = "detector_seizures" in self._channels
        self._file = REVIEWED_SEIZURES if self._reviewed else SEIZURES
        self._events = events = results.table(self._file)
        self._seizures = events[events["counted"].astype(bool)] if self._reviewed else events

    def sections(self) -> Iterator[ReportSection]:
        asked = self._parameters["analyses"]
        yield self._counts()
        yield from self._dropped_events()
        for title, kind in (("Traces", "trace"), ("Coupling by sub-state", "comodulograms")):
            if (drawn := self._section(title, "", kind)).pictures:
                yield drawn
        yield self._durations()
        if {"roc", "envelope"} & set(asked) or self._parameters["labels"]:
            yield self._roc()
        builders = {
            "envelope": self._envelope,
            "omission": self._omission,
            "spikes": self._spikes,
            "surrogates": self._surrogates,
            "power": self._power,
        }
        yield from (build() for name, build in builders.items() if name in asked)
        if self._parameters["current"] is not None:
            yield from (self._charge(), self._locking())

    def _counts(self) -> ReportSection:
        channels = self._channels.copy()
        unscored = channels["hours_scored"] == 0
        counts = ["seizures", "detector_seizures", "dropped_by_guard", "power_rises"]
        for name in channels.columns.intersection(counts):
            channels[name] = where_scored(channels[name], channels["hours_scored"])
        text = "Each seizure is split into its onset, the seizure proper and its termination."
        if not unscored.all():
            text += " " + whose_model(self._parameters, len(channels))
        if channels["subject"].duplicated().any():
            text += " Channels are counted apart, so a seizure that shows on two counts twice."
        if unscored.any():
            text += (
                " A channel that was not scored has no count: it is not known to be seizure-free."
            )
        if self._reviewed:
            text += " The events dropped for want of power, and the rises, are the detector's own."
        text += self._why_none(self._seizures, "", "There is no table of seizures")
        text = " ".join([text, *why_no_seizure(self._results, self._channels)])
        columns = f"{_NAMES} hours_scored hours_not_scored {' '.join(counts)}"
        tables = _table(channels, columns, f"Channels ({CHANNELS}).")
        columns = "onset offset onset_duration proper_duration termination_duration truncated"
        columns = f"{_NAMES} seizure {columns} power_ratio"
        tables += _table(self._seizures, columns, f"The seizures that count ({self._file}).")
        return ReportSection("Seizures", text, tables + (self._said() if self._reviewed else []))

    def _dropped_events(self) -> Iterator[ReportSection]:
        if not self._results.holds(DROPPED) and self._channels["dropped_by_guard"].any():
            text = "An earlier version only counted them; run the command again to list them."
            yield ReportSection("Dropped events", text)
        elif len(every := stored_dropped(self._results)):
            rows = still_dropped(every, self._seizures)
            text = (
                f"A seizure needs a seizure proper ({EVENTS.shortest:g} s at a posterior of "
                f"{EVENTS.certain:g})"
            )
            if self._parameters["guard"]:
                text += f", with {EVENTS.power_ratio:g} times the baseline's power"
            text += (
                ". These events fell short, and count only if you accept them in the review "
                f"page's list of {OTHERS.lower()}."
            )
            if len(rows) < len(every):
                text += (
                    f" The review made seizures of {len(every) - len(rows)} of the {len(every)}."
                )
            rows = rows.sort_values("power_ratio", ascending=False, kind="stable")
            columns = f"{_NAMES} onset offset reason power_ratio"
            tables = _table(rows, columns, f"The strongest first ({DROPPED}).")
            yield ReportSection("Dropped events", text, tables)

    def _said(self) -> list[ReportTable]:
        events = self._events
        edges = events[["onset", "offset"]].to_numpy()
        moved = (edges != events[["detector_onset", "detector_offset"]].to_numpy()).any(axis=1)
        rows = events[moved | (events["decision"] != UNREVIEWED) | ~events["counted"]]
        rows = rows.astype({"grade": "Int64"}).replace("", None).dropna(axis="columns", how="all")
        columns = "decision counted onset offset detector_onset detector_offset grade seizure_type"
        caption = f"The review beside the detector, for each event that it touched ({self._file})."
        return _table(rows, f"{_NAMES} seizure {columns} reviewer", caption)

    def _durations(self) -> ReportSection:
        text = (
            "A gamma law is fitted to each duration, and to the intervals between seizures. Its "
            "kind is deterministic if the shape is above 1, stochastic if below, and Poisson if "
            "these seizures cannot tell it from 1. Fits and tests take seizures as independent, "
            "which those of one subject are not."
        )
        fitted, fits = self._fitted(self._fits[self._fits["variant"] == MAIN], "")
        tested, tests = self._tests("durations")
        return self._section("Durations", text + fitted + tested, "durations", *fits, *tests)

    def _roc(self) -> ReportSection:
        labels = ", and against the labels that were given" if self._parameters["labels"] else ""
        text = (
            "The receiver operating characteristic (ROC) scores the posterior at each time point "
            f"against a rise in wavelet power{labels}. The area under its curve (AUC) has a 95% "
            f"interval if the reference has {FEWEST} or more seizures in that channel, and the "
            "area is under 1. The AUC and the fitted ξ take in every threshold, however small, so "
            f"they flatter the run, which made its events at a posterior of {EVENTS.possible:g}."
        )
        said, tables = self._curves(original=True)
        return self._section("The posterior against a reference", text + said, "roc", *tables)

    def _envelope(self) -> ReportSection:
        text = (
            "The same model is given each signal's lower envelope, with white noise in place of "
            "its fast activity. An AUC that stays near the original's, above, shows that the "
            "envelope is enough to make the states. An AUC that falls does not show a nested fast "
            "rhythm: in simulations it falls as far for sharp spikes that have none, since the "
            "envelope smooths them away too."
        )
        said, tables = self._curves(original=False)
        return ReportSection("Envelope control", text + said, tables)

    def _curves(self, *, original: bool) -> tuple[str, list[ReportTable]]:
        rows = self._rows("roc")
        if rows.empty:
            return self._why_none(rows, ""), []
        rows = rows[(rows["signal"] == "original") == original]
        text = self._detectors_own("It judges the detector")
        if "auc_low" not in rows:
            text += " An earlier version made no intervals; run the command again for them."
        if undefined := int(rows["auc"].isna().sum()):
            text += (
                f" In {counted(undefined, 'row')} the reference has no seizure, or nothing else, "
                "so there is no curve."
            )
        columns = f"{_NAMES} signal reference auc auc_low auc_high xi called run_specificity"
        caption = "Sensitivity and specificity are shares of time (roc.csv)."
        rows = rows.assign(run_specificity=1 - rows["falsely_called"])
        return text, _table(rows, columns, caption)

    def _omission(self) -> ReportSection:
        text = "The seizures are found again by models that had only some phase frequencies."
        if unchanged := self._parameters.get("not_retrained"):
            text += f" At {', '.join(unchanged)}, the saved model served without training it again."
        elif "phase_sets" in self._parameters and has_one_model(self._parameters):
            text += " They were trained once, on the same trace as the main model."
        else:  # as an earlier release did even with a saved model
            text += " Each channel trained its own."
        if nothing := self._why_none(self._rows("variants"), "no model found a seizure", own=True):
            return ReportSection("Band omission", text + nothing)
        variants = self._fits[~self._fits["variant"].isin([MAIN, *SPIKE_VARIANTS])]
        fitted, fits = self._fitted(variants, "variant")
        tested, tests = self._tests("omission")
        text += self._detectors_own("Nobody reviewed those models' events") + fitted + tested
        return self._section("Band omission", text, "variants", *fits, *tests)

    def _spikes(self) -> ReportSection:
        rows = self._rows("spikes")
        text = (
            "Spikes are capped in the fast band, and a model without the features' changes is "
            "applied before and after. A small change shows that the states do not rest on the "
            "spikes' height. It does not show a nested fast rhythm: in simulations the change is "
            "as small for sharp spikes that have none, since a capped spike keeps its phase."
        )
        if nothing := self._why_none(rows, "no seizure could be measured"):
            return ReportSection("Spike control", text + nothing)
        if rows.isna().any(axis=None):
            text += " A change is empty where that model found no such seizure"
            text += ", or where the review moved or drew it." if self._reviewed else "."
        columns = " ".join(rows.columns)
        tables = _table(rows, columns, "How much each seizure changed (spikes.csv).")
        fitted, fits = self._fitted(
            self._fits[self._fits["variant"].isin(SPIKE_VARIANTS)], "variant"
        )
        tested, tests = self._tests("spikes")
        kind = "" if "omission" in self._parameters["analyses"] else "variants"
        return self._section("Spike control", text + fitted + tested, kind, *tables, *fits, *tests)

    def _surrogates(self) -> ReportSection:
        rows = self._rows("surrogates")
        text = (
            f"The {SURROGATES.transition:g} s from the start of each onset and termination are set "
            f"against surrogates. The z-score is the greatest at {CONTROLS.rhythm:g} Hz phase. It "
            f"is called significant above {SURROGATES.significant:g}, which does not allow for the "
            "search over amplitudes."
        )
        text += self._why_none(rows, "no seizure has sub-states and unbroken signal there")
        for period, own in rows.groupby("period") if len(rows) else ():
            text += f" Significant at {period}: {own['significant'].sum()} of {len(own)} tested."
        caption = "Coupling against surrogates (surrogates.csv)."
        tables = _table(rows, " ".join(rows.columns), caption)
        return ReportSection("Surrogates", text + self._lacking(rows), tables)

    def _power(self) -> ReportSection:
        rows = self._rows("power")
        text = (
            f"The index at {CONTROLS.rhythm:g} Hz phase is correlated with {CONTROLS.rhythm:g} Hz "
            "power through each onset and termination. True coupling gives no positive correlation."
        )
        low, high = CONTROLS.high_band
        cause = f"no seizure has a significant band, and none was measured at {low:g}–{high:g} Hz"
        text += self._why_none(rows, cause) + self._lacking(rows)
        if len(rows) and rows["r"].isna().any():
            text += f" A correlation is empty where there are under {FEWEST} windows that vary."
        caption = "The index against power, in each band of amplitudes (power.csv)."
        return ReportSection("Power control", text, _table(rows, " ".join(rows.columns), caption))

    def _charge(self) -> ReportSection:
        rows = self._rows("charge")
        text = (
            "The charge that excitatory (EPSC) or inhibitory (IPSC) postsynaptic currents carry "
            "in a second, in the current's own unit."
        )
        if nothing := self._why_none(rows, "no seizure has sub-states and a usable current"):
            return ReportSection("Charge", text + nothing)
        groups = rows.groupby([*_NAMES.split(), "current_type", "period"], sort=False)
        means = groups.agg(seizures=("seizure", "nunique"), mean_charge=("charge_rate", "mean"))
        means = means.reset_index()
        tables = _table(means, " ".join(means.columns), "Means over the bins of charge.csv.")
        tested, tests = self._tests("charge")
        text += self._lacking(rows) + tested
        return self._section("Charge", text, "charge", *tables, *tests)

    def _locking(self) -> ReportSection:
        rows = self._rows("locking")
        text = (
            "Whether the current's peaks keep to one phase of the field. The phase-locking value "
            f"(PLV) needs {CURRENTS.least_peaks} peaks. Thresholds are raised until it passes "
            f"{CURRENTS.locked:g}, which makes locking look commoner than it is, so use the count "
            "that allows for that search."
        )
        if nothing := self._why_none(rows, "no seizure has sub-states and a usable current"):
            return ReportSection("Phase locking", text + nothing)
        own = rows[rows["phase_hz"] == CONTROLS.rhythm]
        own = own.assign(held=own["locked"] & (own["p_corrected"] < ALPHA))
        counts = own.groupby([*_NAMES.split(), "current_type", "period"], sort=False).agg(
            seizures=("seizure", "size"),
            with_enough_peaks=("plv", "count"),
            mean_plv=("plv", "mean"),
            locked=("locked", "sum"),
            locked_allowing_for_the_search=("held", "sum"),
        )
        counts = counts.reset_index().replace({"period": {"proper": "seizure proper"}})
        caption = f"Locking at {CONTROLS.rhythm:g} Hz; locking.csv has every frequency."
        tables = _table(counts, " ".join(counts.columns), caption)
        tested, tests = self._tests("locking")
        text += self._lacking(rows) + tested
        return self._section("Phase locking", text, "locking", *tables, *tests)

    def _fitted(self, fits: pd.DataFrame, more: str) -> tuple[str, list[ReportTable]]:
        text = ""
        if missing := int(fits["shape"].isna().sum()):
            text = (
                f" {missing} of {counted(len(fits), 'fit')} could not be made: each needs "
                f"{EVENTS.least_durations} unlike values above 0 that no break cut short."
            )
        caption = "Gamma fits, with the shape's 95% interval; means are in seconds (fits.csv)."
        caption += self._detectors_own("Nobody reviewed these models' events") if more else ""
        columns = f"pool {more} quantity n mean shape shape_low shape_high kind"
        fits = fits.assign(quantity=fits["quantity"].replace("proper", "seizure proper"))
        return text, _table(fits[fits["n"] > 0], columns, caption)

    def _tests(self, analysis: str) -> tuple[str, list[ReportTable]]:
        tests = self._rows("tests")
        tests = tests[tests["analysis"] == analysis]
        made, text = tests[tests["p"].notna()].dropna(axis="columns", how="all"), ""
        if len(made) < len(tests):
            text = (
                f" {len(tests) - len(made)} of {counted(len(tests), 'test')} could not be made: "
                f"each needs {FEWEST} values or more on either side, and a correlation needs them "
                "to vary."
            )
        if made.empty:
            return text, []
        words = {"epsc": "EPSC", "ipsc": "IPSC", "proper": "seizure proper"}
        made = made.assign(comparison=made["comparison"].replace(words, regex=True))
        columns = "pool comparison test n n_other mean mean_other statistic p p_corrected strength"
        caption = "Tests (tests.csv)."
        if "p_corrected" in made:
            caption += " The paper's Bonferroni factor is applied only where it has one."
        return text, _table(made, columns, caption)

    def _rows(self, name: str) -> pd.DataFrame:
        """Some tables are not written when no channel was scored."""
        held = self._results.holds(f"{name}.csv")
        return self._results.table(f"{name}.csv") if held else pd.DataFrame()

    def _why_none(
        self, rows: pd.DataFrame, cause: str, what: str = "This gave nothing", *, own: bool = False
    ) -> str:
        """`own` is for an analysis that finds seizures of its own."""
        if len(rows):
            return ""
        if not self._channels["hours_scored"].any():
            cause = "no channel could be scored"
        elif self._seizures.empty and not own:
            cause = "the review left no seizure" if self._reviewed else "no seizure was found"
        return f" {what}, since {cause}."

    def _lacking(self, rows: pd.DataFrame) -> str:
        have = len(rows.drop_duplicates([*_NAMES.split(), "seizure"])) if len(rows) else 0
        if not 0 < have < len(self._seizures):
            return ""
        return (
            f" {len(self._seizures) - have} of the {len(self._seizures)} seizures gave nothing, "
            "for want of sub-states or of usable signal."
        )

    def _detectors_own(self, reason: str) -> str:
        own = f" {reason}, so this is the detector's own and does not follow the review."
        return own if self._reviewed else ""
