"""The effect in each group of a column."""

from collections.abc import Hashable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from dowhy_amw.alerts import warn
from dowhy_amw.diagnostics.findings import Findings
from dowhy_amw.diagnostics.plots.general import groups_plot
from dowhy_amw.estimation.group_effects import ConditionalEffects, group_keys
from dowhy_amw.estimation.pooled_groups import PooledEffects
from dowhy_amw.inputs.encoding.design import MISSING_LABEL
from dowhy_amw.inputs.roles.groups import checked_bins
from dowhy_amw.inputs.values.columns import require_column
from dowhy_amw.report.blocks import Section
from dowhy_amw.report.further import by_group
from dowhy_amw.report.labels import Labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class GroupEffects:
    """The effect in each group of a column. Get one from `AMWResult.effects_by`."""

    def __init__(self, findings: Findings, column: Hashable, bins: Any) -> None:
        (analysis, *_), bins, study = findings.analyses, checked_bins(bins), findings.fit.study
        require_column(study.source.columns, column, "column to group by")
        self._findings, self._column = findings, column
        self._effects = (
            PooledEffects(findings.analyses, column, bins)
            if findings.is_pooled
            else ConditionalEffects(
                analysis, group_keys(analysis.fit, study.source, [column], bins)
            )
        )
        is_modelled = any(block.uses([column]) for block in study.whole_design().blocks)
        if not is_modelled and column not in (analysis.fit.options.exact or ()):
            warn(
                f"The column {column!r} is in neither model. If it affects who is treated or who "
                "drops out, the arms are not comparable within its groups. Add it to the "
                "covariates and estimate again."
            )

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
        return groups_plot(
            self.tidy(), self._column, self._findings.fit, self._findings.estimate, ax
        )

    def __repr__(self) -> str:
        effects = self._effects.estimates().to_string(header=False)
        return f"Effects by {self._column}; tidy() adds their intervals\n{effects}"

    def _section(self, labels: Labels) -> Section:
        try:
            p_value = self.p_value()
        except ValueError:
            p_value = None
        fit, column = labels.fit(self._findings.fit), labels.of(self._column)
        return by_group(self.tidy(), p_value, column, fit, self._findings.estimate)

    @cached_property
    def _p_value(self) -> float:
        return self._effects.p_value()
