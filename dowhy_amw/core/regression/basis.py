"""A design's independent directions, so that no fit depends on units or redundant columns."""

from collections.abc import Iterator
from typing import Any, cast

import numpy as np
from scipy.linalg import lapack

from dowhy_amw.core.arrays import Floats, Ints
from dowhy_amw.core.errors import FitError

# A combination of standardised columns that varies less than this counts as collinear.
_RANK_TOLERANCE = 1e-7
_CONSTANT_TOLERANCE = 4 * np.finfo(np.float64).eps
_LEAST_RECIPROCAL_CONDITION = 1e-6
_BLOCK_ROWS = 4096


def blocks(size: int, times: int = 1) -> Iterator[slice]:
    """Cut a range of rows into pieces whose intermediate results stay in the cache."""
    step = times * _BLOCK_ROWS
    return (slice(start, start + step) for start in range(0, size, step))


def orthonormal_basis(design: Floats, rows: Ints, mass: Floats) -> Floats:
    """Return a constant and the directions in which some rows of a design vary.

    Parameters
    ----------
    design : ndarray of shape (n, p)
    rows, mass : ndarray of shape (m,)
        The rows that a model will be fitted on, in rising order, and what each counts for.

    Returns
    -------
    ndarray of shape (rank, n)
        Orthonormal over those rows, and evaluated at all. A column that is constant there plays
        no part, and collinear columns share theirs.
    """
    fitted = pick(design.T, rows)
    shares = mass / mass.sum()
    # Measured from the first row, a constant column is exactly zero and an offset costs nothing.
    origin = fitted[:, :1]

    # QR, not the Gram matrix, which would lose terms such as the cube of a calendar year.
    triangles = []
    for block in blocks(len(rows)):
        root = np.sqrt(shares[block])
        scaled = np.empty((1 + len(fitted), len(root)))
        scaled[0] = root
        np.subtract(fitted[:, block], origin, out=scaled[1:])
        scaled[1:] *= root
        triangles.append(_triangle(scaled.T))
    triangle = _triangle(np.vstack(triangles))
    mean = triangle[0, 1:] / triangle[0, 0]
    centred = triangle[1:, 1:]

    spread = np.hypot.reduce(centred, axis=0, initial=0.0)
    varies = spread > _CONSTANT_TOLERANCE * np.abs(origin[:, 0])
    _, singular_values, directions = np.linalg.svd(
        centred[:, varies] / spread[varies], full_matrices=False
    )
    independent = singular_values > _RANK_TOLERANCE
    rotation = np.zeros((int(independent.sum()), len(fitted)))
    rotation[:, varies] = (
        directions[independent] / singular_values[independent, None] / spread[varies]
    )

    basis = np.empty((1 + len(rotation), len(design)))
    basis[0] = 1.0
    for block in blocks(len(design)):
        moved = design.T[:, block] - origin
        moved -= mean[:, None]
        np.matmul(rotation, moved, out=basis[1:, block])
    return basis


def singles(shape: tuple[int, ...]) -> Floats:
    """Return zeros in single precision, which the code treats as it does any floats."""
    zeros: Any = np.zeros(shape, dtype=np.float32)
    return cast(Floats, zeros)


def pick(columns: Floats, rows: Ints) -> Floats:
    """Return some rows, in rising order, of an array of shape (..., n); all of them uncopied."""
    return columns if len(rows) == columns.shape[-1] else columns.take(rows, axis=-1)


def weighted_gram(columns: Floats, weights: Floats) -> Floats:
    """Return the Gram matrix, shape (p, p), of columns of shape (p, n)."""
    total = np.zeros((len(columns), len(columns)))
    for block in blocks(len(weights)):
        part = columns[:, block]
        total += (part * weights[block]) @ part.T
    return total


def normal_equations(
    columns: Floats, rows: Ints, weights: Floats, response: Floats
) -> tuple[Floats, Floats]:
    """Return the Gram matrix of some rows of columns, and their products with a response."""
    gram, moments = np.zeros((len(columns), len(columns))), np.zeros(len(columns))
    for block in blocks(len(rows)):
        part = columns.take(rows[block], axis=1)
        weighted = part * weights[block]
        gram += weighted @ part.T
        moments += weighted @ response[block]
    return gram, moments


def is_well_conditioned(gram: Floats) -> bool:
    """Say whether equations with this Gram matrix can be solved without losing precision."""
    factor, failed = lapack.dpotrf(gram)
    if failed:
        return False
    return bool(lapack.dpocon(factor, gram.max())[0] > _LEAST_RECIPROCAL_CONDITION)


def _triangle(matrix: Floats) -> Floats:
    factors: Floats = lapack.dgeqrf(matrix, overwrite_a=True)[0]
    return np.triu(factors[: matrix.shape[1]])


def quadratic_forms(matrix: Floats, columns: Floats) -> Floats:
    """Return x' M x for each column x of an array of shape (p, n)."""
    return ((matrix @ columns) * columns).sum(axis=0)


def symmetric_root(covariance: Floats) -> Floats:
    """Return the root of a covariance whose signs do not depend on rounding."""
    variances, axes = np.linalg.eigh(covariance)
    return (axes * np.sqrt(variances.clip(min=0))) @ axes.T


def solve(matrix: Floats, vector: Floats) -> Floats:
    """Solve some equations, with less overhead than NumPy has on small ones."""
    *_, solution, is_singular = lapack.dgesv(matrix, vector)
    if is_singular:
        raise FitError("a regression's equations are singular")
    return solution
