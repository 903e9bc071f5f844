"""Treatments with more than two levels."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import logit, softmax

from tests.helpers import amw
from tests.naive import match_weights

LEVELS = ["low", "mid", "high"]
RIGHT, WRONG = ["x0", "x1"], ["x1"]


def three_levels(n):
    """Return the frame, and each row's mean outcome under each level."""
    rng = np.random.default_rng(0)
    x0, x1 = rng.uniform(-1.5, 1.5, size=(2, n))
    chances = softmax([0 * x0, x0 - x1 / 2, x1 - x0], axis=0)
    level = (rng.random(n) > chances.cumsum(axis=0)).sum(axis=0)
    means = np.array([x0 + x1, 1 + 2 * x0 + x1, 3 - x1 + x0 / 2])
    y = means[level, np.arange(n)] + rng.normal(scale=0.5, size=n)
    frame = pd.DataFrame({"x0": x0, "x1": x1, "a": np.take(LEVELS, level), "y": y})
    return frame, pd.DataFrame(means.T, columns=LEVELS)


@pytest.mark.parametrize(("score", "outcome"), [(RIGHT, WRONG), (WRONG, RIGHT), (WRONG, WRONG)])
@pytest.mark.usefixtures("no_bias_checks")
def test_every_contrast_is_recovered_when_either_model_is_right(score, outcome):
    frame, means = three_levels(20_000)
    errors = []
    for treated, control in permutations(LEVELS, 2):
        options = {"treatment_value": treated, "control_value": control, "inference": "analytic"}
        for target, at in (("ate", LEVELS), ("att", [treated]), ("atc", [control])):
            found = amw(frame, score, outcome_covariates=outcome, target=target, k=20, **options)
            truth = (means[treated] - means[control])[frame.a.isin(at)].mean()
            errors.append(abs(found.estimate - truth))
    assert max(errors) < 0.08 if RIGHT in (score, outcome) else max(errors) > 0.5


def test_each_level_is_matched_on_its_own_score(door):
    frame, _ = three_levels(600)
    design, codes = sm.add_constant(frame[RIGHT]).to_numpy(), frame.a.map(LEVELS.index).to_numpy()
    scores = logit(sm.MNLogit(codes, design).fit(disp=False, tol=1e-12).predict())
    means = []
    for level in (0, 2):
        own = codes == level
        predicted = sm.OLS(frame.y[own], design[own]).fit().predict(design)
        weights = 1 + match_weights(scores[own, level], scores[~own, level], 6)
        means.append((predicted.sum() + weights @ (frame.y - predicted)[own]) / len(frame))
    result = door(frame, RIGHT, k=6, treatment_value="high", control_value="low")
    assert result.estimate == pytest.approx(means[1] - means[0], rel=1e-7)
    assert result.weights.groupby(frame.a).sum().to_dict() == pytest.approx(
        {"low": 600, "mid": 0, "high": 600}
    )
    assert f"{(codes == 1).sum()} at other levels" in result.summary()


@pytest.mark.parametrize("target", ["ate", "att"])
@pytest.mark.filterwarnings("ignore::dowhy_amw.BiasWarning")
def test_the_two_kinds_of_inference_agree(target):
    options = {"k": 20, "treatment_value": "mid", "control_value": "low", "target": target}
    drawn, analytic = (
        amw(three_levels(1500)[0], RIGHT, outcome_covariates=WRONG, inference=kind, **options)
        for kind in ("bootstrap", "analytic")
    )
    assert analytic.std_error() == pytest.approx(drawn.std_error(), rel=0.15)
