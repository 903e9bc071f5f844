"""How far an estimate lies from the one that a more flexible curve would give."""

from dataclasses import dataclass

import numpy as np

from dowhy_amw.core.adjustment.kinds import GaussianProcess
from dowhy_amw.core.arrays import Bools, Floats
from dowhy_amw.core.estimator.outcomes import OutcomeFit
from dowhy_amw.core.estimator.terms import MatchedSample, Terms
from dowhy_amw.core.matching.pools import Pool
from dowhy_amw.core.runner import one_blas_thread
from dowhy_amw.core.sample import SIGNS, Sample
from dowhy_amw.core.uncertainty.shape import noise_of, skewness

# From this many rows, the curve is fitted on each end of the score and on a part of the middle.
_THIN_FROM = 50_000
_END_ROWS, _MIDDLE_ROWS = 2000, 5000


@dataclass(frozen=True)
class ProbableBias:
    """An estimate less the corrected one, the sd of the latter's bias, and the skewness."""

    shift: float
    spread: float
    skewness: float


@one_blas_thread()
def probable_bias(
    matched: MatchedSample, terms: Terms, k: int, process: GaussianProcess, subgroup: Bools | None
) -> ProbableBias:
    """Compare an estimate with the one that a Gaussian process corrects, at the same K."""
    sample, first = matched.sample, {arm: fit.first for arm, fit in matched.outcomes.items()}
    corrected, shift, variance = dict(matched.outcomes), 0.0, 0.0
    for arm, score in matched.scores.by_arm.items():
        predicted, slope = matched.outcomes[arm].before_closing(_slope(terms, arm, subgroup))
        shift += float(slope @ (predicted - first[arm]))
        if len(score) < _THIN_FROM or process.beside_predictions or sample.stratum is not None:
            corrected[arm] = fit = _corrected(process, sample, arm, first, score)
        else:
            kept, slope = _thinned(matched.pools[arm], slope, k)
            part = sample.resampled(sample.counts * kept)
            fit = _corrected(process, part, arm, {arm: first[arm][kept]}, score[kept])
        shift -= float(slope @ (fit.predicted - fit.first))
        variance += float(np.square(fit.bias_parts(slope)).sum())
    noise, residuals = noise_of(sample, corrected, SIGNS)
    noise *= terms.weights * terms.shares(subgroup) * (2.0 * sample.arm - 1)
    return ProbableBias(shift, float(np.sqrt(variance)), skewness(noise, residuals))


@one_blas_thread()
def bias_if_steep(
    matched: MatchedSample, terms: Terms, subgroup: Bools | None, is_certain: bool
) -> float:
    """Return a corrected estimate less the one whose curves may, or do, go on growing.

    That is zero unless the curve that matters most looks exponential: a bump, a kink or a step
    also suits a steep prior, and does not go on.
    """
    shifts = [
        (
            fit.curve.shift_if_steep(
                fit.before_closing(_slope(terms, arm, subgroup))[1], is_certain
            ),
            fit.curve,
        )
        for arm, fit in matched.outcomes.items()
        if fit.curve is not None
    ]
    largest = max(shifts, key=lambda pair: abs(pair[0]))[1]
    return -sum(shift for shift, _ in shifts) if is_certain or largest.takes_off() else 0.0


def _corrected(
    process: GaussianProcess, sample: Sample, arm: int, first: dict[int, Floats], score: Floats
) -> OutcomeFit:
    corrections = process.corrections(sample, arm, first, score)
    return OutcomeFit(first[arm], first[arm]).adjusted(corrections, sample, arm)


def _thinned(pool: Pool, slope: Floats, k: int) -> tuple[Bools, Floats]:
    """Mark the rows to keep, and return their slopes with those of their neighbours added."""
    kept, summed = np.zeros(len(slope), dtype=bool), np.zeros(len(slope))
    for rows in (pool.donors.rows, pool.focal.rows):
        size = len(rows)
        end = min(size, _END_ROWS + 2 * k)
        middle = np.arange(end, size - end, 1 + size // _MIDDLE_ROWS)
        starts = np.concatenate([np.arange(end), middle, np.arange(max(end, size - end), size)])
        centres = rows[(starts + np.append(starts[1:], size)) // 2]
        kept[centres], summed[centres] = True, np.add.reduceat(slope[rows], starts)
    return kept, summed[kept]


def _slope(terms: Terms, arm: int, subgroup: Bools | None) -> Floats:
    """Return the effect's slope in each row's prediction under ``arm``."""
    imbalance = terms.sample.in_target - terms.weights * (terms.sample.arm == arm)
    return np.asarray(SIGNS[arm] * imbalance * terms.shares(subgroup))
