"""What is asked of a study: which arms, over which population."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dowhy_amw.core.arrays import Bools, Ints
from dowhy_amw.core.sample import Sample
from dowhy_amw.inputs.roles.functions import RowFunction
from dowhy_amw.inputs.study import TARGET_ARMS, Study

_FOR_NEW_ROWS = (
    " Match weights exist only for the rows that were fitted. For other rows, use the flexible "
    "preset and the result's conditional_effects(rows), or in DoWhy the method "
    "'backdoor.dowhy_amw.AMWLearner'."
)

Target = str | Callable[[pd.DataFrame], Any]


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
        population, subgroup = _read_target(first, target, arm)
        return cls(studies, first.sample(arm, population), arm_values, subgroup)


def _read_target(study: Study, target: Target, arm: Ints) -> tuple[str, Bools | None]:
    """Return the population to match for, and the subgroup of it if a function picks one."""
    if isinstance(target, str) and target.lower() in TARGET_ARMS:
        return target.lower(), None
    if not callable(target):
        described = repr(target) if isinstance(target, str) else f"a {type(target).__name__}"
        raise ValueError(
            "The target (target_units in DoWhy) must be 'ate', 'att', 'atc' or a function that "
            f"marks rows of the data, such as lambda df: df.age > 40; got {described}."
            + (_FOR_NEW_ROWS if isinstance(target, pd.DataFrame) else "")
        )

    frame = study.rows_of(study.source.whole())
    marks = target(frame.copy())
    aligned = not isinstance(marks, pd.Series) or marks.index.equals(study.index)
    subgroup = np.array(marks)
    if not aligned or subgroup.shape != arm.shape or subgroup.dtype != bool:
        raise ValueError(
            "The target function must return True or False for each row of the data, in the "
            "data's order and with no missing values, as lambda df: df.age > 40 does."
        )
    function = RowFunction.of(target, frame, marks, "The target function")
    function.require_order(frame, pd.Series(subgroup))
    num_controls, num_treated = np.bincount(arm[subgroup], minlength=2)[:2]
    if not num_controls or not num_treated:
        raise ValueError(
            f"The target function picks {num_treated} treated and {num_controls} control rows; a "
            "subgroup needs both, so define it by covariates. For one arm's rows in a segment, "
            f"use {'atc' if num_controls else 'att'!r} as the target, and call the "
            "result's effects_by(segment) with a Series that marks the segment in both arms."
        )
    return "ate", subgroup
