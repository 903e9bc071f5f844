from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

from dowhy_amw import AMWWarning, BiasWarning
from tests.helpers import X, amw, confounded
from tests.naive import NaiveAMW, match_weights

every_target = pytest.mark.parametrize("target", ["ate", "att", "atc"])


@pytest.mark.parametrize("match_on", ["logit", "probability"])
@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize("k", [1, 4, 25])
@pytest.mark.filterwarnings("ignore::dowhy_amw.BiasWarning")
def test_equals_the_naive_implementation(match_on, binary, tied, k):
    frame = confounded(300, seed=k, binary=binary)
    if tied:
        frame[X] = frame[X].round()
    naive = NaiveAMW(frame, ["x0", "x1"], ["x1", "x2"], k, match_on)
    own = {"propensity_covariates": ["x0", "x1"], "outcome_covariates": ["x1", "x2"]}
    for target, expected in naive.effects.items():
        result = amw(frame, target=target, k=k, match_on=match_on, **own)
        assert result.estimate == pytest.approx(expected, rel=1e-9)
        assert_allclose(result.propensity, naive.propensity, atol=1e-10)


def test_weights_follow_the_target(frame):
    taken = NaiveAMW(frame, X, X, 5).taken
    assert_allclose(amw(frame, k=5).weights, 1 + taken)
    assert_allclose(amw(frame, k=5, target="att").weights, np.where(frame.a == 1, 1, taken))
    assert_allclose(amw(frame, k=5, target="atc").weights, np.where(frame.a == 0, 1, taken))


@every_target
@pytest.mark.parametrize("seed", range(6))
def test_row_order_and_units_do_not_matter(target, seed):
    frame = confounded(seed=seed, binary=seed % 2)
    if seed >= 2:
        frame[X] = frame[X].round()
    changed = frame.sample(frac=1, random_state=seed)
    changed = changed.assign(x0=changed.x0 * 1e6, x1=changed.x1 * -1e-7, x2=changed.x2 + 1e4)
    before, after = (amw(data, k=3, target=target) for data in (frame, changed))
    assert after.estimate == pytest.approx(before.estimate, rel=1e-9)
    assert_allclose(after.weights.sort_index(), before.weights, atol=1e-9)


@pytest.mark.parametrize("scale", [1, 0.1, -1e6])
def test_one_integer_covariate_ties_left_and_right(scale):
    frame = confounded(80)
    frame["age"] = (40 + 8 * frame.x0).round()
    in_years = frame.age.to_numpy()
    result = amw(frame.assign(age=in_years * scale), ["age"], k=3, target="att")
    exact = match_weights(in_years[frame.a == 0], in_years[frame.a == 1], 3, tolerance=0)
    assert_allclose(result.weights[frame.a == 0], exact, atol=1e-12)


def test_categories_with_the_same_treated_share_tie():
    a = [1, 0, 0] * 2 + [1, 0, 0] * 70 + [1, 1, 0] * 30
    site = ["p"] * 6 + ["q"] * 210 + ["r"] * 90
    frame = pd.DataFrame({"a": a, "site": site, "y": np.arange(306.0)})
    weights = amw(frame, ["site"], k=2, target="att").weights
    assert_allclose(weights[(frame.a == 0) & (frame.site != "r")], 0.5)


@every_target
@pytest.mark.parametrize("k", [1, 7, "cv"])
def test_no_covariates_gives_the_difference_in_means(frame, target, k):
    means = frame.groupby("a").y.mean()
    assert amw(frame, [], target=target, k=k).estimate == pytest.approx(means[1] - means[0])


def test_swapping_the_arms_mirrors_the_effect(frame):
    swapped = amw(frame, k=5, target="att", treatment_value=0, control_value=1)
    assert swapped.estimate == pytest.approx(-amw(frame, k=5, target="atc").estimate)


def test_a_two_valued_outcome_is_logistic_on_its_own_scale():
    frame = confounded(binary=True)
    expected = 5 * NaiveAMW(frame, X, X, 5).effects["ate"]
    assert amw(frame.assign(y=3 + 5 * frame.y), k=5).estimate == pytest.approx(expected)


def test_the_att_needs_no_outcome_model_for_the_treated(frame):
    few = pd.concat([frame[frame.a == 1].head(4), frame[frame.a == 0]])
    expected = NaiveAMW(few, X, X, 2).effects["att"]
    assert amw(few, k=2, target="att").estimate == pytest.approx(expected)


def test_a_constant_outcome_has_no_effect(frame):
    result = amw(frame.assign(y=0.1), k=5, num_simulations=50)
    assert (result.estimate, result.conf_int(), result.p_value()) == (0, (0, 0), 1)


@pytest.mark.parametrize("among_treated", [lambda df: 0, lambda df: df.x0 > 0])
@pytest.mark.filterwarnings("ignore:The outcome .y. is skewed")
@pytest.mark.filterwarnings("ignore:There are few events")
def test_an_outcome_with_no_residuals_is_reported(among_treated):
    frame = confounded(binary=True)
    frame["y"] = np.where(frame.a == 1, among_treated(frame), frame.y)
    with pytest.warns(AMWWarning, match="'y' is constant or predicted perfectly in the treated"):
        assert abs(amw(frame, k=5).estimate) < 1


@pytest.mark.filterwarnings("ignore::dowhy_amw.BiasWarning")
def test_a_covariate_in_neither_model_is_reported(frame):
    with pytest.warns(AMWWarning, match="Neither model adjusts for 'x2'") as caught:
        amw(frame, k=5, propensity_covariates=["x0"], outcome_covariates=["x1"])
    assert caught[0].filename.endswith("helpers.py")


@every_target
@pytest.mark.parametrize("score_right", [True, False])
@pytest.mark.parametrize("outcome_right", [True, False])
def test_either_right_model_is_enough(target, score_right, outcome_right):
    rng, n = np.random.default_rng(0), 60_000
    x, z = rng.uniform(-2, 2, size=(2, n))
    a = rng.binomial(1, expit(0.7 * x**2 + 0.5 * z - 1))
    effect = 1 + x**2
    y = a * effect + x**2 + z + rng.normal(size=n)
    frame = pd.DataFrame({"x": x, "xx": x**2, "z": z, "a": a, "y": y})
    truth = {"ate": effect.mean(), "att": effect[a == 1].mean(), "atc": effect[a == 0].mean()}
    columns = {True: ["x", "xx", "z"], False: ["x", "z"]}
    models = {
        "propensity_covariates": columns[score_right],
        "outcome_covariates": columns[outcome_right],
    }
    with nullcontext() if score_right or outcome_right else pytest.warns(BiasWarning, match="'x'"):
        result = amw(frame, ["x", "z"], k=20, target=target, **models)
    error = abs(result.estimate - truth[target])
    assert error < 0.06 if score_right or outcome_right else error > 0.5
