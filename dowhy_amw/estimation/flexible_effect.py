"""The joint model's effect as a function of modifiers, averaged over any other covariates."""

from functools import partial

import numpy as np
import pandas as pd

from dowhy_amw.core.arrays import Floats
from dowhy_amw.core.effect_models import SmoothAverage
from dowhy_amw.core.runner import one_blas_thread
from dowhy_amw.core.uncertainty.laws import Wald
from dowhy_amw.estimation.analysis import Analysis
from dowhy_amw.estimation.effect_function import Effects
from dowhy_amw.estimation.final_features import Features
from dowhy_amw.estimation.row_effects import RowEffects

_NAME = 'model_final="flexible"'
_MOST_ROWS = 50_000


class FlexibleEffect:
    """It stands in for an `EffectFunction`.

    Parameters
    ----------
    analysis : Analysis
    modifiers : DataFrame
        Their values in the analysis's rows.
    """

    is_linear = False

    @one_blas_thread()
    def __init__(self, analysis: Analysis, modifiers: pd.DataFrame) -> None:
        fit, self._rows = analysis.fit, RowEffects(analysis, _NAME)
        if fit.options.inference == "bootstrap":
            raise ValueError(
                f"The intervals of {_NAME} come from the joint model, and not from inference="
                '"bootstrap". Leave out inference.'
            )
        self.features = Features(modifiers, None, None, fit.options)
        self._average: SmoothAverage | None = None
        if not {*self._rows.columns} <= {*modifiers.columns}:
            is_chosen = np.random.default_rng(0).permutation(len(fit.sample.rows)) < _MOST_ROWS
            sample = fit.sample.resampled(fit.sample.counts * is_chosen)
            frame = self._rows.rows(None).iloc[sample.rows]
            self._average = SmoothAverage(
                self.features.of(modifiers.iloc[sample.rows]),
                self._rows.at(frame)[1].estimate,
                sample,
                partial(self._rows.covariance_of_totals, frame),
                fit.options.fold_runner(),
            )

    def coefficients(self, part: slice = slice(None)) -> Effects:
        """Raise, since there are none."""
        raise ValueError("Only the default, linear model_final reports coefficients.")

    @one_blas_thread()
    def at(self, modifiers: pd.DataFrame) -> Effects:
        """Return the effect in each row."""
        limit = self._rows.analysis.fit.study.outcome.largest_effect
        if self._average is None:
            law = self._rows.at(modifiers)[1]
            values, scales = law.estimate, law.scale
            covariance = partial(self._rows.covariance_of_totals, modifiers)
        else:
            features = self.features.of(modifiers)
            values, scales = self._average.at(features)
            covariance = partial(self._average.covariance_of_totals, features)
        laws = Wald(values.clip(-limit, limit), scales, self._rows.freedom, limit=limit)
        return Effects(laws.estimate, partial(_some, laws), partial(_total, laws, covariance))


def _some(laws: Wald, block: slice) -> Wald:
    return Wald(laws.estimate[block], laws.scale[block], laws.freedom, limit=laws.limit)


def _total(laws: Wald, covariance: partial[Floats], weights: Floats) -> Wald:
    scale = np.sqrt(covariance(weights[None])[0].clip(min=0))
    return Wald(weights[None] @ laws.estimate, scale, laws.freedom)
