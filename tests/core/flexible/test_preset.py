"""The flexible preset gives the known effect where both linear models are wrong."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit
from sklearn.metrics import log_loss
from sklearn.tree import DecisionTreeRegressor

from benchmarks.designs.wrong_models import DEVELOPED_ON
from dowhy_amw import AMWLearner, compare, estimate_amw
from dowhy_amw.alerts.estimate import Bias, Events, Matching, Overlap
from dowhy_amw.core.flexible import fitting
from tests.helpers import Host, X, allowing, amw, confounded
from tests.studies import load

pytestmark = allowing(
    Matching.RARE_LABELS,
    Bias.MISSED_TERMS,
    Events.FEW,
    Events.IMPOSSIBLE,
    Events.NO_RESIDUALS,
    Overlap.POOR,
)


def product(n=1500, seed=0):
    """The effect is 1, and linear models give about 1.7."""
    frame = DEVELOPED_ON["product"](n, random_state=seed).frame
    return frame.assign(y=frame.y - frame.x3 / 2)[["a", "y", *X]]


def flexible(frame, covariates=X, **options):
    return amw(frame, covariates, preset="flexible", **options)


def is_near(result, truth=1.0, widest=0.15):
    return abs(result.estimate - truth) < 3 * result.std_error() < 3 * widest


def test_every_entry_point_gives_one_right_answer(door):
    frame = product()
    assert amw(frame, preset="robust").estimate > 1.5
    result = door(frame, preset="flexible")
    assert is_near(result)
    assert result.estimate == pytest.approx(flexible(frame).estimate, abs=1e-6)


@pytest.mark.parametrize("target", ["att", "atc", lambda df: df.x0 > 0])
def test_every_target(target):
    assert is_near(flexible(product(), target=target))


@pytest.mark.parametrize("name", ["propensity_model", "outcome_model"])
def test_either_model_alone_is_enough(name):
    assert is_near(amw(product(4000), preset="robust", **{name: "flexible"}))


def test_a_given_score_or_model_takes_the_place_of_the_presets():
    frame = product().assign(e=lambda df: expit(df.x0 / 2 + df.x1 * df.x2))
    assert (
        "score supplied in e; outcome flexible" in flexible(frame, propensity_score="e").summary()
    )
    own = flexible(frame, outcome_model=DecisionTreeRegressor(max_depth=2))
    assert own.model_fit().groupby("model").size().to_dict() == {"outcome": 1, "propensity": 5}


def test_a_two_valued_outcome():
    data = DEVELOPED_ON["rule, event"](4000, random_state=1)
    result = flexible(data.frame, data.raw_covariates)
    assert is_near(result, data.effects["ate"], 0.03)
    assert not is_near(amw(data.frame, data.raw_covariates, preset="robust"), data.effects["ate"])


def test_factors_with_many_labels():
    rng, n = np.random.default_rng(0), 6000
    site, ward, x = rng.integers(300, size=n), rng.integers(60, size=n), rng.normal(size=n)
    level = rng.normal(size=300)[site] + rng.normal(size=60)[ward]
    a = rng.binomial(1, expit(level / 2 + x**2 / 2 - 0.5))
    frame = pd.DataFrame({"a": a, "x": x, "y": a + level + x**2 + rng.normal(size=n)})
    frame = frame.assign(site=pd.Categorical(site), ward=pd.Categorical(ward))
    assert is_near(flexible(frame, ["x", "site", "ward"]), widest=0.05)


def test_weights_clusters_and_strata():
    frame, rng = product(5000), np.random.default_rng(1)
    frame = frame.assign(y=frame.y + frame.a * frame.x0, site=frame.index % 4)
    frame["chance"] = np.where(frame.x0 > 0, 1.0, 0.3)
    frame = frame[rng.random(5000) < frame.chance].assign(w=lambda df: 1 / df.chance)
    twice = pd.concat([frame, frame]).assign(person=lambda df: df.index)
    once = flexible(frame, sample_weight="w", exact="site")
    result = flexible(twice, sample_weight="w", exact="site", cluster="person")
    assert is_near(once)
    assert is_near(result)
    assert result.std_error() == pytest.approx(once.std_error(), rel=0.2)
    assert flexible(frame).estimate > 1.3


def test_several_levels_and_outcomes():
    frame = product(3000)
    third = np.random.default_rng(1).random(3000) < expit(frame.x0 - 1)
    frame = frame.assign(a=frame.a.mask(third, 2), y=frame.y + 50 * third)
    frame["z"] = frame.y + frame.a - frame.x0**2
    results = estimate_amw(frame, "a", ["y", "z"], X, preset="flexible", random_state=0)
    assert is_near(results["y"])
    assert is_near(results["z"], 2.0)
    assert results["y"].estimate == flexible(frame).estimate


def test_conditional_effects_and_rivals():
    frame = product(2500)
    frame["y"] += frame.a * frame.x0
    learner = AMWLearner(preset="flexible", random_state=0)
    learner.fit(frame.y, frame.a, X=frame[["x0"]], W=frame[["x1", "x2"]])
    assert learner.coefficients().estimate.tolist() == pytest.approx([1, 1], abs=0.2)
    methods = ["AMW", "AIPW clipped", "LinearDRLearner"]
    table = compare(
        frame, "a", "y", X, methods=methods, preset="flexible", cross_fit=2, random_state=0
    )
    assert table.estimate.tolist() == pytest.approx([1] * 3, abs=0.3)


def test_a_refit_reuses_the_tuning(monkeypatch):
    host = Host(product(800))
    estimate, given, path = host.estimate({"preset": "flexible"}), [], fitting._path
    monkeypatch.setattr(fitting, "_path", lambda *a: given.append(a[3]) or path(*a))
    placebo = host.refute(
        estimate, "placebo_treatment_refuter", placebo_type="permute", num_simulations=4
    )
    cause = host.refute(estimate, "random_common_cause", num_simulations=2)
    assert given
    assert None not in given
    assert placebo.new_effect == pytest.approx(0, abs=0.15)
    assert cause.new_effect == pytest.approx(estimate.value, abs=0.1)


@pytest.mark.parametrize("seed", range(3))
def test_few_rows_and_rare_events_fall_back_towards_the_linear_models(seed):
    small = confounded(100, seed)
    result, linear = flexible(small), amw(small, preset="robust")
    assert result.estimate == pytest.approx(linear.estimate, abs=1.5 * linear.std_error())
    rare = confounded(600, seed).assign(y=lambda df: df.index % 150 == 0)
    assert abs(flexible(rare).estimate) < 0.03


@pytest.mark.parametrize("covariates", [[], ["one"], ["flag"], ["one", "flag", "again"]])
def test_plain_covariates(frame, covariates):
    frame = frame.assign(one=1.0, flag=frame.x0 > 0, again=frame.x0 > 0)
    result, expected = flexible(frame, covariates), amw(frame, covariates, preset="robust")
    assert result.estimate == pytest.approx(expected.estimate, abs=0.1)
    assert "nan" not in result.summary()


def test_one_seed_gives_one_answer_whatever_the_workers_index_and_units():
    frame = product(600)
    expected = flexible(frame).conf_int()
    assert flexible(frame.set_axis(frame.index[::-1]), n_jobs=2).conf_int() == expected
    scaled = frame.assign(y=frame.y * 1024, x0=frame.x0 / 1024)
    assert flexible(scaled).estimate / 1024 == pytest.approx(flexible(frame).estimate, abs=1e-6)
    assert flexible(frame, random_state=1).conf_int() != expected


@pytest.mark.slow
def test_the_bootstrap_agrees_with_the_analytic_error():
    frame = product(500)
    drawn = flexible(frame, inference="bootstrap", num_simulations=120, cross_fit=2)
    assert drawn.std_error() == pytest.approx(flexible(frame, cross_fit=2).std_error(), rel=0.25)


def test_model_fit_names_the_interaction_and_agrees_with_scikit_learn():
    frame = product().rename(columns={"x1": "dose <b>"})
    result = flexible(frame, ["x0", "dose <b>", "x2"])
    table = result.model_fit().set_index(["model", "part"])
    assert table.share.groupby("model").sum().tolist() == pytest.approx([1, 1])
    # The loss is of held-out rows, and the score is the mean of the folds' models.
    assert 0 < table.loss["propensity", "flexible"] - log_loss(frame.a, result.propensity) < 0.02
    assert table.loss["outcome", "flexible"] == pytest.approx(1, abs=0.12)
    assert "dose <b> × x2" in table.terms["outcome", "products"]
    assert "products" in result.summary()
    linear = amw(frame, ["x0", "dose <b>", "x2"], preset="robust").model_fit().set_index("model")
    assert linear.loss["outcome"] == pytest.approx(table.loss["outcome", "linear"], rel=0.03)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"preset": "flexible", "cross_fit": False}, "preset='flexible'.*cross_fit"),
        ({"preset": "flexible", "covariate_selection": "double"}, "covariate_selection.*preset="),
        ({"outcome_model": "flexable"}, 'outcome_model must be.*"flexible"'),
        ({"cross_fit_repeats": 3}, "no model is cross-fitted"),
        ({"preset": "flexible", "cross_fit_repeats": 0}, "cross_fit_repeats must be"),
    ],
)
def test_refusals(frame, options, message):
    with pytest.raises(ValueError, match=message):
        amw(frame, **options)


def test_a_rule_behind_a_rare_treatment_is_found():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(3, 5000))
    chance = np.where((x[0] > 0.8) & (x[1] > 0.3), 0.25, 0.012)
    frame = pd.DataFrame(x.T, columns=X).assign(
        a=rng.binomial(1, chance), y=x[2] + rng.normal(size=5000)
    )
    table = amw(frame, preset="flexible", target="att").model_fit().set_index(["model", "part"])
    products, linear = (table.loc["propensity", part] for part in ("products", "linear"))
    assert products.explained > linear.explained + 0.03
    assert "x0 × x1" in products.terms


def test_a_score_that_looks_linear_is_fitted_on_all_rows_and_judged_on_held_ones():
    frame = confounded(300, 1)
    result, built_in = flexible(frame), amw(frame, preset="robust")
    table = result.model_fit().set_index(["model", "part"]).loc["propensity"]
    assert table.share["linear"] == 1
    logits, lines = logit(result.propensity.to_numpy()), np.column_stack([np.ones(300), frame[X]])
    assert logits == pytest.approx(lines @ np.linalg.lstsq(lines, logits)[0], abs=1e-4)
    assert np.corrcoef(logits, logit(built_in.propensity))[0, 1] > 0.999
    assert table.loss["flexible"] == pytest.approx(table.loss["linear"])
    assert table.loss["flexible"] > log_loss(frame.a, result.propensity)


def test_the_order_of_the_covariates_and_rows_of_weight_zero_change_nothing():
    rng = np.random.default_rng(0)
    frame = product(700).assign(band=rng.choice([*"abc"], 700), w=1.0)
    frame["site"] = pd.Categorical(rng.integers(35, size=700))
    names = [*X, "band", "site"]
    expected = flexible(frame, names).conf_int()
    assert flexible(frame, names[::-1]).conf_int() == pytest.approx(expected, abs=1e-7)
    strays = frame[:80].assign(x0=lambda df: 40 * df.x0, y=1e3, band="d", w=0.0)
    padded = flexible(pd.concat([strays, frame]), names, sample_weight="w")
    assert padded.conf_int() == pytest.approx(expected, abs=1e-7)


def test_chance_bends_in_a_trials_score_do_not_widen_the_interval():
    frame, covariates = load("actg")
    result = amw(frame, covariates, preset="flexible", random_state=100_007)
    plain = amw(frame, covariates, preset="robust")
    assert result.std_error() < 1.08 * plain.std_error()
    assert result.estimate == pytest.approx(plain.estimate, abs=plain.std_error() / 2)


def test_weak_real_bends_in_the_score_are_balanced():
    sets = [DEVELOPED_ON["pinwheel"](1000, random_state=seed) for seed in range(6)]
    fits = [amw(own.frame, own.raw_covariates, preset="flexible") for own in sets]
    errors = [(fit.estimate - sets[0].effects["ate"]) / fit.std_error() for fit in fits]
    assert abs(np.mean(errors)) < 1.2
