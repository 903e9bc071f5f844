"""Noticing numbers such as 999 and -9 that stand for a missing value."""

from collections.abc import Hashable, Iterator

import numpy as np

from dowhy_amw.alerts.alert import Alert
from dowhy_amw.alerts.data import Column
from dowhy_amw.core.arrays import Floats

_NINES = [int("9" * length) for length in range(2, 10)]
_LONG_CODES = frozenset(
    sign * code
    for sign in (1, -1)
    for nines in _NINES
    for code in (
        nines,
        nines - 1,
        nines - 2,
        nines // 9 * 8,
        nines // 9 * 7,
        nines + 0.9,
        nines + 0.99,
    )
)
_CODES = _LONG_CODES | {9, 8, 7, -1, -2, -3, -7, -8, -9}
_MOST_CODES = 3
_HEAP = 3
_MANY_VALUES = 10


def is_code(value: float) -> bool:
    """Say whether a number is one of those that surveys use for "missing"."""
    return round(value, 2) in _CODES and abs(round(value, 2) - value) < 1e-4


def check_codes(values: Floats, name: Hashable, role: str) -> Iterator[Alert]:
    """Yield an alert if a column ends in such numbers, well apart from its other values."""
    for sign, end in ((1, float(values.max())), (-1, float(values.min()))):
        if sign * end <= 0 or not is_code(end):
            continue
        distinct, counts = np.unique(sign * values, return_counts=True)
        for size in range(1, min(_MOST_CODES, len(distinct) - 2) + 1):
            if not is_code(sign * distinct[-size]):
                break
            rest = distinct[:-size]
            count = int(counts[-size:].sum())
            if _stands_apart(sign, distinct[-size], count, rest, counts[-size - 1]):
                codes = [f"{code:.10g}" for code in sign * distinct[-size:]]
                low, high = sorted(sign * rest[[0, -1]] + 0.0)
                yield Column.MISSING_CODE(
                    role=role,
                    column=name,
                    codes=codes,
                    count=count,
                    total=len(values),
                    low=low,
                    high=high,
                )
                break


def _stands_apart(sign: int, code: float, count: int, rest: Floats, next_count: int) -> bool:
    """Judge a code above the other values, which rise; a negative code comes mirrored."""
    gap = (code - rest[-1]) / np.ptp(rest)
    is_heap = count >= _HEAP and count > next_count
    if sign < 0 and rest[-1] <= 0:
        # The only negative value. But -1 is also an ordinary point on a short scale.
        return code > 10 or (count > 1 and (code > 3 or len(rest) > _MANY_VALUES))
    if code > 10:
        return bool(gap > 1 or (gap > 0.1 and is_heap))
    return bool(gap > 0.5 and count >= _HEAP and not (rest % 1).any())
