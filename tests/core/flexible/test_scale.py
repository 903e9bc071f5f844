"""The scale on which an amount is fitted, and the fit without boosted trees."""

import builtins

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from benchmarks.before_and_after import case_of
from dowhy_amw import AMWWarning
from dowhy_amw.alerts.estimate import Interval, Matching, Overlap
from tests.helpers import EFFECT, allowing, amw, confounded

pytestmark = allowing(Overlap.POOR, Interval.FEW_CARRY, Matching.OUT_OF_REACH)


def is_log(result):
    return "outcome flexible on the log scale" in " ".join(result.summary().split())


def amounts(mean_of, draw, size=2000):
    rng = np.random.default_rng(0)
    u, v = rng.normal(size=(2, size))
    a = rng.binomial(1, expit(0.6 * u))
    frame = pd.DataFrame({"u": u, "price": np.exp(0.6 * u), "number": np.exp(0.6 * v), "a": a})
    return frame.assign(y=draw(rng, mean_of(frame)))


@pytest.mark.parametrize("variant", ["", ", one negative"])
@pytest.mark.parametrize("seed", range(3))
def test_an_amount_that_follows_its_earlier_value_is_as_precise_as_with_a_line(variant, seed):
    frame = case_of(f"the same again{variant}", seed).frame
    result = amw(frame, ["pre"], preset="flexible")
    assert result.estimate == pytest.approx(5, abs=0.35)
    assert result.std_error() < 1.3 * amw(frame, ["pre"], preset="robust").std_error()


def revenue(seed):
    rng = np.random.default_rng(seed)
    level = rng.normal(size=1000)
    a = rng.binomial(1, expit(0.8 * level))
    frame = pd.DataFrame({"pre": 100 * np.exp(1.6 * level), "a": a})
    return frame.assign(y=frame.pre + 5 * a + rng.gamma(4, 1, 1000))


@pytest.mark.parametrize("seed", range(2))
def test_so_is_it_with_a_rare_flag_that_one_control_has(seed):
    frame = revenue(seed)
    flagged = [*frame.index[frame.a == 1][:25], frame.index[frame.a == 0][0]]
    frame["key_account"] = frame.index.isin(flagged)
    frame["y"] += 5000 * frame.key_account
    result = amw(frame, ["pre", "key_account"], preset="flexible")
    assert result.estimate == pytest.approx(5, abs=0.5)
    assert result.std_error() < 0.25


@pytest.mark.parametrize("seed", range(2))
def test_one_firm_that_dwarfs_all_others_leaves_the_estimate_right(seed):
    frame = revenue(seed)
    frame.loc[frame.a.idxmax(), ["pre", "y"]] += 100 * frame.pre.max()
    with pytest.warns(AMWWarning, match="extreme in one row"):
        result = amw(frame, ["pre"], preset="flexible")
    assert result.estimate == pytest.approx(5, abs=0.5)
    # No control is near that firm, and the doubt about its own effect can double the error.
    assert result.std_error() < 0.4


@pytest.mark.usefixtures("no_bias_checks")
def test_the_population_of_real_counties_gets_its_effect():
    cases = [case_of("counties' population", seed) for seed in range(3)]
    shares = [amw(c.frame, ["pre"], preset="flexible").estimate / c.truth["ate"] for c in cases]
    assert shares == pytest.approx([1, 1, 1], abs=0.3)


def test_a_product_of_amounts_keeps_its_own_scale_though_a_line_prefers_the_log():
    frame = amounts(
        lambda f: 10 * (f.price * f.number) ** 2 + 5 * f.a, lambda rng, m: m + rng.gamma(4, 1, 2000)
    )
    result = amw(frame, ["price", "number"], preset="flexible")
    assert not is_log(result)
    assert result.estimate == pytest.approx(5, abs=0.5)


def test_the_log_is_chosen_where_it_predicts_better_however_short_the_tail():
    frame = amounts(lambda f: np.exp(3 + f.u / 2 + f.a / 5), lambda rng, m: rng.gamma(50, m / 50))
    assert frame.y.std() < frame.y.mean()
    result = amw(frame, ["u"], preset="flexible")
    assert is_log(result)
    assert result.mean_ratio().estimate == pytest.approx(np.exp(0.2), abs=0.02)


def test_an_ordinary_outcome_that_happens_to_be_positive_keeps_its_scale(frame):
    assert not is_log(amw(frame.assign(y=frame.y + 15), preset="flexible"))


@pytest.mark.filterwarnings("ignore::dowhy_amw.AMWWarning")
@pytest.mark.parametrize("cluster", [None, "shop"])
def test_a_fold_in_which_nobody_pays_gives_an_answer_and_a_warning(cluster):
    frame = confounded(900).assign(shop=np.arange(900) % 30)
    pays = frame.shop == 0 if cluster else frame.index.isin([3, 4])
    frame["y"] = pays * np.random.default_rng(0).gamma(5, 10, 900)
    with pytest.warns(AMWWarning, match="There are few .*events"):
        result = amw(frame, preset="flexible", cluster=cluster)
    assert abs(result.estimate) < 3 * frame.y.mean()


def test_without_openmp_the_fit_goes_on_and_says_what_to_install(monkeypatch, frame):
    usual_import = builtins.__import__

    def without_openmp(name, *arguments, **named):
        if name.startswith("lightgbm"):
            raise OSError("libgomp.so.1: cannot open shared object file")
        return usual_import(name, *arguments, **named)

    monkeypatch.setattr(builtins, "__import__", without_openmp)
    with pytest.warns(AMWWarning, match="no boosted trees.*libomp.*libgomp.so.1"):
        result = amw(frame, preset="flexible")
    assert result.estimate == pytest.approx(EFFECT, abs=0.3)
    assert "no boosted trees" in " ".join(result.summary().split())
    assert not result.model_fit().query("part == 'boosted trees'").share.any()
