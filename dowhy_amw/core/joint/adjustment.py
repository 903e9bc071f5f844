"""The joint model as a score adjustment, with the cautious one that it is checked against."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dowhy_amw.core.adjustment.kinds import Adjustment
from dowhy_amw.core.arrays import Floats
from dowhy_amw.core.flexible.stack import Stack
from dowhy_amw.core.joint.basis import Inputs
from dowhy_amw.core.joint.model import JointFit
from dowhy_amw.core.models.predictors import finite_logits
from dowhy_amw.core.models.scores import Scores, without_separation
from dowhy_amw.core.models.standardised import Standardised
from dowhy_amw.core.sample import ARMS, Sample


@dataclass(frozen=True, eq=False)
class Joint(Adjustment):
    """The covariates of the full sample, and the adjustment that takes each arm by itself."""

    covariates: Standardised
    cautious: Adjustment

    def arms(self, sample: Sample) -> list[int]:
        """See `Adjustment`."""
        return list(ARMS)

    def fit(
        self, sample: Sample, scores: Scores, predicted: Floats, of_outcome: Sequence[Stack]
    ) -> JointFit:
        """Fit it, given the outcome model's held-out predictions of shape (2, n)."""
        own = self.covariates.take(sample.rows)
        shapes = [stack.shapes for stack in (*scores.stacks, *of_outcome)]
        logits = np.array([without_separation(row) for row in finite_logits(scores.logits)])
        inputs = Inputs(own.x, own.labels, logits, predicted, [each.x for each in shapes])
        return JointFit(sample, inputs, shapes)
