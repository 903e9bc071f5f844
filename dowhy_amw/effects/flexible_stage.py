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
from dowhy_amw.estimation.analysis import Analysis
from dowhy_amw.planning.models import standardised_rows

_NAME = 'model_final="flexible"'
_MOST_ROWS = 50_000
# A row is far out if a column passes the fitted range by this share of it.
_FAR_OUT = 0.5


class FlexibleStage(FinalStage):
    """The final stage that needs no regression of the terms."""

    @one_blas_thread()
    def __init__(self, analysis: Analysis, modifiers: pd.DataFrame) -> None:
        fit = analysis.fit
        self._rows = RowEffects(analysis, _NAME)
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
        has_all_covariates = {*self._rows.columns} <= {*modifiers.columns}
        self._average = None if has_all_covariates else self._averaged_given(modifiers)

    @one_blas_thread()
    def at(self, modifiers: pd.DataFrame) -> ManyEstimates:
        self._check_range(modifiers)
        if self._average is None:
            effects = self._rows.effects_at(modifiers)
            covariance = partial(self._rows.covariance_of_totals, modifiers)
        else:
            features = self.features.of(modifiers)
            values, errors = self._average.at(features)
            limit = self._rows.analysis.fit.study.outcome.largest_effect
            effects = Wald(
                values.clip(-limit, limit), errors, self._rows.degrees_of_freedom, limit=limit
            )
            covariance = partial(self._average.covariance_of_totals, features)
        return ManyEstimates(effects.estimate, effects.at, partial(_total, effects, covariance))

    def _averaged_given(self, modifiers: pd.DataFrame) -> SmoothAverage:
        fit = self._rows.analysis.fit
        is_chosen = np.random.default_rng(0).permutation(len(fit.sample.rows)) < _MOST_ROWS
        sample = fit.sample.resampled(fit.sample.counts * is_chosen)
        frame = self._rows.rows(None).iloc[sample.rows]
        return SmoothAverage(
            self.features.of(modifiers.iloc[sample.rows]),
            self._rows.effects_at(frame).estimate,
            sample,
            partial(self._rows.covariance_of_totals, frame),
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


def _total(effects: Wald, covariance: Callable[[Floats], Floats], weights: Floats) -> Wald:
    total = weights[None] @ effects.estimate
    return Wald.of_covariance(total, covariance(weights[None]), effects.freedom)
