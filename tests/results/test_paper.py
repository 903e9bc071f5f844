"""From the design to the paper: the design alone, labelled reports, pooled groups and medians."""

import base64
import pickle
import re
from html import unescape

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from pandas.testing import assert_frame_equal, assert_series_equal
from sklearn.ensemble import RandomForestClassifier
from statsmodels.duration.survfunc import SurvfuncRight

from dowhy_amw import AMWWarning, check_design, compare, pool
from dowhy_amw.alerts.estimate import Matching
from dowhy_amw.alerts.results import Derived
from dowhy_amw.core import runner
from dowhy_amw.estimation.fit import Fit
from tests.helpers import Host, X, allowing, amw, confounded
from tests.inputs.test_traps import cohort

pytestmark = allowing(
    Derived.NO_MEDIAN, Matching.MEANS_DIFFER, Matching.SHAPES_DIFFER, Matching.UNMATCHED
)
SURVIVAL = {"event": "died", "horizon": 2.0, "preset": "robust"}


def words(path):
    """Return the page's text, with that of its plots."""
    page = path.read_text("utf-8")
    plots = [base64.b64decode(own).decode() for own in re.findall(r'base64,([^"]*)', page)]
    page = re.sub(r"<style>.*?</style>", "", page, flags=re.S)
    texts = [page, *(" ".join(re.findall(r">([^<]*)</text>", own)) for own in plots)]
    return " ".join(unescape(re.sub(r"<[^>]*>", " ", " ".join(texts))).split())


