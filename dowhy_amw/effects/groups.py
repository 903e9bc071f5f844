"""The effect in each group of one data set: "Several outcomes, groups and imputations"."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from dowhy_amw.alerts.alert import Alert
from dowhy_amw.alerts.results import Groups
from dowhy_amw.core.arrays import Bools, Floats, Ints, effective_size, totals_by
from dowhy_amw.core.errors import TooFewDrawsError
from dowhy_amw.core.estimator.matched import MatchedSample
from dowhy_amw.core.resampling import BETWEEN_FOLDS
from dowhy_amw.core.sample import ARMS
from dowhy_amw.core.uncertainty.estimates import Distribution, Wald
from dowhy_amw.core.uncertainty.homogeneity import Comparison
from dowhy_amw.core.uncertainty.influence import log_ratio_slopes
from dowhy_amw.estimation.analysis import MANY_LOST_DRAWS, Analysis
from dowhy_amw.inputs.roles.outcome import Outcome

_FEW_ROWS = 10
_FEW_CLUSTERS = 10
# An effective number of clusters below this is one cluster, give or take rounding.
_ONE_CLUSTER = 1.1
_ROUNDING = 1e-12


class GroupedAnalysis:
    """An analysis's effect in each combination of some groups that has rows in the target.

    Parameters
    ----------
    analysis : Analysis
    keys : list of Series
        The group of each of the study's rows, by each modifier.
    is_ranked : bool
        Whether the groups come from held-out predictions. Each fold's outcomes then help to rank
        the others, which can double the variance of a difference between groups.

    Attributes
    ----------
    labels : Index
        Those groups. Every array here has one value for each.
    sizes : ndarray of shape (2, groups)
        Their control and treated rows.
    alerts : dict
        The latest warning of each kind.
    """

    def __init__(self, analysis: Analysis, keys: list[pd.Series], is_ranked: bool = False) -> None:
        self._whole = analysis
        self._is_ranked = is_ranked
        self.alerts: dict[Groups, Alert] = {}
        fit = analysis.fit
        grouped = keys[0].groupby(keys, observed=True, dropna=False)
        labels = grouped.size().index
        self._group = grouped.ngroup().to_numpy(dtype=np.intp, copy=True)
        # One spare group collects the rows outside a subgroup.
        self._num_groups = len(labels) + 1
        if fit.subgroup is not None:
            self._group[~fit.subgroup] = len(labels)
        self._reported = np.arange(len(labels))
        for sample in (matched.sample for matched in fit.repeats):
            self._reported = self._reported[self._count(sample.rows[sample.in_target]) > 0]
        self.labels = labels[self._reported]
        self.sizes = np.array([self._count(fit.sample.rows[fit.sample.arm == arm]) for arm in ARMS])

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_analysis"}

    def estimates(self) -> Floats:
        """Return each group's effect."""
        self._warn(Groups.ONE_ARM, self.sizes.min(axis=0) == 0)
        return self._by_repeat().mean(axis=0)

    def distributions(self) -> list[Distribution]:
        """Return each group's effect with its distribution, whose standard error may be NaN."""
        if self._in_one_cluster.all():
            self._refuse_for_clusters()
        effects = self._distribution
        self._warn(Groups.OFTEN_MISSED, effects.num_undefined > MANY_LOST_DRAWS * effects.num_draws)
        limit = self._whole.fit.study.outcome.largest_effect
        return [
            (self.analytic if is_needed else effects).at(j).within(limit)
            for j, is_needed in enumerate(self._needs_analytic)
        ]

    def means(self) -> Floats:
        """Return each group's risk or mean under control and under treatment, shape (2, groups)."""
        fit = self._analysis.fit
        return np.mean([self._means_of_fit(matched) for matched in fit.repeats], axis=0)

    def events(self) -> Ints | None:
        """Count each group's events among the control and the treated rows, if there are events."""
        sample, events = self._whole.fit.sample, self._whole.fit.study.outcome.events
        if events is None:
            return None
        by_arm = (sample.rows[sample.arm == arm] for arm in ARMS)
        return np.array([self._count(rows[events[rows]]) for rows in by_arm])

    def log_ratios(self) -> list[Distribution]:
        """Return the log of each group's ratio of `means`. It is NaN unless both are positive."""
        statistic = partial(_log_ratios, self._means_of_fit)
        analytic = self._analytic_log_ratios()
        log_ratios = self._analysis.estimates(statistic, lambda: analytic)
        # Draws in which a risk reaches zero would give the ratio no end.
        needs_analytic = (
            self._needs_analytic | (log_ratios.num_undefined > 0) | np.isnan(analytic.scale)
        )
        return [
            (analytic if is_needed else log_ratios).at(j)
            for j, is_needed in enumerate(needs_analytic)
        ]

    def comparison(self) -> tuple[pd.Index, Comparison]:
        """Return the groups that have an interval, and what a test of their differences needs."""
        is_tested = np.isfinite(self.analytic.scale)
        num_tested = np.count_nonzero(is_tested)
        cluster = self._whole.fit.sample.cluster
        num_clusters = np.inf if cluster is None else len(np.unique(cluster))
        if num_clusters <= num_tested or (num_tested < 2 and self._in_one_cluster.any()):
            self._refuse_for_clusters()
        if num_tested < 2:
            raise ValueError(
                "There is no second group with rows of the target to compare with. Group by a "
                "column that varies there."
            )
        analytic = partial(self._analytic_covariance, is_tested)
        try:
            covariance, freedom_of_draws = self._distribution.covariance_of(is_tested, analytic)
        except TooFewDrawsError as error:
            raise ValueError(
                f"Only {error} bootstrap draws hold all {num_tested} groups, too few to compare "
                'them. Use fewer groups, more num_simulations or inference="analytic".'
            ) from None
        widening = np.sqrt(self._factor_for_few_clusters[is_tested])
        covariance = covariance * np.outer(widening, widening)
        covariance += np.diag(self._variance_without_events[is_tested])
        if self._is_ranked:
            covariance *= BETWEEN_FOLDS
        freedom = 1 / (1 / self.analytic.freedom[is_tested] + 1 / freedom_of_draws)
        estimates = self._by_repeat().mean(axis=0)[is_tested]
        return self.labels[is_tested], Comparison(estimates, covariance, freedom, num_clusters)

    @cached_property
    def analytic(self) -> Wald:
        """The analytic inference, which is NaN for a single row or cluster."""
        sizes = self.sizes.sum(axis=0)
        self._warn(Groups.FEW_ROWS, sizes < _FEW_ROWS, needed=_FEW_ROWS)
        self._warn(Groups.FEW_CLUSTERS, self._num_clusters < _FEW_CLUSTERS, needed=_FEW_CLUSTERS)
        is_single = self._in_one_cluster.copy()
        for matched in self._whole.fit.repeats:
            is_single |= self._count(matched.sample.rows) < 2
        plain = Wald.stacked(
            [
                Wald(np.nan, np.nan, np.nan)
                if single
                else self._analysis.wald_in(self._group == group)
                for group, single in zip(self._reported, is_single, strict=True)
            ]
        )
        variances = plain.scale**2 * self._factor_for_few_clusters + self._variance_without_events
        return replace(plain, scale=np.sqrt(variances * self._factor_for_ranking))

    def _analytic_log_ratios(self) -> Wald:
        """Use the delta method. The logarithm takes out the skewness."""
        means, events = self.means(), self.events()
        has_ratio = means.min(axis=0) > _ROUNDING * np.abs(means).max(axis=0)
        if events is not None and self._whole.fit.study.outcome.levels is not None:
            has_ratio &= events.min(axis=0) > 0
        _, unit = _risk_scale(self._whole.fit.study.outcome)
        by_group = []
        for j, group in enumerate(self._reported):
            wald = Wald(np.nan, np.nan, np.nan)
            if has_ratio[j] and np.isfinite(self.analytic.scale[j]):
                slopes = log_ratio_slopes(means[:, j], unit)
                wald = self._analysis.wald_in(self._group == group, slopes).symmetric()
            by_group.append(wald)
        plain = Wald.stacked(by_group)
        widening = np.sqrt(self._factor_for_few_clusters * self._factor_for_ranking)
        control, treated = np.where(has_ratio, means, np.nan)
        return replace(plain, estimate=np.log(treated / control), scale=widening * plain.scale)

    @property
    def _needs_analytic(self) -> Bools:
        """Marks the groups in which resampling would show too little spread."""
        is_thin = (self._num_clusters < _FEW_CLUSTERS) | (self._variance_without_events > 0)
        return is_thin | self._is_ranked

    @property
    def _factor_for_ranking(self) -> Floats:
        """What a variance must be multiplied by. No ranking moves the mean of all the groups."""
        sizes = self.sizes.sum(axis=0)
        return 1 + self._is_ranked * (BETWEEN_FOLDS - 1) * (1 - sizes / sizes.sum())

    @property
    def _means_of_fit(self) -> Callable[[MatchedSample], Floats]:
        scale = _risk_scale(self._whole.fit.study.outcome)
        return partial(_means, self._group, self._num_groups, self._reported, *scale)

    @cached_property
    def _analysis(self) -> Analysis:
        """The analysis with any line that each group needs. A copy derives it anew."""
        return self._whole.within(self._group)

    @cached_property
    def _distribution(self) -> Distribution:
        statistic = self._effects_of_fit
        return self._analysis.estimates(statistic, lambda: self.analytic)

    @property
    def _effects_of_fit(self) -> Callable[[MatchedSample], Floats]:
        # A bound method would send the whole analysis to each worker.
        return partial(_effects, self._group, self._num_groups, self._reported)

    def _by_repeat(self) -> Floats:
        return np.array([self._effects_of_fit(matched) for matched in self._analysis.fit.repeats])

    def _analytic_covariance(self, chosen: Bools) -> Floats:
        repeats = []
        for influence, effects in zip(self._analysis.influences, self._by_repeat(), strict=True):
            errors = [
                influence.expand(self._group == group).error for group in self._reported[chosen]
            ]
            repeats.append(
                Wald.of_covariance(effects[chosen], influence.covariance_of(errors), np.inf)
            )
        return np.asarray(Wald.over_repeats(repeats).covariance)

    @cached_property
    def _num_clusters(self) -> Floats:
        """Each group's effective number of clusters, which is infinite without any."""
        fit = self._whole.fit
        sample = fit.sample
        if sample.cluster is None:
            return np.full(len(self._reported), np.inf)
        group_of_row = self._group[sample.rows]
        weights = fit.weights + sample.mass * sample.in_target
        by_cluster = (
            totals_by(sample.cluster, weights * (group_of_row == group)) for group in self._reported
        )
        return np.array([effective_size(totals) for totals in by_cluster])

    @property
    def _in_one_cluster(self) -> Bools:
        return self._num_clusters < _ONE_CLUSTER

    @property
    def _factor_for_few_clusters(self) -> Floats:
        """What a variance must be multiplied by, since it was taken around the group's own mean."""
        cluster = self._whole.fit.sample.cluster
        if cluster is None:
            return np.ones(len(self._reported))
        counts = self._num_clusters.clip(min=_ONE_CLUSTER)
        total = len(np.unique(cluster))
        return np.where(counts < _FEW_CLUSTERS, counts / (counts - 1) * (total - 1) / total, 1.0)

    @cached_property
    def _variance_without_events(self) -> Floats:
        """The variance that each group gains from an arm with no events, or with nothing else."""
        outcome = self._whole.fit.study.outcome
        variances = np.zeros(len(self._reported))
        if (events := self.events()) is None:
            return variances
        for sizes, counts in zip(self.sizes, events, strict=True):
            is_constant = (counts == 0) | ((counts == sizes) & (outcome.levels is not None))
            # With no event in n rows, the risk may still be 3 / n, which is two standard errors.
            error = 1.5 * outcome.largest_effect / (sizes + 2)
            variances += (is_constant & (sizes > 0)) * error**2
        self._warn(Groups.NO_EVENTS, variances > 0)
        return variances

    def _count(self, rows: Ints) -> Ints:
        return np.bincount(self._group[rows], minlength=self._num_groups)[self._reported]

    def _warn(self, code: Groups, marks: Bools, **fields: Any) -> None:
        if marks.any():
            alert = code(count=marks.sum(), total=len(marks), groups=self.labels[marks], **fields)
            self.alerts[code] = alert
            alert.issue()

    def _refuse_for_clusters(self) -> NoReturn:
        name = self._whole.fit.study.cluster_name or "the exact strata"
        raise ValueError(
            f"There are too few clusters of {name!r} to compare these groups. A group's standard "
            "error comes from the differences between its clusters, so each needs several. Use "
            "fewer groups, or if the clusters themselves are to be compared, leave out cluster."
        )


def _effects(group: Ints, num_groups: int, reported: Ints, matched: MatchedSample) -> Floats:
    return matched.group_effects(group, num_groups)[reported]


def _risk_scale(outcome: Outcome) -> tuple[float, float]:
    """Return the origin and the unit that make the mean of a two-valued outcome a risk."""
    low, high = outcome.levels or (0.0, 1.0)
    return low, high - low


def _means(
    group: Ints, num_groups: int, reported: Ints, origin: float, unit: float, matched: MatchedSample
) -> Floats:
    return (matched.group_means(group, num_groups)[:, reported] - origin) / unit


def _log_ratios(means_of: Callable[[MatchedSample], Floats], matched: MatchedSample) -> Floats:
    means = means_of(matched)
    control, treated = np.where(means > 0, means, np.nan)
    return np.log(treated / control)
