"""Blanks, codes, slips and other spellings."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from dowhy_amw import AMWLearner, AMWWarning, compare
from tests.helpers import Host, X, amw, confounded

pytestmark = pytest.mark.filterwarnings("ignore::dowhy_amw.BiasWarning")
ARMS = {"treatment_value": "trained", "control_value": "untrained", "k": 5}


def with_level(frame, level, dtype=object, rows=40):
    text = frame.a.map({0: "untrained", 1: "trained"}).astype(object)
    return frame.assign(a=text.mask(frame.index < rows, level).astype(dtype))


@pytest.mark.parametrize("dtype", [object, "string", "category"])
@pytest.mark.parametrize("blank", ["", "  ", "\u00a0"])
def test_a_blank_treatment_is_missing(door, frame, blank, dtype):
    blanks = with_level(frame, blank, dtype)
    with pytest.raises(ValueError, match="'a' has missing values in 40 of 400 rows, blank text"):
        door(blanks, **ARMS)
    with pytest.warns(AMWWarning, match="Dropped 40"):
        assert door(blanks, **ARMS, missing="drop").estimate == amw(frame[40:], k=5).estimate


@pytest.mark.parametrize("missing", ["raise", "drop"])
def test_a_blank_that_is_named_is_an_arm(door, frame, missing):
    text = frame.assign(a=frame.a.map({0: "", 1: "x"}))
    found = door(text, k=5, treatment_value="x", control_value="", missing=missing)
    assert found.estimate == amw(frame, k=5).estimate


def test_blanks_in_other_roles(frame):
    frame["site"] = np.where(frame.index < 9, "", (frame.index % 50).map("s{}".format))
    for option in ("cluster", "exact"):
        with pytest.raises(ValueError, match="'site' has missing values in 9"):
            amw(frame, k=5, **{option: "site"})
    frame["sex"] = np.where(frame.index < 30, "", np.where(frame.index % 2, "m", "f"))
    with pytest.warns(AMWWarning, match="'sex' is blank in 30 rows"):
        as_label = amw(frame, [*X, "sex"], k=5)
    assert amw(frame, [*X, "sex"], k=5, missing="indicator").estimate == pytest.approx(
        as_label.estimate
    )


@pytest.mark.parametrize(
    ("level", "dtype"),
    [
        ("trained.", object),
        ("Trained", "category"),
        ("traned", object),
        ("unknown", object),
        ("N/A", object),
        (".", object),
        ("-99", object),
    ],
)
def test_junk_among_the_levels_is_named(door, frame, level, dtype):
    with pytest.warns(AMWWarning, match=f"'a' is '{level}' in 20 rows"):
        result = door(with_level(frame, level, dtype, 20), **ARMS, inference="analytic")
    assert f"{level}: 20" in " ".join(result.summary().split())


def test_a_numeric_code_among_the_levels_is_named_by_compare_too(frame):
    with pytest.warns(AMWWarning, match="'a' is 9 in 40 rows"):
        compare(
            frame.assign(a=frame.a.mask(frame.index < 40, 9)),
            "a",
            "y",
            X,
            methods=["AIPW"],
            inference="analytic",
        )


@pytest.mark.parametrize(
    "levels",
    [
        ("drug A", "drug B", "drug C"),
        ("dose 10", "dose 20", "dose 100"),
        ("A+", "A", "A-"),
        ("low", "high", "none"),
        ("treated", "placebo", "untreated"),
    ],
)
def test_real_levels_pass_in_silence(frame, levels):
    text = frame.assign(a=np.take(levels, frame.a.mask(frame.index < 90, 2)))
    assert amw(text, k=5, treatment_value=levels[1], control_value=levels[0]).estimate > 1


@pytest.mark.parametrize(
    ("low", "high", "code"),
    [
        (20, 80, 999),
        (20, 80, 99),
        (20, 80, -9),
        (20, 80, -1),
        (1, 6, 9),
        (0, 2, 9),
        (-5, 40, -999),
        (20, 80, 999.9),
        (100, 90_000, 9_999_999),
    ],
)
def test_a_code_for_missing_is_named(door, frame, low, high, code):
    values = np.random.default_rng(0).integers(low, high, 400)
    with pytest.warns(AMWWarning, match=f"'age' is {code} in 14 of 400"):
        door(frame.assign(age=np.where(frame.index < 14, code, values)), [*X, "age"], k=5)


def test_a_code_in_the_outcome_is_named(frame):
    with pytest.warns(AMWWarning) as caught:
        amw(frame.assign(y=frame.y.mask(frame.index < 3, -999)), k=5)
    assert "outcome 'y' is -999 in 3" in str(caught[0].message)


@pytest.mark.parametrize(
    "values", [range(100), range(-1, 2), range(10), range(-9, 10), range(1900, 2000), [0, 9]]
)
def test_ordinary_nines_pass_in_silence(frame, values):
    assert amw(frame.assign(age=np.resize(values, 400)), [*X, "age"], k=5).estimate > 1


@pytest.mark.filterwarnings("ignore:.* never occur among")
def test_numbers_with_one_value_label_are_named(door):
    frame = confounded(2000)
    age = pd.Series(20 + frame.index % 56, dtype=object).replace(75, "75 or older")
    with pytest.warns(
        AMWWarning, match="'age' has 55 labels that are numbers, beside '75 or older'"
    ):
        door(frame.assign(age=pd.Categorical(age)), [*X, "age"], k=5)


@pytest.mark.parametrize("box", [int, Decimal])
def test_large_identifiers_stay_apart(door, frame, box):
    ids = pd.Series([box(10**17 + row // 2) for row in frame.index], dtype=object)
    options = {"k": 5, "cluster": "id", "inference": "analytic"}
    expected = amw(frame.assign(id=frame.index // 2), **options).conf_int()
    assert door(frame.assign(id=ids), **options).conf_int() == expected


def test_identifiers_that_floats_have_merged_are_doubted(frame):
    with pytest.warns(AMWWarning, match="'id' is stored as floats beyond"):
        amw(frame.assign(id=(10**16 + frame.index).astype(float)), k=5, cluster="id")


@pytest.mark.parametrize("dtype", [object, "string", "category"])
@pytest.mark.parametrize("words", [("no", "yes"), ("FALSE", "TRUE"), ("N", "Y")])
def test_a_yes_or_no_outcome(door, words, dtype):
    frame = confounded(binary=True)
    result = door(
        frame.assign(y=np.take(words, frame.y)).astype({"y": dtype}), k=5, inference="analytic"
    )
    assert result.estimate == amw(frame, k=5).estimate
    assert f"the event is '{words[1]}'" in result.summary()


@pytest.mark.parametrize("words", [("dead", "alive"), ("N", "F")])
def test_other_pairs_of_words_are_explained(door, words):
    frame = confounded(binary=True)
    with pytest.raises(ValueError, match=rf"as with frame\['y'\] == '({words[0]}|{words[1]})'"):
        door(frame.assign(y=np.take(words, frame.y)), k=5)


@pytest.mark.parametrize("words", [("0", "1"), ("no", "yes"), ("False", "True")])
def test_a_treatment_that_spells_out_its_arms(door, frame, words):
    text, expected = frame.assign(a=np.take(words, frame.a)), amw(frame, k=5).estimate
    assert door(text, k=5).estimate == expected
    assert door(text, k=5, treatment_value=words[0]).estimate == pytest.approx(-expected)
    assert AMWLearner(k=5).fit(text.y, text.a, W=text[X]).ate() == expected


def test_naming_one_of_two_arms_names_the_other(door, frame):
    text, expected = frame.assign(a=np.take(["old", "new"], frame.a)), amw(frame, k=5).estimate
    assert door(text, k=5, treatment_value="new").estimate == expected
    assert door(text, k=5, control_value="old").estimate == expected
    with pytest.raises(ValueError, match="control_value=0 does not occur"):
        amw(frame.assign(a=frame.a + 1), k=5)


def test_the_target_in_any_case(frame):
    expected = amw(frame, k=5, target="att").estimate
    assert (
        amw(frame, k=5, target="ATT").estimate
        == Host(frame).estimate(target_units="Att").value
        == expected
    )
    table = compare(frame, "a", "y", X, target="ATT", methods=["AMW"], k=5, inference="analytic")
    assert table.estimate.item() == expected


@pytest.mark.parametrize("form", ["%d %b %Y", "%B %d, %Y", "%d%b%Y", "%d.%m.%Y", "%a, %d %b %y"])
def test_written_dates_are_called_dates(door, frame, form):
    dates = pd.date_range("2023-01-01", periods=400).strftime(form)
    with pytest.raises(ValueError, match="'x0' looks like dates stored as text") as caught:
        door(frame.assign(x0=dates), k=5)
    assert "eave it out" not in str(caught.value)


@pytest.mark.filterwarnings("ignore::dowhy_amw.AMWWarning")
def test_the_advice_for_a_tiny_arm_works(frame):
    few = pd.concat([frame[frame.a == 1], frame[frame.a == 0].head(8)])
    with pytest.raises(ValueError, match='at most 8, or k="rule"'):
        amw(few, k=20)
    with pytest.raises(ValueError, match='k=5 or k="rule"'):
        amw(few)
    assert all(amw(few, k=k, num_simulations=40).std_error() > 0 for k in (5, 8, "rule"))


@pytest.mark.parametrize(
    ("good", "bad"),
    [
        ("north", "north\ufffd"),
        ("north", "no\ufffdth"),
        ("NE1", "NE1\ufffd"),
        ("Zürich", "Z\ufffd\ufffdrich"),
        ("Zürich", "ZÃ¼rich"),
        ("A", "\ufeffA"),
    ],
)
@pytest.mark.parametrize("role", ["covariate", "exact"])
@pytest.mark.filterwarnings("ignore:.*have no match")
def test_a_corrupt_label_warns(frame, good, bad, role):
    frame["region"] = [bad, *[good, "south"] * 199, good]
    options = {"exact": "region"} if role == "exact" else {"covariates": [*X, "region"]}
    with pytest.warns(AMWWarning, match="which count as two"):
        amw(frame, k=5, **options)


def test_labels_that_are_all_damaged_alike_are_quiet(frame):
    frame["town"] = np.where(frame.index % 2, "Z\ufffdrich", "Gen\ufffdve")
    assert "Warnings        none" in amw(frame, [*X, "town"], k=5, inference="analytic").summary()
