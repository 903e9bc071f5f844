"""The point estimate, and all that it was computed from."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby, zip_longest
from typing import Any, NamedTuple

import numpy as np

from dowhy_amw.core.adjustment.adjustment import Adjustment, ArmFit
from dowhy_amw.core.adjustment.arm_by_arm import with_open_coefficients
from dowhy_amw.core.amw import fit_amw, mean_outcomes
from dowhy_amw.core.arrays import Bools, Floats, Ints
from dowhy_amw.core.balance.balancing import Balanced
from dowhy_amw.core.choice.selection import Selection, k_by_rule
from dowhy_amw.core.estimator.group_lines import needs_lines, with_lines
from dowhy_amw.core.estimator.matched import MatchedSample
from dowhy_amw.core.estimator.outcome_model import OutcomeModel
from dowhy_amw.core.estimator.plan import KnownFits, Plan
from dowhy_amw.core.matching.score_model import ScoreModel
from dowhy_amw.core.matching.support import stranded_rows
from dowhy_amw.core.runner import one_blas_thread
from dowhy_amw.core.sample import ARMS, CONTROL, TREATED, Sample
from dowhy_amw.core.unobserved.censoring import Censoring
from dowhy_amw.estimation.failures import explaining_fit, naming_arm
from dowhy_amw.inputs.options.declared import Options
from dowhy_amw.inputs.question import Question
from dowhy_amw.inputs.roles.outcome import Outcome
from dowhy_amw.inputs.study import Study
from dowhy_amw.planning.models import make_plans
from dowhy_amw.planning.selection import select_covariates


@dataclass(frozen=True, eq=False)
class Fit:
    """The fitted estimator for one outcome, one contrast and one target.

    Attributes
    ----------
    options : Options
        They are kept to plan a related analysis, and to say what was asked for.
    arm_values : pair
        The control and the treatment value.
    given : Sample
        What the models were given, and what a bootstrap resamples.
    plan : Plan
        It has this outcome alone.
    repeats : tuple of MatchedSample
        One for each draw of the folds. The diagnostics describe the first.
    means : ndarray of shape (2,)
        The target's mean outcome under control and under treatment.
    selection : Selection or None
        How K was chosen, if by cross-validation.
    """

    study: Study
    options: Options
    arm_values: tuple[Any, Any]
    given: Sample
    plan: Plan
    repeats: tuple[MatchedSample, ...]
    means: Floats
    selection: Selection | None
    seconds_at_fixed_k: float

    @property
    def score(self) -> ScoreModel:
        """How the score was fitted and matched on."""
        return self.plan.score

    @property
    def outcome(self) -> OutcomeModel:
        """How the outcome was modelled."""
        return self.plan.outcomes[0]

    @property
    def subgroup(self) -> Bools | None:
        """Marks the study's rows to which the target is narrowed, if it is."""
        return self.plan.subgroup

    @property
    def question(self) -> Question:
        """What was asked."""
        return Question([self.study], self.given, self.arm_values, self.subgroup)

    @property
    def matched(self) -> MatchedSample:
        """The first repeat."""
        return self.repeats[0]

    @property
    def sample(self) -> Sample:
        """The rows that were fitted and matched."""
        return self.matched.sample

    @property
    def k(self) -> int:
        """The number of matches."""
        return self.matched.k

    @property
    def estimate(self) -> float:
        """The effect."""
        return float(self.means[TREATED] - self.means[CONTROL])

    @property
    def target(self) -> str:
        """The population's name."""
        if self.subgroup is not None:
            return "subgroup"
        return {None: "ate", CONTROL: "atc", TREATED: "att"}[self.sample.target_arm]

    @property
    def inside(self) -> Bools:
        """Marks the sample's rows that are in the subgroup, or all if there is none."""
        return self.sample.inside(self.subgroup)

    @property
    def in_target(self) -> Bools:
        """Marks those that the effect is averaged over."""
        return self.sample.in_target & self.inside

    def count(self, marks: Bools) -> Ints:
        """Count some of the study's rows among the control and the treated rows that were used."""
        arms = self.sample.arm[marks[self.sample.rows] & self.inside]
        return np.bincount(arms, minlength=2)[:2]

    @property
    def num_trimmed(self) -> int:
        """The number of rows that trimming left out."""
        return len(self.given.rows) - len(self.sample.rows)

    @property
    def num_unmatched(self) -> int:
        """The number of rows that left the target for want of a match."""
        unmatched = self.sample.unmatched
        return 0 if unmatched is None else int(np.count_nonzero(unmatched & self.inside))

    @cached_property
    def weights(self) -> Floats:
        """Each of the sample's rows' survey weight times its weight from matching."""
        return self.matched.weights * self.sample.mass * self.inside

    def weights_before_tilt(self) -> Floats:
        """Return the same with the match weights as the matching gave them, at this K."""
        return self.matched.untilted().weights * self.sample.mass * self.inside

    @cached_property
    def stranded(self) -> dict[int, Ints]:
        """For each arm, the positions of the target's rows that have too few of its rows nearby."""
        by_arm = {arm: stranded_rows(self.matched, arm) for arm in self.matched.pools}
        return {arm: rows[self.inside[rows]] for arm, rows in by_arm.items()}

    @property
    def share_extrapolated(self) -> float:
        """Their share of the target."""
        return share_stranded([self])

    @cached_property
    @one_blas_thread()
    def row_means(self) -> list[Floats]:
        """For each repeat, each row's expected outcome under both arms, shape (2, n)."""
        by_repeat = []
        for matched, runner in zip(self.repeats, self.plan.runners, strict=True):
            sample, expected = matched.sample, matched.adjusted.expected
            # The ATT needs no model for the treated, so one may have to be fitted now.
            for arm in set(ARMS) - set(expected):
                with explaining_fit([self.study], sample, self.options):
                    model_fit = self.outcome.unadjusted(sample, [arm], runner)
                arm_fit = ArmFit(model_fit.predicted[arm])
                expected[arm] = with_open_coefficients(arm_fit, model_fit, sample, arm).predicted
            by_repeat.append(np.array([expected[arm] for arm in ARMS]))
        return by_repeat

    @property
    def balanced(self) -> Balanced | None:
        """The tilt of the first repeat's match weights, if a balance was asked for."""
        return self.matched.balanced

    @property
    def is_tilted(self) -> bool:
        """Whether that moved them."""
        return self.balanced is not None and self.balanced.is_tilted

    def untilted(self) -> "Fit":
        """Return the fit that the same options give without a balance_tolerance."""
        if self.score.balance is None:
            return self
        repeats = tuple(matched.untilted() for matched in self.repeats)
        if self.plan.k == "rule" and (k := k_by_rule(repeats[0])) != self.k:
            repeats = tuple(matched.at(k) for matched in repeats)
        plan = replace(self.plan, score=replace(self.score, balance=None))
        options = replace(self.options, balance_tolerance=False)
        return replace(self._with(plan, repeats), options=options)

    @one_blas_thread()
    def within(self, groups: Ints | None) -> "Fit":
        """Return the fit whose terms are right within some groups of the study's rows."""
        if groups is None or not needs_lines(self.matched, groups):
            return self
        repeats = tuple(with_lines(matched, groups) for matched in self.repeats)
        return self._with(self.plan.with_outcome(groups=groups), repeats)

    def within_target(self) -> "Fit":
        """Return the fit that is right within its subgroup, and within its exact strata."""
        groups = None if self.subgroup is None else self.subgroup.astype(np.intp)
        if self.outcome.adjustment.pools_strata and self.study.stratum is not None:
            groups = 2 * self.study.stratum + (0 if groups is None else groups)
        return self.within(groups)

    @one_blas_thread()
    def with_adjustment(self, adjustment: Adjustment) -> "Fit":
        """Return the fit in which another adjustment corrects the same predictions."""
        repeats = []
        for matched in self.repeats:
            adjusted = adjustment.fit(matched.sample, matched.scores, matched.adjusted.model_fit)
            repeats.append(replace(matched, adjusted=adjusted))
        plan = self.plan.with_outcome(adjustment=adjustment, groups=None)
        return self._with(plan, tuple(repeats)).within_target()

    @one_blas_thread()
    def at_time(self, time: float) -> "Fit":
        """Return the fit of the risk by an earlier time, with these matches and this K."""
        name, follow_up = self.study.outcome.name, self.study.outcome.follow_up
        assert follow_up is not None
        earlier = Outcome.at_horizon(name, follow_up, time, "risk")
        completer = None
        if earlier.known is not None and isinstance(self.outcome.completer, Censoring):
            completer = replace(self.outcome.completer, horizon=time, measure="risk")
        outcome = replace(
            self.outcome.tuned_as(self.matched),
            values=earlier.values,
            levels=earlier.model_levels,
            completer=completer,
            bounds=earlier.bounds,
        )
        study = replace(self.study, outcome=earlier)
        with explaining_fit([study], self.given, self.options):
            repeats = tuple(map(outcome.fit, self.repeats, self.plan.runners))
        options = self.options.with_fixed_k(self.k)
        plan = replace(self.plan, outcomes=(outcome,), k=self.k)
        return replace(self._with(plan, repeats), study=study, options=options, selection=None)

    def _with(self, plan: Plan, repeats: tuple[MatchedSample, ...]) -> "Fit":
        return replace(self, plan=plan, repeats=repeats, means=mean_outcomes(repeats, plan))


