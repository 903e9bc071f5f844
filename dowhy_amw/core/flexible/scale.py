"""An outcome's stack, on the scale that predicts the outcome itself best in held-out rows.

Two whole stacks would take twice the time, so the logarithm has to pass quick trials. See "The
scale of an amount" in docs/method.md.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dowhy_amw.core.arrays import Floats, Ints
from dowhy_amw.core.flexible.folds import Rows
from dowhy_amw.core.flexible.links import Link, amount_variances
from dowhy_amw.core.flexible.settings import EDGES, PRODUCTS, SURFACE, TREES, StackSettings
from dowhy_amw.core.flexible.stack import Stack, fit_stack
from dowhy_amw.core.runner import Runner

# The key of the choice in a stack's tuning.
_IS_LOG = "log scale"
# With a long tail, chance often moves a squared error by less than this share.
_CLEAR_GAIN = 0.1


@dataclass(frozen=True, eq=False)
class OutcomeTask:
    """What to fit. The rows' response is the outcome in its own units."""

    rows: Rows
    arm: Ints
    fold: Ints
    runner: Runner
    settings: StackSettings

    def on_best_scale(
        self, plain: Link, log: Link | None, tuning: Mapping[str, int]
    ) -> tuple[Link, Stack]:
        """Return the scale and the stack. A refit keeps the scale in its ``tuning``."""
        if log is None or tuning:
            link = log if log is not None and tuning.get(_IS_LOG) else plain
            return link, self._fit(link, tuning)
        if self._trial(PRODUCTS, SURFACE, TREES, EDGES)._favours(log, plain):
            stack = self._fit(log, {})
            products = self._trial(SURFACE, TREES, EDGES)
            on_log = np.choose(self.arm, log.outcomes(stack.held_out))[self._trial_rows]
            if not products._clearly_beats(products._held_out(plain), on_log):
                return log, stack
        return plain, self._fit(plain, {})

    def _fit(self, link: Link, tuning: Mapping[str, int]) -> Stack:
        x = self.rows.x
        rows = replace(self.rows, x=link.covariates(x), response=link.response(self.rows.response))
        stack = fit_stack(rows, self.arm, self.fold, link.loss, self.runner, self.settings, tuning)
        return replace(
            stack,
            features=replace(stack.features, x=x, prepared=link.covariates),
            tuning=stack.tuning | {_IS_LOG: int(link.is_log)},
        )

    @property
    def _trial_rows(self) -> Ints:
        """Enough of the rows that count, with as large a share of each fold."""
        counted = np.flatnonzero(self.rows.weight)
        by_fold = counted[np.argsort(self.fold[counted], kind="stable")]
        return np.sort(by_fold[:: 1 + len(counted) // (2 * self.settings.enough_rows)])

    def _trial(self, *left_out: str) -> "OutcomeTask":
        """Return a quick version of the task: without some parts, and in two folds."""
        some = self._trial_rows
        halves = np.unique(self.fold[some], return_inverse=True)[1] % 2
        settings = replace(self.settings, left_out=frozenset(left_out))
        return OutcomeTask(self.rows.take(some), self.arm[some], halves, self.runner, settings)

    def _favours(self, log: Link, plain: Link) -> bool:
        """Say whether the logarithm predicts about as well, and describes the noise better."""
        on_log, on_plain = self._held_out(log), self._held_out(plain)
        variances = amount_variances(on_log / log.unit)
        is_likelier = self._misfit(on_log, variances) < self._misfit(on_plain, np.ones(len(on_log)))
        return is_likelier and not self._clearly_beats(on_plain, on_log)

    def _held_out(self, link: Link) -> Floats:
        return np.choose(self.arm, link.outcomes(self._fit(link, {}).held_out))

    def _clearly_beats(self, predicted: Floats, other: Floats) -> bool:
        error, other_error = np.square(self.rows.response - [predicted, other]) @ self.rows.weight
        return bool(error < (1 - _CLEAR_GAIN) * other_error)

    def _misfit(self, predicted: Floats, variances: Floats) -> float:
        """Return what orders normal likelihoods, least first, given variances up to a factor."""
        mean = partial(np.average, weights=self.rows.weight)
        squares = (self.rows.response - predicted) ** 2
        return float(mean(squares / variances) * np.exp(mean(np.log(variances))))
