"""The interface of a model, and what its fits return. A new kind of model subclasses `Model`."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar, Literal, SupportsIndex

import numpy as np

from dowhy_amw.core.arrays import Floats, Ints
from dowhy_amw.core.errors import FitError
from dowhy_amw.core.models.standardised import Standardised
from dowhy_amw.core.regression.absorbed import AnyRegression
from dowhy_amw.core.resampling import deal
from dowhy_amw.core.runner import Runner, Stream
from dowhy_amw.core.sample import ARM_NAMES, ARMS, Sample

FOLDS = 5


@dataclass(frozen=True)
class Method:
    """How some predictions were made, for the record.

    Attributes
    ----------
    kind : {"built-in", "flexible", "user", "supplied"}
    name : str
        The kind, or the class of a user's model.
    folds : int
        With one, the model was not cross-fitted.
    parts : tuple of str
        The parts that a flexible model used. There are none if a line did as well.
    is_averaged : bool
        Whether each row has the mean of all folds' predictions, and not its held-out one.
    is_log : bool
        Whether the logarithm of the mean was modelled.
    """

    kind: Literal["built-in", "flexible", "user", "supplied"]
    name: str
    folds: int
    parts: tuple[str, ...] = ()
    is_averaged: bool = False
    is_log: bool = False


class Learnt:
    """What a fit has learnt besides its predictions, which for most models is nothing."""

    can_predict = False

    @property
    def held_out(self) -> Floats | None:
        """Its held-out predictions, if they may not be the ones that are used."""
        return None

    @property
    def is_log(self) -> bool:
        """Whether it models the logarithm of the mean."""
        return False

    @property
    def scale(self) -> Standardised:
        """What puts new rows on the scale that `predict` takes."""
        raise NotImplementedError

    def predict(self, rows: Standardised) -> Floats:
        """Return new rows' logits, or their outcomes under both arms, if it `can_predict`."""
        raise NotImplementedError

    def reordered(self, order: Ints) -> "Learnt":
        """Return what a score has learnt, with its logits in another order."""
        return self


@dataclass(frozen=True, eq=False)
class ScoreFit:
    """Each level's log odds against control, shape (levels - 1, n). They may be infinite."""

    logits: Floats
    learnt: Learnt = field(default_factory=Learnt)

    def renumbered(self, levels: Ints) -> "ScoreFit":
        """Return the fit in which level j is this one's ``levels[j]``. The control stays."""
        order = levels[1:] - 1
        return ScoreFit(self.logits[order], self.learnt.reordered(order))


@dataclass(frozen=True, eq=False)
class OutcomeFit:
    """The outcome model's own predictions, u0 and u1.

    Attributes
    ----------
    predicted : dict
        For each arm that it was fitted in, shape (n,).
    is_held_out : bool
        Whether no row's prediction has seen its outcome.
    regression : Regression, AbsorbedRegression or None
        The regression behind them, whose fit an influence function can follow.
    open_arms : tuple of int
        The arms that may have left some of its coefficients undetermined.
    learnt : Learnt
    """

    predicted: dict[int, Floats]
    is_held_out: bool = False
    regression: AnyRegression | None = None
    open_arms: tuple[int, ...] = ()
    learnt: Learnt = field(default_factory=Learnt)

    @classmethod
    def of_learnt(cls, learnt: Learnt) -> "OutcomeFit":
        """Return the fit of a model that keeps its held-out predictions under both arms."""
        assert learnt.held_out is not None
        return cls(dict(enumerate(learnt.held_out)), is_held_out=True, learnt=learnt)

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        # A pickle need not hold such predictions twice.
        if self.learnt.can_predict:
            return OutcomeFit.of_learnt, (self.learnt,)
        return super().__reduce_ex__(protocol)


