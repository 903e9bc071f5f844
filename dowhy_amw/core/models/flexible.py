"""The flexible models: from a sample to stacks, and back. No stack leaves this file."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from dowhy_amw.core.arrays import Bools, Floats, Ints
from dowhy_amw.core.errors import FitError
from dowhy_amw.core.flexible.features import Features
from dowhy_amw.core.flexible.folds import Part, Rows, added_up
from dowhy_amw.core.flexible.links import Link, log_link, plain_link
from dowhy_amw.core.flexible.losses import LogLoss, SquaredError
from dowhy_amw.core.flexible.scale import OutcomeTask
from dowhy_amw.core.flexible.settings import StackSettings
from dowhy_amw.core.flexible.stack import Stack, fit_stack
from dowhy_amw.core.models.model import (
    FOLDS,
    Learnt,
    Method,
    Model,
    OutcomeFit,
    ScoreFit,
    require_arms,
)
from dowhy_amw.core.models.standardised import Standardised
from dowhy_amw.core.resampling import deal
from dowhy_amw.core.runner import Runner, Stream
from dowhy_amw.core.sample import ARMS, CONTROL, TREATED, Sample


@dataclass(frozen=True, eq=False)
class Flexible(Model):
    """Models that tune themselves. See "The flexible models" in docs/method.md.

    Attributes
    ----------
    covariates : Standardised
    settings : StackSettings
    tuning : tuple of mappings
        That of each stack of an earlier fit, to use again.
    known : mapping
        That fit's stacks of the score and whether each was averaged, by a digest of all that it was
        given. They serve again only if that is the same, as when a refuter changes the outcome.
    """

    is_learner: ClassVar[bool] = True
    covariates: Standardised
    settings: StackSettings
    tuning: tuple[Mapping[str, int], ...] = ()
    known: Mapping[bytes, tuple[Stack, bool]] = field(default_factory=dict)

    def fit_score(self, sample: Sample, folds: int, runner: Runner) -> ScoreFit:
        """Fit a stack for each level against control, on those two levels' rows."""
        fold = _folds(sample, folds, runner)
        stacks = []
        logits = []
        is_averaged = []
        digests = []
        for level in range(1, sample.num_levels):
            is_level = sample.arm == level
            if not is_level.any():
                raise FitError("a level of the treatment has no rows")
            rows = self._rows(sample, 1.0 * is_level, is_level | (sample.arm == CONTROL))
            tuning = self._tuning(level - 1)
            digests.append(_digest(rows, fold, runner))
            if digests[-1] in self.known:
                stack, was_averaged = self.known[digests[-1]]
                mean = stack.ensemble.predict(rows.x, rows.labels)[0] if was_averaged else None
            else:
                stack = fit_stack(rows, None, fold, LogLoss(), runner, self.settings, tuning)
                mean = _mean_of_folds(stack, rows, self.settings)
            # A pickle would otherwise hold the scores twice.
            stacks.append(replace(stack, mean_of_folds=None))
            logits.append(stack.held_out[0] if mean is None else mean)
            is_averaged.append(mean is not None)
        known = dict(zip(digests, zip(stacks, is_averaged, strict=True), strict=True))
        learnt = _Stacks(
            tuple(stacks), self._scale, Link(SquaredError()), tuple(is_averaged), known
        )
        return ScoreFit(np.array(logits), learnt)

    def fit_outcomes(
        self, sample: Sample, arms: list[int], folds: int, runner: Runner
    ) -> OutcomeFit:
        """Fit one stack, which predicts under both arms whichever are asked for."""
        is_compared = (sample.arm <= TREATED) & (sample.mass > 0)
        rows = self._rows(sample, sample.outcome, is_compared)
        arm = np.minimum(sample.arm, TREATED)
        task = OutcomeTask(rows, arm, _folds(sample, folds, runner), runner, self.settings)
        links = plain_link(sample, is_compared), log_link(sample, rows.x, is_compared)
        link, stack = task.on_best_scale(*links, self._tuning(0))
        return OutcomeFit.of_learnt(_Stacks((stack,), self._scale, link, is_averaged=(False,)))

    def if_not_linear(self, sample: Sample, runner: Runner) -> tuple[Floats, Learnt] | None:
        """Return each row's held-out outcome under its own arm, unless a line does as well."""
        try:
            fit = self.fit_outcomes(sample, list(ARMS), FOLDS, runner)
        except FitError:
            return None
        [method] = self.describe(fit.learnt, FOLDS)
        if not method.parts:
            return None
        predicted = np.where(sample.arm == CONTROL, fit.predicted[CONTROL], fit.predicted[TREATED])
        return predicted, fit.learnt

    def logits(self, train: Sample, rows: Ints, seed: int) -> Floats:
        sample = _with_weightless(train, rows)
        return self.fit_score(sample, FOLDS, Runner(seed)).logits[:, sample.rows.searchsorted(rows)]

    def outcomes(self, train: Sample, arm: int, rows: Ints, seed: int) -> Floats:
        sample = _with_weightless(train, rows)
        fit = self.fit_outcomes(sample, [arm], FOLDS, Runner(seed))
        return fit.predicted[arm][sample.rows.searchsorted(rows)]

    def describe(self, learnt: Learnt, folds: int) -> list[Method]:
        assert isinstance(learnt, _Stacks)
        return [
            Method("flexible", "flexible", folds, stack.parts_in_use(), is_averaged, learnt.is_log)
            for stack, is_averaged in zip(learnt.stacks, learnt.is_averaged, strict=True)
        ]

    def tuned_as(self, learnt: Learnt) -> "Flexible":
        if not isinstance(learnt, _Stacks):
            return replace(self, tuning=(), known={})
        tuning = tuple(stack.tuning for stack in learnt.stacks)
        return replace(self, tuning=tuning, known=learnt.by_digest)

    def warmed_score(self, sample: Sample, logits: Floats) -> "Flexible":
        # No resample has the same rows, so the workers need not be sent the stacks.
        return replace(self, known={})

    @property
    def _scale(self) -> Standardised:
        return self.covariates.without_rows()

    def _rows(self, sample: Sample, response: Floats, is_counted: Bools) -> Rows:
        weight = sample.mass * is_counted
        # Scaled so that unequal weights, and copies of a row, do not pass for more evidence.
        weight *= weight.sum() / (weight @ weight)
        covariates = self.covariates.take(sample.rows)
        return Rows(covariates.x, covariates.labels, response, weight, np.zeros(len(weight)))

    def _tuning(self, position: int) -> Mapping[str, int]:
        return self.tuning[position] if position < len(self.tuning) else {}


