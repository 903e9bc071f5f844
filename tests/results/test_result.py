"""The result's contract, and the promises about seeds and the caller's data."""

import pickle
import random

import joblib
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from tests.helpers import amw


def test_it_cannot_be_changed(frame):
    result = amw(frame)
    with pytest.raises(AttributeError):
        result.estimate = 0
    for name in ("weights", "propensity", "k_selection"):
        before = getattr(result, name).copy()
        handed_out = getattr(result, name)
        handed_out.iloc[0] = -1
        assert getattr(result, name).equals(before)


def test_it_pickles_before_and_after_inference(frame):
    result = amw(frame, k=5, target=lambda df: df.x0 > 0, num_simulations=50, random_state=None)
    early = pickle.dumps(result)
    expected = result.tidy()
    for stored in (early, pickle.dumps(result)):
        assert_frame_equal(pickle.loads(stored).tidy(), expected, check_exact=True)


def test_later_edits_to_the_frame_do_not_reach_it(frame):
    expected = amw(frame.copy(), k=5, num_simulations=50).conf_int()
    result = amw(frame, k=5, num_simulations=50)
    frame.loc[:200, ["y", "x0", "a"]] = 0
    assert result.conf_int() == expected


def test_the_frame_and_the_global_random_state_are_left_alone(frame):
    def global_state():
        return pickle.dumps((np.random.get_state(), random.getstate()))  # noqa: NPY002

    def meddling(df):
        return df.pop("x0") > 0

    before, state = frame.copy(), global_state()
    amw(frame, target=meddling, k_grid=[5, 9], num_simulations=50, random_state=None).tidy()
    assert_frame_equal(frame, before)
    assert global_state() == state


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([7] * 400),
        pd.Index([f"row {-i}" for i in range(400)]),
        pd.MultiIndex.from_product([range(200), ["b", "a"]]),
    ],
)
def test_the_index_is_kept_and_changes_nothing(frame, index):
    plain, indexed = (amw(data, num_simulations=50) for data in (frame, frame.set_axis(index)))
    assert_frame_equal(indexed.tidy(), plain.tidy(), check_exact=True)
    assert indexed.weights.index.equals(index)
    assert indexed.propensity.index.equals(index)


@pytest.mark.parametrize("backend", ["loky", "threading"])
@pytest.mark.slow
def test_workers_change_nothing(frame, backend):
    serial = amw(frame, num_simulations=50)
    with joblib.parallel_config(backend=backend):
        parallel = amw(frame, num_simulations=50, n_jobs=2)
        assert_frame_equal(parallel.tidy(), serial.tidy(), check_exact=True)
    assert_frame_equal(parallel.k_selection, serial.k_selection, check_exact=True)


def test_an_unseeded_result_can_be_reproduced(frame):
    first, second = (amw(frame, k=5, num_simulations=50, random_state=None) for _ in range(2))
    again = amw(frame, k=5, num_simulations=50, random_state=first.random_state)
    assert again.conf_int() == first.conf_int() != second.conf_int()


@pytest.mark.parametrize("generator", [np.random.default_rng, np.random.RandomState])
def test_a_generator_serves_as_a_seed(frame, generator):
    seeds = [amw(frame, k=5, random_state=generator(seed)).random_state for seed in (1, 1, 2)]
    assert seeds[0] == seeds[1] != seeds[2]


def test_tidy_and_summary_report_the_result(frame):
    result = amw(frame, k=5, target="att", num_simulations=50, confidence_level=0.9)
    row = result.tidy().iloc[0]
    assert (row.target, row.k, row.estimate) == ("att", 5, result.estimate)
    assert (row.conf_low, row.conf_high) == result.conf_int(0.9) != result.conf_int(0.8)
    assert result.k_selection is None
    for text in ("over the treated rows", "90% interval", "5, fixed", f"{frame.a.sum()} treated"):
        assert text in result.summary()
