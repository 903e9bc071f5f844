"""Effects within groups of rows, formed from effect modifiers."""

from collections.abc import Hashable, Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from dowhy_amw.alerts import MANY_LOST_DRAWS, warn
from dowhy_amw.analysis import Analysis
from dowhy_amw.columns import as_floats, is_number, is_time, list_values, read_column
from dowhy_amw.core.bootstrap import Draws
from dowhy_amw.core.sample import CONTROL, TREATED


class ConditionalEffects:
    """An analysis's effect in each combination of the modifiers' groups that has target rows.

    Parameters
    ----------
    analysis : Analysis
    frame : DataFrame
        The rows of that analysis.
    modifiers : sequence of column names
    num_quantiles : int
        A numeric modifier with more values than this is cut into this many quantile bins.
    """

    def __init__(
        self,
        analysis: Analysis,
        frame: pd.DataFrame,
        modifiers: Sequence[Hashable],
        num_quantiles: int,
    ) -> None:
        for name in modifiers:
            if name in (analysis.study.treatment, analysis.study.outcome):
                raise ValueError(
                    f"{name!r} is the treatment or the outcome, so it cannot be an effect "
                    "modifier. Group by something measured before treatment."
                )
        keys = [_labels(frame, name, num_quantiles) for name in modifiers]
        grouped = keys[0].groupby(keys, observed=True)
        labels = grouped.size().index

        # One spare group collects the rows outside a subgroup.
        self._analysis, self._num_groups = analysis, len(labels) + 1
        self._groups = grouped.ngroup().to_numpy(dtype=np.intp, copy=True)
        if analysis.subgroup is not None:
            self._groups[~analysis.subgroup] = len(labels)

        sample = analysis.sample
        in_target, self._treated, self._controls = (
            np.bincount(self._groups[marked], minlength=self._num_groups)
            for marked in (sample.in_target, sample.arm == TREATED, sample.arm == CONTROL)
        )
        self._reported = np.flatnonzero(in_target[:-1])
        self._labels = labels[self._reported]

    def estimates(self) -> pd.Series:
        """Return each group's effect."""
        one_arm = (np.minimum(self._treated, self._controls) == 0)[self._reported]
        if one_arm.any():
            warn(
                f"{one_arm.sum()} of {len(one_arm)} groups hold rows of one arm only "
                f"({list_values(self._labels[one_arm])}), so their effects are extrapolated by "
                "the outcome models. Use fewer effect modifiers or fewer quantiles."
            )
        effects = self._analysis.terms.group_effects(self._groups, self._num_groups)
        return pd.Series(effects[self._reported], self._labels.copy(), name="estimate")

    def table(self, level: float | None) -> pd.DataFrame:
        """Return each group's effect with its bootstrap inference and its size."""
        level = self._analysis.level(level)
        columns = ["std_error", "conf_low", "conf_high", "p_value"]
        inference = [
            (draws.std_error(), *draws.interval(level), draws.p_value())
            if len(draws.values) > 1
            else (np.nan,) * len(columns)
            for draws in self._draws
        ]
        table = self.estimates().to_frame()
        table[columns] = np.array(inference)
        table["num_treated"] = self._treated[self._reported]
        table["num_control"] = self._controls[self._reported]
        return table

    @cached_property
    def _draws(self) -> list[Draws]:
        every_group = self._analysis.group_draws(self._groups, self._num_groups)
        draws = [every_group[group] for group in self._reported]
        enough = (1 - MANY_LOST_DRAWS) * self._analysis.options.num_simulations
        scarce = np.array([len(group.values) < enough for group in draws])
        if scarce.any():
            warn(
                f"{scarce.sum()} of {len(draws)} groups are so small that many bootstrap draws "
                f"miss them ({list_values(self._labels[scarce])}). Their intervals are too "
                "narrow, or NaN with fewer than two draws. Use fewer effect modifiers or fewer "
                "quantiles."
            )
        return draws


def _labels(frame: pd.DataFrame, name: Hashable, num_quantiles: int) -> pd.Series:
    column = read_column(frame, name, "effect modifier").reset_index(drop=True)
    if not (is_number(column) or is_time(column)) or column.nunique() <= max(2, num_quantiles):
        return column
    if is_number(column):
        column = pd.Series(as_floats(column, "effect modifier"), name=name)
    edges = column.quantile(np.linspace(0, 1, num_quantiles + 1)).tolist()
    lowest, highest = edges[0], edges[-1]
    # A heap at either end, such as zero earnings or a top code, gets a bin of its own.
    if edges[1] == lowest:
        edges.insert(0, lowest - (column[column > lowest].min() - lowest))
    if edges[-2] == highest:
        edges.append(column[column < highest].max())
    return pd.cut(column, sorted(set(edges)), include_lowest=True)
