"""The adjustments that correct each arm by itself: none, a spline, or a Gaussian process."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import reduce
from typing import ClassVar

import numpy as np

from dowhy_amw.core.adjustment.adjustment import (
    AdjustedFit,
    Adjustment,
    AdjustmentKind,
    ArmFit,
    Linearised,
)
from dowhy_amw.core.adjustment.corrections import Correction, FromOtherArm, LinesByStratum
from dowhy_amw.core.adjustment.covariate_curves import CovariateCurves
from dowhy_amw.core.adjustment.found_features import FoundFeatures, scaled_columns
from dowhy_amw.core.adjustment.score_curve import steady_curve
from dowhy_amw.core.adjustment.splines import fit_spline
from dowhy_amw.core.arrays import Floats, Ints
from dowhy_amw.core.models.flexible import features_of
from dowhy_amw.core.models.model import OutcomeFit
from dowhy_amw.core.models.scores import Scores, without_separation
from dowhy_amw.core.regression.absorbed import AnyRegression
from dowhy_amw.core.regression.projection import Columns, Projection
from dowhy_amw.core.sample import ARMS, Sample

# A residual is too small by the root of 1 - h. Below this it is zero, and tells nothing.
_LEAST_UNEXPLAINED = 1e-8
# A stray row or two among millions is no reason to copy every column.
_STRAY_SHARE = 1e-4


@dataclass(frozen=True, eq=False)
class ArmByArmFit(AdjustedFit):
    """Each arm's model, and its corrections."""

    def passed_back(
        self, sample: Sample, weights: Floats, shares: Mapping[int, Floats]
    ) -> Linearised:
        influence, by_outcome = np.zeros((2, len(weights)))
        unseen, bias = [np.empty(0)], [np.empty(0)]
        for arm, share in shares.items():
            if arm not in self.arms:
                # The target's own arm needs no model: its term is the outcome.
                by_outcome += share * sample.in_target
                continue
            of_arm = self._through_arm(sample, arm, weights, share)
            influence += of_arm.influence
            by_outcome += of_arm.outcome_weights
            unseen.append(of_arm.unseen)
            bias.append(of_arm.bias)
            del of_arm
        return Linearised(influence, np.concatenate(unseen), np.concatenate(bias), by_outcome)

    def noise(self, sample: Sample, arm: int) -> tuple[Floats, Floats]:
        # An arm with no model takes the other's predictions.
        members = sample.members(arm)
        fit = self.arms[arm if arm in self.arms else 1 - arm]
        processes = self.processes.get(arm)
        precision = processes[0].precision if processes else np.ones(1)
        return sample.outcome[members] - fit.predicted[members], precision

    def with_drawn_bias(self, rng: np.random.Generator) -> "ArmByArmFit":
        arms = {}
        for arm, processes in self.processes.items():
            errors = (process.drawn_bias(rng) for process in processes)
            arms[arm] = replace(self.arms[arm], predicted=sum(errors, self.arms[arm].predicted))
        return replace(self, arms=arms)

    def bias_parts(self, arm: int, slope: Floats) -> Floats:
        """Return the standard deviations of independent parts of a total's bias.

        ``slope`` is the total's slope in the arm's predictions, before its last steps.
        """
        parts = [np.empty(0)]
        for position, process in reversed(list(enumerate(self.processes[arm]))):
            parts.append(process.bias_parts(slope))
            if position:
                slope = process.slope_before(slope)
        return np.concatenate(parts)

    def _through_arm(self, sample: Sample, arm: int, weights: Floats, share: Floats) -> Linearised:
        """Follow an arm's outcomes through each correction from the last back, and its model."""
        fit = self.arms[arm]
        members = sample.members(arm)
        residuals = sample.outcome[members] - fit.predicted[members]
        by_outcome, influence = np.zeros((2, len(share)))
        by_outcome[members] = share[members] * weights[members]
        by_prediction = share * sample.in_target - by_outcome

        has_process = bool(self.processes[arm])
        bias = np.empty(0)
        if has_process:
            bias = self.bias_parts(arm, fit.before_last_steps(by_prediction)[1])

        unexplained = np.ones(len(members))
        for correction in reversed(fit.corrections):
            passed = correction.row_weights(by_prediction)
            influence[correction.rows] += passed * correction.residuals
            by_outcome[correction.rows] += passed
            by_prediction[correction.rows] -= passed
            if sample.arm[correction.rows[0]] == arm:
                unexplained *= 1 - correction.leverage()

        # A Gaussian process refits a linear model's covariates, which leaves that model no part.
        is_refitted = has_process and sample.outcome_levels is None
        regression = self.model_fit.regression
        if regression is not None and not is_refitted:
            first = self.model_fit.predicted[arm]
            passed, projection = _through_model(regression, sample, members, first, by_prediction)
            influence[members] += passed * (sample.outcome[members] - first[members])
            by_outcome[members] += passed
            if not (self.model_fit.is_held_out or has_process):
                unexplained *= 1 - projection.leverage()

        direct = share[members] * weights[members] * residuals
        is_exact = unexplained < _LEAST_UNEXPLAINED
        unexplained[is_exact] = np.inf
        influence[members] = (influence[members] + direct) / np.sqrt(unexplained) - direct
        unseen = by_outcome[members[is_exact]]
        if is_exact.any() and not is_exact.all():
            unseen *= np.sqrt((residuals**2).sum() / unexplained[~is_exact].sum())
        return Linearised(influence, unseen, bias, by_outcome)


