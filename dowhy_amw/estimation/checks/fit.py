"""The reasons to doubt an analysis, in words."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from dowhy_amw.alerts import Doubt
from dowhy_amw.core.choice.selection import NUM_SPLITS, NUM_VARIANCE_DRAWS, largest_candidate
from dowhy_amw.core.sample import ARMS, CONTROL, TREATED, Sample
from dowhy_amw.estimation.checks.bias import about_bias
from dowhy_amw.estimation.checks.events import about_events
from dowhy_amw.estimation.checks.overlap import about_overlap
from dowhy_amw.estimation.fit import Fit
from dowhy_amw.estimation.inference import Inference
from dowhy_amw.estimation.redraws import many_redrawn
from dowhy_amw.inputs.copies import check_copies
from dowhy_amw.inputs.leaks import check_leaks, check_start_stop
from dowhy_amw.inputs.options.declared import Options
from dowhy_amw.inputs.study import Study
from dowhy_amw.inputs.values.columns import list_values

_FEW_CLUSTERS = 30
_FEW_CLUSTERS_IN_AN_ARM = 10
_LEAST_K_TO_BOOTSTRAP = 4
_FEW_DEGREES = 5


def require_donors(study: Study, sample: Sample, options: Options) -> None:
    """Raise if the K that the user asked for cannot be supplied."""
    k, grid, donors = options.k, options.k_grid, sample.num_donors()
    if isinstance(k, int) and k > donors:
        raise ValueError(
            f'k={k}, but {_few_donors(study, sample)}. Use a k of at most {donors}, or k="rule".'
        )
    if grid is not None and grid[0] > largest_candidate(sample):
        raise ValueError(f"{_grid_limit(study, sample)}. Give it smaller values.")


def about_data(study: Study, arm_values: tuple[Any, Any]) -> Iterator[Doubt]:
    """Yield what is known before any fit."""
    found = [*study.doubts, *study.treatment.doubts(arm_values), *check_copies(study)]
    return map(Doubt, [*found, *check_leaks(study), *check_start_stop(study)])


def about_fit(fit: Fit, inference: Inference) -> Iterator[Doubt]:
    """Yield what is known once the estimate is."""
    yield from about_data(fit.study, fit.arm_values)
    yield from _grid_too_large(fit)
    if fit.selection is not None:
        yield from many_redrawn(
            fit.selection.redrawn,
            NUM_VARIANCE_DRAWS + NUM_SPLITS,
            "resamples for choosing K",
            "the choice is unreliable",
        )
    yield from about_overlap(fit)
    yield from list(_few_clusters(fit)) or _few_carry(fit, inference)
    yield from _reversed_score(fit)
    yield from about_events(fit)
    yield from about_bias(fit, inference)


def about_design(fit: Fit) -> Iterator[Doubt]:
    """Yield what needs no outcome."""
    yield from about_data(fit.study, fit.arm_values)
    yield from about_overlap(fit)
    yield from _few_clusters(fit)
    yield from _reversed_score(fit)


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
        yield Doubt(
            f"{_grid_limit(fit.study, fit.sample)}. Left out: {list_values(left_out)}. Remove "
            "those from k_grid."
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
            f"{_FEW_CLUSTERS_IN_AN_ARM} in an arm, intervals tend to be too narrow. Report the "
            "number of clusters, and treat a borderline result with caution."
        )


def _few_carry(fit: Fit, inference: Inference) -> Iterator[Doubt]:
    sample, options, freedom = fit.sample, fit.options, inference.wald().freedom
    if (options.cluster is None and sample.weight is None) or freedom >= _FEW_DEGREES:
        return
    parts, unit = fit.weights**2, "rows"
    if options.cluster is not None and sample.cluster is not None:
        parts, unit = (
            np.asarray(np.bincount(sample.cluster, parts), dtype=np.float64),
            f"clusters of {options.cluster!r}",
        )
    yield Doubt(
        f"A few {unit} carry the estimate, because they are large or heavily weighted: one alone "
        f"gives {parts.max() / parts.sum():.0%} of its variance. That leaves the standard error "
        f"with few degrees of freedom (about {freedom:.0f}), so the interval is wide and "
        "unreliable. Check the weights, and consider capping the largest."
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
