"""An arm's outcome model: a first fit, and the corrections that are added to it."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dowhy_amw.core.adjustment.corrections import Correction, FromOtherArm, LinesByStratum
from dowhy_amw.core.adjustment.covariate_curves import CovariateCurves
from dowhy_amw.core.adjustment.gaussian_process import Curve
from dowhy_amw.core.adjustment.splines import Adjustment, fit_spline
from dowhy_amw.core.arrays import Floats, Ints
from dowhy_amw.core.models.cross_fitting import cross_fit
from dowhy_amw.core.models.predictors import BuiltIn, Model
from dowhy_amw.core.models.scores import without_separation
from dowhy_amw.core.regression.absorbed import AnyRegression
from dowhy_amw.core.regression.projection import Columns
from dowhy_amw.core.runner import Runner
from dowhy_amw.core.sample import ARMS, Sample

_STRAY_SHARE = 1e-4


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
    """

    first: Floats
    predicted: Floats
    regression: AnyRegression | None = None
    is_open: bool = False
    corrections: tuple[Correction, ...] = ()

    @property
    def curve(self) -> Curve | None:
        """The Gaussian process in the score, if there is one."""
        return next((c for c in self.corrections if isinstance(c, Curve)), None)

    @property
    def processes(self) -> list[Curve | CovariateCurves]:
        """That one, and those in the covariates."""
        return [c for c in self.corrections if isinstance(c, Curve | CovariateCurves)]

    def corrected(self, correction: Correction) -> "OutcomeFit":
        """Return the fit with one more correction."""
        predicted = self.predicted + correction.values
        return replace(self, predicted=predicted, corrections=(*self.corrections, correction))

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
        """Return the predictions before `closed`, and a total's slope in those.

        ``by_prediction`` is its slope in the final ones.
        """
        if not self.corrections or not isinstance(last := self.corrections[-1], FromOtherArm):
            return self.predicted, by_prediction
        slope = by_prediction.copy()
        slope[last.rows] -= last.row_weights(by_prediction)
        return self.predicted - last.values, slope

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


@dataclass(frozen=True, eq=False)
class OutcomeModel:
    """How to predict the outcome under each arm.

    Attributes
    ----------
    model : Model
    folds : int
        With one, the model is not cross-fitted.
    adjustment : bool, "spline" or "gp"
    covariates : Regression, AbsorbedRegression or None
        What a Gaussian process is fitted beside.
    is_learned : bool
        Whether it is also fitted beside the predictions under both arms.
    spans_score : bool
        Whether the logit of the score is a combination of those covariates.
    bending : tuple of ndarray of shape (n,)
        The covariates that get a Gaussian process of their own.
    settings : dict or None
        For each arm and process, the weights of its settings that a resample keeps.
    """

    model: Model
    folds: int = 1
    adjustment: Adjustment = False
    covariates: AnyRegression | None = None
    is_learned: bool = False
    spans_score: bool = False
    bending: tuple[Floats, ...] = ()
    settings: dict[int, list[Floats]] | None = None

    def arms(self, sample: Sample) -> list[int]:
        """List the arms under which an estimate needs predictions."""
        return list(ARMS) if self.is_learned and self.adjustment == "gp" else sample.donor_arms()

    def fit(self, sample: Sample, arm: int, runner: Runner) -> OutcomeFit:
        """Return the model's own predictions under ``arm``."""
        model = self.model
        if isinstance(model, BuiltIn) and self.folds == 1:
            first, rank = model.outcomes_and_rank(sample, arm, sample.rows)
            return OutcomeFit(first, first, model.regression, rank < model.regression.rank)
        first = cross_fit(partial(_outcomes_under, model, arm), sample, self.folds, runner)
        return OutcomeFit(
            first, first, model.regression if isinstance(model, BuiltIn) else None, True
        )

    def adjusted(
        self, sample: Sample, arm: int, fits: dict[int, OutcomeFit], score: Floats
    ) -> OutcomeFit:
        """Return an arm's fit with the score adjustment and its open coefficients."""
        fit = fits[arm]
        if not self.adjustment:
            return fit.closed(sample, arm)
        own = sample.members(arm)
        counts, mass, outcome = sample.counts[own], sample.mass[own], sample.outcome[own]
        if self.adjustment != "gp":
            bends, residuals = self.adjustment == "spline", outcome - fit.predicted[own]
            fit = fit.corrected(fit_spline(bends, score, own, counts, mass, residuals))
            return fit.closed(sample, arm)

        given, score = score, without_separation(score)
        if sample.stratum is not None:
            # A score that is fitted across strata may mean something else in each.
            residuals = outcome - fit.predicted[own]
            fit = fit.corrected(LinesByStratum(sample.stratum, score, own, mass, residuals))
        columns = Columns(np.ones((1, len(score))))
        if self.covariates is not None:
            columns = self.covariates.columns(sample.rows[own], mass).take(sample.rows)
        learned = [other.first for other in fits.values()] if self.is_learned else []
        # A stray row or two among millions is no reason to copy every column.
        is_same = score is given or np.count_nonzero(score != given) < _STRAY_SHARE * len(score)
        if not (self.spans_score and self.covariates is not None and is_same):
            columns = columns.with_more([score, *learned])
        kept = iter(() if self.settings is None else self.settings[arm])
        curve = Curve(columns, score, sample, own, outcome - fit.predicted[own], next(kept, None))
        fit = fit.corrected(curve)
        if self.bending:
            fit = fit.corrected(CovariateCurves(self.bending, curve, sample, next(kept, None)))
        return fit.closed(sample, arm)


def _outcomes_under(model: Model, arm: int, train: Sample, rows: Ints, seed: int) -> Floats:
    return model.outcomes(train, arm, rows, seed)
