"""Each arm's risk, and ratios of the arms' risks, odds and means."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import logit

from dowhy_amw.alerts import warn
from dowhy_amw.core.arrays import Floats
from dowhy_amw.core.sample import ARM_NAMES, ARMS, CONTROL, SIGNS, TREATED
from dowhy_amw.core.uncertainty.laws import Draws, Uncertainty, Wald
from dowhy_amw.estimation.analysis import Analysis
from dowhy_amw.estimation.fit import Fit
from dowhy_amw.estimation.inference import Inference

Kind = Literal["risk", "odds", "mean"]

_ROUNDING = 1e-12


class Ratio(NamedTuple):
    """A ratio of treated to control, and its confidence interval."""

    estimate: float
    conf_low: float
    conf_high: float


def risk_table(analysis: Analysis, level: float | None) -> pd.DataFrame:
    """Return the table that `AMWResult.risks` describes."""
    fit, risks, level = analysis.fit, point_risks(analysis.fit), analysis.inference.level(level)
    if ((risks < -_ROUNDING) | (risks > 1 + _ROUNDING)).any():
        warn(
            f"{_describe(fit, risks, 'risk')}. A doubly robust estimate can leave that range when "
            "events are few or the models extrapolate. Use fewer covariates, and check the overlap."
        )
    (low, high), table = _levels(fit), []
    for arm in ARMS:
        law = arm_law(analysis.inference, arm)
        ends = (np.array(law.interval(level)) - low) / (high - low)
        table.append([risks[arm], law.std_error() / (high - low), *ends.clip(0, 1)])
    columns = ["risk", "std_error", "conf_low", "conf_high"]
    return pd.DataFrame(table, pd.Index(ARM_NAMES, name="arm"), columns)


def arm_law(inference: Inference, arm: int) -> Uncertainty:
    """Return the uncertainty of the target's mean outcome under one arm."""
    if inference.fit.options.inference == "bootstrap":
        return Draws(inference.drawn_means()[0][:, arm])
    return inference.wald_of(inference.fit.subgroup, {arm: 1.0})


def ratio(analysis: Analysis, level: float | None, kind: Kind) -> Ratio:
    """Return the ratio of the arms' risks, odds or means."""
    fit, level, law = analysis.fit, analysis.inference.level(level), _analytic_log(analysis, kind)
    if fit.options.inference == "analytic":
        low, high = law.interval(level)
    else:
        logs = _drawn_logs(analysis, kind)
        if outside := np.count_nonzero(~np.isfinite(logs)):
            what = "mean of {!r} reached 0" if kind == "mean" else "risk of {!r} reached 0 or 1"
            warn(
                f"In {outside} of {len(logs)} bootstrap draws a "
                f"{what.format(fit.study.outcome.name)}, and counts as that. The interval of the "
                "ratio may reach zero or infinity, so report the difference."
            )
        # A draw with no ratio at all counts against both ends.
        low = Draws(np.where(np.isnan(logs), -np.inf, logs)).interval(level)[0]
        high = Draws(np.where(np.isnan(logs), np.inf, logs)).interval(level)[1]
    return Ratio(*np.exp([law.estimate, low, high]).tolist())


def log_ratio(analysis: Analysis, kind: Kind) -> Wald:
    """Return the ratio's logarithm, with the standard error of the draws if they all have one."""
    law = _analytic_log(analysis, kind)
    if analysis.fit.options.inference == "analytic":
        return law
    logs = _drawn_logs(analysis, kind)
    return replace(law, scale=Draws(logs).std_error()) if np.isfinite(logs).all() else law


def _scale(fit: Fit, kind: Kind) -> tuple[float, float, float, Callable[[Any], Any]]:
    """Return the origin, the unit and the upper limit of a ratio's parts, and its link."""
    origin, top = (0.0, 1.0) if kind == "mean" else _levels(fit)
    return (
        origin,
        top - origin,
        np.inf if kind == "mean" else 1.0,
        logit if kind == "odds" else np.log,
    )


def _analytic_log(analysis: Analysis, kind: Kind) -> Wald:
    fit = analysis.fit
    origin, unit, most, link = _scale(fit, kind)
    values = (fit.means - origin) / unit
    if not _has_ratio(values, most):
        raise ValueError(
            f"{_describe(fit, values, kind)}, so they have no ratio. Use the difference."
        )
    slopes = 1 / unit / (values * (1 - values) if kind == "odds" else values)
    law = analysis.inference.wald_of(fit.subgroup, {a: SIGNS[a] * slopes[a] for a in ARMS})
    return Wald(float(link(values[TREATED]) - link(values[CONTROL])), law.scale, law.freedom)


def _drawn_logs(analysis: Analysis, kind: Kind) -> Floats:
    origin, unit, most, link = _scale(analysis.fit, kind)
    drawn = (analysis.inference.drawn_means()[0] - origin) / unit
    drawn[np.abs(drawn) < _ROUNDING * np.abs(drawn).max()] = 0.0
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(np.diff(link(drawn.clip(0, most)), axis=1)[:, 0])


def point_risks(fit: Fit) -> Floats:
    """Return the risk of the higher outcome under control and under treatment."""
    low, high = _levels(fit)
    return np.asarray((fit.means - low) / (high - low))


def has_risk_ratio(fit: Fit) -> bool:
    """Say whether the outcome has two values, and both risks are strictly between 0 and 1."""
    return fit.study.outcome.levels is not None and _has_ratio(point_risks(fit))


def _has_ratio(values: Floats, most: float = 1.0) -> bool:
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


def _describe(fit: Fit, values: Floats, kind: str) -> str:
    what, allowed = ("means", "positive") if kind == "mean" else ("risks", "inside 0 to 1")
    return (
        f"The estimated {what} of {fit.study.outcome.name!r}, {values[TREATED]:.3g} if treated and "
        f"{values[CONTROL]:.3g} if not, are not both {allowed}"
    )
