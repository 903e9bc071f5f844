"""Survival curves and medians, against Kaplan and Meier's and against known ones."""

import re

import numpy as np
import pytest
from matplotlib import pyplot
from statsmodels.duration.survfunc import SurvfuncRight

from dowhy_amw import AMWWarning, compare
from dowhy_amw.alerts.results import Derived
from dowhy_amw.core import runner
from dowhy_amw.estimation.fit import Fit
from tests.helpers import Host, X, allowing, amw, cohort, confounded, words

pytestmark = allowing(Derived.NO_MEDIAN)
SURVIVAL = {"event": "died", "horizon": 2.0, "preset": "robust"}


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
