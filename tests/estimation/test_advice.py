"""Warnings that must fit the case: their cause, their size and their remedy."""

import ast
import re

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from dowhy_amw import AMWWarning, BiasWarning, OverlapWarning, compare
from dowhy_amw.core.bias.survey_weights import ratio_bias
from tests.helpers import amw, confounded


@pytest.mark.filterwarnings("ignore::dowhy_amw.BiasWarning")
@pytest.mark.parametrize(
    ("cluster", "unit"), [("district", "clusters of 'district'"), (None, "rows")]
)
def test_a_few_heavy_units_are_given_as_the_reason(cluster, unit):
    frame = confounded(400).assign(district=np.arange(400) // 10, w=1.0)
    frame.loc[: 19 if cluster else 1, "w"] = 60.0
    with pytest.warns(AMWWarning) as caught:
        amw(frame, preset="robust", cluster=cluster, sample_weight="w")
    assert any(f"A few {unit} carry the estimate" in str(own.message) for own in caught)


@pytest.mark.filterwarnings("ignore::dowhy_amw.BiasWarning")
@pytest.mark.parametrize("target", ["att", "atc"])
def test_the_advice_on_overlap_mends_it(target):
    rng = np.random.default_rng(0)
    x = rng.normal(size=1000)
    frame = pd.DataFrame(
        {"x": x, "a": rng.binomial(1, expit(5 * x)), "y": x + rng.normal(size=1000)}
    )
    with pytest.warns(OverlapWarning, match="Try trim=") as caught:
        before = amw(frame, ["x"], k=5, target=target)
    trim = re.search(r"Try trim=(\S+),", str(caught.pop(OverlapWarning).message))[1]
    after = amw(frame, ["x"], k=5, target=target, trim=ast.literal_eval(trim))
    assert not after.overlap().num_stranded.any()
    assert after.std_error() < before.std_error()


@pytest.mark.parametrize("count", [1, 3, 20])
def test_the_bias_of_a_few_weighted_matches_is_that_of_drawing_them(count):
    rng = np.random.default_rng(0)
    values = rng.normal(size=500)
    weights = np.exp(values + rng.normal(size=500) / 2)
    drawn = rng.integers(500, size=(200_000, count))
    means = (weights * values)[drawn].sum(axis=1) / weights[drawn].sum(axis=1)
    expected = means.mean() - np.average(values, weights=weights)
    assert ratio_bias(values, weights, count) == pytest.approx(expected, rel=0.04)


def test_case_control_weights_warn_only_where_the_bias_matters():
    rng = np.random.default_rng(0)
    x = rng.normal(size=60_000)
    a = rng.binomial(1, expit(x / 2))
    frame = pd.DataFrame({"x": x, "a": a, "y": rng.binomial(1, expit(-3.5 + a / 2 + x / 2))})
    truth = (expit(-3 + x / 2) - expit(-3.5 + x / 2))[a == 1].mean()
    frame = frame.assign(w=20 - 19 * frame.y)[(frame.y == 1) | (frame.index % 20 == 0)]
    options = {"sample_weight": "w", "inference": "analytic", "target": "att"}
    fine = amw(frame, ["x"], k=60, **options)
    assert abs(fine.estimate - truth) < 2 * fine.std_error()
    with pytest.warns(BiasWarning, match="goes with the outcome"):
        biased = amw(frame, ["x"], k=2, **options)
    assert abs(biased.estimate - truth) > 4 * biased.std_error()


@pytest.mark.filterwarnings(
    "ignore:(Poor overlap|The interval for|Matching left|There are few|A few)"
)
def test_compare_marks_an_impossible_difference():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"a": rng.binomial(1, 0.5, 200), "y": rng.binomial(1, 0.5, 200), "e": 0.5})
    frame.loc[0] = 1, 1, 1e-4
    options = {"propensity_score": "e", "inference": "analytic", "k": 5}
    with pytest.warns(AMWWarning, match="impossible for 'AIPW'"):
        table = compare(frame, "a", "y", [], methods=["AMW", "AIPW"], **options)
    assert table.estimate[1] > 1
    assert table.note.str.startswith("Impossible").tolist() == [False, True]


def test_a_result_shows_an_interval_that_is_at_hand(frame, resampling_runs):
    result = amw(frame, k=5, num_simulations=50)
    assert "conf_int" not in repr(result)
    assert not resampling_runs
    for own in (result, amw(frame, preset="robust")):
        assert "conf_int=({:.6g}, {:.6g})".format(*own.conf_int()) in repr(own)
