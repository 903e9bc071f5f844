"""Building the fits: plan the models, fit them, and choose K."""

import time
from collections.abc import Sequence
from typing import NamedTuple

from dowhy_amw.core.choice.selection import Selection, k_by_rule
from dowhy_amw.core.errors import FitError
from dowhy_amw.core.estimator.matched import MatchedSample
from dowhy_amw.core.estimator.plan import Plan
from dowhy_amw.core.models.model import OutcomeFit, ScoreFit
from dowhy_amw.core.runner import Runner, one_blas_thread
from dowhy_amw.estimation.failures import explaining_fit
from dowhy_amw.estimation.fit import Fit
from dowhy_amw.inputs.options.declared import Options
from dowhy_amw.inputs.question import Question
from dowhy_amw.planning.models import make_plan
from dowhy_amw.planning.selection import select_covariates


class KnownModels(NamedTuple):
    """One repeat's fits of the score and of each outcome, as far as they need not be made again."""

    score: Sequence[ScoreFit] = ()
    outcomes: Sequence[OutcomeFit] = ()


class Choice(NamedTuple):
    """K, and for each outcome how it was chosen."""

    k: int
    selections: list[Selection | None]


@one_blas_thread()
def fit_outcomes(
    question: Question,
    options: Options,
    tuned_as: Sequence[Fit] = (),
    known: Sequence[KnownModels] = (),
    choice: Choice | None = None,
) -> list[Fit]:
    """Estimate the effect on each outcome, with one score and one K.

    Parameters
    ----------
    question : Question
    options : Options
    tuned_as : sequence of Fit
        Earlier fits, whose tuning the flexible models take over.
    known, choice
        What a pickle kept of these very fits.
    """
    question = select_covariates(question, options)
    started = time.perf_counter()
    plan = make_plan(question, options).tuned_as([fit.matched for fit in tuned_as])
    runners = options.repeat_runners()
    repeats = [
        _fit_once(question, plan, options, runner, models)
        for runner, models in zip(runners, known or [KnownModels()] * len(runners), strict=True)
    ]
    seconds = time.perf_counter() - started
    choice = choice or _choose_k(question, plan, repeats[0], options)
    fits = (
        Fit(
            study=study,
            options=options,
            arm_values=question.arm_values,
            subgroup=question.subgroup,
            given=question.sample,
            score=plan.score,
            outcome=plan.outcomes[j],
            repeats=tuple(by_outcome[j].at(choice.k) for by_outcome in repeats),
            selection=choice.selections[j],
            seconds_to_fit_models=seconds,
        )
        for j, study in enumerate(question.studies)
    )
    return [fit.within_target() for fit in fits]


def _fit_once(
    question: Question, plan: Plan, options: Options, runner: Runner, known: KnownModels
) -> list[MatchedSample]:
    with explaining_fit(question.studies[0], question.sample, options):
        matches = plan.score.match(question.sample, runner, known.score)
    by_outcome = []
    for j, (study, outcome) in enumerate(zip(question.studies, plan.outcomes, strict=True)):
        with explaining_fit(study, question.sample, options):
            by_outcome.append(
                outcome.fit(matches, runner, known.outcomes[j] if known.outcomes else None)
            )
    if question.subgroup is not None and not matches.sample.has_target_in(question.subgroup):
        raise ValueError(
            "No row of the subgroup is left by trim, exact, caliper or sample_weight. Widen "
            "those, or the target."
        )
    return by_outcome


def _choose_k(
    question: Question, plan: Plan, fits: list[MatchedSample], options: Options
) -> Choice:
    sample = fits[0].sample
    if options.k != "cv":
        k = k_by_rule(fits[0]) if options.k == "rule" else min(options.k, sample.num_donors())
        return Choice(k, [None] * len(fits))
    try:
        selection = options.k_search().run(
            question.sample, plan.warmed(fits), fits, options.runner()
        )
    except FitError as error:
        raise ValueError(
            f"Cannot choose K for the treatment {question.studies[0].treatment.name!r}: {error}. "
            f'Fix K, as in k={min(5, sample.num_donors())} or k="rule", or use fewer covariates.'
        ) from None
    return Choice(selection.k, [selection.of_outcome(j) for j in range(len(fits))])
