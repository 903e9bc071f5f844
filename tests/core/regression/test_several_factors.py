"""Several absorbed factors give what their indicator columns give."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from tests.helpers import amw


def factors(kind, rng, n):
    ward = rng.integers(45, size=n)
    if kind == "nested":
        return {"ward": ward, "bed": 2 * ward + rng.integers(2, size=n)}
    if kind == "apart":
        return {"ward": ward, "day": 20 * (ward % 2) + rng.integers(20, size=n)}
    if kind == "rare":
        return {"ward": ward, "day": np.minimum(rng.geometric(0.1, n), 40)}
    return {"ward": ward, "day": rng.integers(35, size=n), "team": rng.integers(33, size=n)}


@pytest.mark.parametrize("kind", ["three", "nested", "apart", "rare"])
@pytest.mark.parametrize(
    ("options", "is_binary"),
    [
        ({"k": 8, "num_simulations": 5}, False),
        ({"preset": "robust", "sample_weight": "w"}, False),
        ({"k": 8, "inference": "analytic", "target": "att"}, True),
    ],
)
def test_they_equal_their_indicators(kind, options, is_binary):
    rng, n = np.random.default_rng(0), 3000
    labels = pd.DataFrame(factors(kind, rng, n))
    level = sum(rng.normal(size=100)[own] for _, own in labels.items()) / 3
    x, noise = rng.normal(size=(2, n))
    a = rng.binomial(1, expit(x / 2 + level))
    y = a + x + 2 * level + 2 * noise
    frame = labels.astype("category").assign(x=x, a=a, y=y > 0 if is_binary else y)
    indicators = pd.get_dummies(frame[list(labels)])
    frame = frame.join(indicators).assign(w=rng.uniform(0.5, 2, n))
    found, expected = (amw(frame, ["x", *own], **options) for own in (labels, indicators))
    # How far a label of one arm lies beyond the other rows is arbitrary.
    close = 0.1 if kind == "rare" else 1e-4
    assert found.estimate == pytest.approx(expected.estimate, abs=close * expected.std_error())
    assert found.std_error() == pytest.approx(expected.std_error(), rel=max(close, 0.01))
    assert found.propensity.to_numpy() == pytest.approx(expected.propensity.to_numpy(), abs=1e-6)
