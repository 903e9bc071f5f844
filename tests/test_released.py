"""What programs written against a release rely on: its signatures and its seeded results."""

import pytest

import dowhy_amw
from dowhy_amw.alerts.estimate import Bias, Matching
from dowhy_amw.alerts.results import Groups
from tests.helpers import allowing, quiet
from tests.releases.cases import CASES
from tests.releases.record import new_signatures, parameters, pinned_results, pinned_signatures

SIGNATURES, RESULTS = pinned_signatures(), pinned_results()
STUDIES_WARNINGS = allowing(
    Matching.RARE_LABELS,
    Matching.WITHOUT_BALANCING,
    Bias.ALONG_SCORE,
    Bias.MISSED_TERMS,
    Groups.NOT_MODELLED,
    Matching.MEANS_DIFFER,
)


def test_the_public_names():
    assert dowhy_amw.__all__ == [
        "AMWLearner",
        "AMWResult",
        "AMWResults",
        "AMWWarning",
        "ArmResults",
        "AugmentedMatchWeightingEstimator",
        "BiasWarning",
        "OverlapWarning",
        "check_design",
        "compare",
        "estimate_amw",
        "plot_comparison",
        "pool",
        "simulate",
    ]


def test_everything_is_pinned_as_soon_as_it_exists():
    """If this fails, run ``python -m tests.releases.record``."""
    assert list(new_signatures()) == []
    assert set(RESULTS) == set(CASES)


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


def marked(case):
    is_slow = case.startswith(("default/", "flexible/"))
    warnings = STUDIES_WARNINGS if "/" in case else [quiet]
    return pytest.param(case, marks=[*warnings, *[pytest.mark.slow] * is_slow])


@pytest.mark.parametrize("case", [*map(marked, CASES)])
def test_a_seeded_result_has_not_moved(case):
    tolerance = {"rel": 1e-6, "abs": 1e-9}
    if case.startswith("flexible/"):
        # It works in single precision. Another processor's kernels moved it by far less than this.
        _, std_error, *_ = RESULTS[case]["numbers"]
        tolerance = {"abs": std_error / 50}
    for part, numbers in CASES[case]().items():
        assert numbers == pytest.approx(RESULTS[case][part], **tolerance)
