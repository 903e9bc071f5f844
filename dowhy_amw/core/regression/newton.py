"""Newton's method with step halving, for the logistic and the Cox regressions."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from dowhy_amw.core.arrays import Floats
from dowhy_amw.core.errors import FitError

_MOST_STEPS = 200
_MOST_HALVINGS = 60
# With an outlier in the design, a loss is only this precise.
LOSS_ROUNDING = 1e-9


class Step(NamedTuple):
    """What to subtract from the coefficients, and whether that is too little to go on for."""

    change: Floats
    is_last: bool


class Objective(ABC):
    """A convex loss, which remembers the point at which it was last evaluated."""

    @abstractmethod
    def move_to(self, coefficients: Floats) -> float:
        """Evaluate the loss at a point, and return it."""

    @abstractmethod
    def step(self) -> Step:
        """Return the step from that point."""

    def is_good_enough(self) -> bool:
        """Say whether that point will do, although the steps have not become negligible."""
        return False


def minimise(objective: Objective, start: Floats, loss: float, what: str) -> Floats:
    """Return the coefficients of least loss, from a start at which the objective stands.

    Raises
    ------
    FitError
        If there is no end to the steps. The message calls the model ``what``.
    """
    coefficients = start
    for _ in range(_MOST_STEPS):
        change, is_last = objective.step()
        if is_last:
            return coefficients - change
        for _ in range(_MOST_HALVINGS):
            moved = coefficients - change
            new_loss = objective.move_to(moved)
            if new_loss <= loss + LOSS_ROUNDING:
                break
            change = change / 2
        coefficients, loss = moved, new_loss
    if objective.is_good_enough():
        return coefficients
    raise FitError(f"{what} did not converge")
