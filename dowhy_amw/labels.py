"""The names that a reader sees for the data's columns."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

TIMES = " × "


@dataclass(frozen=True)
class Labels:
    """What to show for columns, terms and encoded columns. Any other keeps its name."""

    shown: Mapping[Hashable, str] = field(default_factory=dict)

    def of(self, name: Any) -> Any:
        """Return what to show for one of those, or for a product of them."""
        if name in self.shown:
            return self.shown[name]
        if isinstance(name, str) and TIMES in name:
            return TIMES.join(map(self.of, name.split(TIMES)))
        return name

    def of_each(self, names: Iterable[Any]) -> tuple[Any, ...]:
        """Return the same for several."""
        return tuple(map(self.of, names))


AS_NAMED = Labels()
