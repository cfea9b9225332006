import numpy as np
import pandas as pd
import pytest

from ictal.errors import IctalError
from ictal.io.options import parse_mains
from ictal.io.tables import fingerprint, same_table


@pytest.mark.parametrize("given", [50, 50.0, "50", " 50.0 ", "50.00", "5e1", np.int64(50), [50]])
def test_every_spelling_of_a_mains_frequency_is_one_value(given):
    assert repr(parse_mains(given)) == "50"


def test_mains_words():
    assert [parse_mains(word) for word in ("Auto", " NONE", None)] == ["auto", "none", "none"]
    with pytest.raises(IctalError, match="does not look for hum itself; give none, 50 or 60"):
        parse_mains("auto", auto=False)


@pytest.mark.parametrize("given", [55, "", "fifty", [50, 60], float("nan"), {}])
def test_other_mains_are_refused(given):
    with pytest.raises(IctalError, match="give auto, none, 50 or 60"):
        parse_mains(given)


def test_a_fingerprint_follows_the_contents_and_not_the_name(tmp_path):
    for name in ("a.csv", "b.csv", "a_events.tsv"):
        (tmp_path / name).write_text("onset,offset\n1,2\n")
    file, folder = fingerprint(tmp_path / "a.csv"), fingerprint(tmp_path)
    assert file == fingerprint(tmp_path / "b.csv")
    for name in ("a.csv", "a_events.tsv"):
        (tmp_path / name).write_text("onset,offset\n1,3\n")
    assert not same_table(file, fingerprint(tmp_path / "a.csv"))
    assert not same_table(folder, fingerprint(tmp_path))
    assert fingerprint(pd.DataFrame({"onset": [1]})) != fingerprint(pd.DataFrame({"onset": [2]}))
    assert (fingerprint("annotations"), fingerprint(None)) == ("annotations", None)


def test_the_fingerprints_of_the_first_release_are_recognised():
    now = "0123456789abcdef"
    assert all(same_table(old, now) for old in (now, "my labels.csv 0123456789ab", "labels.csv"))
    assert not any(same_table(old, now) for old in ("a.csv f123456789ab", "annotations", None))
