"""The reasons to doubt an analysis, in words."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from dowhy_amw.alerts import MANY_LOST_DRAWS, Doubt, OverlapWarning
from dowhy_amw.core.nuisance import separates
from dowhy_amw.core.sample import ARM_NAMES, ARMS, CONTROL, TREATED
from dowhy_amw.core.selection import NUM_SPLITS, NUM_VARIANCE_DRAWS
from dowhy_amw.core.support import NEAR_DONORS, NEAR_LOGIT, Support

if TYPE_CHECKING:
    from dowhy_amw.analysis import Analysis

_FEW_CLUSTERS = 30
_FEW_CLUSTERS_IN_AN_ARM = 10
_LEAST_K_TO_BOOTSTRAP = 4
_MANY_STRANDED = 0.1


def about_fit(analysis: "Analysis") -> Iterator[Doubt]:
    """Yield what is known once the estimate is."""
    yield from map(Doubt, analysis.study.doubts)
    if analysis.selection is not None:
        yield from _many_redrawn(
            analysis.selection.redrawn,
            NUM_VARIANCE_DRAWS + NUM_SPLITS,
            "resamples for choosing K",
            "the choice is unreliable",
        )
    yield from _poor_overlap(analysis)
    yield from _no_residuals(analysis)
    yield from _few_clusters(analysis)
    yield from _reversed_score(analysis)


def about_draws(redrawn: int, kept: int) -> Iterator[Doubt]:
    """Yield a doubt if many bootstrap draws could not be fitted."""
    return _many_redrawn(redrawn, kept, "bootstrap draws", "the interval may be too narrow")


def about_small_k(analysis: "Analysis") -> Iterator[Doubt]:
    """Yield a doubt if seekers take too few donors for the bootstrap's theory."""
    # Where scores tie heavily, a seeker shares many donors whatever K is.
    tie_size = min(pool.matcher.mean_tie_size for pool in analysis.matched.pools.values())
    if max(analysis.k, tie_size) < _LEAST_K_TO_BOOTSTRAP:
        yield Doubt(
            f"K = {analysis.k} is too small for the bootstrap to be trusted: its theory needs many "
            f"matches per row. Use a K of {_LEAST_K_TO_BOOTSTRAP} or more, through k or k_grid, or "
            'inference="analytic".'
        )


def _many_redrawn(redrawn: int, kept: int, what: str, consequence: str) -> Iterator[Doubt]:
    if redrawn > MANY_LOST_DRAWS * kept:
        yield Doubt(
            f"{redrawn} of {redrawn + kept} {what} could not be fitted and were redrawn, so "
            f"{consequence}. An arm or subgroup is too small for the models, or the arms barely "
            "overlap. Use fewer covariates or more rows."
        )


def _poor_overlap(analysis: "Analysis") -> Iterator[Doubt]:
    subgroup = analysis.subgroup
    supports = {arm: Support.of(analysis.matched, arm, subgroup) for arm in analysis.matched.pools}
    stranded = {arm: support.num_stranded() for arm, support in supports.items()}
    size = np.count_nonzero(analysis.sample.in_target if subgroup is None else subgroup)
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
        covered = stranded.get(donors, size) <= _MANY_STRANDED * analysis.sample.size(1 - donors)
        if analysis.target == "ate" and covered:
            remedies.insert(0, f"the target {target!r}")
    if not analysis.options.score_adjustment:
        remedies.append('score_adjustment="spline"')
    yield Doubt(
        f"Poor overlap for {analysis.study.treatment!r}: of the {size} target rows, {counts} "
        f"(within {NEAR_LOGIT:g} on the logit of the score), and {beyond} lie beyond every donor. "
        "The estimate rests on the outcome model's extrapolation, and its interval may be too "
        f"narrow. See result.overlap(), and try {' or '.join(remedies)}.",
        OverlapWarning,
    )


def _no_residuals(analysis: "Analysis") -> Iterator[Doubt]:
    sample = analysis.sample
    if sample.outcome_levels is None:
        return
    events = sample.outcome == sample.outcome_levels[1]
    for arm, predicted in analysis.nuisance.unadjusted.items():
        own = sample.arm == arm
        if separates(predicted, own & events, own & ~events):
            yield Doubt(
                f"The outcome {analysis.study.outcome!r} is constant or predicted perfectly in "
                f"the {ARM_NAMES[arm]} arm. Matching has no residuals to correct there, and "
                "the interval may be too narrow. Use fewer outcome_covariates or more rows."
            )


def _few_clusters(analysis: "Analysis") -> Iterator[Doubt]:
    sample = analysis.sample
    if sample.cluster is None:
        return
    total = sample.cluster.max() + 1
    controls, treated = (len(np.unique(sample.cluster[sample.arm == arm])) for arm in ARMS)
    if total < _FEW_CLUSTERS or min(controls, treated) < _FEW_CLUSTERS_IN_AN_ARM:
        yield Doubt(
            f"{analysis.options.cluster!r} has only {total} clusters, {treated} with treated rows "
            f"and {controls} with controls. With fewer than {_FEW_CLUSTERS}, or "
            f"{_FEW_CLUSTERS_IN_AN_ARM} in an arm, intervals tend to be too narrow."
        )


def _reversed_score(analysis: "Analysis") -> Iterator[Doubt]:
    score, arm = analysis.study.supplied_score, analysis.sample.arm
    if score is None:
        return
    treated, control = score[arm == TREATED], score[arm == CONTROL]
    noise = score.std() * np.sqrt(1 / len(treated) + 1 / len(control))
    if treated.mean() < control.mean() - 3 * noise - 1e-9:
        yield Doubt(
            f"The propensity score {analysis.options.propensity_score!r} averages "
            f"{treated.mean():.3g} among the treated and {control.mean():.3g} among controls. It "
            f"must be the probability of treatment_value={analysis.arm_values[TREATED]!r}."
        )
