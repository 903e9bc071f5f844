"""Who has no counterpart in the other arm, in terms of the covariates."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dowhy_amw.core.arrays import Floats, Ints
from dowhy_amw.inputs.encoding.design import Block, Design
from dowhy_amw.inputs.values.columns import significant

_MOST_ROWS, _MOST_NAMED = 5000, 3
# A covariate is named if the two groups' shares differ by this, and by half of the largest gap.
_LEAST_GAP = 0.2
_BY_CHANCE, _FEW = 4, 0.01


class Difference(NamedTuple):
    """A condition on one covariate, and the shares of two groups of rows that meet it."""

    condition: str
    share: float
    other_share: float


def differences(design: Design, rows: Ints, others: Ints) -> list[Difference]:
    """Return the conditions that best tell some of a study's rows from others, the best first."""
    rows, others = (own[:: 1 + len(own) // _MOST_ROWS] for own in (rows, others))
    found = [
        max(_conditions(block, rows, others), key=lambda own: own.share - own.other_share)
        for block in design.blocks
        if not block.variables
    ]
    found.sort(key=lambda own: (own.other_share - own.share, own.condition))
    least = max(_LEAST_GAP, (found[0].share - found[0].other_share) / 2) if found else 0.0
    return [own for own in found[:_MOST_NAMED] if own.share - own.other_share >= least]


def _conditions(block: Block, rows: Ints, others: Ints) -> Iterator[Difference]:
    if block.values is None:
        assert block.codes is not None
        size = len(block.labels)
        ours, theirs = (
            np.bincount(block.codes[own], minlength=size) / len(own) for own in (rows, others)
        )
        best = int((ours - theirs).argmax())
        yield Difference(block.labels[best], ours[best], theirs[best])
        return
    for label, column in zip(block.labels, block.values.T, strict=True):
        cuts = np.unique(column[np.append(rows, others)])
        ours, theirs = (
            np.sort(column[own]).searchsorted(cuts, "right") / len(own) for own in (rows, others)
        )
        low, high = int((ours - theirs).argmax()), int((theirs - ours).argmax())
        yield Difference(condition(block, label, cuts, low, False), ours[low], theirs[low])
        yield Difference(
            condition(block, label, cuts, high, True), 1 - ours[high], 1 - theirs[high]
        )


def condition(block: Block, label: str, values: Floats, position: int, is_above: bool) -> str:
    """Word the condition that a column is above one of its rising values, or at most that."""
    if len(values) == 2:
        return f"{label} = {values[int(is_above)]:g}"
    if block.is_time:
        return f"a {'late or long' if is_above else 'early or short'} {label}".replace(
            "a e", "an e"
        )
    return f"{label} {'over' if is_above else 'at most'} {significant(values[position], 4)}"


def beyond_range(design: Design, rows: Ints, others: Ints) -> list[tuple[str, int]]:
    """Return the conditions that many rows meet and none of the others, the commonest first."""
    found = []
    for block in design.blocks if len(others) else ():
        if block.codes is not None:
            sizes, seen = (
                np.bincount(block.codes[own], minlength=len(block.labels)) for own in (rows, others)
            )
            found += [(block.labels[j], int(sizes[j])) for j in np.flatnonzero(seen == 0)]
        elif block.values is not None and not block.variables:
            for label, column in zip(block.labels, block.values.T, strict=True):
                values, low, high = np.unique(column), column[others].min(), column[others].max()
                above = condition(block, label, values, int(values.searchsorted(high)), True)
                below = condition(block, label, values, int(values.searchsorted(low)), False)
                found.append((above, int(np.count_nonzero(column[rows] > high))))
                found.append(
                    (
                        below.replace(" at most ", " under "),
                        int(np.count_nonzero(column[rows] < low)),
                    )
                )
    # Even among like rows, a few lie beyond all the others by chance.
    least = max(_BY_CHANCE * (1 + len(rows) / max(1, len(others))), _FEW * len(rows))
    return sorted((own for own in found if own[1] >= least), key=lambda own: (-own[1], own[0]))
