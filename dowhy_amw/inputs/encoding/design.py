"""A model's encoded columns. A factor's indicators are formed only when a matrix is wanted."""

from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dowhy_amw.alerts.alert import Alert
from dowhy_amw.core.arrays import Bools, Floats, Ints
from dowhy_amw.core.regression.absorbed import AbsorbedRegression, AnyRegression
from dowhy_amw.core.regression.glm import Regression
from dowhy_amw.labels import TIMES

MAX_ENCODED_COLUMNS = 2000
MISSING_LABEL = "(missing)"
# A factor with more labels than this is absorbed by the built-in models, and needs no columns.
ABSORB_FROM = 30


@dataclass(frozen=True, eq=False)
class Block:
    """One covariate or term of a formula, as numbers or as a factor.

    Attributes
    ----------
    source
        Its name.
    labels : tuple of str
        A readable name for each of its columns.
    values : ndarray of shape (n, columns), or None
    codes : ndarray of shape (n,), or None
        The column of each row's indicator, or -1 for none.
    variables : tuple
        For a formula's term, the frame's columns that it uses.
    has_missing_label : bool
        Whether it is a factor whose gaps were given a label.
    is_time : bool
        Whether its numbers are seconds from the earliest value.
    """

    source: Hashable
    labels: tuple[str, ...]
    values: Floats | None = None
    codes: Ints | None = None
    variables: tuple[Hashable, ...] = ()
    has_missing_label: bool = False
    is_time: bool = False

    @property
    def columns(self) -> list[Any]:
        """Its columns of numbers, or its codes."""
        return [self.codes] if self.values is None else list(self.values.T)

    def uses(self, names: Collection[Hashable]) -> bool:
        """Say whether it is, or is made from, one of these."""
        return any(name in names for name in (self.source, *self.variables))


