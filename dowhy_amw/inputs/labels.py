"""Telling real labels from misread numbers, misspelt twins and identifiers."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Any

import pandas as pd

from dowhy_amw.inputs.columns import list_values

# Up to this many labels, whole numbers written as text are taken to be codes.
_FEW_LABELS = 20
_NUMBER = r"[\s$€£+-]*[\d.,\s]*\d[\d.,\s]*(?:[eE][+-]?\d+)?[%€\s]*"
_CODE = r"\s*-?\d+\s*"
_DATE = r"\s*\d{1,4}[-/]\d{1,2}[-/]\d{1,4}(?:[ T].*)?"
_GAP_MARKS = ("", ".", "-", "?", "na", "n/a", "#n/a", "nan", "null", "missing")
_IDENTIFIER_NAME = re.compile(
    r"(?i:(.*[\W_])?(p|pt|u|uu|subj|user|case)?id(num)?([\W_].*)?|unnamed: 0)|.*[a-z]I[Dd]"
)


def as_categories(column: pd.Series) -> pd.Categorical:
    """Return a covariate's labels, unless they are something else."""
    labels = pd.Categorical(column).remove_unused_categories()
    found = labels.categories
    if not isinstance(column.dtype, pd.CategoricalDtype):
        _reject_misread(column, found.astype(str))
    reject_twins(column, found, "covariate")
    if len(found) > max(_FEW_LABELS, len(column) / 2):
        raise ValueError(
            f"The covariate {column.name!r} has {len(found)} labels in {len(column)} rows, like "
            "an identifier. Leave it out, or group its labels."
        )
    return labels


def reject_twins(column: pd.Series, labels: Iterable[Any], role: str) -> None:
    """Raise if two labels differ only by stray spaces or, unless declared categories, by case."""
    declared = isinstance(column.dtype, pd.CategoricalDtype)
    seen: dict[str, Any] = {}
    for label in labels:
        text = " ".join(unicodedata.normalize("NFC" if declared else "NFKC", str(label)).split())
        twin = seen.setdefault(text if declared else text.casefold(), label)
        if twin is not label:
            raise ValueError(
                f"The {role} {column.name!r} has the labels {twin!r} and {label!r}, which differ "
                "only by case, spaces, encoding or type. Unify them, as with "
                ".str.strip().str.lower(); if case does tell them apart, use astype('category')."
            )


def check_identifier(column: pd.Series) -> str | None:
    """Raise for a numeric covariate that is named and filled like an identifier.

    Return a warning for a row number under another name, which may be a time trend.
    """
    size = len(column)
    named = bool(_IDENTIFIER_NAME.fullmatch(str(column.name)))
    is_run = column.dtype.kind in "iu" and int(column.max()) - int(column.min()) == size - 1
    if size <= _FEW_LABELS or not (named or is_run):
        return None
    if not column.is_unique or (column.to_numpy(dtype=float) % 1).any():
        return None
    problem = (
        f"The covariate {column.name!r} has a different whole number in each of {size} rows, "
        "like an identifier. Leave it out"
    )
    if named:
        raise ValueError(f"{problem}, or if it is a measurement, rename it.")
    return f"{problem}, or if it is a measurement, convert it to float."


def _reject_misread(column: pd.Series, text: pd.Index) -> None:
    many = len(text) > _FEW_LABELS
    if many and text.str.fullmatch(_DATE).mean() > 0.5:
        raise ValueError(
            f"The covariate {column.name!r} looks like dates stored as text "
            f"({list_values(text)}). Convert it with pandas.to_datetime."
        )
    numbers, gaps = text.str.fullmatch(_NUMBER), text.str.strip().str.lower().isin(_GAP_MARKS)
    formatted = numbers & ~text.str.fullmatch(_CODE)
    if numbers.sum() > (~gaps).sum() / 2 and (many or gaps.any() or formatted.any()):
        raise ValueError(
            f"The covariate {column.name!r} looks like numbers stored as text "
            f"({list_values([*text[~numbers], *text[numbers]])}). Convert it to numbers, with NaN "
            "for gaps, or if these are labels, use astype('category')."
        )
