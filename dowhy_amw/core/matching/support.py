"""How far the focal rows lie from their donors."""

from dataclasses import dataclass

import numpy as np

from dowhy_amw.core.arrays import Bools, Floats, Ints
from dowhy_amw.core.matching.matcher import TIE_TOLERANCE
from dowhy_amw.core.matching.score_model import Matches

# A focal row is stranded if it has fewer donors than this within this distance of its logit.
NEAR_DONORS = 5
NEAR_LOGIT = 1.0


@dataclass(frozen=True, eq=False)
class Support:
    """The logits of an arm's donors and of those who seek them, each in rising order."""

    donors: Floats
    focal: Floats

    @classmethod
    def of(cls, matched: Matches, arm: int, subgroup: Bools | None) -> "Support":
        """Read them off the full sample, leaving out the focal rows outside a subgroup.

        Strata are pooled: a small one has few donors anywhere, which is no lack of overlap.
        """
        pool = matched.pools[arm]
        sample = matched.sample
        donors, focal = pool.donors.logits, pool.focal.logits
        if subgroup is not None:
            focal = focal[subgroup[sample.rows[pool.focal.rows]]]
        return (
            cls(donors, focal) if sample.stratum is None else cls(np.sort(donors), np.sort(focal))
        )

    def num_beyond(self) -> int:
        """Count the focal rows whose score is outside the range of the donors'."""
        low, high = self.donors[0] - TIE_TOLERANCE, self.donors[-1] + TIE_TOLERANCE
        return int(np.count_nonzero((self.focal < low) | (self.focal > high)))

    def num_stranded(self) -> int:
        """Count the focal rows with too few donors nearby."""
        return int(np.count_nonzero(is_stranded(self.focal, self.donors)))


def is_stranded(logits: Floats, donors: Floats) -> Bools:
    """Mark the logits that have too few of some rising ones nearby."""
    k = min(NEAR_DONORS, len(donors))
    # Each run of k donors covers a stretch of scores; few stretches remain once joined.
    firsts, lasts = donors[: len(donors) - k + 1], donors[k - 1 :]
    tight = lasts - firsts <= 2 * NEAR_LOGIT
    starts, stops = lasts[tight] - NEAR_LOGIT, firsts[tight] + NEAR_LOGIT
    apart = (starts[1:] > stops[:-1]).nonzero()[0]
    starts, stops = np.append(starts[:1], starts[apart + 1]), np.append(stops[apart], stops[-1:])
    return starts.searchsorted(logits, "right") == stops.searchsorted(logits, "left")


def stranded_rows(matches: Matches, arm: int) -> Ints:
    """Return the positions of the focal rows that have too few of an arm's rows nearby."""
    pool = matches.pools[arm]
    return np.sort(pool.focal.rows[is_stranded(pool.focal.logits, np.sort(pool.donors.logits))])


def lacks_an_arm(matches: Matches) -> Bools:
    """Mark the rows that are stranded from either arm."""
    marks = np.zeros(len(matches.sample.arm), dtype=bool)
    for arm in matches.pools:
        marks[stranded_rows(matches, arm)] = True
    return marks
