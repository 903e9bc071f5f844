"""Damaged labels, columns of rounding errors, and other libraries' dates and categories."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pandas.testing import assert_frame_equal

from dowhy_amw import AMWWarning
from tests.helpers import X, amw, confounded


@pytest.mark.parametrize(
    ("good", "bad"),
    [
        ("north", "north\ufffd"),
        ("north", "no\ufffdth"),
        ("NE1", "NE1\ufffd"),
        ("Zürich", "Z\ufffd\ufffdrich"),
        ("Zürich", "ZÃ¼rich"),
        ("A", "\ufeffA"),
    ],
)
@pytest.mark.parametrize("role", ["covariate", "exact"])
@pytest.mark.filterwarnings("ignore:.*have no match")
def test_a_corrupt_label_warns(frame, good, bad, role):
    frame["region"] = [bad, *[good, "south"] * 199, good]
    options = {"exact": "region"} if role == "exact" else {"covariates": [*X, "region"]}
    with pytest.warns(AMWWarning, match="which count as two"):
        amw(frame, k=5, **options)


def test_labels_that_are_all_damaged_alike_are_quiet(frame):
    frame["town"] = np.where(frame.index % 2, "Z\ufffdrich", "Gen\ufffdve")
    assert "Warnings        none" in amw(frame, [*X, "town"], k=5, inference="analytic").summary()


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


@pytest.mark.parametrize("library", [pl.from_pandas, pa.Table.from_pandas])
def test_other_libraries_times_and_ordered_labels_are_as_in_pandas(frame, library):
    when = pd.Timestamp("2020-01-01") + pd.to_timedelta(frame.index % 4, "D")
    frame = frame.assign(when=when, local=when.tz_localize("Asia/Tokyo"), wait=when - when[0])
    frame.loc[::50, "when"] = pd.NaT
    names, options = [*X, "when", "local", "wait"], {"k": 5, "missing": "indicator"}
    found, expected = (amw(data, names, **options) for data in (library(frame), frame))
    assert found.estimate == pytest.approx(expected.estimate)
    for name in ("local", "wait"):
        assert_frame_equal(
            found.balance(by=name), expected.balance(by=name), check_index_type=False
        )


def test_an_arrow_dictionary_keeps_its_order(frame):
    frame["band"] = pd.cut(frame.x2, [-9, -0.5, 0.5, 9], labels=["low", "mid", "high"])
    table, expected = (
        pa.Table.from_pandas(frame),
        amw(frame, [*X, "band"], k=5).score_coefficients(),
    )
    for data in (table, table.to_pandas(types_mapper=pd.ArrowDtype)):
        assert_frame_equal(amw(data, [*X, "band"], k=5).score_coefficients(), expected)


@pytest.mark.filterwarnings("ignore::dowhy_amw.AMWWarning")
@pytest.mark.parametrize("seed", range(8))
def test_a_copy_of_a_covariate_does_not_change_the_selection(seed):
    rng = np.random.default_rng(seed)
    weak = pd.DataFrame(rng.normal(size=(300, 6))).add_prefix("w")
    frame = confounded(300, seed).join(weak)
    frame["y"] += weak @ np.linspace(0.08, 0.2, 6)
    copies = -3 * frame[[*X, *weak]].add_suffix(" again") + 1
    plain, doubled = (
        amw(frame.join(copies), names, k=5, covariate_selection="double")
        for names in ([*X, *weak], [*X, *weak, *copies])
    )
    assert doubled.estimate == pytest.approx(plain.estimate)
