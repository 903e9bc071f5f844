"""Cox's proportional hazards, with each row's influence through the fit."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from dowhy_amw.core.arrays import Bools, Floats, Ints
from dowhy_amw.core.errors import FitError
from dowhy_amw.core.regression.basis import gram
from dowhy_amw.core.regression.glm import MAX_HALVINGS, MAX_STEPS

# The ridge is a standard normal prior on each standardised coefficient, and grows by one for this
# many endings. That hardly shrinks, and keeps the fit finite where a closing date decides them.
_ENDINGS_PER_RIDGE = 400
_GAIN_TOLERANCE = 1e-9
_LONGEST_STEP = 4.0
_NEARLY_ALL = 1 - 1e-9


@dataclass(frozen=True, eq=False)
class Covariates:
    """Standardised columns, and factors whose indicators are never formed.

    Attributes
    ----------
    dense : ndarray of shape (p, n)
    labels : ndarray of shape (factors, n)
        Numbered on from one factor to the next.
    num_labels : int
    """

    dense: Floats
    labels: Ints
    num_labels: int

    def centred_at(self, rows: Ints, mass: Floats) -> "Covariates":
        """Return some rows, in any order, with the columns centred among them."""
        dense = self.dense.take(rows, axis=1)
        dense -= (dense @ mass / mass.sum())[:, None]
        return Covariates(dense, self.labels[:, rows], self.num_labels)

    def at(self, coefficients: Floats) -> Floats:
        """Return each row's linear predictor."""
        slopes, levels = np.split(coefficients, [len(self.dense)])
        return np.asarray(sum((levels[own] for own in self.labels), slopes @ self.dense))

    def totals(self, values: Floats) -> Floats:
        """Return the product of each column and indicator with ``values``."""
        return np.append(self.dense @ values, self.by_label(values))

    def by_label(self, values: Floats) -> Floats:
        """Return the total of ``values`` for each label."""
        parts = (np.bincount(own, values, self.num_labels) for own in self.labels)
        return np.asarray(sum(parts, np.zeros(self.num_labels)))


