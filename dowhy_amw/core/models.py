"""Sources of predictions: the built-in regressions, a user's learner, or values already known."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit
from sklearn.base import clone

from dowhy_amw.core.arrays import Floats, Ints
from dowhy_amw.core.basis import pick
from dowhy_amw.core.errors import LearnerError, TooFewRowsError
from dowhy_amw.core.glm import Regression, log_probabilities
from dowhy_amw.core.sample import ARM_NAMES, Sample

# Each model is fitted on `train`, and predicts for `rows`: rising positions in the full sample.


@dataclass(frozen=True, eq=False)
class BuiltIn:
    """Logistic regression for the score and a two-valued outcome, or else least squares."""

    regression: Regression

    def logits(self, train: Sample, rows: Ints, seed: int) -> Floats:
        """Return each level's log odds against control, shape (levels - 1, len(rows))."""
        logits, _ = self.regression.logistic(train.rows, train.counts, train.arm, train.num_levels)
        return pick(logits, rows)

    def outcomes(self, train: Sample, arm: int, rows: Ints, seed: int) -> Floats:
        """Return the outcome predicted under ``arm``."""
        own = (train.arm == arm).nonzero()[0]
        outcome, known = train.outcome[own], (train.rows[own], train.counts[own])
        if train.outcome_levels is None or outcome.min() == outcome.max():
            predicted, rank = self.regression.linear(*known, outcome)
            predicted = pick(predicted, rows)
        else:
            low, high = train.outcome_levels
            # No warm start: if this model separates, every resample would stop at the same fit.
            logits, rank = self.regression.logistic(*known, (outcome == high).astype(np.intp))
            predicted = low + (high - low) * expit(pick(logits[0], rows))
        if len(own) <= rank:
            raise TooFewRowsError(
                f"the {ARM_NAMES[arm]} arm has too few rows ({len(own)}) for its outcome model, "
                "which needs more rows than coefficients"
            )
        return predicted


@dataclass(frozen=True, eq=False)
class Learner:
    """A scikit-learn estimator, and its array or frame of features for the full sample."""

    estimator: Any
    features: Any

    def logits(self, train: Sample, rows: Ints, seed: int) -> Floats:
        """Return each level's log odds against control; infinite for a probability of zero."""
        copies = np.arange(len(train.rows)).repeat(train.counts)
        found = self._predict(train.rows[copies], train.arm[copies], rows, seed, train.num_levels)
        return as_logits(found)

    def outcomes(self, train: Sample, arm: int, rows: Ints, seed: int) -> Floats:
        """Return the outcome predicted under ``arm``."""
        copies = np.arange(len(train.rows)).repeat(train.counts * (train.arm == arm))
        outcome, known = train.outcome[copies], train.rows[copies]
        if outcome.min() == outcome.max():
            return np.full(len(rows), outcome[0])
        if train.outcome_levels is None or not hasattr(self.estimator, "predict_proba"):
            return self._predict(known, outcome, rows, seed)
        low, high = train.outcome_levels
        risks = self._predict(known, (outcome == high).astype(np.intp), rows, seed, 2)
        return np.asarray(low + (high - low) * risks[1])

    def _predict(
        self, known: Ints, response: Any, rows: Ints, seed: int, num_classes: int = 0
    ) -> Floats:
        model, wanted = seeded_clone(self.estimator, seed), self.features.take(rows, axis=0)
        name = type(model).__name__
        found: Floats
        try:
            model.fit(self.features.take(known, axis=0), response)
            if num_classes:
                found = np.zeros((num_classes, len(rows)))
                found[np.unique(response)] = np.asarray(model.predict_proba(wanted)).T
            else:
                found = np.asarray(model.predict(wanted), dtype=np.float64).reshape(len(rows))
        except (ValueError, TypeError, KeyError) as error:
            raise LearnerError(f"{name} failed on {len(known)} rows: {error}") from error
        if not np.isfinite(found).all():
            raise LearnerError(f"{name} predicted missing or infinite values")
        if num_classes and not (found.min() >= 0 and np.allclose(found.sum(axis=0), 1, atol=1e-4)):
            raise LearnerError(f"{name} gave probabilities that are negative or do not sum to one")
        return found


@dataclass(frozen=True, eq=False)
class Known:
    """Predictions for the full sample, which a resample carries along with its rows."""

    known_logits: Floats
    known_outcomes: dict[int, Floats]

    def logits(self, train: Sample, rows: Ints, seed: int) -> Floats:
        """Return these rows' logits."""
        return pick(self.known_logits, rows)

    def outcomes(self, train: Sample, arm: int, rows: Ints, seed: int) -> Floats:
        """Return these rows' outcomes under ``arm``."""
        return pick(self.known_outcomes[arm], rows)


Model = BuiltIn | Learner | Known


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


def seeded_clone(estimator: Any, seed: int) -> Any:
    """Return an unfitted copy in which everything that had no seed has one."""
    model, seed = clone(estimator), seed % 2**31
    for name, value in model.get_params().items():
        if name.rpartition("__")[2] == "random_state" and value is None:
            model.set_params(**{name: seed})
        # A shuffling splitter is no estimator, and would draw on the global state.
        elif hasattr(value, "split") and getattr(value, "random_state", 0) is None:
            value.random_state = seed
    return model


def _off_zero(probabilities: Floats) -> Floats:
    return np.asarray(np.maximum(probabilities, probabilities[probabilities > 0].min() / 2))
