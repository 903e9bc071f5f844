"""The point estimate: fit the models, choose K and match."""

import time
from dataclasses import dataclass
from typing import Any

from dowhy_amw.core.arrays import Bools
from dowhy_amw.core.errors import FitError
from dowhy_amw.core.estimator import MatchedSample, Terms
from dowhy_amw.core.nuisance import Models, Nuisance
from dowhy_amw.core.runner import one_blas_thread
from dowhy_amw.core.sample import Sample
from dowhy_amw.core.selection import Selection, k_by_rule
from dowhy_amw.estimation.models import build_models, fit_models
from dowhy_amw.inputs.options import Options
from dowhy_amw.inputs.study import Study


@dataclass(frozen=True, eq=False)
class Fit:
    """The fitted estimator for one contrast and one target.

    Attributes
    ----------
    arm_values : pair
        The control and the treatment value.
    subgroup : ndarray of shape (n,), or None
        Marks the study's rows to which the target is narrowed.
    selection : Selection or None
        How K was chosen, if by cross-validation.
    """

    study: Study
    options: Options
    arm_values: tuple[Any, Any]
    subgroup: Bools | None
    sample: Sample
    models: Models
    nuisance: Nuisance
    matched: MatchedSample
    selection: Selection | None
    k: int
    terms: Terms
    estimate: float
    seconds_to_fit_models: float

    @property
    def target(self) -> str:
        """The population's name."""
        if self.subgroup is not None:
            return "subgroup"
        return {None: "ate", 0: "atc", 1: "att"}[self.sample.target_arm]


@one_blas_thread()
def fit_study(
    study: Study,
    options: Options,
    sample: Sample,
    arm_values: tuple[Any, Any],
    subgroup: Bools | None,
) -> Fit:
    """Estimate the effect. A fixed K is capped at the donors."""
    started = time.perf_counter()
    models = build_models(study, sample, options)
    nuisance = fit_models(study, sample, models, options)
    seconds, selection = time.perf_counter() - started, None
    if options.k == "cv":
        selection = _choose_k(study, sample, models, nuisance, options)
        k = selection.k
    else:
        k = k_by_rule(sample) if options.k == "rule" else min(options.k, sample.num_donors())
    matched = MatchedSample(sample, nuisance, options.match_on)
    terms = matched.terms(k)
    given = study, options, arm_values, subgroup, sample
    return Fit(
        *given, models, nuisance, matched, selection, k, terms, terms.effect(subgroup), seconds
    )


def _choose_k(
    study: Study, sample: Sample, models: Models, nuisance: Nuisance, options: Options
) -> Selection:
    models = models.frozen(sample, nuisance).warmed(nuisance)
    try:
        return options.k_search().run(sample, models, options.runner())
    except FitError as error:
        raise ValueError(
            f"Cannot choose K for the treatment {study.treatment!r}: {error}. "
            "Fix K, as in k=5, or use fewer covariates."
        ) from None
