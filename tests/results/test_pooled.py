import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import stats
from scipy.stats import norm
from statsmodels.imputation.bayes_mi import MI

from dowhy_amw import AMWWarning, estimate_amw, pool
from dowhy_amw.core.uncertainty.estimates import Wald
from dowhy_amw.core.uncertainty.imputation import Rubin
from tests.helpers import Host, X, amw, cohort, confounded, quiet

SURVIVAL = {"event": "died", "horizon": 2.0, "preset": "robust"}

PLAIN = {"k": 10, "inference": "analytic"}


def imputed(count=5, binary=False):
    frame, rng = confounded(600, binary=binary), np.random.default_rng(1)
    gaps = rng.random(600) < 0.3
    return [frame.assign(x0=frame.x0 + gaps * rng.normal(size=600) / 2) for _ in range(count)]


@pytest.fixture(scope="module")
def results():
    return [amw(frame, preset="robust") for frame in imputed(binary=True)]


def statsmodels_pooled(estimates, errors):
    combined = MI._combine(
        None, [np.array([q]) for q in estimates], [np.array([[e**2]]) for e in errors]
    )
    return combined[0].item(), np.sqrt(combined[1].item())


def test_the_estimate_and_its_error_are_statsmodels(door):
    results = [door(frame, k=9, num_simulations=40) for frame in imputed(3)]
    expected = statsmodels_pooled([r.estimate for r in results], [r.std_error() for r in results])
    pooled = pool(iter(results))
    assert (pooled.estimate, pooled.std_error()) == pytest.approx(expected)


def test_the_degrees_of_freedom_are_barnard_and_rubins():
    rubin = Rubin.of(list(map(Wald, [1.0, 1.4, 0.7, 1.3, 1.1], [0.3, 0.35, 0.28, 0.31, 0.33])), 23)
    added, total = 1.2 * 0.075, 0.09918 + 1.2 * 0.075
    large, observed = 4 * (total / added) ** 2, 24 / 26 * 23 * (1 - added / total)
    freedom, increase = large * observed / (large + observed), added / 0.09918
    assert rubin.pooled.freedom == pytest.approx(freedom)
    assert rubin.missing_information == pytest.approx(
        (increase + 2 / (freedom + 3)) / (increase + 1)
    )
    assert rubin.pooled.interval(0.9) == pytest.approx(
        stats.t.interval(0.9, freedom, 1.1, total**0.5)
    )


@pytest.mark.parametrize("kind", ["risk_ratio", "odds_ratio", "mean_ratio"])
def test_ratios_pool_on_the_log_scale(results, kind):
    logs = np.log([getattr(own, kind)() for own in results])
    centre, error = statsmodels_pooled(logs[:, 0], (logs[:, 2] - logs[:, 1]) / 2 / 1.968)
    found = np.log(getattr(pool(results), kind)())
    assert found[0] == pytest.approx(centre)
    assert found[2] - found[0] == pytest.approx(1.97 * error, rel=0.02)


def test_risks_balance_and_table_one_are_averaged(results):
    pooled, each = pool(results), pd.concat([own.balance() for own in results]).loc["x0"]
    assert pooled.risks().risk.diff().iloc[-1] == pytest.approx(pooled.estimate)
    found = pooled.balance().loc["x0"]
    assert found[each.columns].to_numpy() == pytest.approx(each.mean().to_numpy())
    assert abs(found.smd_after_worst) == each.smd_after.abs().max()
    assert found.ks_after_worst == each.ks_after.max()
    assert pooled.table_one().smd_before["x0, mean (sd)"] == f"{found.smd_before:.3f}"
    assert pooled.sensitivity().bounds[0] == pytest.approx(
        np.mean([r.sensitivity().bounds[0] for r in results])
    )
    assert f"{pooled.tidy().missing_information.item():.0%} of the information" in pooled.summary()


@pytest.mark.filterwarnings("ignore::dowhy_amw.AMWWarning")
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"target": "att"}, "target is 'ate' in the first and 'att'"),
        ({"outcome": "z"}, "outcome is 'y'"),
        ({"treatment_value": 0, "control_value": 1}, "treated arm is 1"),
        ({"trim": 0.1}, "target's trim"),
    ],
)
def test_other_questions_are_refused(frame, change, message):
    shared = {
        "frame": frame.assign(z=-frame.y),
        "treatment": "a",
        "outcome": "y",
        "covariates": X,
        "k": 5,
    }
    with pytest.raises(ValueError, match=message):
        pool([estimate_amw(**shared), estimate_amw(**shared | change)])