@dataclass(frozen=True, eq=False)
class ArmByArm(Adjustment):
    """No correction but that of the coefficients which an arm leaves open."""

    @property
    def kind(self) -> AdjustmentKind:
        """Its name in the record."""
        return "none"

    def corrections(
        self, sample: Sample, arm: int, predicted: Mapping[int, Floats], score: Floats
    ) -> list[Correction]:
        """Return what to add to the predictions under ``arm``, in the order of fitting."""
        return []

    def fit(self, sample: Sample, scores: Scores, model_fit: OutcomeFit) -> ArmByArmFit:
        return self.fit_along(sample, scores.by_arm, model_fit)

    def fit_along(
        self, sample: Sample, score_by_arm: Mapping[int, Floats], model_fit: OutcomeFit
    ) -> ArmByArmFit:
        """Correct the predictions under some arms, each along its own score."""
        arms = {}
        for arm, score in score_by_arm.items():
            corrections = self.corrections(sample, arm, model_fit.predicted, score)
            fit = reduce(ArmFit.corrected, corrections, ArmFit(model_fit.predicted[arm]))
            arms[arm] = with_open_coefficients(fit, model_fit, sample, arm)
        return ArmByArmFit(self.kind, model_fit, arms)


@dataclass(frozen=True, eq=False)
class Spline(ArmByArm):
    """A line in the score. If it ``bends``, splines compete with the line."""

    bends: bool

    @property
    def kind(self) -> AdjustmentKind:
        return "spline" if self.bends else "line"

    def corrections(
        self, sample: Sample, arm: int, predicted: Mapping[int, Floats], score: Floats
    ) -> list[Correction]:
        rows = sample.members(arm)
        residuals = sample.outcome[rows] - predicted[arm][rows]
        counts, mass = sample.counts[rows], sample.mass[rows]
        return [fit_spline(self.bends, score, rows, counts, mass, residuals)]


