"""Whether events are too few, too seldom observed, or impossibly many."""

from collections.abc import Iterator

import numpy as np

from dowhy_amw.alerts.alert import Alert
from dowhy_amw.alerts.estimate import Events
from dowhy_amw.core.arrays import Bools, Ints
from dowhy_amw.core.models.scores import separates
from dowhy_amw.core.sample import ARM_NAMES, ARMS, TREATED, Sample
from dowhy_amw.estimation.fit import Fit
from dowhy_amw.inputs.encoding.design import Block
from dowhy_amw.inputs.study import Study
from dowhy_amw.planning.incomplete import completion_designs

_FEW_AT_RISK = 10
_FEW_EVENTS = 10
# With more amounts than this, the checks of skewness and of degrees of freedom can judge.
_FEW_AMOUNTS = 5
_FEW_CLUSTERS = 5
_LARGE_WEIGHT = 20
_MUCH_OF_THE_TARGET = 0.05
_ROUNDING = 1e-9


def require_follow_up(study: Study, sample: Sample) -> None:
    """Raise if the horizon lies beyond an arm's last time."""
    outcome = study.outcome
    if outcome.follow_up is None or outcome.horizon is None:
        return
    is_past_all = outcome.follow_up.time[sample.rows].max() < outcome.horizon
    for arm in ARMS:
        of_arm = outcome.follow_up.take(sample.rows[sample.arm == arm])
        # If the last rows had an event, then nobody is left and the risk is known.
        last = of_arm.time.max()
        if is_past_all or of_arm.is_censored(outcome.horizon)[of_arm.time == last].any():
            raise ValueError(
                f"The horizon {outcome.horizon:g} is beyond the follow-up of the "
                f"{ARM_NAMES[arm]} arm, whose last time in {outcome.name!r} is "
                f"{last:g}. Choose an earlier horizon."
            )


def require_events(study: Study, sample: Sample) -> None:
    """Raise if no row has the event, or every row has."""
    outcome = study.outcome
    rows = sample.rows[sample.arm <= TREATED]
    if outcome.horizon is not None and outcome.events is not None:
        if not outcome.events[rows].any():
            raise ValueError(
                f"There are no events by the horizon {outcome.horizon:g} of {outcome.name!r}, so "
                "the arms cannot be compared. Choose a later horizon, and check the event's "
                "coding."
            )
        return
    values = outcome.values[rows if outcome.known is None else rows[outcome.known[rows]]]
    if len(values) and values.min() == values.max() and values[0] in (0, 1):
        raise ValueError(
            f"The outcome {outcome.name!r} is {values[0]:g} or {bool(values[0])} in every row, so "
            f"there are {'only' if values[0] else 'no'} events and the arms cannot be compared. "
            "Check its coding, or choose another outcome."
        )


def check_events(fit: Fit) -> Iterator[Alert]:
    """Yield the alerts about a two-valued, censored or incomplete outcome."""
    yield from _check_counts(fit)
    yield from _check_clusters_with_events(fit)
    yield from _check_residuals(fit)
    yield from _check_observed(fit)
    yield from _check_reach(fit)
    yield from _check_range(fit)


def _events(fit: Fit) -> Bools | None:
    """Mark the rows with the event, or of an amount that is mostly zero, those that are not."""
    outcome = fit.study.outcome
    if outcome.events is not None:
        return outcome.events
    known = np.ones(len(outcome.values), dtype=bool) if outcome.known is None else outcome.known
    is_nonzero = known & (outcome.values != 0)
    return is_nonzero if 0 < is_nonzero.sum() < known.sum() / 2 else None


def _check_clusters_with_events(fit: Fit) -> Iterator[Alert]:
    """Look for events that are many, but all in a few of many clusters."""
    events, sample = _events(fit), fit.sample
    if events is None or fit.study.cluster is None or fit.count(events).min() < _FEW_CLUSTERS:
        return
    by_arm = [sample.rows[fit.inside & (sample.arm == arm)] for arm in ARMS]
    clusters = [fit.study.cluster[rows] for rows in by_arm]
    control, treated = (len(np.unique(fit.study.cluster[rows[events[rows]]])) for rows in by_arm)
    if min(control, treated) < _FEW_CLUSTERS <= min(len(np.unique(own)) for own in clusters) / 2:
        yield Events.FEW(
            what="clusters with events",
            outcome=fit.study.outcome.name,
            treated=treated,
            control=control,
        )


