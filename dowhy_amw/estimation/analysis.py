"""One analysis from checked data to inference. Every entry point runs this."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from dowhy_amw.alerts import Doubts
from dowhy_amw.core.estimator.pipeline import with_outcome_of
from dowhy_amw.estimation.checks import fit as checks
from dowhy_amw.estimation.covariates import select_covariates
from dowhy_amw.estimation.fit import fit_studies
from dowhy_amw.estimation.inference import Inference, SharedDraws
from dowhy_amw.inputs.options import Options
from dowhy_amw.inputs.study import Study
from dowhy_amw.inputs.target import Target, read_target


class Analysis:
    """A fit, with its inference and the warnings issued so far.

    Parameters
    ----------
    draws : SharedDraws
        Holds the fit, and those of other outcomes that share its score.
    position : int
        Which of them this is.
    is_refit : bool
        A refit repeats no warning about the fit.
    """

    def __init__(self, draws: SharedDraws, position: int, is_refit: bool) -> None:
        self.fit, self.doubts = draws.fits[position], Doubts(draws.issued)
        self.inference = Inference(draws, position, self.doubts, is_refit)
        if not is_refit:
            self.doubts.report(checks.about_fit(self.fit, self.inference.wald))

    def refitted(self, study: Study) -> "Analysis":
        """Return the analysis of the same rows, target and K, with another study's designs."""
        fit, options = self.fit, replace(self.fit.options.with_fixed_k(self.fit.k), trim=None)
        # Trimming again would compare two populations.
        sample = (
            fit.given if fit.matched.trimming is None else with_outcome_of(fit.sample, fit.given)
        )
        sample = replace(sample, unmatched=None)
        fits = fit_studies([study], options, [sample], fit.arm_values, fit.subgroup)
        return Analysis(SharedDraws(fits), 0, is_refit=True)


def analyse(
    studies: Sequence[Study],
    target: Target,
    treatment_value: Any,
    control_value: Any,
    options: Options,
    is_refit: bool = False,
) -> list[Analysis]:
    """Estimate one contrast for one target, on each outcome.

    Parameters
    ----------
    studies : sequence of Study
        They differ only in the outcome.
    target : str or callable
    treatment_value, control_value
    options : Options
    is_refit : bool
        A refit takes as many matches as it can, and repeats no warning about the fit.

    Returns
    -------
    list of Analysis
    """
    first = studies[0]
    arm_values = first.treatment.arm_values(treatment_value, control_value)
    arm = first.treatment.arms(*arm_values)
    population, subgroup = read_target(first, target, arm)
    samples = [study.sample(arm, population) for study in studies]
    checks.require_follow_up(first, samples[0])
    if not is_refit:
        checks.require_donors(first, samples[0], options)
    studies = select_covariates(studies, samples[0], options)
    draws = SharedDraws(fit_studies(studies, options, samples, arm_values, subgroup))
    return [Analysis(draws, position, is_refit) for position in range(len(studies))]


def retargeted(analyses: list[Analysis], target: str) -> list[Analysis]:
    """Return the analyses of the same data and options for the ATE, the ATT or the ATC."""
    first = analyses[0].fit
    if target == first.target:
        return analyses
    control, treated = first.arm_values
    return analyse([own.fit.study for own in analyses], target, treated, control, first.options)
