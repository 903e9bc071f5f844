import numpy as np
import pandas as pd
import pytest

from dowhy_amw import AMWWarning
from tests.helpers import Host, X, amw

PLAIN = {"k": 10, "inference": "analytic"}


@pytest.fixture
def gappy(frame):
    return frame.assign(x1=frame.x1.mask(frame.index % 10 == 0))


def test_drop_uses_the_complete_rows_and_counts_the_rest(door, gappy):
    gappy.loc[1, "y"] = gappy.loc[2, "a"] = np.nan
    with pytest.warns(AMWWarning, match=r"Dropped 42 of 400 rows.*'y' in 1, 'x1' in 40"):
        result = door(gappy, k=5, missing="drop", inference="analytic")
    assert result.estimate == amw(gappy.dropna(), k=5).estimate
    assert result.weights.index.equals(gappy.dropna().index)
    assert result.tidy()[["num_rows", "num_dropped"]].iloc[0].tolist() == [358, 42]
    assert "42 dropped" in result.summary()


@pytest.mark.parametrize("dtype", [float, "Float64", "double[pyarrow]", object])
def test_indicator_equals_filling_by_hand(door, gappy, dtype):
    by_hand = amw(gappy.assign(gap=gappy.x1.isna()).fillna(0), [*X, "gap"], k=5)
    result = door(gappy.astype({"x1": dtype}), k=5, missing="indicator")
    assert result.estimate == pytest.approx(by_hand.estimate, rel=1e-9)
    assert "x1 (missing)" in result.balance().index


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_a_missing_label_is_a_label(door, gappy, dtype):
    label = pd.Series(np.where(gappy.x1 > 0, "high", "low")).mask(gappy.x1.isna())
    result = door(gappy.assign(x1=label.astype(dtype)), k=5, missing="indicator")
    assert result.estimate == pytest.approx(amw(gappy.assign(x1=label.fillna("u")), k=5).estimate)


@pytest.mark.parametrize("name", ["a", "y"])
def test_a_treatment_or_an_outcome_is_never_filled(door, gappy, name):
    gappy.loc[1, name] = np.nan
    with pytest.raises(ValueError, match=f"'{name}' has missing values in 1 .* never filled"):
        door(gappy, k=5, missing="indicator")


def test_nothing_left_is_an_error(frame):
    gappy = frame.assign(x0=frame.x0.where(frame.a == 1), x1=frame.x1.where(frame.a == 0))
    with pytest.raises(ValueError, match=r"Every row has missing values \('x0' in"):
        amw(gappy, missing="drop")


def test_subgroups_and_refuters_follow_the_dropped_rows(gappy):
    host, older = Host(gappy), lambda df: df.x0 > 0
    with pytest.warns(AMWWarning, match="Dropped 40"):
        estimate = host.estimate({"k": 5, "missing": "drop"}, target_units=older)
    assert estimate.value == amw(gappy.dropna(), k=5, target=older).estimate
    subset = host.refute(estimate, "data_subset_refuter")
    assert subset.new_effect == pytest.approx(estimate.value, abs=0.15)


def test_dropping_gaps_in_the_outcome_advises_weights(frame):
    with pytest.warns(
        AMWWarning, match='pool, or set missing_outcomes="weight" for the outcome. See'
    ):
        amw(frame.assign(y=frame.y.mask(frame.index < 9)), missing="drop", **PLAIN)
