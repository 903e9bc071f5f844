"""Reading times to an event, and how each one ended."""

import numpy as np
import pandas as pd
import pytest

from dowhy_amw import AMWWarning
from tests.helpers import amw, cohort, quiet

PLAIN = {"k": 10, "inference": "analytic"}


def test_several_reasons_for_censoring(door):
    frame = cohort()
    reasons = np.where(frame.died, "died", np.where(frame.index % 2, "moved", "study ended"))
    options = {"event": "died", "horizon": 1.0, **PLAIN}
    listed = door(frame.assign(died=reasons), censored_value=["moved", "study ended"], **options)
    assert listed.conf_int() == pytest.approx(door(frame, **options).conf_int())
    with pytest.raises(ValueError, match="'study endet' is not among"):
        door(frame.assign(died=reasons), censored_value=["moved", "study endet"], **options)


def test_start_stop_rows():
    frame = cohort().assign(id=np.arange(600))
    rows = pd.concat([frame.assign(y=frame.y / 2, died=False), frame])
    with pytest.warns(AMWWarning, match="start-stop rows.*one row for each person"):
        amw(rows, event="died", horizon=1.0, cluster="id", **PLAIN)
    amw(frame.assign(id=frame.id // 3), event="died", horizon=1.0, cluster="id", **PLAIN)


@quiet
@pytest.mark.parametrize("preset", ["paper", "robust", "flexible"])
def test_a_horizon_after_everyone_in_an_arm_has_died(preset):
    frame = cohort()
    frame.loc[frame.a == 1, "y"] /= 100
    frame.loc[frame.y[frame.a == 1].idxmax(), "died"] = True
    result = amw(frame, event="died", horizon=1.0, preset=preset, **PLAIN)
    assert result.risks().risk["treated"] == pytest.approx(1, abs=0.01)
