"""Each part of the stack against a direct computation."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import expit
from sklearn.linear_model import LogisticRegression, Ridge

from dowhy_amw.core.flexible.fitting import best_shares
from dowhy_amw.core.flexible.folds import Rows
from dowhy_amw.core.flexible.losses import LogLoss, SquaredError
from dowhy_amw.core.flexible.pieces import Pieces, columns_of, evaluate
from dowhy_amw.core.flexible.ridge import along_penalties, fitted_equations
from dowhy_amw.core.flexible.search import ProductSearch
from dowhy_amw.core.flexible.settings import TREES, StackSettings
from dowhy_amw.core.flexible.stack import fit_stack
from dowhy_amw.core.runner import Runner

UNBOUNDED = SquaredError(-np.inf, np.inf)


def rows_of(x, response, weight=None):
    size = len(response)
    weight = np.ones(size) if weight is None else weight
    return Rows(x.astype(np.float32), np.empty((0, size), int), response, weight, np.zeros(size))


def test_the_binned_products_are_the_direct_ones_on_discrete_columns():
    rng = np.random.default_rng(0)
    x = np.array([rng.integers(k, size=500) for k in (2, 1, 4, 9)], dtype=np.float32)
    pieces, values = Pieces(x), rng.normal(size=(3, 500)).astype(np.float32)
    direct = evaluate([(pieces[j],) for j in range(len(pieces))], x)
    assert set(pieces.column) == {0, 2, 3}
    assert pieces.products(values) == pytest.approx(values @ direct.T, abs=1e-2)
    assert pieces.squares(values**2) == pytest.approx(values**2 @ direct.T**2, rel=1e-3)


def test_the_ridge_is_scikit_learns():
    rng = np.random.default_rng(0)
    x, weight = rng.normal(size=(4, 2000)), rng.uniform(0.5, 2, 2000)
    y, event = x[0] + rng.normal(size=2000), 1.0 * (rng.random(2000) < expit(x[0]))
    for response, loss, model in (
        (y, UNBOUNDED, Ridge(30, fit_intercept=False)),
        (event, LogLoss(), LogisticRegression(C=1 / 30, fit_intercept=False)),
    ):
        rows = rows_of(x, response, weight)
        path = along_penalties(*fitted_equations(rows.x, rows, loss, 30), np.array([30.0]))
        expected = model.fit(x.T, response, sample_weight=weight).coef_.ravel()
        assert path[1] == pytest.approx(expected, abs=3e-3)


def test_the_search_finds_a_pure_interaction_and_where_a_step_lies():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(30, 3000))
    y = x[7] * x[21] + 2 * (x[3] > 0.4567) + rng.normal(size=3000) / 2
    search = ProductSearch(rows_of(x, y), UNBOUNDED, [()], StackSettings())
    while search.grow(25):
        pass
    assert {columns_of(term) for term in search.terms} == {(), (3,), (7, 21)}
    [step] = [term[0] for term in search.terms if columns_of(term) == (3,)]
    assert step.cut == pytest.approx(0.4567, abs=0.01)


@pytest.mark.parametrize("loss", [UNBOUNDED, LogLoss()])
def test_the_shares_are_the_best_on_the_simplex(loss):
    rng = np.random.default_rng(0)
    truth = rng.normal(size=1500)
    parts = truth + rng.normal(size=(3, 1500)) * [[0.5], [0.8], [1]] - [[0], [0], [1]] * truth * 2
    y = (
        truth + rng.normal(size=1500)
        if loss.is_quadratic
        else 1.0 * (rng.random(1500) < expit(truth))
    )
    expected = minimize(
        lambda shares: loss.of_rows(y, shares @ parts).mean(),
        np.full(3, 1 / 3),
        bounds=[(0, 1)] * 3,
        constraints={"type": "eq", "fun": lambda shares: shares.sum() - 1},
        tol=1e-12,
    ).x
    assert best_shares(parts, y, np.ones(1500), loss) == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("decimals", [0, 1, 2, 6])
@pytest.mark.parametrize("cut", [-9, -0.25, 0, 1.5, 9])
def test_the_rows_near_a_cut_are_those_of_a_full_sort(decimals, cut):
    x = np.random.default_rng(0).normal(size=(1, 600)).round(decimals).astype(np.float32)
    order = x[0].argsort(kind="stable")
    middle = np.count_nonzero(x[0] <= cut)
    near = order[max(0, middle - 31) : middle + 31]
    expected = near if len(np.unique(x[0, near])) > 2 else []
    assert Pieces(x).rows_near(0, cut).tolist() == list(expected)


@pytest.mark.parametrize("is_refit", [False, True])
def test_the_mean_of_the_folds_is_what_their_models_predict(is_refit):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(4, 3000))
    logit = 3 * np.sign(np.sin(7 * x[0])) + x[3]
    rows = rows_of(x, 1.0 * (rng.random(3000) < expit(logit)), 1.0 * (rng.random(3000) < 0.9))
    arguments = rows, None, np.arange(3000) % 5, LogLoss(), Runner(0), StackSettings()
    stack = fit_stack(*arguments, {})
    if is_refit:
        stack = fit_stack(*arguments, stack.tuning)
    assert stack.parts[TREES].share > 0.1
    [expected] = stack.ensemble.predict(rows.x, rows.labels)
    assert stack.mean_of_folds == pytest.approx(expected, abs=1e-3)
