"""A list of outcomes, and dropout."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from dowhy import CausalModel
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy.stats import norm

from benchmarks.extensions import VISIT_EFFECTS, VISITS, visits
from dowhy_amw import AMWLearner, AMWResults, AMWWarning, estimate_amw

pytestmark = pytest.mark.filterwarnings("ignore::dowhy_amw.BiasWarning")


def panel(n=500, seed=0, dropout=False):
    return visits(np.random.default_rng(seed), n, dropout)


def amw(frame, outcome=VISITS, **options):
    return estimate_amw(frame, "a", outcome, ["x"], **{"random_state": 0, "k": 8, **options})


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"inference": "analytic"},
        {"score_adjustment": "gp"},
        {"trim": 0.1, "caliper": 2},
        {"cross_fit": 3},
    ],
)
def test_each_entry_equals_its_outcome_alone(options, resampling_runs):
    frame = panel().assign(y2=lambda df: df.y2 > 0)
    results = amw(frame, num_simulations=40, **options)
    table = results.tidy()
    assert isinstance(results, AMWResults)
    assert list(results) == table.outcome.tolist() == VISITS
    assert len(resampling_runs) <= 1
    alone = pd.concat(
        [amw(frame, name, num_simulations=40, **options).tidy() for name in VISITS],
        ignore_index=True,
    )
    pd.testing.assert_frame_equal(table[alone.columns], alone)
    assert (table.simultaneous_low <= table.conf_low).all()
    assert (table.simultaneous_high >= table.conf_high).all()


def test_one_k_serves_all_whatever_their_units():
    frame = panel()
    ks = {
        own.k
        for scale in (1, 1e6)
        for own in amw(frame.assign(y1=frame.y1 * scale), k="cv").values()
    }
    assert len(ks) == 1


@pytest.mark.parametrize("inference", ["analytic", "bootstrap"])
@pytest.mark.slow
def test_simultaneous_intervals_follow_the_correlation(inference):
    frame, options = panel(1000), {"inference": inference, "num_simulations": 999}
    independent = frame.assign(
        **dict(zip(VISITS, np.random.default_rng(1).normal(size=(4, 1000)), strict=True))
    )
    same = frame.assign(y2=frame.y1, y3=-frame.y1, y4=9 * frame.y1)
    for data, quantile in [(independent, norm.ppf((1 + 0.95**0.25) / 2)), (same, 1.96)]:
        table = amw(data, **options).tidy()
        assert_allclose(
            (table.simultaneous_high - table.simultaneous_low) / table.std_error / 2,
            quantile,
            rtol=0.06,
        )


def test_the_plot_the_summary_and_the_pickle():
    results = amw(panel(), inference="analytic")
    assert [label.get_text() for label in results.plot().get_xticklabels()] == VISITS
    pyplot.close("all")
    assert results.summary().count("AMW effect") == 4
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(results)).tidy(), results.tidy())


def test_dropout_equals_completing_the_outcome_by_hand():
    frame = panel(dropout=True)
    completed = frame.y3.copy()
    for arm in (0, 1):
        for visit, known in [("y3", ["x", "y1", "y2"]), ("y2", ["x", "y1"])]:
            rows = frame[(frame.a == arm) & frame[known[-1]].notna()]
            x, stayed = sm.add_constant(rows[known]), rows[visit].notna()
            weights = stayed / sm.Logit(stayed, x).fit(disp=0, tol=1e-12).predict(x)
            y = completed[rows.index]
            expected = sm.WLS(y[stayed], x[stayed], weights[stayed]).fit().predict(x)
            completed[rows.index] = expected + (weights * (y - expected)).fillna(0)
    found = amw(frame, missing_outcomes="weight")["y3"]
    assert found.estimate == pytest.approx(amw(frame.assign(y3=completed), "y3").estimate)


def test_weighting_removes_the_bias_of_dropout_and_both_inferences_agree():
    frame = panel(3000, dropout=True)
    analytic, drawn = (
        amw(frame, missing_outcomes="weight", inference=kind, num_simulations=150).tidy()
        for kind in ("analytic", "bootstrap")
    )
    assert_allclose(analytic.estimate, VISIT_EFFECTS, atol=0.15)
    assert_allclose(analytic.std_error, drawn.std_error, rtol=0.2)
    with pytest.warns(AMWWarning, match="Dropped") as caught:
        assert amw(frame, missing="drop")["y4"].estimate < 0.7
    assert sum("Dropped" in str(warning.message) for warning in caught) == 1


def test_it_serves_one_outcome_and_changes_nothing_without_gaps(door):
    frame = panel(dropout=True).rename(columns={"y3": "y"})
    result = door(frame, ["x"], k=8, missing_outcomes="weight", inference="analytic")
    assert result.tidy().num_rows.item() == 500
    assert f"{frame.y.isna().sum()} without the outcome" in result.summary()
    complete = frame.dropna(subset="y")
    assert (
        door(complete, ["x"], k=8, missing_outcomes="weight").estimate
        == amw(complete, "y").estimate
    )


def test_a_return_after_a_gap_is_reported():
    frame = panel(dropout=True)
    frame.loc[frame.index[frame.y3.notna()][:7], "y2"] = np.nan
    with pytest.warns(AMWWarning, match="7 rows have the outcome 'y3' but lack an earlier one"):
        amw(frame, VISITS[:3], missing_outcomes="weight")


def test_in_dowhy_each_outcome_is_refuted_on_its_own():
    frame = panel(1000, dropout=True)
    model = CausalModel(frame, "a", VISITS, common_causes=["x"])
    estimand, options = (
        model.identify_effect(),
        {"missing_outcomes": "weight", "inference": "analytic"},
    )
    estimate = model.estimate_effect(
        estimand, "backdoor.amw", confidence_intervals=True, method_params={"k": 8, **options}
    )
    table = amw(frame, **options).tidy()
    assert_allclose(estimate.value, table.estimate)
    assert_allclose(estimate.get_confidence_intervals(), table[["conf_low", "conf_high"]])
    assert str(estimate.value) in str(estimate)
    arguments = {"num_simulations": 20, "random_seed": 0}
    last = estimate.by_outcome["y4"]
    subset = model.refute_estimate(estimand, last, "data_subset_refuter", **arguments)
    assert subset.new_effect == pytest.approx(table.estimate[3], abs=0.06)
    assert last.get_confidence_intervals() == pytest.approx(
        tuple(table.loc[3, ["conf_low", "conf_high"]])
    )
    with pytest.raises(ValueError, match="by_outcome"):
        model.refute_estimate(estimand, estimate, "data_subset_refuter", **arguments)


@pytest.mark.parametrize("inference", ["analytic", "bootstrap"])
def test_the_learner_takes_several_columns(inference):
    frame, params = panel(), {"k": 8, "random_state": 0, "num_simulations": 40}
    x = frame[["x"]]
    learner = AMWLearner(**params).fit(frame[VISITS], frame.a, X=x, inference=inference)
    alone = AMWLearner(**params).fit(frame.y3, frame.a, X=x, inference=inference)
    assert learner.effect(x).shape == (500, 4)
    assert (
        learner.const_marginal_effect(x).shape
        == learner.const_marginal_effect_interval(x)[0].shape
        == (500, 4, 1)
    )
    assert learner.coef_(1).shape == (4, 1)
    for method, arguments in [
        ("effect_interval", [x]),
        ("ate_interval", [x]),
        ("ate_interval", []),
        ("att_interval", []),
        ("intercept__interval", [1]),
    ]:
        found = np.array(getattr(learner, method)(*arguments))
        assert_allclose(found[..., 2], getattr(alone, method)(*arguments))
    assert_allclose(learner.effect_inference(x).pvalue()[:, 2], alone.effect_inference(x).pvalue())
    assert len(learner.effect_inference(x).summary_frame()) == 2000
    assert list(learner.result_) == VISITS
