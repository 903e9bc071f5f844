"""What a refuter's refit knows of the original fit."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from dowhy_amw.core.arrays import Bools
from dowhy_amw.inputs.options import Options
from dowhy_amw.inputs.study import Study


@dataclass(frozen=True, eq=False)
class Refit:
    """The causes that a refuter added, and the study that it started from."""

    added_causes: list[Hashable]
    original: Study | None

    def check_treatment_name(self, treatment: Hashable, options: Options) -> None:
        """Raise if a supplied score would be used for another treatment column."""
        supplied = options.propensity_score is not None
        if supplied and self.original is not None and treatment != self.original.treatment:
            _refuse(options)

    def check_treatment_values(self, study: Study, options: Options) -> None:
        """Raise if a row has kept its supplied score and changed its treatment."""
        original = self.original
        if original is None or original.supplied_score is None or study.supplied_score is None:
            return
        same_rows = np.array_equal(original.supplied_score, study.supplied_score)
        for level in study.levels:
            before, now = _rows_at(original, level), _rows_at(study, level)
            # A score that never varies is the same in any order, and survives any resampling.
            if same_rows and np.ptp(study.supplied_score) > 0 and (before != now).any():
                _refuse(options)
            if not np.isin(study.supplied_score[now], original.supplied_score[before]).all():
                _refuse(options)


def _rows_at(study: Study, level: object) -> Bools:
    return np.array([own == level for own in study.levels])[study.level_of_row]


def _refuse(options: Options) -> NoReturn:
    raise ValueError(
        f"This refuter changes the treatment, and the supplied propensity score "
        f"{options.propensity_score!r} belongs to the original one. Give a propensity_model in "
        "its place, so that the score can be refitted."
    )
