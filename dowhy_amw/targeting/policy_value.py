"""The table of what a rule gains, and the reasons to doubt it for a rule that was given."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from dowhy_amw.alerts.results import Rules
from dowhy_amw.core.arrays import Bools, Floats
from dowhy_amw.core.sample import CONTROL, TREATED
from dowhy_amw.core.uncertainty.estimates import Distribution
from dowhy_amw.effects.origin import Origin, fingerprint_of_outcomes
from dowhy_amw.estimation.findings import Findings
from dowhy_amw.estimation.fit import Fit
from dowhy_amw.targeting.given import read_cost, read_rule, stakes_of
from dowhy_amw.targeting.values import GAINS, rule_gains

_FEW = 10


def policy_value(
    findings: Findings, rule: Any, cost: Any, lower_is_better: Any, from_ranking: Any
) -> pd.DataFrame:
    """Return the table that `AMWResult.policy_value` describes."""
    shares, by_data_set = [], []
    for analysis in findings.analyses:
        fit = analysis.fit
        stakes = stakes_of(fit, read_cost(fit, cost), lower_is_better)
        given = read_rule(fit, rule)
        is_treated = given.values == 1
        _check_support(fit, is_treated)
        origin = Origin(analysis, is_treated)
        is_ranked = origin.is_from_ranking(from_ranking)
        is_learnt_here = np.ptp(given.values) and given.learnt_from == fingerprint_of_outcomes(fit)
        if (
            is_learnt_here
            or origin.is_from_fitted_effects
            or origin.follows_effects_less(stakes.sign * stakes.cost)
        ):
            Rules.FLATTERS_ITSELF(role="rule").issue()
        one_fold = np.zeros(len(is_treated), dtype=np.intp)
        by_data_set.append(rule_gains(analysis, stakes, given.values, one_fold, is_ranked))
        shares.append(share_treated(fit, is_treated))
    gains = {
        name: _pooled(findings, [of_data_set[name] for of_data_set in by_data_set])
        for name in GAINS
    }
    return gain_table(gains, float(np.mean(shares)), findings.level())


def gain_table(gains: Mapping[str, Distribution], share: float, level: float) -> pd.DataFrame:
    """Lay out the `GAINS` of a rule that treats a share of the target."""
    table = pd.DataFrame([gains[name].table(level) for name in GAINS], list(GAINS))
    table.insert(0, "share", [share, 1.0, share, share - 1, 0.0])
    return table.drop(columns="p_value")


def target_mass(fit: Fit) -> Floats:
    """Return what each of the study's rows counts for in the target, which is zero outside it."""
    mass = np.zeros(len(fit.study.index))
    mass[fit.sample.rows] = fit.sample.mass * fit.in_target
    return mass


def share_treated(fit: Fit, rule: Floats | Bools) -> float:
    """Return the share of the target that a rule treats."""
    return float(np.average(rule, weights=target_mass(fit)))


def _pooled(findings: Findings, by_data_set: list[Distribution]) -> Distribution:
    # A rule that treats everyone differs from doing so by exactly nothing.
    is_known = not any(gain.std_error() for gain in by_data_set)
    return by_data_set[0] if is_known else findings.pooled(by_data_set)


def _check_support(fit: Fit, is_treated: Bools) -> None:
    """Warn if the rows on either side of a rule are too few for an interval."""
    sample, events = fit.sample, fit.study.outcome.events
    for side, marks in (("treats", is_treated), ("leaves untreated", ~is_treated)):
        if not (marks[sample.rows] & fit.in_target).any() or marks.all():
            continue
        counts = {"rows": fit.count(marks)}
        if events is not None:
            counts["events"] = fit.count(marks & events)
        if sample.cluster is not None:
            rows = marks[sample.rows] & fit.inside
            by_arm = (sample.cluster[rows & (sample.arm == arm)] for arm in (CONTROL, TREATED))
            counts["clusters"] = np.array([len(np.unique(clusters)) for clusters in by_arm])
        for what, (control, treated) in counts.items():
            if min(control, treated) < (_FEW if what == "rows" else _FEW / 2):
                Rules.THIN(side=side, what=what, treated=treated, control=control).issue()
                break
