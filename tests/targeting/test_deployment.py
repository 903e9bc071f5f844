"""A rule outside the study: in real databases, on untidy rows, and in a pickle."""

import pickle
import re
import sqlite3
import warnings
from contextlib import closing

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pytest

from dowhy_amw import AMWWarning
from dowhy_amw.alerts.data import Column
from tests.helpers import allowing, amw, words

NAME = 'the "best" o\'clock; --'
LABELS = ["O'Neil", 'say "hi"', "x'); DROP TABLE t; --", "back\\slash", "naïve 100%"]
ARMS = ["no'ne", 'it\'s "b"', "c"]
SIZE = 900
RNG = np.random.default_rng(0)
NUMBERS = RNG.uniform(0, 1, SIZE)
HAS_GAP = RNG.random(SIZE) < 0.25
TEXT = pd.Series(RNG.choice(LABELS, SIZE))
DAYS = pd.Timestamp("2020-01-01") + pd.to_timedelta((NUMBERS * 90).astype(int), "D")
# A column, the rows that gain, and values that the study lacks.
COLUMNS = {
    "text": (TEXT, TEXT.isin(LABELS[:2]), ["new", "o'neil", " ", None]),
    "text with gaps": (
        TEXT.mask(HAS_GAP).mask(NUMBERS < 0.05, "\t"),
        (LABELS[2] == TEXT) | HAS_GAP | (NUMBERS < 0.05),
        ["new", "", "  "],
    ),
    "floats": (NUMBERS, NUMBERS > 0.4, [np.nan, np.inf, -np.inf]),
    "floats with gaps": (np.where(HAS_GAP, np.nan, NUMBERS), HAS_GAP | (NUMBERS < 0.3), [np.inf]),
    "only the gaps": (np.where(HAS_GAP, np.nan, NUMBERS), HAS_GAP, [0.5]),
    "single precision": (NUMBERS.astype(np.float32), NUMBERS > 0.4, [np.nan]),
    "thirds": (np.floor(NUMBERS * 2) / 3 + 0.1, NUMBERS > 0.5, [0.2]),
    "integers": (pd.array((NUMBERS * 9).astype(int), "Int64"), NUMBERS * 9 >= 4, [None, 9]),
    "flags": (pd.array(NUMBERS > 0.5, "boolean"), NUMBERS > 0.5, [None]),
    "codes": (pd.Categorical((NUMBERS * 4).astype(int), range(9)), NUMBERS > 0.75, [8]),
    "dates": (DAYS, NUMBERS * 90 >= 40, [pd.NaT]),
}
QUICK = ["text with gaps", "single precision"]


def study(column, gains):
    rng = np.random.default_rng(1)
    frame = pd.DataFrame(
        {NAME: column, "x": rng.normal(size=SIZE), "a": rng.integers(2, size=SIZE)}
    )
    return frame.assign(y=frame.x + frame.a * np.where(gains, 3, -3) + rng.normal(0, 0.3, SIZE))


def in_databases(expression, rows):
    """Return the answers of SQLite and of DuckDB."""
    rows = rows.assign(position=np.arange(len(rows)))
    query = f"SELECT {expression} FROM t ORDER BY position"
    with closing(sqlite3.connect(":memory:")) as lite, duckdb.connect() as duck:
        rows.to_sql("t", lite, index=False)
        duck.register("t", rows)
        return [[answer for (answer,) in base.execute(query).fetchall()] for base in (lite, duck)]


def coerced(rule, rows):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AMWWarning)
        answers = rule.predict(rows, errors="coerce")
    return [None if pd.isna(answer) else answer for answer in answers]


def on_and_beside_cuts(rule, dtype):
    cuts = re.findall(
        r"is (?:missing or )?at most (-?[\d.]+)$", "\n".join(rule.leaves().conditions), re.M
    )
    if dtype not in (np.float32, np.float64):
        return []
    cuts = np.array(cuts, dtype=dtype)
    return [
        *cuts,
        *np.nextafter(cuts, dtype.type(np.inf)),
        *np.nextafter(cuts, dtype.type(-np.inf)),
    ]


