"""Fitting the joint model, and following a total's error back through it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from dowhy_amw.core.adjustment.kernels import design_effect_of
from dowhy_amw.core.arrays import Bools, Floats, Ints
from dowhy_amw.core.flexible.shapes import Shapes
from dowhy_amw.core.joint.basis import HINGES, Inputs, Prior, groups
from dowhy_amw.core.joint.noise import precision
from dowhy_amw.core.joint.priors import inverse, shrinkage
from dowhy_amw.core.regression.basis import blocks
from dowhy_amw.core.regression.projection import Columns, Projection
from dowhy_amw.core.sample import TREATED, Sample

# The effect may bend unseen by this share of its own size, or of the noise if that is smaller.
_ALLOWANCE = 0.5
# A turn that is seen is seen only in part, and shrunk, so this many times as much may be unseen.
_IF_IT_TURNS = 3.0
_HELD_AT_ZERO = 1e12
# The basis is kept up to this size, and beyond it is formed anew for each pass over the rows.
_KEPT_CELLS = 6_000_000
# The rows whose own arm was least likely get their own leverage, and the others share the rest.
_LEVERAGE_ROWS, _MOST_LEVERAGE = 1000, 0.9
_MOST_FURTHER_LABELS = 2000


class Predictions(NamedTuple):
    """Some rows' outcomes under each arm, shape (2, m), and the variance of their difference."""

    outcomes: Floats
    variances: Floats


@dataclass(frozen=True, eq=False)
class _Equations:
    """The normal equations, net of the constant and of the levels of any large factors."""

    products: Floats
    moments: Floats
    squares: float
    freedom: float


