"""Whether some groups of rows know more of the treatment or the outcome than the covariates do."""

import numpy as np
from scipy.special import chdtrc

from dowhy_amw.core.arrays import Floats, Ints
from dowhy_amw.core.models.flexible import unexplained
from dowhy_amw.core.models.standardised import Standardised
from dowhy_amw.core.runner import Runner

_BY_CHANCE = 1e-4
_CLEAR_T = 3.5
# The flexible models leave less than this share of most functions of the covariates.
_UNEXPLAINED = 0.25


def goes_beyond(covariates: Standardised, group: Ints, residuals: Floats, runner: Runner) -> bool:
    """Say whether groups predict a model's residuals, and do so by more than their covariates.

    The first alone would also be true of any function of the covariates that the model misses.
    """
    residuals = residuals - residuals.mean()
    sizes = np.bincount(group)
    means = (np.bincount(group, residuals) / sizes.clip(min=1))[group]
    between = means @ means / (residuals.var() or 1.0)
    if not chdtrc(np.count_nonzero(sizes) - 1, between) < _BY_CHANCE:
        return False
    left = unexplained(covariates, means / means.std(), runner)
    products = left * residuals
    is_clear = products.sum() > _CLEAR_T * np.linalg.norm(products)
    return bool(is_clear and left.var() > _UNEXPLAINED)
