import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from dowhy_amw.core.matching.matcher import Matcher
from tests.naive import match_weights

SCORES = {
    "continuous": lambda rng, n: rng.normal(size=n),
    "heavy ties": lambda rng, n: rng.integers(4, size=n).astype(float),
    "all tied": lambda rng, n: np.full(n, 0.3),
    "equal steps": lambda rng, n: -1.7 + 0.1 * rng.integers(15, size=n),
    "rounded unevenly": lambda rng, n: rng.integers(5, size=n) + 1e-14 * rng.normal(size=n),
    "poor overlap": lambda rng, n: rng.normal(rng.choice([-4, 4]), size=n).round(1),
}


def weights(donors, focal, k):
    donors, focal = np.sort(donors).astype(float), np.sort(focal).astype(float)
    matcher = Matcher(donors, np.ones(len(donors), int), focal, np.ones(len(focal), int))
    return matcher.weights(k)


@pytest.mark.parametrize("kind", SCORES)
@pytest.mark.parametrize("most_copies", [1, 4])
def test_equals_brute_force(kind, most_copies):
    rng = np.random.default_rng(0)
    for _ in range(60):
        donors, focal = (np.sort(SCORES[kind](rng, rng.integers(1, 40))) for _ in range(2))
        copies, demand = (rng.integers(1, most_copies + 1, len(s)) for s in (donors, focal))
        matcher = Matcher(donors, copies, focal, demand)
        for k in {1, rng.integers(1, copies.sum() + 1), copies.sum()}:
            found = np.repeat(matcher.weights(k), copies)
            expected = match_weights(np.repeat(donors, copies), np.repeat(focal, demand), k)
            assert_allclose(found, expected, atol=1e-11)
            assert_array_equal(found == 0, expected == 0)
            assert found.sum() == pytest.approx(demand.sum())
            values = rng.normal(size=len(donors))
            total = expected @ np.repeat(values, copies)
            assert matcher.totals(values, [k])[0] == pytest.approx(total, abs=1e-9)


def test_ties_on_both_sides_share_the_slots_left():
    assert_allclose(weights([0.1, 0.2, 0.3, 0.3, 0.5], [0.2], 2), [1 / 6, 1 / 2, 1 / 6, 1 / 6, 0])


def test_close_scores_that_really_differ_do_not_tie():
    assert_array_equal(weights([1e-8, 2e-8], [0], 1), [1, 0])


def test_a_remote_seeker_still_takes_its_nearest():
    assert_array_equal(weights([0, 0.001, 0.002], [1e18], 1), [0, 0, 1])


def test_k_above_the_donors_takes_them_all():
    assert_allclose(weights([0, 1, 5], [0, 0, 9], 10), [1, 1, 1])


@pytest.mark.parametrize("kind", ["continuous", "heavy ties"])
def test_memory_is_linear_whatever_k(kind):
    rng, n = np.random.default_rng(0), 100_000
    donors, focal = SCORES[kind](rng, n), SCORES[kind](rng, n)
    tracemalloc.start()
    total = weights(donors, focal, n // 2).sum()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert total == pytest.approx(n)
    assert peak < 30 * donors.nbytes
