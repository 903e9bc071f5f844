"""The point estimate: fit the models, choose K and match."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from dowhy_amw.core.arrays import Bools, Floats, Ints
from dowhy_amw.core.choice.selection import Selection, k_by_rule
from dowhy_amw.core.errors import FitError
from dowhy_amw.core.estimator.groups import needs_lines, with_lines
from dowhy_amw.core.estimator.outcome_model import OutcomeModel
from dowhy_amw.core.estimator.pipeline import Pipeline
from dowhy_amw.core.estimator.support import stranded_rows
from dowhy_amw.core.estimator.terms import MatchedSample, Terms
from dowhy_amw.core.joint.adjustment import Joint
from dowhy_amw.core.matching.score_model import ScoreModel
from dowhy_amw.core.runner import Runner, one_blas_thread
from dowhy_amw.core.sample import ARMS, CONTROL, TREATED, Sample
from dowhy_amw.core.unobserved.censoring import Censoring
from dowhy_amw.estimation.failures import explaining_fit
from dowhy_amw.estimation.models import build_pipeline
from dowhy_amw.estimation.question import Question
from dowhy_amw.inputs.options.declared import Options
from dowhy_amw.inputs.study import Study


@dataclass(frozen=True, eq=False)
class Fit:
    """The fitted estimator for one contrast and one target.

    Attributes
    ----------
    arm_values : pair
        The control and the treatment value.
    subgroup : ndarray of shape (n,), or None
        Marks the study's rows to which the target is narrowed.
    given : Sample
        What the models were given, and what a bootstrap resamples.
    repeats : tuple of MatchedSample
        One for each draw of the folds. The diagnostics describe the first.
    selection : Selection or None
        How K was chosen, if by cross-validation. It holds this outcome's row alone.
    """

    study: Study
    options: Options
    arm_values: tuple[Any, Any]
    subgroup: Bools | None
    given: Sample
    score: ScoreModel
    outcome: OutcomeModel
    repeats: tuple[MatchedSample, ...]
    selection: Selection | None
    k: int
    seconds_to_fit_models: float

    @property
    def matched(self) -> MatchedSample:
        """The first repeat."""
        return self.repeats[0]

    @property
    def sample(self) -> Sample:
        """The rows that were fitted and matched."""
        return self.matched.sample

    @cached_property
    def repeated_terms(self) -> list[Terms]:
        """Each row's part in the estimate, in each repeat."""
        return [matched.terms(self.k) for matched in self.repeats]

    @property
    def terms(self) -> Terms:
        """Those of the first repeat."""
        return self.repeated_terms[0]

    @cached_property
    def means(self) -> Floats:
        """The target's mean outcome under control and under treatment."""
        with one_blas_thread():
            means = [terms.means(self.subgroup) for terms in self.repeated_terms]
        return np.asarray(np.mean(means, axis=0))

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
        rows = self.sample.rows
        return np.ones(len(rows), dtype=bool) if self.subgroup is None else self.subgroup[rows]

    def count(self, marks: Bools) -> Ints:
        """Count some of the study's rows among the control and the treated rows that were used."""
        return np.bincount(self.sample.arm[marks[self.sample.rows] & self.inside], minlength=2)[:2]

    @property
    def num_trimmed(self) -> int:
        """The number of rows that trimming left out."""
        return len(self.given.rows) - len(self.sample.rows)

    @cached_property
    def weights(self) -> Floats:
        """Each of the sample's rows' survey weight times its weight from matching."""
        return self.terms.weights * self.sample.mass * self.inside

    @one_blas_thread()
    def within(self, groups: Ints | None) -> "Fit":
        """Return the fit whose terms are right within some groups of the study's rows."""
        if groups is None or not needs_lines(self.matched, groups, self.k):
            return self
        repeats = tuple(with_lines(own, groups) for own in self.repeats)
        return replace(self, outcome=replace(self.outcome, groups=groups), repeats=repeats)

    def within_own_groups(self) -> "Fit":
        """Return the fit that is right within its subgroup, and within its exact strata."""
        groups = None if self.subgroup is None else self.subgroup.astype(np.intp)
        # Taken arm by arm, each stratum has its own line already.
        if self.matched.joint is not None and (stratum := self.study.stratum) is not None:
            groups = 2 * stratum + (0 if groups is None else groups)
        return self.within(groups)

    @one_blas_thread()
    def cautious(self) -> "Fit":
        """Return the fit of a joint model's own predictions by a Gaussian process in each arm."""
        assert isinstance(self.outcome.adjustment, Joint)
        outcome = replace(self.outcome, adjustment=self.outcome.adjustment.cautious, groups=None)
        repeats, options = (
            tuple(map(outcome.readjusted, self.repeats)),
            replace(self.options, score_adjustment="gp"),
        )
        return replace(self, options=options, outcome=outcome, repeats=repeats).within_own_groups()

    @cached_property
    @one_blas_thread()
    def row_means(self) -> list[Floats]:
        """For each repeat, each row's expected outcome under both arms, shape (2, n)."""
        found = []
        for j, matched in enumerate(self.repeats):
            sample, predicted = matched.sample, matched.unadjusted | matched.predicted
            # The ATT needs no model for the treated, so one may have to be fitted now.
            lacking = [arm for arm in ARMS if arm not in predicted]
            with explaining_fit(self.study, sample, self.options):
                fits = self.outcome.unadjusted(
                    sample, lacking, self.options.fold_runner().reseeded(j)
                )
            predicted |= {arm: fit.closed(sample, arm).predicted for arm, fit in fits.items()}
            both = np.array([predicted[arm] for arm in ARMS])
            found.append(both if matched.joint is None else matched.joint.predicted)
        return found

    @cached_property
    def stranded(self) -> dict[int, Ints]:
        """For each arm, the positions of the target's rows that have too few of its rows nearby."""
        found = {arm: stranded_rows(self.matched, arm) for arm in self.matched.pools}
        return {arm: rows[self.inside[rows]] for arm, rows in found.items()}

    @property
    def share_extrapolated(self) -> float:
        """Their share of the target."""
        mass, rows = self.sample.mass, np.unique(np.concatenate([*self.stranded.values()]))
        return float(mass[rows].sum() / (mass @ (self.sample.in_target & self.inside)))

    @one_blas_thread()
    def of_outcome(self, study: Study) -> "Fit":
        """Return the fit of the risk at an earlier time, with these matches and this K."""
        gaps, horizon = self.outcome.gaps, study.outcome.horizon
        assert horizon is not None
        earlier = (
            replace(gaps, horizon=horizon, measure="risk") if isinstance(gaps, Censoring) else None
        )
        outcome = replace(
            self.outcome.tuned_as(self.matched),
            values=study.outcome.values,
            levels=study.outcome.model_levels,
            gaps=None if study.outcome.known is None else earlier,
        )
        runner = self.options.fold_runner()
        with explaining_fit(study, self.given, self.options):
            repeats = tuple(outcome.fit(m, runner.reseeded(j)) for j, m in enumerate(self.repeats))
        options = self.options.with_fixed_k(self.k)
        return replace(
            self, study=study, options=options, outcome=outcome, repeats=repeats, selection=None
        )


