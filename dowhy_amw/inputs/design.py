"""A model's encoded columns."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from dowhy_amw.core.arrays import Floats

MISSING_LABEL = "(missing)"


@dataclass(frozen=True, eq=False)
class Design:
    """A model's covariates as numbers.

    Attributes
    ----------
    sources : tuple
        The covariate behind each column.
    labels : tuple of str
        A readable name for each column.
    matrix : ndarray of shape (n, p)
    raw : DataFrame or None
        The covariates before encoding, if a learner wants them.
    doubts : tuple of str
        Warnings for the user.
    """

    sources: tuple[Hashable, ...]
    labels: tuple[str, ...]
    matrix: Floats
    raw: pd.DataFrame | None
    doubts: tuple[str, ...]

    @property
    def covariates(self) -> list[Hashable]:
        """The covariates, each once."""
        return list(dict.fromkeys(self.sources))

    def joined(self, other: "Design") -> "Design":
        """Return the encoded columns of both designs, each covariate once."""
        extra = [j for j, source in enumerate(other.sources) if source not in self.sources]
        if not extra:
            return self
        return Design(
            (*self.sources, *(other.sources[j] for j in extra)),
            (*self.labels, *(other.labels[j] for j in extra)),
            np.vstack([self.matrix.T, other.matrix.T[extra]]).T,
            None,
            (),
        )

    def without(self, names: Collection[Hashable]) -> "Design":
        """Return a design in which these covariates are constant; a pipeline still finds them."""
        matrix = self.matrix.copy(order="F")
        matrix[:, [source in names for source in self.sources]] = 0.0
        raw = self.raw
        if raw is not None:
            raw, blank = raw.copy(), [*names, *map(indicator_name, names)]
            for name in raw.columns.intersection(blank):
                raw[name] = raw[name].array.take(np.zeros(len(raw), dtype=np.intp))
        return replace(self, matrix=matrix, raw=raw)


def indicator_name(name: Hashable) -> str:
    """Return the name of the column that marks a covariate's gaps."""
    return f"{name} {MISSING_LABEL}"
