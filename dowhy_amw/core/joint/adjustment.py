"""The joint model as a score adjustment."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from dowhy_amw.core.adjustment.adjustment import AdjustedFit, Adjustment, ArmFit, Linearised
from dowhy_amw.core.arrays import Floats
from dowhy_amw.core.joint.basis import build_basis
from dowhy_amw.core.joint.noise import fit_noise
from dowhy_amw.core.joint.predictors import Predictors
from dowhy_amw.core.joint.regression import JointRegression, fit_joint
from dowhy_amw.core.joint.rows import RowModel
from dowhy_amw.core.joint.settings import JointSettings
from dowhy_amw.core.joint.shapes import possible_shapes
from dowhy_amw.core.models.flexible import features_of, with_mean_levels
from dowhy_amw.core.models.model import OutcomeFit
from dowhy_amw.core.models.scores import Scores, bounded_logits
from dowhy_amw.core.models.standardised import Standardised
from dowhy_amw.core.sample import ARMS, Sample


@dataclass(frozen=True, eq=False)
class JointFit(AdjustedFit):
    """Both arms' predictions from one regression."""

    # The regression has a curve in the score for both arms, whose error is counted as bias.
    leaves_trend: ClassVar[bool] = False
    regression: JointRegression
    sample: Sample

    @property
    def expected(self) -> dict[int, Floats]:
        return dict(enumerate(self.regression.predicted))

    @cached_property
    def row_model(self) -> RowModel:
        """What predicts the effect in any row."""
        return RowModel.of(self.regression, self.sample)

    @property
    def shapes(self) -> dict[str, float]:
        return {shape.value: weight for shape, weight in self.regression.posterior.weights.items()}

    @property
    def absorbs_every_factor(self) -> bool:
        """Whether the regression has a level for each label of all the large factors."""
        fitted = self.regression.fitted
        return len(fitted.basis.factors) == len(fitted.rows.labels)

    def passed_back(
        self, sample: Sample, weights: Floats, shares: Mapping[int, Floats]
    ) -> Linearised:
        """Follow the outcomes through any groups' lines, and then through the regression."""
        direct, through_lines, residuals = np.zeros((3, len(weights)))
        by_prediction = np.zeros((2, len(weights)))
        predicted = self.expected | self.predicted
        for arm in ARMS:
            members = sample.members(arm)
            residuals[members] = sample.outcome[members] - predicted[arm][members]
        for arm, share in shares.items():
            members = sample.members(arm)
            direct[members] = share[members] * weights[members]
            if arm in self.arms:
                slope = share * sample.in_target - direct * (sample.arm == arm)
                by_prediction[arm] = self.arms[arm].before_last_steps(slope)[1]
                through_lines += slope - by_prediction[arm]
        by_outcome, bias = self.regression.passed_back(by_prediction)
        by_outcome += direct + through_lines
        influence = (by_outcome / np.sqrt(1 - self.regression.leverage) - direct) * residuals
        return Linearised(influence, np.empty(0), bias, by_outcome)

    def noise(self, sample: Sample, arm: int) -> tuple[Floats, Floats]:
        members = sample.members(arm)
        residuals = sample.outcome[members] - self.regression.predicted[arm][members]
        return residuals, self.regression.noise.precision[members]

    def with_drawn_bias(self, rng: np.random.Generator) -> "JointFit":
        errors = self.regression.drawn_bias(rng)
        arms = {
            arm: replace(fit, predicted=fit.predicted + errors[arm])
            for arm, fit in self.arms.items()
        }
        return replace(self, arms=arms)


@dataclass(frozen=True, eq=False)
class Joint(Adjustment):
    """The covariates of the full sample, and the adjustment that takes each arm by itself."""

    allows_for_bias: ClassVar[bool] = True
    pools_strata: ClassVar[bool] = True
    covariates: Standardised
    arm_by_arm: Adjustment
    settings: JointSettings

    @property
    def cautious(self) -> Adjustment:
        return self.arm_by_arm

    def arms_needed(self, sample: Sample) -> list[int]:
        return list(ARMS)

    def fit(self, sample: Sample, scores: Scores, model_fit: OutcomeFit) -> JointFit:
        # The model's predictions must be held out.
        covariates = self.covariates.take(sample.rows)
        features = features_of(scores.fit.learnt, model_fit.learnt)
        rows = Predictors(
            x=covariates.x,
            labels=covariates.labels,
            logits=bounded_logits(scores.logits),
            predicted=np.array([model_fit.predicted[arm] for arm in ARMS]),
            x_of_features=[of_stack.x for of_stack in features],
        )
        noise = fit_noise(sample, rows, self.settings)
        rows = replace(rows, predicted=with_mean_levels(model_fit))
        shapes = possible_shapes(sample, model_fit.learnt.is_log, self.settings)
        basis = build_basis(sample, rows, features, shapes, noise.unit, self.settings)
        regression = fit_joint(sample, rows, covariates.without_rows(), basis, noise, self.settings)
        arms = {arm: ArmFit(regression.predicted[arm]) for arm in scores.by_arm}
        return JointFit("joint", model_fit, arms, regression, sample)
