"""Training on a real scheduler and two worker processes, on loopback."""

import numpy as np
import pytest

import ictal
from ictal.scoring.training import method
from support.labelled_signals import SMALL_GRID, cohort

pytestmark = pytest.mark.filterwarnings("ignore::ictal.IctalWarning")
RECORDINGS, LABELS = cohort()
OPTIONS = SMALL_GRID | {"labels": LABELS, "folds": 5, "shape_check": False}


@pytest.fixture
def picklings(monkeypatch):
    """How often each design matrix has been pickled."""
    counts, design_rows = [], method.design_rows

    def counting(*arguments):
        rows, place = design_rows(*arguments), len(counts)
        counts.append(0)

        class Counted(np.ndarray):
            def __reduce_ex__(self, protocol):
                counts[place] += 1
                return np.asarray(self).__reduce_ex__(protocol)

        return rows._replace(values=rows.values.view(Counted))

    monkeypatch.setattr(method, "design_rows", counting)
    return counts


def test_train_sends_its_matrix_once(cluster, picklings):
    there = ictal.train(RECORDINGS, scheduler=cluster[0], **OPTIONS)
    assert picklings == [1]
    assert there == ictal.train(RECORDINGS, **OPTIONS)


def test_validate_sends_each_folds_matrix_once(cluster, picklings, tmp_path):
    options = OPTIONS | {"scheme": "leave-one-out", "report": False}
    there = ictal.validate(RECORDINGS, tmp_path / "there", scheduler=cluster[0], **options)
    assert picklings == [1, 1, 1]
    assert there == ictal.validate(RECORDINGS, tmp_path / "here", **options)
