"""AMWLearner on its own. Each fact about EconML that it leans on has a test here."""

import json
import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from econml.cate_interpreter import SingleTreeCateInterpreter, SingleTreePolicyInterpreter
from econml.dr import LinearDRLearner
from econml.inference import BootstrapInference, StatsModelsInferenceDiscrete
from econml.inference._inference import Inference
from econml.score import RScorer
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.model_selection import KFold
from sklearn.preprocessing import PolynomialFeatures
from sklearn.tree import DecisionTreeRegressor

from dowhy_amw import AMWLearner, AMWWarning
from tests.helpers import X, amw, with_modifiers
from tests.naive import NaiveAMW

MODIFIERS = ["flag", "z"]
POINTS = pd.DataFrame({"flag": [0, 1, 0], "z": [0.0, 0.0, 1.5]})
TRUTH = np.array([2, 4, 3.5])


@pytest.fixture(scope="module")
def data():
    return with_modifiers(800)


def fitted(data, modifiers=MODIFIERS, inference="analytic", **params):
    learner = AMWLearner(**{"k": 10, "random_state": 0, "num_simulations": 99, **params})
    features = data[modifiers] if modifiers else None
    return learner.fit(data.y, data.a, features, data[X], inference=inference)


@pytest.mark.parametrize("inference", ["bootstrap", "analytic"])
def test_without_x_it_equals_the_other_doors(frame, host, inference):
    options = {"random_state": 3, "num_simulations": 99}
    arrays = frame.y.to_numpy(), frame.a.to_numpy(), None, frame[X].to_numpy()
    learner = AMWLearner(**options).fit(*arrays, inference=inference)
    plain = amw(frame, inference=inference, **options)
    assert learner.ate() == plain.estimate == host.estimate(options).value
    assert learner.ate_interval(alpha=0.1) == plain.conf_int(0.9)
    assert learner.ate_inference().stderr_mean == plain.std_error()
    assert learner.ate_inference().pvalue() == plain.p_value()
    att = amw(frame, target="att", inference=inference, **options)
    assert (learner.att(), learner.att_interval()) == (att.estimate, att.conf_int())
    assert learner.att_result_.k == att.k


def test_the_effect_is_a_regression_of_the_terms(data):
    terms = NaiveAMW(data, X + MODIFIERS, X + MODIFIERS, k=10).terms
    expected = sm.OLS(terms, sm.add_constant(data[MODIFIERS])).fit()
    learner = fitted(data)
    assert learner.coefficients().estimate.tolist() == pytest.approx(expected.params.tolist())
    assert learner.effect(data[MODIFIERS]) == pytest.approx(expected.fittedvalues.to_numpy())
    assert learner.ate(data[MODIFIERS]) == pytest.approx(learner.ate())
    assert learner.ate() == learner.result_.estimate


@pytest.mark.usefixtures("no_bias_checks")
@pytest.mark.slow
def test_a_linear_effect_is_recovered_with_honest_intervals():
    learners = [fitted(with_modifiers(1000, seed), k=20) for seed in range(200)]
    effects = np.array([learner.effect(POINTS) for learner in learners])
    low, high = np.array([learner.effect_interval(POINTS) for learner in learners]).swapaxes(0, 1)
    assert effects.mean(axis=0) == pytest.approx(TRUTH, abs=0.05)
    assert ((low < TRUTH) & (high > TRUTH)).mean(axis=0) == pytest.approx([0.95] * 3, abs=0.04)
    assert (high - low).mean(axis=0) == pytest.approx(3.92 * effects.std(axis=0), rel=0.15)


def test_bootstrap_errors_agree_with_analytic_ones(data):
    drawn, analytic = (
        fitted(data, inference=kind, num_simulations=400).effect_inference(POINTS).stderr
        for kind in ("bootstrap", "analytic")
    )
    assert drawn == pytest.approx(analytic, rel=0.15)


@pytest.mark.parametrize("modifiers", [MODIFIERS, []])
@pytest.mark.parametrize("as_column", [False, True])
def test_shapes_are_those_of_the_dr_learner(data, modifiers, as_column):
    arrays = data[["y"] if as_column else "y"], data.a
    named = {"X": data[modifiers] if modifiers else None, "W": data[X]}
    ours = AMWLearner(k=10, num_simulations=39).fit(*arrays, **named)
    theirs = LinearDRLearner(
        model_propensity=LogisticRegression(), model_regression=LinearRegression(), random_state=0
    ).fit(*arrays, **named)
    points = POINTS.to_numpy() if modifiers else None
    for method in (
        "effect",
        "const_marginal_effect",
        "ate",
        "const_marginal_ate",
        "marginal_effect",
    ):
        arguments = (np.ones(3), points) if method == "marginal_effect" else (points,)
        for name in (method, f"{method}_interval"):
            found, expected = (getattr(learner, name)(*arguments) for learner in (ours, theirs))
            assert np.shape(found) == np.shape(expected), name
        results = getattr(ours, f"{method}_inference")(*arguments)
        assert "stderr" in str(results if "ate" in method else results.summary_frame())


