"""Survey weights, exact strata, calipers and trimming."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from benchmarks.study_design import five_sites, informative_sampling
from dowhy_amw import AMWLearner, AMWWarning, BiasWarning
from dowhy_amw.alerts.estimate import Bias, Interval, Matching, Overlap
from dowhy_amw.core.matching.matcher import Matcher
from tests.core.matching.test_matching import SCORES
from tests.helpers import Host, X, allowing, amw, confounded
from tests.naive import NaiveDesign, shares

pytestmark = allowing(
    Bias.ALONG_SCORE,
    Bias.MISSED_TERMS,
    Bias.SURVEY_WEIGHTS,
    Interval.SMALL_K,
    Matching.UNMATCHED,
    Overlap.POOR,
)


def surveyed(n=200, seed=0, ties=False):
    rng, frame = np.random.default_rng(seed), confounded(n, seed)
    frame = frame.assign(w=rng.lognormal(size=n), site=rng.integers(25, size=n) ** 2 // 50)
    return frame.assign(x0=frame.x0.round(), x1=frame.x1 > 0, x2=frame.x2 > 0) if ties else frame


@pytest.mark.parametrize("kind", SCORES)
def test_the_matcher_equals_brute_force_with_weights_copies_and_reach(kind):
    rng = np.random.default_rng(0)
    for _ in range(40):
        donors, focal = (np.sort(SCORES[kind](rng, rng.integers(1, 30))) for _ in range(2))
        width, k = rng.uniform(0.1, 9), rng.integers(1, 12)
        reach = np.array([donors.searchsorted(focal - width), donors.searchsorted(focal + width)])
        focal, reach = focal[reach[0] < reach[1]], reach[:, reach[0] < reach[1]]
        copies, weights = rng.integers(1, 4, len(donors)), rng.lognormal(size=len(donors))
        demand, line = rng.lognormal(size=len(focal)), donors.repeat(copies)
        expected = np.zeros(len(line))
        for focal_row, wanted in zip(focal, demand, strict=True):
            expected += wanted * shares(
                line, focal_row, k, weights.repeat(copies), abs(line - focal_row) < width
            )
        matcher = Matcher(donors, copies, focal, demand, weights, None, reach)
        assert_allclose((matcher.weights(k) * weights).repeat(copies), expected, atol=1e-10)
        assert matcher.totals(donors, [k])[0] == pytest.approx(expected @ line, abs=1e-9)


@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize("target", ["ate", "att", "atc"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"sample_weight": "w"},
        {"exact": "site"},
        {"caliper": 0.05},
        {"sample_weight": "w", "exact": "site", "caliper": 0.4},
    ],
)
def test_estimate_weights_and_matches_equal_brute_force(ties, target, options):
    frame = surveyed(ties=ties)
    result, naive = (
        amw(frame, k=4, target=target, **options),
        NaiveDesign(frame, X, 4, target, **options),
    )
    assert result.estimate == pytest.approx(naive.effect, rel=1e-7)
    assert_allclose(result.weights, naive.weights, atol=1e-9)
    table, pairs = result.matches(), np.zeros(naive.pairs.shape)
    pairs[table.row, table.match] = table.share
    assert_allclose(pairs, naive.pairs, atol=1e-9)
    assert len(table) == np.count_nonzero(naive.pairs)


def test_the_scale_of_weights_never_matters(door):
    frame, options = surveyed(), {"k": 5, "num_simulations": 40}
    equal = door(frame.assign(w=7.0), sample_weight="w", **options)
    assert equal.conf_int() == amw(frame, **options).conf_int()
    small, large = (
        door(frame.assign(w=frame.w * s), sample_weight="w", **options) for s in (1e-9, 1e9)
    )
    assert small.conf_int() == pytest.approx(large.conf_int())


@pytest.mark.parametrize("options", [{"num_simulations": 40}, {"preset": "robust"}])
def test_a_weight_of_zero_is_no_row(door, options):
    frame = surveyed()
    frame.loc[::4, "w"] = 0.0
    result, without = (
        door(rows, sample_weight="w", **options) for rows in (frame, frame[frame.w > 0])
    )
    assert result.conf_int() == pytest.approx(without.conf_int())
    assert_allclose(result.weights, without.weights.reindex(frame.index, fill_value=0), atol=1e-9)
    assert result.propensity.between(0, 1).all()


@pytest.mark.parametrize(
    ("value", "message"),
    [(-1.0, "negative in 1 of"), (np.nan, "missing in 1 of"), (np.inf, "infinite")],
)
def test_bad_weights_are_refused(door, value, message):
    frame = surveyed()
    frame.loc[0, "w"] = value
    with pytest.raises(ValueError, match=f"sample_weight 'w' .*{message}"):
        door(frame, k=5, sample_weight="w", missing="drop")


def test_informative_weights_rule_out_a_small_k():
    frame = informative_sampling(np.random.default_rng(0), 4000)[0]
    chosen = amw(frame, ["x"], sample_weight="w")
    assert chosen.k > 20
    assert chosen.estimate == pytest.approx(1, abs=0.1)
    with pytest.warns(BiasWarning, match=r"about 0\.2\d?, .* too high.* sample_weight goes with"):
        assert amw(frame, ["x"], k=1, sample_weight="w").estimate > 1.15


def test_weights_reach_a_users_models_or_are_refused():
    frame, options = surveyed(), {"k": 5, "sample_weight": "w"}
    own = {
        "propensity_model": LogisticRegression(C=np.inf, tol=1e-12),
        "outcome_model": make_pipeline(StandardScaler(), LinearRegression()),
    }
    assert amw(frame, **own, cross_fit=1, **options).estimate == pytest.approx(
        amw(frame, **options).estimate
    )
    with pytest.raises(
        ValueError, match="outcome_model, KNeighborsRegressor, cannot take a sample_weight"
    ):
        amw(frame, outcome_model=KNeighborsRegressor(), **options)


def test_weights_enter_the_balance_table_and_the_final_model():
    frame = surveyed(600)
    result, treated = amw(frame, k=5, sample_weight="w"), frame[frame.a == 1]
    assert_allclose(result.balance().mean_treated, np.average(treated[X], 0, treated.w))
    learner = AMWLearner(k=5).fit(frame.y, frame.a, X=frame[X], sample_weight=frame.w)
    assert np.average(learner.effect(frame[X]), weights=frame.w) == pytest.approx(result.estimate)
    wrapped = AMWLearner(k=5).dowhy.fit(frame.y, frame.a, W=frame[X], sample_weight=frame.w)
    assert wrapped.estimate_.value == pytest.approx(result.estimate)


@pytest.mark.parametrize(
    "options",
    [
        {"sample_weight": "w"},
        {"exact": "site"},
        {"caliper": 0.02},
        {"trim": 0.2},
        {"trim": "crump"},
    ],
)
@pytest.mark.usefixtures("no_bias_checks")
def test_the_analytic_error_is_the_spread_over_data_sets(options):
    frames = (surveyed(800, seed) for seed in range(100))
    frames = (
        df.assign(w=df.w**0.5, y=df.y + df.a * df.x0 + df.site * ("exact" in options))
        for df in frames
    )
    results = [amw(frame, k=10, inference="analytic", **options) for frame in frames]
    spread = np.std([result.estimate for result in results], ddof=1)
    assert np.mean([result.std_error() for result in results]) == pytest.approx(spread, rel=0.18)


@pytest.mark.parametrize("options", [{"k": 5}, {"preset": "robust"}])
def test_strata_mend_selection_that_differs_by_site(options):
    frame = five_sites(np.random.default_rng(0), 5000)[0]
    pooled, within = (
        amw(frame, ["x", "site"], target="att", exact=e, **options) for e in (None, "site")
    )
    assert pooled.estimate > 1.4
    assert within.estimate == pytest.approx(1, abs=0.12)


@pytest.mark.parametrize("inference", ["analytic", "bootstrap"])
def test_thousands_of_pairs_give_the_paired_standard_error(inference):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"pair": np.arange(4000) // 2, "a": np.arange(4000) % 2})
    frame["y"] = 10 * rng.normal(size=2000)[frame.pair] + rng.normal(size=4000)
    gaps = np.diff(frame.y)[::2]
    result = amw(frame, [], k=3, exact="pair", inference=inference, num_simulations=200)
    assert result.estimate == pytest.approx(gaps.mean())
    assert result.std_error() == pytest.approx(gaps.std() / 2000**0.5, rel=0.1)


def test_rows_without_a_match_are_counted(door):
    frame = surveyed().assign(site=lambda df: np.where((df.index < 20) & (df.a == 1), "z", "p"))
    count = (frame.site == "z").sum()
    with pytest.warns(AMWWarning, match=rf"{count} of 200 target rows have no match .*1 stratum"):
        result = door(frame, k=5, exact="site", inference="analytic")
    assert result.tidy().num_unmatched.item() == count
    assert f"{count} left the target" in result.summary()
    with pytest.raises(ValueError, match=r"exact=\('site',\), no row of the target has a match"):
        amw(frame.assign(site=frame.a), k=5, exact="site")


def test_several_exact_columns_are_crossed():
    frame = surveyed(ties=True).assign(both=lambda df: 2 * df.x1 + df.x2)
    assert amw(frame, k=5, exact=["x1", "x2"]).estimate == pytest.approx(
        amw(frame, k=5, exact="both").estimate
    )


@pytest.mark.parametrize("trim", [0.2, (0.3, 0.9), "common", "crump"])
def test_trimming_is_the_analysis_of_the_rows_kept(door, frame, trim):
    score = amw(frame, k=5).propensity
    if trim == "common":
        bounds = score.groupby(frame.a).min().max(), score.groupby(frame.a).max().min()
    elif trim == "crump":
        spread = 1 / (score * (1 - score))
        best = min(
            spread, key=lambda most: spread[spread <= most].sum() / (spread <= most).sum() ** 2
        )
        edge = 0.5 - np.sqrt(0.25 - 1 / best) - 1e-12
        bounds = edge, 1 - edge
    else:
        bounds = trim if isinstance(trim, tuple) else (trim, 1 - trim)
    kept = score.between(*bounds)
    result = door(frame, k=5, trim=trim, inference="analytic")
    assert result.estimate == pytest.approx(amw(frame[kept], k=5).estimate)
    assert result.tidy().num_trimmed.item() == (~kept).sum() > 0
    assert not result.weights[~kept].any()
    assert_allclose(result.propensity[~kept], score[~kept])
    assert f"{frame.a[~kept].sum()} treated and" in result.summary()
    assert "estimand has changed" in " ".join(result.summary().split())


def test_each_draw_trims_again():
    rng = np.random.default_rng(0)
    x = rng.normal(size=1500)
    a = rng.binomial(1, expit(2.5 * x))
    frame = pd.DataFrame({"x": x, "x2": x**2, "a": a, "y": 20 * a * x**2 + rng.normal(size=1500)})
    options = {"k": 10, "num_simulations": 200, "outcome_covariates": ["x", "x2"]}
    trimmed = amw(frame, ["x"], trim=0.1, **options)
    once = amw(frame[trimmed.weights > 0], ["x"], **options)
    analytic = amw(frame, ["x"], trim=0.1, inference="analytic", **options)
    assert trimmed.std_error() > 2 * once.std_error()
    assert analytic.std_error() == pytest.approx(trimmed.std_error(), rel=0.3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"trim": 0.5}, "trim must be"),
        ({"trim": (0.9, 0.1)}, "trim must be"),
        ({"trim": (0, 1e-9)}, "Cannot trim"),
        ({"caliper": 0}, "caliper must be"),
        ({"exact": "y"}, "also listed as an exact column"),
        ({"exact": np.zeros(400)}, "exact must name a column"),
    ],
)
def test_bad_designs_are_refused(frame, options, message):
    with pytest.raises(ValueError, match=message):
        amw(frame, k=5, **options)


def test_the_refuters_keep_the_design():
    host = Host(surveyed(600).assign(y=lambda df: df.y + 3 * df.a * np.log(df.w)))
    estimate = host.estimate(
        {"k": 5, "sample_weight": "w", "exact": "site", "trim": 0.1, "caliper": 1}
    )
    assert estimate.value > 3
    assert host.refute(estimate, "data_subset_refuter").new_effect == pytest.approx(
        estimate.value, abs=0.4
    )
