"""Turning one term of a formula into columns, which formulaic evaluates."""

import math
import re
import warnings
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from dowhy_amw.alerts.alert import Alert
from dowhy_amw.alerts.data import Column
from dowhy_amw.formatting import list_values
from dowhy_amw.inputs.encoding.design import ABSORB_FROM, Block, Design, check_width, indicator_name
from dowhy_amw.inputs.values.categories import as_categories
from dowhy_amw.inputs.values.columns import check_range, is_number, is_time

_R_FUNCTIONS = {
    "factor": "C(x)",
    "as.factor": "C(x)",
    "ordered": "C(x)",
    "ns": "cr(x, df=4)",
    "rcs": "cr(x, df=4)",
    "s": "bs(x, df=5)",
    "sqrt": "np.sqrt(x)",
    "log1p": "np.log1p(x)",
    "ifelse": "np.where(condition, one, other)",
}


@dataclass(frozen=True)
class Term:
    """A term of a formula that is more than a column's name.

    Attributes
    ----------
    factors : tuple of str
        The code of each factor of the product.
    variables : tuple
        The columns that it uses.
    is_nested : bool
        Whether it was written with a slash.
    """

    factors: tuple[str, ...]
    variables: tuple[Hashable, ...]
    is_nested: bool = field(default=False, compare=False)

    @property
    def text(self) -> str:
        """The term as a formula has it."""
        return ":".join(self.factors)

    def __repr__(self) -> str:
        return repr(self.text)


def _evaluate(terms: Sequence[Term], frame: pd.DataFrame) -> dict[Term, Block]:
    """Return each term's columns. ``frame`` holds their variables, checked and without gaps."""
    blocks, widths = {}, {}
    for term in terms:
        sketches = [_sketch(factor, term, frame) for factor in term.factors]
        width = math.prod(map(_width, sketches))
        if len(sketches) == 1 and isinstance(sketches[0], pd.Categorical) and width > ABSORB_FROM:
            labels = as_categories(pd.Series(sketches[0], name=term.text))
            names = tuple(f"{term.text}[{label}]" for label in labels.categories)
            codes = labels.codes.astype(np.intp)
            blocks[term] = Block(term.text, names, codes=codes, variables=term.variables)
        else:
            widths[term] = width
    check_width(widths)
    return blocks | {term: _dense(term, frame) for term in widths}


def _check_terms(blocks: dict[Term, Block], frame: pd.DataFrame) -> Iterator[Alert]:
    """Yield an alert for each term that probably does not do what was meant."""
    for term, block in blocks.items():
        if block.values is not None and (block.values == block.values[0]).all():
            yield Column.CONSTANT_TERM(term=term.text)
        columns = (frame[name] for name in term.variables)
        if term.is_nested and all(is_number(column) and column.nunique() > 2 for column in columns):
            yield Column.NESTED_TERM(term=term.text, ratio=" / ".join(term.factors))


def _dense(term: Term, frame: pd.DataFrame) -> Block:
    values, labels = _matrix(term.text, term, frame, {})
    if bad := int((~np.isfinite(values)).any(axis=1).sum()):
        raise ValueError(
            f"The term {term!r} is infinite or undefined in {bad} of {len(values)} rows. "
            "Change it, as with np.log1p(x) for the logarithm of a column that has zeros."
        )
    if values.shape[1] == 1:
        check_range(values[:, 0], term.text)
    return Block(term.text, labels, values, variables=term.variables)


