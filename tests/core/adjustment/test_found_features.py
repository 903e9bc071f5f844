"""The arm-by-arm adjustment fits again what the flexible models found."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit

from dowhy_amw.alerts.estimate import Bias, Interval, Matching, Overlap
from dowhy_amw.core.adjustment.found_features import scaled_columns
from dowhy_amw.core.models.flexible import features_of
from tests.helpers import X, allowing, amw

pytestmark = allowing(
    Matching.OUT_OF_REACH,
    Overlap.POOR,
    Interval.FEW_CARRY,
    Bias.STEEP_CURVE,
    Matching.MEANS_DIFFER,
    Matching.SHAPES_DIFFER,
)
CAUTIOUS = {"preset": "flexible", "score_adjustment": "gp", "target": "att"}


def reversing(seed, size=1500):
    """Return rows whose effect turns to harm where controls are scarce, and their ATT."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(size, 3))
    need = (x[:, 0] + x[:, 1]) / np.sqrt(2)
    a = rng.binomial(1, expit(2.5 * need))
    effect = 1 - 2.5 * np.maximum(need - 0.6, 0)
    y = need + x[:, 2] / 2 + a * effect + rng.normal(size=size)
    return pd.DataFrame(x, columns=X).assign(a=a, y=y), effect[a == 1].mean()


def test_the_fit_equals_dense_algebra():
    frame, _ = reversing(0, 1000)
    result = amw(frame, **CAUTIOUS)
    matched = result._analysis.fit.matched
    curve, found = matched.adjusted.processes[0]
    features = features_of(matched.scores.fit.learnt, matched.adjusted.model_fit.learnt)

    is_control = (frame.a == 0).to_numpy()
    flat = np.column_stack([np.ones(len(frame)), frame[X], logit(result.propensity)])
    root = np.sqrt(curve.precision)
    columns = scaled_columns(features).T.astype(float)
    columns -= (
        flat @ (np.linalg.pinv(flat[is_control] * root[:, None]) * root) @ columns[is_control]
    )
    kernel = columns @ columns[is_control].T
    solved = np.linalg.solve(kernel[is_control] + np.diag(1 / curve.precision), curve.residuals)
    assert np.ptp(found.values) > 0.1
    assert found.values == pytest.approx(kernel @ solved, abs=1e-3)

    # A total's bias is what the ridge leaves of coefficients that are as large as the noise.
    gradient = np.random.default_rng(0).normal(size=len(frame))
    fitted = columns[is_control] * root[:, None]
    left = np.linalg.solve(fitted.T @ fitted + np.eye(fitted.shape[1]), gradient @ columns)
    noise = np.std(curve.residuals * root)
    bias = np.linalg.norm(found.bias_parts(gradient))
    assert bias == pytest.approx(noise * np.linalg.norm(left), rel=0.05)


@pytest.mark.slow
def test_the_cautious_interval_covers_an_effect_that_reverses():
    covered = []
    for seed in range(30):
        frame, truth = reversing(seed)
        low, high = amw(frame, **CAUTIOUS).conf_int()
        covered.append(low < truth < high)
    assert sum(covered) >= 26