def test_the_mean_has_its_own_error_not_the_mean_of_the_errors(data):
    learner = fitted(data)
    summary = learner.ate_inference(data[MODIFIERS])
    assert summary.stderr_mean == pytest.approx(
        learner.effect_inference(data[MODIFIERS].mean().to_frame().T).stderr.item()
    )
    assert summary.stderr_mean < 0.8 * np.sqrt(np.mean(summary.pred_stderr**2))
    assert "conservative" not in str(summary)
    marginal = learner.marginal_ate_interval(1, data[MODIFIERS])
    assert np.ravel(marginal) == pytest.approx(summary.conf_int_mean())


@pytest.mark.parametrize("inference", ["bootstrap", "analytic"])
def test_t0_and_t1_give_the_direction_and_nothing_else(data, inference):
    learner, arms = fitted(data, inference=inference), {"T0": [0, 1, 1], "T1": [1, 0, 1]}
    assert learner.effect(POINTS, **arms) == pytest.approx(learner.effect(POINTS) * [1, -1, 0])
    low, high = learner.effect_interval(POINTS)
    expected = [[low[0], -high[1], 0], [high[0], -low[1], 0]]
    np.testing.assert_allclose(learner.effect_interval(POINTS, **arms), expected)
    for method in (learner.effect, learner.effect_interval, learner.ate, learner.ate_inference):
        with pytest.raises(ValueError, match="must be the fitted arms, 0 and 1; got 5"):
            method(POINTS, T1=5)


def test_results_can_be_scaled_and_moved(data):
    results = fitted(data, inference="bootstrap").effect_inference(POINTS)
    (low, high), p_values = results.conf_int(), results.pvalue(2)
    mean_low, mean_high = results.population_summary().conf_int_mean()
    results.scale(-2)
    results.translate(1)
    np.testing.assert_allclose(results.conf_int(), [1 - 2 * high, 1 - 2 * low])
    np.testing.assert_allclose(results.pvalue(-3), p_values)
    moved = results.population_summary().conf_int_mean()
    assert moved == pytest.approx((1 - 2 * mean_high, 1 - 2 * mean_low))


def test_arms_with_other_labels(data):
    text, expected = data.assign(a=data.a.map({1: "drug", 0: "none"})), fitted(data).ate()
    assert fitted(text, categories=["none", "drug"]).ate() == expected
    with pytest.warns(AMWWarning, match="Taking 'drug' as control"):
        unnamed = fitted(text)
    assert unnamed.ate(T0="none", T1="drug") == pytest.approx(expected)
    with pytest.raises(ValueError, match="fitted arms, 'drug' and 'none'"):
        unnamed.ate()


class TestInferenceArgument:
    def test_the_default_is_a_lazy_bootstrap(self, data, resampling_runs):
        learner = AMWLearner(k=10, num_simulations=39).fit(data.y, data.a, W=data[X])
        assert not resampling_runs
        assert learner.ate_interval() == learner.result_.conf_int()
        assert resampling_runs == ["BOOTSTRAP"]

    def test_none_gives_no_intervals(self, data):
        with pytest.raises(AttributeError, match="'inference' is None"):
            fitted(data, inference=None).ate_interval()

    def test_econmls_bootstrap_object_is_honoured_without_the_global_seed(self, data):
        state = np.random.get_state()  # noqa: NPY002
        percentile, pivot, normal = (
            fitted(data, inference=BootstrapInference(59, bootstrap_type=kind))
            for kind in ("percentile", "pivot", "normal")
        )
        own = fitted(data, inference="bootstrap", num_simulations=59).effect_inference(POINTS)
        ends, centre = np.array(own.conf_int()), own.point_estimate
        np.testing.assert_allclose(percentile.effect_interval(POINTS), ends)
        np.testing.assert_allclose(pivot.effect_interval(POINTS), 2 * centre - ends[::-1])
        assert normal.effect_interval(POINTS)[1] == pytest.approx(centre + 1.959964 * own.stderr)
        np.testing.assert_equal(np.random.get_state(), state)  # noqa: NPY002

    def test_a_users_own_object_is_called(self, data):
        class PlusOrMinusOne(Inference):
            def fit(self, estimator, *arguments, **named):
                self.estimator = estimator

            def effect_interval(self, X, *, T0, T1, alpha):
                return self.estimator.effect(X) - 1, self.estimator.effect(X) + 1

        learner = fitted(data, inference=PlusOrMinusOne())
        assert learner.effect_interval(POINTS)[0] == pytest.approx(learner.effect(POINTS) - 1)


