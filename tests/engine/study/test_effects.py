"""Which comparisons each design gets, and what they say when seizures or animals are few."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ictal.study.effects import COLUMNS, effects_table, methods_of
from ictal.study.references import baseline_of

pytestmark = pytest.mark.filterwarnings("error")

USUAL = np.array([40, 80, 120, 64, 200, 96])
NONE = 0 * USUAL


def study(*arms):
    """Each arm is a group and, for its periods in order, every animal's seizures."""
    rows = [
        (f"{arm}-{animal}", group, period, order, 48.0, seizures)
        for arm, (group, periods) in enumerate(arms)
        for order, (period, counts) in enumerate(periods.items(), 1)
        for animal, seizures in enumerate(counts)
    ]
    columns = ["subject", "group", "period", "order", "hours_scored", "seizures"]
    return pd.DataFrame(rows, columns=columns)


def ratios(periods):
    names = ["kind", "group", "period", "reference_group", "reference_period"]
    return effects_table(periods).set_index(names)["rate_ratio"].round(9).to_dict()


@pytest.mark.parametrize(
    ("orders", "expected"),
    [
        (["habituation,Baseline 1,drug,baseline 2"], "Baseline 1"),
        (["pregabalin,pre_dose"], "pre_dose"),
        (["post-baseline,before"], "before"),
        (["week 1,prednisolone"], "week 1"),
        (["drug,Saline", "Saline,drug"], "Saline"),
        (["baseline,drug,vehicle", "baseline,vehicle,drug"], "baseline"),
        (["week 1,vehicle", "week 1,drug"], "week 1"),
    ],
)
def test_the_baseline(orders, expected):
    arms = [("", dict.fromkeys(order.split(","), USUAL)) for order in orders]
    assert baseline_of(study(*arms)) == expected


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        (["KA+drug", "sham", "KA+vehicle"], "KA+vehicle"),
        (["drug in saline", "Control"], "Control"),
        (["KO", "Wild-type"], "Wild-type"),
        (["0.5 mg/kg", "10 mg/kg", "0 mg/kg"], "0 mg/kg"),
        ([30, 0], "0"),
        (["drug", "positive control", "saline"], "saline"),
        (["positive control", "drug", "negative control"], "negative control"),
        (["10 mg/kg in saline", "0.9% saline"], "0.9% saline"),
        (["CBD in vehicle", "vehicle only"], "vehicle only"),
        (["CBD in 5% DMSO", "untreated"], "untreated"),
        (["CBD + vehicle", "vehicle alone"], "vehicle alone"),
        (["CBD 10 mg/kg (vehicle: oil)", "saline"], "saline"),
        (["1 mg/kg", "0.0 mg/kg"], "0.0 mg/kg"),
        (["CBD 10.0 mg/kg", "CBD 0 mg/kg"], "CBD 0 mg/kg"),
        (["Sham + vehicle", "KA + drug", "KA + vehicle"], "KA + vehicle"),
        (["treated", "non-treated"], "non-treated"),
    ],
)
def test_the_reference_group(names, expected):
    effects = effects_table(study(*((name, {"all": USUAL}) for name in names)))
    assert set(effects["reference_group"]) == {expected} and not effects["note"].any()


@pytest.mark.parametrize("counts", [USUAL, USUAL[:2]])
@pytest.mark.parametrize(
    ("names", "taken", "cause"),
    [
        (["", "salicylate", "B"], "salicylate", "No group is named"),
        (["positive control", "A"], "A", "No group is named"),
        (["drug", "KA + vehicle", "pilocarpine + vehicle"], "KA + vehicle", "equally"),
    ],
)
def test_a_guess_at_the_reference_group_is_noted(names, taken, cause, counts):
    effects = effects_table(study(*((name, {"all": counts}) for name in names)))
    assert set(effects["reference_group"]) == {taken}
    assert all(cause in n and f"{taken} was taken" in n and "--subjects" in n for n in effects.note)