@dataclass(frozen=True, eq=False)
class Design:
    """A model's covariates.

    Attributes
    ----------
    num_rows : int
    blocks : tuple of Block
    raw : DataFrame or None
        The covariates before encoding, if a learner wants them.
    alerts : tuple of Alert
    numbers : ndarray or None
        One matrix of which the blocks' values are views, in order, to save a copy.
    """

    num_rows: int
    blocks: tuple[Block, ...] = ()
    raw: pd.DataFrame | None = None
    alerts: tuple[Alert, ...] = ()
    numbers: Floats | None = None

    @property
    def covariates(self) -> list[Hashable]:
        """The covariates and terms, each once."""
        return [block.source for block in self.blocks]

    @property
    def labels(self) -> list[str]:
        """A readable name for each column."""
        return [label for block in self.blocks for label in block.labels]

    @property
    def sources(self) -> list[Hashable]:
        """The covariate that each column comes from."""
        return [block.source for block in self.blocks for _ in block.labels]

    def names_of(self, columns: Iterable[int]) -> str:
        """Name a product of some columns, by the covariates that they come from."""
        sources = self.sources
        return TIMES.join(dict.fromkeys(str(sources[j]) for j in columns))

    @cached_property
    def matrix(self) -> Floats:
        """All the columns, shape (n, p)."""
        return self._stacked(self.blocks)

    def split(self) -> tuple[Floats, Ints | None]:
        """Return the codes of the largest factor, if it is large, and the other columns."""
        factors = [block for block in self.blocks if block.codes is not None]
        largest = max(factors, key=lambda block: len(block.labels), default=None)
        if largest is None or len(largest.labels) <= ABSORB_FROM:
            return self.matrix, None
        others = [block for block in self.blocks if block is not largest]
        return self._stacked(others), largest.codes

    def can_stack(self) -> bool:
        """Say whether the columns that `split` would form are within the limit."""
        absorbed = max((len(block.labels) for block in self.large_factors()[1]), default=0)
        return len(self.labels) - absorbed <= MAX_ENCODED_COLUMNS

    def large_factors(self) -> tuple["Design", list[Block]]:
        """Return the design without the factors that have many labels, and those factors."""
        large = [b for b in self.blocks if b.codes is not None and len(b.labels) > ABSORB_FROM]
        if not large:
            return self, []
        rest = tuple(block for block in self.blocks if block not in large)
        return Design(self.num_rows, rest, numbers=self.numbers), large

    def dense_and_factors(self) -> tuple[Floats, list[Ints]]:
        """Return the matrix without the large factors, and the codes of those."""
        rest, factors = self.large_factors()
        return rest.matrix, [block.codes for block in factors if block.codes is not None]

    def with_blocks(self, more: Iterable[Block]) -> "Design":
        """Return a design that also has those of these blocks that are new."""
        known = self.covariates
        extra = tuple(block for block in more if block.source not in known)
        return Design(self.num_rows, self.blocks + extra) if extra else self

    def only(self, sources: Collection[Hashable]) -> "Design":
        """Return the design of some covariates."""
        return Design(self.num_rows, tuple(b for b in self.blocks if b.source in sources))

    def without(self, names: Collection[Hashable]) -> "Design":
        """Return a design in which these covariates are constant; a pipeline still finds them."""
        blocks = tuple(_constant(b) if b.uses(names) else b for b in self.blocks)
        raw = self.raw
        if raw is not None:
            blank = [*names, *map(indicator_name, names)]
            blank += [
                label for b in self.blocks if b.variables and b.uses(names) for label in b.labels
            ]
            raw = raw.copy()
            for name in raw.columns.intersection(blank):
                raw[name] = raw[name].array.take(np.zeros(len(raw), dtype=np.intp))
        return Design(self.num_rows, blocks, raw)

    @property
    def gaps(self) -> dict[Hashable, Bools]:
        """Marks the rows that were filled in, for each number that had gaps."""
        pairs = ((b, (*b.variables, b.source)[0]) for b in self.blocks)
        return {
            name: block.values[:, -1] > 0
            for block, name in pairs
            if block.values is not None and block.labels[-1] == indicator_name(name)
        }

    def unfilled(self) -> "Design":
        """Return the design with NaN where a number was filled in, and no indicators of that."""
        gaps = self.gaps
        indicators = [indicator_name(name) for name in gaps]
        raw = self.raw
        blocks = []
        if raw is not None:
            raw = raw.drop(columns=indicators, errors="ignore")
            for name in (b.source for b in self.blocks if b.has_missing_label and b.source in raw):
                raw[name] = raw[name].mask(raw[name] == MISSING_LABEL)
        for block in self.blocks:
            if block.source in indicators:
                continue
            if block.values is not None and block.uses(gaps):
                rows = np.any(
                    [filled for name, filled in gaps.items() if block.uses([name])], axis=0
                )
                kept = slice(None if block.variables else 1)
                values = np.where(rows[:, None], np.nan, block.values[:, kept])
                block = replace(block, labels=block.labels[kept], values=values)
                if raw is not None:
                    raw[list(block.labels) if block.variables else [block.source]] = values
            blocks.append(block)
        return Design(self.num_rows, tuple(blocks), raw)

    def _stacked(self, blocks: Sequence[Block]) -> Floats:
        check_width({block.source: len(block.labels) for block in blocks})
        if self.numbers is not None and all(block.codes is None for block in blocks):
            return self.numbers
        width = sum(len(block.labels) for block in blocks)
        matrix = np.zeros((self.num_rows, width), order="F")
        start = 0
        for block in blocks:
            if block.codes is None:
                matrix[:, start : start + len(block.labels)] = block.values
            else:
                rows = np.flatnonzero(block.codes >= 0)
                matrix[rows, start + block.codes[rows]] = 1.0
            start += len(block.labels)
        return matrix


def check_width(widths: Mapping[Any, int]) -> None:
    """Raise if some covariates' numbers of columns pass the limit."""
    if (width := sum(widths.values())) > MAX_ENCODED_COLUMNS:
        widest = max(widths, key=lambda name: widths[name])
        raise ValueError(
            f"The covariates encode to {width} columns and the limit is {MAX_ENCODED_COLUMNS}; "
            f"{widest!r} takes {widths[widest]}. Group rare labels, or use fewer covariates. The "
            "largest factor is exempt, unless you use a model of your own, covariate_selection "
            "or a built-in score for more than two treatment levels."
        )


def indicator_name(name: Hashable) -> str:
    """Return the name of the column that marks a covariate's gaps."""
    return f"{name} {MISSING_LABEL}"


def _constant(block: Block) -> Block:
    if block.codes is not None:
        return replace(block, codes=np.zeros_like(block.codes))
    return replace(block, values=np.zeros_like(block.values))


def regression_on(design: Design, absorb: bool = True) -> AnyRegression:
    """Prepare a design for the built-in fits, with its large factors absorbed."""
    rest, factors = design.large_factors()
    if not absorb or not factors:
        return Regression.of(design.matrix)
    factors.sort(key=lambda block: -len(block.labels))
    check_width({block.source: len(block.labels) for block in (*rest.blocks, *factors[1:])})
    return AbsorbedRegression.of(rest.matrix, *(b.codes for b in factors if b.codes is not None))
