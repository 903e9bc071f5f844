"""The columns F and G, in groups that share a prior. They can be formed for any rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property, partial

import numpy as np

from dowhy_amw.core.adjustment.interpolation import Hats, distinct_knots
from dowhy_amw.core.adjustment.process import matern
from dowhy_amw.core.arrays import Bools, Floats, Ints, effective_size, with_short_tails
from dowhy_amw.core.flexible.features import Features
from dowhy_amw.core.flexible.settings import AFFORDABLE_FROM, KERNEL_SD, MISSED_T
from dowhy_amw.core.joint.noise import compared_mass
from dowhy_amw.core.joint.predictors import Predictors
from dowhy_amw.core.joint.settings import JointSettings
from dowhy_amw.core.joint.shapes import LinkSlope, Shape, overlap_weights
from dowhy_amw.core.regression.projection import Columns
from dowhy_amw.core.sample import CONTROL, TREATED, Sample

HINGES = "effect: hinges in the score"
# So many rows settle a column's mean and spread.
_ROWS_TO_SCALE = 20_000
# Factors beyond the largest get levels while their labels number at most this.
_MOST_FURTHER_LABELS = 2000

_Function = Callable[[Predictors], Floats]


class Prior(Enum):
    """How a group's coefficients are shrunk."""

    FIXED = "Standard normal, on columns that are scaled to suit."
    DENSE = "Normal, with a scale that is averaged over."
    SPARSE = "The same, but most are zero."
    ALLOWED_FOR = "Held at zero, and counted in the interval."


@dataclass(frozen=True, eq=False)
class Group:
    """Some columns of the baseline or of the effect. Its name begins with which.

    It belongs to the regression of each of its ``shapes``.
    """

    name: str
    prior: Prior
    columns: _Function
    shapes: tuple[Shape, ...] = tuple(Shape)

    @property
    def is_effect(self) -> bool:
        """Whether it belongs to G."""
        return self.name.startswith("effect")


@dataclass(frozen=True, eq=False)
class Basis:
    """The columns of all shapes, so that one pass over the rows serves them all.

    Attributes
    ----------
    groups : list of Group
    group_of_column : ndarray of shape (q,)
    shapes : dict
        Their prior chances.
    link_slope : LinkSlope or None
        What multiplies the columns of a ratio.
    treated_share : float
    factors, num_labels : ndarray of shape (factors,)
        The large factors that get levels, the largest first, and their numbers of labels.
    """

    groups: list[Group]
    group_of_column: Ints
    shapes: dict[Shape, float]
    link_slope: LinkSlope | None
    treated_share: float
    factors: Ints
    num_labels: Ints

    def __len__(self) -> int:
        return len(self.group_of_column)

    @cached_property
    def is_effect(self) -> Bools:
        """Marks the columns of G."""
        return np.array([group.is_effect for group in self.groups])[self.group_of_column]

    @cached_property
    def arm_factors(self) -> Floats:
        """What each column is multiplied by under each arm, shape (2, q): 1, or A less its mean."""
        return np.where(self.is_effect, np.arange(2)[:, None] - self.treated_share, 1.0)

    def columns_with(self, shape: Shape, *priors: Prior) -> Ints:
        """Return the positions of a shape's columns that have one of these priors."""
        is_chosen = np.array(
            [shape in group.shapes and group.prior in priors for group in self.groups]
        )
        return np.flatnonzero(is_chosen[self.group_of_column])

    def at(self, rows: Predictors) -> Floats:
        """Return the columns at some rows, shape (q, m), before the arm multiplies any."""
        return np.vstack([group.columns(rows) for group in self.groups], dtype=np.float64)

    def offset(self, rows: Predictors) -> Floats:
        """Return m, the outcome model's prediction at the mean treatment."""
        return np.array([1 - self.treated_share, self.treated_share]) @ rows.predicted

    def levels(self, rows: Predictors) -> Columns:
        """Return the unpenalised part: the large factors, or without any a constant."""
        sizes = self.num_labels
        firsts = sizes.cumsum() - sizes
        labels = rows.labels[self.factors].clip(max=sizes[:, None] - 1) + firsts[:, None]
        constant = np.ones((0 if len(sizes) else 1, len(rows)))
        return Columns(constant, tuple(labels), tuple(sizes.tolist()))


