"""The coefficients under each shape, their mixture, and what the priors may have biased."""

from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np
from scipy.linalg import block_diag
from scipy.special import softmax

from dowhy_amw.core.arrays import Bools, Floats, Ints
from dowhy_amw.core.joint.basis import Basis, Prior
from dowhy_amw.core.joint.equations import Equations
from dowhy_amw.core.joint.noise import Noise
from dowhy_amw.core.joint.priors import fit_priors, symmetric_inverse
from dowhy_amw.core.joint.settings import JointSettings
from dowhy_amw.core.joint.shapes import Shape

# The allowance's penalty, which holds its coefficients at zero.
_HELD_AT_ZERO = 1e12


@dataclass(frozen=True, eq=False)
class Coefficients:
    """One shape's posterior, in units of the noise. Another shape's columns get zero.

    Attributes
    ----------
    mean : ndarray of shape (q,)
        Beta and gamma.
    inverse : ndarray of shape (q, q)
        S.
    noise_variance : float
    prior_precision : ndarray of shape (q, q)
        Lambda.
    shrunk, allowed_for : ndarray of shape (q, parts)
        Independent errors in the coefficients: one sd of each that the priors may have caused, and
        those that a bend of unit size would cause.
    """

    mean: Floats
    inverse: Floats
    noise_variance: float
    prior_precision: Floats
    shrunk: Floats
    allowed_for: Floats


@dataclass(frozen=True, eq=False)
class Posterior:
    """The mixture over the shapes that the data leave any weight.

    Attributes
    ----------
    weights : dict
        For every shape that was tried.
    by_shape : dict
    allowance : float
        Omega.
    """

    weights: dict[Shape, float]
    by_shape: dict[Shape, Coefficients]
    allowance: float = 0.0

    @cached_property
    def mean(self) -> Floats:
        """Beta and gamma."""
        return np.asarray(sum(weight * part.mean for weight, part in self._parts))

    @cached_property
    def inverse(self) -> Floats:
        """What takes the moments to that mean."""
        return np.asarray(sum(weight * part.inverse for weight, part in self._parts))

    @property
    def noise_variance(self) -> float:
        """Its mean over the shapes."""
        return sum(weight * part.noise_variance for weight, part in self._parts)

    @cached_property
    def bias_root(self) -> Floats:
        """Independent errors in the mean, shape (q, parts), that are not due to the noise."""
        parts = []
        for weight, part in self._parts:
            disagreement = (part.mean - self.mean)[:, None]
            errors = np.hstack([part.shrunk, self.allowance * part.allowed_for, disagreement])
            parts.append(np.sqrt(weight) * errors)
        return np.hstack(parts)

    def covariance(self, gram: Floats, chosen: Bools) -> Floats:
        """Return the covariance of some coefficients' errors, from the noise and from the rest."""
        covariance = self.bias_root[chosen] @ self.bias_root[chosen].T
        for weight, part in self._parts:
            inverse = part.inverse[chosen]
            covariance += weight * part.noise_variance * inverse @ gram @ inverse.T
        return covariance

    @property
    def _parts(self) -> list[tuple[float, Coefficients]]:
        return [(self.weights[shape], part) for shape, part in self.by_shape.items()]


def solve_posterior(
    equations: Equations, basis: Basis, noise: Noise, settings: JointSettings
) -> Posterior:
    """Weigh the shapes by their marginal likelihoods, and solve under each that matters."""
    solve = cache(partial(_solve, equations, basis, noise, settings))
    prior_precision = solve(Shape.DIFFERENCE).prior_precision
    log_weights = [
        np.log(chance) + _log_evidence(equations, basis, shape, prior_precision)
        for shape, chance in basis.shapes.items()
    ]
    weights = softmax(log_weights)
    weights[weights < settings.least_shape_weight] = 0.0
    weights /= weights.sum()
    by_shape = dict(zip(basis.shapes, weights.tolist(), strict=True))
    return Posterior(
        by_shape, {shape: solve(shape) for shape, weight in by_shape.items() if weight}
    )


