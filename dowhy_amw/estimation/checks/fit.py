"""The reasons to doubt an analysis, in words."""

from collections.abc import Iterator

import numpy as np

from dowhy_amw.alerts import Doubt
from dowhy_amw.core.choice.selection import NUM_SPLITS, NUM_VARIANCE_DRAWS, largest_candidate
from dowhy_amw.core.models.scores import separates
from dowhy_amw.core.sample import ARM_NAMES, ARMS, CONTROL, TREATED, Sample
from dowhy_amw.estimation.checks.bias import about_bias
from dowhy_amw.estimation.checks.models import about_models
from dowhy_amw.estimation.checks.overlap import about_overlap
from dowhy_amw.estimation.fit import Fit
from dowhy_amw.estimation.inference import Inference
from dowhy_amw.estimation.redraws import many_redrawn
from dowhy_amw.inputs.columns import list_values
from dowhy_amw.inputs.options import Options
from dowhy_amw.inputs.study import Study

_FEW_CLUSTERS = 30
_FEW_CLUSTERS_IN_AN_ARM = 10
_LEAST_K_TO_BOOTSTRAP = 4
_FEW_AT_RISK = 10
_LARGE_WEIGHT = 20


def require_donors(study: Study, sample: Sample, options: Options) -> None:
    """Raise if the K that the user asked for cannot be supplied."""
    k, grid, donors = options.k, options.k_grid, sample.num_donors()
    if isinstance(k, int) and k > donors:
        raise ValueError(
            f'k={k}, but {_few_donors(study, sample)}. Use a k of at most {donors}, or k="rule".'
        )
    if grid is not None and grid[0] > largest_candidate(sample):
        raise ValueError(f"{_grid_limit(study, sample)}. Give it smaller values.")


def require_follow_up(study: Study, sample: Sample) -> None:
    """Raise if the horizon lies beyond an arm's last time."""
    outcome = study.outcome
    if outcome.follow_up is None or outcome.horizon is None:
        return
    ends = [outcome.follow_up.time[sample.rows[sample.arm == arm]].max() for arm in ARMS]
    if min(ends) < outcome.horizon:
        raise ValueError(
            f"The horizon {outcome.horizon:g} is beyond the follow-up of the "
            f"{ARM_NAMES[np.argmin(ends)]} arm, whose last time in {outcome.name!r} is "
            f"{min(ends):g}. Choose an earlier horizon."
        )


def about_fit(fit: Fit, inference: Inference) -> Iterator[Doubt]:
    """Yield what is known once the estimate is."""
    yield from map(Doubt, fit.study.doubts)
    yield from map(Doubt, fit.study.treatment.doubts(fit.arm_values))
    yield from _grid_too_large(fit)
    if fit.selection is not None:
        yield from many_redrawn(
            fit.selection.redrawn,
            NUM_VARIANCE_DRAWS + NUM_SPLITS,
            "resamples for choosing K",
            "the choice is unreliable",
        )
    yield from about_overlap(fit)
    yield from _no_residuals(fit)
    yield from _few_clusters(fit)
    yield from _reversed_score(fit)
    yield from _few_observed(fit)
    yield from _impossible_effect(fit)
    yield from about_models(fit, inference)
    yield from about_bias(fit, inference.wald)


def has_small_k(fit: Fit) -> bool:
    """Say whether rows take too few matches for the bootstrap's theory."""
    # Where scores tie heavily, a row shares many matches whatever K is.
    tie_size = min(pool.matcher.mean_tie_size for pool in fit.matched.pools.values())
    return max(fit.k, tie_size) < _LEAST_K_TO_BOOTSTRAP


def about_small_k(fit: Fit) -> Iterator[Doubt]:
    """Yield a doubt if the user asked for such a K. The summary mentions one that we chose."""
    if (isinstance(fit.options.k, int) or fit.options.k_grid is not None) and has_small_k(fit):
        yield Doubt(
            f"K = {fit.k} is too small for the bootstrap to be trusted: its theory needs many "
            f"matches per row. Use a K of {_LEAST_K_TO_BOOTSTRAP} or more, through k or k_grid, or "
            'inference="analytic".'
        )


def _few_donors(study: Study, sample: Sample) -> str:
    return f"an arm of {study.treatment.name!r} has only {sample.num_donors()} rows to match from"


def _grid_limit(study: Study, sample: Sample) -> str:
    return (
        f"K is chosen on half-samples and {_few_donors(study, sample)}, so k_grid can go up to "
        f"{largest_candidate(sample)}"
    )


def _grid_too_large(fit: Fit) -> Iterator[Doubt]:
    if left_out := [k for k in fit.options.k_grid or () if k > largest_candidate(fit.sample)]:
        yield Doubt(f"{_grid_limit(fit.study, fit.sample)}. Left out: {list_values(left_out)}.")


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


def _few_clusters(fit: Fit) -> Iterator[Doubt]:
    sample = fit.sample
    if sample.cluster is None or fit.study.cluster is None:
        return
    total = len(np.unique(sample.cluster))
    controls, treated = (len(np.unique(sample.cluster[sample.arm == arm])) for arm in ARMS)
    if total < _FEW_CLUSTERS or min(controls, treated) < _FEW_CLUSTERS_IN_AN_ARM:
        yield Doubt(
            f"{fit.options.cluster!r} has only {total} clusters, {treated} with treated rows "
            f"and {controls} with controls. With fewer than {_FEW_CLUSTERS}, or "
            f"{_FEW_CLUSTERS_IN_AN_ARM} in an arm, intervals tend to be too narrow."
        )


def _reversed_score(fit: Fit) -> Iterator[Doubt]:
    score, arm = fit.study.supplied_score, fit.sample.arm
    if score is None:
        return
    score = score[fit.sample.rows]
    treated, control = score[arm == TREATED], score[arm == CONTROL]
    noise = score.std() * np.sqrt(1 / len(treated) + 1 / len(control))
    if treated.mean() < control.mean() - 3 * noise - 1e-9:
        yield Doubt(
            f"The propensity score {fit.options.propensity_score!r} averages "
            f"{treated.mean():.3g} among the treated and {control.mean():.3g} among controls. It "
            f"must be the probability of treatment_value={fit.arm_values[TREATED]!r}."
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
            if at_risk < _FEW_AT_RISK:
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
                f"one stands for {heaviest:.0f}, and the interval is unreliable. Use an earlier "
                "horizon or visit, or fewer covariates."
            )


def _impossible_effect(fit: Fit) -> Iterator[Doubt]:
    levels = fit.study.outcome.levels
    if levels is not None and abs(fit.estimate) > (levels[1] - levels[0]) * (1 + 1e-9):
        yield Doubt(
            f"The estimate {fit.estimate:.3g} is impossible for {fit.study.outcome.name!r}, which "
            f"lies from {levels[0]:g} to {levels[1]:g}. The models extrapolate; see "
            f"result.overlap()."
        )
