"""The AMW estimator: an arm's mean outcome over a population, and differences of those."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from dowhy_amw.core.arrays import Bools, Floats, Ints
from dowhy_amw.core.matching import Matcher
from dowhy_amw.core.nuisance import MatchScale, Nuisance
from dowhy_amw.core.sample import ARMS, CONTROL, SIGNS, TREATED, Sample


@dataclass(frozen=True, eq=False)
class Terms:
    """Each row's part in a doubly robust estimate. Every effect is a ratio of sums of these.

    Attributes
    ----------
    sample : Sample
    predicted : dict
        For each donor arm, the outcome predicted under it, shape (n,).
    taken : ndarray of shape (n,)
        How many seekers a row stands for: M/K.
    """

    sample: Sample
    predicted: dict[int, Floats]
    taken: Floats

    @cached_property
    def weights(self) -> Floats:
        """The weight on a row's residual: M/K, plus one in the target; zero at other levels."""
        return np.asarray((self.sample.in_target & (self.sample.arm <= TREATED)) + self.taken)

    def outcomes(self, arm: int) -> Floats:
        """Return the terms whose sum over the target's size is its mean outcome under ``arm``."""
        sample = self.sample
        if arm not in self.predicted:
            return np.asarray(sample.in_target * sample.outcome)
        predicted = self.predicted[arm]
        terms = sample.outcome - predicted
        terms *= self.weights
        terms *= sample.arm == arm
        terms += predicted if sample.target_arm is None else sample.in_target * predicted
        return terms

    def differences(self) -> Floats:
        """Return the terms of the effect."""
        return self.outcomes(TREATED) - self.outcomes(CONTROL)

    def means(self, subgroup: Bools | None = None) -> tuple[float, float]:
        """Return the target's mean outcome under control and under treatment.

        ``subgroup`` marks rows of the full sample, to narrow the target to them.
        """
        sample = self.sample
        counts = sample.counts if subgroup is None else sample.counts * subgroup[sample.rows]
        shares = counts.astype(np.float64)
        size = shares @ sample.in_target
        return (
            float(shares @ self.outcomes(CONTROL) / size),
            float(shares @ self.outcomes(TREATED) / size),
        )

    def effect(self, subgroup: Bools | None = None) -> float:
        """Return the mean under treatment less the mean under control."""
        control, treated = self.means(subgroup)
        return treated - control

    def group_effects(self, groups: Ints, num_groups: int) -> Floats:
        """Return the effect in each group, or NaN where it has no target row.

        ``groups`` numbers the rows of the full sample from zero.
        """
        sample = self.sample
        own = groups[sample.rows]
        totals = np.bincount(own, sample.counts * self.differences(), num_groups)
        sizes = np.bincount(own, sample.counts * sample.in_target, num_groups)
        return np.asarray(totals / np.where(sizes > 0, sizes, np.nan))


def raw_difference(outcome: Floats, arm: Ints, subgroup: Bools | None = None) -> float:
    """Return the arms' unadjusted difference in mean outcome."""
    inside = True if subgroup is None else subgroup
    control, treated = (outcome[inside & (arm == which)].mean() for which in ARMS)
    return float(treated - control)


@dataclass(frozen=True, eq=False)
class Pool:
    """One arm's donors and those who seek them, as positions in the sample in order of score."""

    donors: Ints
    seekers: Ints
    matcher: Matcher


class MatchedSample:
    """A sample with its models fitted and its scores sorted, ready for any K.

    Parameters
    ----------
    sample : Sample
    nuisance : Nuisance
        The models' predictions for that sample.
    match_on : {"logit", "probability"}

    Attributes
    ----------
    sample, nuisance
    pools : dict
        A `Pool` for each donor arm.
    """

    def __init__(self, sample: Sample, nuisance: Nuisance, match_on: MatchScale) -> None:
        self.sample, self.nuisance = sample, nuisance
        self.pools: dict[int, Pool] = {}
        sides: list[_Side] = []
        for arm, logit in nuisance.scores.items():
            if sides and sample.num_levels == 2:
                # One score serves both arms, so one sort does.
                sides.reverse()
            else:
                marks = sample.arm == arm, sample.seekers(arm)
                sides = [_in_order(logit, sample.counts, marked, match_on) for marked in marks]
            donors, seekers = sides
            matcher = Matcher(donors.scores, donors.counts, seekers.scores, seekers.counts)
            self.pools[arm] = Pool(donors.rows, seekers.rows, matcher)

    def terms(self, k: int) -> Terms:
        """Return the per-row terms with ``k`` matches, or all donors if there are fewer."""
        taken = np.zeros(len(self.sample.arm))
        for pool in self.pools.values():
            taken[pool.donors] = pool.matcher.weights(k)
        return Terms(self.sample, self.nuisance.outcomes, taken)

    def effects(self, ks: list[int]) -> Floats:
        """Return the effect at each K, without forming the terms of each."""
        sample = self.sample
        unmatched = Terms(sample, self.nuisance.outcomes, np.zeros(len(sample.arm))).effect()
        effects = np.full(len(ks), unmatched)
        for arm, pool in self.pools.items():
            residuals = (sample.outcome - self.nuisance.outcomes[arm])[pool.donors]
            totals = pool.matcher.totals(residuals, ks)
            effects += SIGNS[arm] * totals / sample.size(sample.target_arm)
        return effects


class _Side(NamedTuple):
    rows: Ints
    scores: Floats
    counts: Ints


def _in_order(logit: Floats, counts: Ints, marked: Bools, match_on: MatchScale) -> _Side:
    rows = marked.nonzero()[0]
    rows = rows[logit[rows].argsort()]
    return _Side(rows, logit[rows] if match_on == "logit" else expit(logit[rows]), counts[rows])
