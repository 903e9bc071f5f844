"""One fold's rows, and the interface of a part of the stack."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from dowhy_amw.core.arrays import Floats, Ints
from dowhy_amw.core.flexible.losses import Loss
from dowhy_amw.core.flexible.settings import StackSettings
from dowhy_amw.core.regression.basis import blocks

# How much each column, or product of columns, adds to a fit.
Strengths = dict[tuple[int, ...], float]


def added_up(strengths: Iterable[tuple[tuple[int, ...], float]]) -> Strengths:
    """Return the total of the strengths that are listed for each set of columns."""
    total: Strengths = {}
    for columns, strength in strengths:
        total[columns] = total.get(columns, 0.0) + strength
    return total


@dataclass(frozen=True, eq=False)
class Rows:
    """Some rows, with the prediction that a part starts from.

    Attributes
    ----------
    x : ndarray of shape (p, m)
        Standardised, in single precision.
    labels : ndarray of shape (factors, m)
        The factors that have too many labels for indicators.
    response, weight, start : ndarray of shape (m,)
        A row of weight zero is only predicted.
    """

    x: Floats
    labels: Ints
    response: Floats
    weight: Floats
    start: Floats

    def take(self, rows: Ints | slice) -> "Rows":
        """Return some of them."""
        x = self.x[:, rows] if isinstance(rows, slice) else self.x.take(rows, axis=1)
        by_row = self.response[rows], self.weight[rows], self.start[rows]
        return Rows(x, self.labels[:, rows], *by_row)

    def first(self, count: int) -> "Rows":
        """Return the first rows, which in a fold are a random part."""
        return self.take(slice(count))

    def combined(self, basis: Callable[[Floats], Floats], coefficients: Floats) -> Floats:
        """Return the start plus a basis times coefficients of shape (..., width)."""
        single = coefficients.astype(np.float32)
        parts = [single @ basis(self.x[:, block]) for block in blocks(len(self.start))]
        return self.start + np.concatenate(parts, axis=-1)


# From some rows to their start plus what a part adds.
Predictor = Callable[[Rows], Floats]


def unchanged(rows: Rows) -> Floats:
    """Return the prediction of a part that adds nothing."""
    return rows.start


@dataclass(frozen=True, eq=False)
class Fold:
    """The rows to fit on, in random order, and those that are held out.

    Attributes
    ----------
    train : Rows
    held : Rows
        In an outcome model each row is there once for each arm, and has weight in its own.
    scored : ndarray
        The held rows that judge a fit.
    loss : Loss
    has_arm : bool
        Whether the last column is the treatment.
    settings : StackSettings
    """

    train: Rows
    held: Rows
    scored: Ints
    loss: Loss
    has_arm: bool
    settings: StackSettings

    @property
    def judges(self) -> Rows:
        """The held rows that judge a fit."""
        return self.held.take(self.scored)

    @property
    def is_averaged(self) -> bool:
        """Whether the mean of the folds' models may be wanted, as it is for a score."""
        size = len(self.train.start) + len(self.held.start)
        return not self.has_arm and size <= self.settings.most_rows

    def starting_from(self, predicted: Floats) -> "Fold":
        """Return the fold with a new start, given for the training rows and then the held ones."""
        train, held = np.split(predicted, [len(self.train.start)])
        return replace(
            self, train=replace(self.train, start=train), held=replace(self.held, start=held)
        )

    def held_part(self, predicted: Floats) -> Floats:
        """Return the held rows' part of such a prediction."""
        return predicted[len(self.train.start) :]

    def most_useful(self, useful: Strengths, count: int, width: int | None = None) -> Ints:
        """Return those of the first ``width`` columns that earlier parts relied on most."""
        num_columns = len(self.train.x)
        worth = np.zeros(num_columns + len(self.train.labels))
        for columns, strength in useful.items():
            worth[list(columns)] += strength
        ranked = np.argsort(-worth[:num_columns][:width], kind="stable")
        return np.sort(ranked[:count])

    def held_loss(self, predicted: Floats) -> Floats:
        """Return the total loss of the judges' predictions, of shape (..., judges)."""
        losses = self.loss.of_rows(self.held.response[self.scored], predicted)
        return losses @ self.held.weight[self.scored]


class Path(ABC):
    """One part's fits on one fold, from the simplest on. Step zero adds nothing to the start.

    It is built from a fold, the columns that earlier parts found useful, and perhaps the last
    step that will be wanted. A step beyond the last stands for the last.

    Attributes
    ----------
    losses : ndarray of shape (steps,)
        On the held rows. They may be left out if the step is given.
    is_optional : bool
        Whether a refit may skip it, if its step was zero.
    is_retuned : bool
        Whether a refit chooses its step anew, because every step comes at the cost of one.
    """

    is_optional: ClassVar[bool] = True
    is_retuned: ClassVar[bool] = False
    losses: Floats

    @abstractmethod
    def __init__(self, fold: Fold, useful: Strengths, last: int | None) -> None: ...

    @abstractmethod
    def fitted(self, fold: Fold, step: int) -> Predictor:
        """Return the fit at one step."""

    def of_training(self, fold: Fold, step: int, fitted: Predictor) -> Floats:
        """Return that fit's predictions for the training rows."""
        return fitted(fold.train)

    @abstractmethod
    def strengths(self, step: int) -> Strengths:
        """Return what the fit rests on. Large factors are numbered after the columns."""


@dataclass(frozen=True, eq=False)
class Part:
    """A part's mean loss on held rows, its share of the stack, and what it rests on."""

    loss: float
    share: float
    strengths: Strengths
