"""One analysis, from a question to its warnings. Every entry point runs this."""

from collections.abc import Collection, Hashable, Sequence
from dataclasses import replace

from dowhy_amw.alerts.readers import PYTHON_USER, Reader
from dowhy_amw.checks.events import require_events, require_follow_up
from dowhy_amw.checks.k import check_small_k, require_donors
from dowhy_amw.checks.suite import check_analysis, check_matching
from dowhy_amw.core.sample import CONTROL, TREATED
from dowhy_amw.estimation.analysis import Analysis
from dowhy_amw.estimation.failures import naming_arm
from dowhy_amw.estimation.fit import Fit, by_arm, fit_questions
from dowhy_amw.inputs.encoding.design import Design
from dowhy_amw.inputs.options.declared import Options
from dowhy_amw.inputs.question import Question
from dowhy_amw.planning.models import make_plan


def analyse(
    questions: Sequence[Question], options: Options, reader: Reader = PYTHON_USER
) -> list[Analysis]:
    """Estimate each arm's effect on each outcome, having refused what cannot be done, and warn."""
    for question in questions:
        with naming_arm(question):
            require_donors(question.studies[0], question.sample, options)
            for study in question.studies:
                require_events(study, question.sample)
    return [
        analysis.with_alerts(check_analysis(analysis), when_drawing=check_small_k(analysis.fit))
        for analysis in analyse_quietly(questions, options, reader=reader)
    ]


def analyse_quietly(
    questions: Sequence[Question],
    options: Options,
    tuned_as: Sequence[Fit] = (),
    reader: Reader = PYTHON_USER,
) -> list[Analysis]:
    """Do so with as many matches as there are, and without the checks."""
    for question in questions:
        with naming_arm(question):
            require_follow_up(question.studies[0], question.sample)
    return Analysis.of_each(fit_questions(questions, options, tuned_as), reader)


def analyse_design(question: Question, options: Options) -> Analysis:
    """Fit the score and match, as an estimate with these options would, without an outcome."""
    [study] = question.studies
    require_donors(study, question.sample, options)
    bare = replace(study, outcome_design=Design(len(study.index)))
    without_models = replace(options, outcome_model=None, score_adjustment=False)
    [fit] = fit_questions([replace(question, studies=[bare])], without_models)
    # Advice about overlap depends on the adjustment that the estimate will have.
    planned = make_plan(replace(question, studies=[bare]), replace(options, outcome_model=None))
    plan = replace(fit.plan, outcomes=planned.outcomes)
    return Analysis.of(fit).with_alerts(check_matching(replace(fit, study=study, plan=plan)))


def retargeted(analyses: list[Analysis], target: str) -> list[Analysis]:
    """Return the analyses of the same data and options for the ATE, the ATT or the ATC."""
    first = analyses[0].fit
    if target == first.target:
        return analyses
    arms = by_arm([analysis.fit for analysis in analyses])
    studies = [fit.study for fit in arms[0]]
    treated = [fits[0].arm_values[TREATED] for fits in arms]
    compared = first.question.compared_values if target == "ate" else ()
    questions = Question.of_each_arm(studies, target, treated, first.arm_values[CONTROL], compared)
    return analyse(questions, first.options, analyses[0].reader)


def without_covariates(fit: Fit, names: Collection[Hashable]) -> Analysis:
    """Return the analysis of the same rows, target and K, with some covariates left out."""
    study = replace(
        fit.study,
        score_design=fit.study.score_design.without(names),
        outcome_design=fit.study.outcome_design.without(names),
        listed=fit.study.listed.without(names),
    )
    # Trimming again would compare two populations.
    options = replace(fit.options.with_fixed_k(fit.k), trim=None)
    question = Question([study], replace(fit.sample, unmatched=None), fit.arm_values, fit.subgroup)
    return analyse_quietly([question], options, tuned_as=[fit])[0]
