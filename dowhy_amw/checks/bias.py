"""Whether an interval probably leaves out a bias: "The checks for bias" in docs/method.md."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from dowhy_amw.alerts.alert import Alert
from dowhy_amw.alerts.estimate import Bias, Interval
from dowhy_amw.checks.advice import advised_preset
from dowhy_amw.checks.missed_terms import missed_by_models
from dowhy_amw.checks.restrictions import best_restriction
from dowhy_amw.core.adjustment.arm_by_arm import GaussianProcess
from dowhy_amw.core.bias.along_score import (
    ProbableBias,
    bias_if_steep,
    misfit_where_scarce,
    probable_bias,
)
from dowhy_amw.core.bias.survey_weights import bias_at
from dowhy_amw.estimation.analysis import Analysis
from dowhy_amw.estimation.fit import Fit
from dowhy_amw.planning.models import process_for_learner

# A bias of half a standard error takes a 95% interval's coverage down to 92%.
TOLERABLE = 0.5
# Steep curves are averaged with the others, so they show only a part of their bias.
_TOLERABLE_IF_STEEP = 0.15
# At this skewness one end of a symmetric 95% interval is missed twice as often as it should be.
_SKEWED = 0.25
# Two answers disagree if this share of rows is at stake, and if one of two t statistics passes
# this. With a constant effect, that happens in under one data set of forty.
_DISAGREE = 2.2
_FEW_EXTRAPOLATED = 0.005
# With fewer rows to a label, the errors of the cross-fitted levels rival the standard error.
_ROWS_PER_LABEL = 25
_ROUNDING = 1e-9


def check_bias(analysis: Analysis) -> Iterator[Alert]:
    """Yield an alert if better models, or a better correction, would move the estimate by much."""
    fit = analysis.fit
    shift = bias_at(fit.matched, fit.k)
    if matters(analysis, shift, TOLERABLE):
        yield Bias.SURVEY_WEIGHTS(**_bias_fields(analysis, abs(shift), shift))
    yield from _check_small_labels(fit)
    yield from _check_models(analysis)
    yield from _check_against_cautious(analysis)
    yield from _check_steep_curves(analysis)


def _check_small_labels(fit: Fit) -> Iterator[Alert]:
    if fit.outcome.folds == 1 or fit.outcome.model.shrinks_labels:
        return
    for block in fit.study.outcome_design.large_factors()[1]:
        assert block.codes is not None
        codes = block.codes[fit.sample.rows]
        usual_size = np.median(np.bincount(codes)[codes])
        if usual_size < _ROWS_PER_LABEL:
            yield Bias.SMALL_LABELS(column=block.source, size=usual_size)


def _check_models(analysis: Analysis) -> Iterator[Alert]:
    """Look for terms that the models miss, and for a trend along the score that nothing corrects.

    The two measure overlapping parts of one bias, so only the larger is quoted.
    """
    fit = analysis.fit
    missed, culprits = missed_by_models(analysis)
    trend = None if fit.outcome.adjustment.allows_for_bias else _bias_along_score(fit)
    size = 0.0 if trend is None else math.hypot(trend.shift, trend.spread)
    if trend is not None and size > abs(missed) and matters(analysis, size, TOLERABLE):
        sign = trend.shift if abs(trend.shift) > trend.spread else 0.0
        code = Bias.ALONG_SCORE_AND_MISSED_TERMS if missed else Bias.ALONG_SCORE
        yield code(
            **_bias_fields(analysis, size, sign), preset=advised_preset(fit), culprits=culprits
        )
    elif missed:
        yield Bias.MISSED_TERMS(**_bias_fields(analysis, abs(missed), missed), culprits=culprits)
    elif (
        trend is not None
        and abs(trend.skewness) > _SKEWED
        and matters(analysis, analysis.wald.scale, 0)
    ):
        side = "above" if trend.skewness > 0 else "below"
        yield Interval.SKEWED(outcome=fit.study.outcome.name, side=side, preset=advised_preset(fit))


def _bias_along_score(fit: Fit) -> ProbableBias:
    # Refitting a built-in model's covariates would add noise, which the interval holds already.
    process = GaussianProcess()
    if fit.outcome.model.is_learner:
        process = process_for_learner(fit.study, fit.given, fit.outcome.model)
    return probable_bias(fit.matched, fit.terms, fit.k, process, fit.subgroup)


def _check_against_cautious(analysis: Analysis) -> Iterator[Alert]:
    fit = analysis.fit
    if fit.outcome.adjustment.cautious is None or fit.share_extrapolated < _FEW_EXTRAPOLATED:
        return
    assert analysis.cautious is not None
    cautious, error = analysis.cautious
    difference = cautious.estimate - fit.estimate
    if not matters(analysis, difference, 1):
        return
    misfits = np.sign(difference) * misfit_where_scarce(fit.matched, fit.subgroup)
    if abs(difference) > _DISAGREE * error or misfits.max() > _DISAGREE:
        yield Bias.MODELS_DISAGREE(
            outcome=fit.study.outcome.name,
            estimate=fit.estimate,
            cautious=cautious.estimate,
            error=error,
            restriction=best_restriction(fit),
        )


def _check_steep_curves(analysis: Analysis) -> Iterator[Alert]:
    fit = analysis.fit
    shift = bias_if_steep(fit.matched, fit.terms, fit.subgroup, is_certain=False)
    if matters(analysis, shift, _TOLERABLE_IF_STEEP):
        shift = bias_if_steep(fit.matched, fit.terms, fit.subgroup, is_certain=True)
        restriction = 'trim="crump"' if fit.sample.num_levels == 2 else "caliper=0.2"
        yield Bias.STEEP_CURVE(**_bias_fields(analysis, abs(shift), shift), restriction=restriction)


def matters(analysis: Analysis, shift: float, standard_errors: float) -> bool:
    """Say whether a shift passes so many standard errors, and is more than rounding."""
    rounding = _ROUNDING * np.abs(analysis.fit.sample.outcome).max()
    return bool(abs(shift) > max(rounding, standard_errors * analysis.wald.scale))


def _bias_fields(analysis: Analysis, size: float, sign: float) -> dict[str, Any]:
    direction = "in either direction"
    if sign:
        direction = f"by which the estimate is too {'high' if sign > 0 else 'low'}"
    return {
        "outcome": analysis.fit.study.outcome.name,
        "size": size,
        "direction": direction,
        "error": analysis.wald.scale,
    }
