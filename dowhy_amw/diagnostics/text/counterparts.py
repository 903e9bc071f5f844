"""Who has no counterpart in the other arm, in words."""

from collections.abc import Iterator

import numpy as np

from dowhy_amw.core.sample import ARM_NAMES, ARMS
from dowhy_amw.estimation.checks.overlap import who_is_stranded
from dowhy_amw.estimation.fit import Fit
from dowhy_amw.estimation.separation import beyond_range

_MOST_SAID = 3


def counterparts(fit: Fit) -> list[str]:
    """Return sentences on the rows that the other arm lacks, by each covariate and by the score."""
    found = [*_by_covariate(fit)]
    for arm, rows in fit.stranded.items():
        if len(rows):
            who = "One row of the target has"
            if len(rows) > 1:
                who = f"{len(rows):,} rows of the target have"
            found.append(f"{who} almost no {ARM_NAMES[arm]} rows with a similar propensity score.")
    return [*found, *who_is_stranded(fit)] or [
        "Every row of the target has similar rows in the other arm."
    ]


def _by_covariate(fit: Fit) -> Iterator[str]:
    sample = fit.given
    inside = np.ones(len(sample.rows), bool) if fit.subgroup is None else fit.subgroup[sample.rows]
    for arm in ARMS:
        ours, others = (sample.rows[inside & (sample.arm == own)] for own in (arm, 1 - arm))
        for condition, count in beyond_range(fit.study.listed, others, ours)[:_MOST_SAID]:
            others_name = ARM_NAMES[1 - arm]
            yield f"No {ARM_NAMES[arm]} row has {condition}, and {count:,} {others_name} rows do."
