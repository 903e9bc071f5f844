"""A user's models get their columns in order, a seed throughout, and a draw's rows once."""

import joblib
import numpy as np
import pandas as pd
import pytest
from econml.sklearn_extensions.model_selection import GridSearchCVList
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.compose import make_column_transformer
from sklearn.ensemble import ExtraTreesRegressor, StackingClassifier, StackingRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler, TargetEncoder
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeRegressor

from dowhy_amw import AMWLearner, compare
from tests.helpers import EFFECT, Host, X, amw, confounded

pytestmark = pytest.mark.filterwarnings("ignore::dowhy_amw.AMWWarning")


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
