"""Averaging over the priors of the basis's groups, without any random numbers.

A group's coefficients are normal, with a scale that they share. In a sparse group each is zero
unless it is included, with a chance that they share too. Scale and chance lie on a grid. Each
coefficient is given the one normal prior under which it has the same posterior mean square as
under that mixture, and this is repeated until they agree, much as in expectation propagation.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.special import expit, logsumexp

from dowhy_amw.core.arrays import Bools, Floats, Ints
from dowhy_amw.core.joint.equations import Equations
from dowhy_amw.core.joint.settings import JointSettings

_NUM_SCALES = 16
# The iteration: its length, its step on the log scale, and where it starts.
_ROUNDS = 20
_DAMPING = 0.6
_FIRST_VARIANCE = 0.05
_LEAST_PENALTY = 1e-4
# So many rows' worth of a noise of one keep its estimate sane where the fit leaves no freedom.
_PRIOR_ROWS = 3.0


@dataclass(frozen=True, eq=False)
class Shrinkage:
    """The fitted priors, relative to the variance of the noise.

    Attributes
    ----------
    penalties : ndarray of shape (q,)
        Lambda, one over each coefficient's prior variance.
    excess_penalties : ndarray of shape (q,)
        Delta, what uncertainty about that variance adds.
    noise_variance : float
    """

    penalties: Floats
    excess_penalties: Floats
    noise_variance: float


class _Grid(NamedTuple):
    """The settings of each group's prior, shape (groups, settings). The last is its absence."""

    log_prior: Floats
    inclusion: Floats
    slab_variance: Floats


def symmetric_inverse(matrix: Floats) -> Floats:
    """Invert a symmetric matrix that is positive definite, or would be but for rounding."""
    if not len(matrix):
        return matrix
    scale = 1 / np.sqrt(matrix.diagonal())
    scaled = matrix * scale * scale[:, None]
    factor, has_failed = lapack.dpotrf(scaled, clean=True)
    if has_failed:
        sizes, axes = np.linalg.eigh(scaled)
        inverse = (axes / sizes.clip(min=1e-12)) @ axes.T
    else:
        upper = lapack.dpotri(factor)[0]
        inverse = upper + np.triu(upper, 1).T
    return inverse * scale * scale[:, None]


def scale_prior(settings: JointSettings) -> tuple[Floats, Floats]:
    """Return a grid of scales, and their chances under the half-Cauchy prior."""
    scales = np.geomspace(*settings.scale_range, _NUM_SCALES)
    density_of_log = scales / (settings.usual_scale**2 + scales**2)
    return scales, density_of_log / density_of_log.sum()


def fit_priors(
    equations: Equations, group: Ints, is_sparse: Bools, is_effect: Bools, settings: JointSettings
) -> Shrinkage:
    """Fit the priors of a regression.

    Parameters
    ----------
    equations : Equations
    group : ndarray of shape (q,)
        Each column's group.
    is_sparse, is_effect : ndarray of shape (groups,)
    settings : JointSettings

    Returns
    -------
    Shrinkage
    """
    gram, moments = equations.gram, equations.moments
    sizes = np.bincount(group, minlength=len(is_sparse))
    grid = _grid(sizes, is_sparse, is_effect, settings)
    penalties = np.where(is_sparse, sizes, 1)[group] / _FIRST_VARIANCE
    for _ in range(_ROUNDS):
        covariance = symmetric_inverse(gram + np.diag(penalties))
        mean = covariance @ moments
        variance = covariance.diagonal()

        left = float(equations.squares - 2 * mean @ moments + mean @ gram @ mean)
        num_parameters = len(moments) - float(penalties @ variance)
        free = equations.degrees_of_freedom - num_parameters
        noise_variance = (max(left, 0.0) + _PRIOR_ROWS) / (max(free, 0.0) + _PRIOR_ROWS)

        # What the data and the other priors say of each coefficient, without its own prior.
        information = np.maximum(1 / variance - penalties, 1e-9)
        squared_score = np.square(mean / variance) / noise_variance
        first, second = _posterior_moments(grid, group, is_effect, information, squared_score)

        # The posterior variance of the one normal prior that gives the mixture's mean square.
        mean_square = (first + squared_score * second).clip(min=1e-12)
        matched = 2 * mean_square / (1 + np.sqrt(1 + 4 * squared_score * mean_square))
        excess_penalties = (mean_square - squared_score * first**2 - matched).clip(
            min=0
        ) / matched**2
        wanted = np.maximum(1 / matched - information, _LEAST_PENALTY)
        penalties = penalties ** (1 - _DAMPING) * wanted**_DAMPING
    return Shrinkage(penalties, excess_penalties, float(noise_variance))


def _posterior_moments(
    grid: _Grid, group: Ints, is_effect: Bools, information: Floats, squared_score: Floats
) -> tuple[Floats, Floats]:
    """Return the mean and mean square, over the mixture, of each coefficient's variance."""
    slab = grid.slab_variance[group]
    inclusion = grid.inclusion[group]
    variance = slab / (1 + information[:, None] * slab)
    log_bayes_factor = squared_score[:, None] * variance - np.log1p(information[:, None] * slab)
    log_included = np.log(inclusion) + log_bayes_factor / 2
    log_evidence = np.logaddexp(log_included, np.log1p(1e-15 - inclusion))

    membership = np.eye(len(is_effect))[:, group]
    log_joint = grid.log_prior + membership @ log_evidence
    log_marginal = logsumexp(log_joint, axis=1)
    chance_of_varying = np.where(is_effect, expit(log_marginal[is_effect].sum()), 1.0)
    of_setting = np.exp(log_joint - log_marginal[:, None]) * chance_of_varying[:, None]
    weights = of_setting[group] * np.exp(log_included - log_evidence)
    return (weights * variance).sum(axis=1), (weights * variance**2).sum(axis=1)


def _grid(sizes: Ints, is_sparse: Bools, is_effect: Bools, settings: JointSettings) -> _Grid:
    scales, prior = np.tile(scale_prior(settings), len(settings.numbers_included))
    num_columns = sizes.clip(min=1)[:, None]
    if_sparse = (np.repeat(settings.numbers_included, _NUM_SCALES) / num_columns).clip(max=1)
    inclusion = np.where(is_sparse[:, None], if_sparse, 1.0)
    slab_variance = scales**2 / np.where(is_sparse[:, None], inclusion * num_columns, 1.0)

    absent = settings.chance_absent * is_effect[:, None]
    log_prior = np.log(np.hstack([prior / prior.sum() * (1 - absent), absent + 1e-300]))
    one_more = (0, 0), (0, 1)
    return _Grid(
        log_prior, np.pad(inclusion, one_more, constant_values=1.0), np.pad(slab_variance, one_more)
    )
