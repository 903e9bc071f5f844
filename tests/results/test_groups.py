import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from statsmodels.stats.oneway import anova_generic

from dowhy_amw import AMWWarning
from dowhy_amw.core.uncertainty.homogeneity import Comparison, same_in_all
from tests.helpers import Host, X, amw, confounded, with_modifiers

NAMES = [*X, "flag", "z"]


@pytest.fixture(scope="module")
def varied():
    return with_modifiers(3000).assign(w=lambda df: 1 + (df.z > 0), family=np.arange(3000) // 5)


@pytest.mark.parametrize(
    ("options", "shift"),
    [
        ({"k": 20, "num_simulations": 60}, 0),
        ({"preset": "robust", "target": "att", "cluster": "family"}, 0),
        ({"preset": "robust", "sample_weight": "w"}, 0.8 / 3),
        ({"preset": "flexible", "cross_fit_repeats": 2}, 0),
    ],
)
def test_each_groups_effect_is_found(varied, options, shift):
    groups = amw(varied, NAMES, **options).effects_by("flag")
    table = groups.tidy()
    assert (abs(table.estimate - [2 + shift, 4 + shift]) < 3 * table.std_error).all()
    counts = pd.crosstab(varied.flag, varied.a)
    assert table[["num_control", "num_treated"]].to_numpy().tolist() == counts.to_numpy().tolist()
    assert groups.p_value() < 1e-6


def test_it_equals_dowhys_conditional_effects(varied):
    estimate = Host(varied, NAMES, method_name="maximal-adjustment").estimate({"preset": "robust"})
    found = estimate.result.effects_by("z", bins=3).tidy()
    assert_frame_equal(found.drop(columns="group"), estimate.get_conditional_intervals("z", 3))


def test_cut_points_lose_no_row(varied):
    table = amw(varied, NAMES, preset="robust").effects_by("z", bins=[-1, 1]).tidy()
    assert table.group.tolist() == ["(-inf, -1.0]", "(-1.0, 1.0]", "(1.0, inf]"]
    assert (table.num_treated + table.num_control).sum() == len(varied)


def test_independent_groups_get_welchs_anova():
    means, variances, sizes = np.array([[1.0, 1.6, 0.7, 1.2], [1, 3, 2, 0.5], [12, 30, 8, 20]])
    expected = anova_generic(means, variances, sizes, use_var="unequal").pvalue
    assert same_in_all(Comparison(means, np.diag(variances / sizes), sizes - 1)) == pytest.approx(
        expected
    )


def test_an_error_that_all_groups_share_does_not_count():
    means, alone, freedom = np.array([0.0, 1.0]), np.eye(2) / 8, np.full(2, 1e9)
    assert same_in_all(Comparison(means, alone + 5, freedom)) == pytest.approx(0.0455, abs=1e-4)


@pytest.mark.filterwarnings("ignore::dowhy_amw.AMWWarning")
@pytest.mark.usefixtures("no_bias_checks")
def test_with_no_difference_the_p_values_are_uniform():
    found = [amw(confounded(seed=s), preset="robust").effects_by("x0").p_value() for s in range(80)]
    assert 0.4 < np.mean(found) < 0.62
    assert np.mean(np.array(found) < 0.05) < 0.1


def test_a_time_to_an_event():
    rng, frame = np.random.default_rng(0), with_modifiers(6000)
    death, loss = rng.exponential(size=(2, 6000)) / [1 + frame.a * frame.flag, 0.3 + frame.flag]
    frame = frame.assign(y=np.minimum(death, loss), died=death < loss)
    table = amw(frame, NAMES, preset="robust", event="died", horizon=0.7).effects_by("flag").tidy()
    assert (abs(table.estimate - [0, np.exp(-0.7) - np.exp(-1.4)]) < 3 * table.std_error).all()


@pytest.mark.filterwarnings("ignore::dowhy_amw.BiasWarning")
def test_a_column_in_neither_model_warns(varied):
    with pytest.warns(AMWWarning, match="'flag' is in neither model"):
        amw(varied, preset="robust").effects_by("flag")
    assert (
        len(
            amw(varied, "~ x0 + x1 + x2:flag + x2", k=9)
            .effects_by("flag")
            ._subgroups.effects.estimates()
        )
        == 2
    )


@pytest.mark.parametrize(
    ("column", "bins", "message"),
    [
        ("age", 5, "'age' is not a column"),
        ("y", 5, "the treatment or the outcome"),
        ("x0", 0, "bins"),
        ("x0", [2, 1], "rising numbers"),
        ("x0", 1, "no second group"),
    ],
)
def test_bad_requests_are_refused(frame, column, bins, message):
    with pytest.raises(ValueError, match=message):
        amw(frame, preset="robust").effects_by(column, bins).p_value()


def test_the_plot_has_each_interval_and_keeps_text(frame):
    frame["$kind$"] = np.where(frame.index % 2, "$a^$", "<b>")
    groups = amw(frame, [*X, "$kind$"], preset="robust").effects_by("$kind$")
    ax = groups.plot()
    ax.figure.canvas.draw()
    ends = np.array(ax.collections[0].get_segments())[::-1, :, 0]
    assert ends == pytest.approx(groups.tidy()[["conf_low", "conf_high"]].to_numpy())
    assert [label.get_text() for label in ax.get_yticklabels()] == ["<b>", "$a^$"]
