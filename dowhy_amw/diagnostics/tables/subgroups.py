"""One variable's groups, as a forest plot and a report show them."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dowhy_amw.alerts.alert import Alert
from dowhy_amw.effects.by_group import ByGroup
from dowhy_amw.estimation.findings import Findings
from dowhy_amw.labels import Labels


@dataclass(frozen=True, eq=False)
class Subgroups:
    """A column, and the effects in its groups.

    Attributes
    ----------
    is_from_ranking : bool
        Whether the intervals allow for groups that were cut from held-out predictions.
    alerts : sequence of Alert
        The warnings about where the groups came from.
    """

    findings: Findings
    column: Hashable
    effects: ByGroup
    is_from_ranking: bool
    alerts: Sequence[Alert]

    @cached_property
    def p_value(self) -> float:
        """That of the test of interaction."""
        return self.effects.p_value()

    @property
    def p_value_if_any(self) -> float | None:
        """The same, or None if the groups cannot be compared."""
        try:
            return self.p_value
        except ValueError:
            return None

    def is_of(self, findings: Findings) -> bool:
        """Say whether they divide that very result."""
        return list(self.findings.analyses) == list(findings.analyses)

    def named(self, table: pd.DataFrame, labels: Labels) -> pd.DataFrame:
        """Add each group's ``name`` in words. Groups that the user named come in that order."""
        groups = table.index
        ranges = groups.categories if isinstance(groups, pd.CategoricalIndex) else groups
        rank = {value: j for j, value in enumerate(labels.levels.get(self.column, ()))}
        order = np.argsort([rank.get(group, len(rank)) for group in groups], kind="stable")
        table = table.assign(name=[self._name(group, ranges, labels) for group in groups])
        return table.iloc[order].reset_index(drop=True)

    def _name(self, group: Any, ranges: pd.Index, labels: Labels) -> str:
        if pd.isna(group):
            return "missing"
        if not isinstance(group, pd.Interval) or labels.names_level(self.column, group):
            return labels.level(self.column, group)
        low, high = (labels.level(None, end) for end in (group.left, group.right))
        lower, upper = ("over", "up to") if group.closed_right else ("from", "under")
        if len(ranges) > 1 and group == ranges[0] and group.closed_right:
            return f"{upper} {high}"
        if high == "inf" or (len(ranges) > 1 and group == ranges[-1] and group.closed_right):
            return f"{lower} {low}"
        return f"{upper} {high}" if low == "-inf" else f"{lower} {low}, {upper} {high}"
