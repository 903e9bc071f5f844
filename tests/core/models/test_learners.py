"""A user's own models, and a user's own score."""

from typing import ClassVar

import numpy as np
import pandas as pd
import pytest
from lightgbm import LGBMClassifier, LGBMRegressor
from sklearn.compose import make_column_transformer
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from sklearn.svm import LinearSVC
from sklearn.tree import DecisionTreeClassifier

from dowhy_amw import AMWWarning, simulate
from tests.helpers import EFFECT, Host, X, amw, confounded

QUIET = {"verbose": -1, "n_jobs": 1, "num_leaves": 6}


def unpenalised():
    return LogisticRegression(C=1e12, solver="newton-cholesky", tol=1e-12)


class Spy(LogisticRegression):
    """Records the treatments that it is fitted on, and the rows of each fit and prediction."""

    calls: ClassVar[list] = []

    def fit(self, features, treatment):
        self.seen_ = features[:, 0], treatment
        return super().fit(features, treatment)

    def predict_proba(self, features):
        self.calls.append((*self.seen_, features[:, 0]))
        return super().predict_proba(features)


@pytest.fixture
def calls():
    Spy.calls.clear()
    return Spy.calls


@pytest.mark.parametrize("binary", [False, True])
def test_the_same_models_from_scikit_learn_give_the_built_in_answer(door, binary):
    frame, outcome = confounded(binary=binary), unpenalised() if binary else LinearRegression()
    result = door(frame, k=5, propensity_model=unpenalised(), outcome_model=outcome, cross_fit=1)
    assert result.estimate == pytest.approx(amw(frame, k=5).estimate, rel=1e-7)


@pytest.mark.filterwarnings("ignore::dowhy_amw.BiasWarning")
def test_boosting_removes_the_bias_of_curved_surfaces():
    data = simulate.curved(6000, strength=0.75, bend=0.75, random_state=0)
    boosted = {"propensity_model": LGBMClassifier(**QUIET), "outcome_model": LGBMRegressor(**QUIET)}
    plain, learned = (
        amw(data.frame, data.raw_covariates, k=30, **models).estimate - data.effects["ate"]
        for models in ({}, boosted)
    )
    assert abs(learned) < 0.25 * abs(plain)


@pytest.mark.filterwarnings("ignore::dowhy_amw.BiasWarning")
def test_learners_are_cloned_seeded_and_default_to_analytic(door, frame, resampling_runs):
    forest, state = RandomForestRegressor(5), np.random.get_state()  # noqa: NPY002
    first, other = (door(frame, k=5, outcome_model=forest, random_state=s) for s in (0, 1))
    assert first.estimate == amw(frame, k=5, outcome_model=forest).estimate != other.estimate
    assert forest.random_state is None
    assert not hasattr(forest, "estimators_")
    np.testing.assert_equal(np.random.get_state(), state)  # noqa: NPY002
    assert first.std_error() > 0
    assert not resampling_runs


def test_five_stratified_folds_serve_the_choice_of_k_too(frame, calls):
    assert len(amw(frame, propensity_model=Spy()).k_selection) > 5
    assert sorted(np.concatenate([predicted for *_, predicted in calls])) == sorted(frame.x0)
    assert len(calls) == 5
    for seen, treatment, predicted in calls:
        assert not set(seen) & set(predicted)
        assert treatment.sum() == pytest.approx(0.8 * frame.a.sum(), abs=1)


def test_copies_in_a_draw_never_straddle_folds(frame, calls):
    amw(frame, k=5, propensity_model=Spy(), inference="bootstrap", num_simulations=4).std_error()
    assert len(calls) == 25
    assert all(len(set(seen)) < len(seen) for seen, *_ in calls[5:])
    assert not any(set(seen) & set(predicted) for seen, _, predicted in calls)


