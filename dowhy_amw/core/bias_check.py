"""How far an estimate lies from the one that a Gaussian process corrects."""

from dataclasses import replace

import numpy as np

from dowhy_amw.core.arrays import Bools, Floats
from dowhy_amw.core.estimator import MatchedSample, Terms
from dowhy_amw.core.outcomes import OutcomeModel
from dowhy_amw.core.runner import one_blas_thread
from dowhy_amw.core.sample import SIGNS


@one_blas_thread()
def probable_bias(
    matched: MatchedSample, terms: Terms, model: OutcomeModel, subgroup: Bools | None
) -> tuple[float, float]:
    """Return the estimate less the corrected one at the same K, and the sd of the bias in that."""
    sample, model = matched.sample, replace(model, adjustment="gp")
    fits = {arm: fit.uncorrected() for arm, fit in matched.outcomes.items()}
    shift = variance = 0.0
    for arm, score in matched.scores.by_arm.items():
        corrected, slope = model.adjusted(sample, arm, fits, score), _slope(terms, arm, subgroup)
        assert corrected.curve is not None
        shift += float(slope @ (terms.predicted[arm] - corrected.predicted))
        variance += float(np.square(corrected.curve.bias_parts(corrected.at_curve(slope))).sum())
    return shift, float(np.sqrt(variance))


@one_blas_thread()
def bias_if_steep(matched: MatchedSample, terms: Terms, subgroup: Bools | None) -> float:
    """Return a corrected estimate less the one whose curves may grow faster towards an end."""
    return -sum(
        fit.curve.shift_if_steep(fit.at_curve(_slope(terms, arm, subgroup)))
        for arm, fit in matched.outcomes.items()
        if fit.curve is not None
    )


def _slope(terms: Terms, arm: int, subgroup: Bools | None) -> Floats:
    """Return the effect's slope in each row's prediction under ``arm``."""
    sample = terms.sample
    share = sample.mass if subgroup is None else sample.mass * subgroup[sample.rows]
    imbalance = sample.in_target - terms.weights * (sample.arm == arm)
    return np.asarray(imbalance * share * (SIGNS[arm] / (share @ sample.in_target)))
