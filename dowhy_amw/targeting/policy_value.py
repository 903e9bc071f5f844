"""The table of what a rule gains, and the reasons to doubt it for a rule that was given."""

from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from dowhy_amw.alerts.alert import Alert
from dowhy_amw.alerts.results import Rules
from dowhy_amw.checks.suite import of_arm
from dowhy_amw.core.arrays import Bools, Floats, Ints
from dowhy_amw.core.policy.gains import Stakes
from dowhy_amw.core.policy.steps import one_hot
from dowhy_amw.core.sample import CONTROL, TREATED
from dowhy_amw.core.uncertainty.estimates import Distribution
from dowhy_amw.effects.origin import Origin, fingerprint_of_outcomes
from dowhy_amw.estimation.arms import Arms
from dowhy_amw.estimation.findings import Findings
from dowhy_amw.estimation.fit import Fit
from dowhy_amw.targeting.given import read_costs, read_rule, stakes_of
from dowhy_amw.targeting.values import rule_gains, single_arm, target_mass

_FEW = 10


def policy_value(
    data_sets: Sequence[Arms],
    findings: Findings,
    rule: Any,
    cost: Any,
    lower_is_better: Any,
    from_ranking: Any,
) -> pd.DataFrame:
    """Return the table that `policy_value` describes. ``findings`` pools any imputed data sets."""
    shares, by_data_set = [], []
    for arms in data_sets:
        fit = arms.fit
        stakes = stakes_of(fit, read_costs(arms, cost), lower_is_better)
        given = read_rule(arms, rule)
        choice = given.values.astype(np.intp)
        for alert in _check_support(arms, choice):
            alert.issue()
        is_ranked, flatters_itself = _origin(arms, stakes, choice, from_ranking)
        is_learnt_here = np.ptp(choice) and given.learnt_from == fingerprint_of_outcomes(fit)
        if is_learnt_here or flatters_itself:
            Rules.FLATTERS_ITSELF(role="rule").issue()
        chances, single = one_hot(choice, len(arms)), single_arm(arms, stakes)
        one_fold = np.zeros(len(choice), dtype=np.intp)
        gains = rule_gains(arms, stakes, chances, single, one_fold, is_ranked)
        by_data_set.append(gains.in_order())
        shares.append([share_treated(fit, chances), share_treated(fit, single)])
    pooled = [_pooled(findings, own) for own in zip(*by_data_set, strict=True)]
    of_rule, of_single = np.mean(shares, axis=0)
    return gain_table(pooled, row_names(data_sets[0]), of_rule, of_single, findings.level())


def row_names(arms: Arms) -> list[Hashable]:
    """Name the rows of the table."""
    if len(arms) == 1:
        return ["rule", "everyone", "random", "rule - everyone", "rule - random"]
    others = ["random", "rule - best arm", "rule - random"]
    treatment = arms.fit.study.treatment.name
    # An arm may itself be called "random".
    of_arms = [
        f"{treatment} = {arm}" if arm in ["rule", *others] else arm for arm in arms.values[1:]
    ]
    return ["rule", *of_arms, *others]


def gain_table(
    gains: Sequence[Distribution],
    names: Sequence[Hashable],
    share: float,
    share_of_single: float,
    level: float,
) -> pd.DataFrame:
    """Lay out `Gains.in_order`, given the shares of the target that do not get the control."""
    index = pd.Index(names, tupleize_cols=False)
    table = pd.DataFrame([gain.table(level) for gain in gains], index)
    of_arms = [1.0] * (len(names) - 4)
    table.insert(0, "share", [share, *of_arms, share, share - share_of_single, 0.0])
    return table.drop(columns="p_value")


def share_treated(fit: Fit, chances: Floats) -> float:
    """Return the share of the target to which a rule does not give the control."""
    return float(np.average(chances.sum(axis=0), weights=target_mass(fit)))


def _pooled(findings: Findings, by_data_set: Sequence[Distribution]) -> Distribution:
    # A rule that treats everyone differs from doing so by exactly nothing.
    is_known = not any(gain.std_error() for gain in by_data_set)
    return by_data_set[0] if is_known else findings.pooled(by_data_set)


def _origin(arms: Arms, stakes: Stakes, choice: Ints, from_ranking: Any) -> tuple[bool, bool]:
    """Say whether a rule follows held-out predictions, and whether it follows the fitted ones."""
    used = np.setdiff1d(choice, [0]) - 1
    first = int(used[0]) if len(used) else 0
    origin = Origin(arms.analyses[first], choice)
    costs = stakes.sign * stakes.cost
    if len(used) < 2:
        is_fitted = origin.is_from_fitted_effects or origin.follows_effects_less(costs[first])
        return origin.is_from_ranking(from_ranking), is_fitted

    def picks_the_best(held_out: bool) -> bool:
        effects = origin.predictions([arms.analyses[arm] for arm in used], held_out)
        if effects is None:
            return False
        best = (
            used[(stakes.sign * own).argmax(axis=0)] for own in (effects, effects - costs[used])
        )
        return any((1 + arm == choice)[choice > 0].all() for arm in best)

    if from_ranking is not None:
        return origin.is_from_ranking(from_ranking), picks_the_best(held_out=False)
    is_fitted = picks_the_best(held_out=False)
    return not is_fitted and picks_the_best(held_out=True), is_fitted


def _check_support(arms: Arms, choice: Ints) -> Iterator[Alert]:
    """Yield an alert if the rows on either side of a rule are too few for an interval."""
    for number, analysis in enumerate(arms.analyses, start=1):
        sides = {"treats": choice == number}
        if len(arms) == 1:
            sides["leaves untreated"] = choice != number
        alerts = (alert for side in sides.items() for alert in _check_side(analysis.fit, *side))
        yield from of_arm(analysis.fit, alerts)


def _check_side(fit: Fit, side: str, marks: Bools) -> Iterator[Alert]:
    sample, events = fit.sample, fit.study.outcome.events
    if not (marks[sample.rows] & fit.in_target).any() or marks.all():
        return
    counts = {"rows": fit.count(marks)}
    if events is not None:
        counts["events"] = fit.count(marks & events)
    if sample.cluster is not None:
        rows = marks[sample.rows] & fit.inside
        by_arm = (sample.cluster[rows & (sample.arm == arm)] for arm in (CONTROL, TREATED))
        counts["clusters"] = np.array([len(np.unique(clusters)) for clusters in by_arm])
    for what, (control, treated) in counts.items():
        if min(control, treated) < (_FEW if what == "rows" else _FEW / 2):
            yield Rules.THIN(side=side, what=what, treated=treated, control=control)
            return
