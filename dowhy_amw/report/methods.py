"""The paragraph for a paper's methods, written from what was fitted."""

import platform
from collections.abc import Iterable, Iterator, Sequence
from importlib import metadata
from typing import Any

import numpy as np
from scipy.special import expit

from dowhy_amw.core.estimator.terms import MatchedSample
from dowhy_amw.core.flexible.ensemble import LINEAR, PRODUCTS, SURFACE, TREES
from dowhy_amw.core.flexible.stack import Stack
from dowhy_amw.core.sample import ARM_NAMES
from dowhy_amw.core.unobserved.censoring import Censoring
from dowhy_amw.core.unobserved.completion import Visit
from dowhy_amw.diagnostics.findings import Findings
from dowhy_amw.diagnostics.text.wording import horizon_text, listed, outcome_name, time_unit
from dowhy_amw.estimation.fit import Fit
from dowhy_amw.inputs.encoding.design import Design
from dowhy_amw.inputs.options.learners import is_users, model_name
from dowhy_amw.report.blocks import Section, Table, Text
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
_IN_THE_SCORE = "Its predictions were corrected by {} in the logit of the propensity score"
_ADJUSTMENTS = {
    True: _IN_THE_SCORE.format("a line"),
    "spline": _IN_THE_SCORE.format("a line or a natural cubic spline, chosen by BIC,"),
    "gp": _IN_THE_SCORE.format("a Gaussian process"),
    "joint": "Its predictions were corrected by one Bayesian regression for both arms, with a "
    "flexible baseline and a treatment effect that is shrunk towards a constant",
}
_PARTS = {
    LINEAR: "ridge regression",
    PRODUCTS: "regression splines with interactions",
    SURFACE: "kernel ridge regression",
    TREES: "gradient boosting",
}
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
    first = findings[0]
    sentences = [*_question(findings), *_models(findings), *_matching(first), *_gaps(findings)]
    sentences += _inference(findings)
    return Section("Methods", [Text(" ".join(sentences)), Text(_CITATION, "note")])


def design_paragraph(findings: Findings) -> Section:
    """Return the paragraph for a protocol, and the citation."""
    fit = findings.fit
    sentences = [
        f"The design was set without any outcome, for {_ESTIMANDS[fit.target]} of "
        f"{fit.study.treatment.name}, with dowhy-amw {__version__}.",
        *_weights(fit),
        _score([fit]),
        *_matching(findings),
        *_gaps([findings]),
    ]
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
            f"The effect is the difference in the {what} at a horizon of "
            f"{horizon_text(fit)}{'' if time_unit(fit) else f' ({outcome.name})'}{others}."
        )
    yield from _weights(fit)


def _weights(fit: Fit) -> Iterator[str]:
    if fit.options.sample_weight is not None:
        yield f"All fits and averages used the survey weights in {fit.options.sample_weight}."


def _score(fits: Sequence[Fit]) -> str:
    if (name := fits[0].options.propensity_score) is not None:
        return f"The propensity score was given in {name}, and taken as known."
    model = _either(_score_model(own, matched) for own in fits for matched in own.repeats)
    return (
        f"The propensity score was estimated from {_terms(fits[0].study.score_design)} by {model}."
    )


def _models(findings: Sequence[Findings]) -> Iterator[str]:
    fit, fits = findings[0].fit, [own.fit for each in findings for own in each.analyses]
    study, options = fit.study, fit.options
    if options.covariate_selection is not None:
        of_what = "the outcome" + " and of the treatment" * (
            options.covariate_selection == "double"
        )
        yield f"Covariates were selected by lassos of {of_what}, from {_terms(study.listed)}."
    yield _score(fits)
    is_same = options.propensity_score is None and (
        study.outcome_design.covariates == study.score_design.covariates
    )
    terms = "the same covariates" if is_same else _terms(study.outcome_design)
    model = _either(_outcome_model(own, matched) for own in fits for matched in own.repeats)
    yield f"The outcome was predicted from {terms} by {model}."
    if options.score_adjustment:
        kind = (
            "gp" if options.extrapolates and fit.matched.joint is None else options.score_adjustment
        )
        yield f"{_ADJUSTMENTS[kind]}, an addition to the published estimator."
    if options.cross_fit_repeats > 1:
        yield f"The folds were drawn {options.cross_fit_repeats} times, and the estimates averaged."


