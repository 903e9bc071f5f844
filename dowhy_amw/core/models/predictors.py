"""Sources of predictions: the built-in regressions, a user's learner, or values already known."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
from scipy.special import expit

from dowhy_amw.core.arrays import Floats, Ints
from dowhy_amw.core.errors import LearnerError, TooFewRowsError
from dowhy_amw.core.models.flexible import Flexible
from dowhy_amw.core.models.learners import UserModel, predicts_classes
from dowhy_amw.core.regression.absorbed import AnyRegression
from dowhy_amw.core.regression.basis import pick
from dowhy_amw.core.regression.glm import log_probabilities
from dowhy_amw.core.sample import ARM_NAMES, Sample

# With fewer events than this, resamples tend to separate, and where a fit begins would show.
_EVENTS_PER_COEFFICIENT = 3

# Each model is fitted on `train`, and predicts for `rows`: rising positions in the full sample.


@dataclass(frozen=True, eq=False)
class BuiltIn:
    """Logistic regression for the score and a two-valued outcome, or else least squares.

    ``by_arm`` holds the same regression with a start for that arm's logistic outcome model.
    """

    is_learner: ClassVar[bool] = False
    regression: AnyRegression
    by_arm: Mapping[int, AnyRegression] = field(default_factory=dict)

    def logits(self, train: Sample, rows: Ints, seed: int) -> Floats:
        """Return each level's log odds against control, shape (levels - 1, len(rows))."""
        logits, _ = self.regression.logistic(train.rows, train.mass, train.arm, train.num_levels)
        return pick(logits, rows)

    def outcomes(self, train: Sample, arm: int, rows: Ints, seed: int) -> Floats:
        """Return the outcome predicted under ``arm``."""
        return self.outcomes_and_rank(train, arm, rows)[0]

    def warmed_score(self, sample: Sample, logits: Floats) -> "BuiltIn":
        """Return a copy whose score starts from the logits of a sample."""
        if logits.shape[1] < self.regression.whole.dense.shape[1]:
            logits, _ = self.regression.logistic(
                sample.rows, sample.mass, sample.arm, sample.num_levels
            )
        return BuiltIn(self.regression.starting_from(logits))

    def warmed_outcomes(self, sample: Sample) -> "BuiltIn":
        """Return a copy whose logistic outcome models start from their fit on a sample."""
        by_arm = {}
        for arm in sample.donor_arms() if sample.outcome_levels else ():
            own = sample.members(arm)
            events = (sample.outcome[own] == sample.outcome.max()).astype(np.intp)
            if (
                np.bincount(events, minlength=2).min()
                >= _EVENTS_PER_COEFFICIENT * self.regression.rank
            ):
                by_arm[arm] = self.regression.starting_from_fit(
                    sample.rows[own], sample.mass[own], events
                )
        return replace(self, by_arm=by_arm)

    def outcomes_and_rank(self, train: Sample, arm: int, rows: Ints) -> tuple[Floats, int]:
        """Return those predictions, and how many coefficients the arm determines."""
        own = train.members(arm)
        outcome, known = train.outcome[own], (train.rows[own], train.mass[own])
        if train.outcome_levels is None or outcome.min() == outcome.max():
            predicted, rank = self.regression.linear(*known, outcome)
            predicted = pick(predicted, rows)
        else:
            low, high = train.outcome_levels
            regression = self.by_arm.get(arm, self.regression)
            logits, rank = regression.logistic(*known, (outcome == high).astype(np.intp))
            predicted = low + (high - low) * expit(pick(logits[0], rows))
        if len(own) <= rank:
            raise TooFewRowsError(
                f"the {ARM_NAMES[arm]} arm has too few rows ({len(own)}) for its outcome model, "
                "which needs more rows than coefficients"
            )
        return predicted, rank


