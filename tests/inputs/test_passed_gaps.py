import numpy as np
import pandas as pd
import pytest
from sklearn.compose import make_column_transformer
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from dowhy_amw import AMWLearner, AMWWarning
from tests.helpers import EFFECT, X, amw, confounded

pytestmark = pytest.mark.filterwarnings("ignore:(The interval for|Matching left)")
PLAIN = {"k": 5, "cross_fit": 1}


@pytest.fixture
def gappy(frame):
    return frame.assign(x0=frame.x0.mask(frame.index % 5 == 0))


def filling(value=9.0):
    """Models that put their own value in each gap, and so show that they were given one."""
    imputer = SimpleImputer(strategy="constant", fill_value=value)
    return {
        "propensity_model": make_pipeline(imputer, LogisticRegression(C=np.inf, tol=1e-10)),
        "outcome_model": make_pipeline(imputer, LinearRegression()),
    }


def test_a_users_models_get_the_gaps(door, gappy):
    found = door(gappy, missing="pass", **filling(), **PLAIN)
    assert found.estimate == pytest.approx(amw(gappy.fillna(9.0), k=5).estimate, rel=1e-3)


def test_a_formulas_term_has_the_gaps_of_its_columns(gappy):
    found = amw(gappy, "~ x1 + I(x0 * x2)", missing="pass", **filling(), **PLAIN)
    made = gappy.assign(product=(gappy.x0 * gappy.x2).fillna(9.0))
    assert found.estimate == pytest.approx(amw(made, ["x1", "product"], k=5).estimate, rel=1e-3)


def test_a_model_that_encodes_gets_them_in_labels_too(gappy):
    gappy["band"] = pd.Series(np.where(gappy.x1 > 0, "high", "low")).mask(gappy.index % 7 == 0)
    encoder = make_column_transformer(
        (
            make_pipeline(SimpleImputer(strategy="constant", fill_value="low"), OneHotEncoder()),
            ["band"],
        ),
        (SimpleImputer(strategy="constant", fill_value=9.0), ["x0"]),
    )
    shared = {"propensity_covariates": ["x1", "x2"], "outcome_covariates": ["x0", "band"], **PLAIN}
    model = make_pipeline(encoder, LinearRegression())
    found = amw(gappy, missing="pass", outcome_model=model, **shared)
    expected = amw(gappy.fillna({"x0": 9.0, "band": "low"}), **shared)
    assert found.estimate == pytest.approx(expected.estimate)


@pytest.mark.parametrize(
    "models",
    [
        {"preset": "flexible"},
        {
            "preset": "robust",
            "propensity_model": HistGradientBoostingClassifier(max_depth=2, max_iter=30),
            "outcome_model": HistGradientBoostingRegressor(max_depth=2, max_iter=60),
        },
    ],
)
def test_a_gap_that_confounds_is_adjusted_for(models):
    frame, rng = confounded(3000), np.random.default_rng(1)
    untested = rng.random(3000) < 0.15 + 0.3 * frame.a
    frame = frame.assign(
        y=frame.y + 3 * untested, test=np.where(untested, np.nan, rng.random(3000))
    )
    result = amw(frame, [*X, "test"], missing="pass", **models)
    assert result.estimate == pytest.approx(EFFECT, abs=0.15)
    assert amw(frame, preset="robust").estimate > EFFECT + 0.5
    assert result.sensitivity(benchmark="test").benchmarks.estimate_without.item() > EFFECT + 0.5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "built-in propensity_model and outcome_model"),
        ({"outcome_model": "flexible"}, "built-in propensity_model would get the gaps in 'x0'"),
        ({"propensity_model": "flexible"}, "built-in outcome_model"),
        ({**filling(), "outcome_model": LinearRegression()}, "(?s)LinearRegression.*missing=.pass"),
    ],
)
def test_a_model_that_cannot_take_them_is_named(gappy, options, message):
    with pytest.raises(ValueError, match=message):
        amw(gappy, k=5, missing="pass", **options)


def test_the_error_for_gaps_offers_it(gappy):
    with pytest.raises(ValueError, match='missing="pass"'):
        amw(gappy, k=5)


@pytest.mark.parametrize("missing", ["raise", "drop", "indicator", "pass"])
@pytest.mark.parametrize("empty", [np.nan, None])
def test_an_empty_covariate_is_called_that(frame, missing, empty):
    with pytest.raises(ValueError, match="'x1' is missing in every row") as caught:
        amw(frame.assign(x1=empty), preset="flexible", missing=missing)
    assert "missing=" not in str(caught.value)


def test_a_new_gap_is_passed_with_a_warning(frame):
    learner = AMWLearner(preset="flexible", missing="pass", random_state=0)
    learner.fit(frame.y, frame.a, X=frame[X])
    with pytest.warns(AMWWarning, match="'x0' is missing in 2 of 2 new rows"):
        found = learner.effect(frame[X][:2].assign(x0=np.nan))
    assert found == pytest.approx(learner.effect(frame[X][:2].assign(x0=frame.x0.median())))
