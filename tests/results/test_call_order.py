"""No answer depends on an earlier call, on a result or on its copy."""

import copy
import pickle
import re
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.helpers import Host, X, amw, confounded, three_arms

FRAME = confounded(300)
FRAME["y"] += FRAME.a * (FRAME.x0 + FRAME.x1)
TIMES = FRAME.assign(y=np.exp(-FRAME.y / 4), died=FRAME.index % 5 > 0)
MAKERS = {
    "flexible": lambda: amw(FRAME, preset="flexible"),
    "dowhy": lambda: Host(FRAME).estimate({"k": 2, "num_simulations": 40}),
    "arms": lambda: amw(three_arms(300), treatment_value=[1, 2], k=9, num_simulations=10),
    "survival": lambda: amw(TIMES, k=9, num_simulations=10, event="died", horizon=1),
}
COPIES = [copy.copy, copy.deepcopy, lambda own: pickle.loads(pickle.dumps(own))]


@cache
def top(held_out):
    effects = MAKERS["flexible"]().conditional_effects(held_out=held_out).estimate
    return effects > effects.median()


CALLS = {
    "flexible": {
        "print": repr,
        "summary": lambda r: r.summary(),
        "interval": lambda r: r.conf_int(0.8),
        "weighted rows": lambda r: r.matched_data(),
        "rows": lambda r: r.conditional_effects(),
        "held out": lambda r: r.conditional_effects(held_out=True),
        "ranked groups": lambda r: r.effects_by(top(True)).tidy(),
        "their print": lambda r: str(r.effects_by(top(True))),
        "fitted groups": lambda r: r.effects_by(top(False)).tidy(),
        "ranked rule": lambda r: r.policy_value(top(True)),
        "fitted rule": lambda r: r.policy_value(top(False)),
        "priority": lambda r: r.targeting(budget=0.5, priority=top(True)).tidy(),
        "a learnt cut": lambda r: r.targeting(cost=2, priority="x0").predict(),
        "cuts": lambda r: r.policy_value(FRAME.x0 > FRAME.x0.median()),
        "heterogeneity": lambda r: r.heterogeneity().p_value(),
    },
    "dowhy": {
        # A print shows the interval once it has been computed, and never starts the bootstrap.
        "print": lambda e: (e.get_confidence_intervals(), str(e), repr(e.result)),
        "few draws": lambda e: e.get_standard_error(num_simulations=5),
        "analytic": lambda e: e.get_confidence_intervals(method="analytic"),
        "another level": lambda e: e.get_confidence_intervals(confidence_level=0.5),
        "test": lambda e: e.test_stat_significance(),
        "summary": lambda e: e.result.summary(),
        "groups": lambda e: e.get_conditional_intervals(X[0], 2),
        "sensitivity": lambda e: str(e.result.sensitivity()),
    },
    "arms": {
        "contrasts": lambda r: r.contrasts(),
        "means": lambda r: r.means(),
        "test": lambda r: r.p_value(),
        "one arm": lambda r: r[2].conf_int(0.5),
        "its groups": lambda r: r[2].effects_by("x1", 2).tidy(),
        "rule": lambda r: r.policy_value(lambda rows: 1 + (rows.x1 < 0)),
    },
    "survival": {
        "early": lambda r: r.survival_curves([0.3, 0.5], level=0.5),
        "late": lambda r: r.survival_curves([0.5, 1], level=0.5),
        "risks": lambda r: r.risks(level=0.5),
        "summary": lambda r: r.summary(),
    },
}


def answer(call, result):
    """Return what a call gives, and whether it says that the outcomes were seen."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = call(result)
    is_doubted = any("this result's own predict" in str(warning.message) for warning in caught)
    return found.to_csv() if isinstance(found, pd.DataFrame | pd.Series) else found, is_doubted


@cache
def unused(kind):
    return pickle.dumps(MAKERS[kind]())


@cache
def when_fresh(kind, name):
    return answer(CALLS[kind][name], MAKERS[kind]())


@pytest.mark.filterwarnings("ignore::dowhy_amw.AMWWarning")
@pytest.mark.parametrize("kind", CALLS)
@settings(max_examples=4, derandomize=True, deadline=None, database=None)
@given(data=st.data())
def test_calls_in_any_order_give_the_answers_of_a_fresh_result(kind, data):
    steps = data.draw(st.permutations([*CALLS[kind], *COPIES]))
    results = [pickle.loads(unused(kind))]
    for step in steps:
        result = results[data.draw(st.integers(0, len(results) - 1))]
        if callable(step):
            results.append(step(result))
        else:
            assert answer(CALLS[kind][step], result) == when_fresh(kind, step), step


@pytest.mark.parametrize("inference", ["bootstrap", "analytic"])
def test_a_few_draws_for_one_call_do_not_reach_the_print(host, inference):
    estimate = host.estimate({"k": 20, "inference": inference})
    before = str(estimate), repr(estimate.result)
    estimate.get_standard_error(method="bootstrap", num_simulations=5)
    assert (str(estimate), repr(estimate.result)) == before
    low, high = estimate.get_confidence_intervals()
    estimate.get_standard_error(method="bootstrap", num_simulations=5)
    assert f"is {low:.6g} to {high:.6g}" in str(estimate)


@pytest.mark.filterwarnings("ignore::dowhy_amw.AMWWarning")
def test_a_report_has_the_warnings_of_groups_that_were_looked_at_before(tmp_path):
    result = amw(FRAME, preset="robust")
    looked_at, fresh = (result.effects_by("x2", bins=[0, 2.1]) for _ in range(2))
    looked_at.tidy()
    pages = [result.report(tmp_path / "r.html", add=own).read_text() for own in (looked_at, fresh)]
    first, second = (re.findall(r"\d of 3 groups [^.]*", page) for page in pages)
    assert first == second
    assert any("fewer than 10 rows" in warning for warning in first)
