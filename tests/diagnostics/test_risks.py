import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.contingency_tables import Table2x2

from dowhy_amw import AMWWarning, compare
from tests.helpers import X, amw, confounded, quiet
from tests.naive import NaiveAMW


@pytest.fixture
def binary():
    return confounded(1500, binary=True)


@pytest.mark.parametrize(("inference", "rel"), [("analytic", 0.002), ("bootstrap", 0.04)])
def test_without_covariates_they_are_those_of_a_two_by_two_table(binary, inference, rel):
    counts = binary.groupby(["a", "y"]).size().unstack().to_numpy()
    table, result = Table2x2(counts[::-1, ::-1]), amw(binary, [], k=5, inference=inference)
    assert result.risks().risk.tolist() == pytest.approx(binary.groupby("a").y.mean().tolist())
    assert result.risk_ratio() == pytest.approx((table.riskratio, *table.riskratio_confint()), rel)
    assert result.odds_ratio() == pytest.approx((table.oddsratio, *table.oddsratio_confint()), rel)


def test_adjusted_risks_equal_the_naive_ones_however_the_outcome_is_coded(binary):
    naive = NaiveAMW(binary, X, X, k=9)
    risks = [naive.treated_mean - naive.effects["ate"], naive.treated_mean]
    plain, coded = (
        amw(binary.assign(y=y), k=9, inference="analytic") for y in (binary.y, 1 + 5 * binary.y)
    )
    assert coded.risks().risk.tolist() == pytest.approx(risks)
    assert coded.risk_ratio().estimate == pytest.approx(risks[1] / risks[0])
    assert coded.odds_ratio() == pytest.approx(plain.odds_ratio())


@pytest.mark.parametrize("target", ["ate", "att", "atc"])
def test_the_two_kinds_of_inference_agree(binary, target):
    drawn, analytic = (
        amw(binary, k=20, target=target, inference=kind) for kind in ("bootstrap", "analytic")
    )
    assert analytic.risks().std_error.tolist() == pytest.approx(
        drawn.risks().std_error.tolist(), 0.15
    )
    assert analytic.risk_ratio() == pytest.approx(drawn.risk_ratio(), rel=0.04)


@pytest.mark.filterwarnings("ignore:There are few events")
def test_no_ratio_is_an_error(frame, binary):
    with pytest.raises(ValueError, match="two values, and 'y' has 400"):
        amw(frame, k=5).risk_ratio()
    with pytest.warns(AMWWarning, match="constant or predicted perfectly"):
        result = amw(binary.assign(y=binary.y * binary.a), k=5)
    with pytest.raises(ValueError, match="no ratio"):
        result.odds_ratio()


@quiet
@pytest.mark.parametrize("options", [{"preset": "robust"}, {"k": 5, "num_simulations": 100}])
def test_an_interval_holds_only_what_is_possible(options):
    rng = np.random.default_rng(3)
    x = rng.normal(size=120)
    a = 1 * (4 * x + rng.logistic(size=120) > 0)
    frame = pd.DataFrame({"x": x, "a": a, "y": 1 * (rng.random(120) < np.where(a, 0.03, 0.97))})
    result = amw(frame, ["x"], **options)
    assert -1 <= result.conf_int()[0] < -0.9
    assert result.risks()[["conf_low", "conf_high"]].stack().between(0, 1).all()
    table = compare(frame, "a", "y", ["x"], methods=["AMW", "IPW"], random_state=0, **options)
    assert table.conf_low.min() >= -1
    if "preset" in options:
        assert result.estimate - 2 * result.std_error() < -1
