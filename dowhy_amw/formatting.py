"""Writing numbers and lists for a reader."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

_LISTED_VALUES = 8


def list_values(values: Iterable[Any], quoted: Callable[[Any], str] = repr) -> str:
    """Quote the first few of some values, for a message."""
    listed = list(values)
    shown = [quoted(v.item() if isinstance(v, np.generic) else v) for v in listed[:_LISTED_VALUES]]
    rest = len(listed) - len(shown)
    return ", ".join(shown) + (f" and {rest} more" if rest else "")


def significant(value: float, digits: int = 2) -> str:
    """Write a number to some significant digits, with no exponent unless it is huge or tiny."""
    return in_full(float(f"{value:.{digits}g}"))


def in_full(value: float) -> str:
    """Write a number as it is. One of four digits may be a year, so it gets no comma."""
    return f"{value + 0.0:{',' if abs(value) >= 10_000 else ''}.15g}"


def listed(names: Iterable[object], conjunction: str = "and") -> str:
    """Join some names as a sentence does."""
    words = [str(name) for name in names]
    if len(words) < 2:
        return "".join(words)
    return f"{', '.join(words[:-1])} {conjunction} {words[-1]}"


def p_text(p_value: float) -> str:
    """Write a p-value as a paper does."""
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.2g}"


def percent(level: float) -> str:
    """Write a confidence level."""
    return f"{100 * level:g}%"


def rounded(value: float, error: float | None = None) -> str:
    """Write a number to the second digit of its standard error, or to three of its own."""
    if not math.isfinite(value):
        return "infinite"
    size, digits = (error, 2) if error and math.isfinite(error) else (abs(value), 3)
    decimals = max(0, digits - 1 - math.floor(math.log10(size))) if size else 0
    if decimals > 9 or abs(value) >= 1e12:
        return with_minus(f"{value:.3g}")
    # Adding zero takes the sign off a negative zero.
    return with_minus(f"{round(value, decimals) + 0.0:,.{decimals}f}")


def span(ends: Iterable[float], error: float | None) -> str:
    """Write an interval."""
    return " to ".join(rounded(end, error) for end in ends)


def with_minus(number: str) -> str:
    """Replace a hyphen by a minus sign."""
    return number.replace("-", "−")


def share_text(share: float) -> str:
    """Write a share as a whole percentage, which is never rounded to none or all."""
    if 0 < share < 0.005 or 0.995 <= share < 1:
        return "under 1%" if share < 0.5 else "over 99%"
    return f"{share:.0%}"
