"""The pinned files and keys that take more than a plain run, in what this version gives.

`tests/system/test_every_command.py` checks those of the plain runs.
"""

import numpy as np
import pandas as pd
import pytest

import ictal
from ictal import kernels
from record_release import AUDIT, QUIETLY, archives, audit, review, unpack
from support.surface import broken_tables, contents, keys_of, released

pytestmark = pytest.mark.filterwarnings("ignore::ictal.IctalWarning")

PINNED = released()["outputs"]
#: For each kind of simulation, options with which it writes every table, and little else.
SIMULATED = {
    "cohort": {"hours": 0.2, "rate": 100, "sleep": True, "faults": "knocks"},
    "trial": {"hours": 0.5, "animals": 2},
    "absence": {"hours": 0.05, "rate": 200},
    "slice-discharges": {"hours": 0.1, "rate": 1000},
    "slice-states": {"hours": 0.05, "rate": 600},
    "onset": {"hours": 0.07, "channels": 8},
}


def names(**values):
    """The columns, keys or fields of what functions return."""
    return {name: ",".join(fields_of(value)) for name, value in values.items()}


def fields_of(value):
    if isinstance(value, pd.DataFrame):
        return value.columns
    return value._fields if isinstance(value, tuple) else keys_of(value)


def study(old, new):
    """Scoring the folder again copies its design and its graded decisions."""
    ictal.score(old / "trial", new, **QUIETLY)
    return contents(new)


def audited(old, new):
    ictal.score(old / "nightly.zarr", new, **QUIETLY)
    audit(new, AUDIT)
    return contents(new)


def absence(old, new):
    ictal.score(old / "absence.zarr", new, model="absence", **QUIETLY)
    return contents(new)


def reviewed_detect(old, new):
    simulated(new / "in", "slice-discharges")
    events = ictal.detect(new / "in", new / "out", event_figures=0, **QUIETLY)
    scores = ictal.evaluate(new / "out", labels=new / "in/labels.csv")
    review(new / "out", {"decision": "accepted"})
    returned = names(classify=ictal.classify(events), evaluate=scores, by_event=scores["by_event"])
    return contents(new / "out") | returned


def reviewed_states(old, new):
    ictal.states(old / "slice.zarr", new, model=old / "states/model.json", **QUIETLY)
    review(new, {"decision": "accepted"})
    return contents(new)


def marked_onset(old, new):
    labels = simulated(new / "in", "onset")
    marked = pd.DataFrame({"channel": ictal.open(new / "in").names[:2]})
    ictal.onset(new / "in", new / "out", labels=labels, marked=marked, figures=False, **QUIETLY)
    return contents(new / "out")


def evaluate_and_export(old, new):
    scores = ictal.evaluate(old / "trial", labels=old / "trial/seizures.csv")
    written = ictal.export(old / "absence", new / "absence", per="subject", format="tsv")
    ictal.export(old / "trial", new / "graded", per="subject")
    absent = {f"absence/{k}": v for k, v in contents(new / "absence/rat01").items()}
    return contents(new / "graded/rat01") | absent | names(evaluate=scores, export=written)


def recordings(old, new):
    rows = ictal.ingest(old / "tonight", new / "store.zarr", quiet=True)
    facts = ictal.info(old / "nightly.zarr", labels=old / "nightly/seizures.csv")
    return contents(new) | names(ingest=rows, info=facts, labels=facts[0]["labels"])


def fits(old, new):
    points = np.random.default_rng(0).standard_normal((20, 2))
    fit = kernels.ridge_glm(points, points[:, 0] > 0, penalties=[1.0])
    return names(ridge_glm=fit, kmeans=kernels.kmeans(points, 2))


def simulated(folder, kind):
    return ictal.simulate(folder, kind=kind, quiet=True, **{"animals": 1} | SIMULATED[kind])


def simulations(old, new):
    found = {}
    for kind in SIMULATED:
        simulated(new / kind, kind)
        found |= {f"{kind}/{name}": each for name, each in contents(new / kind).items()}
    return found


@pytest.mark.parametrize("name", PINNED)
def test_it_is_still_given(name, tmp_path):
    old = unpack(archives("-studies.zip")[0], tmp_path / "old")
    assert broken_tables(globals()[name](old, tmp_path / "new"), PINNED[name]) == []
