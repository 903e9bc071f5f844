"""One analysis from checked data to inference. Every entry point runs this."""

from collections.abc import Sequence
from dataclasses import replace

from dowhy_amw.alerts import Doubts
from dowhy_amw.core.arrays import Floats, Ints
from dowhy_amw.core.uncertainty.laws import Uncertainty
from dowhy_amw.estimation.checks import fit as checks
from dowhy_amw.estimation.checks.events import require_events, require_follow_up
from dowhy_amw.estimation.covariates import select_covariates
from dowhy_amw.estimation.fit import Fit, fit_studies
from dowhy_amw.estimation.inference import Inference, SharedDraws
from dowhy_amw.estimation.question import Question
from dowhy_amw.inputs.options.declared import Options
from dowhy_amw.inputs.study import Study


class Analysis:
    """A fit, with its inference and the warnings issued so far.

    Parameters
    ----------
    draws : SharedDraws
        Holds the fit, and those of other outcomes that share its score.
    position : int
        Which of them this is.

    Attributes
    ----------
    risks_by_time : dict
        Both arms' risks and their laws, at each time of a curve that has been computed.
    """

    def __init__(self, draws: SharedDraws, position: int) -> None:
        self.doubts = Doubts(draws.issued)
        self.inference = Inference(draws, position, self.doubts)
        self.risks_by_time: dict[float, tuple[Floats, list[Uncertainty]]] = {}

    @property
    def fit(self) -> Fit:
        """The fit."""
        return self.inference.fit

    @classmethod
    def of_each(cls, fits: list[Fit]) -> list["Analysis"]:
        """Return the analyses of some fits that share a score."""
        draws = SharedDraws(fits)
        return [cls(draws, position) for position in range(len(fits))]

    def within(self, groups: Ints) -> "Analysis":
        """Return the analysis that is right within some groups of the study's rows."""
        fit = self.fit.within(groups)
        return self if fit is self.fit else Analysis.of_each([fit])[0]

    def refitted(self, study: Study) -> "Analysis":
        """Return the analysis of the same rows, target and K, with another study's designs."""
        # Trimming again would compare two populations.
        fit, options = self.fit, replace(self.fit.options.with_fixed_k(self.fit.k), trim=None)
        sample = replace(fit.sample, unmatched=None)
        return answer(Question([study], sample, fit.arm_values, fit.subgroup), options, [fit])[0]


def answer(question: Question, options: Options, earlier: Sequence[Fit] = ()) -> list[Analysis]:
    """Estimate the effect on each outcome, with as many matches as there are, and no checks."""
    require_follow_up(question.studies[0], question.sample)
    studies = select_covariates(question.studies, question.sample, options)
    return Analysis.of_each(fit_studies(replace(question, studies=studies), options, earlier))


def analyse(question: Question, options: Options) -> list[Analysis]:
    """Return `answer`, having refused what cannot be done and issued the warnings."""
    checks.require_donors(question.studies[0], question.sample, options)
    for study in question.studies:
        require_events(study, question.sample)
    analyses = answer(question, options)
    for analysis in analyses:
        analysis.doubts.report(checks.about_fit(analysis.fit, analysis.inference))
        analysis.inference.warn_when_drawing(checks.about_small_k(analysis.fit))
    return analyses


def retargeted(analyses: list[Analysis], target: str) -> list[Analysis]:
    """Return the analyses of the same data and options for the ATE, the ATT or the ATC."""
    first = analyses[0].fit
    if target == first.target:
        return analyses
    studies, (control, treated) = [own.fit.study for own in analyses], first.arm_values
    return analyse(Question.of(studies, target, treated, control), first.options)
