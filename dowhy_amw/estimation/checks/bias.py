"""Warnings that an interval probably leaves out a bias, or misses on one side."""

import math
from collections.abc import Iterator

import numpy as np

from dowhy_amw.alerts import BiasWarning, Doubt
from dowhy_amw.core.adjustment.kinds import GaussianProcess
from dowhy_amw.core.checks.score_bias import ProbableBias, bias_if_steep, probable_bias
from dowhy_amw.core.checks.weighting_bias import bias_at
from dowhy_amw.core.models.flexible import Flexible
from dowhy_amw.core.uncertainty.laws import Wald
from dowhy_amw.estimation.checks.models import missed_by_models
from dowhy_amw.estimation.fit import Fit
from dowhy_amw.estimation.inference import Inference
from dowhy_amw.estimation.models import process_for_learner
from dowhy_amw.inputs.values.columns import list_values, significant

# A bias of half a standard error takes a 95% interval's coverage down to 92%.
_TOLERABLE = 0.5
# Steep curves are averaged with the others, so they show only a part of their bias.
_TOLERABLE_IF_STEEP = 0.15
# At this skewness one end of a symmetric 95% interval is missed twice as often as it should be.
_SKEWED = 0.25
# Two answers disagree by this many errors of their difference, if this share of rows is at stake.
_DISAGREE, _FEW_EXTRAPOLATED = 1.645, 0.005
# With fewer rows to a label, the errors of the cross-fitted levels rival the standard error.
_ROWS_PER_LABEL = 25
_ROUNDING = 1e-9


def about_bias(fit: Fit, inference: Inference) -> Iterator[Doubt]:
    """Yield a doubt if better models, or a better correction, would move the estimate by much."""
    wald, least = inference.wald(), _ROUNDING * np.abs(fit.sample.outcome).max()
    if abs(shift := bias_at(fit.matched, fit.k)) > max(least, _TOLERABLE * wald.scale):
        yield Doubt(
            f"{_bias_text(fit, abs(shift), shift, wald)} The sample_weight goes with the "
            "outcome, and a row's few matches cannot reflect it. Use a larger k, as "
            'preset="robust" does, or coarser strata.',
            BiasWarning,
        )
    yield from _small_labels(fit)
    missed, culprits = missed_by_models(fit, inference)
    is_joint = fit.matched.joint is not None
    of_models = (
        f" The built-in models miss a bend or an interaction in {list_values(culprits)}, which "
        'affects the outcome and is still out of balance after matching. Use preset="flexible", '
        "or add such terms with a formula."
    )
    is_corrected = fit.options.extrapolates
    found = None if is_corrected else _along_the_score(fit)
    size = 0.0 if found is None else math.hypot(found.shift, found.spread)
    # The two measure overlapping parts of one bias, so only the larger is quoted.
    if found is not None and size > max(least, _TOLERABLE * wald.scale, abs(missed)):
        yield Doubt(
            f"{_bias_text(fit, size, found.shift * (abs(found.shift) > found.spread), wald)} "
            "Matches lie to one side in the propensity score, where the outcome model may be "
            f"wrong. Try {_the_preset(fit)}, which corrects for that and widens the interval."
            + (of_models if missed else ""),
            BiasWarning,
        )
    elif missed:
        yield Doubt(_bias_text(fit, abs(missed), missed, wald) + of_models, BiasWarning)
    elif found is not None and abs(found.skewness) > _SKEWED and wald.scale > least:
        yield Doubt(
            f"The outcome {fit.study.outcome.name!r} is skewed and few rows carry the estimate, so "
            f"the interval is too short {'above' if found.skewness > 0 else 'below'}. Try "
            f"{_the_preset(fit)}, which allows for skewness."
        )
    if is_joint:
        yield from _disagrees(fit, inference, least)
    elif is_corrected:
        yield from _takes_off(fit, wald, least)


def _small_labels(fit: Fit) -> Iterator[Doubt]:
    if fit.outcome.folds == 1 or isinstance(fit.outcome.model, Flexible):
        return
    for block in fit.study.outcome_design.large_factors()[1]:
        assert block.codes is not None
        codes = block.codes[fit.sample.rows]
        if (size := np.median(np.bincount(codes)[codes])) < _ROWS_PER_LABEL:
            yield Doubt(
                f"The covariate {block.source!r} has only about {size:.0f} rows to a label, and "
                "cross-fitting learns each label's level from fewer still. If it is a strong "
                "confounder, the bias can be several standard errors. Use the built-in models "
                'without cross-fitting, or preset="flexible".',
                BiasWarning,
            )


def _disagrees(fit: Fit, inference: Inference, least: float) -> Iterator[Doubt]:
    if fit.share_extrapolated < _FEW_EXTRAPOLATED:
        return
    (cautious, error), wald = inference.cautious, inference.wald()
    if abs(cautious.estimate - fit.estimate) > max(least, _DISAGREE * error, wald.scale):
        yield Doubt(
            f"The joint model and the arm-by-arm one disagree on {fit.study.outcome.name!r}: they "
            f"give {significant(fit.estimate, 3)} and {significant(cautious.estimate, 3)}, and the "
            f"difference has a standard error of {significant(error)}. The effect may change where "
            'one arm is absent. Report the cautious answer of score_adjustment="gp", or restrict '
            "the population with trim or a caliper.",
            BiasWarning,
        )


def _along_the_score(fit: Fit) -> ProbableBias:
    # Refitting a built-in model's covariates would add noise, which the interval holds already.
    process = GaussianProcess()
    if fit.outcome.model.is_learner:
        process = process_for_learner(fit.study, fit.given, fit.outcome.model)
    return probable_bias(fit.matched, fit.terms, fit.k, process, fit.subgroup)


def _takes_off(fit: Fit, wald: Wald, least: float) -> Iterator[Doubt]:
    shift = abs(bias_if_steep(fit.matched, fit.terms, fit.subgroup, is_certain=False))
    if shift > max(least, _TOLERABLE_IF_STEEP * wald.scale):
        shift = bias_if_steep(fit.matched, fit.terms, fit.subgroup, is_certain=True)
        yield Doubt(
            f"{_bias_text(fit, abs(shift), shift, wald, 'may leave out')} The outcome bends more "
            "and more towards the last rows that can be matched, and may go on beyond them. "
            "Restrict the population with trim or a caliper, or model the bend, as with a formula.",
            BiasWarning,
        )


def _bias_text(
    fit: Fit, size: float, sign: float, wald: Wald, doubt: str = "probably leaves out"
) -> str:
    side = f"by which the estimate is too {'high' if sign > 0 else 'low'}"
    return (
        f"The interval for {fit.study.outcome.name!r} {doubt} a bias of about "
        f"{significant(size)}, {side if sign else 'in either direction'}; the analytic standard "
        f"error is {significant(wald.scale)}."
    )


def _the_preset(fit: Fit) -> str:
    if fit.options.score_adjustment or fit.options.preset != "paper":
        return 'preset="robust" without a score_adjustment of your own'
    return 'preset="robust"'