def _score_model(fit: Fit, matched: MatchedSample) -> str:
    scores, folds = matched.scores, fit.score.folds
    if not scores.stacks:
        usual = "multinomial " * (fit.sample.num_levels > 2) + "logistic regression"
        return _fitted(fit.options.propensity_model, usual, folds)
    return _either(
        f"{_stack(stack, 'logistic ')}, "
        + (
            f"cross-fitted in {folds} folds"
            if np.array_equal(logits, stack.held_out[0])
            else f"averaged over its fits on {folds} overlapping subsamples"
        )
        for logits, stack in zip(scores.logits, scores.stacks, strict=True)
    )


def _outcome_model(fit: Fit, matched: MatchedSample) -> str:
    is_logistic, folds = matched.sample.outcome_levels is not None, fit.outcome.folds
    for stack in matched.outcome_stacks:
        return f"{_stack(stack, 'logistic ' * is_logistic)}, cross-fitted in {folds} folds"
    arms = [*matched.unadjusted]
    where = "within each arm" if len(arms) > 1 else f"in the {ARM_NAMES[arms[0]]} arm"
    usual = f"{'logistic' if is_logistic else 'linear'} regression {where}"
    return _fitted(fit.options.outcome_model, usual, folds)


def _stack(stack: Stack, link: str) -> str:
    if stack.is_linear:
        return f"{link}ridge regression, which more flexible models did not improve on"
    used = [_PARTS[name] for name, part in stack.parts.items() if part.share > 0]
    if stack.parts[TREES].share > 0:
        # The trees start from the blend of the others.
        starts = zip(_PARTS.values(), [*stack.ensemble.first_shares, 1.0], strict=True)
        used = [name for name, share in starts if share > 0 or name in used]
    return f"a stacked ensemble of {listed(used)}" if len(used) > 1 else used[0]


def _fitted(model: Any, usual: str, folds: int) -> str:
    name = f"the model {model_name(model)}" if is_users(model) else usual
    return name + f", cross-fitted in {folds} folds" * (folds > 1)


def _either(descriptions: Iterable[str]) -> str:
    """Join the descriptions of several fits. Of the ensembles, only the fullest is given."""
    found = list(dict.fromkeys(descriptions))
    stacks = sorted((own for own in found if own.startswith("a stacked")), key=len)
    return ", or in some fits by ".join(own for own in found if own not in stacks[:-1])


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
        gaps = [own.fit.outcome.gaps for own in findings[0].analyses]
        kinds = ("censoring", "the event", "competing events")
        learnt = [
            kind
            for j, kind in enumerate(kinds)
            if any(isinstance(own, Censoring) and own.learnt[j] for own in gaps)
        ]
        if learnt:
            yield (
                f"For {listed(learnt)}, the Cox model was fitted in each period of follow-up, on "
                "the discrete hazard from a cross-fitted stacked ensemble."
            )
    else:
        steps = (
            step
            for each in findings
            for own in each.analyses
            for step in own.fit.matched.completion
        )
        visits = [step for step in steps if isinstance(step, Visit)]
        yield (
            f"Outcomes were assumed missing at random given the arm, {terms} and any earlier "
            "outcomes, and were completed by augmented inverse probability weighting, with "
            + (
                "cross-fitted stacked ensembles wherever those predicted better than regressions."
                if any(step.is_learnt for step in visits)
                else "a logistic regression for dropout and a linear one for the outcome."
            )
        )


def _inference(findings: Sequence[Findings]) -> Iterator[str]:
    first, options = findings[0], findings[0].fit.options
    unit = "" if options.cluster is None else f", clustered by {options.cluster}"
    if options.cluster is None and first.fit.sample.cluster is not None:
        unit = ", with each small exact stratum as a cluster"
    what = (
        "Standard errors"
        if first.is_pooled
        else f"The {100 * first.level():g}% confidence intervals"
    )
    if options.inference == "analytic":
        source = "Gaussian process" if first.fit.matched.joint is None else "Bayesian regression"
        more = f" and the uncertainty of the {source}" * options.extrapolates
        yield f"{what} are analytic, from the estimator's influence function{more}{unit}."
    else:
        kind = "the spread" if first.is_pooled else "the percentiles"
        again = ", and the number of matches chosen again" * options.reselect_k
        yield (
            f"{what} are {kind} of {options.num_simulations} bootstrap samples{unit}, in each of "
            f"which the models were fitted and the rows matched again{again}."
        )
    if options.sample_effect:
        yield "They are for the mean effect in the rows of this study, and not in a population."
    if len(findings) > 1:
        yield "Simultaneous intervals follow from the largest standardised error over the outcomes."
    if first.is_pooled:
        yield (
            f"The analysis was run on each of {len(first.analyses)} imputed data sets, and pooled "
            "by Rubin's rules with the degrees of freedom of Barnard and Rubin."
        )
