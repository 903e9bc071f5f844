import numpy as np
import pandas as pd
import pytest

from dowhy_amw import AMWWarning, estimate_amw
from tests.helpers import X, amw


def with_value(frame, name, value):
    return frame.assign(**{name: frame[name].where(frame.index > 2, value)})


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda df: with_value(df, "x1", np.nan), "covariate 'x1' has missing values in 3 of 400"),
        (lambda df: with_value(df, "a", np.nan), "treatment 'a' has missing values in 3 of 400"),
        (lambda df: with_value(df, "y", np.inf), "outcome 'y' has infinite .* 3 of 400"),
        (lambda df: with_value(df, "x0", 1e9), r"'x0' runs from .* to 1e\+09, though"),
        (lambda df: df.assign(y=df.y * 1e200), "outcome 'y' has values beyond"),
        (lambda df: df.head(0), "no rows"),
        (lambda df: df.assign(a=1), "'a' is 1 in every row"),
        (lambda df: df.assign(a=df.x0), "'a' has 400 values"),
        (lambda df: df.assign(a=df.a.map({0: "no", 1: "No "})), "'a' has the labels .* by case"),
        (lambda df: df.assign(x0=["1,5", "2,25"] * 200), "'x0' looks like numbers.*'1,5'"),
        (lambda df: df.assign(x0=["1", "2", "3", "n/a"] * 100), "'x0' looks like numbers.*'n/a'"),
        (lambda df: df.assign(x0=["Male", "male", "f", "f"] * 100), "'Male' and 'male'"),
        (lambda df: df.assign(x0=["Zo\u00eb", "Zoe\u0308"] * 200), "'x0' has the labels.*encoding"),
        (lambda df: df.assign(x0=["f ", "m", "f", "m"] * 100), "'f' and 'f '"),
        (lambda df: df.assign(y=df.y.astype(str)), "outcome 'y' has type .* Convert it"),
        (lambda df: df.assign(x0=df.x0.map("${:,.2f}".format)), "'x0' looks like numbers"),
        (lambda df: df.assign(x0=[f"id{i}" for i in df.index]), "'x0' has 400 labels"),
        (lambda df: df.assign(a=df.x1 < 0), "separation.* by 'x1', so"),
        (lambda df: df.assign(a=df.x1 < df.x0), "separation.* by 'x0', 'x1', 'x2', so"),
        (lambda df: df.assign(a=df.index < 4), r"treated arm has too few rows \(4\)"),
        (
            lambda df: df.assign(a=df.index < 1),
            "k=2, but an arm of 'a' has only 1 rows to match from",
        ),
    ],
)
def test_bad_data_are_refused(door, frame, spoil, message):
    with pytest.raises(ValueError, match=message):
        door(spoil(frame), k=2)


def test_an_identifier_is_refused(door, frame):
    with pytest.raises(ValueError, match="'patient_id' has a different whole number in each"):
        door(frame.assign(patient_id=frame.index * 7), [*X, "patient_id"], k=5)


def test_a_row_number_under_another_name_is_doubted(frame):
    with pytest.warns(AMWWarning, match="'day' has a different whole number"):
        amw(frame.assign(day=frame.index), [*X, "day"], k=5)


def test_an_absent_or_repeated_column_is_refused(door, frame):
    with pytest.raises(ValueError, match=r"covariate 'x9' is not a column.* 'x0', 'x1'"):
        door(frame, k=5, outcome_covariates=["x9"])
    with pytest.raises(ValueError, match="'x0' names 2 columns"):
        amw(pd.concat([frame, frame.x0], axis=1))


@pytest.mark.parametrize(("name", "role"), [("a", "treatment"), ("y", "outcome")])
def test_a_variable_cannot_have_two_roles(door, frame, name, role):
    with pytest.raises(ValueError, match=f"{role} '{name}' is also listed as a covariate"):
        door(frame, outcome_covariates=[name])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"covariates": [*X, "a"]}, "treatment 'a' is also listed as a covariate"),
        ({"control_value": 2}, "control_value=2 does not occur"),
        ({"missing": "mean"}, "missing must be one of"),
        ({"score_adjustment": "line"}, "score_adjustment must be one of"),
        ({"cluster": [1, 2]}, "cluster must be the name of a column"),
        ({"cross_fit": 0}, "cross_fit, the number of folds"),
        ({"control_value": 1}, "are both 1"),
        ({"target": "ato"}, "must be 'ate', 'att', 'atc'"),
        ({"target_units": "att"}, "Did you mean 'target'"),
        ({"K": 5}, "Did you mean 'k'"),
        ({"k": 0}, "at least 1"),
        ({"k": 2.5}, "must be an integer"),
        ({"k": True}, "must be an integer"),
        ({"k": 5, "reselect_k": True}, "reselect_k is for choosing K"),
        ({"k": 5, "k_grid": [1, 2]}, "k_grid is for choosing K"),
        ({"k_grid": []}, "k_grid must list"),
        ({"k_grid": [0, 1]}, "Each value in k_grid"),
        ({"k_criterion": "mse"}, "k_criterion must be one of"),
        ({"match_on": "score"}, "match_on must be one of"),
        ({"reselect_k": "no"}, "reselect_k must be one of"),
        ({"inference": "jackknife"}, "inference must be one of"),
        ({"num_simulations": 1}, "at least 2"),
        ({"confidence_level": 95}, "between 0 and 1"),
        ({"random_state": -1}, "random_state"),
        ({"n_jobs": 0}, "n_jobs"),
    ],
)
def test_bad_arguments_are_refused(frame, arguments, message):
    with pytest.raises(ValueError, match=message):
        amw(frame, **arguments)


def test_too_wide_an_encoding_is_refused(door):
    rows = np.arange(6000)
    frame = pd.DataFrame({"a": rows % 2, "y": rows, "town": pd.Categorical(rows % 2500)})
    frame["school"] = pd.Categorical(rows % 2999)
    with pytest.raises(ValueError, match="limit is 2000; 'town' takes 2500"):
        door(frame, ["town", "school"])


def test_an_array_is_refused(frame):
    with pytest.raises(TypeError, match="must be a pandas DataFrame"):
        estimate_amw(frame.to_numpy(), 3, 4, [0, 1])


@pytest.mark.parametrize("preset", ["paper", "robust", "flexible"])
def test_too_many_numbers_are_refused_before_any_fit(preset):
    rng = np.random.default_rng(0)
    numbers = pd.DataFrame(rng.normal(size=(60, 2001))).add_prefix("x")
    frame = numbers.join(pd.DataFrame({"a": np.arange(60) % 2, "y": rng.normal(size=60)}))
    with pytest.raises(ValueError, match="encode to 2001 columns and the limit is 2000"):
        amw(frame, list(numbers), preset=preset)


def test_the_advice_on_a_built_in_model_beside_a_flexible_one_is_true(frame):
    with pytest.raises(ValueError, match=r'None for the preset.*preset="robust" with score_adjust'):
        amw(frame, preset="flexible", propensity_model="logistic")
    result = amw(frame, preset="robust", score_adjustment="joint", outcome_model="flexible")
    assert result.propensity.equals(amw(frame, preset="robust").propensity)
    assert "outcome flexible in 5 folds, with a joint model" in " ".join(result.summary().split())
