"""Choosing covariates by a lasso whose penalty needs no cross-validation, and so no seed.

See "Covariate selection" in docs/method.md.
"""

import warnings

import numpy as np
from scipy.special import ndtri
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import Lasso

from dowhy_amw.core.arrays import Bools, Floats, Ints

# About the chance that any column of pure noise is kept.
_FALSE_PICKS = 0.1
_MAX_ROUNDS = 6
_FIRST_GUESS = 5


def lasso_support(design: Floats, response: Floats, mass: Floats, group: Ints) -> Bools:
    """Mark the columns that predict a response, beyond a mean for each group.

    The penalty is that of Belloni, Chernozhukov and Hansen: each column must pass a normal
    quantile of its own noise, which is estimated from the residuals of the last round.

    Parameters
    ----------
    design : ndarray of shape (n, p)
    response, mass, group : ndarray of shape (n,)
    """
    root = np.sqrt(mass)
    columns = np.column_stack([design, response])
    for label in np.unique(group):
        members = group == label
        columns[members] -= columns[members][0]
        columns[members] -= np.average(columns[members], axis=0, weights=mass[members])
    columns *= root[:, None]
    sizes = np.linalg.norm(columns, axis=0)
    chosen = np.zeros(design.shape[1], dtype=bool)
    varies = np.flatnonzero(sizes[:-1])
    if not sizes[-1] or not len(varies):
        return chosen
    x, y = columns[:, varies] / sizes[varies], columns[:, -1] / sizes[-1]
    quantile = -ndtri(_FALSE_PICKS / (2 * len(varies)))

    support = np.sort(np.abs(y @ x).argsort()[-min(_FIRST_GUESS, 1 + len(y) // 10) :])
    for _ in range(_MAX_ROUNDS):
        residuals = y - x[:, support] @ np.linalg.lstsq(x[:, support], y)[0]
        residuals *= np.sqrt(len(y) / max(1, len(y) - len(support)))
        # A rare label's own few residuals can be near zero by chance.
        noise = np.sqrt(np.maximum(residuals**2 @ x**2, np.mean(residuals**2) / 2) + 1e-12 / len(y))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            scale = noise.mean()
            model = Lasso(quantile * scale / len(y), fit_intercept=False).fit(
                x * (scale / noise), y
            )
        last = support
        support = np.flatnonzero(model.coef_)
        if np.array_equal(support, last):
            break
    chosen[varies[support]] = True
    return chosen


def originals(design: Floats, covariate: Ints) -> Ints:
    """Return each column's position, or that of the earlier covariate's column which it repeats.

    Units and signs do not count. ``covariate`` numbers the covariate that each column is from.
    """
    if not design.shape[1]:
        return covariate
    centred = design - design[0]
    centred -= centred.mean(axis=0)
    sizes = np.linalg.norm(centred, axis=0)
    # Two columns that agree in two random directions agree in all.
    probes = np.random.default_rng(0).standard_normal((2, len(design)))
    marks = np.abs(probes @ centred) / np.where(sizes > 0, sizes, np.inf)
    is_same = (np.abs(marks[:, :, None] - marks[:, None]) < 1e-8).all(axis=0)
    is_earlier = is_same & (covariate[:, None] < covariate)
    return np.where(is_earlier.any(axis=0), is_earlier.argmax(axis=0), np.arange(len(sizes)))
