"""One screen about an analysis."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from dowhy_amw.checks.advice import alternatives
from dowhy_amw.checks.k import has_small_k
from dowhy_amw.checks.overlap import unseen_labels
from dowhy_amw.core.balance.moments import BALANCED
from dowhy_amw.core.sample import ARM_NAMES, ARMS, CONTROL, TREATED
from dowhy_amw.core.uncertainty.estimates import Distribution
from dowhy_amw.diagnostics.tables.balance import balance_table
from dowhy_amw.diagnostics.tables.matches import overlap_table
from dowhy_amw.diagnostics.tables.model_fit import model_fit
from dowhy_amw.diagnostics.tables.risks import has_risks, point_risks
from dowhy_amw.diagnostics.tables.survival import event_counts
from dowhy_amw.diagnostics.text.labelled import Line, Summary
from dowhy_amw.diagnostics.text.wording import (
    TRIMS,
    contrast,
    counterparts,
    extrapolation_text,
    p_value_text,
    population,
    shapes_text,
    title,
)
from dowhy_amw.estimation.analysis import Analysis
from dowhy_amw.estimation.findings import Findings
from dowhy_amw.estimation.fit import Fit
from dowhy_amw.estimation.record import Modelled, Record
from dowhy_amw.formatting import list_values, listed, percent

_ADJUSTMENTS = {
    "none": "",
    "line": ", with a line in the score",
    "spline": ", with a spline in the score",
    "gp": ", with a Gaussian process in the score",
    "joint": ", with a joint model of both arms",
}
_K_CHOICES = {
    "cv": "chosen by cross-validation",
    "rule": "set by the sample size",
    "fixed": "fixed",
}


def summarise(
    analysis: Analysis, level: float | None = None, more: Iterable[Line] = (), heading: str = ""
) -> Summary:
    """Return what `AMWResult.summary` describes, with ``more`` findings as labels and texts."""
    findings = Findings([analysis])
    fit, record = findings.fit, findings.record
    level = findings.level(level)
    lines = [
        *_effect(findings, findings.effect(), level),
        _inference(analysis, record),
        *_extrapolation(findings, level),
        *_small_k(fit, record),
        *_arms(findings),
        *more,
        _matching(record),
        *_models(fit, record),
        _model_fit(fit),
        *_rows(fit, record),
        *_weights(findings),
    ]
    # Last, because the bootstrap can add to them.
    return Summary.of(heading or title(record.estimand), [*lines, *_warnings(findings)])


def summarise_pooled(findings: Findings) -> Summary:
    """Return what `PooledResult.summary` describes."""
    rubin = findings.rubin()
    estimates = [fit.estimate for fit in findings.fits]
    imputations = (
        f"{rubin.count}, with estimates from {min(estimates):.4g} to {max(estimates):.4g}; "
        f"another set would move their mean by about {np.sqrt(rubin.between / rubin.count):.2g}"
    )
    lines = [
        *_effect(findings, findings.effect(), findings.level()),
        ("Inference", f"Rubin's rules, {_distribution(rubin.pooled.freedom)}"),
        *_extrapolation(findings, findings.level()),
        *_arms(findings),
        ("Imputations", imputations),
        ("Missing", f"{rubin.missing_information:.0%} of the information about the effect"),
        *_balance(findings),
    ]
    return Summary.of(title(findings.record.estimand), [*lines, *_warnings(findings)])


def summarise_design(findings: Findings) -> Summary:
    """Return what `StudyDesign.summary` describes."""
    fit, record = findings.fit, findings.record
    lines = [
        _matching(record),
        ("Score", _model_name(record.score)),
        ("Seed", str(record.seed)),
        *_rows(fit, record),
        *_weights(findings),
        ("Counterparts", counterparts(fit)),
    ]
    for j, (name, kept) in enumerate(alternatives(fit).iterrows()):
        text = (
            f"{name}: {kept.target_rows:,.0f} rows, {kept.share_stranded:.0%} without a "
            f"counterpart; effective sizes {kept.effective_treated:.0f} and "
            f"{kept.effective_control:.0f}"
        )
        lines.append(("" if j else "Choices", text))
    estimand = record.estimand
    heading = f"Design for {estimand.treatment}, over {population(estimand)} ({estimand.target})"
    return Summary.of(heading, [*lines, *_warnings(findings)])


def at_a_glance(findings: Findings) -> Summary:
    """Return the little that a notebook shows unasked. It starts no bootstrap."""
    record = findings.record
    level = record.inferred.level
    if (effect := findings.effect_at_hand()) is None:
        lines = [
            ("Estimate", f"{findings.estimate:.6g}"),
            (f"{percent(level)} interval", "not computed yet; conf_int() runs the bootstrap"),
        ]
    else:
        lines = list(_effect(findings, effect, level))
    if findings.is_pooled:
        lines.append(("Imputations", str(len(findings.analyses))))
    else:
        lines += [("Matches per row", str(record.matched.k)), _row_counts(findings.fit)]
    treatment = contrast(record.estimand) if record.matched.has_several_arms else None
    return Summary.of(title(record.estimand, treatment), [*lines, *_warnings(findings)])


def _effect(findings: Findings, effect: Distribution, level: float) -> Iterator[Line]:
    low, high = effect.interval(level)
    yield "Estimate", f"{findings.estimate:.6g}"
    yield "Standard error", f"{effect.std_error():.6g}"
    yield f"{percent(level)} interval", f"{low:.6g} to {high:.6g}"
    yield "p-value", p_value_text(effect, effect.p_value())


def _warnings(findings: Findings) -> list[Line]:
    lines = [("Warning", alert.as_warning(findings.reader)) for alert in findings.alerts()]
    return lines or [("Warnings", "none")]


def _distribution(freedom: float) -> str:
    return "normal distribution" if freedom > 1000 else f"{freedom:.0f} degrees of freedom"


def _inference(analysis: Analysis, record: Record) -> Line:
    inferred = record.inferred
    if inferred.num_draws:
        parts = [
            "percentile bootstrap",
            f"{inferred.num_draws} draws",
            f"{analysis.num_redrawn()} redrawn",
            "K chosen again in each" if inferred.reselects_k else "the same K in each",
        ]
    else:
        parts = ["analytic", _distribution(analysis.wald.freedom)]
    if inferred.is_for_sample:
        parts.append("for the effect in these very rows")
    if inferred.cluster is not None:
        parts.append(f"clustered by {inferred.cluster}")
    return "Inference", ", ".join(parts)


def _extrapolation(findings: Findings, level: float) -> Iterator[Line]:
    adjusted = findings.record.adjusted
    if (cautious := findings.cautious()) is not None:
        low, high = cautious.interval(level)
        how = "with each arm modelled by itself"
        if findings.share_extrapolated:
            yield "Extrapolation", extrapolation_text(findings)
            how = "without that assumption"
        yield "Arm by arm", f"{cautious.estimate:.6g} ({low:.6g} to {high:.6g}), {how}"
    elif adjusted.allows_for_bias and not findings.is_pooled:
        wald = findings.analyses[0].wald
        sampling_share = max(0.0, 1 - wald.bias_variance / wald.scale**2) if wald.scale else 1.0
        along = "the score and the covariates" if adjusted.bends_covariates else "the score"
        share = 1 - np.sqrt(sampling_share)
        yield (
            "Extrapolation",
            f"{share:.0%} of the interval's width allows for extrapolation along {along}",
        )


def _small_k(fit: Fit, record: Record) -> Iterator[Line]:
    if record.inferred.num_draws and record.matched.k_choice == "cv" and has_small_k(fit):
        yield (
            "Note",
            f"K = {fit.k} is small for the bootstrap's theory, but its coverage held in "
            "simulations",
        )


def _arms(findings: Findings) -> Iterator[Line]:
    estimand = findings.record.estimand
    if has_risks(findings):
        control, treated = np.mean([point_risks(fit) for fit in findings.fits], axis=0)
        event = "" if estimand.event_label is None else f"; the event is {estimand.event_label!r}"
        yield "Risks", f"{treated:.3g} if treated, {control:.3g} if not{event}"
    elif estimand.timed is not None:
        control, treated = findings.means
        yield "Mean times", f"{treated:.4g} if treated, {control:.4g} if not"


def _matching(record: Record) -> Line:
    matched = record.matched
    text = f"{matched.k}, {_K_CHOICES[matched.k_choice]}, matched on the {matched.scale}"
    if matched.exact:
        text += (
            f", within {matched.num_strata} exact strata of {', '.join(map(str, matched.exact))}"
        )
    if matched.caliper is not None:
        text += f", with a caliper of {matched.caliper:g} sd"
    return "K", text


def _model_name(model: Modelled) -> str:
    method = model.methods[0]
    if method.kind == "supplied":
        return f"supplied in {model.terms[0]}"
    name = f"{method.name} on the log scale" if method.is_log else method.name
    return f"{name} in {method.folds} folds" if method.folds > 1 else name


def _models(fit: Fit, record: Record) -> Iterator[Line]:
    outcome = _model_name(record.outcome) + _ADJUSTMENTS[record.adjusted.kind]
    if record.adjusted.joint_needed:
        outcome += f", because the joint model needs {record.adjusted.joint_needed}"
    yield "Models", f"score {_model_name(record.score)}; outcome {outcome}"
    if record.adjusted.shapes:
        yield "Shape", f"the effect is shrunk towards {shapes_text(record.adjusted.shapes)}"
    if record.num_repeats > 1:
        estimates = [matched.effect(fit.subgroup) for matched in fit.repeats]
        spread = f"{min(estimates):.4g} to {max(estimates):.4g}"
        yield "Repeats", f"the mean of {record.num_repeats} draws of the folds, which gave {spread}"
    if record.selection is not None:
        names = list_values(record.selected) or "none"
        yield "Selected", f"{len(record.selected)} covariates by {record.selection} lasso: {names}"
    if record.sample_weight is not None:
        yield "Survey weights", str(record.sample_weight)
    yield "Seed", str(record.seed)


def _model_fit(fit: Fit) -> Line:
    try:
        table = model_fit(fit)
    except ValueError:
        return "Model fit", "unknown, because there are too few rows to hold some out"
    of_supplied = ""
    of_models = []
    for model, response in (("propensity", "treatment"), ("outcome", "outcome")):
        whole, *parts = table[table.model == model].itertuples()
        explains = f"explains {max(0.0, whole.explained):.0%} of the {response}"
        if whole.part == "supplied":
            of_supplied = f"the supplied score {explains}; "
            continue
        shares = ", ".join(f"{part.part} {part.share:.0%}" for part in parts if part.share >= 0.005)
        of_models.append(f"the {model} model {explains}" + (f" ({shares})" if shares else ""))
    return "Model fit", f"{of_supplied}in held-out rows, {listed(of_models)}"


def _row_counts(fit: Fit) -> Line:
    study, sample = fit.study, fit.sample
    control, treated = fit.arm_values
    parts = [
        f"{sample.size(TREATED)} treated ({treated}), {sample.size(CONTROL)} control ({control})"
    ]
    if others := study.treatment.other_levels(fit.arm_values):
        named = ", ".join(f"{level}: {size}" for level, size in others.items())
        parts.append(f"{sum(others.values())} at other levels ({named})")
    counts = {
        "in the subgroup": 0 if fit.subgroup is None else fit.inside.sum(),
        "dropped": study.num_dropped,
        "of weight zero": len(study.index) - len(fit.given.rows),
        "left the target without a match": fit.num_unmatched,
    }
    if study.outcome.known is not None:
        unknown = "censored before the horizon"
        if study.outcome.horizon is None:
            unknown = "without the outcome, for whom similar rows stand in"
        counts[unknown] = np.count_nonzero(~study.outcome.known[sample.rows])
    parts += [f"{count} {where}" for where, count in counts.items() if count]
    return "Rows", "; ".join(parts)


def _rows(fit: Fit, record: Record) -> Iterator[Line]:
    yield _row_counts(fit)
    if counts := event_counts(fit):
        when = "" if record.estimand.timed is None else " at the horizon"
        for arm in (TREATED, CONTROL):
            text = ", ".join(f"{by_arm[arm]} {what}" for what, by_arm in counts.items())
            yield f"Events, {ARM_NAMES[arm]}", text + when
    if record.matched.trim is not None:
        control, treated = (fit.given.size(arm) - fit.sample.size(arm) for arm in ARMS)
        score = "a score for some arm" if record.matched.has_several_arms else "a score"
        bounds = TRIMS.get(str(record.matched.trim))
        if record.matched.trim_bounds is not None:
            bounds = "{:.3g} to {:.3g}".format(*record.matched.trim_bounds)
        text = f"{treated} treated and {control} control rows with {score} outside {bounds}"
        if record.estimand.is_trimmed:
            text += "; the estimand has changed to the effect in the rest"
        yield "Trimmed", text
    for factor, arm, labels, count in unseen_labels(fit):
        text = (
            f"{len(labels)} of {factor} have no {ARM_NAMES[arm]} row; {count} target rows have them"
        )
        yield "Unseen labels", text


def _weights(findings: Findings) -> Iterator[Line]:
    control, treated = overlap_table(findings.fit).effective_size
    yield "Effective sizes", f"{treated:.0f} treated, {control:.0f} control"
    if control and treated:
        yield from _balance(findings)


def _balance(findings: Findings) -> Iterator[Line]:
    balance = balance_table(findings)
    if balance.empty:
        return
    for label, measure, unit in (
        ("Worst imbalance", "smd", "standard deviations"),
        ("Worst distance", "ks", "(Kolmogorov-Smirnov)"),
    ):
        worst = balance.iloc[balance[f"{measure}_after"].abs().argmax()]
        before, after = worst[f"{measure}_before"], worst[f"{measure}_after"]
        text = f"{worst.name}: {after:.3f} {unit}, from {before:.3f} before matching"
        if findings.is_pooled:
            text += f"; {worst[f'{measure}_after_worst']:.3f} in the worst imputation"
        yield label, text
    yield from _balancing(findings, balance)


def _balancing(findings: Findings, balance: pd.DataFrame) -> Iterator[Line]:
    """Say that the balance was imposed, or that it could be."""
    if (tolerance := findings.imposed_tolerance) is not None:
        worst = balance.iloc[balance.smd_matched.abs().argmax()]
        text = (
            f"imposed on the means, with a tolerance of {tolerance:g}; matching alone left "
            f"{worst.smd_matched:.3f} in {worst.name}"
        )
        yield "Balance", text
    elif (tolerance := findings.record.matched.tolerance) is not None:
        yield "Balance", f"from matching alone; the tolerance of {tolerance:g} moved no weight"
    elif count := np.count_nonzero(balance.smd_after.abs() > BALANCED):
        option = findings.reader.code("balance_tolerance=0.05")
        text = (
            f"the difference passes {BALANCED} in {count} of {len(balance)} covariates and "
            f"categories; {option} tilts the weights to reduce it"
        )
        yield "Balance", text
