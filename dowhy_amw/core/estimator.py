"""The AMW estimator: an arm's mean outcome over a population, and differences of those."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from dowhy_amw.core.arrays import Bools, Floats, Ints
from dowhy_amw.core.errors import FitError
from dowhy_amw.core.matching import Matcher
from dowhy_amw.core.nuisance import Nuisance
from dowhy_amw.core.sample import CONTROL, TREATED, Sample


@dataclass(frozen=True, eq=False)
class Terms:
    """Each row's part in the estimate at one K. Every effect is a ratio of sums of these.

    Attributes
    ----------
    sample : Sample
    weights : ndarray of shape (n,)
        The weight on a row's residual: M/K, plus one if the row is in the target.
    outcomes : dict
        For each arm, the terms whose sum over the target's size is its mean outcome.
    """

    sample: Sample
    weights: Floats
    outcomes: dict[int, Floats]

    def arm_mean(self, arm: int, subgroup: Bools | None = None) -> float:
        """Return the target's mean outcome under ``arm``.

        ``subgroup`` marks rows of the full sample, to narrow the target to them.
        """
        return self._mean(self.outcomes[arm], subgroup)

    def effect(self, subgroup: Bools | None = None) -> float:
        """Return the mean under treatment less the mean under control."""
        return self._mean(self._differences(), subgroup)

    def group_effects(self, groups: Ints, num_groups: int) -> Floats:
        """Return the effect in each group, or NaN where it has no target row.

        ``groups`` numbers the rows of the full sample from zero.
        """
        sample = self.sample
        own = groups[sample.rows]
        totals = np.bincount(own, sample.counts * self._differences(), num_groups)
        sizes = np.bincount(own, sample.counts * sample.in_target, num_groups)
        return np.asarray(totals / np.where(sizes > 0, sizes, np.nan))

    def _differences(self) -> Floats:
        return self.outcomes[TREATED] - self.outcomes[CONTROL]

    def _mean(self, terms: Floats, subgroup: Bools | None) -> float:
        sample = self.sample
        counts = sample.counts if subgroup is None else sample.counts * subgroup[sample.rows]
        size = (counts * sample.in_target).sum()
        if not size:
            raise FitError("no row belongs to the subgroup")
        return float((counts * terms).sum() / size)


def raw_difference(outcome: Floats, arm: Ints, subgroup: Bools | None = None) -> float:
    """Return the arms' unadjusted difference in mean outcome."""
    inside = True if subgroup is None else subgroup
    treated, control = (outcome[inside & (arm == which)].mean() for which in (TREATED, CONTROL))
    return float(treated - control)


class MatchedSample:
    """A sample with its models fitted and its scores sorted, ready for any K.

    Parameters
    ----------
    sample : Sample
    nuisance : Nuisance
        The models' predictions for that sample.
    """

    def __init__(self, sample: Sample, nuisance: Nuisance) -> None:
        self._sample = sample
        score = nuisance.logit if sample.match_on == "logit" else expit(nuisance.logit)
        # A target row counts at its observed outcome under its own arm, which is prediction
        # plus residual, and at the model's prediction under the other.
        self._unmatched: dict[int, Floats] = {
            arm: sample.in_target.astype(np.float64)
            * np.where(sample.arm == arm, sample.outcome, nuisance.outcomes.get(arm, 0.0))
            for arm in (CONTROL, TREATED)
        }
        self._donors = {}
        for arm, predicted in nuisance.outcomes.items():
            rows, seekers = np.flatnonzero(sample.arm == arm), sample.seekers(arm)
            matcher = Matcher(
                score[rows], sample.counts[rows], score[seekers], sample.counts[seekers]
            )
            self._donors[arm] = (rows, sample.outcome[rows] - predicted[rows], matcher)

    def terms(self, k: int) -> Terms:
        """Return the per-row terms with ``k`` matches, or all donors if there are fewer."""
        weights = self._sample.in_target.astype(np.float64)
        outcomes = {arm: terms.copy() for arm, terms in self._unmatched.items()}
        for arm, (rows, residuals, matcher) in self._donors.items():
            taken = matcher.weights(k)
            weights[rows] += taken
            outcomes[arm][rows] += taken * residuals
        return Terms(self._sample, weights, outcomes)
