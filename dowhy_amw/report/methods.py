"""The paragraph for a paper's methods, written from the options that were used."""

import platform
from collections.abc import Iterator, Sequence
from importlib import metadata
from typing import Any

from scipy.special import expit

from dowhy_amw.diagnostics.findings import Findings
from dowhy_amw.diagnostics.wording import outcome_name
from dowhy_amw.estimation.fit import Fit
from dowhy_amw.inputs.design import Design
from dowhy_amw.inputs.learners import is_flexible, model_name
from dowhy_amw.report.blocks import Section, Table, Text, listed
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
_ADJUSTMENTS = {True: "a line", "spline": "a natural cubic spline", "gp": "a Gaussian process"}
_CHOICES = {
    "cv": ", a number chosen by cross-validation",
    "rule": ", a number set by the sample size",
}
_MISSING = {
    "drop": "Rows with missing values were excluded.",
    "indicator": "Missing covariates were filled with the median or a category of their own, and "
    "marked by an indicator.",
    "pass": "Rows with missing covariates were kept, and the models could use the fact that a "
    "value was missing.",
}
_LIBRARIES = ("numpy", "scipy", "pandas", "scikit-learn", "lightgbm", "dowhy", "econml")


def paragraph(findings: Sequence[Findings]) -> Section:
    """Return the paragraph and the citation."""
    first, fit = findings[0], findings[0].fit
    sentences = [*_question(findings), *_models(fit), *_matching(first), *_gaps(findings)]
    sentences += _inference(findings)
    return Section("Methods", [Text(" ".join(sentences)), Text(_CITATION, "note")])


def provenance(findings: Findings) -> Section:
    """Return what is needed to get the same numbers again."""
    seeds = dict.fromkeys(str(own.fit.options.random_state) for own in findings.analyses)
    rows = [["dowhy-amw", __version__], ["Python", platform.python_version()]]
    rows += [[name, metadata.version(name)] for name in _LIBRARIES]
    rows.append(["Seed (random_state)", ", ".join(seeds)])
    return Section("Versions and seed", [Table(["", "Value"], rows, has_prose=True)])


def _question(findings: Sequence[Findings]) -> Iterator[str]:
    fit = findings[0].fit
    options, outcome, (control, treated) = fit.options, fit.study.outcome, fit.arm_values
    yield (
        f"We estimated {_ESTIMANDS[fit.target]} of {fit.study.treatment.name} ({treated} against "
        f"{control}) on {listed([outcome_name(own.fit) for own in findings])} with the "
        "augmented match weighted estimator (Xu, Zhang and Yang, 2023), a doubly robust estimator "
        "that weights each row by how often it is used as a match, as implemented in dowhy-amw "
        f"{__version__} with the preset “{options.preset}”."
    )
    if outcome.follow_up is not None:
        competes = outcome.follow_up.competing.any()
        what = "cumulative incidence" if competes else "risk"
        if options.measure == "rmst":
            what = (
                "restricted mean time not lost to it"
                if competes
                else "restricted mean survival time"
            )
        others = ", with other events as competing risks" * bool(competes)
        yield (
            f"The effect is the difference in the {what} at time "
            f"{outcome.horizon:g} ({outcome.name}){others}."
        )
    if options.sample_weight is not None:
        yield f"All fits and averages used the survey weights in {options.sample_weight}."


def _models(fit: Fit) -> Iterator[str]:
    study, options = fit.study, fit.options
    if options.covariate_selection is not None:
        of_what = "the outcome" + " and of the treatment" * (
            options.covariate_selection == "double"
        )
        yield f"Covariates were selected by lassos of {of_what}, from {_terms(study.listed)}."
    if options.propensity_score is not None:
        yield f"The propensity score was given in {options.propensity_score}, and taken as known."
    else:
        usual = "multinomial " * (fit.sample.num_levels > 2) + "logistic regression"
        model = _model(options.propensity_model, usual, fit.score.folds)
        yield f"The propensity score was estimated from {_terms(study.score_design)} by {model}."
    is_same = options.propensity_score is None and (
        study.outcome_design.covariates == study.score_design.covariates
    )
    usual = "linear regression (logistic for a two-valued outcome) within each arm"
    model = _model(options.outcome_model, usual, fit.outcome.folds)
    if (
        is_flexible(options.outcome_model)
        and is_flexible(options.propensity_model)
        and options.propensity_score is None
    ):
        model = "the same method"
    terms = "the same covariates" if is_same else _terms(study.outcome_design)
    yield f"The outcome was predicted from {terms} by {model}."
    if options.score_adjustment:
        yield (
            f"Its predictions were corrected by {_ADJUSTMENTS[options.score_adjustment]} in the "
            "logit of the propensity score, an addition to the published estimator."
        )
    if options.cross_fit_repeats > 1:
        yield f"The folds were drawn {options.cross_fit_repeats} times, and the estimates averaged."


