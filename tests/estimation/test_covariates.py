import numpy as np
import pandas as pd
import pytest

from benchmarks.selection import draw
from dowhy_amw.alerts.estimate import Overlap
from tests.helpers import Host, X, allowing, amw, confounded

pytestmark = allowing(Overlap.POOR)


def data(cell="instruments", seed=0):
    frame = draw(cell, np.random.default_rng(seed))
    return frame, list(frame.columns.drop(["a", "y"]))


def test_the_outcome_lasso_leaves_the_instruments_and_the_double_keeps_them(door):
    frame, names = data()
    result = door(frame, names, k=9, covariate_selection="outcome")
    assert result.selected_covariates == ["x0", "x1"]
    assert result.estimate == pytest.approx(amw(frame, ["x0", "x1"], k=9).estimate)
    assert list(result.balance().index) == names
    assert {*door(frame, names, k=9, covariate_selection="double").selected_covariates} >= {
        *names[:6]
    }


def test_neither_units_nor_the_seed_matter():
    frame, names = data()
    scaled = frame.assign(x0=frame.x0 * 1e-8, x7=frame.x7 * 1e8, y=frame.y * 1e5)
    one, other = (
        amw(rows, names, k=9, covariate_selection="double", random_state=seed)
        for seed, rows in enumerate([frame, scaled])
    )
    assert one.selected_covariates == other.selected_covariates


def test_more_columns_than_rows():
    frame, names = data("500 columns")
    result = amw(frame, names, preset="robust", covariate_selection="double")
    assert {*names[:4]} <= {*result.selected_covariates}
    assert len(result.selected_covariates) < 10
    assert result.estimate == pytest.approx(1, abs=3 * result.std_error())


def test_a_factor_goes_whole_and_strata_and_modifiers_stay():
    frame, _ = data()
    frame = frame.assign(
        g=pd.Categorical(frame.index % 5),
        site=frame.index % 3,
        idle=pd.Categorical(frame.index % 7),
    )
    frame["y"] += 2 * (frame.g == 3) + frame.x9 * (2 * frame.a - 1)
    host = Host(
        frame,
        ["x0", "x1", "x9", "g", "site", "idle"],
        edges=[("x8", "y")],
        method_name="maximal-adjustment",
    )
    estimate = host.estimate({"k": 9, "covariate_selection": "outcome", "exact": "site"})
    assert {*estimate.result.selected_covariates} == {"x0", "x1", "x8", "x9", "g", "site"}
    assert sum(name.startswith("g =") for name in estimate.result.score_coefficients().index) == 4
    assert host.refute(
        estimate, "random_common_cause", num_simulations=5
    ).new_effect == pytest.approx(estimate.value, abs=0.05)


@pytest.mark.filterwarnings("ignore::dowhy_amw.AMWWarning")
@pytest.mark.parametrize("seed", range(8))
def test_a_copy_of_a_covariate_does_not_change_the_selection(seed):
    rng = np.random.default_rng(seed)
    weak = pd.DataFrame(rng.normal(size=(300, 6))).add_prefix("w")
    frame = confounded(300, seed).join(weak)
    frame["y"] += weak @ np.linspace(0.08, 0.2, 6)
    copies = -3 * frame[[*X, *weak]].add_suffix(" again") + 1
    plain, doubled = (
        amw(frame.join(copies), names, k=5, covariate_selection="double")
        for names in ([*X, *weak], [*X, *weak, *copies])
    )
    assert doubled.estimate == pytest.approx(plain.estimate)
