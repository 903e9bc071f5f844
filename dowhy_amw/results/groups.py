"""The effect in each group of a column."""

from collections.abc import Hashable, Iterator
from typing import TYPE_CHECKING, Any

import pandas as pd

from dowhy_amw.alerts.alert import Alert, issue_once
from dowhy_amw.alerts.results import Groups
from dowhy_amw.diagnostics.plots.forest import forest_plot
from dowhy_amw.diagnostics.tables.subgroups import Subgroups
from dowhy_amw.diagnostics.text.wording import FROM_RANKING
from dowhy_amw.effects.by_group import ByGroup, given_modifier, group_keys, named_modifier
from dowhy_amw.effects.groups import GroupedAnalysis
from dowhy_amw.effects.origin import Origin, is_modelled
from dowhy_amw.estimation.findings import Findings
from dowhy_amw.estimation.fit import Fit
from dowhy_amw.inputs.encoding.design import MISSING_LABEL
from dowhy_amw.inputs.roles.groups import checked_bins, is_column_name
from dowhy_amw.inputs.values.columns import require_column
from dowhy_amw.report.added import Addable

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class GroupEffects(Addable):
    """The effect in each group of a column. Get one from `AMWResult.effects_by`."""

    def __init__(self, findings: Findings, column: Any, bins: Any, from_ranking: Any) -> None:
        bins = checked_bins(bins)
        fit = findings.fit
        is_name = is_column_name(column, fit.study.source.columns)
        if is_name:
            require_column(fit.study.source.columns, column, "column to group by")
            modifiers = [named_modifier(each, each.study.source, column) for each in findings.fits]
        else:
            modifiers = [given_modifier(each, column) for each in findings.fits]
        name = modifiers[0].columns[0]
        keys = group_keys(fit, modifiers, bins)
        origins = list(map(Origin, findings.analyses, keys))
        is_ranked = [origin.is_from_ranking(from_ranking) for origin in origins]
        doubts = _doubts(fit, origins[0], name, is_name, any(is_ranked))
        alerts = issue_once(doubts, issued=set())
        by_data_set = [
            GroupedAnalysis(analysis, [own_keys], ranked)
            for analysis, own_keys, ranked in zip(findings.analyses, keys, is_ranked, strict=True)
        ]
        effects = ByGroup(findings, by_data_set)
        self._subgroups = Subgroups(findings, name, effects, any(is_ranked), alerts)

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
        return self._named(self._subgroups.effects.table(level))

    def risks(self, level: float | None = None) -> pd.DataFrame:
        """Return each group's adjusted risk under both arms, or for a numeric outcome its means.

        Parameters
        ----------
        level : float, optional
            As for `tidy`.

        Returns
        -------
        DataFrame
            Indexed by the groups. Columns ``group``, ``num_treated`` and ``num_control``; if the
            outcome is an event, the counts ``events_treated`` and ``events_control``; the risks
            ``control`` and ``treated``; and their ``ratio``, from ``conf_low`` to ``conf_high``.
            Unless both are above zero, the ratio is NaN, with a warning.
        """
        table = self._subgroups.effects.arms(level)
        if len(lacking := table.index[table.ratio.isna()]):
            Groups.NO_RATIO(count=len(lacking), total=len(table), groups=lacking).issue()
        return self._named(table)

    def p_value(self) -> float:
        """Return the p-value for the hypothesis that the effect is the same in all groups.

        It is Wald's test of the differences, which allows for the models and the matches that the
        groups share. For a two-valued outcome it compares risk differences, not ratios.

        Returns
        -------
        float
        """
        return self._subgroups.p_value

    def plot(self, ax: "Axes | None" = None, *, others: Any = ()) -> "Axes":
        """Draw a forest plot, with the overall estimate as a dashed line.

        Parameters
        ----------
        ax : matplotlib Axes, optional
        others : list of GroupEffects, optional
            The same result's effects by further columns. Each column then gets a heading, with
            its `p_value` as the test of interaction.

        Returns
        -------
        Axes
        """
        findings = self._subgroups.findings
        others = list(others) if isinstance(others, list | tuple) else [others]
        if not all(
            isinstance(other, GroupEffects) and other._subgroups.is_of(findings) for other in others
        ):
            raise ValueError(
                "others must list calls of effects_by on this same result, as in "
                'others=[result.effects_by("sex")], because the plot shows one overall effect.'
            )
        return forest_plot([groups._subgroups for groups in (self, *others)], findings, ax)

    def __repr__(self) -> str:
        effects = self._subgroups.effects.estimates().to_string(header=False)
        lines = [f"Effects by {self._subgroups.column}; tidy() adds their intervals", effects]
        if self._subgroups.is_from_ranking:
            lines.append(FROM_RANKING)
        return "\n".join(lines)

    def _named(self, table: pd.DataFrame) -> pd.DataFrame:
        names = [MISSING_LABEL if pd.isna(label) else str(label) for label in table.index]
        table.insert(0, "group", names)
        # An index and a column of one name could not be told apart.
        return table.rename_axis(None) if self._subgroups.column in table.columns else table

    def _for_report(self) -> list[Subgroups]:
        return [self._subgroups]


def _doubts(
    fit: Fit, origin: Origin, name: Hashable, is_column: bool, is_ranked: bool
) -> Iterator[Alert]:
    """Yield any reason to think that the groups are confounded, or were made from the outcomes."""
    if is_column and is_modelled(fit, name):
        return
    if origin.is_from_fitted_effects:
        yield Groups.FLATTER_THEMSELVES()
    elif not is_column:
        yield from origin.check_values(None if is_ranked else name)
    elif not is_ranked:
        yield Groups.NOT_MODELLED(column=name)
