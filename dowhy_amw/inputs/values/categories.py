"""Telling real labels from misread numbers, misspelt twins and identifiers."""

import difflib
import re
import unicodedata
from collections.abc import Hashable, Iterable, Iterator
from numbers import Real
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from dowhy_amw.alerts.alert import Alert
from dowhy_amw.alerts.data import Column
from dowhy_amw.formatting import list_values
from dowhy_amw.inputs.values.columns import is_blank
from dowhy_amw.inputs.values.missing_codes import is_code

# Up to this many labels, whole numbers written as text are taken to be codes.
_FEW_LABELS = 20
_NUMBER = r"[\s$€£+-]*[\d.,\s]*\d[\d.,\s]*(?:[eE][+-]?\d+)?[%€\s]*"
_CODE = r"\s*-?\d+\s*"
_DATE = r"\s*\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}(?:[ T].*)?"
_GAP_MARKS = ("", ".", "-", "?", "na", "n/a", "#n/a", "nan", "null", "missing")
_UNKNOWN = re.compile(
    r"(na|nan|nat|null|nk|dk|unk|unknown|missing|undefined|unspecified|refused|tbd|blank|dontknow"
    r"|notknown|notrecorded|notreported|notavailable|notapplicable|notstated|noanswer|nodata|)"
)
# Ways to write no, and then yes.
_SPELLINGS = [
    (("0", "0.0"), ("1", "1.0")),
    (("no", "n"), ("yes", "y")),
    (("false", "f"), ("true", "t")),
]
_FLAGS = {
    word: (way, flag)
    for way, pair in enumerate(_SPELLINGS)
    for flag in (0, 1)
    for word in pair[flag]
}
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_WRITTEN_DATE = (
    rf"(?i)\s*(?:[a-z]+,? )?(?:\d{{1,2}}(?:st|nd|rd|th|\.)?[ /-]?{_MONTH}[ ,/-]*\d{{2,4}}"
    rf"|{_MONTH}[ /-]?\d{{1,2}}(?:st|nd|rd|th)?[ ,/-]+\d{{2,4}}|\d{{4}}[ /-]{_MONTH}[ /-]\d{{1,2}}"
    r")(?:[ ,T:].*)?"
)
_ALIKE = 0.8
_INVISIBLE = r"[\x00-\x1f\x7f\xad\u200b-\u200f\u2060\ufeff]"
# The last is how UTF-8 looks when it is read as Latin-1.
_DAMAGE = re.compile(rf"\ufffd|{_INVISIBLE}|[\xc2-\xc5][\x80-\xbf\u0152-\u2122]")
_IDENTIFIER_NAME = re.compile(
    r"(?i:(.*[\W_])?(p|pt|u|uu|subj|user|case)?id(num)?([\W_].*)?|unnamed: 0)|.*[a-z]I[Dd]"
)


def as_categories(column: pd.Series) -> pd.Categorical:
    """Return a covariate's labels, unless they are something else."""
    labels = pd.Categorical(column).remove_unused_categories()
    categories = labels.categories
    if not isinstance(column.dtype, pd.CategoricalDtype):
        _reject_misread(column, categories.astype(str))
    reject_twins(column, categories, "covariate")
    if len(categories) > max(_FEW_LABELS, len(column) / 2):
        if _are_written_dates(categories.astype(str)):
            _reject_dates(column, categories.astype(str))
        raise ValueError(
            f"The covariate {column.name!r} has {len(categories)} labels in {len(column)} rows, "
            "like an identifier. If it is one, leave it out; otherwise convert it to numbers or "
            "group its labels."
        )
    return labels


def check_labels(column: pd.Series, labels: pd.Index) -> Iterator[Alert]:
    """Yield alerts for a covariate's labels that may be numbers, dates or slips."""
    name = column.name
    text = labels.astype(str)
    if _are_written_dates(text):
        yield Column.DATES_AS_TEXT(column=name, labels=text)
    is_numeric = np.asarray(text.str.fullmatch(_NUMBER))
    is_mixed = any(isinstance(label, Real) for label in labels[is_numeric][:1])
    most_words = len(text) / 4 if is_mixed else 2
    if is_numeric.sum() > _FEW_LABELS / 2 and 0 < (~is_numeric).sum() <= most_words:
        yield Column.NUMBERS_AS_LABELS(column=name, count=is_numeric.sum(), words=text[~is_numeric])
    if blanks := [label for label in labels.tolist() if is_blank(label)]:
        yield Column.BLANK_LABEL(column=name, count=column.isin(blanks).sum())
    yield from check_lookalikes(name, text.tolist(), "covariate")


def check_lookalikes(name: Hashable, labels: list[str], role: str) -> Iterator[Alert]:
    """Yield an alert if two of a column's labels are probably one."""
    if pair := next(_lookalikes(labels), None):
        yield Column.LOOKALIKES(role=role, column=name, first=pair[0], second=pair[1])


def _lookalikes(labels: list[str]) -> Iterator[tuple[str, str]]:
    seen: dict[str, str] = {}
    for label in labels:
        # Short labels, and those with signs or digits, are codes in which every mark may count.
        key = _letters(label)
        if len(key) > 3 and key.isalpha() and seen.setdefault(key, label) != label:
            yield seen[key], label
    damaged = [label for label in labels if _DAMAGE.search(label)]
    for label in damaged[:_FEW_LABELS]:
        yield from ((other, label) for other in labels if _is_corruption(label, other))


