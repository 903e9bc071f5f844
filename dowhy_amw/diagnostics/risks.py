"""Each arm's risk, and ratios of the arms' risks, odds and means."""

from typing import Literal, NamedTuple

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
        warn(f"{_describe(fit, risks, 'risk')}. A doubly robust estimate can leave that range.")
    (low, high), table = _levels(fit), []
    for arm in ARMS:
        law = arm_law(analysis.inference, arm)
        ends = (np.array(law.interval(level)) - low) / (high - low)
        table.append([risks[arm], law.std_error() / (high - low), *ends])
    columns = ["risk", "std_error", "conf_low", "conf_high"]
    return pd.DataFrame(table, pd.Index(ARM_NAMES, name="arm"), columns)


def arm_law(inference: Inference, arm: int) -> Uncertainty:
    """Return the uncertainty of the target's mean outcome under one arm."""
    if inference.fit.options.inference == "bootstrap":
        return Draws(inference.drawn_means()[0][:, arm])
    return inference.wald_of(inference.fit.subgroup, {arm: 1.0})


def ratio(analysis: Analysis, level: float | None, kind: Literal["risk", "odds", "mean"]) -> Ratio:
    """Return the ratio of the arms' risks, odds or means."""
    fit, inference, level = analysis.fit, analysis.inference, analysis.inference.level(level)
    origin, top = (0.0, 1.0) if kind == "mean" else _levels(fit)
    most, unit = np.inf if kind == "mean" else 1.0, top - origin
    values = (fit.means - origin) / unit
    if not has_ratio(values, most):
        raise ValueError(
            f"{_describe(fit, values, kind)}, so they have no ratio. Use the difference."
        )
    link = logit if kind == "odds" else np.log
    estimate = float(link(values[TREATED]) - link(values[CONTROL]))
    if fit.options.inference == "analytic":
        slopes = 1 / unit / (values * (1 - values) if kind == "odds" else values)
        law = inference.wald_of(fit.subgroup, {a: SIGNS[a] * slopes[a] for a in ARMS})
        low, high = Wald(estimate, law.scale, law.freedom).interval(level)
    else:
        drawn = (inference.drawn_means()[0] - origin) / unit
        if outside := sum(not has_ratio(pair, most) for pair in drawn):
            what = "mean of {!r} reached 0" if kind == "mean" else "risk of {!r} reached 0 or 1"
            warn(
                f"In {outside} of {len(drawn)} bootstrap draws a "
                f"{what.format(fit.study.outcome.name)}, "
                "and counts as that. The interval of the ratio may reach zero or infinity."
            )
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = np.diff(link(drawn.clip(0, most)), axis=1)[:, 0]
        # A draw with no ratio at all counts against both ends.
        low = Draws(np.where(np.isnan(logs), -np.inf, logs)).interval(level)[0]
        high = Draws(np.where(np.isnan(logs), np.inf, logs)).interval(level)[1]
    return Ratio(*np.exp([estimate, low, high]).tolist())


def point_risks(fit: Fit) -> Floats:
    """Return the risk of the higher outcome under control and under treatment."""
    low, high = _levels(fit)
    return np.asarray((fit.means - low) / (high - low))


def has_ratio(values: Floats, most: float = 1.0) -> bool:
    """Say whether both values are strictly between 0 and ``most``."""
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
