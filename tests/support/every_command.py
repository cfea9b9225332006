"""A small run of each command that computes, and the tables that it writes."""

import shlex

import ictal
from support.command import run_command

SIMULATED = {
    "cohort": {"animals": 2, "hours": 1.5, "channels": 2, "rate": 100},
    "slices": {"kind": "slice-discharges", "animals": 1, "hours": 0.2, "rate": 1000},
    "patched": {"kind": "slice-states", "animals": 1, "hours": 0.1, "rate": 600},
    "patients": {"kind": "onset", "animals": 1, "hours": 0.14, "channels": 8},
}
_TRAINING = "{inputs}/cohort --labels {inputs}/cohort/labels.csv --folds 2 --components 10"
RUNS = {
    "score": "{inputs}/cohort -o {output} --no-report",
    "screen": "{inputs}/cohort -o {output} --no-report",
    "features": "{inputs}/cohort --window 60 -o {output}/features.csv",
    "train": f"{_TRAINING} -o {{output}}/model.json",
    "validate": f"{_TRAINING} --scheme leave-one-out -o {{output}} --no-report",
    "spectra": "{inputs}/cohort --labels {inputs}/cohort/labels.csv --lights 07:00-19:00"
    " --bands theta=6-9,beta=13-30 --relative-to 1-40 -o {output} --no-report",
    "spikes": "{inputs}/cohort --labels {inputs}/cohort/labels.csv --lights 07:00-19:00"
    " --threshold 5.5 -o {output} --no-report",
    "detect": "{inputs}/slices --stimulus stim --event-figures 0 -o {output} --no-report",
    "coupling": "{inputs}/patched --channels 1 --surrogates 20 -o {output} --no-report",
    "states": "{inputs}/patched --current 2 --analyses all --labels {inputs}/patched/labels.csv"
    " --surrogates 20 -o {output} --no-report",
    "onset": "{inputs}/patients --labels {inputs}/patients/labels.csv"
    " --regions {inputs}/patients/regions.csv --no-figures -o {output} --no-report",
}


def simulate_inputs(folder):
    for name, design in SIMULATED.items():
        ictal.simulate(folder / name, seed=3, quiet=True, **design)
    return folder


def run_one(command, inputs, output, *options):
    words = [word.format(inputs=inputs, output=output) for word in shlex.split(RUNS[command])]
    done = run_command(command, *words, *options)
    assert done.status == 0, done.stderr
    return done


def headers(folder):
    """The first line of each table in a folder."""
    tables = sorted(folder.glob("*.csv"))
    return {file.name: file.read_text(encoding="utf-8-sig").partition("\n")[0] for file in tables}