class KeptArm(NamedTuple):
    """What a pickle kept of one arm's fits: those of each repeat, and K."""

    repeats: Sequence[KnownFits]
    k: int


@one_blas_thread()
def fit_questions(
    questions: Sequence[Question],
    options: Options,
    tuned_as: Sequence[Fit] = (),
    known: Sequence[KeptArm] = (),
) -> list[Fit]:
    """Estimate each arm's effect on each outcome, with one score, and one K for each arm.

    Parameters
    ----------
    questions : sequence of Question
        One for each treated arm.
    options : Options
    tuned_as : sequence of Fit
        Earlier fits of one arm, whose tuning the flexible models take over.
    known : sequence of KeptArm
        One for each of the questions, if a pickle is being opened.
    """
    studies = select_covariates(questions[0], options).studies
    questions = [replace(question, studies=studies) for question in questions]
    started = time.perf_counter()
    fits: list[Fit] = []
    for question, plan, kept in zip_longest(questions, make_plans(questions, options), known):
        plan = plan.tuned_as([fit.matched for fit in tuned_as])
        repeats = [KnownFits()] * plan.num_repeats if kept is None else kept.repeats
        if fits:
            scores = (matched.score_fits_for(question.sample) for matched in fits[0].repeats)
            repeats = [
                own._replace(score=score) for own, score in zip(repeats, scores, strict=True)
            ]
        with naming_arm(question), explaining_fit(studies, question.sample, options):
            means, matched, selection = fit_amw(
                question.sample, plan if kept is None else replace(plan, k=kept.k), repeats
            )
        seconds = time.perf_counter() - started - (selection.seconds if selection else 0.0)
        for j, study in enumerate(studies):
            fit = Fit(
                study=study,
                options=options,
                arm_values=question.arm_values,
                given=question.sample,
                plan=replace(plan, outcomes=(plan.outcomes[j],)),
                repeats=tuple(matched[j]),
                means=means[j],
                selection=selection.of_outcome(j) if selection else None,
                seconds_at_fixed_k=seconds,
            )
            fits.append(fit.within_target())
    return fits


def stranded_in_any(fits: Sequence[Fit]) -> Ints:
    """Return the rows that lack any arm in some fits. A row at a third level may lack both."""
    return np.unique(np.concatenate([own for fit in fits for own in fit.stranded.values()]))


def share_stranded(fits: Sequence[Fit]) -> float:
    """Return the share of some arms' one target that is stranded in any of their fits."""
    rows = stranded_in_any(fits)
    mass = fits[0].sample.mass
    return float(mass[rows].sum() / (mass @ fits[0].in_target))


def by_arm(fits: Sequence[Fit]) -> list[list[Fit]]:
    """Return some fits that share a score, in a list for each treated arm."""
    return [list(own) for _, own in groupby(fits, key=lambda fit: fit.arm_values)]
