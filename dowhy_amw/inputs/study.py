"""Turning a frame into checked arrays. Rows are matched up by position, never by index."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dowhy_amw.core.arrays import Bools, Floats, Ints
from dowhy_amw.core.sample import CONTROL, TREATED, Sample
from dowhy_amw.inputs.columns import as_floats, find_column, is_number, list_values, read_column
from dowhy_amw.inputs.design import Design
from dowhy_amw.inputs.encoding import encode
from dowhy_amw.inputs.labels import reject_twins
from dowhy_amw.inputs.learners import encodes_for_itself
from dowhy_amw.inputs.options import Options

Target = str | Callable[[pd.DataFrame], Any]

MAX_TREATMENT_LEVELS = 20
_TARGET_ARM = {"ate": None, "att": TREATED, "atc": CONTROL}


@dataclass(frozen=True, eq=False)
class Study:
    """A frame's variables, checked and copied, before arms and a target are picked.

    ``level_of_row`` holds positions in ``levels``, the treatment's values. ``kept`` marks the
    frame's rows that are here, if some were dropped. ``doubts`` are warnings for the user.
    """

    index: pd.Index
    kept: Bools | None
    treatment: Hashable
    outcome: Hashable
    levels: list[Any]
    level_of_row: Ints
    outcome_values: Floats
    score_design: Design
    outcome_design: Design
    cluster: Ints | None
    supplied_score: Floats | None
    columns_read: list[Hashable]
    doubts: list[str]

    @property
    def num_dropped(self) -> int:
        """The number of incomplete rows that were left out."""
        return 0 if self.kept is None else int((~self.kept).sum())

    def whole_design(self) -> Design:
        """Return the covariates of either model."""
        return self.score_design.joined(self.outcome_design)

    def rows_of(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Return the rows of the original frame that are in the study."""
        return frame if self.kept is None else frame[self.kept]

    def level_position(self, value: Any, argument: str) -> int:
        """Return where ``value`` stands among the treatment's levels."""
        if not isinstance(value, Hashable) or value not in self.levels:
            raise ValueError(
                f"{argument}={value!r} does not occur in the treatment {self.treatment!r}, whose "
                f"values are {list_values(self.levels)}. Name the arms with treatment_value and "
                "control_value."
            )
        return self.levels.index(value)

    def arms(self, treatment_value: Any, control_value: Any) -> Ints:
        """Return each row's arm; other levels get higher numbers."""
        treated = self.level_position(treatment_value, "treatment_value")
        control = self.level_position(control_value, "control_value")
        if treated == control:
            raise ValueError(
                f"treatment_value and control_value are both {treatment_value!r}. Give each one "
                f"of the values of {self.treatment!r}: {list_values(self.levels)}."
            )
        others = [level for level in range(len(self.levels)) if level not in (control, treated)]
        return np.argsort([control, treated, *others])[self.level_of_row]

    def sample(self, arm: Ints, target: str) -> Sample:
        """Return the arrays for the ATE, the ATT or the ATC."""
        values = self.outcome_values
        low, high = float(values.min()), float(values.max())
        two_valued = low < high and ((values == low) | (values == high)).all()
        return Sample(
            arm=arm,
            num_levels=len(self.levels),
            target_arm=_TARGET_ARM[target],
            outcome=values,
            outcome_levels=(low, high) if two_valued else None,
            cluster=self.cluster,
            counts=np.ones(len(arm), dtype=np.intp),
            rows=np.arange(len(arm)),
        )


class OneArmError(ValueError):
    """The treatment takes one value only."""


def read_study(
    frame: pd.DataFrame,
    treatment: Hashable,
    outcome: Hashable,
    score_covariates: Iterable[Hashable],
    outcome_covariates: Iterable[Hashable],
    options: Options,
) -> Study:
    """Check and encode the columns that an analysis uses; the others are not looked at.

    Parameters
    ----------
    frame : DataFrame
    treatment, outcome : column names
    score_covariates, outcome_covariates : iterables of column names
    options : Options

    Returns
    -------
    Study
        It shares no memory with ``frame``.
    """
    if not isinstance(frame, pd.DataFrame):
        raise TypeError(f"The data must be a pandas DataFrame; got {type(frame).__name__}.")
    if not len(frame):
        raise ValueError("The data have no rows. Check the filters that produced them.")
    score_names = _in_frame_order(frame, score_covariates)
    outcome_names = _in_frame_order(frame, outcome_covariates)
    roles = _roles(treatment, outcome, score_names + outcome_names, options)

    kept, doubts = _complete_rows(frame, roles) if options.missing == "drop" else (None, [])
    if kept is not None:
        frame = frame[list(roles)][kept]
    levels, level_of_row = _read_treatment(frame, treatment)
    outcome_values = _read_outcome(frame, outcome)
    fill = options.missing == "indicator"
    keep_raw = any(map(encodes_for_itself, (options.propensity_model, options.outcome_model)))
    score_design = outcome_design = encode(frame, score_names, fill, keep_raw)
    if outcome_names != score_names:
        outcome_design = encode(frame, outcome_names, fill, keep_raw)
    cluster, score = options.cluster, options.propensity_score
    return Study(
        index=frame.index.copy(deep=True),
        kept=kept,
        treatment=treatment,
        outcome=outcome,
        levels=levels,
        level_of_row=level_of_row,
        outcome_values=outcome_values,
        score_design=score_design,
        outcome_design=outcome_design,
        cluster=None if cluster is None else _read_cluster(frame, cluster, level_of_row, levels),
        supplied_score=None if score is None else _read_score(frame, score, len(levels)),
        columns_read=list(roles),
        doubts=[*doubts, *dict.fromkeys(score_design.doubts + outcome_design.doubts)],
    )


