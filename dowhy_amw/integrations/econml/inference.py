"""AMW's inference in EconML's containers, so that every door gives the same interval."""

from collections.abc import Callable
from typing import Any

import numpy as np
from econml.inference._inference import Inference, NormalInferenceResults, PopulationSummaryResults

from dowhy_amw.core.arrays import Floats
from dowhy_amw.core.inference import Uncertainty
from dowhy_amw.estimation.effect_function import Effects


class AMWInference(Inference):
    """Answers an `AMWLearner`'s calls for intervals. Nothing is computed before the first."""

    def fit(self, estimator: Any, *arguments: Any, **named: Any) -> None:
        """Remember the fitted learner."""
        self._learner = estimator

    def const_marginal_effect_inference(self, X: Any) -> "EffectResults":
        """Return the inference for treatment against control, with an axis for the treatment."""
        effects = self._learner._effects(X)
        return EffectResults(self._learner, effects, np.ones(len(effects.values)), d_t=1)

    def const_marginal_effect_interval(self, X: Any, *, alpha: float) -> tuple[Floats, Floats]:
        """Return its intervals."""
        return self.const_marginal_effect_inference(X).conf_int(alpha)

    def marginal_effect_inference(self, T: Any, X: Any) -> Any:
        """Return the same for each value of T, on which it does not depend."""
        return self._learner.marginal_effect_inference(T, X)

    def effect_inference(self, X: Any, *, T0: Any, T1: Any) -> "EffectResults":
        """Return the inference for a change of treatment in each row."""
        signs = self._learner._signs(X, T0, T1)
        return EffectResults(self._learner, self._learner._effects(X), signs)

    def effect_interval(self, X: Any, *, T0: Any, T1: Any, alpha: float) -> tuple[Floats, Floats]:
        """Return its intervals."""
        return self.effect_inference(X, T0=T0, T1=T1).conf_int(alpha)

    def ate_inference(self, X: Any = None, *, T0: Any, T1: Any) -> "MeanResults":
        """Return the inference for its mean."""
        effects, signs = self._learner._effects(X, overall=True), self._learner._signs(X, T0, T1)
        return EffectResults(self._learner, effects, signs).population_summary()

    def ate_interval(self, X: Any = None, *, T0: Any, T1: Any, alpha: float = 0.05) -> Any:
        """Return the interval of its mean."""
        return self.ate_inference(X, T0=T0, T1=T1).conf_int_mean(alpha=alpha)


class EffectResults(NormalInferenceResults):
    """Effects times ``gains``. EconML may scale and translate them; one may stand for many rows."""

    def __init__(self, learner: Any, effects: Effects, gains: Floats, d_t: int | None = None):
        self._learner, self._effects, self._gains = learner, effects, gains
        self._shape = (len(gains), *learner._d_y, *([d_t] if d_t else []))
        names = {**learner._input_names, "feature_names": None}
        pred = (gains * effects.values).reshape(self._shape)
        errors = (np.abs(gains) * effects.law.std_error()).reshape(self._shape)
        super().__init__(d_t, 1, pred, errors, None, "effect", **names)

    def conf_int(self, alpha: float = 0.05) -> tuple[Floats, Floats]:
        """Return each effect's interval."""
        level = self._learner._level(alpha)
        ends = np.sort(self._gains * self._effects.law.interval(level) + self._offsets(), axis=0)
        return ends[0].reshape(self._shape), ends[1].reshape(self._shape)

    def pvalue(self, value: float = 0) -> Floats:
        """Return each effect's two-sided p-value for ``value``."""
        wanted, moves = value - self._offsets(), self._gains != 0
        nulls = wanted / np.where(moves, self._gains, 1.0)
        if len(nulls) == len(self._effects.values):
            found = self._effects.law.p_value(nulls)
        else:
            found = self._effects.law_of(slice(None)).p_value(nulls)
        return np.asarray(np.where(moves, found, wanted == 0)).reshape(self._shape)

    def population_summary(self, *arguments: Any, **named: Any) -> "MeanResults":
        """Return the inference for the effects' mean."""
        weights = self._gains / len(self._gains)
        shared = len(weights) != len(self._effects.values)
        law = self._effects.law_of_total(weights.sum(keepdims=True) if shared else weights)
        summary = super().population_summary(*arguments, **named)
        return MeanResults(summary, law, float(self._offsets().mean()), self._learner._level)

    def scale(self, factor: Any) -> None:
        """Multiply the effects, in place."""
        super().scale(factor)
        self._gains = self._gains * np.broadcast_to(factor, self._shape).ravel()

    def _expand_outputs(self, n_rows: int) -> "EffectResults":
        return EffectResults(self._learner, self._effects, self._gains.repeat(n_rows), self.d_t)

    def _offsets(self) -> Floats:
        return np.asarray(self.pred.ravel() - self._gains * self._effects.values)


class MeanResults(PopulationSummaryResults):
    """EconML's summary of a population, with the mean's own standard error and interval."""

    def __init__(
        self,
        summary: PopulationSummaryResults,
        law: Uncertainty,
        offset: float,
        level_of: Callable[[float], float],
    ) -> None:
        self.__dict__.update(vars(summary))
        self._law, self._offset, self._level_of = law, offset, level_of
        self.mean_pred_stderr = self._shaped(law.std_error())

    def conf_int_mean(self, *, alpha: float | None = None) -> tuple[Any, Any]:
        """Return the mean's interval."""
        low, high = self._law.interval(self._level_of(self.alpha if alpha is None else alpha))
        return self._shaped(low + self._offset), self._shaped(high + self._offset)

    def pvalue(self, *, value: float | None = None) -> Any:
        """Return the mean's two-sided p-value for ``value``."""
        null = self.value if value is None else value
        return self._shaped(self._law.p_value(null - self._offset))

    def _shaped(self, one: Floats) -> Any:
        return one.reshape(self.pred.shape[1:])[()]
