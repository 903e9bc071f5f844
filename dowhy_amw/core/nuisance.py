"""Fitting the propensity score and the outcome models, with or without cross-fitting."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np
from scipy.special import logsumexp

from dowhy_amw.core.adjustment import Adjustment, fit_curve
from dowhy_amw.core.arrays import Bools, Floats, Ints
from dowhy_amw.core.errors import FitError, SeparationError
from dowhy_amw.core.glm import log_probabilities
from dowhy_amw.core.models import BuiltIn, Known, Learner, Model, as_probabilities, finite_logits
from dowhy_amw.core.resampling import deal
from dowhy_amw.core.runner import Runner, Stream
from dowhy_amw.core.sample import ARM_NAMES, ARMS, TREATED, Sample

MatchScale = Literal["logit", "probability"]

_GLANCE_ROWS = 200


@dataclass(frozen=True, eq=False)
class Nuisance:
    """What the models predict for each row of a sample.

    Attributes
    ----------
    logits : ndarray of shape (levels - 1, n)
        Each level's log odds against control. A learner's may be infinite.
    scores : dict
        For each donor arm, the finite logit that it is matched on, shape (n,). It rises
        towards the treated side. With two levels both arms share one array.
    unadjusted, outcomes : dict
        For each donor arm, the outcome predicted under it, before and after the score
        adjustment, shape (n,).
    """

    logits: Floats
    scores: dict[int, Floats]
    unadjusted: dict[int, Floats]
    outcomes: dict[int, Floats]

    def probabilities(self) -> Floats:
        """Return each level's probability, shape (levels, n)."""
        return as_probabilities(self.logits)


@dataclass(frozen=True, eq=False)
class Models:
    """How to get a sample's predictions. A model with one fold is not cross-fitted."""

    score: Model
    outcome: Model
    score_folds: int = 1
    outcome_folds: int = 1
    match_on: MatchScale = "logit"
    score_adjustment: Adjustment = False

    def fit(self, sample: Sample, runner: Runner) -> Nuisance:
        """Fit the score, and an outcome model for each arm that supplies matches.

        Parameters
        ----------
        sample : Sample
        runner : Runner
            Seeds the folds and the learners, and runs the folds.

        Returns
        -------
        Nuisance

        Raises
        ------
        FitError
            If an arm is empty or too small, or the arms do not overlap at all.
        """
        _check_arms(sample)
        unadjusted = {arm: self.outcomes(sample, arm, runner) for arm in sample.donor_arms()}
        logits = _cross_fit(self.score.logits, sample, self.score_folds, runner)
        scores = _match_scores(sample, finite_logits(logits))
        for arm, score in scores.items():
            own, seekers = sample.arm == arm, sample.seekers(arm)
            if separates(score, *((own, seekers) if arm == TREATED else (seekers, own))):
                raise SeparationError("the covariates predict the treatment perfectly")
        outcomes = unadjusted
        if self.score_adjustment:
            outcomes = {}
            for arm, predicted in unadjusted.items():
                basis, coefficients = self.curve(sample, arm, scores[arm], predicted)
                outcomes[arm] = predicted + coefficients @ basis
        return Nuisance(logits, scores, unadjusted, outcomes)

    def outcomes(self, sample: Sample, arm: int, runner: Runner) -> Floats:
        """Return the outcome that its model predicts under ``arm``."""
        predict = partial(_outcomes_under, self.outcome, arm)
        return _cross_fit(predict, sample, self.outcome_folds, runner)

    def curve(
        self, sample: Sample, arm: int, score: Floats, predicted: Floats
    ) -> tuple[Floats, Floats]:
        """Return the basis and the coefficients of an arm's score adjustment."""
        own = (sample.arm == arm).nonzero()[0]
        residuals = sample.outcome[own] - predicted[own]
        return fit_curve(self.score_adjustment, score, own, sample.counts[own], residuals)

    def warmed(self, full_fit: Nuisance) -> "Models":
        """Return models for resamples, whose built-in score starts from the full sample's."""
        if not isinstance(self.score, BuiltIn):
            return self
        return replace(self, score=BuiltIn(self.score.regression.starting_from(full_fit.logits)))

    def frozen(self, sample: Sample, fit: Nuisance) -> "Models":
        """Return models in which each learner gives way to its predictions for ``sample``."""
        if not self.has_learner:
            return self
        # Known values go by position in the full sample, and no resample asks for the gaps.
        position = np.zeros(sample.rows[-1] + 1, dtype=np.intp)
        position[sample.rows] = np.arange(len(sample.rows))
        outcomes = {arm: predicted[position] for arm, predicted in fit.unadjusted.items()}
        models, known = self, Known(fit.logits[:, position], outcomes)
        if isinstance(self.score, Learner):
            models = replace(models, score=known, score_folds=1)
        if isinstance(self.outcome, Learner):
            models = replace(models, outcome=known, outcome_folds=1)
        return models

    @property
    def has_learner(self) -> bool:
        """Whether a user's model is fitted."""
        return isinstance(self.score, Learner) or isinstance(self.outcome, Learner)

    def refit(self, resample: Sample, rng: np.random.Generator) -> Nuisance:
        """Fit on a resample, with folds and seeds of its own."""
        is_random = self.has_learner or max(self.score_folds, self.outcome_folds) > 1
        return self.fit(resample, Runner(int(rng.integers(2**63)) if is_random else 0))


def separates(values: Floats, upper: Bools, lower: Bools) -> bool:
    """Say whether every ``upper`` row has a higher value than every ``lower`` one."""
    # The first few rows nearly always show an overlap.
    return all(
        values[rows][upper[rows]].min(initial=np.inf)
        > values[rows][lower[rows]].max(initial=-np.inf)
        for rows in (slice(_GLANCE_ROWS), slice(None))
    )


def _match_scores(sample: Sample, logits: Floats) -> dict[int, Floats]:
    if sample.num_levels == 2:
        return dict.fromkeys(sample.donor_arms(), logits[0])
    # The odds of a donor against its seekers balance the two. For the whole population that is
    # the level's own score; for the ATT, the own score would not do.
    logs, scores = log_probabilities(logits), {}
    for arm in sample.donor_arms():
        odds = logs[arm] - logsumexp(logs[sample.seeker_arms(arm)], axis=0)
        scores[arm] = odds if arm == TREATED else -odds
    return scores


def _check_arms(sample: Sample) -> None:
    for arm in ARMS:
        if not sample.size(arm):
            raise FitError(f"there are no {ARM_NAMES[arm]} rows")


_Predict = Callable[[Sample, Ints, int], Floats]


def _outcomes_under(model: Model, arm: int, train: Sample, rows: Ints, seed: int) -> Floats:
    return model.outcomes(train, arm, rows, seed)


def _cross_fit(predict: _Predict, sample: Sample, num_folds: int, runner: Runner) -> Floats:
    if num_folds == 1:
        return predict(sample, sample.rows, runner.seed)
    fold = deal(sample, num_folds, runner.generator(Stream.FOLDS))
    task = partial(_predict_fold, predict, sample, fold, runner.seed)
    parts = runner.map(task, np.unique(fold).tolist(), Stream.FOLDS)
    predictions = np.empty((*parts[0].shape[:-1], len(fold)))
    predictions[..., np.argsort(fold, kind="stable")] = np.concatenate(parts, axis=-1)
    return predictions


def _predict_fold(predict: _Predict, sample: Sample, fold: Ints, seed: int, which: int) -> Floats:
    train = sample.resampled(sample.counts * (fold != which))
    _check_arms(train)
    return predict(train, sample.rows[fold == which], seed + which)
