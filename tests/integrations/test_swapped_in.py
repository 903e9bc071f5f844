"""Calls that were written for DoWhy's and EconML's estimators, made on theirs and on ours."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from econml.dr import LinearDRLearner
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.preprocessing import PolynomialFeatures

from dowhy_amw import AMWLearner, AMWWarning, AugmentedMatchWeightingEstimator
from dowhy_amw.integrations.econml.conventions import NOT_OFFERED
from tests.helpers import Host, X, amw, confounded, three_arms

MODELS = {"model_propensity": LogisticRegression(), "model_regression": LinearRegression()}
SETTINGS = {**MODELS, "random_state": 0}
OURS, THEIRS = "backdoor.dowhy_amw.AMWLearner", "backdoor.econml.dr.LinearDRLearner"
pytestmark = pytest.mark.filterwarnings("ignore:Using a string to specify:DeprecationWarning")


class TestDirectUse:
    def test_the_keywords_of_dowhys_harness_are_honoured(self, host):
        params = {"k": 9, "random_state": 0, "num_simulations": 40, "num_null_simulations": 40}
        with pytest.warns(AMWWarning, match="num_null_simulations"):
            estimator = AugmentedMatchWeightingEstimator(host.estimand, None, **params)
        estimator.fit(host.frame, effect_modifier_names=[])
        loud, plain = (
            estimator.estimate_effect(
                host.frame,
                test_significance=wanted,
                evaluate_effect_strength=wanted,
                confidence_intervals=wanted,
                **params,
            )
            for wanted in (True, False)
        )
        assert loud.value == plain.value == amw(host.frame, k=9).estimate
        assert "p-value" in str(loud)
        assert "p-value" not in str(plain)
        raw = np.ptp(host.frame.groupby("a").y.mean())
        assert loud.effect_strength["fraction-effect"] == pytest.approx(loud.value / raw)
        assert plain.effect_strength is None

    def test_the_kind_of_test_is_honoured(self, host):
        estimator = AugmentedMatchWeightingEstimator(host.estimand, k=9).fit(host.frame)
        estimate = estimator.estimate_effect(test_significance="analytic")
        expected = amw(host.frame, k=9, inference="analytic").std_error()
        assert estimate.get_standard_error() == expected

    @pytest.mark.parametrize("params", [{"k": 5}, {"trim": 0.1}, {"misspelt": 1}])
    def test_an_option_cannot_be_changed_there(self, host, params):
        estimator = AugmentedMatchWeightingEstimator(host.estimand, k=9).fit(host.frame)
        with pytest.raises(TypeError, match=f"cannot set {next(iter(params))}"):
            estimator.estimate_effect(host.frame, **params)

    def test_dowhys_name_for_the_propensity_model(self, host):
        model = LogisticRegression(C=0.01)
        estimate = host.estimate({"k": 9, "propensity_score_model": model})
        expected = amw(host.frame, k=9, propensity_model=model)
        assert estimate.value == expected.estimate != amw(host.frame, k=9).estimate
        assert estimate.propensity_scores.equals(expected.propensity)
        with pytest.raises(ValueError, match="only one of them"):
            host.estimate({"propensity_score_model": model, "propensity_model": model})

    @pytest.mark.parametrize(
        ("name", "advice"),
        [
            ("weighting_scheme", "leave it out"),
            ("min_ps_score", "use trim"),
            ("propensity_score_column", "estimate.propensity_scores"),
            ("num_matches_per_unit", "as k"),
        ],
    )
    def test_their_other_options_are_refused_with_advice(self, host, name, advice):
        with pytest.raises(ValueError, match=f"no option '{name}'.*{advice}"):
            host.estimate({name: 1})


def adapted(method, arms=1, modifiers=("x1",), **arguments):
    """DoWhy's estimate from a learner. The effects of the arms are 1 + 2 x1 and 2 - 2 x1."""
    frame = three_arms(2000)
    host = Host(frame if arms != 1 else frame[frame.a < 2])
    return host.model.estimate_effect(
        host.estimand,
        method,
        treatment_value=arms,
        effect_modifiers=list(modifiers),
        confidence_intervals=True,
        method_params={"init_params": SETTINGS, "fit_params": {}},
        **arguments,
    )


