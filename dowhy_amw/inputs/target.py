"""The population that an effect is averaged over."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from dowhy_amw.core.arrays import Bools, Ints
from dowhy_amw.inputs.study import TARGET_ARMS, Study

Target = str | Callable[[pd.DataFrame], Any]


def read_target(study: Study, target: Target, arm: Ints) -> tuple[str, Bools | None]:
    """Return the population to match for, and the subgroup of it if a function picks one."""
    if isinstance(target, str) and target.lower() in TARGET_ARMS:
        return target.lower(), None
    if not callable(target):
        found = repr(target) if isinstance(target, str) else f"a {type(target).__name__}"
        raise ValueError(
            "The target (target_units in DoWhy) must be 'ate', 'att', 'atc' or a function that "
            f"marks rows of the data, such as lambda df: df.age > 40; got {found}."
        )

    marks = target(study.rows_of(study.source.whole()).copy())
    aligned = not isinstance(marks, pd.Series) or marks.index.equals(study.index)
    subgroup = np.array(marks)
    if not aligned or subgroup.shape != arm.shape or subgroup.dtype != bool:
        raise ValueError(
            "The target function must return True or False for each row of the data, in the "
            "data's order and with no missing values, as lambda df: df.age > 40 does."
        )
    num_controls, num_treated = np.bincount(arm[subgroup], minlength=2)[:2]
    if not num_controls or not num_treated:
        raise ValueError(
            f"The target function picks {num_treated} treated and {num_controls} control rows; a "
            "subgroup needs both. Define it by covariates, or for one arm use 'att' or 'atc'."
        )
    return "ate", subgroup
