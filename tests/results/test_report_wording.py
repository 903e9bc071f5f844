"""A report says what was fitted, in the reader's own names and units."""

import re

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

from dowhy_amw import AMWWarning, compare
from tests.helpers import Host, X, amw, cohort, confounded, quiet, words

SURVIVAL = {"event": "died", "horizon": 2.0, "preset": "robust"}

PLAIN = {"k": 10, "inference": "analytic"}


def report_of(result, tmp_path):
    return re.sub(r"<[^>]*>", " ", result.report(tmp_path / "r.html").read_text("utf-8"))


@quiet
def test_reports_with_awkward_factors(tmp_path):
    frame = confounded(1400).assign(site=np.arange(1400) % 35)
    assert "C(site):x0 (35 labels)" in report_of(amw(frame, "~ C(site)*x0 + x1", **PLAIN), tmp_path)
    frame["band"] = np.resize(["(missing)", "low", "high"], 1400)
    text = report_of(amw(frame, [*X, "band"], **PLAIN), tmp_path)
    assert "band: (missing)" in text
    assert "Missing covariates" not in text
    gappy = frame.assign(band=frame.band.mask(frame.index % 7 == 0))
    assert len(amw(gappy, ["band"], missing="indicator", **PLAIN).balance().index.unique()) == 4
    assert "Missing covariates" in report_of(
        amw(gappy, ["band"], missing="indicator", **PLAIN), tmp_path
    )


def days(frame):
    return frame.assign(y=pd.to_timedelta(frame.y * 100, "D"))


@quiet
@pytest.mark.parametrize(
    ("frame", "options", "said", "unsaid"),
    [
        (confounded(300, 1), {"preset": "flexible"}, "logistic ridge regression, which", "stacked"),
        (
            confounded(binary=True),
            {},
            "by logistic regression within each arm",
            "linear regression",
        ),
        (confounded(), {"target": "att"}, "linear regression in the control arm", "each arm."),
        (
            confounded(binary=True).assign(y=lambda df: df.y.mask(df.index % 6 == 0)),
            {"missing_outcomes": "weight"},
            "same covariates by linear regression",
            "logistic regression within",
        ),
        (
            confounded().assign(pair=np.arange(400) // 8),
            {"exact": "pair"},
            "stratum as a cluster",
            "clustered by",
        ),
        (
            days(cohort()),
            {"event": "died", "horizon": pd.Timedelta(days=90)},
            "horizon of 90 days",
            "time 90",
        ),
        (
            confounded().assign(e=0.5),
            {"propensity_score": "e"},
            "these very rows",
            "Each model was",
        ),
    ],
)
def test_the_report_says_what_was_fitted(frame, options, said, unsaid, tmp_path):
    text = report_of(amw(frame, **PLAIN | options), tmp_path)
    assert said in text
    assert unsaid not in text


def test_another_kind_of_file_and_many_degrees_of_freedom(tmp_path):
    result = amw(confounded(12_000), **PLAIN)
    assert "analytic, normal distribution" in result.summary()
    with pytest.warns(AMWWarning, match="written as HTML.*'x.docx'"):
        result.report(tmp_path / "x.docx")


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


def test_the_horizon_takes_the_unit_of_its_label(tmp_path):
    result = amw(cohort(), **SURVIVAL)
    text = words(result.report(tmp_path / "r.html", labels={"y": "time in the study (years)"}))
    for said in ("the risk of died within 2 years", "a horizon of 2 years.", "Follow-up (years)"):
        assert said in text
