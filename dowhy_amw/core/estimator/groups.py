"""Removing the bias of matching within groups, where the outcome's slope differs between them.

The score balances the covariates overall. Within a group, a row's matches still lie to one side of
it, and a correction that serves all rows cannot see a slope that only one group has.
"""

from dataclasses import replace

import numpy as np

from dowhy_amw.core.adjustment.corrections import LinesByGroup
from dowhy_amw.core.arrays import Ints
from dowhy_amw.core.estimator.terms import MatchedSample
from dowhy_amw.core.models.scores import without_separation

# The lines are added if the slopes are plain to see, and move a group by this many of its errors.
_BEYOND_CHANCE, _MATTERS = 0.001, 0.25


def with_lines(matched: MatchedSample, groups: Ints) -> MatchedSample:
    """Return a fit with a line in the score for each group. ``groups`` covers the full sample."""
    sample, outcomes = matched.sample, dict(matched.outcomes)
    for arm, score in matched.scores.by_arm.items():
        rows, fit = sample.members(arm), outcomes[arm]
        residuals = sample.outcome[rows] - fit.predicted[rows]
        along = groups[sample.rows], without_separation(score)
        outcomes[arm] = fit.corrected(LinesByGroup(*along, rows, sample.mass[rows], residuals))
    return replace(matched, outcomes=outcomes)


def needs_lines(matched: MatchedSample, groups: Ints, k: int) -> bool:
    """Say whether the groups' effects would be biased without those lines."""
    lined, sample, count = with_lines(matched, groups), matched.sample, int(groups.max()) + 1
    lines = (lined.outcomes[arm].corrections[-1] for arm in matched.pools)
    if min(own.significance() for own in lines if isinstance(own, LinesByGroup)) > _BEYOND_CHANCE:
        return False
    terms, own = lined.terms(k), groups[sample.rows]
    effects = np.nan_to_num(terms.group_effects(groups, count))
    moved = effects - np.nan_to_num(matched.terms(k).group_effects(groups, count))
    parts = sample.mass * (terms.differences() - effects[own] * sample.in_target)
    sizes = np.bincount(own, sample.mass * sample.in_target, count)
    return bool(
        (np.abs(moved) * sizes > _MATTERS * np.sqrt(np.bincount(own, parts**2, count))).any()
    )
