"""Whether an interval probably leaves out a bias: "The checks for bias" in docs/method.md."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from dowhy_amw.alerts.alert import Alert, Code
from dowhy_amw.alerts.estimate import Bias, Interval
from dowhy_amw.checks.advice import advised_preset, best_restriction, usual_restriction
from dowhy_amw.checks.missed_terms import missed_by_models
from dowhy_amw.core.adjustment.arm_by_arm import GaussianProcess
from dowhy_amw.core.bias.along_score import (
    ProbableBias,
    bias_if_steep,
    misfit_where_scarce,
    probable_bias,
)
from dowhy_amw.core.bias.survey_weights import bias_at_k
from dowhy_amw.core.joint.adjustment import JointFit
from dowhy_amw.core.models.flexible import Flexible
from dowhy_amw.core.sample import SIGNS
from dowhy_amw.core.uncertainty.influence import variance_of_total
from dowhy_amw.estimation.analysis import Analysis, Cautious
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
_BEYOND_CHANCE = 3.0
# Halving the effective size widens an error by about this.
_MOST_WIDENED = 1.5
# These measure overlapping parts of one bias.
_ONE_KIND: dict[Code, Code] = {
    Bias.MISSED_TERMS: Bias.ALONG_SCORE,
    Bias.ALONG_SCORE_AND_MISSED_TERMS: Bias.ALONG_SCORE,
}


def check_bias(analysis: Analysis) -> Iterator[Alert]:
    """Yield the alerts of bias, and those that only the tilt of the weights has taken away."""
    fit = analysis.fit
    has_cautious = fit.outcome.adjustment.cautious is not None
    is_at_stake = has_cautious and fit.share_extrapolated >= _FEW_EXTRAPOLATED
    cautious = analysis.cautious if is_at_stake else None
    alerts = list(_check_estimate(analysis, cautious))
    yield from alerts
    if not fit.is_tilted:
        return
    untilted = Analysis.of(fit.untilted())
    if cautious is not None:
        # The exact errors take as long again, and the tilt can only have widened them so far.
        difference = cautious.untilted - untilted.fit.estimate
        may_disagree = _disagree(analysis, _MOST_WIDENED * difference, cautious)
        cautious = untilted.cautious if may_disagree else None
    said = {_ONE_KIND.get(alert.code, alert.code) for alert in alerts}
    for alert in _check_estimate(untilted, cautious):
        if isinstance(alert.code, Bias) and _ONE_KIND.get(alert.code, alert.code) not in said:
            yield Bias.WITHOUT_BALANCING(estimate=untilted.fit.estimate, alert=alert)


def _check_estimate(analysis: Analysis, cautious: Cautious | None) -> Iterator[Alert]:
    """Yield an alert if better models, or a better correction, would move the estimate by much."""
    fit = analysis.fit
    shift = bias_at_k(fit.matched)
    if matters(analysis, shift, TOLERABLE):
        yield Bias.SURVEY_WEIGHTS(**_bias_fields(analysis, abs(shift), shift))
    yield from _check_within_tolerance(analysis)
    yield from _check_small_labels(fit)
    yield from _check_models(analysis)
    if cautious is not None:
        yield from _check_against_cautious(analysis, cautious)
    yield from _check_steep_curves(analysis)


def _check_within_tolerance(analysis: Analysis) -> Iterator[Alert]:
    """Yield an alert if the residuals follow covariates that the tolerance leaves to one side."""
    fit = analysis.fit
    if fit.balanced is None or fit.balanced.is_missed.any():
        return
    sample = fit.sample
    parts = np.zeros(len(sample.arm))
    for arm, calibration in fit.balanced.calibrations.items():
        residuals = sample.outcome - fit.matched.predicted[arm]
        parts += SIGNS[arm] * calibration.bias_weights() * residuals
    parts /= sample.mass @ fit.in_target
    shift = parts.sum()
    error = math.sqrt(variance_of_total(parts, sample.cluster))
    if abs(shift) > _BEYOND_CHANCE * error and matters(analysis, shift, TOLERABLE):
        fields = _bias_fields(analysis, abs(shift), shift)
        yield Bias.WITHIN_TOLERANCE(**fields, tolerance=fit.balanced.tolerance)


def _check_small_labels(fit: Fit) -> Iterator[Alert]:
    if fit.outcome.folds == 1:
        return
    adjusted = fit.matched.adjusted
    is_flexible = isinstance(fit.outcome.model, Flexible)
    if is_flexible and isinstance(adjusted, JointFit) and adjusted.absorbs_every_factor:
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
    return probable_bias(fit.matched, process, fit.subgroup)


def _check_against_cautious(analysis: Analysis, cautious: Cautious) -> Iterator[Alert]:
    fit = analysis.fit
    if _disagree(analysis, cautious.effect.estimate - fit.estimate, cautious):
        yield Bias.MODELS_DISAGREE(
            outcome=fit.study.outcome.name,
            estimate=fit.estimate,
            cautious=cautious.effect.estimate,
            error=cautious.error_of_difference,
            restriction=best_restriction(fit),
        )


def _disagree(analysis: Analysis, difference: float, cautious: Cautious) -> bool:
    if not matters(analysis, difference, 1):
        return False
    fit = analysis.fit
    misfits = np.sign(difference) * misfit_where_scarce(fit.matched, fit.subgroup)
    return bool(
        abs(difference) > _DISAGREE * cautious.error_of_difference or misfits.max() > _DISAGREE
    )


def _check_steep_curves(analysis: Analysis) -> Iterator[Alert]:
    fit = analysis.fit
    shift = bias_if_steep(fit.matched, fit.subgroup, is_certain=False)
    if matters(analysis, shift, _TOLERABLE_IF_STEEP):
        shift = bias_if_steep(fit.matched, fit.subgroup, is_certain=True)
        restriction = usual_restriction(fit)
        yield Bias.STEEP_CURVE(**_bias_fields(analysis, abs(shift), shift), restriction=restriction)


def matters(analysis: Analysis, shift: float, standard_errors: float) -> bool:
    """Say whether a shift passes so many standard errors, and is more than rounding."""
    rounding = _ROUNDING * np.abs(analysis.fit.sample.outcome).max()
    return bool(abs(shift) > rounding and abs(shift) > standard_errors * analysis.wald.scale)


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
