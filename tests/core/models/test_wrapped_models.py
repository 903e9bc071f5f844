"""A user's models get their columns in order, a seed throughout, and a draw's rows once."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pandas as pd
import pytest
import sklearn
from econml.sklearn_extensions.model_selection import GridSearchCVList
from sklearn import config_context
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.ensemble import (
    ExtraTreesRegressor,
    StackingClassifier,
    StackingRegressor,
    VotingRegressor,
)
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import OneHotEncoder, PolynomialFeatures, StandardScaler, TargetEncoder
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeRegressor

from dowhy_amw import AMWLearner, compare
from dowhy_amw.alerts.estimate import Bias, Interval
from tests.helpers import EFFECT, Host, X, allowing, amw, confounded, quiet

pytestmark = allowing(Bias.ALONG_SCORE, Interval.FEW_DRAWS)


class FirstColumn(RegressorMixin, BaseEstimator):
    def fit(self, features, y):
        self.line_ = np.polyfit(features[:, 0], y, 1)
        return self

    def predict(self, features):
        return np.polyval(self.line_, features[:, 0])


class Jittery(FirstColumn):
    def fit(self, features, y):
        return super().fit(features, y + np.random.normal(size=len(y)))  # noqa: NPY002


def test_columns_come_in_the_order_given(frame):
    options = {"k": 5, "outcome_model": FirstColumn(), "cross_fit": 1}
    expected, names = amw(frame, k=5, outcome_covariates=["x2"]).estimate, ["x2", "x0", "x1"]
    learner = AMWLearner(k=5, model_regression=FirstColumn(), cv=1)
    found = [
        amw(frame, names, **options).estimate,
        amw(frame, outcome_covariates=names, **options).estimate,
        compare(frame, "a", "y", names, methods=["AMW"], **options).estimate.item(),
        Host(frame).estimate({**options, "outcome_covariates": names}).value,
        learner.fit(frame.y, frame.a, W=frame[names]).ate(),
        amw(frame[["a", "y", *names]], set(X), **options).estimate,
    ]
    assert found == pytest.approx([expected] * 6)


@pytest.mark.parametrize(
    "model",
    [
        make_pipeline(
            make_column_transformer((TargetEncoder(), ["band"]), remainder="passthrough"), Ridge()
        ),
        GridSearchCV(Pipeline([("last", Ridge())]), {"last": [ExtraTreesRegressor(3)]}, cv=2),
        GridSearchCVList([ExtraTreesRegressor(3)], [{"max_depth": [3]}], cv=2),
        Jittery(),
    ],
)
def test_one_seed_reaches_everything(frame, model):
    frame["band"], found = pd.Categorical(frame.index % 9), set()
    for seed in (1, 2):
        np.random.seed(seed)  # noqa: NPY002
        found.add(amw(frame, [*X, "band"], k=5, outcome_model=model, cross_fit=2).estimate)
        assert np.random.random() == np.random.RandomState(seed).random()  # noqa: NPY002
    assert len(found) == 1


def test_a_draws_copies_do_not_straddle_a_models_own_folds(frame):
    depths = []

    class Recording(GridSearchCV):
        def predict(self, features):
            depths.append(self.best_params_["max_depth"])
            return super().predict(features)

    model = Recording(DecisionTreeRegressor(), {"max_depth": [1, 30]}, cv=KFold(3, shuffle=True))
    noise = frame.assign(y=np.random.default_rng(1).normal(size=400))
    amw(
        noise,
        k=5,
        target="att",
        outcome_model=model,
        cross_fit=1,
        inference="bootstrap",
        num_simulations=10,
    ).std_error()
    assert depths == [1] * 11


@pytest.mark.parametrize(
    "models",
    [
        {"propensity_model": StackingClassifier([("a", LogisticRegression())], cv=2)},
        {
            "propensity_model": make_pipeline(
                StandardScaler(), StackingClassifier([("a", SVC())], cv=2)
            )
        },
        {"outcome_model": StackingRegressor([("a", Ridge())], cv=2)},
        {
            "outcome_model": GridSearchCVList(
                [Ridge(), LinearRegression()], [{"alpha": [1]}, {}], cv=2
            )
        },
        {"propensity_model": GridSearchCVList([LogisticRegression()], [{"C": [1]}], cv=2)},
    ],
)
def test_models_whose_methods_appear_after_fitting(door, frame, models):
    assert door(frame, k=5, cross_fit=2, **models).estimate == pytest.approx(EFFECT, abs=0.4)


def test_a_wrapped_model_of_a_two_valued_outcome():
    frame = confounded(binary=True)
    expected = amw(frame, k=5).estimate
    for model in (
        StackingClassifier([("a", LogisticRegression())], cv=2),
        GridSearchCVList([Ridge()], [{"alpha": [1]}], cv=2),
    ):
        assert amw(frame, k=5, outcome_model=model).estimate == pytest.approx(expected, abs=0.03)


def test_the_multiprocessing_backend(frame):
    options = {"k": 5, "num_simulations": 8}
    with joblib.parallel_config(backend="multiprocessing"):
        found = amw(frame, n_jobs=2, **options).std_error()
    assert found == pytest.approx(amw(frame, **options).std_error())


def scaled(model):
    return make_pipeline(StandardScaler(), model)


class Unwilling(Ridge):
    def fit(self, features, y, sample_weight=None):
        if sample_weight is not None:
            raise ValueError("this solver takes no weights")
        return super().fit(features, y)


BOOTSTRAP = {"k": 5, "cross_fit": 1, "inference": "bootstrap", "num_simulations": 4}


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize(
    "model",
    [
        VotingRegressor([(name, scaled(Ridge(0))) for name in "ab"]),
        VotingRegressor([(name, Ridge(0)) for name in "ab"]),
        scaled(Ridge(0)),
        GridSearchCV(scaled(Ridge()), {"ridge__alpha": [0]}, cv=2),
        TransformedTargetRegressor(scaled(Ridge(0))),
        Unwilling(0),
    ],
)
def test_any_model_can_be_bootstrapped(frame, model, routing):
    expected = amw(frame, outcome_model=LinearRegression(), **BOOTSTRAP).std_error()
    with config_context(enable_metadata_routing=routing):
        assert amw(frame, outcome_model=model, **BOOTSTRAP).std_error() == pytest.approx(expected)


def test_survey_weights_reach_a_model_under_routing(frame):
    frame["w"], options = np.exp(frame.y / 4), {"k": 20, "cross_fit": 1, "sample_weight": "w"}
    expected = amw(frame, **options).estimate
    with config_context(enable_metadata_routing=True):
        asking = make_pipeline(Ridge(0).set_fit_request(sample_weight=True))
        for model in (scaled(Ridge(0)), VotingRegressor([("a", asking), ("b", asking)])):
            assert amw(frame, outcome_model=model, **options).estimate == pytest.approx(expected)
    with pytest.raises(ValueError, match="takes no weights"):
        amw(frame, outcome_model=Unwilling(), **options)


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_workers_and_later_draws_keep_the_settings(frame, backend):
    by_name = make_column_transformer(("passthrough", ["x2"]))
    model = make_pipeline(StandardScaler(), by_name, LinearRegression())
    options = BOOTSTRAP | {"cross_fit": 2}
    expected = amw(frame, outcome_model=LinearRegression(), outcome_covariates=["x2"], **options)
    with joblib.parallel_config(backend=backend):
        with config_context(transform_output="pandas"):
            found = amw(frame, outcome_model=model, n_jobs=2, **options)
        assert found.conf_int() == pytest.approx(expected.conf_int())


def test_one_seed_gives_one_answer_in_any_thread(frame):
    def estimate(_=None):
        return amw(frame, k=5, outcome_model=Jittery(), cross_fit=2).estimate

    with ThreadPoolExecutor(3) as pool:
        assert set(pool.map(estimate, range(6))) == {estimate()}


class Probe(RegressorMixin, BaseEstimator):
    def fit(self, x, y):
        assert sklearn.get_config()["working_memory"] == 77
        self.mean_ = y.mean()
        return self

    def predict(self, x):
        return np.full(len(x), self.mean_)


@quiet
def test_later_fits_keep_scikit_learns_settings(host):
    options = {"k": 10, "outcome_model": Probe(), "inference": "bootstrap", "num_simulations": 3}
    with sklearn.config_context(working_memory=77):
        estimate = host.estimate(options)
        inside = host.estimate(options).result.std_error()
    assert pickle.loads(pickle.dumps(estimate.result)).std_error() == pytest.approx(inside)
    assert len(estimate.result.sensitivity(benchmark="x0").benchmarks) == 1
    refuted = host.refute(estimate, "data_subset_refuter", num_simulations=2)
    assert refuted.new_effect == pytest.approx(estimate.value, abs=0.5)


@quiet
@pytest.mark.slow
def test_pipelines_that_give_frames():
    frame = confounded(300).assign(band=np.resize([*"abc"], 300))

    def model(last, output):
        encoder = OneHotEncoder(sparse_output=False), ["band"]
        columns = make_column_transformer(encoder, remainder=StandardScaler())
        return make_pipeline(columns, PolynomialFeatures(1), last).set_output(transform=output)

    def numbers(output):
        models = {
            "outcome_model": model(Ridge(), output),
            "propensity_model": model(LogisticRegression(), output),
        }
        result = amw(frame, [*X, "band"], **models, k=9, inference="bootstrap", num_simulations=3)
        learner = AMWLearner(
            k=9,
            num_simulations=3,
            random_state=0,
            featurizer=PolynomialFeatures(2).set_output(transform=output),
            model_final=make_pipeline(StandardScaler(), Ridge()).set_output(transform=output),
        ).fit(frame.y, frame.a, X=frame[X])
        again = pickle.loads(pickle.dumps(result))
        bounds = again.sensitivity(benchmark="band").benchmarks.lower.item()
        return [again.std_error(), bounds, *np.ravel(learner.effect_interval(frame[X][:2]))]

    with sklearn.config_context(transform_output="pandas"):
        globally = numbers(None)
    assert numbers("pandas") == pytest.approx(numbers("default"))
    assert globally == pytest.approx(numbers("default"))
