"""Removing the bias of matching within groups, where the outcome's slope differs between them.

The score balances the covariates overall. Within a group, a row's matches still lie to one side of
it, and a correction that serves all rows cannot see a slope that only one group has.
"""

from dataclasses import replace

import numpy as np

from dowhy_amw.core.adjustment.corrections import LinesByGroup
from dowhy_amw.core.arrays import Ints
from dowhy_amw.core.estimator.matched import MatchedSample
from dowhy_amw.core.models.scores import without_separation

# The lines are added if the slopes pass this p-value, and move a group by this many of its errors.
_BEYOND_CHANCE = 0.001
_MATTERS = 0.25


def with_lines(matched: MatchedSample, groups: Ints) -> MatchedSample:
    """Return a fit with a line in the score for each group. ``groups`` covers the full sample."""
    return replace(matched, adjusted=matched.adjusted.corrected(_lines(matched, groups)))


def needs_lines(matched: MatchedSample, groups: Ints) -> bool:
    """Say whether the groups' effects would be biased without those lines."""
    lines = _lines(matched, groups)
    if min(of_arm.significance() for of_arm in lines.values()) > _BEYOND_CHANCE:
        return False
    sample = matched.sample
    group = groups[sample.rows]
    num_groups = int(groups.max()) + 1
    corrected = replace(matched, adjusted=matched.adjusted.corrected(lines))
    effects = np.nan_to_num(corrected.group_effects(groups, num_groups))
    moved = effects - np.nan_to_num(matched.group_effects(groups, num_groups))

    influence = sample.mass * (corrected.differences() - effects[group] * sample.in_target)
    sizes = np.bincount(group, sample.mass * sample.in_target, num_groups)
    errors_of_totals = np.sqrt(np.bincount(group, influence**2, num_groups))
    return bool((np.abs(moved) * sizes > _MATTERS * errors_of_totals).any())


def _lines(matched: MatchedSample, groups: Ints) -> dict[int, LinesByGroup]:
    sample = matched.sample
    lines = {}
    for arm, score in matched.scores.by_arm.items():
        rows = sample.members(arm)
        residuals = sample.outcome[rows] - matched.predicted[arm][rows]
        lines[arm] = LinesByGroup(
            groups[sample.rows], without_separation(score), rows, sample.mass[rows], residuals
        )
    return lines
