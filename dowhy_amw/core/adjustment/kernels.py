"""A Gaussian prior on the heights at some knots, and its fit averaged over the prior's settings."""

import numpy as np
from scipy.special import softmax

from dowhy_amw.core.arrays import Floats, Ints

GROWS_UP_TO = 4.0
_SIGNAL_TO_NOISE = np.exp(np.arange(-7.0, 13.0))
ROUNDING = 1e-12


def average_over_settings(
    kernels: Floats,
    products: Floats,
    moments: Floats,
    squares: float,
    freedom: float,
    design_effect: float,
    settings: Floats | None,
) -> tuple[Floats, Floats, Floats]:
    """Return the settings' weights, the map from moments to heights, and a root of their bias."""
    shape = len(kernels), len(_SIGNAL_TO_NOISE)
    if not squares:
        return np.full(shape, 1 / np.prod(shape)), np.zeros_like(products), np.zeros_like(products)
    # In these directions the prior and the data are both diagonal.
    roots = np.linalg.cholesky(kernels + 1e-10 * np.eye(len(products)))
    information, rotation = np.linalg.eigh(roots.mT @ products @ roots)
    directions = roots @ rotation
    seen = (moments @ directions)[:, None]
    ratios = _SIGNAL_TO_NOISE[:, None] / design_effect
    gain = 1 + ratios * information.clip(min=0)[:, None]
    shrink = ratios / gain
    noise = np.maximum(squares - (shrink * seen**2).sum(axis=2), ROUNDING * squares) / freedom
    if settings is None:
        settings = softmax(
            -(np.log(gain).sum(axis=2) + freedom / design_effect * np.log(noise)) / 2
        )

    def mixed(diagonals: Floats) -> Floats:
        averaged = (settings[..., None] * diagonals).sum(axis=1)[:, None]
        return np.asarray(((directions * averaged) @ directions.mT).sum(axis=0))

    smoother = mixed(shrink)
    spread = ((shrink * seen) @ directions.mT - smoother @ moments).reshape(settings.size, -1)
    covariance = (
        mixed(design_effect * noise[..., None] * shrink / gain)
        + (spread.T * settings.ravel()) @ spread
    )
    variances, axes = np.linalg.eigh(covariance)
    # The symmetric root, whose signs do not depend on rounding.
    return settings, smoother, (axes * np.sqrt(variances.clip(min=0))) @ axes.T


def design_effect_of(scores: Floats, cells: Ints) -> float:
    """Return how many rows it takes to be worth one, where a cluster's rows lie close together."""
    totals = np.bincount(np.unique(cells, return_inverse=True)[1], scores)
    return max(1.0, float(totals @ totals / (scores @ scores or 1.0)))


def matern(knots: Floats, kernels: Floats) -> Floats:
    """Return the Matérn 5/2 covariance of standardised knots under each kernel."""
    length, growth = kernels.T[..., None]
    distance = np.sqrt(5) * np.abs(knots[:, None] - knots) / length[..., None]
    amplitude = np.exp(growth * knots.clip(-GROWS_UP_TO, GROWS_UP_TO))
    correlation = (1 + distance + distance**2 / 3) * np.exp(-distance)
    return np.asarray(correlation * amplitude[:, None] * amplitude[..., None])
