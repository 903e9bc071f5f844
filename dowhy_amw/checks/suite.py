"""Which checks run, and in what order. A new check is added here."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from dowhy_amw.alerts.alert import Alert
from dowhy_amw.alerts.estimate import Interval, System
from dowhy_amw.checks.bias import check_bias
from dowhy_amw.checks.copies import check_copies
from dowhy_amw.checks.events import check_events
from dowhy_amw.checks.k import check_choice_of_k
from dowhy_amw.checks.leaks import check_leaks, check_start_stop, check_subgroup
from dowhy_amw.checks.overlap import check_overlap, check_supplied_score, check_unmatched
from dowhy_amw.checks.precision import (
    check_clusters,
    check_degrees_of_freedom,
    check_extreme_outcomes,
)
from dowhy_amw.core.flexible.trees import why_no_trees
from dowhy_amw.core.models.flexible import Flexible
from dowhy_amw.estimation.analysis import Analysis
from dowhy_amw.estimation.fit import Fit
from dowhy_amw.inputs.study import Study


def check_data(study: Study, arm_values: Sequence[Any]) -> Iterator[Alert]:
    """Yield what is known before any fit."""
    yield from study.alerts
    yield from study.treatment.check_other_levels(arm_values)
    yield from check_copies(study)
    yield from check_leaks(study)
    yield from check_start_stop(study)


def check_matching(fit: Fit) -> Iterator[Alert]:
    """Yield that, and all else that needs no outcome."""
    yield from check_data(fit.study, fit.question.compared_values)
    yield from check_subgroup(fit.study, fit.subgroup)
    yield from _check_trees(fit)
    yield from of_arm(fit, check_choice_of_k(fit))
    yield from check_unmatched(fit)
    yield from of_arm(fit, check_overlap(fit))
    yield from of_arm(fit, check_clusters(fit))
    yield from check_supplied_score(fit)


def check_analysis(analysis: Analysis) -> Iterator[Alert]:
    """Yield that, and what is known once the estimate is."""
    yield from check_matching(analysis.fit)
    yield from of_arm(analysis.fit, _check_estimate(analysis))


def of_arm(fit: Fit, alerts: Iterable[Alert]) -> Iterable[Alert]:
    """Return alerts that say which arm they are about, if there are several."""
    if not fit.given.has_several_arms:
        return alerts
    return [replace(alert, arms=(fit.study.treatment.name, *fit.arm_values)) for alert in alerts]


def _check_estimate(analysis: Analysis) -> Iterator[Alert]:
    fit = analysis.fit
    extreme = list(check_extreme_outcomes(fit, analysis.error.influence))
    yield from extreme
    # Extreme outcomes or few clusters explain few degrees of freedom.
    if not extreme and not any(check_clusters(fit)):
        yield from check_degrees_of_freedom(fit, fit.matched, analysis.wald.freedom)
    yield from check_events(fit)
    for alert in check_bias(analysis):
        # No allowance for skewness would mend an extreme outcome.
        if not (extreme and alert.code is Interval.SKEWED):
            yield alert


def _check_trees(fit: Fit) -> Iterator[Alert]:
    is_flexible = isinstance(fit.score.model, Flexible) or isinstance(fit.outcome.model, Flexible)
    if is_flexible and (reason := why_no_trees()) is not None:
        yield System.NO_TREES(reason=reason)