def test_other_subgroups_and_other_objects_are_refused(frame):
    low, high = (amw(frame, k=5, target=lambda df, s=s: s * df.x1 > 0) for s in (1, -1))
    for given, message in [
        ([low, high], "another subgroup"),
        (low, "at least two"),
        ([1, 2], "got a int"),
    ]:
        with pytest.raises(ValueError, match=message):
            pool(given)


def test_results_that_are_no_imputations_warn(results):
    with pytest.warns(AMWWarning, match="estimates are equal"):
        assert pool([results[0]] * 3).std_error() == pytest.approx(results[0].std_error())
    with pytest.warns(AMWWarning, match="differ in 'preset'"):
        pool([results[0], amw(imputed(binary=True)[1], k=9)])


def test_dowhys_estimates_stand_for_their_results_and_warnings_are_counted():
    with pytest.warns(AMWWarning, match="have no match"):
        estimates = [
            Host(frame).estimate({"k": 5, "caliper": 0.01, "inference": "analytic"})
            for frame in imputed(3)
        ]
    pooled = pool(estimates)
    assert pooled.estimate == pytest.approx(np.mean([own.value for own in estimates]))
    assert pooled.summary().count("In 3 of 3 imputations") == 1


def test_copies_are_no_imputations_under_any_seed(frame):
    results = [amw(frame, preset="flexible", random_state=seed) for seed in (0, 1)]
    with pytest.warns(AMWWarning, match="come from the same data"):
        pool(results)


@quiet
def test_a_subgroup_of_an_imputed_column_is_pooled(frame):
    def imputed(seed):
        drawn = np.random.default_rng(seed).normal(size=400)
        return frame.assign(x2=frame.x2.where(frame.index % 4 == 0, drawn))

    results = [amw(imputed(seed), target=lambda df: df.x2 > 0.5, **PLAIN) for seed in range(3)]
    assert pool(results).estimate == pytest.approx(np.mean([own.estimate for own in results]))
    with pytest.raises(ValueError, match="another subgroup"):
        pool([results[0], amw(imputed(1), target=lambda df: df.x2 < 0, **PLAIN)])


@quiet
def test_pooled_shares_sum_to_one(frame):
    bands = [np.resize([*labels], 400) for labels in ("ab", "abc", "abd")]
    table = pool([amw(frame.assign(band=own), [*X, "band"], **PLAIN) for own in bands]).table_one()
    shares = table.treated_before.filter(like="band").str.extract(r"\((.*)%")[0].astype(float)
    assert shares.sum() == pytest.approx(100, abs=0.2)


def imputations_of(frame, count=4):
    noises = np.random.default_rng(0).normal(size=(count, len(frame)))
    return [frame.assign(x2=frame.x2.where(frame.index % 3 > 0, own)) for own in noises]


def test_groups_curves_and_balance_after_pooling():
    results = [amw(own, **SURVIVAL) for own in imputations_of(cohort())]
    pooled = pool(results)
    for call, column in (
        (lambda own: own.effects_by("x2", [0]).tidy(), "estimate"),
        (lambda own: own.survival_curves([0.5, 1]), "survival"),
    ):
        each, table = [call(own) for own in results], call(pooled)
        estimates, errors = (
            np.array([own[name] for own in each]) for name in (column, "std_error")
        )
        total = (errors**2).mean(axis=0) + 1.25 * estimates.var(axis=0, ddof=1)
        assert table[column].tolist() == pytest.approx(estimates.mean(axis=0))
        assert table.std_error.tolist() == pytest.approx(np.sqrt(total))
    assert len(pooled.effects_by("x2", 3).tidy()) == 3
    assert sorted(pooled.plot_balance().lines[-1].get_xdata()) == pytest.approx(
        sorted(pooled.balance().smd_after)
    )
    assert (
        pooled.plot_survival(times=[0.5, 1]).lines[0].get_ydata()[1:].tolist()
        == table.survival[2:].tolist()
    )
    assert pooled.effects_by("x0", 2).plot().lines[1].get_xdata()[0] == pooled.estimate
    pyplot.close("all")


def test_the_pooled_test_of_two_groups_is_rubins_for_their_difference():
    frame = confounded(1500).assign(y=lambda df: df.y + df.a * df.x2 / 6)
    results = [amw(own, preset="robust") for own in imputations_of(frame, 20)]
    tables = [own.effects_by("x2", [0]).tidy() for own in results]
    gaps = pd.Series([own.estimate.diff().iloc[1] for own in tables])
    within = np.mean([(own.std_error**2).sum() for own in tables])
    z = gaps.mean() / np.sqrt(within + 1.05 * gaps.var())
    assert pool(results).effects_by("x2", [0]).p_value() == pytest.approx(
        2 * norm.sf(abs(z)), abs=0.03
    )
