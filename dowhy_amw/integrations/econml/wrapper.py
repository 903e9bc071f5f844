"""`AMWLearner` inside DoWhy, as ``learner.dowhy.fit`` asks for it."""

import inspect
from collections.abc import Hashable
from functools import cached_property
from typing import Any

import pandas as pd

from dowhy_amw.core.arrays import Floats
from dowhy_amw.integrations.dowhy.estimate import AMWEstimate
from dowhy_amw.integrations.dowhy.estimator import AugmentedMatchWeightingEstimator
from dowhy_amw.integrations.econml import params as econml_params
from dowhy_amw.integrations.econml.arrays import as_table
from dowhy_amw.integrations.econml.learner import AMWLearner

_GROUPS = "(groups)"
_LEARNER_NAMES = inspect.signature(AMWLearner).parameters


class LearnerEstimate(AMWEstimate):
    """An estimate that also holds the fitted learner, to which EconML's wrapper defers."""

    @cached_property
    def _estimator_object(self) -> AMWLearner:
        estimator, frame = self.estimator, self._data
        study, learner = self._analysis.fit.study, AMWLearner(**estimator._learner_params)
        learner.set_params(
            categories=self._analysis.fit.arm_values, control_value=None, treatment_value=None
        )
        # In the frame's order, which is the order of the columns of X.
        modifiers = [name for name in frame.columns if name in estimator._effect_modifier_names]
        controls = [name for name in study.whole_design().covariates if name not in modifiers]
        learner._check_final_stage(bool(modifiers))
        arrays = frame[modifiers], frame[study.outcome], frame[study.treatment], frame[controls]
        return learner._adopt(self._analysis.retargeted("ate"), *arrays, estimator._inference)

    @property
    def cate_estimates(self) -> Floats:
        """The learner's effect in each row of the analysis."""
        learner, rows = self._estimator_object, self._analysis.fit.study.rows_of(self._data)
        X = None if learner._function is None else rows[learner._function.features.columns]
        return learner.const_marginal_effect(X)


class LearnerEstimator(AugmentedMatchWeightingEstimator):
    """The DoWhy estimator, set up from a learner's arguments. Refits need no final stage."""

    _estimate_class = LearnerEstimate
    _learner_params: dict[str, Any]
    _inference: Any = "auto"
    _groups: Any = None

    @classmethod
    def of_learner(
        cls,
        estimand: Any,
        init_params: dict[str, Any] | None = None,
        fit_params: dict[str, Any] | None = None,
        **params: Any,
    ) -> "LearnerEstimator":
        """Build the estimator from DoWhy's ``method_params``."""
        if misplaced := [name for name in params if name in _LEARNER_NAMES]:
            raise ValueError(f"Put {', '.join(misplaced)} under init_params in method_params.")
        learner_params = AMWLearner(**(init_params or {})).get_params(deep=False)
        arguments = dict(fit_params or {})
        groups, inference = arguments.pop("groups", None), arguments.pop("inference", "auto")
        econml_params.reject_unsupported(arguments)
        options = econml_params.as_options(learner_params, inference)
        estimator = cls(estimand, **params, **options, cluster=None if groups is None else _GROUPS)
        estimator._learner_params, estimator._inference = learner_params, inference
        estimator._groups = groups
        return estimator

    def fit(
        self, data: pd.DataFrame, effect_modifier_names: Any = None, *more: Any, **fit_params: Any
    ) -> "LearnerEstimator":
        """Check and encode the data. DoWhy passes the ``fit_params`` here a second time."""
        if self._groups is not None and self._refit is None:
            groups = as_table(self._groups, "groups")
            if groups.shape != (len(data), 1) or not data.index.is_unique:
                raise ValueError(
                    "groups needs one value for each row, and the data a unique index, by which "
                    "a refuter's rows find their groups. Reset the index."
                )
            self._groups = groups.iloc[:, 0].set_axis(data.index)
        super().fit(self._with_groups(data), effect_modifier_names, *more)
        return self

    def estimate_effect(
        self,
        data: pd.DataFrame | None = None,
        treatment_value: Any = 1,
        control_value: Any = 0,
        *more: Any,
        **named: Any,
    ) -> AMWEstimate:
        """Estimate the effect, between the learner's own arms if it names them."""
        asked = control_value, treatment_value
        arms = econml_params.named_arms(self._learner_params) or asked
        if asked not in (arms, (0, 1)):
            raise ValueError(
                f"The learner names the arms {arms}, and DoWhy {asked}. Name them once."
            )
        estimate = super().estimate_effect(data, arms[1], arms[0], *more, **named)
        if self._refit is None and self._estimated().fit.target == "ate":
            # Now, so that a fault in the final stage shows at the fit.
            _ = estimate._estimator_object
        return estimate

    def get_new_estimator_object(self, *arguments: Any, **named: Any) -> Any:
        """Return an unfitted estimator for a refuter."""
        fresh: Any = super().get_new_estimator_object(*arguments, **named)
        fresh._learner_params, fresh._groups = self._learner_params, self._groups
        return fresh

    def _covariates(self, adjustment_set: list[Hashable]) -> list[Hashable]:
        # A supplied score can only arrive as a column of W.
        return [name for name in adjustment_set if name != self._options.propensity_score]

    def _fitted(self, data: pd.DataFrame | None = None) -> Any:
        return super()._fitted(None if data is None else self._with_groups(data))

    def _with_groups(self, data: pd.DataFrame) -> pd.DataFrame:
        if self._groups is None:
            return data
        return data.assign(**{_GROUPS: self._groups.loc[data.index].array})
