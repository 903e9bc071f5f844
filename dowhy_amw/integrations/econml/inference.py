"""AMW's inference in EconML's containers, so that every entry point gives the same interval."""

from collections.abc import Callable
from typing import Any

import numpy as np
from econml.inference._inference import Inference, NormalInferenceResults, PopulationSummaryResults

from dowhy_amw.core.arrays import Floats
from dowhy_amw.core.uncertainty.estimates import Distribution, ManyEstimates


class AMWInference(Inference):
    """Answers an `AMWLearner`'s calls for intervals. Nothing is computed before the first."""

    def fit(self, estimator: Any, *arguments: Any, **named: Any) -> None:
        """Remember the fitted learner."""
        self._learner = estimator

    def const_marginal_effect_inference(self, X: Any) -> "EffectResults":
        """Return the inference for each arm against the control, with an axis for the arms."""
        return self._results(self._learner._effects(X), d_t=self._learner._d_t[0])

    def const_marginal_effect_interval(self, X: Any, *, alpha: float) -> tuple[Floats, Floats]:
        """Return its intervals."""
        return self.const_marginal_effect_inference(X).conf_int(alpha)

    def marginal_effect_inference(self, T: Any, X: Any) -> Any:
        """Return the same for each value of T, on which it does not depend."""
        return self._learner.marginal_effect_inference(T, X)

    def effect_inference(self, X: Any, *, T0: Any, T1: Any) -> "EffectResults":
        """Return the inference for a change of treatment in each row."""
        return self._results(self._learner._changes(X, self._learner._signs(X, T0, T1)))

    def effect_interval(self, X: Any, *, T0: Any, T1: Any, alpha: float) -> tuple[Floats, Floats]:
        """Return its intervals."""
        return self.effect_inference(X, T0=T0, T1=T1).conf_int(alpha)

    def ate_inference(self, X: Any = None, *, T0: Any, T1: Any) -> "MeanResults":
        """Return the inference for its mean."""
        signs = self._learner._signs(X, T0, T1)
        return self._results(self._learner._changes(X, signs, overall=True)).population_summary()

    def ate_interval(self, X: Any = None, *, T0: Any, T1: Any, alpha: float = 0.05) -> Any:
        """Return the interval of its mean."""
        return self.ate_inference(X, T0=T0, T1=T1).conf_int_mean(alpha=alpha)

    def _results(self, effects: list[ManyEstimates], d_t: int | None = None) -> "EffectResults":
        return EffectResults(self._learner, effects, np.ones(len(effects[0].estimate)), d_t)


class _Results(NormalInferenceResults):
    """Each outcome's or arm's estimates times ``gains``. EconML may scale and translate them.

    The arithmetic is on arrays of shape (estimates, outcomes or arms), which `_arranged` gives
    EconML's shape. One estimate may stand for many rows.
    """

    def __init__(self, learner: Any, effects: list[ManyEstimates], gains: Floats, **described: Any):
        self._learner = learner
        self._effects = effects
        self._gains = np.broadcast_to(gains.reshape(len(gains), -1), (len(gains), len(effects)))
        self._values = np.column_stack([effect.estimate for effect in effects])
        errors = np.column_stack([effect.std_error() for effect in effects])
        pred = self._arranged(self._gains * self._values)
        errors = self._arranged(np.abs(self._gains) * errors)
        num_outcomes = len(learner._by_outcome)
        super().__init__(
            d_y=num_outcomes, pred=pred, pred_stderr=errors, mean_pred_stderr=None, **described
        )

    def conf_int(self, alpha: float = 0.05) -> tuple[Floats, Floats]:
        """Return each estimate's interval."""
        level = self._learner._level(alpha)
        ends = np.stack([effect.interval(level) for effect in self._effects], axis=-1)
        low, high = np.sort(self._gains * ends + self._offsets(), axis=0)
        return self._arranged(low), self._arranged(high)

    def pvalue(self, value: float = 0) -> Floats:
        """Return each estimate's two-sided p-value for ``value``."""
        wanted = value - self._offsets()
        moves = self._gains != 0
        nulls = wanted / np.where(moves, self._gains, 1.0)
        p_values = np.empty(nulls.shape)
        for j, effect in enumerate(self._effects):
            stands_for_many = len(effect.estimate) != len(nulls)
            tested = effect.of_block(slice(None)) if stands_for_many else effect
            p_values[:, j] = tested.p_value(nulls[:, j])
        return np.asarray(self._arranged(np.where(moves, p_values, wanted == 0)))[()]

    def scale(self, factor: Any) -> None:
        """Multiply the estimates, in place."""
        super().scale(factor)
        self._gains = self._gains * self._as_columns(np.broadcast_to(factor, np.shape(self.pred)))

    def _offsets(self) -> Floats:
        return np.asarray(self._as_columns(self.pred) - self._gains * self._values)

    def _arranged(self, columns: Floats) -> Any:
        raise NotImplementedError

    def _as_columns(self, arranged: Any) -> Floats:
        raise NotImplementedError


