"""Repeated cross-fitting equals separate analyses on the same seeds, combined by hand."""

import numpy as np
import pytest
from sklearn.tree import DecisionTreeRegressor

from dowhy_amw import AMWLearner, compare
from dowhy_amw.core.runner import Runner
from tests.helpers import Host, X, amw, confounded

SEEDS = [Runner(0).reseeded(j).seed for j in range(3)]
OWN = {"preset": "robust", "outcome_model": DecisionTreeRegressor(max_depth=3)}


def check(numbers):
    """``numbers(**options)`` returns some estimates and their standard errors."""
    estimates, errors = np.moveaxis([numbers(random_state=seed) for seed in SEEDS], 1, 0)
    found = np.array(numbers(random_state=0, cross_fit_repeats=3))
    assert np.ptp(estimates, axis=0).min() > 0
    assert found[0] == pytest.approx(estimates.mean(axis=0))
    assert np.square(found[1]) == pytest.approx((errors**2).mean(axis=0) + estimates.var(axis=0))


@pytest.mark.parametrize(
    "models", [OWN, {"preset": "flexible"}, OWN | {"trim": 0.1, "cross_fit": 2}]
)
def test_the_effect_and_the_risks(models):
    def numbers(**options):
        result = amw(confounded(binary=True), **models, **options, k=30)
        risks = result.risks()
        return [result.estimate, *risks.risk], [result.std_error(), *risks.std_error]

    check(numbers)


def test_conditional_effects(frame):
    def numbers(**options):
        table = Host(frame).estimate(OWN | options).get_conditional_intervals("x0", 2)
        return table.estimate, table.std_error

    check(numbers)


def test_the_learners_coefficients(frame):
    def numbers(**options):
        learner = AMWLearner(preset="robust", model_regression=OWN["outcome_model"], **options)
        table = learner.fit(frame.y, frame.a, X=frame[["x0"]], W=frame[X[1:]]).coefficients()
        return table.estimate, table.std_error

    check(numbers)


def test_the_rivals(frame):
    def numbers(**options):
        table = compare(frame, "a", "y", X, methods=["AMW", "AIPW"], **OWN, **options)
        return table.estimate, table.std_error

    check(numbers)
