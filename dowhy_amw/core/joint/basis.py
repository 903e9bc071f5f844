"""The joint model's columns, in groups that share a prior. They can be formed for any rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum
from functools import partial

import numpy as np

from dowhy_amw.core.adjustment.interpolation import Hats
from dowhy_amw.core.adjustment.kernels import matern
from dowhy_amw.core.arrays import Floats, Ints
from dowhy_amw.core.flexible.shapes import Shapes

# What a fitted model missed of a column has a t statistic of about this, so the prior is that wide.
_MISSED_T = 5.0
# The prior sd of a kernel column's coefficient, and of a free one, in sds of the noise.
_KERNEL_SCALE, _FREE_SCALE = 3.0, 100.0
# With fewer rows the found terms' priors narrow, because a refit then costs more than it saves.
_AFFORDABLE_FROM = 1000
# Length scales in standard deviations: the baseline's two, a slow curve's, and the allowance's.
_SHORT, _LONG, _SLOW, _ALLOWED = 0.5, 2.0, 1.5, 1.0
_KNOTS_OF_EACH_KIND, _VARIANCE_KEPT = 16, 0.9999
# The effect may turn at these many sds of the logit, on either side, and go on up to the last.
_TURNS, _FURTHEST = np.array([0.0, 0.5, 1.0]), 3.0
HINGES = "hinges in the score"
_ROWS_TO_SCALE = 20_000


class Prior(Enum):
    """How a group's coefficients are shrunk."""

    FIXED = "Standard normal, on columns that are scaled to suit."
    DENSE = "Normal, with a scale that is averaged over."
    SPARSE = "The same, but most are zero."
    ALLOWED_FOR = "Held at zero, and counted in the interval."


@dataclass(frozen=True, eq=False)
class Inputs:
    """What the joint model knows of some rows.

    Attributes
    ----------
    x : ndarray of shape (p, m)
        The standardised covariates.
    labels : ndarray of shape (factors, m)
    logits : ndarray of shape (levels - 1, m)
    predicted : ndarray of shape (2, m)
        The outcome model's, under each arm.
    of_stacks : sequence of ndarray
        The standardised covariates of each flexible model.
    """

    x: Floats
    labels: Ints
    logits: Floats
    predicted: Floats
    of_stacks: Sequence[Floats]

    def take(self, rows: slice | Ints) -> "Inputs":
        """Return some rows."""
        own = self.x[:, rows], self.labels[:, rows], self.logits[:, rows], self.predicted[:, rows]
        return Inputs(*own, [x[:, rows] for x in self.of_stacks])


@dataclass(frozen=True, eq=False)
class Group:
    """Some columns of the baseline or of the effect."""

    name: str
    is_effect: bool
    prior: Prior
    columns: Callable[[Inputs], Floats]


