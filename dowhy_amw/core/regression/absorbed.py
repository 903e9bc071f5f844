"""Regressions with factors of many labels, absorbed as in fixed-effects models."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logit

from dowhy_amw.core.arrays import Bools, Floats, Ints
from dowhy_amw.core.errors import FitError
from dowhy_amw.core.regression.basis import orthonormal_basis
from dowhy_amw.core.regression.glm import (
    GAIN_TOLERANCE,
    LOSS_ROUNDING,
    MAX_HALVINGS,
    MAX_STEPS,
    Regression,
)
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
        sizes, within = np.bincount(label), np.empty(design.shape, order="F")
        first = np.empty(len(sizes), dtype=np.intp)
        first[label] = np.arange(len(label))
        for column, out in zip(design.T, within.T, strict=True):
            # Measured from one of the label's rows, a column that the label fixes is exactly zero.
            np.subtract(column, column[first][label], out=out)
            out -= (np.bincount(label, out) / sizes)[label]
            if np.abs(out).max() <= 8 * np.spacing(np.abs(column).max()):
                out[:] = 0.0
        basis = orthonormal_basis(within, np.arange(len(label)), np.ones(len(label)))
        counts = (len(sizes), *(int(own.max()) + 1 for own in more))
        further = (own + start for own, start in zip(more, np.cumsum(counts), strict=False))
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
        fit, whole = Projection(self.whole, rows, mass), self.whole
        if fit.rank == self.rank:
            return None
        absent = np.bincount(fit.own.labels[0], minlength=whole.sizes[0]) == 0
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
        whole, width, first = self.whole, len(self.whole.dense), self.whole.sizes[0]
        own = whole.take(rows)
        used, rounds, (zeros, ones) = _set_aside(own, mass, classes)
        mixed, coefficients = (zeros > 0) & (ones > 0), np.zeros(width + whole.num_labels)
        levels = coefficients[width:]
        levels[:first][mixed[:first]] = np.log(ones[mixed] / zeros[mixed])[: mixed[:first].sum()]
        if self.start is not None:
            usable = np.append(
                np.ones(width, dtype=bool), np.abs(self.start[width:]) < _USUAL_LOGIT
            )
            coefficients[usable] = self.start[usable]
        levels[~mixed], rank = 0.0, 0
        if used.any():
            kept, shares = own.take(np.flatnonzero(used)), mass[used] / mass.sum()
            try:
                rank = _newton(kept, shares, classes[used] > 0, coefficients)
            except FitError:
                if whole.num_labels > _MOST_INDICATORS:
                    raise
                # Where the other columns separate too, the levels must follow them a long way.
                indicators = sum(label[:, None] == np.arange(len(levels)) for label in whole.labels)
                design = np.column_stack([whole.dense.T, indicators])
                return Regression.of(design).logistic(rows, mass, classes)
        for positions, label in reversed(rounds):
            # Far enough for each of the label's rows, whatever its other columns say.
            sign, against = 2.0 * classes[positions] - 1, np.zeros(len(levels))
            np.maximum.at(against, label, -sign * own.take(positions).at(coefficients))
            levels[label] = sign * (SEPARATED + against[label])
            rank += len(np.unique(label))
        absent = np.bincount(own.labels[0], minlength=first) == 0
        levels[:first][absent] = logit(np.clip(mass @ classes / mass.sum(), 1e-9, 1 - 1e-9))
        return whole.at(coefficients)[None], rank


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
        label = next(own for own in columns.labels if (used & is_pure[own]).any())
        positions = np.flatnonzero(used & is_pure[label])
        rounds.append((positions, label[positions]))
        used[positions] = False


def _newton(columns: Columns, shares: Floats, events: Bools, coefficients: Floats) -> int:
    """Move the coefficients to the optimum, and return how many of them it determines."""
    everyone, sign = np.arange(len(shares)), 1.0 - 2.0 * events

    def loss_and_misses(at: Floats) -> tuple[float, Floats]:
        against = sign * columns.at(at)
        small = np.exp(-np.abs(against))
        loss = shares @ (np.log1p(small) + np.maximum(against, 0))
        return float(loss), np.where(against > 0, 1.0, small) / (1 + small)

    loss, missed = loss_and_misses(coefficients)
    rank, last_gain, hessian, is_costly = 0, np.inf, None, len(columns.labels) > 1
    for _ in range(MAX_STEPS):
        gradient = columns.totals(shares * sign * missed)
        # Near the optimum the last Hessian serves as well as a new one.
        if hessian is None or (last_gain > np.sqrt(GAIN_TOLERANCE) and not is_costly):
            hessian = Projection(columns, everyone, shares * missed * (1 - missed))
            rank = rank or hessian.rank
        step = hessian.solve(gradient)
        gain, longest = float(gradient @ step), np.abs(hessian.by_label(gradient)).max()
        if gain < GAIN_TOLERANCE:
            coefficients -= step
            return rank
        if gain > last_gain / (5 if is_costly else 100):
            hessian = None
        # One small label can overshoot without showing in the loss of all.
        step /= max(1.0, longest / _LONGEST_STEP)
        for _ in range(MAX_HALVINGS):
            new_loss, missed = loss_and_misses(coefficients - step)
            if new_loss <= loss + LOSS_ROUNDING:
                break
            step /= 2
        coefficients -= step
        loss, last_gain = new_loss, gain
    raise FitError("a logistic regression did not converge")
