"""Where a user's groups came from, as far as their values show. A rule makes two groups."""

import hashlib
from collections.abc import Hashable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.tree import DecisionTreeClassifier

from dowhy_amw.alerts.alert import Alert
from dowhy_amw.alerts.results import Groups
from dowhy_amw.checks.leaks import is_cut_of_covariate, is_cut_of_outcome
from dowhy_amw.core.arrays import Floats, Ints, are_ranges, determines
from dowhy_amw.core.bias.association import goes_beyond
from dowhy_amw.core.models.standardised import Standardised
from dowhy_amw.core.runner import Runner, one_blas_thread
from dowhy_amw.core.sample import TREATED
from dowhy_amw.effects.rows import RowEffects, predicts_effects
from dowhy_amw.estimation.analysis import Analysis
from dowhy_amw.estimation.fit import Fit
from dowhy_amw.inputs.options.arguments import check_choice

_MOST_ROWS = 5000
# Groups are a few conditions if a tree finds them with so many leaves, of so many rows on average.
_MOST_LEAVES = 16
_ROWS_PER_LEAF = 25


class Origin:
    """The groups ``keys`` of an analysis's rows, and what they may have been made from."""

    def __init__(self, analysis: Analysis, keys: Any) -> None:
        self._analysis = analysis
        self._group: Ints = pd.factorize(keys, use_na_sentinel=False)[0]

    def is_from_ranking(self, stated: bool | None = None) -> bool:
        """Say whether they were cut from held-out predictions. Unless that is stated, guess."""
        check_choice("from_ranking", stated, [None, False, True])
        if stated is not None:
            return bool(stated)
        if self.is_from_fitted_effects:
            return False
        held_out = self.predictions([self._analysis], held_out=True)
        return held_out is not None and are_ranges(self._group, held_out[0])

    def predictions(self, analyses: Sequence[Analysis], held_out: bool) -> Floats | None:
        """Return some arms' effects in each row, unless the groups cannot have come from those."""
        if not self._may_be_predicted or (held_out and self._is_few_conditions):
            return None
        try:
            return np.array([own.derived(predicted_effects, held_out) for own in analyses])
        except ValueError:
            # There are too few rows to hold any out, so nobody can have done so.
            return None

    @cached_property
    def is_from_fitted_effects(self) -> bool:
        """Whether they were cut from predictions that have seen the same outcomes."""
        return self.follows_effects_less(np.zeros(len(self._group)))

    def follows_effects_less(self, cost: Floats) -> bool:
        """Say whether they were cut from those predictions less a cost."""
        if not self._may_be_predicted:
            return False
        return are_ranges(self._group, self._analysis.derived(predicted_effects, False) - cost)

    def check_values(self, name: Hashable) -> Iterator[Alert]:
        """Yield an alert if a Series or an array is evidently no function of the covariates."""
        fit = self._analysis.fit
        if self._is_of_one_covariate:
            return
        if is_cut_of_outcome(fit.study, self._group):
            yield Groups.BEYOND_COVARIATES(column=fit.study.outcome.name)
        elif self._is_few_conditions:
            return
        elif name in fit.study.source.columns and name not in fit.study.columns_read:
            yield Groups.NOT_MODELLED(column=name)
        elif related := self._related_beyond_covariates():
            yield Groups.BEYOND_COVARIATES(column=related[0])

    @cached_property
    def _may_be_predicted(self) -> bool:
        fit = self._analysis.fit
        return predicts_effects(fit) and not is_cut_of_covariate(fit.study, self._group)

    @property
    def _is_of_one_covariate(self) -> bool:
        study = self._analysis.fit.study
        factors = [study.stratum, *(block.codes for block in study.listed.blocks)]
        is_of_factor = any(
            determines(codes + 1, self._group) for codes in factors if codes is not None
        )
        return is_of_factor or is_cut_of_covariate(study, self._group)

    @cached_property
    def _is_few_conditions(self) -> bool:
        """Whether they are a few conditions on the covariates, which no fold had a part in."""
        group = self._group[self._analysis.fit.sample.rows[self._some]]
        num_leaves = min(_MOST_LEAVES, len(group) // _ROWS_PER_LEAF)
        if num_leaves < max(2, len(np.unique(group))):
            return False
        tree = DecisionTreeClassifier(max_leaf_nodes=num_leaves, random_state=0)
        x = np.vstack([self._covariates.x, self._covariates.labels]).T
        return bool((tree.fit(x, group).predict(x) == group).all())

    @one_blas_thread()
    def _related_beyond_covariates(self) -> list[Hashable]:
        """Name the outcome and the treatment, if the groups tell more of them than covariates."""
        fit, some = self._analysis.fit, self._some
        arm = fit.sample.arm[some]
        expected = np.choose(arm, fit.row_means[0][:, some])
        residuals = {
            fit.study.outcome.name: fit.sample.outcome[some] - expected,
            fit.study.treatment.name: arm - expit(fit.matched.scores.logits[0, some]),
        }
        group = self._group[fit.sample.rows[some]]
        runner = Runner(fit.plan.runner.seed)
        return [
            name
            for name, left in residuals.items()
            if goes_beyond(self._covariates, group, left, runner)
        ]

    @cached_property
    def _some(self) -> Ints:
        """The positions of enough of the two arms' rows to judge by."""
        compared = np.flatnonzero(self._analysis.fit.sample.arm <= TREATED)
        return np.sort(np.random.default_rng(0).permutation(compared)[:_MOST_ROWS])

    @cached_property
    def _covariates(self) -> Standardised:
        fit = self._analysis.fit
        rows = fit.sample.rows[self._some]
        blocks = fit.study.listed.blocks
        numbers = [block.values[rows] for block in blocks if block.values is not None]
        factors = [block.codes[rows] + 1 for block in blocks if block.codes is not None]
        matrix = np.hstack([np.empty((len(rows), 0)), *numbers])
        return Standardised.of(matrix, factors, np.arange(len(rows)))


def predicted_effects(analysis: Analysis, held_out: bool) -> Floats:
    """Return the effect in each of the study's rows, where the analysis can predict it."""
    return RowEffects(analysis, "Each row's effect").in_study(held_out)


def is_modelled(fit: Fit, column: Hashable) -> bool:
    """Say whether the models or the exact strata know of a column."""
    is_covariate = any(block.uses([column]) for block in fit.study.whole_design().blocks)
    return is_covariate or column in fit.study.exact


def fingerprint_of_outcomes(fit: Fit) -> str:
    """Return a text that is the same for two analyses of the same outcomes, in any order."""
    return hashlib.sha256(np.sort(fit.study.outcome.values).tobytes()).hexdigest()[:16]
