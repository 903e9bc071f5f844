"""Standing in for outcomes that were not observed, by augmented inverse probability weights.

With m a regression of the outcome, and w zero where it is unknown and elsewhere one over the
chance of observing it, the completed outcome is m + w (Y - m). It has the right mean if either
m or w is right. See "Censoring and dropout" in docs/method.md.

A new kind of incomplete outcome subclasses `Completer`.
"""

from abc import ABC, abstractmethod

from dowhy_amw.core.arrays import Bools, Floats, Ints
from dowhy_amw.core.runner import Runner
from dowhy_amw.core.sample import Sample

# No row stands for more than this many times what the average one does.
HEAVIEST = 20


class Completion(ABC):
    """One step that fills in outcomes, in one arm.

    Attributes
    ----------
    rows : ndarray of shape (m,)
        The positions of the rows that could have been observed.
    weights, values : ndarray of shape (m,)
        Each one's w, and its completed outcome.
    out_of_reach : ndarray of shape (m,), or None
        Marks the rows that had almost no chance of being observed, if that is known.
    """

    rows: Ints
    weights: Floats
    values: Floats
    out_of_reach: Bools | None = None

    @abstractmethod
    def passed_back(self, gradient: Floats) -> tuple[Floats, Floats]:
        """Return a total's slope in the outcomes given, and the influence of this step's fits.

        ``gradient`` is its slope in the completed outcomes.
        """


class Completer(ABC):
    """The models of why some outcomes are unknown, and of what they would have been."""

    @abstractmethod
    def complete(self, sample: Sample, runner: Runner) -> tuple[Floats, tuple[Completion, ...]]:
        """Return the completed outcome, and the steps that made it in turn."""

    @abstractmethod
    def flexible_models(self, steps: tuple[Completion, ...]) -> tuple[str, ...]:
        """Name what was predicted by a flexible model in those steps, for the record."""
