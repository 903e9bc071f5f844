"""The curves in the covariates that the preset adds to a user's outcome model."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit, softmax
from sklearn.linear_model import LinearRegression
from sklearn.tree import DecisionTreeRegressor

from dowhy_amw import BiasWarning
from dowhy_amw.alerts.estimate import Bias, Events, Matching
from tests.helpers import X, allowing, amw

pytestmark = allowing(Bias.ALONG_SCORE, Bias.MISSED_TERMS, Events.FEW, Matching.UNMATCHED)
TREE = DecisionTreeRegressor(max_depth=2)


def bent(n=600, seed=0):
    """The effect is 1. The square of x1 confounds, and no curve in a linear score sees it."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, 3))
    a = rng.binomial(1, expit(x[:, 0] + 0.6 * (x[:, 1] ** 2 - 1)))
    y = a + x[:, 0] + x[:, 1] ** 2 + rng.normal(size=n)
    return pd.DataFrame(x, columns=X).assign(a=a, y=y)


def robust(frame, model=TREE, **options):
    return amw(frame, preset="robust", outcome_model=model, **options)


def test_the_fit_equals_dense_algebra():
    frame = bent(160)
    result = robust(frame, target="att")
    matched, own = result._analysis.fit.matched, (frame.a == 0).to_numpy()
    curve, curves = matched.adjusted.processes[0]
    score = logit(result.propensity)
    flat = np.column_stack([np.ones(160), frame[X], score, *matched.unadjusted.values()])
    root = np.sqrt(curve.precision)
    to_beta = np.linalg.pinv(flat[own] * root[:, None], 1e-10) * root
    left, freedom = curve.residuals, own.sum() - np.linalg.matrix_rank(flat[own], 1e-8)
    logs, fits = [], []
    for length in (1, 2, 4):
        kernel = 0
        for z in ((frame[X] - frame[X].mean()) / frame[X].std(ddof=0)).to_numpy().T:
            knots = np.percentile(z, [0, 1, 5, 15, 30, 50, 70, 85, 95, 99, 100])
            hats = np.column_stack([np.interp(z, knots, unit) for unit in np.eye(11)])
            hats -= flat @ to_beta @ hats[own]
            d = 5**0.5 * np.abs(knots[:, None] - knots) / length
            kernel = kernel + hats @ ((1 + d + d**2 / 3) * np.exp(-d)) @ hats.T
        for ratio in np.exp(np.arange(-7, 13)):
            total = ratio * kernel[np.ix_(own, own)] + np.diag(1 / curve.precision)
            solved = np.linalg.solve(total, left)
            logs.append(-(np.linalg.slogdet(total)[1] + freedom * np.log(left @ solved)) / 2)
            fits.append(ratio * kernel[:, own] @ solved)
    assert np.ptp(curves.values) > 1
    assert curves.values == pytest.approx(softmax(logs) @ fits, abs=1e-5)


def test_its_weights_and_leverages_are_those_of_its_fit():
    frame = bent(200)
    result = robust(frame)
    weights = result._analysis.error.outcome_weights
    assert weights @ frame.y == pytest.approx(result.estimate)
    curves = result._analysis.fit.matched.adjusted.processes[1][1]
    diagonal = [curves.row_weights(np.eye(200)[row])[j] for j, row in enumerate(curves.rows)]
    assert curves.leverage() == pytest.approx(diagonal)


def test_it_removes_a_bend_that_both_models_miss():
    frames = [bent(seed=seed) for seed in range(10)]
    assert np.mean([amw(frame, preset="robust").estimate for frame in frames]) > 1.6
    results = [robust(frame, LinearRegression()) for frame in frames]
    assert np.mean([result.estimate for result in results]) == pytest.approx(1, abs=0.12)
    assert sum(low < 1 < high for low, high in (result.conf_int() for result in results)) >= 8


def test_the_default_warns_of_that_bend():
    with pytest.warns(BiasWarning, match="too high"):
        amw(bent(), outcome_model=LinearRegression(), k=10, inference="analytic")


def test_units_do_not_matter():
    frame = bent()
    other = frame.assign(x1=1e9 - 1e4 * frame.x1)
    intervals = [robust(own, LinearRegression()).conf_int() for own in (frame, other)]
    assert intervals[0] == pytest.approx(intervals[1], rel=1e-5)


def test_both_kinds_of_inference_agree():
    analytic, drawn = (
        robust(bent(), LinearRegression(), inference=kind, num_simulations=60).std_error()
        for kind in ("analytic", "bootstrap")
    )
    assert drawn == pytest.approx(analytic, rel=0.3)


@pytest.mark.parametrize(
    ("spoil", "options"),
    [
        (lambda df: df.assign(x2=np.where(df.index < 6, df.index, 0)), {}),
        (lambda df: df.assign(x2=df.x1), {}),
        (lambda df: df.assign(x2=df.x2.mask(df.index == 3, 100)), {}),
        (lambda df: df.assign(y=df.index % 50 == 0), {}),
        (lambda df: df.assign(y=3.0), {}),
        (lambda df: df.assign(x2=pd.Categorical(df.index % 4)), {}),
        (lambda df: df.assign(c=df.index // 10), {"cluster": "c"}),
        (lambda df: df.assign(w=df.index % 4), {"sample_weight": "w", "trim": 0.1}),
        (lambda df: df.assign(s=df.index % 3), {"exact": "s", "caliper": 1}),
    ],
)
@pytest.mark.parametrize("inference", ["analytic", "bootstrap"])
def test_it_survives_awkward_data(spoil, options, inference):
    frame = spoil(bent())
    result = robust(frame, inference=inference, num_simulations=10, **options)
    truth = 1 if frame.y.nunique() > 2 else 0
    assert abs(result.estimate - truth) <= 4 * result.std_error() + 1e-9 < 2
