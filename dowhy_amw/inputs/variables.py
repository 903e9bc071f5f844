"""The columns that an entry point names."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Variables:
    """The columns that an entry point names, besides those in the options.

    Attributes
    ----------
    covariates
        Names or a formula, in the order that a model gets them. A set takes the frame's order.
    modifiers : sequence
        They enter the outcome models.
    added : sequence
        They enter both models, even one that has covariates of its own.
    arms : sequence
        The treatment values that were named. Blank text is a missing value unless it is one.
    doubts : sequence of str
        Warnings about how they were chosen.
    """

    treatment: Hashable
    outcomes: Sequence[Hashable]
    covariates: Any
    modifiers: Sequence[Hashable] = ()
    added: Sequence[Hashable] = ()
    arms: Sequence[Any] = ()
    doubts: Sequence[str] = ()
