import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from sklearn.linear_model import LogisticRegression
from statsmodels.duration.survfunc import SurvfuncRight

from benchmarks.extensions import censored
from dowhy_amw import AMWWarning
from tests.helpers import Host, amw
from tests.studies import load

pytestmark = pytest.mark.filterwarnings("ignore::dowhy_amw.BiasWarning")
SURVIVAL = {"event": "died", "horizon": 1.0, "k": 10, "inference": "analytic"}
COVARIATES = ["x", "z"]


def cohort(n=600, seed=0, ties=False):
    frame = censored(np.random.default_rng(seed), n)
    return frame.assign(y=np.ceil(frame.y * 8) / 8) if ties else frame


def kaplan_meier(frame, arm):
    own = frame[frame.a == arm]
    return SurvfuncRight(own.y, own.died)


def at(curve, times, what="surv_prob"):
    return getattr(curve, what)[np.searchsorted(curve.surv_times, times, "right") - 1]


@pytest.mark.parametrize("ties", [False, True])
def test_without_covariates_it_is_kaplan_and_meier(door, ties):
    frame = cohort(ties=ties)
    result, times = door(frame, [], **SURVIVAL), [0.25, 0.5, 1.0]
    curves, found = [kaplan_meier(frame, arm) for arm in (0, 1)], result.survival_curves(times)
    assert_allclose(result.risks().risk, [1 - at(curve, 1.0) for curve in curves])
    assert_allclose(found.survival, np.ravel([at(curve, times) for curve in curves]))
    greenwood = np.ravel([at(curve, times, "surv_prob_se") for curve in curves])
    assert_allclose(found.std_error, greenwood, rtol=0.03)
    assert result.risk_ratio().estimate == pytest.approx(np.divide(*result.risks().risk[::-1]))

    areas = []
    for curve in curves:
        early = curve.surv_times < 1
        areas.append(np.diff([0, *curve.surv_times[early], 1]) @ [1, *curve.surv_prob[early]])
    assert door(frame, [], **SURVIVAL, measure="rmst").estimate == pytest.approx(
        areas[1] - areas[0]
    )


@pytest.mark.parametrize("inference", ["analytic", "bootstrap"])
def test_without_censoring_it_is_the_two_valued_analysis(inference):
    frame, options = (
        cohort().assign(died=True),
        {"k": 10, "inference": inference, "num_simulations": 40},
    )
    binary = amw(frame.assign(y=frame.y <= 1), COVARIATES, **options)
    assert amw(frame, COVARIATES, **SURVIVAL | options).conf_int() == binary.conf_int()


@pytest.mark.parametrize("measure", ["risk", "rmst"])
def test_both_kinds_of_inference_agree(measure):
    analytic, drawn = (
        amw(
            cohort(1000),
            COVARIATES,
            **SURVIVAL | {"inference": kind},
            measure=measure,
            num_simulations=200,
        )
        for kind in ("analytic", "bootstrap")
    )
    assert analytic.std_error() == pytest.approx(drawn.std_error(), rel=0.15)


@pytest.mark.parametrize("inference", ["analytic", "bootstrap"])
def test_the_curves_fall_and_end_at_the_risks(inference):
    result = amw(cohort(), COVARIATES, **SURVIVAL | {"inference": inference}, num_simulations=39)
    curves = result.survival_curves(None if inference == "analytic" else [0.01, 0.5, 1])
    assert curves.groupby("arm").survival.is_monotonic_decreasing.all()
    assert curves.survival.between(curves.conf_low, curves.conf_high).all()
    last = curves.groupby("arm").last()
    assert_allclose(
        1 - last[["survival", "conf_high", "conf_low"]],
        result.risks()[["risk", "conf_low", "conf_high"]],
    )
    assert len(result.plot_survival(times=[0.5, 1]).lines) == 2
    pyplot.close("all")


def test_durations_need_a_duration_as_the_horizon():
    frame = cohort()
    days = frame.assign(y=pd.to_timedelta(frame.y, unit="D"))
    result = amw(days, COVARIATES, **SURVIVAL | {"horizon": pd.Timedelta(hours=24)})
    assert result.estimate == pytest.approx(amw(frame, COVARIATES, **SURVIVAL).estimate)
    with pytest.raises(ValueError, match="both as durations"):
        amw(days, COVARIATES, **SURVIVAL)


@pytest.mark.parametrize(
    ("spoil", "options", "message"),
    [
        (lambda df: df.assign(died=df.died + 1), {}, "'died' has the values .* event_value"),
        (lambda df: df.assign(died=df.died.map({True: "dead", False: "alive"})), {}, "code it 1"),
        (lambda df: df.assign(y=df.y - 0.1), {}, "'y' is negative in"),
        (lambda df: df, {"horizon": 999}, "horizon 999 is beyond the follow-up"),
        (lambda df: df, {"horizon": None}, "event needs a horizon"),
        (lambda df: df, {"event": None}, "horizon is for a time to an event"),
        (lambda df: df, {"outcome_covariates": ["died"]}, "event 'died' is also listed"),
        (lambda df: df, {"outcome_model": LogisticRegression()}, "event, .* Use a regressor"),
    ],
)
def test_what_makes_no_sense_is_refused(door, spoil, options, message):
    with pytest.raises(ValueError, match=message):
        door(spoil(cohort()), COVARIATES, **SURVIVAL | options)


def test_few_rows_at_risk_are_doubted():
    frame = cohort()
    horizon = frame.groupby("a").y.nlargest(4).min()
    with pytest.warns(AMWWarning) as caught:
        amw(frame, COVARIATES, **SURVIVAL | {"horizon": horizon})
    assert any("Only 4 " in str(warning.message) for warning in caught)


def test_refuters_work_unless_they_replace_the_times():
    host = Host(cohort(), COVARIATES)
    estimate = host.estimate(SURVIVAL)
    assert host.refute(estimate, "placebo_treatment_refuter").new_effect == pytest.approx(
        0, abs=0.04
    )
    assert host.refute(estimate, "data_subset_refuter").new_effect == pytest.approx(
        estimate.value, abs=0.03
    )
    strengths = {"effect_strength_on_treatment": 0.1, "effect_strength_on_outcome": 1e-6}
    for name, arguments in [
        ("dummy_outcome_refuter", {}),
        ("add_unobserved_common_cause", strengths),
    ]:
        with pytest.raises(ValueError, match="replaces the outcome"):
            host.refute(estimate, name, **arguments)


@pytest.mark.parametrize("horizon", [30, 180, 365])
def test_the_rhc_study_is_near_its_weighted_kaplan_and_meier(horizon):
    frame, covariates = load("rhc")
    frame = frame.assign(
        y=frame.dthdte.fillna(frame.lstctdte) - frame.sadmdte, died=frame.dthdte.notna()
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AMWWarning)
        result = amw(
            frame, covariates, event="died", horizon=horizon, preset="robust", target="att"
        )
    for arm, (risk, error) in enumerate(result.risks()[["risk", "std_error"]].to_numpy()):
        own = frame[(frame.a == arm) & (result.weights > 0)]
        curve = SurvfuncRight(own.y, own.died, freq_weights=result.weights[own.index].to_numpy())
        assert risk == pytest.approx(1 - at(curve, horizon), abs=3 * error)
        assert error < 0.05