def read_target(
    frame: pd.DataFrame, study: Study, target: Target, arm: Ints
) -> tuple[str, Bools | None]:
    """Return the population to match for, and the subgroup of it if a function picks one."""
    if isinstance(target, str) and target in _TARGET_ARM:
        return target, None
    if not callable(target):
        found = repr(target) if isinstance(target, str) else f"a {type(target).__name__}"
        raise ValueError(
            "The target (target_units in DoWhy) must be 'ate', 'att', 'atc' or a function that "
            f"marks rows of the data, such as lambda df: df.age > 40; got {found}."
        )

    marks = target(study.rows_of(frame).copy())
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


def _in_frame_order(frame: pd.DataFrame, names: Iterable[Hashable]) -> list[Hashable]:
    # DoWhy's order follows the hash seed, and would show in a forest's predictions.
    position = {name: i for i, name in enumerate(frame.columns)}
    return sorted(set(names), key=lambda name: (position.get(name, -1), repr(name)))


def _roles(
    treatment: Hashable, outcome: Hashable, covariates: list[Hashable], options: Options
) -> dict[Hashable, str]:
    """Return the role of each column that is used."""
    if treatment == outcome:
        raise ValueError(f"{treatment!r} is both the treatment and the outcome. Name two columns.")
    roles = {treatment: "treatment", outcome: "outcome"}
    others = [(name, "covariate") for name in covariates]
    others += [(options.cluster, "cluster"), (options.propensity_score, "propensity score")]
    for name, role in others:
        if name in (treatment, outcome):
            raise ValueError(
                f"The {roles[name]} {name!r} is also listed as a {role}. Remove it there."
            )
        if name is not None:
            roles.setdefault(name, role)
    return roles


def _complete_rows(
    frame: pd.DataFrame, roles: dict[Hashable, str]
) -> tuple[Bools | None, list[str]]:
    kept, counts = np.ones(len(frame), dtype=bool), []
    for name, role in roles.items():
        gaps = find_column(frame, name, role).isna().to_numpy()
        kept &= ~gaps
        if gaps.any():
            counts.append(f"{name!r} in {gaps.sum()}")
    if not counts:
        return None, []
    where = f"missing values ({', '.join(counts)})"
    if not kept.any():
        raise ValueError(f'Every row has {where}. Leave out a column, or use missing="indicator".')
    return kept, [
        f"Dropped {(~kept).sum()} of {len(kept)} rows for {where}. The estimate describes the "
        "complete rows."
    ]


def _read_treatment(frame: pd.DataFrame, name: Hashable) -> tuple[list[Any], Ints]:
    column = read_column(frame, name, "treatment")
    level_of_row, found = pd.factorize(column)
    if is_number(column):
        as_floats(column, "treatment")
    if len(found) == 1:
        raise OneArmError(
            f"The treatment {name!r} is {list_values(found)} in every row. The data must hold "
            "both treated and control rows."
        )
    if len(found) > max(2, min(MAX_TREATMENT_LEVELS, len(column) / 2)):
        raise ValueError(
            f"The treatment {name!r} has {len(found)} values in {len(column)} rows "
            f"({list_values(found)}), like a continuous one. AMW compares two of at most "
            f"{MAX_TREATMENT_LEVELS} levels. Group it into arms."
        )
    levels = found.tolist()
    reject_twins(column, levels, "treatment")
    return levels, level_of_row


def _read_outcome(frame: pd.DataFrame, name: Hashable) -> Floats:
    column = read_column(frame, name, "outcome")
    if isinstance(column.dtype, pd.CategoricalDtype) and column.nunique() <= 2:
        column = column.astype(column.cat.categories.dtype)
    if not is_number(column):
        raise ValueError(
            f"The outcome {name!r} has type {column.dtype}, with values "
            f"{list_values(column.unique())}. Convert it to numbers or booleans."
        )
    return as_floats(column, "outcome").copy()


def _read_cluster(
    frame: pd.DataFrame, name: Hashable, level_of_row: Ints, levels: list[Any]
) -> Ints:
    column = read_column(frame, name, "cluster")
    cluster, found = pd.factorize(column)
    if not is_number(column):
        reject_twins(column, found.tolist(), "cluster")
    for position, level in enumerate(levels):
        own = cluster[level_of_row == position]
        if len(own) > 1 and own.min() == own.max():
            raise ValueError(
                f"All rows with the treatment {level!r} lie in one cluster of {name!r}, so its "
                "effect cannot be told from that cluster's. Use data with more clusters."
            )
    return np.asarray(cluster)


def _read_score(frame: pd.DataFrame, name: Hashable, num_levels: int) -> Floats:
    column = read_column(frame, name, "propensity score")
    if num_levels > 2:
        raise ValueError(
            f"The propensity score {name!r} is one column, but the treatment has {num_levels} "
            "levels. Keep the rows of two levels, or give a propensity_model."
        )
    outside = int((~column.between(0, 1)).sum()) if is_number(column) else len(column)
    if outside:
        raise ValueError(
            f"The propensity score {name!r} is not a number from 0 to 1 in {outside} of "
            f"{len(column)} rows. Give each row's probability of treatment, not its logit."
        )
    return as_floats(column, "propensity score").copy()
