"""The estimates that DoWhy hands over for `AMWLearner`."""

from typing import Any

import numpy as np
import pandas as pd
from dowhy.causal_estimator import CausalEstimate

from dowhy_amw.core.arrays import Floats
from dowhy_amw.estimation.analysis import Analysis
from dowhy_amw.inputs.options.arguments import check_level
from dowhy_amw.integrations.dowhy.estimate import AMWEstimate
from dowhy_amw.integrations.econml.learner import AMWLearner


class LearnerEstimate(AMWEstimate):
    """An estimate that also holds the fitted learner, to which EconML's wrapper defers."""

    @property
    def _estimator_object(self) -> AMWLearner:
        learner: AMWLearner = self._estimator._learner
        return learner

    def _as_printed(self) -> CausalEstimate:
        return self

    @property
    def cate_estimates(self) -> Floats:
        """The learner's effect in each row of the analysis, or in those of its subgroup."""
        effects: Floats = self._estimator.effect(self._estimator._target_rows)
        return effects

    @property
    def effect_intervals(self) -> Any:
        """The ends of those effects' intervals, in DoWhy's shape (2, arms, rows)."""
        return self._estimator.effect_intervals


class NewRowsEstimate(LearnerEstimate):
    """The learner's mean effect in a frame of ``target_units``. Its ``result`` is the study's."""

    def __init__(self, estimator: Any, analyses: list[Analysis], frame: pd.DataFrame) -> None:
        super().__init__(estimator, analyses, frame)
        if not self._estimator_object._stages:
            raise ValueError(
                "A frame as target_units needs effect modifiers, from which the learner predicts "
                "its rows. Name some in effect_modifiers, or use target_units='ate'."
            )
        if len(self._estimator_object._by_outcome[0]) > 1:
            raise ValueError(
                "A frame as target_units cannot be combined with a list as treatment_value. "
                "Estimate one arm at a time, or call the learner's const_marginal_effect."
            )
        self.value = _plain(self._estimator_object.ate(self._rows))

    @property
    def by_outcome(self) -> Any:
        """As for `AMWEstimate`, if there is only one outcome."""
        if len(self._analyses) > 1:
            raise ValueError("With a frame as target_units, estimate one outcome at a time.")
        return {self._outcome_name[0]: self}

    @property
    def conditional_estimates(self) -> None:
        """None, since groups of the study's rows would describe another target."""

    @conditional_estimates.setter
    def conditional_estimates(self, estimates: Any) -> None:
        pass

    @property
    def effect_intervals(self) -> Any:
        """The lower and the upper ends for ``cate_estimates``, each in the shape of those."""
        alpha = 1 - self._estimator.confidence_level
        return self._estimator_object.const_marginal_effect_interval(self._rows, alpha=alpha)

    def get_confidence_intervals(
        self, confidence_level: float | None = None, method: Any = None, **params: Any
    ) -> Any:
        """Return the interval of the mean effect, which takes the rows as fixed."""
        level = self._estimator.confidence_level if confidence_level is None else confidence_level
        low, high = self._mean(method=method, **params).conf_int_mean(alpha=1 - check_level(level))
        return np.column_stack([low, high]) if np.ndim(low) else (float(low), float(high))

    def get_standard_error(self, method: Any = None, **params: Any) -> Any:
        """Return its standard error."""
        return _plain(self._mean(method=method, **params).stderr_mean)

    def test_stat_significance(self, method: Any = None, **params: Any) -> dict[str, Any]:
        """Return ``{"p_value": p}`` for a mean effect of zero."""
        return {"p_value": _plain(self._mean(method=method, **params).pvalue())}

    @property
    def _rows(self) -> pd.DataFrame:
        return self._estimator._modifiers(self._estimator._target_units)

    def _mean(self, **params: Any) -> Any:
        if asked := [
            name for name, value in params.items() if value not in (None, True, "default")
        ]:
            raise ValueError(
                f"With a frame as target_units, {asked[0]} cannot be chosen after the fit. Give "
                "inference in fit_params, and num_simulations in init_params."
            )
        return self._estimator_object.ate_inference(self._rows)

    def _intervals(self) -> list[str]:
        return ["For the interval of this mean, call estimate.get_confidence_intervals()."]

    def _advice(self) -> list[str]:
        return [
            "For each row's interval, see estimate.effect_intervals.",
            "estimate.result describes the ATE of the fitted rows, and not this mean.",
        ]

    def _sentences(self) -> list[str]:
        values = zip(self._outcome_name, np.ravel(self.value), strict=True)
        return [
            *(
                f"The learner predicts a mean effect of {value:.6g} on the outcome [{name}] in the "
                f"{len(self._rows)} rows of target_units."
                for name, value in values
            ),
            *self._intervals(),
            *self._advice(),
        ]


def _plain(values: Any) -> Any:
    return values if np.ndim(values) else float(values)