def _check_counts(fit: Fit) -> Iterator[Alert]:
    outcome = fit.study.outcome
    events = _events(fit)
    if events is None:
        return
    kinds = {"events" if outcome.events is not None else "events (rows that are not zero)": events}
    if outcome.levels is not None and outcome.horizon is None:
        kinds["rows without the event"] = (
            ~events if outcome.known is None else ~events & outcome.known
        )
    needed = _FEW_AMOUNTS if outcome.events is None else _FEW_EVENTS
    for what, marks in kinds.items():
        control, treated = fit.count(marks)
        if min(control, treated) < needed:
            yield Events.FEW(
                what=what,
                outcome=outcome.name,
                treated=treated,
                control=control,
            )


def _check_residuals(fit: Fit) -> Iterator[Alert]:
    sample = fit.sample
    if sample.outcome_levels is None:
        return
    events = sample.outcome == sample.outcome_levels[1]
    for arm in fit.matched.predicted:
        in_arm = sample.arm == arm
        if separates(fit.matched.unadjusted[arm], in_arm & events, in_arm & ~events):
            yield Events.NO_RESIDUALS(outcome=fit.study.outcome.name, arm=ARM_NAMES[arm])


def _check_observed(fit: Fit) -> Iterator[Alert]:
    outcome, sample = fit.study.outcome, fit.sample
    all_weights = np.ones(len(sample.arm))
    for step in fit.matched.completion:
        all_weights[step.rows] *= step.weights
    for arm in ARMS:
        members = sample.members(arm)
        weights = all_weights[members]
        if outcome.follow_up is not None and outcome.horizon is not None:
            at_risk = np.count_nonzero(
                outcome.follow_up.time[sample.rows[members]] >= outcome.horizon
            )
            if at_risk < _FEW_AT_RISK and (at_risk or (weights != 1).any()):
                yield Events.FEW_AT_RISK(count=at_risk, arm=ARM_NAMES[arm], horizon=outcome.horizon)
                continue
        if weights.max() > max(_LARGE_WEIGHT, len(members) / _LARGE_WEIGHT):
            yield Events.HEAVY_ROW(arm=ARM_NAMES[arm], outcome=outcome.name, weight=weights.max())


def _check_reach(fit: Fit) -> Iterator[Alert]:
    """Look for a part of the target that could hardly be followed to the horizon."""
    by_arm = [
        (
            np.average(step.out_of_reach, weights=fit.weights[step.rows]),
            step.rows,
            step.out_of_reach,
        )
        for step in fit.matched.completion
        if step.out_of_reach is not None and fit.weights[step.rows].any()
    ]
    if not by_arm:
        return
    share, positions, out_of_reach = max(by_arm, key=lambda of_arm: of_arm[0])
    if share > _MUCH_OF_THE_TARGET:
        rows = fit.sample.rows[positions]
        blocks = completion_designs(fit.study, fit.subgroup).of_leaving.blocks
        decisive = max(blocks, key=lambda block: _explained(block, rows, out_of_reach))
        yield Events.OUT_OF_REACH(
            share=share, horizon=fit.study.outcome.horizon, column=decisive.source
        )


def _explained(block: Block, rows: Ints, marks: Bools) -> float:
    """Return how much of the marks' variation a covariate explains, beyond chance."""
    centred = marks - marks.mean()
    if block.codes is not None:
        sizes = np.bincount(block.codes[rows])
        totals = np.bincount(block.codes[rows], centred) ** 2 / sizes.clip(min=1)
        return float(totals.sum() - np.count_nonzero(sizes) * centred.var())
    assert block.values is not None
    values = block.values[rows] - block.values[rows].mean(axis=0)
    return float(centred @ values @ np.linalg.lstsq(values, centred)[0])


def _check_range(fit: Fit) -> Iterator[Alert]:
    outcome = fit.study.outcome
    low, high = outcome.levels or (0.0, outcome.horizon)
    if high is None:
        return
    margin = _ROUNDING * (high - low)
    if fit.means.min() < low - margin or fit.means.max() > high + margin:
        control, treated = fit.means
        yield Events.IMPOSSIBLE(
            outcome=outcome.name, treated=treated, control=control, low=low, high=high
        )
