"""What the built-in models miss, and how far that moves the estimate.

A term biases the estimate if it predicts the outcome and the weights leave it out of balance. So
both models' residuals are searched, since either may show a term that the other only hints at.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import logit

from dowhy_amw.core.arrays import Bools, Floats, Ints
from dowhy_amw.core.errors import FitError
from dowhy_amw.core.estimator.matched import MatchedSample
from dowhy_amw.core.flexible.folds import Rows
from dowhy_amw.core.flexible.links import Link
from dowhy_amw.core.flexible.losses import LogLoss, Loss, SquaredError
from dowhy_amw.core.flexible.pieces import LINE, Piece, Product, columns_of, evaluate
from dowhy_amw.core.flexible.search import ProductSearch
from dowhy_amw.core.flexible.settings import StackSettings
from dowhy_amw.core.models.built_in import BuiltIn
from dowhy_amw.core.models.scores import finite_logits
from dowhy_amw.core.regression.absorbed import AnyRegression
from dowhy_amw.core.regression.basis import blocks
from dowhy_amw.core.regression.projection import Projection
from dowhy_amw.core.runner import one_blas_thread
from dowhy_amw.core.sample import ARMS, SIGNS, Sample
from dowhy_amw.core.uncertainty.influence import variance_of_total

_MOST_ROWS = 10_000
_MOST_COLUMNS = 120
_MOST_LINES = 12
_ROUNDS, _THRESHOLD = 2, 14.0
_LEAST_ROWS = 40
# A ridge of this many rows' worth keeps terms that the arms do not share from being extrapolated.
_RIDGE = 2.0


@dataclass(frozen=True)
class MissedTerms:
    """The estimate's bias from the terms, its standard error, and each one's columns and part.

    ``in_score`` says whether the score misses any of them.
    """

    shift: float = 0.0
    error: float = 0.0
    parts: tuple[tuple[tuple[int, ...], float], ...] = ()
    in_score: bool = False


@one_blas_thread()
def missed_terms(
    design: Floats,
    matched: MatchedSample,
    regression: AnyRegression,
    outcome_weights: Floats,
    subgroup: Bools | None,
) -> MissedTerms:
    """Search for products of lines, steps and hinges, and measure the bias that they leave.

    Parameters
    ----------
    design : ndarray of shape (rows of the full sample, p)
    matched, regression
        The fit, and the regression of its built-in outcome model.
    outcome_weights : ndarray of shape (n,)
        The slope of the estimate in each row's outcome.
    subgroup : ndarray or None
    """
    positions = _some_rows(matched.sample)
    sample = matched.sample.resampled(np.bincount(positions, minlength=len(matched.sample.rows)))
    predicted = _own_predictions(sample, BuiltIn(regression))
    is_modelled = ~np.isnan(predicted)
    if is_modelled.sum() < _LEAST_ROWS or not design.shape[1]:
        return MissedTerms()
    residuals = np.where(is_modelled, sample.outcome - predicted, 0.0)
    if np.abs(residuals).max() <= 1e-9 * np.abs(sample.outcome).max():
        return MissedTerms()

    scale = _Scale(design[sample.rows].T, sample)
    x = scale.of(design[sample.rows].T)
    x_and_arm = np.vstack([x, 2 * sample.arm.astype(np.float32) - 1])
    weight = sample.mass / sample.mass.mean()
    weight *= weight.sum() / (weight @ weight)
    logits = finite_logits(matched.scores.logits)[0, positions]
    of_score = _search(x, sample.arm.astype(np.float64), weight, logits, LogLoss())
    response, start, loss = _outcome_problem(sample, predicted, residuals)
    of_outcome = _search(x_and_arm, response, weight * is_modelled, start, loss)
    products = list(dict.fromkeys(of_score + of_outcome))
    if not products:
        return MissedTerms()

    values = _residualised(evaluate(products, x_and_arm), sample, regression, is_modelled)
    weighted = values * weight
    inverse = np.linalg.inv(weighted @ values.T + _RIDGE * np.eye(len(products)))
    imbalance = _imbalance(products, design, scale, matched, outcome_weights, subgroup)
    shifts = imbalance * (inverse @ (weighted @ residuals))
    influence = (inverse @ imbalance) @ weighted * residuals
    columns = [
        tuple(int(scale.used[j]) for j in columns_of(term) if j < len(x)) for term in products
    ]
    return MissedTerms(
        shift=float(shifts.sum()),
        error=math.sqrt(variance_of_total(influence, sample.cluster)),
        parts=tuple(zip(columns, shifts.tolist(), strict=True)),
        in_score=bool(of_score),
    )


def _outcome_problem(
    sample: Sample, predicted: Floats, residuals: Floats
) -> tuple[Floats, Floats, Loss]:
    """Return the response, the start and the loss of the search in the outcome."""
    if sample.outcome_levels is None:
        return residuals / residuals.std(), np.zeros(len(residuals)), SquaredError()
    low, high = sample.outcome_levels
    link = Link(LogLoss(), low, high - low)
    return link.response(sample.outcome), logit(np.nan_to_num(link.response(predicted))), link.loss


class _Scale:
    """Standardises columns, and of very many keeps those most related to outcome or treatment."""

    def __init__(self, columns: Floats, sample: Sample) -> None:
        self._centre = columns[:, 0] + (columns - columns[:, :1]).mean(axis=1)
        centred = columns - self._centre[:, None]
        spread = centred.std(axis=1)
        self._spread = np.where(spread > 0, spread, np.inf)
        related = sum(
            np.abs(centred @ (response - response.mean())) / (response.std() or 1.0)
            for response in (sample.outcome, sample.arm)
        )
        self.used = np.argsort(-related / self._spread, kind="stable")[:_MOST_COLUMNS]

    def of(self, columns: Floats) -> Floats:
        centred = columns[self.used] - self._centre[self.used, None]
        return (centred / self._spread[self.used, None]).astype(np.float32)


def _some_rows(sample: Sample) -> Ints:
    """Return the two arms' rows, or as many of each as the search needs. No seed affects them."""
    rng = np.random.default_rng(0)

    def at_most(rows: Ints, count: int) -> Ints:
        return rows if len(rows) <= count else rng.choice(rows, count, replace=False, shuffle=False)

    smaller, larger = sorted((sample.members(arm) for arm in ARMS), key=len)
    smaller = at_most(smaller, _MOST_ROWS // 2)
    return np.sort(np.append(smaller, at_most(larger, _MOST_ROWS - len(smaller))))


def _own_predictions(sample: Sample, model: BuiltIn) -> Floats:
    """Return each row's prediction under its own arm, or NaN if that arm is too small for one."""
    predicted = np.full(len(sample.arm), np.nan)
    for arm in ARMS:
        try:
            members = sample.members(arm)
            predicted[members] = model.outcomes(sample, arm, sample.rows[members], seed=0)
        except FitError:
            continue
    return predicted


def _search(
    x: Floats, response: Floats, weight: Floats, start: Floats, loss: Loss
) -> list[Product]:
    """Return the terms that add to a model and its lines, which explain much of any step."""
    rows = Rows(x, np.empty((0, len(weight)), dtype=np.intp), response, weight, loss.bounded(start))
    lines = dict.fromkeys([*range(min(len(x), _MOST_LINES)), len(x) - 1])
    kept: list[Product] = [(), *((Piece(j, LINE, 0.0),) for j in lines if x[j].any())]
    search = ProductSearch(rows.take(np.flatnonzero(weight)), loss, kept, StackSettings())
    for _ in range(_ROUNDS):
        if not search.grow(_THRESHOLD):
            break
    return search.terms[len(kept) :]


def _residualised(
    values: Floats, sample: Sample, regression: AnyRegression, is_modelled: Bools
) -> Floats:
    """Return the terms less what each arm's outcome model could fit of them."""
    columns = regression.whole.take(sample.rows)
    residualised = np.zeros(values.shape)
    for arm in ARMS:
        rows = np.flatnonzero(is_modelled & (sample.arm == arm))
        if len(rows):
            fit = Projection(columns, rows, sample.mass[rows])
            residualised[:, rows] = fit.residuals(values[:, rows])
    return residualised


def _imbalance(
    products: list[Product],
    design: Floats,
    scale: _Scale,
    matched: MatchedSample,
    outcome_weights: Floats,
    subgroup: Bools | None,
) -> Floats:
    """Return each term's weighted total among the donors, less its mean in the target."""
    sample = matched.sample
    donor_arms = list(matched.pools)
    target = matched.shares(subgroup) * sample.in_target
    contrasts = [outcome_weights * (sample.arm == arm) - SIGNS[arm] * target for arm in donor_arms]

    # A term is a function of the covariates, times a factor that depends on the arm alone.
    arm_column = len(scale.used)
    of_covariates = [
        tuple(piece for piece in term if piece.column < arm_column) for term in products
    ]
    of_arm = [
        tuple(piece._replace(column=0) for piece in term if piece.column == arm_column)
        for term in products
    ]
    factors = evaluate(of_arm, np.array([[SIGNS[arm] for arm in donor_arms]]))
    totals = np.zeros(factors.shape)
    for block in blocks(len(target), 8):
        rows = block if len(sample.rows) == len(design) else sample.rows[block]
        values = evaluate(of_covariates, scale.of(design[rows].T))
        totals += values @ np.array([contrast[block] for contrast in contrasts], np.float32).T
    return (totals * factors).sum(axis=1)
