"""Warnings that the arms still differ after matching."""

from collections.abc import Iterator

import numpy as np
from scipy.special import kolmogi, ndtri

from dowhy_amw.alerts import Doubt
from dowhy_amw.core.arrays import Floats, Ints
from dowhy_amw.core.checks.distance import evenly_drawn, ks_distance
from dowhy_amw.core.estimator.support import effective_size
from dowhy_amw.core.sample import ARMS, CONTROL, TREATED
from dowhy_amw.estimation.fit import Fit
from dowhy_amw.inputs.encoding.design import Block

# An imbalance counts if it passes the customary limit by this many of its standard errors, and
# if chance would seldom make the worst of the columns as bad.
_IMBALANCE, _MARGIN, _FALSE_ALARMS = 0.25, 1.5, 0.02
_FEW_EFFECTIVE = 0.1
_ROWS_FOR_A_SPREAD = 20_000
# A distance counts if it passes this by about two of its standard errors.
_LARGE_DISTANCE = 0.25
# So many draws from each arm find a distance to within the margin.
_DRAWS, _DRAWS_MARGIN = 1000, 0.08


def about_balance(fit: Fit) -> Iterator[Doubt]:
    """Yield a doubt about the covariate whose mean, or else whose distribution, differs most."""
    sample, study = fit.sample, fit.study
    own = [fit.weights * (sample.arm == arm) for arm in ARMS]
    if not study.score_design.blocks or not all(part.any() for part in own):
        return
    sizes = [effective_size(part) for part in own]
    contrast = np.zeros(len(study.index))
    contrast[sample.rows] = own[TREATED] / own[TREATED].sum() - own[CONTROL] / own[CONTROL].sum()
    error = np.sqrt(1 / sizes[CONTROL] + 1 / sizes[TREATED])
    drawn = np.concatenate([sample.rows[evenly_drawn(part, _DRAWS)] for part in own])
    yield from list(_of_means(fit, contrast, sizes, error)) or _of_shapes(
        fit, contrast, drawn, error
    )


def _of_means(fit: Fit, contrast: Floats, sizes: list[float], error: float) -> Iterator[Doubt]:
    sample, study = fit.sample, fit.study
    arms = [sample.rows[sample.arm == arm] for arm in ARMS]
    arms = [rows[:: 1 + len(rows) // _ROWS_FOR_A_SPREAD] for rows in arms]
    gaps = np.concatenate(
        [_imbalances(block, contrast, arms) for block in study.score_design.blocks]
    )
    worst, label = gaps.max(), study.score_design.labels[gaps.argmax()]
    by_chance = -ndtri(_FALSE_ALARMS / (2 * len(gaps))) * error
    # Weights that have collapsed onto a few rows are no excuse.
    has_collapsed = min(sizes) < _FEW_EFFECTIVE * min(
        effective_size(sample.mass[fit.inside & (sample.arm == arm)]) for arm in ARMS
    )
    if worst > (_IMBALANCE if has_collapsed else max(_IMBALANCE + _MARGIN * error, by_chance)):
        yield Doubt(
            f"Matching left {label!r} out of balance by {worst:.2f} standard deviations, with "
            f"effective sample sizes of {sizes[TREATED]:.0f} treated and {sizes[CONTROL]:.0f} "
            "controls. The estimate is biased if the outcome model is wrong in that covariate. See "
            "result.balance(), and try a better propensity model, a smaller k, another target or "
            "trim."
        )


def _of_shapes(fit: Fit, contrast: Floats, drawn: Ints, error: float) -> Iterator[Doubt]:
    in_score = {name for b in fit.study.score_design.blocks for name in (b.source, *b.variables)}
    columns = {
        label: column
        for block in fit.study.listed.blocks
        if block.values is not None and block.source in in_score
        for label, column in zip(block.labels, block.values.T, strict=True)
    }
    limit = max(_LARGE_DISTANCE + error, kolmogi(_FALSE_ALARMS / max(1, len(columns))) * error)
    # Sorting every column of a large table would take as long as the estimate.
    signs = np.repeat([-1 / _DRAWS, 1 / _DRAWS], _DRAWS)
    distances = {
        label: float(ks_distance(column, contrast))
        for label, column in columns.items()
        if ks_distance(column[drawn], signs) > limit - _DRAWS_MARGIN
    }
    if max(distances.values(), default=0.0) > limit:
        label = max(distances, key=lambda own: distances[own])
        yield Doubt(
            f"After matching, the distribution of {label!r} still differs between the arms, with a "
            f"Kolmogorov-Smirnov distance of {distances[label]:.2f}. The estimate is biased if the "
            'outcome model is wrong there. Use preset="flexible", give the covariate a spline '
            "with a formula, or keep only the range that both arms share."
        )


def _imbalances(block: Block, contrast: Floats, arms: list[Ints]) -> Floats:
    """Return the size of each column's contrast, in the arms' pooled standard deviations."""
    if block.codes is None:
        assert block.values is not None
        gaps = contrast @ block.values
        variances = [(block.values[rows] - block.values[rows[0]]).var(axis=0) for rows in arms]
    else:
        gaps = np.bincount(block.codes, contrast, len(block.labels)).astype(np.float64)
        shares = (np.bincount(block.codes[rows], minlength=len(gaps)) / len(rows) for rows in arms)
        variances = [share * (1 - share) for share in shares]
    spread = np.sqrt(np.mean(variances, axis=0))
    return np.asarray(np.abs(gaps) / np.where(spread > 0, spread, np.inf))
