"""Whether the effect differs between rows, by how much, and with which covariates."""

from functools import cached_property

import numpy as np
import pandas as pd

from dowhy_amw.core.resampling import ranked_groups
from dowhy_amw.core.runner import Stream, one_blas_thread
from dowhy_amw.core.sample import ARMS, TREATED
from dowhy_amw.core.uncertainty.homogeneity import heterogeneity_p_value
from dowhy_amw.effects.by_group import ByGroup
from dowhy_amw.effects.held_out import predict_held_out, row_model_of
from dowhy_amw.effects.rows import RowEffects
from dowhy_amw.estimation.analysis import Analysis

# There are five groups if each then has this many rows of the smaller arm, and otherwise three.
_ROWS_PER_GROUP = 30
_SHUFFLED_ROWS = 1000


class Ranking:
    """The rows in order of the effect that models predict without having seen their outcomes.

    Attributes
    ----------
    analysis : Analysis
    p_value : float
    groups : ByGroup
        The AMW effect in groups of rising prediction.
    """

    @one_blas_thread()
    def __init__(self, analysis: Analysis) -> None:
        self.analysis = analysis
        self._rows = RowEffects(analysis, "heterogeneity()")
        fit = analysis.fit
        sample = fit.sample
        model = row_model_of(fit.matched)
        fold, held_out = analysis.derived(predict_held_out, 0)
        weights = sample.mass * model.precision * fit.inside * (sample.arm <= TREATED)
        logit = model.fitted_rows.logits[0]
        self.p_value = heterogeneity_p_value(sample, logit, held_out.outcomes, fold, weights)

        self._effects = held_out.effects
        self._mass = sample.mass * fit.in_target
        smaller_arm = min(np.count_nonzero(weights[sample.arm == arm]) for arm in ARMS)
        num_groups = 5 if smaller_arm >= 5 * _ROWS_PER_GROUP else 3
        self._group = ranked_groups(self._effects, fold, self._mass, num_groups)
        ranks = np.ones(len(fit.study.index), dtype=np.intp)
        ranks[sample.rows] += self._group
        self.groups = ByGroup.of(analysis, [pd.Series(ranks, name="rank")], is_ranked=True)

    @cached_property
    def table(self) -> pd.DataFrame:
        """The groups' effects, as `Heterogeneity.tidy` describes them."""
        table = self.groups.table(None)
        table.insert(0, "predicted", self._predicted())
        return table.rename_axis("group").reset_index()

    def _predicted(self) -> pd.Series:
        """Return each group's mean prediction, by its rank from one."""
        totals = np.bincount(self._group, self._effects * self._mass)
        sizes = np.bincount(self._group, self._mass)
        return pd.Series(totals[sizes > 0] / sizes[sizes > 0], 1 + np.flatnonzero(sizes))

    @cached_property
    def drivers(self) -> pd.DataFrame:
        """How far shuffling each covariate among the target's rows moves their effects."""
        fit = self._rows.analysis.fit
        rng = fit.plan.runner.generator(Stream.RANKING, 1)
        shares = self._mass / self._mass.sum()
        first, second = fit.sample.rows[rng.choice(len(shares), (2, _SHUFFLED_ROWS), p=shares)]
        frame = self._rows.rows(None)[self._rows.columns]
        rows = frame.iloc[first].reset_index(drop=True)
        donors = frame.iloc[second].reset_index(drop=True)
        effects = self._rows.effects_at(rows).estimate
        exact = fit.study.exact
        importance = []
        for name in self._rows.covariates:
            shuffled = rows.copy()
            # The exact columns move together, since only some of their pairs exist.
            for column in exact if name in exact else [name]:
                shuffled[column] = donors[column]
            change = self._rows.effects_at(shuffled).estimate - effects
            importance.append(np.sqrt(np.mean(change**2) / 2))
        names = pd.Series(self._rows.covariates, dtype=object)
        table = pd.DataFrame({"covariate": names, "importance": importance})
        return table.sort_values("importance", ascending=False, kind="stable", ignore_index=True)
