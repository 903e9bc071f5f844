"""Values from an independent brute-force implementation, reproduced through DoWhy."""

import pytest

from tests.helpers import Host
from tests.studies import load


def effects(study, sizes, **params):
    frame, covariates = load(study)
    assert (len(frame), frame.a.sum()) == sizes
    # DoWhy's default search for the smallest set is slow with this many confounders.
    host = Host(frame, covariates, method_name="maximal-adjustment")
    return [host.estimate(params, target_units=target).value for target in ("ate", "att", "atc")]


def test_nsw():
    found = effects("nsw", (445, 185), k=16)
    assert found == pytest.approx([1591.684066, 1859.545247, 1401.090534], rel=1e-6)


@pytest.mark.filterwarnings("ignore::dowhy_amw.OverlapWarning")
@pytest.mark.filterwarnings("ignore::dowhy_amw.BiasWarning")
def test_nsw_against_cps():
    found = effects("cps", (16177, 185), k=5)
    assert found == pytest.approx([-5041.548839, 1666.014098, -5119.143833], rel=1e-6)


def test_actg_175():
    found = effects("actg", (1342, 670), k=12)
    assert found == pytest.approx([40.851995, 41.857638, 39.849346], rel=1e-6)


def test_right_heart_catheterization():
    found = effects("rhc", (5735, 2184), k=29, match_on="probability")
    assert found == pytest.approx([-0.058894, -0.064061, -0.055716], abs=5e-5)
