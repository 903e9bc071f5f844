"""Errors and warnings about events: too few, too seldom observed, or impossibly many."""

from collections.abc import Iterator

import numpy as np

from dowhy_amw.alerts import Doubt
from dowhy_amw.core.arrays import Bools
from dowhy_amw.core.models.scores import separates
from dowhy_amw.core.sample import ARM_NAMES, ARMS, CONTROL, TREATED, Sample
from dowhy_amw.core.unobserved.censoring import CensoredArm
from dowhy_amw.estimation.fit import Fit
from dowhy_amw.estimation.gaps import gap_designs
from dowhy_amw.inputs.encoding.design import Block
from dowhy_amw.inputs.study import Study

_FEW_AT_RISK = _FEW_EVENTS = 10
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
        own = outcome.follow_up.take(sample.rows[sample.arm == arm])
        # If the last rows had an event, then nobody is left and the risk is known.
        last = own.time.max()
        if is_past_all or own.is_censored(outcome.horizon)[own.time == last].any():
            raise ValueError(
                f"The horizon {outcome.horizon:g} is beyond the follow-up of the "
                f"{ARM_NAMES[arm]} arm, whose last time in {outcome.name!r} is "
                f"{last:g}. Choose an earlier horizon."
            )


def require_events(study: Study, sample: Sample) -> None:
    """Raise if no row has the event, or every row has."""
    outcome, rows = study.outcome, sample.rows[sample.arm <= TREATED]
    events = outcome.events
    if outcome.horizon is not None and events is not None:
        if not events[rows].any():
            raise ValueError(
                f"There are no events by the horizon {outcome.horizon:g} of {outcome.name!r}, so "
                "the arms cannot be compared. Choose a later horizon, and check the event's coding."
            )
        return
    values = outcome.values[rows if outcome.known is None else rows[outcome.known[rows]]]
    if len(values) and values.min() == values.max() and values[0] in (0, 1):
        raise ValueError(
            f"The outcome {outcome.name!r} is {values[0]:g} or {bool(values[0])} in every row, so "
            f"there are {'only' if values[0] else 'no'} events and the arms cannot be compared. "
            "Check its coding, or choose another outcome."
        )


def about_events(fit: Fit) -> Iterator[Doubt]:
    """Yield the doubts about a two-valued, censored or incomplete outcome."""
    yield from _few_events(fit)
    yield from _no_residuals(fit)
    yield from _few_observed(fit)
    yield from _rests_on_the_hazard(fit)
    yield from _impossible(fit)


def _few_events(fit: Fit) -> Iterator[Doubt]:
    outcome = fit.study.outcome
    if (events := outcome.events) is None:
        return
    kinds = {"events": events}
    if outcome.horizon is None:
        kinds["rows without the event"] = (
            ~events if outcome.known is None else ~events & outcome.known
        )
    for what, marks in kinds.items():
        control, treated = fit.count(marks)
        if min(control, treated) < _FEW_EVENTS:
            yield Doubt(
                f"There are few {what} for {outcome.name!r}: {treated} among the treated and "
                f"{control} among the controls. With under {_FEW_EVENTS} in an arm, the interval "
                "is unreliable and the models can fit noise. Report these counts, and use few "
                "covariates."
            )


def _rests_on_the_hazard(fit: Fit) -> Iterator[Doubt]:
    shares = {}
    for step in fit.matched.completion:
        if isinstance(step, CensoredArm) and (weights := fit.weights[step.rows]).any():
            shares[step] = float(np.average(step.out_of_reach, weights=weights))
    if max(shares.values(), default=0.0) > _MUCH_OF_THE_TARGET:
        step = max(shares, key=lambda own: shares[own])
        rows, blocks = fit.sample.rows[step.rows], gap_designs(fit.study, fit.subgroup)[0].blocks
        decisive = max(blocks, key=lambda block: _explained(block, rows, step.out_of_reach))
        yield Doubt(
            f"About {shares[step]:.0%} of the target had almost no chance of being followed to the "
            f"horizon {fit.study.outcome.horizon:g}, mainly because of {decisive.source!r}. For "
            "those rows the answer rests on the hazard model, which assumes that their later "
            "hazard is proportional to that of the others. Check that an earlier horizon gives a "
            "similar answer."
        )


def _explained(block: Block, rows: np.ndarray, marks: Bools) -> float:
    """Return how much of the marks' variation a covariate explains, beyond chance."""
    centred = marks - marks.mean()
    if block.codes is not None:
        sizes = np.bincount(block.codes[rows])
        totals = np.bincount(block.codes[rows], centred) ** 2 / sizes.clip(min=1)
        return float(totals.sum() - np.count_nonzero(sizes) * centred.var())
    assert block.values is not None
    values = block.values[rows] - block.values[rows].mean(axis=0)
    return float(centred @ values @ np.linalg.lstsq(values, centred)[0])


def _no_residuals(fit: Fit) -> Iterator[Doubt]:
    sample = fit.sample
    if sample.outcome_levels is None:
        return
    events = sample.outcome == sample.outcome_levels[1]
    for arm, predicted in fit.matched.unadjusted.items():
        own = sample.arm == arm
        if arm in fit.matched.outcomes and separates(predicted, own & events, own & ~events):
            yield Doubt(
                f"The outcome {fit.study.outcome.name!r} is constant or predicted perfectly in "
                f"the {ARM_NAMES[arm]} arm. Matching has no residuals to correct there, and "
                "the interval may be too narrow. Use fewer outcome_covariates or more rows."
            )


def _few_observed(fit: Fit) -> Iterator[Doubt]:
    outcome, sample = fit.study.outcome, fit.sample
    weights = np.ones(len(sample.arm))
    for step in fit.matched.completion:
        weights[step.rows] *= step.weights
    for arm in ARMS:
        own = sample.arm == arm
        if outcome.follow_up is not None:
            at_risk = np.count_nonzero(outcome.follow_up.time[sample.rows[own]] >= outcome.horizon)
            if at_risk < _FEW_AT_RISK and (at_risk or (weights[own] != 1).any()):
                yield Doubt(
                    f"Only {at_risk} {ARM_NAMES[arm]} rows are still at risk at the horizon "
                    f"{outcome.horizon:g}, so the interval is unreliable. Choose an earlier "
                    f"horizon."
                )
                continue
        heaviest = weights[own].max()
        if heaviest > max(_LARGE_WEIGHT, own.sum() / _LARGE_WEIGHT):
            yield Doubt(
                f"Some {ARM_NAMES[arm]} rows had so little chance of a known {outcome.name!r} that "
                f"one of them stands for {heaviest:.0f} rows, and the interval is unreliable. Use "
                "an earlier horizon or visit, or fewer covariates."
            )


def _impossible(fit: Fit) -> Iterator[Doubt]:
    outcome, means = fit.study.outcome, fit.means
    low, high = outcome.levels or (0.0, outcome.horizon)
    if high is None or np.abs(means - (low + high) / 2).max() <= (high - low) * (0.5 + _ROUNDING):
        return
    yield Doubt(
        f"The estimate is impossible for {outcome.name!r}: it has a mean of {means[TREATED]:.3g} "
        f"if treated and {means[CONTROL]:.3g} if not, where a risk or mean must lie from {low:g} "
        f"to {high:g}. The models extrapolate, or events are too few. See result.overlap(), and "
        "use fewer covariates."
    )