@dataclass(frozen=True, eq=False)
class Learner:
    """A scikit-learn estimator, and its array or frame of features for the full sample."""

    is_learner: ClassVar[bool] = True
    model: UserModel
    features: Any

    def logits(self, train: Sample, rows: Ints, seed: int) -> Floats:
        """Return each level's log odds against control; infinite for a probability of zero."""
        everyone = np.arange(len(train.rows))
        return as_logits(self._predict(train, everyone, train.arm, rows, seed, train.num_levels))

    def outcomes(self, train: Sample, arm: int, rows: Ints, seed: int) -> Floats:
        """Return the outcome predicted under ``arm``."""
        own = train.members(arm)
        outcome = train.outcome[own]
        if outcome.min() == outcome.max():
            return np.full(len(rows), outcome[0])
        if train.outcome_levels is None or not predicts_classes(self.model.estimator):
            return self._predict(train, own, outcome, rows, seed)
        low, high = train.outcome_levels
        risks = self._predict(train, own, (outcome == high).astype(np.intp), rows, seed, 2)
        return np.asarray(low + (high - low) * risks[1])

    def _predict(
        self, train: Sample, own: Ints, response: Any, rows: Ints, seed: int, num_classes: int = 0
    ) -> Floats:
        name, wanted = type(self.model.estimator).__name__, self.features.take(rows, axis=0)
        found: Floats
        try:
            model = self.model.fitted(self.features, train, own, response, seed)
            with self.model.in_use(seed):
                if num_classes:
                    found = np.zeros((num_classes, len(rows)))
                    found[np.unique(response)] = np.asarray(model.predict_proba(wanted)).T
                else:
                    found = np.asarray(model.predict(wanted), dtype=np.float64).reshape(len(rows))
        except (ValueError, TypeError, KeyError, AttributeError) as error:
            raise LearnerError(f"{name} failed on {len(own)} rows: {error}") from error
        if not np.isfinite(found).all():
            raise LearnerError(f"{name} predicted missing or infinite values")
        if num_classes and not (found.min() >= 0 and np.allclose(found.sum(axis=0), 1, atol=1e-4)):
            raise LearnerError(f"{name} gave probabilities that are negative or do not sum to one")
        return found


@dataclass(frozen=True, eq=False)
class Known:
    """Predictions for the full sample, which a resample carries along with its rows."""

    is_learner: ClassVar[bool] = False
    known_logits: Floats
    known_outcomes: dict[int, Floats]

    def logits(self, train: Sample, rows: Ints, seed: int) -> Floats:
        """Return these rows' logits."""
        return pick(self.known_logits, rows)

    def outcomes(self, train: Sample, arm: int, rows: Ints, seed: int) -> Floats:
        """Return these rows' outcomes under ``arm``."""
        return pick(self.known_outcomes[arm], rows)


Model = BuiltIn | Flexible | Learner | Known


def as_logits(probabilities: Floats) -> Floats:
    """Return logits against the first class, from probabilities of shape (classes, n)."""
    with np.errstate(divide="ignore"):
        # With more classes, two zeros in a row would have no ratio.
        logs = np.log(probabilities if len(probabilities) == 2 else _off_zero(probabilities))
    return np.asarray(logs[1:] - logs[0])


def as_probabilities(logits: Floats) -> Floats:
    """Undo `as_logits`."""
    if len(logits) == 1:
        return np.asarray(expit(logits * np.array([[-1.0], [1.0]])))
    return np.exp(log_probabilities(logits))


def finite_logits(logits: Floats) -> Floats:
    """Put scores of exactly 0 or 1 one halving of the odds beyond all others, still tied."""
    finite = np.isfinite(logits)
    if finite.all():
        return logits
    low, high = logits[finite].min(initial=0.0), logits[finite].max(initial=0.0)
    return np.asarray(np.clip(logits, low - math.log(2), high + math.log(2)))


def _off_zero(probabilities: Floats) -> Floats:
    return np.asarray(np.maximum(probabilities, probabilities[probabilities > 0].min() / 2))
