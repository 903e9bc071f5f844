"""A factor of many labels, absorbed in place of its indicators."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.special import expit

from dowhy_amw.alerts.estimate import Matching
from dowhy_amw.core.regression.absorbed import AbsorbedRegression
from dowhy_amw.core.regression.glm import Regression
from tests.helpers import X, allowing, amw, confounded

pytestmark = allowing(Matching.UNSEEN_LABELS)


def problem(seed, n=1500, num_labels=40):
    rng = np.random.default_rng(seed)
    label, x = np.arange(n) % num_labels, rng.normal(size=(n, 3))
    y = rng.binomial(1, expit(x @ [1, -0.5, 0] + rng.normal(size=num_labels)[label] / 2))
    return x, label, y, rng.uniform(0.5, 3, n)


@pytest.mark.parametrize("seed", range(4))
def test_it_equals_statsmodels_on_indicators(seed):
    x, label, y, weights = problem(seed)
    full, rows = np.column_stack([x, np.eye(40)[label]]), np.arange(1200)
    # Other units, a repeated column and one that the label fixes change nothing.
    messy = np.column_stack([x * [1e-6, 1, 1e9] + 5, x[:, 0], label * 0.1])
    regression = AbsorbedRegression.of(messy, label)
    predicted, rank = regression.linear(rows, weights[rows], 1.0 * y[rows])
    assert rank == 43
    assert_allclose(
        predicted, sm.WLS(y[rows], full[rows], weights[rows]).fit().predict(full), atol=1e-8
    )
    model = sm.GLM(y[rows], full[rows], sm.families.Binomial(), var_weights=weights[rows])
    expected = full @ model.fit(tol=1e-13).params
    for own in (regression, regression.starting_from(-3 * expected[None])):
        assert_allclose(own.logistic(rows, weights[rows], y[rows])[0][0], expected, atol=1e-7)


def test_labels_of_one_class_are_set_aside():
    x, label, y, weights = problem(0)
    y[label == 0], y[label == 1], rest = 0, 1, label > 1
    logits = AbsorbedRegression.of(x, label).logistic(np.arange(1500), weights, y)[0][0]
    full = np.column_stack([x, np.eye(40)[label][:, 2:]])[rest]
    model = sm.GLM(y[rest], full, sm.families.Binomial(), var_weights=weights[rest])
    assert_allclose(logits[rest], full @ model.fit(tol=1e-13).params, atol=1e-7)
    assert logits[label == 0].max() < -20 < 20 < logits[label == 1].min()


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize(
    "options",
    [
        {"k": 9, "inference": "analytic"},
        {"k": 9, "num_simulations": 10, "target": "att"},
        {"preset": "robust"},
        {"k": 9, "inference": "analytic", "sample_weight": "w", "trim": 0.1},
    ],
)
def test_an_analysis_equals_the_dense_one(binary, options):
    frame = confounded(6000, binary=binary).assign(w=lambda df: 1 + df.index % 3)
    frame["site"] = pd.Categorical(frame.index % 35)
    dummies = pd.get_dummies(frame)
    absorbed = amw(frame, [*X, "site"], **options)
    dense = amw(dummies, dummies.columns.drop(["a", "y", "w"]), **options)
    assert absorbed.estimate == pytest.approx(dense.estimate, rel=1e-6)
    assert absorbed.std_error() == pytest.approx(dense.std_error(), rel=1e-4)
    assert_allclose(absorbed.balance(), dense.balance(), atol=1e-6)


def test_labels_that_an_arm_lacks_get_the_dense_answer():
    frame = confounded(1200)
    frame["site"] = pd.Categorical(
        np.where((frame.index < 60) & (frame.a == 1), 40 + frame.index % 3, frame.index % 35)
    )
    dummies, options = (
        pd.get_dummies(frame),
        {"k": 9, "inference": "analytic", "propensity_covariates": X},
    )
    absorbed, dense = (
        amw(frame, [*X, "site"], **options),
        amw(dummies, dummies.columns.drop(["a", "y"]), **options),
    )
    assert absorbed.conf_int() == pytest.approx(dense.conf_int(), rel=1e-7)


def test_the_limit_on_columns_does_not_count_it():
    frame = confounded(60_000).assign(site=lambda df: pd.Categorical(df.index % 3000))
    tracemalloc.start()
    result = amw(frame, [*X, "site"], preset="robust")
    assert len(result.balance()) == len(result.score_coefficients()) == 3003
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 60_000 * 3000 * 8 / 20
    assert result.estimate == pytest.approx(2, abs=4 * result.std_error())


@pytest.mark.parametrize("seed", range(8))
def test_small_labels_that_a_covariate_nearly_separates(seed):
    rng = np.random.default_rng(seed)
    x, label = rng.lognormal(0, 2.5, (200, 1)), np.arange(200) % 40
    y = rng.binomial(1, expit(6 * np.tanh(np.log(x[:, 0]))))
    arguments = np.arange(200), np.ones(200), y
    absorbed = AbsorbedRegression.of(x, label).logistic(*arguments)[0]
    dense = Regression.of(np.column_stack([x, np.eye(40)[label]])).logistic(*arguments)[0]
    assert_allclose(expit(absorbed), expit(dense), atol=1e-4)
