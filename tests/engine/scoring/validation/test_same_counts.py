"""`validate` and `evaluate` count what `score` writes, at every threshold."""

import pytest

import ictal

pytestmark = pytest.mark.filterwarnings("ignore::ictal.IctalWarning")
COUNTS = ("found", "false_alarms")


def test_at_the_models_own_threshold_and_at_others(tmp_path):
    cohort, quietly = tmp_path / "cohort", {"quiet": True, "report": False}
    design = {"animals": 2, "hours": 3, "channels": 2, "rate": 100, "rhythmic_artifact": True}
    labels = ictal.simulate(cohort, seed=5, quiet=True, **design).iloc[1:]
    validated = ictal.validate(cohort, tmp_path / "v", labels=labels, scheme="external", **quietly)
    ictal.score(cohort, tmp_path / "own", **quietly)
    evaluated = ictal.evaluate(tmp_path / "own", labels=labels)
    assert [validated[name] for name in COUNTS] == [evaluated[name] for name in COUNTS]
    assert evaluated["false_alarms"] == 1  # the label that was left out, and no licking
    windows = {"window": 5, "min_duration": ictal.Model.load().rule.min_duration}
    ictal.screen(cohort, tmp_path / "screened", **windows, **quietly)
    screened = ictal.evaluate(tmp_path / "screened", labels=labels, thresholds=False)
    assert [evaluated["line_length"][name] for name in COUNTS] == [
        screened[name] for name in COUNTS
    ]
    for threshold in (0.05, 0.99):
        ictal.score(cohort, tmp_path / "other", threshold=threshold, overwrite=True, **quietly)
        written = ictal.evaluate(tmp_path / "other", labels=labels, thresholds=False)
        for metrics in (validated, evaluated):
            [row] = [row for row in metrics["thresholds"] if row["threshold"] == threshold]
            assert [row[name] for name in COUNTS] == [written[name] for name in COUNTS]