@one_blas_thread()
def fit_studies(question: Question, options: Options, earlier: Sequence[Fit]) -> list[Fit]:
    """Estimate the effect on each outcome, with one score and one K, capped at the donors.

    Flexible models take their tuning from the ``earlier`` fits, if there are any.
    """
    started, selection = time.perf_counter(), None
    studies, sample, subgroup = question.studies, question.sample, question.subgroup
    pipeline = build_pipeline(question, options).tuned_as([fit.matched for fit in earlier])
    runners = map(options.fold_runner().reseeded, range(options.cross_fit_repeats))
    repeats = [_fit_once(question, pipeline, options, runner) for runner in runners]
    seconds, fits, fitted = time.perf_counter() - started, repeats[0], repeats[0][0].sample
    if options.k == "cv":
        selection = _choose_k(studies[0], sample, pipeline, fits, options)
        k = selection.k
    else:
        k = k_by_rule(fitted) if options.k == "rule" else min(options.k, fitted.num_donors())
    return [
        Fit(
            study,
            options,
            question.arm_values,
            subgroup,
            sample,
            pipeline.score,
            pipeline.outcomes[j],
            tuple(own[j] for own in repeats),
            selection and selection.of_outcome(j),
            k,
            seconds,
        ).within_own_groups()
        for j, study in enumerate(studies)
    ]


def _fit_once(
    question: Question, pipeline: Pipeline, options: Options, runner: Runner
) -> list[MatchedSample]:
    studies, sample, subgroup, fits = question.studies, question.sample, question.subgroup, []
    with explaining_fit(studies[0], sample, options):
        matches = pipeline.score.match(sample, runner)
    for study, outcome in zip(studies, pipeline.outcomes, strict=True):
        with explaining_fit(study, sample, options):
            fits.append(outcome.fit(matches, runner))
    if subgroup is not None and not subgroup[matches.sample.rows[matches.sample.in_target]].any():
        raise ValueError(
            "No row of the subgroup is left by trim, exact, caliper or sample_weight. Widen "
            "those, or the target."
        )
    return fits


def _choose_k(
    study: Study, sample: Sample, pipeline: Pipeline, fits: list[MatchedSample], options: Options
) -> Selection:
    try:
        return options.k_search().run(sample, pipeline.warmed(fits), fits, options.runner())
    except FitError as error:
        raise ValueError(
            f"Cannot choose K for the treatment {study.treatment.name!r}: {error}. "
            f'Fix K, as in k={min(5, fits[0].sample.num_donors())} or k="rule", or use fewer '
            f"covariates."
        ) from None
