"""A cutoff in a weighted sum of covariates is found, and nothing is found where there is none."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from dowhy_amw.core.flexible import stack
from dowhy_amw.core.flexible.edges import Residuals, Sums, missed_edges
from dowhy_amw.core.flexible.settings import StackSettings
from tests.helpers import amw


def edges_of(mean, seed=0, change=lambda x: x):
    """Search what least squares leaves of six of nine columns."""
    rng = np.random.default_rng(seed)
    x = change(rng.normal(size=(6, 4000))).astype(np.float32)
    y, lines = mean(x) + rng.normal(size=4000), np.vstack([x, np.ones(4000)]).T
    left = y - lines @ np.linalg.lstsq(lines, y)[0]
    return missed_edges(
        Residuals(np.arange(3, 9), x, left, left, np.ones(4000)), 9, StackSettings()
    )


@pytest.mark.parametrize(
    "weights", [[0, 1, 0, -0.6, 0, 0], [1, 0, 1, 0, 0, -0.5], [0.9, 0.6, -0.5, 0.3, 0.3, 0]]
)
def test_the_weights_are_recovered(weights):
    weights = np.array(weights) / np.linalg.norm(weights)
    (found,) = edges_of(lambda x: 1.5 * (weights @ x > 0.4))
    assert not found[:3].any()
    assert abs(found[3:] @ weights) / np.linalg.norm(found) > 0.998


def test_both_edges_of_a_band_give_one_sum_of_the_columns_that_matter():
    (found,) = edges_of(lambda x: 1.5 * (np.abs(x[0] - x[4]) < 1))
    assert np.flatnonzero(found).tolist() == [3, 7]


def test_noise_seldom_has_an_edge():
    assert sum(len(edges_of(lambda x: x[0], seed)) for seed in range(20)) <= 2


def test_constant_and_repeated_columns_are_harmless():
    def untidy(x):
        return np.vstack([x[:2], x[:1], 0 * x[:2], x[2] > 0])

    (found, *_) = edges_of(lambda x: 1.5 * (x[0] + x[1] > 0.4), change=untidy)
    assert (found[3] + found[5]) / found[4] == pytest.approx(1, abs=0.1)
    assert not found[6:8].any()


def test_a_sums_strength_goes_to_its_covariates_and_later_columns_move_up():
    sums = Sums(np.array([[0.5, 0, -0.5]]))
    strengths = {(1,): 1.0, (3,): 2.0, (0, 2): 3.0, (1, 3): 4.0, (4,): 5.0, (3, 4): 6.0}
    assert sums.credited(strengths) == {
        (1,): 1.0,
        (0, 2): 5.0,
        (0, 1, 2): 4.0,
        (3,): 5.0,
        (0, 2, 3): 6.0,
    }


@pytest.mark.slow
def test_treatment_by_a_risk_scores_cutoff_is_adjusted_for(monkeypatch):
    rng, names = np.random.default_rng(0), ["age", "pressure", "fitness", "other"]
    x, site = rng.normal(size=(4, 4000)), rng.integers(40, size=4000)
    high = x[0] + 0.7 * x[1] - 0.6 * x[2] > 0.5
    a = rng.binomial(1, expit(2.5 * high - 1))
    y = a + 4 * high + x[3] + site % 3 + rng.normal(size=4000)
    frame = pd.DataFrame(x.T, columns=names).assign(a=a, y=y, site=pd.Categorical(site))
    result = amw(frame, [*names, "site"], preset="flexible")
    assert abs(result.estimate - 1) < 2 * result.std_error() < 0.1
    table = result.model_fit().set_index(["model", "part"])
    assert table.terms["outcome", "products"].startswith("age × pressure × fitness")

    monkeypatch.setattr(stack, "missed_edges", lambda *_: ())
    blind = amw(frame, [*names, "site"], preset="flexible")
    without = blind.model_fit().set_index(["model", "part"])
    # The noise has a variance of 1, and the rest of a loss is what the model missed.
    assert table.loss["outcome", "flexible"] - 1 < (without.loss["outcome", "flexible"] - 1) / 2


def test_the_search_gets_the_most_useful_columns_when_the_arm_is_not_among_them(monkeypatch):
    rng, names, seen = np.random.default_rng(0), [f"x{j}" for j in range(12)], []
    x = rng.normal(size=(12, 1500))
    y = np.linspace(0.1, 3, 12) @ x + rng.normal(size=1500)
    frame = pd.DataFrame(x.T, columns=names).assign(a=rng.integers(2, size=1500), y=y)
    monkeypatch.setattr(stack, "missed_edges", lambda left, *_: seen.append(left.columns) or ())
    model = amw(frame, names, preset="flexible")._analysis.fit.outcome.model
    assert sorted(model.covariates.columns[seen[-1]]) == list(range(4, 12))
