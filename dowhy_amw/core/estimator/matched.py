"""The AMW formula: an arm's mean outcome over a population, and differences of those.

See "Estimator" in docs/method.md.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dowhy_amw.core.adjustment.adjustment import AdjustedFit
from dowhy_amw.core.arrays import Bools, Floats, Ints
from dowhy_amw.core.errors import SubgroupError
from dowhy_amw.core.matching.score_model import Matches
from dowhy_amw.core.sample import ARMS, CONTROL, SIGNS, TREATED, Sample
from dowhy_amw.core.unobserved.completion import Completion


@dataclass(frozen=True, eq=False)
class MatchedSample(Matches):
    """Matches with one outcome's models fitted. Every effect is a ratio of sums of its rows' terms.

    The sample holds that outcome, completed.

    Attributes
    ----------
    adjusted : AdjustedFit
    completion : tuple of Completion
        The steps that filled the outcome, if it was incomplete.
    """

    adjusted: AdjustedFit
    completion: tuple[Completion, ...] = ()

    @cached_property
    def predicted(self) -> dict[int, Floats]:
        """For each donor arm, the outcome u predicted under it."""
        return self.adjusted.predicted

    @property
    def unadjusted(self) -> dict[int, Floats]:
        """The outcome model's own predictions, under each arm that it was fitted in."""
        return self.adjusted.model_fit.predicted

    @cached_property
    def weights(self) -> Floats:
        """W, the weight on a row's residual: M/K, plus one in the target; zero at other levels."""
        counts_itself = self.sample.in_target & (self.sample.arm <= TREATED)
        return counts_itself + self.match_weights

    def terms(self, arm: int) -> Floats:
        """Return each row's part in the target's total outcome under ``arm``."""
        in_target, a, y = self.sample.in_target, self.sample.arm, self.sample.outcome
        if arm not in self.predicted:
            # The whole target is in this arm, so its outcomes need no model.
            return in_target * y
        u = self.predicted[arm]
        return in_target * u + (y - u) * self.weights * (a == arm)

    def differences(self) -> Floats:
        """Return d, the terms of the effect."""
        return self.terms(TREATED) - self.terms(CONTROL)

    def shares(self, subgroup: Bools | None) -> Floats:
        """Return q, each row's weight over the target's total; zero outside a subgroup."""
        mass = self.sample.mass_in(subgroup)
        return mass / (mass @ self.sample.in_target)

    def means(self, subgroup: Bools | None = None) -> Floats:
        """Return the target's mean outcome under control and under treatment.

        ``subgroup`` marks rows of the full sample, to narrow the target to them.
        """
        mass = self.sample.mass_in(subgroup)
        size = mass @ self.sample.in_target
        if not size:
            raise SubgroupError("no row of the target belongs to the subgroup")
        return np.array([mass @ self.terms(arm) / size for arm in ARMS])

    def effect(self, subgroup: Bools | None = None) -> float:
        """Return the mean under treatment less the mean under control."""
        control, treated = self.means(subgroup)
        return float(treated - control)

    def effects(self, ks: list[int]) -> Floats:
        """Return the effect at each K before any tilt, without forming the terms of each."""
        sample = self.sample
        without_matches = replace(self, match_weights=np.zeros(len(sample.arm)))
        effects = np.full(len(ks), without_matches.effect())
        size = sample.mass @ sample.in_target
        for arm, pool in self.pools.items():
            residuals = (sample.outcome - self.predicted[arm])[pool.donors.rows]
            effects += SIGNS[arm] * pool.matcher.totals(residuals, ks) / size
        return effects

    def group_effects(self, groups: Ints, num_groups: int) -> Floats:
        """Return the effect in each group, or NaN where it has no target row.

        ``groups`` numbers the rows of the full sample from zero.
        """
        return self._by_group(self.differences(), groups, num_groups)

    def group_means(self, groups: Ints, num_groups: int) -> Floats:
        """Return the same for the mean outcome under each arm, shape (2, groups)."""
        return np.array([self._by_group(self.terms(arm), groups, num_groups) for arm in ARMS])

    def with_drawn_bias(self, rng: np.random.Generator) -> "MatchedSample":
        """Return a copy whose adjustment is off by an amount that the data cannot rule out."""
        return replace(self, adjusted=self.adjusted.with_drawn_bias(rng))

    def _by_group(self, terms: Floats, groups: Ints, num_groups: int) -> Floats:
        sample = self.sample
        group = groups[sample.rows]
        totals = np.bincount(group, sample.mass * terms, num_groups)
        sizes = np.bincount(group, sample.mass * sample.in_target, num_groups)
        return totals / np.where(sizes > 0, sizes, np.nan)


def raw_difference(sample: Sample, subgroup: Bools | None = None) -> float:
    """Return the arms' unadjusted difference in mean outcome."""
    mass = sample.mass_in(subgroup)
    means = [np.average(sample.outcome, weights=mass * (sample.arm == arm)) for arm in ARMS]
    return float(means[TREATED] - means[CONTROL])
