"""The paper's models. See "The built-in models" in docs/method.md."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import expit

from dowhy_amw.core.arrays import Floats, Ints
from dowhy_amw.core.errors import TooFewRowsError
from dowhy_amw.core.models.model import Learnt, Method, Model, OutcomeFit
from dowhy_amw.core.models.scores import as_probabilities
from dowhy_amw.core.regression.absorbed import AnyRegression
from dowhy_amw.core.regression.basis import pick
from dowhy_amw.core.regression.factors import LEAST_INFORMATION
from dowhy_amw.core.regression.logistic import information, logistic_influence
from dowhy_amw.core.runner import Runner
from dowhy_amw.core.sample import ARM_NAMES, Sample

# With fewer events than this, resamples tend to separate, and where a fit begins would show.
_EVENTS_PER_COEFFICIENT = 3


@dataclass(frozen=True, eq=False)
class BuiltIn(Model):
    """Logistic regression for the score and a two-valued outcome, or else least squares.

    ``warm_by_arm`` holds the same regression with a start for that arm's logistic outcome model.
    """

    regression: AnyRegression
    warm_by_arm: Mapping[int, AnyRegression] = field(default_factory=dict)

    @property
    def linear_form(self) -> AnyRegression:
        return self.regression

    def logits(self, train: Sample, rows: Ints, seed: int) -> Floats:
        logits, _ = self.regression.logistic(train.rows, train.mass, train.arm, train.num_levels)
        return pick(logits, rows)

    def outcomes(self, train: Sample, arm: int, rows: Ints, seed: int) -> Floats:
        return self._outcomes_and_rank(train, arm, rows)[0]

    def describe(self, learnt: Learnt, folds: int) -> list[Method]:
        return [Method("built-in", "built-in", folds)]

    def fit_outcomes(
        self, sample: Sample, arms: list[int], folds: int, runner: Runner
    ) -> OutcomeFit:
        if folds > 1:
            return super().fit_outcomes(sample, arms, folds, runner)
        predicted = {}
        open_arms = []
        for arm in arms:
            predicted[arm], rank = self._outcomes_and_rank(sample, arm, sample.rows)
            if rank < self.regression.rank:
                open_arms.append(arm)
        return OutcomeFit(predicted, False, self.regression, tuple(open_arms))

    def score_influence(self, sample: Sample, logits: Floats, by_logit: Floats) -> Floats:
        """Return w (A - e) X' H^-1 G, the row "The score" under "Analytic" in docs/method.md."""
        columns = self.regression.whole.take(sample.rows)
        observed = sample.arm == np.arange(1, sample.num_levels)[:, None]
        if sample.num_levels == 2:
            chance = expit(logits[0])
            return logistic_influence(columns, sample.mass, observed[0], chance, by_logit[0])
        chances = as_probabilities(logits)[1:]
        hessian = information(columns.dense, sample.mass, chances)
        inverse = np.linalg.pinv(hessian, LEAST_INFORMATION, hermitian=True)
        gradient = by_logit @ columns.dense.T
        direction = (inverse @ gradient.ravel()).reshape(gradient.shape)
        by_level = (direction @ columns.dense) * (observed - chances)
        return sample.mass * by_level.sum(axis=0)

    def warmed_score(self, sample: Sample, logits: Floats) -> "BuiltIn":
        lacks_rows = logits.shape[1] < self.regression.whole.dense.shape[1]
        if lacks_rows:
            logits, _ = self.regression.logistic(
                sample.rows, sample.mass, sample.arm, sample.num_levels
            )
        return BuiltIn(self.regression.starting_from(logits))

    def warmed_outcomes(self, sample: Sample) -> "BuiltIn":
        if sample.outcome_levels is None:
            return self
        warm_by_arm = {}
        for arm in sample.donor_arms():
            members = sample.members(arm)
            events = (sample.outcome[members] == sample.outcome.max()).astype(np.intp)
            num_rarer = np.bincount(events, minlength=2).min()
            if num_rarer >= _EVENTS_PER_COEFFICIENT * self.regression.rank:
                warm_by_arm[arm] = self.regression.starting_from_fit(
                    sample.rows[members], sample.mass[members], events
                )
        return replace(self, warm_by_arm=warm_by_arm)

    def _outcomes_and_rank(self, train: Sample, arm: int, rows: Ints) -> tuple[Floats, int]:
        """Return the predictions, and how many coefficients the arm determines."""
        members = train.members(arm)
        fitted_rows = train.rows[members]
        mass = train.mass[members]
        outcome = train.outcome[members]
        if train.outcome_levels is None or outcome.min() == outcome.max():
            predicted, rank = self.regression.linear(fitted_rows, mass, outcome)
            predicted = pick(predicted, rows)
        else:
            low, high = train.outcome_levels
            regression = self.warm_by_arm.get(arm, self.regression)
            logits, rank = regression.logistic(fitted_rows, mass, (outcome == high).astype(np.intp))
            predicted = low + (high - low) * expit(pick(logits[0], rows))
        if len(members) <= rank:
            raise TooFewRowsError(
                f"the {ARM_NAMES[arm]} arm has too few rows ({len(members)}) for its outcome "
                "model, which needs more rows than coefficients"
            )
        return predicted, rank
