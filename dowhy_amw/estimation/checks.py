"""The reasons to doubt an analysis, in words."""

from collections.abc import Callable, Iterator

import numpy as np

from dowhy_amw.alerts import MANY_LOST_DRAWS, Doubt, OverlapWarning
from dowhy_amw.core.inference import Wald
from dowhy_amw.core.sample import ARM_NAMES, ARMS, CONTROL, TREATED, Sample
from dowhy_amw.core.scores import separates
from dowhy_amw.core.selection import NUM_SPLITS, NUM_VARIANCE_DRAWS, largest_candidate
from dowhy_amw.core.support import NEAR_DONORS, NEAR_LOGIT, Support
from dowhy_amw.estimation.fit import Fit
from dowhy_amw.inputs.columns import list_values
from dowhy_amw.inputs.options import Options
from dowhy_amw.inputs.study import Study

_FEW_CLUSTERS = 30
_FEW_CLUSTERS_IN_AN_ARM = 10
_LEAST_K_TO_BOOTSTRAP = 4
_MANY_STRANDED = 0.1


def require_donors(study: Study, sample: Sample, options: Options) -> None:
    """Raise if the K that the user asked for cannot be supplied."""
    k, grid, donors = options.k, options.k_grid, sample.num_donors()
    if isinstance(k, int) and k > donors:
        raise ValueError(
            f'k={k}, but {_few_donors(study, sample)}. Use a k of at most {donors}, or k="cv".'
        )
    if grid is not None and grid[0] > largest_candidate(sample):
        raise ValueError(f"{_grid_limit(study, sample)}. Give it smaller values.")


def about_fit(fit: Fit, wald: Callable[[], Wald]) -> Iterator[Doubt]:
    """Yield what is known once the estimate is."""
    yield from map(Doubt, fit.study.doubts)
    yield from _grid_too_large(fit)
    if fit.selection is not None:
        yield from _many_redrawn(
            fit.selection.redrawn,
            NUM_VARIANCE_DRAWS + NUM_SPLITS,
            "resamples for choosing K",
            "the choice is unreliable",
        )
    yield from _poor_overlap(fit)
    yield from _no_residuals(fit)
    yield from _few_clusters(fit)
    yield from _reversed_score(fit)


def about_draws(redrawn: int, kept: int) -> Iterator[Doubt]:
    """Yield a doubt if many bootstrap draws could not be fitted."""
    return _many_redrawn(redrawn, kept, "bootstrap draws", "the interval may be too narrow")


def about_small_k(fit: Fit) -> Iterator[Doubt]:
    """Yield a doubt if seekers take too few donors for the bootstrap's theory."""
    # Where scores tie heavily, a seeker shares many donors whatever K is.
    tie_size = min(pool.matcher.mean_tie_size for pool in fit.matched.pools.values())
    if max(fit.k, tie_size) < _LEAST_K_TO_BOOTSTRAP:
        yield Doubt(
            f"K = {fit.k} is too small for the bootstrap to be trusted: its theory needs many "
            f"matches per row. Use a K of {_LEAST_K_TO_BOOTSTRAP} or more, through k or k_grid, or "
            'inference="analytic".'
        )


def _few_donors(study: Study, sample: Sample) -> str:
    return f"an arm of {study.treatment!r} has only {sample.num_donors()} donors"


def _grid_limit(study: Study, sample: Sample) -> str:
    return (
        f"K is chosen on half-samples and {_few_donors(study, sample)}, so k_grid can go up to "
        f"{largest_candidate(sample)}"
    )


def _grid_too_large(fit: Fit) -> Iterator[Doubt]:
    if left_out := [k for k in fit.options.k_grid or () if k > largest_candidate(fit.sample)]:
        yield Doubt(f"{_grid_limit(fit.study, fit.sample)}. Left out: {list_values(left_out)}.")


def _many_redrawn(redrawn: int, kept: int, what: str, consequence: str) -> Iterator[Doubt]:
    if redrawn > MANY_LOST_DRAWS * kept:
        yield Doubt(
            f"{redrawn} of {redrawn + kept} {what} could not be fitted and were redrawn, so "
            f"{consequence}. An arm or subgroup is too small for the models, or the arms barely "
            "overlap. Use fewer covariates or more rows."
        )


def _poor_overlap(fit: Fit) -> Iterator[Doubt]:
    subgroup = fit.subgroup
    supports = {arm: Support.of(fit.matched, arm, subgroup) for arm in fit.matched.pools}
    stranded = {arm: support.num_stranded() for arm, support in supports.items()}
    size = np.count_nonzero(fit.sample.in_target if subgroup is None else subgroup)
    if sum(stranded.values()) <= _MANY_STRANDED * size:
        return
    counts = " and ".join(
        f"{count} have fewer than {NEAR_DONORS} {ARM_NAMES[arm]} rows nearby"
        for arm, count in stranded.items()
        if count
    )
    beyond = sum(support.num_beyond() for support in supports.values())
    remedies = ["a subgroup that both arms cover"]
    for target, donors in (("att", CONTROL), ("atc", TREATED)):
        covered = stranded.get(donors, size) <= _MANY_STRANDED * fit.sample.size(1 - donors)
        if fit.target == "ate" and covered:
            remedies.insert(0, f"the target {target!r}")
    if not fit.options.score_adjustment:
        remedies.append('score_adjustment="spline"')
    yield Doubt(
        f"Poor overlap for {fit.study.treatment!r}: of the {size} target rows, {counts} "
        f"(within {NEAR_LOGIT:g} on the logit of the score), and {beyond} lie beyond every donor. "
        "The estimate rests on the outcome model's extrapolation, and its interval may be too "
        f"narrow. See result.overlap(), and try {' or '.join(remedies)}.",
        OverlapWarning,
    )


def _no_residuals(fit: Fit) -> Iterator[Doubt]:
    sample = fit.sample
    if sample.outcome_levels is None:
        return
    events = sample.outcome == sample.outcome_levels[1]
    for arm, predicted in fit.matched.unadjusted.items():
        own = sample.arm == arm
        if separates(predicted, own & events, own & ~events):
            yield Doubt(
                f"The outcome {fit.study.outcome!r} is constant or predicted perfectly in "
                f"the {ARM_NAMES[arm]} arm. Matching has no residuals to correct there, and "
                "the interval may be too narrow. Use fewer outcome_covariates or more rows."
            )


def _few_clusters(fit: Fit) -> Iterator[Doubt]:
    sample = fit.sample
    if sample.cluster is None:
        return
    total = sample.cluster.max() + 1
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
    treated, control = score[arm == TREATED], score[arm == CONTROL]
    noise = score.std() * np.sqrt(1 / len(treated) + 1 / len(control))
    if treated.mean() < control.mean() - 3 * noise - 1e-9:
        yield Doubt(
            f"The propensity score {fit.options.propensity_score!r} averages "
            f"{treated.mean():.3g} among the treated and {control.mean():.3g} among controls. It "
            f"must be the probability of treatment_value={fit.arm_values[TREATED]!r}."
        )