class EffectResults(_Results):
    """Effects, with a row for each row of X."""

    def __init__(
        self, learner: Any, effects: list[ManyEstimates], gains: Floats, d_t: int | None = None
    ):
        self._shape = (len(gains), *learner._d_y, *([d_t] if d_t else []))
        names = {**learner._input_names, "feature_names": None}
        super().__init__(learner, effects, gains, d_t=d_t, inf_type="effect", **names)

    def population_summary(self, *arguments: Any, **named: Any) -> "MeanResults":
        """Return the inference for the effects' mean."""
        weights = self._gains / len(self._gains)
        if len(weights) != len(self._values):
            weights = weights.sum(axis=0, keepdims=True)
        means = [effect.of_total(w) for effect, w in zip(self._effects, weights.T, strict=True)]
        summary = super().population_summary(*arguments, **named)
        return MeanResults(summary, means, self._offsets().mean(axis=0), self._learner._level)

    def _expand_outputs(self, n_rows: int) -> "EffectResults":
        return EffectResults(self._learner, self._effects, self._gains.repeat(n_rows, 0), self.d_t)

    def _arranged(self, columns: Floats) -> Floats:
        return columns.reshape(self._shape)

    def _as_columns(self, arranged: Any) -> Floats:
        return np.reshape(arranged, self._gains.shape)


class CoefficientResults(_Results):
    """Slopes with these names, or with None the intercept, with a row for each outcome."""

    def __init__(self, learner: Any, effects: list[ManyEstimates], names: list[str] | None):
        self._shape = (*learner._d_y, *([] if names is None else [len(names)]))
        super().__init__(
            learner,
            effects,
            np.ones(len(effects[0].estimate)),
            d_t=None,
            inf_type="intercept" if names is None else "coefficient",
            feature_names=names,
            fname_transformer=None if names is None else learner.cate_feature_names,
            output_names=learner._input_names["output_names"],
        )

    def _arranged(self, columns: Floats) -> Any:
        return columns.T.reshape(self._shape)[()]

    def _as_columns(self, arranged: Any) -> Floats:
        return np.reshape(arranged, self._gains.shape[::-1]).T


class MeanResults(PopulationSummaryResults):
    """EconML's summary of a population, with the mean's own standard error and interval."""

    def __init__(
        self,
        summary: PopulationSummaryResults,
        means: list[Distribution],
        offsets: Floats,
        level_of: Callable[[float], float],
    ) -> None:
        self.__dict__.update(vars(summary))
        self._means = means
        self._offsets = offsets
        self._level_of = level_of
        self.mean_pred_stderr = self._shaped([mean.std_error() for mean in means])

    def conf_int_mean(self, *, alpha: float | None = None) -> tuple[Any, Any]:
        """Return the mean's interval."""
        level = self._level_of(self.alpha if alpha is None else alpha)
        low, high = np.hstack([mean.interval(level) for mean in self._means]) + self._offsets
        return self._shaped(low), self._shaped(high)

    def pvalue(self, *, value: float | None = None) -> Any:
        """Return the mean's two-sided p-value for ``value``."""
        nulls = (self.value if value is None else value) - self._offsets
        return self._shaped(
            [mean.p_value(null) for mean, null in zip(self._means, nulls, strict=True)]
        )

    def _shaped(self, by_outcome: Any) -> Any:
        return np.reshape(by_outcome, self.pred.shape[1:])[()]
