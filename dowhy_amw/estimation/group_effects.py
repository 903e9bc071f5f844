"""Effects within groups of rows, formed from effect modifiers."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import NoReturn

import numpy as np
import pandas as pd

from dowhy_amw.alerts import MANY_LOST_DRAWS, warn
from dowhy_amw.core.arrays import Bools, Floats
from dowhy_amw.core.estimator.support import effective_size
from dowhy_amw.core.estimator.terms import Terms
from dowhy_amw.core.sample import ARMS, CONTROL, TREATED
from dowhy_amw.core.uncertainty.homogeneity import same_in_all
from dowhy_amw.core.uncertainty.laws import Draws, Uncertainty, Wald
from dowhy_amw.estimation.analysis import Analysis
from dowhy_amw.estimation.fit import Fit
from dowhy_amw.inputs.roles.groups import Bins, group_labels
from dowhy_amw.inputs.values.columns import (
    list_values,
)
from dowhy_amw.inputs.values.table import Table

_FEW_ROWS = _FEW_CLUSTERS = 10


def group_keys(
    fit: Fit, source: Table, modifiers: Sequence[Hashable], bins: Bins
) -> list[pd.Series]:
    """Return each row's group by each modifier. A number with many values is cut into bins."""
    for name in modifiers:
        if name in (fit.study.treatment.name, fit.study.outcome.name, fit.options.event):
            raise ValueError(
                f"{name!r} is the treatment or the outcome, so it cannot be an effect "
                "modifier. Group by something measured before treatment."
            )
    rows = fit.study.rows_of(source.frame(dict.fromkeys(modifiers, "effect modifier")))
    fill = fit.options.keeps_gaps
    return [group_labels(rows, name, bins, fill, "effect modifier") for name in modifiers]


