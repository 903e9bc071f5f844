"""Cox's proportional hazards, with each row's influence through the fit."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from dowhy_amw.core.arrays import Bools, Floats, Ints, totals_by
from dowhy_amw.core.regression.basis import weighted_gram
from dowhy_amw.core.regression.newton import Objective, Step, minimise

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
        return sum((levels[label] for label in self.labels), slopes @ self.dense)

    def totals(self, values: Floats) -> Floats:
        """Return the product of each column and indicator with ``values``."""
        return np.append(self.dense @ values, self.by_label(values))

    def by_label(self, values: Floats) -> Floats:
        """Return the total of ``values`` for each label."""
        parts = (np.bincount(label, values, self.num_labels) for label in self.labels)
        return np.asarray(sum(parts, np.zeros(self.num_labels)))


class Cox(Objective):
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
    log_survival : float
        Kaplan and Meier's, after the last time.
    """

    def __init__(
        self, covariates: Covariates, time: Floats, ended: Bools, mass: Floats, comes_first: bool
    ) -> None:
        self._x = covariates
        self._ended = ended
        self._mass = mass
        self.times = np.unique(time[ended])
        # How many of those times each row outlasted, and the same in halves of an exposure.
        self._outlasted = self.times.searchsorted(time, "right" if comes_first else "left")
        self._outlasted -= ended & comes_first
        self._halves = 2 * self._outlasted + ended
        self._endings = totals_by(self._outlasted[ended], mass[ended])
        self._ridge = max(1.0, self._endings.sum() / _ENDINGS_PER_RIDGE)
        self._observed = covariates.totals(mass * ended)

        start = np.zeros(len(self._observed))
        minimise(self, start, self.move_to(start), "a model of the follow-up")

        exposed = self.at_risk(mass)
        share_ending = np.minimum(self._endings / (exposed + self._endings / 2), _NEARLY_ALL)
        unadjusted = -np.log1p(-share_ending)
        self.steps = unadjusted * exposed / self._total_risk
        self.log_survival = -float(unadjusted.sum())

    def influence(self, by_log_risk: Floats, by_step: Floats) -> Floats:
        """Return each row's influence on a total with these slopes in `risk`'s log and `steps`."""
        by_log_step = by_step * self.steps
        through_steps = self._weighted * self.accumulated(by_log_step / self._total_risk)
        by_row = self._x.at(self._solve(self._x.totals(by_log_risk - through_steps)))
        # The integral, against each row's martingale, of a part by time and a part by row.
        by_time = by_log_step / self._endings - self._mean(by_row)
        jumps = self._ended * (by_row + np.append(by_time, 0.0)[self._outlasted])
        expected = by_row * self._expected
        expected += self._weighted * self.accumulated(by_time * self._endings / self._total_risk)
        return self._mass * jumps - expected

    def at_risk(self, values: Floats) -> Floats:
        """Return the total of ``values`` over the rows exposed at each time."""
        whole, half = np.bincount(self._halves, values, 2 * len(self.times) + 2).reshape(-1, 2).T
        return (whole + half)[:0:-1].cumsum()[::-1] + half[:-1] / 2

    def accumulated(self, by_time: Floats) -> Floats:
        """Return each row's total of ``by_time`` over the times at which it was exposed."""
        return np.append(0.0, (by_time / 2).repeat(2).cumsum())[self._halves]

    def move_to(self, coefficients: Floats) -> float:
        """Return the penalised partial likelihood's negative log, and keep the risks behind it."""
        self._coefficients = coefficients
        with np.errstate(all="ignore"):
            predictor = self._x.at(coefficients)
            self._largest_predictor = np.abs(predictor).max()
            self.risk = np.exp(predictor)
            self._weighted = self._mass * self.risk
            self._total_risk = self.at_risk(self._weighted)
            loss = self._endings @ np.log(self._total_risk)
        loss += coefficients @ (self._penalty(coefficients) / 2 - self._observed)
        return float(loss) if np.isfinite(loss) else np.inf

    def step(self) -> Step:
        # The fit stays where it is, once the step is negligible.
        x = self._x
        self._expected = self._weighted * self.accumulated(self._endings / self._total_risk)
        means = np.reshape([self._mean(column) for column in x.dense], (-1, len(self.times)))
        self._hessian: Floats = weighted_gram(x.dense, self._expected) - weighted_gram(
            means, self._endings
        )
        self._hessian += self._ridge * np.eye(len(means))
        gradient = x.totals(self._expected) - self._observed + self._penalty(self._coefficients)
        change = self._solve(gradient)
        if gradient @ change < _GAIN_TOLERANCE * self._endings.sum():
            return Step(0 * change, is_last=True)
        # A rare label's first step could overflow its rows' hazard.
        longest = max(_LONGEST_STEP, self._largest_predictor)
        return Step(change * min(1.0, longest / np.abs(x.at(change)).max()), is_last=False)

    def _penalty(self, coefficients: Floats) -> Floats:
        """Return the ridge's gradient. A label's log hazard ratio has a standard normal prior."""
        slopes, levels = np.split(coefficients, [len(self._x.dense)])
        return np.append(self._ridge * slopes, levels)

    def _mean(self, values: Floats) -> Floats:
        """Return the mean of the rows at risk at each time, weighted by their hazards."""
        return self.at_risk(self._weighted * values) / self._total_risk

    def _solve(self, totals: Floats) -> Floats:
        """Apply the inverse Hessian: directly, or with labels by conjugate gradients."""
        x = self._x
        if not x.num_labels:
            return np.asarray(np.linalg.solve(self._hessian, totals), dtype=np.float64)
        inverse = np.linalg.inv(self._hessian)
        label_information = x.by_label(self._expected) + 1

        def times_hessian(direction: Floats) -> Floats:
            by_row = x.at(direction)
            shared = self.accumulated(self._mean(by_row) * self._endings / self._total_risk)
            within = self._expected * by_row - self._weighted * shared
            return x.totals(within) + self._penalty(direction)

        def roughly_solved(values: Floats) -> Floats:
            of_slopes, of_levels = np.split(values, [len(x.dense)])
            return np.append(inverse @ of_slopes, of_levels / label_information)

        shape = len(totals), len(totals)
        hessian = LinearOperator(shape, times_hessian, dtype=float)
        preconditioner = LinearOperator(shape, roughly_solved, dtype=float)
        return cg(hessian, totals, rtol=1e-3, M=preconditioner)[0]
