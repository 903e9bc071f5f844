import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import BSpline
from sklearn.linear_model import LinearRegression

from dowhy_amw import AMWWarning
from tests.helpers import Host, X, amw

pytestmark = pytest.mark.filterwarnings("ignore::dowhy_amw.BiasWarning")


def test_a_formula_equals_its_columns(door, frame):
    frame["sex"] = np.where(frame.index % 2, "m", "f")
    formula = "~ x0 + I(x0**2) + bs(x1, df=4) + sex:x2"
    knots = np.repeat(frame.x1.quantile([0, 0.5, 1]), [4, 1, 4]).to_numpy()
    made = pd.DataFrame(BSpline.design_matrix(frame.x1, knots, 3).toarray()).add_prefix("b")
    made = made.assign(square=frame.x0**2, m=frame.x2 * (frame.sex == "m"))
    expected = amw(frame.join(made), k=5, outcome_covariates=["x0", "x2", *made])
    result = door(frame, [*X, "sex"], k=5, propensity_covariates=X, outcome_covariates=formula)
    assert result.estimate == pytest.approx(expected.estimate)
    assert {"I(x0 ** 2)", "sex = m", "x1"} <= {*result.balance().index}


def test_small_integers_do_not_overflow_and_names_may_be_awkward(frame):
    frame["the age"] = (50 + 10 * frame.x0).round().astype("int8")
    expected = amw(
        frame.assign(square=frame["the age"].astype(float) ** 2), ["the age", "square"], k=5
    )
    for model in (None, LinearRegression()):
        result = amw(frame, "~ `the age` + I(`the age`**2)", k=5, outcome_model=model, cross_fit=1)
        assert result.estimate == pytest.approx(expected.estimate)


def test_a_column_that_looks_like_a_formula_is_a_column(frame):
    assert (
        amw(frame.rename(columns={"x0": "~x"}), ["~x"], k=5).estimate
        == amw(frame, ["x0"], k=5).estimate
    )


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("~ x0 + a:x1", "treatment 'a' is also listed"),
        ("~ bs(y, df=4)", "outcome 'y' is also listed"),
        ("~ x0 + x9", "'x9' is not a column"),
        ("~ I(x9**2)", "uses no column"),
        ("~ I(x0 * x9)", "Cannot evaluate the term"),
        ("~ np.log(x0)", "undefined in"),
        ("~ x0 +", "Cannot read the formula"),
        ("~ 0 + x0", "no intercept"),
    ],
)
def test_bad_formulas_are_refused(frame, formula, message):
    with pytest.raises(ValueError, match=message):
        amw(frame, k=5, outcome_covariates=formula)


def test_gaps_in_a_formulas_columns(frame):
    frame.loc[::10, "x0"] = np.nan
    with pytest.raises(ValueError, match="'x0' has missing values in 40"):
        amw(frame, "~ I(x0**2)", k=5)
    with pytest.warns(AMWWarning, match="Dropped 40"):
        assert (
            amw(frame, "~ I(x0**2)", k=5, missing="drop").estimate
            == amw(frame.dropna(), "~ I(x0**2)", k=5).estimate
        )
    filled = frame.assign(gap=frame.x0.isna(), square=frame.x0.fillna(frame.x0.median()) ** 2)
    assert amw(frame, "~ I(x0**2)", k=5, missing="indicator").estimate == pytest.approx(
        amw(filled, ["square", "gap"], k=5).estimate
    )


def test_refuters_and_benchmarks_evaluate_it_again(frame):
    host, formula = Host(frame), "~ I(x0**3) + x0 + x1 + x2"
    estimate = host.estimate({"k": 5, "outcome_covariates": formula, "inference": "analytic"})
    refit = (
        estimate.estimator.get_new_estimator_object(host.estimand)
        .fit(frame[100:])
        .estimate_effect()
    )
    assert refit.value == amw(frame[100:], k=5, outcome_covariates=formula).estimate
    without = estimate.result.sensitivity(benchmark="x0").benchmarks.estimate_without.item()
    assert without == pytest.approx(amw(frame, ["x1", "x2"], k=5).estimate)
