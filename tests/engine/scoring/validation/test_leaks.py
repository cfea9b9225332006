"""Nothing that is held out may reach the model."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import ictal
from ictal.intervals import Intervals
from ictal.run import Batch
from ictal.scoring.training import examples
from ictal.scoring.training.graph import fit_model
from ictal.scoring.training.method import Truth
from ictal.scoring.training.recipe import Recipe, choose_layout
from ictal.scoring.usable import Usable
from ictal.scoring.validation import graph, trials
from ictal.scoring.validation.metrics import WindowScores
from support.labelled_signals import SMALL_GRID, label_table, made_up_windows

pytestmark = pytest.mark.filterwarnings("ignore::ictal.IctalWarning")
PIECE, PIECES = 120, 20
# Weak enough, with components enough, to learn every stretch by heart.
MEMORISING = SMALL_GRID | {"penalty": 1e-3, "components": 141}


def subject_of_pieces(name, seed):
    """Each piece has features of its own, by which a leak would recognise it."""
    windows = made_up_windows(PIECE * PIECES, 3, seed, name)
    marks = np.random.default_rng(seed + 99).lognormal(0, 1, (PIECES, len(windows.columns)))
    windows.values *= np.repeat(marks, PIECE // 10, axis=0).astype(np.float32)
    return windows


SUBJECTS = {f"rat{n}": subject_of_pieces(f"rat{n}", n) for n in range(8)}


def shuffled_labels(names, rng):
    pieces = {name: rng.choice(PIECES, 6, replace=False) for name in names}
    return label_table(
        {n: [(p * PIECE, (p + 1) * PIECE) for p in own] for n, own in pieces.items()}
    )


@pytest.fixture
def held_out_auroc(monkeypatch, tmp_path):
    """`validate` itself, on the made-up features and without its tables and figures."""

    def measure(run, tests, *_):
        return {"auroc": WindowScores(tests).auroc}, {}, None

    def extract(batch, store, recordings, *_):
        return [SUBJECTS[recording.subject] for recording in recordings]

    monkeypatch.setattr(examples, "extract", extract)
    monkeypatch.setattr("ictal.scoring.training.recipe.check_recording", lambda r, _: r)
    monkeypatch.setattr(graph, "prepare_recording", lambda r, **_: r)
    monkeypatch.setattr(graph, "measure", measure)
    monkeypatch.setattr(graph, "present", lambda *_: None)
    monkeypatch.setattr(graph, "describe_validation", lambda *_: "")

    def run(names, labels, **options):
        recordings = [SUBJECTS[name].recording for name in names]
        options |= {"labels": labels, "report": False, "overwrite": True, "quiet": True}
        return ictal.validate(recordings, tmp_path, **options)["auroc"]

    return run


@pytest.mark.parametrize("scheme", ["pooled", "continuous", "leave-one-out"])
def test_labels_shuffled_by_stretch_give_chance(held_out_auroc, scheme):
    rng, names = np.random.default_rng(0), list(SUBJECTS)[:5]
    # The check of shape has no say in the windows' AUROC.
    options = MEMORISING | {"scheme": scheme, "held_out_hours": 0.25, "shape_check": False}
    repeats = {"pooled": 12, "continuous": 6, "leave-one-out": 4}[scheme]
    areas = [
        held_out_auroc(names, shuffled_labels(names, rng), seed=seed, **options)
        for seed in range(repeats)
    ]
    assert np.mean(areas) == pytest.approx(0.5, abs=0.1)


def test_external_gives_chance_where_the_training_set_gives_certainty(held_out_auroc):
    rng, trained, others = np.random.default_rng(0), list(SUBJECTS)[:4], list(SUBJECTS)[4:]
    areas = []
    for _ in range(4):
        labels = shuffled_labels(trained, rng)
        model = ictal.train([SUBJECTS[n].recording for n in trained], labels=labels, **MEMORISING)
        areas.append(
            held_out_auroc(others, shuffled_labels(others, rng), scheme="external", model=model)
        )
    assert np.mean(areas) == pytest.approx(0.5, abs=0.1)
    with pytest.warns(ictal.IctalWarning, match="was trained on rat0"):
        assert held_out_auroc(trained, labels, scheme="external", model=model) > 0.99


@pytest.mark.parametrize(
    "make_splits",
    [
        lambda subjects, draw: trials.pooled(draw(subjects), seed=0),
        lambda subjects, draw: trials.continuous(subjects, 0.25, draw),
        lambda subjects, draw: trials.leave_one_out(draw(subjects)),
    ],
    ids=["pooled", "continuous", "leave-one-out"],
)
def test_changing_the_tested_windows_leaves_the_model_as_it_was(make_splits):
    # Global standardisation, since a subject's own baseline rightly sees all of its windows.
    recipe = Recipe.take(SMALL_GRID | {"standardisation": "global", "penalty": [1, 0.01]})
    windows = [replace(each, values=each.values.copy()) for each in list(SUBJECTS.values())[:3]]
    labels = shuffled_labels(list(SUBJECTS)[:3], np.random.default_rng(0)).assign(type="seizure")
    subjects = [
        examples.Labelled(Usable.of(each, True), Truth.of(labels, each.recording.subject))
        for each in windows
    ]
    settings = windows[0].settings
    layout = choose_layout(windows, settings, ("EEG1", "EEG2", "EEG3"))

    def first_split():
        with Batch([each.recording for each in windows], {"quiet": True}) as batch:
            split = make_splits(subjects, partial(examples.examples_of, batch, layout, recipe))[0]
            return fit_model(split.training, settings, layout, recipe, batch.executor), split.tests

    model, tests = first_split()
    for each, trial in tests:
        each.whole.values[trial.tested.overlap(each.whole.time, each.whole.time + 10) > 0] *= 7
    assert first_split()[0] == model
    windows[-1].values[:] *= 7
    assert first_split()[0] != model


def test_continuous_trains_on_the_past_and_never_cuts_a_seizure():
    windows, none = SUBJECTS["rat0"], Intervals()
    truth = Truth(Intervals([300, 1100, 2000], [340, 1160, 2030]), none, none)
    layout = choose_layout([windows], windows.settings, None)
    with Batch([windows.recording], {"quiet": True}) as batch:
        draw = partial(examples.examples_of, batch, layout, Recipe.take({}))
        (split,) = trials.continuous([examples.Labelled(windows, truth)], 930 / 3600, draw)
    assert split.tests[0][1].tested == Intervals(1070, 2060)
    assert split.training[0].stretches[-1].stop == 1070