@pytest.mark.parametrize(
    "options",
    [
        {"k": 7, "target": "att", "caliper": 0.1},
        {"preset": "flexible", "cluster": "family", "trim": 0.1},
        {"preset": "robust", "propensity_model": RandomForestClassifier(10), "exact": "site"},
    ],
)
def test_a_design_has_the_estimates_scores_and_matches(frame, options):
    frame = frame.assign(family=frame.index // 4, site=frame.index % 2)
    design = check_design(frame.drop(columns="y"), "a", X, random_state=0, **options)
    result = amw(frame, **options)
    assert_series_equal(design.propensity, result.propensity)
    assert_series_equal(pickle.loads(pickle.dumps(design)).weights, result.weights)
    for name in ("matches", "balance", "overlap", "table_one"):
        assert_frame_equal(getattr(design, name)(), getattr(result, name)())


def test_a_design_says_who_has_no_counterpart_and_what_each_choice_keeps(tmp_path):
    frame = confounded(1000).assign(age=lambda df: 30 + np.arange(1000) % 41)
    frame.loc[frame.age > 60, "a"] = 1
    design = check_design(frame, "a", [*X, "age"])
    summary, kept = " ".join(design.summary().split()), design.propensity.between(0.1, 0.9).sum()
    assert (
        f"No control row has age over 60, and {(frame.age > 60).sum()} treated rows do." in summary
    )
    assert f"ATE, trim=0.1: {kept} rows" in summary
    sizes = check_design(frame, "a", [*X, "age"], target="att").overlap().effective_size
    assert re.search(
        rf"ATT: {frame.a.sum()} rows, .*? sizes {sizes.treated:.0f} and {sizes.control:.0f}",
        summary,
    )
    text = words(design.report(tmp_path / "d.html", labels={"age": "Age (years)"}))
    assert "No control row has Age (years) over 60" in text
    assert not re.search("None|outcome was predicted", text)
    for option, message in (
        ({"k": "cv"}, "needs an outcome"),
        ({"event": "y"}, "event has nothing"),
    ):
        with pytest.raises(ValueError, match=message):
            check_design(frame, "a", X, **option)


def test_titles_labels_and_further_findings(tmp_path):
    frame = confounded(600).assign(x2=lambda df: np.exp(df.x2))
    host = Host(frame)
    estimate = host.estimate({"preset": "flexible"})
    result, labels = (
        estimate.result,
        {"a": "the <b>drug</b>", "y": "cost ($ per $day)", "x0": "Age", "x2": "Dose"},
    )
    figure = pyplot.subplots()[1].set_title("My own plot").figure
    add = [
        result.effects_by("x0", 2),
        result.heterogeneity(),
        compare(frame, "a", "y", X, methods=["AMW", "IPW"], preset="robust"),
        host.refute(
            estimate, "placebo_treatment_refuter", placebo_type="permute", num_simulations=2
        ),
        host.model.refute_estimate(host.estimand, estimate, "amw_sensitivity"),
        figure,
    ]
    path = result.report(
        tmp_path / "r.html", title="<script>A & B</script>", labels=labels, add=add
    )
    pyplot.close("all")
    text, means = words(path), frame.groupby("a").y.mean()
    assert not re.search("<script>|<b>", path.read_text("utf-8"))
    assert not re.search(r"\bx0\b|\bx2\b|of y\b|on y\b", text)
    for said in (
        "<script>A & B</script>",
        "without the <b>drug</b>",
        "Effects by Age",
        "My own plot",
        "no evidence that the effect differs",
        "Other estimators",
        "replaced by a random one",
    ):
        assert said in text
    crude = re.search(r"as they are (\S+) (\S+) (\S+) \S+ to", text.replace("−", "-")).groups()
    assert [*map(float, crude)] == pytest.approx(
        [means[1], means[0], means[1] - means[0]], abs=0.006
    )
    low, median, high = frame.x2[frame.a == 1].quantile([0.25, 0.5, 0.75])
    shown = re.search(r"Dose, median \[quartiles\] (\S+) \[(\S+), (\S+)\]", text).groups()
    assert [*map(float, shown)] == pytest.approx([median, low, high], abs=0.02)
    assert "x0" in result.balance().index
    for wrong, message in (
        ({"labels": {"x9": "?"}}, "labels names 'x9'"),
        ({"add": [3]}, "got a int"),
    ):
        with pytest.raises(ValueError, match=message):
            result.report(path, **wrong)


def test_medians_and_crude_risks_are_kaplan_and_meiers(tmp_path):
    frame = cohort(500)
    result = amw(frame, [], **SURVIVAL)
    table = result.median_survival()
    curves = [SurvfuncRight(own.y, own.died) for _, own in frame.groupby("a")]
    control, treated = (own.quantile(0.5) for own in curves)
    assert table.estimate.tolist() == pytest.approx([control, treated, treated - control])
    expected = [own.quantile_ci(0.5, method="linear") for own in curves]
    assert table[["conf_low", "conf_high"]][:2].to_numpy() == pytest.approx(
        np.array(expected), abs=0.06
    )
    text = words(amw(frame, **SURVIVAL).report(tmp_path / "r.html"))
    risks = [1 - own.surv_prob[own.surv_times <= 2][-1] for own in curves[::-1]]
    assert "as they are {:.3f} {:.3f}".format(*risks) in text
    reverse = SurvfuncRight(frame.y[frame.a == 1], ~frame.died[frame.a == 1]).quantile(0.5)
    assert f"reverse Kaplan-Meier method {reverse:.2f}" in text


def test_an_adjusted_median_and_one_that_is_not_reached():
    frame = confounded(3000)
    # The noise and the covariates' part are symmetric, so the medians are 1 and exp(1/2).
    frame = frame.assign(y=np.exp(frame.y / 4), died=True)
    table = amw(frame, **SURVIVAL).median_survival()
    truth = np.array([1, np.exp(0.5), np.exp(0.5) - 1])
    assert (np.abs(table.estimate - truth) < 2.5 * table.std_error).all()
    assert table.std_error.max() < 0.05
    with pytest.warns(AMWWarning, match="The treated curve does not fall to a half"):
        early = amw(frame, **SURVIVAL | {"horizon": 1.3}).median_survival()
    assert early.estimate.isna().tolist() == [False, True, True]
    assert early.note["treated"] == "The median is not reached by the horizon 1.3"


def test_curves_are_computed_once_and_show_progress(monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(runner, "_PROGRESS_DELAY_SECONDS", 0.0)
    result = amw(cohort(), **SURVIVAL, progress=True)
    result.survival_curves()
    assert "Survival curves" in capsys.readouterr().err
    monkeypatch.setattr(Fit, "at_time", None)
    assert result.plot_survival().lines[0].get_drawstyle() == "steps-post"
    result.report(tmp_path / "r.html", labels={"died": "death"})
    pyplot.close("all")

    host = Host(confounded())
    host.refute(host.estimate({"k": 5, "progress": True}), "data_subset_refuter", num_simulations=2)
    compare(host.frame, "a", "y", X, methods=["LinearDRLearner"], progress=True)
    assert re.search("Refits.*Comparing", capsys.readouterr().err, re.S)


def imputed(frame, count=4):
    noises = np.random.default_rng(0).normal(size=(count, len(frame)))
    return [frame.assign(x2=frame.x2.where(frame.index % 3 > 0, own)) for own in noises]


def test_groups_curves_and_balance_after_pooling():
    results = [amw(own, **SURVIVAL) for own in imputed(cohort())]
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
    results = [amw(own, preset="robust") for own in imputed(frame, 20)]
    tables = [own.effects_by("x2", [0]).tidy() for own in results]
    gaps = pd.Series([own.estimate.diff().iloc[1] for own in tables])
    within = np.mean([(own.std_error**2).sum() for own in tables])
    z = gaps.mean() / np.sqrt(within + 1.05 * gaps.var())
    from scipy.stats import norm

    assert pool(results).effects_by("x2", [0]).p_value() == pytest.approx(
        2 * norm.sf(abs(z)), abs=0.03
    )


def test_the_horizon_takes_the_unit_of_its_label(tmp_path):
    result = amw(cohort(), **SURVIVAL)
    text = words(result.report(tmp_path / "r.html", labels={"y": "time in the study (years)"}))
    for said in ("the risk of died within 2 years", "a horizon of 2 years.", "Follow-up (years)"):
        assert said in text
