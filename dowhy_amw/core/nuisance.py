"""The propensity score and the outcome models."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from dowhy_amw.core.arrays import Bools, Floats
from dowhy_amw.core.errors import FitError, SeparationError, TooFewRowsError
from dowhy_amw.core.glm import fit_linear, fit_logistic
from dowhy_amw.core.sample import ARM_NAMES, ARMS, TREATED, Sample


@dataclass(frozen=True, eq=False)
class Nuisance:
    """What the models predict for each row of a sample.

    Attributes
    ----------
    logit : ndarray of shape (n,)
        Logit of the propensity score.
    outcomes : dict
        For each donor arm, the predicted outcome under that arm, shape (n,).
    """

    logit: Floats
    outcomes: dict[int, Floats]


def fit_nuisance(sample: Sample, full_fit: Nuisance | None = None) -> Nuisance:
    """Fit the score, and an outcome model for each arm that supplies matches.

    Parameters
    ----------
    sample : Sample
    full_fit : Nuisance, optional
        For a resample, the fit on the full sample; the score model starts from it.

    Returns
    -------
    Nuisance

    Raises
    ------
    FitError
        If an arm is empty or too small, or the arms do not overlap at all.
    """
    for arm in ARMS:
        if not sample.size(arm):
            raise FitError(f"there are no {ARM_NAMES[arm]} rows")
    outcomes = {arm: _predict_outcome(sample, arm) for arm in sample.donor_arms()}

    treated = sample.arm == TREATED
    start = None if full_fit is None else full_fit.logit[sample.rows]
    model = fit_logistic(sample.score_design, treated.astype(np.float64), sample.counts, start)
    logit = model(sample.score_design)
    if separates(logit, treated):
        raise SeparationError("the covariates predict the treatment perfectly")
    return Nuisance(logit, outcomes)


def separates(values: Floats, marked: Bools) -> bool:
    """Say whether every marked row has a higher value than every other row."""
    return bool(values[marked].min(initial=np.inf) > values[~marked].max(initial=-np.inf))


def _predict_outcome(sample: Sample, arm: int) -> Floats:
    own = np.flatnonzero(sample.arm == arm)
    design = sample.outcome_design.take(own, axis=0)
    outcome, counts = sample.outcome[own], sample.counts[own]
    if sample.outcome_levels is None or outcome.min() == outcome.max():
        model = fit_linear(design, outcome, counts)
        predicted = model(sample.outcome_design)
    else:
        low, high = sample.outcome_levels
        # No warm start: if this model separates, every resample would stop at the same fit.
        model = fit_logistic(design, (outcome == high).astype(np.float64), counts)
        predicted = low + (high - low) * expit(model(sample.outcome_design))
    if len(own) <= model.num_parameters:
        raise TooFewRowsError(
            f"the {ARM_NAMES[arm]} arm has too few rows ({len(own)}) for its outcome model, "
            "which needs more rows than coefficients"
        )
    return predicted
