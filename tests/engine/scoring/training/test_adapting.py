"""Learning from a laboratory's labels: `start_from`, and the trained check of shape."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

import ictal
from ictal.intervals import Intervals
from ictal.scoring.training.adapting import fit_change
from support.cage import RATE, SEIZURES, at, opened, samples, scored
from support.scoring import record, write_edf

pytestmark = pytest.mark.filterwarnings("ignore::ictal.IctalWarning")
BOUTS = Intervals.of((start, start + 25) for start in range(500, 14_000, 1100))


def with_bouts(hz, seed):
    """Steady trains of pulses, at about this rate."""
    x, random = samples(), np.random.default_rng(seed)
    for start, stop in BOUTS:
        phase = 2 * np.pi * hz * random.uniform(0.96, 1.04) * np.arange(25 * RATE) / RATE
        x[:, at(start, stop)] += random.uniform(500, 900) * np.exp(3 * (np.cos(phase) - 1))
    return x


def labels(**kinds):
    rows = [("rat", *times, kind) for kind, own in kinds.items() for times in own]
    return pd.DataFrame(rows, columns=["subject", "onset", "offset", "type"])


def test_the_shrunk_fit_is_the_minimum_that_scipy_finds():
    random = np.random.default_rng(0)
    values, offset, weights = (
        random.normal(size=(200, 4)),
        random.normal(size=200),
        random.random(200),
    )
    ictal_rows = values[:, 0] + random.normal(size=200) > 0.5

    def objective(change):
        log_odds = offset + values @ change[:-1] + change[-1]
        loss = np.logaddexp(0, log_odds) - ictal_rows * log_odds
        return np.average(loss, weights=weights) + 0.01 / 2 * change @ change

    found = np.r_[fit_change(values, ictal_rows, weights, offset, 0.01)]
    np.testing.assert_allclose(found, minimize(objective, np.zeros(5), tol=1e-9).x, atol=1e-4)


def test_rejected_detections_are_unlearnt_and_no_seizure_is_lost(run, tmp_path):
    assert len(scored(with_bouts(4, 0), tmp_path / "first").seizures) == len(SEIZURES | BOUTS)
    table = labels(seizure=SEIZURES[:3], rejected=BOUTS, unsure=SEIZURES[3:])
    model = ictal.train(opened(with_bouts(4, 0)), labels=table, start_from="built-in", quiet=True)
    assert model.training["started_from"] == ictal.Model.load().identity
    model.save(tmp_path / "model.json")
    assert ictal.Model.load(tmp_path / "model.json") == model
    scored(with_bouts(4, 1), tmp_path / "next", model=tmp_path / "model.json").assert_exactly()
    assert "adapted from model" in record(tmp_path / "next")["methods"]


def test_a_strong_penalty_leaves_the_model_as_it_was():
    options = {"labels": labels(seizure=SEIZURES), "penalty": 1e9, "quiet": True}
    model = ictal.train(opened(samples()), start_from="built-in", **options)
    np.testing.assert_allclose(model.weights, ictal.Model.load().weights, atol=1e-6)


@pytest.mark.parametrize("options", [{"start_from": "built-in"}, {"window": 5, "montage": False}])
def test_the_check_never_vetoes_the_kind_of_event_that_was_marked(tmp_path, options):
    """The built-in check takes these for licking."""
    scored(with_bouts(6.5, 0), tmp_path).assert_exactly()
    table = labels(seizure=SEIZURES | BOUTS)
    model = ictal.train(opened(with_bouts(6.5, 0)), labels=table, quiet=True, **options)
    scored(with_bouts(6.5, 1), tmp_path, model=model).assert_exactly(SEIZURES | BOUTS)


def test_a_new_model_follows_the_gain_and_the_papers_does_not_need_to(tmp_path):
    options = {"labels": labels(seizure=SEIZURES), "window": 5, "quiet": True}
    x = samples()
    x[0, at(5000)] *= 5
    model = ictal.train(opened(samples()), **options)
    scored(x, tmp_path, model=model).assert_exactly()
    assert "running level" in record(tmp_path)["methods"]
    paper = ictal.train(opened(samples()), standardisation="hourly", shape_check=False, **options)
    scored(samples(), tmp_path, model=paper)
    methods = record(tmp_path)["methods"]
    assert "z-scores within each subject's hours" in methods and "counted only if" not in methods


def test_start_from_refuses_what_it_cannot_honour():
    with pytest.raises(ictal.IctalError, match="so window= cannot apply"):
        ictal.train(opened(samples()), labels=labels(), start_from="built-in", window=2)


@pytest.mark.parametrize(
    "damage",
    [
        lambda check: check["weights"].pop(),
        lambda check: check["knots"].pop("peakedness"),
        lambda check: check["knots"]["peakedness"].reverse(),
        lambda check: check["units"][0].pop(),
        lambda check: check.update(intercept=float("nan")),
        lambda check: check.update(drift="none"),
    ],
)
def test_a_damaged_check_is_refused(tmp_path, damage):
    ictal.Model.load().save(file := tmp_path / "model.json")
    stored = json.loads(file.read_text())
    damage(stored["shape_check"])
    file.write_text(json.dumps(stored))
    with pytest.raises(ictal.IctalError, match="is damaged"):
        ictal.Model.load(file)


def test_without_the_recordings_a_check_keeps_only_its_own_verdicts(tmp_path):
    x, quietly = with_bouts(6.5, 0), {"quiet": True, "report": False}
    write_edf(tmp_path / "rat.edf", x.round())
    ictal.score(tmp_path / "rat.edf", tmp_path / "first", **quietly)
    taught = {"labels": labels(seizure=SEIZURES | BOUTS), "start_from": "built-in", "quiet": True}
    model = ictal.train(tmp_path / "first", **taught)
    (tmp_path / "rat.edf").unlink()
    stricter = ictal.score(tmp_path / "first", tmp_path / "stricter", threshold=0.8, **quietly)
    assert len(stricter) == len(SEIZURES)
    adapted = ictal.score(tmp_path / "first", tmp_path / "adapted", model=model, **quietly)
    assert Intervals(adapted.onset, adapted.offset).overlap(BOUTS.starts, BOUTS.stops).all()
    with pytest.raises(ictal.IctalError, match="or add shape_check=False"):
        ictal.train(tmp_path / "first", **taught)


def test_no_labelled_absence_seizure_is_set_aside(data, tmp_path):
    rat, table = data / "rat-absence/rat.edf", pd.read_csv(data / "rat-absence/labels.csv")
    model = ictal.train(rat, labels=table, window=2, step=0.5, quiet=True)
    ictal.score(rat, tmp_path, model=model, quiet=True, report=False)
    aside = pd.read_csv(tmp_path / "near_misses.csv")
    assert not Intervals(table.onset, table.offset).overlap(aside.onset, aside.offset).any()
