"""From the training set to the model."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from builtin_model.examples import SETTINGS, Corpus, Examples
from builtin_model.shapes import fit_check, rounded
from ictal.scoring.layout import Layout
from ictal.scoring.long_recordings.shape import ShapeCheck
from ictal.scoring.model import Model
from ictal.scoring.parameters import ONSET_REACH, ChannelRule, EventRule
from ictal.scoring.standardisation import Baseline, Standardisation
from ictal.scoring.training.method import fit

_RELATIVE_POWERS = tuple(
    f"relative_power_{band}" for band in ("delta", "theta", "alpha", "spindle", "beta", "gamma")
)
_SIZE = ("rms", "coastline", "nonlinear_energy")
_SHAPE = (
    *(f"relative_power_{band}" for band in ("theta", "spindle", "beta", "gamma")),
    *("skewness", "kurtosis", "autocorrelation"),
    *("hjorth_complexity", "fractal_dimension", "spectral_entropy"),
)
#: Past this many times the baseline's size, more size is no more evidence, so shape must decide.
_LARGE = 3.5
_LIMITS = {
    "rms": math.log(_LARGE),
    "coastline": math.log(_LARGE),
    "nonlinear_energy": math.log(_LARGE**2),
    "skewness": 1.0,
}
_SHARES = {
    "simulated": 0.3,
    "troubles": 0.3,
    "bonn": 0.15,
    "mouse-lfp": 0.2,
    "chb01": 0.05,
    "rodent-quiet": 0.1,
    "rig-unplugged": 0.01,
}
_CLIP = 20.0
_CREDITS = {
    "bonn": "Andrzejak et al. 2001, Phys Rev E 64:061907",
    "mouse-lfp": "Maguire lab, Tufts (T. Basu, P. Antonoudiou), Apache-2.0; times model-labelled",
    "chb01": "CHB-MIT Scalp EEG Database (Shoeb, Guttag), PhysioNet, ODC-By 1.0",
    "rodent-quiet": "rhayman/ephysiopy and neurodent (MIT), BryanWang0702/MiSleep (BSD-3-Clause)",
    "rig-unplugged": "BryanWang0702/MiSleep (BSD-3-Clause)",
}


@dataclass(frozen=True)
class Recipe:
    features: tuple[str, ...] = _SIZE + _SHAPE
    quiet: float = 0.5  # the share of a named baseline that is used
    limits: Mapping[str, float] = field(default_factory=_LIMITS.copy)  # from the baseline's centre
    penalty: float = 0.001
    #: The weight of the other windows, for each unit of ictal ones. It is low, as a check follows.
    odds_against: float = 4.0
    easy: float = 0.5  # for the check, the weight of a window that the classifier dismisses
    shape_odds_against: float = 0.8


def train(corpus: Corpus, recipe: Recipe | None = None) -> Model:
    recipe = recipe or Recipe()
    layout = Layout(recipe.features)
    usual = _usual_spread(corpus, layout)  # which suited the mouse better than each subject's own
    # One clip serves every input, so an input saturates sooner by having a smaller spread.
    spread = np.minimum(usual, [recipe.limits.get(f, np.inf) / _CLIP for f in layout.features])
    scaling = replace(_scaling(), quiet=recipe.quiet, spread=rounded(spread))
    parts = [_rows(corpus[name], _SHARES[name], scaling, layout, recipe) for name in corpus]
    rows, ictal, weights = map(np.concatenate, zip(*parts, strict=True))
    # The penalty is on inputs in units of their usual spread, whatever their limits.
    found = fit(rows * (spread / usual), ictal, weights, recipe.penalty, len(usual))
    model = Model(
        SETTINGS,
        layout,
        scaling,
        rounded(found.weights * spread / usual),
        round(found.intercept, 5),
        rule=EventRule(min_duration=9.0),  # leaves room for the error in a 10 s seizure's edges
        channel_rule=ChannelRule(margin=2.0),
        onset_reach=ONSET_REACH,
        training={
            "sources": {name: _CREDITS.get(name, "simulated") for name in corpus},
            "penalty": recipe.penalty,
            "components": len(usual),
        },
    )
    return replace(model, shape_check=_shape_check(corpus, model, recipe))


def _scaling() -> Standardisation:
    return Standardisation("following", log=Standardisation.log + _RELATIVE_POWERS, clip=_CLIP)


def _baseline(examples: Examples, scaling: Standardisation, layout: Layout) -> Baseline:
    windows = examples.windows
    return scaling.baseline(
        *windows.read(*examples.baseline or ()),
        windows.columns,
        layout,
        windows.status,
        named=bool(examples.baseline),
    )


def _usual_spread(corpus: Corpus, layout: Layout) -> np.ndarray:
    clips = [examples for source in corpus.values() for examples in source]
    spreads = [np.median(_baseline(clip, _scaling(), layout).spread[0], axis=0) for clip in clips]
    usual = np.nanmedian(spreads, axis=0).astype(np.float64)
    return np.where(usual > 0, usual, 0.5)  # a count's MAD is zero


def _rows(
    source: list[Examples], share: float, scaling: Standardisation, layout: Layout, recipe: Recipe
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A row for each window of each channel, its class, and its weight."""
    parts, classes = [], []
    for examples in source:
        time, values = examples.windows.read()
        inputs = layout.gather(values, examples.windows.columns)
        standard = scaling.apply(time, inputs, _baseline(examples, scaling, layout), layout)
        used = (examples.ictal | examples.clear)[:, None] & ~np.isnan(standard).any(axis=2)
        parts.append(standard[used])
        classes.append(examples.ictal[np.nonzero(used)[0]])
    ictal = np.concatenate(classes)
    return np.concatenate(parts), ictal, share * _balanced(ictal, recipe.odds_against)


def _shape_check(corpus: Corpus, model: Model, recipe: Recipe) -> ShapeCheck:
    """Other windows weigh most where the classifier takes them for a seizure."""
    rows = np.concatenate([each.shapes for source in corpus.values() for each in source])
    classes = {name: np.concatenate([each.shaped for each in corpus[name]]) for name in corpus}
    weights = [
        _SHARES[name]
        * _balanced(
            own, recipe.shape_odds_against, recipe.easy + _probabilities(corpus[name], model)
        )
        for name, own in classes.items()
    ]
    return fit_check(rows, np.concatenate(list(classes.values())), np.concatenate(weights))


def _probabilities(source: list[Examples], model: Model) -> np.ndarray:
    """The classifier's, under each look."""
    found = []
    for examples in source:
        (time, values), (channel, middle) = examples.windows.read(), examples.places
        baseline = _baseline(examples, model.standardisation, model.layout)
        by_channel = model.predict(time, values, examples.windows.columns, baseline)[1]
        found.append(by_channel[time.searchsorted(middle, side="right") - 1, channel])
    return np.nan_to_num(np.concatenate(found))


def _balanced(
    ictal: np.ndarray, odds_against: float, others: np.ndarray | float = 1.0
) -> np.ndarray:
    others = others * ~ictal
    return ictal / max(ictal.sum(), 1) + odds_against * others / others.sum()
