"""`AMWLearner` inside DoWhy, as ``learner.dowhy.fit`` asks for it."""

import copy
import inspect
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from dowhy_amw.alerts.readers import LEARNER_IN_DOWHY_USER
from dowhy_amw.analyse import retargeted
from dowhy_amw.core.arrays import Floats
from dowhy_amw.estimation.analysis import Analysis
from dowhy_amw.estimation.arms import Arms
from dowhy_amw.inputs.roles.treatment import listed_arms
from dowhy_amw.inputs.values.table import as_pandas
from dowhy_amw.integrations.dowhy.estimate import AMWEstimate
from dowhy_amw.integrations.dowhy.estimator import AugmentedMatchWeightingEstimator
from dowhy_amw.integrations.dowhy.refit import Refit
from dowhy_amw.integrations.econml import params as econml_params
from dowhy_amw.integrations.econml.arrays import as_table
from dowhy_amw.integrations.econml.estimates import LearnerEstimate, NewRowsEstimate
from dowhy_amw.integrations.econml.learner import AMWLearner

# The arguments of fit that hold a value for each row, and the options that they become.
_BY_ROW = {"groups": "cluster", "sample_weight": "sample_weight"}
_LEARNER_NAMES = inspect.signature(AMWLearner).parameters


class LearnerEstimator(AugmentedMatchWeightingEstimator):
    """The DoWhy estimator, set up from a learner's arguments. Refits need no final stage."""

    _reader = LEARNER_IN_DOWHY_USER
    _learner_params: dict[str, Any]
    _inference: Any = "auto"
    _by_row: dict[str, Any]
    # Shared by the copies that stand for one call of estimate_effect.
    _learners: dict[Hashable, AMWLearner]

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
        inference = arguments.pop("inference", "auto")
        by_row = {name: v for name in _BY_ROW if (v := arguments.pop(name, None)) is not None}
        econml_params.reject_unsupported(arguments)
        options = econml_params.as_options(learner_params, inference)
        options |= {_BY_ROW[name]: f"({name})" for name in by_row}
        estimator = cls(estimand, **params, **options)
        estimator._learner_params, estimator._inference = learner_params, inference
        estimator._by_row = by_row
        return estimator

    def fit(
        self, data: pd.DataFrame, effect_modifier_names: Any = None, *more: Any, **fit_params: Any
    ) -> "LearnerEstimator":
        """Check and encode the data. DoWhy passes the ``fit_params`` here a second time."""
        if not isinstance(self._role, Refit):
            self._by_row = {name: _on_index(v, name, data) for name, v in self._by_row.items()}
        super().fit(self._with_columns(data), effect_modifier_names, *more)
        return self

    def estimate_effect(
        self,
        data: pd.DataFrame | None = None,
        treatment_value: Any = 1,
        control_value: Any = 0,
        target_units: Any = "ate",
        *more: Any,
        **named: Any,
    ) -> AMWEstimate:
        """Estimate the effect, between the learner's own arms if it names them."""
        asked = control_value, listed_arms(treatment_value)
        arms = asked
        if by_learner := econml_params.named_arms(self._learner_params):
            arms = by_learner[0], listed_arms(by_learner[1])
        # A refuter asks for one of several arms.
        if isinstance(self._role, Refit) and len(arms[1]) > 1:
            arms = asked
        if asked not in (arms, (0, [1])):
            raise ValueError(
                f"The learner names the arms {(arms[0], *arms[1])}, and DoWhy "
                f"{(asked[0], *asked[1])}. Name them once."
            )
        target_units = as_pandas(target_units)
        if isinstance(target_units, pd.DataFrame):
            target_units = target_units.copy()
        data = None if data is None else self._with_columns(data)
        self._learners = {}
        estimate = super().estimate_effect(data, arms[1], arms[0], target_units, *more, **named)
        if not isinstance(self._role, Refit) and self._estimated()[0].fit.target == "ate":
            # Now, so that a fault in the final stage shows at the fit.
            _ = self._learner
        return estimate

    @property
    def estimator(self) -> AMWLearner:
        """A copy of the fitted learner, so that fitting it again changes no estimate."""
        return copy.copy(self._learner)

    def effect(self, df: Any) -> Floats:
        """Return each arm's effect in the rows of a frame, shape (rows, arms)."""
        return _for_each_row(self._learner.const_marginal_effect(self._modifiers(df)), df)

    def effect_interval(self, df: Any) -> Floats:
        """Return the ends of their intervals, shape (2, arms, rows)."""
        alpha = 1 - self.confidence_level
        ends = self._learner.const_marginal_effect_interval(self._modifiers(df), alpha=alpha)
        return np.moveaxis(np.array([_for_each_row(end, df) for end in ends]), -1, 1)

    @property
    def effect_intervals(self) -> Floats:
        """The same for the rows of the latest estimate."""
        return self.effect_interval(self._target_rows)

    def effect_tt(self, df: pd.DataFrame, treatment_value: Any) -> pd.Series:
        """Return the effect of each row's own arm if that is among these, and otherwise zero."""
        fits = self._learner._by_outcome
        if len(fits) > 1:
            raise ValueError("effect_tt takes one outcome. Use estimate.by_outcome[name].")
        df = as_pandas(df)
        received = df[fits[0].fit.study.treatment.name]
        effects = self.effect(df)
        own = np.zeros(len(df))
        for arm in listed_arms(treatment_value):
            is_in_arm = received.isin([arm]).to_numpy()
            own[is_in_arm] = effects[is_in_arm, self._learner._position(arm)]
        return pd.Series(own, df.index)

    def shap_values(self, df: Any, **arguments: Any) -> Any:
        """Return the learner's Shapley values for the rows of a frame."""
        return self._learner.shap_values(self._modifiers(df), **arguments)

    def estimate_confidence_intervals(
        self,
        data: Any = None,
        estimate_value: float | None = None,
        confidence_level: float | None = None,
        method: Any = None,
        **params: Any,
    ) -> Any:
        """Return the latest estimate's interval, which for a frame of rows is their mean's."""
        if of_rows := self._of_new_rows():
            return of_rows.get_confidence_intervals(confidence_level, method=method, **params)
        return super().estimate_confidence_intervals(
            data, estimate_value, confidence_level, method, **params
        )

    def estimate_std_error(self, data: Any = None, method: Any = None, **params: Any) -> Any:
        """Return its standard error."""
        if of_rows := self._of_new_rows():
            return of_rows.get_standard_error(method=method, **params)
        return super().estimate_std_error(data, method, **params)

    def test_significance(
        self,
        data: Any = None,
        estimate_value: float | None = None,
        method: Any = None,
        **params: Any,
    ) -> dict[str, Any]:
        """Return ``{"p_value": p}`` for it."""
        if of_rows := self._of_new_rows():
            return of_rows.test_stat_significance(method=method, **params)
        return super().test_significance(data, estimate_value, method, **params)

    def get_new_estimator_object(self, *arguments: Any, **named: Any) -> Any:
        """Return an unfitted estimator for a refuter."""
        fresh: Any = super().get_new_estimator_object(*arguments, **named)
        fresh._learner_params, fresh._by_row = self._learner_params, self._by_row
        return fresh

    @property
    def _learner(self) -> AMWLearner:
        analyses = self._estimated()
        which = tuple((a.fit.study.outcome.name, a.fit.arm_values) for a in analyses)
        if which not in self._learners:
            self._learners[which] = self._learner_of(analyses)
        return self._learners[which]

    def _learner_of(self, analyses: list[Analysis]) -> AMWLearner:
        frame, study = self._fitted().frame, analyses[0].fit.study
        by_outcome = Arms.of_each_outcome(analyses)
        learner = AMWLearner(**self._learner_params)
        learner.set_params(
            categories=by_outcome[0].values, control_value=None, treatment_value=None
        )
        # In the frame's order, which is the order of the columns of X.
        modifiers = [name for name in frame.columns if name in self._effect_modifier_names]
        controls = [
            name for name in study.listed.covariates if name in frame and name not in modifiers
        ]
        learner._check_final_stage(bool(modifiers))
        arrays = (
            frame[modifiers],
            frame[self._target_estimand.outcome_variable].squeeze(axis=1),
            frame[study.treatment.name],
            frame[controls],
        )
        return learner._adopt(retargeted(analyses, "ate"), *arrays, self._inference)

    @property
    def _target_rows(self) -> pd.DataFrame | None:
        """The rows whose effects an estimate lists, or None if all have the same."""
        if not self._effect_modifier_names:
            return None
        if isinstance(self._target_units, pd.DataFrame):
            return self._target_units
        fit = self._estimated()[0].fit
        rows = fit.study.rows_of(self._fitted().frame)
        return rows if fit.subgroup is None else rows[fit.subgroup]

    def _modifiers(self, df: Any) -> Any:
        names, rows = self._effect_modifier_names, as_pandas(df)
        if not names:
            return None
        # Among other columns, the learner would take names such as X0 for those of an array.
        is_named = isinstance(rows, pd.DataFrame) and set(names) <= set(rows.columns)
        return rows[names] if is_named else rows

    def _estimate(self, frame: pd.DataFrame) -> AMWEstimate:
        if not isinstance(self._target_units, pd.DataFrame):
            return LearnerEstimate(self, self._estimated(), frame)
        with self._role.warning_once():
            return NewRowsEstimate(self, self._estimated(), frame)

    def _of_new_rows(self) -> NewRowsEstimate | None:
        if not isinstance(self._target_units, pd.DataFrame):
            return None
        return NewRowsEstimate(self, self._estimated(), self._fitted().frame)

    def _analyse(self, target: Any, treatment_value: Any, control_value: Any) -> list[Analysis]:
        # The final stage, which predicts new rows, is fitted on the terms of the ATE.
        target = "ate" if isinstance(target, pd.DataFrame) else target
        return super()._analyse(target, treatment_value, control_value)

    def _covariates(self, adjustment_set: list[Hashable]) -> list[Hashable]:
        # A supplied score or an event can only arrive as a column of W.
        return [
            name
            for name in adjustment_set
            if name not in (self._options.propensity_score, self._options.event)
        ]

    def _fitted(self, data: pd.DataFrame | None = None) -> Any:
        return super()._fitted(None if data is None else self._with_columns(data))

    def _with_columns(self, data: pd.DataFrame) -> pd.DataFrame:
        columns = {f"({name})": v.loc[data.index].array for name, v in self._by_row.items()}
        return data.assign(**columns) if columns else data


def _for_each_row(effects: Floats, df: Any) -> Floats:
    """Repeat the one effect of a learner without effect modifiers."""
    return effects if df is None or len(df) == len(effects) else effects.repeat(len(df), axis=0)


def _on_index(values: Any, name: str, data: pd.DataFrame) -> pd.Series:
    table = as_table(values, name)
    if table.shape != (len(data), 1) or not data.index.is_unique:
        raise ValueError(
            f"{name} needs one value for each row, and the data a unique index, by which a "
            "refuter's rows find theirs. Reset the index."
        )
    return table.iloc[:, 0].set_axis(data.index)
