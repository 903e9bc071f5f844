"""Effects by group on several imputed data sets, combined by Rubin's rules."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from dowhy_amw.alerts import warn
from dowhy_amw.core.uncertainty.imputation import Rubin, same_in_all_pooled
from dowhy_amw.estimation.analysis import Analysis
from dowhy_amw.estimation.group_effects import ConditionalEffects, group_keys
from dowhy_amw.inputs.roles.groups import Bins, group_labels
from dowhy_amw.inputs.values.columns import list_values


class PooledEffects:
    """It stands in for `ConditionalEffects`. An imputed column is cut at the same points in all."""

    def __init__(self, analyses: Sequence[Analysis], column: Hashable, bins: Bins) -> None:
        self._fit = first = analyses[0].fit
        group_keys(first, first.study.source, [column], bins)
        frames = [own.fit.study.further([column], "effect modifier")[[column]] for own in analyses]
        is_imputed = any(not own.equals(frames[0]) for own in frames)
        stacked = pd.concat(frames if is_imputed else frames[:1])
        keys = group_labels(stacked, column, bins, first.options.keeps_gaps, "effect modifier")
        starts = np.cumsum([0, *map(len, frames)]) * is_imputed
        self._each = [
            ConditionalEffects(own, [keys[start : start + len(frame)].reset_index(drop=True)])
            for own, frame, start in zip(analyses, frames, starts, strict=False)
        ]
        self._labels = labels = self._each[0].labels
        for own in self._each:
            self._labels = self._labels[self._labels.isin(own.labels)]
            labels = labels.append(own.labels)
        if len(lost := labels[~labels.isin(self._labels)].unique()):
            warn(
                f"Some imputations lack the groups {list_values(lost)}, which are left out of the "
                "table."
            )

    def estimates(self) -> pd.Series:
        """Return each group's mean effect."""
        return sum(own.estimates().loc[self._labels] for own in self._each) / len(self._each)

    def table(self, level: float | None) -> pd.DataFrame:
        """Return each group's effect with its inference and its mean size."""
        tables = [own.table(level).loc[self._labels] for own in self._each]
        freedoms = np.mean([own.freedoms().loc[self._labels] for own in self._each], axis=0)
        table, level = (
            sum(tables[1:], tables[0]) / len(tables),
            level or self._fit.options.confidence_level,
        )
        limit = self._fit.study.outcome.largest_effect
        for j, freedom in enumerate(freedoms):
            estimates, errors = np.transpose([own.iloc[j, :2] for own in tables]).tolist()
            law = Rubin.of(estimates, errors, freedom).law
            table.iloc[j, 1:5] = (
                law.scale,
                *np.clip(law.interval(level), -limit, limit),
                law.p_value(),
            )
        return table.round({"num_treated": 0, "num_control": 0}).astype(
            {"num_treated": int, "num_control": int}
        )

    def p_value(self) -> float:
        """Return the p-value for one effect in all groups."""
        each = [own.joint_law() for own in self._each]
        labels = self._labels
        for own, *_ in each:
            labels = labels[labels.isin(own.index)]
        positions = [own.index.get_indexer(labels) for own, *_ in each]
        return same_in_all_pooled(
            np.array([own[0].to_numpy()[at] for own, at in zip(each, positions, strict=True)]),
            np.mean(
                [own[1][np.ix_(at, at)] for own, at in zip(each, positions, strict=True)], axis=0
            ),
            np.mean([own[2][at] for own, at in zip(each, positions, strict=True)], axis=0),
            each[0][3],
        )
