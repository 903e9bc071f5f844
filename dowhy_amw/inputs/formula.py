"""Formulas in place of a list of covariates, evaluated by formulaic."""

import ast
import re
import warnings
from collections.abc import Collection, Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dowhy_amw.inputs.columns import check_range, is_number, is_time, list_values
from dowhy_amw.inputs.design import Block


@dataclass(frozen=True)
class Term:
    """A term of a formula that is more than a column's name, and the columns that it uses."""

    text: str
    variables: tuple[Hashable, ...]

    def __repr__(self) -> str:
        return repr(self.text)

    def evaluate(self, frame: pd.DataFrame) -> Block:
        """Return its columns. ``frame`` holds its variables, checked and without gaps."""
        from formulaic import model_matrix

        data = pd.DataFrame({name: _plain(frame[name]) for name in self.variables})
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("ignore")
                made = model_matrix(
                    f"0 + {self.text}", data, context={}, ensure_full_rank=False, na_action="ignore"
                )
                values = np.asfortranarray(made, dtype=np.float64)
        # The term is the user's own code, and may raise anything.
        except Exception as error:
            raise ValueError(
                f"Cannot evaluate the term {self.text!r} on the columns "
                f"{list_values(self.variables)}: {error}. Check its names, or add it to the data "
                "as a column."
            ) from error
        if bad := int((~np.isfinite(values)).any(axis=1).sum()):
            raise ValueError(
                f"The term {self.text!r} is infinite or undefined in {bad} of {len(values)} rows. "
                "Change it, as with np.log1p(x) for the logarithm of a column that has zeros."
            )
        if values.shape[1] == 1:
            check_range(values[:, 0], self.text)
        return Block(self.text, tuple(map(str, made.columns)), values, variables=self.variables)


def expand(names: Collection[Hashable], columns: list[Hashable]) -> list[Hashable]:
    """Replace each formula among some names by its columns and terms, each once."""
    found: list[Hashable] = []
    for name in names:
        is_formula = isinstance(name, str) and name.lstrip().startswith("~") and name not in columns
        found += _parse(str(name), columns) if is_formula else [name]
    return list(dict.fromkeys(found))


def variables_of(names: Collection[Hashable]) -> list[Hashable]:
    """Return the frame's columns that some columns and terms use, each once."""
    used = (name.variables if isinstance(name, Term) else [name] for name in names)
    return list(dict.fromkeys(variable for own in used for variable in own))


def _parse(text: str, columns: list[Hashable]) -> list[Hashable]:
    from formulaic import Formula, SimpleFormula

    example = 'Write one such as "~ age + I(age**2) + sex:age"'
    try:
        formula: Any = Formula(text)
    except Exception as error:
        raise ValueError(f"Cannot read the formula {text!r}: {error}. {example}.") from error
    if not isinstance(formula, SimpleFormula) or "1" not in map(str, formula):
        raise ValueError(
            f"The formula {text!r} has several parts or no intercept, and the models have one of "
            f"each. {example}."
        )
    found: list[Hashable] = []
    for term in formula:
        parts: list[str] = []
        variables: list[Hashable] = []
        for factor in term.factors:
            is_name = factor.eval_method.value == "lookup"
            parts.append(
                f"`{factor.expr}`" if is_name and not factor.expr.isidentifier() else factor.expr
            )
            variables += [factor.expr] if is_name else _names_in(factor.expr, columns)
        if len(parts) == 1 and is_name:
            found += variables
        elif parts != ["1"]:
            if not variables:
                raise ValueError(
                    f"The term {str(term)!r} uses no column of the data. Check its spelling; the "
                    f"columns are {list_values(columns)}."
                )
            found.append(Term(":".join(parts), tuple(dict.fromkeys(variables))))
    return found


def _names_in(code: str, columns: list[Hashable]) -> list[str]:
    """Return the columns that some code names. formulaic's own list misses those inside bs()."""
    quoted = re.findall(r"`([^`]*)`", code) + re.findall(r"\bQ\(['\"](.*?)['\"]\)", code)
    nodes = list(ast.walk(ast.parse(re.sub(r"`[^`]*`", "(0)", code))))
    called = {id(node.func) for node in nodes if isinstance(node, ast.Call)}
    names = [node.id for node in nodes if isinstance(node, ast.Name) and id(node) not in called]
    return quoted + [name for name in names if name in columns]


def _plain(column: pd.Series) -> Any:
    """Return floats, in which a square cannot overflow as a small integer's would, or labels."""
    if column.dtype.kind == "b":
        return column.to_numpy(dtype=bool)
    if is_number(column):
        return column.to_numpy(dtype=np.float64)
    return column.array if is_time(column) else pd.Categorical(column).remove_unused_categories()
