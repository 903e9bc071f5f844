"""What becomes of rows with missing values."""

from collections.abc import Hashable, Iterator

import numpy as np
import pandas as pd

from dowhy_amw.alerts.alert import Alert
from dowhy_amw.alerts.data import DataSet
from dowhy_amw.core.arrays import Bools
from dowhy_amw.formatting import list_values
from dowhy_amw.inputs.encoding.design import Design
from dowhy_amw.inputs.options.declared import Options
from dowhy_amw.inputs.roles.outcome import Outcome
from dowhy_amw.inputs.values.columns import find_labels, require_a_value, without_blanks


def drop_incomplete(
    frame: pd.DataFrame, roles: dict[Hashable, str], treatment: pd.Series, options: Options
) -> tuple[Bools, Alert] | None:
    """Mark the complete rows and say what was lost, or return None if all are complete."""
    kept = np.ones(len(frame), dtype=bool)
    num_missing = {}
    for name, role in roles.items():
        if role == "outcome" and options.missing_outcomes == "weight":
            continue
        column = (
            treatment if role == "treatment" else without_blanks(find_labels(frame, name, role))
        )
        require_a_value(column, role)
        gaps = column.isna().to_numpy()
        kept &= ~gaps
        if gaps.any():
            num_missing[name] = gaps.sum()
    if not num_missing:
        return None
    by_column = [
        DataSet.COUNT_IN_COLUMN(column=name, count=count) for name, count in num_missing.items()
    ]
    if not kept.any():
        where = ", ".join(count.worded() for count in by_column)
        raise ValueError(
            f"Every row has missing values ({where}). Leave out a column, or use "
            'missing="indicator".'
        )
    roles_affected = {roles[name] for name in num_missing}
    remedies = []
    if "covariate" in roles_affected:
        remedies.append(DataSet.OR_INDICATOR())
    if "outcome" in roles_affected and options.event is None:
        remedies.append(DataSet.OR_WEIGHT())
    return kept, DataSet.DROPPED(
        count=(~kept).sum(), total=len(kept), by_column=by_column, remedies=remedies
    )


def require_models_for_gaps(score: Design, outcome: Design, options: Options) -> None:
    """Raise if gaps would be passed to a built-in model."""
    for name, design in (("propensity_model", score), ("outcome_model", outcome)):
        is_supplied = name == "propensity_model" and options.propensity_score is not None
        factors = [block.source for block in design.blocks if block.has_missing_label]
        incomplete = [*design.gaps, *factors]
        if incomplete and getattr(options, name) is None and not is_supplied:
            raise ValueError(
                f'With missing="pass", the built-in {name} would get the gaps in '
                f'{list_values(incomplete)}, and it cannot take them. Use preset="flexible", give '
                f'a {name} that takes NaN, or use missing="indicator".'
            )


def check_returned(outcome: Outcome, seen_so_far: Bools | None) -> Iterator[Alert]:
    """Yield an alert if some rows came back after missing a visit."""
    if outcome.known is None or seen_so_far is None:
        return
    if count := np.count_nonzero(outcome.known & ~seen_so_far):
        yield DataSet.RETURNED(count=count, outcome=outcome.name)
