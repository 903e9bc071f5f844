"""Bounds on the bias from an omitted confounder, and E-values.

The bounds are those of Chernozhukov, Cinelli, Newey, Sharma and Syrgkanis. Their Riesz
representer is the inverse weight of the true score.
"""

import math
from dataclasses import dataclass

import numpy as np

from dowhy_amw.core.arrays import Bools, Floats
from dowhy_amw.core.matching.score_model import Matches
from dowhy_amw.core.matching.support import lacks_an_arm
from dowhy_amw.core.models.scores import (
    SEPARATED_LOGIT,
    as_probabilities,
    bounded_logits,
)
from dowhy_amw.core.sample import CONTROL, TREATED

# A standardised difference d is about a risk ratio of exp(0.91 d) (VanderWeele and Ding).
LOG_RATIO_PER_SD = 0.91
# At one the bound would be infinite.
LARGEST_SHARE = 0.99


@dataclass(frozen=True)
class Exposure:
    """What a confounder could use.

    Attributes
    ----------
    residual : float
        The residuals' mean square.
    of_score, of_weights : float
        The representer's, going by the fitted score and by the estimate's own weights.
    stranded_share : float
        The part of the first that is due to rows without a counterpart.
    """

    residual: float
    of_score: float
    of_weights: float
    stranded_share: float

    @classmethod
    def of(
        cls, matches: Matches, weights: Floats, own_prediction: Floats, subgroup: Bools | None
    ) -> "Exposure":
        """Measure them, given each row's weight and its prediction under its own arm."""
        sample = matches.sample
        mass = sample.mass_in(subgroup)
        shares = mass * (sample.arm <= TREATED)
        residual = np.average((sample.outcome - own_prediction) ** 2, weights=shares)

        expected = mass * sample.in_target * _expected_weights(matches)
        per_total = shares.sum() / (mass @ sample.in_target) ** 2
        stranded = lacks_an_arm(matches)
        return cls(
            residual=float(residual),
            of_score=float(per_total * expected.sum()),
            of_weights=float(per_total * (shares @ weights**2)),
            stranded_share=float(expected[stranded].sum() / expected.sum()),
        )

    @property
    def scale(self) -> float:
        """The bias per unit of confounding strength."""
        # Match weights are flatter than the true ones, and so is a score that misses something.
        return math.sqrt(self.residual * max(self.of_score, self.of_weights))

    def shares_explained(self, without: "Exposure") -> tuple[float, float]:
        """Return the outcome and treatment shares of a confounder like what ``without`` omits."""
        gain = max(0.0, without.residual - self.residual)
        outcome = 1.0 if gain > self.residual else gain / self.residual if gain else 0.0
        # Both gains are relative to the smaller quantity, the cautious way that DoubleML takes.
        treatment = self.of_score / without.of_score - 1
        return outcome, min(max(0.0, treatment), LARGEST_SHARE)


def _expected_weights(matches: Matches) -> Floats:
    """Return the sum of the inverse weights that each row would have in the two arms.

    Its total over the target estimates the total of the squared weights, and needs no unlikely row
    to have occurred.
    """
    sample = matches.sample
    logits = bounded_logits(matches.scores.logits)
    chances = as_probabilities(np.clip(logits, -SEPARATED_LOGIT, SEPARATED_LOGIT))
    of_target = 1.0 if sample.target_arm is None else chances[sample.target_arm]
    return of_target / chances[CONTROL] + of_target / chances[TREATED]


def plausible_share(share: float, gain: float, spread: float) -> float:
    """Hold a covariate's share of the treatment to what its gain in log loss allows.

    A refit of a flexible score moves the extreme weights by chance, and hardly moves its held-out
    loss. A covariate that adds a variance v to the logit gains about v e (1 - e) / 2 of that loss,
    where ``spread`` is the mean of e (1 - e). Its share then lies between v / 4 and exp(v) - 1.
    """
    variance = min(2 * max(gain, 0.0) / spread, 10.0)
    return min(max(share, variance / 4), math.expm1(variance), LARGEST_SHARE)


def strength(outcome_share: Floats | float, treatment_share: Floats | float) -> Floats:
    """Return the largest bias, in units of `Exposure.scale`."""
    return np.asarray(np.sqrt(outcome_share * treatment_share / (1 - treatment_share)))


def robustness_value(margin: float, scale: float) -> float:
    """Return the share, the same for outcome and treatment, at which the bias is ``margin``."""
    if not margin:
        return 0.0
    return 2 / (1 + math.sqrt(1 + 4 * (scale / margin) ** 2))


def e_value(log_ratio: float) -> float:
    """Return the E-value of a risk ratio, given its logarithm."""
    with np.errstate(over="ignore"):
        ratio = np.exp(abs(log_ratio))
        return float(ratio + np.sqrt(ratio * (ratio - 1)))


def distance_from_zero(low: float, high: float) -> float:
    """Return how far an interval stays from zero."""
    return max(0.0, low, -high)
