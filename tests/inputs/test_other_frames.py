"""Frames of polars and pyarrow give pandas's answers."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from dowhy_amw import AMWLearner, AMWWarning, AugmentedMatchWeightingEstimator, compare
from tests.helpers import Host, X, amw

KINDS = {"polars": pl.from_pandas, "lazy": lambda df: pl.from_pandas(df).lazy(), "arrow": pa.table}
NAMES = [*X, "band", "flag", "day", "price"]


@pytest.fixture(params=KINDS)
def convert(request):
    return KINDS[request.param]


@pytest.fixture
def mixed(frame):
    rows = frame.index.to_numpy()
    return frame.assign(
        band=np.take(["p", "q", "r"], rows % 3),
        flag=rows % 5 == 0,
        day=[datetime.date(2020, 1, 1 + row % 28) for row in rows],
        price=[Decimal(int(row % 11)) / 4 for row in rows],
        site=10**17 + rows // 4,
        unused=[[1, 2]] * len(frame),
    ).astype({"band": "category"})


def test_every_entry_point(mixed, convert):
    options = {"k": 5, "cluster": "site", "inference": "analytic"}
    expected, other = amw(mixed, NAMES, **options), convert(mixed)
    assert amw(other, NAMES, **options).conf_int() == pytest.approx(expected.conf_int())
    table = compare(other, "a", "y", NAMES, methods=["AMW"], **options)
    assert table.std_error.item() == pytest.approx(expected.std_error())
    estimator = AugmentedMatchWeightingEstimator(Host(mixed).estimand, k=5).fit(other)
    estimate = estimator.estimate_effect(other, target_units=lambda df: df["x0"] > 0)
    assert estimate.value == amw(mixed, k=5, target=lambda df: df.x0 > 0).estimate
    assert len(estimate.estimate_conditional_effects("band")) == 3


def test_nulls_are_gaps_and_spoil_no_identifier(mixed, convert):
    gappy = mixed.astype({"site": "Int64", "flag": "boolean"})
    gappy.loc[0, "site"] = gappy.loc[1, "flag"] = gappy.loc[2, "band"] = gappy.loc[3, "x0"] = None
    options = {"k": 5, "cluster": "site", "inference": "analytic"}
    with pytest.warns(AMWWarning, match="Dropped 4 of"):
        result = amw(convert(gappy), NAMES, missing="drop", **options)
    assert result.conf_int() == pytest.approx(amw(mixed[4:], NAMES, **options).conf_int())


def test_a_misspelt_column_lists_the_frames_own(mixed, convert):
    with pytest.raises(ValueError, match=r"'x9' is not a column.*'band'"):
        amw(convert(mixed), ["x9"])


def test_the_learner_matches_columns_by_name(frame, convert):
    frame["y"] += 3 * frame.a * frame.x0
    y, a = (pl.from_pandas(frame.y), pa.chunked_array([frame.a]))
    learner = AMWLearner(k=5).fit(y, a, X=convert(frame[["x0", "x1"]]), W=convert(frame[["x2"]]))
    expected = AMWLearner(k=5).fit(frame.y, frame.a, X=frame[["x0", "x1"]], W=frame[["x2"]])
    swapped = convert(frame[["x1", "x0"]])
    assert_allclose(learner.effect(swapped), expected.effect(frame[["x0", "x1"]]))
    assert_allclose(learner.ate_interval(swapped)[0], learner.ate_interval(frame[["x0", "x1"]])[0])
    assert learner.const_marginal_effect_inference(swapped).pred.shape == (400, 1)
    assert_allclose(learner.marginal_effect(1, swapped).ravel(), learner.effect(swapped))


def test_numbered_columns_are_matched_by_number(frame):
    numbered = frame[X].set_axis([0, 1, 2], axis=1)
    learner = AMWLearner(k=5).fit(frame.y, frame.a, X=numbered)
    assert_allclose(learner.effect(numbered[[2, 0, 1]]), learner.effect(numbered))


def test_a_lazy_query_is_run_once(frame):
    runs = []

    def shuffled(rows):
        runs.append(None)
        return rows.sample(fraction=1.0, shuffle=True, seed=len(runs))

    frame["y"] += 2 * frame.a * (frame.x0 > 0)
    query = pl.from_pandas(frame).lazy().map_batches(shuffled)
    expected = amw(frame, k=5, target=lambda df: df.x0 > 0).estimate
    result = amw(query, k=5, target=lambda df: df.x0 > 0)
    result.balance(by="x1")
    assert (result.estimate, len(runs)) == (pytest.approx(expected), 1)
    estimator = AugmentedMatchWeightingEstimator(Host(frame).estimand, k=5).fit(query)
    estimate = estimator.estimate_effect(query, target_units=lambda df: df.x0 > 0)
    assert (estimate.value, len(runs)) == (pytest.approx(expected), 2)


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
