"""Whether the built-in models miss something that matters, and in which covariates."""

from collections import defaultdict

from dowhy_amw.core.bias.missed_terms import MissedTerms, missed_terms
from dowhy_amw.estimation.analysis import Analysis
from dowhy_amw.inputs.encoding.design import MAX_ENCODED_COLUMNS, Design

# The search finds only a part of the bias, so less than one standard error counts.
_TOLERABLE = 0.7
# If the score shows no fault, the imbalance may be chance, for which the interval allows.
_TOLERABLE_BY_CHANCE = 1.1
# Where the outcome model is right, chance passes this in about one run in fifty.
_BEYOND_CHANCE = 2.3
_MOST_NAMED = 3


def missed_by_models(analysis: Analysis) -> tuple[float, list[str]]:
    """Return the bias from bends and interactions that are not modelled, and their covariates.

    A bias that is too small to matter, or that may be chance, is returned as zero.
    """
    fit = analysis.fit
    regression = fit.outcome.model.linear_form
    # A formula's variables are searched too, and a covariate that a lasso dropped is not.
    searched = fit.study.listed if fit.study.selected is None else fit.study.whole_design()
    design, _ = searched.large_factors()
    if regression is None or len(design.labels) > MAX_ENCODED_COLUMNS:
        return 0.0, []
    weights = analysis.error.outcome_weights
    missed = missed_terms(design.matrix, fit.matched, regression, weights, fit.subgroup)
    tolerable = _TOLERABLE if missed.in_score else _TOLERABLE_BY_CHANCE
    if abs(missed.shift) > max(tolerable * analysis.wald.scale, _BEYOND_CHANCE * missed.error):
        return missed.shift, _culprits(missed, design)
    return 0.0, []


def _culprits(missed: MissedTerms, design: Design) -> list[str]:
    """Name the covariates whose terms make up most of the bias."""
    parts: dict[str, float] = defaultdict(float)
    for columns, part in missed.parts:
        parts[design.names_of(sorted(columns))] += part / missed.shift
    parts.pop("", None)
    ranked = sorted(parts, key=lambda name: -parts[name])[:_MOST_NAMED]
    return [name for name in ranked if parts[name] >= parts[ranked[0]] / 4] or ranked[:1]
