"""The option balance_tolerance: its weights, recomputed from outside, and its errors."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from dowhy_amw import check_design, compare, estimate_amw
from dowhy_amw.alerts.estimate import Bias, Matching
from tests.helpers import DOORS, Host, X, allowing, amw, confounded

pytestmark = allowing(Matching.UNMATCHED)

LISTED = [*X, "band"]
PLAIN = {"k": 30, "inference": "analytic"}
CASES = {
    "ate": {},
    "att": {"target": "att"},
    "atc": {"target": "atc"},
    "subgroup": {"target": lambda rows: rows.number % 3 > 0},
    "strata": {"exact": "site"},
    "caliper": {"caliper": 0.03},
    "caliper, att": {"caliper": 0.03, "target": "att"},
    "trim": {"trim": 0.15},
    "survey weights": {"sample_weight": "w"},
    "weights and strata": {"sample_weight": "w", "exact": "site", "target": "att"},
    "clusters": {"cluster": "family"},
    "three levels": {"treatment": "dose"},
    "three levels, att": {"treatment": "dose", "target": "att"},
    "survival": {"outcome": "time", "event": "died", "horizon": 1},
    "chosen k": {"k": "cv", "k_grid": [10, 20]},
}


@pytest.fixture(scope="module")
def people():
    rng, frame = np.random.default_rng(3), confounded(600)
    return frame.assign(
        number=frame.index,
        band=rng.choice([*"abc"], 600),
        site=frame.index % 4,
        family=frame.index // 3,
        w=rng.uniform(0.3, 3, 600),
        dose=frame.a.mask(frame.index % 5 == 0, 2),
        time=rng.exponential(size=600),
        died=rng.random(600) < 0.8,
    ).set_axis(rng.permutation(600))


def fit(frame, **options):
    usual = {"treatment": "a", "outcome": "y", "covariates": LISTED, "random_state": 0, **PLAIN}
    return estimate_amw(frame, **usual | options)


def differences(frame, weights, options, columns=LISTED):
    """Return the standardised differences, by NumPy alone."""
    target = options.get("target", "ate")
    if callable(target):
        frame, weights = frame[target(frame)], weights[target(frame)]
    x, arm = pd.get_dummies(frame[columns], dtype=float), frame[options.get("treatment", "a")]
    survey = frame.w if "sample_weight" in options else pd.Series(1.0, frame.index)
    variances = [np.diag(np.cov(x[arm == a].T, aweights=survey[arm == a])) for a in (0, 1)]
    variance = {"atc": variances[0], "att": variances[1]}.get(target, np.mean(variances, axis=0))
    control, treated = (np.average(x[arm == a], 0, weights[arm == a]) for a in (0, 1))
    return (treated - control) / np.sqrt(variance)


@pytest.mark.parametrize("case", CASES)
def test_the_weights_meet_the_tolerance(people, case):
    options = CASES[case]
    plain, result = fit(people, **options), fit(people, **options, balance_tolerance=0.02)
    before, after = (differences(people, own.weights, options) for own in (plain, result))
    assert np.abs(before).max() > 0.04
    assert 0.005 < np.abs(after).max() <= 0.02
    table = result.balance()
    assert table.smd_after.to_numpy() == pytest.approx(after, abs=1e-3)
    assert table.smd_matched.to_numpy() == pytest.approx(plain.balance().smd_after)

    assert ((result.weights > 0) == (plain.weights > 0)).all()
    cells = [people[options.get("treatment", "a")], people.site * ("exact" in options)]
    totals = [own.weights.groupby(cells).sum().to_numpy() for own in (result, plain)]
    assert totals[0] == pytest.approx(totals[1])
    received = [own.matches().groupby("match").share.sum() for own in (result, plain)]
    moved = (received[0] - received[1]).reindex(people.index, fill_value=0)
    assert moved.to_numpy() == pytest.approx(result.weights - plain.weights, abs=1e-9)


def test_the_estimate_is_the_formula_under_those_weights(people):
    result = fit(people, target="att", covariates=X, balance_tolerance=0.02)
    x, is_control = np.column_stack([np.ones(600), people[X]]), people.a == 0
    residuals = people.y - x @ np.linalg.lstsq(x[is_control], people.y[is_control], rcond=None)[0]
    expected = (2 * people.a - 1) * result.weights @ residuals / people.a.sum()
    assert result.estimate == pytest.approx(expected)
    assert result.estimate != pytest.approx(fit(people, target="att", covariates=X).estimate)


def test_gaps_and_common_labels_are_balanced_and_rare_labels_cost_nothing():
    rng, frame = np.random.default_rng(0), confounded(1500)
    common = rng.integers(3, size=1500)
    frame["shop"] = pd.Categorical(np.where(frame.index % 2, common, 3 + frame.index // 16))
    frame.loc[(frame.x1 > 1) & (frame.index % 3 == 0), "x2"] = np.nan
    options = {"covariates": [*X, "shop"], "propensity_covariates": X, "missing": "indicator"}
    plain = fit(frame, **options)
    with pytest.warns(UserWarning, match="labels of 'shop' are too rare to be balanced"):
        result = fit(frame, **options, balance_tolerance=0.02)
    table = result.balance().abs()
    balanced = [*X, "x2 (missing)", "shop = 0", "shop = 1", "shop = 2"]
    assert table.smd_after[balanced].max() <= 0.02 < table.smd_matched[balanced].max()
    assert (result.overlap().effective_size > 0.85 * plain.overlap().effective_size).all()


def test_one_row_with_an_outlying_covariate_does_not_carry_the_tilt():
    frame = confounded(1500)
    frame["x2"] += frame.a / 5
    outlier = frame.index[frame.a == 0][0]
    frame.loc[outlier, "x2"] = 25
    options = {"covariates": X, "propensity_covariates": X[:2], "target": "att"}
    plain, result = (fit(frame, **options, balance_tolerance=own) for own in (False, 0.05))
    assert result.weights[outlier] == pytest.approx(2 * plain.weights[outlier])
    assert result.balance().smd_after.abs().max() <= 0.05


def test_weights_that_are_balanced_already_do_not_move(people):
    plain = fit(people, k="rule")
    result = fit(people, k="rule", balance_tolerance=1.001 * plain.balance().smd_after.abs().max())
    assert result.weights.equals(plain.weights)
    assert result.estimate == plain.estimate
    assert "moved no weight" in " ".join(result.summary().split())


def test_zero_is_exact_balance_and_false_is_none(people):
    assert fit(people, balance_tolerance=0).balance().smd_after.abs().max() < 1e-5
    for none in (False, np.False_, None):
        assert fit(people, balance_tolerance=none).weights.equals(fit(people).weights)


@pytest.mark.parametrize("tolerance", [True, -0.1, np.nan, np.inf, "0.05", [0.05]])
def test_a_bad_tolerance_is_refused(people, tolerance):
    with pytest.raises(ValueError, match="balance_tolerance must be"):
        fit(people, balance_tolerance=tolerance)


def test_the_rule_doubles_k_and_no_outcome_is_read(people):
    options = {"k": "rule", "balance_tolerance": 0.02}
    result = fit(people, **options)
    assert result.k == round(6 * np.sqrt(people.a.value_counts().min()))
    design = check_design(people.drop(columns="y"), "a", LISTED, **options)
    assert design.weights.equals(result.weights)
    assert fit(people, outcome="time", **options).weights.equals(result.weights)


def test_order_units_and_redundant_columns_change_nothing(people):
    expected = fit(people, balance_tolerance=0.02)
    other = people.sort_index().assign(x0=1e9 + 1e3 * people.x0, copy=people.x1, same=1e15)
    result = fit(other, covariates=["same", *LISTED[::-1], "copy"], balance_tolerance=0.02)
    assert result.weights[people.index].to_numpy() == pytest.approx(expected.weights, abs=1e-4)


@pytest.mark.parametrize("door", DOORS)
def test_each_entry_point_takes_it_and_the_flexible_preset_sets_it(door, frame):
    def worst(**options):
        return door(frame, **options).balance().smd_after.abs().max()

    assert worst(**PLAIN, balance_tolerance=0.01) <= 0.01
    assert worst(preset="flexible") <= 0.05 < worst(preset="flexible", balance_tolerance=False)


def test_compare_tilts_amw_and_no_rival(frame):
    methods = ["AMW", "AMW K=1", "score matching", "AIPW"]
    plain, tilted = (
        compare(frame, "a", "y", X, methods=methods, **PLAIN, balance_tolerance=tolerance)
        for tolerance in (False, 0.01)
    )
    for row, k in enumerate((30, 1)):
        alone = amw(frame, k=k, inference="analytic", balance_tolerance=0.01)
        assert tilted.estimate[row] == pytest.approx(alone.estimate)
        assert tilted.std_error[row] == pytest.approx(alone.std_error())
        assert "tolerance of 0.01" in tilted.note[row]
    assert tilted.estimate[2:].equals(plain.estimate[2:])


def left_out(seed, size=500, confounding=0.0):
    """Return a study in which neither model has the strong cause x1, and the options for that."""
    rng = np.random.default_rng(seed)
    x0, x1, x2, noise = rng.normal(size=(4, size))
    a = rng.binomial(1, expit(x0 / 2 + confounding * x1))
    frame = pd.DataFrame({"x0": x0, "x1": x1, "x2": x2, "a": a, "score": expit(x0 / 2)})
    options = {"propensity_score": "score", "outcome_covariates": ["x0"], "k": 15}
    return frame.assign(y=a + x0 + 4 * x1 + noise), options


@pytest.mark.usefixtures("no_bias_checks")
@pytest.mark.parametrize(
    "design",
    [
        {"balance_tolerance": 0},
        pytest.param({"balance_tolerance": 0.05, "target": "att"}, marks=pytest.mark.slow),
        pytest.param({"balance_tolerance": 0.05, "exact": "site"}, marks=pytest.mark.slow),
    ],
)
def test_the_analytic_error_is_the_spread(design):
    results = []
    for frame, options in map(left_out, range(200)):
        frame["site"] = frame.index % 3
        results.append(amw(frame, **options, **design, inference="analytic"))
    spread = np.std([result.estimate for result in results])
    # Without the tilt, it is about 0.4.
    assert spread < 0.25
    assert np.mean([result.std_error() for result in results]) == pytest.approx(spread, rel=0.15)


@pytest.mark.usefixtures("no_bias_checks")
def test_each_bootstrap_draw_and_each_refit_tilts_anew():
    frame, options = left_out(0)
    options |= {"balance_tolerance": 0}
    drawn = amw(frame, **options, num_simulations=200)
    analytic = amw(frame, **options, inference="analytic")
    assert drawn.std_error() == pytest.approx(analytic.std_error(), rel=0.15)
    assert drawn.std_error() < 0.15
    errors = [own.effects_by("x2", bins=2).tidy().std_error for own in (drawn, analytic)]
    assert errors[0].to_numpy() == pytest.approx(errors[1], rel=0.15)

    frame, options = left_out(0, confounding=0.3)
    host = Host(frame)
    plain, tilted = (
        host.refute(host.estimate(options | {"balance_tolerance": own}), "data_subset_refuter")
        for own in (False, 0)
    )
    assert plain.new_effect > 1.5
    assert tilted.new_effect == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("remedy", [{"balance_tolerance": 0}, {"outcome_covariates": X}])
@allowing(Bias.MISSED_TERMS)[0]
@allowing(Bias.WITHOUT_BALANCING)[0]
def test_the_bias_that_a_tolerance_leaves_is_named_and_the_advice_removes_it(remedy):
    frame, options = left_out(0, 4000, confounding=0.15)
    options |= {"balance_tolerance": 0.05, "inference": "analytic"}
    with pytest.warns(UserWarning, match=r"bias of about 0\.(19|2\d?), .* too high.* too wide"):
        result = amw(frame, **options)
    assert result.conf_int()[0] > 1.05
    low, high = amw(frame, **options | remedy).conf_int()
    assert low < 1 < high


def test_matched_data_has_the_weighted_rows(people):
    frame = people.assign(x0=people.x0.mask(people.number < 5)).set_axis(people.number // 2)
    before = frame.copy()
    options = {"target": "att", "trim": 0.1, "missing": "drop", "balance_tolerance": 0.02, "k": 3}
    with pytest.warns(UserWarning, match="5 of 600"):
        results = fit(frame, **options), check_design(frame, "a", LISTED, **options)
    for result in results:
        rows, is_kept = result.matched_data(), result.weights.to_numpy() > 0
        assert 200 < len(rows) < 550
        pd.testing.assert_frame_equal(rows[list(frame)], frame.iloc[5:][is_kept])
        assert rows.weight.tolist() == result.weights[is_kept].tolist()
        assert rows.propensity.tolist() == result.propensity[is_kept].tolist()
        rows.loc[:, "x1"] = 0.0
        assert result.matched_data().x1.any()
    pd.testing.assert_frame_equal(frame, before)


@pytest.mark.parametrize("name", ["weight", "propensity"])
def test_matched_data_overwrites_no_column(people, name):
    with pytest.raises(ValueError, match=f"adds the column '{name}'.*Rename"):
        fit(people.assign(**{name: 1.0})).matched_data()
