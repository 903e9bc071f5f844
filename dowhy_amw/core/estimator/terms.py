"""The AMW estimator: an arm's mean outcome over a population, and differences of those."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dowhy_amw.core.arrays import Bools, Floats, Ints
from dowhy_amw.core.errors import FitError
from dowhy_amw.core.estimator.outcomes import OutcomeFit
from dowhy_amw.core.flexible.stack import Stack
from dowhy_amw.core.joint.model import JointFit
from dowhy_amw.core.matching.score_model import Matches
from dowhy_amw.core.sample import ARMS, CONTROL, SIGNS, TREATED, Sample
from dowhy_amw.core.unobserved.completion import Completion


@dataclass(frozen=True, eq=False)
class Terms:
    """Each row's part in a doubly robust estimate. Every effect is a ratio of sums of these.

    Attributes
    ----------
    sample : Sample
    predicted : dict
        For each donor arm, the outcome predicted under it, shape (n,).
    taken : ndarray of shape (n,)
        How many focal rows a row stands for: M/K.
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
        terms += predicted if sample.is_all_target else sample.in_target * predicted
        return terms

    def differences(self) -> Floats:
        """Return the terms of the effect."""
        return self.outcomes(TREATED) - self.outcomes(CONTROL)

    def shares(self, subgroup: Bools | None) -> Floats:
        """Return each row's weight over the target's total; zero outside a subgroup."""
        sample = self.sample
        share = sample.mass if subgroup is None else sample.mass * subgroup[sample.rows]
        return np.asarray(share / (share @ sample.in_target))

    def means(self, subgroup: Bools | None = None) -> tuple[float, float]:
        """Return the target's mean outcome under control and under treatment.

        ``subgroup`` marks rows of the full sample, to narrow the target to them.
        """
        sample = self.sample
        shares = sample.mass if subgroup is None else sample.mass * subgroup[sample.rows]
        size = shares @ sample.in_target
        if not size:
            raise FitError("no row of the target belongs to the subgroup")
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
        totals = np.bincount(own, sample.mass * self.differences(), num_groups)
        sizes = np.bincount(own, sample.mass * sample.in_target, num_groups)
        return np.asarray(totals / np.where(sizes > 0, sizes, np.nan))


def raw_difference(sample: Sample, subgroup: Bools | None = None) -> float:
    """Return the arms' unadjusted difference in mean outcome."""
    mass = sample.mass if subgroup is None else sample.mass * subgroup[sample.rows]
    control, treated = (np.average(sample.outcome, weights=mass * (sample.arm == a)) for a in ARMS)
    return float(treated - control)


@dataclass(frozen=True, eq=False)
class MatchedSample(Matches):
    """Matches with one outcome's models fitted. The sample holds that outcome, completed.

    Attributes
    ----------
    outcomes : dict
        An `OutcomeFit` for each donor arm.
    unadjusted : dict
        The outcome model's own predictions, under each arm that it was fitted in.
    completion : tuple of Completion
        The steps that filled the outcome, if it was incomplete.
    joint : JointFit or None
        The one fit behind both arms' predictions, under that adjustment.
    """

    outcomes: dict[int, OutcomeFit]
    unadjusted: dict[int, Floats]
    completion: tuple[Completion, ...] = ()
    joint: JointFit | None = None

    @property
    def predicted(self) -> dict[int, Floats]:
        """For each donor arm, the outcome predicted under it."""
        return {arm: fit.predicted for arm, fit in self.outcomes.items()}

    @property
    def outcome_stacks(self) -> tuple[Stack, ...]:
        """That of a flexible outcome model, which serves both arms."""
        return next(iter(self.outcomes.values())).stacks

    def terms(self, k: int) -> Terms:
        """Return the per-row terms with ``k`` matches, or all donors if there are fewer."""
        taken = np.zeros(len(self.sample.arm))
        for pool in self.pools.values():
            taken[pool.donors.rows] = pool.matcher.weights(k)
        return Terms(self.sample, self.predicted, taken)

    def effects(self, ks: list[int]) -> Floats:
        """Return the effect at each K, without forming the terms of each."""
        sample, predicted = self.sample, self.predicted
        effects = np.full(len(ks), Terms(sample, predicted, np.zeros(len(sample.arm))).effect())
        size = sample.mass @ sample.in_target
        for arm, pool in self.pools.items():
            residuals = (sample.outcome - predicted[arm])[pool.donors.rows]
            effects += SIGNS[arm] * pool.matcher.totals(residuals, ks) / size
        return effects

    def with_drawn_bias(self, rng: np.random.Generator) -> "MatchedSample":
        """Return a copy whose curves are off by a random amount that the data cannot rule out."""
        if self.joint is not None:
            errors = self.joint.drawn_bias(rng)
            moved = {
                a: replace(f, predicted=f.predicted + errors[a]) for a, f in self.outcomes.items()
            }
            return replace(self, outcomes=moved)
        if all(fit.curve is None for fit in self.outcomes.values()):
            return self
        drawn = {arm: fit.with_drawn_bias(rng) for arm, fit in self.outcomes.items()}
        return replace(self, outcomes=drawn)
