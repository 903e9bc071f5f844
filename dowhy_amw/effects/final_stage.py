"""The effect as a function of modifiers: a regression of the per-row terms, as in EconML."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from dowhy_amw.alerts.results import Derived
from dowhy_amw.core.adjustment.adjustment import Linearised
from dowhy_amw.core.arrays import Floats
from dowhy_amw.core.estimator.matched import MatchedSample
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
from dowhy_amw.core.uncertainty.influence import Influence
from dowhy_amw.effects.features import FinalFeatures
from dowhy_amw.estimation.arms import Arms
from dowhy_amw.inputs.roles.outcome import Outcome

T = TypeVar("T")
# From a block of rows to their effects in each draw.
_Drawn = Callable[[slice], Floats]


class FinalStage(ABC):
    """The effects of one or more arms at any values of some modifiers.

    ``signs`` has the coefficient of each arm's effect in what is asked for. Its shape is
    (rows, arms), and one row may stand for all.

    Attributes
    ----------
    features : FinalFeatures
    has_coefficients : bool
    """

    features: FinalFeatures
    has_coefficients = False

    @abstractmethod
    def at(self, modifiers: pd.DataFrame, signs: Floats) -> ManyEstimates:
        """Return the effect in each row."""

    def coefficients(self, signs: Floats, part: slice = slice(None)) -> ManyEstimates:
        """Return some of the intercept, then the slopes."""
        raise ValueError("Only the default, linear model_final reports coefficients.")


class LinearStage(FinalStage):
    """Least squares, on the modifiers of the analysis's rows or on a featurizer's output."""

    has_coefficients = True

    def __init__(
        self, arms: Arms, modifiers: pd.DataFrame, featurizer: Any, kind: IntervalType
    ) -> None:
        self._arms = arms
        self._kind = kind
        self.features = FinalFeatures(modifiers, featurizer, None, arms.fit.options)
        features = self.features.of(modifiers)
        with one_blas_thread():
            self._model = LinearEffect.of(features)
            self._by_repeat = [_of_each(self._model.fit, fits) for fits in arms.repeats]

    def at(self, modifiers: pd.DataFrame, signs: Floats) -> ManyEstimates:
        effects = self._combinations(self._model.rows(self.features.of(modifiers)), signs)
        _check_possible(effects.estimate, self._arms.fit.study.outcome)
        return effects

    def coefficients(self, signs: Floats, part: slice = slice(None)) -> ManyEstimates:
        return self._combinations(self._model.raw_coefficients()[part], signs)

    def _combinations(self, features: Floats, signs: Floats) -> ManyEstimates:
        # The arms' coefficients stand one after another.
        rows = (signs[:, :, None] * features[:, None]).reshape(len(features), -1)
        estimates = rows @ np.mean(self._by_repeat, axis=0).ravel()
        return ManyEstimates(
            estimates, partial(self._of_block, rows), partial(self._of_total, rows)
        )

    def _of_block(self, rows: Floats, block: slice) -> Distribution:
        return self._distribution.combined(rows[block]).with_interval_type(self._kind)

    def _of_total(self, rows: Floats, weights: Floats) -> Distribution:
        return self._of_block((weights @ rows)[None], slice(None))

    @cached_property
    def _distribution(self) -> Distribution:
        return self._arms.estimates(partial(_joined, self._model.fit), self._analytic)

    def _analytic(self) -> Wald:
        freedom = min(analysis.wald.freedom for analysis in self._arms.analyses)
        repeats = []
        for influences, by_arm in zip(self._arms.influences, self._by_repeat, strict=True):
            errors = map(self._errors, influences, by_arm)
            covariance = influences[0].covariance_of(*errors)
            repeats.append(Wald.of_covariance(np.concatenate(by_arm), covariance, freedom))
        return Wald.over_repeats(repeats)

    def _errors(self, influence: Influence, coefficients: Floats) -> list[Linearised]:
        sample = influence.matched.sample
        fitted = (self._model.design @ coefficients)[sample.rows]
        return influence.regression_errors(self._model.loadings(sample), fitted)


class LearnedStage(FinalStage):
    """A user's regressor for each arm, which is fitted again in each bootstrap draw."""

    def __init__(
        self, arms: Arms, modifiers: pd.DataFrame, featurizer: Any, model: Any, kind: IntervalType
    ) -> None:
        self._arms = arms
        self._kind = kind
        options = arms.fit.options
        if options.sample_weight is not None and not takes_weights(model):
            raise ValueError(
                f"The model_final, {type(model).__name__}, cannot take a sample_weight. Use a "
                "model whose fit can, or the default."
            )
        self.features = FinalFeatures(modifiers, featurizer, model, options)
        self._model = UserModel(model, options.sklearn_config)
        self._seed = options.random_state
        fit = partial(fit_regressor, self._model, self.features.of(modifiers), self._seed)
        self._fit = partial(_of_each, fit)
        with one_blas_thread():
            self._by_repeat = [self._fit(fits) for fits in arms.repeats]

    def at(self, modifiers: pd.DataFrame, signs: Floats) -> ManyEstimates:
        features = self.features.of(modifiers)
        signs = np.broadcast_to(signs, (len(modifiers), len(self._arms)))
        effects = self._predictions(self._by_repeat, features, signs).mean(axis=0)
        _check_possible(effects, self._arms.fit.study.outcome)
        drawn = partial(self._drawn, features, signs)
        return ManyEstimates(
            effects,
            partial(self._of_block, drawn, effects),
            partial(self._of_total, drawn, effects),
        )

    def _drawn(self, features: Any, signs: Floats, block: slice) -> Floats:
        return self._predictions(self._by_draw, features[block], signs[block])

    def _of_block(self, drawn: _Drawn, effects: Floats, block: slice) -> Distribution:
        return Draws(effects[block], drawn(block)).with_interval_type(self._kind)

    def _of_total(self, drawn: _Drawn, effects: Floats, weights: Floats) -> Distribution:
        parts = [drawn(block) @ weights[block, None] for block in blocks(len(effects))]
        return Draws(effects[None] @ weights, np.sum(parts, axis=0)).with_interval_type(self._kind)

    @cached_property
    def _by_draw(self) -> list[Any]:
        if self._arms.fit.plan.inference != "bootstrap":
            raise ValueError(
                "This model_final has no analytic interval. Fit with inference='bootstrap', or "
                "use the default model_final with a featurizer."
            )
        return self._arms.bootstrap(self._fit)

    def _predictions(self, fits: list[list[Any]], features: Any, signs: Floats) -> Floats:
        effects = np.zeros((len(fits), len(features)))
        for of_fit, regressors in zip(effects, fits, strict=True):
            for arm in np.flatnonzero(signs.any(axis=0)):
                with self._model.in_use(self._seed):
                    predicted = regressors[arm].predict(features)
                of_fit += signs[:, arm] * np.reshape(predicted, len(features))
        if not np.isfinite(effects).all():
            raise ValueError("model_final predicted missing or infinite values. Check it on X.")
        return effects


