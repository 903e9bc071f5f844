"""The plots and the summary."""

from itertools import pairwise

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

from dowhy_amw import compare, plot_comparison
from tests.helpers import X, amw, confounded
from tests.studies import load

AWKWARD = ["<b>", "$11-$25k", r"$\nonsense_^$"]


@pytest.fixture(autouse=True)
def never_shown(monkeypatch):
    monkeypatch.setattr(pyplot, "show", lambda: pytest.fail("show was called"))
    pyplot.close("all")


@pytest.fixture(scope="module")
def result():
    frame = confounded().rename(columns=dict(zip(X, AWKWARD, strict=True)))
    return amw(frame, AWKWARD, inference="analytic")


def line(ax, label):
    [found] = [line for line in ax.lines if line.get_label().startswith(label)]
    return found.get_xydata()


@pytest.mark.parametrize("name", ["plot_balance", "plot_overlap", "plot_k", "plot_sensitivity"])
def test_each_draws_on_the_axes_that_it_is_given(result, name):
    ax = Figure().subplots()
    assert getattr(result, name)(ax) is ax
    assert ax.has_data()
    assert not pyplot.get_fignums()
    getattr(result, name)().figure.canvas.draw()


def test_the_love_plot_shows_the_table_under_plain_names(result):
    ax = result.plot_balance()
    table = result.balance().loc[[label.get_text() for label in ax.get_yticklabels()]]
    np.testing.assert_equal(line(ax, "Before")[:, 0], table.smd_before.to_numpy())
    np.testing.assert_equal(line(ax, "After")[:, 0], table.smd_after.to_numpy())
    assert not any(label.get_parse_math() for label in ax.get_yticklabels())


def test_the_love_plot_of_rhc_is_legible():
    ax = amw(*load("rhc"), k=29).plot_balance()
    ax.figure.canvas.draw()
    labels = ax.get_yticklabels()
    boxes = [label.get_window_extent() for label in labels]
    assert len(labels) >= 65
    assert min(label.get_fontsize() for label in labels) >= 8
    assert all(below.y1 <= above.y0 for below, above in pairwise(boxes))
    assert min(box.x0 for box in boxes) >= 0


def test_the_histograms_mirror_and_come_closer(result):
    shares = {patch.get_label(): patch.get_data().values for patch in result.plot_overlap().patches}
    assert [values.sum() for values in shares.values()] == pytest.approx([1, 1, -1, -1])
    before, after = (
        np.abs((shares[f"Treated, {when}"] + shares[f"Control, {when}"]).cumsum()).max()
        for when in ("before", "after")
    )
    assert after < before / 5


def test_the_k_curve(result, frame):
    ax = result.plot_k()
    for label, column in (("Variance", "variance"), ("Squared", "squared_bias"), ("MSE", "mse")):
        np.testing.assert_equal(line(ax, label), result.k_selection[["k", column]].to_numpy())
    assert line(ax, "Chosen")[0, 0] == result.k
    with pytest.raises(ValueError, match="no curve"):
        amw(frame, k=5).plot_k()


def test_the_contours_mark_the_robustness_value_and_benchmarks(result):
    ax, found = result.plot_sensitivity(benchmark=AWKWARD), result.sensitivity(benchmark="<b>")
    ax.figure.canvas.draw()
    assert line(ax, "Robustness").tolist() == [[found.robustness_value] * 2]
    expected = found.benchmarks[["treatment_share", "outcome_share"]].to_numpy()
    np.testing.assert_equal(line(ax, "As strong as <b>"), expected)


def test_dowhys_interpreter_draws_the_love_plot(host):
    estimate, ax = host.estimate(), Figure().subplots()
    estimate.interpret(method_name="amw_balance", ax=ax)
    assert sorted(line(ax, "After")[:, 0]) == sorted(estimate.result.balance().smd_after)


def test_separated_rows_are_piled_at_the_edge(frame):
    rare = frame.index.isin(frame.index[frame.a == 0][:3])
    ax = amw(frame.assign(rare=rare), ["x0", "rare"], k=5).plot_overlap()
    assert ax.get_xlim()[0] > -6
    assert ax.texts[0].get_text().startswith("3 rows with a score of 0")


def test_the_legend_of_the_sensitivity_plot_clears_the_contours(frame):
    ax = amw(frame, k=5, inference="analytic").plot_sensitivity(benchmark={"long " * 30: "x2"})
    ax.figure.canvas.draw()
    assert not ax.get_legend().get_window_extent().overlaps(ax.bbox)


def test_the_comparison_has_a_line_at_zero(frame):
    ax = plot_comparison(compare(frame, "a", "y", [], methods=["IPW"], inference="analytic"))
    assert [list(line.get_xdata()) for line in ax.lines] == [[0, 0]]


def test_the_summary_fits_a_screen_and_says_it_all(result):
    text, (low, high) = result.summary(), result.conf_int()
    assert len(text.splitlines()) < 24
    assert max(map(len, text.splitlines())) <= 100
    for part in [
        "over all rows (ate)",
        f"{result.estimate:.6g}",
        f"{low:.6g} to {high:.6g}",
        "analytic",
        f"{result.k}, chosen by cross-validation",
        f"{result.overlap().num_rows.treated} treated",
        f"{result.overlap().effective_size.control:.0f} control",
        result.balance().smd_after.abs().idxmax(),
    ]:
        assert part in text


@pytest.mark.parametrize(
    ("name", "html"), [("<b>", "&lt;b&gt;"), ("$11-$25k", "<span>$</span>11-<span>$</span>25k")]
)
def test_names_stay_plain_in_a_notebook(frame, name, html):
    summary = amw(frame.rename(columns={"x0": name}), [name], k=5, inference="analytic").summary()
    assert html in summary._repr_html_()
    assert name not in summary._repr_html_()