def build_basis(
    sample: Sample,
    rows: Predictors,
    features: Sequence[Features],
    shapes: dict[Shape, float],
    unit: float,
    settings: JointSettings,
) -> Basis:
    """Return the basis that suits a sample's rows, what its models found, and the noise's unit."""
    mass = compared_mass(sample)
    treated_share = mass @ np.minimum(sample.arm, TREATED) / mass.sum()
    every_group = _groups(rows, features, treated_share, effective_size(mass), settings)
    usual = [group for group in every_group if group.name not in settings.left_out]
    # The baseline and the allowance serve every shape.
    effect = [group for group in usual if group.is_effect and group.prior is not Prior.ALLOWED_FOR]
    groups = [group for group in usual if group not in effect]
    groups += [replace(group, shapes=(Shape.DIFFERENCE, Shape.LINE)) for group in effect]

    link_slope = None
    if Shape.RATIO in shapes:
        link_slope = LinkSlope.of(sample, rows, treated_share, settings)
        for group in effect:
            columns = partial(_under_a_ratio, link_slope, group)
            groups.append(replace(group, columns=columns, shapes=(Shape.RATIO,)))
    if Shape.LINE in shapes:
        centre = np.average(rows.predicted[CONTROL], weights=overlap_weights(mass, rows))
        line = partial(_line, centre, settings.line_sd / unit)
        groups.append(Group("effect: slope", Prior.FIXED, line, (Shape.LINE,)))

    widths = [len(group.columns(rows.take(slice(1)))) for group in groups]

    # A spare label stands for any that the fitted rows lack.
    sizes = rows.labels.max(axis=1, initial=0) + 2
    factors = np.argsort(-sizes, kind="stable")
    factors = factors[sizes[factors].cumsum() <= sizes.max(initial=0) + _MOST_FURTHER_LABELS]
    group_of_column = np.arange(len(groups)).repeat(widths)
    return Basis(
        groups, group_of_column, shapes, link_slope, treated_share, factors, sizes[factors]
    )


