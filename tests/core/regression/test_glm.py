import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.special import expit

from dowhy_amw.core.regression.glm import Regression


def fit_linear(x, y, counts, rows=slice(None)):
    return Regression.of(x).linear(np.arange(len(x))[rows], counts[rows], y[rows])[0]


def fit_logistic(x, y, counts, rows=slice(None), start=None):
    regression = Regression.of(x)
    if start is not None:
        regression = regression.starting_from(start[None])
    return regression.logistic(np.arange(len(x))[rows], counts[rows], y[rows].astype(int))[0][0]


both_models = pytest.mark.parametrize("fit", [fit_linear, fit_logistic])


def problem(seed, width=4, n=300):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, width)) @ rng.normal(size=(width, width))
    y = rng.binomial(1, expit(0.3 + x @ rng.normal(size=width) / (1 + width))).astype(float)
    return x, y, rng.integers(1, 4, n)


def by_statsmodels(fit, x, y, counts):
    design = np.column_stack([np.ones(len(x)), x])
    copied = np.repeat(y, counts), np.repeat(design, counts, axis=0)
    model = sm.OLS(*copied).fit() if fit is fit_linear else sm.Logit(*copied).fit(disp=0, tol=1e-12)
    return design @ model.params


@both_models
@pytest.mark.parametrize("seed", range(16))
def test_equals_statsmodels_on_copied_rows(fit, seed):
    x, y, counts = problem(seed, width=seed % 8)
    assert_allclose(fit(x, y, counts), by_statsmodels(fit, x, y, counts), atol=1e-9)


@both_models
def test_units_and_redundant_columns_change_no_prediction(fit):
    x, y, counts = problem(0)
    messy = np.column_stack(
        [x * [1e-9, 1, 1e12, -3] + [0, 1e6, 0, 5], x[:, 0], x @ [1, 2, 3, 4], np.full(300, 0.1)]
    )
    assert_allclose(fit(messy, y, counts), fit(x, y, counts), atol=1e-8)


@both_models
def test_a_constant_column_gets_coefficient_zero(fit):
    x, y, counts = problem(0)
    rows = slice(200)
    x[rows, 1] = 0.1
    x[rows, 2] = np.where(y[rows] == 1, 0.1 + 0.2, 0.3)
    assert_allclose(fit(x, y, counts, rows), fit(x[:, [0, 3]], y, counts, rows), atol=1e-9)


@both_models
def test_powers_of_a_calendar_year_are_not_taken_for_collinear(fit):
    _, y, counts = problem(0)
    year = np.random.default_rng(1).integers(1980, 2021, size=(300, 1)).astype(float)
    raw, centred = year ** [1, 2, 3], ((year - 2000) / 10) ** [1, 2, 3]
    assert_allclose(fit(raw, y, counts), by_statsmodels(fit, centred, y, counts), atol=1e-6)


def test_a_separating_category_leaves_the_other_rows_as_without_it():
    x, y, counts = problem(0)
    rare = np.arange(300) < 3
    y[rare] = 0
    design = np.column_stack([x, rare])
    logit = fit_logistic(design, y, counts)
    expected = by_statsmodels(fit_logistic, x[~rare], y[~rare], counts[~rare])
    assert_allclose(logit[~rare], expected, atol=1e-9)
    assert (logit[rare] < -20).all()


@pytest.mark.parametrize("outlier", [1e3, 1e6, 2e7])
def test_an_outlier_that_agrees_with_the_slope_changes_nothing(outlier):
    """Larger ones are refused as input: see test_input.py."""
    x, y, counts = problem(0)
    expected = by_statsmodels(fit_logistic, x[1:], y[1:], counts[1:])
    x[0, 0] = outlier * np.sign(sm.OLS(expected, sm.add_constant(x[1:])).fit().params[1])
    y[0] = 1
    assert_allclose(fit_logistic(x, y, counts)[1:], expected, atol=1e-6)


@pytest.mark.parametrize("scale", [0.9, -5, 50])
def test_the_start_does_not_change_the_answer(scale):
    x, y, counts = problem(0)
    expected = by_statsmodels(fit_logistic, x, y, counts)
    assert_allclose(fit_logistic(x, y, counts, start=scale * expected), expected, atol=1e-9)


@both_models
def test_many_blocks_of_rows_equal_statsmodels(fit):
    x, y, counts = problem(0, n=150_000)
    assert_allclose(fit(x, y, counts), by_statsmodels(fit, x, y, counts), atol=1e-9)


@pytest.mark.parametrize("num_classes", [3, 5])
def test_more_classes_equal_statsmodels(num_classes):
    x, y, counts = problem(0)
    classes = (y + np.random.default_rng(1).integers(num_classes - 1, size=300)).astype(int)
    design = sm.add_constant(x)
    model = sm.MNLogit(classes.repeat(counts), design.repeat(counts, axis=0))
    logits, _ = Regression.of(x).logistic(np.arange(300), counts, classes, num_classes)
    assert_allclose(logits.T, design @ model.fit(disp=0, tol=1e-12).params, atol=1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_a_warm_wide_fit_with_rare_labels_equals_a_cold_one(seed):
    x, y, _ = problem(seed, width=30, n=1500)
    rng, y, ones = np.random.default_rng(seed), y.astype(int), np.ones(1500)
    design = np.column_stack([x, np.eye(9)[np.minimum(np.arange(1500) // 3, 8)]])
    cold = Regression.of(design)
    warm = cold.starting_from_fit(np.arange(1500), ones, y)
    assert warm.rare is not None
    counts = rng.poisson(size=1500) * (np.arange(1500) >= 3)
    rows = np.flatnonzero(counts)
    (found, rank), (expected, cold_rank) = (
        own.logistic(rows, 1.0 * counts[rows], y[rows]) for own in (warm, cold)
    )
    assert rank == cold_rank < cold.rank
    assert_allclose(found[0, rows].clip(-15, 15), expected[0, rows].clip(-15, 15), atol=1e-6)
