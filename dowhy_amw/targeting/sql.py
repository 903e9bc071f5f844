"""A tree as one SQL expression. Names and labels are quoted, so they stay text."""

from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from dowhy_amw.core.policy.cutoffs import is_short
from dowhy_amw.inputs.values.columns import MAX_MAGNITUDE
from dowhy_amw.targeting.learnt import Leaf
from dowhy_amw.targeting.questions import TreeQuestion
from dowhy_amw.targeting.seen import SeenColumn


def case_expression(
    leaves: Sequence[Leaf], columns: Sequence[SeenColumn], answers: Sequence[Any]
) -> str:
    """Return the expression that gives each leaf's rows the answer for its arm."""
    if any(leaf.chance < 1 for leaf in leaves):
        raise ValueError(
            "This tree spends the last of its budget at random, and SQL cannot repeat that draw. "
            "Apply it with predict. Or learn a tree without a budget, and raise "
            "the cost until it treats few enough rows."
        )
    by_name = {column.name: column for column in columns}
    lines = [f"WHEN {test} THEN NULL" for column in columns for test in _has_no_answer(column)]
    for leaf in leaves:
        tests = [
            _test(by_name[question.column], question, is_yes) for question, is_yes in leaf.path
        ]
        answer = _literal(answers[leaf.arm], "the treatment")
        lines.append(f"WHEN {' AND '.join(tests) or '1 = 1'} THEN {answer}")
    return "\n".join(["CASE", *(f"  {line}" for line in lines), "END"])


def _has_no_answer(column: SeenColumn) -> list[str]:
    """Return the test of a value that the study did not have, if there can be one."""
    is_unknown = None
    if column.labels is not None:
        is_unknown = f"{_value(column)} NOT IN {_list(column.labels, column)}"
    elif column.dtype.kind not in "bmM":
        # This also catches NaN, text, and a missing column, whose name SQLite takes for text.
        is_unknown = f"{_value(column)} NOT BETWEEN {-MAX_MAGNITUDE} AND {MAX_MAGNITUDE}"
    if not column.has_gaps:
        return [" OR ".join(filter(None, [f"{_name(column)} IS NULL", is_unknown]))]
    if is_unknown is not None and _holds_text(column):
        return [f"{is_unknown} AND NOT ({_is_gap(column)})"]
    return [] if is_unknown is None else [is_unknown]


def _test(column: SeenColumn, question: TreeQuestion, is_yes: bool) -> str:
    if not question.if_yes.values:
        return f"({_is_gap(column)})" if is_yes else f"NOT ({_is_gap(column)})"
    if column.labels is None:
        test = f"{_value(column)} {'<=' if is_yes else '>'} {_cut(column, question)}"
    else:
        labels = [own for own in column.labels if (own in question.if_yes.values) == is_yes]
        test = f"{_value(column)} IN {_list(labels, column)}"
    condition = question.if_yes if is_yes else question.if_no
    return f"({_is_gap(column)} OR {test})" if condition.or_missing else test


def _is_gap(column: SeenColumn) -> str:
    name = _name(column)
    tests = [f"{name} IS NULL"]
    if _holds_text(column):
        tests.append(f"TRIM({name}) = ''")
    if others := [blank for blank in column.blanks if blank.strip(" ")]:
        tests.append(f"{name} IN {_list(others, column)}")
    return " OR ".join(tests)


def _holds_text(column: SeenColumn) -> bool:
    return any(isinstance(label, str) for label in column.labels or ())


def _name(column: SeenColumn) -> str:
    return _quoted(str(column.name), '"', "a column's name")


def _value(column: SeenColumn) -> str:
    """Return the column, as a number if it says true or false."""
    if column.labels is None:
        is_flag = column.dtype.kind == "b"
    else:
        is_flag = all(isinstance(label, bool) for label in column.labels)
    return f"CAST({_name(column)} AS INTEGER)" if is_flag else _name(column)


def _cut(column: SeenColumn, question: TreeQuestion) -> str:
    if column.dtype.kind in "mM":
        [time] = question.if_yes.values
        if not isinstance(time, pd.Timestamp) or str(time.tz) not in ("None", "UTC"):
            _refuse(f"{column.name!r} holds durations or local times", "numbers or to UTC")
        return f"'{time}'"
    cut = question.cut
    if (dtype := getattr(column.dtype, "numpy_dtype", column.dtype)) in (np.float32, np.float16):
        # A database compares in double precision, where a value on the cut may lie above it.
        cut = max(cut, float(dtype.type(cut)))
    return _literal(cut, repr(column.name))


def _list(labels: Sequence[Any], column: SeenColumn) -> str:
    return f"({', '.join(_literal(label, repr(column.name)) for label in labels)})"


def _literal(value: Any, where: str) -> str:
    if isinstance(value, str):
        return _quoted(value, "'", f"a label of {where}")
    if isinstance(value, Integral):
        return str(int(value))
    if not isinstance(value, Real) or not np.isfinite(float(value)):
        _refuse(f"{where} has the label {value!r}", "text or numbers")
    text = repr(float(value)).removesuffix(".0")
    # Without an exponent, many digits would be read as a decimal and rounded twice.
    return text if is_short(float(value)) or "e" in text else f"{text}e0"


def _quoted(text: str, mark: str, what: str) -> str:
    if "\0" in text:
        _refuse(f"{what} holds a null character", "text without it")
    return f"{mark}{text.replace(mark, 2 * mark)}{mark}"


def _refuse(cause: str, remedy: str) -> NoReturn:
    raise ValueError(
        f"Cannot write this rule in SQL: {cause}, which databases do not all read alike. Convert "
        f"it to {remedy}, and estimate again."
    )
