"""Whether the standard error rests on too few rows or clusters."""

from collections.abc import Iterator

import numpy as np

from dowhy_amw.alerts.alert import Alert
from dowhy_amw.alerts.estimate import Interval
from dowhy_amw.core.arrays import totals_by
from dowhy_amw.core.estimator.terms import Terms
from dowhy_amw.core.sample import ARMS
from dowhy_amw.estimation.fit import Fit

FEW_DEGREES = 5
_FEW_CLUSTERS = 30
_FEW_CLUSTERS_IN_AN_ARM = 10
# In a smaller study, few degrees of freedom are no surprise.
_SMALL_ARM = 15
_MOST_NAMED = 3


def check_clusters(fit: Fit) -> Iterator[Alert]:
    """Yield an alert if the user's clusters are few."""
    sample = fit.sample
    if sample.cluster is None or fit.study.cluster is None:
        return
    total = len(np.unique(sample.cluster))
    control, treated = (len(np.unique(sample.cluster[sample.arm == arm])) for arm in ARMS)
    if total < _FEW_CLUSTERS or min(control, treated) < _FEW_CLUSTERS_IN_AN_ARM:
        yield Interval.FEW_CLUSTERS(
            column=fit.options.cluster,
            total=total,
            treated=treated,
            control=control,
            needed=_FEW_CLUSTERS,
            needed_in_an_arm=_FEW_CLUSTERS_IN_AN_ARM,
        )


def check_degrees_of_freedom(
    fit: Fit, terms: Terms, freedom: float, rival: str | None = None
) -> Iterator[Alert]:
    """Yield an alert if a few rows leave the estimate, or a rival's, few degrees of freedom."""
    sample, cluster = fit.sample, fit.options.cluster
    has_design = cluster is not None or sample.weight is not None
    is_large = min(map(sample.size, ARMS)) > _SMALL_ARM
    is_surprising = has_design or (is_large and fit.options.inference == "analytic")
    if freedom >= FEW_DEGREES or not is_surprising:
        return
    weights = terms.weights * sample.mass * fit.inside
    variances = weights**2
    units: Alert | str = "rows"
    if cluster is not None and sample.cluster is not None:
        variances = totals_by(sample.cluster, variances)
        units = Interval.CLUSTERS_OF(column=cluster)
    # A result's warnings go into its report, which names nobody.
    which = Interval.HEAVIEST_BY_WEIGHT()
    if rival is not None:
        heaviest = sample.rows[np.argsort(-weights, kind="stable")[:_MOST_NAMED]]
        which = Interval.HEAVIEST_BY_INDEX(index=fit.study.index[heaviest])
    yield Interval.FEW_CARRY(
        units=units,
        where="" if rival is None else f" in {rival}",
        share=variances.max() / variances.sum(),
        freedom=freedom,
        which=which,
        remedy=Interval.CAP_WEIGHTS() if has_design else Interval.TRIM(),
    )
