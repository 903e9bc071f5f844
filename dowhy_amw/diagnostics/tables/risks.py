"""Each arm's risk, and ratios of the arms' risks, odds and means."""

from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import logit

from dowhy_amw.alerts.results import Derived
from dowhy_amw.core.arrays import Floats
from dowhy_amw.core.sample import ARM_NAMES, ARMS, CONTROL, TREATED
from dowhy_amw.core.uncertainty.estimates import Distribution
from dowhy_amw.core.uncertainty.imputation import Rubin
from dowhy_amw.core.uncertainty.influence import log_ratio_slopes
from dowhy_amw.estimation.analysis import Analysis
from dowhy_amw.estimation.findings import Findings
from dowhy_amw.estimation.fit import Fit

RatioKind = Literal["risk", "odds", "mean"]
_ROUNDING = 1e-12


class Ratio(NamedTuple):
    """A ratio of treated to control, and its confidence interval."""

    estimate: float
    conf_low: float
    conf_high: float


def risk_table(findings: Findings, level: float | None) -> pd.DataFrame:
    """Return the table that `AMWResult.risks` describes."""
    for fit in findings.fits:
        control, treated = risks = point_risks(fit)
        if risks.min() < -_ROUNDING or risks.max() > 1 + _ROUNDING:
            Derived.IMPOSSIBLE_RISKS(
                outcome=fit.study.outcome.name, treated=treated, control=control
            ).issue()
    level = findings.level(level)
    rows = []
    for arm in ARMS:
        risk = findings.pooled([arm_risk(analysis, arm) for analysis in findings.analyses])
        rows.append([risk.estimate, risk.std_error(), *np.clip(risk.interval(level), 0, 1)])
    columns = ["risk", "std_error", "conf_low", "conf_high"]
    return pd.DataFrame(rows, pd.Index(ARM_NAMES, name="arm"), columns)


def arm_risk(analysis: Analysis, arm: int) -> Distribution:
    """Return the target's risk under one arm."""
    low, high = _levels(analysis.fit)
    return analysis.of_means(
        lambda means: (means[arm] - low) / (high - low), {arm: 1 / (high - low)}
    )


def ratio(findings: Findings, level: float | None, kind: RatioKind) -> Ratio:
    """Return the ratio of the arms' risks, odds or means. Its logarithm is what is pooled."""
    level = findings.level(level)
    analytic, asked = zip(
        *(_log_ratio(analysis, kind) for analysis in findings.analyses), strict=True
    )
    if findings.is_pooled:
        # Draws that reach zero or infinity have no standard error.
        usable = [
            wald if distribution.num_undefined else distribution
            for wald, distribution in zip(analytic, asked, strict=True)
        ]
        log_ratio = Rubin.of(usable, np.mean([wald.freedom for wald in analytic])).pooled
    else:
        [log_ratio] = asked
    if log_ratio.num_undefined:
        Derived.RATIO_UNDEFINED(
            count=log_ratio.num_undefined,
            total=log_ratio.num_draws,
            what="mean" if kind == "mean" else "risk",
            outcome=findings.fit.study.outcome.name,
            ends="0" if kind == "mean" else "0 or 1",
        ).issue()
    return Ratio(*np.exp([log_ratio.estimate, *log_ratio.interval(level)]).tolist())


def point_risks(fit: Fit) -> Floats:
    """Return the risk of the higher outcome under control and under treatment."""
    low, high = _levels(fit)
    return (fit.means - low) / (high - low)


def has_risks(findings: Findings) -> bool:
    """Say whether the outcome has two values."""
    return all(fit.study.outcome.levels is not None for fit in findings.fits)


def has_risk_ratio(findings: Findings) -> bool:
    """Say whether it has, and both risks are strictly between 0 and 1."""
    return has_risks(findings) and all(_has_ratio(point_risks(fit), 1.0) for fit in findings.fits)


def _log_ratio(analysis: Analysis, kind: RatioKind) -> tuple[Distribution, Distribution]:
    """Return it by the delta method, and with the inference that was asked for."""
    fit = analysis.fit
    origin, top = (0.0, 1.0) if kind == "mean" else _levels(fit)
    unit = top - origin
    most = np.inf if kind == "mean" else 1.0
    values = (fit.means - origin) / unit
    if not _has_ratio(values, most):
        what, allowed = ("means", "positive") if kind == "mean" else ("risks", "inside 0 to 1")
        raise ValueError(
            f"The estimated {what} of {fit.study.outcome.name!r}, {values[TREATED]:.3g} if "
            f"treated and {values[CONTROL]:.3g} if not, are not both {allowed}, so they have no "
            "ratio. Use the difference."
        )

    def of_means(means: Floats) -> Floats:
        parts = (means - origin) / unit
        parts[np.abs(parts) < _ROUNDING * np.abs(parts).max()] = 0.0
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = (logit if kind == "odds" else np.log)(parts.clip(0, most))
            return logs[TREATED] - logs[CONTROL]

    slopes = log_ratio_slopes(values, unit, of_odds=kind == "odds")
    # The logarithm takes out the skewness.
    analytic = analysis.wald_of_means(of_means, slopes).symmetric()
    return analytic, analysis.of_means(of_means, slopes).symmetric()


def _has_ratio(values: Floats, most: float) -> bool:
    least = _ROUNDING * (1.0 if most == 1 else np.abs(values).max())
    return bool(((values > least) & (values < most - _ROUNDING)).all())


def _levels(fit: Fit) -> tuple[float, float]:
    outcome = fit.study.outcome
    if outcome.levels is not None:
        return outcome.levels
    if outcome.follow_up is not None:
        raise ValueError('Risks need measure="risk". For restricted means, use mean_ratio().')
    raise ValueError(
        f"Risks need an outcome with two values, and {outcome.name!r} has "
        f"{len(np.unique(outcome.values))}. Use the estimate, a difference in means, or "
        f"mean_ratio()."
    )
