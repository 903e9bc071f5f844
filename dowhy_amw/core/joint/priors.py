"""Averaging over the priors of the basis's groups, without any random numbers.

A group's coefficients are normal, with a scale that they share. In a sparse group each is zero
unless it is included, with a chance that they share too. Scale and chance lie on a grid. Each
coefficient is given the one normal prior under which it has the same posterior mean square as
under that mixture, and this is repeated until they agree, much as in expectation propagation.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack
from scipy.special import expit, logsumexp

from dowhy_amw.core.arrays import Bools, Floats, Ints

# A group's root mean square, in sds of the noise, is half-Cauchy with this median.
_USUAL_SCALE = 0.3
_SCALES = np.geomspace(0.01, 30, 16)
# The expected number of a sparse group's columns that are included. The last stands for all.
_INCLUDED = np.array([1, 4, 16, np.inf])
# The chance that a group of the effect is absent. All are absent with a further chance of a half.
_ABSENT = 0.3
_ROUNDS, _DAMPING = 20, 0.6
_FIRST_VARIANCE, _LEAST_PENALTY, _LEAST_FREEDOM = 0.05, 1e-4, 3.0


@dataclass(frozen=True, eq=False)
class Shrinkage:
    """The fitted priors, relative to the variance of the noise.

    Attributes
    ----------
    penalties : ndarray of shape (q,)
        One over each coefficient's prior variance.
    doubts : ndarray of shape (q,)
        What the doubt about that variance adds, as a random pull on the coefficient.
    noise : float
    """

    penalties: Floats
    doubts: Floats
    noise: float


def inverse(matrix: Floats) -> Floats:
    """Invert a symmetric matrix that is positive definite, or would be but for rounding."""
    if not len(matrix):
        return matrix
    scale = 1 / np.sqrt(matrix.diagonal())
    scaled = matrix * scale * scale[:, None]
    factor, has_failed = lapack.dpotrf(scaled, clean=True)
    if has_failed:
        sizes, axes = np.linalg.eigh(scaled)
        found = (axes / sizes.clip(min=1e-12)) @ axes.T
    else:
        found = lapack.dpotri(factor)[0]
        found = found + np.triu(found, 1).T
    return np.asarray(found * scale * scale[:, None])


def shrinkage(
    products: Floats,
    moments: Floats,
    squares: float,
    freedom: float,
    group: Ints,
    is_sparse: Bools,
    is_effect: Bools,
) -> Shrinkage:
    """Fit the priors of a regression.

    Parameters
    ----------
    products, moments, squares
        The columns' products with each other and the response, and the response's with itself.
    freedom : float
        The number of rows, less what has been projected out of those.
    group : ndarray of shape (q,)
        Each column's group.
    is_sparse, is_effect : ndarray of shape (groups,)

    Returns
    -------
    Shrinkage
    """
    sizes = np.bincount(group, minlength=len(is_sparse))
    log_prior, chance, slab = _grid(sizes, is_sparse, is_effect)
    chance, slab, members = chance[group], slab[group], np.eye(len(sizes))[:, group]
    log_in, log_out = np.log(chance), np.log1p(1e-15 - chance)
    penalties, noise = np.where(is_sparse, sizes, 1)[group] / _FIRST_VARIANCE, 1.0
    for _ in range(_ROUNDS):
        covariance = inverse(products + np.diag(penalties))
        fitted, variance = covariance @ moments, covariance.diagonal()
        left = float(squares - 2 * fitted @ moments + fitted @ products @ fitted)
        used = len(moments) - float(penalties @ variance)
        # A few rows' worth of the first guess keeps this sane where the fit leaves no freedom.
        noise = (max(left, 0.0) + _LEAST_FREEDOM) / (max(freedom - used, 0.0) + _LEAST_FREEDOM)

        # What the data and the other priors say of each coefficient, without its own prior.
        information = np.maximum(1 / variance - penalties, 1e-9)
        pull = np.square(fitted / variance) / noise
        shrunk = slab / (1 + information[:, None] * slab)
        log_slab = log_in + (pull[:, None] * shrunk - np.log1p(information[:, None] * slab)) / 2
        evidence = np.logaddexp(log_slab, log_out)
        joint = log_prior + members @ evidence
        of_group = logsumexp(joint, axis=1)
        varies = np.where(is_effect, expit(of_group[is_effect].sum()), 1.0)
        weights = (np.exp(joint - of_group[:, None]) * varies[:, None])[group]
        weights *= np.exp(log_slab - evidence)

        first, second = ((weights * shrunk**power).sum(axis=1) for power in (1, 2))
        square = (first + pull * second).clip(min=1e-12)
        matched = 2 * square / (1 + np.sqrt(1 + 4 * pull * square))
        doubts = (square - pull * first**2 - matched).clip(min=0) / matched**2
        wanted = np.maximum(1 / matched - information, _LEAST_PENALTY)
        penalties = penalties ** (1 - _DAMPING) * wanted**_DAMPING
    return Shrinkage(penalties, doubts, float(noise))


def _grid(sizes: Ints, is_sparse: Bools, is_effect: Bools) -> tuple[Floats, Floats, Floats]:
    """Return each group's settings: log prior, chance of inclusion, and variance if included."""
    scales, counts = np.tile(_SCALES, len(_INCLUDED)), sizes.clip(min=1)[:, None]
    chance = np.where(
        is_sparse[:, None], (_INCLUDED.repeat(len(_SCALES)) / counts).clip(max=1), 1.0
    )
    slab = scales**2 / np.where(is_sparse[:, None], chance * counts, 1.0)
    prior, absent = scales / (_USUAL_SCALE**2 + scales**2), _ABSENT * is_effect[:, None]
    log_prior = np.log(np.hstack([prior / prior.sum() * (1 - absent), absent + 1e-300]))
    last = (0, 0), (0, 1)
    return log_prior, np.pad(chance, last, constant_values=1.0), np.pad(slab, last)
