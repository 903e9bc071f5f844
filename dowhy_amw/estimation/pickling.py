"""What a pickle keeps of some fits: the data, and whatever was slow or random to compute.

The rest is many times the size of the data, and is computed again when it is first used.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from dowhy_amw.core.arrays import Bools
from dowhy_amw.core.choice.selection import Selection
from dowhy_amw.core.estimator.plan import KnownFits
from dowhy_amw.estimation.fit import Fit, KeptArm, by_arm, fit_questions
from dowhy_amw.inputs.options.declared import Options
from dowhy_amw.inputs.question import Question
from dowhy_amw.inputs.reading import read_studies
from dowhy_amw.inputs.values.table import Table
from dowhy_amw.inputs.variables import Variables


class KeptFits:
    """Some fits that share a score. Calling it returns them, also after pickling."""

    def __init__(self, fits: list[Fit]) -> None:
        self._fits = fits
        self._rebuild: Callable[[], list[Fit]] | None = None

    def __call__(self) -> list[Fit]:
        """Return one for each outcome, or for each arm."""
        if self._rebuild is not None:
            self._fits = self._rebuild()
            self._rebuild = None
        return self._fits

    def __getstate__(self) -> dict[str, Any]:
        return {"_fits": [], "_rebuild": self._rebuild or _recipe(self._fits)}

    def __deepcopy__(self, memo: dict[int, Any]) -> "KeptFits":
        # Fits never change, so a copy shares them, and keeps the columns that a pickle drops.
        return self


def _recipe(fits: list[Fit]) -> Callable[[], list[Fit]]:
    """Return what builds the fits again, without fitting a learner or choosing K."""
    first = fits[0]
    arms = by_arm(fits)
    return partial(
        _rebuilt,
        table=first.study.source.only(first.study.columns_read),
        variables=first.study.variables,
        options=first.options,
        population="ate" if first.subgroup is not None else first.target,
        arms=[(own[0].arm_values, own[0].given.compared) for own in arms],
        subgroup=first.subgroup,
        known=[_kept(own, with_score=own is arms[0]) for own in arms],
        selections=[fit.selection for fit in fits],
    )


def _kept(fits: list[Fit], with_score: bool) -> KeptArm:
    first = fits[0]
    repeats = []
    for by_outcome in zip(*(fit.repeats for fit in fits), strict=True):
        score = by_outcome[0].score_fits() if with_score and first.score.model.is_learner else []
        outcomes = [matched.adjusted.model_fit for matched in by_outcome]
        repeats.append(KnownFits(score, outcomes if first.outcome.model.is_learner else []))
    return KeptArm(repeats, first.k)


def _rebuilt(
    *,
    table: Table,
    variables: Variables,
    options: Options,
    population: str,
    arms: list[tuple[tuple[Any, Any], tuple[int, ...]]],
    subgroup: Bools | None,
    known: list[KeptArm],
    selections: list[Selection | None],
) -> list[Fit]:
    studies = read_studies(table, variables, options)
    questions = []
    for arm_values, compared in arms:
        sample = studies[0].sample(studies[0].treatment.arms(*arm_values), population, compared)
        questions.append(Question(studies, sample, arm_values, subgroup))
    fits = fit_questions(questions, options, known=known)
    return [replace(fit, selection=own) for fit, own in zip(fits, selections, strict=True)]
