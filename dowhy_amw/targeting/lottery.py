"""Breaking ties by the seed, so that a row gets the same answer in any batch."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from pandas.util import hash_array

from dowhy_amw.core.arrays import Bools, Floats
from dowhy_amw.core.policy.cutoffs import winning_draw
from dowhy_amw.estimation.fit import Fit
from dowhy_amw.inputs.encoding.encoder import Encoder
from dowhy_amw.targeting.seen import SeenColumn, seen_columns

# If rows with the same covariates hold more than this share of the target, a draw that
# kept them together would miss the budget, so the index takes part too.
_COARSE = 0.01


@dataclass(frozen=True, eq=False)
class Lottery:
    """A tied row wins if a hash of the seed and its covariates lies below ``winning``."""

    seed: int
    encoders: tuple[Encoder, Encoder]
    columns: list[SeenColumn]
    uses_index: bool = False
    winning: float = 0.0

    @classmethod
    def of(cls, fit: Fit, at_stake: Floats, whole: float, chance: float) -> "Lottery | None":
        """Return the lottery under which the study's tied rows keep to their share, if any win.

        ``at_stake`` is what each row would spend by winning, and ``whole`` what all rows could.
        """
        rows = np.flatnonzero(at_stake)
        if len(rows) < 2:
            return None
        study, spending = fit.study, at_stake[rows]
        encoders = study.score_encoder, study.outcome_encoder
        columns = seen_columns(study, (name for own in encoders for name in own.variables))
        frame = study.further([column.name for column in columns], "covariate").iloc[rows]
        lottery = cls(fit.plan.runner.seed, encoders, columns)
        alike = pd.Series(spending).groupby(lottery._draws(frame)).agg(["sum", "size"])
        is_coarse = (alike["sum"] > _COARSE * whole) & (alike["size"] > 1)
        lottery = replace(lottery, uses_index=bool(is_coarse.any()))
        winning = winning_draw(lottery._draws(frame), spending, chance)
        return replace(lottery, winning=winning) if winning else None

    def winners(self, frame: pd.DataFrame) -> Bools:
        """Mark those of some tied rows that win."""
        return self._draws(frame) < self.winning

    def _draws(self, frame: pd.DataFrame) -> Floats:
        """Return a number from 0 to 1 for each row. Encoding makes it the same for any dtype."""
        of_score, of_outcome = (encoder.transform(frame) for encoder in self.encoders)
        design = of_score.with_blocks(of_outcome.blocks)
        [seed] = np.random.SeedSequence(self.seed).generate_state(1, np.uint64)
        state = np.full(len(frame), seed)
        # By name, so that the order of the covariates does not matter.
        for block in sorted(design.blocks, key=lambda block: str(block.source)):
            for column in block.columns:
                # Adding zero takes the sign off a negative zero.
                state = hash_array(state ^ hash_array(column + 0.0))
        if self.uses_index:
            state ^= pd.util.hash_pandas_object(frame.index).to_numpy()
        return hash_array(state) / 2.0**64
