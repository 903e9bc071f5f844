"""Known effects where clusters or groups could mislead the models."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.linear_model import LogisticRegression, Ridge

from dowhy_amw import AMWWarning, BiasWarning, compare
from tests.helpers import amw, quiet


def sites(count, size, seed=0):
    rng = np.random.default_rng(seed)
    site, x = np.arange(count).repeat(size), rng.normal(size=count * size)
    level = rng.normal(size=count)[site]
    a = rng.binomial(1, expit(level + x / 2))
    y = a + 1.5 * level + x + rng.normal(size=len(x))
    return pd.DataFrame({"site": pd.Categorical(site), "region": site // 2, "x": x, "a": a, "y": y})


@quiet
@pytest.mark.parametrize("cluster", ["site", "region"])
@pytest.mark.parametrize(
    "models",
    [
        {"preset": "flexible"},
        {"preset": "robust", "propensity_model": LogisticRegression(), "outcome_model": Ridge(0.1)},
    ],
    ids=["flexible", "own"],
)
def test_a_factor_nested_in_the_clusters_is_adjusted_for(cluster, models):
    result = amw(sites(100, 12), ["x", "site"], cluster=cluster, **models)
    assert result.estimate == pytest.approx(1, abs=0.3)


@quiet
def test_cross_fitting_small_labels_warns_and_the_advice_is_right():
    frame, names = sites(200, 8), ["x", "site"]
    with pytest.warns(BiasWarning, match="'site' has only about 8 rows to a label"):
        assert amw(frame, names, preset="robust", cross_fit=5).estimate < 0.75
    assert amw(frame, names, preset="flexible").estimate == pytest.approx(1, abs=0.2)
    result = amw(frame, names, preset="robust")
    assert result.estimate == pytest.approx(1, abs=0.2)
    assert "rows to a label" not in result.summary()


@quiet
def test_with_small_labels_the_flexible_preset_agrees_with_fixed_effects():
    gaps = []
    for seed in range(4):
        frame = sites(500, 4, seed)
        within = frame[["y", "a", "x"]] - frame.groupby("site")[["y", "a", "x"]].transform("mean")
        expected = np.linalg.lstsq(within[["a", "x"]], within.y)[0][0]
        result = amw(frame, ["x", "site"], preset="flexible")
        assert "rows to a label" not in result.summary()
        gaps.append((result.estimate - expected) / result.std_error())
    assert np.abs(gaps).max() < 1


@quiet
@pytest.mark.parametrize(
    "options", [{"score_adjustment": "gp"}, {"outcome_model": Ridge(0.1)}], ids=["gp", "own"]
)
def test_small_labels_are_warned_of_where_the_joint_model_cannot_mend_them(options):
    with pytest.warns(BiasWarning, match="'site' has only about 4 rows to a label"):
        amw(sites(100, 4), ["x", "site"], preset="flexible", **options)


@quiet
def test_econml_adjusts_for_such_a_factor_too():
    options = {"cluster": "site", "methods": ["LinearDRLearner"], "random_state": 0}
    models = {"propensity_model": LogisticRegression(), "outcome_model": Ridge(0.1)}
    table = compare(sites(60, 20), "a", "y", ["x", "site"], **options, **models)
    assert table.estimate[0] == pytest.approx(1, abs=0.35)


@quiet
@pytest.mark.parametrize("inference", ["analytic", "bootstrap"])
def test_groups_of_one_cluster_are_refused(inference):
    options = {"k": 10, "inference": inference, "num_simulations": 40}
    groups = amw(sites(12, 60), ["x", "site"], cluster="site", **options).effects_by("site")
    for call in (groups.p_value, groups.tidy):
        with pytest.raises(ValueError, match="too few clusters of 'site'"):
            call()


@quiet
@pytest.mark.usefixtures("no_bias_checks")
def test_groups_of_few_clusters_keep_the_size_of_the_test():
    def groups(seed):
        frame = sites(12, 30, seed).assign(third=lambda df: df.region // 2)
        return amw(frame, ["x", "site"], cluster="site", preset="robust").effects_by("third")

    assert np.mean([groups(seed).p_value() < 0.05 for seed in range(60)]) <= 0.1
    with pytest.warns(AMWWarning, match="fewer than 10 clusters"):
        groups(0).p_value()


@quiet
@pytest.mark.usefixtures("no_bias_checks")
def test_groups_whose_slopes_differ():
    found = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        x, g = rng.normal(size=8000), rng.integers(2, size=8000)
        a = rng.binomial(1, expit(x))
        frame = pd.DataFrame({"x": x, "g": g, "a": a, "y": rng.normal(a + x * (2 * g - 1))})
        groups = amw(frame, ["x", "g"], preset="robust").effects_by("g")
        subgroup = amw(frame, ["x", "g"], preset="robust", target=lambda df: df.g == 1)
        found.append([*groups.tidy().estimate, subgroup.estimate, groups.p_value() < 0.05])
    assert np.mean(found, axis=0)[:3] == pytest.approx(1, abs=0.025)
    assert np.sum(found, axis=0)[3] <= 2


@pytest.mark.parametrize("inference", ["analytic", "bootstrap"])
def test_a_group_with_no_events_is_not_certain(inference):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {"g": pd.Categorical(np.arange(1200) % 3), "a": rng.integers(2, size=1200)}
    )
    frame["y"] = (rng.random(1200) < 0.1) & (frame.g != 0)
    groups = amw(frame, ["g"], k=10, inference=inference, num_simulations=40).effects_by("g")
    with pytest.warns(AMWWarning, match="an arm with no events"):
        row = groups.tidy().iloc[0]
    # The rule of three allows a risk of 3 / 200 in either arm.
    assert (row.conf_low, row.conf_high) == pytest.approx((-0.02, 0.02), abs=0.006)
