"""The warning that the built-in models miss something that matters."""

from collections import defaultdict
from collections.abc import Iterator

from dowhy_amw.alerts import BiasWarning, Doubt
from dowhy_amw.core.checks.missed_terms import MissedTerms, missed_terms
from dowhy_amw.core.models.predictors import BuiltIn
from dowhy_amw.estimation.checks.bias import bias_text
from dowhy_amw.estimation.fit import Fit
from dowhy_amw.estimation.inference import Inference
from dowhy_amw.inputs.columns import list_values
from dowhy_amw.inputs.design import MAX_ENCODED_COLUMNS, Design

# The search finds only a part of the bias, so less than one standard error counts.
_TOLERABLE = 0.7
# Where the outcome model is right, chance passes this in about one run in fifty.
_BEYOND_CHANCE = 2.3
_MOST_NAMED = 3


def about_models(fit: Fit, inference: Inference) -> Iterator[Doubt]:
    """Yield a doubt if a bend or an interaction that is not modelled moves the estimate."""
    study, model = fit.study, fit.outcome.model
    # A formula's variables are searched too, and a covariate that a lasso dropped is not.
    design = (study.listed if study.selected is None else study.whole_design()).large_factors()[0]
    if not isinstance(model, BuiltIn) or len(design.labels) > MAX_ENCODED_COLUMNS:
        return
    weights, wald = inference.outcome_weights, inference.wald()
    found = missed_terms(design.matrix, fit.matched, model, fit.terms, weights, fit.subgroup)
    if abs(found.shift) > max(_TOLERABLE * wald.scale, _BEYOND_CHANCE * found.error):
        yield Doubt(
            f"{bias_text(fit, abs(found.shift), found.shift, wald)} The built-in models miss a "
            f"bend or an interaction in {list_values(_culprits(found, design))}, which affects the "
            'outcome and is still out of balance after matching. Use preset="flexible", or add '
            "such terms with a formula.",
            BiasWarning,
        )


def _culprits(found: MissedTerms, design: Design) -> list[str]:
    """Name the covariates whose terms make up most of the bias."""
    parts: dict[str, float] = defaultdict(float)
    for columns, part in found.parts:
        parts[design.names_of(sorted(columns))] += part / found.shift
    parts.pop("", None)
    ranked = sorted(parts, key=lambda name: -parts[name])[:_MOST_NAMED]
    return [name for name in ranked if parts[name] >= parts[ranked[0]] / 4] or ranked[:1]
