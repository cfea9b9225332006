"""The user's functions and estimators on a worker process, which cannot import this file."""

import threading

import pytest
from sklearn.ensemble import RandomForestClassifier

import ictal
from support.clusters import LoopbackCluster
from support.labelled_signals import cohort
from support.scoring import assert_same_run

pytestmark = pytest.mark.filterwarnings("ignore::ictal.IctalWarning")
RECORDINGS, LABELS = cohort(subjects=1, seconds=1700, red=True)


def peak(windows, sample_rate):
    return abs(windows).max(axis=1)


def test_a_cluster_trains_and_scores_as_threads_do(tmp_path):
    functions = {"peak": peak, "trough": lambda windows, _: windows.min(axis=1)}
    options = {"labels": LABELS, "folds": 2, "shape_check": False, "extra_features": functions}
    options["classifier"], lock = RandomForestClassifier(5), threading.Lock()
    with LoopbackCluster(tmp_path) as cluster:
        cluster.add_workers(1)
        for name, scheduler in (("there", cluster.address), ("here", None)):
            how = {"scheduler": scheduler, "quiet": True}
            model = ictal.train(RECORDINGS, **options, **how)
            assert len(ictal.score(RECORDINGS, tmp_path / name, model=model, report=False, **how))
        with pytest.raises(ictal.IctalError, match="'f' cannot be sent to a cluster"):
            locked = {"f": lambda windows, _: lock and windows[:, 0]}
            ictal.features(RECORDINGS, extra_features=locked, scheduler=cluster.address, quiet=True)
    assert_same_run(tmp_path / "there", tmp_path / "here")
