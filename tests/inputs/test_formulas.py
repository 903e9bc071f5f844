import re
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from lightgbm import LGBMRegressor
from scipy.interpolate import BSpline
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline

from dowhy_amw import AMWWarning
from tests.helpers import Host, X, amw, confounded, quiet

PLAIN = {"k": 10, "inference": "analytic"}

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


@pytest.mark.parametrize(
    ("formula", "spelling"),
    [
        ("~ x0 + x0**2", "I(x0**2)"),
        ("~ x0 + x0^3", "I(x0**3)"),
        ("~ x0*x0", "I(x0**2)"),
        ("~ x1 + x0:x1:x0", "I(x0**2)"),
        ("~ x0*(x0 + x1)", "I(x0**2)"),
        ("~ np.exp(x0)**2", "I(np.exp(x0)**2)"),
        ("~ (x0:x1)**2", "I((x0 * x1)**2)"),
        ("~ x0 - x1", "I(a - b)"),
        ("~ I(x0^2)", "I(x**2)"),
        ("~ .", "List the covariates"),
        ("~ . - x0", "List the covariates"),
        ("a ~ x0 + x1", "'~ x0 + x1'"),
        ("~ x0 + (1 | x1)", "cluster="),
        ("~ factor(x0)", "C(x)"),
        ("~ as.factor(x0)", "C(x)"),
        ("~ ns(x0, 3)", "cr(x, df=4)"),
        ("x0 + x1", '"~ x0 + x1"'),
    ],
)
def test_an_error_shows_our_spelling(door, frame, formula, spelling):
    with pytest.raises(ValueError, match=re.escape(spelling)):
        door(frame, k=5, outcome_covariates=formula)


@pytest.mark.parametrize(
    ("formula", "same"),
    [
        ("~ x0 + {x0**2}", "~ x0 + I(x0**2)"),
        ("~ {x0 - x1} + {x0 * x2}:x1", "~ I(x0 - x1) + I(x0 * x2 * x1)"),
        ("~ {(x0 + x1).abs()}", "~ np.abs(x0 + x1)"),
        ("~ (x0 + x1)**2", "~ x0 + x1 + I(x0 * x1)"),
        ("~ (x0 + x1 + x2)^2 - x0:x1", "~ x0 + x1 + x2 + I(x0 * x2) + I(x1 * x2)"),
        (
            "~ I((x0 > 0) ^ (x1 > 0.5)) + I((x0 > 1) | (x2 > 1))",
            "~ I((x0 > 0) != (x1 > 0.5)) + I(np.maximum(x0, x2) > 1)",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:Matching left")
def test_every_term_that_is_typed_is_fitted(frame, formula, same):
    assert amw(frame, formula, k=5).estimate == pytest.approx(amw(frame, same, k=5).estimate)


@pytest.mark.parametrize(
    ("formula", "message"),
    [("~ x0 + I(x1 > 100)", "same in every row"), ("~ x0/x1", r"I\(x0 / x1")],
)
def test_a_term_that_cannot_be_meant_warns(frame, formula, message):
    with pytest.warns(AMWWarning, match=message):
        amw(frame, formula, k=5)


def test_the_names_of_other_libraries_options_are_translated(frame):
    with pytest.raises(ValueError, match='target="att"'):
        amw(frame, estimand="ATT")
    with pytest.raises(ValueError, match="Did you mean 'cross_fit_repeats'"):
        amw(frame, n_rep=3)


def peak_megabytes(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "formula",
    ["~ x0 + g*h", "~ poly(x0, 20000)", "~ bs(x0, df=900):C(n)", "~ g:x0 + poly(x1, degree=1800)"],
)
def test_too_many_columns_are_refused_before_they_are_made(formula):
    g, h, n = np.random.default_rng(0).integers(300, size=(3, 20_000))
    frame = confounded(20_000).assign(g=pd.Categorical(g), h=pd.Categorical(h), n=n)

    def refused():
        with pytest.raises(ValueError, match="the limit is 2000"):
            amw(frame, formula, k=5)

    assert peak_megabytes(refused) < 40


@pytest.mark.filterwarnings("ignore::dowhy_amw.AMWWarning")
@pytest.mark.parametrize("term", ["C(site)", "C(label)", "C(twice // 2)"])
def test_a_large_factor_in_a_formula_is_absorbed(term):
    site = np.random.default_rng(0).integers(2500, size=20_000)
    frame = confounded(20_000).assign(site=site, twice=2 * site, label=pd.Categorical(site))
    expected, found = amw(frame, ["x0", "label"], k=5).estimate, []
    assert peak_megabytes(lambda: found.append(amw(frame, f"~ x0 + {term}", k=5).estimate)) < 40
    assert found == [pytest.approx(expected)]


@pytest.mark.filterwarnings("ignore::dowhy_amw.AMWWarning")
def test_lightgbm_takes_a_formulas_names(frame):
    frame["band"] = pd.cut(frame.x2, 3)
    trees, options = LGBMRegressor(n_estimators=5, verbose=-1, n_jobs=1), {"k": 5, "cross_fit": 2}
    estimates = [
        amw(frame, "~ x0 + x0:x1 + band + poly(x1, 2)", outcome_model=model, **options).estimate
        for model in (trees, make_pipeline(trees))
    ]
    assert estimates[0] == pytest.approx(estimates[1])


@quiet
@pytest.mark.parametrize("count", [8, 40])
@pytest.mark.parametrize("dtype", ["int64", "Int64", object])
def test_long_identifiers_in_a_formula(count, dtype):
    frame = confounded(800).assign(site=lambda df: pd.qcut(df.x0, count, labels=False))
    long = frame.assign(site=(frame.site + 10**17).astype(dtype))
    short, found = (amw(own, "~ C(site) + x1", **PLAIN).estimate for own in (frame, long))
    assert found == pytest.approx(short)
