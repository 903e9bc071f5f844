"""Whether the standard error rests on too few rows or clusters."""

from collections.abc import Iterator

import numpy as np

from dowhy_amw.alerts.alert import Alert
from dowhy_amw.alerts.estimate import Interval
from dowhy_amw.core.arrays import Floats, Ints, totals_by
from dowhy_amw.core.estimator.matched import MatchedSample
from dowhy_amw.core.sample import ARMS
from dowhy_amw.estimation.fit import Fit
from dowhy_amw.formatting import share_text, significant

FEW_DEGREES = 5
_FEW_CLUSTERS = 30
_FEW_CLUSTERS_IN_AN_ARM = 10
# In a smaller study, few degrees of freedom are no surprise.
_SMALL_ARM = 15
_MOST_NAMED = 3
# A weight is heavy if it passes this share of the others.
_HEAVY = 0.9
# Up to so many outcomes are extreme if they lie this many times as far out as all the others, and
# they matter if they give this share of the variance.
_MOST_EXTREME = 8
_EXTREME = 10
_MATTERS = 0.1
# Among fewer outcomes that differ from the median, any gap may be chance.
_LEAST_ORDINARY = 20


def check_clusters(fit: Fit) -> Iterator[Alert]:
    """Yield an alert if the user's clusters are few."""
    sample = fit.sample
    if sample.cluster is None or fit.study.cluster is None:
        return
    total = len(np.unique(sample.cluster))
    control, treated = (len(np.unique(sample.cluster[sample.arm == arm])) for arm in ARMS)
    if total < _FEW_CLUSTERS or min(control, treated) < _FEW_CLUSTERS_IN_AN_ARM:
        yield Interval.FEW_CLUSTERS(
            column=fit.study.cluster_name,
            total=total,
            treated=treated,
            control=control,
        )


def check_extreme_outcomes(fit: Fit, influence: Floats) -> Iterator[Alert]:
    """Yield an alert if a few outcomes dwarf all the others, and move the estimate."""
    outcome, rows = fit.study.outcome, fit.matched.untrimmed.rows
    if outcome.levels is not None or outcome.horizon is not None:
        return
    known = np.arange(len(rows)) if outcome.known is None else np.flatnonzero(outcome.known[rows])
    values = outcome.values[rows[known]]
    distances = np.abs(values - np.median(values))
    if np.count_nonzero(distances) < _LEAST_ORDINARY:
        return
    furthest = _largest(distances, _MOST_EXTREME + 1)
    is_gap = distances[furthest[:-1]] > _EXTREME * distances[furthest[1:]]
    if not is_gap.any() or not influence.any():
        return
    extreme = furthest[: np.flatnonzero(is_gap)[-1] + 1]
    share = np.sum(influence[known[extreme]] ** 2) / (influence @ influence)
    if share > _MATTERS:
        yield Interval.HUGE_OUTCOME(
            outcome=outcome.name,
            rows="one row" if len(extreme) == 1 else f"{len(extreme)} rows",
            share=share_text(float(share)),
            index=fit.study.index[rows[known[extreme]]],
            values=[significant(value, 9) for value in values[extreme]],
        )


def check_degrees_of_freedom(
    fit: Fit, matched: MatchedSample, freedom: float, rival: str | None = None
) -> Iterator[Alert]:
    """Yield an alert if a few rows leave the estimate, or a rival's, few degrees of freedom."""
    sample, cluster = fit.sample, fit.study.cluster_name
    has_design = cluster is not None or sample.weight is not None
    is_large = min(map(sample.size, ARMS)) > _SMALL_ARM
    is_surprising = has_design or (is_large and fit.plan.inference == "analytic")
    if freedom >= FEW_DEGREES or not is_surprising:
        return
    weights = matched.weights * sample.mass * fit.inside
    differences = matched.differences() - matched.effect(fit.subgroup) * sample.in_target
    parts = sample.mass * fit.inside * differences
    heaviest = _largest(np.abs(parts), _MOST_NAMED)
    units: Alert | str = "rows"
    if cluster is not None and sample.cluster is not None:
        parts = totals_by(sample.cluster, parts)
        units = Interval.CLUSTERS_OF(column=cluster)
    remedy = Interval.CAP_WEIGHTS() if has_design else Interval.TRIM()
    if cluster is None and weights[heaviest[0]] < np.quantile(weights, _HEAVY):
        remedy = Interval.CHECK_OUTCOMES()
    yield Interval.FEW_CARRY(
        units=units,
        where="" if rival is None else f" in {rival}",
        share=np.max(parts**2) / (parts @ parts or 1.0),
        freedom=freedom,
        # A report names nobody, and leaves out the advice in which these stand.
        index=fit.study.index[sample.rows[heaviest]],
        remedy=remedy,
    )


def _largest(values: Floats, count: int) -> Ints:
    """Return the positions of the largest values, the largest first."""
    top = np.argpartition(-values, count - 1)[:count]
    return top[np.argsort(-values[top], kind="stable")]
