"""Risks and their ratios, for an outcome with two values."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import logit

from dowhy_amw.alerts import warn
from dowhy_amw.core.arrays import Floats
from dowhy_amw.core.inference import Draws, Uncertainty, Wald
from dowhy_amw.core.sample import ARM_NAMES, ARMS, CONTROL, SIGNS, TREATED
from dowhy_amw.estimation.analysis import Analysis

_ROUNDING = 1e-12


class Ratio(NamedTuple):
    """A ratio of treated to control, and its confidence interval."""

    estimate: float
    conf_low: float
    conf_high: float


def risk_table(analysis: Analysis, level: float | None) -> pd.DataFrame:
    """Return the table that `AMWResult.risks` describes."""
    risks, level = point_risks(analysis), analysis.inference.level(level)
    if ((risks < -_ROUNDING) | (risks > 1 + _ROUNDING)).any():
        warn(f"{_describe(analysis, risks)}. A doubly robust estimate can leave that range.")
    table = []
    for arm in ARMS:
        law: Uncertainty
        if analysis.fit.options.inference == "bootstrap":
            law = Draws(_as_risks(analysis, analysis.inference.drawn_means()[0])[:, arm])
        else:
            law = _wald(analysis, risks[arm], {arm: 1.0})
        table.append([risks[arm], law.std_error(), *law.interval(level)])
    columns = ["risk", "std_error", "conf_low", "conf_high"]
    return pd.DataFrame(table, pd.Index(ARM_NAMES, name="arm"), columns)


def ratio(analysis: Analysis, level: float | None, of_odds: bool) -> Ratio:
    """Return the risk ratio or the odds ratio."""
    risks, level = point_risks(analysis), analysis.inference.level(level)
    if not has_ratio(risks):
        raise ValueError(
            f"{_describe(analysis, risks)}, so they have no ratio. Use the difference."
        )
    link = logit if of_odds else np.log
    estimate = float(link(risks[TREATED]) - link(risks[CONTROL]))
    if analysis.fit.options.inference == "analytic":
        slopes = 1 / (risks * (1 - risks) if of_odds else risks)
        contrast = {arm: SIGNS[arm] * slopes[arm] for arm in ARMS}
        low, high = _wald(analysis, estimate, contrast).interval(level)
    else:
        drawn = _as_risks(analysis, analysis.inference.drawn_means()[0])
        if outside := sum(not has_ratio(pair) for pair in drawn):
            warn(
                f"In {outside} of {len(drawn)} bootstrap draws a risk of "
                f"{analysis.fit.study.outcome!r} reached 0 or 1, and counts as that. The interval "
                "of the ratio may reach zero or infinity."
            )
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = np.diff(link(drawn.clip(0, 1)), axis=1)[:, 0]
        # A draw with no ratio at all counts against both ends.
        low = Draws(np.where(np.isnan(logs), -np.inf, logs)).interval(level)[0]
        high = Draws(np.where(np.isnan(logs), np.inf, logs)).interval(level)[1]
    return Ratio(*np.exp([estimate, low, high]).tolist())


def point_risks(analysis: Analysis) -> Floats:
    """Return the risk of the higher outcome under control and under treatment."""
    return _as_risks(analysis, np.array(analysis.fit.terms.means(analysis.fit.subgroup)))


def has_ratio(risks: Floats) -> bool:
    """Say whether both risks are strictly between 0 and 1."""
    return bool(((risks > _ROUNDING) & (risks < 1 - _ROUNDING)).all())


def _levels(analysis: Analysis) -> tuple[float, float]:
    if analysis.fit.sample.outcome_levels is None:
        raise ValueError(
            f"Risks need an outcome with two values, and {analysis.fit.study.outcome!r} has "
            f"{len(np.unique(analysis.fit.sample.outcome))}. Use the estimate, a difference in "
            "means."
        )
    return analysis.fit.sample.outcome_levels


def _as_risks(analysis: Analysis, means: Floats) -> Floats:
    low, high = _levels(analysis)
    return (means - low) / (high - low)


def _wald(analysis: Analysis, estimate: float, contrast: dict[int, float]) -> Wald:
    low, high = _levels(analysis)
    of_means = analysis.inference.influence.wald(analysis.fit.subgroup, contrast)
    return Wald(estimate, of_means.scale / (high - low), of_means.freedom)


def _describe(analysis: Analysis, risks: Floats) -> str:
    return (
        f"The estimated risks of {analysis.fit.study.outcome!r}, {risks[TREATED]:.3g} if treated "
        f"and {risks[CONTROL]:.3g} if not, are not both inside 0 to 1"
    )