def groups(rows: Inputs, shapes: Sequence[Shapes], treated: float, size: float) -> list[Group]:
    """Return the basis for some rows, of which a share is treated and which count for ``size``."""
    some = rows.take(slice(None, None, 1 + rows.x.shape[1] // _ROWS_TO_SCALE))
    scaled, curve = partial(_scaled, some), partial(_curve, some, rows)
    missed, found = _MISSED_T / np.sqrt(size), min(1.0, size / _AFFORDABLE_FROM)

    def logit(own: Inputs) -> Floats:
        return own.logits[:1]

    def prognosis(own: Inputs) -> Floats:
        return np.asarray(np.array([[1 - treated, treated]]) @ own.predicted)

    def untreated(own: Inputs) -> Floats:
        return own.predicted[:1]

    baseline: list[tuple[str, Prior, _Columns]] = [
        ("score", Prior.FIXED, scaled(lambda own: own.logits, _FREE_SCALE / 10)),
        ("predictions", Prior.FIXED, scaled(lambda own: own.predicted, missed)),
        ("covariates", Prior.FIXED, lambda own: missed * own.x),
        ("short curve in the score", Prior.DENSE, curve(logit, _SHORT)),
        ("long curve in the score", Prior.DENSE, curve(logit, _LONG)),
        ("curve in the prediction", Prior.DENSE, curve(prognosis, _SLOW)),
    ]
    effect: list[tuple[str, Prior, _Columns]] = [
        ("constant", Prior.FIXED, lambda own: np.full((1, own.x.shape[1]), _FREE_SCALE)),
        ("covariates", Prior.SPARSE, lambda own: own.x),
        (HINGES, Prior.SPARSE, scaled(partial(_hinges, scaled(logit)))),
        ("line in the prediction", Prior.DENSE, scaled(untreated)),
        ("curve in the prediction", Prior.DENSE, curve(untreated, _SLOW)),
        ("allowance", Prior.ALLOWED_FOR, partial(_at, *_matern(rows, logit, _ALLOWED), logit)),
    ]
    for j, own in enumerate(shapes):
        terms, kernels, modifiers = (
            partial(_of_stack, part, j) for part in (own.terms_at, own.kernels_at, own.modifiers_at)
        )
        baseline.append(("terms", Prior.FIXED, scaled(terms, found * missed)))
        baseline.append(("kernels", Prior.FIXED, partial(_times, found * _KERNEL_SCALE, kernels)))
        effect.append(("interactions", Prior.SPARSE, scaled(modifiers)))
    parts = (False, baseline), (True, effect)
    return [Group(name, kind, prior, own) for kind, part in parts for name, prior, own in part]


_Columns = Callable[[Inputs], Floats]


def _of_stack(columns: Callable[[Floats], Floats], position: int, rows: Inputs) -> Floats:
    return columns(rows.of_stacks[position])


def _times(factor: float, columns: _Columns, rows: Inputs) -> Floats:
    return factor * columns(rows)


def _scaled(some: Inputs, columns: _Columns, spread: float = 1.0) -> _Columns:
    """Return the columns that vary, with mean zero and this standard deviation."""
    values = columns(some)
    centre, own = values.mean(axis=1, dtype=np.float64), values.std(axis=1, dtype=np.float64)
    kept = np.flatnonzero(own > 1e-6 * np.abs(centre) + 1e-300)
    return lambda rows: (columns(rows)[kept] - centre[kept, None]) * (spread / own[kept, None])


def _hinges(along: _Columns, rows: Inputs) -> Floats:
    """Return lines that start at each turn, and rise towards either end."""
    values = along(rows).clip(-_FURTHEST, _FURTHEST)
    both = np.vstack([values, -values])[:, None] - _TURNS[:, None]
    return np.asarray(both.clip(min=0).reshape(-1, values.shape[1]))


def _matern(rows: Inputs, along: _Columns, length: float) -> tuple[Floats, Floats]:
    """Return knots, and the heights there whose standard normal sum is a Matérn process."""
    [values], shares = along(rows), np.linspace(0, 1, _KNOTS_OF_EACH_KIND)
    if (spread := values.std()) <= 1e-6 * np.abs(values).max():
        return np.arange(2.0), np.empty((0, 2))
    knots = np.sort(np.append(np.quantile(values, shares), values.min() + shares * np.ptp(values)))
    knots = knots[np.diff(knots, prepend=-np.inf) > 1e-3 * spread]
    sizes, axes = np.linalg.eigh(matern(knots / spread, np.array([(length, 0.0)]))[0])
    kept = sizes.cumsum() > (1 - _VARIANCE_KEPT) * sizes.sum()
    return knots, (axes[:, kept] * np.sqrt(sizes[kept])).T


def _at(knots: Floats, heights: Floats, along: _Columns, rows: Inputs) -> Floats:
    """Interpolate between knots. Beyond the last, a curve stays level."""
    hats = Hats.of(along(rows)[0], knots)
    return heights[:, hats.left] + hats.way * np.diff(heights)[:, hats.left]


def _curve(some: Inputs, rows: Inputs, along: _Columns, length: float) -> _Columns:
    """Return such a process with mean zero, and a total variance of one, over some rows."""
    knots, heights = _matern(rows, along, length)
    values = _at(knots, heights, along, some)
    heights = (heights - values.mean(axis=1)[:, None]) / (np.sqrt(values.var(axis=1).sum()) or 1.0)
    return partial(_at, knots, heights, along)
