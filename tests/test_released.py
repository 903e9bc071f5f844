"""What programs written against a release rely on: its signatures and its seeded results."""

import inspect
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression, Ridge

import dowhy_amw
from dowhy_amw import AMWLearner, compare, simulate
from tests.helpers import Host, X, amw, confounded, with_modifiers

RELEASES = [
    json.loads(path.read_text("utf-8"))
    for path in sorted(Path(__file__).parent.glob("released_*.json"))
]
RESULTS = {case: values for own in RELEASES for case, values in own["results"].items()}
SIGNATURES = [pair for own in RELEASES for pair in own["signatures"].items()]


def parameters(path):
    found = dowhy_amw
    for name in path.split("."):
        found = getattr(found, name)
    if not callable(found):
        return []
    listed = inspect.signature(found).parameters.values()
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in listed
    ]


def untidy():
    frame = confounded(600).assign(site=np.arange(600) // 10)
    frame["band"] = pd.cut(frame.x2, [-9, -0.5, 0.5, 9], labels=["low", "mid", "high"])
    frame.loc[::17, "band"] = frame.loc[::13, "x1"] = np.nan
    return frame


def numbers(result):
    return [result.estimate, result.k, result.std_error(), *result.conf_int(), result.p_value()]


def three_levels():
    frame = confounded(600)
    return frame.assign(a=frame.a.mask(frame.index % 4 == 0, 2))


def learner():
    frame = untidy()
    fitted = AMWLearner(k=9, missing="indicator", random_state=0).fit(
        frame.y, frame.a, X=frame[["x1", "band"]], W=frame[["x0"]], inference="analytic"
    )
    return [*fitted.coefficients().to_numpy().ravel(), fitted.att(), *fitted.ate_interval()]


def conditional():
    host = Host(with_modifiers(600), edges=[("flag", "y")])
    return host.estimate({"k": 6, "inference": "analytic"}).get_conditional_intervals().to_numpy()


def rivals():
    methods = ["AMW", "regression", "IPW", "AIPW", "AIPW clipped", "score matching"]
    table = compare(confounded(), "a", "y", X, methods=methods, k=7, inference="analytic")
    return table[["estimate", "conf_low", "conf_high"]].to_numpy()


def robust(frame=None, **options):
    return numbers(amw(confounded(600) if frame is None else frame, preset="robust", **options))


def designed():
    weights = np.random.default_rng(0).uniform(0.5, 2, 600)
    return confounded(600).assign(w=weights, site=np.arange(600) % 3)


def visits():
    frame = confounded(600)
    frame["later"] = (frame.y + frame.x0**2).mask(frame.index % 5 == 0)
    options = {"preset": "robust", "missing_outcomes": "weight"}
    table = dowhy_amw.estimate_amw(frame, "a", ["y", "later"], X, **options).tidy()
    return table[["estimate", "std_error", "simultaneous_low"]].to_numpy()


def skewed():
    frame = confounded(600)
    return frame.assign(y=np.exp(frame.y / 3))


CASES = {
    "robust": robust,
    "robust att": lambda: robust(confounded(600, binary=True), target="att"),
    "robust skewed": lambda: robust(skewed()),
    "robust bootstrap": lambda: robust(inference="bootstrap", num_simulations=40),
    "robust own models": lambda: robust(skewed(), outcome_model=Ridge()),
    "robust design": lambda: robust(designed(), sample_weight="w", exact="site", trim=0.1),
    "robust selection": lambda: robust(covariate_selection="double", caliper=0.05),
    "formula": lambda: numbers(amw(skewed(), "~ x0 + I(x0**2) + x1:x2", num_simulations=40)),
    "visits": visits,
    "default": lambda: numbers(amw(confounded())),
    "binary att": lambda: amw(confounded(binary=True), k=8, target="att").risk_ratio(),
    "binary analytic": lambda: numbers(amw(confounded(binary=True), k=8, inference="analytic")),
    "spline": lambda: numbers(
        amw(confounded(), k="rule", score_adjustment="spline", inference="analytic")
    ),
    "subgroup": lambda: numbers(
        amw(confounded(), k=9, target=lambda df: df.x0 > 0, inference="analytic")
    ),
    "untidy": lambda: numbers(
        amw(untidy(), ["x0", "x1", "band"], k=9, cluster="site", missing="indicator")
    ),
    "three levels": lambda: numbers(amw(three_levels(), k=9, inference="analytic")),
    "own models": lambda: numbers(
        amw(confounded(), propensity_model=LogisticRegression(tol=1e-10), outcome_model=Ridge())
    ),
    "sensitivity": lambda: amw(confounded(), k=9, inference="analytic").sensitivity().conf_bounds,
    "balance": lambda: amw(confounded(), k=9).balance().to_numpy()[:, :6],
    "learner": learner,
    "conditional": conditional,
    "rivals": rivals,
    "simulate": lambda: simulate.paper(5, random_state=0).frame.y,
}


@pytest.mark.parametrize(("path", "released"), SIGNATURES, ids=[path for path, _ in SIGNATURES])
def test_a_released_call_still_binds(path, released):
    now = parameters(path)
    positional = [p for p in released if p[1] == "POSITIONAL_OR_KEYWORD"]
    assert [p[0] for p in now[: len(positional)]] == [p[0] for p in positional]
    by_name = {name: (kind, default) for name, kind, default in now}
    for name, kind, default in released:
        assert by_name.pop(name)[0] == kind
        assert default in (None, next(p[2] for p in now if p[0] == name))
    assert all(default or kind.startswith("VAR") for kind, default in by_name.values())


@pytest.mark.filterwarnings("ignore::dowhy_amw.AMWWarning")
@pytest.mark.parametrize("case", CASES)
def test_a_seeded_result_has_not_moved(case):
    # The sensitivity bounds were too narrow, though by little with this much overlap.
    moved = 0.003 if case == "sensitivity" else 1e-9
    assert np.ravel(CASES[case]()) == pytest.approx(RESULTS[case], rel=1e-6, abs=moved)
