"""Each row's precision, from a log-linear model of the squared residuals in each arm."""

import numpy as np

from dowhy_amw.core.arrays import Floats
from dowhy_amw.core.sample import ARMS, Sample

# A quiet stretch, such as one without events, may count this many times as much as a usual one.
_HEAVIEST = 2.0
# The slopes have a prior sd of about 0.3, and one outlier pulls no harder than this many rows.
_PENALTY, _LARGEST_PULL = 10.0, 20.0
_ROUNDS, _STEP, _MOST_ROWS = 10, 0.7, 50_000
# No arm counts as this many times quieter than the two together.
_QUIETEST = 100.0


def precision(sample: Sample, squares: Floats, predicted: Floats, logit: Floats) -> Floats:
    """Return one over each row's noise variance, up to a factor; zero at other levels."""
    found, least = np.zeros(len(squares)), 1 / _QUIETEST**2
    columns = np.array([*predicted, np.abs(predicted[1] - predicted[0]), logit])
    columns -= columns.mean(axis=1, keepdims=True)
    columns /= columns.std(axis=1, keepdims=True).clip(min=1e-6)
    # Far out the variance is then a power of the prediction, where an exponential would run away.
    columns = np.arcsinh(columns)
    for rows in map(sample.members, ARMS):
        own = np.vstack([np.ones(len(rows)), columns[:, rows], np.abs(columns[:2, rows])])
        some = slice(None, None, 1 + len(rows) // _MOST_ROWS)
        seen, mass = own[:, some], sample.mass[rows][some] / sample.mass[rows].mean()
        values = squares[rows][some] + least
        slopes, penalty = np.zeros(len(own)), np.diag([0.0] + [_PENALTY] * (len(own) - 1))
        slopes[0] = np.log(np.average(values, weights=mass))
        for _ in range(_ROUNDS):
            pulls = (values * np.exp(-(slopes @ seen).clip(-50, 50)) - 1).clip(max=_LARGEST_PULL)
            gradient = seen @ (mass * pulls) - penalty @ slopes
            slopes += _STEP * np.linalg.solve((seen * mass) @ seen.T + penalty, gradient)
        weights = np.exp(-(slopes @ own).clip(-50, np.log(squares[rows].max() + least)))
        found[rows] = weights.clip(max=min(_HEAVIEST * np.median(weights), _QUIETEST))
    return found
