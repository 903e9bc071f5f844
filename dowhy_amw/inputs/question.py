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

_LEAST_ROWS = 10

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
    def of_each_arm(
        cls,
        studies: Sequence[Study],
        target: Target,
        treatment_value: Any,
        control_value: Any,
        beside: Sequence[Any] = (),
    ) -> list["Question"]:
        """Find the arms and the target among the rows, for one treatment value or each of a list.

        The population is one for those arms, and for any that are named ``beside`` them.
        """
        first = studies[0]
        treatment = first.treatment
        pairs = treatment.pairs(treatment_value, control_value)
        arms = [treatment.arms(*pair) for pair in pairs]
        population, subgroup = _read_target(first, target, arms)
        if len(pairs) > 1:
            _require_one_question(studies, population)
        compared = [*(value for pair in pairs for value in pair), *beside]
        questions = []
        for pair, arm in zip(pairs, arms, strict=True):
            numbers = (j for j, level in enumerate(treatment.numbered(pair)) if level in compared)
            sample = first.sample(arm, population, tuple(numbers))
            questions.append(cls(studies, sample, pair, subgroup))
        if len(pairs) > 1:
            _require_rows(questions[0])
        return questions

    @property
    def compared_values(self) -> list[Any]:
        """The values of all the arms that share the population, the control's first."""
        levels = self.studies[0].treatment.numbered(self.arm_values)
        return [levels[arm] for arm in self.sample.compared]


def _require_one_question(studies: Sequence[Study], population: str) -> None:
    if population != "ate":
        raise ValueError(
            f"The target {population!r} cannot be combined with a list as treatment_value: several "
            "arms are compared in one population, which is all rows or a subgroup. Use the target "
            f"'ate', or estimate the {population.upper()} of one arm at a time."
        )
    if len(studies) > 1:
        raise ValueError(
            "A list of outcomes cannot be combined with a list as treatment_value. Estimate the "
            "arms' effects on one outcome at a time."
        )


def _require_rows(question: Question) -> None:
    for arm, value in zip(question.sample.compared, question.compared_values, strict=True):
        if (size := question.sample.size(arm)) < _LEAST_ROWS:
            raise ValueError(
                f"The arm {value!r} of {question.studies[0].treatment.name!r} has only {size} "
                f"usable rows, and each of several arms needs {_LEAST_ROWS}. Leave it out, or "
                "merge it with a similar arm."
            )


def _read_target(study: Study, target: Target, arms: list[Ints]) -> tuple[str, Bools | None]:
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
    if not aligned or subgroup.shape != arms[0].shape or subgroup.dtype != bool:
        raise ValueError(
            "The target function must return True or False for each row of the data, in the "
            "data's order and with no missing values, as lambda df: df.age > 40 does."
        )
    function = RowFunction.of(target, frame, marks, "The target function")
    function.require_order(frame, pd.Series(subgroup))
    sizes = [np.bincount(arm[subgroup], minlength=2)[:2] for arm in arms]
    num_controls, num_treated = np.min(sizes, axis=0)
    if len(arms) > 1 and not (num_controls and num_treated):
        raise ValueError(
            f"The target function picks no row of some arm of {study.treatment.name!r}. A subgroup "
            "needs rows of every arm, so widen it, or leave that arm out."
        )
    if not num_controls or not num_treated:
        raise ValueError(
            f"The target function picks {num_treated} treated and {num_controls} control rows; a "
            "subgroup needs both, so define it by covariates. For one arm's rows in a segment, "
            f"use {'atc' if num_controls else 'att'!r} as the target, and call the "
            "result's effects_by(segment) with a Series that marks the segment in both arms."
        )
    return "ate", subgroup
