"""The effect as a function of modifiers, with inference for any rows and for their mean."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Literal

import numpy as np
import pandas as pd

from dowhy_amw.alerts import warn
from dowhy_amw.core.arrays import Floats
from dowhy_amw.core.effect_models import LearnedEffect, LinearEffect
from dowhy_amw.core.regression.basis import blocks
from dowhy_amw.core.runner import one_blas_thread
from dowhy_amw.core.uncertainty.laws import Draws, InBlocks, Uncertainty, Wald
from dowhy_amw.estimation.analysis import Analysis
from dowhy_amw.estimation.final_features import Features

BootstrapKind = Literal["percentile", "pivot", "normal"]


@dataclass(frozen=True, eq=False)
class Effects:
    """Some estimates. Their inference is computed when it is first used.

    Attributes
    ----------
    values : ndarray of shape (m,)
    law_of : callable
        From a slice of the estimates to their uncertainty.
    law_of_total : callable
        From m weights to the uncertainty of the weighted sum, as an array of one quantity.
    """

    values: Floats
    law_of: Callable[[slice], Uncertainty]
    law_of_total: Callable[[Floats], Uncertainty]

    @property
    def law(self) -> InBlocks:
        """The uncertainty of each estimate."""
        return InBlocks(self.law_of, len(self.values))


def overall_effect(analysis: Analysis, kind: BootstrapKind) -> Effects:
    """Return an analysis's own estimate."""
    law_of_total = partial(_scaled_law, analysis, kind)
    return Effects(np.array([analysis.fit.estimate]), partial(_whole, law_of_total), law_of_total)


