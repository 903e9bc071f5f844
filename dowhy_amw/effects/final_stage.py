"""The effect as a function of modifiers: a regression of the per-row terms, as in EconML."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from dowhy_amw.alerts.results import Derived
from dowhy_amw.core.arrays import Floats
from dowhy_amw.core.final_models import LinearEffect, fit_regressor
from dowhy_amw.core.models.scikit_learn import UserModel, takes_weights
from dowhy_amw.core.regression.basis import blocks
from dowhy_amw.core.runner import one_blas_thread
from dowhy_amw.core.uncertainty.estimates import (
    Distribution,
    Draws,
    IntervalType,
    ManyEstimates,
    Wald,
)
from dowhy_amw.effects.features import FinalFeatures
from dowhy_amw.estimation.analysis import Analysis
from dowhy_amw.inputs.roles.outcome import Outcome


class FinalStage(ABC):
    """The effect at any values of some modifiers.

    Attributes
    ----------
    features : FinalFeatures
    has_coefficients : bool
    """

    features: FinalFeatures
    has_coefficients = False

    @abstractmethod
    def at(self, modifiers: pd.DataFrame) -> ManyEstimates:
        """Return the effect in each row."""

    def coefficients(self, part: slice = slice(None)) -> ManyEstimates:
        """Return some of the intercept, then the slopes."""
        raise ValueError("Only the default, linear model_final reports coefficients.")


class LinearStage(FinalStage):
    """Least squares, on the modifiers of the analysis's rows or on a featurizer's output."""

    has_coefficients = True

    def __init__(
        self, analysis: Analysis, modifiers: pd.DataFrame, featurizer: Any, kind: IntervalType
    ) -> None:
        self._analysis = analysis
        self._kind = kind
        self.features = FinalFeatures(modifiers, featurizer, None, analysis.fit.options)
        features = self.features.of(modifiers)
        with one_blas_thread():
            self._model = LinearEffect.of(features)
            self._by_repeat = [self._model.fit(matched) for matched in analysis.fit.repeats]

    def at(self, modifiers: pd.DataFrame) -> ManyEstimates:
        effects = self._combinations(self._model.rows(self.features.of(modifiers)))
        _check_possible(effects.estimate, self._analysis.fit.study.outcome)
        return effects

    def coefficients(self, part: slice = slice(None)) -> ManyEstimates:
        return self._combinations(self._model.raw_coefficients()[part])

    def _combinations(self, rows: Floats) -> ManyEstimates:
        estimates = rows @ np.mean(self._by_repeat, axis=0)
        return ManyEstimates(
            estimates, partial(self._of_block, rows), partial(self._of_total, rows)
        )

    def _of_block(self, rows: Floats, block: slice) -> Distribution:
        return self._distribution.combined(rows[block]).with_interval_type(self._kind)

    def _of_total(self, rows: Floats, weights: Floats) -> Distribution:
        return self._of_block((weights @ rows)[None], slice(None))

    @cached_property
    def _distribution(self) -> Distribution:
        return self._analysis.estimates(self._model.fit, self._analytic)

    def _analytic(self) -> Wald:
        repeats = []
        for influence, coefficients in zip(self._analysis.influences, self._by_repeat, strict=True):
            sample = influence.matched.sample
            fitted = (self._model.design @ coefficients)[sample.rows]
            covariance = influence.covariance_of(
                influence.regression_errors(self._model.loadings(sample), fitted)
            )
            repeats.append(
                Wald.of_covariance(coefficients, covariance, self._analysis.wald.freedom)
            )
        return Wald.over_repeats(repeats)


class LearnedStage(FinalStage):
    """A user's regressor, which is fitted again in each bootstrap draw."""

    def __init__(
        self,
        analysis: Analysis,
        modifiers: pd.DataFrame,
        featurizer: Any,
        model: Any,
        kind: IntervalType,
    ) -> None:
        self._analysis = analysis
        self._kind = kind
        options = analysis.fit.options
        if options.sample_weight is not None and not takes_weights(model):
            raise ValueError(
                f"The model_final, {type(model).__name__}, cannot take a sample_weight. Use a "
                "model whose fit can, or the default."
            )
        self.features = FinalFeatures(modifiers, featurizer, model, options)
        self._model = UserModel(model, options.sklearn_config)
        self._seed = options.random_state
        self._fit = partial(fit_regressor, self._model, self.features.of(modifiers), self._seed)
        with one_blas_thread():
            self._by_repeat = [self._fit(matched) for matched in analysis.fit.repeats]

    def at(self, modifiers: pd.DataFrame) -> ManyEstimates:
        features = self.features.of(modifiers)
        effects = self._predictions(self._by_repeat, features).mean(axis=0)
        _check_possible(effects, self._analysis.fit.study.outcome)
        return ManyEstimates(
            effects,
            partial(self._of_block, features, effects),
            partial(self._of_total, features, effects),
        )

    def _of_block(self, features: Any, effects: Floats, block: slice) -> Distribution:
        drawn = self._predictions(self._by_draw, features[block])
        return Draws(effects[block], drawn).with_interval_type(self._kind)

    def _of_total(self, features: Any, effects: Floats, weights: Floats) -> Distribution:
        parts = [
            self._predictions(self._by_draw, features[block]) @ weights[block, None]
            for block in blocks(len(effects))
        ]
        return Draws(effects[None] @ weights, np.sum(parts, axis=0)).with_interval_type(self._kind)

    @cached_property
    def _by_draw(self) -> list[Any]:
        if self._analysis.fit.plan.inference != "bootstrap":
            raise ValueError(
                "This model_final has no analytic interval. Fit with inference='bootstrap', or "
                "use the default model_final with a featurizer."
            )
        return self._analysis.bootstrap(self._fit)

    def _predictions(self, regressors: list[Any], features: Any) -> Floats:
        effects = np.empty((len(regressors), len(features)))
        for j, regressor in enumerate(regressors):
            with self._model.in_use(self._seed):
                effects[j] = np.reshape(regressor.predict(features), len(features))
        if not np.isfinite(effects).all():
            raise ValueError("model_final predicted missing or infinite values. Check it on X.")
        return effects


def overall_effect(analysis: Analysis, kind: IntervalType) -> ManyEstimates:
    """Return an analysis's own estimate, in the form that a final stage gives."""
    of_total = partial(_multiples, analysis, kind)
    return ManyEstimates(np.array([analysis.fit.estimate]), partial(_once, of_total), of_total)


def _multiples(analysis: Analysis, kind: IntervalType, factors: Floats) -> Distribution:
    return analysis.effect().times(factors).with_interval_type(kind)


def _once(of_total: Callable[[Floats], Distribution], block: slice) -> Distribution:
    return of_total(np.ones(1))


def _check_possible(effects: Floats, outcome: Outcome) -> None:
    if outcome.levels is None:
        return
    sizes = np.abs(effects)
    if count := np.count_nonzero(sizes > outcome.largest_effect * (1 + 1e-9)):
        low, high = outcome.levels
        Derived.IMPOSSIBLE_EFFECTS(
            count=count,
            total=len(effects),
            largest=effects[sizes.argmax()],
            outcome=outcome.name,
            low=low,
            high=high,
        ).issue()
