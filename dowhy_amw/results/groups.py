"""The effect in each group of a column."""

from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dowhy_amw.diagnostics.plots.general import groups_plot
from dowhy_amw.effects.by_group import ByGroup
from dowhy_amw.effects.grouping import (
    check_modelled,
    follows_ranking,
    given_modifier,
    group_keys,
    named_modifier,
)
from dowhy_amw.effects.groups import GroupedAnalysis
from dowhy_amw.estimation.findings import Findings
from dowhy_amw.inputs.encoding.design import MISSING_LABEL
from dowhy_amw.inputs.roles.groups import checked_bins
from dowhy_amw.inputs.values.columns import require_column
from dowhy_amw.labels import Labels
from dowhy_amw.report.blocks import Section
from dowhy_amw.report.further import by_group

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class GroupEffects:
    """The effect in each group of a column. Get one from `AMWResult.effects_by`."""

    def __init__(self, findings: Findings, column: Any, bins: Any) -> None:
        bins = checked_bins(bins)
        is_name = isinstance(column, Hashable) and not hasattr(column, "__array__")
        if is_name or isinstance(column, np.generic):
            require_column(findings.fit.study.source.columns, column, "column to group by")
            modifiers = [named_modifier(fit, fit.study.source, column) for fit in findings.fits]
            check_modelled(findings.fit, column)
        else:
            modifiers = [given_modifier(fit, column) for fit in findings.fits]
        by_data_set = [
            GroupedAnalysis(analysis, [keys], is_ranked=follows_ranking(analysis, keys))
            for analysis, keys in zip(
                findings.analyses, group_keys(findings.fit, modifiers, bins), strict=True
            )
        ]
        self._findings = findings
        self._column = modifiers[0].columns[0]
        self._effects = ByGroup(findings, by_data_set)

    def tidy(self, level: float | None = None) -> pd.DataFrame:
        """Return one row for each group that has rows in the target population.

        Parameters
        ----------
        level : float, optional
            As for `AMWResult.conf_int`. The intervals hold for one group at a time.

        Returns
        -------
        DataFrame
            Indexed by the groups. Columns ``group`` (its name as text), ``estimate``,
            ``std_error``, ``conf_low``, ``conf_high``, ``p_value``, ``num_treated`` and
            ``num_control``.
        """
        table = self._effects.table(level)
        names = [MISSING_LABEL if pd.isna(label) else str(label) for label in table.index]
        table.insert(0, "group", names)
        # An index and a column of one name could not be told apart.
        return table.rename_axis(None) if self._column in table.columns else table

    def p_value(self) -> float:
        """Return the p-value for the hypothesis that the effect is the same in all groups.

        It is Wald's test of the differences, which allows for the models and the matches that the
        groups share. For a two-valued outcome it compares risk differences, not ratios.

        Returns
        -------
        float
        """
        return self._p_value

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw a forest plot, with the overall estimate as a dashed line.

        Parameters
        ----------
        ax : matplotlib Axes, optional

        Returns
        -------
        Axes
        """
        return groups_plot(self.tidy(), self._column, self._findings, ax)

    def __repr__(self) -> str:
        effects = self._effects.estimates().to_string(header=False)
        return f"Effects by {self._column}; tidy() adds their intervals\n{effects}"

    def _section(self, labels: Labels) -> Section:
        try:
            p_value = self.p_value()
        except ValueError:
            p_value = None
        findings = replace(self._findings, labels=labels)
        return by_group(self.tidy(), p_value, labels.of(self._column), findings)

    @cached_property
    def _p_value(self) -> float:
        return self._effects.p_value()
