"""Fitting the parts in turn, tuning each on all folds together, and weighing them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.optimize import nnls

from dowhy_amw.core.arrays import Floats, Ints
from dowhy_amw.core.flexible.folds import ENOUGH_ROWS, Fold, Path, Rows, Strengths
from dowhy_amw.core.flexible.labels import Levels
from dowhy_amw.core.flexible.losses import Loss
from dowhy_amw.core.flexible.products import Products
from dowhy_amw.core.flexible.ridge import Linear
from dowhy_amw.core.flexible.shapes import Shapes
from dowhy_amw.core.flexible.surface import Surface
from dowhy_amw.core.flexible.trees import Trees
from dowhy_amw.core.runner import Runner, Stream

LINEAR, PRODUCTS, SURFACE, TREES = "linear", "products", "smooth surface", "boosted trees"
_NEWTON_STEPS = 3
_WORTH_KEEPING = 0.1
# The stack was tuned on the rows that judge it, so it gains about one standard error by chance.
_CLEARLY = 1.5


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
    """

    parts: dict[str, Part]
    steps: dict[str, int]
    shapes: Shapes
    is_linear: bool


def fit_stack(
    rows: Rows,
    arm: Ints | None,
    fold: Ints,
    loss: Loss,
    runner: Runner,
    steps: Mapping[str, int],
) -> tuple[Floats, Stack]:
    """Predict each row from the other folds.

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
    predictions : ndarray of shape (2, n), or without arms (1, n)
    stack : Stack
    """
    order = runner.generator(Stream.FOLDS, 1).permutation(len(fold))
    held = [order[fold[order] == own] for own in np.unique(fold)]
    folds = [_fold(rows, arm, order[fold[order] != fold[own[0]]], own, loss) for own in held]
    fitting = _Fitting(folds, runner, steps)
    start = fitting.with_levels("first levels", [_start(own) for own in folds])
    found = {LINEAR: fitting.add(LINEAR, Linear, start)}
    found[PRODUCTS] = fitting.add(PRODUCTS, Products, start)
    found[SURFACE] = fitting.add(SURFACE, Surface, found[LINEAR])
    (_, _, smooth_share), blend = fitting.blended(found)
    found[TREES] = fitting.add(TREES, Trees, fitting.with_levels("last levels", blend))
    shares, blend = fitting.blended(found)
    if is_linear := not fitting.clearly_beats(blend, found[LINEAR]):
        shares, blend, smooth_share = np.eye(len(found))[0], found[LINEAR], 0.0

    copies = 1 if arm is None else 2
    predictions = np.empty((copies, len(fold)))
    for own, predicted in zip(held, blend, strict=True):
        predictions[:, own] = predicted[-copies * len(own) :].reshape(copies, -1)
    parts = {
        name: Part(fitting.mean_loss(found[name]), float(share), fitting.strengths[name])
        for name, share in zip(found, shares, strict=True)
    }
    terms = [
        pair
        for path in fitting.paths[PRODUCTS]
        if isinstance(path, Products) and not is_linear
        for pair in path.found(fitting.steps[PRODUCTS])
    ]
    bumps = (path.bumps for path in fitting.paths[SURFACE] if isinstance(path, Surface))
    shapes = Shapes.of(rows.x, terms, next(bumps) if smooth_share > _WORTH_KEEPING else None)
    # A refit need not try what was of no use.
    steps = fitting.steps | ({} if smooth_share else {SURFACE: 0})
    return predictions, Stack(parts, steps, shapes, is_linear)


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


