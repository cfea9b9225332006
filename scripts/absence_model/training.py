"""Fit the network to every fourth raised frame of the clips."""

import warnings
from collections.abc import Iterable
from itertools import chain
from pathlib import Path

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPClassifier
from threadpoolctl import threadpool_limits

from absence_model import clips
from ictal.scoring.absence import method
from ictal.scoring.absence.model import AbsenceModel
from ictal.scoring.absence.parameters import FRAME, RATE
from ictal.scoring.model import Model
from ictal.scoring.parameters import EventRule

SIMULATED_SEEDS, REAL_SEEDS = range(2000, 3200), range(3200, 3320)
RULE = EventRule(threshold=0.9, join=0.5, min_duration=1.0)
_HIDDEN, _PENALTY, _BATCH = (48, 16), 0.02, 512
_PASSES = {2e-3: 12, 3e-4: 5}  # at each rate of learning


def train(data: Path) -> AbsenceModel:
    real = clips.real(*clips.first_half(data), REAL_SEEDS)
    training = {
        "simulated_seeds": [SIMULATED_SEEDS[0], SIMULATED_SEEDS[-1]],
        "real": f"the first {clips.TRAINED_UNTIL} s of one GAERS rat (Charpier lab), 6 discharges",
    }
    network = fit(chain(map(clips.simulated, SIMULATED_SEEDS), real))
    # The built-in model's windows, so that each can reuse what the other stored.
    settings = Model.load().settings
    return AbsenceModel(settings=settings, network=network, rule=RULE, training=training)


@threadpool_limits.wrap(limits=1)
def fit(labelled: Iterable[clips.Clip]) -> method.Network:
    inputs, ictal = map(np.concatenate, zip(*map(_examples, labelled), strict=True))
    centre, spread = inputs.mean(axis=0, dtype=np.float64), inputs.std(axis=0, dtype=np.float64)
    inputs -= centre
    inputs /= spread
    learner = MLPClassifier(_HIDDEN, alpha=_PENALTY, batch_size=_BATCH, warm_start=True)
    for rate, passes in _PASSES.items():
        learner.set_params(learning_rate_init=rate, max_iter=passes, random_state=passes)
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            learner.fit(inputs, ictal)
    pairs = zip(learner.coefs_, learner.intercepts_, strict=True)
    layers = [np.vstack(pair, dtype=np.float64) for pair in pairs]
    layers[0][:-1] /= spread[:, None]
    layers[0][-1] -= centre @ layers[0][:-1]
    return method.Network.of([layer.round(5) for layer in layers])


def _examples(clip: clips.Clip) -> tuple[np.ndarray, np.ndarray]:
    signal = method.bands(clip.samples)
    frames = method.raised_frames(signal)[::4]
    ictal = clip.discharges.index((frames + 0.5) * FRAME / RATE) >= 0
    return method.describe(signal, frames)[0], ictal
