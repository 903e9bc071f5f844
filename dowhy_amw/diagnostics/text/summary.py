"""One screen about an analysis."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd
from scipy.special import expit

from dowhy_amw.core.sample import ARM_NAMES, CONTROL, TREATED
from dowhy_amw.core.uncertainty.laws import Draws, Uncertainty, Wald
from dowhy_amw.diagnostics.findings import Findings
from dowhy_amw.diagnostics.tables import risks
from dowhy_amw.diagnostics.tables.model_fit import model_fit
from dowhy_amw.diagnostics.tables.overlap import overlap_table
from dowhy_amw.diagnostics.tables.survival import event_counts
from dowhy_amw.diagnostics.text.counterparts import counterparts
from dowhy_amw.diagnostics.text.labelled import Line, Summary
from dowhy_amw.diagnostics.text.wording import extrapolation_text, p_value_text, population, title
from dowhy_amw.estimation.analysis import Analysis
from dowhy_amw.estimation.blind import alternatives
from dowhy_amw.estimation.checks.fit import has_small_k
from dowhy_amw.estimation.checks.overlap import num_unmatched, unseen_labels
from dowhy_amw.estimation.fit import Fit
from dowhy_amw.inputs.options.learners import model_name
from dowhy_amw.inputs.values.columns import list_values

_CURVES = {
    True: "a line",
    "spline": "a spline",
    "gp": "a Gaussian process",
    "joint": "a Gaussian process",
}


def summarise(
    analysis: Analysis, level: float | None = None, more: Iterable[Line] = (), heading: str = ""
) -> Summary:
    """Return what `AMWResult.summary` describes, with ``more`` findings as labels and texts."""
    fit, findings = analysis.fit, Findings([analysis])
    lines = [
        *_effect(findings, findings.law(), findings.level(level)),
        *_inference(analysis),
        *_arms(findings),
        *more,
        *_matching(fit),
        *_models(fit),
        *_model_fit(fit),
        *_rows(fit),
        *_checks(findings),
    ]
    # Last, because the bootstrap can add to them.
    return Summary.of(heading or title(fit), [*lines, *_warnings(findings)])


def summarise_pooled(findings: Findings) -> Summary:
    """Return what `PooledResult.summary` describes."""
    rubin, estimates = findings.rubin(), [own.fit.estimate for own in findings.analyses]
    lines = [
        *_effect(findings, findings.law(), findings.level()),
        ("Inference", f"Rubin's rules, {_distribution(rubin.law)}"),
        *_extrapolation(findings),
        *_arms(findings),
        (
            "Imputations",
            f"{rubin.count}, with estimates from {min(estimates):.4g} to {max(estimates):.4g}; "
            f"another set would move their mean by about "
            f"{np.sqrt(rubin.between / rubin.count):.2g}",
        ),
        ("Missing", f"{rubin.missing_information:.0%} of the information about the effect"),
        *_balance(findings),
    ]
    return Summary.of(title(findings.fit), [*lines, *_warnings(findings)])


def summarise_design(findings: Findings) -> Summary:
    """Return what `StudyDesign.summary` describes."""
    fit = findings.fit
    choices = [
        (
            "" if j else "Choices",
            f"{name}: {row.target_rows:,.0f} rows, {row.share_stranded:.0%} without a counterpart; "
            f"effective sizes {row.effective_treated:.0f} and {row.effective_control:.0f}",
        )
        for j, (name, row) in enumerate(alternatives(fit).iterrows())
    ]
    lines = [*_matching(fit), ("Score", _score_name(fit)), ("Seed", str(fit.options.random_state))]
    lines += [
        *_rows(fit),
        *_checks(findings),
        ("Counterparts", " ".join(counterparts(fit))),
        *choices,
    ]
    heading = f"Design for {fit.study.treatment.name}, over {population(fit)} ({fit.target})"
    return Summary.of(heading, [*lines, *_warnings(findings)])


def at_a_glance(findings: Findings) -> Summary:
    """Return the little that a notebook shows unasked. It starts no bootstrap."""
    fit, level = findings.fit, findings.fit.options.confidence_level
    if (law := findings.at_hand()) is None:
        lines = [
            ("Estimate", f"{findings.estimate:.6g}"),
            (f"{100 * level:g}% interval", "not computed yet; conf_int() runs the bootstrap"),
        ]
    else:
        lines = [*_effect(findings, law, level)]
    if findings.is_pooled:
        lines.append(("Imputations", str(len(findings.analyses))))
    else:
        lines += [("Matches per row", str(fit.k)), next(_rows(fit))]
    return Summary.of(title(fit), [*lines, *_warnings(findings)])


def _effect(findings: Findings, law: Uncertainty, level: float) -> Iterator[Line]:
    yield "Estimate", f"{findings.estimate:.6g}"
    yield "Standard error", f"{law.std_error():.6g}"
    yield f"{100 * level:g}% interval", "{:.6g} to {:.6g}".format(*law.interval(level))
    yield "p-value", p_value_text(law, law.p_value())


def _warnings(findings: Findings) -> list[Line]:
    return [("Warning", message) for message in findings.warnings()] or [("Warnings", "none")]


def _distribution(law: Wald) -> str:
    return "normal distribution" if law.freedom > 1000 else f"{law.freedom:.0f} degrees of freedom"


def _inference(analysis: Analysis) -> Iterator[Line]:
    fit, options, law = analysis.fit, analysis.fit.options, analysis.inference.uncertainty()
    if isinstance(law, Wald):
        method = f"analytic, {_distribution(law)}"
        method += ", for the effect in these very rows" * options.sample_effect
    else:
        method = (
            f"percentile bootstrap, {options.num_simulations} draws, {law.redrawn} redrawn, "
            + ("K chosen again in each" if options.reselect_k else "the same K in each")
        )
    yield (
        "Inference",
        method + ("" if options.cluster is None else f", clustered by {options.cluster}"),
    )
    if fit.matched.joint is not None:
        yield from _extrapolation(Findings([analysis]))
    elif options.extrapolates:
        wald = analysis.inference.wald()
        share = 1 - np.sqrt(max(0.0, 1 - wald.bias_variance / wald.scale**2)) if wald.scale else 0.0
        bends = any(len(own.processes) > 1 for own in fit.matched.outcomes.values())
        along = "the score and the covariates" if bends else "the score"
        yield (
            "Extrapolation",
            f"{share:.0%} of the interval's width allows for extrapolation along {along}",
        )
    if isinstance(law, Draws) and options.k == "cv" and has_small_k(fit):
        yield (
            "Note",
            f"K = {fit.k} is small for the bootstrap's theory, but its coverage held in "
            "simulations",
        )


def _extrapolation(findings: Findings) -> Iterator[Line]:
    if (law := findings.cautious()) is not None:
        yield "Extrapolation", extrapolation_text(findings)
        low, high = law.interval(findings.fit.options.confidence_level)
        yield "Arm by arm", f"{law.estimate:.6g} ({low:.6g} to {high:.6g}), without that assumption"


def _arms(findings: Findings) -> Iterator[Line]:
    outcome, fits = findings.fit.study.outcome, [own.fit for own in findings.analyses]
    if all(fit.study.outcome.levels is not None for fit in fits):
        control, treated = np.mean([risks.point_risks(fit) for fit in fits], axis=0)
        event = "" if outcome.event_label is None else f"; the event is {outcome.event_label!r}"
        yield "Risks", f"{treated:.3g} if treated, {control:.3g} if not{event}"
    elif outcome.horizon is not None:
        control, treated = np.mean([fit.means for fit in fits], axis=0)
        yield "Mean times", f"{treated:.4g} if treated, {control:.4g} if not"


def _matching(fit: Fit) -> Iterator[Line]:
    options = fit.options
    chosen = {"cv": "chosen by cross-validation", "rule": "set by the sample size"}.get(
        str(options.k), "fixed"
    )
    matching = f"{fit.k}, {chosen}, matched on the {options.match_on}"
    if fit.sample.stratum is not None:
        strata = np.count_nonzero(np.bincount(fit.sample.stratum))
        matching += f", within {strata} exact strata of {', '.join(map(str, options.exact or ()))}"
    if options.caliper is not None:
        matching += f", with a caliper of {options.caliper:g} sd"
    yield "K", matching


def _fitted_name(model: object, folds: int) -> str:
    return model_name(model) + (f" in {folds} folds" if folds > 1 else "")


def _score_name(fit: Fit) -> str:
    if fit.options.propensity_score is not None:
        return f"supplied in {fit.options.propensity_score}"
    return _fitted_name(fit.options.propensity_model, fit.score.folds)


def _models(fit: Fit) -> Iterator[Line]:
    options, score = fit.options, _score_name(fit)
    outcome = _fitted_name(options.outcome_model, fit.outcome.folds)
    if fit.matched.joint is not None:
        outcome += ", with a joint model of both arms"
    elif options.score_adjustment:
        outcome += f", with {_CURVES[options.score_adjustment]} in the score"
        if options.score_adjustment == "joint" or (options.preset, options.cross_fit) == (
            "flexible",
            1,
        ):
            outcome += ", because the joint model needs covariates and cross-fitting"
    yield "Models", f"score {score}; outcome {outcome}"
    if len(fit.repeats) > 1:
        estimates = [terms.effect(fit.subgroup) for terms in fit.repeated_terms]
        yield (
            "Repeats",
            f"the mean of {len(estimates)} draws of the folds, which gave {min(estimates):.4g} to "
            f"{max(estimates):.4g}",
        )
    if (selected := fit.study.selected) is not None:
        yield (
            "Selected",
            f"{len(selected)} covariates by {options.covariate_selection} lasso: "
            f"{list_values(selected) or 'none'}",
        )
    if options.sample_weight is not None:
        yield "Survey weights", str(options.sample_weight)
    yield "Seed", str(options.random_state)


def _model_fit(fit: Fit) -> Iterator[Line]:
    try:
        table = model_fit(fit)
    except ValueError:
        yield "Model fit", "unknown, because there are too few rows to hold some out"
        return
    said, supplied = [], ""
    for (model, rows), what in zip(
        table.groupby("model", sort=False), ("treatment", "outcome"), strict=True
    ):
        if rows.part.iloc[0] == "supplied":
            share = max(0.0, rows.explained.iloc[0])
            supplied = f"the supplied score explains {share:.0%} of the treatment; "
            continue
        said.append(
            f"the {model} model explains {max(0.0, rows.explained.iloc[0]):.0%} of the {what}"
        )
        if used := [f"{r.part} {r.share:.0%}" for r in rows[1:].itertuples() if r.share >= 0.005]:
            said[-1] += f" ({', '.join(used)})"
    yield "Model fit", f"{supplied}in held-out rows, {' and '.join(said)}"


def _rows(fit: Fit) -> Iterator[Line]:
    study, sample, (control, treated) = fit.study, fit.sample, fit.arm_values
    rows = f"{sample.size(TREATED)} treated ({treated}), {sample.size(CONTROL)} control ({control})"
    if others := study.treatment.other_levels(fit.arm_values):
        named = ", ".join(f"{level}: {size}" for level, size in others.items())
        rows += f"; {sum(others.values())} at other levels ({named})"
    unknown = (
        0 if study.outcome.known is None else np.count_nonzero(~study.outcome.known[sample.rows])
    )
    for count, where in [
        (0 if fit.subgroup is None else fit.inside.sum(), "in the subgroup"),
        (study.num_dropped, "dropped"),
        (len(study.index) - len(fit.given.rows), "of weight zero"),
        (num_unmatched(fit), "left the target without a match"),
        (
            unknown,
            "without the outcome, for whom similar rows stand in"
            if study.outcome.horizon is None
            else "censored before the horizon",
        ),
    ]:
        rows += f"; {count} {where}" if count else ""
    yield "Rows", rows
    if counts := event_counts(fit):
        for label, arm in (("Events, treated", TREATED), ("Events, control", CONTROL)):
            said = ", ".join(f"{own[arm]} {what}" for what, own in counts.items())
            yield label, said + " at the horizon" * (study.outcome.horizon is not None)
    if (trimming := fit.matched.trimming) is not None:
        low, high = expit(trimming.bounds)
        gone = np.bincount(trimming.before.arm[~trimming.kept], minlength=2)
        text = f"{gone[TREATED]} treated and {gone[CONTROL]} control rows"
        text += f" with a score outside {low:.3g} to {high:.3g}"
        yield (
            "Trimmed",
            text + ("; the estimand has changed to the effect in the rest" if gone.any() else ""),
        )
    for name, arm, labels, count in unseen_labels(fit):
        yield (
            "Unseen labels",
            f"{len(labels)} of {name} have no {ARM_NAMES[arm]} row; {count} target rows have them",
        )


def _checks(findings: Findings) -> Iterator[Line]:
    control, treated = overlap_table(findings.fit).effective_size
    yield "Effective sizes", f"{treated:.0f} treated, {control:.0f} control"
    if control and treated:
        yield from _balance(findings)


def _balance(findings: Findings) -> Iterator[Line]:
    if not len(balance := findings.balance()):
        return
    for label, measure, unit in (
        ("Worst imbalance", "smd", "standard deviations"),
        ("Worst distance", "ks", "(Kolmogorov-Smirnov)"),
    ):
        worst: pd.Series = balance.iloc[balance[f"{measure}_after"].abs().argmax()]
        before, after = worst[f"{measure}_before"], worst[f"{measure}_after"]
        text = f"{worst.name}: {after:.3f} {unit}, from {before:.3f} before matching"
        if findings.is_pooled:
            text += f"; {worst[f'{measure}_after_worst']:.3f} in the worst imputation"
        yield label, text
