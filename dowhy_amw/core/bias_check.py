"""How far an estimate lies from the one that a more flexible curve would give."""

from dataclasses import dataclass, replace

import numpy as np

from dowhy_amw.core.arrays import Bools, Floats
from dowhy_amw.core.estimator import MatchedSample, Terms
from dowhy_amw.core.outcomes import OutcomeModel
from dowhy_amw.core.runner import one_blas_thread
from dowhy_amw.core.sample import SIGNS
from dowhy_amw.core.shape import noise_of, skewness


@dataclass(frozen=True)
class ProbableBias:
    """An estimate less the corrected one, the sd of the bias in that, and the estimate's skewness."""

    shift: float
    spread: float
    skewness: float


@one_blas_thread()
def probable_bias(
    matched: MatchedSample, terms: Terms, model: OutcomeModel, subgroup: Bools | None
) -> ProbableBias:
    """Compare an estimate with the one that a Gaussian process corrects, at the same K."""
    sample, model = matched.sample, replace(model, adjustment="gp")
    if not model.is_learned:
        # Refitting a built-in model's covariates would add noise, which the interval holds already.
        model = replace(model, covariates=None)
    fits = {arm: fit.uncorrected() for arm, fit in matched.outcomes.items()}
    corrected, shift, variance = {}, 0.0, 0.0
    for arm, score in matched.scores.by_arm.items():
        corrected[arm] = fit = model.adjusted(sample, arm, fits, score)
        assert fit.curve is not None
        slope = _slope(terms, arm, subgroup)
        shift += float(slope @ (terms.predicted[arm] - fit.predicted))
        variance += float(np.square(fit.curve.bias_parts(fit.at_curve(slope))).sum())
    noise, residuals = noise_of(sample, corrected, SIGNS)
    noise *= terms.weights * _share(terms, subgroup) * (2.0 * sample.arm - 1)
    return ProbableBias(shift, float(np.sqrt(variance)), skewness(noise, residuals))


@one_blas_thread()
def bias_if_steep(
    matched: MatchedSample, terms: Terms, subgroup: Bools | None, is_certain: bool
) -> float:
    """Return a corrected estimate less the one whose curves may, or do, take off towards an end."""
    return -sum(
        fit.curve.shift_if_steep(fit.at_curve(_slope(terms, arm, subgroup)), is_certain)
        for arm, fit in matched.outcomes.items()
        if fit.curve is not None
    )


def _share(terms: Terms, subgroup: Bools | None) -> Floats:
    sample = terms.sample
    share = sample.mass if subgroup is None else sample.mass * subgroup[sample.rows]
    return np.asarray(share / (share @ sample.in_target))


def _slope(terms: Terms, arm: int, subgroup: Bools | None) -> Floats:
    """Return the effect's slope in each row's prediction under ``arm``."""
    imbalance = terms.sample.in_target - terms.weights * (terms.sample.arm == arm)
    return np.asarray(SIGNS[arm] * imbalance * _share(terms, subgroup))
