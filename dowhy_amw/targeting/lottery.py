"""Breaking ties by the seed, so that a row gets the same answer in any batch."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandas.util import hash_array

from dowhy_amw.core.arrays import Bools, Floats
from dowhy_amw.core.policy.cutoffs import winning_draw
from dowhy_amw.estimation.fit import Fit

# If rows with the same covariates hold more than this share of the target, a draw that
# kept them together would miss the budget, so the index takes part too.
_COARSE = 0.01


@dataclass(frozen=True)
class Lottery:
    """A tied row is treated if a hash of the seed and its covariates lies below ``winning``."""

    winning: float
    uses_index: bool

    @classmethod
    def of(cls, fit: Fit, is_tied: Bools, spending: Floats, chance: float) -> "Lottery":
        """Return the lottery under which the study's tied rows keep to their share."""
        rows = np.flatnonzero(is_tied & (spending > 0))
        if len(rows) < 2:
            return cls(0.0, uses_index=False)
        frame = fit.study.further(columns_drawn_by(fit), "covariate").iloc[rows]
        draws = _draws(fit, frame, uses_index=False)
        alike = pd.Series(spending[rows]).groupby(draws).agg(["sum", "size"])
        is_coarse = (alike["sum"] > _COARSE * spending.sum()) & (alike["size"] > 1)
        if is_coarse.any():
            draws = _draws(fit, frame, uses_index=True)
        return cls(winning_draw(draws, spending[rows], chance), bool(is_coarse.any()))

    def winners(self, fit: Fit, frame: pd.DataFrame) -> Bools:
        """Mark those of some tied rows that are treated."""
        return _draws(fit, frame, self.uses_index) < self.winning


def columns_drawn_by(fit: Fit) -> list[Hashable]:
    """List the columns that a draw depends on."""
    encoders = fit.study.score_encoder, fit.study.outcome_encoder
    return list(dict.fromkeys(name for encoder in encoders for name in encoder.variables))


def _draws(fit: Fit, frame: pd.DataFrame, uses_index: bool) -> Floats:
    """Return a number from 0 to 1 for each row. Encoding makes it the same for any dtype."""
    study = fit.study
    design = study.score_encoder.transform(frame)
    design = design.with_blocks(study.outcome_encoder.transform(frame).blocks)
    [seed] = np.random.SeedSequence(fit.plan.runner.seed).generate_state(1, np.uint64)
    state = np.full(len(frame), seed)
    # By name, so that the order of the covariates does not matter.
    for block in sorted(design.blocks, key=lambda block: str(block.source)):
        for column in block.columns:
            # Adding zero takes the sign off a negative zero.
            state = hash_array(state ^ hash_array(column + 0.0))
    if uses_index:
        state ^= pd.util.hash_pandas_object(frame.index).to_numpy()
    return hash_array(state) / 2.0**64
