"""The paragraph for a paper's methods, which words the record and nothing else."""

import platform
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from importlib import metadata

import pandas as pd

from dowhy_amw.core.flexible.settings import LINEAR, PRODUCTS, SURFACE, TREES
from dowhy_amw.core.models.model import Method
from dowhy_amw.core.sample import ARM_NAMES, CONTROL, TREATED
from dowhy_amw.diagnostics.text.wording import (
    TRIMS,
    arm_name,
    contrast,
    horizon_text,
    outcome_name,
    shapes_text,
    time_unit,
)
from dowhy_amw.estimation.record import MatchedBy, Modelled, Record
from dowhy_amw.formatting import listed, percent, share_text
from dowhy_amw.report.elements import PageTable, Section, Text
from dowhy_amw.version import __version__

_CITATION = (
    "Xu T, Zhang Y, Yang S (2023). Augmented Match Weighted Estimators: New Methods for Estimating "
    "Average Treatment Effects Under Extreme Propensity Scores. arXiv:2305.14255."
)
_ESTIMANDS = {
    "ate": "the average treatment effect (ATE)",
    "att": "the average treatment effect on the treated (ATT)",
    "atc": "the average treatment effect on the controls (ATC)",
    "subgroup": "the average treatment effect in a subgroup",
}
# By the measure, and by whether other events compete.
_MEASURES = {
    ("risk", False): "risk",
    ("risk", True): "cumulative incidence",
    ("rmst", False): "restricted mean survival time",
    ("rmst", True): "restricted mean time not lost to it",
}
_IN_THE_SCORE = " in the logit of the propensity score"
_ADJUSTMENTS = {
    "line": f"a line{_IN_THE_SCORE}",
    "spline": f"a line or a natural cubic spline, chosen by BIC,{_IN_THE_SCORE}",
    "gp": f"a Gaussian process{_IN_THE_SCORE}",
    "joint": "one Bayesian regression for both arms, with a flexible baseline and a shrunken "
    "treatment effect",
}
_PARTS = {
    LINEAR: "ridge regression",
    PRODUCTS: "regression splines with interactions",
    SURFACE: "kernel ridge regression",
    TREES: "gradient boosting",
}
_K_CHOICES = {
    "cv": ", a number chosen by cross-validation",
    "rule": ", a number set by the sample size",
    "fixed": "",
}
_SCALES = {"logit": "the logit of the propensity score", "probability": "the propensity score"}
_MISSING = {
    "drop": "Rows with missing values were excluded.",
    "indicator": "Missing covariates were filled with the median or a category of their own, and "
    "marked by an indicator.",
    "pass": "Rows with missing covariates were kept, and the models could use the fact that a "
    "value was missing.",
}
_LIBRARIES = ("numpy", "scipy", "pandas", "scikit-learn", "lightgbm", "dowhy", "econml")


def paragraph(by_outcome: Sequence[Sequence[Record]], share_extrapolated: float) -> Section:
    """Return the paragraph and the citation, from each outcome's or arm's records."""
    records = [record for imputations in by_outcome for record in imputations]
    return _section(
        *_question([imputations[0] for imputations in by_outcome]),
        *_weights(records[0]),
        *_models(records),
        *_matching(records),
        _extrapolation(records[0], share_extrapolated),
        *_incomplete(records),
        *_inference(records[0], len(by_outcome[0])),
        *_simultaneous(by_outcome),
    )


def design_paragraph(record: Record) -> Section:
    """Return the paragraph for a protocol, and the citation."""
    estimand = record.estimand
    return _section(
        f"The design was set without any outcome, for {_ESTIMANDS[estimand.target]} of "
        f"{estimand.treatment}, with dowhy-amw {__version__}.",
        *_weights(record),
        _score([record]),
        *_matching([record]),
        *_incomplete([record]),
    )


def provenance(records: Sequence[Record]) -> Section:
    """Return what is needed to get the same numbers again."""
    seeds = dict.fromkeys(str(record.seed) for record in records)
    rows = [["dowhy-amw", __version__], ["Python", platform.python_version()]]
    rows += [[name, metadata.version(name)] for name in _LIBRARIES]
    rows.append(["Seed", ", ".join(seeds)])
    return Section("Versions and seed", [PageTable(["", "Value"], rows, has_prose=True)])


def _section(*sentences: str) -> Section:
    return Section("Methods", [Text(" ".join(sentences)), Text(_CITATION, "note")])


def _question(by_outcome: Sequence[Record]) -> Iterator[str]:
    estimand = by_outcome[0].estimand
    outcomes = listed(dict.fromkeys(outcome_name(record.estimand) for record in by_outcome))
    compared = contrast(estimand)
    if len(arms := _treated_arms(by_outcome)) > 1:
        compared = (
            f"{estimand.treatment} ({listed(arms)}, each against {arm_name(estimand, CONTROL)})"
        )
    yield (
        f"We estimated {_ESTIMANDS[estimand.target]} of {compared} on {outcomes} with "
        "the augmented match weighted estimator (Xu, Zhang and Yang, 2023), a doubly robust "
        "estimator that weights each row by how often it is used as a match, as implemented in "
        f"dowhy-amw {__version__} with the preset “{by_outcome[0].preset}”."
    )
    if (timed := estimand.timed) is not None:
        what = _MEASURES[timed.measure, timed.has_competing]
        unit = "" if time_unit(estimand) else f" ({estimand.outcome})"
        others = ", with other events as competing risks" if timed.has_competing else ""
        yield (
            f"The effect is the difference in the {what} at a horizon of "
            f"{horizon_text(estimand)}{unit}{others}."
        )


