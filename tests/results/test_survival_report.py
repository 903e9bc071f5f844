"""The report of a real survival study, with other results and the crude difference."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.stats import sem
from statsmodels.duration.survfunc import CumIncidenceRight, SurvfuncRight
from statsmodels.formula.api import wls

from dowhy_amw import estimate_amw
from dowhy_amw.alerts.estimate import Overlap
from dowhy_amw.diagnostics.tables.crude import crude_difference
from tests.helpers import Host, X, allowing, amw, cohort, confounded, words

pytestmark = allowing(Overlap.WIDE_BOUND, Overlap.POOR)


def test_the_report_of_a_survival_study_reads_as_prose(rotterdam, tmp_path):
    groups = [rotterdam.effects_by(*how) for how in (("nodes", [3, 10]), ("size",), ("meno",))]
    path = rotterdam.report(
        tmp_path / "r.html",
        labels={"years": "follow-up (years)", "hormon": "therapy"},
        levels={"meno": {1: "after", 0: "before"}, "hormon": {0: "no drug", 1: "tamoxifen"}},
        add={"Planned groups": groups},
    )
    text = words(path)
    control, treated = 100 * rotterdam.risks().risk
    assert (
        f"the risk of death within 5 years is estimated at {treated:.1f}% under tamoxifen and "
        f"{control:.1f}% under no drug."
    ) in text
    assert rotterdam.p_value() > 0.05
    assert "The data do not show whether it is higher or lower under tamoxifen." in text
    share = rotterdam.overlap().num_stranded["control"] / 337
    assert f"Of the target population, {share:.0%} had fewer than five" in text
    assert "Poor overlap" in text
    assert not re.search(r"setting |-inf| = <=|1,99\d|199\d\.00|\w_\w|\(\)|trim=|'therapy'", text)

    assert text.index("after 103 / 297") < text.index("before 13 / 40")
    first = groups[0].risks().iloc[0]
    assert f"up to 3 25 / 137 156 / 605 {first.treated:.3f} {first.control:.3f}" in text
    assert f"{first.ratio:.2f} ({first.conf_low:.2f} to {first.conf_high:.2f})" in text
    assert f"Interaction: p = {groups[1].p_value():.2g}" in text


def test_one_report_holds_other_results_and_the_users_own_parts(tmp_path):
    frame = confounded(600).assign(before=lambda rows: rows.x0 + np.cos(np.arange(600)))
    result = amw(frame, preset="robust")
    control = estimate_amw(frame, "a", "before", X, preset="robust")
    in_dowhy = Host(frame).estimate({"preset": "robust"}, target_units="att")
    found = result.sensitivity(benchmark="x1", outcome_share=0.2)
    add = {
        "Negative <i>control": control,
        "In the treated": in_dowhy,
        "Bias": found,
        "Sources": [
            "From <script>alert(1)</script>.\n\nAnd {{ 7 * 7 }}.",
            pd.DataFrame({"x0": [1991.0, 0.123456]}),
        ],
    }
    path = result.report(tmp_path / "r.html", labels={"x0": "Age", "x1": "Dose"}, add=add)
    source, text = path.read_text("utf-8"), words(path)
    assert not re.search("<i>|<script>", source)
    [table] = [part for part in source.split("<table") if "The main analysis" in part]
    assert f"{in_dowhy.value:.2f}" in table.partition("In the treated")[2]
    assert "Negative &lt;i&gt;control" in table
    assert "So it is estimated to be higher with a." in text
    assert "Sources From <script>alert(1)</script>. And {{ 7 * 7 }}. x0 1991 0.1235" in text
    assert f"Dose {found.benchmarks.outcome_share['x1']:.1%}" in text
    assert text.count("The E-value is") == 1
    for wrong, message in (({"x9": {0: "?"}}, "'x9' is not a column"), ({"a": {"0": "?"}}, "has")):
        with pytest.raises(ValueError, match=message):
            result.report(path, levels=wrong)


def test_the_crude_interval_is_that_of_the_textbooks():
    frame = cohort(3000).assign(w=np.arange(3000) % 5 + 1.0, site=np.arange(3000) // 10)

    def error(rows=frame, **options):
        return crude_difference(amw(rows, [], preset="robust", **options)._analysis.fit).scale

    arms = [rows for _, rows in frame.groupby("a")]
    assert error() == pytest.approx(np.hypot(*(sem(rows.y) for rows in arms)), rel=1e-3)
    robust = wls("y ~ a", frame, weights=frame.w).fit(
        cov_type="cluster", cov_kwds={"groups": frame.site}
    )
    assert error(sample_weight="w", cluster="site") == pytest.approx(robust.bse.iloc[1], rel=1e-3)
    curves = [SurvfuncRight(rows.y, rows.died) for rows in arms]
    greenwood = [curve.surv_prob_se[curve.surv_times <= 2][-1] for curve in curves]
    assert error(event="died", horizon=2) == pytest.approx(np.hypot(*greenwood), rel=0.005)

    frame["cause"] = frame.died * (1 + frame.index % 2)
    curves = [CumIncidenceRight(rows.y, rows.cause) for _, rows in frame.groupby("a")]
    of_each = [curve.cinc_se[0][curve.times <= 2][-1] for curve in curves]
    found = error(event="cause", event_value=1, horizon=2)
    assert found == pytest.approx(np.hypot(*of_each), rel=0.01)
