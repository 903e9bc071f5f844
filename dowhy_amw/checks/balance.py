"""Whether the arms still differ after matching."""

from collections.abc import Iterator

import numpy as np
from scipy.special import kolmogi, ndtri

from dowhy_amw.alerts.alert import Alert
from dowhy_amw.alerts.estimate import Matching
from dowhy_amw.checks.advice import best_restriction
from dowhy_amw.core.arrays import Floats, Ints, effective_size
from dowhy_amw.core.balance.moments import evenly_drawn, ks_distance
from dowhy_amw.core.sample import ARMS, CONTROL, TREATED
from dowhy_amw.estimation.fit import Fit
from dowhy_amw.inputs.encoding.design import Block

# An imbalance counts if it passes the customary limit by this many of its standard errors, and
# if chance would seldom make the worst of the columns as bad.
_IMBALANCE = 0.25
_MARGIN = 1.5
_FALSE_ALARMS = 0.02
_FEW_EFFECTIVE = 0.1
_ROWS_FOR_A_SPREAD = 20_000
# A distance counts if it passes this by about two of its standard errors.
_LARGE_DISTANCE = 0.25
# So many draws from each arm find a distance to within the margin.
_DRAWS = 1000
_DRAWS_MARGIN = 0.08


def check_balance(fit: Fit) -> Iterator[Alert]:
    """Yield an alert if the arms differ under the weights, or else would without their tilt."""
    alerts = list(_check_weights(fit))
    if fit.is_tilted and not alerts:
        alerts = [Matching.WITHOUT_BALANCING(alert=own) for own in _check_weights(fit.untilted())]
    if fit.balanced is not None and fit.balanced.is_missed.any():
        # `check_tolerance` speaks of the means that are left.
        alerts = [alert for alert in alerts if alert.code is not Matching.MEANS_DIFFER]
    yield from alerts


def _check_weights(fit: Fit) -> Iterator[Alert]:
    """Yield an alert about the covariate whose mean, or else whose distribution, differs most."""
    sample = fit.sample
    control, treated = weights = [fit.weights * (sample.arm == arm) for arm in ARMS]
    if not (fit.study.score_design.blocks and control.any() and treated.any()):
        return
    sizes = [effective_size(of_arm) for of_arm in weights]
    error = np.sqrt(1 / sizes[CONTROL] + 1 / sizes[TREATED])
    contrast = np.zeros(len(fit.study.index))
    contrast[sample.rows] = treated / treated.sum() - control / control.sum()
    if alerts := list(_check_means(fit, contrast, sizes, error)):
        yield from alerts
        return
    drawn = np.concatenate([sample.rows[evenly_drawn(of_arm, _DRAWS)] for of_arm in weights])
    yield from _check_shapes(fit, contrast, drawn, error)


def _check_means(fit: Fit, contrast: Floats, sizes: list[float], error: float) -> Iterator[Alert]:
    sample, design = fit.sample, fit.study.score_design
    arms = [sample.rows[sample.arm == arm] for arm in ARMS]
    arms = [rows[:: 1 + len(rows) // _ROWS_FOR_A_SPREAD] for rows in arms]
    imbalances = np.concatenate([_imbalances(block, contrast, arms) for block in design.blocks])
    by_chance = -ndtri(_FALSE_ALARMS / (2 * len(imbalances))) * error
    limit = max(_IMBALANCE + _MARGIN * error, by_chance)
    # Weights that have collapsed onto a few rows are no excuse.
    before = min(effective_size(sample.mass[fit.inside & (sample.arm == arm)]) for arm in ARMS)
    if min(sizes) < _FEW_EFFECTIVE * before:
        limit = _IMBALANCE
    if imbalances.max() > limit:
        yield Matching.MEANS_DIFFER(
            column=design.labels[imbalances.argmax()],
            imbalance=imbalances.max(),
            remedies=_remedies(fit),
        )


def _remedies(fit: Fit) -> list[Alert | str]:
    better_score = (
        "a better propensity model" if fit.plan.has_learner else Matching.FLEXIBLE_SCORE()
    )
    remedies: list[Alert | str] = [better_score, "fewer matches, through k"]
    return [*remedies, best_restriction(fit)]


def _check_shapes(fit: Fit, contrast: Floats, drawn: Ints, error: float) -> Iterator[Alert]:
    in_score = {
        name for block in fit.study.score_design.blocks for name in (block.source, *block.variables)
    }
    columns = {
        label: column
        for block in fit.study.listed.blocks
        if block.codes is None and block.source in in_score
        for label, column in zip(block.labels, block.columns, strict=True)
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
        worst = max(distances, key=distances.__getitem__)
        yield Matching.SHAPES_DIFFER(column=worst, distance=distances[worst])


def _imbalances(block: Block, contrast: Floats, arms: list[Ints]) -> Floats:
    """Return the size of each column's contrast, in the arms' pooled standard deviations."""
    if block.codes is None:
        assert block.values is not None
        differences = contrast @ block.values
        variances = [(block.values[rows] - block.values[rows[0]]).var(axis=0) for rows in arms]
    else:
        differences = np.bincount(block.codes, contrast, len(block.labels)).astype(np.float64)
        shares = (
            np.bincount(block.codes[rows], minlength=len(differences)) / len(rows) for rows in arms
        )
        variances = [share * (1 - share) for share in shares]
    spread = np.sqrt(np.mean(variances, axis=0))
    return np.abs(differences) / np.where(spread > 0, spread, np.inf)
