"""The benchmark of designs drawn by lot states the truth, and pairs like with like."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.designs.lottery import design_of
from benchmarks.lottery import paired


@pytest.mark.parametrize("seed", [0, 2, 5, 9, 16, 20])
@pytest.mark.slow
def test_weighting_by_the_true_score_finds_a_designs_truth(seed):
    design = design_of(seed)
    estimates = []
    for number in range(40):
        case = design.draw(number)
        a, y = case.frame.a, case.frame.y
        residuals = y - np.where(a, design.treated, design.untreated)
        weights = (a - design.score) / (design.score * (1 - design.score))
        estimates.append(np.mean(design.treated - design.untreated + weights * residuals))
    error = np.std(estimates) / np.sqrt(40)
    assert np.mean(estimates) == pytest.approx(case.truth["ate"], abs=3.5 * error)
    assert design.draw(0).frame.equals(design_of.__wrapped__(seed).draw(0).frame)


def test_a_ratio_leaves_out_what_either_side_failed_on_and_times_of_other_runs():
    index = pd.MultiIndex.from_product([[0], [0, 1]], names=["seed", "draw"])
    same = dict.fromkeys(
        ["length", "coverage", "seconds", "rows_squared_error", "rows_coverage"], 1
    )
    ours = pd.DataFrame({"squared_error": [1, 100], "run": "now", **same}, index)
    theirs = pd.DataFrame({"squared_error": [4, np.nan], "run": "before", **same}, index)
    ratios = paired(ours, theirs).loc[0]
    assert ratios.RMSE == 0.5
    assert np.isnan(ratios.time)
