"""What the reports of `coupling` and `states` show: figures, captions and methods paragraphs."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ictal.errors import counted, warn
from ictal.intervals import Floats, Intervals
from ictal.io.recording import Recording
from ictal.results.outputs import Outputs
from ictal.substates.chance import above_chance, chance_index
from ictal.substates.dropped import tally
from ictal.substates.method import CouplingSurvey, Segmentation, band_weights
from ictal.substates.options import GRID, Grid, StateSettings, Surrogates
from ictal.substates.parameters import (
    ALPHA,
    CITATION,
    CONTROLS,
    CURRENTS,
    EVENTS,
    MAIN,
    MODEL,
    ONE_POOL,
    PERIODS,
    SURROGATES,
    phase_set_name,
)
from ictal.substates.peaks import peak_sentence
from ictal.substates.results import ChannelCoupling, ChannelStates, NamedTables, TraceView
from ictal.substates.trace import FieldTrace

DRAWN = 24  # traces of `states`, and pools
REVIEWED_METHODS = (
    "The seizures that were analysed are those that the review left. The sub-states of any that it "
    "moved or drew came from the same posterior, within the new edges."
)
_COMODULOGRAMS = 32
_COLUMNS = 1000
_HATCHED = " What is hatched was not measured, or held no signal."
_LESS_CHANCE = "less the chance level of so short a window, which is greatest at the lowest phases."
_SURROGATES = {"shift": "circular shifts", "shuffle": "block shuffles"}


def coupling_methods(
    grid: Grid, test: Surrogates, channels: Mapping[FieldTrace, ChannelCoupling]
) -> str:
    if not channels:
        return "Every channel was flat or missing throughout, so nothing was measured."
    text = (
        f"{_conditioning(list(channels), [each.mains for each in channels.values()])} "
        f"{_wavelets(list(channels))} Coupling was the modulation index over 18 phase bins (Tort "
        f"et al. 2010, J Neurophysiol 104:1195; {CITATION}), in {grid.window:g} s windows every "
        f"{grid.step:g} s and over each whole recording. Figures of windows show it less its "
        "chance level: that of Gaussian noise, raised by any excess that most phases shared."
    )
    if any(each.rows["mi"].hasnans for each in channels.values()):
        text += " Bands that held no signal were left out."
    scored, tested = (
        sum(each.rows[name].notna().any() for each in channels.values())
        for name in ("z", "p_corrected")
    )
    if scored:
        text += (
            f" Z-scores were against {test.count} {_SURROGATES[test.method]}, on up to "
            f"{SURROGATES.excerpt * SURROGATES.excerpts:g} s of each channel"
            f"{_share(scored, len(channels))}."
        )
    if not tested:
        return f"{text} No peak was tested against chance."
    return (
        f"{text} A pair of frequencies was above chance at p < {ALPHA:g}, against the distribution "
        "of each surrogate's greatest z over all pairs."
    )


def states_methods(
    parameters: Mapping[str, Any], scored: Sequence[FieldTrace], tables: NamedTables
) -> str:
    if not scored:
        return "No channel had enough usable signal, so no model was trained or applied."
    mains = tables["channels"].query("hours_scored > 0")["mains"]
    bands = (band_weights(t.plan.amplitudes, MODEL.amplitude_edges).any(0).sum() for t in scored)
    phases, train_on = parameters.get("phase_hz"), parameters.get("train_on")
    slow = band_weights(GRID.phase_hz, MODEL.phase_edges, phases).any(0).sum()
    cells = " or ".join(f"{slow * n}" for n in sorted(set(bands)))
    only = f" (of the phases {phase_set_name(phases)} only)" if phases else ""
    if parameters["model"]:
        model = f"A saved two-state hidden Markov model ({parameters['model']}), not trained here,"
    else:
        source = f"the windows of {train_on} alone" if train_on else "each channel's own windows"
        model = (
            f"A two-state hidden Markov model with {MODEL.components} Gaussians a state "
            f"({parameters['covariance']} covariances), trained on {source} by "
            "expectation–maximisation from a k-means start,"
        )
    scaling = (
        "as in the model's training" if parameters["scaling"] == "model" else "over each trace"
    )
    guard = "Events were kept whatever their power."
    if parameters["guard"]:
        guard = (
            f"The detector kept an event only if the seizure proper had at least "
            f"{EVENTS.power_ratio:g} times the baseline's variance in {EVENTS.smoothing:g} s (the "
            "median outside events or, where they left too little, in a quiet 10 s)."
        )
    text = (
        f"Seizure sub-states were found as in {CITATION}. {_conditioning(scored, mains)} "
        f"{_wavelets(scored)} The modulation index was taken in {GRID.window:g} s windows every "
        f"{GRID.step:g} s, giving {cells} means{only} and their changes, scaled {scaling}. "
        f"{model} gave the posterior of the seizure state. "
        f"An event was the runs above {EVENTS.possible:g}, "
        f"joined over gaps under {EVENTS.join:g} s; its longest run at {EVENTS.certain:g} or more, "
        f"if that lasted {EVENTS.shortest:g} s, was the seizure proper, with onset before it and "
        f"termination after. {guard}"
    )
    return " ".join([text, *_analyses(parameters, tables)])


def has_one_model(parameters: Mapping[str, Any]) -> bool:
    return bool(parameters["model"] or parameters.get("train_on"))


def whose_model(parameters: Mapping[str, Any], channels: int) -> str:
    """For the terminal and the top of the report."""
    if parameters["model"]:
        return f"Every channel was given the saved model {parameters['model']}."
    if parameters.get("train_on"):
        return f"Every channel was given the model of {parameters['train_on']}, in model.json."
    if channels == 1:
        return "The channel trained its own model."
    return (
        "Each channel trained its own model, so their sub-states are not measured alike; "
        "--train-on or --model gives them all one, as in the paper."
    )


def _analyses(parameters: Mapping[str, Any], tables: NamedTables) -> Iterator[str]:
    """A sentence for each one that gave anything."""

    def rows(name: str, column: str) -> pd.DataFrame:
        return tables[name].dropna(subset=column) if name in tables else pd.DataFrame()

    if len(rows("fits", "shape")):
        yield "Gamma laws were fitted to the durations by maximum likelihood."
    if len(curves := rows("roc", "auc")):
        known = {"power": "rises in wavelet power", "labels": "the given labels"}
        against = " and ".join(known[name] for name in curves["reference"].unique())
        yield f"The posterior was scored at each time point against {against}."
        if "envelope" in parameters["analyses"]:
            yield "So was that of each signal's lower envelope plus white noise."
    settings, one_model = StateSettings.recorded(parameters), has_one_model(parameters)
    unchanged = parameters.get("not_retrained", [])
    retrained = [name for name in map(phase_set_name, settings.omitted) if name not in unchanged]
    if len(retrained) > bool(unchanged):  # the whole range alone is the model itself
        yield (
            f"For band omission, a model for each set of phases ({', '.join(retrained)}) was "
            "trained on "
            f"{'that same trace and applied to every channel' if one_model else 'each channel'}."
        )
    if unchanged:
        yield (
            f"For band omission at {', '.join(unchanged)}, the saved model was applied to only "
            "those phases, without training it again."
        )
    if "spikes" in parameters["analyses"]:
        how = "that model was applied without the features' changes,"
        if not one_model:
            how = "a model without the features' changes was trained on each channel, and applied"
        yield f"For the spike control, {how} before and after spikes were capped."
    surrogates = f"{parameters['surrogates']} {_SURROGATES[parameters['surrogate_method']]}"
    if len(rows("surrogates", "z")) or len(rows("power", "r")):
        yield (
            f"The first {SURROGATES.transition:g} s of onsets and terminations were z-scored "
            f"against {surrogates}."
        )
    if len(rows("power", "r")):
        yield f"The {CONTROLS.rhythm:g} Hz index was correlated with that rhythm's power."
    if len(rows("charge", "charge_rate")):
        yield f"Synaptic charge was taken in {CURRENTS.bins} bins of each onset and termination."
    if len(rows("locking", "plv")):
        yield "The locking of the current's peaks to the field's phase had Rayleigh's test."
    if len(tests := rows("tests", "p")):
        names = {"Pearson": "Pearson's correlation", "t": "unpaired t", "rank-sum": "rank-sum"}
        used = ", ".join(names[name] for name in tests["test"].unique())
        yield f"Two-tailed tests ({used}) took seizures as independent."


def _conditioning(traces: Sequence[FieldTrace], mains: Iterable[float | None]) -> str:
    slower = Counter(trace.rate for trace in traces if trace.rate != trace.recording.rate)
    lines = Counter(line for line in mains if pd.notna(line))
    steps = [f"decimated to {r:,g} Hz{_share(n, len(traces))}" for r, n in slower.items()]
    steps += [
        f"notched at {f:g} Hz and harmonics{_share(n, len(traces))}" for f, n in lines.items()
    ]
    steps += [] if lines else ["not notched"]
    return f"Signals were {' and '.join(steps)}."


def _wavelets(traces: Sequence[FieldTrace]) -> str:
    """A low sampling rate leaves out the highest amplitudes."""

    def band(hertz: Sequence[float]) -> str:
        return "–".join(f"{f:g}" for f in sorted({hertz[0], hertz[-1]})) + " Hz"

    amplitudes = " or ".join(dict.fromkeys(band(trace.plan.amplitudes) for trace in traces))
    return (
        f"Phase ({band(traces[0].plan.phases)}) and amplitude ({amplitudes}) came from Morlet "
        "wavelets of bandwidth 3 and centre frequency 1."
    )


def _share(count: int, channels: int) -> str:
    return "" if count == channels else f" ({count} of {channels} channels)"


def draw_coupling(
    out: Outputs,
    channels: Mapping[FieldTrace, ChannelCoupling],
    peaks: Mapping[FieldTrace, Mapping[str, Any]],
    parameters: Mapping[str, Any],
) -> None:
    from ictal.substates import figures  # Matplotlib is slow to import

    if len(channels) > _COMODULOGRAMS:
        warn(
            f"Only the first {_COMODULOGRAMS} of {len(channels)} channels are drawn; the tables "
            "have all."
        )
    for number, (trace, found) in enumerate(list(channels.items())[:_COMODULOGRAMS], 1):
        scores = " and its z-score against surrogates" if found.rows["z"].notna().any() else ""
        hatched = _HATCHED if np.isnan(found.course).any() or found.rows["mi"].hasnans else ""
        out.add_figure(
            "-".join(["coupling", str(number), *trace.names.values()]),
            figures.coupling_figure(trace, found, peaks[trace], parameters["window"]),
            f"{peak_sentence(peaks[trace], parameters)} Above, the modulation index over the whole "
            f"recording{scores}. Below, the windows' index, averaged over amplitudes, "
            f"{_LESS_CHANCE}{hatched}",
        )


def views(
    trace: FieldTrace,
    found: Segmentation,
    events: pd.DataFrame,
    outlined: Callable[[int, float, float], np.ndarray | None],
) -> list[TraceView]:
    """The whole trace and, if it has seizures, the one of median length."""
    shown = [(counted(len(events), "seizure"), 0.0, trace.recording.duration)]
    if len(events):
        event = events.sort_values("duration", kind="stable").iloc[len(events) // 2]
        start, stop = event["onset"] - EVENTS.baseline, event["offset"] + EVENTS.baseline
        shown.append((f"Seizure {event['seizure']}", start, stop))
    return [
        TraceView(
            title,
            start,
            stop,
            outlined(number, start, stop),
            Intervals(start, stop) - found.survey.scored,
            *_shown_posterior(found.survey, found.posterior, start, stop),
        )
        for number, (title, start, stop) in enumerate(shown)
    ]


def outline(recording: Recording, start: float, stop: float) -> np.ndarray:
    """A `TraceView`'s outline."""
    edges = np.linspace(start, stop, _COLUMNS + 1)
    columns = (recording.read(edges[i], edges[i + 1])[0] for i in range(_COLUMNS))
    return np.array([(np.fmin.reduce(column), np.fmax.reduce(column)) for column in columns])