def overall_effect(arms: Arms, kind: IntervalType, signs: Floats) -> ManyEstimates:
    """Return the analyses' own estimate for each row of signs, as a final stage would."""
    estimates = np.array([analysis.fit.estimate for analysis in arms.analyses])
    return ManyEstimates(
        signs @ estimates,
        partial(_overall_block, arms, kind, signs),
        partial(_overall_total, arms, kind, signs),
    )


def _overall_block(arms: Arms, kind: IntervalType, signs: Floats, block: slice) -> Distribution:
    if len(arms) == 1:
        return arms.analyses[0].effect().times(signs[block, 0]).with_interval_type(kind)
    distinct, position = np.unique(signs[block], axis=0, return_inverse=True)
    contrasts = arms.contrasts(distinct)
    by_contrast = [contrasts.at(j) for j in range(len(distinct))]
    return contrasts.stacked([by_contrast[j] for j in position.ravel()]).with_interval_type(kind)


def _overall_total(arms: Arms, kind: IntervalType, signs: Floats, weights: Floats) -> Distribution:
    return _overall_block(arms, kind, (weights @ signs)[None], slice(None))


def _of_each(fit: Callable[[MatchedSample], T], by_arm: Sequence[MatchedSample]) -> list[T]:
    return [fit(matched) for matched in by_arm]


def _joined(fit: Callable[[MatchedSample], Floats], by_arm: Sequence[MatchedSample]) -> Floats:
    return np.concatenate(_of_each(fit, by_arm))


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
