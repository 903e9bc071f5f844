"""How strong an unmeasured confounder would have to be."""

import math
import textwrap
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from dowhy_amw.alerts.alert import Alert
from dowhy_amw.alerts.estimate import Overlap
from dowhy_amw.alerts.results import Derived
from dowhy_amw.analyse import without_covariates
from dowhy_amw.checks.advice import usual_restriction
from dowhy_amw.core.bias import confounding
from dowhy_amw.core.bias.confounding import (
    Exposure,
    distance_from_zero,
    e_value,
    robustness_value,
)
from dowhy_amw.core.flexible.losses import LogLoss
from dowhy_amw.core.sample import CONTROL, TREATED
from dowhy_amw.diagnostics.tables.risks import has_risk_ratio, ratio
from dowhy_amw.estimation.analysis import Analysis
from dowhy_amw.estimation.findings import Findings
from dowhy_amw.formatting import list_values, percent, significant
from dowhy_amw.inputs.options.arguments import column_names

_BENCHMARK_COLUMNS = ["outcome_share", "treatment_share", "lower", "upper", "estimate_without"]
_MOSTLY_STRANDED = 0.5
_WIDTH = 90


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """An estimate's sensitivity to an unmeasured confounder. Print it for a summary.

    Attributes
    ----------
    bounds : pair of float
        The estimate, minus and plus the largest bias in the scenario that was asked for. That
        scenario is kept as ``outcome_share``, ``treatment_share``, ``correlation`` and
        ``confidence_level``, and the estimate as ``estimate``.
    conf_bounds : pair of float
        The confidence interval, widened by that bias.
    robustness_value : float
        The share, the same for outcome and treatment, at which ``bounds`` reach zero.
    conf_robustness_value : float
        The share at which ``conf_bounds`` reach zero.
    e_value : float
        The E-value of the estimate.
    conf_e_value : float
        The E-value of the end of the interval that is nearer to no effect.
    benchmarks : DataFrame
        For each benchmark, the ``outcome_share`` and ``treatment_share`` of a confounder as
        strong, the ``lower`` and ``upper`` bound under it, and the ``estimate_without`` it. A
        share of zero was too weak to measure, and its bounds then say nothing.
    """

    estimate: float
    outcome_share: float
    treatment_share: float
    correlation: float
    confidence_level: float
    bounds: tuple[float, float]
    conf_bounds: tuple[float, float]
    robustness_value: float
    conf_robustness_value: float
    e_value: float
    conf_e_value: float
    benchmarks: pd.DataFrame
    _scale: float
    _caveat: Alert | None

    def __repr__(self) -> str:
        interval = f"the {percent(self.confidence_level)} interval"
        lines = [
            f"Sensitivity of the estimate {self.estimate:.4g} to an unmeasured confounder",
            f"  Robustness value  {self.robustness_value:.1%} "
            f"({self.conf_robustness_value:.1%} for {interval})",
            f"  E-value           {self.e_value:.2f} ({self.conf_e_value:.2f} for {interval})",
            f"  If it explains {self.outcome_share:.1%} of the outcome and "
            f"{self.treatment_share:.1%} of the treatment, at correlation {self.correlation:g}:",
            f"    {self.bounds[0]:.4g} to {self.bounds[1]:.4g} "
            f"({self.conf_bounds[0]:.4g} to {self.conf_bounds[1]:.4g} with {interval})",
        ]
        lines += [_benchmark_line(row) for row in self.benchmarks.itertuples()]
        if self._caveat is not None:
            lines.append(textwrap.indent(textwrap.fill(self._caveat.worded(), _WIDTH), "  "))
        return "\n".join(lines)


def _benchmark_line(row: Any) -> str:
    without = f"without it the estimate is {row.estimate_without:.4g}"
    if not (row.outcome_share and row.treatment_share):
        what = "treatment" if row.outcome_share else "outcome"
        return f"  The share of the {what} due to {row.Index} is too weak to measure; {without}"
    return (
        f"  If it is as strong as {row.Index} ({row.outcome_share:.1%}, "
        f"{row.treatment_share:.1%}): {significant(row.lower, 4)} to {significant(row.upper, 4)}; "
        f"{without}"
    )


