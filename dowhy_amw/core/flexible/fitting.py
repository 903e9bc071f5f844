"""Fitting one part on every fold, tuning it on all folds together, and weighing the parts."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.optimize import nnls

from dowhy_amw.core.arrays import Floats
from dowhy_amw.core.flexible.edges import Residuals
from dowhy_amw.core.flexible.folds import Fold, Path, Predictor, Strengths, added_up, unchanged
from dowhy_amw.core.flexible.levels import Levels
from dowhy_amw.core.flexible.losses import Loss
from dowhy_amw.core.runner import Runner, Stream

_NEWTON_STEPS = 3

# For each fold, the predictions for its training rows and then its held ones.
ByFold = list[Floats]


@dataclass(frozen=True, eq=False)
class FittedPart:
    """A part's path on each fold, the step that suits them all, and the fits at that step."""

    step: int
    paths: list[Path]
    predictors: list[Predictor]
    strengths: Strengths


class Fitting:
    """The folds, any earlier tuning to use again, and the parts that were fitted so far."""

    def __init__(self, folds: list[Fold], runner: Runner, tuning: Mapping[str, int]) -> None:
        self._folds = folds
        self._runner = runner
        self._tuning = tuning
        self._loss = folds[0].loss
        self._settings = folds[0].settings
        self._response = np.concatenate([fold.held.response for fold in folds])
        self._weight = np.concatenate([fold.held.weight for fold in folds])
        self._useful: list[Strengths] = [{} for _ in folds]
        self.parts: dict[str, FittedPart] = {}

    def add(self, name: str, kind: type[Path], start: ByFold) -> ByFold:
        """Fit a part on every fold, and return its predictions at the step that suits them all."""
        step = 0 if name in self._settings.left_out else self._tuning.get(name)
        every = range(len(self._folds))
        if step == 0 and kind.is_optional:
            self.parts[name] = FittedPart(0, [], [unchanged for _ in every], {})
            return start
        folds = list(map(Fold.starting_from, self._folds, start))
        paths = self._runner.map(
            partial(_path, kind, folds, self._useful, step), every, Stream.FOLDS
        )
        if step is None or kind.is_retuned:
            step = _best_step(paths)
        strengths = [path.strengths(step) for path in paths]
        self._useful = list(map(_with_more_use, self._useful, strengths))

        runner = self._runner if len(start[0]) > self._settings.enough_rows else Runner(0)
        done = runner.map(partial(_predicted, paths, folds, step), every, Stream.FOLDS)
        predictors = [predictor for predictor, _ in done]
        self.parts[name] = FittedPart(step, paths, predictors, _over_folds(strengths))
        return [predicted for _, predicted in done]

    def with_levels(self, name: str, start: ByFold) -> ByFold:
        """Add the levels of the large factors, if there are any."""
        return self.add(name, Levels, start) if len(self._folds[0].train.labels) else start

    def mean_loss(self, predicted: ByFold) -> float:
        """Return a prediction's loss on the held rows."""
        losses = self._loss.reported(self._response, self._held(predicted))
        return float(losses @ self._weight / self._weight.sum())

    def clearly_beats(self, predicted: ByFold, other: ByFold) -> bool:
        """Say whether one prediction's loss on the held rows is lower by more than chance."""
        gains = self._weight * (self._held_losses(other) - self._held_losses(predicted))
        gains = gains[self._weight > 0]
        return bool(gains.sum() > self._settings.clear_gain * np.sqrt(len(gains) * gains.var()))

    def blended(self, by_part: dict[str, ByFold]) -> tuple[Floats, ByFold]:
        """Return the shares, none negative and summing to one, of least loss; and that blend."""
        counted = np.flatnonzero(self._weight)
        parts = np.array([self._held(predicted)[counted] for predicted in by_part.values()])
        # A part that adds nothing to an earlier one leaves it the credit.
        is_new = [
            not any(np.array_equal(part, earlier) for earlier in parts[:j])
            for j, part in enumerate(parts)
        ]
        shares = np.zeros(len(parts))
        shares[is_new] = best_shares(
            parts[is_new], self._response[counted], self._weight[counted], self._loss
        )
        by_fold = zip(*by_part.values(), strict=True)
        return shares, [shares @ np.array(of_fold) for of_fold in by_fold]

    def residuals(self, linear: ByFold, blend: ByFold) -> Residuals:
        """Return what two predictions leave of some held rows, in the most useful covariates."""
        first = self._folds[0]
        settings = self._settings
        num_covariates = len(first.train.x) - first.has_arm
        columns = first.most_useful(
            _over_folds(self._useful), settings.summed_columns, num_covariates
        )
        by_fold = []
        for fold, of_line, of_blend in zip(self._folds, linear, blend, strict=True):
            some = fold.scored[: settings.enough_rows // len(self._folds)]
            rows = fold.held.take(some)
            newton = partial(self._loss.newton, rows.response, rows.weight)
            left_by_line, weight = newton(fold.held_part(of_line)[some])
            left_by_blend, _ = newton(fold.held_part(of_blend)[some])
            by_fold.append((rows.x[columns], left_by_line, left_by_blend, weight))
        return Residuals(columns, *map(np.hstack, zip(*by_fold, strict=True)))

    def _held(self, predicted: ByFold) -> Floats:
        return np.concatenate(list(map(Fold.held_part, self._folds, predicted)))

    def _held_losses(self, predicted: ByFold) -> Floats:
        return self._loss.of_rows(self._response, self._held(predicted))


def best_shares(parts: Floats, response: Floats, weight: Floats, loss: Loss) -> Floats:
    """Return the blend of least loss among some predictions, shape (parts, n)."""
    shares = np.full(len(parts), 1 / len(parts))
    for _ in range(1 if loss.is_quadratic else _NEWTON_STEPS):
        predicted = shares @ parts
        gradient, curvature = loss.newton(response, weight, predicted)
        errors = (parts - predicted - gradient / curvature) * np.sqrt(curvature)
        triangle = np.asarray(np.linalg.qr(errors.T, mode="r"))
        triangle /= np.abs(triangle).max() or 1.0
        # With the errors as columns, any positive weight on the sum gives the same proportions.
        with_sum = np.vstack([triangle, np.ones(len(parts))])
        shares, _ = nnls(with_sum, np.append(np.zeros(len(triangle)), 1.0))
        shares /= shares.sum()
    return shares


def _best_step(paths: list[Path]) -> int:
    longest = max(len(path.losses) for path in paths)
    losses = [np.pad(path.losses, (0, longest - len(path.losses)), "edge") for path in paths]
    return int(np.sum(losses, axis=0).argmin())


def _over_folds(by_fold: list[Strengths]) -> Strengths:
    return added_up(pair for strengths in by_fold for pair in strengths.items())


def _with_more_use(useful: Strengths, strengths: Strengths) -> Strengths:
    total = sum(strengths.values()) or 1.0
    # The root keeps one dominant column from hiding all the others.
    roots = [(columns, (strength / total) ** 0.5) for columns, strength in strengths.items()]
    return added_up([*useful.items(), *roots])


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
    of_training = path.of_training(fold, step, predictor)
    return predictor, np.append(of_training, predictor(fold.held))
