"""One analysis from checked data to inference. Every entry point runs this."""

from typing import Any

import pandas as pd

from dowhy_amw.alerts import Doubts
from dowhy_amw.estimation import checks
from dowhy_amw.estimation.fit import fit_studies
from dowhy_amw.estimation.inference import Inference, SharedDraws
from dowhy_amw.inputs.options import Options
from dowhy_amw.inputs.study import Study, Target, read_target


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
        fit, options = self.fit, self.fit.options.with_fixed_k(self.fit.k)
        fits = fit_studies([study], options, [fit.given], fit.arm_values, fit.subgroup)
        return Analysis(SharedDraws(fits), 0, is_refit=True)

    def retargeted(self, target: str) -> "Analysis":
        """Return the analysis of the same data and options for the ATE, the ATT or the ATC."""
        if target == self.fit.target:
            return self
        control, treated = self.fit.arm_values
        return analyse(None, self.fit.study, target, treated, control, self.fit.options)


def analyse(
    frame: pd.DataFrame | None,
    study: Study,
    target: Target,
    treatment_value: Any,
    control_value: Any,
    options: Options,
    is_refit: bool = False,
) -> Analysis:
    """Estimate one contrast for one target.

    Parameters
    ----------
    frame : DataFrame or None
        Shown to a target function, and not kept.
    study : Study
    target : str or callable
    treatment_value, control_value
    options : Options
    is_refit : bool
        A refit takes as many matches as it can, and repeats no warning about the fit.

    Returns
    -------
    Analysis
    """
    arm = study.arms(treatment_value, control_value)
    population, subgroup = read_target(frame, study, target, arm)
    sample = study.sample(arm, population)
    if not is_refit:
        checks.require_donors(study, sample, options)
    fits = fit_studies([study], options, [sample], (control_value, treatment_value), subgroup)
    return Analysis(SharedDraws(fits), 0, is_refit)
