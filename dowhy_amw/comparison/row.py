"""One method's row in the table."""

import math
from dataclasses import dataclass, field
from typing import Any

from dowhy_amw.core.uncertainty.estimates import Distribution, Wald


@dataclass
class Row:
    """What a method found, or why it failed."""

    estimate: float = math.nan
    effect: Distribution | None = None
    seconds: float = math.nan
    notes: list[str] = field(default_factory=list)
    error: str = ""

    @classmethod
    def of_failure(cls, error: Exception) -> "Row":
        """Return the row of a method that raised."""
        return cls(error=str(error) or repr(error))

    def cells(self, level: float, limit: float) -> dict[str, Any]:
        """Return the table's columns, with an interval that stays within ``limit`` of zero."""
        effect = self.effect or Wald(math.nan, math.nan, math.nan)
        low, high = effect.within(limit).interval(level)
        return {
            "estimate": self.estimate,
            "std_error": effect.std_error(),
            "conf_low": low,
            "conf_high": high,
            "seconds": self.seconds,
            "note": "; ".join(filter(None, self.notes)),
            "error": self.error,
            "degrees_of_freedom": effect.degrees_of_freedom,
        }
