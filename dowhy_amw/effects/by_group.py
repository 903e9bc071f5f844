"""Each row's group, and the table and the test of the groups' effects, pooled over imputations."""

from collections.abc import Hashable, Sequence
from functools import reduce
from itertools import pairwise
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from dowhy_amw.alerts.alert import Alert
from dowhy_amw.alerts.results import Groups, Pooling
from dowhy_amw.core.arrays import Floats, Ints
from dowhy_amw.core.sample import CONTROL, TREATED
from dowhy_amw.core.uncertainty.estimates import Distribution
from dowhy_amw.core.uncertainty.homogeneity import same_in_all_pooled
from dowhy_amw.core.uncertainty.imputation import Rubin
from dowhy_amw.effects.groups import GroupedAnalysis
from dowhy_amw.estimation.analysis import Analysis
from dowhy_amw.estimation.findings import Findings
from dowhy_amw.estimation.fit import Fit
from dowhy_amw.inputs.options.declared import KEEPS_GAPS
from dowhy_amw.inputs.roles.groups import Bins, group_labels
from dowhy_amw.inputs.values.table import Table


class ByGroup:
    """The effects in the groups that every data set has."""

    def __init__(self, findings: Findings, by_data_set: Sequence[GroupedAnalysis]) -> None:
        self._findings = findings
        self._by_data_set = by_data_set
        all_labels = [grouped.labels for grouped in by_data_set]
        self._labels = _in_all(all_labels)
        self._positions = [_positions(labels, self._labels) for labels in all_labels]
        seen = reduce(pd.Index.append, all_labels)
        if len(seen) > len(self._labels) * len(all_labels):
            Pooling.GROUPS_LOST(groups=seen[~seen.isin(self._labels)].unique()).issue()

    def __len__(self) -> int:
        return len(self._labels)

    @classmethod
    def of(cls, analysis: Analysis, keys: list[pd.Series], is_ranked: bool = False) -> "ByGroup":
        """Group one analysis; `GroupedAnalysis` describes the arguments."""
        return cls(Findings([analysis]), [GroupedAnalysis(analysis, keys, is_ranked)])

    def alerts(self) -> list[Alert]:
        """Return the warnings about `table`, which does not issue all of them a second time."""
        return [
            grouped.alerts[code]
            for grouped in self._by_data_set
            for code in Groups
            if code in grouped.alerts
        ]

    def estimates(self) -> pd.Series:
        """Return each group's effect."""
        effects = self._mean([grouped.estimates() for grouped in self._by_data_set])
        return pd.Series(effects, self._labels.copy(), name="estimate")

    def table(self, level: float | None) -> pd.DataFrame:
        """Return each group's effect with its inference and its size."""
        level = self._findings.level(level)
        table = pd.DataFrame(
            [effect.table(level) for effect in self._distributions()], self._labels.copy()
        )
        table["estimate"] = self.estimates().to_numpy()
        sizes = self._mean([grouped.sizes.T for grouped in self._by_data_set]).round().astype(int)
        return table.assign(num_treated=sizes[:, TREATED], num_control=sizes[:, CONTROL])

    def p_value(self) -> float:
        """Return the p-value for one effect in all the groups that have an interval."""
        comparisons = [grouped.comparison() for grouped in self._by_data_set]
        tested = _in_all([labels for labels, _ in comparisons])
        return same_in_all_pooled(
            [groups.take(_positions(labels, tested)) for labels, groups in comparisons]
        )

    def arms(self, level: float | None) -> pd.DataFrame:
        """Return the table that `GroupEffects.risks` describes. A ratio may be NaN."""
        level = self._findings.level(level)
        columns: dict[str, Any] = {}
        counts = {"num": [grouped.sizes for grouped in self._by_data_set]}
        events = [own for grouped in self._by_data_set if (own := grouped.events()) is not None]
        if len(events) == len(self._by_data_set):
            counts["events"] = events
        for name, by_data_set in counts.items():
            control, treated = self._mean([own.T for own in by_data_set]).round().astype(int).T
            columns |= {f"{name}_treated": treated, f"{name}_control": control}
        control, treated = self._mean([grouped.means().T for grouped in self._by_data_set]).T
        log_ratios = self._pooled([grouped.log_ratios() for grouped in self._by_data_set])
        ratio, low, high = np.exp([[log.estimate, *log.interval(level)] for log in log_ratios]).T
        columns |= {"control": control, "treated": treated, "ratio": ratio}
        return pd.DataFrame(columns | {"conf_low": low, "conf_high": high}, self._labels.copy())

    def _distributions(self) -> list[Distribution]:
        return self._pooled([grouped.distributions() for grouped in self._by_data_set])

    def _pooled(self, by_data_set: list[list[Distribution]]) -> list[Distribution]:
        if not self._findings.is_pooled:
            return by_data_set[0]
        freedom = self._mean([grouped.analytic.freedom for grouped in self._by_data_set])
        pooled = []
        for j, positions in enumerate(zip(*self._positions, strict=True)):
            imputations = [
                of_data_set[at] for of_data_set, at in zip(by_data_set, positions, strict=True)
            ]
            pooled.append(Rubin.of(imputations, freedom[j]).pooled.within(imputations[0].limit))
        return pooled

    def _mean(self, by_data_set: list[Any]) -> Floats:
        aligned = [values[at] for values, at in zip(by_data_set, self._positions, strict=True)]
        return np.mean(aligned, axis=0)


