import pickle

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from sklearn.linear_model import LogisticRegression, Ridge

from dowhy_amw import AMWLearner, check_design, estimate_amw, pool, version
from dowhy_amw.alerts.data import DataSet
from dowhy_amw.alerts.estimate import Bias, Matching
from tests.helpers import X, allowing, amw, confounded

pytestmark = allowing(Bias.ALONG_SCORE, DataSet.DROPPED, Matching.UNMATCHED)


@pytest.mark.parametrize("width", [3, 13])
@pytest.mark.parametrize("options", [{"k": 20}, {"preset": "robust"}, {"preset": "flexible"}])
def test_a_learner_pickles_to_at_most_four_times_its_data(width, options):
    more = pd.DataFrame(np.random.default_rng(1).normal(size=(5000, width - 3))).add_prefix("w")
    frame = confounded(5000).join(more)
    learner = AMWLearner(**options, num_simulations=50, random_state=0)
    learner.fit(frame.y, frame.a, X=frame[["x0"]], W=frame[[*X[1:], *more]])
    expected = learner.att(), *learner.ate_interval(), *learner.effect_interval(frame[:1])[0]
    saved = pickle.dumps(learner)
    assert len(saved) < 4 * frame.memory_usage().sum()
    again = pickle.loads(saved)
    assert (again.att(), *again.ate_interval(), *again.effect_interval(frame[:1])[0]) == expected


class Unrepeatable(Ridge):
    fits = 0

    def fit(self, features, y, sample_weight=None):
        Unrepeatable.fits += 1
        return super().fit(features[:, ::-1] if self.fits % 2 else features, y, sample_weight)


@pytest.mark.parametrize(
    "options",
    [
        {"covariate_selection": "double", "num_simulations": 40},
        {"preset": "robust", "target": lambda df: df.unused > 0, "missing": "drop"},
        {"preset": "flexible", "cross_fit_repeats": 2, "trim": 0.15, "target": "att"},
        {"preset": "robust", "missing_outcomes": "weight", "sample_weight": "w", "caliper": 0.1},
        {"k": 9, "outcome_model": Unrepeatable(), "propensity_model": LogisticRegression()},
    ],
)
def test_results_come_back_whole(frame, options):
    frame = frame.assign(later=frame.y + frame.x0, unused=frame.x1, w=1 + frame.index % 3)
    if {"missing", "missing_outcomes"} & {*options}:
        frame.loc[::9, "later"] = np.nan
    covariates = iter(["~ x0 + I(x1**2)", "x1", "x2"])
    results = estimate_amw(frame, "a", ["y", "later"], covariates, random_state=0, **options)
    saved = pickle.dumps(results)
    assert b"unused" not in saved
    again = pickle.loads(pickle.dumps(pickle.loads(saved)))
    assert_frame_equal(again.tidy(), results.tidy(), check_exact=True)
    assert again.summary() == results.summary()
    assert again["y"].weights.equals(results["y"].weights)


def test_a_pickle_of_another_version_names_both(frame, host, monkeypatch):
    result = amw(frame, preset="robust")
    things = [
        result,
        result.effects_by("x0"),
        result.targeting(priority="x0"),
        check_design(frame, "a", X),
        pool([result, amw(confounded(seed=1), preset="robust")]),
        host.estimate(),
        AMWLearner(k=5).fit(frame.y, frame.a, W=frame[X]),
    ]
    this = version.__version__
    with monkeypatch.context() as patch:
        patch.setattr(version, "__version__", "9.9.9")
        pickles = [pickle.dumps(thing) for thing in things]
    for saved in pickles:
        # In that version a module had another name.
        moved = saved.replace(b"estimation.shared", b"estimation.sharex")
        with pytest.raises(ValueError, match=f"dowhy-amw 9.9.9, and this is {this}"):
            pickle.loads(moved)

    with pytest.raises(ValueError, match=f"dowhy-amw 0.6.0, and this is {this}"):
        pickle.loads(b"cdowhy_amw.alerts.alert\nAlerts\n.")
