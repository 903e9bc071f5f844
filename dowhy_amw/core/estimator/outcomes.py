"""An arm's predicted outcome: a first fit, and the corrections that are added to it."""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from dowhy_amw.core.adjustment.corrections import Correction, FromOtherArm, LinesByGroup
from dowhy_amw.core.adjustment.gaussian_process import Curve
from dowhy_amw.core.adjustment.netted import NettedCurves
from dowhy_amw.core.arrays import Floats
from dowhy_amw.core.flexible.stack import Stack
from dowhy_amw.core.regression.absorbed import AnyRegression
from dowhy_amw.core.sample import Sample


@dataclass(frozen=True, eq=False)
class OutcomeFit:
    """The outcome predicted under one arm, for each row of a sample.

    Attributes
    ----------
    first, predicted : ndarray of shape (n,)
        From the model alone, and with its corrections.
    regression : Regression, AbsorbedRegression or None
        That of a built-in model.
    is_open : bool
        Whether the arm may have left some of its coefficients undetermined.
    corrections : tuple of Correction
        In the order of fitting.
    stacks : tuple of Stack
        That of a flexible model.
    """

    first: Floats
    predicted: Floats
    regression: AnyRegression | None = None
    is_open: bool = False
    corrections: tuple[Correction, ...] = ()
    stacks: tuple[Stack, ...] = ()

    @classmethod
    def of_stack(cls, stack: Stack) -> dict[int, "OutcomeFit"]:
        """Return both arms' fits, from a stack's held-out predictions."""
        both = stack.link.outcomes(stack.held_out)
        return {arm: cls(own, own, stacks=(stack,)) for arm, own in enumerate(both)}

    @property
    def curve(self) -> Curve | None:
        """The Gaussian process in the score, if there is one."""
        return next((c for c in self.corrections if isinstance(c, Curve)), None)

    @property
    def processes(self) -> list[NettedCurves]:
        """That one, and those in the covariates."""
        return [c for c in self.corrections if isinstance(c, NettedCurves)]

    def corrected(self, correction: Correction) -> "OutcomeFit":
        """Return the fit with one more correction."""
        predicted = self.predicted + correction.values
        return replace(self, predicted=predicted, corrections=(*self.corrections, correction))

    def adjusted(self, corrections: list[Correction], sample: Sample, arm: int) -> "OutcomeFit":
        """Return the fit with these corrections, and then `closed`."""
        return reduce(OutcomeFit.corrected, corrections, self).closed(sample, arm)

    def uncorrected(self) -> "OutcomeFit":
        """Return the model's own fit."""
        return replace(self, predicted=self.first, corrections=())

    def closed(self, sample: Sample, arm: int) -> "OutcomeFit":
        """Return the fit with the coefficients that its arm left open taken from the other."""
        if not self.is_open or self.regression is None:
            return self
        own, other = sample.members(arm), sample.members(1 - arm)
        columns = self.regression.open_columns(sample.rows[own], sample.mass[own])
        if columns is None:
            return self
        residuals = sample.outcome[other] - self.predicted[other]
        found = FromOtherArm(
            columns.take(sample.rows), other, sample.mass[other], residuals, own[0]
        )
        return self.corrected(found) if found.is_identified() else self

    def before_closing(self, by_prediction: Floats) -> tuple[Floats, Floats]:
        """Return the predictions before `closed` and any groups' lines, and a total's slope.

        ``by_prediction`` is its slope in the final ones.
        """
        predicted, slope = self.predicted, by_prediction
        for last in reversed(self.corrections):
            if not isinstance(last, FromOtherArm | LinesByGroup):
                break
            predicted, slope = predicted - last.values, slope.copy()
            slope[last.rows] -= last.row_weights(slope)
        return predicted, slope

    def bias_parts(self, slope: Floats) -> Floats:
        """Return the standard deviations of independent parts of a total's bias.

        ``slope`` is the total's slope in the predictions before `closed`.
        """
        parts = [np.empty(0)]
        for process in reversed(self.processes):
            parts.append(process.bias_parts(slope))
            if process is not self.curve:
                slope = slope.copy()
                slope[process.rows] -= process.row_weights(slope)
        return np.concatenate(parts)

    def with_drawn_bias(self, rng: np.random.Generator) -> "OutcomeFit":
        """Return the fit with a random error of the size that its curves allow."""
        errors = (process.drawn_bias(rng) for process in self.processes)
        return replace(self, predicted=sum(errors, self.predicted))