class EffectFunction:
    """An ATE's per-row terms, regressed on modifiers.

    Parameters
    ----------
    analysis : Analysis
    modifiers : DataFrame
        Their values in the analysis's rows.
    featurizer, model : scikit-learn transformer and regressor, or None
        Without a model, the regression is least squares.
    kind : {"percentile", "pivot", "normal"}
        How bootstrap draws make an interval.
    """

    def __init__(
        self,
        analysis: Analysis,
        modifiers: pd.DataFrame,
        featurizer: Any,
        model: Any,
        kind: BootstrapKind,
    ) -> None:
        self._analysis, self._kind, options = analysis, kind, analysis.fit.options
        seed = options.random_state
        self.features = Features(modifiers, featurizer, model, options)
        features = self.features.of(modifiers)
        self._model: LinearEffect | LearnedEffect
        with one_blas_thread():
            if model is None:
                self._model = LinearEffect.of(features)
            else:
                self._model = LearnedEffect(options.users(model), features, seed)
            self._repeats = [self._model.fit(terms) for terms in analysis.fit.repeated_terms]

    @property
    def _fitted(self) -> Floats:
        """A linear function's coefficients."""
        return np.asarray(np.mean(self._repeats, axis=0))

    @property
    def is_linear(self) -> bool:
        """Whether the function has coefficients."""
        return isinstance(self._model, LinearEffect)

    def at(self, modifiers: pd.DataFrame) -> Effects:
        """Return the effect in each row."""
        features = self.features.of(modifiers)
        if isinstance(self._model, LinearEffect):
            return self._checked(self._combinations(self._model.rows(features)))
        values = np.mean([self._predict(model, features) for model in self._repeats], axis=0)
        effects = Effects(
            values,
            partial(self._learned_law, features, values),
            partial(self._learned_total, features, values),
        )
        return self._checked(effects)

    def coefficients(self, part: slice = slice(None)) -> Effects:
        """Return some of the intercept, then the slopes."""
        if not isinstance(self._model, LinearEffect):
            raise ValueError("Only the default, linear model_final reports coefficients.")
        return self._combinations(self._model.raw_coefficients()[part])

    def _checked(self, effects: Effects) -> Effects:
        outcome, sizes = self._analysis.fit.study.outcome, np.abs(effects.values)
        if outcome.levels is not None and (
            count := np.sum(sizes > np.ptp(outcome.levels) * (1 + 1e-9))
        ):
            warn(
                f"The effect is impossible in {count} of {len(sizes)} rows: it reaches "
                f"{effects.values[sizes.argmax()]:.3g}, and {outcome.name!r} lies from "
                f"{outcome.levels[0]:g} to {outcome.levels[1]:g}. The final model extrapolates. "
                "Use a featurizer that bounds X, such as QuantileTransformer, or another "
                "model_final."
            )
        return effects

    def _combinations(self, rows: Floats) -> Effects:
        return Effects(
            rows @ self._fitted, partial(self._linear_law, rows), partial(self._linear_total, rows)
        )

    def _linear_law(self, rows: Floats, block: slice) -> Uncertainty:
        rows = rows[block]
        if self._analysis.fit.options.inference == "bootstrap":
            return _of_draws(rows @ self._fitted, np.array(self._refits) @ rows.T, self._kind)
        variances = ((rows @ self._covariance) * rows).sum(axis=1).clip(min=0)
        return Wald(
            rows @ self._fitted, np.sqrt(variances), self._analysis.inference.wald().freedom
        )

    def _linear_total(self, rows: Floats, weights: Floats) -> Uncertainty:
        return self._linear_law((weights @ rows)[None], slice(None))

    def _learned_law(self, features: Any, values: Floats, block: slice) -> Uncertainty:
        return _of_draws(values[block], self._drawn(features, block), self._kind)

    def _learned_total(self, features: Any, values: Floats, weights: Floats) -> Uncertainty:
        parts = [self._drawn(features, b) @ weights[b, None] for b in blocks(len(values))]
        return _of_draws(values[None] @ weights, np.sum(parts, axis=0), self._kind)

    def _drawn(self, features: Any, block: slice) -> Floats:
        if self._analysis.fit.options.inference != "bootstrap":
            raise ValueError(
                "This model_final has no analytic interval. Fit with inference='bootstrap', or "
                "use the default model_final with a featurizer."
            )
        return np.array([self._predict(model, features[block]) for model in self._refits])

    @cached_property
    def _refits(self) -> list[Any]:
        return self._analysis.inference.bootstrap(self._model.fit).values

    @cached_property
    def _covariance(self) -> Floats:
        assert isinstance(self._model, LinearEffect)
        found = []
        for influence, slopes in zip(
            self._analysis.inference.influences, self._repeats, strict=True
        ):
            sample, apart = influence.terms.sample, slopes - self._fitted
            fitted = (self._model.design @ slopes)[sample.rows]
            within = influence.regression_covariance(self._model.loadings(sample), fitted)
            found.append(within + np.outer(apart, apart))
        return np.asarray(np.mean(found, axis=0))

    def _predict(self, model: Any, features: Any) -> Floats:
        assert isinstance(self._model, LearnedEffect)
        with self._model.model.in_use(self._model.seed):
            values = np.asarray(model.predict(features), dtype=np.float64).reshape(len(features))
        if not np.isfinite(values).all():
            raise ValueError("model_final predicted missing or infinite values. Check it on X.")
        return values


def _of_draws(estimates: Floats, drawn: Floats, kind: BootstrapKind) -> Uncertainty:
    if kind == "normal":
        return Wald(estimates, Draws(drawn).std_error())
    return Draws(2 * estimates - drawn if kind == "pivot" else drawn)


def _scaled_law(analysis: Analysis, kind: BootstrapKind, weight: Floats) -> Uncertainty:
    law, estimate = analysis.inference.uncertainty(), weight * analysis.fit.estimate
    if isinstance(law, Draws):
        return _of_draws(estimate, law.values[:, None] * weight, kind)
    return law.times(weight)


def _whole(law_of_total: Callable[[Floats], Uncertainty], block: slice) -> Uncertainty:
    return law_of_total(np.ones(1))
