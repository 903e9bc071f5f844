import pandas as pd
import pytest
import statsmodels.api as sm

from dowhy_amw import simulate

DESIGNS = [simulate.paper, simulate.kang_schafer, simulate.curved]


@pytest.mark.parametrize("design", DESIGNS)
def test_a_seed_gives_one_data_set(design):
    first, again, other = (design(50, random_state=seed).frame for seed in (1, 1, 2))
    pd.testing.assert_frame_equal(first, again)
    assert not first.equals(other)
    with pytest.raises(ValueError, match="n, the number of rows"):
        design(1e3)


@pytest.mark.parametrize("design", DESIGNS)
def test_the_right_outcome_model_recovers_the_stated_effects(design):
    data = design(100_000, random_state=0)
    frame, columns = data.frame, sm.add_constant(data.frame[data.outcome_covariates])
    control, treated = (
        sm.OLS(frame.y[frame.a == arm], columns[frame.a == arm]).fit().predict(columns)
        for arm in (0, 1)
    )
    effects = treated - control
    found = {"ate": effects, "att": effects[frame.a == 1], "atc": effects[frame.a == 0]}
    assert {name: e.mean() for name, e in found.items()} == pytest.approx(data.effects, abs=0.08)


@pytest.mark.parametrize(
    ("design", "options", "slopes"),
    [
        (simulate.paper, {"strength": 0.3}, [0.3] * 4 + [-0.3] * 4 + [0.3, -0.3] * 2),
        (simulate.kang_schafer, {}, [-1, 0.5, -0.25, -0.1]),
        (simulate.curved, {"strength": 1, "bend": 0.5}, [1, -0.5, 0.5, 0, 0.5]),
    ],
)
def test_the_right_score_model_recovers_the_stated_slopes(design, options, slopes):
    data = design(50_000, random_state=0, **options)
    fit = sm.Logit(data.frame.a, sm.add_constant(data.frame[data.propensity_covariates]))
    assert fit.fit(disp=False).params.iloc[1:].tolist() == pytest.approx(slopes, abs=0.05)
