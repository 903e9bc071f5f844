"""The stack: its four parts in turn, and once more with any sums of columns that they missed."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from dowhy_amw.core.arrays import Floats, Ints
from dowhy_amw.core.flexible.edges import Residuals, Sums, missed_edges
from dowhy_amw.core.flexible.ensemble import FIRST_LEVELS, LAST_LEVELS, Ensemble, with_arm
from dowhy_amw.core.flexible.features import Features
from dowhy_amw.core.flexible.fitting import FittedPart, Fitting
from dowhy_amw.core.flexible.folds import Fold, Part, Rows
from dowhy_amw.core.flexible.losses import Loss
from dowhy_amw.core.flexible.pieces import Product
from dowhy_amw.core.flexible.ridge import Linear
from dowhy_amw.core.flexible.search import Products
from dowhy_amw.core.flexible.settings import EDGES, LINEAR, PRODUCTS, SURFACE, TREES, StackSettings
from dowhy_amw.core.flexible.surface import Surface
from dowhy_amw.core.flexible.trees import Trees
from dowhy_amw.core.runner import Runner, Stream


@dataclass(frozen=True, eq=False)
class Stack:
    """What a fit found.

    Attributes
    ----------
    parts : dict
    tuning : dict
        The step that was chosen on each path, and the number of sums.
    features : Features
    is_linear : bool
        Whether it fell back on the linear part.
    held_out : ndarray of shape (2, n), or without arms (1, n)
        Each row's prediction from the other folds.
    to_mean_levels : ndarray of shape (n,), or None without arms or without large factors
        What moves those predictions from their own fold's levels of the labels to all folds' mean.
    mean_of_folds : ndarray of shape (n,), or None
        The mean of all folds' predictions. It is None with arms, or with very many rows.
    ensemble : Ensemble
        What predicts any other row.
    """

    parts: dict[str, Part]
    tuning: dict[str, int]
    features: Features
    is_linear: bool
    held_out: Floats
    to_mean_levels: Floats | None
    mean_of_folds: Floats | None
    ensemble: Ensemble

    def parts_in_use(self) -> tuple[str, ...]:
        """Name them, or none if the stack is linear."""
        return () if self.is_linear else self.ensemble.parts_in_use


def fit_stack(
    rows: Rows,
    arm: Ints | None,
    fold: Ints,
    loss: Loss,
    runner: Runner,
    settings: StackSettings,
    tuning: Mapping[str, int],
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
    settings : StackSettings
    tuning : mapping
        That of an earlier fit, to use again, or nothing.

    Returns
    -------
    Stack
    """
    order = runner.generator(Stream.FOLDS, 1).permutation(len(fold))
    held = [order[fold[order] == which] for which in np.unique(fold)]
    counted = order[rows.weight[order] > 0]
    train = [counted[fold[counted] != which] for which in np.unique(fold)]

    def fit_with(sums: Sums) -> tuple[Stack, Residuals]:
        widened = replace(rows, x=sums.appended(rows.x))
        folds = [_fold(widened, arm, *own, loss, settings) for own in zip(train, held, strict=True)]
        return _fit_parts(rows, sums, folds, train, held, Fitting(folds, runner, tuning))

    stack, left = fit_with(Sums(np.empty((0, len(rows.x)), np.float32)))
    # A refit need not look for what the first fit did not find.
    if EDGES in settings.left_out or tuning.get(EDGES) == 0:
        return stack
    edges = missed_edges(left, len(rows.x), settings)
    return fit_with(Sums(edges))[0] if len(edges) else stack


