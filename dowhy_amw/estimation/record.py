"""The record of what was done. Every account of an analysis only words this.

Its names of columns are those that the reader should see.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any, Literal

import numpy as np
from scipy.special import expit

from dowhy_amw.core.adjustment.adjustment import AdjustmentKind
from dowhy_amw.core.estimator.outcome_model import OutcomeModel
from dowhy_amw.core.matching.pools import MatchScale
from dowhy_amw.core.matching.score_model import ScoreModel
from dowhy_amw.core.matching.trimming import Trim
from dowhy_amw.core.models.model import Learnt, Method
from dowhy_amw.core.sample import CONTROL, TREATED
from dowhy_amw.core.unobserved.follow_up import Measure
from dowhy_amw.estimation.fit import Fit
from dowhy_amw.inputs.options.declared import Missing
from dowhy_amw.inputs.values.categories import as_flag
from dowhy_amw.labels import AS_NAMED, Labels


@dataclass(frozen=True)
class Timed:
    """How an outcome is measured from a time to an event. ``name`` is that of the event."""

    event: Hashable
    event_value: Hashable
    name: str
    horizon: float
    is_duration: bool
    measure: Measure
    has_competing: bool


@dataclass(frozen=True)
class Estimand:
    """What was estimated.

    Attributes
    ----------
    arm_names
        Those of control and treatment, or None if they only say no and yes.
    outcome
        For a time to an event, the follow-up time.
    levels, event_label
        As for `Outcome`.
    is_trimmed, lost_unmatched : bool
        Whether rows left the target for their score, or for want of a match.
    num_levels : int
        The treatment's.
    """

    target: str
    treatment: Hashable
    control_value: Any
    treatment_value: Any
    arm_names: tuple[str, str] | None
    outcome: Hashable
    levels: tuple[float, float] | None
    event_label: str | None
    timed: Timed | None
    is_trimmed: bool
    lost_unmatched: bool
    num_levels: int

    def named(self, labels: Labels) -> "Estimand":
        """Return one that has the data's own names, with those that a reader should see."""
        timed = self.timed
        if timed is not None:
            name = _event_name(timed.event, timed.event_value, labels)
            timed = replace(timed, event=labels.of(timed.event), name=name)
        values = self.control_value, self.treatment_value
        flags = [as_flag(labels.level(self.treatment, value)) for value in values]
        control, treated = arm_names(self.treatment, values, labels)
        return replace(
            self,
            treatment=labels.of(self.treatment),
            arm_names=None if flags == [0, 1] and self.num_levels == 2 else (control, treated),
            outcome=labels.of(self.outcome),
            timed=timed,
        )


@dataclass(frozen=True)
class Modelled:
    """One of the two models.

    Attributes
    ----------
    terms : tuple
        Its covariates, or the column of a supplied score.
    methods : tuple of Method
        Those of each repeat, and of each level of the treatment.
    family : {"linear", "logistic", "multinomial logistic"}
    arms : tuple of int
        The arms that an outcome model was fitted in.
    """

    terms: tuple[Hashable, ...]
    methods: tuple[Method, ...]
    family: str
    arms: tuple[int, ...] = ()


@dataclass(frozen=True)
class Adjusted:
    """How the outcome model's predictions were corrected.

    Attributes
    ----------
    kind : {"none", "line", "spline", "gp", "joint"}
    allows_for_bias : bool
    bends_covariates : bool
        Whether covariates had a Gaussian process too.
    joint_needed : str or None
        What a joint model lacked, if one was asked for and not fitted.
    shapes : dict
        The weight of each shape of the effect, under the names of `Shape`. A ratio of an outcome
        with an upper bound is an "odds ratio".
    """

    kind: AdjustmentKind
    allows_for_bias: bool
    bends_covariates: bool
    joint_needed: Literal["covariates", "fewer covariates"] | None
    shapes: dict[str, float]


@dataclass(frozen=True)
class MatchedBy:
    """How rows were matched. ``trim_bounds`` are scores, and None if they are not one pair.

    ``tolerance`` is None unless a balance was asked for, and ``reached`` is the largest
    standardised difference that the weights left, if that passes the tolerance.
    """

    k: int
    k_choice: Literal["cv", "rule", "fixed"]
    scale: MatchScale
    exact: tuple[Hashable, ...]
    num_strata: int
    caliper: float | None
    trim: Trim | None
    has_several_arms: bool
    trim_bounds: tuple[float, float] | None
    tolerance: float | None
    is_tilted: bool
    reached: float | None


