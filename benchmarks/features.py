"""The 141 features in CPU time, beside mne-features on the one-channel features that we share."""

import itertools
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import scipy.signal

import ictal
from harness import Figure, fft_unit, show, timings
from ictal_kernels.backends import Backend
from ictal_kernels.features import CHANNEL_FEATURES, FeaturePlan, span_features

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.features import calibration_of, mne_features_of

RATE, CHANNELS, REPEATS = 1000, 3, 7
PLAN = FeaturePlan(RATE, 10, 60.0, ((0, 1), (0, 2), (1, 2)))
TIMES = np.arange(360) * 10.0
# mne-features stops its spectrum at 256 Hz, so at this rate these are other quantities.
OF_THE_WHOLE_SPECTRUM = ("relative_power", "spectral_entropy")
_STORED = "`ictal.features` on 12 h, with the checks of quality; one thread"
fused = Backend("numba").kernel(span_features)


def figures() -> list[Figure]:
    with tempfile.TemporaryDirectory() as scratch:
        ictal.simulate(scratch, animals=1, hours=1, channels=CHANNELS, rate=RATE, quiet=True)
        recording = ictal.open(next(Path(scratch).rglob("*.edf")))
        stored, calibration = recording.read_stored(0, 3600 * RATE)
        windows = scipy.signal.detrend(recording.read().astype(float).reshape(-1, 10 * RATE))
    windows = np.ascontiguousarray(windows)  # as detrended, they would slow the peer
    ours = partial(fused, stored, calibration, 0, TIMES, PLAN)

    def peer() -> list[dict[str, np.ndarray]]:
        # Thirty windows at a time, which is faster than three or than all at once.
        return [mne_features_of(some, RATE) for some in np.split(windows, 36)]

    units, ratios = [], []
    for _ in range(REPEATS):
        units.append(np.median(timings(ours)) / (fft_unit(RATE) * stored.size))
    for seconds in timings(peer, 3):
        ratios.append(seconds / np.median(timings(ours)))
    what = "141 features with notches"
    method = "1 h of 3 simulated channels at 1 kHz, from the file's integers"
    return [
        Figure(what, units, "FFT units of CPU time", "2.6", method),
        Figure(f"{what}, from EDF to Zarr", _stored(), "FFT units of CPU time", "3.6", _STORED),
        Figure(
            f"{what}, against mne-features",
            ratios,
            "times as fast",
            "15",
            f"it computes 72 of them, from detrended windows; {_agreement(windows, peer())}",
        ),
    ]


def _stored() -> list[float]:
    with tempfile.TemporaryDirectory() as scratch:
        folder, turns = Path(scratch), itertools.count()
        ictal.simulate(
            folder / "rat", animals=1, hours=12, channels=CHANNELS, rate=RATE, quiet=True
        )

        def store() -> None:
            ictal.features(folder / "rat", folder / f"{next(turns)}.zarr", workers=1, quiet=True)

        samples = 12 * 3600 * RATE * CHANNELS
        return [seconds / (fft_unit(RATE) * samples) for seconds in timings(store)]


def _agreement(windows: np.ndarray, batches: list[dict[str, np.ndarray]]) -> str:
    stored = windows.reshape(CHANNELS, -1)
    table = fused(stored, calibration_of(stored), 0, TIMES, FeaturePlan(RATE, 10, None))
    table = table.reshape(len(TIMES), CHANNELS, -1).transpose(1, 0, 2).reshape(len(windows), -1)
    scored, errors = ~np.isnan(table[:, 0]), {}
    for name in batches[0]:
        if not name.startswith(OF_THE_WHOLE_SPECTRUM):
            theirs = np.concatenate([batch[name] for batch in batches])[scored]
            apart = np.abs(table[scored, CHANNEL_FEATURES.index(name)] - theirs)
            errors[name] = np.percentile(apart, 99) / theirs.std()
    edges = [errors.pop(n) for n in ("hjorth_mobility", "hjorth_complexity", "fractal_dimension")]
    return (
        f"in 99% of windows, {len(errors)} a channel agree to {max(errors.values()):.0e} of their "
        f"spread, and 3 whose ends it treats otherwise to {max(edges):.0e}; it takes the other 8 "
        "over 0–256 Hz only"
    )


if __name__ == "__main__":
    show(figures())