@pytest.mark.parametrize(
    "kind",
    [pytest.param(kind, marks=[] if kind in QUICK else pytest.mark.slow) for kind in COLUMNS],
)
def test_the_sql_gives_predicts_answer_in_every_row(kind):
    column, gains, new = COLUMNS[kind]
    frame = study(column, gains)
    rule = amw(frame, [NAME, "x"], preset="flexible", missing="pass").targeting(depth=1)
    assert np.mean(rule.predict() == np.asarray(gains)) > 0.97
    dtype = frame[NAME].dtype
    more = pd.DataFrame({NAME: pd.Series([*new, *on_and_beside_cuts(rule, dtype)], dtype=dtype)})
    rows = pd.concat([frame[[NAME]], more], ignore_index=True)
    expected = coerced(rule, rows)
    assert expected[:SIZE] == rule.predict().tolist()
    assert (None in expected) == (kind not in ("only the gaps", "thirds"))
    assert in_databases(rule.to_sql(), rows) == [expected, expected]


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(2)
    frame = pd.DataFrame({NAME: TEXT, "income": np.exp(rng.normal(10, 0.7, SIZE)), "x": NUMBERS})
    arm = rng.integers(3, size=SIZE)
    best = np.where(frame.income < 20_000, 0, np.where(TEXT.isin(LABELS[:2]), 1, 2))
    y = 4 * (arm == best) + rng.normal(0, 0.3, SIZE)
    return frame.assign(a=np.array(ARMS)[arm], y=y)


@pytest.fixture(scope="module")
def results(frame):
    arms = {"treatment_value": ARMS[1:], "control_value": ARMS[0]}
    return amw(frame, [NAME, "income", "x"], preset="flexible", **arms)


@pytest.fixture(scope="module")
def tree(results):
    return results.targeting(depth=2)


@pytest.fixture(scope="module")
def ranking(results):
    return results.targeting(cost=0.5)


@pytest.fixture
def untidy(frame):
    rows = frame.copy()
    rows.loc[[3, 4], NAME] = "new"
    rows.loc[[4, 8], "income"] = np.nan
    return rows


def test_a_tree_of_several_arms_gives_their_labels_in_sql(tree, untidy):
    expected = coerced(tree, untidy)
    assert {*expected} == {*ARMS, None}
    assert in_databases(tree.to_sql(), untidy) == [expected, expected]
    shares = tree.leaves().groupby("arm").share.sum()
    assert shares.to_dict() == pytest.approx(tree.predict().value_counts(normalize=True).to_dict())


def test_a_column_that_sqlite_lacks_gives_no_answers(tree, frame):
    with closing(sqlite3.connect(":memory:")) as base:
        frame.drop(columns="income").to_sql("t", base)
        assert base.execute(f"SELECT COUNT({tree.to_sql()}) FROM t").fetchone() == (0,)


@pytest.mark.parametrize("kind", ["tree", "ranking"])
def test_a_few_bad_rows_do_not_stop_a_batch(kind, request, frame, untidy):
    rule = request.getfixturevalue(kind)
    with pytest.raises(ValueError, match=r"labels that were not fitted|missing values"):
        rule.predict(untidy)
    with pytest.warns(AMWWarning, match="no answer for 3 of 900 rows.*'income'") as caught:
        answers = rule.predict(untidy, errors="coerce")
    assert len(caught) == 1
    assert answers.index[answers.isna()].tolist() == [3, 4, 8]
    assert answers.dropna().tolist() == rule.predict(frame).drop([3, 4, 8]).tolist()
    assert coerced(rule, pl.from_pandas(untidy)) == coerced(rule, untidy)
    assert coerced(rule, untidy.loc[[3, 4]]) == [None, None]
    with pytest.raises(ValueError, match="errors must be"):
        rule.predict(frame, errors="ignore")


def test_a_lot_has_no_sql_and_no_answer_for_a_tied_row_that_it_cannot_read(results, frame):
    rule = results["c"].targeting(depth=1, budget=0.1)
    with pytest.raises(ValueError, match="at random, and SQL cannot repeat"):
        rule.to_sql()
    leaves = rule.leaves()
    assert leaves.conditions.str.contains("at random").sum() == 2
    assert leaves.share[leaves.arm == "c"].sum() == pytest.approx(0.1, abs=0.002)
    is_missing = pd.isna(coerced(rule, frame.assign(x=np.nan)))
    assert is_missing.mean() == pytest.approx(
        leaves.share[leaves.conditions.str.contains("at random")].sum()
    )
    assert pickle.loads(pickle.dumps(rule)).predict(frame).equals(rule.predict())


