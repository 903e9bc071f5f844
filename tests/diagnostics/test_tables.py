"""The tables that show what was done, and the love plot's options."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy.special import logit

from tests.helpers import X, amw, confounded

NAMES = [*X, "sex", "band"]


@pytest.fixture
def people():
    frame = confounded(600)
    band = pd.cut(frame.x0 + np.sin(frame.index), [-9, -0.5, 0.5, 9], labels=["low", "mid", "high"])
    yield frame.assign(
        x0=50 + 10 * frame.x0,
        sex=np.where(frame.index % 2, "m", "f"),
        band=band,
        w=1 + frame.index % 3,
    )
    pyplot.close("all")


def test_matches_use_index_labels_and_add_up_to_the_weights(people):
    people.index = "p" + people.index.astype(str)
    result = amw(people, k=3, target="att")
    table, score = result.matches(), logit(result.propensity)
    assert_allclose(
        table.groupby("match").share.sum().reindex(people.index, fill_value=0) + people.a,
        result.weights,
    )
    assert_allclose(
        table.distance, np.abs(score[table.row].to_numpy() - score[table.match].to_numpy())
    )


def test_too_many_matches_are_refused():
    with pytest.raises(ValueError, match="too many for memory"):
        amw(confounded(20_000), [], k=1).matches()


# Each row is there twice, so chance looks like a pattern.
@pytest.mark.filterwarnings("ignore::dowhy_amw.AMWWarning")
@pytest.mark.parametrize("num_sites", [3, 41])
def test_score_coefficients_equal_statsmodels(people, num_sites):
    people = pd.concat([people] * 2).assign(
        site=pd.Categorical(np.arange(1200) % num_sites), twice=lambda df: 2 * df.x1
    )
    found = amw(people, ["site", *NAMES, "twice"], k=5).score_coefficients()
    expected = (
        smf.logit("a ~ site + x0 + x1 + x2 + sex + band", people).fit(disp=0, tol=1e-12).params
    )
    expected.index = expected.index.str.replace("[T.", " = ").str.rstrip("]").str.lower()
    assert_allclose(found.estimate[expected.index], expected, atol=1e-7)
    assert found.loc["twice"].tolist() == [0, "redundant"]
    with pytest.raises(ValueError, match="Leave out cross_fit"):
        amw(people, k=5, cross_fit=2).score_coefficients()


def test_table_one(people):
    result, controls = amw(people, NAMES, k=5, target="att"), people[people.a == 0]
    table, weights = result.table_one("w"), result.weights[controls.index]
    assert table.control_before["n"] == str(len(controls))
    assert table.control_after["n"] == str((weights > 0).sum())
    assert (
        table.control_before["x0, mean (sd)"]
        == f"{controls.x0.mean():.2f} ({controls.x0.std():.2f})"
    )
    men = controls.sex == "m"
    assert table.control_before["sex = m, n (%)"] == f"{men.sum()} ({men.mean():.1%})"
    assert table.control_after["sex = m, n (%)"].endswith(
        f"({np.average(men, weights=weights):.1%})"
    )
    assert table.index[-1] == "w, mean (sd)"


def test_table_one_does_not_average_what_was_filled_in(people):
    people.loc[::3, "x0"] = np.nan
    table, seen = amw(people, k=5, missing="indicator").table_one(), people.x0[people.a == 1]
    assert table.treated_before["x0, mean (sd)"].startswith(f"{seen.mean():.2f}")
    assert table.treated_before["x0 (missing), n (%)"].startswith(f"{seen.isna().sum()} (")


def test_balance_of_further_columns_and_within_groups(people):
    result = amw(people, k=5)
    people["w"] = 0
    table = result.balance(columns=["w", "~ I(x0**2)"], by="sex")
    men = people[people.sex == "m"].assign(weight=result.weights, w=lambda df: 1 + df.index % 3)
    control, treated = (np.average(own.w, weights=own.weight) for _, own in men.groupby("a"))
    spread = np.sqrt(men.groupby("a").w.var().mean())
    assert table.smd_after["m", "w"] == pytest.approx((treated - control) / spread)
    assert list(table.loc["f"].index) == [*X, "w", "I(x0 ** 2)"]


@pytest.mark.parametrize("inference", ["analytic", "bootstrap"])
def test_the_mean_ratio(frame, inference):
    options = {"k": 5, "inference": inference, "num_simulations": 400}
    frame["y"] += 20
    means, errors = frame.groupby("a").y.mean(), frame.groupby("a").y.sem()
    margin = 1.96 * np.hypot(*(errors / means))
    expected = means[1] / means[0] * np.exp([0, -margin, margin])
    assert amw(frame, [], **options).mean_ratio() == pytest.approx(expected, rel=0.003)
    binary = amw(confounded(binary=True), **options)
    assert binary.mean_ratio() == pytest.approx(binary.risk_ratio())
    with pytest.raises(ValueError, match="not both positive"):
        amw(frame.assign(y=-frame.y), **options).mean_ratio()


def test_tidy_names_the_variables(frame):
    assert amw(frame, k=5, inference="analytic").tidy()[["treatment", "outcome"]].iloc[
        0
    ].tolist() == ["a", "y"]


def test_the_love_plots_options(people):
    result = amw(people, NAMES, k=5)

    def rows(**options):
        return [label.get_text() for label in result.plot_balance(**options).get_yticklabels()][
            ::-1
        ]

    bands = ["band = low", "band = mid", "band = high"]
    assert rows(order="given") == [*X, "sex = m", *bands]
    assert "|".join(bands) in "|".join(rows())
    assert rows(order=["sex", "x2"], labels={"sex": "Sex", "x2": "Income"})[:2] == [
        "Sex = m",
        "Income",
    ]
    worst = result.balance().smd_after.drop("sex = f").abs().nlargest(2)
    assert {*rows(top=2)} == {*worst.index}
    assert all(min(line.get_xdata()) >= 0 for line in result.plot_balance(absolute=True).lines)
    with pytest.raises(ValueError, match="labels names 'age'"):
        rows(labels={"age": "Age"})
