"""The names that a reader sees for the data's columns and their values."""

from collections.abc import Collection, Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from dowhy_amw.formatting import in_full

TIMES = " × "


@dataclass(frozen=True)
class Labels:
    """What to show for columns, terms, encoded columns and values. Any other keeps its name.

    Attributes
    ----------
    shown : mapping
    levels : mapping
        For some columns, the name of each value.
    indicators : collection
        Those of them that hold only zeros and ones.
    between : str
        What stands between a column and its value.
    """

    shown: Mapping[Hashable, str] = field(default_factory=dict)
    levels: Mapping[Hashable, Mapping[Any, str]] = field(default_factory=dict)
    between: str = " = "
    indicators: Collection[Hashable] = ()

    def of(self, name: Any) -> Any:
        """Return what to show for a column or a term, or for a product of them."""
        if name in self.shown:
            return self.shown[name]
        if isinstance(name, str) and TIMES in name:
            return TIMES.join(map(self.of, name.split(TIMES)))
        return name

    def of_each(self, names: Iterable[Any]) -> tuple[Any, ...]:
        """Return the same for several."""
        return tuple(map(self.of, names))

    def of_indicator(self, name: Any) -> Any:
        """Return the same, or for a column of zeros and ones the name that its one was given."""
        is_named = name in self.indicators and self.names_level(name, 1)
        return self.valued(name, 1) if is_named else self.of(name)

    def names_level(self, column: Hashable, value: Any) -> bool:
        """Say whether the user has named a value."""
        return value in self.levels.get(column, {})

    def level(self, column: Hashable, value: Any) -> str:
        """Return what to show for a value."""
        if self.names_level(column, value):
            return self.levels[column][value]
        if isinstance(value, pd.Timestamp):
            return str(value).removesuffix(" 00:00:00")
        return in_full(value) if isinstance(value, float) else str(value)

    def valued(self, column: Hashable, value: Any) -> str:
        """Return a column together with a value."""
        return f"{self.of(column)}{self.between}{self.level(column, value)}"


AS_NAMED = Labels()