@dataclass(frozen=True, eq=False)
class GaussianProcess(ArmByArm):
    """A Gaussian process in the score. See "The Gaussian process" in docs/method.md.

    Attributes
    ----------
    covariates : Regression, AbsorbedRegression or None
        The columns Z, which it is fitted beside.
    beside_predictions : bool
        Whether Z also has the predictions under both arms.
    spans_score : bool
        Whether the logit of the score is a combination of those covariates.
    bending : tuple of ndarray of shape (n,)
        The covariates that get a Gaussian process of their own.
    setting_weights : dict or None
        For each arm and process, the weights pi that a resample keeps.
    found_columns : ndarray of shape (q, n), or None
        What flexible models found in the sample that is being fitted.
    """

    allows_for_bias: ClassVar[bool] = True
    covariates: AnyRegression | None = None
    beside_predictions: bool = False
    spans_score: bool = False
    bending: tuple[Floats, ...] = ()
    setting_weights: dict[int, list[Floats]] | None = None
    found_columns: Floats | None = None

    @property
    def kind(self) -> AdjustmentKind:
        return "gp"

    def arms_needed(self, sample: Sample) -> list[int]:
        return list(ARMS) if self.beside_predictions else sample.donor_arms()

    def fit(self, sample: Sample, scores: Scores, model_fit: OutcomeFit) -> ArmByArmFit:
        process = self
        features = features_of(scores.fit.learnt, model_fit.learnt)
        if features and len(columns := scaled_columns(features)):
            process = replace(self, found_columns=columns)
        return process.fit_along(sample, scores.by_arm, model_fit)

    def corrections(
        self, sample: Sample, arm: int, predicted: Mapping[int, Floats], score: Floats
    ) -> list[Correction]:
        rows = sample.members(arm)
        mass = sample.mass[rows]
        residuals = sample.outcome[rows] - predicted[arm][rows]
        bounded = without_separation(score)
        corrections: list[Correction] = []
        if sample.stratum is not None:
            # A score that is fitted across strata may mean something else in each.
            corrections.append(LinesByStratum(sample.stratum, bounded, rows, mass, residuals))
            residuals = corrections[0].residuals

        columns = Columns(np.ones((1, len(score))))
        if self.covariates is not None:
            columns = self.covariates.columns(sample.rows[rows], mass).take(sample.rows)
        num_moved = 0 if bounded is score else np.count_nonzero(bounded != score)
        if not self.spans_score or num_moved >= _STRAY_SHARE * len(score):
            predictions = predicted.values() if self.beside_predictions else ()
            columns = columns.with_more([bounded, *predictions])

        kept = iter(() if self.setting_weights is None else self.setting_weights[arm])
        curve = steady_curve(columns, bounded, sample, rows, residuals, next(kept, None))
        corrections.append(curve)
        if self.bending:
            corrections.append(CovariateCurves(self.bending, curve, sample, next(kept, None)))
        if self.found_columns is not None:
            corrections.append(FoundFeatures(self.found_columns, curve, corrections[-1].residuals))
        return corrections

    def warmed(self, full: AdjustedFit) -> "GaussianProcess":
        setting_weights = {
            arm: [process.posterior.setting_weights for process in processes]
            for arm, processes in full.processes.items()
        }
        return replace(self, setting_weights=setting_weights)


def with_open_coefficients(fit: ArmFit, model_fit: OutcomeFit, sample: Sample, arm: int) -> ArmFit:
    """Return an arm's fit with the coefficients that it left open taken from the other arm."""
    if model_fit.regression is None or arm not in model_fit.open_arms:
        return fit
    members, others = sample.members(arm), sample.members(1 - arm)
    columns = model_fit.regression.open_columns(sample.rows[members], sample.mass[members])
    if columns is None:
        return fit
    residuals = sample.outcome[others] - fit.predicted[others]
    correction = FromOtherArm(
        columns.take(sample.rows), others, sample.mass[others], residuals, anchor=members[0]
    )
    return fit.corrected(correction) if correction.is_identified() else fit


def _through_model(
    regression: AnyRegression, sample: Sample, members: Ints, predicted: Floats, slope: Floats
) -> tuple[Floats, Projection]:
    """Return the weight that a built-in outcome model passes to each member, and its fit.

    ``slope`` is a total's slope in its predictions.
    """
    mass, outcome = sample.mass[members], sample.outcome[members]
    columns = regression.columns(sample.rows[members], mass).take(sample.rows)
    if sample.outcome_levels is None or outcome.min() == outcome.max():
        projection = Projection(columns, members, mass)
        return mass * projection.passed_back(slope), projection
    low, high = sample.outcome_levels
    link_slope = (predicted - low) * (high - predicted) / (high - low) ** 2
    projection = Projection(columns, members, mass * link_slope[members])
    return mass * projection.passed_back(slope * link_slope), projection