@dataclass(frozen=True)
class Incomplete:
    """What was done about unknown values.

    Attributes
    ----------
    covariates : str or None
        The option ``missing``, if it had any effect.
    has_unknown_outcomes : bool
    leaving_terms : tuple or None
        What censoring or dropout depends on, if the user has said.
    flexible : tuple of str
        The parts of those that a flexible model predicted.
    """

    covariates: Missing | None
    has_unknown_outcomes: bool
    leaving_terms: tuple[Hashable, ...] | None
    flexible: tuple[str, ...]


@dataclass(frozen=True)
class Inferred:
    """How intervals are found. ``num_draws`` is zero if they are analytic."""

    num_draws: int
    reselects_k: bool
    is_for_sample: bool
    cluster: Hashable
    strata_are_clusters: bool
    level: float


@dataclass(frozen=True)
class Record:
    """All of those, for one fit.

    Attributes
    ----------
    covariates : tuple
        All that were named, of which ``selection``, a kind of lasso, kept the ``selected``.
    """

    estimand: Estimand
    preset: str
    covariates: tuple[Hashable, ...]
    selection: str | None
    selected: tuple[Hashable, ...]
    score: Modelled
    outcome: Modelled
    adjusted: Adjusted
    num_repeats: int
    matched: MatchedBy
    incomplete: Incomplete
    inferred: Inferred
    sample_weight: Hashable
    seed: int


def record_of(fit: Fit, labels: Labels = AS_NAMED) -> Record:
    """Read the record off what was fitted."""
    study, options = fit.study, fit.options
    return Record(
        estimand=estimand_of(fit).named(labels),
        preset=options.preset,
        covariates=labels.of_each(study.listed.covariates),
        selection=options.covariate_selection,
        selected=labels.of_each(study.selected or ()),
        score=_score_model(fit, labels),
        outcome=_outcome_model(fit, labels),
        adjusted=_adjusted(fit),
        num_repeats=len(fit.repeats),
        matched=_matched(fit, labels),
        incomplete=_incomplete(fit, labels),
        inferred=_inferred(fit, labels),
        sample_weight=labels.of(options.sample_weight),
        seed=options.random_state,
    )


def estimand_of(fit: Fit) -> Estimand:
    """Return what was estimated, before `Estimand.named` names it."""
    outcome, options = fit.study.outcome, fit.options
    timed = None
    if outcome.follow_up is not None and outcome.horizon is not None:
        timed = Timed(
            event=options.event,
            event_value=options.event_value,
            name=str(options.event),
            horizon=outcome.horizon,
            is_duration=isinstance(options.horizon, timedelta),
            measure=outcome.measure,
            has_competing=bool(outcome.follow_up.competing.any()),
        )
    return Estimand(
        target=fit.target,
        treatment=fit.study.treatment.name,
        control_value=fit.arm_values[CONTROL],
        treatment_value=fit.arm_values[TREATED],
        arm_names=None,
        outcome=outcome.name,
        levels=outcome.levels,
        event_label=outcome.event_label,
        timed=timed,
        is_trimmed=fit.num_trimmed > 0,
        lost_unmatched=fit.num_unmatched > 0,
        num_levels=fit.sample.num_levels,
    )


def arm_names(treatment: Hashable, values: Sequence[Any], labels: Labels) -> list[str]:
    """Return what a reader should see for some of a treatment's values."""
    names = [labels.level(treatment, value) for value in values]
    # A bare number, or a bare yes, would not say what it is.
    if any(as_flag(name) is not None or not any(map(str.isalpha, name)) for name in names):
        return [labels.valued(treatment, value) for value in values]
    return names


def _event_name(event: Hashable, value: Hashable, labels: Labels) -> str:
    if value is None:
        return str(labels.of(event))
    return (
        labels.level(event, value)
        if labels.names_level(event, value)
        else labels.valued(event, value)
    )


