"""Data as analysts have it gives the clean frame's answer, at every door."""

import numpy as np
import pandas as pd
import pytest

from tests.helpers import X, amw, confounded

SITES = ["p", "q", "r"]


def same(result, clean, rel=1e-9):
    assert result.estimate == pytest.approx(clean.estimate, rel=rel)


def with_site(frame):
    return frame.assign(site=pd.cut(frame.x0, [-9, -0.5, 0.5, 9], labels=SITES).astype(str))


@pytest.mark.parametrize(
    "dtype", [bool, "int8", "float32", "Int64", "boolean", "bool[pyarrow]", "category", object]
)
def test_treatment_types(door, frame, dtype):
    assert door(frame.astype({"a": dtype}), k=5).estimate == amw(frame, k=5).estimate


@pytest.mark.parametrize("dtype", [object, "string", "category", "string[pyarrow]"])
def test_a_text_treatment_is_named_by_its_values(door, frame, dtype):
    text = frame.assign(a=frame.a.map({1: "drug", 0: "none"}).astype(dtype))
    named = door(text, k=5, treatment_value="drug", control_value="none")
    assert named.estimate == amw(frame, k=5).estimate
    with pytest.raises(ValueError, match=r"treatment_value=1 does not occur in .*'a'.*'drug'"):
        door(text, k=5, treatment_value=1)


@pytest.mark.parametrize(
    ("recode", "unit"),
    [
        (lambda y: y.astype(bool), 1),
        (lambda y: y.astype("boolean"), 1),
        (lambda y: y + 1, 1),
        (lambda y: 10 * y - 3, 10),
    ],
)
def test_a_two_valued_outcome_keeps_its_scale(door, recode, unit):
    frame = confounded(binary=True)
    recoded = door(frame.assign(y=recode(frame.y)), k=5)
    assert recoded.estimate == pytest.approx(unit * amw(frame, k=5).estimate)


@pytest.mark.parametrize(
    "convert",
    [
        lambda s: s.astype("int8"),
        lambda s: s.astype("float32"),
        lambda s: s.astype("Int64"),
        lambda s: s.astype("Float64"),
        lambda s: s.astype("int16[pyarrow]"),
        lambda s: s.astype("double[pyarrow]"),
        lambda s: s.astype(object),
        lambda s: s * 1e6,
        lambda s: s + 1e9,
        lambda s: pd.Timestamp("2020-01-01") + pd.to_timedelta(s, unit="D"),
        lambda s: pd.Timestamp("2020-01-01", tz="UTC") + pd.to_timedelta(s, unit="D"),
        lambda s: (pd.Timestamp("2020-01-01") + pd.to_timedelta(s, unit="D")).dt.date,
        lambda s: pd.to_timedelta(s, unit="h"),
    ],
)
def test_numeric_covariate_types(door, frame, convert):
    frame["x0"] = (frame.x0 * 30).round()
    same(door(frame.assign(x0=convert(frame.x0)), k=5), amw(frame, k=5))


@pytest.mark.parametrize("dtype", [bool, "boolean", "bool[pyarrow]", object])
def test_boolean_covariates(door, frame, dtype):
    flag = frame.x0 > 0
    same(door(frame.assign(x0=flag.astype(dtype)), k=5), amw(frame.assign(x0=1.0 * flag), k=5))


@pytest.mark.parametrize(
    "dtype", [object, "string", "string[pyarrow]", pd.CategoricalDtype(["z", "r", "q", "p"])]
)
def test_labels_equal_their_dummies(door, frame, dtype):
    frame = with_site(frame)
    dummies = amw(frame.assign(q=frame.site == "q", r=frame.site == "r"), ["x1", "q", "r"], k=5)
    same(door(frame.astype({"site": dtype}), ["x1", "site"], k=5), dummies)


def test_a_full_set_of_dummies(door, frame):
    frame = frame.join(pd.get_dummies(with_site(frame).site))
    same(door(frame, ["x1", *SITES], k=5), amw(frame, ["x1", "q", "r"], k=5))


@pytest.mark.parametrize("extra", [lambda df: 7.0, lambda df: df.x0, lambda df: df.x0 - 2 * df.x1])
def test_redundant_columns(door, frame, extra):
    same(door(frame.assign(extra=extra), [*X, "extra"], k=5), amw(frame, k=5))


@pytest.mark.parametrize(
    "index",
    [
        pd.Index(np.random.default_rng(0).permutation(400)),
        pd.Index([3] * 400),
        pd.Index([f"row {i}" for i in range(400)]),
        pd.MultiIndex.from_product([range(200), ["a", "b"]]),
    ],
)
def test_the_index_plays_no_part(door, frame, index):
    result, clean = door(frame.set_axis(index), k_grid=[4, 9]), amw(frame, k_grid=[4, 9])
    assert result.estimate == clean.estimate
    pd.testing.assert_series_equal(result.weights, clean.weights.set_axis(index))


def test_awkward_names_and_unrelated_gaps(door, frame):
    names = ["âge en années", "propensity_score", "weights"]
    awkward = frame.rename(columns=dict(zip(X, names, strict=True))).assign(notes=None)
    before = awkward.copy()
    assert door(awkward, names, k=5).estimate == amw(frame, k=5).estimate
    pd.testing.assert_frame_equal(awkward, before)


def test_a_rare_label_that_separates_or_drops_out_of_draws(door, frame):
    rare = frame.index.isin(frame.index[frame.a == 0][:2])
    result = door(frame.assign(s=np.where(rare, "rare", "usual")), [*X, "s"], k=5)
    assert result.std_error() == pytest.approx(amw(frame, k=5).std_error(), rel=0.1)
    assert result.tidy().num_redrawn.item() == 0


def test_a_label_seen_in_one_arm_may_be_called_anything(frame):
    site = pd.Series(np.where(frame.x0 > 0, "p", "q"))
    rare = frame.index.isin(frame.index[frame.a == 0][:3])
    same(*(amw(frame.assign(s=site.mask(rare, name)), ["x1", "s"], k=5) for name in "az"))


@pytest.mark.parametrize("preset", ["paper", "robust", "flexible"])
@pytest.mark.parametrize("scale", [0.03, 1e5])
def test_a_column_that_centring_leaves_is_constant(frame, preset, scale):
    group = frame.index // 7
    level = pd.Series(scale * np.random.default_rng(0).lognormal(size=60)[group])
    frame["left"] = level - level.groupby(group).transform(lambda own: sum(own) / len(own))
    assert frame.left.any()
    found = amw(frame, [*X, "left"], k=5, preset=preset)
    expected = amw(frame.assign(left=0.0), [*X, "left"], k=5, preset=preset)
    assert found.estimate == expected.estimate
    assert found.balance().smd_after["left"] == 0


def test_tiny_units_are_no_rounding_error(frame):
    assert amw(frame.assign(x0=frame.x0 * 1e-20), k=5).estimate == pytest.approx(
        amw(frame, k=5).estimate
    )


def test_a_few_real_values_among_rounding_errors_are_fitted(frame):
    real = np.where(frame.index < 3, frame.x0, 0.0)
    noisy = real + 5e-18 * np.random.default_rng(0).normal(size=400)
    found, expected = (amw(frame.assign(z=z), [*X, "z"], k=5) for z in (noisy, real))
    assert found.estimate == pytest.approx(expected.estimate)
