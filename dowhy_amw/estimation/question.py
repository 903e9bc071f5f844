"""What is asked of a study: which arms, over which population."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from dowhy_amw.core.arrays import Bools
from dowhy_amw.core.sample import Sample
from dowhy_amw.inputs.study import Study
from dowhy_amw.inputs.target import Target, read_target


@dataclass(frozen=True, eq=False)
class Question:
    """One contrast for one target, on each outcome.

    Attributes
    ----------
    studies : sequence of Study
        They differ only in the outcome.
    sample : Sample
        What the models are given, and what a bootstrap resamples.
    arm_values : pair
        The control and the treatment value.
    subgroup : ndarray of shape (n,), or None
        Marks the study's rows to which the target is narrowed.
    """

    studies: Sequence[Study]
    sample: Sample
    arm_values: tuple[Any, Any]
    subgroup: Bools | None

    @classmethod
    def of(
        cls, studies: Sequence[Study], target: Target, treatment_value: Any, control_value: Any
    ) -> "Question":
        """Find the arms and the target among the rows."""
        first = studies[0]
        arm_values = first.treatment.arm_values(treatment_value, control_value)
        arm = first.treatment.arms(*arm_values)
        population, subgroup = read_target(first, target, arm)
        return cls(studies, first.sample(arm, population), arm_values, subgroup)
