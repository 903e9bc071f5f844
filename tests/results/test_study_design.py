"""check_design gives the estimate's scores and matches, and says who has no counterpart."""

import pickle
import re

import numpy as np
import pytest
from pandas.testing import assert_frame_equal, assert_series_equal
from sklearn.ensemble import RandomForestClassifier

from dowhy_amw import check_design
from dowhy_amw.alerts.estimate import Matching
from tests.helpers import X, allowing, amw, confounded, words

pytestmark = allowing(Matching.MEANS_DIFFER, Matching.SHAPES_DIFFER, Matching.UNMATCHED)


@pytest.mark.parametrize(
    "options",
    [
        {"k": 7, "target": "att", "caliper": 0.1},
        {"preset": "flexible", "cluster": "family", "trim": 0.1},
        {"preset": "robust", "propensity_model": RandomForestClassifier(10), "exact": "site"},
    ],
)
def test_a_design_has_the_estimates_scores_and_matches(frame, options):
    frame = frame.assign(family=frame.index // 4, site=frame.index % 2)
    design = check_design(frame.drop(columns="y"), "a", X, random_state=0, **options)
    result = amw(frame, **options)
    assert_series_equal(design.propensity, result.propensity)
    assert_series_equal(pickle.loads(pickle.dumps(design)).weights, result.weights)
    for name in ("matches", "balance", "overlap", "table_one"):
        assert_frame_equal(getattr(design, name)(), getattr(result, name)())


def test_a_design_says_who_has_no_counterpart_and_what_each_choice_keeps(tmp_path):
    frame = confounded(1000).assign(age=lambda df: 30 + np.arange(1000) % 41)
    frame.loc[frame.age > 60, "a"] = 1
    design = check_design(frame, "a", [*X, "age"])
    summary, kept = " ".join(design.summary().split()), design.propensity.between(0.1, 0.9).sum()
    assert (
        f"No control row has age over 60, and {(frame.age > 60).sum()} treated rows do." in summary
    )
    assert f"ATE, trim=0.1: {kept} rows" in summary
    sizes = check_design(frame, "a", [*X, "age"], target="att").overlap().effective_size
    assert re.search(
        rf"ATT: {frame.a.sum()} rows, .*? sizes {sizes.treated:.0f} and {sizes.control:.0f}",
        summary,
    )
    text = words(design.report(tmp_path / "d.html", labels={"age": "Age (years)"}))
    assert "No control row has Age (years) over 60" in text
    assert not re.search("None|outcome was predicted", text)
    for option, message in (
        ({"k": "cv"}, "needs an outcome"),
        ({"event": "y"}, "event has nothing"),
    ):
        with pytest.raises(ValueError, match=message):
            check_design(frame, "a", X, **option)