@pytest.mark.parametrize(
    "options", [{}, {"match_on": "probability"}, {"score_adjustment": "spline"}]
)
@pytest.mark.filterwarnings("ignore:Matching left")
def test_scores_of_zero_and_one_and_heavy_ties(frame, options):
    result = amw(frame, propensity_model=DecisionTreeClassifier(), **options)
    assert set(result.propensity) == {0.0, 1.0}
    assert result.estimate == pytest.approx(EFFECT, abs=0.35)
    assert 0.05 < result.std_error() < 0.3


def test_a_pipeline_picks_columns_by_name(door, frame):
    frame["site"] = np.where(frame.x2 > 0, "north", "south")
    picker = make_column_transformer(("passthrough", ["x0"]), (OneHotEncoder(), ["site"]))
    model = make_pipeline(picker, LinearRegression())
    result = door(frame, [*X, "site"], k=5, outcome_model=model, cross_fit=1)
    built_in = amw(frame, [*X, "site"], k=5, outcome_covariates=["x0", "site"])
    assert result.estimate == pytest.approx(built_in.estimate)


@pytest.mark.filterwarnings("ignore::dowhy_amw.BiasWarning")
def test_lightgbm_takes_any_column_name(door, frame):
    awkward, model = frame.rename(columns={"x0": 'pay: "$", [net]'}), LGBMRegressor(**QUIET)
    result = door(awkward, awkward.columns[:3].tolist(), k=5, outcome_model=model)
    assert result.estimate == amw(frame, k=5, outcome_model=model).estimate


@pytest.mark.filterwarnings("ignore::dowhy_amw.BiasWarning")
@pytest.mark.slow
def test_workers_do_not_change_the_folds(frame):
    serial, parallel = (
        amw(frame, outcome_model=RandomForestRegressor(5), n_jobs=n_jobs) for n_jobs in (1, 2)
    )
    pd.testing.assert_frame_equal(serial.tidy(), parallel.tidy())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"propensity_model": LinearSVC()}, "needs a predict_proba method"),
        ({"propensity_model": LogisticRegression}, "must be a scikit-learn estimator"),
        ({"outcome_model": LogisticRegression()}, "'y' has more than two values.* classifier"),
        ({"propensity_model": DecisionTreeClassifier(), "cross_fit": 1}, "needs cross_fit"),
        ({"propensity_score": "x0"}, "'x0' is not a number from 0 to 1"),
        ({"propensity_score": "x0", "propensity_model": Spy()}, "leave out propensity_model"),
    ],
)
def test_unusable_models_are_refused(door, frame, options, message):
    with pytest.raises(ValueError, match=message):
        door(frame, k=5, **options)


class TestSuppliedScore:
    @pytest.fixture
    def scored(self, frame):
        return frame.assign(score=amw(frame, k=5).propensity)

    def test_it_stands_for_the_fitted_one(self, door, scored):
        result = door(scored, k=5, propensity_score="score")
        assert result.estimate == pytest.approx(amw(scored, k=5).estimate)

    def test_the_other_arms_probability_is_doubted(self, scored):
        with pytest.warns(AMWWarning, match="Give the probability of treatment_value=1"):
            amw(scored.assign(score=1 - scored.score), k=5, propensity_score="score")

    @pytest.mark.parametrize(
        ("refuter", "arguments"),
        [
            ("placebo_treatment_refuter", {"placebo_type": "permute"}),
            (
                "add_unobserved_common_cause",
                {"effect_strength_on_treatment": 0.1, "effect_strength_on_outcome": 0.1},
            ),
        ],
    )
    def test_a_refuter_that_changes_the_treatment_refuses(self, scored, refuter, arguments):
        host = Host(scored)
        estimate = host.estimate({"k": 5, "propensity_score": "score"})
        with pytest.raises(ValueError, match=r"changes the treatment.*'score'"):
            host.refute(estimate, refuter, **arguments)

    @pytest.mark.parametrize("refuter", ["data_subset_refuter", "random_common_cause"])
    def test_the_other_refuters_carry_it_along(self, scored, refuter):
        host = Host(scored)
        estimate = host.estimate({"k": 5, "propensity_score": "score"})
        assert host.refute(estimate, refuter).new_effect == pytest.approx(estimate.value, abs=0.1)
