"""A list as treatment_value: one score, one population, and contrasts that add up."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib import pyplot
from scipy.stats import f_oneway, tukey_hsd
from sklearn.linear_model import LogisticRegression, Ridge

from dowhy_amw import (
    AMWResult,
    AMWWarning,
    ArmResults,
    OverlapWarning,
    check_design,
    compare,
    estimate_amw,
    plot_comparison,
    pool,
)
from dowhy_amw.core.matching.trimming import Trimming
from tests.helpers import X, amw, quiet, three_arms, words

ANALYTIC = {"k": 8, "inference": "analytic"}
FRAME = three_arms()


def arms(frame=FRAME, covariates=X, **options):
    return amw(frame, covariates, **{"treatment_value": [1, 2], **options})


def chances(frame):
    return sm.MNLogit(frame.a, sm.add_constant(frame[X])).fit(disp=0).predict()


@quiet
@pytest.mark.parametrize("preset", ["paper", "robust", "flexible"])
def test_each_arm_is_its_own_call_and_the_contrasts_add_up(preset):
    frame = three_arms(450)
    results = arms(frame, treatment_value=[2, 1], preset=preset, num_simulations=40)
    assert isinstance(results, ArmResults)
    assert list(results) == [2, 1]
    alone = amw(frame, treatment_value=1, preset=preset, num_simulations=40)
    assert results[1].estimate == pytest.approx(alone.estimate, rel=1e-7)
    assert results[1].conf_int() == pytest.approx(alone.conf_int(), rel=1e-6)
    assert results[1].balance().to_numpy() == pytest.approx(alone.balance().to_numpy(), abs=1e-6)

    contrasts, means = results.contrasts(), results.means().estimate
    assert contrasts[["arm", "versus"]].to_numpy().tolist() == [[2, 0], [1, 0], [1, 2]]
    assert contrasts.estimate[2] == contrasts.estimate[1] - contrasts.estimate[0]
    differences = means[contrasts.arm].to_numpy() - means[contrasts.versus].to_numpy()
    assert differences == pytest.approx(contrasts.estimate.to_numpy(), abs=1e-12)
    shared = ["estimate", "std_error", "conf_low", "conf_high", "p_value"]
    assert contrasts[shared][:2].to_numpy() == pytest.approx(results.tidy()[shared].to_numpy())
    assert (contrasts.simultaneous_low <= contrasts.conf_low).all()


@pytest.mark.parametrize("inference", ["analytic", "bootstrap"])
def test_a_contrast_of_two_arms_is_their_direct_comparison(inference):
    options = {"k": 8, "inference": inference, "num_simulations": 60}
    frame = three_arms(slope=0)
    results = arms(frame, **options)
    row = results.contrasts().iloc[2]
    direct = amw(frame, treatment_value=2, control_value=1, **options)
    assert row.estimate == pytest.approx(direct.estimate)
    assert row.std_error == pytest.approx(direct.std_error(), rel=1e-6)
    # The two effects share the control's error.
    assert row.std_error < 0.9 * np.hypot(*results.tidy().std_error)


def test_without_covariates_it_is_an_analysis_of_variance():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"a": np.arange(4000) % 4})
    frame["y"] = rng.normal(0.03 * frame.a, 1)
    results = arms(frame, [], treatment_value=[1, 2, 3], **ANALYTIC)
    groups = [rows.y for _, rows in frame.groupby("a")]
    means, contrasts = results.means(), results.contrasts()
    assert means.estimate.tolist() == pytest.approx([own.mean() for own in groups])
    assert means.std_error.tolist() == pytest.approx([own.sem() for own in groups], rel=0.005)
    assert results.p_value() == pytest.approx(f_oneway(*groups).pvalue, rel=0.15)
    tukey = tukey_hsd(*groups).confidence_interval()
    lowest = tukey.low[contrasts.arm, contrasts.versus]
    assert contrasts.simultaneous_low.to_numpy() == pytest.approx(lowest, abs=0.004)
    assert np.abs(contrasts.conf_low - lowest).min() > 0.02
    drawn = arms(frame, [], treatment_value=[1, 2, 3], k=8, num_simulations=300)
    assert drawn.p_value() == pytest.approx(results.p_value(), abs=0.06)
    assert drawn.means().std_error.tolist() == pytest.approx(means.std_error.tolist(), rel=0.12)


@quiet
def test_the_score_is_fitted_once_also_in_each_draw():
    fits = []

    class Counted(LogisticRegression):
        def fit(self, *arguments, **named):
            fits.append(1)
            return super().fit(*arguments, **named)

    options = {"propensity_model": Counted(), "cross_fit": 2, "k": 8, "inference": "bootstrap"}
    results = arms(**options, num_simulations=3)
    assert len(fits) == 2
    results.contrasts(), results.means(), results[2].conf_int()
    assert len(fits) == 2 + 2 * 3


@quiet
@pytest.mark.parametrize("trim", [0.12, "crump", "common"])
def test_trimming_keeps_the_rows_that_every_arm_could_have(trim):
    scores = chances(FRAME)
    if trim == "crump":
        sums = (1 / scores).sum(axis=1)
        kept = min((sums <= top for top in sums), key=lambda own: sums[own].sum() / own.sum() ** 2)
    elif trim == "common":
        by_arm = pd.DataFrame(scores).groupby(FRAME.a)
        low, high = by_arm.min().max().to_numpy(), by_arm.max().min().to_numpy()
        kept = ((scores >= low) & (scores <= high)).all(axis=1)
    else:
        kept = ((scores >= trim) & (scores <= 1 - trim)).all(axis=1)
    assert 0 < np.count_nonzero(~kept) < 400
    results, by_hand = arms(trim=trim, **ANALYTIC), arms(FRAME[kept], **ANALYTIC)
    for arm in (1, 2):
        assert results[arm].tidy().num_trimmed[0] == np.count_nonzero(~kept)
        assert results[arm].estimate == pytest.approx(by_hand[arm].estimate)
    assert "with a score for some arm outside" in " ".join(results.summary().split())


@pytest.mark.parametrize("trim", [(0.1, 0.9), "crump"])
def test_the_rate_of_entry_is_what_moving_a_logit_does(trim):
    fit = arms(three_arms(30_000), **ANALYTIC)[1]._analysis.fit
    logits = fit.matched.scores.logits
    trimming = Trimming.of(trim, fit.given, logits)

    def count(moved):
        scores = np.exp(np.vstack([0 * moved[0], moved]))
        scores /= scores.sum(axis=0)
        if trim == "crump":
            return np.count_nonzero(np.log((1 / scores).sum(axis=0)) <= trimming.bounds[0, 1])
        return np.count_nonzero((scores > 0.1).all(axis=0))

    # Spreading the logits moves rows out on both sides, so the changes do not cancel.
    expected = (count(1.03 * logits) - count(0.97 * logits)) / 0.06
    found = (trimming.entry_rates() * logits[:, trimming.kept]).sum()
    assert found == pytest.approx(expected, rel=0.25)


@quiet
@pytest.mark.parametrize("limit", [{"caliper": 0.02}, {"exact": "site"}])
def test_a_row_that_one_arm_cannot_match_leaves_every_arms_target(limit):
    frame = FRAME.assign(site=np.where((FRAME.x1 > 1) & (FRAME.a != 2), 2, FRAME.index % 2))
    results = arms(frame, **limit, **ANALYTIC)
    alone = [amw(frame, treatment_value=arm, **limit, **ANALYTIC) for arm in (1, 2)]
    in_both = np.logical_and(*(own._analysis.fit.in_target for own in alone))
    assert in_both.sum() < alone[0]._analysis.fit.in_target.sum()
    for result in results.values():
        assert (result._analysis.fit.in_target == in_both).all()
    truth = frame.of_1[in_both].mean()
    assert results[1].estimate == pytest.approx(truth, abs=2.5 * results[1].std_error())


OPTIONS = {
    "weights": {"sample_weight": "w"},
    "clusters": {"cluster": "family"},
    "dropped rows": {"missing": "drop"},
    "filled gaps": {"missing": "indicator"},
    "dropout": {"missing_outcomes": "weight"},
    "subgroup": {"target": lambda rows: rows.x1 > -0.5},
    "selection": {"covariate_selection": "double"},
    "balance": {"balance_tolerance": 0.01},
    "sample effect": {"sample_effect": True},
    "repeats": {"cross_fit": 2, "cross_fit_repeats": 2},
    "own models": {"propensity_model": LogisticRegression(), "outcome_model": Ridge()},
    "formula": {"outcome_covariates": "~ x0 + x1 + I(x2**2)"},
    "probabilities": {"match_on": "probability"},
}


@quiet
@pytest.mark.parametrize("preset", ["robust", pytest.param("flexible", marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", OPTIONS)
def test_an_option_is_honoured_in_every_arm(name, preset):
    frame = FRAME.assign(w=np.exp(FRAME.x1 / 5), family=FRAME.index // 3)
    options = {"preset": "robust" if name == "selection" else preset, **OPTIONS[name]}
    if "missing" in options:
        frame.loc[::9, "x2"] = np.nan
    if name == "dropout":
        frame.loc[::6, "y"] = np.nan
    mass = {"weights": frame.w, "subgroup": frame.x1 > -0.5}.get(name)
    results = arms(frame, **options)
    truths = np.average(frame[["of_1", "of_2"]], axis=0, weights=mass)
    contrasts = results.contrasts()
    # Zero is at least 0.8 from each effect, and the crude difference 1.4.
    assert contrasts.estimate.tolist() == pytest.approx([*truths, *np.diff(truths)], abs=0.3)
    if name != "selection":
        alone = amw(frame, treatment_value=2, **options)
        assert results[2].estimate == pytest.approx(alone.estimate, rel=1e-6)
        assert contrasts.std_error[1] == pytest.approx(alone.std_error(), rel=1e-5)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(results)).contrasts(), contrasts)


@quiet
def test_a_covariate_that_one_arm_needs_is_selected_for_all():
    frame = FRAME.assign(y=FRAME.y - FRAME.of_1 * (FRAME.a == 1))
    options = {"covariate_selection": "outcome", **ANALYTIC}
    assert "x1" not in amw(frame, **options).selected_covariates
    assert "x1" in arms(frame, **options)[1].selected_covariates


@quiet
def test_censored_times_give_each_arms_risk():
    frame = three_arms(3000, slope=0)
    time = np.exp(frame.y / 4)
    end = np.random.default_rng(1).exponential(5, len(frame))
    frame = frame.assign(t=np.minimum(time, end), died=time < end)
    results = estimate_amw(
        frame, "a", "t", X, treatment_value=[1, 2], event="died", horizon=1.2, preset="robust"
    )
    untreated = frame.y - frame.a
    risks = [np.mean(np.exp((untreated + effect) / 4) <= 1.2) for effect in range(3)]
    assert results.means().estimate.tolist() == pytest.approx(risks, abs=0.03)


@quiet
def test_a_level_that_is_not_listed_stays_in_the_population_and_sets_no_bound():
    frame = FRAME.assign(a=FRAME.a.mask(FRAME.index % 30 == 0, 7))
    results = arms(frame, treatment_value=[2, 1], trim=0.06, **ANALYTIC)
    assert 800 < results.tidy().num_rows[0] < 900
    scores = sm.MNLogit(frame.a, sm.add_constant(frame[X])).fit(disp=0).predict()
    untrimmed = arms(frame, treatment_value=[2, 1], **ANALYTIC)
    for arm in (1, 2):
        assert untrimmed[arm].propensity.to_numpy() == pytest.approx(scores[:, arm], abs=1e-6)


def test_the_draws_do_not_depend_on_the_workers():
    tables = [arms(k=8, num_simulations=40, n_jobs=jobs).contrasts() for jobs in (1, 2)]
    pd.testing.assert_frame_equal(*tables)


def test_a_warning_names_its_arm_and_advises_what_several_arms_allow():
    frame = three_arms(1500)
    frame = frame[(frame.a != 2) | (frame.x2 > 0.6)].assign(x3=lambda rows: rows.x1)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        results = arms(frame, preset="robust")
    [message] = [str(own.message) for own in caught if own.category is OverlapWarning]
    assert message.startswith("For 2 against 0: ")
    assert "target=" not in message
    assert "For 2 against 0" in results[2].summary()
    assert "For 2 against 0" not in results[1].summary()


def test_a_warning_about_the_data_is_given_once():
    with pytest.warns(AMWWarning) as caught:
        arms(FRAME.assign(x2=FRAME.x2.mask(FRAME.index < 9)), missing="drop", preset="robust")
    assert len(caught) == 1


def test_the_level_that_is_not_listed_is_the_default_control():
    frame = FRAME.assign(a=FRAME.a.map({0: "usual care", 1: "b", 2: "c"}))
    results = arms(frame, treatment_value=("b", "c"), **ANALYTIC)
    assert results.means().index.tolist() == ["usual care", "b", "c"]
    assert results["c"].estimate == arms(**ANALYTIC)[2].estimate


def test_a_list_of_one_arm_gives_the_usual_result():
    result = arms(treatment_value=[2], **ANALYTIC)
    assert isinstance(result, AMWResult)
    assert result.estimate == amw(FRAME, treatment_value=2, **ANALYTIC).estimate


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"treatment_value": [1, 5]}, "treatment_value=5 does not occur in the treatment 'a'"),
        ({"treatment_value": [0, 1, 2]}, "The control, 0, is also in the list"),
        ({"treatment_value": [1, 1]}, "must list each arm of 'a' once"),
        ({"treatment_value": []}, "must list each arm of 'a' once; got none"),
        ({"treatment_value": {1, 2}}, "is a set, which has no order"),
        ({"control_value": [0, 1]}, "control_value must be one value"),
        ({"target": "att"}, "target 'att' cannot be combined with a list as treatment_value"),
        ({"target": lambda rows: rows.a < 2}, "picks no row of some arm"),
        ({"propensity_score": "x2"}, "is one column, but the treatment has 3 levels"),
        ({"trim": 0.4}, "no row of some arm has a score within the bounds"),
        ({"k": 290}, r"^For \d against 0: k=290"),
        ({"frame": FRAME.drop(FRAME.index[FRAME.a == 2][6:])}, "arm 2 of 'a' has only 6 usable"),
        ({"frame": FRAME.assign(a=FRAME.index % 40)}, "40 values.*effect of a dose"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        arms(**arguments)


def test_what_takes_one_arm_says_so():
    with pytest.raises(ValueError, match=r"list of outcomes cannot .* list as treatment_value"):
        estimate_amw(FRAME, "a", ["y", "of_1"], X, treatment_value=[1, 2])
    with pytest.raises(ValueError, match="check_design takes one arm"):
        check_design(FRAME, "a", X, treatment_value=[1, 2])
    results = [arms(**ANALYTIC)] * 2
    with pytest.raises(ValueError, match=r"pool takes one arm.*each\[arm\]"):
        pool(results)


def test_the_plot_and_the_report_show_every_pair_and_keep_labels_as_text(tmp_path):
    frame = FRAME.assign(a=FRAME.a.map({0: "none", 1: "<b>$low$", 2: "high"}))
    results = arms(
        frame, treatment_value=["<b>$low$", "high"], control_value="none", preset="robust"
    )
    ax = results.plot()
    assert ax.get_yticklabels()[0].get_text() == "high against <b>$low$"
    assert ax.collections[-1].get_offsets()[:, 0].tolist() == results.contrasts().estimate.tolist()
    pyplot.close("all")
    path = results.report(tmp_path / "r.html", levels={"a": {"high": "a high dose"}})
    assert "<b>$low$" not in path.read_text("utf-8")
    text = words(path)
    assert "The arms differ (p < 0.001)" in text
    assert "In detail: a high dose against none" in text
    assert "a (<b>$low$ and a high dose, each against none) on y" in text
    assert f"a high dose against <b>$low$ {results.contrasts().estimate[2]:.2f}" in text


def test_compare_has_a_row_for_each_arm_and_method():
    methods = ["AMW", "AIPW", "LinearDRLearner"]
    options = {"treatment_value": [1, 2], "trim": 0.1, "preset": "robust", "random_state": 0}
    table = compare(FRAME, "a", "y", X, methods=methods, **options)
    assert table.arm.tolist() == [1, 1, 1, 2, 2, 2]
    own = arms(**options).tidy().estimate
    assert table.estimate[table.method == "AMW"].tolist() == pytest.approx(own.tolist())
    assert table.estimate.tolist() == pytest.approx(own.repeat(3).tolist(), abs=0.1)
    assert plot_comparison(table).get_yticklabels()[0].get_text() == "2: LinearDRLearner"
    pyplot.close("all")