def _model(model: Any, usual: str, folds: int) -> str:
    name = usual if model is None else f"the model {model_name(model)}"
    if is_flexible(model):
        name = (
            "a stacked ensemble of ridge regression, regression splines with interactions, kernel "
            "ridge regression and gradient boosting"
        )
    return name + f", cross-fitted in {folds} folds" * (folds > 1)


def _terms(design: Design) -> str:
    return listed(design.covariates) or "no covariates"


def _matching(findings: Findings) -> Iterator[str]:
    fit, options = findings.fit, findings.fit.options
    if (trimming := fit.matched.trimming) is not None:
        rule = {
            "common": "the range common to both arms",
            "crump": "the bounds of Crump and colleagues",
        }
        bounds = rule.get(str(options.trim)) or "{:.3g} to {:.3g}".format(*expit(trimming.bounds))
        yield (
            f"Rows with a propensity score outside {bounds} were trimmed and the models fitted "
            "again, so the effect is that in the remaining rows."
        )
    counts = " to ".join(
        map(str, sorted({f(own.fit.k for own in findings.analyses) for f in (min, max)}))
    )
    scale = (
        "the logit of the propensity score"
        if options.match_on == "logit"
        else "the propensity score"
    )
    yield (
        f"Each row of the target population was matched with replacement, on {scale}, to the "
        f"{counts} nearest of the other arm{_CHOICES.get(str(options.k), '')}."
    )
    limits = [f"exact on {listed(options.exact)}"] if options.exact else []
    if options.caliper is not None:
        limits.append(f"within a caliper of {options.caliper:g} standard deviations of the logit")
    if limits:
        yield f"Matching was {listed(limits)}; rows with no such match left the target population."


def _gaps(findings: Sequence[Findings]) -> Iterator[str]:
    fit, options = findings[0].fit, findings[0].fit.options
    design = fit.study.listed
    if fit.study.num_dropped or design.gaps or any(b.has_missing_label for b in design.blocks):
        yield _MISSING[options.missing]
    if all(own.fit.study.outcome.known is None for own in findings):
        return
    given = fit.study.censoring_design
    terms = "the covariates" if given is None else _terms(given)
    if options.event is not None:
        yield (
            f"Censoring was assumed independent of the event given the arm and {terms}. Censored "
            "outcomes were completed by augmented inverse probability weighting, with Cox models "
            "of the censoring and of the event in each arm."
        )
    else:
        yield (
            f"Outcomes were assumed missing at random given the arm, {terms} and any earlier "
            "outcomes, and were completed by augmented inverse probability weighting."
        )


def _inference(findings: Sequence[Findings]) -> Iterator[str]:
    first, options = findings[0], findings[0].fit.options
    unit = "" if options.cluster is None else f", clustered by {options.cluster}"
    what = (
        "Standard errors"
        if first.is_pooled
        else f"The {100 * first.level():g}% confidence intervals"
    )
    if options.inference == "analytic":
        more = " and the uncertainty of the Gaussian process" * (options.score_adjustment == "gp")
        yield f"{what} are analytic, from the estimator's influence function{more}{unit}."
    else:
        kind = "the spread" if first.is_pooled else "the percentiles"
        again = ", and the number of matches chosen again" * options.reselect_k
        yield (
            f"{what} are {kind} of {options.num_simulations} bootstrap samples{unit}, in each of "
            f"which the models were fitted and the rows matched again{again}."
        )
    if len(findings) > 1:
        yield "Simultaneous intervals follow from the largest standardised error over the outcomes."
    if first.is_pooled:
        yield (
            f"The analysis was run on each of {len(first.analyses)} imputed data sets, and pooled "
            "by Rubin's rules with the degrees of freedom of Barnard and Rubin."
        )
