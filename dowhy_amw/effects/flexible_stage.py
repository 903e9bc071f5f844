"""The joint model's effect as a function of modifiers, averaged over any other covariates."""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from dowhy_amw.alerts.alert import AMWWarning
from dowhy_amw.alerts.results import Derived
from dowhy_amw.core.arrays import Floats
from dowhy_amw.core.final_models import SmoothAverage
from dowhy_amw.core.models.standardised import Standardised
from dowhy_amw.core.runner import one_blas_thread
from dowhy_amw.core.uncertainty.estimates import ManyEstimates, Wald
from dowhy_amw.effects.features import FinalFeatures
from dowhy_amw.effects.final_stage import FinalStage
from dowhy_amw.effects.rows import RowEffects
from dowhy_amw.estimation.arms import Arms
from dowhy_amw.planning.models import standardised_rows

_NAME = 'model_final="flexible"'
_MOST_ROWS = 50_000
# A row is far out if a column passes the fitted range by this share of it.
_FAR_OUT = 0.5

# From weights on some rows to the covariance of the sums of their effects.
_Covariance = Callable[[Floats], Floats]


class FlexibleStage(FinalStage):
    """The final stage that needs no regression of the terms."""

    @one_blas_thread()
    def __init__(self, arms: Arms, modifiers: pd.DataFrame) -> None:
        fit = arms.fit
        self._by_arm = [RowEffects(analysis, _NAME) for analysis in arms.analyses]
        if fit.plan.inference == "bootstrap":
            raise ValueError(
                f"The intervals of {_NAME} come from the joint model, and not from "
                'inference="bootstrap". Leave out inference.'
            )
        self.features = FinalFeatures(modifiers, None, None, fit.options)
        design, _ = self.features.design(modifiers).large_factors()
        standardised = Standardised.of(design.matrix, [], fit.sample.rows)
        self._scale = standardised.without_rows()
        fitted = standardised.take(fit.sample.rows).x
        margin = _FAR_OUT * np.ptp(fitted, axis=1, keepdims=True)
        self._lowest = fitted.min(axis=1, keepdims=True) - margin
        self._highest = fitted.max(axis=1, keepdims=True) + margin
        has_all_covariates = {*self._by_arm[0].columns} <= {*modifiers.columns}
        self._averages = [
            None if has_all_covariates else self._averaged_given(rows, modifiers)
            for rows in self._by_arm
        ]

    @one_blas_thread()
    def at(self, modifiers: pd.DataFrame, signs: Floats) -> ManyEstimates:
        self._check_range(modifiers)
        signs = np.broadcast_to(signs, (len(modifiers), len(self._by_arm)))
        estimates, variances = np.zeros((2, len(modifiers)))
        covariances = []
        # Each arm has a model of its own. Their errors share the control's, so adding errs wide.
        for arm in np.flatnonzero(signs.any(axis=0)).tolist():
            of_arm, covariance = self._of_arm(arm, modifiers)
            estimates += signs[:, arm] * of_arm.estimate
            variances += (signs[:, arm] * of_arm.scale) ** 2
            covariances.append((signs[:, arm], covariance))
        first = self._by_arm[0]
        limit = first.analysis.fit.study.outcome.largest_effect
        effects = Wald(
            estimates.clip(-limit, limit), np.sqrt(variances), first.degrees_of_freedom, limit=limit
        )
        return ManyEstimates(effects.estimate, effects.at, partial(_total, effects, covariances))

    def _of_arm(self, arm: int, modifiers: pd.DataFrame) -> tuple[Wald, _Covariance]:
        rows, average = self._by_arm[arm], self._averages[arm]
        if average is None:
            return rows.effects_at(modifiers), partial(rows.covariance_of_totals, modifiers)
        features = self.features.of(modifiers)
        return Wald(*average.at(features)), partial(average.covariance_of_totals, features)

    def _averaged_given(self, rows: RowEffects, modifiers: pd.DataFrame) -> SmoothAverage:
        fit = rows.analysis.fit
        is_chosen = np.random.default_rng(0).permutation(len(fit.sample.rows)) < _MOST_ROWS
        sample = fit.sample.resampled(fit.sample.counts * is_chosen)
        frame = rows.rows(None).iloc[sample.rows]
        return SmoothAverage(
            self.features.of(modifiers.iloc[sample.rows]),
            rows.effects_at(frame).estimate,
            sample,
            partial(rows.covariance_of_totals, frame),
            fit.plan.runner,
        )

    def _check_range(self, modifiers: pd.DataFrame) -> None:
        with warnings.catch_warnings():
            # Predicting gives any warning about gaps.
            warnings.simplefilter("ignore", AMWWarning)
            design, _ = self.features.design(modifiers).large_factors()
        x = standardised_rows(self._scale, design).x
        is_far = (x < self._lowest) | (x > self._highest)
        if count := np.count_nonzero(is_far.any(axis=0)):
            names = [design.names_of([j]) for j in self._scale.columns[is_far.any(axis=1)]]
            Derived.FAR_ROWS(count=count, total=len(modifiers), columns=names).issue()


def _total(effects: Wald, by_arm: list[tuple[Floats, _Covariance]], weights: Floats) -> Wald:
    covariance = np.zeros((1, 1))
    for signs, of_totals in by_arm:
        covariance += of_totals((signs * weights)[None])
    return Wald.of_covariance(weights[None] @ effects.estimate, covariance, effects.freedom)