def _sketch(factor: str, term: Term, frame: pd.DataFrame) -> Any:
    """Return a factor's labels, or something as wide as its columns, without forming them."""
    sketches = []

    def keep(value: Any) -> Any:
        sketches.append(value)
        return np.zeros(len(frame))

    def blank(width: Any) -> Any:
        return np.broadcast_to(np.nan, (len(frame), max(1, int(width))))

    def labels(values: Any, *contrasts: Any, **settings: Any) -> Any:
        made = pd.Categorical(np.asarray(values))
        return blank(len(made.categories)) if contrasts or settings or made.isna().any() else made

    def spline(
        x: Any, df: Any = None, knots: Any = None, degree: Any = 3, *_: Any, **__: Any
    ) -> Any:
        return blank(df or (0 if knots is None else len(knots)) + (degree or 0))

    stand_ins = dict.fromkeys(["bs", "cr", "cc", "cs"], spline) | {
        "C": labels,
        "poly": lambda x, degree=1, *_, **__: blank(degree),
        "hashed": lambda data, levels, *_, **__: blank(levels),
    }
    try:
        _matrix(f"_keep({factor})", term, frame, {"_keep": keep, **stand_ins})
    except ValueError:
        # The real evaluation says what is wrong, if anything is.
        return None
    [value] = sketches
    is_text = np.ndim(value) == 1 and getattr(getattr(value, "dtype", None), "kind", "") in "OUT"
    return pd.Categorical(value) if is_text else value


def _width(sketch: Any) -> int:
    if isinstance(sketch, pd.Categorical):
        return len(sketch.categories)
    return int(np.shape(sketch)[1]) if np.ndim(sketch) == 2 else 1


def _matrix(
    code: str, term: Term, frame: pd.DataFrame, context: dict[str, Any]
) -> tuple[Any, tuple[str, ...]]:
    from formulaic import model_matrix

    data = pd.DataFrame(
        {
            name: _plain(frame[name], _is_only_label(name, term, frame[name]))
            for name in term.variables
        }
    )
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            made = model_matrix(
                f"0 + {code}", data, context=context, ensure_full_rank=False, na_action="ignore"
            )
            return np.asfortranarray(made, dtype=np.float64), tuple(map(str, made.columns))
    # The term is the user's own code, and may raise anything.
    except Exception as error:
        called = [name for name in re.findall(r"([\w.]+)\(", code) if name in _R_FUNCTIONS]
        remedy = "Check its names, or add it to the data as a column"
        if called:
            remedy = f"In place of {called[0]}(), write {_R_FUNCTIONS[called[0]]}"
        raise ValueError(
            f"Cannot evaluate the term {term!r} on the columns {list_values(term.variables)}: "
            f"{error}. {remedy}."
        ) from error


def _is_only_label(name: Hashable, term: Term, column: pd.Series) -> bool:
    """Say whether a term makes a factor of a column that floats could not hold exactly."""
    is_long = column.dtype.kind in "iu" and max(int(column.max()), -int(column.min())) > 2**53
    return is_long and any(re.match(rf"C\(.*{re.escape(str(name))}", f) for f in term.factors)


def _plain(column: pd.Series, is_label: bool) -> Any:
    """Return floats, in which a square cannot overflow as a small integer's would, or labels."""
    if column.dtype.kind == "b":
        return column.to_numpy(dtype=bool)
    if column.dtype.kind in "iu" and is_label:
        return column.to_numpy(dtype=f"{column.dtype.kind}8")
    if is_number(column):
        return column.to_numpy(dtype=np.float64)
    return column.array if is_time(column) else pd.Categorical(column).remove_unused_categories()


def with_terms(design: Design, names: list[Hashable], keep_raw: bool) -> Design:
    """Return the design of some columns and terms, given that of the variables which they use."""
    assert design.raw is not None
    plain = {block.source: block for block in design.blocks}
    evaluated = _evaluate([name for name in names if isinstance(name, Term)], design.raw)
    blocks = [evaluated[name] if isinstance(name, Term) else plain[name] for name in names]
    for name, block in plain.items():
        # A variable that was filled in for a term needs its indicator too.
        if name not in names and block.values is not None and len(block.labels) > 1:
            indicator = block.values[:, 1:]
            blocks.append(Block(block.labels[1], block.labels[1:], indicator, variables=(name,)))
    raw = None
    if keep_raw:
        of_terms = Design(design.num_rows, tuple(block for block in blocks if block.variables))
        wanted = [column for name in names for column in (name, indicator_name(name))]
        of_columns = design.raw[[column for column in wanted if column in design.raw]]
        raw = pd.concat(
            [of_columns, pd.DataFrame(of_terms.matrix, columns=of_terms.labels)], axis=1
        )
    alerts = (*design.alerts, *_check_terms(evaluated, design.raw))
    return Design(design.num_rows, tuple(blocks), raw, alerts)