def analyse_sensitivity(
    findings: Findings,
    outcome_share: float,
    treatment_share: float,
    correlation: float,
    benchmark: Any,
    level: float | None,
) -> Sensitivity:
    """Return what `AMWResult.sensitivity` describes."""
    _check_fraction("outcome_share", outcome_share, 1.0)
    _check_fraction("treatment_share", treatment_share, math.nextafter(1.0, 0.0))
    _check_fraction("correlation", correlation, 1.0)
    analyses, estimate = findings.analyses, findings.estimate
    groups = _benchmark_groups(analyses[0], benchmark)
    exposures = [_exposure(analysis) for analysis in analyses]
    scale = correlation * float(np.mean([exposure.scale for exposure in exposures]))
    if caveat := _check_overlap(findings, exposures):
        caveat.issue(findings.reader)

    rows = []
    for names in groups.values():
        shorter = [without_covariates(fit, names) for fit in findings.fits]
        shares = np.mean([*map(_shares, analyses, exposures, shorter)], axis=0).tolist()
        bias = scale * float(confounding.strength(*shares))
        if shares[1] >= confounding.LARGEST_SHARE:
            Derived.STRONG_BENCHMARK(columns=names, share=confounding.LARGEST_SHARE).issue()
        rows.append([*shares, estimate - bias, estimate + bias, Findings(shorter).estimate])

    level = findings.level(level)
    low, high = findings.effect().interval(level)
    bias = scale * float(confounding.strength(outcome_share, treatment_share))
    log_ratio, *log_interval = _log_risk_ratio(findings, level, low, high)
    index = pd.Index(groups, name="benchmark", tupleize_cols=False)
    return Sensitivity(
        estimate=estimate,
        outcome_share=outcome_share,
        treatment_share=treatment_share,
        correlation=correlation,
        confidence_level=level,
        bounds=(estimate - bias, estimate + bias),
        conf_bounds=(low - bias, high + bias),
        robustness_value=robustness_value(estimate, scale),
        conf_robustness_value=robustness_value(distance_from_zero(low, high), scale),
        e_value=e_value(log_ratio),
        conf_e_value=e_value(distance_from_zero(*log_interval)),
        benchmarks=pd.DataFrame(rows, index, _BENCHMARK_COLUMNS, dtype=float),
        _scale=scale,
        _caveat=caveat,
    )


def _check_fraction(name: str, value: Any, most: float) -> None:
    if not isinstance(value, Real) or not 0 <= float(value) <= most:
        upper = "at most" if most == 1 else "below"
        raise ValueError(f"{name} must be at least 0 and {upper} 1, such as 0.03; got {value!r}.")


def caveats_of(sensitivity: Sensitivity) -> list[Alert]:
    """Return the warnings that came with some bounds."""
    return [] if sensitivity._caveat is None else [sensitivity._caveat]


def _check_overlap(findings: Findings, exposures: list[Exposure]) -> Alert | None:
    share = np.mean([exposure.stranded_share for exposure in exposures])
    if share <= _MOSTLY_STRANDED:
        return None
    return Overlap.WIDE_BOUND(share=share, restriction=usual_restriction(findings.fit))


def _exposure(analysis: Analysis) -> Exposure:
    fit = analysis.fit
    sample = fit.sample
    weights = fit.matched.weights
    predicted = dict(enumerate(fit.row_means[0]))
    if fit.outcome.adjustment.allows_for_bias:
        # Its weighted fit need not lose when a covariate goes, and would make that look harmless.
        predicted |= fit.matched.unadjusted
        # At its large K the match weights are flat, and the curve does the rest of the weighting.
        loading = (fit.matched.shares(fit.subgroup) / sample.mass).max()
        weights = analysis.error.outcome_weights / sample.mass / loading
    as_observed = np.where(sample.arm == TREATED, predicted[TREATED], predicted[CONTROL])
    return Exposure.of(fit.matched, weights, as_observed, fit.subgroup)


def _shares(full: Analysis, exposure: Exposure, shorter: Analysis) -> tuple[float, float]:
    """Return the shares of the outcome and the treatment that the shorter analysis leaves out."""
    outcome, treatment = exposure.shares_explained(_exposure(shorter))
    with_it = full.fit.matched.scores.fit.learnt.held_out
    without = shorter.fit.matched.scores.fit.learnt.held_out
    if with_it is None or without is None:
        return outcome, treatment
    sample = full.fit.sample
    mass = sample.mass * (sample.arm <= TREATED)
    treated = 1.0 * (sample.arm == TREATED)
    gains = LogLoss().of_rows(treated, without[0]) - LogLoss().of_rows(treated, with_it[0])
    gain = float(np.average(gains, weights=mass))
    spread = float(np.average(expit(with_it[0]) * expit(-with_it[0]), weights=mass))
    return outcome, confounding.plausible_share(treatment, gain, spread)


def _benchmark_groups(analysis: Analysis, benchmark: Any) -> dict[Hashable, tuple[Hashable, ...]]:
    if benchmark is None:
        return {}
    if analysis.fit.study.supplied_score is not None:
        raise ValueError(
            f"A benchmark refits the score without a covariate, and "
            f"{analysis.fit.study.score_name!r} was supplied. Give a propensity_model "
            "in place of propensity_score."
        )
    if isinstance(benchmark, Mapping):
        groups = {label: column_names(names) for label, names in benchmark.items()}
    else:
        groups = {name: (name,) for name in column_names(benchmark)}
    known = analysis.fit.study.listed.covariates
    if unknown := [name for names in groups.values() for name in names if name not in known]:
        raise ValueError(
            f"The benchmark {list_values(unknown)} is not a covariate of either model. Choose "
            f"among {list_values(known)}."
        )
    return groups


def _log_risk_ratio(findings: Findings, level: float, low: float, high: float) -> list[float]:
    """Return the estimate and its interval as log risk ratios, approximate if there is none."""
    fit = findings.fit
    if has_risk_ratio(findings):
        with np.errstate(divide="ignore"):
            return [float(np.log(value)) for value in ratio(findings, level, "risk")]
    outcome, mass = fit.sample.outcome[fit.inside], fit.sample.mass[fit.inside]
    spread = math.sqrt(np.cov(outcome - outcome[0], aweights=mass)) or math.inf
    return [confounding.LOG_RATIO_PER_SD * end / spread for end in (findings.estimate, low, high)]
