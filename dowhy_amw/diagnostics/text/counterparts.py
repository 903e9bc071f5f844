"""Who has no counterpart in the other arm, in words."""

from collections.abc import Iterator

from dowhy_amw.alerts.readers import PYTHON_USER, Reader
from dowhy_amw.checks.overlap import who_is_stranded
from dowhy_amw.checks.separation import beyond_range
from dowhy_amw.core.sample import ARM_NAMES, ARMS, CONTROL, TREATED
from dowhy_amw.estimation.fit import Fit

_MOST_SAID = 3


def counterparts(fit: Fit, reader: Reader = PYTHON_USER) -> str:
    """Describe the rows that the other arm lacks, by each covariate and by the score."""
    sentences = list(_by_covariate(fit, reader))
    for arm, rows in fit.stranded.items():
        if len(rows):
            who = (
                "One row of the target has"
                if len(rows) == 1
                else f"{len(rows):,} rows of the target have"
            )
            sentences.append(
                f"{who} almost no {ARM_NAMES[arm]} rows with a similar propensity score."
            )
    sentences += [who.worded(reader).strip() for who in who_is_stranded(fit)]
    return " ".join(sentences) or "Every row of the target has similar rows in the other arm."


def _by_covariate(fit: Fit, reader: Reader) -> Iterator[str]:
    sample = fit.given
    inside = sample.inside(fit.subgroup)
    rows = [sample.rows[inside & (sample.arm == arm)] for arm in ARMS]
    for arm, other in ((CONTROL, TREATED), (TREATED, CONTROL)):
        for condition, count in beyond_range(fit.study.listed, rows[other], rows[arm])[:_MOST_SAID]:
            yield (
                f"No {ARM_NAMES[arm]} row has {condition.worded(reader)}, and {count:,} "
                f"{ARM_NAMES[other]} rows do."
            )
