"""Single formulas of docs/method.md, each against a direct computation."""

from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.special import expit
from scipy.stats import norm, skew

from dowhy_amw.core.runner import Runner
from dowhy_amw.core.uncertainty.homogeneity import heterogeneity_p_value
from dowhy_amw.core.uncertainty.influence import variance_of_total
from dowhy_amw.core.uncertainty.shape import skewness
from tests.helpers import amw, confounded


def test_rows_at_other_levels_are_in_the_target_and_have_no_weight():
    frame = confounded(600)
    frame.loc[::5, "a"] = 2
    weights = amw(frame, k=5).weights
    assert weights.groupby(frame.a).sum().tolist() == pytest.approx([600, 600, 0])


def test_the_variance_by_clusters_is_statsmodels():
    rng = np.random.default_rng(0)
    cluster, y = rng.integers(8, size=200), rng.normal(size=200)
    expected = sm.OLS(y, np.ones(200)).fit(cov_type="cluster", cov_kwds={"groups": cluster}).bse[0]
    assert variance_of_total((y - y.mean()) / 200, cluster) == pytest.approx(expected**2)


def test_a_known_part_of_the_variance_adds_degrees_of_freedom_as_satterthwaite_says():
    [influence] = amw(confounded(), preset="robust")._analysis.influences
    expansion = influence.expand()

    def with_bias(sd):
        return influence.wald_from(
            replace(expansion, error=replace(expansion.error, bias=np.array([sd])))
        )

    alone = with_bias(0.0)
    assert with_bias(alone.scale).freedom == pytest.approx(4 * alone.freedom)


@pytest.mark.usefixtures("no_bias_checks")
def test_the_joint_models_variance_scales_each_residual_by_its_leverage():
    frame = confounded(80)
    analysis = amw(frame, preset="flexible", sample_effect=True, balance_tolerance=False)._analysis
    regression = analysis.fit.matched.adjusted.regression
    arms = np.eye(2)[frame.a].T
    leverage = [regression.passed_back(arms * row)[0] @ row for row in np.eye(80)]
    assert regression.leverage == pytest.approx(leverage)
    residuals = frame.y.to_numpy() - np.choose(frame.a.to_numpy(), regression.predicted)
    noise = (analysis.error.outcome_weights * residuals) ** 2 / (1 - regression.leverage)
    wald = analysis.wald
    assert wald.scale**2 - wald.bias_variance == pytest.approx(noise.sum(), rel=0.02)


@pytest.mark.usefixtures("no_bias_checks")
def test_the_influence_of_the_dropout_models_is_the_slope_in_a_rows_weight():
    rng = np.random.default_rng(0)
    frame = confounded(1000)
    frame["y"] = (frame.y + 2 * frame.x0**2).mask(rng.random(1000) < expit(frame.x0 - 1))
    fit = amw(frame, k=5, missing_outcomes="weight")._analysis.fit
    sample = replace(fit.sample, outcome=fit.outcome.values)
    values, [step, _] = fit.outcome.completer.complete(sample, Runner(0))
    gradient = rng.uniform(0, 2, len(step.rows))
    slopes = []
    for row in step.rows[::20]:
        heavier = replace(sample, weight=1 + 1e-4 * (sample.rows == row))
        moved, _ = fit.outcome.completer.complete(heavier, Runner(0))
        slopes.append(gradient @ (moved - values)[step.rows] / 1e-4)
    assert step.passed_back(gradient)[1][::20] == pytest.approx(slopes, rel=0.01, abs=1e-3)


def test_the_estimates_skewness_is_that_of_a_weighted_sum_of_gammas():
    rng = np.random.default_rng(0)
    weights = np.append(rng.uniform(0, 3, 20), -rng.uniform(0, 1, 60))
    sums = rng.gamma(4, size=(100_000, 80)) @ weights
    residuals = dict(enumerate(rng.gamma(4, size=(2, 50_000)) - 4))
    assert skewness(weights, residuals.values()) == pytest.approx(skew(sums), abs=0.03)


def test_the_test_of_heterogeneity_is_a_regressions_with_twice_the_variance():
    rng = np.random.default_rng(0)
    frame = confounded(2000)
    sample = amw(frame, k=5)._analysis.fit.sample
    logit, control, effect = rng.normal(size=(3, 2000))
    chance = expit(logit)
    sample = replace(sample, outcome=control + frame.a.to_numpy() * effect + rng.normal(0, 9, 2000))
    held_out = np.array([control, control + effect])
    found = heterogeneity_p_value(sample, logit, held_out, np.zeros(2000, dtype=int), np.ones(2000))

    ranking = effect - np.average(effect, weights=chance * (1 - chance))
    residual = frame.a.to_numpy() - chance
    columns = np.column_stack([residual * ranking, np.ones(2000), residual, ranking])
    fit = sm.OLS(sample.outcome - control - chance * effect, columns).fit(cov_type="HC0")
    assert fit.tvalues[0] > 1
    assert norm.isf(found) == pytest.approx(fit.tvalues[0] / np.sqrt(2), rel=0.02)


@pytest.mark.usefixtures("no_bias_checks")
def test_the_joint_model_weighs_each_row_by_its_precision():
    frame = confounded(1000)
    frame["y"] += 3 * frame.a * np.random.default_rng(0).normal(size=1000)
    noise = amw(frame, preset="flexible")._analysis.fit.matched.adjusted.regression.noise
    by_arm = frame.assign(variance=noise.unit**2 / noise.weights).groupby("a").variance.median()
    assert by_arm.tolist() == pytest.approx([1, 10], rel=0.25)