def _score_model(fit: Fit, labels: Labels) -> Modelled:
    supplied = fit.study.score_name
    terms = fit.study.score_design.covariates if supplied is None else [supplied]
    learnt = [matched.scores.fit.learnt for matched in fit.repeats]
    family = "logistic" if fit.sample.num_levels == 2 else "multinomial logistic"
    return Modelled(labels.of_each(terms), _methods(fit.score, learnt), family)


def _outcome_model(fit: Fit, labels: Labels) -> Modelled:
    terms = labels.of_each(fit.study.outcome_design.covariates)
    learnt = [matched.adjusted.model_fit.learnt for matched in fit.repeats]
    family = "linear" if fit.sample.outcome_levels is None else "logistic"
    return Modelled(terms, _methods(fit.outcome, learnt), family, tuple(fit.matched.unadjusted))


def _methods(stage: ScoreModel | OutcomeModel, by_repeat: list[Learnt]) -> tuple[Method, ...]:
    described = (stage.model.describe(learnt, stage.folds) for learnt in by_repeat)
    return tuple(method for methods in described for method in methods)


def _adjusted(fit: Fit) -> Adjusted:
    adjusted = fit.matched.adjusted
    joint_needed: Literal["covariates", "fewer covariates"] | None = None
    if fit.options.score_adjustment == "joint" and adjusted.kind != "joint":
        joint_needed = "fewer covariates" if fit.study.whole_design().blocks else "covariates"
    return Adjusted(
        kind=adjusted.kind,
        allows_for_bias=fit.outcome.adjustment.allows_for_bias,
        bends_covariates=any(len(processes) > 1 for processes in adjusted.processes.values()),
        joint_needed=joint_needed,
        shapes=_shapes(fit),
    )


def _shapes(fit: Fit) -> dict[str, float]:
    has_odds = fit.study.outcome.bounds[1] < np.inf
    weights = {}
    for shape in fit.matched.adjusted.shapes:
        name = "odds ratio" if shape == "ratio" and has_odds else shape
        weights[name] = float(np.mean([matched.adjusted.shapes[shape] for matched in fit.repeats]))
    return weights


def _matched(fit: Fit, labels: Labels) -> MatchedBy:
    options = fit.options
    stratum = fit.sample.stratum
    trimming = fit.matched.trimming
    has_one_pair = isinstance(fit.score.trim, tuple) or not fit.sample.has_several_arms
    tolerance = reached = None
    if (balanced := fit.balanced) is not None:
        tolerance = balanced.tolerance
        reached = float(balanced.differences.max()) if balanced.is_beyond.any() else None
    return MatchedBy(
        k=fit.k,
        k_choice="fixed" if isinstance(options.k, int) else options.k,
        scale=fit.score.match_on,
        exact=labels.of_each(options.exact or ()),
        num_strata=0 if stratum is None else int(np.count_nonzero(np.bincount(stratum))),
        caliper=fit.score.caliper,
        trim=fit.score.trim,
        has_several_arms=fit.sample.has_several_arms,
        trim_bounds=tuple(expit(trimming.bounds[0]))
        if trimming is not None and has_one_pair
        else None,
        tolerance=tolerance,
        is_tilted=fit.is_tilted,
        reached=reached,
    )


def _incomplete(fit: Fit, labels: Labels) -> Incomplete:
    study, completer = fit.study, fit.outcome.completer
    has_filled = study.listed.gaps or any(block.has_missing_label for block in study.listed.blocks)
    leaving = study.censoring_design
    return Incomplete(
        covariates=fit.study.missing if study.num_dropped or has_filled else None,
        has_unknown_outcomes=completer is not None,
        leaving_terms=None if leaving is None else labels.of_each(leaving.covariates),
        flexible=() if completer is None else completer.flexible_models(fit.matched.completion),
    )


def _inferred(fit: Fit, labels: Labels) -> Inferred:
    options = fit.options
    num_draws = options.num_simulations if options.inference == "bootstrap" else 0
    return Inferred(
        num_draws=num_draws,
        reselects_k=bool(options.reselect_k and num_draws),
        is_for_sample=options.sample_effect,
        cluster=labels.of(options.cluster),
        strata_are_clusters=options.cluster is None and fit.sample.cluster is not None,
        level=options.confidence_level,
    )
