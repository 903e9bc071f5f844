import numpy as np
import pandas as pd
import pytest

from dowhy_amw import estimate_amw
from tests.helpers import X, amw


def with_value(frame, name, value):
    return frame.assign(**{name: frame[name].where(frame.index > 2, value)})


@pytest.mark.parametrize("dtype", [bool, "int8", "float32", "Int64", "boolean", "category", object])
def test_treatment_types(frame, dtype):
    assert amw(frame.astype({"a": dtype}), k=5).estimate == amw(frame, k=5).estimate


def test_a_text_treatment_is_named_by_its_values(frame):
    text = frame.assign(a=frame.a.map({1: "drug", 0: "none"}))
    named = amw(text, k=5, treatment_value="drug", control_value="none")
    assert named.estimate == amw(frame, k=5).estimate
    with pytest.raises(ValueError, match=r"treatment_value=1 does not occur in .*'a'.*'drug'"):
        amw(text, k=5)


@pytest.mark.parametrize(
    "convert",
    [
        lambda s: s.astype("int8"),
        lambda s: s.astype("Int64"),
        lambda s: s.astype(object),
        lambda s: s + 1e9,
        lambda s: pd.Timestamp("2020-01-01") + pd.to_timedelta(s, unit="D"),
    ],
)
def test_numeric_covariate_types(frame, convert):
    frame["x0"] = (frame.x0 * 30).round()
    converted = amw(frame.assign(x0=convert(frame.x0)), k=5)
    assert converted.estimate == pytest.approx(amw(frame, k=5).estimate, rel=1e-10)


@pytest.mark.parametrize("dtype", [object, "string", pd.CategoricalDtype(["z", "r", "q", "p"])])
def test_labels_equal_their_dummies(frame, dtype):
    site = pd.cut(frame.x0, [-9, -0.5, 0.5, 9], labels=["p", "q", "r"]).astype(str)
    dummies = amw(frame.assign(q=site == "q", r=site == "r"), ["x1", "q", "r"], k=5)
    labels = amw(frame.assign(site=site.astype(dtype)), ["x1", "site"], k=5)
    assert labels.estimate == pytest.approx(dummies.estimate, rel=1e-10)


def test_a_label_seen_in_one_arm_may_be_called_anything(frame):
    site = pd.Series(np.where(frame.x0 > 0, "p", "q"))
    rare = frame.index.isin(frame.index[frame.a == 0][:3])
    first, last = (amw(frame.assign(s=site.mask(rare, name)), ["x1", "s"], k=5) for name in "az")
    assert first.estimate == pytest.approx(last.estimate, rel=1e-9)


def test_unused_columns_are_not_read(frame):
    assert amw(frame.assign(notes=None), k=5).estimate == amw(frame, k=5).estimate


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda df: with_value(df, "x1", np.nan), "covariate 'x1' has missing values in 3 of 400"),
        (lambda df: with_value(df, "a", np.nan), "treatment 'a' has missing values in 3 of 400"),
        (lambda df: with_value(df, "y", np.inf), "outcome 'y' has infinite .* 3 of 400"),
        (lambda df: with_value(df, "x0", 1e9), r"'x0' runs from .* to 1e\+09, though"),
        (lambda df: df.assign(y=df.y * 1e200), "outcome 'y' has values beyond"),
        (lambda df: df.drop(columns="x2"), "covariate 'x2' is not a column"),
        (lambda df: pd.concat([df, df.x0], axis=1), "'x0' names 2 columns"),
        (lambda df: df.head(0), "no rows"),
        (lambda df: df.assign(a=1), "'a' is 1 in every row"),
        (lambda df: df.assign(a=df.x0), "'a' has 400 values"),
        (lambda df: df.assign(a=df.a + 1), "control_value=0 does not occur"),
        (lambda df: df.assign(y=df.y.astype(str)), "outcome 'y' has type .* Convert it"),
        (lambda df: df.assign(x0=df.x0.map("${:,.2f}".format)), "'x0' looks like numbers"),
        (lambda df: df.assign(x0=[f"id{i}" for i in df.index]), "'x0' has 400 labels"),
        (lambda df: df.assign(a=df.x1 < 0), "separation.* by 'x1', so"),
        (lambda df: df.assign(a=df.x1 < df.x0), "separation.* by 'x0', 'x1', 'x2', so"),
        (lambda df: df.assign(a=df.index < 4), r"treated arm has too few rows \(4\)"),
        (lambda df: df.assign(a=df.index < 1), "k=2, but an arm of 'a' has only 1 donors"),
    ],
)
def test_bad_data_are_refused(frame, spoil, message):
    with pytest.raises(ValueError, match=message):
        amw(spoil(frame), k=2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"covariates": [*X, "a"]}, "treatment 'a' is also listed as a covariate"),
        ({"outcome_covariates": ["y"]}, "outcome 'y' is also listed as a covariate"),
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


def test_too_wide_an_encoding_is_refused():
    rows = np.arange(6000)
    frame = pd.DataFrame({"a": rows % 2, "y": rows, "town": pd.Categorical(rows % 2500)})
    with pytest.raises(ValueError, match="limit is 2000; 'town' takes 2500"):
        amw(frame, ["town"])


def test_an_array_is_refused(frame):
    with pytest.raises(TypeError, match="must be a pandas DataFrame"):
        estimate_amw(frame.to_numpy(), 3, 4, [0, 1])