@dataclass(frozen=True, eq=False)
class _Stacks(Learnt):
    """A score's stack for each level, or an outcome's only one."""

    stacks: tuple[Stack, ...]
    standardised: Standardised
    link: Link
    is_averaged: tuple[bool, ...]
    by_digest: Mapping[bytes, tuple[Stack, bool]] = field(default_factory=dict)
    can_predict = True

    @property
    def held_out(self) -> Floats:
        return self.link.outcomes(np.vstack([stack.held_out for stack in self.stacks]))

    @property
    def is_log(self) -> bool:
        return self.link.is_log

    @property
    def scale(self) -> Standardised:
        return self.standardised

    def predict(self, rows: Standardised) -> Floats:
        x = self.link.covariates(rows.x)
        predicted = [stack.ensemble.predict(x, rows.labels) for stack in self.stacks]
        return self.link.outcomes(np.vstack(predicted))

    def reordered(self, order: Ints) -> "_Stacks":
        stacks = tuple(self.stacks[j] for j in order)
        return replace(self, stacks=stacks, is_averaged=tuple(self.is_averaged[j] for j in order))


def features_of(*models: Learnt) -> list[Features]:
    """Return the functions of the covariates that any flexible ones among some models found."""
    stacks = (stack for learnt in models if isinstance(learnt, _Stacks) for stack in learnt.stacks)
    return [stack.features for stack in stacks]


def with_mean_levels(fit: OutcomeFit) -> Floats:
    """Return an outcome's held-out predictions, with one level for each label of a large factor.

    A label's level in one fold's model moves against that fold's outcomes. A regression within
    labels would take such differences for signal, and be biased where labels have few rows. No
    other model's levels can be told from the rest of it, so its predictions stay as they are.
    """
    if isinstance(fit.learnt, _Stacks):
        [stack] = fit.learnt.stacks
        if stack.to_mean_levels is not None:
            return fit.learnt.link.outcomes(stack.held_out + stack.to_mean_levels)
    return np.array([fit.predicted[arm] for arm in ARMS])


