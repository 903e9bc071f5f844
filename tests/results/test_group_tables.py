"""Each group's risks and ratio, and the forest plot of several variables."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from statsmodels.stats.contingency_tables import Table2x2

from dowhy_amw import AMWWarning, pool
from dowhy_amw.alerts.estimate import Overlap
from tests.helpers import allowing, amw, confounded, words

pytestmark = allowing(Overlap.POOR)


@pytest.fixture(scope="module")
def trial():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"g": rng.choice(["u", "v"], 3000), "a": rng.integers(2, size=3000)})
    return frame.assign(y=rng.binomial(1, np.where(frame.g == "u", 0.2, 0.3) * (1 + frame.a)))


@pytest.mark.parametrize(("inference", "tolerance"), [("analytic", 0.003), ("bootstrap", 0.05)])
def test_each_groups_risks_and_ratio_are_its_two_by_two_tables(trial, inference, tolerance):
    coded = trial.assign(y=2 * trial.y + 1)
    table = amw(coded, ["g"], k=9, inference=inference).effects_by("g").risks()
    for name, rows in trial.groupby("g"):
        counts = pd.crosstab(rows.a, rows.y).to_numpy()[::-1, ::-1]
        expected, found = Table2x2(counts), table.loc[name]
        assert [found.events_treated, found.events_control] == counts[:, 0].tolist()
        assert [found.control, found.treated] == pytest.approx(rows.groupby("a").y.mean().tolist())
        assert found.ratio == pytest.approx(expected.riskratio)
        ends = found.conf_low, found.conf_high
        assert ends == pytest.approx(expected.riskratio_confint(), rel=tolerance)


def test_a_numeric_outcome_has_means_and_a_ratio_only_if_they_are_positive():
    frame = confounded(1000).assign(high=lambda rows: rows.x0 > 0)
    results = [amw(frame.assign(y=frame.y * factor), preset="robust") for factor in (1, 1.01)]
    for result in (results[0], pool(results)):
        groups = result.effects_by(frame.high)
        with pytest.warns(AMWWarning, match="1 of 2 groups have an arm whose risk or mean"):
            table = groups.risks()
        assert (table.treated - table.control).tolist() == pytest.approx(
            groups.tidy().estimate.tolist()
        )
        assert table.ratio.isna().tolist() == [True, False]
        assert "events_treated" not in table
    expected = amw(frame, preset="robust", target=lambda rows: rows.high).mean_ratio()
    assert table[["ratio", "conf_low", "conf_high"]].iloc[1].tolist() == pytest.approx(
        expected, rel=0.01
    )


def test_one_forest_plot_holds_several_variables(rotterdam, trial):
    by_nodes, by_size = rotterdam.effects_by("nodes", [3]), rotterdam.effects_by("size")
    ax = by_nodes.plot(others=[by_size])
    names = [label.get_text() for label in ax.get_yticklabels()][::-1]
    assert names == ["nodes", "up to 3", "over 3", "size", "20-50", "<=20", ">50"]
    drawn = ax.collections[1].get_offsets()[::-1, 0].tolist()
    assert drawn == [*by_nodes.tidy().estimate, *by_size.tidy().estimate]
    with pytest.raises(ValueError, match="on this same result"):
        by_nodes.plot(others=[amw(trial, ["g"], preset="robust").effects_by("g")])
    pyplot.close("all")


def test_both_arms_are_named_alike_when_one_label_could_mean_false(frame, tmp_path):
    rows = frame.assign(a=frame.a.map({0: "F", 1: "M"}))
    result = amw(rows, preset="robust", treatment_value="M")
    text = words(result.report(tmp_path / "r.html"))
    assert "Treated (a: M)" in text
    assert "Control (a: F)" in text
