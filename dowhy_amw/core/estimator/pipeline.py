"""From a sample to its matches: trim, complete the outcome, fit both models, and sort."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dowhy_amw.core.arrays import Floats
from dowhy_amw.core.estimator.outcomes import OutcomeModel
from dowhy_amw.core.estimator.terms import MatchedSample
from dowhy_amw.core.matching.pools import MatchScale, build_pools
from dowhy_amw.core.matching.trimming import Trim, Trimming
from dowhy_amw.core.models.cross_fitting import check_arms, cross_fit
from dowhy_amw.core.models.predictors import BuiltIn, Known, Learner, Model
from dowhy_amw.core.models.scores import Scores
from dowhy_amw.core.runner import Runner
from dowhy_amw.core.sample import Sample
from dowhy_amw.core.unobserved.censoring import Censoring
from dowhy_amw.core.unobserved.completion import Completion, Dropout


@dataclass(frozen=True, eq=False)
class Models:
    """Everything that is done again in a resample.

    Attributes
    ----------
    score : Model
    score_folds : int
        With one, the score is not cross-fitted.
    outcome : OutcomeModel
    match_on : {"logit", "probability"}
    trim : pair of float, "common", "crump" or None
    caliper : float or None
    gaps : Censoring, Dropout or None
        Why some outcomes are unknown.
    """

    score: Model
    score_folds: int
    outcome: OutcomeModel
    match_on: MatchScale = "logit"
    trim: Trim | None = None
    caliper: float | None = None
    gaps: Censoring | Dropout | None = None

    def fit(
        self, sample: Sample, runner: Runner, like: MatchedSample | None = None
    ) -> MatchedSample:
        """Fit the score, and an outcome model for each arm that supplies matches.

        Parameters
        ----------
        sample : Sample
        runner : Runner
            Seeds the folds and the learners, and runs the folds.
        like : MatchedSample, optional
            The fit of another outcome on these rows, whose score and matches are taken over.

        Returns
        -------
        MatchedSample

        Raises
        ------
        FitError
            If an arm is empty or too small, or the arms do not overlap at all.
        """
        check_arms(sample)
        trimming = None if like is None else like.trimming
        if like is not None:
            sample = with_outcome_of(like.sample, sample)
        elif self.trim is not None:
            trimming = Trimming.of(self.trim, sample, self.logits(sample, runner))
            sample = sample.resampled(sample.counts * trimming.kept)
        completion: tuple[Completion, ...] = ()
        if self.gaps is not None:
            outcome, completion = self.gaps.complete(sample)
            sample = replace(sample, outcome=outcome)
        fits = {arm: self.outcome.fit(sample, arm, runner) for arm in self.outcome.arms(sample)}
        if like is None:
            scores = Scores.of(sample, self.logits(sample, runner))
            sample, pools = build_pools(sample, scores, self.match_on, self.caliper)
        else:
            scores, pools = like.scores, like.pools
        outcomes = {
            arm: self.outcome.adjusted(sample, arm, fits, scores.by_arm[arm]) for arm in pools
        }
        first = {arm: fit.first for arm, fit in fits.items()}
        return MatchedSample(sample, scores, pools, outcomes, first, trimming, completion)

    def logits(self, sample: Sample, runner: Runner) -> Floats:
        """Return each level's log odds against control."""
        return cross_fit(self.score.logits, sample, self.score_folds, runner)

    @property
    def has_learner(self) -> bool:
        """Whether a user's model is fitted."""
        return isinstance(self.score, Learner) or isinstance(self.outcome.model, Learner)

    def warmed(self, full_fit: MatchedSample) -> "Models":
        """Return the models for resamples, which start from the full sample's fit."""
        score, outcome, sample = self.score, self.outcome, full_fit.sample
        if isinstance(score, BuiltIn):
            before = sample if full_fit.trimming is None else full_fit.trimming.before
            logits = (full_fit.trimming or full_fit.scores).logits
            score = score.warmed_score(before, logits)
        if isinstance(outcome.model, BuiltIn):
            outcome = replace(outcome, model=outcome.model.warmed_outcomes(sample))
        settings = {
            arm: [process.settings for process in fit.processes]
            for arm, fit in full_fit.outcomes.items()
        }
        return replace(self, score=score, outcome=replace(outcome, settings=settings))

    def frozen(self, sample: Sample, fit: MatchedSample) -> tuple[Sample, "Models"]:
        """Return a sample and models in which each learner gives way to its predictions."""
        if not self.has_learner:
            return sample, self
        # The predictions exist for the rows that trimming kept, and for no others.
        sample, models = with_outcome_of(fit.sample, sample), replace(self, trim=None)
        # Known values go by position in the full sample, and no resample asks for the gaps.
        position = np.zeros(sample.rows[-1] + 1, dtype=np.intp)
        position[sample.rows] = np.arange(len(sample.rows))
        outcomes = {arm: predicted[position] for arm, predicted in fit.unadjusted.items()}
        known = Known(fit.scores.logits[:, position], outcomes)
        if isinstance(self.score, Learner):
            models = replace(models, score=known, score_folds=1)
        if isinstance(self.outcome.model, Learner):
            models = replace(models, outcome=replace(self.outcome, model=known, folds=1))
        return sample, models


def with_outcome_of(part: Sample, whole: Sample) -> Sample:
    """Return some rows of a sample, with the outcome that they have in another that holds them."""
    if part.outcome is whole.outcome:
        return part
    position = (
        slice(None) if len(part.rows) == len(whole.rows) else whole.rows.searchsorted(part.rows)
    )
    return replace(part, outcome=whole.outcome[position], outcome_levels=whole.outcome_levels)


def refit_all(
    samples: Sequence[Sample], models: Sequence[Models], resample: Sample, rng: np.random.Generator
) -> list[MatchedSample]:
    """Fit each outcome on a resample of the first, with one score, and folds of its own."""
    first = models[0]
    is_random = first.has_learner or max(first.score_folds, first.outcome.folds) > 1
    runner = Runner(int(rng.integers(2**63)) if is_random else 0)
    fits = [first.fit(resample, runner)]
    for sample, own in zip(samples[1:], models[1:], strict=True):
        fits.append(own.fit(with_outcome_of(resample, sample), runner, fits[0]))
    return fits
