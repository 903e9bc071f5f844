"""What the options resolve into: all that is fitted on a sample, and again on each resample."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from dowhy_amw.core.arrays import Bools
from dowhy_amw.core.errors import FitError, LearnerError
from dowhy_amw.core.estimator.matched import MatchedSample
from dowhy_amw.core.estimator.outcome_model import OutcomeModel
from dowhy_amw.core.matching.score_model import ScoreModel
from dowhy_amw.core.models.given import Known
from dowhy_amw.core.models.model import OutcomeFit, ScoreFit
from dowhy_amw.core.runner import Runner
from dowhy_amw.core.sample import Sample

Criterion = Literal["squared_gap", "mean_gap", "debiased"]
Inference = Literal["bootstrap", "analytic"]


class KnownFits(NamedTuple):
    """The fits of the score and of each outcome, as far as they need not be made again."""

    score: Sequence[ScoreFit] = ()
    outcomes: Sequence[OutcomeFit] = ()


@dataclass(frozen=True, eq=False)
class Plan:
    """One score, the outcomes that share it, how to choose K, and how to find the intervals.

    Attributes
    ----------
    subgroup : ndarray or None
        Marks the rows of the full sample to which the target is narrowed.
    k_grid, k_criterion
        For cross-validation: the candidates in rising order, unless they are the usual ones, and
        how to estimate their bias.
    num_draws : int
        Those of the bootstrap, which with ``reselects_k`` chooses K again in each.
    is_for_sample : bool
        Whether the estimand is the effect in these very rows.
    level : float
        The confidence level.
    num_repeats : int
        The number of times that the folds are drawn.
    runner : Runner
        It has the seed, and runs the folds.
    """

    score: ScoreModel
    outcomes: tuple[OutcomeModel, ...]
    subgroup: Bools | None
    k: int | Literal["cv", "rule"]
    k_grid: tuple[int, ...] | None
    k_criterion: Criterion
    inference: Inference
    num_draws: int
    reselects_k: bool
    is_for_sample: bool
    level: float
    num_repeats: int
    runner: Runner

    @property
    def runners(self) -> list[Runner]:
        """A runner for each repeat, with a seed of its own."""
        return [self.runner.reseeded(repeat) for repeat in range(self.num_repeats)]

    def fit(self, sample: Sample, runner: Runner, known: KnownFits) -> list[MatchedSample]:
        """Fit the score, and then each outcome's models."""
        matches = self.score.match(sample, runner, known.score)
        fits = []
        for position, outcome in enumerate(self.outcomes):
            model_fit = known.outcomes[position] if known.outcomes else None
            try:
                fits.append(outcome.fit(matches, runner, model_fit))
            except (FitError, LearnerError) as error:
                error.outcome = position
                raise
        return fits

    def refit(
        self, resample: Sample, rng: np.random.Generator, score: Sequence[ScoreFit] = ()
    ) -> list[MatchedSample]:
        """Fit each outcome on a resample, with folds of its own. The score may be known."""
        is_random = self.has_learner or max(self.score.folds, self.outcomes[0].folds) > 1
        runner = Runner(int(rng.integers(2**63)) if is_random else 0)
        return self.fit(resample, runner, KnownFits(score))

    def with_outcome(self, **changes: Any) -> "Plan":
        """Return the plan of one outcome, with some changes to how that is modelled."""
        [outcome] = self.outcomes
        return replace(self, outcomes=(replace(outcome, **changes),))

    def warmed(self, fits: Sequence[MatchedSample]) -> "Plan":
        """Return the plan for resamples, which start from the full sample's fits."""
        outcomes = map(OutcomeModel.warmed, self.outcomes, fits)
        return replace(self, score=self.score.warmed(fits[0]), outcomes=tuple(outcomes))

    def tuned_as(self, fits: Sequence[MatchedSample]) -> "Plan":
        """Return the plan with the tuning of earlier fits, if there are any."""
        if not fits:
            return self
        outcomes = map(OutcomeModel.tuned_as, self.outcomes, fits)
        return replace(self, score=self.score.tuned_as(fits[0]), outcomes=tuple(outcomes))

    def frozen(self, sample: Sample, fits: Sequence[MatchedSample]) -> tuple[Sample, "Plan"]:
        """Return a sample and a plan in which each learner gives way to its predictions."""
        if not self.has_learner:
            return sample, self
        # The predictions exist for the rows that trimming kept, and for no others.
        sample = fits[0].sample
        score = replace(self.score, trim=None)
        # Known values go by position in the full sample, and no resample asks for other rows.
        position = np.zeros(sample.rows[-1] + 1, dtype=np.intp)
        position[sample.rows] = np.arange(len(sample.rows))
        logits = fits[0].scores.logits[:, position]
        if score.model.is_learner:
            score = replace(score, model=Known(logits), folds=1)
        outcomes = []
        for outcome, fit in zip(self.outcomes, fits, strict=True):
            if outcome.model.is_learner:
                predicted = {arm: values[position] for arm, values in fit.unadjusted.items()}
                outcome = replace(outcome, model=Known(logits, predicted), folds=1)
            outcomes.append(outcome)
        return sample, replace(self, score=score, outcomes=tuple(outcomes))

    @property
    def has_learner(self) -> bool:
        """Whether either model is slow or random to fit."""
        return self.score.model.is_learner or self.outcomes[0].model.is_learner