def _shown_posterior(
    survey: CouplingSurvey, posterior: np.ndarray, start: float, stop: float
) -> tuple[Floats, np.ndarray]:
    """A `TraceView`'s time and posterior: a line, or each column's extremes if that is too long."""
    rows = survey.rows(start, stop)
    time, posterior = survey.time[rows], posterior[rows]
    if len(time) <= 2 * _COLUMNS:
        return time.copy(), np.where(survey.begins[rows], np.nan, posterior)
    edges = np.linspace(start, stop, _COLUMNS + 1)
    column = np.minimum(np.searchsorted(edges, time, side="right") - 1, _COLUMNS - 1)
    low, high = extremes = np.full((2, _COLUMNS), np.nan, posterior.dtype)
    np.fmin.at(low, column, posterior)
    np.fmax.at(high, column, posterior)
    return (edges[1:] + edges[:-1]) / 2, extremes.T


def draw_traces(out: Outputs, channels: Mapping[FieldTrace, ChannelStates]) -> None:
    from ictal.substates import figures

    drawn = {trace: found for trace, found in channels.items() if found.views}
    if len(channels) > DRAWN:
        warn(f"Only the first {DRAWN} channels are drawn; the tables have them all.")
    for number, (trace, found) in enumerate(drawn.items(), 1):
        events, dropped = found.rows[0]["states"], found.rows[0]["dropped"]
        caption = f"{trace.label}: the signal and the posterior of the seizure state."
        if len(dropped):
            caption += f" Not counted: {tally(dropped)}."
        out.add_figure(
            "-".join(["trace", str(number), *trace.names.values()]),
            figures.trace_figure(trace, events, dropped, found.views),
            caption,
        )


