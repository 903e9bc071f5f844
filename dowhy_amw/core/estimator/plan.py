"""What the options resolve into: all that is fitted on a sample, and again on each resample."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dowhy_amw.core.estimator.matched import MatchedSample
from dowhy_amw.core.estimator.outcome_model import OutcomeModel
from dowhy_amw.core.matching.score_model import ScoreModel
from dowhy_amw.core.models.given import Known
from dowhy_amw.core.runner import Runner
from dowhy_amw.core.sample import Sample


@dataclass(frozen=True, eq=False)
class Plan:
    """One score, and the outcomes that share it."""

    score: ScoreModel
    outcomes: tuple[OutcomeModel, ...]

    def refit(self, resample: Sample, rng: np.random.Generator) -> list[MatchedSample]:
        """Fit each outcome on a resample, with folds of its own."""
        is_random = self.has_learner or max(self.score.folds, self.outcomes[0].folds) > 1
        runner = Runner(int(rng.integers(2**63)) if is_random else 0)
        matches = self.score.match(resample, runner)
        return [outcome.fit(matches, runner) for outcome in self.outcomes]

    def warmed(self, fits: Sequence[MatchedSample]) -> "Plan":
        """Return the plan for resamples, which start from the full sample's fits."""
        outcomes = map(OutcomeModel.warmed, self.outcomes, fits)
        return Plan(self.score.warmed(fits[0]), tuple(outcomes))

    def tuned_as(self, fits: Sequence[MatchedSample]) -> "Plan":
        """Return the plan with the tuning of earlier fits, if there are any."""
        if not fits:
            return self
        outcomes = map(OutcomeModel.tuned_as, self.outcomes, fits)
        return Plan(self.score.tuned_as(fits[0]), tuple(outcomes))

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
        return sample, Plan(score, tuple(outcomes))

    @property
    def has_learner(self) -> bool:
        """Whether either model is slow or random to fit."""
        return self.score.model.is_learner or self.outcomes[0].model.is_learner
