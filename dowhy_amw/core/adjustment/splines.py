"""A line or a spline in the logit. See "Score adjustment" in docs/method.md."""

import numpy as np

from dowhy_amw.core.adjustment.corrections import Correction, LeastSquares
from dowhy_amw.core.arrays import Floats, Ints
from dowhy_amw.core.matching.matcher import TIE_TOLERANCE
from dowhy_amw.core.regression.basis import orthonormal_basis
from dowhy_amw.core.regression.projection import Columns

_MOST_KNOTS = 5
_ROWS_PER_KNOT = 15


def fit_spline(
    bends: bool, score: Floats, rows: Ints, counts: Ints, mass: Floats, residuals: Floats
) -> Correction:
    """Regress an arm's residuals on a line in the score, or on the spline with the best BIC.

    Parameters
    ----------
    bends : bool
        Whether splines compete with the line.
    score : ndarray of shape (n,)
    rows, counts, mass, residuals : ndarray of shape (m,)
        The arm's rows in rising order, their copies, weights and residuals.

    Returns
    -------
    Correction
    """
    size = int(counts.sum())
    seen = score[rows]
    shares = mass / mass.sum()
    designs = [score[:, None] if np.ptp(seen) > TIE_TOLERANCE else np.empty((len(score), 0))]
    if bends:
        ordered = np.sort(seen.repeat(counts))
        for wanted in range(3, 1 + min(_MOST_KNOTS, len(rows) // _ROWS_PER_KNOT)):
            knots = ordered[np.linspace(0, size - 1, wanted).round().astype(np.intp)]
            knots = knots[np.diff(knots, prepend=-np.inf) > TIE_TOLERANCE]
            if len(knots) > 2:
                designs.append(_natural_spline(score, knots))

    best: tuple[float, Floats] | None = None
    for design in designs:
        basis = orthonormal_basis(design, rows, mass)
        at_rows = basis[:, rows]
        coefficients = at_rows @ (shares * residuals)
        # exp(BIC / size), which needs no logarithm of a perfect fit's zero.
        cost = shares @ (residuals - coefficients @ at_rows) ** 2 * size ** (len(basis) / size)
        if best is None or cost < best[0]:
            best = cost, basis
    assert best is not None
    return LeastSquares(Columns(best[1]), rows, mass, residuals)


def _natural_spline(score: Floats, knots: Floats) -> Floats:
    """Return the columns of a cubic spline that goes on as a line beyond its outer knots."""
    inside = np.minimum(score, knots[-1])
    past = np.maximum(inside - knots[:-1, None], 0.0)
    # The tangent is added apart: far out, a difference of cubes would lose all precision.
    cubes = past * past * (past + 3 * (score - inside)) / (knots[-1] - knots[:-1, None])
    return np.vstack([score, cubes[:-1] - cubes[-1]]).T