def _in_all(indexes: list[pd.Index]) -> pd.Index:
    return reduce(lambda kept, labels: kept[kept.isin(labels)], indexes)


def _positions(labels: pd.Index, wanted: pd.Index) -> Ints:
    return np.arange(len(labels)) if labels.equals(wanted) else labels.get_indexer(wanted)


def named_modifier(fit: Fit, source: Table, name: Hashable) -> pd.DataFrame:
    """Return the study's rows of a column to group by, as a frame."""
    if name in (fit.study.treatment.name, fit.study.outcome.name, fit.study.event_name):
        _refuse_to_group(repr(name))
    return fit.study.rows_of(source.frame({name: "effect modifier"})[[name]])


def given_modifier(fit: Fit, values: Any) -> pd.DataFrame:
    """Return the same for a Series or an array."""
    study = fit.study
    column = study.row_values(values, "The column to group by")
    codes = pd.factorize(column)[0]
    events = () if study.outcome.events is None else (study.outcome.events,)
    for barred in (study.treatment.level_of_row, study.outcome.values, *events):
        if np.array_equal(codes, pd.factorize(barred)[0]) and _ranks_alike(column, barred):
            _refuse_to_group("The column to group by")
    return column.to_frame("group" if column.name is None else column.name)


def group_keys(fit: Fit, modifiers: Sequence[pd.DataFrame], bins: Bins) -> list[pd.Series]:
    """Return each row's group, from the modifier in each data set.

    A number with many values is cut into bins, at the same points in all data sets.
    """
    first = modifiers[0]
    is_imputed = any(not modifier.equals(first) for modifier in modifiers[1:])
    stacked = pd.concat(modifiers) if is_imputed else first
    keeps_gaps = fit.study.missing in KEEPS_GAPS
    keys = group_labels(stacked, first.columns[0], bins, keeps_gaps, "effect modifier")
    if not is_imputed:
        return [keys] * len(modifiers)
    starts = np.cumsum([0, *map(len, modifiers)])
    return [keys[start:stop].reset_index(drop=True) for start, stop in pairwise(starts)]


def _ranks_alike(column: pd.Series, values: Any) -> bool:
    """Say whether two columns with the same ties are one, which many ties show by themselves."""
    return not column.is_unique or np.array_equal(column.rank(), pd.Series(values).rank())


def _refuse_to_group(what: str) -> NoReturn:
    raise ValueError(
        f"{what} is the treatment or the outcome, so it cannot be an effect modifier. Group by "
        "something measured before treatment."
    )
