"""The estimator that DoWhy calls."""

import copy
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import pandas as pd
from dowhy.causal_estimator import CausalEstimate, CausalEstimator
from dowhy.causal_identifier.identified_estimand import IdentifiedEstimand
from dowhy.utils.encoding import one_hot_encode

from dowhy_amw.alerts import warn
from dowhy_amw.core.estimator import raw_difference
from dowhy_amw.core.sample import CONTROL, TREATED
from dowhy_amw.estimation.analysis import Analysis, analyse
from dowhy_amw.estimation.models import model_covariates
from dowhy_amw.inputs.columns import list_values
from dowhy_amw.inputs.options import column_names
from dowhy_amw.inputs.study import OneArmError, Study, Target, read_study
from dowhy_amw.integrations.dowhy.estimand import (
    check_identifier,
    copy_estimand,
    current_adjustment_set,
    read_estimand,
)
from dowhy_amw.integrations.dowhy.estimate import AMWEstimate
from dowhy_amw.integrations.dowhy.interpreter import INTERPRETER_NAME
from dowhy_amw.integrations.dowhy.params import (
    check_inference_method,
    reject_fit_params,
    requested_inference,
    split_params,
)
from dowhy_amw.integrations.dowhy.refit import Refit


@dataclass(frozen=True, eq=False)
class _Fit:
    """What `fit` saw, copied so that later changes to the frame or the estimand do not reach it."""

    frame: pd.DataFrame
    estimand: IdentifiedEstimand
    adjustment_set: list[Hashable]
    study: Study


