import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.special import expit

from dowhy_amw.core.glm import fit_linear, fit_logistic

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
    assert_allclose(fit(x, y, counts)(x), by_statsmodels(fit, x, y, counts), atol=1e-9)


@both_models
def test_units_and_redundant_columns_change_no_prediction(fit):
    x, y, counts = problem(0)
    messy = np.column_stack(
        [x * [1e-9, 1, 1e12, -3] + [0, 1e6, 0, 5], x[:, 0], x @ [1, 2, 3, 4], np.full(300, 0.1)]
    )
    assert_allclose(fit(messy, y, counts)(messy), fit(x, y, counts)(x), atol=1e-8)


@both_models
def test_a_constant_column_gets_coefficient_zero(fit):
    x, y, counts = problem(0)
    x[:, 1] = 0.1
    x[:, 2] = np.where(y == 1, 0.1 + 0.2, 0.3)
    assert list(fit(x, y, counts).slopes == 0) == [False, True, True, False]


@both_models
def test_powers_of_a_calendar_year_are_not_taken_for_collinear(fit):
    _, y, counts = problem(0)
    year = np.random.default_rng(1).integers(1980, 2021, size=(300, 1)).astype(float)
    raw, centred = year ** [1, 2, 3], ((year - 2000) / 10) ** [1, 2, 3]
    assert_allclose(fit(raw, y, counts)(raw), by_statsmodels(fit, centred, y, counts), atol=1e-6)


def test_a_separating_category_leaves_the_other_rows_as_without_it():
    x, y, counts = problem(0)
    rare = np.arange(300) < 3
    y[rare] = 0
    design = np.column_stack([x, rare])
    logit = fit_logistic(design, y, counts)(design)
    expected = by_statsmodels(fit_logistic, x[~rare], y[~rare], counts[~rare])
    assert_allclose(logit[~rare], expected, atol=1e-9)
    assert (logit[rare] < -20).all()


@pytest.mark.parametrize("outlier", [1e3, 1e6, 2e7])
def test_an_outlier_that_agrees_with_the_slope_changes_nothing(outlier):
    """Larger ones are refused as input: see test_input.py."""
    x, y, counts = problem(0)
    expected = by_statsmodels(fit_logistic, x[1:], y[1:], counts[1:])
    x[0, 0] = outlier * np.sign(fit_logistic(x[1:], y[1:], counts[1:]).slopes[0])
    y[0] = 1
    assert_allclose(fit_logistic(x, y, counts)(x)[1:], expected, atol=1e-6)


@pytest.mark.parametrize("scale", [0.9, -5, 50])
def test_the_start_does_not_change_the_answer(scale):
    x, y, counts = problem(0)
    expected = by_statsmodels(fit_logistic, x, y, counts)
    assert_allclose(fit_logistic(x, y, counts, scale * expected)(x), expected, atol=1e-9)
