"""The stage that each outcome has to itself: complete it, predict it, and correct that."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from dowhy_amw.core.adjustment.kinds import Adjustment
from dowhy_amw.core.arrays import Floats, Ints
from dowhy_amw.core.estimator.groups import with_lines
from dowhy_amw.core.estimator.outcomes import OutcomeFit
from dowhy_amw.core.estimator.terms import MatchedSample
from dowhy_amw.core.joint.adjustment import Joint
from dowhy_amw.core.matching.score_model import Matches
from dowhy_amw.core.models.cross_fitting import cross_fit
from dowhy_amw.core.models.flexible import Flexible
from dowhy_amw.core.models.predictors import BuiltIn, Model
from dowhy_amw.core.regression.basis import pick
from dowhy_amw.core.runner import Runner
from dowhy_amw.core.sample import ARMS, Sample
from dowhy_amw.core.unobserved.censoring import Censoring
from dowhy_amw.core.unobserved.completion import Completion
from dowhy_amw.core.unobserved.dropout import Dropout


@dataclass(frozen=True, eq=False)
class OutcomeModel:
    """An outcome, and how to predict it under each arm.

    Attributes
    ----------
    values, levels
        The full sample's outcome, and its two values if it has no others.
    model : Model
    folds : int
        With one, the model is not cross-fitted.
    adjustment : Adjustment
    gaps : Censoring, Dropout or None
        Why some outcomes are unknown.
    groups : ndarray or None
        Groups of the full sample's rows that each get a line in the score.
    """

    values: Floats
    levels: tuple[float, float] | None
    model: Model
    folds: int = 1
    adjustment: Adjustment = field(default_factory=Adjustment)
    gaps: Censoring | Dropout | None = None
    groups: Ints | None = None

    def fit(self, matches: Matches, runner: Runner) -> MatchedSample:
        """Fit the model for each arm that supplies matches.

        Raises
        ------
        FitError
            If an arm is too small.
        """
        outcome = pick(self.values, matches.sample.rows)
        sample = replace(matches.sample, outcome=outcome, outcome_levels=self.levels)
        completion: tuple[Completion, ...] = ()
        if self.gaps is not None:
            outcome, completion = self.gaps.complete(sample, runner)
            sample = replace(sample, outcome=outcome)
        fits = self.unadjusted(sample, self.adjustment.arms(sample), runner)
        return self.adjusted(
            Matches(sample, matches.scores, matches.pools, matches.trimming), fits, completion
        )

    def adjusted(
        self, matches: Matches, fits: dict[int, OutcomeFit], completion: tuple[Completion, ...]
    ) -> MatchedSample:
        """Correct the model's own predictions. The matches' sample holds the completed outcome."""
        sample, scores, joint = matches.sample, matches.scores, None
        first, stacks = (
            {arm: fit.first for arm, fit in fits.items()},
            next(iter(fits.values())).stacks,
        )
        if isinstance(self.adjustment, Joint):
            joint = self.adjustment.fit(sample, scores, np.array([first[a] for a in ARMS]), stacks)
            outcomes = {
                arm: replace(fits[arm], predicted=joint.predicted[arm]) for arm in scores.by_arm
            }
        else:
            adjustment = self.adjustment.knowing(scores.stacks, stacks)
            outcomes = {
                arm: fits[arm].adjusted(
                    adjustment.corrections(sample, arm, first, score), sample, arm
                )
                for arm, score in scores.by_arm.items()
            }
        shared = scores, matches.pools, matches.trimming
        matched = MatchedSample(sample, *shared, outcomes, first, completion, joint)
        return matched if self.groups is None else with_lines(matched, self.groups)

    def readjusted(self, earlier: MatchedSample) -> MatchedSample:
        """Correct the predictions of an earlier fit, which had another adjustment."""
        fits = {arm: OutcomeFit(u, u) for arm, u in earlier.unadjusted.items()}
        own = {arm: fit.uncorrected() for arm, fit in earlier.outcomes.items()}
        return self.adjusted(earlier, own | fits | own, earlier.completion)

    def unadjusted(self, sample: Sample, arms: list[int], runner: Runner) -> dict[int, OutcomeFit]:
        """Return the model's own predictions under some arms."""
        if isinstance(self.model, Flexible) and arms:
            return OutcomeFit.of_stack(self.model.stacked_outcomes(sample, self.folds, runner)[1])
        return {arm: self._under(arm, sample, runner) for arm in arms}

    def tuned_as(self, earlier: MatchedSample) -> "OutcomeModel":
        """Return the model with the tuning of an earlier fit, perhaps of other data."""
        if not isinstance(self.model, Flexible):
            return self
        return replace(self, model=self.model.tuned_as(earlier.outcome_stacks))

    def warmed(self, full: MatchedSample) -> "OutcomeModel":
        """Return the model for resamples, which start from the full sample's fit."""
        model = self.tuned_as(full).model
        if isinstance(model, BuiltIn):
            model = model.warmed_outcomes(full.sample)
        curves = {arm: fit.processes for arm, fit in full.outcomes.items()}
        return replace(self, model=model, adjustment=self.adjustment.warmed(curves))

    def _under(self, arm: int, sample: Sample, runner: Runner) -> OutcomeFit:
        model = self.model
        if isinstance(model, BuiltIn) and self.folds == 1:
            first, rank = model.outcomes_and_rank(sample, arm, sample.rows)
            return OutcomeFit(first, first, model.regression, rank < model.regression.rank)
        first = cross_fit(partial(_outcomes_under, model, arm), sample, self.folds, runner)
        return OutcomeFit(
            first, first, model.regression if isinstance(model, BuiltIn) else None, True
        )


def _outcomes_under(model: Model, arm: int, train: Sample, rows: Ints, seed: int) -> Floats:
    return model.outcomes(train, arm, rows, seed)