def test_a_small_budget_is_spent_on_the_best_leaf_that_a_tree_can_make(results, frame):
    # The best rows need two questions, and no leaf of one question is as good as they are.
    rule = results["c"].targeting(depth=1, budget=0.2)
    assert rule.predict().mean() == pytest.approx(0.2, abs=0.002)
    assert frame.income[rule.predict()].min() > 20_000
    assert rule.tidy().conf_low["rule"] > 0.25


def test_a_ranking_has_no_leaves(ranking):
    for call in (ranking.leaves, ranking.to_sql):
        with pytest.raises(ValueError, match=r"needs a tree.*depth=2"):
            call()


@pytest.mark.parametrize("kind", ["tree", "ranking"])
def test_other_units_are_noticed_and_parts_of_the_study_are_not(kind, request, frame):
    rule = request.getfixturevalue(kind)
    for factor in (100, 1 / 12, 1 / 1000):
        with pytest.warns(AMWWarning, match="'income' are far from those of the study"):
            rule.predict(frame.assign(income=frame.income * factor))
    by_income = frame.sort_values("income")
    for rows in (by_income[:1], by_income[:19], by_income[:90], by_income[-90:], frame[::30]):
        assert rule.predict(rows).equals(rule.predict()[rows.index])
    rule.predict(frame.assign(income=frame.income * 1.1))


def holds(pickled, values):
    return np.mean([np.float64(value).tobytes() in pickled for value in values])


def test_a_pickled_tree_holds_no_data_and_gives_the_same_answers(results, tree, frame, tmp_path):
    pickled = pickle.dumps(tree)
    assert holds(pickled, frame.y) == holds(pickled, frame.x) == 0
    # Its lowest and its highest value are there, to notice other units.
    assert holds(pickled, frame.income) <= 2 / SIZE
    assert len(pickled) < 15_000
    copy = pickle.loads(pickled)
    assert (str(copy), copy.to_sql(), copy.p_value()) == (str(tree), tree.to_sql(), tree.p_value())
    for table in ("tidy", "curve", "leaves", "predict"):
        assert getattr(copy, table)().equals(getattr(tree, table)())
    assert copy.predict(frame).equals(tree.predict())
    pages = [words(results.report(tmp_path / "r.html", add=own)) for own in (tree, copy)]
    assert pages[0] == pages[1]


def test_a_pickled_priority_holds_none_either_but_a_ranking_does(results, ranking, frame):
    pickled = pickle.dumps(results["c"].targeting(priority="income", budget=0.3))
    assert holds(pickled, frame.y) == holds(pickled, frame.x) == 0
    assert pickle.loads(pickled).predict(frame).mean() == pytest.approx(0.3)
    pickled = pickle.dumps(ranking)
    assert holds(pickled, frame.y) == 1
    assert pickle.loads(pickled).predict(frame).equals(ranking.predict())


@allowing(Column.BLANK_LABEL)[0]
def test_blank_text_that_was_fitted_as_a_label_stays_one():
    column = TEXT.mask(HAS_GAP, "")
    frame = study(column, HAS_GAP)
    rule = amw(frame, [NAME, "x"], preset="flexible").targeting(depth=1)
    assert rule.predict(frame).tolist() == HAS_GAP.tolist()
    rows = pd.DataFrame({NAME: ["", " ", None, LABELS[0]]})
    assert (
        in_databases(rule.to_sql(), rows) == [coerced(rule, rows)] * 2 == [[1, None, None, 0]] * 2
    )


@pytest.mark.slow
def test_a_column_that_databases_read_differently_is_refused():
    frame = study(DAYS.tz_localize("Asia/Tokyo"), NUMBERS > 0.5)
    rule = amw(frame, [NAME, "x"], preset="flexible").targeting(depth=1)
    with pytest.raises(ValueError, match="holds durations or local times"):
        rule.to_sql()