class Model(ABC):
    """A source of predictions. It holds the covariates of the full sample.

    A subclass needs `logits`, `outcomes` and `describe`. The first two fit on the sample ``train``,
    and predict for ``rows``, which are rising positions in the full sample.

    Attributes
    ----------
    is_learner : bool
        Whether a fit is slow or random, so that it is kept and not repeated where that is possible.
    """

    is_learner: ClassVar[bool] = False

    @abstractmethod
    def logits(self, train: Sample, rows: Ints, seed: int) -> Floats:
        """Return each level's log odds against control, shape (levels - 1, len(rows))."""

    @abstractmethod
    def outcomes(self, train: Sample, arm: int, rows: Ints, seed: int) -> Floats:
        """Return the outcome predicted under ``arm``."""

    @abstractmethod
    def describe(self, learnt: Learnt, folds: int) -> list[Method]:
        """Say how a fit was made, for each level of the treatment if that differs."""

    @property
    def linear_form(self) -> AnyRegression | None:
        """Its regression, if it is one. Only that has coefficients, and terms that it can miss."""
        return None

    def fit_score(self, sample: Sample, folds: int, runner: Runner) -> ScoreFit:
        """Return the score of a sample's rows, cross-fitted if there are several folds."""
        return ScoreFit(cross_fit(self.logits, sample, folds, runner))

    def fit_outcomes(
        self, sample: Sample, arms: list[int], folds: int, runner: Runner
    ) -> OutcomeFit:
        """Return their outcomes under some arms, in the same way."""
        predicted = {
            arm: cross_fit(partial(self._outcomes_under, arm), sample, folds, runner)
            for arm in arms
        }
        return OutcomeFit(predicted, folds > 1, self.linear_form, open_arms=tuple(arms))

    def score_influence(self, sample: Sample, logits: Floats, by_logit: Floats) -> Floats | float:
        """Return each row's influence through the score, on a total with this slope in the logits.

        It is zero for a model that cannot be seen into, as cross-fitting intends.
        """
        return 0.0

    def tuned_as(self, learnt: Learnt) -> "Model":
        """Return the model with the tuning of an earlier fit, perhaps of other data."""
        return self

    def warmed_score(self, sample: Sample, logits: Floats) -> "Model":
        """Return the model of the score for resamples, which may start from a sample's logits."""
        return self

    def warmed_outcomes(self, sample: Sample) -> "Model":
        """Return the model of the outcome for resamples of a sample."""
        return self

    def _outcomes_under(self, arm: int, train: Sample, rows: Ints, seed: int) -> Floats:
        return self.outcomes(train, arm, rows, seed)


_Predict = Callable[[Sample, Ints, int], Floats]


def require_arms(sample: Sample) -> None:
    """Raise if an arm is empty."""
    for arm in ARMS:
        if not sample.size(arm):
            raise FitError(f"there are no {ARM_NAMES[arm]} rows")
    if not all(map(sample.size, sample.compared)):
        raise FitError("one of the other arms has no rows")


def cross_fit(predict: _Predict, sample: Sample, num_folds: int, runner: Runner) -> Floats:
    """Return ``predict(train, rows, seed)`` for all rows. With one fold, it trains on them all."""
    if num_folds == 1:
        return predict(sample, sample.rows, runner.seed)
    fold = deal(sample, num_folds, runner.generator(Stream.FOLDS))
    task = partial(_predict_fold, predict, sample, fold, runner.seed)
    return in_row_order(runner.map(task, np.unique(fold).tolist(), Stream.FOLDS), fold)


def in_row_order(by_fold: list[Floats], fold: Ints) -> Floats:
    """Join each fold's values, of shape (..., its rows), into one array for all rows."""
    joined = np.empty((*by_fold[0].shape[:-1], len(fold)))
    joined[..., np.argsort(fold, kind="stable")] = np.concatenate(by_fold, axis=-1)
    return joined


def _predict_fold(predict: _Predict, sample: Sample, fold: Ints, seed: int, which: int) -> Floats:
    train = sample.resampled(sample.counts * (fold != which))
    require_arms(train)
    return predict(train, sample.rows[fold == which], seed + which)
