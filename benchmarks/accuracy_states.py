"""`ictal states` against the truth of simulated slices, on noise, and on two public recordings.

    python benchmarks/accuracy_states.py [simulated] [noise] [controls] [public]

The seeds below were not used while the method was written. Each simulated slice is scored by the
model that was trained on the slice before it.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import ictal
from accuracy_discharges import matches
from harness import public_data
from ictal.simulation.coupled_slice import PLANTED, control_trace
from ictal.simulation.waveforms import pink_noise
from ictal.substates.method import EDGES, whole_durations
from ictal.substates.parameters import SUBSTATES
from ictal.substates.statistics import fit_gamma

SEED, NOISE_SEEDS = 71_000, range(72_000, 72_020)
CONTROL_SEEDS = range(73_000, 73_006)
CONTROLS = {
    "Nested fast activity": {"nested": True},
    "Nested activity and sharp downward spikes": {"nested": True, "spike": -400},
    "Sharp downward spikes alone": {"nested": False, "spike": -400},
    "Sharp upward spikes alone": {"nested": False, "spike": 400},
    "Broad downward spikes alone": {"nested": False, "spike": -400, "width": 0.008},
}
SLICES = 12  # of half an hour each
QUIET = {"report": False, "quiet": True}


def states(inputs: object, **options: object) -> dict[str, pd.DataFrame]:
    """Every table of a run, by its name."""
    with tempfile.TemporaryDirectory() as output:
        ictal.states(inputs, output, **QUIET, **options)
        return {path.stem: pd.read_csv(path) for path in Path(output).glob("*.csv")}


def simulated() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        slices = Path(scratch) / "slices"
        ictal.simulate(slices, kind="slice-states", animals=SLICES, seed=SEED, quiet=True)
        truth = pd.read_csv(slices / "labels.csv")
        print(f"Simulated: {len(truth)} seizures in {SLICES} slices")
        for covariance, current in (("diagonal", "Im"), ("full", None)):
            trained, runs = Path(scratch) / covariance, []
            ictal.states(slices, trained, covariance=covariance, **QUIET)
            models = sorted(trained.glob("models/*/*.json"))
            for number, (subject, own) in enumerate(truth.groupby("subject")):
                recording, other = ictal.open(slices, subject=subject), models[number - 1]
                runs.append(states(recording, model=other, labels=own, current=current))
            tables = {name: pd.concat([run[name] for run in runs]) for name in runs[0]}
            print(f"\n{covariance} covariances")
            _detection(truth, tables)
            if current:
                _shapes(truth, whole_durations(tables["states"].reset_index()))
                _locking(truth, tables["locking"].reset_index())


def _detection(truth: pd.DataFrame, tables: dict[str, pd.DataFrame]) -> None:
    events, roc = tables["states"], tables["roc"].groupby("reference")
    found = pd.concat(
        matches(own, events[events["subject"] == subject].reset_index(drop=True))
        for subject, own in truth.groupby("subject")
    ).dropna(subset="onset")
    used = len(found.drop_duplicates(["subject", "seizure"]))
    print(f"found {len(found)} of {len(truth)}, as {used} events; {len(events) - used} others")
    print(roc["auc"].agg(["mean", "min", "max"]).round(3))
    print(roc[["called", "falsely_called"]].mean().round(3))
    print((found[EDGES] - truth[EDGES]).abs().quantile([0.5, 0.9, 1]).round(1))


def _shapes(truth: pd.DataFrame, measured: pd.DataFrame) -> None:
    print("| sub-state | planted | fit to the true durations | found | true mean | found mean |")
    durations = np.diff(truth[EDGES], axis=1).T
    for name, (shape, _), own in zip(SUBSTATES, PLANTED.substates, durations, strict=True):
        true, found = fit_gamma(own), fit_gamma(measured[name])
        both = (
            f"{f['shape']:.2f} ({f['shape_low']:.2f}–{f['shape_high']:.2f})" for f in (true, found)
        )
        print(
            f"| {name} | {shape} | {' | '.join(both)} | {true['mean']:.1f} | {found['mean']:.1f} |"
        )


def _locking(truth: pd.DataFrame, locking: pd.DataFrame) -> None:
    planted = truth.groupby("subject").first()
    at_rhythm = locking[locking["phase_hz"] == PLANTED.rhythm_hz]
    for period in ("onset", "termination"):
        during = at_rhythm[at_rhythm["period"] == period]
        own = during[during["locked"]]
        turns = np.exp(
            1j * np.radians(own["phase"] - own["subject"].map(planted[f"{period}_phase"]))
        )
        each = np.abs(np.angle(turns, deg=True))
        by_slice = np.abs(np.angle(turns.groupby(own["subject"]).sum(), deg=True))
        print(
            f"{period}: {len(own)} of {len(during)} locked; error of the mean direction "
            f"{np.angle(turns.sum(), deg=True):.1f}°, of the worst slice {by_slice.max():.1f}°, of "
            f"the median seizure {np.median(each):.1f}°; {(each <= 15).mean():.0%} within 15°"
        )
    before = locking[locking["period"] == "baseline"]
    print(
        f"baseline, where nothing is locked: {before['locked'].mean():.1%} of rows called locked, "
        f"{(before['p_corrected'] < 0.05).mean():.1%} with p_corrected < 0.05"
    )


def noise() -> None:
    stretches = [pink_noise([seed], 0, 600_000, channels=1, rate=1000)[0] for seed in NOISE_SEEDS]
    recording = ictal.open(np.stack(stretches), sample_rate=1000)
    counts = states(recording)["channels"][["seizures", "dropped_by_guard"]].sum().to_dict()
    print(f"Pink noise, {len(stretches)} stretches of 10 min: {counts}")
    short = ictal.open(np.stack(stretches)[:, :30_000], sample_rate=1000)
    for method in ("shift", "shuffle"):
        with tempfile.TemporaryDirectory() as output:
            z = ictal.coupling(short, output, surrogate_method=method, **QUIET)["z"]
        print(f"{method} surrogates on their first 30 s: z > 3 in {(z > 3).mean():.1%} of cells")
    for seconds in (30, 120):
        pieces = ictal.open(np.reshape(stretches, (-1, 1000 * seconds)), sample_rate=1000)
        with tempfile.TemporaryDirectory() as output:
            ictal.coupling(pieces, output, **QUIET)
            verdicts = pd.read_csv(Path(output) / "peaks.csv")["verdict"]
        print(f"Cut into pieces of {seconds} s: {verdicts.value_counts().to_dict()}")


def controls() -> None:
    print("| each cycle has | AUC | linear envelope | cubic envelope | change without spikes, % |")
    for name, kind in CONTROLS.items():
        traces = np.concatenate([control_trace(seed, **kind) for seed in CONTROL_SEEDS])
        tables = states(ictal.open(traces, sample_rate=1000), analyses="envelope,spikes")
        areas = (own for _, own in tables["roc"].groupby("signal", sort=False)["auc"])
        cells = [f"{own.min():.2f}–{own.max():.2f}" for own in areas]
        change = tables["spikes"]["posterior_change"]
        print(f"| {name} | {' | '.join(cells)} | {change.min():.1f}–{change.max():.1f} |")


def public() -> None:
    theta, human = public_data() / "rat-theta/theta.edf", public_data() / "human-cluster"
    with tempfile.TemporaryDirectory() as output:
        table = ictal.coupling(theta, output, **QUIET)
    print(table.loc[table.groupby("channel")["mi"].idxmax()].to_string(index=False))
    print(states(theta)["channels"].to_string(index=False))
    truth, tables = (
        pd.read_csv(human / "labels.csv"),
        states(human / "patient", labels=human / "labels.csv"),
    )
    found = matches(truth, tables["states"])[EDGES].add_prefix("found_")
    for table in (tables["channels"], truth.join(found), tables["roc"].round(2)):
        print(table.to_string(index=False))


if __name__ == "__main__":
    warnings.simplefilter("ignore", ictal.IctalWarning)
    parts = {each.__name__: each for each in (simulated, noise, controls, public)}
    for part in sys.argv[1:] or parts:
        parts[part]()
