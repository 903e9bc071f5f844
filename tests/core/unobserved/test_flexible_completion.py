"""The flexible preset's models of dropout and censoring, on known effects."""

import pytest

from benchmarks.gaps import DESIGNS
from dowhy_amw import estimate_amw
from tests.helpers import quiet


@quiet
@pytest.mark.parametrize("name", ["dropout at both ends", "censoring at both ends"])
def test_the_flexible_preset_bends_its_models_of_the_gaps(name, tmp_path):
    arguments, truth = DESIGNS[name].arguments(5000, 0), DESIGNS[name].truth
    flexible, robust = (
        estimate_amw(treatment="a", outcome="y", **arguments, preset=own, random_state=0)
        for own in ("flexible", "robust")
    )
    assert abs(flexible.estimate - truth) < 2 * flexible.std_error() < abs(robust.estimate - truth)
    assert "cross-fitted stacked ensemble" in flexible.report(tmp_path / "r.html").read_text()


@quiet
def test_a_formula_for_the_censoring_is_kept_and_no_covariates_give_kaplan_and_meier():
    from statsmodels.duration.survfunc import SurvfuncRight

    arguments = DESIGNS["censoring at both ends"].arguments(1500, 0)
    frame = arguments.pop("frame")
    arguments |= {"preset": "flexible", "random_state": 0}
    given = estimate_amw(frame, "a", "y", **arguments, censoring_covariates="~ I(abs(x0) > 1)")
    assert [own is None for own in given._analysis.fit.outcome.completer.learnt] == [
        True,
        False,
        True,
    ]
    risks = estimate_amw(frame, "a", "y", **arguments | {"covariates": []}).risks().risk
    curves = [SurvfuncRight(own.y, own.died) for _, own in frame.groupby("a")]
    expected = [1 - own.surv_prob[own.surv_times <= 2][-1] for own in curves]
    assert risks.tolist() == pytest.approx(expected, abs=1e-6)
