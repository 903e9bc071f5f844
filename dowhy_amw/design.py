"""Encoding covariates as a matrix."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from dowhy_amw.columns import as_floats, check_range, find_column, is_number, is_time, read_column
from dowhy_amw.core.arrays import Floats
from dowhy_amw.labels import as_categories, check_identifier

MAX_ENCODED_COLUMNS = 2000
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
            raw, blank = raw.copy(), [*names, *map(_indicator_name, names)]
            for name in raw.columns.intersection(blank):
                raw[name] = raw[name].array.take(np.zeros(len(raw), dtype=np.intp))
        return replace(self, matrix=matrix, raw=raw)


def encode(
    frame: pd.DataFrame, names: list[Hashable], fill: bool = False, keep_raw: bool = False
) -> Design:
    """Return covariates as numbers, with one indicator for each label of a categorical one.

    Parameters
    ----------
    frame : DataFrame
    names : list of column names
    fill : bool
        Fill gaps and mark where they were. Otherwise a gap is an error.
    keep_raw : bool

    Returns
    -------
    Design
        It shares no memory with ``frame``.
    """
    columns = [
        (name, column)
        for name in names
        for column in (_filled(frame, name) if fill else [read_column(frame, name, "covariate")])
    ]
    parts = [c if is_number(c) or is_time(c) else as_categories(c) for _, c in columns]
    widths = [len(part.categories) if isinstance(part, pd.Categorical) else 1 for part in parts]
    if sum(widths) > MAX_ENCODED_COLUMNS:
        raise ValueError(
            f"The covariates encode to {sum(widths)} columns and the limit is "
            f"{MAX_ENCODED_COLUMNS}; {columns[np.argmax(widths)][0]!r} takes {max(widths)}. Group "
            "rare labels, or use fewer covariates."
        )

    matrix = np.zeros((len(frame), sum(widths)), order="F")
    sources: list[Hashable] = []
    labels, doubts = [], []
    for (name, column), part, width in zip(columns, parts, widths, strict=True):
        if isinstance(part, pd.Categorical):
            # No reference level: which label sorts first must not affect the estimate.
            matrix[np.arange(len(frame)), len(sources) + part.codes.astype(np.intp)] = 1.0
            labels += [f"{name} = {label}" for label in part.categories]
        else:
            matrix[:, len(sources)] = as_floats(part, "covariate")
            check_range(matrix[:, len(sources)], name)
            if is_number(part) and (doubt := check_identifier(part)):
                doubts.append(doubt)
            labels.append(str(column.name))
        sources += [name] * width
    raw = None
    if keep_raw and columns:
        raw = pd.concat([column.reset_index(drop=True) for _, column in columns], axis=1).copy()
    return Design(tuple(sources), tuple(labels), matrix, raw, tuple(doubts))


def _filled(frame: pd.DataFrame, name: Hashable) -> list[pd.Series]:
    """Return a covariate without gaps and, unless a label can mark them, their indicator."""
    column = find_column(frame, name, "covariate")
    gaps = column.isna()
    if not gaps.any():
        return [column]
    if gaps.all():
        raise ValueError(f"The covariate {name!r} is missing in every row. Leave it out.")
    if is_number(column) or is_time(column):
        known = as_floats(column[~gaps.to_numpy()], "covariate")
        values = np.full(len(column), np.median(known))
        values[~gaps.to_numpy()] = known
        return [pd.Series(values, column.index, name=name), gaps.rename(_indicator_name(name))]
    as_categories(column.dropna())
    # As text, because an encoder cannot sort labels of mixed types.
    labels = column.astype(object).map(str).mask(gaps.to_numpy(), MISSING_LABEL)
    return [labels.astype("category") if isinstance(column.dtype, pd.CategoricalDtype) else labels]


def _indicator_name(name: Hashable) -> str:
    return f"{name} {MISSING_LABEL}"
