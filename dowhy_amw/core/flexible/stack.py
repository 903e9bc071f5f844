"""The stack: its four parts in turn, and once more with any sums of columns that they missed."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from dowhy_amw.core.arrays import Floats, Ints
from dowhy_amw.core.flexible.edges import Residuals, missed_edges
from dowhy_amw.core.flexible.ensemble import (
    FIRST_LEVELS,
    LAST_LEVELS,
    LINEAR,
    PRODUCTS,
    SURFACE,
    TREES,
    Ensemble,
)
from dowhy_amw.core.flexible.fitting import Fitting
from dowhy_amw.core.flexible.folds import ENOUGH_ROWS, Fold, Rows, Strengths
from dowhy_amw.core.flexible.losses import Link, Loss
from dowhy_amw.core.flexible.products import Products
from dowhy_amw.core.flexible.ridge import Linear
from dowhy_amw.core.flexible.shapes import Shapes
from dowhy_amw.core.flexible.sums import Sums
from dowhy_amw.core.flexible.surface import Surface
from dowhy_amw.core.flexible.trees import Trees
from dowhy_amw.core.runner import Runner, Stream

_SUMS = "sums"
_WORTH_KEEPING = 0.1


@dataclass(frozen=True, eq=False)
class Part:
    """A part's mean loss on held rows, its share of the stack, and what it rests on."""

    loss: float
    share: float
    strengths: Strengths


@dataclass(frozen=True, eq=False)
class Stack:
    """What a fit found.

    Attributes
    ----------
    parts : dict
    steps : dict
        The tuning: the step that was chosen on each path.
    shapes : Shapes
    is_linear : bool
        Whether it fell back on the linear part.
    held_out : ndarray of shape (2, n), or without arms (1, n)
        Each row's prediction from the other folds.
    ensemble : Ensemble
        What predicts any other row.
    link : Link
        From those predictions to an outcome.
    """

    parts: dict[str, Part]
    steps: dict[str, int]
    shapes: Shapes
    is_linear: bool
    held_out: Floats
    ensemble: Ensemble
    link: Link = field(default_factory=Link)

    def outcomes_at(self, x: Floats, labels: Ints) -> Floats:
        """Return the mean of the folds' predictions under both arms, shape (2, m)."""
        return self.link.outcomes(self.ensemble.predict(x, labels))


def fit_stack(
    rows: Rows,
    arm: Ints | None,
    fold: Ints,
    loss: Loss,
    runner: Runner,
    steps: Mapping[str, int],
) -> Stack:
    """Fit the parts on each fold, and predict each row from the other folds.

    Parameters
    ----------
    rows : Rows
    arm : ndarray of shape (n,), or None
        For an outcome, which is then predicted under both arms.
    fold : ndarray of shape (n,)
    loss : Loss
    runner : Runner
    steps : mapping
        An earlier fit's tuning, to use again, or nothing.

    Returns
    -------
    Stack
    """
    sums = Sums(np.empty((0, len(rows.x)), np.float32))
    stack, left = _fit(rows, sums, arm, fold, loss, runner, steps)
    # A refit need not look for what the first fit did not find.
    if steps.get(_SUMS) != 0 and len(edges := missed_edges(left, len(rows.x))):
        stack, _ = _fit(rows, Sums(edges), arm, fold, loss, runner, steps)
    return stack


def _fit(
    given: Rows,
    sums: Sums,
    arm: Ints | None,
    fold: Ints,
    loss: Loss,
    runner: Runner,
    steps: Mapping[str, int],
) -> tuple[Stack, Residuals]:
    rows = replace(given, x=sums.appended(given.x))
    order = runner.generator(Stream.FOLDS, 1).permutation(len(fold))
    held = [order[fold[order] == own] for own in np.unique(fold)]
    folds = [_fold(rows, arm, order[fold[order] != fold[own[0]]], own, loss) for own in held]
    fitting = Fitting(folds, runner, steps)
    start = fitting.with_levels(FIRST_LEVELS, [_start(own) for own in folds])
    found = {LINEAR: fitting.add(LINEAR, Linear, start)}
    found[PRODUCTS] = fitting.add(PRODUCTS, Products, start)
    found[SURFACE] = fitting.add(SURFACE, Surface, found[LINEAR])
    first_shares, blend = fitting.blended(found)
    smooth_share = first_shares[-1]
    found[TREES] = fitting.add(TREES, Trees, fitting.with_levels(LAST_LEVELS, blend))
    shares, blend = fitting.blended(found)
    if is_linear := not fitting.clearly_beats(blend, found[LINEAR]):
        shares, blend, smooth_share = np.eye(len(found))[0], found[LINEAR], 0.0

    copies = 1 if arm is None else 2
    predictions = np.empty((copies, len(fold)))
    for own, predicted in zip(held, blend, strict=True):
        predictions[:, own] = predicted[-copies * len(own) :].reshape(copies, -1)
    parts = {
        name: Part(
            fitting.mean_loss(found[name]), float(share), sums.credited(fitting.strengths[name])
        )
        for name, share in zip(found, shares, strict=True)
    }
    terms = [
        pair
        for path in fitting.paths[PRODUCTS]
        if isinstance(path, Products) and not is_linear
        for pair in path.found(fitting.steps[PRODUCTS])
    ]
    kernels = (path.kernels for path in fitting.paths[SURFACE] if isinstance(path, Surface))
    shapes = Shapes.of(
        given.x, sums, terms, next(kernels) if smooth_share > _WORTH_KEEPING else None
    )
    # A refit need not try what was of no use.
    steps = fitting.steps | {_SUMS: len(sums)} | ({} if smooth_share else {SURFACE: 0})
    constants = [float(own.train.start[0]) for own in folds]
    ensemble = Ensemble(sums, arm is not None, constants, fitting.predictors, first_shares, shares)
    stack = Stack(parts, steps, shapes, is_linear, predictions, ensemble)
    return stack, fitting.residuals(found[LINEAR], blend)


def _fold(rows: Rows, arm: Ints | None, others: Ints, own: Ints, loss: Loss) -> Fold:
    others = others[rows.weight[others] > 0]
    train, held = rows.take(others), rows.take(own)
    scored = np.flatnonzero(held.weight)[: 5 * ENOUGH_ROWS]
    if arm is not None:
        under = np.arange(2).repeat(len(own))
        held = rows.take(np.tile(own, 2))
        held = replace(_with_arm(held, under), weight=held.weight * (np.tile(arm[own], 2) == under))
        train, scored = _with_arm(train, arm[others]), scored + len(own) * arm[own[scored]]
    constant = loss.constant(train.response, train.weight)
    fold = Fold(train, held, scored, loss, arm is not None)
    return fold.starting_from(np.full(len(others) + len(held.start), constant))


def _with_arm(rows: Rows, arm: Ints) -> Rows:
    return replace(rows, x=np.vstack([rows.x, (2 * arm - 1).astype(np.float32)]))


def _start(fold: Fold) -> Floats:
    return np.append(fold.train.start, fold.held.start)
