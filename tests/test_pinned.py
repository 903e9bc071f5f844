"""Each kind of option gives the numbers of 0.5.0, under the default and the robust preset."""

import json
from pathlib import Path

import pytest

from dowhy_amw.alerts.estimate import Bias, Matching
from dowhy_amw.alerts.results import Groups
from tests.helpers import allowing
from tests.pinned import PRESETS, numbers_of

pytestmark = allowing(
    Matching.RARE_LABELS,
    Matching.WITHOUT_BALANCING,
    Bias.ALONG_SCORE,
    Bias.MISSED_TERMS,
    Groups.NOT_MODELLED,
    Matching.MEANS_DIFFER,
)

RELEASED, FLEXIBLE = (
    json.loads((Path(__file__).parent / name).read_text("utf-8"))
    for name in ("pinned_0_5_0.json", "pinned_flexible.json")
)


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(case, marks=[pytest.mark.slow] * case.startswith("default"))
        for case in RELEASED
    ],
)
def test_a_released_number_has_not_moved(case):
    preset, study = case.split("/")
    *numbers, low, high = numbers_of(study, PRESETS[preset])
    *released, released_low, released_high = RELEASED[case]
    assert numbers == pytest.approx(released, rel=1e-5, abs=1e-8)
    # The sensitivity bounds were too narrow, though by little with this much overlap.
    assert 1 - 1e-4 < (high - low) / (released_high - released_low) < 1.2


@pytest.mark.slow
@pytest.mark.parametrize("case", FLEXIBLE)
def test_the_flexible_preset_has_not_moved_by_accident(case):
    """Record these again when the method changes. Single precision differs between processors."""
    expected = FLEXIBLE[case][:4]
    found = numbers_of(case.split("/")[1], {"preset": "flexible"})[:4]
    assert found == pytest.approx(expected, abs=expected[1] / 4)
