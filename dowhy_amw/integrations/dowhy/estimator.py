"""The estimator that DoWhy calls."""

import copy
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from dowhy.causal_estimator import CausalEstimate, CausalEstimator
from dowhy.causal_identifier.identified_estimand import IdentifiedEstimand
from dowhy.utils.encoding import one_hot_encode
from sklearn import config_context

from dowhy_amw.alerts.data import Host
from dowhy_amw.alerts.readers import DOWHY_USER, Reader
from dowhy_amw.core.estimator.matched import raw_difference
from dowhy_amw.core.sample import CONTROL, TREATED
from dowhy_amw.diagnostics.text.wording import p_value_text
from dowhy_amw.estimation.analysis import Analysis
from dowhy_amw.estimation.arms import Arms
from dowhy_amw.inputs.options.arguments import check_level, check_num_simulations, column_names
from dowhy_amw.inputs.options.parsing import require_analytic
from dowhy_amw.inputs.question import Question, Target
from dowhy_amw.inputs.reading import read_studies
from dowhy_amw.inputs.roles.treatment import OneArmError, names_a_blank
from dowhy_amw.inputs.study import Study
from dowhy_amw.inputs.values.categories import as_flag
from dowhy_amw.inputs.values.columns import GapError
from dowhy_amw.inputs.values.table import Table
from dowhy_amw.inputs.variables import Variables
from dowhy_amw.integrations.dowhy.estimand import (
    check_adjustment_set,
    copy_estimand,
    current_adjustment_set,
    read_estimand,
    require_adjustment,
    warn_if_unidentified,
)
from dowhy_amw.integrations.dowhy.estimate import AMWEstimate
from dowhy_amw.integrations.dowhy.params import (
    check_inference_method,
    check_repeated,
    named_method,
    reject_fit_params,
    requested_inference,
    split_params,
    written,
)
from dowhy_amw.integrations.dowhy.plugins import INTERPRETER_NAME
from dowhy_amw.integrations.dowhy.refit import FirstFit, Refit, check_plain_ate, with_both_estimates
from dowhy_amw.version import SameVersionOnly


@dataclass(frozen=True, eq=False)
class _FittedData:
    """What `fit` saw, copied so that later changes to the frame or the estimand do not reach it.

    ``position`` picks one of the studies, or is None if the estimate is of them all. ``left_out``
    names the effect modifiers that the models do not get.
    """

    frame: pd.DataFrame
    estimand: IdentifiedEstimand
    adjustment_set: list[Hashable]
    variables: Variables
    studies: list[Study]
    position: int | None
    left_out: list[Hashable]

    @property
    def study(self) -> Study:
        return self.studies[self.position or 0]

    def of_table(self, table: Table) -> "_FittedData":
        """Return the fit with a table that may have gained columns, as for a target function."""
        if table is self.study.source:
            return self
        names = self.study.columns_read
        given = table.frame({name: "column" for name in names if name in table.columns})
        for name in names:
            if name not in given or not self.frame[name].array.equals(given[name].array):
                raise ValueError(
                    f"The column {name!r} is not the one that was fitted, and match weights "
                    "hold for the fitted rows only. Fit again on these data, with fit(data)."
                )
        return replace(self, frame=given, studies=[replace(s, source=table) for s in self.studies])