class JointFit:
    """The regression ``y = baseline(x) + (a - mean of a) effect(x)``, given its priors.

    Parameters
    ----------
    sample : Sample
    inputs : Inputs
        At the sample's rows.
    shapes : sequence of Shapes
        What each flexible model found.

    Attributes
    ----------
    predicted : ndarray of shape (2, n)
    precision : ndarray of shape (n,)
        One over each row's noise variance, up to a factor.
    """

    def __init__(self, sample: Sample, inputs: Inputs, shapes: Sequence[Shapes]) -> None:
        self.inputs, self._arm = inputs, np.minimum(sample.arm, TREATED)
        mass = sample.mass * (sample.arm <= TREATED)
        self._treated, self._size = mass @ self._arm / mass.sum(), mass.sum() ** 2 / (mass @ mass)
        missed = sample.outcome - np.choose(self._arm, inputs.predicted)
        rounding = 1e-9 * np.abs(sample.outcome).max() or 1.0
        self._unit = max(np.sqrt(np.average(missed**2, weights=mass)), rounding)
        self._weights = self._weigh(sample, mass, missed / self._unit)
        self._set_basis(shapes)
        self._levels = Projection(self._labels(inputs), np.arange(len(mass)), self._weights)

        response = (sample.outcome - self._offset(inputs)) / self._unit
        equations = self._equations(response)
        self._solve(equations, rounding < self._unit)
        self._by_label = self._levels.coefficients(response) - self._slopes @ self._explained
        self.predicted = self._outcomes(inputs, self._blocks())
        self._pulls[self._having(Prior.ALLOWED_FOR)] = self._allowance(mass) * _HELD_AT_ZERO

    def passed_back(self, by_prediction: Floats) -> tuple[Floats, Floats]:
        """Return a total's slope in each outcome, and the sds of independent parts of its bias.

        ``by_prediction``, of shape (2, n), is its slope in the predictions under each arm.
        """
        gradient = np.zeros(len(self._slopes))
        for block, columns in self._blocks():
            gradient += (self._loads * (by_prediction[:, block] @ columns.T)).sum(axis=0)
        totals = self._levels.columns.totals(by_prediction.sum(axis=0))
        direction = self._inverse @ (gradient - self._explained @ totals)
        slopes = self._levels.own.at(self._levels.solve(totals) - direction @ self._explained)
        for block, columns in self._blocks():
            slopes[block] += np.choose(self._arm[block], (self._loads * direction) @ columns)
        return self._weights * slopes, self._bias_of(direction)

    @cached_property
    def leverage(self) -> Floats:
        """The weight of each row in its own prediction."""
        unlikely = self.inputs.logits[0] * (2 * self._arm - 1)
        rows = np.sort(np.argsort(np.where(self._weights > 0, unlikely, np.inf))[:_LEVERAGE_ROWS])
        columns = self._basis(self.inputs.take(rows)) * self._loads.T[:, self._arm[rows]]
        columns -= self._levels.own.take(rows).at(self._explained)
        own = self._weights[rows] * ((self._inverse @ columns) * columns).sum(axis=0)
        rest = (self._inverse * self._products).sum() - own.sum()
        found = np.full(len(unlikely), max(rest, 0.0) / max(len(unlikely) - len(rows), 1))
        found[rows] = own
        return np.asarray((found + self._levels.leverage()).clip(0, _MOST_LEVERAGE))

    def drawn_bias(self, rng: np.random.Generator) -> Floats:
        """Return a random error in the predictions, which gives every total its bias."""
        error = self._inverse @ (self._axes @ (self._pulls * rng.standard_normal(len(self._pulls))))
        found = np.hstack([(self._loads * error) @ columns for _, columns in self._blocks()])
        return np.asarray(self._unit * (found - self._levels.own.at(error @ self._explained)))

    def at(self, inputs: Inputs) -> Predictions:
        """Return the outcomes and the variance of the effect in any rows."""
        outcomes, variances = np.empty(inputs.predicted.shape), np.empty(inputs.x.shape[1])
        for block in blocks(len(variances)):
            own = inputs.take(block)
            columns = self._basis(own)
            outcomes[:, block] = self._outcomes(own, iter([(slice(None), columns)]))
            columns = columns[self._is_effect]
            variances[block] = ((self._effect_covariance @ columns) * columns).sum(axis=0)
        return Predictions(outcomes, variances.clip(min=0))

    def covariance_of_totals(self, inputs: Inputs, weights: Floats) -> Floats:
        """Return the covariance of sums of any rows' effects, with weights of shape (q, rows)."""
        totals = np.zeros((len(weights), len(self._effect_covariance)))
        for block in blocks(weights.shape[1]):
            totals += weights[:, block] @ self._basis(inputs.take(block))[self._is_effect].T
        return np.asarray(totals @ self._effect_covariance @ totals.T)

    @cached_property
    def _effect_covariance(self) -> Floats:
        rows = self._inverse[self._is_effect]
        bias = self._bias_of(rows)
        return np.asarray(
            self._unit**2 * self._noise * rows @ self._products @ rows.T + bias @ bias.T
        )

    def _bias_of(self, direction: Floats) -> Floats:
        return np.asarray(self._unit * (direction @ self._axes) * self._pulls)

    def _weigh(self, sample: Sample, mass: Floats, missed: Floats) -> Floats:
        """Return weights under which each row's noise has a variance of about one."""
        inputs = self.inputs
        self.precision = precision(
            sample, missed**2, inputs.predicted / self._unit, inputs.logits[0]
        )
        weights = mass * self.precision
        weights *= self._size / max(weights @ missed**2, 1e-6 * weights.sum())
        if sample.cluster is None:
            return weights
        # Rows of a cluster say less about the effect than as many independent ones.
        pulls = weights * missed * (self._arm - expit(inputs.logits[0]))
        return weights / design_effect_of(pulls, sample.cluster)

    def _allowance(self, mass: Floats) -> float:
        """Return the sd of a bend in the effect that no data could show."""
        # Where both arms are seen, the size of the effect is known.
        overlap = mass * expit(self.inputs.logits[0]) * expit(-self.inputs.logits[0])
        size = np.sqrt(overlap @ np.diff(self.predicted, axis=0)[0] ** 2 / overlap.sum())
        usual, turn = _ALLOWANCE * min(np.sqrt(self._noise), size / self._unit), 0.0
        for j, group in enumerate(self._groups):
            if group.name == HINGES:
                turn = float((self._slopes[self._group == j] @ group.columns(self.inputs)).std())
        return float(np.hypot(usual, _IF_IT_TURNS * turn))

    def _set_basis(self, shapes: Sequence[Shapes]) -> None:
        self._groups = groups(self.inputs, shapes, self._treated, self._size)
        first = self.inputs.take(slice(1))
        self._group = np.arange(len(self._groups)).repeat(
            [len(own.columns(first)) for own in self._groups]
        )
        self._is_effect: Bools = np.array([own.is_effect for own in self._groups])[self._group]
        self._loads = np.where(self._is_effect, np.arange(2)[:, None] - self._treated, 1.0)
        self._kept: list[tuple[slice, Floats]] = []
        if len(self._group) * len(self._arm) <= _KEPT_CELLS:
            self._kept = list(self._blocks())

    def _having(self, *priors: Prior) -> Bools:
        return np.asarray(np.array([own.prior in priors for own in self._groups])[self._group])

    def _basis(self, inputs: Inputs) -> Floats:
        return np.vstack([own.columns(inputs) for own in self._groups], dtype=np.float64)

    def _blocks(self) -> Iterator[tuple[slice, Floats]]:
        formed = ((b, self._basis(self.inputs.take(b))) for b in blocks(len(self._arm)))
        return iter(self._kept or formed)

    @cached_property
    def _factors(self) -> tuple[Ints, Ints]:
        """The factors whose levels are fitted, the largest first, and their numbers of labels."""
        # A spare label stands for any that the fitted rows lack.
        sizes = self.inputs.labels.max(axis=1, initial=0) + 2
        order = np.argsort(-sizes, kind="stable")
        order = order[sizes[order].cumsum() <= sizes.max(initial=0) + _MOST_FURTHER_LABELS]
        return order, sizes[order]

    def _labels(self, inputs: Inputs) -> Columns:
        (order, sizes), count = self._factors, inputs.x.shape[1]
        labels = (
            inputs.labels[order].clip(max=sizes[:, None] - 1) + (sizes.cumsum() - sizes)[:, None]
        )
        return Columns(np.ones((int(not len(order)), count)), tuple(labels), tuple(sizes.tolist()))

    def _offset(self, inputs: Inputs) -> Floats:
        return np.asarray(np.array([1 - self._treated, self._treated]) @ inputs.predicted)

    def _outcomes(self, inputs: Inputs, columns: Iterator[tuple[slice, Floats]]) -> Floats:
        found = np.hstack([(self._loads * self._slopes) @ own for _, own in columns])
        return np.asarray(
            self._offset(inputs) + self._unit * (found + self._labels(inputs).at(self._by_label))
        )

    def _equations(self, response: Floats) -> _Equations:
        levels, size = self._levels, len(self._group)
        products, totals = (
            np.zeros((size + 1, size + 1)),
            np.zeros((size + 1, len(levels.own.dense) + levels.own.num_labels)),
        )
        for block, columns in self._blocks():
            root, scaled = np.sqrt(self._weights[block]), np.empty((size + 1, columns.shape[1]))
            scaled[:-1], scaled[-1] = columns, response[block]
            scaled[:-1][self._is_effect] *= self._arm[block] - self._treated
            scaled *= root
            products += scaled @ scaled.T
            totals += levels.own.take(np.arange(block.start, block.start + len(root))).products(
                scaled, root
            )
        explained = levels.solve(totals)
        products -= explained @ totals.T
        self._explained, self._products = explained[:-1], products[:-1, :-1]
        return _Equations(
            self._products, products[-1, :-1], products[-1, -1], self._size - levels.rank
        )

    def _solve(self, equations: _Equations, has_noise: bool) -> None:
        """Fit the priors with the fixed groups projected out, and then solve for all columns."""
        products, moments = equations.products, equations.moments
        fixed, free = (
            np.flatnonzero(self._having(*own))
            for own in ([Prior.FIXED], [Prior.DENSE, Prior.SPARSE])
        )
        of_fixed = inverse(products[np.ix_(fixed, fixed)] + np.eye(len(fixed)))
        explained = products[np.ix_(free, fixed)] @ of_fixed
        netted = products[np.ix_(free, free)] - explained @ products[np.ix_(fixed, free)]
        # A dense group's prior is the same along any axes, and these make it orthogonal.
        axes, group = np.eye(len(free)), self._group[free]
        for own in (np.flatnonzero(group == j) for j in np.unique(group)):
            if self._groups[group[own[0]]].prior is Prior.DENSE:
                axes[np.ix_(own, own)] = np.linalg.eigh(netted[np.ix_(own, own)])[1]
        found = shrinkage(
            axes.T @ netted @ axes,
            (moments[free] - explained @ moments[fixed]) @ axes,
            equations.squares - float(moments[fixed] @ of_fixed @ moments[fixed]),
            equations.freedom - len(fixed) + of_fixed.trace(),
            group,
            np.array([own.prior is Prior.SPARSE for own in self._groups]),
            np.array([own.is_effect for own in self._groups]),
        )
        penalties = np.where(self._having(Prior.ALLOWED_FOR), _HELD_AT_ZERO, 1.0)
        self._axes, doubts = np.eye(len(moments)), np.zeros(len(moments))
        penalties[free], doubts[free], self._axes[np.ix_(free, free)] = (
            found.penalties,
            found.doubts,
            axes,
        )
        prior = np.diag(penalties)
        prior[np.ix_(free, free)] = (axes * found.penalties) @ axes.T
        self._inverse, self._noise = inverse(products + prior), found.noise * has_noise
        self._slopes = self._inverse @ moments
        # The sd of the pull that each prior exerts, which is what biases a total.
        self._pulls = np.sqrt(self._noise * (penalties + doubts))
