"""Reading a formula in place of a list of covariates."""

import ast
import re
from collections.abc import Collection, Hashable, Iterator
from typing import Any

from dowhy_amw.formatting import list_values
from dowhy_amw.inputs.encoding.terms import Term

_EXAMPLE = 'Write one such as "~ age + I(age**2) + sex:age"'
_QUOTED = r"`[^`]*`|'[^']*'|\"[^\"]*\""


def expand(names: Collection[Hashable], columns: list[Hashable]) -> list[Hashable]:
    """Replace each formula among some names by its columns and terms, each once."""
    expanded: list[Hashable] = []
    for name in names:
        is_formula = isinstance(name, str) and "~" in name and name not in columns
        expanded += _parse(str(name), columns) if is_formula else [name]
    return list(dict.fromkeys(expanded))


def variables_of(names: Collection[Hashable]) -> list[Hashable]:
    """Return the frame's columns that some columns and terms use, each once."""
    used = (name.variables if isinstance(name, Term) else [name] for name in names)
    return list(dict.fromkeys(variable for variables in used for variable in variables))


def _parse(text: str, columns: list[Hashable]) -> list[Hashable]:
    from formulaic import Formula, SimpleFormula
    from formulaic.parser import DefaultFormulaParser

    _reject_r_spellings(text)
    try:
        formula: Any = Formula(text)
        operations = list(_operations(DefaultFormulaParser().get_ast(text)))
    except Exception as error:
        # Its further lines repeat the formula, with a terminal's colour codes.
        reason = str(error).partition("\n")[0].rstrip(".")
        raise ValueError(f"Cannot read the formula {text!r}: {reason}. {_EXAMPLE}.") from error
    if not isinstance(formula, SimpleFormula) or "1" not in map(str, formula):
        raise ValueError(
            f"The formula {text!r} has several parts or no intercept, and the models have one of "
            f"each. {_EXAMPLE}."
        )
    for operation in operations:
        _reject_idle(text, operation)
    slashes = [operation for operation in operations if operation.operator.symbol == "/"]
    nested = [term for slash in slashes for term in slash.to_terms()]

    parsed: list[Hashable] = []
    for term in formula:
        variables = [name for factor in term.factors for name in _names_in(factor, columns)]
        if len(term.factors) == 1 and _is_name(term.factors[0]):
            parsed += variables
        elif variables:
            factors = tuple(map(_code, term.factors))
            is_nested = term in nested
            parsed.append(
                Term(factors, (*dict.fromkeys(variables),), is_nested and len(factors) > 1)
            )
        elif str(term) != "1":
            raise ValueError(
                f"The term {str(term)!r} uses no column of the data. Check its spelling; the "
                f"columns are {list_values(columns)}."
            )
    return parsed


def _reject_r_spellings(text: str) -> None:
    bare = re.sub(_QUOTED, "q", text)
    left, _, right = text.partition("~")
    if left.strip():
        remedy = (
            "The treatment and the outcome are arguments of their own, so leave out the left "
            f"side: {'~' + right!r}"
        )
    elif re.search(r"[~+(*:]\s*\.\s*($|[-+)*:^])", bare):
        remedy = (
            "A dot would adjust for every column, even those measured after treatment. List the "
            "covariates, as in frame.columns.drop([treatment, outcome])"
        )
    elif re.search(r"(?<![\w.])\(\s*[\w\s+]+\|[^|]", re.sub(r"\w\(.*?\)", "", bare)):
        remedy = 'There are no random effects. List the grouping as C(site), or set cluster="site"'
    elif re.search(r"(as\.factor|is\.na|as\.numeric)\(", bare):
        remedy = (
            "Its functions are Python's: write C(x) for a factor, and np.log(x) for a logarithm"
        )
    else:
        return
    raise ValueError(f"Cannot read the formula {text!r}. {remedy}.")


def _operations(node: Any) -> Iterator[Any]:
    """Yield each operation on two operands in a parsed formula, the innermost first."""
    for operand in getattr(node, "args", ()):
        yield from _operations(operand)
    if len(getattr(node, "args", ())) == 2:
        yield node


def _reject_idle(text: str, operation: Any) -> None:
    """Raise where a formula's algebra of sets would silently drop what looks like arithmetic."""
    symbol = operation.operator.symbol
    left, right = (list(operand.to_terms()) for operand in operation.args)
    if symbol in ("**", "^") and len(left) == 1 and str(right[0]) != "1":
        base = " * ".join(map(_code, left[0].factors))
        base = f"({base})" if len(left[0].factors) > 1 else base
        remedy = f"a power of one term is that term. Write I({base}**{right[0]})"
    elif symbol in ("*", ":", "/", "in") and min(len(left), len(right)) == 1:
        others = {factor for term in right for factor in term.factors}
        shared = [factor for term in left for factor in term.factors if factor in others]
        if not shared:
            return
        remedy = f"a term times itself is that term. For the square, write I({_code(shared[0])}**2)"
    elif symbol == "-" and not any(term in left for term in right):
        remedy = (
            f"a minus removes terms, and there is no {str(right[0])!r} to remove. For a "
            "difference, write I(a - b)"
        )
    else:
        return
    raise ValueError(f"A part of the formula {text!r} would add nothing, because {remedy}.")


def _is_name(factor: Any) -> bool:
    return bool(factor.eval_method.value == "lookup")


def _code(factor: Any) -> str:
    """Return text that a formula reads as this factor again."""
    code: str = factor.expr
    if _is_name(factor):
        return code if code.isidentifier() else f"`{code}`"
    is_whole = isinstance(tree := _tree(code), ast.Constant) or (
        isinstance(tree, ast.Call) and re.match(r"[\w.]+\(", code)
    )
    return code if is_whole else f"I({code})"


def _tree(code: str) -> ast.expr:
    return ast.parse(re.sub(r"`[^`]*`", "_", code), mode="eval").body


def _names_in(factor: Any, columns: list[Hashable]) -> list[str]:
    """Return the columns that a factor names. formulaic's own list misses those inside bs()."""
    if _is_name(factor):
        return [factor.expr]
    code = factor.expr
    nodes = list(ast.walk(_tree(factor.expr)))
    for node in nodes:
        # Between two conditions it is Python's "exclusive or", which may be meant.
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitXor):
            operands = node.left, node.right
            if any(isinstance(part, ast.Constant | ast.BinOp | ast.UnaryOp) for part in operands):
                raise ValueError(
                    f"Cannot evaluate the term {code!r}: in Python a power is written with two "
                    "stars, as in I(x**2)."
                )
    quoted = re.findall(r"`([^`]*)`", code) + re.findall(r"\bQ\(['\"](.*?)['\"]\)", code)
    called = {id(node.func) for node in nodes if isinstance(node, ast.Call)}
    names = [node.id for node in nodes if isinstance(node, ast.Name) and id(node) not in called]
    return quoted + [name for name in names if name in columns]
