"""The estimator, in the four steps of the paper. See docs/paper.md."""

from collections.abc import Sequence

import numpy as np

from dowhy_amw.core.arrays import Floats
from dowhy_amw.core.choice.selection import Selection, choose_k
from dowhy_amw.core.estimator.matched import MatchedSample
from dowhy_amw.core.estimator.plan import KnownFits, Plan
from dowhy_amw.core.runner import one_blas_thread
from dowhy_amw.core.sample import Sample


@one_blas_thread()
def fit_amw(
    sample: Sample, plan: Plan, known: Sequence[KnownFits]
) -> tuple[list[Floats], list[list[MatchedSample]], Selection | None]:
    """Estimate each outcome's mean under control and under treatment.

    Parameters
    ----------
    sample : Sample
    plan : Plan
    known : sequence of KnownFits
        One for each repeat of cross-fitting, of which the paper has one.

    Returns
    -------
    means : list of ndarray of shape (2,)
    matched : list of list of MatchedSample
        Each outcome's repeats.
    selection : Selection or None
        How K was chosen, if by cross-validation.
    """
    # Step 1. Fit the propensity score and the outcome models.
    repeats = [plan.fit(sample, *repeat) for repeat in zip(plan.runners, known, strict=True)]

    # Step 2. Choose K.
    k, selection = choose_k(sample, plan, repeats[0])

    # Step 3. Count how often each row is among another's K nearest in the score.
    matched = [[fit.at(k) for fit in of_outcome] for of_outcome in zip(*repeats, strict=True)]

    # Step 4. Average the predictions, and the residuals under those counts.
    means = [mean_outcomes(of_outcome, plan) for of_outcome in matched]
    return means, matched, selection


@one_blas_thread()
def mean_outcomes(repeats: Sequence[MatchedSample], plan: Plan) -> Floats:
    """Return the target's mean outcome under control and under treatment, over the repeats."""
    return np.mean([matched.means(plan.subgroup) for matched in repeats], axis=0)