class TestDoWhysAdapter:
    ROWS = pd.DataFrame({"other": 7.0, "x1": [-1.0, 0.0, 1.0], "a": [2, 0, 1]}, index=[5, 5, 3])

    @pytest.mark.parametrize("arms", [1, [1, 2]])
    @pytest.mark.parametrize("target", ["ate", lambda rows: rows.x0 > 1])
    def test_its_arrays_agree_in_shape_and_in_value(self, arms, target):
        def arrays(estimate):
            estimator = estimate.estimator
            return [
                estimate.cate_estimates,
                estimate.effect_intervals,
                estimator.effect_intervals,
                estimator.effect(self.ROWS),
                estimator.effect_interval(self.ROWS),
                estimator.effect_tt(self.ROWS, np.ravel(arms).tolist()).to_numpy(),
                estimator.estimator.effect(self.ROWS[["x1"]], T1=1),
            ]

        ours, theirs = (arrays(adapted(m, arms, target_units=target)) for m in (OURS, THEIRS))
        for own, other in zip(ours, theirs, strict=True):
            assert own.shape == other.shape
            # Two estimators differ by their noise. The effects themselves vary by 2.
            assert np.abs(own - other).mean() < 0.3

    def test_the_intervals_have_the_estimators_level(self):
        estimator = adapted(OURS).estimator
        estimator.confidence_level = 0.5
        expected = estimator.estimator.effect_interval(self.ROWS, alpha=0.5)
        assert estimator.effect_interval(self.ROWS)[:, 0] == pytest.approx(np.array(expected))

    def test_without_modifiers_every_row_has_the_average(self):
        estimate = adapted(OURS, modifiers=[])
        assert estimate.cate_estimates.shape == (1, 1)
        assert estimate.effect_intervals.ravel() == pytest.approx(
            estimate.get_confidence_intervals()
        )
        assert estimate.estimator.effect(self.ROWS) == pytest.approx(
            np.full((3, 1), estimate.value)
        )

    def test_a_modifier_may_have_the_name_of_an_arrays_column(self, frame):
        def effects(name, target):
            rows = frame.rename(columns={"x1": name})
            host = Host(rows, ["x0", name, "x2"])
            units = rows[:9] if target == "rows" else target
            arguments = {"effect_modifiers": [name], "target_units": units}
            estimate = host.model.estimate_effect(
                host.estimand, OURS, method_params={"init_params": SETTINGS}, **arguments
            )
            return estimate.cate_estimates

        for target in ("ate", "rows"):
            assert effects("X0", target) == pytest.approx(effects("x1", target))

    def test_each_arms_estimator_gives_its_own_effects(self):
        estimate = adapted(OURS, [1, 2])
        both = estimate.estimator.effect(self.ROWS)
        assert estimate.by_arm[2].estimator.effect(self.ROWS) == pytest.approx(both[:, 1:])

    def test_no_later_fit_changes_an_estimate(self, frame):
        estimate = adapted(OURS)
        before = estimate.cate_estimates
        estimate.estimator.estimator.fit(frame.y, frame.a, X=frame[["x1"]], W=frame[X])
        estimate.estimator.fit(frame, ["x1"]).estimate_effect()
        assert np.array_equal(estimate.cate_estimates, before)
        assert np.array_equal(pickle.loads(pickle.dumps(estimate)).cate_estimates, before)

    def test_shapley_values_add_up_to_the_effects(self):
        estimator = adapted(OURS).estimator
        values = estimator.shap_values(self.ROWS)["y"]["a_1"]
        total = values.values.sum(axis=1) + values.base_values
        assert total == pytest.approx(estimator.effect(self.ROWS)[:, 0])

    def test_new_rows_keep_our_shape_and_take_positional_arguments(self):
        estimate = adapted(OURS, target_units=self.ROWS[["x1"]])
        low, high = estimate.effect_intervals
        assert low.shape == high.shape == (3, 1)
        assert np.array_equal(estimate.estimator.effect_intervals[:, 0], [low[:, 0], high[:, 0]])
        assert estimate.get_confidence_intervals(0.9, None) == estimate.get_confidence_intervals(
            0.9
        )
        assert estimate.get_standard_error(None) == estimate.get_standard_error()
        assert estimate.test_stat_significance(None) == estimate.test_stat_significance()
        with pytest.raises(ValueError, match="method cannot be chosen"):
            estimate.get_standard_error("bootstrap")


@pytest.fixture(scope="module", params=["arrays", "frames"])
def pair(request):
    """Our learner and theirs on three arms, and some rows of X."""
    frame = three_arms(2000)
    Y, T, X, W = frame.y, frame.a, frame[["x1", "x2"]], frame[["x0"]]
    if request.param == "arrays":
        Y, T, X, W = (own.to_numpy() for own in (Y, T, X, W))
    learners = [kind(**SETTINGS).fit(Y, T, X=X, W=W) for kind in (AMWLearner, LinearDRLearner)]
    return *learners, X[:4]


def table_values(table):
    return np.array([row[1:] for row in table.data[1:]], float)


CALLS = {
    "effect": lambda own, X: own.effect(X, T0=1, T1=2),
    "effect_interval": lambda own, X: own.effect_interval(X, alpha=0.1),
    "effect_inference": lambda own, X: own.effect_inference(X).summary_frame().iloc[:, :2],
    "const_marginal_effect": lambda own, X: own.const_marginal_effect(X),
    "const_marginal_effect_interval": lambda own, X: own.const_marginal_effect_interval(X),
    "const_marginal_effect_inference": lambda own, X: own.const_marginal_effect_inference(X).pred,
    "marginal_effect": lambda own, X: own.marginal_effect(np.ones(4), X),
    "marginal_effect_interval": lambda own, X: own.marginal_effect_interval(np.ones(4), X),
    "ate": lambda own, X: own.ate(X),
    "ate_interval": lambda own, X: own.ate_interval(np.array(X)),
    "ate_inference": lambda own, X: own.ate_inference(np.array(X)).mean_point,
    "const_marginal_ate": lambda own, X: own.const_marginal_ate(X),
    "const_marginal_ate_interval": lambda own, X: own.const_marginal_ate_interval(np.array(X)),
    "marginal_ate": lambda own, X: own.marginal_ate(np.ones(4), X),
    "coef_": lambda own, _: own.coef_(2),
    "coef__interval": lambda own, _: own.coef__interval(2),
    "coef__inference": lambda own, _: own.coef__inference(2).stderr,
    "intercept_": lambda own, _: own.intercept_(2),
    "intercept__interval": lambda own, _: own.intercept__interval(2),
    "intercept__inference": lambda own, _: own.intercept__inference(2).stderr,
    "sensitivity_interval": lambda own, _: own.sensitivity_interval(2, 0.1, 0.02, 0.02),
    "robustness_value": lambda own, _: own.robustness_value(2, 0, 0.1),
}