def _treated_arms(records: Sequence[Record]) -> list[str]:
    return list(dict.fromkeys(arm_name(record.estimand, TREATED) for record in records))


def _weights(record: Record) -> Iterator[str]:
    if record.sample_weight is not None:
        yield f"All fits and averages used the survey weights in {record.sample_weight}."


def _score(records: Sequence[Record]) -> str:
    score = records[0].score
    if score.methods[0].kind == "supplied":
        return f"The propensity score was given in {score.terms[0]}, and taken as known."
    model = _either([record.score for record in records])
    return f"The propensity score was estimated from {_terms(score.terms)} by {model}."


def _models(records: Sequence[Record]) -> Iterator[str]:
    first = records[0]
    if first.selection is not None:
        of_what = (
            "the outcome and of the treatment" if first.selection == "double" else "the outcome"
        )
        yield f"Covariates were selected by lassos of {of_what}, from {_terms(first.covariates)}."
    yield _score(records)
    is_same = first.outcome.terms == first.score.terms
    terms = "the same covariates" if is_same else _terms(first.outcome.terms)
    yield (
        f"The outcome was predicted from {terms} by "
        f"{_either([record.outcome for record in records])}."
    )
    if adjustment := _ADJUSTMENTS.get(first.adjusted.kind):
        yield (
            f"Its predictions were corrected by {adjustment}, an addition to the published "
            "estimator."
        )
    if first.adjusted.shapes:
        yield _shapes(records)
    if first.num_repeats > 1:
        yield f"The folds were drawn {first.num_repeats} times, and the estimates averaged."


def _shapes(records: Sequence[Record]) -> str:
    """Give the shapes' weights for each outcome or arm, averaged over any imputations."""
    by_outcome: dict[str, list[dict[str, float]]] = defaultdict(list)
    has_several_arms = len(_treated_arms(records)) > 1
    for record in records:
        estimand = record.estimand
        name = arm_name(estimand, TREATED) if has_several_arms else outcome_name(estimand)
        by_outcome[name].append(record.adjusted.shapes)
    parts = []
    for outcome, imputations in by_outcome.items():
        weights = pd.DataFrame(imputations).fillna(0.0).mean().to_dict()
        parts.append(shapes_text(weights) + (f" for {outcome}" if len(by_outcome) > 1 else ""))
    return (
        "The effect was shrunk towards an average of shapes, weighted by their marginal "
        f"likelihoods: {'; '.join(parts)}."
    )


def _either(models: Sequence[Modelled]) -> str:
    """Describe several fits of a model. Of the ensembles, only the fullest is given."""
    methods = {_described(model, method): method for model in models for method in model.methods}
    ensembles = sorted((text for text, method in methods.items() if len(method.parts) > 1), key=len)
    return ", or in some fits by ".join(text for text in methods if text not in ensembles[:-1])


def _described(model: Modelled, method: Method) -> str:
    if method.kind == "user":
        name = f"the model {method.name}"
    elif method.kind == "flexible":
        name = _flexible(model, method)
    elif len(model.arms) == 1:
        name = f"{model.family} regression in the {ARM_NAMES[model.arms[0]]} arm"
    else:
        name = f"{model.family} regression" + (" within each arm" if model.arms else "")
    if method.is_log:
        name += ", on the log scale by Tweedie quasi-likelihood"
    if method.is_averaged:
        return f"{name}, averaged over its fits on {method.folds} overlapping subsamples"
    return f"{name}, cross-fitted in {method.folds} folds" if method.folds > 1 else name


def _flexible(model: Modelled, method: Method) -> str:
    parts = [_PARTS[part] for part in method.parts]
    if not parts:
        link = "" if model.family == "linear" else "logistic "
        return f"{link}ridge regression, which more flexible models did not improve on"
    return f"a stacked ensemble of {listed(parts)}" if len(parts) > 1 else parts[0]


def _terms(names: Sequence[Hashable]) -> str:
    return listed(names) or "no covariates"


