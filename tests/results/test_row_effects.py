"""Each row's effect, and the test that effects differ, against known effects."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from econml.cate_interpreter import SingleTreeCateInterpreter, SingleTreePolicyInterpreter
from econml.score import RScorer
from econml.validate import DRTester
from matplotlib import pyplot
from scipy.special import expit
from sklearn.base import clone
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.preprocessing import PolynomialFeatures

from benchmarks.designs.effects import DEVELOPED_ON, Design
from dowhy_amw import AMWLearner
from dowhy_amw.alerts.estimate import Bias, Matching, Overlap
from tests.helpers import X, allowing, amw, confounded

pytestmark = allowing(Matching.OUT_OF_REACH, Matching.RARE_LABELS, Overlap.POOR)


def stepped(n=1500, seed=0):
    """The effect is 2 in the south, and 4 in the north."""
    frame = confounded(n, seed).set_axis(np.arange(n)[::-1] * 2)
    frame["region"] = np.random.default_rng([seed, 1]).choice(["north", "south"], n)
    return frame.assign(y=frame.y + 2 * frame.a * (frame.region == "north"))


def truth(frame):
    return 2 + 2 * (frame.region == "north")


@pytest.fixture(scope="module")
def result():
    return amw(stepped(), [*X, "region"], preset="flexible")


def test_the_studys_rows_and_new_ones(result):
    for data, frame in ((None, stepped()), (stepped(300, 1), stepped(300, 1))):
        table = result.conditional_effects(data)
        assert table.index.equals(frame.index)
        assert np.sqrt(np.mean((table.estimate - truth(frame)) ** 2)) < 0.15
        assert truth(frame).between(table.conf_low, table.conf_high).mean() > 0.9
        assert (table.if_control - frame[X] @ [1.5, -1, 0.5]).abs().mean() < 0.15
        assert (table.if_treated - table.if_control).to_numpy() == pytest.approx(table.estimate)
    again = pickle.loads(pickle.dumps(result)).conditional_effects(pl.from_pandas(stepped()[:5]))
    assert again.estimate.tolist() == pytest.approx(
        result.conditional_effects().estimate[:5].tolist(), abs=1e-4
    )


def test_rows_unlike_the_fitted_ones_are_marked_or_named(result):
    rows = pd.DataFrame({"x0": [0, 9.0, 3], "x1": [0, 12, -3], "x2": 0, "region": "north"})
    assert result.conditional_effects(rows).extrapolated.tolist() == [False, True, True]
    for spoilt, message in [
        (rows.assign(region="east"), "'region' has labels that were not fitted: 'east'"),
        (rows.assign(x1=np.nan), "'x1' has missing values"),
        (rows.drop(columns="x2"), "'x2' is not a column"),
    ]:
        with pytest.raises(ValueError, match=message):
            result.conditional_effects(spoilt)


@pytest.mark.parametrize(
    ("covariates", "options"),
    [
        ("~ x0 + x1 + I(x2**2) + x2 + C(region)", {"cross_fit_repeats": 2}),
        (X, {"exact": "region", "trim": 0.05, "target": "att"}),
        (
            [*X, "region", "site"],
            {"propensity_score": "e", "sample_weight": "w", "cluster": "site"},
        ),
        ([*X, "region"], {"propensity_covariates": X[:2], "missing": "pass"}),
    ],
)
@allowing(Bias.SMALL_LABELS)[0]
def test_other_designs(covariates, options):
    frame = stepped().assign(
        e=lambda df: expit(df[X] @ [0.8, -0.6, 0.4]), w=np.resize([1, 2, 0], 1500)
    )
    frame["site"] = pd.Categorical(np.arange(1500) // 30)
    if "missing" in options:
        frame.loc[::15, "x2"] = np.nan
    result = amw(frame, covariates, preset="flexible", **options)
    table = result.conditional_effects()
    assert np.sqrt(np.mean((table.estimate - truth(frame)) ** 2)) < 0.3
    assert result.conditional_effects(frame[:3]).estimate.tolist() == pytest.approx(
        table.estimate[:3].tolist(), abs=1e-4
    )
    found = result.heterogeneity()
    assert found.p_value() < 0.001
    assert found.drivers().covariate[0] == "region"


def test_a_term_that_depends_on_the_rows_is_refused_for_new_ones(frame):
    result = amw(frame, "~ center(x0) + x1", preset="flexible")
    assert result.conditional_effects().estimate.mean() == pytest.approx(result.estimate, abs=0.1)
    with pytest.raises(ValueError, match=r"center\(x0\)' depends on which rows"):
        result.conditional_effects(frame[:50])


def test_a_two_valued_outcome_stays_within_its_range():
    design = Design(
        lambda x: expit(3 * x[0] - 1),
        lambda x: expit(3 * x[0]) - expit(3 * x[0] - 1),
        lambda x: x[1],
        noise=None,
    )
    case = design(3000, 0)
    table = amw(case.frame, case.covariates, preset="flexible").conditional_effects()
    assert table[["if_control", "if_treated"]].stack().between(0, 1).all()
    assert np.std(table.estimate - case.effects) < case.effects.std()


def test_heterogeneity_is_found_and_described(result):
    found = result.heterogeneity()
    table = found.tidy()
    assert table.group.tolist() == [1, 2, 3, 4, 5]
    assert table.estimate.iloc[[0, 4]].tolist() == pytest.approx([2, 4], abs=0.35)
    assert table.predicted.iloc[[0, 4]].tolist() == pytest.approx([2, 4], abs=0.35)
    assert found.drivers().importance.tolist() == pytest.approx([1, 0, 0, 0], abs=0.15)
    assert str(found).startswith("The effect differs between rows (p < 0.001)")
    assert str(found).endswith("It varies most with region.")
    assert found.plot().lines[-1].get_ydata().tolist() == table.estimate.tolist()
    pyplot.close("all")


@pytest.mark.slow
def test_a_constant_effect_is_not_taken_for_a_varying_one():
    cases = (DEVELOPED_ON["constant, wavy baseline"](800, seed) for seed in range(4))
    results = [amw(case.frame, case.covariates, preset="flexible", cross_fit=3) for case in cases]
    assert np.mean([own.conditional_effects().estimate.std() for own in results]) < 0.08
    assert all(str(own.heterogeneity()).startswith("There is no evidence") for own in results)


def test_a_rows_rank_does_not_see_its_outcome():
    frame = stepped(600)
    ranking = amw(frame, [*X, "region"], preset="flexible").heterogeneity()._ranking
    # In-sample predictions would follow the noise of the treated rows.
    noise = (frame.y - frame[X] @ [1.5, -1, 0.5] - frame.a * truth(frame)) * (2 * frame.a - 1)
    assert np.corrcoef(ranking._effects - truth(frame), noise)[0, 1] < 0.03


@pytest.mark.parametrize("options", [{"k": 5}, {"preset": "flexible", "score_adjustment": "gp"}])
def test_other_presets_name_the_one_that_is_needed(frame, options):
    result = amw(frame, **options)
    learner = AMWLearner(model_final="flexible", **options)
    for call in (
        result.conditional_effects,
        result.heterogeneity,
        lambda: learner.fit(frame.y, frame.a, X=frame[X]),
    ):
        with pytest.raises(ValueError, match='needs preset="flexible"'):
            call()


@pytest.mark.slow
def test_the_learner_in_econmls_tools():
    frame = confounded(1500)
    effects = 2 + 2 * (frame.x0.abs() > 1)
    y, a, x = (
        (frame.y + frame.a * (effects - 2)).to_numpy(),
        frame.a.to_numpy(),
        frame[X].to_numpy(),
    )
    learner = clone(AMWLearner(preset="flexible", model_final="flexible", random_state=0)).fit(
        y, a, X=x
    )
    table = learner.result_.conditional_effects()
    assert np.std(learner.effect(x) - effects) < 0.4
    assert np.transpose(learner.effect_interval(x)) == pytest.approx(
        table[["conf_low", "conf_high"]].to_numpy()
    )
    assert pickle.loads(pickle.dumps(learner)).effect(x[:3]) == pytest.approx(
        table.estimate[:3], abs=1e-4
    )
    assert learner.ate_interval(x) == pytest.approx(learner.ate_interval(), abs=0.06)
    assert len(learner.effect_inference(x[:4]).summary_frame()) == 4
    assert "joint model" in learner.summary()

    models = {"model_y": LinearRegression(), "model_t": LogisticRegression()}
    assert (
        RScorer(**models, discrete_treatment=True, random_state=0).fit(y, a, X=x).score(learner)
        > 0.05
    )
    tree = SingleTreeCateInterpreter(max_depth=2, include_model_uncertainty=True).interpret(
        learner, x
    )
    assert tree.tree_model_.feature_importances_[0] > 0.95
    policy = SingleTreePolicyInterpreter(max_depth=2).interpret(
        learner, x, sample_treatment_costs=3
    )
    assert np.mean(policy.treat(x) == (effects > 3)) > 0.9
    [[shap]] = (own.values() for own in learner.shap_values(x[:20]).values())
    assert np.abs(shap.values).mean(axis=0).argmax() == 0
    tester = DRTester(
        model_regression=LinearRegression(), model_propensity=LogisticRegression(), cate=learner
    )
    assert tester.fit_nuisance(x, a, y, x, a, y).evaluate_blp(x, x).params[0] == pytest.approx(
        1, abs=0.3
    )

    wrapped = clone(learner).dowhy.fit(y, a, X=x)
    assert wrapped.effect(x[:5]) == pytest.approx(table.estimate[:5], abs=0.02)
    with pytest.raises(ValueError, match="Leave out featurizer"):
        clone(learner).set_params(featurizer=PolynomialFeatures()).fit(y, a, X=x)


def test_with_a_w_the_effect_is_its_mean_given_x():
    frame = confounded(3000)
    frame["x2"] = frame.x0**2 - 1 + frame.x2 / 2
    frame["y"] += frame.a * frame.x2
    learner = AMWLearner(preset="flexible", model_final="flexible", random_state=0)
    learner.fit(frame.y, frame.a, X=frame[["x0"]], W=frame[["x1", "x2"]])
    grid = np.array([[-1.5], [0], [1.5]])
    low, high = pickle.loads(pickle.dumps(learner)).effect_interval(grid)
    assert learner.effect(grid) == pytest.approx([3.25, 1, 3.25], abs=0.3)
    assert ((high - low) / 2).tolist() == pytest.approx([0.25] * 3, abs=0.17)