def draw_pool(
    out: Outputs,
    stem: str,
    pool: str,
    tables: NamedTables,
    channels: Mapping[FieldTrace, ChannelStates],
) -> None:
    from ictal.substates import figures

    def add(name: str, figure: Any, caption: str) -> None:
        out.add_figure(
            f"{name}-{stem}", figure, caption if pool == ONE_POOL else f"{pool}: {caption}"
        )

    comodulograms = {t: found.comodulograms for t, found in channels.items() if found.comodulograms}
    if comodulograms:
        plan = min((trace.plan for trace in comodulograms), key=lambda plan: len(plan.amplitudes))
        shared = [np.array(own)[..., : len(plan.amplitudes)] for own in comodulograms.values()]
        sums, counts = np.sum(shared, axis=0)
        chance = chance_index(plan, GRID.window)
        with np.errstate(invalid="ignore"):
            raw = dict(zip(PERIODS, sums / counts, strict=True))
        means = {
            n: above_chance(mi, chance, plan.phases)
            for n, mi in raw.items()
            if np.isfinite(mi).any()
        }
        caption = (
            f"The windows' mean index in the {EVENTS.baseline:g} s before a seizure and in each "
            f"sub-state, from {counted(int(counts.max()), 'seizure')}, {_LESS_CHANCE}"
        )
        if means:
            caption += _HATCHED if np.isnan(list(means.values())).any() else ""
            add("comodulograms", figures.substate_comodulograms(plan, means), caption)

    fits = tables["fits"]
    if len(tables["states"]):
        caption = "Durations, and any gamma fit; in brackets, its shape's 95% interval."
        add("durations", figures.duration_histograms(tables["states"], fits), caption)
    if fits[fits["variant"] != MAIN]["shape"].notna().any():
        caption = "Gamma shapes with 95% intervals, by the phases or features that the model had."
        if "decision" in tables["states"]:
            caption += f" Only {MAIN} follows the review; the others are the detector's own."
        add("variants", figures.variant_shapes(fits), caption)
    if len(tables.get("charge", ())):
        caption = "Charge transfer by bin: the mean over seizures, with its standard error."
        add("charge", figures.charge_figure(tables["charge"]), caption)
    if len(tables.get("locking", ())):
        caption = (
            f"The {CONTROLS.rhythm:g} Hz phase of the currents' peaks, where 0° is the field's "
            "peak. Each seizure is a dot at its phase-locking value, or a cross if it is not "
            "locked; the line is the mean direction."
        )
        add("locking", figures.locking_figure(tables["locking"]), caption)


def draw_roc(out: Outputs, rows: pd.DataFrame) -> None:
    from ictal.substates import figures

    if len(defined := rows[rows["auc"].notna()]):
        caption = (
            "The posterior's ROC curves over time points, averaged over channels. A dot is the "
            f"run's own threshold, {EVENTS.possible:g}."
        )
        if (defined["signal"] != "original").any():
            caption += " An envelope's curve falls for sharp spikes as it does for a fast rhythm."
        out.add_figure("roc", figures.roc_curves(defined), caption)
