"""Both stages together, for one outcome or several: all that is done again in a resample."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dowhy_amw.core.estimator.outcome_model import OutcomeModel
from dowhy_amw.core.estimator.terms import MatchedSample
from dowhy_amw.core.matching.score_model import ScoreModel
from dowhy_amw.core.models.predictors import Known
from dowhy_amw.core.runner import Runner
from dowhy_amw.core.sample import Sample


@dataclass(frozen=True, eq=False)
class Pipeline:
    """One score, and the outcomes that share it."""

    score: ScoreModel
    outcomes: tuple[OutcomeModel, ...]

    def refit(self, resample: Sample, rng: np.random.Generator) -> list[MatchedSample]:
        """Fit each outcome on a resample, with folds of its own."""
        is_random = self._has_learner or max(self.score.folds, self.outcomes[0].folds) > 1
        runner = Runner(int(rng.integers(2**63)) if is_random else 0)
        matches = self.score.match(resample, runner)
        return [outcome.fit(matches, runner) for outcome in self.outcomes]

    def warmed(self, fits: Sequence[MatchedSample]) -> "Pipeline":
        """Return the pipeline for resamples, which start from the full sample's fits."""
        pairs = zip(self.outcomes, fits, strict=True)
        return Pipeline(self.score.warmed(fits[0]), tuple(o.warmed(fit) for o, fit in pairs))

    def tuned_as(self, fits: Sequence[MatchedSample]) -> "Pipeline":
        """Return the pipeline with the tuning of earlier fits, if there are any."""
        if not fits:
            return self
        pairs = zip(self.outcomes, fits, strict=True)
        return Pipeline(self.score.tuned_as(fits[0]), tuple(o.tuned_as(fit) for o, fit in pairs))

    def frozen(self, sample: Sample, fits: Sequence[MatchedSample]) -> tuple[Sample, "Pipeline"]:
        """Return a sample and a pipeline in which each learner gives way to its predictions."""
        if not self._has_learner:
            return sample, self
        # The predictions exist for the rows that trimming kept, and for no others.
        sample, score = fits[0].sample, replace(self.score, trim=None)
        # Known values go by position in the full sample, and no resample asks for the gaps.
        position = np.zeros(sample.rows[-1] + 1, dtype=np.intp)
        position[sample.rows] = np.arange(len(sample.rows))
        logits, outcomes = fits[0].scores.logits[:, position], []
        if score.model.is_learner:
            score = replace(score, model=Known(logits, {}), folds=1)
        for outcome, fit in zip(self.outcomes, fits, strict=True):
            known = Known(logits, {arm: u[position] for arm, u in fit.unadjusted.items()})
            frozen = replace(outcome, model=known, folds=1)
            outcomes.append(frozen if outcome.model.is_learner else outcome)
        return sample, Pipeline(score, tuple(outcomes))

    @property
    def _has_learner(self) -> bool:
        return self.score.model.is_learner or self.outcomes[0].model.is_learner