class ConditionalEffects:
    """An analysis's effect in each combination of the modifiers' groups that has target rows.

    Parameters
    ----------
    analysis : Analysis
    keys : list of Series
        The group of each of the study's rows, by each modifier.
    """

    def __init__(self, analysis: Analysis, keys: list[pd.Series]) -> None:
        grouped = keys[0].groupby(keys, observed=True, dropna=False)
        labels = grouped.size().index

        # One spare group collects the rows outside a subgroup.
        self._num_groups = len(labels) + 1
        self._groups = grouped.ngroup().to_numpy(dtype=np.intp, copy=True)
        if analysis.fit.subgroup is not None:
            self._groups[~analysis.fit.subgroup] = len(labels)

        self._analysis, sample = analysis.within(self._groups), analysis.fit.sample
        in_target, self._treated, self._controls = (
            np.bincount(self._groups[sample.rows[marked]], minlength=self._num_groups)
            for marked in (sample.in_target, sample.arm == TREATED, sample.arm == CONTROL)
        )
        for other in (own.sample for own in analysis.fit.repeats[1:]):
            in_target *= np.isin(range(len(in_target)), self._groups[other.rows[other.in_target]])
        self._reported = np.flatnonzero(in_target[:-1])
        self.labels = labels[self._reported]

    def estimates(self) -> pd.Series:
        """Return each group's effect."""
        one_arm = (np.minimum(self._treated, self._controls) == 0)[self._reported]
        if one_arm.any():
            warn(
                f"{one_arm.sum()} of {len(one_arm)} groups hold rows of one arm only "
                f"({list_values(self.labels[one_arm])}), so their effects are extrapolated by "
                "the outcome models. Use fewer effect modifiers or fewer quantiles."
            )
        repeats = self._analysis.fit.repeated_terms
        effects = np.mean([t.group_effects(self._groups, self._num_groups) for t in repeats], 0)
        return pd.Series(effects[self._reported], self.labels.copy(), name="estimate")

    def table(self, level: float | None) -> pd.DataFrame:
        """Return each group's effect with its inference and its size."""
        level = self._analysis.inference.level(level)
        if self._in_one_cluster.all():
            self._refuse_for_clusters()
        analytic = self._analysis.fit.options.inference == "analytic"
        columns = ["std_error", "conf_low", "conf_high", "p_value"]
        inference = [
            (np.nan,) * len(columns)
            if law is None
            else (law.std_error(), *law.interval(level), law.p_value())
            for law in (self._walds if analytic else self._drawn_laws())
        ]
        table = self.estimates().to_frame()
        table[columns] = np.array(inference)
        table["num_treated"] = self._treated[self._reported]
        table["num_control"] = self._controls[self._reported]
        return table

    def p_value(self) -> float:
        """Return the p-value for one effect in all the groups that have an interval."""
        estimates, covariance, freedom, units = self.joint_law()
        return same_in_all(estimates.to_numpy(), covariance, freedom, units)

    def freedoms(self) -> pd.Series:
        """Return the degrees of freedom of each group's standard error."""
        return pd.Series([law.freedom if law else np.nan for law in self._walds], self.labels)

    def joint_law(self) -> tuple[pd.Series, Floats, Floats, float]:
        """Return those groups' effects, covariance and degrees of freedom; and the clusters."""
        inference, fit = self._analysis.inference, self._analysis.fit
        tested = np.array([law is not None for law in self._walds])
        groups = self._reported[tested]
        if len(groups) < 2 and self._in_one_cluster.any():
            self._refuse_for_clusters()
        if len(groups) < 2:
            raise ValueError(
                "There is no second group with rows of the target to compare with. Group by a "
                "column that varies there."
            )
        repeats = np.array(
            [t.group_effects(self._groups, self._num_groups) for t in fit.repeated_terms]
        )[:, groups]
        if fit.options.inference == "analytic":
            within = [
                own.covariance_of([own.of_means(self._groups == group)[2] for group in groups])
                for own in inference.influences
            ]
            covariance = np.mean(within, axis=0) + np.cov(repeats.T, bias=True)
            draws = np.inf
        else:
            drawn = self._drawn[tested]
            drawn = drawn[:, ~np.isnan(drawn).any(axis=0)]
            if (draws := drawn.shape[1] - len(groups)) < len(groups):
                raise ValueError(
                    f"Only {drawn.shape[1]} bootstrap draws hold all {len(groups)} groups, too few "
                    "to compare them. Use fewer groups, more num_simulations or "
                    'inference="analytic".'
                )
            covariance = np.cov(drawn) * (drawn.shape[1] - 1) / draws
        freedom = np.array([1 / (1 / law.freedom + 1 / draws) for law in self._walds if law])
        widening = np.sqrt(self._for_few_clusters[tested])
        covariance = covariance * np.outer(widening, widening) + np.diag(
            self._without_events[tested]
        )
        units = np.inf if fit.sample.cluster is None else len(np.unique(fit.sample.cluster))
        if units <= len(groups):
            self._refuse_for_clusters()
        return pd.Series(repeats.mean(axis=0), self.labels[tested]), covariance, freedom, units

    def _refuse_for_clusters(self) -> NoReturn:
        name = self._analysis.fit.options.cluster or "the exact strata"
        raise ValueError(
            f"There are too few clusters of {name!r} to compare these groups. A group's standard "
            "error comes from the differences between its clusters, so each needs several. Use "
            "fewer groups, or if the clusters themselves are to be compared, leave out cluster."
        )

    @cached_property
    def _cluster_counts(self) -> Floats:
        """Each reported group's effective number of clusters; infinite without any."""
        sample = self._analysis.fit.sample
        if sample.cluster is None:
            return np.full(len(self._reported), np.inf)
        own, weights = (
            self._groups[sample.rows],
            self._analysis.fit.weights + sample.mass * sample.in_target,
        )
        return np.array(
            [
                effective_size(
                    np.bincount(sample.cluster, weights * (own == group)).astype(np.float64)
                )
                for group in self._reported
            ]
        )

    @property
    def _in_one_cluster(self) -> Bools:
        return np.asarray(self._cluster_counts < 1.1)

    @property
    def _for_few_clusters(self) -> Floats:
        """What a variance must be multiplied by, since it was taken around the group's own mean."""
        cluster = self._analysis.fit.sample.cluster
        if cluster is None:
            return np.ones(len(self._reported))
        counts, total = self._cluster_counts.clip(min=1.1), len(np.unique(cluster))
        return np.where(counts < _FEW_CLUSTERS, counts / (counts - 1) * (total - 1) / total, 1.0)

    @cached_property
    def _without_events(self) -> Floats:
        """The variance that each group gains from an arm with no events, or nothing else."""
        fit, variances = self._analysis.fit, np.zeros(self._num_groups)
        if (events := fit.study.outcome.events) is None:
            return variances[self._reported]
        for rows in (fit.sample.rows[fit.sample.arm == arm] for arm in ARMS):
            sizes, counts = (
                np.bincount(self._groups[rows], own, self._num_groups)
                for own in (None, events[rows])
            )
            is_constant = (sizes > 0) & (
                (counts == 0) | ((counts == sizes) & (fit.study.outcome.levels is not None))
            )
            # With no event in n rows, the risk may still be 3 / n, which is two standard errors.
            variances += is_constant * (1.5 * fit.study.outcome.largest_effect / (sizes + 2)) ** 2
        if (marked := variances[self._reported] > 0).any():
            warn(
                f"{marked.sum()} of {len(marked)} groups have an arm with no events, or with "
                f"nothing else ({list_values(self.labels[marked])}). Their intervals are widened "
                "by the rule of three, and are only rough. Use fewer groups."
            )
        return variances[self._reported]

    def _drawn_laws(self) -> list[Uncertainty | None]:
        """Return the draws, or the analytic law where resampling would show too little spread."""
        is_poor = (self._cluster_counts < _FEW_CLUSTERS) | (self._without_events > 0)
        limit = self._analysis.fit.study.outcome.largest_effect
        return [
            self._walds[j] if is_poor[j] else own and replace(own, limit=limit)
            for j, own in enumerate(self._draws)
        ]

    @cached_property
    def _walds(self) -> list[Wald | None]:
        analysis = self._analysis
        sizes = (self._treated + self._controls)[self._reported]
        if (small := sizes < _FEW_ROWS).any():
            warn(
                f"{small.sum()} of {len(sizes)} groups have fewer than {_FEW_ROWS} rows "
                f"({list_values(self.labels[small])}). Their intervals are unreliable, or NaN "
                "for a single row. Use fewer effect modifiers or fewer quantiles."
            )
        if (few := self._cluster_counts < _FEW_CLUSTERS).any():
            warn(
                f"{few.sum()} of {len(few)} groups have fewer than {_FEW_CLUSTERS} clusters "
                f"({list_values(self.labels[few])}). Their intervals are unreliable, or NaN for a "
                "single cluster, and so is the test. Use fewer groups."
            )
        laws: list[Wald | None] = []
        for j, rows in enumerate(self._groups == group for group in self._reported):
            is_alone = any(rows[own.sample.rows].sum() < 2 for own in analysis.fit.repeats)
            if is_alone or self._in_one_cluster[j]:
                laws.append(None)
                continue
            law, limit = analysis.inference.wald_of(rows), analysis.fit.study.outcome.largest_effect
            variance = law.scale**2 * self._for_few_clusters[j] + self._without_events[j]
            laws.append(replace(law, scale=np.sqrt(variance), limit=limit))
        return laws

    @cached_property
    def _drawn(self) -> Floats:
        effects = partial(Terms.group_effects, groups=self._groups, num_groups=self._num_groups)
        return np.array(self._analysis.inference.bootstrap(effects).values).T[self._reported]

    @cached_property
    def _draws(self) -> list[Draws | None]:
        # A group's draws leave out the resamples in which it has no target row.
        draws = [Draws(values[~np.isnan(values)]) for values in self._drawn]
        enough = (1 - MANY_LOST_DRAWS) * self._analysis.fit.options.num_simulations
        scarce = np.array([len(group.values) < enough for group in draws])
        if scarce.any():
            warn(
                f"{scarce.sum()} of {len(draws)} groups are so small that many bootstrap draws "
                f"miss them ({list_values(self.labels[scarce])}). Their intervals are too "
                "narrow, or NaN with fewer than two draws. Use fewer effect modifiers or fewer "
                "quantiles."
            )
        return [group if len(group.values) > 1 else None for group in draws]