class _Fitting:
    """The folds, and what the parts have found so far. A prediction is an array for each fold."""

    def __init__(self, folds: list[Fold], runner: Runner, given: Mapping[str, int]) -> None:
        self._folds, self._runner, self._given = folds, runner, given
        self._loss = folds[0].loss
        self._useful: list[Strengths] = [{} for _ in folds]
        self._response = np.concatenate([own.held.response for own in folds])
        self._weight = np.concatenate([own.held.weight for own in folds])
        self.steps: dict[str, int] = {}
        self.paths: dict[str, list[Path]] = {}
        self.strengths: dict[str, Strengths] = {}

    def add(self, name: str, kind: type[Path], start: list[Floats]) -> list[Floats]:
        """Fit a part on every fold, and return its predictions at the step that suits them all."""
        step, every = self._given.get(name), range(len(self._folds))
        self.steps[name], self.strengths[name], self.paths[name] = 0, {}, []
        if step == 0 and kind is not Linear and kind is not Products:
            return start
        folds = [own.starting_from(at) for own, at in zip(self._folds, start, strict=True)]
        paths = self._runner.map(
            partial(_path, kind, folds, self._useful, step), every, Stream.FOLDS
        )
        if step is None or kind is Linear:
            longest = max(len(path.losses) for path in paths)
            losses = [
                np.pad(path.losses, (0, longest - len(path.losses)), "edge") for path in paths
            ]
            step = int(np.sum(losses, axis=0).argmin())
        total: Strengths = {}
        for useful, path in zip(self._useful, paths, strict=True):
            strengths = path.strengths(step)
            size = sum(strengths.values()) or 1.0
            # The root keeps one dominant column from hiding all the others.
            _accumulate(useful, {key: (own / size) ** 0.5 for key, own in strengths.items()})
            _accumulate(total, strengths)
        self.steps[name], self.strengths[name], self.paths[name] = step, total, paths
        runner = self._runner if len(start[0]) > ENOUGH_ROWS else Runner(0)
        return runner.map(partial(_predicted, paths, folds, step), every, Stream.FOLDS)

    def with_levels(self, name: str, start: list[Floats]) -> list[Floats]:
        """Add the levels of the large factors, if there are any."""
        return self.add(name, Levels, start) if len(self._folds[0].train.labels) else start

    def mean_loss(self, predicted: list[Floats]) -> float:
        """Return a prediction's loss on the held rows."""
        losses = self._loss.of_rows(self._response, self._held(predicted))
        return float(losses @ self._weight / self._weight.sum())

    def clearly_beats(self, predicted: list[Floats], other: list[Floats]) -> bool:
        """Say whether one prediction's loss on the held rows is lower by more than chance."""
        ours, theirs = (
            self._loss.of_rows(self._response, self._held(p)) for p in (predicted, other)
        )
        gains = (self._weight * (theirs - ours))[self._weight > 0]
        return bool(gains.sum() > _CLEARLY * np.sqrt(len(gains) * gains.var()))

    def blended(self, found: dict[str, list[Floats]]) -> tuple[Floats, list[Floats]]:
        """Return the shares, none negative and summing to one, of least loss; and that blend."""
        counted = np.flatnonzero(self._weight)
        parts = np.array([self._held(own)[counted] for own in found.values()])
        # A part that adds nothing to an earlier one leaves it the credit.
        is_new = [not any(np.array_equal(own, o) for o in parts[:j]) for j, own in enumerate(parts)]
        shares = np.zeros(len(parts))
        shares[is_new] = best_shares(
            parts[is_new], self._response[counted], self._weight[counted], self._loss
        )
        return shares, [shares @ np.array(own) for own in zip(*found.values(), strict=True)]

    def _held(self, predicted: list[Floats]) -> Floats:
        pairs = zip(predicted, self._folds, strict=True)
        return np.concatenate([own[len(fold.train.start) :] for own, fold in pairs])


def best_shares(parts: Floats, response: Floats, weight: Floats, loss: Loss) -> Floats:
    """Return the blend of least loss among some predictions, shape (parts, n)."""
    shares = np.full(len(parts), 1 / len(parts))
    for _ in range(1 if loss.is_quadratic else _NEWTON_STEPS):
        predicted = shares @ parts
        pull, curvature = loss.newton(response, weight, predicted)
        errors = (parts - predicted - pull / curvature) * np.sqrt(curvature)
        triangle = np.asarray(np.linalg.qr(errors.T, mode="r"))
        # With the errors as columns, any positive weight on the sum gives the same proportions.
        triangle /= np.abs(triangle).max() or 1.0
        shares = nnls(
            np.vstack([triangle, np.ones(len(parts))]), np.append(np.zeros(len(triangle)), 1.0)
        )[0]
        shares /= shares.sum()
    return shares


def _accumulate(total: Strengths, more: Strengths) -> None:
    for columns, strength in more.items():
        total[columns] = total.get(columns, 0.0) + strength


def _path(
    kind: type[Path], folds: list[Fold], useful: list[Strengths], last: int | None, which: int
) -> Path:
    return kind(folds[which], useful[which], last)


def _predicted(paths: list[Path], folds: list[Fold], step: int, which: int) -> Floats:
    return paths[which].predict(folds[which], step)
