"""The estimator that stands in for EconML's DRLearner."""

from typing import Any

import numpy as np
import pandas as pd
from econml._cate_estimator import BaseCateEstimator, LinearCateEstimator, TreatmentExpansionMixin
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError

from dowhy_amw.core.arrays import Floats
from dowhy_amw.diagnostics.summary import summarise
from dowhy_amw.estimation.analysis import Analysis, analyse
from dowhy_amw.estimation.effect_function import EffectFunction, Effects, overall_effect
from dowhy_amw.estimation.models import model_covariates
from dowhy_amw.inputs.columns import list_values
from dowhy_amw.inputs.learners import checked_learner
from dowhy_amw.inputs.options import parse_options
from dowhy_amw.inputs.study import read_study
from dowhy_amw.integrations.econml import params as econml_params
from dowhy_amw.integrations.econml.arrays import join_arrays, new_modifiers
from dowhy_amw.integrations.econml.inference import AMWInference, EffectResults
from dowhy_amw.result import AMWResult


class AMWLearner(TreatmentExpansionMixin, LinearCateEstimator, BaseEstimator):
    """The Augmented Match Weighted estimator for EconML, in place of ``DRLearner``.

    The conditional effect is a regression on X of each row's term::

        u1 - u0 + (2T - 1) * (1 + M/K) * R

    Parameters
    ----------
    model_propensity, model_regression : scikit-learn estimator, default "auto"
        The options ``propensity_model`` and ``outcome_model``; "auto" is the built-in model.
        Both see X and W. The outcome model is fitted in each arm, and does not see T.
    model_final : scikit-learn regressor, optional
        The default is least squares. Any other has bootstrap intervals only.
    featurizer : scikit-learn transformer, optional
        Applied to X for the final model.
    cv : int, optional
        The option ``cross_fit``.
    categories : pair, default "auto"
        The control and the treatment value. The default is T's two values, sorted.
    treatment_value, control_value : optional
        Another way to name those.
    discrete_outcome : bool, default False
        True insists on a two-valued outcome. One is recognised either way.
    k, k_grid, k_criterion, reselect_k, match_on, score_adjustment, missing
        As for `estimate_amw`.
    propensity_covariates, outcome_covariates, propensity_score
        As for `estimate_amw`. They name columns of X and W; an array's are "X0", "W0" and so on.
    num_simulations, random_state, n_jobs, progress
        As for `estimate_amw`.
    """

    _att: Analysis | None
    _function: EffectFunction | None

    def __init__(
        self,
        *,
        model_propensity: Any = "auto",
        model_regression: Any = "auto",
        model_final: Any = None,
        featurizer: Any = None,
        cv: int | None = None,
        categories: Any = "auto",
        treatment_value: Any = None,
        control_value: Any = None,
        discrete_outcome: bool = False,
        k: int | str = "cv",
        k_grid: Any = None,
        k_criterion: str = "squared_gap",
        reselect_k: bool = False,
        match_on: str = "logit",
        score_adjustment: bool | str = False,
        missing: str = "raise",
        propensity_covariates: Any = None,
        outcome_covariates: Any = None,
        propensity_score: Any = None,
        num_simulations: int = 500,
        random_state: Any = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> None:
        self.model_propensity, self.model_regression = model_propensity, model_regression
        self.model_final, self.featurizer, self.cv = model_final, featurizer, cv
        self.categories, self.discrete_outcome = categories, discrete_outcome
        self.treatment_value, self.control_value = treatment_value, control_value
        self.k, self.k_grid, self.k_criterion, self.reselect_k = k, k_grid, k_criterion, reselect_k
        self.match_on, self.score_adjustment, self.missing = match_on, score_adjustment, missing
        self.propensity_covariates = propensity_covariates
        self.outcome_covariates, self.propensity_score = outcome_covariates, propensity_score
        self.num_simulations, self.random_state = num_simulations, random_state
        self.n_jobs, self.progress = n_jobs, progress

    def fit(
        self,
        Y: Any,
        T: Any,
        X: Any = None,
        W: Any = None,
        *,
        groups: Any = None,
        inference: Any = "auto",
        **unsupported: Any,
    ) -> "AMWLearner":
        """Estimate the effect. No interval is computed until one is asked for.

        Parameters
        ----------
        Y, T : array or Series of n rows
            The outcome and the treatment.
        X, W : array or DataFrame of n rows, optional
            Effect modifiers, and further covariates.
        groups : array or Series of n rows, optional
            Clusters of rows that are not independent.
        inference : {"auto", "bootstrap", "analytic"}, EconML inference object or None
            "auto" is the bootstrap, or with a user's model the analytic variance. A
            ``BootstrapInference`` sets the number of draws and the kind of interval.
        **unsupported
            ``DRLearner``'s weights and ``cache_values`` are an error unless None or False.

        Returns
        -------
        self
        """
        # A failed fit must not leave the last one's answers behind.
        self.__dict__.pop("_analysis", None)
        econml_params.reject_unsupported(unsupported)
        params, arrays = self.get_params(deep=False), join_arrays(Y, T, X, W, groups)
        given = econml_params.as_options(params, inference)
        options = parse_options(given | {"cluster": arrays.cluster})
        controls = [name for name in arrays.controls if name != options.propensity_score]
        covariates = model_covariates(arrays.modifiers + controls, options, arrays.modifiers)
        study = read_study(arrays.frame, arrays.treatment, arrays.outcome, *covariates, options)
        control, treated = econml_params.named_arms(params) or econml_params.default_arms(study)
        self._check_final_stage(bool(arrays.modifiers))
        analysis = analyse(None, study, "ate", treated, control, options)
        return self._adopt(analysis, arrays.frame[arrays.modifiers], Y, T, W, inference)

    @property
    def result_(self) -> AMWResult:
        """The ATE over the fitted rows, with its diagnostics."""
        return AMWResult(self._fitted())

    @property
    def att_result_(self) -> AMWResult:
        """The ATT, with its diagnostics. It is estimated on first use, with a K of its own."""
        analysis = self._fitted()
        if self._att is None:
            self._att = analysis.retargeted("att")
        return AMWResult(self._att)

    def const_marginal_effect(self, X: Any = None) -> Floats:
        """Return the effect of treatment against control in each row, shape (m, 1)."""
        return self._effects(X).values.reshape(-1, *self._d_y, 1)

    def effect(self, X: Any = None, *, T0: Any = None, T1: Any = None) -> Floats:
        """Return the effect of moving from T0 to T1, in each row.

        Parameters
        ----------
        X : array or DataFrame of m rows, optional
            None if the learner was fitted without X.
        T0, T1 : value or array of m values, optional
            Each one of the two arms. The defaults are the named arms, or else 0 and 1.

        Returns
        -------
        ndarray of shape (m,)
        """
        return (self._effects(X).values * self._signs(X, T0, T1)).reshape(-1, *self._d_y)

    def effect_interval(
        self, X: Any = None, *, T0: Any = None, T1: Any = None, alpha: float = 0.05
    ) -> Any:
        """Return the lower and upper ends for `effect`, each row at level ``1 - alpha``."""
        return super().effect_interval(X, **self._contrast(T0, T1), alpha=alpha)

    def effect_inference(self, X: Any = None, *, T0: Any = None, T1: Any = None) -> Any:
        """Return EconML's ``InferenceResults`` for `effect`."""
        return super().effect_inference(X, **self._contrast(T0, T1))

    def ate(self, X: Any = None, *, T0: Any = None, T1: Any = None) -> Any:
        """Return the mean of `effect` over the rows of X, or without X the ATE of `result_`."""
        effects = self._effects(X, overall=True).values * self._signs(X, T0, T1)
        return effects.reshape(-1, *self._d_y).mean(axis=0)

    def ate_interval(
        self, X: Any = None, *, T0: Any = None, T1: Any = None, alpha: float = 0.05
    ) -> Any:
        """Return the interval of `ate`. It takes the rows of X, if given, as fixed."""
        return super().ate_interval(X, **self._contrast(T0, T1), alpha=alpha)

    def ate_inference(self, X: Any = None, *, T0: Any = None, T1: Any = None) -> Any:
        """Return EconML's ``PopulationSummaryResults`` for `ate`."""
        return super().ate_inference(X, **self._contrast(T0, T1))

    def att(self) -> float:
        """Return the effect on the treated rows of the fit; see `att_result_`."""
        return self.att_result_.estimate

    def att_interval(self, *, alpha: float = 0.05) -> Any:
        """Return the interval of `att`."""
        return self.att_inference().conf_int_mean(alpha=alpha)

    def att_inference(self) -> Any:
        """Return EconML's ``PopulationSummaryResults`` for `att`."""
        effect = overall_effect(self.att_result_._analysis, self._kind)
        return EffectResults(self, effect, np.ones(1)).population_summary()

    def coefficients(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """Return the linear final model.

        Parameters
        ----------
        alpha : float, default 0.05

        Returns
        -------
        DataFrame
            Rows ``intercept`` and one for each feature; columns ``estimate``, ``std_error``,
            ``conf_low``, ``conf_high`` and ``p_value``.
        """
        level, names = self._level(alpha), []
        if self._function is None:
            found = self._effects(None)
        else:
            found = self._function.coefficients()
            names = self._function.features.names(len(found.values) - 1)
        law = found.law
        numbers = found.values, law.std_error(), *law.interval(level), law.p_value()
        columns = ["estimate", "std_error", "conf_low", "conf_high", "p_value"]
        return pd.DataFrame(np.column_stack(numbers), ["intercept", *names], columns)

    def summary(self, T: Any = None, *, alpha: float = 0.05) -> str:
        """Describe the ATE as `AMWResult.summary` does, and a linear final model's coefficients.

        Parameters
        ----------
        T : optional
            The treatment value, which ``LinearDRLearner`` requires. No other is accepted.
        alpha : float, default 0.05

        Returns
        -------
        str
        """
        level, lines = self._level(alpha), []
        if T is not None and self._fitted().fit.arm_values[1] != T:
            raise ValueError(f"T={T!r} is not the treatment, {self._fitted().fit.arm_values[1]!r}.")
        if self._function is not None and self._function.is_linear:
            lines = [
                ("Coefficient", f"{name}: {estimate:.4g} ({low:.4g} to {high:.4g}), p = {p:.3g}")
                for name, estimate, _, low, high, p in self.coefficients(alpha=alpha).itertuples()
            ]
        return summarise(self._fitted(), level, lines)

    def __sklearn_is_fitted__(self) -> bool:
        return "_analysis" in vars(self)

    def _check_final_stage(self, has_modifiers: bool) -> None:
        model = econml_params.final_model(self.model_final)
        featurizer = checked_learner(self.featurizer, "featurizer", "transform")
        if not has_modifiers and (model is not None or featurizer is not None):
            raise ValueError("model_final and featurizer act on X. Pass X, or leave them out.")

    def _adopt(
        self, analysis: Analysis, modifiers: pd.DataFrame, Y: Any, T: Any, W: Any, inference: Any
    ) -> "AMWLearner":
        """Fit the final stage on an analysis of the ATE."""
        if self.discrete_outcome and analysis.fit.sample.outcome_levels is None:
            raise ValueError(
                f"discrete_outcome=True, but {analysis.fit.study.outcome!r} does not have two "
                "values. Leave the argument out."
            )
        self._kind = econml_params.bootstrap_kind(inference)
        self._is_named = econml_params.named_arms(self.get_params(deep=False)) is not None
        self._att = self._function = None
        if modifiers.shape[1]:
            model, rows = econml_params.final_model(self.model_final), analysis.fit.study.rows_of
            self._function = EffectFunction(
                analysis, rows(modifiers), self.featurizer, model, self._kind
            )
        self._analysis = analysis
        if inference is not None and not econml_params.is_foreign(inference):
            inference = AMWInference()
        self._attach(Y, T, X=modifiers if modifiers.shape[1] else None, W=W, inference=inference)
        return self

    @BaseCateEstimator._wrap_fit  # type: ignore[untyped-decorator]
    def _attach(self, Y: Any, T: Any, *, X: Any, W: Any) -> None:
        """Let EconML record the shapes, and fit the inference object."""
        self._d_t = (1,)

    def _set_input_names(self, Y: Any, T: Any, X: Any, set_flag: bool = False) -> None:
        study = self._analysis.fit.study
        self._input_names = {
            "feature_names": None if X is None else [str(name) for name in X.columns],
            "output_names": [str(study.outcome)],
            "treatment_names": [f"{study.treatment}_{self._analysis.fit.arm_values[1]}"],
        }

    def _gen_allowed_missing_vars(self) -> list[str]:
        # EconML's DoWhy wrapper refuses outright a learner that lists X.
        return [] if self.missing == "raise" else ["W"]

    def _expand_treatments(self, X: Any = None, *Ts: Any, transform: bool = True) -> Any:
        control, treated = self._fitted().fit.arm_values
        indicators = []
        for T in Ts:
            values = np.asarray(T, dtype=object).ravel()
            if X is not None and len(values) not in (1, len(X)):
                raise ValueError(f"X has {len(X)} rows, but a treatment has {len(values)} values.")
            if len(unknown := values[(values != control) & (values != treated)]):
                raise ValueError(
                    f"T0 and T1 must be the fitted arms, {control!r} and {treated!r}; got "
                    f"{list_values(pd.unique(unknown))}. Pass T0={control!r}, T1={treated!r}."
                )
            size = len(values) if X is None else len(X)
            indicators.append(np.broadcast_to(1.0 * (values == treated), size)[:, None])
        return X, *indicators

    def _contrast(self, T0: Any, T1: Any) -> dict[str, Any]:
        arms = self._fitted().fit.arm_values
        control, treated = arms if self._is_named else (0, 1)
        return {"T0": control if T0 is None else T0, "T1": treated if T1 is None else T1}

    def _signs(self, X: Any, T0: Any, T1: Any) -> Floats:
        _, before, after = self._expand_treatments(X, *self._contrast(T0, T1).values())
        return np.asarray(after - before).ravel()

    def _effects(self, X: Any, overall: bool = False) -> Effects:
        analysis, function = self._fitted(), self._function
        if X is None and (function is None or overall):
            return overall_effect(analysis, self._kind)
        if X is None:
            raise ValueError("The learner was fitted with X, so pass X. For the mean, use ate().")
        if function is None:
            raise ValueError("The learner was fitted without X, so leave X out, or fit with it.")
        return function.at(new_modifiers(X, function.features.columns))

    def _level(self, alpha: float) -> float:
        if not 0 < alpha < 1:
            raise ValueError(f"alpha must lie strictly between 0 and 1, such as 0.05; got {alpha}.")
        return self._fitted().inference.level(1 - alpha)

    def _use_inference_method(self, name: str, *arguments: Any, **named: Any) -> Any:
        self._fitted()
        return super()._use_inference_method(name, *arguments, **named)

    def _fitted(self) -> Analysis:
        if not self.__sklearn_is_fitted__():
            raise NotFittedError("This AMWLearner is not fitted. Call fit(Y, T, X=X, W=W) first.")
        return self._analysis