class TestLearner:
    @pytest.mark.parametrize("name", CALLS)
    def test_a_member_agrees_in_shape_and_in_value(self, pair, name):
        ours, theirs = (np.array(CALLS[name](learner, pair[2])) for learner in pair[:2])
        assert ours.shape == theirs.shape
        assert np.abs(ours - theirs).mean() < 0.25

    @pytest.mark.parametrize("name", NOT_OFFERED)
    def test_a_member_that_we_lack_gives_advice(self, pair, name):
        assert not hasattr(pair[0], name)
        assert name not in dir(pair[0])
        with pytest.raises(AttributeError, match=f"AMWLearner has no {name}. .*(use|Use|Call)"):
            getattr(pair[0], name)

    def test_shapley_values_answer_to_their_keys_and_list_ours(self, pair):
        ours, theirs = (learner.shap_values(pair[2]) for learner in pair[:2])
        [(outcome, by_arm)] = theirs.items()
        for arm, own in zip(by_arm, pair[0].cate_treatment_names(), strict=True):
            assert arm in ours[outcome]
            assert ours.get(outcome)[arm] is ours[pair[0].cate_output_names()[0]][own]
            assert ours[outcome][arm].values == pytest.approx(by_arm[arm].values, abs=0.4)
        assert list(ours) == pair[0].cate_output_names()
        assert list(pickle.loads(pickle.dumps(ours))[outcome]) == pair[0].cate_treatment_names()

    def test_the_summary_has_their_tables(self, pair):
        ours, theirs = (learner.summary(2, alpha=0.1) for learner in pair[:2])
        for own, other in zip(ours.tables, theirs.tables, strict=True):
            assert own.data[0] == other.data[0]
            assert [row[0] for row in own.data] == [row[0] for row in other.data]
            assert own.title.startswith(other.title)
        expected = pair[0].coefficients(alpha=0.1).loc[2].round(3).to_numpy()[[1, 2, 0]]
        values = np.vstack([table_values(table) for table in ours.tables])
        assert np.array_equal(values[:, [0, 1, 4, 5, 3]], expected)
        assert len(pair[0].summary().tables) == 4
        assert ours.as_text() == ours
        assert pd.read_csv(io.StringIO(ours.as_csv()), nrows=2).stderr.tolist() == [*values[:2, 1]]

    def test_a_name_stays_text_in_latex(self, frame):
        learner = AMWLearner(**SETTINGS).fit(frame.y, frame.a, X=frame[["x0"]], W=frame[X])
        summary = learner.summary(feature_names=[r"\input{a_b} & 5%"], decimals=1)
        row = rf"\textbackslash{{}}input\{{a\_b\}} \& 5\% & {learner.coef_()[0]:.1f} &"
        assert row in summary.as_latex()
        assert "&amp; 5%" in summary.as_html()

    def test_without_coefficients_the_table_has_the_ate(self, frame):
        learner = AMWLearner(model_final=RandomForestRegressor(5), **SETTINGS)
        [table] = learner.fit(frame.y, frame.a, X=frame[X]).summary().tables
        assert table_values(table)[0, 0] == round(learner.ate(), 3)

    def test_several_outcomes_share_a_table(self):
        frame = confounded().assign(twice=lambda rows: 2 * rows.y)
        learner = AMWLearner(**SETTINGS).fit(frame[["y", "twice"]], frame.a, W=frame[X])
        [table] = learner.summary().tables
        assert [row[0] for row in table.data[1:]] == ["cate_intercept|y", "cate_intercept|twice"]
        assert table_values(table)[:, 0].tolist() == learner.ate().round(3).tolist()

    def test_the_slopes_frame_names_a_featurizers_columns(self, frame):
        learner = AMWLearner(featurizer=PolynomialFeatures(2, include_bias=False), **SETTINGS)
        learner.fit(frame.y, frame.a, X=frame[["x0"]], W=frame[X])
        assert learner.coef__inference().summary_frame().index.tolist() == ["x0", "x0^2"]

    def test_without_x_there_are_no_slopes(self, frame):
        learner = AMWLearner(**SETTINGS).fit(frame.y, frame.a, W=frame[X])
        assert np.shape(learner.coef__interval(1)) == (2, 0)