def _matching(records: Sequence[Record]) -> Iterator[str]:
    matched = records[0].matched
    if matched.trim is not None:
        bounds = TRIMS.get(str(matched.trim)) or "{:.3g} to {:.3g}".format(*matched.trim)
        score = "a propensity score" + " for some arm" * matched.has_several_arms
        yield (
            f"Rows with {score} outside {bounds} were trimmed and the models fitted "
            "again, so the effect is that in the remaining rows."
        )
    ks = sorted({record.matched.k for record in records})
    count = f"{ks[0]} to {ks[-1]}" if len(ks) > 1 else ks[0]
    which = "each" if matched.has_several_arms else "the"
    yield (
        "Each row of the target population was matched with replacement, on "
        f"{_SCALES[matched.scale]}, to the {count} nearest of {which} other "
        f"arm{_K_CHOICES[matched.k_choice]}."
    )
    limits = [f"exact on {listed(matched.exact)}"] if matched.exact else []
    if matched.caliper is not None:
        limits.append(f"within a caliper of {matched.caliper:g} standard deviations of the logit")
    if limits:
        yield f"Matching was {listed(limits)}; rows with no such match left the target population."
    if any(record.matched.is_tilted for record in records):
        yield from _balancing([record.matched for record in records])


def _balancing(by_fit: Sequence[MatchedBy]) -> Iterator[str]:
    tolerance = next(matched.tolerance for matched in by_fit if matched.is_tilted)
    yield (
        "The match weights were then adjusted by entropy balancing (Hainmueller, 2012), with a "
        f"tolerance of {tolerance:g} for each standardised mean difference (Wang and Zubizarreta, "
        "2020). No weight could pass a cap, and each arm kept at least half of its effective "
        "sample size."
    )
    if missed := [matched.reached for matched in by_fit if matched.reached is not None]:
        yield f"That tolerance was not reached, and the largest difference was {max(missed):.3f}."


def _extrapolation(record: Record, share: float) -> str:
    arm = "the other arm"
    if record.matched.has_several_arms:
        arm = "some other arm" if share else "each other arm"
    nearby = f"rows of {arm} within one unit of the logit of its score"
    if not share:
        return f"Every row of the target population had at least five {nearby}."
    how = "by the outcome model"
    if record.adjusted.kind == "joint":
        how = "on the assumption that it goes on as it does where both arms are seen"
    return (
        f"Of the target population, {share_text(share)} had fewer than five {nearby}, and there "
        f"the effect was extrapolated {how}."
    )


def _incomplete(records: Sequence[Record]) -> Iterator[str]:
    first = records[0].incomplete
    if first.covariates is not None:
        yield _MISSING[first.covariates]
    if not any(record.incomplete.has_unknown_outcomes for record in records):
        return
    terms = "the covariates" if first.leaving_terms is None else _terms(first.leaving_terms)
    flexible = dict.fromkeys(name for record in records for name in record.incomplete.flexible)
    if records[0].estimand.timed is None:
        models = "a logistic regression for dropout and a linear one for the outcome"
        if flexible:
            models = (
                "cross-fitted stacked ensembles wherever those predicted better than regressions"
            )
        yield (
            f"Outcomes were assumed missing at random given the arm, {terms} and any earlier "
            "outcomes, and were completed by augmented inverse probability weighting, with "
            f"{models}."
        )
        return
    yield (
        f"Censoring was assumed independent of the event given the arm and {terms}. Censored "
        "outcomes were completed by augmented inverse probability weighting, with Cox models of "
        "the censoring and of the event in each arm."
    )
    if flexible:
        yield (
            f"For {listed(flexible)}, the Cox model was fitted in each period of follow-up, on "
            "the discrete hazard from a cross-fitted stacked ensemble."
        )


def _inference(record: Record, num_imputations: int) -> Iterator[str]:
    inferred = record.inferred
    is_pooled = num_imputations > 1
    unit = "" if inferred.cluster is None else f", clustered by {inferred.cluster}"
    if inferred.strata_are_clusters:
        unit = ", with each small exact stratum as a cluster"
    what = "Standard errors" if is_pooled else f"The {percent(inferred.level)} confidence intervals"
    if inferred.num_draws:
        kind = "the spread" if is_pooled else "the percentiles"
        again = ", and the number of matches chosen again" if inferred.reselects_k else ""
        yield (
            f"{what} are {kind} of {inferred.num_draws} bootstrap samples{unit}, in each of which "
            f"the models were fitted and the rows matched again{again}."
        )
    else:
        source = "Bayesian regression" if record.adjusted.kind == "joint" else "Gaussian process"
        more = f" and the uncertainty of the {source}" if record.adjusted.allows_for_bias else ""
        yield f"{what} are analytic, from the estimator's influence function{more}{unit}."
    if inferred.is_for_sample:
        yield "They are for the mean effect in the rows of this study, and not in a population."
    if is_pooled:
        yield (
            f"The analysis was run on each of {num_imputations} imputed data sets, and pooled by "
            "Rubin's rules with the degrees of freedom of Barnard and Rubin."
        )


def _simultaneous(by_outcome: Sequence[Sequence[Record]]) -> Iterator[str]:
    start = "Simultaneous intervals follow from the largest standardised error over"
    if len(_treated_arms([imputations[0] for imputations in by_outcome])) > 1:
        yield (
            "The arms share one propensity model and one population, and any two are compared by "
            f"the difference of their effects against the control. {start} all pairs of arms."
        )
    elif len(by_outcome) > 1:
        yield f"{start} the outcomes."
