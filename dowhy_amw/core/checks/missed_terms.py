"""What the built-in models miss, and how far that moves the estimate.

A term biases the estimate if it predicts the outcome and the weights leave it out of balance. So
both models' residuals are searched, since either may show a term that the other only hints at.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import logit

from dowhy_amw.core.arrays import Bools, Floats, Ints
from dowhy_amw.core.errors import FitError
from dowhy_amw.core.estimator.terms import MatchedSample, Terms
from dowhy_amw.core.flexible.folds import Rows
from dowhy_amw.core.flexible.losses import LogLoss, Loss, SquaredError
from dowhy_amw.core.flexible.pieces import LINE, Piece, Term, columns_of, evaluate
from dowhy_amw.core.flexible.search import Search
from dowhy_amw.core.models.predictors import BuiltIn, finite_logits
from dowhy_amw.core.regression.basis import blocks
from dowhy_amw.core.regression.projection import Projection
from dowhy_amw.core.runner import one_blas_thread
from dowhy_amw.core.sample import ARMS, SIGNS, TREATED, Sample
from dowhy_amw.core.uncertainty.variance import covariance

_MOST_ROWS, _MOST_COLUMNS, _MOST_LINES = 10_000, 120, 12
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
    model: BuiltIn,
    terms: Terms,
    outcome_weights: Floats,
    subgroup: Bools | None,
) -> MissedTerms:
    """Search for products of lines, steps and hinges, and measure the bias that they leave.

    Parameters
    ----------
    design : ndarray of shape (rows of the full sample, p)
    matched, model, terms
        The fit, with a built-in outcome model.
    outcome_weights : ndarray of shape (n,)
        The slope of the estimate in each row's outcome.
    subgroup : ndarray or None
    """
    whole = matched.sample
    positions = _some_rows(whole)
    sample = whole.resampled(np.bincount(positions, minlength=len(whole.rows)))
    predicted = _own_predictions(sample, model)
    modelled = ~np.isnan(predicted)
    if modelled.sum() < _LEAST_ROWS or not design.shape[1]:
        return MissedTerms()
    residuals = np.where(modelled, sample.outcome - predicted, 0.0)
    if np.abs(residuals).max() <= 1e-9 * np.abs(sample.outcome).max():
        return MissedTerms()

    scale = _Scale(design[sample.rows].T, sample)
    x, sign = scale.of(design[sample.rows].T), 2 * sample.arm.astype(np.float32) - 1
    with_arm, weight = np.vstack([x, sign]), sample.mass / sample.mass.mean()
    weight *= weight.sum() / (weight @ weight)
    logits = finite_logits(matched.scores.logits)[0, positions]
    found = _search(x, sample.arm.astype(np.float64), weight, logits, LogLoss())
    in_score = bool(found)
    if sample.outcome_levels is None:
        response, start = residuals / residuals.std(), np.zeros(len(weight))
        loss = SquaredError(-np.inf, np.inf)
    else:
        low, unit, loss = sample.outcome_levels[0], np.ptp(sample.outcome_levels), LogLoss()
        response, start = (
            (sample.outcome - low) / unit,
            logit(np.nan_to_num((predicted - low) / unit)),
        )
    found += _search(with_arm, response, weight * modelled, loss.bounded(start), loss)
    if not (found := list(dict.fromkeys(found))):
        return MissedTerms()

    values = _netted(evaluate(found, with_arm), sample, model, modelled)
    weighted = values * weight
    inverse = np.linalg.inv(weighted @ values.T + _RIDGE * np.eye(len(found)))
    imbalance = _imbalance(found, design, scale, terms, outcome_weights, subgroup, [*matched.pools])
    influence = (inverse @ imbalance) @ weighted * residuals
    parts = imbalance * (inverse @ (weighted @ residuals))
    error = np.sqrt(covariance(influence[None], sample.cluster)[0, 0])
    named = (tuple(int(scale.used[j]) for j in columns_of(t) if j < len(x)) for t in found)
    return MissedTerms(
        float(parts.sum()), float(error), tuple(zip(named, parts.tolist(), strict=True)), in_score
    )


class _Scale:
    """Standardises columns, and of very many keeps those most related to outcome or treatment."""

    def __init__(self, columns: Floats, sample: Sample) -> None:
        self._centre = columns[:, 0] + (columns - columns[:, :1]).mean(axis=1)
        centred = columns - self._centre[:, None]
        self._spread = np.where((spread := centred.std(axis=1)) > 0, spread, np.inf)
        related = sum(
            np.abs(centred @ (v - v.mean())) / (v.std() or 1.0)
            for v in (sample.outcome, sample.arm)
        )
        self.used = np.argsort(-related / self._spread, kind="stable")[:_MOST_COLUMNS]

    def of(self, columns: Floats) -> Floats:
        found = (columns[self.used] - self._centre[self.used, None]) / self._spread[self.used, None]
        return np.asarray(found.astype(np.float32))


def _some_rows(sample: Sample) -> Ints:
    """Return the two arms' rows, or as many of each as the search needs. No seed affects them."""
    rng, found = np.random.default_rng(0), []
    smaller, larger = sorted((sample.members(arm) for arm in ARMS), key=len)
    for rows, most in (
        (smaller, _MOST_ROWS // 2),
        (larger, _MOST_ROWS - min(len(smaller), _MOST_ROWS // 2)),
    ):
        found.append(
            rows if len(rows) <= most else rng.choice(rows, most, replace=False, shuffle=False)
        )
    return np.sort(np.concatenate(found))


def _own_predictions(sample: Sample, model: BuiltIn) -> Floats:
    """Return each row's prediction under its own arm, or NaN if that arm is too small for one."""
    predicted = np.full(len(sample.arm), np.nan)
    for arm in ARMS:
        try:
            own = sample.members(arm)
            predicted[own] = model.outcomes(sample, arm, sample.rows[own], seed=0)
        except FitError:
            continue
    return predicted


def _search(x: Floats, response: Floats, weight: Floats, start: Floats, loss: Loss) -> list[Term]:
    """Return the terms that add to a model and its lines, which explain much of any step."""
    rows = Rows(x, np.empty((0, len(weight)), dtype=np.intp), response, weight, loss.bounded(start))
    lines = dict.fromkeys([*range(min(len(x), _MOST_LINES)), len(x) - 1])
    kept: list[Term] = [(), *((Piece(j, LINE, 0.0),) for j in lines if x[j].any())]
    search = Search(rows.take(np.flatnonzero(weight)), loss, kept)
    for _ in range(_ROUNDS):
        if not search.grow(_THRESHOLD):
            break
    return search.terms[len(kept) :]


def _netted(values: Floats, sample: Sample, model: BuiltIn, modelled: Bools) -> Floats:
    """Return the terms less what each arm's outcome model could fit of them."""
    netted = np.zeros(values.shape)
    for arm in ARMS:
        if len(rows := np.flatnonzero(modelled & (sample.arm == arm))):
            columns = model.regression.whole.take(sample.rows)
            fit = Projection(columns, rows, sample.mass[rows])
            explained = fit.solve(fit.own.products(values[:, rows], fit.weights))
            netted[:, rows] = values[:, rows] - fit.own.at(explained)
    return netted


def _imbalance(
    found: list[Term],
    design: Floats,
    scale: _Scale,
    terms: Terms,
    outcome_weights: Floats,
    subgroup: Bools | None,
    donor_arms: list[int],
) -> Floats:
    """Return each term's weighted total among the donors, less its mean in the target."""
    sample, in_target = terms.sample, terms.shares(subgroup) * terms.sample.in_target
    gaps = [outcome_weights * (sample.arm == arm) - SIGNS[arm] * in_target for arm in donor_arms]
    # A term is a function of the covariates, times a factor that depends on the arm alone.
    width = len(scale.used)
    plain = [tuple(p for p in term if p.column < width) for term in found]
    of_arm = [tuple(p._replace(column=0) for p in term if p.column == width) for term in found]
    factors = evaluate(of_arm, np.array([[2.0 * (arm == TREATED) - 1 for arm in donor_arms]]))
    totals = np.zeros(factors.shape)
    for block in blocks(len(in_target), 8):
        rows = block if len(sample.rows) == len(design) else sample.rows[block]
        values = evaluate(plain, scale.of(design[rows].T))
        totals += values @ np.array([gap[block] for gap in gaps], dtype=np.float32).T
    return np.asarray((totals * factors).sum(axis=1))
