"""One screen about an analysis, as text and as HTML."""

import html
import textwrap
from collections.abc import Iterable

from dowhy_amw.core.inference import Wald
from dowhy_amw.core.sample import CONTROL, TREATED
from dowhy_amw.diagnostics import risks
from dowhy_amw.diagnostics.balance import balance_table
from dowhy_amw.diagnostics.overlap import overlap_table
from dowhy_amw.estimation.analysis import Analysis

POPULATIONS = {
    "ate": "all rows",
    "att": "the treated rows",
    "atc": "the control rows",
    "subgroup": "the rows of the subgroup",
}
_WIDTH = 100
_LABEL_WIDTH = 18


class Summary(str):
    """Text that shows as itself in a console, and as a table in a notebook."""

    _title: str
    _lines: list[tuple[str, str]]

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        rows = "".join(
            f'<tr><th style="text-align:left">{_plain(label)}</th>'
            f'<td style="text-align:left">{_plain(text)}</td></tr>'
            for label, text in self._lines
        )
        return (
            f'<table class="tex2jax_ignore mathjax_ignore"><caption>{_plain(self._title)}'
            f"</caption>{rows}</table>"
        )


def summarise(
    analysis: Analysis, level: float | None = None, more: Iterable[tuple[str, str]] = ()
) -> Summary:
    """Return what `AMWResult.summary` describes, with ``more`` findings as labels and texts."""
    study = analysis.fit.study
    title = (
        f"AMW effect of {study.treatment} on {study.outcome}, "
        f"over {POPULATIONS[analysis.fit.target]} ({analysis.fit.target})"
    )
    lines = [
        *_findings(analysis, analysis.inference.level(level)),
        *more,
        *_design(analysis),
        *_checks(analysis),
    ]
    # Last, because the bootstrap can add to them.
    lines += [("Warning", doubt.message) for doubt in analysis.doubts] or [("Warnings", "none")]
    wrapped = (
        textwrap.fill(
            text,
            _WIDTH,
            initial_indent=f"  {label}".ljust(_LABEL_WIDTH),
            subsequent_indent=" " * _LABEL_WIDTH,
        )
        for label, text in lines
    )
    summary = Summary("\n".join([title, *wrapped]))
    summary._title, summary._lines = title, lines
    return summary


def _findings(analysis: Analysis, level: float) -> list[tuple[str, str]]:
    options, law = analysis.fit.options, analysis.inference.uncertainty()
    low, high = law.interval(level)
    if isinstance(law, Wald):
        method = f"analytic, {law.freedom:.0f} degrees of freedom"
    else:
        method = (
            f"percentile bootstrap, {options.num_simulations} draws, "
            f"{analysis.inference.num_redrawn()} redrawn, "
            f"K {'reselected' if options.reselect_k else 'held'}"
        )
    if options.cluster is not None:
        method += f", clustered by {options.cluster}"
    lines = [
        ("Estimate", f"{analysis.fit.estimate:.6g}"),
        ("Standard error", f"{law.std_error():.6g}"),
        (f"{100 * level:g}% interval", f"{low:.6g} to {high:.6g}"),
        ("p-value", f"{law.p_value():.3g}"),
        ("Inference", method),
    ]
    if analysis.fit.sample.outcome_levels is not None:
        control, treated = risks.point_risks(analysis)
        lines.append(("Risks", f"{treated:.3g} if treated, {control:.3g} if not"))
    return lines


def _design(analysis: Analysis) -> list[tuple[str, str]]:
    options, sample = analysis.fit.options, analysis.fit.sample
    chosen = {"cv": f"chosen by {options.k_criterion}", "rule": "by rule"}.get(
        str(options.k), "fixed"
    )
    score, outcome = (
        ("built-in" if model is None else type(model).__name__)
        + (f" in {folds} folds" if folds > 1 else "")
        for model, folds in (
            (options.propensity_model, analysis.fit.models.score_folds),
            (options.outcome_model, analysis.fit.models.outcome.folds),
        )
    )
    if options.propensity_score is not None:
        score = f"supplied in {options.propensity_score}"
    if options.score_adjustment:
        curve = "spline" if options.score_adjustment == "spline" else "line"
        outcome += f", with a {curve} in the score"

    control, treated = analysis.fit.arm_values
    rows = f"{sample.size(TREATED)} treated ({treated}), {sample.size(CONTROL)} control ({control})"
    for count, where in [
        (sample.size(None) - sample.size(TREATED) - sample.size(CONTROL), "at other levels"),
        (0 if analysis.fit.subgroup is None else analysis.fit.subgroup.sum(), "in the subgroup"),
        (analysis.fit.study.num_dropped, "dropped"),
    ]:
        rows += f"; {count} {where}" if count else ""
    return [
        ("K", f"{analysis.fit.k}, {chosen}, matched on the {options.match_on}"),
        ("Models", f"score {score}; outcome {outcome}"),
        ("Seed", str(options.random_state)),
        ("Rows", rows),
    ]


def _checks(analysis: Analysis) -> list[tuple[str, str]]:
    control, treated = overlap_table(analysis).effective_size
    lines = [("Effective sizes", f"{treated:.0f} treated, {control:.0f} control")]
    balance = balance_table(analysis, "estimand")
    if len(balance):
        worst = balance.iloc[balance.smd_after.abs().argmax()]
        text = f"{worst.name}: {worst.smd_after:.3f} sd, from {worst.smd_before:.3f} before"
        lines.append(("Worst imbalance", text))
    return lines


def _plain(text: str) -> str:
    # A notebook would typeset whatever stands between two dollar signs in one element.
    return html.escape(text).replace("$", "<span>$</span>")
