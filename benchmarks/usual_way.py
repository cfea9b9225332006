"""`ictal score` on a day of EDF, start to exit, beside MNE, mne-features and scikit-learn.

The usual script has both cores, and is set up for speed: a recursive notch, thirty
windows at a time, and none of the features of pairs. Both models are trained beforehand, on the
same two other animals. Their six seizures are too few to compare accuracy, so only time is given.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import joblib
import mne
import numpy as np
import pandas as pd
import scipy.signal
from mne_features.feature_extraction import extract_features
from sklearn.decomposition import PCA
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import RobustScaler

WINDOW, REPEATS = 10, 3
BANDS = np.array([(0.5, 4), (4, 8), (8, 12), (12, 16), (16, 25), (25, 50), (70, 100)])
FEATURES = [
    *("rms", "line_length", "variance", "skewness", "kurtosis", "higuchi_fd"),
    *("hjorth_mobility", "hjorth_complexity", "pow_freq_bands", "spect_edge_freq", "spect_entropy"),
]
SPECTRUM = {"psd_params": {"welch_n_fft": 2000}}  # half a hertz, which the lowest band needs
SETTINGS = {
    "pow_freq_bands": {"freq_bands": BANDS, **SPECTRUM},
    "spect_edge_freq": {"ref_freq": 40, "edge": [0.9], **SPECTRUM},
    "spect_entropy": SPECTRUM,
    "higuchi_fd": {"kmax": 20},
}


def features_of(file: Path) -> np.ndarray:
    raw = mne.io.read_raw_edf(file, preload=True, verbose="error")
    for hertz in (60, 120, 180):
        raw.notch_filter(hertz, method="iir", notch_widths=2, verbose="error")
    windows = mne.make_fixed_length_epochs(raw, WINDOW, verbose="error").get_data(verbose="error")
    windows = scipy.signal.detrend(windows * 1e6)
    # mne-features takes an epoch at a time, so each is given many windows as its channels.
    together = np.ascontiguousarray(windows).reshape(-1, 30, windows.shape[-1])
    each = [
        extract_features(together, raw.info["sfreq"], [name], _settings(name)) for name in FEATURES
    ]
    return np.hstack([part.reshape(len(windows), -1) for part in each])


def _settings(feature: str) -> dict:
    return {f"{feature}__{key}": value for key, value in SETTINGS.get(feature, {}).items()}


def standardised(animal: Path) -> np.ndarray:
    files = sorted(animal.glob("*.edf"))
    table = np.concatenate(joblib.Parallel(2)(joblib.delayed(features_of)(f) for f in files))
    return np.nan_to_num(RobustScaler().fit_transform(np.log(np.abs(table) + 1e-12))).clip(-20, 20)


def train(cohort: Path, model: Path) -> None:
    rows, classes = [], []
    for subject, own in pd.read_csv(cohort / "labels.csv").groupby("subject"):
        rows.append(standardised(cohort / subject))
        centre = (np.arange(len(rows[-1]))[:, None] + 0.5) * WINDOW
        classes.append(((centre > own["onset"].values) & (centre < own["offset"].values)).any(1))
    fitted = make_pipeline(PCA(20), LogisticRegression(max_iter=1000))
    joblib.dump(fitted.fit(np.concatenate(rows), np.concatenate(classes)), model)


def score(animal: Path, model: Path, output: Path) -> None:
    ictal = joblib.load(model).predict(standardised(animal))
    edges = np.flatnonzero(np.diff(ictal, prepend=False, append=False)).reshape(-1, 2) * WINDOW
    pd.DataFrame(edges, columns=["onset", "offset"]).to_csv(output, index=False)


def figures() -> list:
    # Imported here, or the usual script would be timed importing ictal.
    from harness import ICTAL, Figure, measure
    from scale import simulated
    from score import CHANNELS, HOURS, RATE, full_model

    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        simulated(folder / "day", HOURS, CHANNELS, RATE)
        models = {"141 features": ["--model", full_model(folder / "training")], "built in": []}
        script = [sys.executable, __file__]
        subprocess.run([*script, "train", folder / "training", folder / "usual"], check=True)
        theirs, ours = [], {name: [] for name in models}
        for turn in range(REPEATS + 1):  # the first fills the caches
            for name, options in models.items():
                output = folder / f"{name} {turn}"
                ours[name].append(measure(ICTAL, "score", folder / "day", "-o", output, *options))
            if turn:
                paths = folder / "day/rat01", folder / "usual", folder / "usual.csv"
                theirs.append(measure(*script, "score", *paths).wall)
    method = "24 h of 3 channels at 1 kHz, start to exit; it computes 51 features"
    found = [
        Figure("A day of EDF with MNE, mne-features and scikit-learn", theirs, "s", "", method)
    ]
    for name, runs in ours.items():
        seconds = np.array([usage.wall for usage in runs[1:]])
        found += [
            Figure(f"The same with `ictal score`, {name}", list(seconds), "s", "", "with a report"),
            Figure(f"`ictal score`, {name}, against them", list(theirs / seconds), "× as fast"),
        ]
    return found


if __name__ == "__main__":
    if sys.argv[1:]:
        {"train": train, "score": score}[sys.argv[1]](*map(Path, sys.argv[2:]))
    else:
        from harness import show

        show(figures())
