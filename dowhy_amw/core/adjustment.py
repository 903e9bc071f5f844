"""The score adjustment: a curve in the logit, fitted to an arm's residuals."""

from typing import Literal

import numpy as np

from dowhy_amw.core.arrays import Floats, Ints
from dowhy_amw.core.basis import orthonormal_basis
from dowhy_amw.core.matching import TIE_TOLERANCE

Adjustment = bool | Literal["spline"]

_MOST_KNOTS = 5
_ROWS_PER_KNOT = 15


def fit_curve(
    kind: Adjustment, score: Floats, own: Ints, counts: Ints, residuals: Floats
) -> tuple[Floats, Floats]:
    """Regress an arm's residuals on a line in the score, or on the spline with the best BIC.

    Parameters
    ----------
    kind : True or "spline"
    score : ndarray of shape (n,)
    own, counts, residuals : ndarray of shape (m,)
        The arm's rows in rising order, their copies and their residuals.

    Returns
    -------
    basis : ndarray of shape (rank, n)
        Orthonormal over the arm's rows.
    coefficients : ndarray of shape (rank,)
    """
    size, seen = int(counts.sum()), score[own]
    shares = counts / size
    designs = [score[:, None] if np.ptp(seen) > TIE_TOLERANCE else np.empty((len(score), 0))]
    if kind == "spline":
        ordered = np.sort(seen.repeat(counts))
        for wanted in range(3, 1 + min(_MOST_KNOTS, len(own) // _ROWS_PER_KNOT)):
            knots = ordered[np.linspace(0, size - 1, wanted).round().astype(np.intp)]
            knots = knots[np.diff(knots, prepend=-np.inf) > TIE_TOLERANCE]
            if len(knots) > 2:
                designs.append(_natural_spline(score, knots))

    best: tuple[float, Floats, Floats] | None = None
    for design in designs:
        basis = orthonormal_basis(design, own, counts)
        at_own = basis[:, own]
        coefficients = at_own @ (shares * residuals)
        # exp(BIC / size), which needs no logarithm of a perfect fit's zero.
        cost = shares @ (residuals - coefficients @ at_own) ** 2 * size ** (len(basis) / size)
        if best is None or cost < best[0]:
            best = cost, basis, coefficients
    assert best is not None
    return best[1:]


def _natural_spline(score: Floats, knots: Floats) -> Floats:
    """Return the columns of a cubic spline that goes on as a line beyond its outer knots."""
    inside = np.minimum(score, knots[-1])
    past = np.maximum(inside - knots[:-1, None], 0.0)
    # The tangent is added apart: far out, a difference of cubes would lose all precision.
    cubes = past * past * (past + 3 * (score - inside)) / (knots[-1] - knots[:-1, None])
    return np.vstack([score, cubes[:-1] - cubes[-1]]).T
