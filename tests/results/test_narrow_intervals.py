"""Intervals under clusters, and for a median at a long horizon."""

import numpy as np
import pytest

from benchmarks import intervals
from dowhy_amw.core.joint.clusters import fit_random_effects
from tests.helpers import amw


def test_the_random_effects_invert_the_covariance_that_they_estimate():
    rng = np.random.default_rng(0)
    cluster, arm = np.arange(400).repeat(8), rng.integers(2, size=3200)
    precision = rng.uniform(0.5, 2, 3200)
    noise = rng.normal(size=400)[cluster] * np.sqrt(0.4) + rng.normal(size=3200) * np.sqrt(0.6)
    found = fit_random_effects(cluster, arm, precision, precision, noise / np.sqrt(precision), 0.9)
    assert found.row_share == pytest.approx(0.6, abs=0.05)

    weights, values = precision / found.row_share, rng.normal(size=3200)
    decorrelated = weights * (values - found.intercepts(weights * values))
    sd = 1 / np.sqrt(precision[:8])
    covariance = np.outer(sd, sd) * (0.4 + 0.6 * np.eye(8))
    assert decorrelated[:8] == pytest.approx(np.linalg.solve(covariance, values[:8]), abs=0.25)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dowhy_amw.AMWWarning")
@pytest.mark.parametrize("design", intervals.CLUSTERED[:3])
def test_rows_and_their_means_are_covered_under_clusters(design):
    runs = [intervals.of_rows(design, seed) for seed in range(20)]
    assert np.mean([run["rows covered"] for run in runs]) > 0.9
    assert np.mean([run["mean of all covered"] for run in runs]) >= 0.85


def test_clusters_widen_the_rows_intervals_as_they_do_the_averages():
    frame = intervals.clustered(intervals.CLUSTERED[0], 0)
    result = amw(frame, ["w", "x", "z"], preset="flexible", cluster="site")
    rows = result.conditional_effects()
    assert rows.std_error.min() > 0.8 * result.std_error()
    assert rows.estimate.std() < 0.15


@pytest.mark.filterwarnings("ignore::dowhy_amw.AMWWarning")
@pytest.mark.parametrize("options", [{"preset": "robust"}, {"k": 20, "num_simulations": 59}])
def test_a_medians_interval_does_not_depend_on_the_horizon(options):
    frame = intervals.timed("log-normal, horizon 30", 0)[:1200]
    short, long = (
        amw(frame, ["x"], event="died", horizon=horizon, **options).median_survival()
        for horizon in (3, 40)
    )
    for end in ("conf_low", "conf_high"):
        assert long[end].tolist() == pytest.approx(short[end].tolist(), abs=0.04)
    assert (long.estimate - long.conf_low > 0.05).all()
