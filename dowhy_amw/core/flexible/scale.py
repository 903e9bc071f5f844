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
        lines = self._trial(PRODUCTS, SURFACE, TREES, EDGES)
        if lines._favours(log, lines._held_out(log), lines._held_out(plain)):
            stack = self._fit(log, {})
            products = self._trial(SURFACE, TREES, EDGES)
            on_log = np.choose(self.arm, log.outcomes(stack.held_out))[self._trial_rows]
            if products._favours(log, on_log, products._held_out(plain)):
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

    def _favours(self, log: Link, on_log: Floats, on_plain: Floats) -> bool:
        """Say whether the logarithm predicts about as well, and describes the noise better."""
        mean = partial(np.average, weights=self.rows.weight)
        log_errors, plain_errors = np.abs(self.rows.response - [on_log, on_plain])
        if mean(plain_errors**2) < (1 - _CLEAR_GAIN) * mean(log_errors**2):
            return False
        # Laplace's likelihood falls as this rises. The normal one would be set by a few rows.
        spreads = np.sqrt(amount_variances(on_log / log.unit))
        misfit = mean(log_errors / spreads) * np.exp(mean(np.log(spreads)))
        return bool(misfit < min(mean(log_errors), mean(plain_errors)))

    def _held_out(self, link: Link) -> Floats:
        return np.choose(self.arm, link.outcomes(self._fit(link, {}).held_out))