def _groups(
    fitted: Predictors,
    features: Sequence[Features],
    treated_share: float,
    size: float,
    settings: JointSettings,
) -> list[Group]:
    """Return the groups of "The joint model" in docs/method.md, for an effective ``size``."""
    some = fitted.take(slice(None, None, 1 + len(fitted) // _ROWS_TO_SCALE))
    scaled = partial(_scaled, some)
    curve = partial(_centred_curve, some, fitted, settings)
    missed_sd = MISSED_T / np.sqrt(size)
    affordable = min(1.0, size / AFFORDABLE_FROM)

    def logit(rows: Predictors) -> Floats:
        return rows.logits[:1]

    def prognosis(rows: Predictors) -> Floats:
        return np.array([[1 - treated_share, treated_share]]) @ rows.predicted

    def untreated(rows: Predictors) -> Floats:
        return rows.predicted[:1]

    def constant(rows: Predictors) -> Floats:
        return np.full((1, len(rows)), settings.free_sd)

    fixed = Prior.FIXED
    dense = Prior.DENSE
    sparse = Prior.SPARSE
    slow = settings.prediction_length
    baseline = [
        Group("baseline: predictions", fixed, scaled(lambda rows: rows.predicted, missed_sd)),
        Group("baseline: covariates", fixed, lambda rows: missed_sd * rows.x),
        Group("baseline: curve in the score", dense, curve(logit, settings.score_length)),
        Group("baseline: curve in the prediction", dense, curve(prognosis, slow)),
    ]
    allowance = _matern_curve(fitted, settings, logit, settings.allowance_length)
    effect = [
        Group("effect: constant", fixed, constant),
        Group("effect: covariates", sparse, lambda rows: rows.x),
        Group(HINGES, sparse, scaled(partial(_hinges, scaled(logit), settings))),
        Group("effect: line in the prediction", dense, scaled(untreated)),
        Group("effect: curve in the prediction", dense, curve(untreated, slow)),
        Group("effect: allowance", Prior.ALLOWED_FOR, allowance),
    ]
    for position, of_stack in enumerate(features):
        terms = partial(_of_features, of_stack.terms_at, position, 1)
        kernels = partial(_of_features, of_stack.kernels_at, position, affordable * KERNEL_SD)
        modifiers = partial(_of_features, of_stack.modifiers_at, position, 1)
        baseline.append(Group("baseline: terms", fixed, scaled(terms, affordable * missed_sd)))
        baseline.append(Group("baseline: kernels", fixed, kernels))
        effect.append(Group("effect: interactions", sparse, scaled(modifiers)))
    return baseline + effect


def _under_a_ratio(link_slope: LinkSlope, group: Group, rows: Predictors) -> Floats:
    columns = group.columns(rows)
    if group.prior is not Prior.FIXED:
        # The slope has a long tail already, and a second one would multiply it.
        columns = with_short_tails(columns)
    return columns * link_slope(rows)


def _line(centre: float, factor: float, rows: Predictors) -> Floats:
    return factor * (rows.predicted[:1] - centre)


def _of_features(
    columns: Callable[[Floats], Floats], position: int, factor: float, rows: Predictors
) -> Floats:
    values = columns(rows.x_of_features[position])
    return values if factor == 1 else factor * values


def _scaled(some: Predictors, columns: _Function, sd: float = 1.0) -> _Function:
    """Return the columns that vary in some rows, with a mean of zero and this sd there."""
    values = columns(some)
    centre = values.mean(axis=1, dtype=np.float64)
    spread = values.std(axis=1, dtype=np.float64)
    varying = np.flatnonzero(spread > 1e-6 * np.abs(centre) + 1e-300)
    factor = sd / spread[varying, None]
    return lambda rows: (columns(rows)[varying] - centre[varying, None]) * factor


def _hinges(along: _Function, settings: JointSettings, rows: Predictors) -> Floats:
    """Return lines that start at each turn, and rise towards either end."""
    values = along(rows).clip(-settings.furthest_turn, settings.furthest_turn)
    beyond = np.vstack([values, -values])[:, None] - np.array(settings.turns)[:, None]
    return beyond.clip(min=0).reshape(-1, len(rows))


@dataclass(frozen=True, eq=False)
class _Curve:
    """Columns whose standard normal sum is a curve. ``heights`` has the shape (columns, knots)."""

    along: _Function
    knots: Floats
    heights: Floats

    def __call__(self, rows: Predictors) -> Floats:
        return Hats.of(self.along(rows)[0], self.knots).at(self.heights)


def _matern_curve(
    fitted: Predictors, settings: JointSettings, along: _Function, length: float
) -> _Curve:
    """Return the principal components of a Matérn process, or none along a constant."""
    [values] = along(fitted)
    spread = values.std()
    if spread <= 1e-6 * np.abs(values).max():
        return _Curve(along, np.arange(2.0), np.empty((0, 2)))
    shares = np.linspace(0, 1, settings.knots_of_each_kind)
    knots = np.append(np.quantile(values, shares), values.min() + shares * np.ptp(values))
    knots = distinct_knots(np.sort(knots), 1e-3 * spread)
    [kernel] = matern(knots / spread, np.array([(length, 0.0)]))
    variances, axes = np.linalg.eigh(kernel)
    is_kept = variances.cumsum() > (1 - settings.variance_kept) * variances.sum()
    return _Curve(along, knots, (axes[:, is_kept] * np.sqrt(variances[is_kept])).T)


def _centred_curve(
    some: Predictors, fitted: Predictors, settings: JointSettings, along: _Function, length: float
) -> _Curve:
    """Return such a process with a mean of zero, and a total variance of one, over some rows."""
    curve = _matern_curve(fitted, settings, along, length)
    values = curve(some)
    spread = np.sqrt(values.var(axis=1).sum()) or 1.0
    return replace(curve, heights=(curve.heights - values.mean(axis=1)[:, None]) / spread)