def test_the_group_that_had_the_vehicle_period_is_the_reference():
    arms = ("A", {"pre": USUAL, "drug": USUAL // 2}), ("B", {"pre": USUAL, "vehicle": USUAL})
    first = effects_table(study(*arms)).iloc[0]
    assert (first.reference_group, first.rate_ratio, first.note) == ("B", pytest.approx(0.5), "")


@pytest.mark.parametrize("groups", [[""], ["treated", "control"]])
@pytest.mark.parametrize(
    "order",
    [
        "habituation,baseline,drug",
        "surgery,baseline,drug,washout",
        "habituation,vehicle,drug",
        "drug,vehicle,washout",
    ],
)
def test_the_treatment_comes_first(order, groups):
    periods = study(*((group, dict.fromkeys(order.split(","), USUAL)) for group in groups))
    assert effects_table(periods)["period"][0] == "drug"


def test_a_parallel_trial():
    periods = study(
        ("drug", {"baseline": 2 * USUAL, "dosed": USUAL // 4}),
        ("vehicle", {"baseline": USUAL, "dosed": USUAL // 2}),
    )
    assert list(ratios(periods).items()) == [
        (("change", "drug", "dosed", "vehicle", "baseline"), 0.25),
        (("period", "drug", "dosed", "drug", "baseline"), 0.125),
        (("period", "vehicle", "dosed", "vehicle", "baseline"), 0.5),
        (("group", "drug", "baseline", "vehicle", "baseline"), 2),
        (("group", "drug", "dosed", "vehicle", "dosed"), 0.5),
    ]
    effects = effects_table(periods)
    assert effects["subjects"].tolist() == [12, 6, 6, 12, 12]
    methods = methods_of(effects)
    assert "Poisson regression" in methods and "not corrected" in methods
    assert "crossover" not in methods and "half a seizure" not in methods


def test_periods_named_for_what_each_group_was_given_are_matched_by_place():
    found = ratios(
        study(
            ("A", {"week 1": USUAL, "vehicle": USUAL}), ("B", {"week 1": USUAL, "drug": USUAL // 2})
        )
    )
    assert found["change", "B", "drug", "A", "week 1"] == 0.5
    assert found["group", "B", "drug", "A", "vehicle"] == 0.5
    assert len(found) == 5


@pytest.mark.parametrize("baseline", [{}, {"baseline": USUAL}])
@pytest.mark.parametrize(("groups", "name"), [(("", ""), ""), (("AB", "BA"), "all")])
@pytest.mark.parametrize("control", ["vehicle", "old drug"])
def test_a_crossover_cancels_a_doubling_with_time(baseline, groups, name, control):
    periods = study(
        (groups[0], baseline | {control: USUAL, "washout": USUAL, "drug": USUAL // 2}),
        (groups[1], baseline | {"drug": USUAL // 4, "washout": USUAL, control: 2 * USUAL}),
    )
    found = ratios(periods)
    assert len(found) == len(effects_table(periods))
    crossed = {key: value for key, value in found.items() if key[0] == "crossover"}
    assert crossed == {("crossover", name, "drug", name, control): 0.25}


def test_a_latin_square_cancels_it_too():
    effects = {"vehicle": 1, "low": 0.5, "high": 0.25}
    names = list(effects)
    orders = [names[k:] + names[:k] for k in range(3)]
    arms = [("", {n: USUAL * effects[n] * 2**k for k, n in enumerate(each)}) for each in orders]
    assert ratios(study(*arms)) == {
        ("crossover", "", n, "", "vehicle"): effects[n] for n in names[1:]
    }


def test_a_crossover_with_a_seizure_free_order_is_pooled_and_says_so():
    periods = study(("", {"vehicle": USUAL, "drug": NONE}), ("", {"drug": USUAL, "vehicle": USUAL}))
    (row,) = effects_table(periods).itertuples()
    assert row.rate_ratio == 0.5 and "pooled" in row.note


def test_one_group_in_one_period_has_only_dark_against_light():
    periods = study(("", {"all": USUAL}))
    for nothing in (effects_table(periods), effects_table(periods[:0])):
        assert nothing.empty and list(nothing) == list(COLUMNS) and not methods_of(nothing)
    periods = periods.assign(
        hours_light=32.0, hours_dark=16.0, seizures_light=USUAL // 4, seizures_dark=3 * USUAL // 4
    )
    saved = pd.read_csv(io.StringIO(periods.to_csv()))  # where a blank group is NaN
    assert ratios(saved) == {("dark", "", "all", "", "all"): 6}
    assert "Poisson regression" not in methods_of(effects_table(periods))


@pytest.mark.parametrize("before", [USUAL, [2, 50, 3, 1, 8, 4], [9, 12, 0, 7, 20, 15]])
def test_a_seizure_free_arm_is_significant(before):
    arms = ("drug", {"pre": before, "dosed": NONE}), ("vehicle", {"pre": USUAL, "dosed": USUAL})
    effects = effects_table(study(*arms))
    found = effects.query("group == 'drug' and period == 'dosed'")
    assert len(found) == 3 and (found[["rate_ratio", "ci_low"]] == 0).all(axis=None)
    assert found["ci_high"].between(0.001, 1).all() and (found["p_value"] < 0.05).all()
    assert "half a seizure" in methods_of(effects)


@pytest.mark.parametrize(
    ("before", "after", "words"),
    [
        ([30, 50], [3, 4], "needs 3, and has 2"),
        (NONE, NONE, "no ratio"),
        ([90, 0, 0, 0], [2, 0, 0, 0], "only one"),
    ],
)
def test_a_sentence_takes_the_place_of_a_test(before, after, words):
    effects = effects_table(study(("", {"pre": before, "post": after})))
    assert effects[["ci_low", "ci_high", "p_value"]].isna().all(axis=None)
    assert words in effects["note"].item() and not methods_of(effects)


def test_an_animal_without_scored_time_is_no_seizure_free_one():
    periods = study(("", {"pre": USUAL, "post": [0, *USUAL[1:]]}))
    periods.loc[periods["seizures"] == 0, "hours_scored"] = 0
    (row,) = effects_table(periods).itertuples()
    assert (row.subjects, row.rate_ratio) == (5, 1) and "leaves out 1 animal" in row.note


CELL = st.tuples(st.sampled_from([0, 0, 1, 2, 7, 5000]), st.sampled_from([0, 0.01, 6, 24, 700]))


@settings(max_examples=25)
@given(st.lists(CELL, min_size=24, max_size=24))
def test_any_counts_give_a_consistent_answer_that_swapping_the_groups_inverts(cells):
    periods = study(*((name, {"pre": USUAL, "post": USUAL}) for name in "AB"))
    periods[["seizures", "hours_scored"]] = cells
    effects = effects_table(periods)
    tested = effects.dropna(subset="p_value")
    assert (effects.drop(tested.index)["note"] != "").all()
    assert tested["rate_ratio"].between(tested["ci_low"], tested["ci_high"]).all()
    assert tested["p_value"].between(0, 1).all()
    assert ((tested["p_value"] < 0.05) == ((tested["ci_low"] > 1) | (tested["ci_high"] < 1))).all()
    swapped = effects_table(periods[::-1])
    one, other = (each[each["group"] != each["reference_group"]] for each in (effects, swapped))
    np.testing.assert_allclose(one["p_value"], other["p_value"])
    np.testing.assert_allclose(one["ci_low"], 1 / other["ci_high"])
