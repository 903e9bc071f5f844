"""An outcome's stack, on the scale that predicts the outcome itself best in held-out rows.

Two whole stacks would take twice the time. So the logarithm has to win two quick trials: its line
against a plain line, and then its whole stack against plain products.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from dowhy_amw.core.arrays import Floats, Ints
from dowhy_amw.core.flexible.folds import Rows
from dowhy_amw.core.flexible.links import Link
from dowhy_amw.core.flexible.settings import EDGES, PRODUCTS, SURFACE, TREES, StackSettings
from dowhy_amw.core.flexible.stack import Stack, fit_stack
from dowhy_amw.core.runner import Runner

# The key of the choice in a stack's tuning.
_IS_LOG = "log scale"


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
        if lines._error_on(log) < lines._error_on(plain):
            stack = self._fit(log, {})
            products = self._trial(SURFACE, TREES, EDGES)
            error = products._error(log.outcomes(stack.held_out[:, self._trial_rows]))
            if error < products._error_on(plain):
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

    def _error_on(self, link: Link) -> float:
        return self._error(link.outcomes(self._fit(link, {}).held_out))

    def _error(self, under_both_arms: Floats) -> float:
        errors = self.rows.response - np.choose(self.arm, under_both_arms)
        return float(self.rows.weight @ errors**2)