class AugmentedMatchWeightingEstimator(CausalEstimator, SameVersionOnly):
    """The Augmented Match Weighted estimator for DoWhy: ``method_name="backdoor.amw"``.

    Parameters
    ----------
    identified_estimand : IdentifiedEstimand
        A backdoor or general adjustment estimand, with one treatment. With several outcomes, the
        estimate's value is an array, and ``estimate.by_outcome`` holds each one's own estimate.
    test_significance, evaluate_effect_strength, confidence_intervals : bool
        As for every DoWhy estimator.
    **params
        The options of `estimate_amw`, and DoWhy's ``need_conditional_estimates`` and
        ``num_quantiles_to_discretize_cont_cols``. ``propensity_score_model`` is DoWhy's name for
        ``propensity_model``. An unknown name is an error.
    """

    _reader: Reader = DOWHY_USER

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
        self._given = written(params)
        self._names_inference = {**(params.get("init_params") or {}), **params}.get("inference")
        if identified_estimand.identifier_method is None:
            # On the caller's object, because that is the one that the refuters are given.
            identified_estimand.set_identifier_method("backdoor")
        require_adjustment(identified_estimand)
        warn_if_unidentified(identified_estimand)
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
        self._fit: _FittedData | None = None
        self._analyses: list[Analysis] = []
        self._role = FirstFit()

    def fit(
        self,
        data: Any,
        effect_modifier_names: Any = None,
        outcome_names: Any = None,
        **fit_params: Any,
    ) -> "AugmentedMatchWeightingEstimator":
        """Check and encode the data. The models are fitted once the target is known.

        Parameters
        ----------
        data : DataFrame
            Of any library that narwhals reads. It is not changed.
        effect_modifier_names : list of column names, optional
            They define the conditional effects. They also enter the outcome models, unless they
            predict the treatment given the adjustment set. A warning then gives both estimates.
        outcome_names : list, optional
            For ``CausalModel.do`` only, which calls ``fit(data, treatment, outcome)``.
        **fit_params
            Refused: options belong to the constructor.

        Returns
        -------
        self
        """
        reject_fit_params(fit_params)
        self._fit = None
        self._analyses = []
        estimand = self._role.private(self._target_estimand)
        treatment, outcomes, adjustment_set = read_estimand(estimand)
        table = Table(data)
        has_modifiers = effect_modifier_names is not None and outcome_names is None
        modifiers = column_names(effect_modifier_names) if has_modifiers else ()
        if absent := [name for name in modifiers if name not in table.columns]:
            Host.MODIFIERS_ABSENT(columns=absent).issue()
        self._effect_modifier_names = sorted(set(modifiers).difference(absent), key=repr)

        # DoWhy's sets follow the hash seed, so they take the frame's order.
        variables = Variables(
            treatment,
            outcomes,
            frozenset(self._covariates(adjustment_set)),
            table.in_order(self._effect_modifier_names),
            alerts=tuple(check_adjustment_set(estimand)),
        )
        variables, position = self._role.variables(variables, self._options)
        with self._role.explaining_placebo(table, treatment):
            variables, studies = self._read(table, variables)
        if left_out := self._role.modifiers_to_leave_out(studies[0]):
            kept = [name for name in variables.modifiers if name not in left_out]
            variables, studies = self._read(table, replace(variables, modifiers=kept))
        columns = [*studies[0].columns_read, *self._effect_modifier_names]
        frame = studies[0].source.frame(dict.fromkeys(columns, "column"))
        self._fit = _FittedData(
            frame, estimand, adjustment_set, variables, studies, position, left_out
        )
        self._role.check_values(self._fit.study, self._options)
        return self

    def estimate_effect(
        self,
        data: Any = None,
        treatment_value: Any = 1,
        control_value: Any = 0,
        target_units: Target = "ate",
        confidence_intervals: Any = None,
        *,
        test_significance: Any = None,
        evaluate_effect_strength: bool = False,
        **params: Any,
    ) -> AMWEstimate:
        """Estimate the effect. No interval is computed until one is asked for.

        Parameters
        ----------
        data : DataFrame, optional
            The data given to `fit`; match weights do not carry over to other rows.
        treatment_value, control_value : default 1 and 0
            With a list of several treatment values, the estimate's value is an array, and
            ``estimate.by_arm`` holds each one's own estimate.
        target_units : {"ate", "att", "atc"} or callable, default "ate"
            A function of the frame marks a subgroup.
        confidence_intervals, test_significance : bool, optional
            Whether printing the estimate shows its interval, and its p-value. The defaults are
            the constructor's.
        evaluate_effect_strength : bool, default False
            Whether to compute the estimate's ``effect_strength``.
        **params
            Options that repeat the constructor's. Any other is an error.

        Returns
        -------
        CausalEstimate
            With the `AMWResult` as ``result``.
        """
        check_inference_method(confidence_intervals)
        check_inference_method(test_significance)
        check_repeated(params, self._given)
        self._fit = fit = self._fitted(data)
        # DoWhy reuses this object for other targets, and refuters read the estimate's estimator.
        copied = copy.copy(self)
        copied._target_estimand = self._role.private(fit.estimand)
        if confidence_intervals is not None:
            copied._confidence_intervals = confidence_intervals
        if test_significance is not None:
            copied._significance_test = test_significance
        copied._analyses = self._analyses = copied._analyse(
            target_units, treatment_value, control_value
        )
        self._fit = copied._fit
        control, *arms = Arms.of_each_outcome(copied._analyses)[0].values
        for estimator in (self, copied):
            estimator.update_input(arms if arms[1:] else arms[0], control, target_units)
        estimate = copied._estimate(fit.frame)
        if evaluate_effect_strength:
            estimate.add_effect_strength(copied.evaluate_effect_strength(fit.frame, estimate))
        return estimate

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
        added: list[Hashable] = []
        siblings: tuple[Hashable, ...] = ()
        if self._fit is not None:
            if self._fit.position is None:
                raise ValueError(
                    "DoWhy's refuters test one number, and this estimate has several outcomes. "
                    "Refute them one at a time, as with estimate.by_outcome[name]."
                )
            if self._has_several_arms:
                raise ValueError(
                    "DoWhy's refuters test one number, and this estimate has several arms. "
                    "Refute them one at a time, as with estimate.by_arm[value]."
                )
            siblings = tuple(self._fit.variables.outcomes)
            if len(estimand.outcome_variable) > 1:
                estimand.outcome_variable = [self._fit.study.outcome.name]
            known = [*self._fit.study.source.columns, *current_adjustment_set(self._fit.estimand)]
            added = [c for c in current_adjustment_set(estimand) if c not in known]
            # A later call on the model may have pointed the shared estimand elsewhere.
            estimand.set_identifier_method(self._fit.estimand.identifier_method)
        options = self._options
        if self._analyses and not options.reselect_k:
            options = options.with_fixed_k(self._analyses[0].fit.k)
        with config_context(**options.sklearn_config):
            fresh = type(self)(
                estimand,
                test_significance,
                evaluate_effect_strength,
                confidence_intervals or False,
                need_conditional_estimates=self.need_conditional_estimates,
                num_quantiles_to_discretize_cont_cols=self.num_quantiles_to_discretize_cont_cols,
                **options.given(),
            )
        original = None if self._fit is None else self._fit.study
        fresh._role = Refit(
            added, original, siblings, tuple(analysis.fit for analysis in self._analyses)
        )
        return fresh

    def estimate_confidence_intervals(
        self,
        data: Any = None,
        estimate_value: float | None = None,
        confidence_level: float | None = None,
        method: Any = None,
        **params: Any,
    ) -> Any:
        """Return the latest estimate's interval; see `AMWResult.conf_int`."""
        wanted = self._requested(method, params, self._confidence_intervals)
        level = self.confidence_level if confidence_level is None else confidence_level
        return _one_or_array([analysis.interval(level, *wanted) for analysis in self._estimated()])

    def estimate_std_error(self, data: Any = None, method: Any = None, **params: Any) -> Any:
        """Return the latest estimate's standard error; see `AMWResult.std_error`."""
        wanted = self._requested(method, params, self._confidence_intervals)
        effects = [analysis.effect(*wanted) for analysis in self._estimated()]
        return _one_or_array([float(effect.std_error()) for effect in effects])

    def test_significance(
        self,
        data: Any = None,
        estimate_value: float | None = None,
        method: Any = None,
        **params: Any,
    ) -> dict[str, Any]:
        """Return ``{"p_value": p}`` for the latest estimate; see `AMWResult.p_value`."""
        wanted = self._requested(method, params, self._significance_test)
        effects = [analysis.effect(*wanted) for analysis in self._estimated()]
        return {"p_value": _one_or_array([effect.p_value() for effect in effects])}

    def signif_results_tostr(self, signif_results: dict[str, Any]) -> str:
        """Word the p-value. The bootstrap's smallest is a bound."""
        wanted = self._requested(None, {}, self._significance_test)
        effects = [analysis.effect(*wanted) for analysis in self._estimated()]
        return ", ".join(map(p_value_text, effects, np.ravel(signif_results["p_value"])))

    def estimate_effect_naive(self, data: Any = None) -> CausalEstimate:
        """Return the raw difference in means, to which DoWhy's effect strength is relative."""
        fit = self._fitted(data)
        if fit.position is None or fit.study.outcome.known is not None or self._has_several_arms:
            raise ValueError(
                "evaluate_effect_strength needs one outcome that every row has. Leave it out with "
                "event, missing_outcomes, a list of outcomes or a list as treatment_value."
            )
        subgroup = self._analyses[0].fit.subgroup if self._analyses else None
        treatment = fit.study.treatment
        arm = treatment.arms(*treatment.arm_values(self._treatment_value, self._control_value))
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
                f"The arms have the same mean {self._fitted().study.outcome.name!r}, so the effect "
                f"is no fraction of their difference. Leave out evaluate_effect_strength."
            ) from None

    def construct_symbolic_estimator(self, estimand: IdentifiedEstimand) -> str:
        """Return the two models as formulas."""
        study = self._fitted().study
        outcomes = ", ".join(map(str, estimand.outcome_variable))
        score, outcome = (
            " + ".join(map(str, design.covariates)) or "1"
            for design in (study.score_design, study.outcome_design)
        )
        return (
            f"AMW score: {study.treatment.name} ~ {score}\n"
            f"AMW outcome, by arm: {outcomes} ~ {outcome}"
        )

    def _do(self, x: Any, data_df: Any = None) -> Any:
        treatment = self._fitted(data_df).study.treatment
        other = treatment.levels[treatment.position(x, "x") == 0]
        # A supplied score is the probability of 1, so 1 must stay the treated arm.
        arm, values = (CONTROL, (other, x)) if as_flag(other) == 1 else (TREATED, (x, other))
        return _one_or_array(
            [float(analysis.fit.means[arm]) for analysis in self._analyse("ate", *values)]
        )

    @property
    def _observed_common_causes(self) -> pd.DataFrame:
        """The covariates for DoWhy's non-parametric sensitivity analysis."""
        fit = self._fitted()
        check_plain_ate([analysis.fit for analysis in self._estimated()], self._target_units)
        encoded, _ = one_hot_encode(fit.frame[fit.adjustment_set], drop_first=True)
        return encoded.astype(float).set_axis(fit.frame.index)

    def _for_outcome(self, position: int) -> "AugmentedMatchWeightingEstimator":
        """Return a copy that has estimated only one of several outcomes."""
        fit = self._fitted()
        copied = copy.copy(self)
        copied._target_estimand = copy_estimand(fit.estimand)
        copied._target_estimand.outcome_variable = [fit.variables.outcomes[position]]
        copied._fit = replace(fit, estimand=copied._target_estimand, position=position)
        return copied

    def _for_arm(self, position: int) -> "AugmentedMatchWeightingEstimator":
        """Return a copy that has estimated only one of several arms."""
        copied = copy.copy(self)
        copied._analyses = [self._analyses[position]]
        copied._treatment_value = self._treatment_value[position]
        return copied

    @property
    def _has_several_arms(self) -> bool:
        return isinstance(self._treatment_value, list)

    def _estimate(self, frame: pd.DataFrame) -> AMWEstimate:
        return AMWEstimate(self, self._estimated(), frame)

    def _covariates(self, adjustment_set: list[Hashable]) -> list[Hashable]:
        return adjustment_set

    def _read(self, table: Table, variables: Variables) -> tuple[Variables, list[Study]]:
        try:
            return variables, read_studies(table, variables, self._options)
        except (GapError, OneArmError):
            # The arms are named only later, and blank text may be one of them.
            variables = replace(variables, arms=("",))
            with self._reader.translating_errors():
                return variables, read_studies(table, variables, self._options)

    def _analyse(self, target: Target, treatment_value: Any, control_value: Any) -> list[Analysis]:
        fit = self._fitted()
        arms = (treatment_value, control_value)
        if names_a_blank(arms) != names_a_blank(fit.variables.arms):
            variables = replace(fit.variables, arms=arms)
            studies = read_studies(fit.study.source, variables, self._options)
            self._fit = fit = replace(fit, variables=variables, studies=studies)
        requests = self._names_inference, self._confidence_intervals, self._significance_test
        # DoWhy's users also set the level and the number of draws as attributes.
        options = replace(
            self._options,
            inference=named_method(*requests, self._options.inference),
            confidence_level=check_level(self.confidence_level),
            num_simulations=check_num_simulations(self.num_simulations),
        )
        if options.sample_effect:
            require_analytic(options.inference)
        explaining = self._role.explaining_placebo(fit.study.source, fit.study.treatment.name)
        with explaining, self._reader.translating_errors():
            questions = Question.of_each_arm(fit.studies, target, *arms, self._role.beside)
            analyses = self._role.analyse(questions, options, self._reader)
        if fit.left_out and not isinstance(self._role, Refit):
            return with_both_estimates(analyses, fit.left_out, target, options)
        return analyses

    def _requested(self, method: Any, params: dict[str, Any], flag: Any) -> tuple[str, int | None]:
        default = named_method(flag, self._estimated()[0].fit.plan.inference)
        return requested_inference(method, params, default)

    def _fitted(self, data: Any = None) -> _FittedData:
        if self._fit is None:
            raise ValueError(
                "This AMW estimator is not fitted. Call fit(data) first; in "
                "model.estimate_effect, use fit_estimator=True the first time."
            )
        if data is self._fit.frame:
            return self._fit
        return self._fit.of_table(self._role.reread(self._fit.study.source, data))

    def _estimated(self) -> list[Analysis]:
        position = self._fitted().position
        if not self._analyses:
            raise ValueError("There is no estimate yet. Call estimate_effect first.")
        is_all = position is None or self._has_several_arms
        return self._analyses if is_all else [self._analyses[position or 0]]


def _one_or_array(values: list[Any]) -> Any:
    return values[0] if len(values) == 1 else np.array(values)
