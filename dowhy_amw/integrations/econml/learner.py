"""The estimator that stands in for EconML's DRLearner."""

from typing import Any

import numpy as np
import pandas as pd
from econml._cate_estimator import BaseCateEstimator, LinearCateEstimator, TreatmentExpansionMixin
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError

from dowhy_amw.alerts.data import Host
from dowhy_amw.alerts.readers import LEARNER_USER
from dowhy_amw.analyse import analyse, retargeted
from dowhy_amw.core.arrays import Floats
from dowhy_amw.core.uncertainty.estimates import ManyEstimates
from dowhy_amw.effects.final_stage import FinalStage, LearnedStage, LinearStage, overall_effect
from dowhy_amw.effects.flexible_stage import FlexibleStage
from dowhy_amw.estimation.analysis import Analysis
from dowhy_amw.estimation.arms import Arms
from dowhy_amw.formatting import list_values, listed
from dowhy_amw.inputs.options.learners import checked_learner, is_flexible
from dowhy_amw.inputs.options.parsing import parse_options
from dowhy_amw.inputs.question import Question
from dowhy_amw.inputs.reading import read_studies
from dowhy_amw.inputs.values.categories import as_flag
from dowhy_amw.inputs.values.columns import is_number
from dowhy_amw.inputs.values.table import Table, as_pandas
from dowhy_amw.inputs.variables import Variables
from dowhy_amw.integrations.econml import params as econml_params
from dowhy_amw.integrations.econml.arrays import as_table, join_arrays, new_modifiers
from dowhy_amw.integrations.econml.coefficients import CoefficientsMixin
from dowhy_amw.integrations.econml.conventions import NOT_OFFERED, NotOfferedMixin, WithAliases
from dowhy_amw.integrations.econml.inference import AMWInference, EffectResults
from dowhy_amw.integrations.econml.sensitivity import SensitivityMixin
from dowhy_amw.results.arms import result_of
from dowhy_amw.version import SameVersionOnly


