"""Effects that scale: the shapes, the log scale, large factors, and the mean of the rows."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, softmax
from scipy.stats import multivariate_normal

from benchmarks.designs.amounts import DEVELOPED_ON
from dowhy_amw import AMWLearner
from dowhy_amw.alerts.estimate import Overlap
from dowhy_amw.core.flexible.losses import Tweedie
from dowhy_amw.core.joint.basis import Prior
from dowhy_amw.core.joint.shapes import Shape
from tests.helpers import X, allowing, amw, confounded

pytestmark = allowing(Overlap.POOR)


def flexible(frame, covariates=X, **options):
    return amw(frame, covariates, preset="flexible", **options)


def weights_of(result):
    return result._analysis.fit.matched.adjusted.shapes


def visits(n=3000, seed=0):
    """The treatment doubles a count. Its effect is its untreated mean."""
    rng = np.random.default_rng(seed)
    frame = confounded(n, seed)
    untreated = np.exp(0.8 * frame.x0)
    return frame.assign(y=rng.poisson(untreated * (1 + frame.a)), effect=untreated)


def test_the_weights_are_the_shapes_marginal_likelihoods():
    frame = confounded(150)
    frame["y"] += 0.1 * frame.a * frame.x0 - frame.y.min() + 1
    joint = flexible(frame)._analysis.fit.matched.adjusted.regression
    fitted, basis, noise = joint.fitted, joint.fitted.basis, joint.noise
    columns = fitted.under_own_arm(np.arange(150))
    response = (frame.y - basis.offset(fitted.rows)) / noise.unit
    prior = np.linalg.inv(joint.posterior.by_shape[Shape.DIFFERENCE].prior_precision)
    logs = []
    for shape, odds in basis.shapes.items():
        used = np.union1d(np.flatnonzero(~basis.is_effect), basis.columns_with(shape, Prior.FIXED))
        covariance = columns[used].T @ prior[np.ix_(used, used)] @ columns[used]
        # A large constant stands for the flat prior of the intercept.
        covariance += np.diag(1 / noise.weights) + 1e4
        logs.append(np.log(odds) + multivariate_normal(cov=covariance).logpdf(response))
    assert softmax(logs).min() > 0.01
    assert list(joint.posterior.weights.values()) == pytest.approx(softmax(logs), abs=2e-3)


def test_the_tweedie_gradient_is_that_of_its_loss():
    loss, y, predicted = Tweedie(3.0, 50.0), np.array([0.0, 0.5, 9.0]), np.array([-1.0, 0.3, 1.0])
    slope = (loss.of_rows(y, predicted + 1e-6) - loss.of_rows(y, predicted - 1e-6)) / 2e-6
    assert loss.newton(y, np.ones(3), predicted)[0] == pytest.approx(-slope)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"target": "att"},
        {"sample_weight": "w"},
        {"cluster": "family"},
        {"exact": "site"},
        {"missing_outcomes": "weight"},
        {"cross_fit_repeats": 2},
        {"target": lambda df: df.x1 > 0},
    ],
    ids=lambda options: "".join(options),
)
def test_a_ratio_is_found_and_the_rows_average_to_the_estimate(options):
    rng = np.random.default_rng(1)
    frame = visits().assign(
        w=rng.uniform(0.5, 2, 3000), family=np.arange(3000) // 3, site=np.arange(3000) % 2
    )
    if "missing_outcomes" in options:
        frame["y"] = frame.y.mask(rng.random(3000) < expit(frame.x1 - 2))
    result = flexible(frame, **options)
    rows = result.conditional_effects()
    assert weights_of(result)["difference"] < 0.05
    top = frame.effect > frame.effect.quantile(0.9)
    assert rows.estimate[top].mean() == pytest.approx(frame.effect[top].mean(), rel=0.2)
    assert frame.effect.between(rows.conf_low, rows.conf_high)[top].mean() > 0.9
    assert rows[["if_control", "if_treated"]].min().min() >= 0
    shares = {"ate": 1.0, "att": frame.a, "subgroup": frame.x1 > 0}[result.target]
    shares = shares * (frame.w if "sample_weight" in options else np.ones(3000))
    assert np.average(rows.estimate, weights=shares) == pytest.approx(result.estimate)


def test_the_words_name_the_shape_and_the_scale(tmp_path):
    result = flexible(visits())
    summary = " ".join(result.summary().split())
    assert "shrunk towards a constant ratio (100%)" in summary
    assert "outcome flexible on the log scale" in summary
    page = result.report(tmp_path / "r.html").read_text()
    assert "marginal likelihoods: a constant ratio (100%)" in page
    assert "on the log scale by Tweedie quasi-likelihood" in page
    fit = result.model_fit().query("model == 'outcome'")
    assert fit.loss.iloc[1] == pytest.approx(fit.loss.iloc[0], rel=0.05)


def test_a_constant_difference_in_a_count_is_found():
    case, _ = DEVELOPED_ON["counts, a constant difference"](0)
    assert weights_of(flexible(case.frame, case.covariates))["difference"] > 0.9


def test_a_constant_odds_ratio_is_found_under_censoring():
    rng = np.random.default_rng(0)
    frame = confounded(5000)
    risks = [expit(1.5 * frame.x0 - 3 + arm) for arm in (0, 1.2)]
    time = np.where(rng.random(5000) < np.choose(frame.a, risks), rng.random(5000), 2.0)
    end = rng.uniform(0, 6, 5000)
    frame = frame.assign(y=np.minimum(time, end), died=time < np.minimum(end, 1))
    result = flexible(frame, event="died", horizon=1.0)
    assert weights_of(result)["difference"] < 0.05
    errors = result.conditional_effects().estimate - (risks[1] - risks[0])
    assert np.sqrt(np.mean(errors**2)) < (risks[1] - risks[0]).std() / 2


def test_units_do_not_matter():
    frame = visits(1000)
    first, second = (
        flexible(frame.assign(y=frame.y * unit)).conditional_effects().estimate / unit
        for unit in (1, 1e6)
    )
    assert first.to_numpy() == pytest.approx(second.to_numpy(), rel=1e-3)


def test_the_learners_mean_over_the_fitted_rows_is_its_ate():
    frame = visits()
    learner = AMWLearner(
        preset="flexible", model_final="flexible", sample_effect=True, random_state=0
    )
    learner.fit(frame.y, frame.a, X=frame[X])
    assert learner.ate(frame[X]) == pytest.approx(learner.ate())
    assert learner.ate_inference(frame[X]).stderr_mean >= 0.999 * learner.result_.std_error()
    learner.fit(frame.y, frame.a, X=frame[["x0"]], W=frame[["x1", "x2"]])
    assert learner.ate(frame[["x0"]]) == pytest.approx(learner.ate())


@pytest.mark.parametrize(
    ("count", "options"), [(30, {}), (31, {}), (120, {}), (60, {"cluster": "site"})]
)
def test_a_factor_of_any_size_modifies_the_effect(count, options):
    site = np.random.default_rng(1).integers(count, size=4000)
    effects = np.where(site % 2, 3.0, -1.0)
    frame = confounded(4000).assign(site=pd.Categorical(site))
    frame["y"] += frame.a * (effects - 2)
    rows = flexible(frame, [*X, "site"], **options).conditional_effects()
    # A site's own difference in means has an error of about this.
    assert np.sqrt(np.mean((rows.estimate - effects) ** 2)) < 1.4 * 2.2 / np.sqrt(4000 / count)
    assert np.mean((rows.conf_low <= effects) & (effects <= rows.conf_high)) > 0.9


def test_a_factor_that_modifies_nothing_adds_no_noise():
    site = np.random.default_rng(1).integers(100, size=4000)
    frame = confounded(4000).assign(site=pd.Categorical(site))
    frame["y"] += np.sin(site)
    assert flexible(frame, [*X, "site"]).conditional_effects().estimate.std() < 0.05
