"""What the user brings: a scikit-learn model, or predictions that are known already."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from dowhy_amw.core.arrays import Floats, Ints
from dowhy_amw.core.errors import LearnerError
from dowhy_amw.core.models.model import Learnt, Method, Model
from dowhy_amw.core.models.scikit_learn import UserModel, predicts_classes
from dowhy_amw.core.models.scores import as_logits
from dowhy_amw.core.regression.basis import pick
from dowhy_amw.core.sample import Sample


@dataclass(frozen=True, eq=False)
class Learner(Model):
    """A scikit-learn estimator, and its array or frame of features for the full sample."""

    is_learner: ClassVar[bool] = True
    model: UserModel
    features: Any

    def logits(self, train: Sample, rows: Ints, seed: int) -> Floats:
        everyone = np.arange(len(train.rows))
        return as_logits(self._predict(train, everyone, train.arm, rows, seed, train.num_levels))

    def outcomes(self, train: Sample, arm: int, rows: Ints, seed: int) -> Floats:
        members = train.members(arm)
        outcome = train.outcome[members]
        if outcome.min() == outcome.max():
            return np.full(len(rows), outcome[0])
        if train.outcome_levels is None or not predicts_classes(self.model.estimator):
            return self._predict(train, members, outcome, rows, seed)
        low, high = train.outcome_levels
        events = (outcome == high).astype(np.intp)
        _, risk = self._predict(train, members, events, rows, seed, num_classes=2)
        return low + (high - low) * risk

    def describe(self, learnt: Learnt, folds: int) -> list[Method]:
        return [Method("user", self._name, folds)]

    @property
    def _name(self) -> str:
        return type(self.model.estimator).__name__

    def _predict(
        self,
        train: Sample,
        members: Ints,
        response: Any,
        rows: Ints,
        seed: int,
        num_classes: int = 0,
    ) -> Floats:
        """Fit on some members of ``train``. Return each class's chance, or else the mean."""
        features = self.features.take(rows, axis=0)
        predicted: Floats
        try:
            model = self.model.fitted(self.features, train, members, response, seed)
            with self.model.in_use(seed):
                if num_classes:
                    predicted = np.zeros((num_classes, len(rows)))
                    predicted[np.unique(response)] = np.asarray(model.predict_proba(features)).T
                else:
                    predicted = np.asarray(model.predict(features), np.float64).reshape(len(rows))
        except (ValueError, TypeError, KeyError, AttributeError) as error:
            raise LearnerError(f"{self._name} failed on {len(members)} rows: {error}") from error
        if not np.isfinite(predicted).all():
            raise LearnerError(f"{self._name} predicted missing or infinite values")
        if num_classes and not _are_probabilities(predicted):
            raise LearnerError(
                f"{self._name} gave probabilities that are negative or do not sum to one"
            )
        return predicted


@dataclass(frozen=True, eq=False)
class Known(Model):
    """Predictions for the full sample, which a resample carries along with its rows."""

    known_logits: Floats
    known_outcomes: dict[int, Floats] = field(default_factory=dict)

    def logits(self, train: Sample, rows: Ints, seed: int) -> Floats:
        return pick(self.known_logits, rows)

    def outcomes(self, train: Sample, arm: int, rows: Ints, seed: int) -> Floats:
        return pick(self.known_outcomes[arm], rows)

    def describe(self, learnt: Learnt, folds: int) -> list[Method]:
        return [Method("supplied", "supplied", folds)]


def _are_probabilities(by_class: Floats) -> bool:
    return bool(by_class.min() >= 0 and np.allclose(by_class.sum(axis=0), 1, atol=1e-4))