class Cox:
    """The hazard of one way in which follow-up ends. A row is exposed for half of its own ending.

    Parameters
    ----------
    covariates : Covariates
    time, ended, mass : ndarray of shape (n,)
        At least one row has ended in this way.
    comes_first : bool
        Whether rows that leave otherwise at the time of an ending were exposed to it.

    Attributes
    ----------
    times, steps : ndarray of shape (endings,)
        The baseline cumulative hazard's jumps. With no covariates they are Kaplan and Meier's.
    risk : ndarray of shape (n,)
        Each row's relative hazard.
    passed : ndarray of shape (n,)
        How many of the times each row outlasted.
    log_survival : float
        Kaplan and Meier's, after the last time.
    """

    def __init__(
        self, covariates: Covariates, time: Floats, ended: Bools, mass: Floats, comes_first: bool
    ) -> None:
        self.times, self._x, self._ended, self._mass = (
            np.unique(time[ended]),
            covariates,
            ended,
            mass,
        )
        self.passed = self.times.searchsorted(time, "right" if comes_first else "left")
        self.passed -= ended & comes_first
        self._halves = 2 * self.passed + ended
        self._lost = np.asarray(np.bincount(self.passed[ended], mass[ended]), dtype=np.float64)
        self._ridge = max(1.0, self._lost.sum() / _ENDINGS_PER_RIDGE)
        self._fit()
        exposed = self.at_risk(mass)
        plain = -np.log1p(-np.minimum(self._lost / (exposed + self._lost / 2), _NEARLY_ALL))
        self.steps, self.log_survival = plain * exposed / self._total_risk, -float(plain.sum())

    def influence(self, by_log_risk: Floats, by_step: Floats) -> Floats:
        """Return each row's influence on a total with these slopes in `risk`'s log and `steps`."""
        moved = by_step * self.steps
        through_steps = self._weighted * self.accumulated(moved / self._total_risk)
        by_row = self._x.at(self._solve(self._x.totals(by_log_risk - through_steps)))

        # The integral, against each row's martingale, of a part by time and a part by row.
        by_time = moved / self._lost - self._mean(by_row)
        jumps = self._ended * (by_row + np.append(by_time, 0.0)[self.passed])
        expected = by_row * self._expected
        expected += self._weighted * self.accumulated(by_time * self._lost / self._total_risk)
        return np.asarray(self._mass * jumps - expected)

    def at_risk(self, values: Floats) -> Floats:
        """Return the total of ``values`` over the rows exposed at each time."""
        whole, half = np.bincount(self._halves, values, 2 * len(self.times) + 2).reshape(-1, 2).T
        return np.asarray((whole + half)[:0:-1].cumsum()[::-1] + half[:-1] / 2)

    def accumulated(self, by_time: Floats) -> Floats:
        """Return each row's total of ``by_time`` over the times at which it was exposed."""
        return np.asarray(np.append(0.0, (by_time / 2).repeat(2).cumsum())[self._halves])

    def _fit(self) -> None:
        x, observed = self._x, self._x.totals(self._mass * self._ended)
        coefficients, predictor = np.zeros(len(observed)), np.zeros(len(self._mass))
        loss = self._loss(coefficients, predictor, observed)
        for _ in range(MAX_STEPS):
            self._expected = self._weighted * self.accumulated(self._lost / self._total_risk)
            means = np.reshape([self._mean(column) for column in x.dense], (-1, len(self.times)))
            self._hessian: Floats = gram(x.dense, self._expected) - gram(means, self._lost)
            self._hessian += self._ridge * np.eye(len(means))
            gradient = x.totals(self._expected) - observed + self._penalty(coefficients)
            step = self._solve(gradient)
            if gradient @ step < _GAIN_TOLERANCE * self._lost.sum():
                return
            # A rare label's first step could overflow its rows' hazard.
            change = x.at(step)
            length = min(1.0, max(_LONGEST_STEP, np.abs(predictor).max()) / np.abs(change).max())
            for _ in range(MAX_HALVINGS):
                moved = coefficients - length * step, predictor - length * change
                if (new_loss := self._loss(*moved, observed)) <= loss:
                    break
                length /= 2
            (coefficients, predictor), loss = moved, new_loss
        raise FitError("a model of the follow-up did not converge")

    def _loss(self, coefficients: Floats, predictor: Floats, observed: Floats) -> float:
        """Return the penalised partial likelihood's negative log, and keep the risks behind it."""
        with np.errstate(all="ignore"):
            self.risk = np.exp(predictor)
            self._weighted = self._mass * self.risk
            self._total_risk = self.at_risk(self._weighted)
            loss = self._lost @ np.log(self._total_risk)
        loss += coefficients @ (self._penalty(coefficients) / 2 - observed)
        return float(loss) if np.isfinite(loss) else np.inf

    def _penalty(self, coefficients: Floats) -> Floats:
        """Return the ridge's gradient. A label's log hazard ratio has a standard normal prior."""
        return np.append(
            self._ridge * coefficients[: len(self._x.dense)], coefficients[len(self._x.dense) :]
        )

    def _mean(self, values: Floats) -> Floats:
        return self.at_risk(self._weighted * values) / self._total_risk

    def _solve(self, totals: Floats) -> Floats:
        """Apply the inverse Hessian: directly, or with labels by conjugate gradients."""
        x, width = self._x, len(self._x.dense)
        if not x.num_labels:
            return np.asarray(np.linalg.solve(self._hessian, totals), dtype=np.float64)
        inverse, sizes = np.linalg.inv(self._hessian), x.by_label(self._expected) + 1

        def times_hessian(direction: Floats) -> Floats:
            by_row = x.at(direction)
            shared = self.accumulated(self._mean(by_row) * self._lost / self._total_risk)
            within = self._expected * by_row - self._weighted * shared
            return x.totals(within) + self._penalty(direction)

        def roughly_solved(own: Floats) -> Floats:
            return np.append(inverse @ own[:width], own[width:] / sizes)

        hessian, rough = (
            LinearOperator((len(totals),) * 2, own, dtype=float)
            for own in (times_hessian, roughly_solved)
        )
        return np.asarray(cg(hessian, totals, rtol=1e-3, M=rough)[0])
