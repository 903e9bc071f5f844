"""The interface of a score adjustment, and of what it returns.

A new kind subclasses `Adjustment`, or `ArmByArm` if it corrects each arm by itself. See "Score
adjustment" in docs/method.md.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, Literal

import numpy as np

from dowhy_amw.core.adjustment.corrections import Correction
from dowhy_amw.core.adjustment.process import Process
from dowhy_amw.core.arrays import Floats
from dowhy_amw.core.models.model import OutcomeFit
from dowhy_amw.core.models.scores import Scores
from dowhy_amw.core.sample import Sample

AdjustmentKind = Literal["none", "line", "spline", "gp", "joint"]


@dataclass(frozen=True, eq=False)
class Linearised:
    """An estimate's error, as a sum of independent parts.

    Attributes
    ----------
    influence : ndarray of shape (rows,)
    unseen : ndarray
        The standard deviation due to each row that its model passes through exactly.
    bias : ndarray
        Those of the parts of the bias that the adjustment allows for.
    outcome_weights : ndarray of shape (n,)
        The slope of the estimate in each row's outcome: c.
    """

    influence: Floats
    unseen: Floats
    bias: Floats
    outcome_weights: Floats


@dataclass(frozen=True, eq=False)
class ArmFit:
    """The outcome predicted under one arm, shape (n,), and the corrections that it includes."""

    predicted: Floats
    corrections: tuple[Correction, ...] = ()

    def corrected(self, correction: Correction) -> "ArmFit":
        """Return the fit with one more correction."""
        return ArmFit(self.predicted + correction.values, (*self.corrections, correction))

    def before_last_steps(self, slope: Floats) -> tuple[Floats, Floats]:
        """Undo the corrections that follow the adjustment, such as the groups' lines.

        ``slope`` is a total's slope in the final predictions. Returns the earlier predictions, and
        its slope in those.
        """
        predicted = self.predicted
        for correction in reversed(self.corrections):
            if not correction.follows_adjustment:
                break
            predicted = predicted - correction.values
            slope = correction.slope_before(slope)
        return predicted, slope


@dataclass(frozen=True, eq=False)
class AdjustedFit(ABC):
    """An outcome model's predictions after an adjustment, which are the estimator's u0 and u1.

    Attributes
    ----------
    kind : str
    model_fit : OutcomeFit
        The predictions before it.
    arms : dict
        An `ArmFit` for each donor arm.
    leaves_trend : bool
        Whether the residuals may still have a trend in the score, which matching then removes.
    """

    leaves_trend: ClassVar[bool] = True
    kind: AdjustmentKind
    model_fit: OutcomeFit
    arms: dict[int, ArmFit]

    @property
    def predicted(self) -> dict[int, Floats]:
        """For each donor arm, the outcome predicted under it."""
        return {arm: fit.predicted for arm, fit in self.arms.items()}

    @property
    def expected(self) -> dict[int, Floats]:
        """Each row's expected outcome under every arm that was modelled."""
        return self.model_fit.predicted | self.predicted

    @property
    def shapes(self) -> dict[str, float]:
        """The weight of each shape that the effect was shrunk towards, if it was."""
        return {}

    @property
    def processes(self) -> dict[int, list[Process]]:
        """Each arm's Gaussian processes: the one in the score, and then any in the covariates."""
        return {
            arm: [step for step in fit.corrections if isinstance(step, Process)]
            for arm, fit in self.arms.items()
        }

    def corrected(self, by_arm: Mapping[int, Correction]) -> "AdjustedFit":
        """Return the fit with one more correction in each arm."""
        arms = {arm: fit.corrected(by_arm[arm]) for arm, fit in self.arms.items()}
        return replace(self, arms=arms)

    @abstractmethod
    def passed_back(
        self, sample: Sample, weights: Floats, shares: Mapping[int, Floats]
    ) -> Linearised:
        """Follow a total of the AMW terms back through the fits, to the outcomes.

        Parameters
        ----------
        sample : Sample
        weights : ndarray of shape (n,)
            W, the weight on each row's residual.
        shares : mapping
            For some arms, the coefficient in the total of each row's term under that arm.

        Returns
        -------
        Linearised
            Its influence leaves out each row's own term.
        """

    @abstractmethod
    def noise(self, sample: Sample, arm: int) -> tuple[Floats, Floats]:
        """Return an arm's residuals, and their precision up to a factor, which may be one."""

    @abstractmethod
    def with_drawn_bias(self, rng: np.random.Generator) -> "AdjustedFit":
        """Return a copy that is off by a random amount that the data cannot rule out."""


class Adjustment(ABC):
    """A way to correct an outcome model.

    Attributes
    ----------
    allows_for_bias : bool
        Whether its own uncertainty, where it extrapolates, enters the interval.
    pools_strata : bool
        Whether one fit serves all exact strata, so that each may need a line of its own.
    """

    allows_for_bias: ClassVar[bool] = False
    pools_strata: ClassVar[bool] = False

    @abstractmethod
    def fit(self, sample: Sample, scores: Scores, model_fit: OutcomeFit) -> AdjustedFit:
        """Correct a model's predictions."""

    def arms_needed(self, sample: Sample) -> list[int]:
        """List the arms under which it needs predictions."""
        return sample.donor_arms()

    def warmed(self, full: AdjustedFit) -> "Adjustment":
        """Return the adjustment for resamples, given its fit on the full sample."""
        return self

    @property
    def cautious(self) -> "Adjustment | None":
        """An adjustment that assumes less, if the estimate should be checked against one."""
        return None
