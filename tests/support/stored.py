"""Reading what a release stored, and comparing it with what this version finds."""

import json

import numpy as np

TIMES = ["onset", "offset"]


def read_json(file):
    return json.loads(file.read_text(encoding="utf-8"))


def assert_same_seizures(found, then):
    assert len(then)
    assert list(found["subject"]) == list(then["subject"])
    np.testing.assert_allclose(found[TIMES], then[TIMES], atol=1e-3)