def _is_corruption(label: str, other: str) -> bool:
    """Say whether a wrong encoding, or an invisible character, turns another label into this."""
    if not _DAMAGE.search(label) or _DAMAGE.search(other):
        return False
    if label in (
        other.encode(errors="ignore").decode(code, "ignore") for code in ("latin-1", "cp1252")
    ):
        return True
    pieces = re.split("\ufffd+", re.sub(_INVISIBLE, "", label))
    return bool(re.fullmatch(".?".join(map(re.escape, pieces)), other))


def as_flag(label: Any) -> int | None:
    """Return 1 for yes, true or "1" in any case, 0 for their opposites, and otherwise None."""
    return _FLAGS.get(_folded(label), (0, None))[1]


def as_flags(labels: Iterable[Any]) -> list[int] | None:
    """Return `as_flag` of each label, if all are flags of one kind: "N" and "F" are not."""
    flags = [_FLAGS.get(_folded(label), (-1, 0)) for label in labels]
    ways = {way for way, _ in flags}
    return [flag for _, flag in flags] if len(ways) == 1 and -1 not in ways else None


def _folded(label: Any) -> str:
    return (label.decode("latin-1") if isinstance(label, bytes) else str(label)).strip().casefold()


def is_gap_mark(level: Any, levels: list[Any]) -> bool:
    """Say whether one of a treatment's levels looks like a way to write "missing"."""
    text = str(level).strip()
    if not re.fullmatch(r"-?\d+(\.\d+)?", text):
        return text == "-" or bool(_UNKNOWN.fullmatch(re.sub(r"[<>]", "", _letters(text))))
    others = [float(o) for o in levels if o != level and re.fullmatch(r"-?\d+(\.\d+)?", str(o))]
    value, top = float(text), max(others, default=0.0)
    return is_code(value) and (value > 2 * top or value < 0 <= min(others, default=0.0))


def is_misspelling(label: Any, other: Any) -> bool:
    """Say whether two different labels look like one."""
    if label == other or not (isinstance(label, str) or isinstance(other, str)):
        return False
    if as_flag(label) is not None and as_flag(label) == as_flag(other):
        return True
    if _is_corruption(str(label), str(other)):
        return True
    one, two = _letters(str(label)), _letters(str(other))
    if one == two:
        return bool(one)
    words = [set(re.findall(r"\w+", str(text).casefold())) for text in (label, other)]
    # "Drug A" and "drug B", or "dose 10" and "dose 100", differ on purpose.
    differing = words[0] ^ words[1]
    if (
        any(len(word) <= 3 or not word.isalpha() for word in differing)
        or abs(len(one) - len(two)) > 1
    ):
        return False
    one, two = ("".join(sorted(of_label & differing)) for of_label in words)
    return bool(differing) and difflib.SequenceMatcher(None, one, two).ratio() >= _ALIKE


def _letters(text: str) -> str:
    """Drop case, accents, spaces and punctuation, but for signs that change a meaning."""
    plain = unicodedata.normalize("NFKD", text).casefold()
    return re.sub(r"(?![+<>=]|-$|(?<=\d)\.\d|^-\d)[\W_]", "", plain)


def _are_written_dates(text: pd.Index) -> bool:
    if len(text) <= _FEW_LABELS:
        return False
    return bool(np.mean([bool(re.fullmatch(_WRITTEN_DATE, label)) for label in text[:200]]) > 0.5)


def _reject_dates(column: pd.Series, text: pd.Index) -> NoReturn:
    raise ValueError(Column.DATES_AS_TEXT(column=column.name, labels=text).worded())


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


def check_identifier(column: pd.Series) -> Iterator[Alert]:
    """Raise for a numeric covariate that is named and filled like an identifier.

    Yield an alert for a row number under another name, which may be a time trend.
    """
    size = len(column)
    is_named = bool(_IDENTIFIER_NAME.fullmatch(str(column.name)))
    is_run = column.dtype.kind in "iu" and int(column.max()) - int(column.min()) == size - 1
    if size <= _FEW_LABELS or not (is_named or is_run):
        return
    if not column.is_unique or (column.to_numpy(dtype=float) % 1).any():
        return
    if is_named:
        raise ValueError(
            f"The covariate {column.name!r} has a different whole number in each of {size} rows, "
            "like an identifier. Leave it out, or if it is a measurement, rename it."
        )
    yield Column.ROW_NUMBER(column=column.name, total=size)


def _reject_misread(column: pd.Series, text: pd.Index) -> None:
    many = len(text) > _FEW_LABELS
    if many and text.str.fullmatch(_DATE).mean() > 0.5:
        _reject_dates(column, text)
    numbers = text.str.fullmatch(_NUMBER)
    gaps = text.str.strip().str.lower().isin(_GAP_MARKS)
    formatted = numbers & ~text.str.fullmatch(_CODE)
    if numbers.sum() > (~gaps).sum() / 2 and (many or gaps.any() or formatted.any()):
        raise ValueError(
            f"The covariate {column.name!r} looks like numbers stored as text "
            f"({list_values([*text[~numbers], *text[numbers]])}). Convert it to numbers, with NaN "
            "for gaps, or if these are labels, use astype('category')."
        )