def _fit_parts(
    rows: Rows, sums: Sums, folds: list[Fold], train: list[Ints], held: list[Ints], fitting: Fitting
) -> tuple[Stack, Residuals]:
    start = [np.append(fold.train.start, fold.held.start) for fold in folds]
    start = fitting.with_levels(FIRST_LEVELS, start)
    by_part = {LINEAR: fitting.add(LINEAR, Linear, start)}
    by_part[PRODUCTS] = fitting.add(PRODUCTS, Products, start)
    by_part[SURFACE] = fitting.add(SURFACE, Surface, by_part[LINEAR])
    first_shares, blend = fitting.blended(by_part)
    by_part[TREES] = fitting.add(TREES, Trees, fitting.with_levels(LAST_LEVELS, blend))
    shares, blend = fitting.blended(by_part)

    is_linear = not fitting.clearly_beats(blend, by_part[LINEAR])
    if is_linear:
        shares, blend = np.eye(len(by_part))[0], by_part[LINEAR]
    surface_share = 0.0 if is_linear else first_shares[-1]

    num_arms = 1 + folds[0].has_arm
    held_out = np.empty((num_arms, len(rows.weight)))
    for fold, members, predicted in zip(folds, held, blend, strict=True):
        held_out[:, members] = fold.held_part(predicted).reshape(num_arms, -1)

    parts = {}
    for name, share in zip(by_part, shares, strict=True):
        strengths = sums.credited(fitting.parts[name].strengths)
        parts[name] = Part(fitting.mean_loss(by_part[name]), float(share), strengths)

    tuning = {name: part.step for name, part in fitting.parts.items()} | {EDGES: len(sums)}
    if not surface_share:
        # A refit need not try what was of no use.
        tuning[SURFACE] = 0

    settings = folds[0].settings
    terms = [] if is_linear else _terms(fitting.parts[PRODUCTS])
    surfaces = fitting.parts[SURFACE].paths
    keeps_kernels = surfaces and surface_share > settings.share_to_keep_kernels
    kernels = cast(Surface, surfaces[0]).kernels if keeps_kernels else None
    ensemble = Ensemble(
        sums=sums,
        has_arm=folds[0].has_arm,
        constants=[float(fold.train.start[0]) for fold in folds],
        parts={name: part.predictors for name, part in fitting.parts.items()},
        first_shares=first_shares,
        shares=shares,
    )
    features = Features.of(rows.x, sums, terms, kernels, settings)
    mean = _mean_of_folds(rows, train, held, blend, ensemble) if folds[0].is_averaged else None
    moves = _to_mean_levels(rows, held, ensemble) if ensemble.has_arm and len(rows.labels) else None
    stack = Stack(parts, tuning, features, is_linear, held_out, moves, mean, ensemble)
    return stack, fitting.residuals(by_part[LINEAR], blend)


def _to_mean_levels(rows: Rows, held: list[Ints], ensemble: Ensemble) -> Floats:
    by_fold = ensemble.levels_by_fold(rows)
    moves = by_fold.mean(axis=0)
    for levels, members in zip(by_fold, held, strict=True):
        moves[members] -= levels[members]
    return moves


def _mean_of_folds(
    rows: Rows, train: list[Ints], held: list[Ints], by_fold: list[Floats], ensemble: Ensemble
) -> Floats:
    mean = np.zeros(len(rows.weight))
    for others, members, predicted in zip(train, held, by_fold, strict=True):
        mean[np.append(others, members)] += predicted / len(by_fold)
    # Only one fold has predicted a row of no weight.
    weightless = np.flatnonzero(rows.weight == 0)
    [mean[weightless]] = ensemble.predict(rows.x[:, weightless], rows.labels[:, weightless])
    return mean


def _terms(products: FittedPart) -> list[tuple[Product, float]]:
    return [pair for path in products.paths for pair in cast(Products, path).found(products.step)]


def _fold(
    rows: Rows, arm: Ints | None, others: Ints, members: Ints, loss: Loss, settings: StackSettings
) -> Fold:
    """Return the fold that holds out its members. Every row starts from a constant."""
    train = rows.take(others)
    scored = np.flatnonzero(rows.weight[members])[: 5 * settings.enough_rows]
    if arm is None:
        held = rows.take(members)
    else:
        train = with_arm(train, arm[others])
        under = np.arange(2).repeat(len(members))
        held = with_arm(rows.take(np.tile(members, 2)), under)
        held = replace(held, weight=held.weight * (np.tile(arm[members], 2) == under))
        scored = scored + len(members) * arm[members[scored]]
    constant = loss.constant(train.response, train.weight)
    fold = Fold(train, held, scored, loss, arm is not None, settings)
    return fold.starting_from(np.full(len(others) + len(held.start), constant))