def parts_of(learnt: Learnt) -> dict[str, Part]:
    """Return how well each part of a flexible model predicts. Columns are numbered as given."""
    if not isinstance(learnt, _Stacks):
        return {}
    position = learnt.standardised.given_positions(learnt.stacks[0].ensemble.has_arm)
    averaged = {}
    for name in learnt.stacks[0].parts:
        by_stack = [stack.parts[name] for stack in learnt.stacks]
        strengths = added_up(
            (tuple(sorted(position[list(columns)].tolist())), strength)
            for part in by_stack
            for columns, strength in part.strengths.items()
        )
        loss = learnt.link.loss_unit * np.mean([part.loss for part in by_stack])
        share = np.mean([part.share for part in by_stack])
        averaged[name] = Part(float(loss), float(share), strengths)
    return averaged


def _mean_of_folds(stack: Stack, rows: Rows, settings: StackSettings) -> Floats | None:
    """Return the mean of the folds' scores, unless that overfits.

    The mean hardly depends on the folds, and it balances the rows' chance differences. It has
    seen no outcome, so it cannot favour an answer.
    """
    [held_out] = stack.held_out
    mean = stack.mean_of_folds
    if mean is None:
        return None
    loss = LogLoss()

    def total_loss(logits: Floats) -> float:
        return float(rows.weight @ loss.of_rows(rows.response, logits))

    constant = np.full(len(mean), loss.constant(rows.response, rows.weight))
    signal = total_loss(constant) - total_loss(held_out)
    # What a fit gains on its own rows is about its number of parameters.
    num_parameters = total_loss(held_out) - total_loss(mean)
    smaller_arm = min(rows.weight @ rows.response, rows.weight @ (1 - rows.response))
    is_mostly_chance = not stack.is_linear and num_parameters > settings.noise_per_signal * signal
    has_few_rows = settings.rows_per_parameter * num_parameters > smaller_arm
    return None if is_mostly_chance or has_few_rows else mean


def _digest(rows: Rows, fold: Ints, runner: Runner) -> bytes:
    """Return a hash of all that decides a stack."""
    digest = hashlib.sha256(repr((runner.seed, rows.x.shape, rows.labels.shape)).encode())
    for values in (rows.x, rows.labels, rows.response, rows.weight, fold):
        digest.update(np.ascontiguousarray(values).ravel().data)
    return digest.digest()


def _folds(sample: Sample, count: int, runner: Runner) -> Ints:
    fold = deal(sample, count, runner.generator(Stream.FOLDS))
    for which in np.unique(fold):
        require_arms(sample.resampled(sample.counts * (fold != which) * (sample.mass > 0)))
    return fold


def _with_weightless(train: Sample, rows: Ints) -> Sample:
    """Return the training sample with more rows, which are only predicted."""
    every = np.union1d(train.rows, rows)
    nearest = train.rows.searchsorted(every).clip(max=len(train.rows) - 1)
    return Sample(
        arm=train.arm[nearest],
        num_levels=train.num_levels,
        target_arm=train.target_arm,
        outcome=train.outcome[nearest],
        outcome_levels=train.outcome_levels,
        cluster=None,
        counts=np.ones(len(every), dtype=np.intp),
        rows=every,
        weight=train.mass[nearest] * (train.rows[nearest] == every),
        together=None if train.together is None else train.together[nearest],
        outcome_bounds=train.outcome_bounds,
    )


def find_features(rows: Rows, fold: Ints, runner: Runner) -> Features:
    """Return what a stack finds in a standardised response that has no arms."""
    return fit_stack(rows, None, fold, SquaredError(), runner, StackSettings(), {}).features


def unexplained(covariates: Standardised, values: Floats, runner: Runner) -> Floats:
    """Return what a stack's held-out predictions leave of some standardised values."""
    size = len(values)
    rows = Rows(covariates.x, covariates.labels, values, np.ones(size), np.zeros(size))
    fold = runner.generator(Stream.FOLDS).permutation(size) % FOLDS
    loss = SquaredError(values.min(), values.max())
    [predicted] = fit_stack(rows, None, fold, loss, runner, StackSettings(), {}).held_out
    return values - loss.bounded(predicted)
