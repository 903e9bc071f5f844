"""The shapes that the effect may be shrunk towards. See "The shapes" in docs/method.md."""

from dataclasses import dataclass
from enum import Enum

import numpy as np
from scipy.special import expit

from dowhy_amw.core.arrays import Floats
from dowhy_amw.core.joint.noise import compared_mass
from dowhy_amw.core.joint.predictors import Predictors
from dowhy_amw.core.joint.settings import JointSettings
from dowhy_amw.core.matching.support import NEAR_DONORS
from dowhy_amw.core.sample import ARMS, Sample


class Shape(Enum):
    """What is the same in every row, apart from what the data show."""

    DIFFERENCE = "difference"
    RATIO = "ratio"
    LINE = "line"


def possible_shapes(sample: Sample, is_log: bool, settings: JointSettings) -> dict[Shape, float]:
    """Return those that suit an outcome, with their prior chances up to a factor."""
    chances = {Shape.DIFFERENCE: 1.0}
    if sample.outcome_bounds[0] > -np.inf:
        chances[Shape.RATIO] = 1.0
    # Where the log scale predicts better, a line would be set by a few huge values.
    if not is_log:
        chances[Shape.LINE] = settings.line_odds
    return {
        shape: chance for shape, chance in chances.items() if shape.value not in settings.left_out
    }


@dataclass(frozen=True)
class LinkSlope:
    """The effect in each row under a constant ratio or odds ratio, relative to a usual row's.

    Attributes
    ----------
    treated_share : float
    bounds : pair of float
        The outcome's. With an upper one the link is the logit, and without it the logarithm.
    least : float
        The smallest slope that counts.
    knee : float
        The largest that both arms have. Beyond it a ratio is extrapolated, so the slope goes on
        only as its logarithm.
    usual : float
        The mean slope where both arms are seen.
    """

    treated_share: float
    bounds: tuple[float, float]
    least: float
    knee: float
    usual: float

    @classmethod
    def of(
        cls, sample: Sample, rows: Predictors, treated_share: float, settings: JointSettings
    ) -> "LinkSlope":
        """Fit its range and its unit to a sample."""
        mass = compared_mass(sample)
        slopes = _slopes(rows, treated_share, sample.outcome_bounds).clip(min=0)
        least = settings.least_slope * np.average(slopes, weights=mass) or 1.0
        by_arm = (np.sort(slopes[(sample.arm == arm) & (mass > 0)]) for arm in ARMS)
        knee = max(least, min(rising[-NEAR_DONORS:][0] for rising in by_arm))
        usual = np.average(slopes.clip(least, knee), weights=overlap_weights(mass, rows))
        return cls(treated_share, sample.outcome_bounds, least, knee, float(usual))

    def __call__(self, rows: Predictors) -> Floats:
        """Return it at any rows."""
        slopes = _slopes(rows, self.treated_share, self.bounds)
        beyond = self.knee * np.log(slopes.clip(min=self.knee) / self.knee)
        return (slopes.clip(self.least, self.knee) + beyond) / self.usual


def _slopes(rows: Predictors, treated_share: float, bounds: tuple[float, float]) -> Floats:
    """Return m, or with an upper bound m (1 - m), up to a factor."""
    low, high = bounds
    mean = np.array([1 - treated_share, treated_share]) @ rows.predicted
    return (mean - low) * (high - mean if high < np.inf else 1.0)


def overlap_weights(mass: Floats, rows: Predictors) -> Floats:
    """Weight the rows by how much they can say of the effect, which is e (1 - e)."""
    return mass * expit(rows.logits[0]) * expit(-rows.logits[0])
