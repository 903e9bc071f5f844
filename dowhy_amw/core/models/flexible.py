"""The flexible models as a source of predictions: from a sample to stacks, and back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from dowhy_amw.core.arrays import Floats, Ints
from dowhy_amw.core.errors import FitError
from dowhy_amw.core.flexible.folds import Rows
from dowhy_amw.core.flexible.losses import Link, LogLoss, SquaredError
from dowhy_amw.core.flexible.ridge import MOST_ROWS
from dowhy_amw.core.flexible.stack import Stack, fit_stack
from dowhy_amw.core.models.cross_fitting import FOLDS, check_arms
from dowhy_amw.core.models.standardised import Standardised
from dowhy_amw.core.resampling import deal
from dowhy_amw.core.runner import Runner, Stream
from dowhy_amw.core.sample import CONTROL, TREATED, Sample

# The rows that the smaller arm needs for each parameter of a score that has seen them.
_ROWS_PER_PARAMETER = 5
# Bends found in a random treatment fit about five times as much noise as signal, and weak real
# ones once or twice as much. Those still need the balance that the mean gives.
_NOISE_PER_SIGNAL = 2.5


@dataclass(frozen=True, eq=False)
class Flexible:
    """Models that tune themselves, on the full sample's covariates.

    Attributes
    ----------
    covariates : Standardised
    tuning : tuple of mappings
        That of each stack of an earlier fit, to use again.
    """

    is_learner: ClassVar[bool] = True
    covariates: Standardised
    tuning: tuple[Mapping[str, int], ...] = ()

    def tuned_as(self, stacks: Sequence[Stack]) -> "Flexible":
        """Return the models that use these stacks' tuning."""
        return replace(self, tuning=tuple(stack.steps for stack in stacks))

    def stacked_logits(
        self, sample: Sample, folds: int, runner: Runner
    ) -> tuple[Floats, tuple[Stack, ...]]:
        """Return each level's log odds against control, from a stack on those two levels' rows."""
        fold, logits, stacks = _folds(sample, folds, runner), [], []
        for level in range(1, sample.num_levels):
            is_level = sample.arm == level
            if not is_level.any():
                raise FitError("a level of the treatment has no rows")
            rows = self._rows(sample, 1.0 * is_level, is_level | (sample.arm == CONTROL))
            stacks.append(fit_stack(rows, None, fold, LogLoss(), runner, self._steps(level - 1)))
            logits.append(_steady_logits(stacks[-1], rows))
        return np.array(logits), tuple(stacks)

    def stacked_outcomes(self, sample: Sample, folds: int, runner: Runner) -> tuple[Floats, Stack]:
        """Return the outcome predicted under both arms, shape (2, n), from one stack for both."""
        compared = (sample.arm <= TREATED) & (sample.mass > 0)
        known, mass = sample.outcome[compared], sample.mass[compared]
        if sample.outcome_levels is None:
            origin = known[0] + np.average(known - known[0], weights=mass)
            unit = np.sqrt(np.average((known - origin) ** 2, weights=mass)) or 1.0
            loss = SquaredError((known.min() - origin) / unit, (known.max() - origin) / unit)
        else:
            origin, unit, loss = sample.outcome_levels[0], np.ptp(sample.outcome_levels), LogLoss()
        rows = self._rows(sample, (sample.outcome - origin) / unit, compared)
        arm, fold = np.minimum(sample.arm, TREATED), _folds(sample, folds, runner)
        stack = fit_stack(rows, arm, fold, loss, runner, self._steps(0))
        stack = replace(stack, link=Link(origin, unit, not loss.is_quadratic))
        return stack.link.outcomes(stack.held_out), stack

    def if_not_linear(self, sample: Sample, runner: Runner) -> tuple[Floats, Stack] | None:
        """Return each row's held-out outcome under its own arm, unless a line does as well."""
        try:
            both, stack = self.stacked_outcomes(sample, FOLDS, runner)
        except FitError:
            return None
        own = np.where(sample.arm == CONTROL, both[CONTROL], both[TREATED])
        return None if stack.is_linear else (own, stack)

    def logits(self, train: Sample, rows: Ints, seed: int) -> Floats:
        """Return the log odds of rows that may lie outside the training sample."""
        sample = _with_weightless(train, rows)
        logits, _ = self.stacked_logits(sample, FOLDS, Runner(seed))
        return logits[:, sample.rows.searchsorted(rows)]

    def outcomes(self, train: Sample, arm: int, rows: Ints, seed: int) -> Floats:
        """Return their outcomes under ``arm``."""
        sample = _with_weightless(train, rows)
        predicted, _ = self.stacked_outcomes(sample, FOLDS, Runner(seed))
        return np.asarray(predicted[arm, sample.rows.searchsorted(rows)])

    def _rows(self, sample: Sample, response: Floats, counted: np.ndarray) -> Rows:
        weight = sample.mass * counted
        # Scaled so that unequal weights, and copies of a row, do not pass for more evidence.
        weight *= weight.sum() / (weight @ weight)
        own = self.covariates.take(sample.rows)
        return Rows(own.x, own.labels, response, weight, np.zeros(len(weight)))

    def _steps(self, position: int) -> Mapping[str, int]:
        return self.tuning[position] if position < len(self.tuning) else {}


def _steady_logits(stack: Stack, rows: Rows) -> Floats:
    """Return the mean of the folds' scores, unless that overfits, and then the held-out ones.

    The mean hardly depends on the folds, and it balances the rows' chance differences. It has
    seen no outcome, so it cannot favour an answer.
    """
    [held_out], loss = stack.held_out, LogLoss()
    if len(held_out) > MOST_ROWS:
        return np.asarray(held_out)
    [mean] = stack.ensemble.predict(rows.x, rows.labels)
    constant = np.full(len(mean), loss.constant(rows.response, rows.weight))
    of_constant, of_held_out, of_mean = (
        rows.weight @ loss.of_rows(rows.response, own) for own in (constant, held_out, mean)
    )
    # What a fit gains on its own rows is about its number of parameters.
    signal, parameters = of_constant - of_held_out, of_held_out - of_mean
    smaller_arm = min(rows.weight @ rows.response, rows.weight @ (1 - rows.response))
    # Matching on bends that are mostly chance, as in a trial, would only add variance.
    is_mostly_chance = not stack.is_linear and parameters > _NOISE_PER_SIGNAL * signal
    overfits = is_mostly_chance or _ROWS_PER_PARAMETER * parameters > smaller_arm
    return np.asarray(held_out if overfits else mean)


def _folds(sample: Sample, count: int, runner: Runner) -> Ints:
    fold = deal(sample, count, runner.generator(Stream.FOLDS))
    for own in np.unique(fold):
        check_arms(sample.resampled(sample.counts * (fold != own) * (sample.mass > 0)))
    return fold


def _with_weightless(train: Sample, rows: Ints) -> Sample:
    """Return the training sample with more rows, which are only predicted."""
    every = np.union1d(train.rows, rows)
    nearest = train.rows.searchsorted(every).clip(max=len(train.rows) - 1)
    return Sample(
        train.arm[nearest],
        train.num_levels,
        train.target_arm,
        train.outcome[nearest],
        train.outcome_levels,
        None,
        np.ones(len(every), dtype=np.intp),
        every,
        train.mass[nearest] * (train.rows[nearest] == every),
        together=None if train.together is None else train.together[nearest],
    )