class AugmentedMatchWeightingEstimator(CausalEstimator):
    """The Augmented Match Weighted estimator for DoWhy: ``method_name="backdoor.amw"``.

    Parameters
    ----------
    identified_estimand : IdentifiedEstimand
        A backdoor or general adjustment estimand, with one treatment and one outcome.
    test_significance, evaluate_effect_strength, confidence_intervals : bool
        As for every DoWhy estimator.
    **params
        The options of `estimate_amw`, and DoWhy's ``need_conditional_estimates`` and
        ``num_quantiles_to_discretize_cont_cols``. An unknown name is an error.
    """

    _estimate_class = AMWEstimate

    def __init__(
        self,
        identified_estimand: IdentifiedEstimand,
        test_significance: bool | str | None = False,
        evaluate_effect_strength: bool = False,
        confidence_intervals: bool | str | None = False,
        **params: Any,
    ) -> None:
        check_inference_method(test_significance)
        check_inference_method(confidence_intervals)
        self._options, base_params = split_params(params)
        if identified_estimand.identifier_method is None:
            # On the caller's object, because that is the one that the refuters are given.
            identified_estimand.set_identifier_method("backdoor")
        check_identifier(identified_estimand)
        super().__init__(
            identified_estimand,
            test_significance=test_significance,
            evaluate_effect_strength=evaluate_effect_strength,
            confidence_intervals=confidence_intervals,
            **base_params,
        )
        self.interpret_method = [INTERPRETER_NAME]
        self._effect_modifier_names: list[Hashable] = []
        self.update_input(treatment_value=1, control_value=0, target_units="ate")
        self._fit: _Fit | None = None
        self._analysis: Analysis | None = None
        self._refit: Refit | None = None

    def fit(
        self,
        data: pd.DataFrame,
        effect_modifier_names: Any = None,
        outcome_names: Any = None,
        **fit_params: Any,
    ) -> "AugmentedMatchWeightingEstimator":
        """Check and encode the data. The models are fitted once the target is known.

        Parameters
        ----------
        data : DataFrame
            It is not changed.
        effect_modifier_names : list of column names, optional
            They enter the outcome models, and define the conditional effects.
        outcome_names : list, optional
            For ``CausalModel.do`` only, which calls ``fit(data, treatment, outcome)``.
        **fit_params
            Refused: options belong to the constructor.

        Returns
        -------
        self
        """
        reject_fit_params(fit_params)
        self._fit = self._analysis = None
        estimand = self._private(self._target_estimand)
        treatment, outcome, adjustment_set = read_estimand(estimand)
        has_modifiers = effect_modifier_names is not None and outcome_names is None
        modifiers = column_names(effect_modifier_names) if has_modifiers else ()
        if absent := [name for name in modifiers if name not in data]:
            warn(f"Effect modifiers that are not in the data are left out: {list_values(absent)}.")
        self._effect_modifier_names = sorted(set(modifiers).difference(absent), key=repr)

        for_score, for_outcome = model_covariates(
            self._covariates(adjustment_set),
            self._options,
            self._effect_modifier_names,
            warn_unused=self._refit is None,
        )
        # A refuter's new cause enters both models, even those with their own covariates.
        added = [] if self._refit is None else self._refit.added_causes
        if self._refit is not None:
            self._refit.check_treatment_name(treatment, self._options)
        try:
            study = read_study(
                data, treatment, outcome, for_score + added, for_outcome + added, self._options
            )
        except OneArmError as error:
            if treatment != "placebo":
                raise
            raise ValueError(
                f"{error} DoWhy's default placebo for a float treatment is all zeros: pass "
                'placebo_type="permute" to refute_estimate.'
            ) from None
        if self._refit is not None:
            self._refit.check_treatment_values(study, self._options)
        # A refuter estimates at once and keeps only the number, so its frame needs no copy.
        frame = data.copy() if self._refit is None else data
        self._fit = _Fit(frame, estimand, adjustment_set, study)
        return self

    def estimate_effect(
        self,
        data: pd.DataFrame | None = None,
        treatment_value: Any = 1,
        control_value: Any = 0,
        target_units: Target = "ate",
        confidence_intervals: Any = None,
    ) -> AMWEstimate:
        """Estimate the effect. No interval is computed until one is asked for.

        Parameters
        ----------
        data : DataFrame, optional
            The data given to `fit`; match weights do not carry over to other rows.
        treatment_value, control_value : default 1 and 0
        target_units : {"ate", "att", "atc"} or callable, default "ate"
            A function of the frame marks a subgroup.
        confidence_intervals : bool, optional
            Whether printing the estimate shows its interval. The default is the constructor's.

        Returns
        -------
        CausalEstimate
            With the `AMWResult` as ``result``.
        """
        check_inference_method(confidence_intervals)
        fit = self._fitted(data)
        frame = fit.frame if data is None or self._refit is not None else data.copy()
        self._analysis = self._analyse(frame, target_units, treatment_value, control_value)
        self.update_input(treatment_value, control_value, target_units)
        # DoWhy reuses this object for other targets, and refuters read the estimate's estimator.
        own = copy.copy(self)
        own._target_estimand = self._private(fit.estimand)
        if confidence_intervals is not None:
            own._confidence_intervals = confidence_intervals
        return self._estimate_class(own, self._analysis, frame)

    def get_new_estimator_object(
        self,
        identified_estimand: IdentifiedEstimand,
        test_significance: bool | str = False,
        evaluate_effect_strength: bool = False,
        confidence_intervals: bool | str | None = None,
    ) -> "AugmentedMatchWeightingEstimator":
        """Return an unfitted estimator for a refuter, with the selected K unless ``reselect_k``.

        Parameters
        ----------
        identified_estimand : IdentifiedEstimand
        test_significance, evaluate_effect_strength, confidence_intervals : bool
            Not inherited.

        Returns
        -------
        AugmentedMatchWeightingEstimator
        """
        estimand = copy_estimand(identified_estimand)
        added = []
        if self._fit is not None:
            added = [c for c in current_adjustment_set(estimand) if c not in self._fit.frame]
            # A later call on the model may have pointed the shared estimand elsewhere.
            estimand.set_identifier_method(self._fit.estimand.identifier_method)
        options = self._options
        if self._analysis is not None and not options.reselect_k:
            options = options.with_fixed_k(self._analysis.fit.k)
        fresh = type(self)(
            estimand,
            test_significance,
            evaluate_effect_strength,
            confidence_intervals or False,
            need_conditional_estimates=self.need_conditional_estimates,
            num_quantiles_to_discretize_cont_cols=self.num_quantiles_to_discretize_cont_cols,
            **vars(options),
        )
        fresh._refit = Refit(added, None if self._fit is None else self._fit.study)
        return fresh

    def estimate_confidence_intervals(
        self,
        data: pd.DataFrame | None = None,
        estimate_value: float | None = None,
        confidence_level: float | None = None,
        method: Any = None,
        **params: Any,
    ) -> tuple[float, float]:
        """Return the latest estimate's interval; see `AMWResult.conf_int`."""
        wanted = requested_inference(method, params, self._options)
        return self._estimated().inference.interval(confidence_level, *wanted)

    def estimate_std_error(
        self, data: pd.DataFrame | None = None, method: Any = None, **params: Any
    ) -> float:
        """Return the latest estimate's standard error; see `AMWResult.std_error`."""
        wanted = requested_inference(method, params, self._options)
        return float(self._estimated().inference.uncertainty(*wanted).std_error())

    def test_significance(
        self,
        data: pd.DataFrame | None = None,
        estimate_value: float | None = None,
        method: Any = None,
        **params: Any,
    ) -> dict[str, float]:
        """Return ``{"p_value": p}`` for the latest estimate; see `AMWResult.p_value`."""
        wanted = requested_inference(method, params, self._options)
        return {"p_value": self._estimated().inference.uncertainty(*wanted).p_value()}

    def estimate_effect_naive(self, data: pd.DataFrame | None = None) -> CausalEstimate:
        """Return the raw difference in means, to which DoWhy's effect strength is relative."""
        fit = self._fitted(data)
        subgroup = None if self._analysis is None else self._analysis.fit.subgroup
        arm = fit.study.arms(self._treatment_value, self._control_value)
        return CausalEstimate(
            data=fit.frame,
            treatment_name=fit.estimand.treatment_variable,
            outcome_name=fit.estimand.outcome_variable,
            estimate=raw_difference(fit.study.sample(arm, "ate"), subgroup),
            target_estimand=None,
            realized_estimand_expr=None,
            control_value=self._control_value,
            treatment_value=self._treatment_value,
        )

    def evaluate_effect_strength(
        self, data: pd.DataFrame, estimate: CausalEstimate
    ) -> dict[str, float]:
        """Return ``{"fraction-effect": estimate / raw difference}``."""
        try:
            return dict(super().evaluate_effect_strength(data, estimate))
        except ZeroDivisionError:
            raise ValueError(
                f"The arms have the same mean {self._fitted().study.outcome!r}, so the effect is "
                "no fraction of their difference. Leave out evaluate_effect_strength."
            ) from None

    def construct_symbolic_estimator(self, estimand: IdentifiedEstimand) -> str:
        """Return the two models as formulas."""
        study = self._fitted().study
        score, outcome = (
            " + ".join(map(str, design.covariates)) or "1"
            for design in (study.score_design, study.outcome_design)
        )
        return (
            f"AMW score: {study.treatment} ~ {score}\n"
            f"AMW outcome, by arm: {study.outcome} ~ {outcome}"
        )

    def _do(self, x: Any, data_df: pd.DataFrame | None = None) -> float:
        fit = self._fitted(data_df)
        levels = fit.study.levels
        other = levels[fit.study.level_position(x, "x") == 0]
        # A supplied score is the probability of 1, so 1 must stay the treated arm.
        arm, values = (CONTROL, (other, x)) if other == 1 else (TREATED, (x, other))
        return self._analyse(fit.frame, "ate", *values).fit.terms.means()[arm]

    @property
    def _observed_common_causes(self) -> pd.DataFrame:
        """The covariates for DoWhy's non-parametric sensitivity analysis."""
        if self._estimated().fit.target != "ate":
            raise ValueError(
                "DoWhy's non-parametric-partial-R2 analysis bounds the ATE only, and would mix "
                "that bound with this estimate. Estimate with target_units='ate' for it."
            )
        fit = self._fitted()
        if len(fit.study.levels) > 2 or fit.study.kept is not None or fit.study.cluster is not None:
            raise ValueError(
                "DoWhy's non-parametric-partial-R2 analysis knows nothing of other treatment "
                'levels, dropped rows or clusters. Use method_name="amw_sensitivity".'
            )
        encoded, _ = one_hot_encode(fit.frame[fit.adjustment_set], drop_first=True)
        return encoded.astype(float).set_axis(fit.frame.index)

    def _private(self, estimand: IdentifiedEstimand) -> IdentifiedEstimand:
        # A refit was given a copy, which nothing else holds.
        return copy_estimand(estimand) if self._refit is None else estimand

    def _covariates(self, adjustment_set: list[Hashable]) -> list[Hashable]:
        return adjustment_set

    def _analyse(
        self, frame: pd.DataFrame, target: Target, treatment_value: Any, control_value: Any
    ) -> Analysis:
        study, is_refit = self._fitted().study, self._refit is not None
        return analyse(
            frame, study, target, treatment_value, control_value, self._options, is_refit
        )

    def _fitted(self, data: pd.DataFrame | None = None) -> _Fit:
        if self._fit is None:
            raise ValueError(
                "This AMW estimator is not fitted. Call fit(data) first; in "
                "model.estimate_effect, use fit_estimator=True the first time."
            )
        if data is not None and data is not self._fit.frame:
            for name in self._fit.study.columns_read:
                seen = self._fit.frame[name]
                if name not in data or not seen.array.equals(data[name].array):
                    raise ValueError(
                        f"The column {name!r} is not the one that was fitted, and match weights "
                        "hold for the fitted rows only. Fit again on these data."
                    )
        return self._fit

    def _estimated(self) -> Analysis:
        self._fitted()
        if self._analysis is None:
            raise ValueError("There is no estimate yet. Call estimate_effect first.")
        return self._analysis
