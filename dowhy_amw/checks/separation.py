"""Who has no counterpart in the other arm, in terms of the covariates."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import hypergeom

from dowhy_amw.alerts.alert import Alert
from dowhy_amw.alerts.estimate import Overlap, RowPhrase
from dowhy_amw.core.arrays import Floats, Ints
from dowhy_amw.core.sample import ARM_NAMES, CONTROL, TREATED, Sample
from dowhy_amw.inputs.encoding.design import Block, Design
from dowhy_amw.inputs.study import Study

_MOST_ROWS = 5000
_MOST_NAMED = 3
# A covariate is named if the two groups' shares differ by this, and by half as much as any.
_LEAST_DIFFERENCE = 0.2
# Rows beyond the others' range count if they are this many times what chance gives, and this share.
_BY_CHANCE = 4
_FEW = 0.01
# A value that only one arm has counts if chance would seldom do that, and if it is not rare.
_SELDOM = 1e-5
_FEW_OF_AN_ARM = 0.02
_ROWS_TO_GLANCE_AT = 500


class Difference(NamedTuple):
    """A condition on one covariate, and the shares of two groups of rows that meet it."""

    condition: Alert
    share: float
    other_share: float

    @property
    def size(self) -> float:
        """The first share less the second."""
        return self.share - self.other_share


def differences(design: Design, rows: Ints, others: Ints) -> list[Difference]:
    """Return the conditions that best tell some of a study's rows from others, the best first."""
    rows = rows[:: 1 + len(rows) // _MOST_ROWS]
    others = others[:: 1 + len(others) // _MOST_ROWS]
    best = [
        max(_candidates(block, rows, others), key=lambda difference: difference.size)
        for block in design.blocks
        if not block.variables
    ]
    best.sort(key=lambda difference: (-difference.size, difference.condition.worded()))
    least = max(_LEAST_DIFFERENCE, best[0].size / 2) if best else 0.0
    return [difference for difference in best[:_MOST_NAMED] if difference.size >= least]


def beyond_range(design: Design, rows: Ints, others: Ints) -> list[tuple[Alert, int]]:
    """Return the conditions that many rows meet and none of the others, the commonest first."""
    if not len(others):
        return []
    # Even among like rows, a few lie beyond all the others by chance.
    least = max(_BY_CHANCE * (1 + len(rows) / len(others)), _FEW * len(rows))
    conditions = [
        (condition, count)
        for block in design.blocks
        for condition, count in _beyond(block, rows, others)
        if count >= least
    ]
    return sorted(conditions, key=lambda pair: (-pair[1], pair[0].worded()))


def only_in_one_arm(study: Study, sample: Sample) -> Iterator[Alert]:
    """Yield a question about the covariates that vary in one arm alone, by more than chance."""
    for arm, other in ((TREATED, CONTROL), (CONTROL, TREATED)):
        rows, others = (sample.rows[sample.arm == which] for which in (arm, other))
        names = [
            block.source
            for block in study.listed.blocks
            if not block.variables
            and any(
                _varies_only_in(column, rows, others, study.cluster) for column in block.columns
            )
        ]
        if names:
            yield Overlap.AFTER_TREATMENT(columns=names, arm=ARM_NAMES[arm])


def _varies_only_in(column: Any, rows: Ints, others: Ints, cluster: Ints | None) -> bool:
    if np.ptp(column[others[:_ROWS_TO_GLANCE_AT]]) or np.ptp(column[others]):
        return False
    differing = rows[column[rows] != column[others[0]]]
    count, size, other_size = (
        len(part if cluster is None else np.unique(cluster[part]))
        for part in (differing, rows, others)
    )
    by_chance = hypergeom.pmf(count, size + other_size, size, count)
    return bool(by_chance < _SELDOM and len(differing) > _FEW_OF_AN_ARM * len(rows))


def _candidates(block: Block, rows: Ints, others: Ints) -> Iterator[Difference]:
    if block.codes is not None:
        ours = np.bincount(block.codes[rows], minlength=len(block.labels)) / len(rows)
        theirs = np.bincount(block.codes[others], minlength=len(block.labels)) / len(others)
        best = (ours - theirs).argmax()
        yield Difference(RowPhrase.HAS_LABEL(column=block.labels[best]), ours[best], theirs[best])
        return
    for label, column in zip(block.labels, block.columns, strict=True):
        cuts = np.unique(column[np.append(rows, others)])
        ours = np.sort(column[rows]).searchsorted(cuts, "right") / len(rows)
        theirs = np.sort(column[others]).searchsorted(cuts, "right") / len(others)
        low = (ours - theirs).argmax()
        at_most = _condition(RowPhrase.AT_MOST, block, label, cuts, cuts[low])
        yield Difference(at_most, ours[low], theirs[low])
        high = (theirs - ours).argmax()
        over = _condition(RowPhrase.OVER, block, label, cuts, cuts[high])
        yield Difference(over, 1 - ours[high], 1 - theirs[high])


def _beyond(block: Block, rows: Ints, others: Ints) -> Iterator[tuple[Alert, int]]:
    if block.codes is not None:
        sizes = np.bincount(block.codes[rows], minlength=len(block.labels))
        seen = np.bincount(block.codes[others], minlength=len(block.labels))
        for j in np.flatnonzero(seen == 0):
            yield RowPhrase.HAS_LABEL(column=block.labels[j]), int(sizes[j])
    elif not block.variables:
        for label, column in zip(block.labels, block.columns, strict=True):
            values = np.unique(column)
            low, high = column[others].min(), column[others].max()
            yield (
                _condition(RowPhrase.OVER, block, label, values, high),
                (column[rows] > high).sum(),
            )
            yield _condition(RowPhrase.UNDER, block, label, values, low), (column[rows] < low).sum()


def _condition(code: RowPhrase, block: Block, label: str, values: Floats, cut: float) -> Alert:
    """Return a comparison of a column with a cut, in the plainest form that its values allow."""
    is_above = code is RowPhrase.OVER
    if len(values) == 2:
        return RowPhrase.EQUALS(column_and_value=(label, float(values[int(is_above)])))
    if block.is_time:
        return RowPhrase.LATE(column=label) if is_above else RowPhrase.EARLY(column=label)
    return code(column=label, value=cut)
