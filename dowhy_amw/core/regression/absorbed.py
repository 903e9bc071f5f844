"""Regressions with factors of many labels, absorbed as in fixed-effects models."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logit

from dowhy_amw.core.arrays import Bools, Floats, Ints
from dowhy_amw.core.errors import FitError
from dowhy_amw.core.regression.basis import orthonormal_basis
from dowhy_amw.core.regression.glm import Regression
from dowhy_amw.core.regression.logistic import GAIN_TOLERANCE
from dowhy_amw.core.regression.newton import Objective, Step, minimise
from dowhy_amw.core.regression.projection import Columns, Projection
from dowhy_amw.core.regression.rare_labels import SEPARATED

_LONGEST_STEP = 4.0
_USUAL_LOGIT = 10.0
_MOST_INDICATORS = 2000


@dataclass(frozen=True, eq=False)
class AbsorbedRegression:
    """A design with factors, prepared once for fits on any of its rows, as `Regression` is.

    Attributes
    ----------
    whole : Columns
        The factors, and the other columns' variation within the first, orthonormal over all rows.
    rank : int
        The number of coefficients that all rows determine.
    start : ndarray of shape (p + labels,), or None
        Where logistic fits begin.
    """

    whole: Columns
    rank: int
    start: Floats | None = None

    @classmethod
    def of(cls, design: Floats, label: Ints, *more: Ints) -> "AbsorbedRegression":
        """Prepare a design of shape (n, p), and factors numbered from zero, the largest first."""
        sizes = np.bincount(label)
        within = np.empty(design.shape, order="F")
        first = np.empty(len(sizes), dtype=np.intp)
        first[label] = np.arange(len(label))
        for column, out in zip(design.T, within.T, strict=True):
            # Measured from one of the label's rows, a column that the label fixes is exactly zero.
            np.subtract(column, column[first][label], out=out)
            out -= (np.bincount(label, out) / sizes)[label]
            if np.abs(out).max() <= 8 * np.spacing(np.abs(column).max()):
                out[:] = 0.0
        basis = orthonormal_basis(within, np.arange(len(label)), np.ones(len(label)))
        counts = (len(sizes), *(int(codes.max()) + 1 for codes in more))
        further = (codes + start for codes, start in zip(more, np.cumsum(counts), strict=False))
        whole = Columns(basis[1:], (label, *further), counts)
        if not more:
            return cls(whole, len(whole.dense) + len(sizes))
        return cls(whole, Projection(whole, np.arange(len(label)), np.ones(len(label))).rank)

    def starting_from(self, logits: Floats) -> "AbsorbedRegression":
        """Return a copy whose logistic fits begin at ``logits``, shape (1, n)."""
        size = logits.shape[1]
        start = Projection(self.whole, np.arange(size), np.ones(size)).coefficients(logits[0])
        return replace(self, start=start)

    def starting_from_fit(self, rows: Ints, mass: Floats, classes: Ints) -> "AbsorbedRegression":
        """Return a copy whose logistic fits begin at that of these rows, if its slopes are sane."""
        warm = self.starting_from(self.logistic(rows, mass, classes)[0])
        assert warm.start is not None
        slopes = warm.start[: len(self.whole.dense)]
        return warm if np.linalg.norm(slopes) < _USUAL_LOGIT else self

    def columns(self, rows: Ints, mass: Floats) -> Columns:
        """Return columns for a fit on these rows."""
        return self.whole

    def open_columns(self, rows: Ints, mass: Floats) -> Columns | None:
        """Return the labels that these rows lack, and the combinations that are zero in them."""
        fit = Projection(self.whole, rows, mass)
        whole = self.whole
        if fit.rank == self.rank:
            return None
        absent = np.bincount(fit.fitted_columns.labels[0], minlength=whole.sizes[0]) == 0
        label = (absent.cumsum() * absent)[whole.labels[0]]
        # The constant gives the directions a size to be judged against.
        dense = np.vstack([np.ones(len(label)), whole.at(fit.open_directions())])
        return Columns(dense, (label,), (1 + int(absent.sum()),))

    def linear(self, rows: Ints, mass: Floats, response: Floats) -> tuple[Floats, int]:
        """Fit least squares. A label that the rows lack gets their mean."""
        fit = Projection(self.whole, rows, mass)
        mean = response[0] + mass @ (response - response[0]) / mass.sum()
        return mean + self.whole.at(fit.coefficients(response - mean)), fit.rank

    def logistic(
        self, rows: Ints, mass: Floats, classes: Ints, num_classes: int = 2
    ) -> tuple[Floats, int]:
        """Fit logistic regression with two classes. Labels of one class are set aside first."""
        whole = self.whole
        columns = whole.take(rows)
        is_used, rounds, by_class = _set_aside(columns, mass, classes)
        coefficients = self._start(by_class)
        rank = 0
        if is_used.any():
            kept = columns.take(np.flatnonzero(is_used))
            loss = _AbsorbedLoss(kept, mass[is_used] / mass.sum(), classes[is_used] > 0)
            try:
                at_start = loss.move_to(coefficients)
                coefficients = minimise(loss, coefficients, at_start, "a logistic regression")
            except FitError:
                if whole.num_labels > _MOST_INDICATORS:
                    raise
                # Where the other columns separate too, the levels must follow them a long way.
                return self._with_indicators().logistic(rows, mass, classes)
            rank = loss.rank

        levels = coefficients[len(whole.dense) :]
        for positions, label in reversed(rounds):
            # Far enough for each of the label's rows, whatever its other columns say.
            sign = 2.0 * classes[positions] - 1
            against = np.zeros(len(levels))
            np.maximum.at(against, label, -sign * columns.take(positions).at(coefficients))
            levels[label] = sign * (SEPARATED + against[label])
            rank += len(np.unique(label))
        absent = np.flatnonzero(np.bincount(columns.labels[0], minlength=whole.sizes[0]) == 0)
        levels[absent] = logit(np.clip(mass @ classes / mass.sum(), 1e-9, 1 - 1e-9))
        return whole.at(coefficients)[None], rank

    def _start(self, by_class: Floats) -> Floats:
        """Return where a fit begins, given each label's total of each class."""
        width = len(self.whole.dense)
        zeros, ones = by_class
        is_mixed = (zeros > 0) & (ones > 0)
        coefficients = np.zeros(width + self.whole.num_labels)
        levels = coefficients[width:]
        of_first = np.flatnonzero(is_mixed[: self.whole.sizes[0]])
        levels[of_first] = np.log(ones[of_first] / zeros[of_first])
        if self.start is not None:
            is_usable = np.append(np.ones(width, bool), np.abs(self.start[width:]) < _USUAL_LOGIT)
            coefficients[is_usable] = self.start[is_usable]
        levels[~is_mixed] = 0.0
        return coefficients

    def _with_indicators(self) -> Regression:
        whole = self.whole
        indicators = sum(label[:, None] == np.arange(whole.num_labels) for label in whole.labels)
        return Regression.of(np.column_stack([whole.dense.T, indicators]))