class TestFinalStage:
    def test_a_featurizer(self, data):
        learner = fitted(data, ["z"], featurizer=PolynomialFeatures(2))
        table = learner.coefficients()
        assert table.index.tolist() == ["intercept", "1", "z", "z^2"]
        assert table.estimate[["1", "z", "z^2"]].tolist() == pytest.approx([0, 1, 0], abs=0.25)
        assert f"z^2: {table.estimate['z^2']:.4g}" in learner.summary(T=1)

    def test_any_regressor_has_bootstrap_intervals(self, data):
        linear, ridge = (fitted(data, inference="auto", model_final=m) for m in (None, Ridge(1e-9)))
        np.testing.assert_allclose(ridge.effect_interval(POINTS), linear.effect_interval(POINTS))
        assert ridge.ate_interval(POINTS) == pytest.approx(linear.ate_interval(POINTS))
        tree = fitted(data, model_final=DecisionTreeRegressor(max_depth=1))
        assert len(set(tree.effect(data[MODIFIERS]))) == 2
        with pytest.raises(ValueError, match="no analytic interval"):
            tree.effect_interval(POINTS)

    def test_new_rows_are_encoded_as_the_fitted_ones(self, data):
        def dressed(frame):
            days = pd.Timestamp("2020-01-01") + pd.to_timedelta(frame.z, unit="D")
            return frame.assign(flag=frame.flag.map({0: "no", 1: "yes"}), z=days)

        learner, expected = fitted(dressed(data)), fitted(data).effect(POINTS)
        assert learner.effect(dressed(POINTS)[["z", "flag"]]) == pytest.approx(expected)
        assert learner.effect(dressed(POINTS)[1:2]) == pytest.approx(expected[1:2])
        with pytest.raises(ValueError, match="'flag' has labels that were not fitted: 'maybe'"):
            learner.effect(dressed(POINTS).assign(flag="maybe"))

    def test_redundant_and_shifted_modifiers(self, data):
        def dressed(frame):
            return frame.assign(one=0.1, twin=frame.z, z=frame.z + 1e6)

        learner = fitted(dressed(data), [*MODIFIERS, "one", "twin"])
        found, expected = (
            learner.effect_interval(dressed(POINTS)),
            fitted(data).effect_interval(POINTS),
        )
        np.testing.assert_allclose(found, expected, rtol=1e-6)

    def test_a_modifier_with_one_label(self, data):
        learner = fitted(data.assign(site="here"), ["site"])
        assert learner.coefficients().estimate.tolist() == pytest.approx([learner.ate(), 0])

    def test_gaps_in_modifiers(self, data):
        gappy = data.assign(z=data.z.mask(data.index % 9 == 0))
        filled = fitted(gappy, missing="indicator")
        assert filled.effect(POINTS.assign(z=np.nan)) == pytest.approx([2, 4, 2], abs=0.8)
        with pytest.warns(AMWWarning, match="Dropped 89"):
            dropped = fitted(gappy, missing="drop")
        assert dropped.effect(POINTS) == pytest.approx(fitted(gappy.dropna()).effect(POINTS))
        with pytest.raises(ValueError, match="'z' has missing values in 89"):
            dropped.effect(gappy[MODIFIERS])


def test_clone_and_pickle(data):
    learner = fitted(data, inference="bootstrap", model_regression=Ridge(3.0), num_simulations=39)
    restored, blank = pickle.loads(pickle.dumps(learner)), clone(learner)
    np.testing.assert_equal(restored.effect_interval(POINTS), learner.effect_interval(POINTS))
    assert blank.get_params()["model_regression__alpha"] == 3
    for method in (blank.effect, blank.ate_interval, blank.const_marginal_effect_interval):
        with pytest.raises(NotFittedError):
            method(POINTS)


def test_a_failed_fit_leaves_no_stale_answer(data):
    learner = fitted(data)
    with pytest.raises(ValueError, match="same number of rows, but Y has 800, T has 5"):
        learner.fit(data.y, data.a[:5])
    with pytest.raises(NotFittedError):
        learner.ate()


def test_the_tree_interpreters_and_the_r_scorer(data):
    learner, features = fitted(data), data[MODIFIERS]
    tree = SingleTreeCateInterpreter(max_depth=1, include_model_uncertainty=True)
    assert tree.interpret(learner, features).tree_model_.tree_.feature[0] == 1
    policy = SingleTreePolicyInterpreter(max_depth=2)
    policy.interpret(learner, features, sample_treatment_costs=2.0)
    assert np.mean(policy.treat(features) == (2 * data.flag + data.z > 0)) > 0.85

    models = {"model_y": LinearRegression(), "model_t": LogisticRegression()}
    scorer = RScorer(**models, discrete_treatment=True, random_state=0)
    scorer.fit(data.y, data.a, X=features, W=data[X])
    flat = fitted(data, model_final=Ridge(1e9))
    assert scorer.score(learner) > 0.1 > abs(scorer.score(flat))


