import numba
import numpy as np
import pytest

from dowhy_amw.core import compiled
from dowhy_amw.core.matching import matcher
from tests.helpers import amw


def fresh_loop(monkeypatch, turns):
    loop = compiled.Loop(matcher._mark_windows._function)
    monkeypatch.setattr(compiled, "_TURNS_IN_PYTHON", turns)
    monkeypatch.setattr(matcher, "_mark_windows", loop)
    return loop


@pytest.mark.filterwarnings("ignore::dowhy_amw.AMWWarning")
@pytest.mark.parametrize("options", [{}, {"sample_weight": "w", "exact": "site", "caliper": 0.3}])
def test_python_and_numba_give_the_same_bits(frame, monkeypatch, options):
    frame, found = frame.round().assign(w=1 + frame.index % 3, site=frame.index % 2), []
    for turns in (10**9, 0):
        loop = fresh_loop(monkeypatch, turns)
        result = amw(frame, k=7, num_simulations=3, **options)
        found.append([*result.weights, result.std_error(), *result.matches().share])
        assert (loop._compiled is None) == bool(turns)
    assert np.array_equal(*found)


def test_a_cache_that_cannot_be_used_is_done_without(frame, monkeypatch):
    expected, njit = amw(frame, k=5).estimate, numba.njit

    def without_a_folder(function, cache=False, **settings):
        if cache:
            raise RuntimeError("cannot cache function: no locator available")
        return njit(function, **settings)

    monkeypatch.setattr(numba, "njit", without_a_folder)
    fresh_loop(monkeypatch, 0)
    assert amw(frame, k=5).estimate == expected