AnyRegression = Regression | AbsorbedRegression


def _set_aside(
    columns: Columns, mass: Floats, classes: Ints
) -> tuple[Bools, list[tuple[Ints, Ints]], Floats]:
    """Take out the rows whose label is of one class, until no such label is left.

    Returns the rows left, each round's rows and their labels, and what each label has left of
    each class.
    """
    used = np.ones(len(mass), dtype=bool)
    rounds: list[tuple[Ints, Ints]] = []
    while True:
        totals = np.array([columns.by_label(mass * (used & (classes == c))) for c in (0, 1)])
        is_pure = (totals > 0).sum(axis=0) == 1
        if not is_pure.any():
            return used, rounds, totals
        label = next(codes for codes in columns.labels if (used & is_pure[codes]).any())
        positions = np.flatnonzero(used & is_pure[label])
        rounds.append((positions, label[positions]))
        used[positions] = False


class _AbsorbedLoss(Objective):
    """The mean negative log-likelihood, and the ``rank`` of its Hessian at the start."""

    def __init__(self, columns: Columns, shares: Floats, events: Bools) -> None:
        self._columns = columns
        self._shares = shares
        self._sign = 1.0 - 2.0 * events
        self._hessian: Projection | None = None
        self._gain = np.inf
        self.rank = 0

    def move_to(self, coefficients: Floats) -> float:
        against = self._sign * self._columns.at(coefficients)
        small = np.exp(-np.abs(against))
        self._missed = np.where(against > 0, 1.0, small) / (1 + small)
        return float(self._shares @ (np.log1p(small) + np.maximum(against, 0)))

    def step(self) -> Step:
        columns = self._columns
        shares = self._shares
        missed = self._missed
        # The last Hessian serves near the optimum, and with several factors a new one is costly.
        is_costly = len(columns.labels) > 1
        is_far = self._gain > np.sqrt(GAIN_TOLERANCE)
        hessian = self._hessian
        if hessian is None or (is_far and not is_costly):
            hessian = Projection(columns, np.arange(len(shares)), shares * missed * (1 - missed))
            self.rank = self.rank or hessian.rank
        gradient = columns.totals(shares * self._sign * missed)
        change = hessian.solve(gradient)
        gain = float(gradient @ change)
        is_slow = gain > self._gain / (5 if is_costly else 100)
        self._hessian = None if is_slow else hessian
        self._gain = gain
        if gain < GAIN_TOLERANCE:
            return Step(change, is_last=True)
        # One small label can overshoot without showing in the loss of all.
        longest = np.abs(hessian.by_label(gradient)).max()
        return Step(change / max(1.0, longest / _LONGEST_STEP), is_last=False)