def _log_evidence(
    equations: Equations, basis: Basis, shape: Shape, prior_precision: Floats
) -> float:
    """Return the log marginal likelihood of the baseline and the bare shape, up to a constant."""
    baseline = np.flatnonzero(~basis.is_effect)
    bare = np.intersect1d(basis.columns_with(shape, Prior.FIXED), np.flatnonzero(basis.is_effect))
    columns = np.append(baseline, bare)
    prior = block_diag(prior_precision[np.ix_(baseline, baseline)], np.eye(len(bare)))
    system = equations.gram[np.ix_(columns, columns)] + prior
    moments = equations.moments[columns]
    explained = moments @ symmetric_inverse(system) @ moments
    return float(explained - np.linalg.slogdet(system)[1]) / 2


def _solve(
    equations: Equations, basis: Basis, noise: Noise, settings: JointSettings, shape: Shape
) -> Coefficients:
    """Fit the priors with the fixed groups projected out, and then solve for all columns."""
    fixed = basis.columns_with(shape, Prior.FIXED)
    shrunk = basis.columns_with(shape, Prior.DENSE, Prior.SPARSE)
    allowed = basis.columns_with(shape, Prior.ALLOWED_FOR)
    of_shrunk, axes = _equations_of_shrunk(equations, basis, fixed, shrunk)
    present, group = np.unique(basis.group_of_column[shrunk], return_inverse=True)
    shrinkage = fit_priors(
        of_shrunk,
        group,
        is_sparse=np.array([basis.groups[j].prior is Prior.SPARSE for j in present], dtype=bool),
        is_effect=np.array([basis.groups[j].is_effect for j in present], dtype=bool),
        settings=settings,
    )
    prior_precision = np.eye(len(basis))
    prior_precision[allowed, allowed] = _HELD_AT_ZERO
    prior_precision[np.ix_(shrunk, shrunk)] = (axes * shrinkage.penalties) @ axes.T
    columns = basis.columns_with(shape, *Prior)
    within = np.ix_(columns, columns)
    inverse = np.zeros_like(prior_precision)
    inverse[within] = symmetric_inverse((equations.gram + prior_precision)[within])

    noise_variance = shrinkage.noise_variance
    if noise.clusters is not None:
        # A quiet fit within clusters says nothing of the variance between them.
        noise_variance = max(noise_variance, 1.0)
    noise_variance *= noise.is_present
    prior_sds = np.sqrt(shrinkage.penalties + shrinkage.excess_penalties)
    by_prior = np.hstack([inverse[:, fixed], inverse[:, shrunk] @ (axes * prior_sds)])
    return Coefficients(
        mean=inverse @ equations.moments,
        inverse=inverse,
        noise_variance=noise_variance,
        prior_precision=prior_precision,
        shrunk=np.sqrt(noise_variance) * by_prior,
        allowed_for=inverse[:, allowed] * _HELD_AT_ZERO,
    )


def _equations_of_shrunk(
    equations: Equations, basis: Basis, fixed: Ints, shrunk: Ints
) -> tuple[Equations, Floats]:
    """Integrate the fixed groups out. Return the others' equations along some axes, and those."""
    gram, moments = equations.gram, equations.moments
    of_fixed = symmetric_inverse(gram[np.ix_(fixed, fixed)] + np.eye(len(fixed)))
    on_fixed = gram[np.ix_(shrunk, fixed)] @ of_fixed
    residualised = gram[np.ix_(shrunk, shrunk)] - on_fixed @ gram[np.ix_(fixed, shrunk)]
    # A dense group's prior is the same along any axes, and these make its columns orthogonal.
    axes = np.eye(len(shrunk))
    for position, group in enumerate(basis.groups):
        members = np.flatnonzero(basis.group_of_column[shrunk] == position)
        if group.prior is Prior.DENSE and len(members):
            within = np.ix_(members, members)
            axes[within] = np.linalg.eigh(residualised[within])[1]
    rotated = replace(
        equations,
        gram=axes.T @ residualised @ axes,
        moments=(moments[shrunk] - on_fixed @ moments[fixed]) @ axes,
        squares=equations.squares - float(moments[fixed] @ of_fixed @ moments[fixed]),
        degrees_of_freedom=equations.degrees_of_freedom - len(fixed) + of_fixed.trace(),
    )
    return rotated, axes
