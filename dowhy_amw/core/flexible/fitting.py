"""Fitting one part on every fold, tuning it on all folds together, and weighing the parts."""

from collections.abc import Mapping
from functools import partial

import numpy as np
from scipy.optimize import nnls

from dowhy_amw.core.arrays import Floats
from dowhy_amw.core.flexible.edges import Residuals
from dowhy_amw.core.flexible.folds import (
    ENOUGH_ROWS,
    Fold,
    Path,
    Predictor,
    Strengths,
    added_up,
    unchanged,
)
from dowhy_amw.core.flexible.labels import Levels
from dowhy_amw.core.flexible.losses import Loss
from dowhy_amw.core.flexible.products import Products
from dowhy_amw.core.flexible.ridge import Linear
from dowhy_amw.core.flexible.trees import Trees
from dowhy_amw.core.runner import Runner, Stream

_MOST_SUMMED = 8
_NEWTON_STEPS = 3
# The stack was tuned on the rows that judge it, so it gains about one standard error by chance.
_CLEARLY = 1.5


class Fitting:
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
        self.predictors: dict[str, list[Predictor]] = {}

    def add(self, name: str, kind: type[Path], start: list[Floats]) -> list[Floats]:
        """Fit a part on every fold, and return its predictions at the step that suits them all."""
        step, every = self._given.get(name), range(len(self._folds))
        self.steps[name], self.strengths[name], self.paths[name] = 0, {}, []
        self.predictors[name] = [unchanged for _ in every]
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
        by_fold = [path.strengths(step) for path in paths]
        for which, strengths in enumerate(by_fold):
            size = sum(strengths.values()) or 1.0
            # The root keeps one dominant column from hiding all the others.
            roots = [(key, (own / size) ** 0.5) for key, own in strengths.items()]
            self._useful[which] = added_up([*self._useful[which].items(), *roots])
        total = added_up(pair for own in by_fold for pair in own.items())
        self.steps[name], self.strengths[name], self.paths[name] = step, total, paths
        runner = self._runner if len(start[0]) > ENOUGH_ROWS else Runner(0)
        done = runner.map(partial(_predicted, paths, folds, step), every, Stream.FOLDS)
        self.predictors[name] = [predictor for predictor, _ in done]
        return [predicted for _, predicted in done]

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

    def residuals(self, linear: list[Floats], blend: list[Floats]) -> Residuals:
        """Return what two predictions leave of some held rows, in the most useful covariates."""
        useful = added_up(pair for own in self._useful for pair in own.items())
        first = self._folds[0]
        columns = first.most_useful(useful, _MOST_SUMMED, len(first.train.x) - first.has_arm)
        by_fold = []
        for fold, *predicted in zip(self._folds, linear, blend, strict=True):
            some = fold.scored[: ENOUGH_ROWS // len(self._folds)]
            rows = fold.held.take(some)
            (curved, weight), (missed, _) = (
                self._loss.newton(rows.response, rows.weight, own[len(fold.train.start) + some])
                for own in predicted
            )
            by_fold.append((rows.x[columns], curved, missed, weight))
        return Residuals(columns, *(np.hstack(own) for own in zip(*by_fold, strict=True)))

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


def _path(
    kind: type[Path], folds: list[Fold], useful: list[Strengths], last: int | None, which: int
) -> Path:
    return kind(folds[which], useful[which], last)


def _predicted(
    paths: list[Path], folds: list[Fold], step: int, which: int
) -> tuple[Predictor, Floats]:
    """Return a fold's fit, and its predictions for the training rows and then the held ones."""
    path, fold = paths[which], folds[which]
    predictor = path.fitted(fold, step)
    # No part starts from the trees, so the training rows can keep their start.
    of_training = fold.train.start if isinstance(path, Trees) else predictor(fold.train)
    return predictor, np.append(of_training, predictor(fold.held))