class AMWLearner(
    NotOfferedMixin,
    CoefficientsMixin,
    SensitivityMixin,
    TreatmentExpansionMixin,
    LinearCateEstimator,
    BaseEstimator,
    SameVersionOnly,
):
    """The Augmented Match Weighted estimator for EconML, in place of ``DRLearner``.

    The conditional effect is a regression on X of each row's pseudo-outcome::

        u1 - u0 + (2T - 1) * (1 + M/K) * R

    Parameters
    ----------
    model_propensity, model_regression : scikit-learn estimator or "flexible", default "auto"
        The options ``propensity_model`` and ``outcome_model``; "auto" is the preset's.
        Both see X and W. Your own outcome model is fitted in each arm, and does not see T.
    model_final : "flexible" or scikit-learn regressor, optional
        The default is least squares. "flexible" gives the joint model's effect, averaged over W
        given X, and needs ``preset="flexible"``. A regressor has bootstrap intervals only.
    featurizer : scikit-learn transformer, optional
        Applied to X for the final model.
    cv : int, optional
        The option ``cross_fit``.
    categories : list, default "auto"
        The control, and then each arm to compare with it. The default is all of T's values, sorted.
    treatment_value, control_value : optional
        Another way to name those. The first may be a list.
    discrete_outcome : bool, default False
        True insists on a two-valued outcome. One is recognised either way.
    preset, k, k_grid, k_criterion, reselect_k, match_on, score_adjustment, covariate_selection
        As for `estimate_amw`.
    cross_fit_repeats, trim, caliper, balance_tolerance, missing, missing_outcomes
        As for `estimate_amw`.
    horizon, measure, event_value, censored_value
        As for `estimate_amw`.
    propensity_covariates, outcome_covariates, censoring_covariates, propensity_score, exact, event
        As for `estimate_amw`. They name columns of X and W; an array's are "X0", "W0" and so on.
        A score or an event in W is no covariate.
    sample_effect, num_simulations, random_state, n_jobs, progress
        As for `estimate_amw`.
    """

    _att: list[Analysis] | None
    _by_outcome: list[Arms]
    _stages: list[FinalStage]

    def __init__(
        self,
        *,
        model_propensity: Any = "auto",
        model_regression: Any = "auto",
        model_final: Any = None,
        featurizer: Any = None,
        cv: int | None = None,
        cross_fit_repeats: int = 1,
        categories: Any = "auto",
        treatment_value: Any = None,
        control_value: Any = None,
        discrete_outcome: bool = False,
        preset: str = "paper",
        k: int | str = econml_params.DEFAULT_K,
        k_grid: Any = None,
        k_criterion: str = "squared_gap",
        reselect_k: bool = False,
        match_on: str = "logit",
        score_adjustment: bool | str = econml_params.DEFAULT_ADJUSTMENT,
        missing: str = "raise",
        propensity_covariates: Any = None,
        outcome_covariates: Any = None,
        propensity_score: Any = None,
        covariate_selection: str | None = None,
        exact: Any = None,
        trim: Any = None,
        caliper: float | None = None,
        balance_tolerance: float | None = None,
        event: Any = None,
        event_value: Any = None,
        censored_value: Any = 0,
        censoring_covariates: Any = None,
        horizon: Any = None,
        measure: str = "risk",
        missing_outcomes: str | None = None,
        sample_effect: bool = False,
        num_simulations: int = 500,
        random_state: Any = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> None:
        self.model_propensity = model_propensity
        self.model_regression = model_regression
        self.model_final = model_final
        self.featurizer = featurizer
        self.cv = cv
        self.cross_fit_repeats = cross_fit_repeats
        self.categories = categories
        self.treatment_value = treatment_value
        self.control_value = control_value
        self.discrete_outcome = discrete_outcome
        self.preset = preset
        self.k = k
        self.k_grid = k_grid
        self.k_criterion = k_criterion
        self.reselect_k = reselect_k
        self.match_on = match_on
        self.score_adjustment = score_adjustment
        self.missing = missing
        self.propensity_covariates = propensity_covariates
        self.outcome_covariates = outcome_covariates
        self.propensity_score = propensity_score
        self.covariate_selection = covariate_selection
        self.exact = exact
        self.trim = trim
        self.caliper = caliper
        self.balance_tolerance = balance_tolerance
        self.event = event
        self.event_value = event_value
        self.censored_value = censored_value
        self.censoring_covariates = censoring_covariates
        self.horizon = horizon
        self.measure = measure
        self.missing_outcomes = missing_outcomes
        self.sample_effect = sample_effect
        self.num_simulations = num_simulations
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.progress = progress

    def fit(
        self,
        Y: Any,
        T: Any,
        X: Any = None,
        W: Any = None,
        *,
        groups: Any = None,
        sample_weight: Any = None,
        inference: Any = "auto",
        **unsupported: Any,
    ) -> "AMWLearner":
        """Estimate the effect. No interval is computed until one is asked for.

        Parameters
        ----------
        Y, T : array or Series of n rows
            The outcome and the treatment. Y may have several columns, in the order of measurement.
        X, W : array or DataFrame of n rows, optional
            Effect modifiers, and further covariates.
        groups : array or Series of n rows, optional
            Clusters of rows that are not independent.
        sample_weight : array or Series of n rows, optional
            Survey weights.
        inference : {"auto", "bootstrap", "analytic"}, EconML inference object or None
            "auto" is what the preset says; by default the bootstrap, or with a user's model the
            analytic variance. A ``BootstrapInference`` sets the number of draws and the kind of
            interval.
        **unsupported
            ``DRLearner``'s other weights and ``cache_values`` are an error unless None or False.

        Returns
        -------
        self
        """
        # A failed fit must not leave the last one's answers behind.
        self.__dict__.pop("_analyses", None)
        econml_params.reject_unsupported(unsupported)
        params = self.get_params(deep=False)
        arrays = join_arrays(Y, T, X, W, groups, sample_weight)
        given = econml_params.as_options(params, inference)
        options = parse_options(
            given | {"cluster": arrays.cluster, "sample_weight": arrays.sample_weight}
        )
        controls = [
            c for c in arrays.controls if c not in (options.propensity_score, options.event)
        ]
        arms = econml_params.named_arms(params)
        variables = Variables(
            arrays.treatment,
            arrays.outcomes,
            arrays.modifiers + controls,
            arrays.modifiers,
            arms=arms or (),
        )
        with LEARNER_USER.translating_errors():
            studies = read_studies(Table(arrays.frame), variables, options)
            control, treated = arms or econml_params.default_arms(studies[0])
            self._check_final_stage(bool(arrays.modifiers))
            analyses = analyse(
                Question.of_each_arm(studies, "ate", treated, control), options, LEARNER_USER
            )
        Y, T, W = map(as_pandas, (Y, T, W))
        return self._adopt(analyses, arrays.frame[arrays.modifiers], Y, T, W, inference)

    @property
    def result_(self) -> Any:
        """The ATE of the fitted rows, as an `AMWResult`, or else `AMWResults` or `ArmResults`."""
        return result_of(self._fitted())

    @property
    def att_result_(self) -> Any:
        """The same for the ATT. It is estimated on first use, with a K of its own."""
        return result_of(self._for_the_treated())

    def const_marginal_effect(self, X: Any = None) -> Floats:
        """Return each arm's effect against the control in each row, shape (m, arms).

        With several outcomes, the shape is (m, outcomes, 1).
        """
        return _values(self._effects(X)).reshape(-1, *self._d_y, *self._d_t)

    def effect(self, X: Any = None, *, T0: Any = None, T1: Any = None) -> Floats:
        """Return the effect of moving from T0 to T1, in each row.

        Parameters
        ----------
        X : array or DataFrame of m rows, optional
            None if the learner was fitted without X.
        T0, T1 : value or array of m values, optional
            Each the control or an arm. The defaults are the two that were named, or else 0 and 1.

        Returns
        -------
        ndarray of shape (m,), or with several outcomes (m, outcomes)
        """
        return _values(self._changes(X, self._signs(X, T0, T1))).reshape(-1, *self._d_y)

    def effect_interval(
        self, X: Any = None, *, T0: Any = None, T1: Any = None, alpha: float = 0.05
    ) -> Any:
        """Return the lower and upper ends for `effect`, each row at level ``1 - alpha``."""
        return super().effect_interval(X, **self._contrast(T0, T1), alpha=alpha)

    def effect_inference(self, X: Any = None, *, T0: Any = None, T1: Any = None) -> Any:
        """Return EconML's ``InferenceResults`` for `effect`."""
        return super().effect_inference(X, **self._contrast(T0, T1))

    def ate(self, X: Any = None, *, T0: Any = None, T1: Any = None) -> Any:
        """Return the ATE of `result_`, or with X the unweighted mean of `effect` over its rows."""
        effects = _values(self._changes(X, self._signs(X, T0, T1), overall=True))
        return effects.reshape(-1, *self._d_y).mean(axis=0)

    def ate_interval(
        self, X: Any = None, *, T0: Any = None, T1: Any = None, alpha: float = 0.05
    ) -> Any:
        """Return the interval of `ate`. It takes the rows of X, if given, as fixed."""
        return super().ate_interval(X, **self._contrast(T0, T1), alpha=alpha)

    def ate_inference(self, X: Any = None, *, T0: Any = None, T1: Any = None) -> Any:
        """Return EconML's ``PopulationSummaryResults`` for `ate`."""
        return super().ate_inference(X, **self._contrast(T0, T1))

    def const_marginal_ate(self, X: Any = None) -> Any:
        """Return the mean of `const_marginal_effect` over the rows of X."""
        self._check_mean_of_rows()
        return super().const_marginal_ate(X)

    def marginal_ate(self, T: Any, X: Any = None) -> Any:
        """Return the same, since it does not depend on T."""
        self._check_mean_of_rows()
        return super().marginal_ate(T, X)

    def att(self) -> Any:
        """Return the effect on the treated rows of the fit; see `att_result_`."""
        estimates = [analysis.fit.estimate for analysis in self._for_the_treated()]
        return estimates[0] if len(estimates) == 1 else np.array(estimates)

    def att_interval(self, *, alpha: float = 0.05) -> Any:
        """Return the interval of `att`."""
        return self.att_inference().conf_int_mean(alpha=alpha)

    def att_inference(self) -> Any:
        """Return EconML's ``PopulationSummaryResults`` for `att`."""
        by_outcome = Arms.of_each_outcome(self._for_the_treated())
        effects = [overall_effect(arms, self._kind, np.ones((1, 1))) for arms in by_outcome]
        return EffectResults(self, effects, np.ones(1)).population_summary()

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the arguments that build this learner again, with those that its preset sets."""
        return econml_params.as_filled(super().get_params(deep))

    def shap_values(self, X: Any, **arguments: Any) -> Any:
        """Return EconML's Shapley values of the effect, for rows of X that hold numbers only."""
        table = as_table(X, "X")
        if others := [name for name, column in table.items() if not is_number(column)]:
            raise ValueError(
                f"shap_values needs numbers, and X has text, categories or dates in "
                f"{list_values(others)}. Encode those before fitting, as with pandas.get_dummies."
            )
        is_named = isinstance(as_pandas(X), pd.DataFrame)
        names = self._stages[0].features.columns if self._fitted() and self._stages else []
        rows = new_modifiers(X, names)[names].astype(float) if is_named and names else X
        # These are the names that EconML gives to arrays, where ours are "Y" and "T".
        arms = {f"T0_{value}": f"T_{value}" for value in self._arm_values()[1:]}
        by_outcome = super().shap_values(rows, **arguments)
        aliased = {name: WithAliases(by_arm, arms) for name, by_arm in by_outcome.items()}
        return WithAliases(aliased, {"Y0": "Y"})

    def __dir__(self) -> list[str]:
        # A notebook's display reads every fitted attribute, and the ATT would run an analysis.
        unlisted = {"att_result_", *NOT_OFFERED}
        return [name for name in object.__dir__(self) if name not in unlisted]

    def __sklearn_is_fitted__(self) -> bool:
        return "_analyses" in vars(self)

    def _check_final_stage(self, has_modifiers: bool) -> None:
        model = econml_params.final_model(self.model_final)
        featurizer = checked_learner(self.featurizer, "featurizer", "transform")
        if not has_modifiers and (model is not None or featurizer is not None):
            raise ValueError("model_final and featurizer act on X. Pass X, or leave them out.")
        if is_flexible(model) and featurizer is not None:
            raise ValueError('model_final="flexible" finds its own features. Leave out featurizer.')

    def _final_stage(self, arms: Arms, rows: pd.DataFrame) -> FinalStage:
        model = econml_params.final_model(self.model_final)
        if model is None:
            return LinearStage(arms, rows, self.featurizer, self._kind)
        if is_flexible(model):
            return FlexibleStage(arms, rows)
        return LearnedStage(arms, rows, self.featurizer, model, self._kind)

    def _adopt(
        self,
        analyses: list[Analysis],
        modifiers: pd.DataFrame,
        Y: Any,
        T: Any,
        W: Any,
        inference: Any,
    ) -> "AMWLearner":
        """Fit the final stage on the analyses of the ATE."""
        for outcome in (analysis.fit.study.outcome for analysis in analyses):
            if self.discrete_outcome and outcome.levels is None:
                raise ValueError(
                    f"discrete_outcome=True, but {outcome.name!r} does not have two values. Leave "
                    "the argument out."
                )
        first = analyses[0].fit
        self._kind = econml_params.bootstrap_kind(inference)
        is_spelt_out = [as_flag(value) for value in first.arm_values] == [0, 1]
        self._is_named = (
            is_spelt_out or econml_params.named_arms(self.get_params(deep=False)) is not None
        )
        self._att = None
        self._by_outcome = Arms.of_each_outcome(analyses)
        self._stages = []
        if modifiers.shape[1]:
            rows = first.study.rows_of(modifiers)
            self._stages = [self._final_stage(arms, rows) for arms in self._by_outcome]
        self._analyses = analyses
        if inference is not None and not econml_params.is_foreign(inference):
            inference = AMWInference()
        self._attach(Y, T, X=modifiers if modifiers.shape[1] else None, W=W, inference=inference)
        return self

    @BaseCateEstimator._wrap_fit  # type: ignore[untyped-decorator]
    def _attach(self, Y: Any, T: Any, *, X: Any, W: Any) -> None:
        """Let EconML record the shapes, and fit the inference object."""
        self._d_t = (len(self._by_outcome[0]),)

    def _set_input_names(self, Y: Any, T: Any, X: Any, set_flag: bool = False) -> None:
        treatment = self._analyses[0].fit.study.treatment.name
        self._input_names = {
            "feature_names": None if X is None else [str(name) for name in X.columns],
            "output_names": [str(arms.fit.study.outcome.name) for arms in self._by_outcome],
            "treatment_names": [f"{treatment}_{value}" for value in self._by_outcome[0].values[1:]],
        }

    def _gen_allowed_missing_vars(self) -> list[str]:
        # EconML's DoWhy wrapper refuses outright a learner that lists X.
        return [] if self.missing == "raise" else ["W"]

    def _arm_values(self) -> list[Any]:
        """Return the control's value, and each arm's."""
        self._fitted()
        return self._by_outcome[0].values

    def _expand_treatments(self, X: Any = None, *Ts: Any, transform: bool = True) -> Any:
        known = self._arm_values()
        X = as_pandas(X)
        indicators = []
        for T in Ts:
            values = np.asarray(T, dtype=object).ravel()
            if X is not None and len(values) not in (1, len(X)):
                raise ValueError(f"X has {len(X)} rows, but a treatment has {len(values)} values.")
            is_at = np.column_stack([values == value for value in known])
            if len(unknown := values[~is_at.any(axis=1)]):
                raise ValueError(
                    f"T0 and T1 must be the fitted arms, {listed(map(repr, known))}; got "
                    f"{list_values(pd.unique(unknown))}. Pass T0={known[0]!r}, T1={known[1]!r}."
                )
            size = len(values) if X is None else len(X)
            indicators.append(np.broadcast_to(1.0 * is_at[:, 1:], (size, len(known) - 1)))
        return X, *indicators

    def _contrast(self, T0: Any, T1: Any) -> dict[str, Any]:
        control, *arms = known = self._arm_values()
        if len(arms) == 1:
            before, after = known if self._is_named else (0, 1)
        elif 0 in known and 1 in known:
            before, after = 0, 1
        elif T1 is None:
            raise ValueError(f"There are several arms, so name one as T1: {list_values(arms)}.")
        else:
            before, after = control, T1
        return {"T0": before if T0 is None else T0, "T1": after if T1 is None else T1}

    def _signs(self, X: Any, T0: Any, T1: Any) -> Floats:
        """Return the coefficient of each arm's effect in a change from T0 to T1, for each row."""
        _, before, after = self._expand_treatments(X, *self._contrast(T0, T1).values())
        return np.asarray(after - before)

    def _position(self, T: Any) -> int:
        """Return the position of the arm that an argument names, which may be the only one."""
        arms = self._arm_values()[1:]
        named = np.ravel(np.array(T, dtype=object)).tolist()
        if len(arms) == 1 and T is None:
            return 0
        if len(named) != 1 or named[0] not in arms:
            raise ValueError(
                f"T={T!r} is not the treatment, {arms[0]!r}."
                if len(arms) == 1
                else f"T must be one of the arms {list_values(arms)}; got {T!r}."
            )
        return arms.index(named[0])

    def _effects(self, X: Any) -> list[ManyEstimates]:
        """Return the effect against the control on each outcome, or of each arm."""
        of_arms = np.eye(len(self._arm_values()) - 1)
        return [effect for signs in of_arms for effect in self._changes(X, signs[None])]

    def _changes(self, X: Any, signs: Floats, overall: bool = False) -> list[ManyEstimates]:
        """Return a combination of the arms' effects on each outcome."""
        stages = self._stages
        if X is None and (not stages or overall):
            return [overall_effect(arms, self._kind, signs) for arms in self._by_outcome]
        if X is None:
            raise ValueError("The learner was fitted with X, so pass X. For the mean, use ate().")
        if not stages:
            raise ValueError("The learner was fitted without X, so leave X out, or fit with it.")
        rows = new_modifiers(X, stages[0].features.columns)
        if overall:
            self._check_mean_of_rows()
        return [stage.at(rows, signs) for stage in stages]

    def _check_mean_of_rows(self) -> None:
        if self._fitted()[0].fit.sample.weight is not None and self._stages:
            Host.UNWEIGHTED_ROWS().issue(LEARNER_USER)

    def _level(self, alpha: float) -> float:
        if not 0 < alpha < 1:
            raise ValueError(f"alpha must lie strictly between 0 and 1, such as 0.05; got {alpha}.")
        return self._fitted()[0].level(1 - alpha)

    def _use_inference_method(self, name: str, *arguments: Any, **named: Any) -> Any:
        self._fitted()
        if "marginal_ate" in name:
            self._check_mean_of_rows()
        return super()._use_inference_method(name, *arguments, **named)

    def _fitted(self) -> list[Analysis]:
        if not self.__sklearn_is_fitted__():
            raise NotFittedError("This AMWLearner is not fitted. Call fit(Y, T, X=X, W=W) first.")
        return self._analyses

    def _for_the_treated(self) -> list[Analysis]:
        analyses = self._fitted()
        if len(self._by_outcome[0]) > 1:
            raise ValueError(
                "The ATT cannot be combined with several arms, since each would have its own "
                "population. Fit one arm, as with categories=[control, arm]."
            )
        if self._att is None:
            self._att = retargeted(analyses, "att")
        return self._att


def _values(effects: list[ManyEstimates]) -> Floats:
    return np.column_stack([effect.estimate for effect in effects])
