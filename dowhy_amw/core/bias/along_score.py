"""How far an estimate lies from the one that a more flexible curve in the score would give.

See "Along the score" in docs/method.md.
"""

from dataclasses import dataclass, replace

import numpy as np

from dowhy_amw.core.adjustment.arm_by_arm import GaussianProcess
from dowhy_amw.core.adjustment.score_curve import ScoreCurve
from dowhy_amw.core.arrays import Bools, Floats
from dowhy_amw.core.estimator.matched import MatchedSample
from dowhy_amw.core.matching.pools import Pool
from dowhy_amw.core.models.model import OutcomeFit
from dowhy_amw.core.runner import one_blas_thread
from dowhy_amw.core.sample import ARMS, SIGNS
from dowhy_amw.core.uncertainty.shape import noise_of, skewness

# From this many rows, the curve is fitted on each end of the score and on a part of the middle.
_THIN_FROM = 50_000
_END_ROWS = 2000
_MIDDLE_ROWS = 5000
# So many rows at the end of an arm show a jump best. More would reach back before it.
_LAST_ROWS = 6


@dataclass(frozen=True)
class ProbableBias:
    """An estimate less the corrected one, the sd of the latter's bias, and the skewness."""

    shift: float
    spread: float
    skewness: float


@one_blas_thread()
def probable_bias(
    matched: MatchedSample, process: GaussianProcess, subgroup: Bools | None
) -> ProbableBias:
    """Compare an estimate with the one that a Gaussian process corrects, at the same K."""
    sample = matched.sample
    first = {arm: matched.unadjusted[arm] for arm in matched.pools}
    can_thin = not process.beside_predictions and sample.stratum is None
    arms = dict(matched.adjusted.arms)
    shift = variance = 0.0
    for arm, score in matched.scores.by_arm.items():
        predicted, slope = arms[arm].before_last_steps(_slope(matched, arm, subgroup))
        shift += float(slope @ (predicted - first[arm]))
        if can_thin and len(score) >= _THIN_FROM:
            kept, slope = _thinned(matched.pools[arm], slope, matched.k)
            part = sample.resampled(sample.counts * kept)
            fit = process.fit_along(part, {arm: score[kept]}, OutcomeFit({arm: first[arm][kept]}))
        else:
            fit = process.fit_along(sample, {arm: score}, OutcomeFit(first))
            arms[arm] = fit.arms[arm]
        shift -= float(slope @ (fit.predicted[arm] - fit.model_fit.predicted[arm]))
        variance += float(np.square(fit.bias_parts(arm, slope)).sum())

    row_sds, residuals = noise_of(sample, replace(matched.adjusted, arms=arms), ARMS)
    row_sds *= matched.weights * matched.shares(subgroup) * (2.0 * sample.arm - 1)
    return ProbableBias(shift, float(np.sqrt(variance)), skewness(row_sds, residuals.values()))


@one_blas_thread()
def bias_if_steep(matched: MatchedSample, subgroup: Bools | None, is_certain: bool) -> float:
    """Return an estimate less the one whose curves in the score may, or do, go on growing.

    That is zero unless the curve that matters most looks exponential: a bump, a kink or a step
    also suits a steep prior, and does not go on.
    """
    shifts = {}
    for arm, fit in matched.adjusted.arms.items():
        for curve in fit.corrections:
            if isinstance(curve, ScoreCurve):
                _, slope = fit.before_last_steps(_slope(matched, arm, subgroup))
                shifts[curve] = curve.shift_if_steep(slope, is_certain)
    if not shifts:
        return 0.0
    weightiest = max(shifts, key=lambda curve: abs(shifts[curve]))
    return -sum(shifts.values()) if is_certain or weightiest.takes_off() else 0.0


def _thinned(pool: Pool, slope: Floats, k: int) -> tuple[Bools, Floats]:
    """Mark the rows to keep, and return their slopes with those of their neighbours added."""
    kept = np.zeros(len(slope), dtype=bool)
    summed = np.zeros(len(slope))
    for rows in (pool.donors.rows, pool.focal.rows):
        size = len(rows)
        end = min(size, _END_ROWS + 2 * k)
        middle = np.arange(end, size - end, 1 + size // _MIDDLE_ROWS)
        starts = np.concatenate([np.arange(end), middle, np.arange(max(end, size - end), size)])
        centres = rows[(starts + np.append(starts[1:], size)) // 2]
        kept[centres] = True
        summed[centres] = np.add.reduceat(slope[rows], starts)
    return kept, summed[kept]


def _slope(matched: MatchedSample, arm: int, subgroup: Bools | None) -> Floats:
    """Return the effect's slope in each row's prediction under ``arm``."""
    imbalance = matched.sample.in_target - matched.weights * (matched.sample.arm == arm)
    return SIGNS[arm] * imbalance * matched.shares(subgroup)


def misfit_where_scarce(matched: MatchedSample, subgroup: Bools | None) -> Floats:
    """Return, for each donor arm, the t statistic of the residuals of its most extreme rows.

    They are all that shows whether the model is right where that arm runs out. A positive value
    speaks for a larger effect.
    """
    sample = matched.sample
    misfits = []
    for arm in matched.pools:
        members = sample.members(arm)
        residuals, precision = matched.adjusted.noise(sample, arm)
        scaled = residuals * np.sqrt(precision)
        order = np.argsort(SIGNS[arm] * matched.scores.logits[0, members], kind="stable")
        last = order[sample.inside(subgroup)[members][order]][:_LAST_ROWS]
        spread = np.sqrt(len(last) * np.mean(scaled**2))
        misfits.append(SIGNS[arm] * scaled[last].sum() / (spread or 1.0))
    return np.array(misfits)
