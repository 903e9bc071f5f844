"""The stage that each outcome has to itself: complete it, predict it, and adjust that."""

from dataclasses import dataclass, field, replace

from dowhy_amw.core.adjustment.adjustment import Adjustment
from dowhy_amw.core.adjustment.arm_by_arm import ArmByArm
from dowhy_amw.core.arrays import Floats, Ints
from dowhy_amw.core.estimator.group_lines import with_lines
from dowhy_amw.core.estimator.matched import MatchedSample
from dowhy_amw.core.matching.score_model import Matches
from dowhy_amw.core.models.model import FOLDS, Model, OutcomeFit
from dowhy_amw.core.regression.basis import pick
from dowhy_amw.core.runner import Runner
from dowhy_amw.core.sample import UNBOUNDED, Sample
from dowhy_amw.core.unobserved.completion import Completer, Completion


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
    completer : Completer or None
        What fills in the outcomes that are unknown.
    groups : ndarray or None
        Groups of the full sample's rows that each get a line in the score.
    bounds : pair of float
        What the outcome can be.
    """

    values: Floats
    levels: tuple[float, float] | None
    model: Model
    folds: int = 1
    adjustment: Adjustment = field(default_factory=ArmByArm)
    completer: Completer | None = None
    groups: Ints | None = None
    bounds: tuple[float, float] = UNBOUNDED

    def fit(
        self, matches: Matches, runner: Runner, known: OutcomeFit | None = None
    ) -> MatchedSample:
        """Fit the models. ``known`` may hold the model's own fit on the same matches.

        Raises
        ------
        FitError
            If an arm is too small.
        """
        outcome = pick(self.values, matches.sample.rows)
        sample = replace(
            matches.sample, outcome=outcome, outcome_levels=self.levels, outcome_bounds=self.bounds
        )
        completion: tuple[Completion, ...] = ()
        if self.completer is not None:
            outcome, completion = self.completer.complete(sample, runner)
            sample = replace(sample, outcome=outcome)
        model_fit = known or self.unadjusted(sample, self.adjustment.arms_needed(sample), runner)
        adjusted = self.adjustment.fit(sample, matches.scores, model_fit)
        matched = MatchedSample(
            sample,
            matches.scores,
            matches.pools,
            matches.trimming,
            matches.balancer,
            matches.k,
            matches.match_weights,
            matches.balanced,
            adjusted,
            completion,
        )
        return matched if self.groups is None else with_lines(matched, self.groups)

    def unadjusted(self, sample: Sample, arms: list[int], runner: Runner) -> OutcomeFit:
        """Return the model's own predictions under some arms."""
        return self.model.fit_outcomes(sample, arms, self.folds, runner)

    def held_out(self, matched: MatchedSample, runner: Runner) -> OutcomeFit:
        """Return predictions from models that did not see the row, which may take more fits."""
        fit = matched.adjusted.model_fit
        if fit.is_held_out:
            return fit
        return self.model.fit_outcomes(matched.sample, list(fit.predicted), FOLDS, runner)

    def tuned_as(self, earlier: MatchedSample) -> "OutcomeModel":
        """Return the model with the tuning of an earlier fit, perhaps of other data."""
        return replace(self, model=self.model.tuned_as(earlier.adjusted.model_fit.learnt))

    def warmed(self, full: MatchedSample) -> "OutcomeModel":
        """Return the model for resamples, which start from the full sample's fit."""
        model = self.tuned_as(full).model.warmed_outcomes(full.sample)
        return replace(self, model=model, adjustment=self.adjustment.warmed(full.adjusted))
