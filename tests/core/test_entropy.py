"""The solver of the tilt, against a general optimiser."""

import numpy as np
import pytest
from scipy.optimize import minimize

from dowhy_amw.core.balance.calibration import _sd_of_clipped
from dowhy_amw.core.balance.entropy import Strata, nearest_shares
from tests.helpers import X, amw, confounded


def least_entropy(base, constraints, cap=1.0):
    found = minimize(
        lambda shares: shares @ np.log(shares / base),
        base,
        jac=lambda shares: np.log(shares / base) + 1,
        bounds=[(1e-12, cap)] * len(base),
        constraints=constraints,
        method="SLSQP",
        options={"ftol": 1e-13, "maxiter": 500},
    )
    assert found.success
    return found.x


@pytest.mark.parametrize("is_capped", [False, True])
@pytest.mark.parametrize("num_strata", [1, 4])
@pytest.mark.parametrize("seed", range(4))
def test_the_shares_solve_the_primal_problem(seed, num_strata, is_capped):
    rng = np.random.default_rng(seed)
    base, stratum = rng.dirichlet(np.full(60, 5)), np.arange(60) * num_strata // 60
    excess = rng.normal(size=(5, 60)) + np.c_[[0.3, 0.2, 0.1, -0.1, -1]]
    # A copy of a column, as the labels of a factor come near to being.
    excess = np.vstack([excess, excess[0]])
    members = np.eye(num_strata)[stratum].T
    constraints = [
        {"type": "ineq", "fun": lambda shares: -excess[:5] @ shares},
        {"type": "eq", "fun": lambda shares: members @ (shares - base)},
    ]
    cap = 0.8 * least_entropy(base, constraints).max() if is_capped else 1.0
    caps, strata = np.full(60, cap), Strata(stratum, base)
    shares, slopes = nearest_shares(base, caps, strata, excess, 1e-6, np.zeros(6))
    assert np.abs(shares / base - 1).max() > 0.1
    assert shares == pytest.approx(least_entropy(base, constraints, cap), abs=1e-5)
    assert slopes[4] == 0


def test_a_ridge_solves_the_penalised_dual():
    rng = np.random.default_rng(0)
    base, excess = rng.dirichlet(np.ones(50)), rng.normal(size=(3, 50)) + np.c_[[3, 1, -1]]

    def dual(slopes):
        return np.log(base @ np.exp(-slopes @ excess)) + 0.1 * slopes @ slopes

    expected = minimize(dual, np.zeros(3), bounds=[(0, None)] * 3, tol=1e-12).x
    _, slopes = nearest_shares(
        base, np.ones(50), Strata(np.zeros(50, int), base), excess, 0.2, np.ones(3)
    )
    assert slopes == pytest.approx(expected, abs=5e-3)


def test_an_estimates_weights_are_the_nearest_that_balance():
    frame = confounded(150, seed=1)
    plain, tilted = (
        amw(frame, target="att", k=25, inference="analytic", balance_tolerance=tolerance).weights
        for tolerance in (False, 0.05)
    )
    is_used, treated = (frame.a == 0) & (plain > 0), frame[X][frame.a == 1]
    z = ((frame[X][is_used] - treated.mean()) / treated.std()).to_numpy()
    constraints = [
        {"type": "ineq", "fun": lambda shares: 0.05 - np.append(shares @ z, -shares @ z)},
        {"type": "eq", "fun": lambda shares: shares.sum() - 1},
    ]
    expected = len(treated) * least_entropy(plain[is_used].to_numpy() / len(treated), constraints)
    assert np.abs(tilted - plain).max() > 0.1
    assert tilted[is_used].to_numpy() == pytest.approx(expected, abs=1e-3)
    assert tilted[~is_used].equals(plain[~is_used])


@pytest.mark.parametrize(("mean", "limit"), [(0, 1), (1.5, 0.5), (0.3, 0), (2, np.inf), (40, 1)])
def test_the_spread_of_a_clipped_normal(mean, limit):
    draws = np.random.default_rng(0).normal(mean, size=200_000).clip(-limit, limit)
    found = _sd_of_clipped(np.array([mean]), np.array([limit]))
    assert found.item() == pytest.approx(draws.std(), abs=0.005)