@pytest.mark.parametrize(
    ("params", "arguments", "message"),
    [
        ({}, {"freq_weight": np.ones(800)}, "cannot honour freq_weight"),
        ({}, {"cache_values": True}, "cannot honour cache_values"),
        ({}, {"Z": np.ones(800)}, "unknown argument 'Z'"),
        ({}, {"inference": "blb"}, "inference must be one of"),
        ({}, {"inference": StatsModelsInferenceDiscrete()}, "terms to be independent"),
        ({"min_propensity": 0.1}, {}, "min_propensity"),
        ({"cv": KFold()}, {}, "cv must be a number of folds"),
        ({"model_propensity": "forest"}, {}, "model_propensity must be a scikit-learn"),
        ({"model_final": Ridge()}, {}, "act on X"),
        ({"discrete_outcome": True}, {}, "'y' does not have two values"),
        ({"categories": [0, 1], "control_value": 0}, {}, "Name the arms once"),
    ],
)
def test_what_cannot_be_honoured_is_an_error(data, params, arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        AMWLearner(k=5, **params).fit(data.y, data.a, W=data[X], **arguments)


def test_arrays_that_do_not_fit_together(data):
    learner = AMWLearner(k=5)
    with pytest.raises(ValueError, match="'W3' equals Y"):
        learner.fit(data.y.to_numpy(), data.a, W=data[[*X, "y"]].to_numpy())
    with pytest.raises(ValueError, match="T must be one column"):
        learner.fit(data.y, data[["a", "flag"]])
    with pytest.raises(ValueError, match="different columns called 'x0'"):
        learner.fit(data.y, data.a, X=data[X] + 1, W=data[X])
    with pytest.warns(AMWWarning, match="same index in different orders"):
        learner.fit(data.y, data.a, W=data[X][::-1])
    with pytest.raises(ValueError, match="fitted without X"):
        learner.effect(POINTS)
    with pytest.raises(ValueError, match="fitted with 'flag', 'z'"):
        fitted(data).effect(data[["x0", "x1"]])


@pytest.mark.parametrize("preset", ["robust", "flexible"])
def test_the_parameters_survive_a_file(frame, preset):
    def estimate(learner):
        return learner.fit(frame.y, frame.a, W=frame[["x0", "x1", "x2"]]).ate()

    learner = AMWLearner(preset=preset, random_state=0)
    rebuilt = AMWLearner(**json.loads(json.dumps(learner.get_params())))
    switched = clone(AMWLearner(random_state=0)).set_params(preset=preset)
    assert estimate(rebuilt) == estimate(switched) == estimate(learner)
    assert clone(learner).set_params(preset="paper").get_params()["k"] == "cv"


def test_dates_may_come_in_another_type(frame):
    stamps = pd.DataFrame({"day": pd.Timestamp("2020-01-01") + pd.to_timedelta(frame.index, "D")})
    kinds = [
        stamps,
        stamps.map(lambda day: day.date()),
        stamps.map(lambda day: day.tz_localize("UTC")),
    ]
    for fitted in kinds:
        learner = AMWLearner(k=5).fit(frame.y, frame.a, X=fitted, W=frame[["x0", "x1", "x2"]])
        for asked in kinds:
            assert learner.effect(asked) == pytest.approx(learner.effect(fitted))
    with pytest.raises(ValueError, match="'day' has type timedelta"):
        learner.effect(stamps - stamps.min())


@pytest.mark.slow
def test_shapley_values_need_numbers(frame):
    frame = frame.assign(sex=np.where(frame.index % 2, "f", "m"), flag=frame.index % 3 == 0)
    fit = partial(AMWLearner(k=5).fit, frame.y, frame.a, W=frame[["x1", "x2"]])
    with pytest.raises(ValueError, match="text, categories or dates in 'sex'"):
        fit(X=frame[["x0", "sex"]]).shap_values(frame[["x0", "sex"]])
    learner, rows = fit(X=frame[["x0", "flag"]]), frame[["flag", "x0"]][:6]
    found = learner.shap_values(rows)["y"]["a_1"]
    assert found.values.sum(axis=1) + found.base_values == pytest.approx(learner.effect(rows))


def test_the_summary_takes_new_names(frame):
    learner = AMWLearner(preset="robust").fit(frame.y, frame.a, W=frame[["x0", "x1", "x2"]])
    summary = learner.summary(output_names=["income"], treatment_names=["training"])
    assert summary.startswith("AMW effect of training on income")
    with pytest.raises(ValueError, match="output_names needs 1 name"):
        learner.summary(output_names=["one", "two"])
