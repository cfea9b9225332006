"""The files of `ictal states`."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import pandas as pd

from ictal.errors import warn
from ictal.run import Run
from ictal.substates.analyses.pooled import gamma_fits, statistical_tests
from ictal.substates.parameters import CITATION, EVENTS, MODEL, SIGNAL
from ictal.substates.segmentation import Segmented
from ictal.substates.settings import Settings
from ictal.substates.study import Study, joined
from ictal.substates.trace import Trace
from ictal.substates.trace_store import TraceStore, trace_paths, write_series

_FIGURES = 24  # traces, and pools
_SHOWN = {
    "channels": ("Channels", "subject channel hours_scored seizures dropped_by_guard power_rises"),
    "states": (
        "Seizures, in seconds",
        "subject channel onset offset onset_duration proper_duration termination_duration",
    ),
    "fits": ("Gamma fits", "pool variant quantity n mean shape shape_low shape_high kind"),
    "roc": ("ROC curves", "subject channel signal reference auc xi sensitivity specificity"),
}


class Outputs:
    def __init__(self, run: Run, settings: Settings, traces: list[Trace], *, figures: bool) -> None:
        self._run, self._settings, self._traces, self._figures = run, settings, traces, figures
        self._paths = trace_paths(traces)
        self.written: list[Trace] = []

    def add(self, batch: list[Segmented]) -> None:
        """What needs a trace's windows, which are not kept."""
        for each in batch:
            trace = each.survey.trace
            group = self._store.group(trace, window=SIGNAL.window, step=MODEL.step)
            series = {
                "time": each.survey.time,
                "posterior": each.posterior,
                "power": each.survey.power,
            }
            for name, values in series.items():
                write_series(group, name, values, "time")
            if not self._settings.model:
                name = f"models/{self._paths[trace]}" if len(self._traces) > 1 else "model"
                saved = each.model.to_json()
                saved["training"] = trace.names | {"rate": trace.rate} | saved["training"]
                self._run.file(f"{name}.json").write_json(saved)
        if self._figures:
            from ictal.substates.figures.report import draw_traces

            draw_traces(self._run, batch[: max(_FIGURES - len(self.written), 0)], len(self.written))
        self.written += [each.survey.trace for each in batch]

    def finish(self, study: Study) -> pd.DataFrame:
        run, tables = self._run, study.tables()
        tables["channels"] = _in_order(tables["channels"], self._traces)
        fits, tests = [], []
        for number, (pool, traces) in enumerate(self._pools(), 1):
            own = {name: _rows_of(table, traces) for name, table in tables.items()}
            fitted = gamma_fits(own, study.variants if traces else [])
            fits.append(_in_pool(pool, fitted))
            tests.append(_in_pool(pool, statistical_tests(own, fitted)))
            if self._figures and number <= _FIGURES:
                from ictal.substates.figures.report import draw_pool

                means = {t: study.comodulograms[t] for t in traces if t in study.comodulograms}
                draw_pool(run, f"{number}-{pool}", pool, own, fitted, means)
        if self._figures:
            from ictal.substates.figures.report import draw_roc

            draw_roc(run, study.curves)
            if len(self.written) > _FIGURES:
                warn(f"Only the first {_FIGURES} channels are drawn; the tables have them all.")
        for name, table in (tables | {"fits": joined(fits), "tests": joined(tests)}).items():
            run.write_table(f"{name}.csv", table)
        for name, (caption, columns) in _SHOWN.items():
            if name in tables or name == "fits":
                run.show_table(f"{name}.csv", caption, columns.split())
        self._store.finish()
        totals = tables["channels"][["seizures", "dropped_by_guard"]].sum().to_dict()
        run.summary |= {"channels": len(self.written), **totals}
        run.methods = _methods(self._settings)
        return tables["states"]

    @cached_property
    def _store(self) -> TraceStore:
        return TraceStore(self._run.store("states.zarr"), "states", self._traces)

    def _pools(self) -> Iterator[tuple[str, list[Trace]]]:
        """By group; and by channel if a subject has several, lest one seizure count twice."""
        several = len({trace.names["subject"] for trace in self.written}) < len(self.written)
        pools: dict[str, list[Trace]] = {}
        for trace in self.written:
            parts = trace.recording.group, trace.names["channel"] * several
            pools.setdefault(", ".join(filter(None, parts)) or "all", []).append(trace)
        return iter((pools or {"all": []}).items())


def _rows_of(table: pd.DataFrame, traces: list[Trace]) -> pd.DataFrame:
    wanted = {tuple(trace.names.values()) for trace in traces}
    return table.loc[
        [key in wanted for key in zip(table["subject"], table["channel"], strict=True)]
    ]


def _in_order(table: pd.DataFrame, traces: list[Trace]) -> pd.DataFrame:
    keys = [tuple(trace.names.values()) for trace in traces]
    return table.set_index(["subject", "channel"]).loc[keys].reset_index()


def _in_pool(pool: str, table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(pool=pool)[["pool", *table.columns]]


def _methods(settings: Settings) -> str:
    trained = "on a separate recording" if settings.model else "on each channel's own windows"
    text = (
        f"Seizure sub-states were found as in {CITATION}. The modulation index of Morlet phase "
        f"(1–12 Hz) and amplitude (30–250 Hz, or up to {SIGNAL.highest:g} of the sampling rate) "
        f"was taken in {SIGNAL.window:g} s windows every {MODEL.step:g} s, giving 16 means and "
        "their changes. A two-state hidden Markov model with two Gaussians a state, trained "
        f"{trained} by expectation–maximisation from a k-means start, gave the posterior of the "
        f"seizure state. An event was the runs above {EVENTS.possible:g}, joined over gaps under "
        f"{EVENTS.join:g} s; its longest run at {EVENTS.certain:g} or more was the seizure proper, "
        "with onset before it and termination after. Gamma laws were fitted to the durations by "
        "maximum likelihood."
    )
    if settings.guard:
        text += (
            f" An event was kept only if the seizure proper had at least {EVENTS.power_ratio:g} "
            "times the median wavelet power outside events."
        )
    return text
