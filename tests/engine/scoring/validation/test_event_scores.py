import numpy as np
import pytest
from timescoring.annotations import Annotation
from timescoring.scoring import EventScoring

from ictal import IctalError
from ictal.intervals import Intervals
from ictal.scoring.training.method import Stretch, Truth
from ictal.scoring.validation.metrics import Matching, edge_errors, event_metrics, match, tally
from ictal.scoring.validation.trials import Trial

SECONDS = 5000
NONE = Intervals()


def random_events(rng):
    """Half the cases are in whole tens of seconds, which meet every rule's limit exactly."""
    starts = rng.uniform(0, SECONDS, rng.integers(0, 15))
    times = np.array([starts, np.minimum(starts + rng.lognormal(3.5, 1.5, len(starts)), SECONDS)])
    return Intervals(*(times.round(-1) if rng.random() < 0.5 else times))


@pytest.mark.parametrize(
    "rules", [Matching(), Matching(0, 0, 0, np.inf), Matching(5, 10, 20, 40)], ids=str
)
def test_scores_equal_timescoring_on_random_cases(rules):
    rng = np.random.default_rng(0)
    parameters = EventScoring.Parameters(rules.before, rules.after, 0, rules.split, rules.merge)
    for _ in range(300):
        truth, detected = random_events(rng), random_events(rng)
        sides = (Annotation(list(side), 10, 10 * SECONDS) for side in (truth, detected))
        peer = EventScoring(*sides, parameters)
        trial = Trial("rat", Truth(truth, NONE, NONE), [Stretch(0, SECONDS)])
        ours = event_metrics([tally(trial, detected, (SECONDS, SECONDS), rules)])
        assert (ours["seizures"], ours["found"], ours["false_alarms"]) == (
            peer.refTrue,
            peer.tp,
            peer.fp,
        )
        names = ("sensitivity", "precision", "f1", "false_alarms_per_day")
        np.testing.assert_allclose(
            np.array([ours[name] for name in names], float),
            [peer.sensitivity, peer.precision, peer.f1, peer.fpRate],
        )


def test_the_match_says_which_events():
    found = match(Intervals([100, 900], [120, 920]), Intervals([60, 500], [71, 510]), Matching())
    assert (found.is_found.tolist(), found.is_false.tolist()) == ([True, False], [False, True])


def test_untested_seizures_and_unsure_detections_count_for_neither_side():
    truth = Truth(Intervals([100, 900], [120, 920]), NONE, Intervals(2000, 2010))
    trial = Trial("rat", truth, [Stretch(0, 200), Stretch(950, 4000, stands_for=7)])
    detected = Intervals([100, 950, 2000, 3000], [120, 960, 2010, 3010])
    counted = tally(trial, detected, (3250, 21550), Matching())
    assert (len(counted.found), len(counted.missed)) == (1, 0)
    assert (counted.false.tolist(), counted.whole_false) == ([[3000, 3010]], 7)


def test_edge_errors_span_a_seizure_found_in_pieces():
    errors = edge_errors(Intervals([100, 500], [160, 520]), Intervals([98, 140], [120, 165]))
    assert errors.tolist() == [[-2, 5]]


@pytest.mark.parametrize("options", [{"before": -1}, {"merge": np.nan}, {"split": 0}])
def test_a_bad_rule_is_refused(options):
    with pytest.raises(IctalError, match=f"--{next(iter(options))}"):
        Matching(**options)
